package presence_test

import (
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/pidf"
)

// FuzzFunction feeds arbitrary events. Every request must get one response, and
// nobody may hold what the directory and the limits forbid.
func FuzzFunction(f *testing.F) {
	for step := range byte(7) {
		var seed []byte
		for i := range byte(150) {
			seed = append(seed, i*(2*step+1)+i/3)
		}
		f.Add(seed)
	}
	clients := []directory.Client{ann, ann2, bob, boss}
	groups := []string{"g:fire", "g:rail", "g:sea", "g:staff", "g:spare", "g:new"}
	f.Fuzz(func(t *testing.T, script []byte) {
		r := newRig(t)
		open, sent := map[presence.ID]bool{}, []presence.ID{0}
		for ; len(script) >= 3; script = script[3:] {
			a, b := int(script[1]), int(script[2])
			c, other, group, data := clients[a%4], clients[a/4%4], groups[b%6], a >= 192
			id := r.f.NewID()
			request := func(d draft) presence.Event {
				if open[id] = true; data {
					d = d.forData()
				}
				return presence.ReceiveRequest{ID: id, Client: c, Request: d.with("Expires", []string{"", "", "0", "5"}[b/64]).Request}
			}
			ev := []func() presence.Event{
				func() presence.Event { return presence.AddClient{Client: c, MCData: data} },
				func() presence.Event { return presence.RemoveClient{Client: c, MCData: data} },
				func() presence.Event { return request(wants(other, group, groups[b/6%6], groups[a%6])) },
				func() presence.Event { return request(wants(c, group)) },
				func() presence.Event {
					return request(activates(c, "a:driver").replacing("</status>", "<m:take-over>"+"01"[b%2:][:1]+"</m:take-over></status>"))
				},
				func() presence.Event {
					return request([]draft{watches(other.User), watches(group), watchesAliases(other.User)}[b%3])
				},
				func() presence.Event { return request(suggests(other.User, group)) },
				func() presence.Event { return request(regroups("create", "g:new", []string{group}, nil)) },
				func() presence.Event { return request(regroups("create", "g:new", nil, []string{other.User})) },
				func() presence.Event { return request(regroups("remove", group, nil, nil)) },
				func() presence.Event {
					ev := request(watches(c.User)).(presence.ReceiveRequest)
					ev.Dialog = presence.ID(b % 32)
					return ev
				},
				func() presence.Event { return presence.DialogEnded{Dialog: presence.ID(b % 32)} },
				func() presence.Event {
					return presence.ReceiveResponse{ID: sent[b%len(sent)], Response: &callsetup.Response{Status: 100 + 100*(a%4)}}
				},
				func() presence.Event { return presence.Affiliate{Client: c, Group: group} },
				func() presence.Event {
					return presence.SetActivity{Group: group, Status: []pidf.GroupStatus{"", pidf.GroupEmergency}[a%2]}
				},
				func() presence.Event {
					r.now = r.now.Add(time.Duration(b) * 50 * time.Millisecond)
					return presence.Tick{}
				},
				func() presence.Event {
					_ = r.dir.SetUser(directory.User{ID: c.User, MaxAffiliations: 1 + b%3, Disabled: b > 200}) // always valid
					return presence.UserChanged{User: c.User}
				},
				func() presence.Event {
					if group == "g:new" || r.dir.SetGroup(directory.Group{ID: group, Members: []directory.Member{{User: c.User}}}) != nil {
						r.dir.RemoveGroup(group)
					}
					return presence.GroupChanged{Group: group}
				},
			}[script[0]%18]()
			r.last = nil
			r.handle(ev)
			sent = r.account(open, sent)
			r.checkInvariants(clients, groups)
		}
		for _, id := range sent {
			r.handle(presence.ReceiveResponse{ID: id, Response: &callsetup.Response{Status: 408}})
			r.account(open, nil)
		}
		if len(open) > 0 {
			t.Errorf("no response to %v", open)
		}
	})
}

func (r *rig) account(open map[presence.ID]bool, sent []presence.ID) []presence.ID {
	for _, o := range r.last {
		switch o := o.(type) {
		case presence.SendResponse:
			if !open[o.ID] {
				r.Fatalf("a second response to %d", o.ID)
			}
			delete(open, o.ID)
		case presence.SendRequest:
			sent = append(sent, o.ID)
		}
	}
	return sent
}

func (r *rig) checkInvariants(clients []directory.Client, groups []string) {
	for _, data := range []bool{false, true} {
		counted := map[string]map[string]bool{ann.User: {}, bob.User: {}, boss.User: {}}
		for _, group := range groups {
			for _, c := range clients {
				_, isMember := r.dir.Member(group, c.User)
				affiliated := r.f.IsAffiliated(c, group, data)
				if affiliated != slices.Contains(r.f.Affiliates(group, data), c) || affiliated && !isMember {
					r.Fatalf("%v in %s: affiliated %v, member %v, affiliates %v", c, group, affiliated, isMember, r.f.Affiliates(group, data))
				}
				if affiliated && group != "g:new" {
					counted[c.User][group] = true
				}
			}
		}
		for user, groups := range counted {
			if len(groups) > r.dir.User(user).MaxAffiliations {
				r.Fatalf("%s is in %v", user, groups)
			}
		}
		if holders := r.f.AliasHolders("a:driver", data); len(holders) > 1 && holders[0].User != holders[len(holders)-1].User {
			r.Fatalf("the alias is held by %v", holders)
		}
	}
}
