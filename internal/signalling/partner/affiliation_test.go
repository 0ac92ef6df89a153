package partner_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/signalling/partner"
)

// What a peer sends by TS 24.379 9.2.2.2.6, 9.2.2.2.7 and 9.2.2.3.5.
const (
	toOwner       = " sip:cf@police.example SIP/2.0\nP-Asserted-Identity: <sip:pf@fire.example>" + service + "\nEvent: presence"
	publishHead   = "PUBLISH" + toOwner + "\nExpires: "
	subscribeHead = "SUBSCRIBE" + toOwner + "\nAccept: application/pidf+xml\nExpires: "
	notifyHead    = "NOTIFY sip:pf@police.example SIP/2.0\nEvent: presence\nSubscription-State: active;expires=4294967295"
	never         = "4294967295"
	until2100     = `" expires="2100-01-01T00:00:00Z`

	fredsFilter = `Content-Type: application/simple-filter+xml

<filter-set xmlns="urn:ietf:params:xml:ns:simple-filter"><ns-bindings>
<ns-binding prefix="pidf" urn="urn:ietf:params:xml:ns:pidf"/><ns-binding prefix="mcpttPI10" urn="urn:3gpp:ns:mcpttPresInfo:1.0"/>
</ns-bindings><filter id="1"><what><include>//pidf:presence/pidf:tuple[@id="sip:fred@fire.example"]</include></what></filter></filter-set>`
)

func presence(group, user, publishID string, clients ...string) string {
	doc := `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="` + group + `">` +
		`<tuple id="` + user + `"><status>`
	for _, c := range clients {
		doc += `<m:affiliation client="` + c + `"/>`
	}
	doc += "</status></tuple>"
	if publishID != "" {
		doc += "<m:p-id>" + publishID + "</m:p-id>"
	}
	return "Content-Type: application/pidf+xml\n\n" + doc + "</presence>"
}

func ownerRig(t testing.TB) (*rig, *partner.Owner) {
	w, cfg := newWorld(t)
	o, err := partner.NewOwner(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return newRig(t, w, o), o
}

func TestOwnerKeepsAndNotifiesAffiliation(t *testing.T) { // 9.2.2.3.3 to 9.2.2.3.5
	r, o := ownerRig(t)
	about := info(to(joint) + by(fred))
	old := r.request(fire, 0, subscribeHead+never, about, fredsFilter)
	r.expect(200, "for", old).has("Expires: " + never)
	r.expect("NOTIFY in", old).has(`entity="`+joint, "Subscription-State: active").lacks("client=")

	r.expect(200, "for", r.request(fire, 0, publishHead+never, about, presence(joint, fred, "p-1", "f1", "f2"))).
		has(ourControlling, "Expires: "+never, "SIP-ETag: ")
	r.expect("NOTIFY in", old).has(`<tuple id="`+fred, `client="f1"`, `client="f2"`, `expires="2137-`, "p-id>p-1<")
	r.told("{User:" + fred + " Group:" + joint + " Affiliated:true}")
	if got := o.Affiliates(joint); !slices.Equal(got, []directory.Client{{User: fred}}) {
		t.Errorf("affiliates %v", got)
	}

	fetch := r.request(fire, 0, subscribeHead+"0", about, fredsFilter)
	r.expect(200, "for", fetch)
	r.expect("NOTIFY in", fetch).has("terminated", `client="f1"`)
	subscription := r.request(fire, 0, subscribeHead+never, about, fredsFilter)
	r.expect(200, "for", subscription)
	r.expect("end", old)
	r.expect("NOTIFY in", subscription).has(`client="f1"`)

	r.expect(200, "for", r.request(fire, 0, publishHead+"0", about, presence(joint, fred, "p-2", "f1"))).has("Expires: 0")
	r.expect("NOTIFY in", subscription).has("p-id>p-2<").lacks("client=")
	r.told("Affiliated:false")
	r.expect(200, "for", r.request(fire, subscription, subscribeHead+"0"))
	r.expect("NOTIFY in", subscription).has("terminated")
	r.expect(481, "for", r.request(fire, subscription, subscribeHead+never))
}

func TestOwnerRefuses(t *testing.T) {
	head, freds := publishHead+never, presence(joint, fred, "p", "f1")
	for name, c := range map[string]struct {
		from              directory.Client
		head, params, doc string
		status            int
		text              string
	}{
		"unknown partner":    {partner.Link("navy"), head, to(joint) + by(fred), freds, 403, "unknown partner"},
		"another's identity": {partner.Link("rail"), head, to(joint) + by(fred), freds, 403, "asserted identity"},
		"our user":           {fire, head, to(joint) + by(bob), presence(joint, bob, "p", "f1"), 403, "not the partner's"},
		"watching our user":  {fire, subscribeHead + never, to(joint) + by(bob), fredsFilter, 403, "not the partner's"},
		"closed group":       {fire, head, to(secret) + by(fred), presence(secret, fred, "p", "f1"), 403, "not opened"},
		"no member":          {fire, head, to(joint) + by("sip:x@fire.example"), freds, 403, `"116 `},
		"too brief":          {fire, publishHead + "3600", to(joint) + by(fred), freds, 423, "Min-Expires: " + never},
		"no document":        {fire, head, to(joint) + by(fred), fredsFilter, 400, "presence document"},
		"too many clients":   {fire, head, to(joint) + by(fred), presence(joint, fred, "p", make([]string, 65)...), 403, `"102 `},
		"another's tuple":    {fire, head, to(joint) + by(fred), presence(joint, bob, "p", "f1"), 200, ""},
		"another entity":     {fire, head, to(joint) + by(fred), presence(secret, fred, "p", "f1"), 200, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r, o := ownerRig(t)
			r.expect(c.status, "for", r.request(c.from, 0, c.head, info(c.params), c.doc)).has(c.text)
			r.quiet()
			if got := slices.Concat(o.Affiliates(joint), o.Affiliates(secret)); len(got) > 0 {
				t.Errorf("affiliates %v", got)
			}
		})
	}
}

