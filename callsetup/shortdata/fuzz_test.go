package shortdata

import (
	"crypto/rand"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// play runs a script of three octets a step. Each request so far can go to anyone, at any
// time, again, and damaged. watch sees what each event causes; name is "" for the server.
func play(t *testing.T, script []byte, watch func(r *rig, name string, ev Event, out []Output)) {
	r, names := newRig(t), []string{"a", "b", "b2", "c", "x"}
	key := keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))
	r.keys["a"], r.keys["b"] = Keys{Group: []mikey.Key{key}}, Keys{Group: []mikey.Key{key}, Required: true}
	first, req := r.post("a", text("fire", mcdata.NotifyDeliveryAndRead))
	sends, messages := []SendRequest{{Request: req}}, []Message{first}
	for step := range slices.Chunk(script[:min(len(script)/3, 100)*3], 3) {
		name, sent, m := names[int(step[1])%len(names)], sends[int(step[2])%len(sends)], messages[int(step[2])%len(messages)]
		ev := []Event{
			ReceiveRequest{Client: client(name), Request: sent.Request}, ReceiveRequest{Client: client(name), Request: damaged(sent.Request, step)},
			Post{text([]string{"a", "b", "x", "fire"}[step[2]%4], mcdata.DispositionRequest(step[2]>>2%5))}, MarkRead{m.From, m.ID},
			ReceiveResponse{sent.ID, &callsetup.Response{Status: 100 + 2*int(step[1])}}, Tick{},
		}[step[0]>>1%6]
		handle := r.machines[name].Handle
		if step[0]&1 == 0 {
			name, handle = "", r.server.Handle
		}
		if _, isTick := ev.(Tick); isTick {
			r.now = r.now.Add(time.Millisecond << (step[2] % 28))
		}
		out, err := handle(r.now, ev)
		responses := 0
		for _, o := range out {
			switch o := o.(type) {
			case SendResponse:
				responses++
			case SendRequest:
				if _, err := readContents(o.Request.Body); err != nil || !Serves(o.Request) {
					t.Fatalf("an unreadable request goes out: %v", err)
				}
				sends = append(sends, o)
			case Received:
				messages = append(messages, o.Message)
			}
		}
		if _, isRequest := ev.(ReceiveRequest); err != nil && out != nil || isRequest != (responses == 1) {
			t.Fatalf("%T gives %v and %v", ev, out, err)
		}
		watch(r, name, ev, out)
	}
}

func damaged(req *callsetup.Request, step []byte) *callsetup.Request {
	body := slices.Clone(req.Body)
	part := &body[int(step[0]>>4)%len(body)]
	part.Data = slices.Clone(part.Data)
	part.Data[int(step[2])*len(part.Data)>>8] ^= step[1]
	return &callsetup.Request{Method: req.Method, Body: body}
}

var seed = []byte{0, 0, 0, 1, 1, 1, 11, 1, 9, 0, 1, 3, 1, 0, 4, 7, 1, 1, 8, 200, 2, 5, 4, 5, 0, 4, 7, 2, 5, 200, 3, 1, 255, 10, 0, 27}

func FuzzMachine(f *testing.F) {
	f.Add(seed)
	f.Fuzz(func(t *testing.T, script []byte) {
		shown := map[[3]string]bool{}
		play(t, script, func(r *rig, name string, _ Event, out []Output) {
			for _, o := range out {
				if o, ok := o.(Received); ok {
					m := o.Message
					key := [3]string{name, m.From, m.ID.String()}
					if shown[key] || m.Encrypted && m.Text() != "Gate 4" || r.keys[name].Required && !m.Encrypted {
						t.Fatalf("%s is shown %+v", name, m)
					}
					shown[key] = true
				}
			}
		})
	})
}

func FuzzFunction(f *testing.F) {
	f.Add(seed)
	f.Fuzz(func(t *testing.T, script []byte) {
		play(t, script, func(_ *rig, name string, ev Event, out []Output) {
			in, isRequest := ev.(ReceiveRequest)
			if name != "" || !isRequest {
				return
			}
			for _, o := range out[1:] {
				info := keytest.Must(readContents(o.(SendRequest).Request.Body)).info
				outsider := info.CallingGroupID != "" && (in.Client.ID == "x" || o.(SendRequest).Client.ID == "x")
				if out[0].(SendResponse).Response.Status != 202 || info.CallingUserID != in.Client.User || outsider {
					t.Fatalf("a request of %s reaches %s as %+v", in.Client.ID, o.(SendRequest).Client.ID, info)
				}
			}
		})
	})
}
