package presence_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/callsetup/routing"
)

// We are the police. The tests play the servers of fire and rail, and a node of our own, from the text.
const (
	alice, chief, fred, rita = "sip:alice@police", "sip:chief@police", "sip:fred@fire", "sip:rita@rail"
	joint, secret, spare     = "sip:joint@police", "sip:secret@police", "sip:spare@police"
	engines, trains          = "sip:engines@fire", "sip:trains@rail"
	duty, pump               = "sip:duty@police", "sip:pump@fire" // aliases

	never     = "4294967295"
	until2100 = ` expires="2100-01-01T00:00:00Z"`
	service   = "\nP-Asserted-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt"
	fromFire  = " SIP/2.0\nP-Asserted-Identity: <sip:pf@fire>" + service
	publishTo = "PUBLISH sip:cf@police" + fromFire + "\nEvent: presence\nExpires: "
	watchAt   = "SUBSCRIBE sip:cf@police SIP/2.0" + service + "\nEvent: presence\nAccept: application/pidf+xml\nExpires: "
	notifying = "NOTIFY sip:pf@police SIP/2.0\nEvent: presence\nSubscription-State: active;expires=" + never
	icsi      = `;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`
	messageTo = "MESSAGE sip:cf@police" + fromFire + "\nAccept-Contact: *" + icsi
)

var (
	radio, radio2    = directory.Client{User: alice, ID: "a1"}, directory.Client{User: alice, ID: "a2"}
	console          = directory.Client{User: chief, ID: "c1"}
	fire, rail, node = routing.Link("fire"), routing.Link("rail"), routing.Link("node")
)

// routes are by domain, but for what has moved to the node.
type routes struct {
	peers map[string]*routing.Peer
	moved map[string]bool
}

func (r *routes) Peer(name string) *routing.Peer           { return r.peers[name] }
func (r *routes) Serving(c directory.Client) *routing.Peer { return r.Home(c.User) }

func (r *routes) Home(id string) *routing.Peer {
	if r.moved[id] {
		return r.peers["node"]
	}
	_, domain, _ := strings.Cut(id, "@")
	return r.peers[domain]
}

// A peerRig keeps the function's outputs as text, for the test to take in order.
type peerRig struct {
	testing.TB
	*routes
	dir *directory.Directory
	f   *presence.Function
	now time.Time
	out []said
}

type said struct {
	testing.TB
	id   presence.ID
	text string
}

func newPeerRig(t testing.TB) *peerRig {
	r := &peerRig{TB: t, routes: &routes{map[string]*routing.Peer{}, map[string]bool{}}, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)}
	for _, name := range []string{"fire", "rail", "node"} {
		r.peers[name] = &routing.Peer{
			Name: name, Participating: "sip:pf@" + name, Controlling: "sip:cf@" + name, Trusted: name == "node",
			Opened: map[string]routing.Policy{alice: {}, chief: {}, joint: {}, spare: {}, duty: {AliasUsers: []string{fred}}},
		}
	}
	members := []directory.Member{{User: alice}, {User: chief}, {User: fred}, {User: rita}}
	var err error
	r.dir, err = directory.NewWithForeign([]directory.User{
		{ID: alice, Aliases: []string{duty, pump}, Rights: directory.Rights{BindAlias: true}},
		{ID: chief, Aliases: []string{duty, pump}, Rights: directory.DispatcherRights()},
	}, []directory.Group{{ID: joint, Members: members}, {ID: secret, Members: members}, {ID: spare, Members: members, Preconfigured: true}},
		func(id string) bool { return !strings.HasSuffix(id, "@police") })
	if err == nil {
		r.f, err = presence.NewFunction(presence.Config{
			Directory: r.dir, Host: "police", PSI: "sip:pf@police", ControllingPSI: "sip:cf@police", Routes: r.routes,
			AliasLimits: map[string]int{duty: 1},
		})
	}
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []directory.Client{radio, radio2, console} {
		r.handle(presence.AddClient{Client: c})
	}
	return r
}

