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
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// relayRoutes lead to the partner p, and to another node of ours, n, which serves a's other two clients and hosts far.
type relayRoutes map[string]*routing.Peer

func (r relayRoutes) Peer(name string) *routing.Peer { return r[name] }

func (r relayRoutes) Home(id string) *routing.Peer {
	_, domain, _ := strings.Cut(id, "@")
	return map[bool]*routing.Peer{true: r["n"], false: r[domain]}[id == "sip:far"]
}

func (r relayRoutes) Serving(c directory.Client) *routing.Peer {
	return map[bool]*routing.Peer{true: r["n"], false: r.Home(c.User)}[c.ID == "a2" || c.ID == "a3"]
}

// newRelayFunction opens a to the partner for anything, b for private calls and c for groups. x is closed.
// Only a's own clients are affiliated.
func newRelayFunction() *participating.Function {
	var users []directory.User
	members := []directory.Member{{User: "sip:guest@p"}}
	for _, name := range []string{"a", "b", "c", "x"} {
		users = append(users, directory.User{ID: "sip:" + name, Rights: directory.DispatcherRights(), Controls: []string{"sip:guest@p", "sip:a"}})
		members = append(members, directory.Member{User: "sip:" + name})
	}
	groups := []directory.Group{{ID: "sip:ours", Members: members}, {ID: "sip:closed", Members: members}, {ID: "sip:far", Members: members}}
	return keytest.Must(participating.NewFunction(participating.Config{
		PSI: "sip:pf", ControllingPSI: "sip:cf",
		OpenPorts: func(participating.PortRequest) (participating.Ports, error) { return participating.Ports{}, nil },
		Config: controlling.Config{
			Host: "host", Rand: rand.NewChaCha8([32]byte{}),
			Directory: keytest.Must(directory.NewWithForeign(users, groups, func(id string) bool { return strings.HasSuffix(id, "@p") })),
			Routes: relayRoutes{
				"n": {Name: "n", Participating: "sip:pf", Controlling: "sip:cf", Trusted: true},
				"p": {Name: "p", Participating: "sip:pf@p", Controlling: "sip:cf@p", Opened: map[string]routing.Policy{
					"sip:a": {PrivateCall: true, ForcedAnswer: true}, "sip:b": {PrivateCall: true}, "sip:c": {}, "sip:ours": {}, "sip:far": {},
				}},
			},
			Clients: func(user string) []directory.Client {
				return slices.DeleteFunc([]directory.Client{{User: "sip:a", ID: "a2"}, {User: "sip:a", ID: "a3"}, client(user[4:])},
					func(c directory.Client) bool { return c.User != user })
			},
			Affiliates:   func(string) []directory.Client { return nil },
			IsAffiliated: func(c directory.Client, _ string) bool { return c.User == "sip:a" },
		},
	}))
}

// describeRelay gives a response's status and warning, or else: to whom a request goes, at which
// function and from which if that is a peer, and sender>mcptt-request-uri+list in group.
func describeRelay(o participating.Output) string {
	if o, ok := o.(participating.SendResponse); ok {
		return fmt.Sprint(o.Response.Status, "/", int(append(o.Response.Header.Warnings(), callsetup.Warning{})[0].Code))
	}
	sent := o.(participating.SendRequest)
	m, line := keytest.Must(mcpttinfo.Parse(sent.Request.Body[0].Data)), sent.Client.ID
	if sent.Client.User == "" {
		line += " at " + sent.Request.URI + " by " + sent.Request.Header.Get("P-Asserted-Identity")
	}
	line += ": " + m.CallingUserID + ">" + m.RequestURI
	if list, _ := sent.Request.Body.Recipients(); len(list) > 0 {
		line += "+" + list[0]
	}
	if m.CallingGroupID != "" {
		line += " in " + m.CallingGroupID
	}
	if m.AffiliationRequired != nil {
		line += ", to affiliate"
	}
	return strings.ReplaceAll(line, "sip:", "")
}

