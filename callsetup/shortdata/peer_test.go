package shortdata

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
)

// A border is a function with the users a, b and x, and the groups ours and closed. The partner p reaches a for anything,
// b in groups, and ours. Its guest is in both groups. Another node of our own, n, serves b's second client, and hosts far.
type border struct {
	testing.TB
	*Function
	dir  *directory.Directory
	now  time.Time
	sent []SendRequest
}

type borderRoutes struct{ partner, node *routing.Peer }

func (r borderRoutes) Peer(name string) *routing.Peer {
	return map[string]*routing.Peer{"p": r.partner, "n": r.node}[name]
}

func (r borderRoutes) Home(id string) *routing.Peer {
	if strings.HasSuffix(id, "@p") {
		return r.partner
	}
	return map[string]*routing.Peer{"sip:far": r.node}[id]
}

func (r borderRoutes) Serving(c directory.Client) *routing.Peer {
	if c.ID == "b2" {
		return r.node
	}
	return r.Home(c.User)
}

func newBorder(t testing.TB) *border {
	routes := borderRoutes{
		&routing.Peer{Name: "p", DataParticipating: "sip:pf@p", DataControlling: "sip:cf@p", Opened: map[string]routing.Policy{
			"sip:a": {PrivateCall: true}, "sip:b": {}, "sip:ours": {}, "sip:far": {},
		}},
		&routing.Peer{Name: "n", DataParticipating: "sip:pf", DataControlling: "sip:cf", Trusted: true},
	}
	var users []directory.User
	for _, name := range []string{"a", "b", "x"} {
		users = append(users, directory.User{ID: "sip:" + name, Rights: directory.StandardRights()})
	}
	members := []directory.Member{{User: "sip:a"}, {User: "sip:b"}, {User: "sip:guest@p"}}
	groups := []directory.Group{{ID: "sip:ours", Members: members}, {ID: "sip:closed", Members: members}, {ID: "sip:far", Members: members}}
	b := &border{TB: t, now: start}
	b.dir = keytest.Must(directory.NewWithForeign(users, groups, func(id string) bool { return strings.HasSuffix(id, "@p") }))
	const guest = "sip:guest@p"
	all := []directory.Client{client("a"), client("b"), client("b2"), {User: guest, ID: "g1"}, {User: guest, ID: "g2"}, client("x")}
	affiliates := func(group string) []directory.Client {
		return map[string][]directory.Client{"sip:ours": all[:5], "sip:closed": all[:5], "sip:far": all[:2], "sip:theirs@p": all[:2]}[group]
	}
	b.Function = keytest.Must(NewFunction(FunctionConfig{
		Directory: b.dir, PSI: "sip:pf", ControllingPSI: "sip:cf", Host: "ours", Routes: routes, Affiliates: affiliates,
		Clients: func(user string) []directory.Client {
			return slices.DeleteFunc(slices.Clone(all), func(c directory.Client) bool { return c.User != user })
		},
		IsAffiliated: func(c directory.Client, group string) bool {
			return slices.ContainsFunc(affiliates(group), func(a directory.Client) bool { return isSender(a, c) })
		},
	}))
	return b
}

// The binary bodies of TS 24.282 15.1.2, 15.1.4 and 15.1.5: a time, a conversation and a message ID, and a request for DELIVERY.
const (
	stamp      = "\x00\x6b\x49\xd2\x00" + "CCCCCCCCCCCCCCCC" + "MMMMMMMMMMMMMMMM"
	signalling = "\x01" + stamp + "\x81"
	payload    = "\x03\x01\x78\x00\x03\x01hi"

	message, undelivered, delivered = "", "\x05\x01" + stamp, "\x05\x02" + stamp
)

