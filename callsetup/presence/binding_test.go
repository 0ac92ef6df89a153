package presence_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
)

// binds returns the parts of 9A.4.2.1.2, or with "false" of 9A.4.2.1.3.
func binds(caller, indication, alias string, groups ...string) []string {
	element := map[string]string{"true": "binding-fa-uri", "false": "unbinding-fa-uri"}[indication]
	return []string{
		about("", caller, "<anyExt><request-type>fa-group-binding-req</request-type><binding-ind>"+indication+"</binding-ind>",
			"<"+element+">"+alias+"</"+element+"></anyExt>"),
		`resource-lists <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>` + elements("<entry uri=%q/>", groups) +
			"</list></resource-lists>",
	}
}

func (r *peerRig) bind(from directory.Client, parts []string) presence.ID {
	r.out = nil
	return r.request(from, 0, messageTo, parts...)
}

func (r *peerRig) bound(user, group, want string) {
	r.Helper()
	if got := r.f.BoundAlias(user, group); got != want {
		r.Errorf("%s is %q in %s, want %q", user, got, group, want)
	}
}

func TestBindingAnAlias(t *testing.T) { // 9A.4.2.2.2, 9A.4.2.3.2
	r := newPeerRig(t)
	r.from(radio, activates(radio, duty, pump))
	r.granted(fire, perAlias(pump, alice, "", until2100, alice))
	r.expect(200, "for", r.bind(radio, binds("", "true", duty, joint, secret))).has("P-Asserted-Identity: <sip:pf@police>")
	r.expect("AliasesChanged")
	r.bound(alice, joint, duty)
	r.expect(403, "for", r.bind(radio2, binds("", "true", pump, joint))).has(`"178 `)
	r.expect(200, "for", r.bind(radio2, binds("", "false", duty, secret)))
	r.bound(alice, secret, "")

	r.from(radio, activates(radio, pump))
	r.bound(alice, joint, "")
	r.from(radio, activates(radio, pump, duty))
	r.bound(alice, joint, duty)

	for _, parts := range [][]string{
		binds("", "true", duty, joint)[:1], binds("", "true", "", joint), binds("", "true", "sip:spy@police", spare),
		binds("", "true", duty, "sip:none@police"), {strings.ReplaceAll(binds("", "false", duty)[0], ">false<", ">true<"),
			binds("", "", "", joint)[1]},
	} {
		r.expect(403, "for", r.bind(radio, parts)).has(`"177 `)
	}
	if err := r.dir.SetUser(directory.User{ID: chief, Aliases: []string{duty}}); err != nil {
		t.Fatal(err)
	}
	r.expect(403, "for", r.bind(console, binds("", "true", duty, joint))).has(`"176 `)

	r.handle(presence.RemoveClient{Client: radio})
	r.handle(presence.RemoveClient{Client: radio2})
	r.handle(presence.AddClient{Client: radio})
	r.from(radio, activates(radio, duty))
	r.bound(alice, joint, "")
}

func TestBindingAtAGroupsHost(t *testing.T) {
	r := newPeerRig(t)
	r.from(radio, activates(radio, duty))
	asked := r.bind(radio, binds("", "true", duty, joint, engines, trains))
	r.respond(r.expect("MESSAGE to fire").has("sip:cf@fire\n", "<sip:pf@police>", icsi, service, "fa-group-binding-req",
		"binding-ind>true<",
		"<binding-fa-uri", ">"+alice+"<", `uri="`+engines).lacks(joint, trains), 200)
	r.respond(r.expect("MESSAGE to rail"), 403, "178 MCPTT group binding already exists")
	r.expect("MESSAGE to fire").has("binding-ind>false<", "<unbinding-fa-uri")
	r.expect(403, "for", asked).has(`"178 `)
	r.bound(alice, joint, "")

	asked = r.bind(radio, binds("", "true", duty, engines))
	r.respond(r.expect("MESSAGE to fire"), 200)
	r.expect(200, "for", asked)
	r.expect("AliasesChanged")
	r.handle(presence.PeerChanged{Name: "fire"})
	r.expect("MESSAGE to fire").has("binding-ind>true<")
	r.from(radio, activates(radio)) // the host cannot know that the alias has ended
	r.find("MESSAGE to fire").has("binding-ind>false<", duty, engines)
}

func TestAPartnersUserBindsAnAlias(t *testing.T) {
	r := newPeerRig(t)
	r.expect(200, "for", r.bind(fire, binds(fred, "true", pump, joint))).has("<sip:cf@police>")
	r.bound(fred, joint, pump)
	r.expect(403, "for", r.bind(fire, binds(fred, "true", duty, joint))).has(`"178 `)
	r.expect(403, "for", r.bind(fire, binds(fred, "true", pump, secret))).has("not opened")
	r.expect(403, "for", r.bind(fire, binds(alice, "true", pump, joint))).has("not the partner's")
	r.expect(403, "for", r.request(fire, 0, "MESSAGE sip:cf@police", binds(fred, "false", pump, joint)...)).has("Accept-Contact")
	r.expect(200, "for", r.bind(fire, binds(fred, "false", pump, joint)))
	r.bound(fred, joint, "")

	r.expect(200, "for", r.bind(fire, binds(fred, "true", duty, joint)))
	r.bound(fred, joint, "") // an alias of ours counts only if we have given it
}

func TestAnUnbindingThatFailsIsSentAgain(t *testing.T) {
	r := newPeerRig(t)
	r.from(radio, activates(radio, duty))
	binding := func() {
		r.bind(radio, binds("", "true", duty, engines))
		r.respond(r.expect("MESSAGE to fire"), 200)
		r.bind(radio, binds("", "false", duty, engines))
		r.respond(r.find("MESSAGE to fire").has("binding-ind>false<"), 503)
	}
	binding()
	r.wait(5 * time.Second)
	r.respond(r.find("MESSAGE to fire").has("binding-ind>false<", duty, engines), 200)
	r.wait(5 * time.Second)
	r.quiet()

	binding() // but not once the user has bound it anew
	r.bind(radio, binds("", "true", duty, engines))
	r.respond(r.expect("MESSAGE to fire"), 200)
	r.wait(5 * time.Second)
	r.find("MESSAGE to fire").has("binding-ind>true<")
	r.quiet()
}
