package management

import (
	"crypto/sha256"
	"errors"
	"maps"
	"slices"
)

// Bounds of what users may store.
const (
	maxWaitingChanges = 64
	maxUserBytes      = 256 << 20
)

type storeState struct {
	dirty   map[string]bool // groups whose record may be out of date
	flushes []ID
	changes []ReceiveHTTP // wait for their turn
	writing *write        // the one Save under way
	resting bool          // after a failure
	size    int           // of the documents that users made
	// shared is what [Shared] events have brought during the write, by group.
	shared map[string][]byte
}

type write struct {
	drafts  []draft
	flushes []ID
	change  *change // nil if the function only catches up with the directory
}

// saveNext lets the directory's own changes go first, since they may take keys away.
func (f *Function) saveNext() {
	s := &f.store
	for s.writing == nil {
		switch {
		case len(s.flushes) > 0 || len(s.dirty) > 0 && !s.resting:
			f.catchUp()
		case len(s.changes) > 0:
			r := s.changes[0]
			s.changes = slices.Delete(s.changes, 0, 1)
			c, err := f.plan(r)
			if err != nil {
				f.refuse(r, err)
			} else {
				f.begin(&write{drafts: []draft{c.draft}, change: c})
			}
		default:
			return
		}
	}
}

func (f *Function) catchUp() {
	w := &write{flushes: f.store.flushes}
	ids := slices.Sorted(maps.Keys(f.store.dirty))
	f.store.flushes, f.store.dirty = nil, map[string]bool{}
	var failure error
	for _, id := range ids {
		d, err := draft{id: id}, error(nil)
		if g := f.live(id); g != nil {
			d, err = f.draft(f.dir.Group(id), g.made)
			if err == nil && sha256.Sum256(d.data) == g.sum && len(g.keys) > 0 {
				continue
			}
		} else if entry := f.dir.Group(id); entry != nil && f.regroups[id] {
			d.data, err = f.regroupRecord(entry)
		}
		w.drafts, failure = append(w.drafts, d), errors.Join(failure, err)
	}
	if failure != nil || len(w.drafts) == 0 {
		f.finish(w, failure)
	} else {
		f.begin(w)
	}
}

func (f *Function) begin(w *write) {
	records := make(map[string][]byte, len(w.drafts))
	for _, d := range w.drafts {
		records[recordPrefix+d.id] = d.data
	}
	f.store.writing = w
	f.emit(Save{records})
}

func (f *Function) saved(err error) error {
	w := f.store.writing
	if w == nil {
		return errors.New("management: nothing is being saved")
	}
	f.store.writing = nil
	if f.store.shared != nil {
		f.settleShared(w, err)
	} else {
		f.finish(w, err)
	}
	return nil
}

func (f *Function) finish(w *write, err error) {
	f.store.resting = err != nil
	if err != nil {
		f.timers.Set(timer{}, f.now.Add(retryDelay))
	}
	applied := err == nil
	switch {
	case w.change == nil:
	case err != nil:
		f.refuse(w.change.request, refusal{status: 500, text: "the change cannot be saved"})
	default:
		applied = f.apply(w.change)
	}
	for _, d := range w.drafts {
		if applied {
			f.adopt(d)
			continue
		}
		// What the store holds now is unknown, or is not what the directory has.
		f.store.dirty[d.id] = true
		if f.groups[d.id] != nil {
			f.groups[d.id].sum = [32]byte{}
		}
	}
	for _, id := range w.flushes {
		f.emit(Flushed{id, err})
	}
}

// adopt takes note of a record that is saved. If its group has changed meanwhile, it is dirty again.
func (f *Function) adopt(d draft) {
	g := f.groups[d.id]
	if g == nil {
		return
	}
	f.store.size += d.size - g.size
	g.size, g.sum = d.size, sha256.Sum256(d.data)
	switch {
	case g.seen == nil && d.key == nil:
		delete(f.groups, d.id)
	case g.seen != nil && d.key != nil:
		g.holders = d.holders
		f.takeKey(d.id, g, d.key)
	}
}