// request writes a MESSAGE. fields are "name=value" for mcdata-info, less "mcdata-", and "list=URI" for a resource list.
func request(uri, asserted, notification, fields string) *callsetup.Request {
	req := &callsetup.Request{Method: "MESSAGE", URI: uri, Header: callsetup.Header{
		{Name: "P-Asserted-Identity", Value: "<" + asserted + ">"},
		{Name: "Accept-Contact", Value: `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit`},
	}}
	params := ""
	for field := range strings.FieldsSeq(fields) {
		switch name, value, _ := strings.Cut(field, "="); name {
		case "list":
			req.Body.Add("application/resource-lists+xml",
				[]byte(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+value+`"/></list></resource-lists>`))
		case "type":
			params += "<request-type>" + value + "-sds</request-type>"
		case "client-id":
			params += `<mcdata-client-id type="Normal"><mcdataString>` + value + "</mcdataString></mcdata-client-id>"
		default:
			params += fmt.Sprintf(`<mcdata-%s type="Normal"><mcdataURI>%s</mcdataURI></mcdata-%[1]s>`, name, value)
		}
	}
	req.Body.Add("application/vnd.3gpp.mcdata-info+xml",
		[]byte(`<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>`+params+`</mcdata-Params></mcdatainfo>`))
	if notification != "" {
		req.Body.Add("application/vnd.3gpp.mcdata-signalling", []byte(notification))
		return req
	}
	req.Body.Add("application/vnd.3gpp.mcdata-signalling", []byte(signalling))
	req.Body.Add("application/vnd.3gpp.mcdata-payload", []byte(payload))
	return req
}

func (b *border) from(name string, req *callsetup.Request) Event {
	ev := ReceiveRequest{ID: ID(b.NewSIPID()), Client: client(name), Request: req}
	if name == "p" || name == "n" {
		ev.Client = routing.Link(name)
	}
	return ev
}

// answer responds to the last request but so many.
func (b *border) answer(back, status int, header ...callsetup.Field) Event {
	return ReceiveResponse{ID: b.sent[len(b.sent)-1-back].ID, Response: &callsetup.Response{Status: status, Header: header}}
}

// expect describes a request as: to whom, its Request-URI and asserted identity if it is for a peer, and sender>target in group.
func (b *border) expect(ev Event, want ...string) {
	b.Helper()
	var got []string
	for _, o := range keytest.Must(b.Handle(b.now, ev)) {
		line := describe(o)
		if o, ok := o.(SendRequest); ok {
			c := keytest.Must(readContents(o.Request.Body))
			if o.Client.User == "" {
				line += fmt.Sprintf(" at %s by %s", o.Request.URI, o.Request.Header.Get("P-Asserted-Identity"))
			}
			line += fmt.Sprintf(": %s>%s%s", c.info.CallingUserID, c.info.RequestURI, strings.Join(c.recipients, ""))
			if c.info.CallingGroupID != "" {
				line += " in " + c.info.CallingGroupID
			}
			b.sent = append(b.sent, o)
		}
		got = append(got, strings.ReplaceAll(line, "sip:", ""))
	}
	if !slices.Equal(got, want) {
		b.Fatalf("\n got: %q\nwant: %q", got, want)
	}
}

var wasDelivered, wasUndelivered = mcdata.Delivered.String(), mcdata.Undelivered.String()

// TS 24.282 9.2.2.4.2, 9.2.2.4.1.1 and 12.2.3.
func TestTheControllingFunctionServesAPartnersUser(t *testing.T) {
	b := newBorder(t)
	b.expect(b.from("p", request("sip:cf", "sip:pf@p", message, "type=group request-uri=sip:ours calling-user-id=sip:guest@p client-id=g1")),
		"202", "a message: guest@p>a in ours", "b message: guest@p>b in ours",
		"n message at pf by <cf>: guest@p>b in ours", "p message at pf@p by <cf>: guest@p>guest@p in ours")
	b.expect(b.from("a", request("sip:pf", "", delivered, "list=sip:guest@p calling-group-id=sip:ours")),
		"202", "p "+wasDelivered+" at pf@p by <cf>: a>guest@p in ours")
	b.expect(b.from("n", request("sip:cf", "sip:pf", delivered, "list=sip:guest@p calling-user-id=sip:b")),
		"202", "p "+wasDelivered+" at pf@p by <cf>: b>guest@p in ours")
}

