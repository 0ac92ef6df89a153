//go:build unix

package faults

import (
	"context"
	"encoding/json"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

const (
	// patience only bounds a test that is going to fail.
	patience = 2 * time.Minute
	// heapSlack is room for what is kept on purpose, such as the last 32 s of SIP transactions.
	heapSlack = 256 << 10
)

// A scene is a server process and its clients. Two of those are in a call of their own.
type scene struct {
	*testing.T
	ctx      context.Context
	setup    setup
	sockets  []*os.File
	sip, web string

	process *exec.Cmd
	orders  *json.Encoder
	reports *json.Decoder

	radios     []*radio
	bystanders []*client.Call
	words      byte // said so far
}

type radio struct {
	*client.Client
	link *link
}

// play runs a fault, and checks that the other call has gone on and that the server is
// left as it began.
func play(t *testing.T, protection server.Protection, fault func(*scene)) {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	w := &scene{T: t, ctx: ctx, setup: setup{filepath.Join(t.TempDir(), "store"), protection}}
	w.listen()
	w.boot()
	t.Cleanup(w.kill)
	before := w.ask(order{}).usage
	w.bystanders = w.connect(quiet, w.logIn("xia"), w.logIn("yan"))
	w.otherCallGoesOn()
	before.Heap = w.ask(order{Collect: true}).Heap // by now the tables that are made once are there

	fault(w)

	w.otherCallGoesOn()
	for _, r := range w.radios {
		w.must(r.Close())
	}
	w.until("its goroutines and descriptors back", func(r report) bool {
		return r.Calls+r.Ports == 0 && r.Goroutines <= before.Goroutines && r.Descriptors == before.Descriptors
	})
	after := w.ask(order{Collect: true}).usage
	if t.Logf("before %+v, after %+v", before, after); after.Heap > before.Heap+heapSlack || after.Descriptors == 0 {
		t.Error("the server has not given its memory back")
	}
}

func (w *scene) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func (w *scene) listen() {
	loopback := net.IPv4(127, 0, 0, 1)
	for triesLeft := 50; len(w.sockets) == 0; triesLeft-- {
		sip, err := net.ListenTCP("tcp", &net.TCPAddr{IP: loopback})
		w.must(err)
		packets, err := net.ListenUDP("udp", &net.UDPAddr{IP: loopback, Port: sip.Addr().(*net.TCPAddr).Port})
		if err != nil && triesLeft > 0 {
			sip.Close()
			continue
		}
		w.must(err)
		web, err := net.ListenTCP("tcp", &net.TCPAddr{IP: loopback})
		w.must(err)
		w.sip, w.web = sip.Addr().String(), web.Addr().String()
		for _, s := range []interface {
			File() (*os.File, error)
			Close() error
		}{packets, sip, web} {
			f, err := s.File()
			w.must(err)
			s.Close()
			w.sockets = append(w.sockets, f)
			w.Cleanup(func() { f.Close() })
		}
	}
}

func (w *scene) boot() {
	self, err := os.Executable()
	w.must(err)
	p := exec.Command(self)
	p.Env, p.ExtraFiles, p.Stderr = append(os.Environ(), serverVariable+"=1", "GORACE=halt_on_error=1"), w.sockets, w.Output()
	in, err := p.StdinPipe()
	w.must(err)
	out, err := p.StdoutPipe()
	w.must(err)
	w.must(p.Start())
	w.process, w.orders, w.reports = p, json.NewEncoder(in), json.NewDecoder(out)
	w.must(w.orders.Encode(w.setup))
}

func (w *scene) kill() {
	_ = w.process.Process.Kill() // it may be dead already
	_ = w.process.Wait()         // which reports the signal
}

// restart kills the server, and waits until the clients have found the new one by themselves.
func (w *scene) restart() {
	w.Helper()
	w.kill()
	w.boot()
	for _, k := range w.bystanders {
		w.wait("the lost call to end", k.Done())
	}
	w.until("its clients back", func(r report) bool {
		for _, radio := range w.radios {
			if radio.Status().State != client.Ready {
				return false
			}
		}
		return r.Clients == len(w.radios) && r.Affiliates == 2
	})
	w.bystanders = w.connect(quiet, w.radios[:2]...)
}

func (w *scene) ask(o order) (r report) {
	w.Helper()
	w.must(w.orders.Encode(o))
	w.must(w.reports.Decode(&r))
	return r
}

func (w *scene) until(what string, holds func(report) bool) {
	w.Helper()
	for r := w.ask(order{}); !holds(r); r = w.ask(order{}) {
		select {
		case <-time.After(20 * time.Millisecond):
		case <-w.ctx.Done():
			w.Fatalf("waited in vain for the server to have %s: %+v", what, r)
		}
	}
}

func (w *scene) wait(what string, done <-chan struct{}) {
	w.Helper()
	select {
	case <-done:
	case <-w.ctx.Done():
		w.Fatalf("waited in vain for %s", what)
	}
}

func (w *scene) logIn(name string) *radio {
	w.Helper()
	l := newLink(uint64(len(w.radios)))
	c, err := client.Connect(w.ctx, client.Config{
		SIPAddress: "127.0.0.1:0", ListenPacket: l.listenPacket, Dial: l.dial,
		Identity: client.IdentityConfig{InitialConfigURL: w.ask(order{}).URL, Username: userID(name), Password: password},
	})
	w.must(err)
	w.Cleanup(func() { c.Close() })
	w.radios = append(w.radios, &radio{c, l})
	return w.radios[len(w.radios)-1]
}

// connect has the first radio call a group, and returns each radio's call.
func (w *scene) connect(group string, radios ...*radio) (calls []*client.Call) {
	w.Helper()
	legs := w.ask(order{}).Legs
	k, err := radios[0].Call(w.ctx, call.Options{Group: group})
	w.must(err)
	w.until("everyone in the call", func(r report) bool { return r.Legs == legs+len(radios) })
	calls = append(calls, k)
	for _, r := range radios[1:] {
		calls = append(calls, r.Calls()[0])
	}
	return calls
}

// talk holds the button, and speaks until everyone else has heard. Like a user, it
// presses again if the radio gives up.
func (w *scene) talk(talker *client.Call, calls []*client.Call) {
	w.Helper()
	w.words++
	frame := media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}
	frame.Data[0] = w.words
	for _, listener := range calls {
		for heard := listener == talker; !heard; {
			err := talker.Talk(w.ctx)
			if err == nil {
				err = talker.SendAMRWB(frame)
			}
			select {
			case audio, open := <-listener.Audio():
				if !open {
					w.Fatalf("the call has ended: %v", listener.Err())
				}
				heard = audio.Frames[0].Data[0] == w.words
			case <-time.After(media.FrameDuration):
			case <-w.ctx.Done():
				w.Fatalf("nothing is heard from a talker in %v: %v", talker.FloorState(), err)
			}
		}
	}
}

// converse gives everyone a turn.
func (w *scene) converse(calls ...*client.Call) {
	w.Helper()
	for _, k := range calls {
		w.talk(k, calls)
		_ = k.ReleaseTalk() // on a slow machine the floor may have timed out
	}
}

func (w *scene) otherCallGoesOn() {
	w.Helper()
	w.converse(w.bystanders...)
}
