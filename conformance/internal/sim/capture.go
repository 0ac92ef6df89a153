package sim

import (
	"bytes"
	"os"
	"time"

	"github.com/go-mcptt/mcptt/internal/capture"
	"github.com/go-mcptt/mcptt/internal/memnet"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// Record writes the run's traffic to path+".pcap" when it ends. If identity keys
// were issued, the KMS's documents go to path+".init.xml" and path+".keyprov.xml".
func (r *Run) Record(path string) {
	var file bytes.Buffer
	w := capture.NewWriter(&file)
	r.Net.Tap(func(p memnet.Packet) {
		w.Write(capture.Packet{Time: time.Now(), Stream: p.Stream, From: p.From, To: p.To, Data: p.Data})
	})
	r.T.Cleanup(func() {
		r.Net.Tap(nil)
		r.Must(w.Err())
		r.Must(os.WriteFile(path+".pcap", file.Bytes(), 0o600))
		if len(r.users) == 0 {
			return
		}
		keys := &kms.KeyProv{}
		for _, set := range r.Keyring(r.users...).KeySets {
			keys.KeySets = append(keys.KeySets, kms.NewKeySet(set))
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