// The .3 and .4 of TS 24.379 10.1.4, 10.1.5, 11.1.5 and 11.1.7.
func TestRelayedMessagesBetweenServers(t *testing.T) {
	const (
		change, changed = "ext:request-type=group-selection-change-request", "ext:response-type=group-selection-change-response"
		groupCall       = "ext:request-type=remotely-initiated-group-call-request"
		privateCall     = "ext:request-type=remotely-initiated-private-call-request mcptt-called-party-id=sip:guest@p"
		callBack        = "ext:request-type=private-call-call-back-request"
		calledBack      = "ext:response-type=private-call-call-back-response"
	)
	for _, c := range []struct {
		// hop is the sender: a client, or a peer and the function that it addresses.
		hop, kind, sender, uri, group, list string
		answer                              int
		want                                string
	}{
		{"b", callBack, "x", "", "", "guest@p", 200, "p at pf@p by <cf>: b>guest@p; 200/0"},
		{"b", privateCall, "", "", "", "guest@p", 503, "p at pf@p by <cf>: b>guest@p; 504/0"},
		{"b", change, "", "theirs@p", "", "guest@p", 202, "p at cf@p by <pf>: b>theirs@p+guest@p; 200/0"},
		{"b", groupCall, "", "theirs@p", "", "a", 404, "p at cf@p by <pf>: b>theirs@p+a; 404/0"},
		{"b", change, "", "ours", "", "guest@p", 200, "p at pf@p by <cf>: b>guest@p in ours, to affiliate; 200/0"},
		{"b", groupCall, "", "ours", "", "guest@p", 0, "403/120"},
		{"b", change, "", "theirs@p", "", "other@p", 0, "403/155"},

		{"p cf", groupCall, "guest@p", "ours", "", "a", 200, "a: guest@p>a in ours; 200/0"},
		{"p cf", changed, "guest@p", "ours", "", "c", 200, "c: guest@p>c in ours; 200/0"},
		{"p cf", change, "guest@p", "far", "", "a", 200, "n at cf by <pf>: guest@p>far+a; 200/0"},
		{"p cf", change, "guest@p", "theirs@p", "", "a", 0, "403/100"},
		{"p cf", change, "guest@p", "closed", "", "a", 0, "403/100"},
		{"p cf", change, "b", "ours", "", "a", 0, "403/100"},
		{"p cf", change, "guest@p", "ours", "", "b", 0, "403/100"},
		{"p cf", changed, "guest@p", "ours", "", "x", 0, "403/100"},
		{"p cf", callBack, "guest@p", "", "", "other@p", 0, "403/100"},
		{"p cf", callBack, "guest@p", "", "", "", 0, "403/145"},

		{"p pf", callBack, "guest@p", "b", "", "", 486, "b: guest@p>b; 486/0"},
		{"p pf", calledBack, "guest@p", "c", "", "", 200, "c: guest@p>c; 200/0"},
		{"p pf", callBack, "guest@p", "a", "", "", 200, "a: guest@p>a; n at pf by <cf>: guest@p>a; 200/0"},
		{"p pf", groupCall, "b", "a", "theirs@p", "", 200, "a: b>a in theirs@p; 200/0"},
		{"p pf", groupCall, "x", "a", "theirs@p", "", 0, "403/100"},
		{"p pf", groupCall, "guest@p", "a", "ours", "", 0, "403/100"},
		{"p pf", callBack, "b", "a", "theirs@p", "", 0, "403/100"},
		{"p pf", callBack, "guest@p", "c", "", "", 0, "403/100"},
		{"p pf", privateCall, "guest@p", "b", "", "", 0, "403/100"},
		{"p pf", calledBack, "guest@p", "x", "", "", 0, "403/100"},
		{"p pf", "ext:request-type=other", "guest@p", "a", "", "", 0, "403/100"},

		{"b", callBack, "", "", "", "a", 200, "a: b>a; n at pf by <cf>: b>a; 200/0"},
		{"b", change, "", "far", "", "a", 200, "n at cf by <pf>: b>far+a; 200/0"},
		{"n pf", callBack, "x", "a", "", "", 200, "a: x>a; 200/0"},
		{"n pf", change, "x", "b", "far", "", 200, "b: x>b in far, to affiliate; 200/0"},
		{"n cf", change, "x", "far", "", "a", 0, "504/0"},
	} {
		f, params := newRelayFunction(), c.kind
		for name, value := range map[string]string{"calling-user-id": c.sender, "request-uri": c.uri, "calling-group-id": c.group} {
			if value != "" {
				params += " mcptt-" + name + "=sip:" + value
			}
		}
		ev := participating.ReceiveRequest{ID: f.NewID(), Client: client(c.hop)}
		ev.Request = &callsetup.Request{Method: "MESSAGE", URI: "sip:pf", Body: callsetup.Body{info(params)}}
		ev.Request.Header.Add("Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`)
		if c.list != "" {
			ev.Request.Body = append(ev.Request.Body, to("sip:"+c.list))
		}
		if peer, function, isPeer := strings.Cut(c.hop, " "); isPeer {
			ev.Client, ev.Request.URI = routing.Link(peer), "sip:"+function
			ev.Request.Header.Add("P-Asserted-Identity", map[string]string{
				"p pf": "<sip:cf@p>", "p cf": "<sip:pf@p>", "n pf": "<sip:cf>", "n cf": "<sip:pf>",
			}[c.hop])
		}
		var got []string
		for events := []participating.Event{ev}; len(events) > 0; events = events[1:] {
			for _, o := range keytest.Must(f.Handle(time.Unix(1e9, 0), events[0])) {
				got = append(got, describeRelay(o))
				if sent, ok := o.(participating.SendRequest); ok {
					events = append(events, participating.ReceiveResponse{ID: sent.ID, Response: &callsetup.Response{Status: c.answer}})
				}
			}
		}
		if strings.Join(got, "; ") != c.want {
			t.Errorf("%+v:\n%s", c, strings.Join(got, "; "))
		}
	}
}
