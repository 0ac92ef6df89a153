package shortdata

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
)

// TS 24.282 9.2.2.3.1, 9.2.2.3.2, 9.2.2.4.2 and 11.1.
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
		"a user":               {"a", "b", nil, "202; b message; b2 message"},
		"a group":              {"b", "fire", nil, "202; a message; b2 message"},
		"a temporary":          {"a", "both", group(func(g *directory.Group) { *g = directory.Group{ID: "sip:both", Constituents: []string{fire}} }), "202; b message; b2 message"},
		"a regroup":            {"c", "fire", group(func(g *directory.Group) { g.Template = "sip:t" }), "202; a message; b message; b2 message"},
		"no such user":         {"a", "z", nil, "404"},
		"no such group":        {"a", "none", nil, "404/113"},
		"non-member":           {"x", "fire", nil, "403/116"},
		"not affiliated":       {"c", "fire", nil, "403/120"},
		"nobody else":          {"a", "fire", user("b", disable), "403/198"},
		"disabled sender":      {"a", "b", user("a", disable), "404/141"},
		"disabled target":      {"a", "b", user("b", disable), "404"},
		"no right":             {"a", "b", user("a", func(u *directory.User) { u.Rights.ShortData = false }), "403/200"},
		"no right, to a group": {"a", "fire", user("a", func(u *directory.User) { u.Rights.ShortData = false }), "403/201"},
		"not logged in":        {"a", "d", user("d", func(*directory.User) {}), "404"},
		"an allowed sender":    {"a", "c", user("c", func(u *directory.User) { u.DataSenders = []string{"sip:a"} }), "202; c message"},
		"a barred sender":      {"b", "c", user("c", func(u *directory.User) { u.DataSenders = []string{"sip:a"} }), "403/230"},
		"regrouped":            {"a", "fire", group(func(g *directory.Group) { *g = directory.Group{ID: "sip:both", Constituents: []string{fire}} }), "403/148"},
		"at the limits":        {"a", "fire", group(func(g *directory.Group) { g.MaxDataSize, g.Members[0].MaxDataSize = 6, 6 }), "202; b message; b2 message"},
		"over the member's":    {"a", "fire", group(func(g *directory.Group) { g.MaxDataSize, g.Members[0].MaxDataSize = 5, 5 }), "403/208"},
		"over the group's":     {"a", "fire", group(func(g *directory.Group) { g.MaxDataSize = 5 }), "403/217"},
		"not a contact":        {"a", "b", user("a", func(u *directory.User) { u.Contacts = []string{"sip:c"} }), "403/229"},
		"disabled group":       {"a", "fire", group(func(g *directory.Group) { g.Disabled = true }), "403/115"},
		"a template":           {"a", "fire", group(func(g *directory.Group) { g.Preconfigured = true }), "403/167"},
		"no short data":        {"a", "fire", group(func(g *directory.Group) { g.NoShortData = true }), "403/206"},
		"receive-only":         {"a", "fire", group(func(g *directory.Group) { g.Members[0].ReceiveOnly = true }), "403/201"},
		"clear, protected":     {"a", "fire", group(func(g *directory.Group) { g.Protected = true }), "488"},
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
	const fits = defaultMaxSize // only the payload's data counts (TS 24.282 9.2.2.3.1 note 3)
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
		{func(c *contents) { c.signalling.Metadata = make([]byte, fits+maxOverhead) }, "403/203"},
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

func notification(m Message, d mcdata.Disposition) *callsetup.Request {
	n := &mcdata.Notification{Disposition: d, Conversation: m.Conversation, Message: m.ID}
	return keytest.Must((&contents{recipients: []string{m.From}, notifications: []*mcdata.Notification{n}}).request("P-Preferred-Service"))
}

// TS 24.282 9.2.2.3.1 steps 11 to 12A, and 9.2.2.4.1.1 steps 4 and 5.
func TestTheInfoBodyIsCopied(t *testing.T) {
	r := newRig(t)
	_, req := r.post("a", text("c", mcdata.NotifyNever))
	req.Body[0].Data = []byte(`<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params><request-type>one-to-one-sds</request-type>` +
		`<mcdata-calling-user-id type="Normal"><mcdataURI>sip:forged</mcdataURI></mcdata-calling-user-id>` +
		`<mcdata-calling-group-id type="Normal"><mcdataURI>sip:forged</mcdataURI></mcdata-calling-group-id>` +
		`<anyExt><functional-alias-URI type="Normal"><mcdataURI>sip:forged</mcdataURI></functional-alias-URI>` +
		`<user-requested-priority>7</user-requested-priority></anyExt></mcdata-Params></mcdatainfo>`)
	got := string(r.serve("a", req)[1].(SendRequest).Request.Body[0].Data)
	for _, want := range []string{">sip:a</mcdataURI></mcdata-calling-user-id>", ">sip:c</mcdataURI></mcdata-request-uri>", "priority>7<"} {
		if !strings.Contains(got, want) || strings.Contains(got, "forged") {
			t.Errorf("want %s and nothing forged in %s", want, got)
		}
	}
}

