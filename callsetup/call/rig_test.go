package call_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
)

const (
	alice, bob, carol = "sip:alice@example.org", "sip:bob@example.org", "sip:carol@example.org"
	fire, police      = "sip:fire@example.org", "sip:police@example.org"
	psi, identity     = "sip:mcptt@example.org", "sip:session-1@example.org"
)

// A rig drives a machine as Alice's client, and holds every output to the promises
// that the package makes about IDs, ports and order.
type rig struct {
	*testing.T
	m   *call.Machine
	now time.Time
	out []call.Output // of the last event

	lastPort   uint16
	ports      map[call.Ports]bool
	calls      map[call.ID]call.Info
	results    map[call.ID]bool  // awaited
	errs       map[call.ID]error // completed
	unanswered map[call.ID]call.ID
	sent       []call.ID // requests of ours that have no final response
}

// fakeKeys seals a key as the text "FROM>TO".
type fakeKeys struct{}

func (fakeKeys) Seal(_ time.Time, _ call.ID, peer string) ([]byte, error) {
	return []byte(alice + ">" + peer), nil
}

func (fakeKeys) Open(_ time.Time, _ call.ID, message []byte, peers []string) (string, error) {
	for _, peer := range peers {
		if string(message) == peer+">"+alice {
			return peer, nil
		}
	}
	return "", errors.New("bad signature")
}

func newRig(t *testing.T) *rig {
	m, err := call.NewMachine(call.Config{
		User: alice, ClientID: "urn:uuid:1", Server: psi, Contact: "sip:192.0.2.1:5060",
		Rand: rand.NewChaCha8([32]byte{}), Keys: fakeKeys{},
		Locate: func(emergency bool) []byte { return fmt.Appendf(nil, "<here emergency=%q/>", fmt.Sprint(emergency)) },
	})
	if err != nil {
		t.Fatal(err)
	}
	return &rig{
		T: t, m: m, now: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC), lastPort: 4000, ports: map[call.Ports]bool{},
		calls: map[call.ID]call.Info{}, results: map[call.ID]bool{}, errs: map[call.ID]error{}, unanswered: map[call.ID]call.ID{},
	}
}

func (r *rig) newPorts() call.Ports {
	r.lastPort += 4
	at := func(offset uint16) netip.AddrPort {
		return netip.AddrPortFrom(netip.MustParseAddr("192.0.2.1"), r.lastPort+offset)
	}
	p := call.Ports{Speech: at(0), RTCP: at(1), Floor: at(2)}
	r.ports[p] = true
	return p
}

// try hands in an event, with the ID of its result if it has one.
func (r *rig) try(result call.ID, ev call.Event) error {
	r.Helper()
	before := fmt.Sprint(r.m.State())
	if result != 0 {
		r.results[result] = true
	}
	var err error
	if r.out, err = r.m.Handle(r.now, ev); err != nil {
		delete(r.results, result)
		if after := fmt.Sprint(r.m.State()); after != before || len(r.out) > 0 {
			r.Fatalf("%#v failed with %v, but changed %s to %s", ev, err, before, after)
		}
	}
	for _, o := range r.out {
		r.track(o)
	}
	return err
}

func (r *rig) do(ev call.Event) *rig {
	r.Helper()
	if err := r.try(0, ev); err != nil {
		r.Fatalf("%#v: %v", ev, err)
	}
	return r
}

func (r *rig) must(ok bool, o call.Output) {
	r.Helper()
	if !ok {
		r.Fatalf("%T %+v is out of place in %q", o, o, r.lines())
	}
}

