package shortdata

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
)

func TestWhoGetsAMessage(t *testing.T) {
	group := func(change func(*directory.Group)) func(*rig) { return func(r *rig) { r.setGroup(change) } }
	user := func(name string, change func(*directory.User)) func(*rig) {
		return func(r *rig) { r.setUser(name, change) }
	}
	disable := func(u *directory.User) { u.Disabled = true }
	for name, c := range map[string]struct {
		from, to string
		setUp    func(*rig)
		want     string
	}{
		"a user":           {"a", "b", nil, "202; b message; b2 message"},
		"a group":          {"b", "fire", nil, "202; a message; b2 message"},
		"a temporary":      {"a", "both", group(func(g *directory.Group) { *g = directory.Group{ID: "sip:both", Constituents: []string{fire}} }), "202; b message; b2 message"},
		"a regroup":        {"c", "fire", group(func(g *directory.Group) { g.Template = "sip:t" }), "202; a message; b message; b2 message"},
		"no such user":     {"a", "z", nil, "404/141"},
		"no such group":    {"a", "none", nil, "404/113"},
		"non-member":       {"x", "fire", nil, "403/116"},
		"not affiliated":   {"c", "fire", nil, "403/120"},
		"nobody else":      {"a", "fire", user("b", disable), "403/198"},
		"disabled sender":  {"a", "b", user("a", disable), "404/141"},
		"disabled target":  {"a", "b", user("b", disable), "404/141"},
		"no right":         {"a", "fire", user("a", func(u *directory.User) { u.Rights.ShortData = false }), "403/200"},
		"not a contact":    {"a", "b", user("a", func(u *directory.User) { u.Contacts = []string{"sip:c"} }), "403/200"},
		"disabled group":   {"a", "fire", group(func(g *directory.Group) { g.Disabled = true }), "403/115"},
		"a template":       {"a", "fire", group(func(g *directory.Group) { g.Preconfigured = true }), "403/167"},
		"no short data":    {"a", "fire", group(func(g *directory.Group) { g.NoShortData = true }), "403/206"},
		"receive-only":     {"a", "fire", group(func(g *directory.Group) { g.Members[0].ReceiveOnly = true }), "403/201"},
		"clear, protected": {"a", "fire", group(func(g *directory.Group) { g.Protected = true }), "488"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			if c.setUp != nil {
				c.setUp(r)
			}
			_, req := r.post(c.from, text(c.to, mcdata.NotifyNever))
			r.expect(r.serve(c.from, req), c.want)
		})
	}
}

func TestBadRequests(t *testing.T) {
	const fits = defaultMaxSize - 38 - 6 // the signalling, and the payload's headers
	size := func(n int) func(*contents) {
		return func(c *contents) { c.payload = &mcdata.Data{Payloads: []mcdata.Payload{{Content: make([]byte, n)}}} }
	}
	r := newRig(t)
	_, req := r.post("a", text("c", mcdata.NotifyNever))
	for _, c := range []struct {
		change func(*contents)
		want   string
	}{
		{size(fits), "202; c message"},
		{size(fits + 1), "403/203"},
		{func(c *contents) { c.info.CallingUserID = "sip:b" }, "403/100"},
		{func(c *contents) { c.info.ClientID = "b" }, "403/100"},
		{func(c *contents) { c.signalling.Sender = "sip:b" }, "403/100"},
		{func(c *contents) { c.info.RequestType = "" }, "403/199"},
		{func(c *contents) { c.signalling = nil }, "403/199"},
		{func(c *contents) { c.recipients = []string{"sip:b", "sip:c"} }, "403/204"},
		{func(c *contents) { c.payload = c.signalling }, "400"},
		{func(c *contents) { c.notifications = []*mcdata.Notification{{}} }, "400"},
	} {
		r.expect(r.serve("a", edited(req, c.change)), c.want)
	}
}

func TestWhoMayNotify(t *testing.T) {
	r := newRig(t)
	notify := func(from string, m Message, change func(*mcdata.Notification)) []Output {
		n := &mcdata.Notification{Disposition: mcdata.Read, Conversation: m.Conversation, Message: m.ID}
		if change != nil {
			change(n)
		}
		return r.serve(from, keytest.Must((&contents{recipients: []string{m.From}, notifications: []*mcdata.Notification{n}}).request("P-Preferred-Service")))
	}
	private, _ := r.relayed("b2", text("a", mcdata.NotifyRead))
	toGroup, _ := r.relayed("a", text("fire", mcdata.NotifyRead))
	unasked, _ := r.relayed("a", text("b", mcdata.NotifyNever))
	r.expect(notify("a", private, nil), "202; b2 read")
	r.expect(notify("b", toGroup, nil), "202; a read")
	r.expect(notify("c", private, nil), "403/216")
	r.expect(notify("x", toGroup, nil), "403/216")
	r.expect(notify("b", unasked, nil), "403/216")
	r.expect(notify("b", toGroup, func(n *mcdata.Notification) { n.Conversation[0]++ }), "403/216")
	r.expect(notify("b", toGroup, func(n *mcdata.Notification) { n.Sender = "sip:c" }), "403/100")

	// One user's messages push out only their own.
	for range maxTracked {
		r.now = r.now.Add(time.Second)
		r.relayed("a", text("c", mcdata.NotifyRead))
	}
	r.expect(notify("b", toGroup, nil), "403/216")
	r.expect(notify("a", private, nil), "202; b2 read")

	r.now = r.now.Add(trackTime)
	keytest.Must(r.server.Handle(r.now, Tick{}))
	if _, running := r.server.Deadline(); running || len(r.server.senders) > 0 {
		t.Fatalf("%d idle senders are kept", len(r.server.senders))
	}
}

func TestUndelivered(t *testing.T) {
	for want, statuses := range map[string][2]int{"a undelivered": {408, 488}, "": {200, 408}} {
		r := newRig(t)
		_, req := r.post("a", text("b", mcdata.NotifyDelivery))
		sends := r.serve("a", req)[1:]
		answer := func(i int) []Output {
			return keytest.Must(r.server.Handle(r.now, ReceiveResponse{sends[i].(SendRequest).ID, &callsetup.Response{Status: statuses[i]}}))
		}
		r.expect(answer(1), "")
		r.expect(answer(1), "")
		r.expect(answer(0), want)
		if n := len(r.server.deliveries.values); n > 0 {
			t.Fatalf("%d deliveries are kept", n)
		}
	}
}

func TestRate(t *testing.T) {
	r := newRig(t)
	_, req := r.post("a", text("c", mcdata.NotifyNever))
	for range 100 {
		r.expect(r.serve("a", req), "202; c message")
	}
	r.expect(r.serve("a", req), "486")
	r.expect(r.serve("b", req), "202; c message")
	r.now = r.now.Add(100 * time.Millisecond)
	r.expect(r.serve("a", req), "202; c message")
	r.expect(r.serve("a", req), "486")
}
