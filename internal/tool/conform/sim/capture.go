package sim

import (
	"bytes"
	"fmt"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// A Capture is the traffic of a run, with what it takes to read it.
type Capture struct {
	Traffic []byte         // a pcap file
	Keys    *mikey.Keyring // nil if no identity keys were issued

	kms  kms.Certificate
	home []*mikey.KeySet // those that it issued
	user string
	time time.Time
}

// KMSDocuments returns the responses "init" and "keyprov" that hold the keys, or none if there are no keys.
func (c *Capture) KMSDocuments() (map[string][]byte, error) {
	if c.Keys == nil {
		return nil, nil
	}
	keys := &kms.KeyProv{}
	for _, set := range c.home {
		keys.KeySets = append(keys.KeySets, kms.NewKeySet(set))
	}
	documents, uri := map[string][]byte{}, c.kms.KMSURI
	for name, response := range map[string]*kms.Response{"init": {Init: &kms.Init{Certificate: c.kms}}, "keyprov": {KeyProv: keys}} {
		response.UserURI, response.KMSURI, response.Time = c.user, uri, c.time
		response.RequestURL = "https://" + uri + kms.BasePath + "/" + name
		document, err := response.Marshal()
		if err != nil {
			return nil, err
		}
		documents[name] = document
	}
	return documents, nil
}

// maxCapture bounds the traffic that is kept of one run.
const maxCapture = 64 << 20

type recorder struct {
	mu     sync.Mutex
	file   bytes.Buffer
	writer *capture.Writer // nil once stopped
}

func (c *recorder) add(p capture.Packet) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.writer != nil && c.file.Len() < maxCapture {
		p.Time = time.Now()
		c.writer.Write(p)
	}
}

func (c *recorder) stop() ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	err := c.writer.Err()
	c.writer = nil
	if c.file.Len() >= maxCapture {
		err = fmt.Errorf("the run's traffic is more than %d MB", maxCapture>>20)
	}
	return c.file.Bytes(), err
}

func (r *Run) record() {
	r.recorder.writer = capture.NewWriter(&r.recorder.file)
	if r.Simulated() {
		r.Net.Tap(func(p memnet.Packet) {
			r.recorder.add(capture.Packet{Stream: p.Stream, From: p.From, To: p.To, Data: p.Data})
		})
	}
}

// Unjudged keeps the run's traffic from the capture checker, for a script that breaks rules on purpose.
func (r *Run) Unjudged() { r.unjudged = true }

// judgeCapture ends the capture. If the script came to its end, the capture checker must find no fault.
func (r *Run) judgeCapture() {
	c, options := &r.outcome.Capture, check.Options{}
	var err error
	c.Traffic, err = r.recorder.stop()
	r.Must(err)
	if len(r.users) > 0 {
		c.Keys, c.user, c.time = r.Keyring(r.users...), r.users[0], time.Now()
		if r.adopted != nil {
			c.kms = r.adopted.certificate
		} else {
			c.kms = r.KMS().Certificate()
		}
		for _, set := range c.Keys.KeySets {
			if set.URI != r.abroad { // the documents are those of one KMS
				c.home = append(c.home, set)
			}
		}
		options.Keys = observe.New(c.Keys)
	}
	if !r.outcome.finished || r.unjudged {
		return
	}
	_, err = check.Run(bytes.NewReader(c.Traffic), options, func(call *check.Call) error {
		for _, f := range call.Findings {
			r.fail("traffic in which mcptt check finds no fault", fmt.Sprint(f))
		}
		return nil
	})
	r.Must(err)
}