func (r *rig) track(o call.Output) {
	r.Helper()
	known := func(id call.ID) bool { _, ok := r.calls[id]; return ok }
	switch o := o.(type) {
	case call.OpenDialog:
		r.sent = append(r.sent, o.Dialog)
		r.writable(o.Request)
	case call.SendRequest:
		r.sent = append(r.sent, o.ID)
		r.writable(o.Request)
	case call.AcceptDialog:
		_, ok := r.unanswered[o.Dialog]
		r.must(ok, o)
		r.unanswered[o.Dialog] = o.Dialog
	case call.SendResponse:
		_, ok := r.unanswered[o.ID]
		r.must(ok, o)
		r.must(o.Response.Status < 400 || o.Response.Header.Has("Warning"), o) // every refusal says why
		if r.writable(o.Response); o.Response.Final() {
			delete(r.unanswered, o.ID)
		}
	case call.Completed:
		r.must(r.results[o.ID], o)
		delete(r.results, o.ID)
		r.errs[o.ID] = o.Err
	case call.Started:
		r.must(!known(o.Call) && r.ports[o.Ports], o)
		r.calls[o.Call] = o.Info
	case call.Established:
		r.must(known(o.Call), o)
		r.calls[o.Call] = o.Info
	case call.Changed:
		r.must(known(o.Call), o)
		r.calls[o.Call] = o.Info
	case call.Progress:
		r.must(known(o.Call), o)
	case call.StartMedia:
		r.must(known(o.Call), o)
	case call.FloorRequested:
		r.must(known(o.Call), o)
	case call.ParticipantsChanged:
		r.must(known(o.Call), o)
	case call.Ended:
		r.must(known(o.Call), o)
		delete(r.calls, o.Call)
	case call.ConfigureMedia:
		r.must(r.ports[o.Ports], o)
	case call.SendControl:
		r.must(r.ports[o.Ports], o)
	case call.ReleasePorts:
		r.must(r.ports[o.Ports], o)
		delete(r.ports, o.Ports)
	}
}

func (r *rig) writable(m callsetup.Message) {
	r.Helper()
	if req, ok := m.(*callsetup.Request); ok && req.URI == "" {
		m = &callsetup.Request{Method: req.Method, URI: identity, Header: req.Header, Body: req.Body}
	}
	if _, err := m.MarshalBinary(); err != nil {
		r.Fatalf("%+v cannot be sent: %v", m, err)
	}
}

// lines describes the last outputs, without those about ports and media.
func (r *rig) lines() []string {
	var lines []string
	for _, o := range r.out {
		line := strings.TrimPrefix(fmt.Sprintf("%T", o), "call.")
		switch o := o.(type) {
		case call.ConfigureMedia, call.ReleasePorts, call.AcceptDialog, call.Completed:
			continue
		case call.OpenDialog:
			line = string(o.Request.Method)
		case call.SendRequest:
			line = string(o.Request.Method)
		case call.SendResponse:
			line = fmt.Sprint(o.Response.Status)
			for _, w := range o.Response.Header.Warnings() {
				line += fmt.Sprintf("/%d", w.Code)
			}
		case call.SendControl:
			line = "Ack " + o.Message.(*floor.Acknowledgement).Reason.String()
		case call.StartMedia:
			line += " " + o.Floor.String()
		case call.FloorRequested:
			line += " " + o.Floor.String()
		}
		lines = append(lines, line)
	}
	return lines
}

// expect checks the last outputs, given as a list with commas.
func (r *rig) expect(want string) *rig {
	r.Helper()
	if got := strings.Join(r.lines(), ", "); got != want {
		r.Fatalf("outputs:\n got %s\nwant %s", got, want)
	}
	return r
}

func last[T call.Output](r *rig) (found T) {
	r.Helper()
	ok := false
	for _, o := range r.out {
		if o, is := o.(T); is {
			found, ok = o, true
		}
	}
	if !ok {
		r.Fatalf("no %T in %q", found, r.lines())
	}
	return found
}

// wire checks that the last SIP message holds each text, or lacks one that starts with "!".
func (r *rig) wire(texts ...string) *rig {
	r.Helper()
	var message string
	for _, o := range r.out {
		switch o := o.(type) {
		case call.OpenDialog:
			message = o.Request.URI + "\n" + flatten(o.Request.Header, o.Request.Body)
		case call.SendRequest:
			message = o.Request.URI + "\n" + flatten(o.Request.Header, o.Request.Body)
		case call.SendResponse:
			message = flatten(o.Response.Header, o.Response.Body)
		}
	}
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(message, bare) == absent {
			r.Fatalf("want %s in\n%s", text, message)
		}
	}
	return r
}

