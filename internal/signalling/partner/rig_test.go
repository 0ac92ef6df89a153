package partner_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/internal/signalling/partner"
)

// We are the police. The fire service is our partner, and so is the railway.
const (
	alice, bob, chief = "sip:alice@police.example", "sip:bob@police.example", "sip:chief@police.example"
	fred, fiona, rita = "sip:fred@fire.example", "sip:fiona@fire.example", "sip:rita@rail.example"

	joint, lounge, secret = "sip:joint@police.example", "sip:lounge@police.example", "sip:secret@police.example"
	engines               = "sip:engines@fire.example"
)

var (
	now        = time.Unix(1e9, 0)
	fire       = partner.Link("fire")
	aliceRadio = directory.Client{User: alice, ID: "urn:uuid:a1"}
	aliceCar   = directory.Client{User: alice, ID: "urn:uuid:a2"}
	bobRadio   = directory.Client{User: bob, ID: "urn:uuid:b1"}
	chiefRadio = directory.Client{User: chief, ID: "urn:uuid:c1"}
)

// A world is what the machines look up.
type world struct {
	affiliates map[string][]directory.Client
	manual     bool
	openPorts  int
	portsLeft  int
}

func newWorld(t testing.TB) (*world, partner.Config) {
	t.Helper()
	var users []directory.User
	var members []directory.Member
	for _, id := range []string{alice, bob, chief, fred, fiona, rita} {
		u := directory.User{ID: id, Rights: directory.DispatcherRights(), MaxGroupCalls: 2}
		if id == fiona {
			u.Rights = directory.Rights{}
		}
		users, members = append(users, u), append(members, directory.Member{User: id, Priority: 5})
	}
	dir, err := directory.New(users, []directory.Group{
		{ID: joint, Members: members}, {ID: lounge, Chat: true, Members: members}, {ID: secret, Members: members},
	})
	if err != nil {
		t.Fatal(err)
	}
	routes, err := partner.NewTable(map[string]*partner.Peer{
		"fire.example": {
			Name: "fire", Participating: "sip:pf@fire.example", Controlling: "sip:cf@fire.example",
			Opened: map[string]partner.Policy{joint: {}, lounge: {}, alice: {PrivateCall: true}, bob: {}},
		},
		"rail.example": {Name: "rail", Participating: "sip:pf@rail.example", Controlling: "sip:cf@rail.example"},
	})
	if err != nil {
		t.Fatal(err)
	}
	w := &world{portsLeft: 1000, affiliates: map[string][]directory.Client{
		joint: {bobRadio, {User: fred}}, secret: {aliceRadio, bobRadio, {User: fred}}, engines: {aliceRadio, chiefRadio},
	}}
	cfg := partner.Config{ControllingPSI: "sip:cf@police.example", Routes: routes}
	cfg.Host, cfg.PSI, cfg.Directory, cfg.Rand = "police.example", "sip:pf@police.example", dir, rand.Reader
	cfg.Clients = func(user string) []directory.Client {
		return map[string][]directory.Client{alice: {aliceRadio, aliceCar}, bob: {bobRadio}, chief: {chiefRadio}}[user]
	}
	cfg.Affiliates = func(group string) []directory.Client { return w.affiliates[group] }
	cfg.IsAffiliated = func(c directory.Client, group string) bool { return slices.Contains(w.affiliates[group], c) }
	cfg.Affiliate = func(c directory.Client, group string) bool {
		w.affiliates[group] = append(w.affiliates[group], c)
		return true
	}
	cfg.Deaffiliate = func(c directory.Client, group string) {
		w.affiliates[group] = slices.DeleteFunc(slices.Clone(w.affiliates[group]), func(o directory.Client) bool { return o == c })
	}
	cfg.AnswersManually = func(directory.Client) bool { return w.manual }
	cfg.OpenPorts = func(r participating.PortRequest) (participating.Ports, error) {
		if w.openPorts == w.portsLeft {
			return participating.Ports{}, errors.New("no ports")
		}
		w.openPorts++
		at, port := netip.MustParseAddr("192.0.2.1"), 10000+10*uint16(r.Dialog%5000)
		return participating.Ports{Speech: netip.AddrPortFrom(at, port), Floor: netip.AddrPortFrom(at, port+2)}, nil
	}
	return w, cfg
}

// A rig plays the SIP stack, and through it the peers and the clients, for either machine.
type rig struct {
	*world
	t      testing.TB
	now    time.Time
	newID  func() callsetup.ID
	handle func(callsetup.Event)
	sent   []sent   // by the last step, and not yet expected
	other  []string // the last step's outputs that are not SIP
}

// A sent is an output for the stack. Its text starts with a line that says where it goes.
type sent struct {
	t    testing.TB
	id   callsetup.ID
	text string
}

func newRig[E, O any](t testing.TB, w *world, m callsetup.Machine[E, O]) *rig {
	r := &rig{world: w, t: t, newID: m.NewSIPID, now: now}
	r.handle = func(sip callsetup.Event) {
		t.Helper()
		if ev, wanted := m.FromSIP(sip); wanted {
			step(r, m, ev)
		}
	}
	return r
}

func step[E, O any](r *rig, m callsetup.Machine[E, O], ev E) {
	t, w := r.t, r.world
	t.Helper()
	r.sent, r.other = nil, nil
	outputs, err := m.Handle(r.now, ev)
	if err != nil {
		t.Fatal(err)
	}
	for _, o := range outputs {
		if sip := m.ToSIP(o); sip != nil {
			r.sent = append(r.sent, render(t, sip))
			continue
		}
		r.other = append(r.other, fmt.Sprintf("%T%+v", o, o))
		if strings.HasSuffix(fmt.Sprintf("%T", o), ".ClosePorts") {
			w.openPorts--
		}
	}
}

