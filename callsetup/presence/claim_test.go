package presence_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/pidf"
)

func TestAffiliatingAtAnOwner(t *testing.T) { // 9.2.2.2.6, 9.2.2.2.7
	r := newPeerRig(t)
	own := r.from(radio, watches(alice))
	r.from(radio, wants(radio, engines))
	r.find("Affiliated")
	common := []string{"P-Asserted-Identity: <sip:pf@police>", service, "Event: presence", "Expires: " + never,
		">" + engines + "<", ">" + alice + "<"}
	publish := r.expect("PUBLISH to fire").has(common...).has("sip:cf@fire\n", `entity="`+engines, `<tuple id="`+alice,
		`client="a1"`).lacks("expires=")
	r.respond(publish, 200)
	subscribe := r.expect("SUBSCRIBE to fire").has(common...).has("Accept: application/pidf+xml", "//pidf:presence/pidf:tuple[@id=")
	r.respond(subscribe, 200)
	r.expect(200, "for", r.request(fire, subscribe.id, notifying, perGroup(engines, alice, "", until2100, "a1", "stranger")))
	r.expect("NOTIFY in", own).has(`status="affiliated"`)

	// A second client is pending until a NOTIFY answers its PUBLISH.
	r.from(radio2, wants(radio2, engines))
	r.find("NOTIFY in").has(`status="affiliated"`, `status="affiliating"`)
	second := r.find("PUBLISH to fire").has(`client="a1"`, `client="a2"`)
	r.expect(200, "for", r.request(fire, subscribe.id, notifying, perGroup(engines, alice, "older", until2100, "a1")))
	r.quiet()
	r.expect(200, "for", r.request(fire, subscribe.id, notifying, perGroup(engines, alice, second.publishID(), until2100, "a1")))
	r.expect("NOTIFY in", own).lacks("affiliating")
	r.expect("Deaffiliated {{" + alice + " a2}")

	r.from(radio, wants(radio)) // which waits for the PUBLISH before it
	r.find("NOTIFY in").has(`status="deaffiliating"`)
	r.expect("Deaffiliated")
	r.quiet()
	r.respond(second, 200)
	r.respond(r.expect("PUBLISH to fire").has("Expires: 0\n").lacks("client=", second.publishID()+"<"), 200)
	r.expect("end", subscribe.id)
	r.expect("NOTIFY in", own).lacks(engines)
	if _, running := r.f.Deadline(); running {
		t.Error("a timer is left")
	}
}

func TestTheOwnersWordStands(t *testing.T) {
	r := newPeerRig(t)
	r.from(radio, wants(radio, engines))
	subscription := r.granted(fire, perGroup(engines, alice, "", ` expires="2030-01-01T01:00:00Z"`, "a1"))
	r.expect(400, "for", r.request(fire, subscription, notifying, perGroup(joint, alice, "", "")))
	r.wait(30 * time.Minute) // half its time
	r.respond(r.expect("PUBLISH to fire").has(`client="a1"`), 200)

	r.from(radio, wants(radio))
	r.respond(r.find("PUBLISH to fire").has("Expires: 0"), 403) // an alias ties the user to the group
	r.respond(r.find("PUBLISH to fire").has(`client="a1"`), 403, "116 user is not part of the MCPTT group")
	r.has(r.f.Affiliates(engines, false), "[]")
	if _, running := r.f.Deadline(); running {
		t.Error("a refusal is tried again")
	}

	r.out = nil
	delete(r.peers["fire"].Opened, alice)
	r.expect(200, "for", r.from(radio, wants(radio, engines))).has(`"100 `)
	r.quiet()
}

// A radio that restarts leaves and returns at once, and the NOTIFYs of both may come late.
func TestOurOwnWithdrawalIsNotTakenForTheOwners(t *testing.T) {
	r := newPeerRig(t)
	r.from(radio, wants(radio, engines))
	subscription := r.granted(fire, perGroup(engines, alice, "", until2100, "a1"))
	tell := func(publishID string, clients ...string) {
		r.request(fire, subscription, notifying, perGroup(engines, alice, publishID, until2100, clients...))
	}
	r.from(radio, wants(radio))
	leave := r.find("PUBLISH to fire").has("Expires: 0")
	r.from(radio, wants(radio, engines))
	r.respond(leave, 200)
	back := r.find("PUBLISH to fire").has(`client="a1"`)
	r.respond(back, 200)
	tell("", "a1")
	tell(leave.publishID())
	tell(back.publishID(), "a1")
	r.has(r.f.Affiliates(engines, false), "[{"+alice+" a1}]")

	tell("") // this is the owner's
	r.has(r.f.Affiliates(engines, false), "[]")
}

