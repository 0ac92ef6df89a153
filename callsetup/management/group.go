package management

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
)

// A group is what the function keeps beside the directory's entry.
type group struct {
	seen     *directory.Group // the entry as it last was; nil once it is gone, until that is saved
	made     *made            // nil for a configured group
	rendered *rendered
	exposed  *mikey.Key // a key that a revoked device may hold

	// These are as saved.
	keys    []groupKey // oldest first, and more than one only while a key replaces another
	holders []string   // sorted: who may have had the newest key
	sum     [32]byte   // of the record
	size    int        // of the record, if a user made the group
}

// made is what only a group of a user has.
type made struct {
	path   config.Path
	given  *config.Group
	absent []directory.Member // were no users when the function started
}

func (m *made) document() *config.Group {
	if m == nil {
		return nil
	}
	return m.given
}

type groupKey struct {
	key        *mikey.Key
	activation time.Time // zero: at once
}

// maxKeys bounds the keys of a group that loses members faster than they are retired.
const maxKeys = 8

// live returns a group that has a document, or nil.
func (f *Function) live(id string) *group {
	if g := f.groups[id]; g != nil && g.seen != nil && f.dir.Group(id) != nil {
		return g
	}
	return nil
}

// GroupKeys returns the keys (GMKs) under which a group's members may be talking, for a recorder.
func (f *Function) GroupKeys(id string) (keys []mikey.Key) {
	if g := f.live(id); g != nil {
		for _, k := range g.keys {
			keys = append(keys, *k.key)
		}
	}
	return keys
}

func (f *Function) groupChanged(id string) {
	g, now := f.groups[id], f.dir.Group(id)
	if f.regroups[id] {
		f.store.dirty[id] = true
		delete(f.regroups, id)
	}
	if now != nil && now.Template != "" {
		if now.Owner != "" {
			f.regroups[id], f.store.dirty[id] = true, true
		}
		now = nil
	}
	if f.combined[id] != nil {
		f.reviewCombined(id)
	}
	if f.home(id) != nil {
		now = nil
	}
	if g == nil && now != nil {
		g = new(group)
		f.groups[id] = g
	}
	if g == nil || g.seen == now && (now == nil || !now.Temporary()) {
		return
	}
	before := valueOf(g.seen)
	g.seen, f.store.dirty[id] = now, true
	if now == nil {
		f.disown(g)
		g.keys, g.holders = nil, nil
		f.timers.Stop(timer{group: id})
	}
	after := valueOf(now)
	f.coverPriorities(after.Members)
	f.releaseConstituents(id, before.Constituents, after.Constituents)
	if into := f.dir.RegroupedInto(id); f.combined[into] != nil {
		f.reviewCombined(into)
	}
	for _, p := range f.partners.byName {
		for _, s := range f.byUser[p.GMS] {
			if now != nil {
				f.listOpened(s, now)
			}
		}
	}
	for _, id := range slices.Concat([]string{id}, before.Constituents, after.Constituents) {
		f.documentChanged(id)
	}
	// Profiles name their users' groups.
	count := map[string]int{}
	for _, m := range slices.Concat(before.Members, after.Members) {
		count[m.User]++
	}
	for user, lists := range count {
		if lists == 1 || before.Name != after.Name || before.Talkers != after.Talkers {
			f.touchUser(user)
		}
	}
}

// coverPriorities adds levels to the service, since TS 24.380 14.3.3 would give all who rank
// above its levels the same priority. They never fall, so no user can keep everyone notified.
func (f *Function) coverPriorities(members []directory.Member) {
	before := f.levels
	for _, m := range members {
		f.levels = max(f.levels, m.Priority)
	}
	if f.levels != before {
		for user := range f.byUser {
			f.touchUser(user)
		}
	}
}

// disown makes a group no longer a user's.
func (f *Function) disown(g *group) {
	if g.made != nil {
		delete(f.paths, g.made.path)
		g.made = nil
	}
}

func (f *Function) documentChanged(id string) {
	if g := f.groups[id]; g != nil {
		g.rendered = nil
	}
	if m := f.mirrors[id]; m != nil {
		m.rendered = nil
	}
	f.touchGroup(id)
}