func TestAOneToOneMessageOutlastsAFailedLink(t *testing.T) {
	b := newBorder(t)
	const toGuest = "p message at pf@p by <cf>: a>guest@p"
	b.expect(b.from("a", request("sip:pf", "", message, "type=one-to-one list=sip:guest@p")), "202", toGuest)
	b.expect(b.answer(0, 503))
	b.now = b.now.Add(time.Minute)
	b.expect(Tick{}, toGuest)
	b.expect(b.from("p", request("sip:cf", "sip:pf@p", delivered, "list=sip:a calling-user-id=sip:other@p")), "403/216")
	b.expect(b.from("p", request("sip:cf", "sip:pf@p", delivered, "list=sip:a calling-user-id=sip:guest@p")),
		"202", "a "+wasDelivered+": guest@p>a")
}

// TS 24.282 9.2.2.3.1 and 12.2.2.2.
func TestTheOriginatingFunctionPassesOnTheHostsAnswer(t *testing.T) {
	b := newBorder(t)
	warning := func(text string) callsetup.Field {
		return callsetup.Field{Name: "Warning", Value: `399 p "` + text + `"`}
	}
	for want, answer := range map[string]func() Event{
		"202":     func() Event { return b.answer(0, 202) },
		"403/120": func() Event { return b.answer(0, 403, warning("120 user is not affiliated to this group")) },
		"504":     func() Event { return b.answer(0, 403, warning("139 integrity protection check failed")) },
	} {
		b.expect(b.from("b", request("sip:pf", "", message, "type=group request-uri=sip:theirs@p calling-user-id=sip:a")),
			"p message at cf@p by <pf>: b>theirs@p")
		b.expect(answer(), want)
	}
	b.expect(b.from("p", request("sip:pf", "sip:cf@p", delivered,
		"request-uri=sip:b calling-user-id=sip:guest@p calling-group-id=sip:theirs@p")),
		"b "+wasDelivered+": guest@p>b in theirs@p")
	b.expect(b.answer(0, 200), "200")
}

// TS 24.282 9.2.2.3.2 and 12.2.2.1.
func TestTheTerminatingFunctionDeliversAgainAndNotifiesTheHost(t *testing.T) {
	b := newBorder(t)
	toA := func() Event {
		return b.from("p", request("sip:pf", "sip:cf@p", message, "type=one-to-one request-uri=sip:a calling-user-id=sip:guest@p"))
	}
	b.expect(toA(), "a message: guest@p>a")
	b.expect(b.answer(0, 408), "480")
	b.expect(toA(), "a message: guest@p>a")
	b.expect(b.answer(0, 200), "200")
	b.expect(b.from("a", request("sip:pf", "", undelivered, "list=sip:guest@p")), "202")
	b.now = b.now.Add(time.Minute)
	b.expect(Tick{}, "a message: guest@p>a")
	b.expect(b.answer(0, 606), "p "+wasUndelivered+" at cf@p by <pf>: a>guest@p")
	b.expect(b.from("a", request("sip:pf", "", delivered, "list=sip:guest@p")), "p "+wasDelivered+" at cf@p by <pf>: a>guest@p")
	b.expect(b.answer(0, 202), "202")
}