func controllingRig(t testing.TB) *rig {
	w, cfg := newWorld(t)
	c, err := partner.NewControlling(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return newRig(t, w, c)
}

func participatingRig(t testing.TB) *rig {
	w, cfg := newWorld(t)
	f, err := partner.NewParticipating(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return newRig(t, w, f)
}

func render(t testing.TB, o callsetup.Output) sent {
	text := func(first string, h callsetup.Header, body callsetup.Body) string {
		lines := []string{first}
		for _, f := range h {
			lines = append(lines, f.Name+": "+f.Value)
		}
		for _, p := range body {
			lines = append(lines, "part "+p.ContentType, strings.ReplaceAll(string(p.Data), "\r\n", "\n"))
		}
		return strings.Join(lines, "\n") + "\n"
	}
	request := func(id callsetup.ID, where string, req *callsetup.Request) sent {
		return sent{t, id, text(fmt.Sprintf("%s %s\nRequest-URI: %s", req.Method, where, req.URI), req.Header, req.Body)}
	}
	switch o := o.(type) {
	case callsetup.OpenDialog:
		return request(o.Dialog, "to "+o.To.ID, o.Request)
	case callsetup.SendRequest:
		if o.Dialog != 0 {
			return request(o.ID, fmt.Sprint("in ", o.Dialog), o.Request)
		}
		return request(o.ID, "to "+o.To.ID, o.Request)
	case callsetup.SendResponse:
		return sent{t, o.ID, text(fmt.Sprint(o.Response.Status, " for ", o.ID), o.Response.Header, o.Response.Body)}
	case callsetup.EndDialog:
		if o.Bye != nil {
			return sent{t, o.Dialog, text(fmt.Sprint("end ", o.Dialog), o.Bye.Header, o.Bye.Body)}
		}
		return sent{t, o.Dialog, fmt.Sprintln("end", o.Dialog)}
	}
	return sent{t, 0, fmt.Sprintf("%T\n", o)}
}

// wire completes a message's head with a multipart body. Each part starts with its Content-Type line.
func wire(head string, parts ...string) []byte {
	var body string
	for _, p := range parts {
		body += "--cut\n" + p + "\n"
	}
	if body != "" {
		head, body = head+"\nContent-Type: multipart/mixed;boundary=cut", body+"--cut--\n"
	}
	body = strings.ReplaceAll(body, "\n", "\r\n")
	return fmt.Appendf(nil, "%s\r\nContent-Length: %d\r\n\r\n%s", strings.ReplaceAll(head, "\n", "\r\n"), len(body), body)
}

func parse[M callsetup.Message](t testing.TB, head string, parts ...string) M {
	t.Helper()
	m, err := callsetup.ParseMessage(wire(head, parts...))
	if err != nil {
		t.Fatal(err)
	}
	return m.(M)
}

func (r *rig) request(from directory.Client, dialog callsetup.ID, head string, parts ...string) callsetup.ID {
	r.t.Helper()
	r.quiet()
	id := r.newID()
	r.handle(callsetup.ReceiveRequest{ID: id, Dialog: dialog, From: from, Request: parse[*callsetup.Request](r.t, head, parts...)})
	return id
}

func (r *rig) respond(to sent, head string, parts ...string) {
	r.t.Helper()
	r.quiet()
	r.handle(callsetup.ReceiveResponse{ID: to.id, Response: parse[*callsetup.Response](r.t, head, parts...)})
}

// expect takes the output whose first line is as given.
func (r *rig) expect(words ...any) sent {
	r.t.Helper()
	first := fmt.Sprintln(words...)
	i := slices.IndexFunc(r.sent, func(s sent) bool { return strings.HasPrefix(s.text, first) })
	if i < 0 {
		r.t.Fatalf("no %sin %v", first, r.sent)
	}
	s := r.sent[i]
	r.sent = slices.Delete(r.sent, i, i+1)
	return s
}

// quiet fails if anything has been sent that was not expected.
func (r *rig) quiet() {
	r.t.Helper()
	if len(r.sent) > 0 {
		r.t.Fatalf("unexpected: %v", r.sent)
	}
}

// finish checks that nothing is left of any call.
func (r *rig) finish() {
	r.t.Helper()
	r.quiet()
	if r.openPorts != 0 {
		r.t.Errorf("%d ports are still open", r.openPorts)
	}
}

// told checks the last step's outputs that are not SIP.
func (r *rig) told(want ...string) {
	r.t.Helper()
	sent{t: r.t, text: strings.Join(r.other, "\n")}.has(want...)
}

func (s sent) String() string { return s.text }

func (s sent) has(wanted ...string) sent {
	s.t.Helper()
	for _, want := range wanted {
		if !strings.Contains(s.text, want) {
			s.t.Errorf("no %q in:\n%s", want, s.text)
		}
	}
	return s
}

func (s sent) lacks(unwanted ...string) sent {
	s.t.Helper()
	for _, text := range unwanted {
		if strings.Contains(s.text, text) {
			s.t.Errorf("%q in:\n%s", text, s.text)
		}
	}
	return s
}

// contact returns the URI in the Contact header.
func (s sent) contact() string {
	_, rest, _ := strings.Cut(s.text, "\nContact: <")
	uri, _, _ := strings.Cut(rest, ">")
	return uri
}
