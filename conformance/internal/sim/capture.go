package sim

import (
	"bytes"
	"os"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// Record captures the run's traffic. When the run ends, the capture checker must find
// no fault in it. With a path, the capture goes to path+".pcap" and, if identity keys were
// issued, the KMS's documents to path+".init.xml" and path+".keyprov.xml".
func (r *Run) Record(path string) {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	r.Net.Tap(func(p memnet.Packet) {
		w.Write(capture.Packet{Time: time.Now(), Stream: p.Stream, From: p.From, To: p.To, Data: p.Data})
	})
	r.T.Cleanup(func() {
		r.Net.Tap(nil)
		r.Must(w.Err())
		r.expectNoFinding(file.Bytes())
		if path == "" {
			return
		}
		r.Must(os.WriteFile(path+".pcap", file.Bytes(), 0o600))
		if len(r.users) == 0 {
			return
		}
		keys := &kms.KeyProv{}
		for _, user := range r.users {
			if user != r.abroad { // the documents are those of one KMS
				keys.KeySets = append(keys.KeySets, kms.NewKeySet(homeIssuer.keys(r, user)))
			}
		}
		for name, response := range map[string]*kms.Response{"init": {Init: &kms.Init{Certificate: r.KMS().Certificate()}}, "keyprov": {KeyProv: keys}} {
			response.UserURI, response.KMSURI, response.Time = r.users[0], KMSURI, time.Now()
			response.RequestURL = "https://" + KMSURI + kms.BasePath + "/" + name
			document, err := response.Marshal()
			r.Must(err)
			r.Must(os.WriteFile(path+"."+name+".xml", document, 0o600))
		}
	})
}

func (r *Run) expectNoFinding(traffic []byte) {
	var o check.Options
	if len(r.users) > 0 {
		o.Keys = observe.New(r.Keyring(r.users...))
	}
	_, err := check.Run(bytes.NewReader(traffic), o, func(call *check.Call) error {
		for _, f := range call.Findings {
			r.T.Errorf("the capture checker finds %v", f)
		}
		return nil
	})
	r.Must(err)
}
