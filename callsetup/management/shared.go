package management

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// Shared gives the records of a store that functions with the same configuration write to, each time
// that any of them has saved. Such a store must refuse a [Save] if another function has saved since the last Shared.
// Hand in that Shared and then the [Saved] with its error: the function then tries again at once.
type Shared struct {
	_ [0]func()

	Records map[string][]byte // a nil value for one that is removed
}

func (Shared) event() {}

func (f *Function) shared(records map[string][]byte) {
	if f.store.shared == nil {
		f.store.shared = map[string][]byte{}
	}
	for name, data := range records {
		if id, ours := strings.CutPrefix(name, recordPrefix); ours {
			f.store.shared[id] = data
		}
	}
	if f.store.writing == nil {
		f.follow()
	}
}

// settleShared ends a write during which a Shared has come.
func (f *Function) settleShared(w *write, err error) {
	s := &f.store
	if err == nil {
		for _, d := range w.drafts {
			if data, came := s.shared[d.id]; came && bytes.Equal(data, d.data) {
				delete(s.shared, d.id)
			}
		}
		f.finish(w, nil)
	} else if w.change != nil {
		s.changes = slices.Insert(s.changes, 0, w.change.request)
	} else {
		s.flushes = append(w.flushes, s.flushes...)
		for _, d := range w.drafts {
			s.dirty[d.id] = true
		}
	}
	f.follow()
}

// A sharedGroup is another function's record, read.
type sharedGroup struct {
	id    string
	group *group
	entry *directory.Group // nil for a configured group
}

// follow puts the others' records in force: removals first, which free paths and constituents, and
// temporary groups last. What it takes over is not saved again, so that two functions whose
// configurations differ for a while do not outbid each other.
func (f *Function) follow() {
	records := f.store.shared
	f.store.shared = nil
	var permanent, temporary []sharedGroup
	wasDirty := maps.Clone(f.store.dirty)
	for _, id := range slices.Sorted(maps.Keys(records)) {
		data, g := records[id], f.groups[id]
		if data == nil {
			f.followRemoval(id)
			continue
		} else if g != nil && g.sum == sha256.Sum256(data) {
			continue
		}
		read, entry, err := parseRecord(id, data)
		switch {
		case err != nil:
			f.emit(Discarded{id, err})
		case entry != nil && wasDirty[id] && f.live(id) == nil: // removed here, or a regroup that has changed here
		case entry != nil && (entry.Temporary() || entry.Template != ""):
			temporary = append(temporary, sharedGroup{id, read, entry})
		default:
			permanent = append(permanent, sharedGroup{id, read, entry})
		}
	}
	for _, s := range append(permanent, temporary...) {
		f.followGroup(s)
	}
	for id, data := range records {
		if !wasDirty[id] && (data != nil || f.live(id) == nil) {
			delete(f.store.dirty, id)
		}
	}
}

func (f *Function) followRemoval(id string) {
	g := f.live(id)
	if g != nil && g.made == nil { // configured here, so its key must be kept
		g.sum, f.store.dirty[id] = [32]byte{}, true
		return
	}
	if g != nil || f.regroups[id] {
		temporary := f.dir.RegroupedInto(id)
		f.dir.RemoveGroup(id)
		f.changedDirectory(id, temporary)
	}
	f.store.size -= valueOf(f.groups[id]).size
	delete(f.groups, id)
}

func (f *Function) followGroup(s sharedGroup) {
	old := f.live(s.id)
	if s.entry != nil && (f.dir.Group(s.id) == nil || f.regroups[s.id] || old != nil && old.made != nil) {
		if err := f.enter(*s.entry, s.group.made); err != nil {
			f.emit(Discarded{s.id, err})
			return
		}
		f.changedDirectory(s.id, f.dir.RegroupedInto(s.id))
		if g := f.live(s.id); g != nil {
			f.disown(g)
			g.made, f.paths[s.group.made.path] = s.group.made, s.id
		}
	}
	g := f.live(s.id)
	f.store.size += s.group.size - valueOf(f.groups[s.id]).size
	if g == nil || len(s.group.keys) == 0 { // its key waits for this function's configuration to have the group too
		s.group.made = nil
		f.groups[s.id] = s.group
		return
	}
	key := s.group.keys[0].key
	if last := len(g.keys) - 1; last >= 0 && g.keys[last].key.ID == key.ID {
		key = g.keys[last].key
	}
	g.size, g.sum, g.holders = s.group.size, s.group.sum, s.group.holders
	f.takeKey(s.id, g, key)
}