func TestWhoMayNotify(t *testing.T) {
	r := newRig(t)
	notify := func(from string, m Message, change func(*mcdata.Notification)) []Output {
		req := notification(m, mcdata.Read)
		if change != nil {
			req = edited(req, func(c *contents) { change(c.notifications[0]) })
		}
		return r.serve(from, req)
	}
	private, _ := r.relayed("b2", text("a", mcdata.NotifyRead))
	toGroup, _ := r.relayed("a", text("fire", mcdata.NotifyRead))
	unasked, _ := r.relayed("a", text("b", mcdata.NotifyNever))
	r.expect(notify("a", private, nil), "202; b2 read")
	r.expect(notify("b", toGroup, nil), "202; a read")
	r.expect(notify("c", private, nil), "403/216")
	r.expect(notify("x", toGroup, nil), "403/116") // TS 24.282 12.2.3 step 15b
	r.expect(notify("b", unasked, nil), "403/216")
	r.expect(notify("b", toGroup, func(n *mcdata.Notification) { n.Conversation[0]++ }), "403/216")
	r.expect(notify("b", toGroup, func(n *mcdata.Notification) { n.Sender = "sip:c" }), "403/100")

	bare := notification(private, mcdata.Read)
	bare.Header = nil
	r.expect(r.serve("a", bare), "403") // 12.2.3 step 2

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

// wait lets time pass up to the server's next deadline, which must be that far off.
func (r *rig) wait(d time.Duration) []Output {
	r.Helper()
	if at, _ := r.server.Deadline(); at.Sub(r.now) != d {
		r.Fatalf("the deadline is in %v, want %v", at.Sub(r.now), d)
	}
	r.now = r.now.Add(d)
	return keytest.Must(r.server.Handle(r.now, Tick{}))
}

// TS 24.282 12.2.2.1 steps 5 and 6, and TDP1 of F.2.1.
func TestUndeliveredStopsAtTheServerWhichDeliversAgain(t *testing.T) {
	for _, c := range []struct {
		to     string
		asked  mcdata.DispositionRequest
		atLast string
	}{{"b", mcdata.NotifyRead, "202; a undelivered"}, {"fire", mcdata.NotifyNever, "202"}} {
		r := newRig(t)
		m, first := r.relayed("a", text(c.to, c.asked))
		for range 4 {
			r.expect(r.serve("b", notification(m, mcdata.Undelivered)), "202")
			again := r.wait(60 * time.Second)
			r.expect(again, "b message; b2 message")
			if got := again[0].(SendRequest).Request; !reflect.DeepEqual(got, first.Request) {
				t.Fatalf("sent %v, and then %v", first.Request, got)
			}
		}
		r.expect(r.serve("b", notification(m, mcdata.Undelivered)), c.atLast)
		if r.expect(r.wait(60*time.Second), ""); len(r.server.stored.Values) > 0 {
			t.Fatal("the message is still stored")
		}
	}

	r := newRig(t)
	m, _ := r.relayed("a", text("fire", mcdata.NotifyDelivery))
	r.expect(r.serve("b", notification(m, mcdata.Undelivered)), "202")
	r.expect(r.serve("b2", notification(m, mcdata.Delivered)), "202; a delivered")
	r.expect(r.wait(5*time.Minute), "")

	m, _ = r.relayed("a", text("fire", mcdata.NotifyDelivery))
	r.expect(r.serve("b", notification(m, mcdata.Undelivered)), "202")
	r.setGroup(func(g *directory.Group) { g.Members = g.Members[:1] })
	r.expect(r.wait(time.Minute), "a undelivered")
}

// The text has the server drop a message that no client takes, and tell nobody.
func TestARefusedMessageIsNotLostInSilence(t *testing.T) {
	for _, c := range []struct {
		statuses      [2]int
		atOnce, later string
	}{{[2]int{606, 488}, "a undelivered", ""}, {[2]int{488, 408}, "", "b message; b2 message"}, {[2]int{200, 408}, "", ""}} {
		r := newRig(t)
		_, req := r.post("a", text("b", mcdata.NotifyDelivery))
		sends := r.serve("a", req)[1:]
		answer := func(i int) []Output {
			return keytest.Must(r.server.Handle(r.now, ReceiveResponse{sends[i].(SendRequest).ID, &callsetup.Response{Status: c.statuses[i]}}))
		}
		r.expect(answer(1), "")
		r.expect(answer(1), "")
		r.expect(answer(0), c.atOnce)
		if n := len(r.server.deliveries.Values); n > 0 {
			t.Fatalf("%d deliveries are kept", n)
		}
		r.expect(keytest.Must(r.server.Handle(r.now.Add(time.Minute), Tick{})), c.later)
	}
}

func TestRate(t *testing.T) {
	r := newRig(t)
	_, req := r.post("a", text("c", mcdata.NotifyNever))
	for range 100 {
		r.expect(r.serve("a", req), "202; c message")
	}
	r.expect(r.serve("a", req), "500") // TS 24.282 9.2.2.3.1 step 1
	r.expect(r.serve("b", req), "202; c message")
	r.now = r.now.Add(100 * time.Millisecond)
	r.expect(r.serve("a", req), "202; c message")
	r.expect(r.serve("a", req), "500")
}
