package management

import (
	"cmp"
	"slices"
)

// Revoked says that a device with a user's keys can no longer be trusted. The subscriptions that
// [Config.Stands] now refuses end, and each of the user's groups gets a new key (TS 33.180 5.7).
type Revoked struct {
	User string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (Revoked) event() {}

func (f *Function) stands(s *subscription) bool {
	return f.cfg.Stands == nil || s.partner != "" || f.cfg.Stands(s.user, cmp.Or(s.cms.Login, s.gms.Login))
}

func (f *Function) revoked(user string) {
	for _, s := range slices.Clone(f.byUser[user]) {
		if !f.stands(s) {
			f.terminate(s, "deactivated") // a client that has logged in again since comes straight back
		}
	}
	for _, id := range append(f.dir.GroupsOf(user), f.mirroredGroups(user)...) {
		for _, id := range []string{id, f.dir.RegroupedInto(id)} {
			if g := f.live(id); g != nil && len(g.keys) > 0 && g.holds(user) {
				g.exposed, f.store.dirty[id] = g.keys[len(g.keys)-1].key, true
			}
		}
	}
}