func (r *peerRig) handle(ev presence.Event) {
	r.Helper()
	out, err := r.f.Handle(r.now, ev)
	if err != nil {
		r.Fatal(err)
	}
	var changed []string
	for _, o := range out {
		switch o := o.(type) {
		case presence.SetGroup:
			if changed = append(changed, o.Group.ID); r.dir.SetGroup(o.Group) != nil {
				r.Fatalf("the directory refuses %+v", o.Group)
			}
		case presence.RemoveGroup:
			changed = append(changed, o.Group)
			r.dir.RemoveGroup(o.Group)
		default:
			r.out = append(r.out, r.describe(o))
		}
	}
	for _, id := range changed {
		r.handle(presence.GroupChanged{Group: id})
	}
}

func (r *peerRig) describe(o presence.Output) said {
	text := func(title string, h callsetup.Header, body callsetup.Body) string {
		for _, field := range h {
			title += "\n" + field.Name + ": " + field.Value
		}
		for _, part := range body {
			title += "\n" + string(part.Data)
		}
		return title + "\n"
	}
	request := func(id, dialog callsetup.ID, to directory.Client, req *callsetup.Request) said {
		title := fmt.Sprint(req.Method, " to ", to.ID, " ", req.URI)
		if dialog != 0 {
			title = fmt.Sprint(req.Method, " in ", dialog, " ")
		}
		return said{r, presence.ID(id), text(title, req.Header, req.Body)}
	}
	switch sip := r.f.ToSIP(o).(type) {
	case callsetup.SendResponse:
		return said{r, presence.ID(sip.ID), text(fmt.Sprint(sip.Response.Status, " for ", sip.ID, " "), sip.Response.Header, nil)}
	case callsetup.SendRequest:
		return request(sip.ID, sip.Dialog, sip.To, sip.Request)
	case callsetup.OpenDialog:
		return request(sip.Dialog, 0, sip.To, sip.Request)
	case callsetup.EndDialog:
		return said{r, 0, fmt.Sprint("end ", sip.Dialog, " ")}
	}
	return said{r, 0, strings.TrimPrefix(fmt.Sprintf("%T %v", o, o), "presence.")}
}

// request hands in a request from its head and its parts, each of which is a media type, a space and the text.
func (r *peerRig) request(from directory.Client, dialog presence.ID, head string, parts ...string) presence.ID {
	r.Helper()
	lines := strings.Split(head, "\n")
	first := strings.Fields(lines[0])
	req := &callsetup.Request{Method: callsetup.Method(first[0]), URI: first[1]}
	for _, line := range lines[1:] {
		name, value, _ := strings.Cut(line, ": ")
		req.Header.Add(name, value)
	}
	for _, part := range parts {
		mediaType, data, _ := strings.Cut(part, " ")
		req.Body.Add("application/"+mediaType+"+xml", []byte(data))
	}
	id := r.f.NewID()
	r.handle(presence.ReceiveRequest{ID: id, Dialog: dialog, Client: from, Request: req})
	return id
}

func (r *peerRig) respond(to said, status int, warning ...string) {
	r.Helper()
	res := &callsetup.Response{Status: status}
	for _, text := range warning {
		res.Header.Add("Warning", `399 fire "`+text+`"`)
	}
	r.handle(presence.ReceiveResponse{ID: to.id, Response: res})
}

// expect takes the next output, which must start with those words.
func (r *peerRig) expect(words ...any) said {
	r.Helper()
	want := strings.TrimSuffix(fmt.Sprintln(words...), "\n") + " "
	if len(r.out) == 0 {
		r.Fatalf("no output, want %q", want)
	}
	next := r.out[0]
	if r.out = r.out[1:]; !strings.HasPrefix(next.text, want) {
		r.Fatalf("want %q, got %s", want, next.text)
	}
	return next
}