func TestNodesOfOneSystemPassMessagesOnOnce(t *testing.T) {
	b := newBorder(t)
	b.expect(b.from("a", request("sip:pf", "", message, "type=one-to-one list=sip:b")),
		"202", "b message: a>b", "n message at pf by <cf>: a>b")
	b.expect(b.from("n", request("sip:pf", "sip:cf", message, "type=one-to-one request-uri=sip:b calling-user-id=sip:x")), "b message: x>b")
	b.expect(b.from("b", request("sip:pf", "", delivered, "list=sip:x")), "n "+wasDelivered+" at cf by <pf>: b>x")
	b.expect(b.from("a", request("sip:pf", "", message, "type=group request-uri=sip:far")), "n message at cf by <pf>: a>far")
	b.expect(b.from("n", request("sip:cf", "sip:pf", message, "type=group request-uri=sip:far calling-user-id=sip:b")), "504")

	// A partner may reach any node.
	b.expect(b.from("p", request("sip:cf", "sip:pf@p", message, "type=group request-uri=sip:far calling-user-id=sip:guest@p")),
		"n message at cf by <pf>: guest@p>far")
	b.expect(b.from("p", request("sip:pf", "sip:cf@p", message,
		"request-uri=sip:b calling-user-id=sip:other@p calling-group-id=sip:theirs@p")),
		"b message: other@p>b in theirs@p", "n message at pf by <cf>: other@p>b in theirs@p")
	b.expect(b.answer(1, 486))
	b.expect(b.answer(0, 200), "200")
	b.expect(b.from("n", request("sip:cf", "sip:pf", delivered, "list=sip:other@p calling-user-id=sip:b")),
		"p "+wasDelivered+" at cf@p by <pf>: b>other@p in theirs@p")
}

// TS 24.282 9.2.2.5.
func TestTheNonControllingFunction(t *testing.T) {
	b := newBorder(t)
	fromHost := func(constituent string) Event {
		return b.from("p", request("sip:cf", "sip:cf@p", message,
			"type=group request-uri="+constituent+" calling-user-id=sip:guest@p calling-group-id=sip:temporary@p"))
	}
	b.expect(fromHost("sip:ours"), "403/120")
	if err := b.dir.SetGroup(directory.Group{ID: "sip:temporary@p", Constituents: []string{"sip:ours", "sip:rescue@p"}}); err != nil {
		t.Fatal(err)
	}
	b.expect(fromHost("sip:closed"), "403/100")
	b.expect(fromHost("sip:ours"),
		"200", "a message: guest@p>a in temporary@p", "b message: guest@p>b in temporary@p", "n message at pf by <cf>: guest@p>b in temporary@p")
	b.expect(b.from("a", request("sip:pf", "", message, "type=group request-uri=sip:temporary@p")),
		"p message at cf@p by <cf>: a>temporary@p in ours")
	b.expect(b.answer(0, 202), "202", "b message: a>b in temporary@p", "n message at pf by <cf>: a>b in temporary@p",
		"p message at pf@p by <cf>: a>guest@p in temporary@p")
}

// TS 24.282 9.2.2.4.1.2.
func TestASenderHearsOfAConstituentThatWasNotReached(t *testing.T) {
	b := newBorder(t)
	if err := b.dir.SetGroup(directory.Group{ID: "sip:both", Constituents: []string{"sip:far", "sip:rescue@p"}}); err != nil {
		t.Fatal(err)
	}
	b.expect(b.from("a", request("sip:pf", "", message, "type=group request-uri=sip:both")),
		"202", "b message: a>b in both", "p message at cf@p by <cf>: a>rescue@p in both")
	b.expect(b.answer(0, 503), "a "+wasUndelivered+": rescue@p>a in both")
}