func TestJoiningChatAffiliatesAtOwner(t *testing.T) { // 9.2.2.3.7
	owner, o := ownerRig(t)
	subscription := owner.request(fire, 0, subscribeHead+never, info(to(lounge)+by(fred)), fredsFilter)
	w, cfg := newWorld(t)
	cfg.Affiliates, cfg.IsAffiliated, cfg.Affiliate, cfg.Deaffiliate = o.Affiliates, o.IsAffiliated, o.Affiliate, o.Deaffiliate
	c, err := partner.NewControlling(cfg)
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(t, w, c)
	r.expect(200, "for", r.request(fire, 0, inviteToControlling, peerSDP, info(chat+to(lounge)+by(fred)+clientID("f1"))))
	owner.handle(callsetup.Tick{})
	owner.expect("NOTIFY in", subscription).has(`client="f1"`)

	// A request that is refused leaves none behind.
	r.expect(404, "for", r.request(fire, 0, inviteToControlling, peerSDP, info(chat+to(joint)+by(fred)+clientID("f1"))))
	if o.IsAffiliated(directory.Client{User: fred}, joint) {
		t.Error("the affiliation has outlasted the refusal")
	}
}

func publisherRig(t testing.TB) (*rig, *partner.Publisher) {
	w, cfg := newWorld(t)
	p, err := partner.NewPublisher(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return newRig(t, w, p), p
}

func publish(r *rig, p *partner.Publisher, clients ...string) {
	r.t.Helper()
	r.quiet()
	step[partner.Event](r, p, partner.Publish{User: alice, Group: engines, Clients: clients})
}

// affiliateAlice returns the subscription.
func affiliateAlice(r *rig, p *partner.Publisher) callsetup.ID {
	r.t.Helper()
	publish(r, p, "a1")
	common := []string{
		"Request-URI: sip:cf@fire.example\n", ourParticipating, service, "Event: presence", "Expires: " + never, to(engines), by(alice),
	}
	r.respond(r.expect("PUBLISH to fire").has(common...).has(`entity="`+engines, `<tuple id="`+alice, `client="a1"`, "p-id>").lacks("expires="), ok)
	subscribe := r.expect("SUBSCRIBE to fire").has(common...).has("Accept: application/pidf+xml", "//pidf:presence/pidf:tuple[@id=")
	r.respond(subscribe, ok)
	r.expect(200, "for", r.request(fire, subscribe.id, notifyHead, presence(engines, alice, "", "a1"+until2100, "stranger"+until2100)))
	r.told("Affiliated:[a1] Pending:[] Err:<nil>")
	return subscribe.id
}

func TestPublisherAffiliatesAndLeaves(t *testing.T) { // 9.2.2.2.6, 9.2.2.2.7
	r, p := publisherRig(t)
	subscription := affiliateAlice(r, p)

	publish(r, p, "a1", "a2")
	second := r.expect("PUBLISH to fire").has(`client="a1"`, `client="a2"`)
	r.expect(200, "for", r.request(fire, subscription, notifyHead, presence(engines, alice, "older", "a1"+until2100)))
	r.told("Affiliated:[a1] Pending:[a2]")
	publishID := regexp.MustCompile(`p-id>([^<]+)<`).FindStringSubmatch(second.text)[1]
	r.expect(200, "for", r.request(fire, subscription, notifyHead, presence(engines, alice, publishID, "a1"+until2100)))
	r.told("Affiliated:[a1] Pending:[]")

	publish(r, p) // which waits for the one before
	r.respond(second, ok)
	r.respond(r.expect("PUBLISH to fire").has("Expires: 0\n").lacks("client=", publishID+"<"), ok)
	r.expect("end", subscription)
	r.told("Affiliated:[] Pending:[] Err:<nil>")
	if _, running := p.Deadline(); running {
		t.Error("a timer is left")
	}
}

func TestPublisherTakesOwnersWord(t *testing.T) {
	r, p := publisherRig(t)
	subscription := affiliateAlice(r, p)
	r.expect(400, "for", r.request(fire, subscription, notifyHead, presence(joint, alice, "")))
	hour := now.Add(time.Hour).UTC().Format(time.RFC3339)
	r.expect(200, "for", r.request(fire, subscription, notifyHead, presence(engines, alice, "", `a1" expires="`+hour)))
	if at, _ := p.Deadline(); !at.Equal(now.Add(30 * time.Minute)) {
		t.Errorf("published again at %v", at)
	}
	r.expect(200, "for", r.request(fire, subscription, notifyHead, presence(engines, alice, "")))
	r.expect("end", subscription)
	r.told("Affiliated:[] Pending:[]")

	publish(r, p, "a1")
	r.respond(r.expect("PUBLISH to fire"), "SIP/2.0 403 Forbidden")
	r.told("Affiliated:[] Pending:[] Err:refused with 403")
	if _, running := p.Deadline(); running {
		t.Error("a refusal is tried again")
	}
	for _, ev := range []partner.Publish{{User: chief, Group: engines}, {User: alice, Group: joint}} {
		if _, err := p.Handle(now, ev); err == nil || !strings.Contains(err.Error(), "no peer") {
			t.Errorf("%v for %v", err, ev)
		}
	}
}

func TestAffiliationReturnsWithLink(t *testing.T) {
	r, p := publisherRig(t)
	r.handle(callsetup.DialogEnded{Dialog: affiliateAlice(r, p)})
	for _, answer := range []string{"SIP/2.0 503 Service Unavailable", ok} {
		r.now = r.now.Add(30 * time.Second)
		r.handle(callsetup.Tick{})
		r.respond(r.expect("PUBLISH to fire").has(`client="a1"`), answer)
		if answer != ok {
			r.told("Affiliated:[] Pending:[a1] Err:refused with 503")
		}
	}
	r.expect(200, "for", r.request(fire, r.expect("SUBSCRIBE to fire").id, notifyHead, presence(engines, alice, "", "a1"+until2100)))
	r.told("Affiliated:[a1]")
}