func (f *Function) userChanged(id string) {
	u := f.dir.User(id)
	if u == nil || u.Disabled {
		for _, s := range slices.Clone(f.byUser[id]) {
			f.terminate(s, "rejected")
		}
	}
	if u != nil {
		f.rejoin(id)
	}
	f.touchUser(id)
	for _, group := range append(f.dir.GroupsOf(id), f.mirroredGroups(id)...) {
		f.documentChanged(group)
		for _, group := range []string{group, f.dir.RegroupedInto(group)} {
			// A write under way has the holders of an earlier moment, which g does not show yet.
			if g := f.live(group); g != nil && (u == nil || g.holds(id) == u.Disabled || f.store.writing != nil) {
				f.store.dirty[group] = true
			}
		}
	}
}

// rejoin gives a user who did not exist at the start their places in the saved groups.
func (f *Function) rejoin(user string) {
	isUser := func(m directory.Member) bool { return m.User == user }
	for _, id := range f.absent[user] {
		g := f.live(id)
		if g == nil || g.made == nil {
			continue
		}
		if i := slices.IndexFunc(g.made.absent, isUser); i >= 0 {
			entry := f.dir.Group(id).Clone()
			entry.Members = append(entry.Members, g.made.absent[i])
			g.made.absent = slices.Delete(g.made.absent, i, i+1)
			if f.dir.SetGroup(entry) == nil {
				f.changedDirectory(id, f.dir.RegroupedInto(id))
			}
		}
	}
	delete(f.absent, user)
}

// changedDirectory follows a change of the function's own to a group, which may be part of another.
func (f *Function) changedDirectory(id, temporary string) {
	for _, id := range []string{id, temporary} {
		if id != "" {
			f.groupChanged(id)
			f.emit(DirectoryChanged{id})
		}
	}
}

func (g *group) holds(user string) bool {
	_, found := slices.BinarySearch(g.holders, user)
	return found
}

// entitled returns the sorted users who may have a group's key.
func (f *Function) entitled(g *directory.Group) (users []string) {
	members := slices.Clip(g.Members)
	for _, id := range g.Constituents {
		members = append(members, valueOf(f.dir.Group(id)).Members...)
		for user := range valueOf(f.mirrors[id]).members {
			if f.isMember(id, user) {
				members = append(members, directory.Member{User: user})
			}
		}
	}
	users = f.entitledPartners(g, members)
	for _, m := range members {
		if u := f.dir.User(m.User); u != nil && !u.Disabled && f.home(u.ID) == nil {
			users = append(users, u.ID)
		}
	}
	slices.Sort(users)
	return slices.Compact(users)
}

// keyFor returns the key that a group may go on with, or else a new one (TS 33.180 5.7).
func (f *Function) keyFor(g *group, entitled []string) (*mikey.Key, error) {
	gone := func(user string) bool { _, found := slices.BinarySearch(entitled, user); return !found }
	if g != nil && len(g.keys) > 0 && g.keys[len(g.keys)-1].key != g.exposed && !slices.ContainsFunc(g.holders, gone) {
		return g.keys[len(g.keys)-1].key, nil
	}
	key, err := mikey.NewKey(f.cfg.Rand, mikey.GMK)
	return &key, err
}

// takeKey puts a saved key in force. One that replaces another starts a little later, so
// that nobody in a running call talks under a key that the others lack.
func (f *Function) takeKey(id string, g *group, key *mikey.Key) {
	switch {
	case len(g.keys) > 0 && g.keys[len(g.keys)-1].key == key:
	case len(g.keys) == 0 || len(f.subscriptions) == 0:
		g.keys = []groupKey{{key: key}}
	default:
		start := f.now.Add(f.cfg.RekeyDelay + time.Second - 1).Truncate(time.Second) // MIKEY has whole seconds
		g.keys = append(g.keys, groupKey{key, start})
		if len(g.keys) > maxKeys {
			g.keys = slices.Delete(g.keys, 0, 1)
		}
	}
	f.keysChanged(id, g)
}

// retireKey also lifts the next key's start, which corrects members whose clocks are wrong.
func (f *Function) retireKey(id string) {
	if g := f.live(id); g != nil && len(g.keys) > 1 {
		g.keys = slices.Delete(g.keys, 0, 1)
		g.keys[0].activation = (time.Time{})
		if len(g.keys) > 1 {
			g.keys[0].activation = longAgo
		}
		f.keysChanged(id, g)
	}
}

func (f *Function) keysChanged(id string, g *group) {
	if len(g.keys) > 1 {
		f.timers.Set(timer{group: id}, g.keys[1].activation.Add(f.cfg.RekeyDelay))
	}
	for _, id := range append([]string{id}, valueOf(g.seen).Constituents...) {
		f.touchGroup(id)
	}
}
