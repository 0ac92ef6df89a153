package presence_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/callsetup/routing"
)

func TestOwnerKeepsAndNotifiesAffiliation(t *testing.T) { // 9.2.2.3.3 to 9.2.2.3.5
	r, freds := newPeerRig(t), about(joint, fred)
	old := r.request(fire, 0, watchAt+never, freds, tupleOf(fred))
	r.expect(200, "for", old).has("Expires: " + never)
	r.expect("NOTIFY in", old).has(`entity="`+joint, "Subscription-State: active").lacks("client=")

	r.expect(200, "for", r.request(fire, 0, publishTo+never, freds, perGroup(joint, fred, "p-1", "", "f1", "f2"))).has("SIP-ETag: ")
	r.expect("NOTIFY in", old).has(`<tuple id="`+fred, `client="f1"`, `client="f2"`, `expires="2166-`, "p-id>p-1<")
	r.expect("Affiliated {{" + fred + " f1}")
	r.expect("Affiliated {{" + fred + " f2}")
	r.has(r.f.Affiliates(joint, false), "[{"+fred+" f1} {"+fred+" f2}]")

	fetch := r.request(fire, 0, watchAt+"0", freds, tupleOf(fred))
	r.expect(200, "for", fetch)
	r.expect("NOTIFY in", fetch).has("terminated", `client="f1"`)
	subscription := r.request(fire, 0, watchAt+never, freds, tupleOf(fred))
	r.expect(200, "for", subscription)
	r.expect("end", old)
	r.expect("NOTIFY in", subscription).has(`client="f1"`)

	r.expect(200, "for", r.request(fire, 0, publishTo+"0", freds, perGroup(joint, fred, "p-2", "", "f1"))).has("Expires: 0")
	r.expect("NOTIFY in", subscription).has("p-id>p-2<").lacks("client=")
	r.expect("Deaffiliated")
	r.expect("Deaffiliated")
	r.expect(200, "for", r.request(fire, subscription, watchAt+"0"))
	r.expect("NOTIFY in", subscription).has("terminated")
	r.expect(481, "for", r.request(fire, subscription, watchAt+never))
}

func TestOwnerRefuses(t *testing.T) {
	head, freds, gina := publishTo+never, perGroup(joint, fred, "p", "", "f1"), "sip:gina@fire"
	crowd := strings.Split("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789+-*", "")
	for name, c := range map[string]struct {
		from            directory.Client
		head, info, doc string
		status          int
		text            string
	}{
		"unknown partner":     {routing.Link("navy"), head, about(joint, fred), freds, 404, `"141 `},
		"another's identity":  {rail, head, about(joint, fred), freds, 403, "asserted identity"},
		"our user":            {fire, head, about(joint, alice), perGroup(joint, alice, "p", "", "f1"), 403, "not the partner's"},
		"a third's user":      {fire, head, about(joint, rita), perGroup(joint, rita, "p", "", "f1"), 403, "not the partner's"},
		"closed group":        {fire, head, about(secret, fred), perGroup(secret, fred, "p", "", "f1"), 403, "not opened"},
		"closed group's data": {fire, watchAt + never, about(secret, fred), filter("pidf:groupStatus"), 403, "not opened"},
		"no member":           {fire, head, about(joint, gina), freds, 403, `"116 `},
		"no member, for data": {fire, watchAt + never, about(joint, gina), filter("pidf:groupStatus"), 403, `"116 `},
		"too brief":           {fire, publishTo + "3600", about(joint, fred), freds, 423, "Min-Expires: " + never},
		"no document":         {fire, head, about(joint, fred), tupleOf(fred), 400, "PIDF"},
		"too many clients":    {fire, head, about(joint, fred), perGroup(joint, fred, "p", "", crowd...), 403, `"102 `},
		"another's tuple":     {fire, head, about(joint, fred), perGroup(joint, alice, "p", "", "f1"), 200, ""},
		"another entity":      {fire, head, about(joint, fred), perGroup(secret, fred, "p", "", "f1"), 200, ""},
		"an alias of others'": {fire, head, about(duty, gina), perAlias(duty, gina, "p", "", gina), 403, "may not activate"},
		"resolving a closed":  {fire, watchAt + "0", about("sip:spy@police", ""), tupleOf("sip:spy@police"), 403, "not opened"},
		"watching our user":   {fire, watchAt + never, about(alice, fred), tupleOf("a1"), 403, `"100 `},
		"affiliating our user": {fire, head, about(alice, fred), document(alice, "a1", `<m:affiliation group="`+joint+`"/>`,
			""), 403, `"100 `},
		"posing as our manager": {fire, head, about(alice, chief), document(alice, "a1",
			`<m:affiliation group="`+joint+`"/>`, ""), 403, "partner's"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newPeerRig(t)
			r.expect(c.status, "for", r.request(c.from, 0, c.head, c.info, c.doc)).has(c.text)
			r.quiet()
		})
	}
}