func TestImplicitAffiliationLeavesTheOwnerToTheCall(t *testing.T) { // 9.2.2.2.12 to 9.2.2.2.14
	r := newPeerRig(t)
	r.handle(presence.Affiliate{Client: radio, Group: engines})
	r.expect("Affiliated")
	subscribe := r.expect("SUBSCRIBE to fire")
	r.request(fire, subscribe.id, notifying, perGroup(engines, alice, "", ""))
	r.request(fire, subscribe.id, notifying, perGroup(engines, alice, "", until2100, "a1"))
	r.out = nil
	r.wait(time.Minute)
	r.quiet()
	r.has(r.f.Affiliates(engines, false), "[{"+alice+" a1}]")

	r.handle(presence.Affiliate{Client: radio, Group: trains}) // whose owner says nothing
	r.wait(2 * time.Second)
	r.respond(r.find("PUBLISH to rail").has(`client="a1"`), 200)
	r.handle(presence.Deaffiliate{Client: radio, Group: trains})
	r.find("PUBLISH to rail").has("Expires: 0")
}

func TestClaimsReturnWithTheLinkAFewAtATime(t *testing.T) {
	r := newPeerRig(t)
	var many []string
	for i := range 100 {
		many = append(many, fmt.Sprintf("sip:g%d@fire", i))
	}
	r.from(radio, wants(radio, many...))
	r.handle(presence.PeerChanged{Name: "fire", Down: true})
	for range 100 {
		r.respond(r.find("PUBLISH to fire"), 503)
	}
	r.quiet()
	r.handle(presence.PeerChanged{Name: "fire"})
	if len(r.out) != 64 {
		t.Errorf("%d requests at once", len(r.out))
	}
	for range 100 {
		r.respond(r.find("PUBLISH to fire").has(`client="a1"`), 200)
	}
}

func TestAliasAtAnOwner(t *testing.T) { // 9A.2.2.2.6, 9A.2.2.2.7
	r := newPeerRig(t)
	own := r.from(console, watchesAliases(chief))
	r.from(console, activates(console, pump).replacing("</status>", "<m:take-over>true</m:take-over></status>"))
	r.find("AliasesChanged")
	r.has(r.f.AliasHolders(pump, false), "[]")
	r.out[0].has(`entity="`+pump, `<tuple id="`+chief, `user="`+chief, "take-over>true<", "p-id-fa>").lacks("expires=")
	subscription := r.granted(fire, perAlias(pump, pump, "", until2100, chief))
	r.has(r.f.AliasHolders(pump, false), "[{"+chief+" c1}]")

	r.handle(presence.DialogEnded{Dialog: subscription})
	r.wait(time.Second)
	r.has(r.f.AliasHolders(pump, false), "[{"+chief+" c1}]")
	r.out[0].lacks("take-over") // a renewal takes it from nobody
	subscription = r.granted(fire, perAlias(pump, chief, "", until2100, chief))
	r.request(fire, subscription, notifying, perAlias(pump, chief, "", ""))
	r.find("end")
	r.expect("NOTIFY in", own).lacks(pump)
	r.has(r.f.AliasHolders(pump, false), "[]")

	r.from(radio, activates(radio, pump).replacing("</status>", "<m:take-over>true</m:take-over></status>"))
	r.find("PUBLISH to fire").lacks("take-over") // for which this user has no right
}

func TestResolvingAPeersAlias(t *testing.T) { // 9A.2.2.2.8
	r := newPeerRig(t)
	r.handle(presence.ResolveAlias{Alias: pump})
	r.handle(presence.ResolveAlias{Alias: pump})
	fetch := r.expect("SUBSCRIBE to fire").has("sip:cf@fire\n", "Expires: 0\n", ">"+pump+"<", "tuple[@id=").lacks("calling-user")
	r.expect(200, "for", r.request(fire, fetch.id, notifying, perAlias(pump, pump, "", until2100, fred, alice, "sip:x@navy")))
	r.expect("AliasResolved")
	r.has(r.f.AliasHolders(pump, false), "[{"+fred+" }]")

	r.handle(presence.ResolveAlias{Alias: pump})
	silent := r.expect("SUBSCRIBE to fire")
	r.wait(4 * time.Second)
	r.expect("end", silent.id)
	r.expect("AliasResolved")
	r.has(r.f.AliasHolders(pump, false), "[]")
}

