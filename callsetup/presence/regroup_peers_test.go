package presence_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
)

const ours, theirs = "sip:incident@police", "sip:incident@fire" // regroups

var fromHost = strings.Replace(messageTo, "pf@fire", "cf@fire", 1)

func regroupBody(action, id string, groups, users []string) string {
	return "vnd.3gpp.mcptt-regroup " + string(regroups(action, id, groups, users).replacing("g:spare", spare).Body[1].Data)
}

func (r *peerRig) regroup(action, id string, groups, users []string) presence.ID {
	return r.from(console, regroups(action, id, groups, users).replacing("g:spare", spare))
}

func TestHostingARegroupOfGroups(t *testing.T) { // 16.2.3
	r := newPeerRig(t)
	r.from(radio, wants(radio, engines))
	r.granted(fire, perGroup(engines, alice, "", until2100, "a1"))
	all := []string{joint, engines, trains}

	asked := r.regroup("create", ours, all, nil)
	r.respond(r.expect("MESSAGE to fire").has("sip:cf@fire\n", "<sip:cf@police>", icsi, ">create<", ours, spare, joint,
		engines, trains), 200)
	r.respond(r.expect("MESSAGE to rail"), 403, "148 group is regrouped")
	r.expect("MESSAGE to fire").has(">remove<", ours)
	r.expect(480, "for", asked).has(`"148 `)
	if r.dir.Group(ours) != nil {
		t.Fatal("a regroup that one owner has refused exists")
	}

	asked = r.regroup("create", ours, all, nil)
	r.respond(r.expect("MESSAGE to fire"), 200)
	last := r.expect("MESSAGE to rail")
	r.expect(200, "for", r.request(fire, 0, fromHost, about("", ""), regroupBody("create", ours, all, []string{alice})))
	r.expect(403, "for", r.regroup("create", ours, []string{secret}, nil)).has(`"165 `)
	r.respond(last, 200)
	r.expect(200, "for", asked)
	r.expect("MESSAGE to a1").has(">create<")

	r.handle(presence.PeerChanged{}) // which names no peer
	r.quiet()

	// When the link is back, an owner that now refuses loses its share.
	r.handle(presence.PeerChanged{Name: "rail"})
	r.respond(r.expect("MESSAGE to rail").has(">create<"), 403)
	if got := r.dir.RegroupedInto(trains); got != "" {
		t.Errorf("a group that its owner has refused is in %s", got)
	}

	r.expect(403, "for", r.request(fire, 0, messageTo, about("", fred), regroupBody("remove", ours, nil, nil))).has(`"161 `)
	r.expect(200, "for", r.regroup("remove", ours, nil, nil))
	r.respond(r.find("MESSAGE to fire").has("sip:cf@fire\n", ">remove<"), 500)
	r.out = nil
	r.wait(5 * time.Second)
	r.expect("MESSAGE to fire").has(">remove<")
}

func TestHostingARegroupOfUsers(t *testing.T) { // 16.3.3
	r := newPeerRig(t)
	asked := r.regroup("create", ours, nil, []string{fred})
	r.respond(r.expect("MESSAGE to fire"), 403)
	r.expect(480, "for", asked)

	asked = r.regroup("create", ours, nil, []string{fred, rita})
	r.respond(r.expect("MESSAGE to fire").has("sip:pf@fire\n", "<user>"+fred).lacks(rita), 200)
	r.respond(r.expect("MESSAGE to rail"), 403)
	r.expect(200, "for", asked).has(`"145 `)
	r.has(r.f.Affiliates(ours, false), "[{"+fred+" }]")
	r.expect(200, "for", r.regroup("remove", ours, nil, nil))
	r.expect("MESSAGE to fire").has("sip:pf@fire\n", ">remove<", "<user>"+fred)
	r.quiet()
}