func TestOwnerAffiliatesImplicitly(t *testing.T) { // 9.2.2.3.7
	r, f2 := newPeerRig(t), directory.Client{User: fred, ID: "f2"}
	subscription := r.fredJoins()
	r.handle(presence.Affiliate{Client: f2, Group: joint})
	r.expect("NOTIFY in", subscription).has(`client="f1"`, `client="f2"`)
	r.handle(presence.Deaffiliate{Client: f2, Group: joint})
	r.has(r.f.Affiliates(joint, false), "[{"+fred+" f1}]")
	if _, err := r.f.Handle(r.now, presence.Affiliate{Client: f2, Group: secret}); err == nil {
		t.Error("a closed group takes a partner's user")
	}
}

func TestAffiliationForShortData(t *testing.T) { // TS 24.282 8.3.2.6, 8.3.3
	r := newPeerRig(t)
	forData := strings.NewReplacer("mcptt", "mcdata").Replace
	r.expect(200, "for", r.request(fire, 0, forData(publishTo+never), forData(about(joint, fred)), forData(perGroup(joint,
		fred, "p", "", "f1"))))
	r.has(r.f.Affiliates(joint, true), "[{"+fred+" f1}]")
	r.has(r.f.Affiliates(joint, false), "[]")

	r.peers["fire"].DataControlling = "sip:data@fire"
	r.handle(presence.AddClient{Client: radio, MCData: true})
	r.from(radio, wants(radio, engines).forData())
	r.find("PUBLISH to fire").has("sip:data@fire\n", "icsi.mcdata", "<mcdatainfo", "mcdataPresInfo", `client="a1"`, "MCPTT-Restores")
}

func TestOwnerFollowsPolicy(t *testing.T) {
	r := newPeerRig(t)
	subscription := r.fredJoins()
	data := r.request(fire, 0, watchAt+never, about(joint, fred), filter("pidf:groupStatus")) // 9.2.2.3.9
	r.expect(200, "for", data)
	r.expect("NOTIFY in", data).has(`<tuple id="`+fred, `client="f1"`, "groupCallOngoing")

	delete(r.peers["fire"].Opened, joint)
	r.handle(presence.PeerChanged{Name: "fire"})
	r.expect("NOTIFY in", subscription).lacks("client=")
	r.expect("Deaffiliated")
	r.expect("NOTIFY in", subscription).has("terminated;reason=rejected")
	r.expect("NOTIFY in", data).has("terminated;reason=rejected")
}

// A server that follows only the text publishes what changes, and never all again.
func TestOwnerDropsOnlyWhatAPeerDoesNotRestore(t *testing.T) {
	for promise, left := range map[string]string{"\nMCPTT-Restores: all": "[]", "": "[{" + fred + " }]"} {
		r := newPeerRig(t)
		joins := func() {
			r.request(fire, 0, publishTo+never+promise, about(joint, fred), perGroup(joint, fred, "p", "", "f1"))
		}
		joins()
		r.request(fire, 0, publishTo+never+promise, about(duty, fred), perAlias(duty, fred, "p", "", fred))
		r.handle(presence.PeerChanged{Name: "fire", Down: true})
		r.handle(presence.PeerChanged{Name: "fire"})
		r.wait(time.Hour)
		r.has(r.f.AliasHolders(duty, false), "[{"+fred+" }]")

		joins()
		r.wait(30 * time.Second)
		r.has(r.f.AliasHolders(duty, false), left)
		r.has(r.f.Affiliates(joint, false), "[{"+fred+" f1}]")
	}
}