func TestAGroupMovesBetweenNodes(t *testing.T) {
	r := newPeerRig(t)
	own := r.from(radio, watches(alice))
	r.from(radio, wants(radio, joint))
	fromNode := "PUBLISH sip:cf@police SIP/2.0\nEvent: presence\nExpires: " + never
	r.request(node, 0, fromNode, about(joint, alice), perGroup(joint, alice, "p", "", "a3"))
	r.has(r.f.Affiliates(joint, false), "[{"+alice+" a1} {"+alice+" a3}]")
	r.out = nil

	r.moved[joint] = true
	r.handle(presence.Moved{ID: joint})
	r.expect("Deaffiliated {{" + alice + " a3}")
	r.respond(r.expect("PUBLISH to node").has(`client="a1"`).lacks("a3"), 403) // its view lags
	r.expect(480, "for", r.request(node, 0, fromNode, about(joint, alice), perGroup(joint, alice, "p", "", "a3")))
	r.wait(200 * time.Millisecond)
	subscription := r.granted(node, perGroup(joint, alice, "", until2100, "a1"))

	r.moved[joint] = false
	r.handle(presence.Moved{ID: joint})
	r.expect("end", subscription)
	r.quiet()
	r.request(radio, own, "SUBSCRIBE sip:pf@police\nEvent: presence")
	r.find("NOTIFY in").has(`status="affiliated"`)
}

func TestForwardingAChangeForAPartnersUser(t *testing.T) { // 9.2.2.2.9
	r, f1 := newPeerRig(t), directory.Client{User: fred, ID: "f1"}
	r.expect(403, "for", r.from(radio, wants(f1, joint)))
	asked := r.from(console, wants(f1, joint))
	r.respond(r.expect("PUBLISH to fire").has("sip:pf@fire\n", "<sip:pf@police>", ">"+fred+"<", ">"+chief+"<",
		`<tuple id="f1"`, never), 423)
	r.expect(423, "for", asked)

	asked = r.from(console, suggests(fred, joint))
	r.respond(r.expect("MESSAGE to fire").has("sip:pf@fire\n", ">"+chief+"<", "<group>"+joint), 404, "141 user unknown")
	r.expect(404, "for", asked).lacks("141") // which would have our client log in again
}

func TestForwardingSubscriptions(t *testing.T) { // 9.2.2.2.10, 9.2.2.2.16, 9A.2.2.2.9
	data, _ := pidf.GroupFilter().Marshal()
	for name, c := range map[string]struct {
		request draft
		want    string
	}{
		"affiliations": {watches(fred), "sip:pf@fire\n"},
		"aliases":      {watchesAliases(fred), "functional-alias-status-determination"},
		"group data":   {watches(engines).part(pidf.FilterContentType, string(data)), "sip:cf@fire\n"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newPeerRig(t)
			own := r.from(console, c.request)
			upstream := r.expect("SUBSCRIBE to fire").has(c.want, ">"+chief+"<", never)
			r.expect(200, "for", r.request(fire, upstream.id, notifying, document(fred, "f1", "", ""))) // it overtakes the 200
			r.quiet()
			r.respond(upstream, 200)
			r.expect(200, "for", own)
			r.expect("NOTIFY in", own).has(`<tuple id="f1"`)

			again := r.request(console, own, "SUBSCRIBE sip:pf@police\nEvent: presence\nExpires: "+never)
			r.respond(r.expect("SUBSCRIBE in", upstream.id), 200)
			r.expect(200, "for", again)
			r.handle(presence.DialogEnded{Dialog: upstream.id})
			r.expect("NOTIFY in", own).has("terminated;reason=deactivated")

			own = r.from(console, c.request)
			r.respond(r.expect("SUBSCRIBE to fire"), 503)
			r.expect(480, "for", own)

			own = r.from(console, c.request) // a last NOTIFY may end the dialog before the 200 comes
			upstream = r.expect("SUBSCRIBE to fire")
			r.expect(200, "for", r.request(fire, upstream.id, "NOTIFY sip:pf@police\nSubscription-State: terminated",
				document(fred, "f1", "", "")))
			r.handle(presence.DialogEnded{Dialog: upstream.id})
			r.expect(200, "for", own)
			r.expect("NOTIFY in", own).has("terminated", `<tuple id="f1"`)
			r.quiet()
		})
	}
}