var refusedOfAPartner = [][4]string{
	{"sip:cf", "sip:pf", "type=group request-uri=sip:ours calling-user-id=sip:guest@p", "403/100"},
	{"sip:pf", "sip:cf", "type=one-to-one request-uri=sip:a calling-user-id=sip:guest@p", "403/100"},
	{"sip:cf", "sip:pf@p", "type=group request-uri=sip:ours calling-user-id=sip:a", "403/100"},
	{"sip:cf", "sip:pf@p", "type=group request-uri=sip:closed calling-user-id=sip:guest@p", "403/100"},
	{"sip:cf", "sip:pf@p", "type=group request-uri=sip:ours calling-user-id=sip:other@p", "403/116"},
	{"sip:cf", "sip:pf@p", "type=group request-uri=sip:ours", "403/199"},
	{"sip:cf", "sip:pf@p", "type=one-to-one list=sip:b calling-user-id=sip:guest@p", "403/100"},
	{"sip:cf", "sip:pf@p", "type=one-to-one list=sip:other@p calling-user-id=sip:guest@p", "403/100"},
	{"sip:cf", "sip:cf@p", "type=group request-uri=sip:ours calling-user-id=sip:guest@p calling-group-id=sip:closed", "403/100"},
	{"sip:pf", "sip:cf@p", "request-uri=sip:a calling-user-id=sip:b", "403/100"},
	{"sip:pf", "sip:cf@p", "request-uri=sip:b calling-user-id=sip:guest@p", "403/100"},
	{"sip:pf", "sip:cf@p", "request-uri=sip:nobody calling-user-id=sip:guest@p", "403/100"},
	{"sip:pf", "sip:cf@p", "request-uri=sip:a calling-user-id=sip:guest@p calling-group-id=sip:ours", "403/100"},
	{"sip:pf", "sip:cf@p", "request-uri=sip:a calling-user-id=sip:x calling-group-id=sip:theirs@p", "403/100"},
	{"sip:pf", "sip:cf@p", "request-uri=sip:x calling-user-id=sip:guest@p calling-group-id=sip:theirs@p", "403/100"},
	{"sip:pf", "sip:cf@p", "request-uri=sip:a calling-user-id=sip:guest@p calling-group-id=sip:unheard@p", "403/120"},
}

func TestAPartnerSpeaksOnlyForItsOwnAndReachesOnlyWhatIsOpened(t *testing.T) {
	for _, c := range refusedOfAPartner {
		t.Run(c[2], func(t *testing.T) {
			b := newBorder(t)
			b.expect(b.from("p", request(c[0], c[1], message, c[2])), c[3])
		})
	}
}

func TestAPartnersFunctionsMayHaveAnyOfItsIdentities(t *testing.T) {
	for _, asserted := range []string{"sip:pf@p", "sip:cf@p", "sip:sds-7@p"} {
		b := newBorder(t)
		b.expect(b.from("p", request("sip:pf", asserted, message, "type=one-to-one request-uri=sip:a calling-user-id=sip:guest@p")),
			"a message: guest@p>a")
		b.expect(b.from("p", request("sip:cf", asserted, message, "type=one-to-one list=sip:a calling-user-id=sip:guest@p")),
			"202", "a message: guest@p>a")
	}
}

// Each of a partner's requests is answered once, and none reaches x, names x, or is in the closed group.
func FuzzPartner(f *testing.F) {
	for _, c := range refusedOfAPartner {
		f.Add(c[0], c[1], message, c[2])
		f.Add(c[0], c[1], delivered, strings.NewReplacer("sip:x", "sip:a", "closed", "ours").Replace(c[2]))
	}
	f.Fuzz(func(t *testing.T, uri, asserted, notification, fields string) {
		b, responses := newBorder(t), 0
		for events := []Event{b.from("p", request(uri, asserted, notification, fields))}; len(events) > 0; events = events[1:] {
			for _, o := range keytest.Must(b.Handle(b.now, events[0])) {
				sent, isRequest := o.(SendRequest)
				if !isRequest {
					responses++
					continue
				}
				info := keytest.Must(readContents(sent.Request.Body)).info
				if sent.Client.ID == "x" || info.CallingUserID == "sip:x" || info.CallingGroupID == "sip:closed" {
					t.Fatalf("%v gets %+v", sent.Client, info)
				}
				events = append(events, ReceiveResponse{ID: sent.ID, Response: &callsetup.Response{Status: 200}})
			}
		}
		if responses != 1 {
			t.Fatalf("%d responses", responses)
		}
	})
}