func TestOwnerOfAnAlias(t *testing.T) { // 9A.2.2.3
	r, freds := newPeerRig(t), about(duty, fred)
	r.from(radio, activates(radio, duty))
	subscription := r.request(fire, 0, watchAt+never, freds, tupleOf(fred))
	r.out = nil
	r.expect(403, "for", r.request(fire, 0, publishTo+never, freds, perAlias(duty, fred, "p-1", "", fred)))

	// This one's tuple is named as 9A.3.1.2 has it.
	takeOver := strings.Replace(perAlias(duty, duty, "p-2", "", fred), "</status>", "<fa:take-over>true</fa:take-over></status>", 1)
	r.expect(200, "for", r.request(fire, 0, publishTo+never, freds, takeOver))
	r.expect("AliasesChanged").has(alice)
	r.expect("NOTIFY in", subscription).has(`entity="`+duty, `<tuple id="`+fred, `user="`+fred, "expires=", "p-id-fa>p-2<")
	r.expect("AliasesChanged").has(fred)

	fetch := r.request(rail, 0, watchAt+"0", about(duty, ""), tupleOf(duty))
	r.expect(200, "for", fetch)
	r.expect("NOTIFY in", fetch).has("terminated", `<tuple id="`+duty, `user="`+fred).lacks(alice)

	r.from(console, activates(console, duty).replacing("</status>", "<m:take-over>true</m:take-over></status>"))
	r.find("NOTIFY in").lacks("user=")
	r.has(r.f.AliasHolders(duty, false), "[{"+chief+" c1}]")
}

func TestAnAliasTiesAPartnersUserToAGroup(t *testing.T) { // 9.2.2.3.3 step 10
	r := newPeerRig(t)
	g := r.dir.Group(joint).Clone()
	if g.BindingAliases = []string{duty}; r.dir.SetGroup(g) != nil {
		t.Fatal("the group is refused")
	}
	r.request(fire, 0, publishTo+never, about(duty, fred), perAlias(duty, fred, "p", "", fred))
	subscription := r.fredJoins()
	r.expect(403, "for", r.request(fire, 0, publishTo+"0", about(joint, fred), perGroup(joint, fred, "p", "")))
	r.has(r.f.Affiliates(joint, false), "[{"+fred+" f1}]")
	r.request(fire, subscription, watchAt+"0") // as when the client has logged out
	r.has(r.f.Affiliates(joint, false), "[]")
}

func TestAPartnersDispatcherWithAnEntry(t *testing.T) { // 9.2.2.2.3 step 3, 9.2.2.2.4, 9.2.2.2.8
	r := newPeerRig(t)
	if err := r.dir.SetUser(directory.User{ID: fred, Rights: directory.DispatcherRights()}); err != nil {
		t.Fatal(err)
	}
	watching := r.request(fire, 0, watchAt+never, about(alice, fred))
	r.out = nil
	r.expect(200, "for", r.request(fire, 0, publishTo+never, about(alice, fred), document(alice, "a1",
		`<m:affiliation group="`+joint+`"/>`, "")))
	r.expect("NOTIFY in", watching).has(`status="affiliating"`)
	r.has(r.f.Affiliates(joint, false), "[{"+alice+" a1}]")

	command := r.request(fire, 0, messageTo, about(alice, fred),
		"vnd.3gpp.mcptt-affiliation-command <command-list><affiliate><group>"+engines+"</group></affiliate></command-list>")
	r.respond(r.find("MESSAGE to a1").has(engines), 200)
	r.expect("MESSAGE to a2")
	r.expect(200, "for", command)

	r.dir.RemoveUser(fred)
	r.handle(presence.UserChanged{User: fred})
	r.expect("NOTIFY in", watching).has("terminated;reason=rejected")
}
