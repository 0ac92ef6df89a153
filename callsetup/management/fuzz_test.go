package management_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
)

// FuzzFunction plays a few arbitrary changes against a disk that stalls and fails. In the end each
// member has the same key, which nobody else was ever sent, and a restart changes nothing.
// It is quick because it seals no key, and asks the function for the keys in place of subscribing.
func FuzzFunction(f *testing.F) { fuzzChanges(f, 6, true) }

// FuzzLongScripts is FuzzFunction with more changes, and with every key sealed, notified and opened.
func FuzzLongScripts(f *testing.F) { fuzzChanges(f, 24, false) }

func fuzzChanges(f *testing.F, maxSteps int, quick bool) {
	// Writing a request takes as long as serving it.
	requests, subscriptions := map[[2]byte]management.ReceiveHTTP{}, map[string]*callsetup.Request{}
	send := func(r *rig, step []byte, write func() management.ReceiveHTTP) {
		key := [2]byte{step[0] % 12, step[1]}
		if _, ok := requests[key]; !ok {
			requests[key] = write()
		}
		r.send(alice, requests[key])
	}
	f.Add([]byte{0, 0, 0, 1, 1, 30, 0, 9, 2, 11, 4, 4, 8, 1, 5, 1, 1, 22, 8, 0, 3, 3}, []byte("<group/>"))
	f.Add([]byte{0, 1, 9, 1, 4, 4, 9, 0, 1, 14, 8, 1, 7, 2, 6, 1, 10, 9, 11, 2, 11, 3, 5, 1}, put(group(flood, bob)).Body)
	f.Add([]byte{8, 1, 5, 6, 5, 0}, []byte{}) // a user is disabled and enabled again during one write
	f.Fuzz(func(t *testing.T, script, body []byte) {
		r := newRig(t)
		users, groups := []string{alice, bob, carol}, []string{fire, police, flood, both}
		var watchers []*watcher
		sent := map[string][]string{} // who has had each secret
		newest := func(user, id string) string { return r.watch(user, id).newest(id) }
		if quick {
			r.inTheClear = func(to, secret string) { sent[secret] = append(sent[secret], to) }
			newest = func(user, id string) string { return r.f.NewestKey(user, id) }
		}
		listen := func() {
			for _, w := range watchers {
				for pending := r.notices[w.id]; len(pending) > 0; pending = pending[1:] {
					r.notices[w.id] = pending[:1]
					w.notified()
					for _, keys := range w.keys {
						for _, key := range keys {
							sent[string(key.Secret)] = append(sent[string(key.Secret)], w.user)
						}
					}
				}
			}
		}
		for step := range slices.Chunk(script[:min(len(script), 2*maxSteps)&^1], 2) {
			n := int(step[1])
			user, id := users[n%3], groups[n%4]
			var chosen []string
			mask := 0
			for i, u := range users {
				if n>>(2+i)&1 != 0 && r.dir.User(u) != nil {
					chosen, mask = append(chosen, u), mask|1<<i
				}
			}
			switch step[0] % 12 {
			case 0:
				id = groups[n/3%4]
				paths := []config.Path{config.GroupKeysPath(id)}
				if !quick {
					paths = append(paths, config.GroupPath(id), config.UserProfilePath(user, 0))
				}
				if subscriptions[user+id] == nil {
					subscriptions[user+id] = subscription(user, paths...)
				}
				if dialog, _ := r.subscribe(management.ReceiveRequest{Request: subscriptions[user+id]}); !quick {
					watchers = append(watchers, &watcher{rig: r, id: dialog, user: user})
				}
			case 1:
				named := [2]byte{1, byte(n%4 | mask<<2)}
				send(r, named[:], func() management.ReceiveHTTP { return put(group(id, chosen...)) })
			case 2:
				send(r, step, func() management.ReceiveHTTP { return combine(id, groups[n/4%4], groups[n/16%4]) })
			case 3:
				r.send(alice, remove(id))
			case 4:
				if g := r.dir.Group(id); g == nil || !g.Temporary() {
					r.setGroup(directory.Group{ID: id, Members: in(chosen...)})
				}
			case 5:
				r.setUser(directory.User{ID: user, Disabled: n&4 != 0, Rights: directory.DispatcherRights()})
			case 6:
				r.removeUser(user)
			case 7:
				temporary := r.dir.RegroupedInto(id)
				r.dir.RemoveGroup(id)
				r.changed(id, temporary)
			case 8:
				if r.releaseDisk(); n&1 != 0 {
					r.holdDisk = true
				}
			case 9:
				r.diskErr = map[int]error{1: errors.New("the disk is full")}[n&1]
			case 10:
				r.pass(time.Duration(n) * time.Second / 4)
			case 11:
				req := management.ReceiveHTTP{Method: "PUT", Path: config.NewGroupPath(creationXUI, id), ContentType: config.GroupContentType, Body: body}
				if n/4%2 == 1 {
					req.Method, req.ContentType = "POST", config.GroupOperationContentType
				}
				r.send(alice, req)
			}
			listen()
		}
		r.diskErr = nil
		r.releaseDisk()
		r.pass(time.Minute)
		listen()

		keys := func() map[string]string {
			byGroup := map[string]string{}
			for _, g := range r.dir.Groups() {
				for _, u := range r.dir.Users() {
					if _, member := r.dir.Member(g.ID, u.ID); member && !u.Disabled {
						key := newest(u.ID, g.ID)
						if other, ok := byGroup[g.ID]; key == "" || ok && other != key {
							t.Fatalf("the members of %s do not all have one key", g.ID)
						}
						byGroup[g.ID] = key
					}
				}
			}
			return byGroup
		}
		before := keys()
		for id, key := range before {
			for _, user := range sent[key] {
				if _, member := r.dir.Member(id, user); !member || r.dir.User(user).Disabled {
					t.Fatalf("%s was sent the key of %s", user, id)
				}
			}
		}
		r.users, r.groups = nil, nil
		for _, u := range r.dir.Users() {
			r.users = append(r.users, *u)
		}
		for _, g := range r.dir.Groups() {
			if record := r.disk["groups/"+g.ID]; !bytes.Contains(record, []byte(`"document":`)) {
				r.groups = append(r.groups, *g)
			}
		}
		if r.restart(); !reflect.DeepEqual(keys(), before) {
			t.Fatal("a restart has changed the groups or their keys")
		}
	})
}
