package affiliation_test

import (
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
)

// FuzzMachine feeds arbitrary events. Every action that is taken must be done once,
// at the latest when the server has been silent for long enough.
func FuzzMachine(f *testing.F) {
	for step := range byte(8) {
		var seed []byte
		for i := range byte(200) {
			seed = append(seed, i*(2*step+1)+i/2*step+i/7)
		}
		f.Add(step%2 == 0, seed)
	}
	statuses := []int{200, 200, 200, 100, 403, 412, 481, 503}
	states := []string{"", "#", "g:a #", "g:a=affiliating g:b", "a:x a:shunter #", "a:x=take-over-possible c:2 g:b #", "g:b=new@2030-01-01T00:01:00Z g:a=@2030-01-01T00:01:00Z", "<"}
	f.Fuzz(func(t *testing.T, manual bool, script []byte) {
		r := newRig(t, affiliation.Config{ManualWatch: manual})
		open := map[affiliation.ID]bool{}
		feed := func(ev affiliation.Event, result affiliation.ID) {
			lines := r.handle(ev)
			if refused := r.out == nil && lines != nil; result != 0 && !refused {
				open[result] = true
			}
			for _, o := range r.out {
				if done, ok := o.(affiliation.Completed); ok {
					if !open[done.ID] {
						t.Fatalf("%d is done twice", done.ID)
					}
					delete(open, done.ID)
				}
			}
			if at, ok := r.m.Deadline(); ok && !at.After(r.now) && r.out != nil {
				t.Fatal("a deadline is left in the past")
			}
		}
		respond := func(i, status int) {
			id := r.pending[i]
			if status >= 200 {
				r.pending = slices.Delete(r.pending, i, i+1)
			}
			feed(affiliation.ReceiveResponse{ID: id, Response: &callsetup.Response{Status: status, Header: callsetup.Header{{Name: "SIP-ETag", Value: "e"}}}}, 0)
		}
		for ; len(script) >= 2; script = script[2:] {
			n, id := int(script[1]), r.m.NewID()
			user, group, alias := []string{"", "s:bob"}[n/2%2], []string{"g:a", "g:b"}[n%2:][:1], []string{"a:x", "a:shunter"}[n%2:][:1]
			topic := affiliation.Topic{Kind: affiliation.Kind(n / 4 % 4), ID: user}
			actions := []affiliation.Event{
				affiliation.Affiliate{Result: id, Change: affiliation.Change{User: user, Join: group, Negotiated: n > 220}},
				affiliation.Affiliate{Result: id, Change: affiliation.Change{User: user, Leave: group, Client: []string{"", "c:2"}[n/128]}},
				affiliation.Activate{Result: id, Aliases: alias}, affiliation.Deactivate{Result: id, Aliases: alias},
				affiliation.Watch{Result: id, Topic: topic}, affiliation.Unwatch{Result: id, Topic: topic},
				affiliation.RemoveRegroup{Result: id, Group: "g:t"},
				affiliation.BindAlias{Result: id, Alias: alias[0], Groups: group, Unbind: n > 128},
			}
			others := []affiliation.Event{affiliation.Authorized{}, yardProfile(), affiliation.Configure{}, inYard, westward, regroupNotice("create", "")}
			switch op := int(script[0]) % 16; {
			case op < len(actions):
				feed(actions[op], id)
			case op == 7:
				feed(others[n%len(others)], 0)
			case op < 11 && len(r.pending) > 0:
				respond(n/8%len(r.pending), statuses[n%8])
			case op < 14 && len(r.dialogs) > 0:
				state := []string{"active", "active", "terminated", "terminated;reason=rejected"}[n/64]
				feed(r.notification(len(r.dialogs)-1-n/8%8%len(r.dialogs), state, states[n%8]), 0)
			case op == 14 && len(r.dialogs) > 0:
				feed(affiliation.DialogEnded{Dialog: r.dialogs[n%len(r.dialogs)]}, 0)
			default:
				r.now = r.now.Add(time.Duration(n) * time.Second)
				feed(affiliation.Tick{}, 0)
			}
		}
		for round := 0; len(open) > 0; round++ {
			if round > 2000 {
				t.Fatalf("never done: %v", open)
			}
			if len(r.pending) > 0 {
				respond(0, 408)
			} else {
				r.now = r.now.Add(time.Minute)
				feed(affiliation.Tick{}, 0)
			}
		}
	})
}
