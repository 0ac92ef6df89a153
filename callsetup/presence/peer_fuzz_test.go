package presence_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
)

// FuzzPeers mixes clients' and peers' requests with any responses and changes of route. Once all of our own
// requests are answered, each request must have had one response, and a partner must hold nothing that is closed to it.
func FuzzPeers(f *testing.F) {
	for step := range byte(24) {
		var seed []byte
		for i := range byte(240) {
			seed = append(seed, i*(2*step+1)+i/3*step+i/7)
		}
		f.Add(seed)
	}
	clients, peers := []directory.Client{radio, radio2, console}, []directory.Client{fire, rail, node}
	groups, users := []string{joint, secret, engines, trains, ours, theirs}, []string{fred, rita, alice, chief}
	f.Fuzz(func(t *testing.T, script []byte) {
		r := newPeerRig(t)
		responses, subscriptions := map[presence.ID]int{}, []said{{}}
		var pending []said
		note := func(id presence.ID) { responses[id] += 0 }
		collect := func() {
			for _, o := range r.out {
				if strings.Contains(o.text[:min(len(o.text), 8)], " for") {
					responses[o.id]++
				} else if o.id != 0 {
					pending = append(pending, o)
				}
				if strings.HasPrefix(o.text, "SUBSCRIBE to") {
					subscriptions = append(subscriptions, o)
				}
			}
			r.out = nil
		}
		answer := func(i, status int) {
			o := pending[i]
			pending = append(pending[:i], pending[i+1:]...)
			if r.respond(o, status); status != 200 && strings.HasPrefix(o.text, "SUBSCRIBE to") {
				r.handle(presence.DialogEnded{Dialog: o.id})
			}
		}
		for ; len(script) >= 3; script = script[3:] {
			a, b := int(script[1]), int(script[2])
			c, p, user, group, alias := clients[a%3], peers[a%3], users[a/3%4], groups[b%6], []string{duty, pump}[b%2]
			life, action, some := []string{never, "0"}[b/200], []string{"create", "remove"}[a/160], groups[b%4:][:1+a%2]
			head := func(text string) string { return strings.ReplaceAll(text, "fire", p.ID) }
			dialog := subscriptions[b%len(subscriptions)].id
			steps := []func(){
				func() { r.handle(presence.AddClient{Client: c}) },
				func() { r.handle(presence.RemoveClient{Client: c}) },
				func() { note(r.from(c, wants(c, some[:a/2%2]...))) },
				func() { note(r.from(c, wants(directory.Client{User: user, ID: c.ID}, group))) },
				func() { note(r.from(c, activates(c, []string{alias}[:1-a/200]...))) },
				func() { note(r.from(c, watches([]string{user, group}[b/6%2]))) },
				func() { note(r.regroup(action, groups[4+b/6%2], some, nil)) },
				func() { note(r.regroup(action, groups[4+b/6%2], nil, []string{user})) },
				func() {
					note(r.request(c, 0, messageTo, binds("", []string{"true", "false"}[a/160], alias, some...)...))
				},
				func() { note(r.request(p, 0, head(messageTo), binds(user, "true", alias, group)...)) },
				func() {
					note(r.request(p, 0, head(publishTo+life), about(group, user), perGroup(group, user, "p", "", c.ID)))
				},
				func() {
					note(r.request(p, 0, head(publishTo+life), about(alias, user), perAlias(alias, user, "p", "", user)))
				},
				func() { note(r.request(p, 0, watchAt+life, about(group, user), tupleOf(users[b/6%4]))) },
				func() {
					note(r.request(p, 0, head(messageTo), regroupBody(action, groups[4+b/6%2], some[:b/12%2], users[a%4:][:b/24%2])))
				},
				func() { note(r.request(p, dialog, notifying, perGroup(groups[a%4], user, "", until2100, c.ID))) },
				func() { note(r.request(p, dialog, notifying, perAlias(pump, user, "", until2100, users[:a%2]...))) },
				func() { r.handle(presence.DialogEnded{Dialog: dialog}) },
				func() { r.handle(presence.PeerChanged{Name: p.ID, Down: b%2 == 0}) },
				func() { _, _ = r.f.Handle(r.now, presence.Deaffiliate{Client: c, Group: group}) },
				func() { r.handle(presence.ResolveAlias{Alias: alias}) },
				func() { r.wait(time.Duration(b) * 200 * time.Millisecond) },
				func() {
					id := []string{joint, duty, ours}[a%3]
					r.moved[id] = !r.moved[id]
					r.handle(presence.Moved{ID: id})
				},
			}
			if n := int(script[0]) % (len(steps) + 8); n < len(steps) {
				steps[n]()
			} else if len(pending) > 0 {
				answer(a%len(pending), []int{200, 200, 200, 403, 503}[b%5])
			}
			collect()
			for _, c := range r.f.Affiliates(group, false) {
				if !r.f.IsAffiliated(c, group, false) {
					t.Fatalf("%v is and is not affiliated to %s", c, group)
				}
			}
			for _, c := range r.f.Affiliates(secret, false) {
				if !strings.HasSuffix(c.User, "@police") {
					t.Fatalf("%s is in a closed group", c.User)
				}
			}
		}
		for ; len(pending) > 0; collect() {
			answer(0, 200)
		}
		for id, n := range responses {
			if n != 1 {
				t.Errorf("request %d has %d responses", id, n)
			}
		}
	})
}
