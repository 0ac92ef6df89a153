package participating_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/routing"
)

const (
	farGroup = "sip:rescue@far"
	farUser  = "sip:z@far"
)

// A peerRig is a rig with a partner, "far", whose messages are written out as TS 24.379 has them. The partner's user z is
// an affiliated member of our group fire. Our a, b and x are affiliated to its group, and the first two are opened to it.
type peerRig struct {
	*rig
	peer    *routing.Peer
	routes  *movableRoutes
	devices map[string][]string // the further clients of a user
	talkers []controlling.ID
}

// movableRoutes are a table, but for the groups that have moved.
type movableRoutes struct {
	*routing.Table
	moved map[string]*routing.Peer
}

func (m *movableRoutes) Home(id string) *routing.Peer {
	if p, ok := m.moved[id]; ok {
		return p
	}
	return m.Table.Home(id)
}

func newPeerRig(t testing.TB, options ...func(*directory.User)) *peerRig {
	t.Helper()
	r := &peerRig{rig: newRig(t, options...), devices: map[string][]string{}, peer: &routing.Peer{
		Name: "far", Participating: "sip:pf@far", Controlling: "sip:cf@far",
		Opened: map[string]routing.Policy{fire: {}, "sip:a": {PrivateCall: true, ForcedAnswer: true}, "sip:b": {}},
	}}
	r.manual, r.away = map[string]bool{}, map[string]bool{}
	var users []directory.User
	for _, u := range r.dir.Users() {
		users = append(users, u.Clone())
	}
	members := []directory.Member{{User: "sip:a"}, {User: farUser, Priority: 3}}
	groups := []directory.Group{{ID: fire, Members: members}, {ID: "sip:closed", Members: members}}
	var err error
	r.dir, err = directory.NewWithForeign(users, groups, func(id string) bool { return strings.HasSuffix(id, "@far") })
	if err != nil {
		t.Fatal(err)
	}
	other := &routing.Peer{Name: "other", Participating: "sip:pf@other", Controlling: "sip:cf@other", Opened: r.peer.Opened}
	table, err := routing.NewTable(map[string]*routing.Peer{"far": r.peer, "other": other})
	if err != nil {
		t.Fatal(err)
	}
	r.routes = &movableRoutes{table, map[string]*routing.Peer{}}
	r.Function, err = participating.NewFunction(participating.Config{
		PSI: psi, ControllingPSI: "sip:cf@host", OpenPorts: r.openPorts,
		AnswersManually: func(c directory.Client) bool { return r.manual[c.ID] },
		Affiliate:       func(c directory.Client, _ string) bool { delete(r.away, c.ID); return true },
		Deaffiliate:     func(c directory.Client, _ string) { r.away[c.ID] = true },
		Config: controlling.Config{
			Host: "host", Directory: r.dir, Rand: rand.NewChaCha8([32]byte{}), Routes: r.routes, Clients: r.clients,
			Affiliates:   func(string) []directory.Client { return []directory.Client{client("a"), {User: farUser, ID: "z1"}} },
			IsAffiliated: func(c directory.Client, _ string) bool { return !r.away[c.ID] },
			Talkers:      func(string) []controlling.ID { return r.talkers },
			AliasHolders: func(alias string) []directory.Client { return r.holders[alias] },
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func (r *peerRig) clients(user string) []directory.Client {
	list := []directory.Client{client(user[4:])}
	for _, id := range r.devices[user] {
		list = append(list, directory.Client{User: user, ID: id})
	}
	return list
}

// parse reads a message whose parts each follow a line "--part" with their type.
func (r *peerRig) parse(text string) callsetup.Message {
	r.Helper()
	head, body, hasBody := strings.Cut(text, "\n--part ")
	if hasBody {
		var whole strings.Builder
		for part := range strings.SplitSeq(body, "\n--part ") {
			kind, content, _ := strings.Cut(part, "\n")
			fmt.Fprintf(&whole, "--b\nContent-Type: %s\n\n%s\n\n", kind, content)
		}
		head, body = head+"\nContent-Type: multipart/mixed;boundary=b", whole.String()+"--b--\n"
	}
	m, err := callsetup.ParseMessage([]byte(strings.ReplaceAll(head+"\n\n"+body, "\n", "\r\n")))
	if err != nil {
		r.Fatal(err)
	}
	return m
}

// far is a request of the partner's outside a dialog, with each old text replaced by a new one.
func (r *peerRig) far(text string, oldNew ...string) participating.ReceiveRequest {
	r.Helper()
	req, _ := r.parse(strings.NewReplacer(oldNew...).Replace(text)).(*callsetup.Request)
	ev := participating.ReceiveRequest{ID: r.NewID(), Client: routing.Link("far"), Request: req}
	r.names[ev.ID], r.waiting[ev.ID] = "far", true
	if req.Method == callsetup.MethodInvite {
		r.dialogs["far"] = ev.ID
	}
	return ev
}

// farIn is a request of the partner's in its last dialog.
func (r *peerRig) farIn(text string, oldNew ...string) participating.ReceiveRequest {
	r.Helper()
	dialog := r.dialogs["far"]
	ev := r.far(text, oldNew...)
	ev.Dialog, r.dialogs["far"] = dialog, dialog
	return ev
}

// farSays is the partner's response to our last request.
func (r *peerRig) farSays(text string, oldNew ...string) participating.Event {
	r.Helper()
	res, _ := r.parse(strings.NewReplacer(oldNew...).Replace(text)).(*callsetup.Response)
	return participating.ReceiveResponse{ID: r.asked["far"], Response: res}
}

// sentTo checks the Request-URI of the last request to the partner.
func (r *peerRig) sentTo(want string) {
	r.Helper()
	i := slices.IndexFunc(r.last, func(o participating.Output) bool {
		send, ok := o.(participating.SendRequest)
		return ok && send.Client == routing.Link("far") && send.Request.URI == want && send.Request.Header.Get("To") == "<"+want+">"
	})
	if i < 0 {
		r.Errorf("no request to %s in %+v", want, r.last)
	}
}

// relayed returns the members that the last outputs connect by a relay.
func (r *peerRig) relayed() (members []controlling.Member) {
	var session string
	for _, o := range r.last {
		controlled, _ := o.(participating.Controlled)
		if start, ok := controlled.Output.(controlling.StartMedia); ok && start.Relay {
			session = start.Call.Session
		}
		if attach, ok := controlled.Output.(controlling.Attach); ok && attach.Session == session {
			members = attach.Members
		}
	}
	return members
}

// finish checks that a shutdown leaves nothing.
func (r *peerRig) finish() {
	r.Helper()
	r.do(participating.Shutdown{})
	r.do(r.after(25 * time.Hour))
	if _, running := r.Deadline(); running || len(r.State())+len(r.ports) > 0 {
		r.Errorf("left over: timer %v, calls %v, ports %v", running, r.State(), r.ports)
	}
}

func farInfo(params string) string {
	return "\n--part application/vnd.3gpp.mcptt-info+xml\n" +
		`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + params + `</mcptt-Params></mcpttinfo>`
}

func uriElement(name, uri string) string {
	return fmt.Sprintf(`<%s type="Normal"><mcpttURI>%s</mcpttURI></%[1]s>`, name, uri)
}

func indication(name string, value bool) string {
	return flag(name, value) + "</mcpttBoolean></" + name + ">"
}

func clientElement(id string) string {
	return `<mcptt-client-id type="Normal"><mcpttString>` + id + `</mcpttString></mcptt-client-id>`
}

const (
	tags = `+g.3gpp.mcptt;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`

	farHeader = `
Accept-Contact: *;+g.3gpp.mcptt;require;explicit
Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit
P-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt`

	farSDP = `
--part application/sdp
v=0
o=- 7 7 IN IP4 198.51.100.7
s=-
c=IN IP4 198.51.100.7
t=0 0
m=audio 7000 RTP/AVP 99
i=speech
a=rtpmap:99 AMR-WB/16000
m=application 7002 udp MCPTT
a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_floor_ssrc=4242`

	farBye = "BYE sip:x@host SIP/2.0"
	farOK  = "SIP/2.0 200 OK"
)

// What the partner's controlling function sends (6.3.3.1.2, 6.3.3.1.6, 6.3.3.1.11, 6.3.3.2.3.2).
var (
	hostNames = uriElement("mcptt-request-uri", "sip:a") + uriElement("mcptt-calling-user-id", farUser)
	hostGroup = uriElement("mcptt-calling-group-id", farGroup)
	hostFocus = "\nP-Asserted-Identity: <sip:cf@far>\nContact: <sip:conf-1@far>;" + tags + ";isfocus"

	hostInvite = "INVITE sip:mcptt@host SIP/2.0" + farHeader + hostFocus + "\nSupported: timer\nSession-Expires: 1800" + farSDP +
		farInfo("<session-type>prearranged</session-type>"+hostNames+hostGroup+clientElement("z1"))
	hostUpgrade = "INVITE sip:x@host SIP/2.0" + hostFocus + "\nResource-Priority: mcpttp.15" + farSDP +
		farInfo(hostNames+hostGroup+indication("emergency-ind", true)+indication("alert-ind", false))
	hostAlert = "MESSAGE sip:mcptt@host SIP/2.0" + farHeader + "\nP-Asserted-Identity: <sip:cf@far>" +
		farInfo(hostNames+hostGroup+indication("alert-ind", true)+"<mc-org>Rescue</mc-org>")
	hostAccepts = farOK + hostFocus + "\nRequire: timer\nSession-Expires: 1800;refresher=uac" + farSDP
)

// What the partner's participating function sends (6.3.2.1.3, 6.3.2.2.4.2, 12.1.2.1).
var (
	memberNames   = uriElement("mcptt-request-uri", fire) + uriElement("mcptt-calling-user-id", farUser) + clientElement("z1")
	memberContact = "\nP-Asserted-Identity: <sip:pf@far>\nContact: <sip:leg-1@far>;" + tags

	memberInvite = "INVITE sip:cf@host SIP/2.0" + farHeader + memberContact + "\nSupported: timer" + farSDP +
		farInfo("<session-type>prearranged</session-type>"+memberNames)
	memberCalls = "INVITE sip:cf@host SIP/2.0" + farHeader + memberContact + farSDP +
		farInfo("<session-type>private</session-type>"+uriElement("mcptt-calling-user-id", farUser)) + `
--part application/resource-lists+xml
<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="sip:a"/></list></resource-lists>`
	memberAlert = "MESSAGE sip:cf@host SIP/2.0" + farHeader + "\nP-Asserted-Identity: <sip:pf@far>" +
		farInfo(memberNames+indication("alert-ind", true)+"<mc-org>Rescue</mc-org>")
	memberAccepts = farOK + memberContact + "\nRequire: timer\nSession-Expires: 1800;refresher=uas" + farSDP
)

const farCall = "session-type=prearranged mcptt-request-uri=" + farGroup + " "