// find takes the first output that starts so, and drops those before it.
func (r *peerRig) find(start string) said {
	r.Helper()
	for len(r.out) > 0 && !strings.HasPrefix(r.out[0].text, start+" ") {
		r.out = r.out[1:]
	}
	return r.expect(start)
}

func (r *peerRig) quiet() {
	r.Helper()
	if len(r.out) > 0 {
		r.Fatalf("unexpected: %s", r.out[0].text)
	}
}

func (r *peerRig) wait(d time.Duration) {
	r.now = r.now.Add(d)
	r.handle(presence.Tick{})
}

func (s said) has(texts ...string) said {
	s.Helper()
	for _, text := range texts {
		if !strings.Contains(s.text, text) {
			s.Errorf("no %q in %s", text, s.text)
		}
	}
	return s
}

func (s said) lacks(texts ...string) said {
	s.Helper()
	for _, text := range texts {
		if strings.Contains(s.text, text) {
			s.Errorf("%q in %s", text, s.text)
		}
	}
	return s
}

// publishID returns a PUBLISH's p-id or p-id-fa.
func (s said) publishID() string {
	return regexp.MustCompile(`p-id(?:-fa)?>([^<]+)<`).FindStringSubmatch(s.text)[1]
}

func about(target, caller string, more ...string) string {
	element := func(name, uri string) string {
		if uri == "" {
			return ""
		}
		return "<" + name + ` type="Normal"><mcpttURI>` + uri + "</mcpttURI></" + name + ">"
	}
	return `vnd.3gpp.mcptt-info <mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + element("mcptt-request-uri", target) +
		element("mcptt-calling-user-id", caller) + strings.Join(more, "") + "</mcptt-Params></mcpttinfo>"
}

func document(entity, tuple, status, publishID string) string {
	return `pidf <presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" ` +
		`xmlns:fa="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="` + entity + `"><tuple id="` + tuple + `"><status>` + status + "</status></tuple>" +
		publishID + "</presence>"
}

func perGroup(group, user, publishID, expires string, clients ...string) string {
	return document(group, user, elements(`<m:affiliation client=%q`+expires+`/>`, clients), "<m:p-id>"+publishID+"</m:p-id>")
}

func perAlias(alias, tuple, publishID, expires string, users ...string) string {
	return document(alias, tuple, elements(`<fa:functionalAlias user=%q`+expires+`/>`, users), "<fa:p-id-fa>"+publishID+"</fa:p-id-fa>")
}

func filter(include string) string {
	return `simple-filter <filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>` +
		`<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/></ns-bindings><filter id="1"><what><include>//pidf:presence/` +
		include + "</include></what></filter></filter-set>"
}

func tupleOf(id string) string { return filter(`pidf:tuple[@id="` + id + `"]`) }

// from hands in a client's request.
func (r *peerRig) from(c directory.Client, d draft) presence.ID {
	r.Helper()
	id := r.f.NewID()
	r.handle(presence.ReceiveRequest{ID: id, Client: c, Request: d.Request})
	return id
}

// granted plays an owner that takes the next PUBLISH, and returns our subscription there.
func (r *peerRig) granted(peer directory.Client, doc string) presence.ID {
	r.Helper()
	r.respond(r.find("PUBLISH to "+peer.ID), 200)
	subscribe := r.find("SUBSCRIBE to " + peer.ID)
	r.respond(subscribe, 200)
	r.request(peer, subscribe.id, notifying, doc)
	r.out = nil
	return subscribe.id
}

// fredJoins affiliates a client of fire's to our group, and returns fire's subscription.
func (r *peerRig) fredJoins() presence.ID {
	r.request(fire, 0, publishTo+never, about(joint, fred), perGroup(joint, fred, "p", "", "f1"))
	id := r.request(fire, 0, watchAt+never, about(joint, fred), tupleOf(fred))
	r.out = nil
	return id
}

func (r *peerRig) has(got []directory.Client, want string) {
	r.Helper()
	if fmt.Sprint(got) != want {
		r.Errorf("got %v, want %s", got, want)
	}
}