// flatten writes XML values as "name=value;" and unwraps the entries of a REFER.
func flatten(h callsetup.Header, body callsetup.Body) string {
	var text strings.Builder
	for _, f := range h {
		text.WriteString(f.Name + ": " + f.Value + "\n")
	}
	for _, part := range body {
		text.WriteString(xmlValue.ReplaceAllString(string(part.Data), "$1=$2;") + "\n")
	}
	entries, _ := body.Recipients()
	for _, entry := range entries {
		if referral, err := callsetup.ParseReferral(entry); err == nil {
			text.WriteString("entry " + referral.URI + "\n" + flatten(referral.Header, referral.Body))
		}
	}
	return text.String()
}

func (r *rig) result(id call.ID, want error) {
	r.Helper()
	if err, done := r.errs[id]; !done || !errors.Is(err, want) {
		r.Fatalf("result: done %v with %v, want %v", done, err, want)
	}
}

// ask hands in a user's request, which must be taken, and returns the ID of its result.
func (r *rig) ask(request func(result call.ID) call.Event) call.ID {
	r.Helper()
	id := r.m.NewID()
	if err := r.try(id, request(id)); err != nil {
		r.Fatal(err)
	}
	return id
}

func (r *rig) tryPlace(id call.ID, o call.Options) error {
	r.Helper()
	ev := call.Place{Call: id, Options: o}
	if r.m.NeedsPorts(o) {
		ev.Ports = r.newPorts()
	}
	err := r.try(id, ev)
	if err != nil {
		delete(r.ports, ev.Ports)
	}
	return err
}

func (r *rig) place(o call.Options) call.ID {
	r.Helper()
	id := r.m.NewID()
	if err := r.tryPlace(id, o); err != nil {
		r.Fatal(err)
	}
	return id
}

// answer responds to our latest request that has no final response.
func (r *rig) answer(status int, parts ...string) *rig {
	r.Helper()
	return r.answerAt(len(r.sent)-1, status, parts...)
}

func (r *rig) answerAt(i, status int, parts ...string) *rig {
	r.Helper()
	id, res := r.sent[i], &callsetup.Response{Status: status}
	res.Header, res.Body = message(append(parts, "Contact: <"+identity+">;isfocus", "Call-ID: c1", "From: <"+alice+">;tag=ours", "To: <"+psi+">;tag=theirs"))
	if res.Final() {
		r.sent = append(r.sent[:i:i], r.sent[i+1:]...)
	}
	return r.do(call.ReceiveResponse{ID: id, Response: res})
}

// receive hands in a request of the server's, and returns its ID.
func (r *rig) receive(dialog call.ID, method callsetup.Method, parts ...string) call.ID {
	r.Helper()
	ev := call.ReceiveRequest{ID: r.m.NewID(), Dialog: dialog, Request: &callsetup.Request{Method: method}}
	ev.Request.Header, ev.Request.Body = message(append(parts, "Contact: <"+identity+">;isfocus"))
	if dialog == 0 && method == callsetup.MethodInvite {
		ev.Ports = r.newPorts()
	}
	r.unanswered[ev.ID] = dialog
	r.do(ev)
	return ev.ID
}

// inCall establishes a call on demand.
func (r *rig) inCall(o call.Options) call.ID {
	r.Helper()
	id := r.place(o)
	r.answer(200, serverSDP("RTP/AVP", "mc_queueing")).result(id, nil)
	return id
}

// preEstablish sets up a session, and returns its ID and how to send it call control.
func (r *rig) preEstablish() (call.ID, func(floor.Message) *rig) {
	r.Helper()
	ports := r.newPorts()
	id := r.ask(func(id call.ID) call.Event { return call.PreEstablish{Session: id, Ports: ports} })
	r.answer(200, serverSDP("RTP/SAVP", "mc_queueing")).result(id, nil)
	return id, func(m floor.Message) *rig { return r.do(call.ReceiveControl{Ports: ports, Message: m}) }
}