func TestOwningAConstituent(t *testing.T) { // 16.2.4
	r, all := newPeerRig(t), []string{engines, joint, "sip:boats@navy"}
	r.from(radio, wants(radio, joint))
	r.fredJoins()
	r.expect(200, "for", r.request(fire, 0, fromHost, about("", ""), regroupBody("create", theirs, all, nil))).has("<sip:cf@police>")
	r.expect("MESSAGE to a1").has(theirs, spare, "sip:boats@navy").lacks("<user>")
	r.expect("MESSAGE to fire").has("sip:pf@fire\n", "<user>"+fred, "<group>"+joint)
	if !r.f.IsAffiliated(radio, theirs, false) || r.f.IsAffiliated(radio2, theirs, false) || r.dir.RegroupedInto(joint) != theirs {
		t.Error("the regroup is not made of the group's affiliates")
	}
	r.expect(403, "for", r.request(fire, 0, fromHost, regroupBody("create", "sip:other@fire", all[1:], nil))).has(`"148 `)

	r.request(rail, 0, strings.ReplaceAll(publishTo, "fire", "rail")+never, about(joint, rita), perGroup(joint, rita, "p", "", "r1"))
	r.find("MESSAGE to rail").has("sip:pf@rail\n", ">create<", "<user>"+rita)
	r.expect("Affiliated")

	r.request(rail, 0, "MESSAGE sip:cf@police", regroupBody("remove", theirs, nil, nil)) // which is not its own
	r.expect(200, "for")
	r.quiet()
	r.expect(200, "for", r.request(fire, 0, "MESSAGE sip:cf@police", regroupBody("remove", theirs, nil, nil)))
	r.expect("MESSAGE to a1").has(">remove<")
	r.expect("MESSAGE to fire").has(">remove<", "<user>"+fred)
	r.expect("MESSAGE to rail").has(">remove<", "<user>"+rita)
}

func TestServingUsersOfAPartnersRegroup(t *testing.T) { // 16.2.2.4, 16.2.2.5, 16.3.2.4
	for name, groups := range map[string][]string{"of groups": {engines, trains}, "of users": nil} {
		t.Run(name, func(t *testing.T) {
			r := newPeerRig(t)
			r.from(console, wants(console, engines))
			r.granted(fire, perGroup(engines, chief, "", until2100, "c1"))
			for range 2 {
				r.request(fire, 0, fromHost, about("", ""), regroupBody("create", theirs, groups, []string{chief}))
			}
			r.expect(200, "for")
			r.expect("MESSAGE to c1").has("<sip:pf@police>", ">create<", theirs)
			r.expect(200, "for")
			if !r.f.IsAffiliated(console, theirs, false) || r.f.IsAffiliated(radio, theirs, false) {
				t.Error("the wrong users count as affiliated")
			}
			r.request(fire, 0, fromHost, regroupBody("remove", theirs, nil, []string{chief}))
			r.find("MESSAGE to c1").has(">remove<")
		})
	}
}

func TestAPartnerRegroupsOnlyWhatIsOpened(t *testing.T) {
	for name, c := range map[string]struct {
		from          directory.Client
		id            string
		groups, users []string
	}{
		"a closed group":           {fire, theirs, []string{joint, secret}, nil},
		"a closed user":            {fire, theirs, nil, []string{chief}},
		"another's regroup":        {rail, theirs, []string{joint}, nil},
		"users, for another":       {rail, theirs, nil, []string{alice}},
		"a third's group":          {fire, theirs, []string{trains}, []string{alice}},
		"a closed group, for ours": {fire, ours, []string{secret}, nil},
		"a third's, for ours":      {fire, ours, []string{joint, trains}, nil},
	} {
		t.Run(name, func(t *testing.T) {
			r := newPeerRig(t)
			delete(r.peers["fire"].Opened, chief)
			r.expect(403, "for", r.request(c.from, 0, "MESSAGE sip:cf@police", regroupBody("create", c.id, c.groups,
				c.users))).has("not opened")
			if r.quiet(); r.dir.Group(c.id) != nil {
				t.Error("the regroup exists")
			}
		})
	}
}

func TestAskingAPartnerToHostARegroup(t *testing.T) { // 16.2.2.2, 16.2.2.3
	r := newPeerRig(t)
	r.expect(403, "for", r.from(radio, regroups("create", theirs, []string{engines}, nil))).has(`"160 `)
	asked := r.regroup("create", theirs, []string{engines}, nil)
	r.respond(r.expect("MESSAGE to fire").has("sip:cf@fire\n", "<sip:pf@police>", ">create<"), 403,
		"165 group ID for regroup already in use")
	r.expect(403, "for", asked).has(`"165 `)
}
