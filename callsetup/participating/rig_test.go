package participating_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

const (
	psi  = "sip:mcptt@host"
	fire = "sip:fire"
)

// A rig is a function whose users, named by one letter, have one client each. a and b
// are affiliated members of fire, and x is an outsider.
type rig struct {
	testing.TB
	*participating.Function
	now     time.Time
	dir     *directory.Directory
	away    map[string]bool               // not affiliated
	holders map[string][]directory.Client // of aliases
	noPorts bool
	manual  map[string]bool // the clients that are set to answer by hand

	ports    map[participating.ID]bool
	waiting  map[participating.ID]bool // requests with no final response yet
	names    map[participating.ID]string
	dialogs  map[string]participating.ID // each client's last
	contacts map[string]string           // the last that each client was given
	asked    map[string]participating.ID // our last request to each client
	last     []participating.Output
}

func client(name string) directory.Client { return directory.Client{User: "sip:" + name, ID: name} }

// newRig lets the options change user a.
func newRig(t testing.TB, options ...func(*directory.User)) *rig {
	t.Helper()
	return newRigFor(t, directory.Service{}, options...)
}

func newRigFor(t testing.TB, service directory.Service, options ...func(*directory.User)) *rig {
	t.Helper()
	var users []directory.User
	for _, name := range []string{"a", "b", "x"} {
		users = append(users, directory.User{ID: client(name).User, Rights: directory.DispatcherRights()})
	}
	for _, option := range options {
		option(&users[0])
	}
	dir, err := directory.New(users, []directory.Group{{ID: fire, Members: []directory.Member{{User: "sip:a"}, {User: "sip:b"}}}})
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{
		dir: dir, away: map[string]bool{"x": true}, holders: map[string][]directory.Client{},
		TB: t, now: time.Unix(1e9, 0), ports: map[participating.ID]bool{}, waiting: map[participating.ID]bool{}, names: map[participating.ID]string{},
		dialogs: map[string]participating.ID{}, contacts: map[string]string{}, asked: map[string]participating.ID{},
	}
	r.Function, err = participating.NewFunction(participating.Config{
		Replaces:        func(id participating.ID) string { return "session-of-" + r.names[id] + ";to-tag=theirs;from-tag=ours" },
		AnswersManually: func(c directory.Client) bool { return r.manual[c.ID] },
		Affiliate:       func(c directory.Client, _ string) bool { delete(r.away, c.ID); return true },
		Deaffiliate:     func(c directory.Client, _ string) { r.away[c.ID] = true },
		PSI:             psi, DataPSI: psi, OpenPorts: r.openPorts, MSRPAddress: netip.MustParseAddrPort("192.0.2.1:9"),
		Config: controlling.Config{
			Host: "host", Directory: dir, Service: service, Rand: rand.NewChaCha8([32]byte{}),
			Clients:      func(user string) []directory.Client { return []directory.Client{client(user[4:])} },
			Affiliates:   func(string) []directory.Client { return []directory.Client{client("a"), client("b")} },
			IsAffiliated: func(c directory.Client, _ string) bool { return !r.away[c.ID] },
			AliasHolders: func(alias string) []directory.Client { return r.holders[alias] },
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *rig) openPorts(req participating.PortRequest) (participating.Ports, error) {
	if r.noPorts {
		return participating.Ports{}, errors.New("none left")
	}
	r.ports[req.Dialog], r.names[req.Dialog] = true, req.Client.ID
	return participating.Ports{Speech: netip.MustParseAddrPort("192.0.2.1:1000"), Floor: netip.MustParseAddrPort("192.0.2.1:1002")}, nil
}

const description = "v=0\r\no=- 1 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nt=0 0\r\n"

func offer(more ...string) callsetup.Part {
	return callsetup.Part{ContentType: "application/sdp", Data: []byte(description + strings.Join(more, "") +
		"m=audio 2000 RTP/AVP 99\r\na=rtpmap:99 AMR-WB/16000\r\nm=application 2002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n")}
}

// info writes an mcptt-info body from "name=value" pairs. "ext:" puts one in anyExt.
func info(pairs string) callsetup.Part {
	var params, ext string
	for pair := range strings.FieldsSeq(pairs) {
		name, value, _ := strings.Cut(pair, "=")
		into := &params
		if inner, ok := strings.CutPrefix(name, "ext:"); ok {
			name, into = inner, &ext
		}
		*into += fmt.Sprintf("<%s>%s</%[1]s>", name, value)
	}
	return callsetup.Part{ContentType: "application/vnd.3gpp.mcptt-info+xml", Data: []byte(
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + "<anyExt>" + ext + "</anyExt></mcptt-Params></mcpttinfo>")}
}

const (
	groupCall   = "session-type=prearranged mcptt-request-uri=" + fire + " "
	privateCall = "session-type=private "
)

func to(uris ...string) callsetup.Part {
	part, _ := callsetup.RecipientList(uris...)
	return part
}

// request takes "METHOD", then any headers, each after a "|".
func (r *rig) request(name, head string, body ...callsetup.Part) participating.ReceiveRequest {
	lines := strings.Split(head, "|")
	req := &callsetup.Request{Method: callsetup.Method(lines[0]), URI: psi, Body: body}
	for _, line := range lines[1:] {
		key, value, _ := strings.Cut(line, ": ")
		req.Header.Add(key, value)
	}
	ev := participating.ReceiveRequest{ID: r.NewID(), Client: client(name), Request: req}
	if r.names[ev.ID], r.waiting[ev.ID] = name, true; req.Method == callsetup.MethodInvite {
		r.dialogs[name] = ev.ID
	}
	return ev
}

func (r *rig) inDialog(name, head string, body ...callsetup.Part) participating.Event {
	dialog := r.dialogs[name]
	ev := r.request(name, head, body...)
	ev.Dialog, r.dialogs[name] = dialog, dialog
	return ev
}

// toContact is a request to the last session or call of a client.
func (r *rig) toContact(name, owner, head string, body ...callsetup.Part) participating.Event {
	ev := r.request(name, head, body...)
	ev.Request.URI = r.contacts[owner]
	return ev
}

func (r *rig) refer(name, target string, body ...callsetup.Part) participating.Event {
	entry, err := callsetup.Referral{URI: target, Body: body}.EntryURI()
	if err != nil {
		r.Fatal(err)
	}
	return r.toContact(name, name, "REFER|Refer-To: <cid:list>", to(entry))
}

func (r *rig) respond(name string, status int, body ...callsetup.Part) participating.Event {
	return participating.ReceiveResponse{ID: r.asked[name], Response: &callsetup.Response{Status: status, Body: body}}
}

func (r *rig) acknowledge(dialog participating.ID, reason floor.ReasonCode) participating.Event {
	return participating.ReceiveControl{Dialog: dialog, Message: &floor.Acknowledgement{Reason: &reason}}
}

func (r *rig) after(d time.Duration) participating.Event {
	r.now = r.now.Add(d)
	return participating.Tick{}
}

// preEstablish returns the dialog of a new session.
func (r *rig) preEstablish(name string) participating.ID {
	r.Helper()
	r.expect(r.request(name, "INVITE", offer()), name+" 200")
	return r.dialogs[name]
}

// do returns the messages that an event causes, and "closed" for each set of ports.
func (r *rig) do(ev participating.Event) string {
	r.Helper()
	var err error
	if r.last, err = r.Handle(r.now, ev); err != nil {
		r.Fatal(err)
	}
	var lines []string
	for _, o := range r.last {
		if line := r.follow(o); line != "" {
			lines = append(lines, line)
		}
	}
	return strings.Join(lines, "; ")
}

func (r *rig) expect(ev participating.Event, want string) {
	r.Helper()
	if got := r.do(ev); got != want {
		r.Fatalf("\n got: %s\nwant: %s", got, want)
	}
}

func (r *rig) follow(o participating.Output) string {
	switch o := o.(type) {
	case participating.SendRequest:
		name := o.Client.ID
		if r.asked[name] = o.ID; o.Dialog == 0 && o.Request.Method == callsetup.MethodInvite {
			r.dialogs[name] = o.ID
		}
		r.names[o.ID] = name
		return name + " " + string(o.Request.Method)
	case participating.CancelRequest:
		return r.names[o.ID] + " CANCEL"
	case participating.SendResponse:
		name, res := r.names[o.ID], o.Response
		if !r.waiting[o.ID] {
			r.Fatalf("%d to a request that does not wait", res.Status)
		}
		if contact, err := res.Header.Address("Contact"); err == nil {
			r.contacts[name] = contact.URI
		}
		if why := res.Header.Get("Warning"); res.Status >= 400 && (why == "" || strings.Contains(why, "unknown warning")) {
			r.Fatalf("%d gives no cause", res.Status)
		}
		if res.Final() {
			delete(r.waiting, o.ID)
		}
		if warnings := res.Header.Warnings(); len(warnings) > 0 {
			return fmt.Sprint(name, " ", res.Status, int(warnings[0].Code))
		}
		return fmt.Sprint(name, " ", res.Status)
	case participating.EndDialog:
		delete(r.waiting, o.Dialog)
		return r.names[o.Dialog] + " hangup"
	case participating.SendControl:
		return r.names[o.Dialog] + " " + o.Message.Header().Type.String()
	case participating.SetMedia:
		if !r.ports[o.Dialog] {
			r.Fatal("media for ports that are closed")
		}
	case participating.ClosePorts:
		if !r.ports[o.Dialog] {
			r.Fatal("ports closed twice")
		}
		delete(r.ports, o.Dialog)
		return r.names[o.Dialog] + " closed"
	}
	return ""
}

// sent checks that the last outputs, as on the wire, hold each text, or lack one that starts with "!".
func (r *rig) sent(texts ...string) {
	r.Helper()
	var wire []byte
	for _, o := range r.last {
		switch o := o.(type) {
		case participating.SendRequest:
			req := *o.Request
			req.URI = psi
			wire, _ = req.AppendBinary(wire)
		case participating.SendResponse:
			wire, _ = o.Response.AppendBinary(wire)
		case participating.SendControl:
			wire, _ = o.Message.AppendBinary(wire)
		}
	}
	for _, text := range texts {
		if bare, absent := strings.CutPrefix(text, "!"); strings.Contains(string(wire), bare) == absent {
			r.Errorf("want %q in\n%s", text, wire)
		}
	}
}
