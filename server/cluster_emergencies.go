package server

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/internal/clusterstore"
	"github.com/go-mcptt/mcptt/server/cluster"
)

const (
	emergencyRecord = "emergency/" // and then the group ID, as the controlling function names it
	emergencyPrefix = clusterstore.RecordPrefix + emergencyRecord
	handoverPrefix  = "handovers/" // and then a random name

	emergenciesAtOnce = 25 // each has three conditions, and may have many alerts
)

// Only a group's host writes its record. A node that finds that it is no longer the host may have acknowledged an
// alert that it could not store. It leaves that as a handover, which the host adds to the group and then removes.
type sharedEmergencies struct {
	records   map[string][]byte // by group, as in the store
	handovers map[string]handover

	written  map[string][]byte   // by group: the last that this node knows to be stored as its own
	unstored map[string][]byte   // by group
	outgoing map[string]handover // by key; one with no Group is to be removed
	leaving  map[string]bool     // groups whose next record is their last

	noted, stored uint64 // count the changes to be stored
	due           signal
}

// A handover is stored as JSON.
type handover struct {
	Group  string `json:"group"`
	Record []byte `json:"record"`
	Known  []byte `json:"known,omitempty"`
}

func (n *node) initEmergencies() {
	n.sharedEmergencies = sharedEmergencies{
		records: map[string][]byte{}, handovers: map[string]handover{}, written: map[string][]byte{},
		unstored: map[string][]byte{}, outgoing: map[string]handover{}, leaving: map[string]bool{}, due: make(signal, 1),
	}
}

func setOrDelete(m map[string][]byte, key string, value []byte) {
	m[key] = value
	if value == nil {
		delete(m, key)
	}
}

func (n *node) followEmergencies(entries []cluster.Entry) {
	for _, e := range entries {
		var h handover
		if group, ok := strings.CutPrefix(e.Key, emergencyPrefix); ok {
			setOrDelete(n.records, group, e.Value)
		} else if strings.HasPrefix(e.Key, handoverPrefix) && json.Unmarshal(e.Value, &h) == nil {
			n.handovers[e.Key] = h
		} else {
			delete(n.handovers, e.Key)
		}
	}
}

func (n *node) control(ev controlling.Event) {
	if n.s.calls.machine != nil {
		n.s.feed(participating.Control{Event: ev})
	}
}

func (n *node) giveUp(group string) {
	if n.s.dir.Group(group) != nil {
		n.leaving[group] = true
		n.control(controlling.GiveUp{Group: group, KeepCall: n.isMember() && !n.lapsed()})
	}
}

func (n *node) takeOver(group string) {
	setOrDelete(n.written, group, n.records[group])
	if n.records[group] != nil {
		n.control(controlling.Adopt{Group: group, Record: n.records[group]})
	}
}

// mergeHandovers adds to this node's groups what their former hosts have left.
func (n *node) mergeHandovers() {
	for _, key := range slices.Sorted(maps.Keys(n.handovers)) {
		h := n.handovers[key]
		if _, known := n.placed[h.Group]; n.hosts(h.Group) || !known && n.holders[shardOf(h.Group)] == n.name && n.ready {
			delete(n.handovers, key)
			n.control(controlling.Adopt{Group: h.Group, Record: h.Record, Known: h.Known})
			n.s.loop.Later(func() { // once the group's new record is noted
				n.outgoing[key] = handover{}
				n.noteChange()
			})
		}
	}
}

// dropEmergency removes the record of a group that is gone.
func (n *node) dropEmergency(group string) {
	if _, unstored := n.unstored[group]; n.hosts(group) && (unstored || n.records[group] != nil) {
		n.unstored[group] = nil
		n.noteChange()
	}
}

// noteEmergencies takes the controlling function's records.
func (n *node) noteEmergencies(records map[string][]byte) {
	for name, data := range records {
		switch group := strings.TrimPrefix(name, emergencyRecord); {
		case n.leaving[group]:
			n.handOver(group, data)
		case n.hosts(group):
			n.unstored[group] = data
		}
	}
	n.noteChange()
}

func (n *node) handOver(group string, record []byte) {
	if record != nil && !bytes.Equal(record, n.written[group]) {
		n.outgoing[handoverPrefix+rand.Text()] = handover{group, record, n.written[group]}
	}
	delete(n.leaving, group)
	delete(n.unstored, group)
	delete(n.written, group)
}

func (n *node) handOverUnstored() {
	for group, record := range n.unstored {
		n.handOver(group, record)
	}
}

func (n *node) noteChange() {
	n.noted++
	n.sharedEmergencies.due.raise()
	n.emergencyCopies.due.raise()
}

// emergenciesStored returns once all that has been noted so far is stored.
func (n *node) emergenciesStored(ctx context.Context) error {
	var noted uint64
	n.s.do(func() { noted = n.noted })
	return n.await(ctx, func() bool { return n.stored >= noted })
}

// storeEmergencies removes a handover only after the record that has taken it in.
func (n *node) storeEmergencies(ctx context.Context) error {
	var noted uint64
	var groups []string
	var handovers []cluster.Entry
	n.s.do(func() {
		noted, groups = n.noted, slices.Sorted(maps.Keys(n.unstored))
		for key, h := range n.outgoing {
			handovers = append(handovers, cluster.Entry{Key: key})
			if h.Group != "" {
				handovers[len(handovers)-1].Value, _ = json.Marshal(h) // every field can be written
			}
		}
	})
	for len(groups) > 0 {
		done, err := n.storeRecords(ctx, groups[:min(len(groups), emergenciesAtOnce)])
		if err != nil {
			return err
		}
		groups = groups[done:]
	}
	for batch := range clusterstore.Batches(handovers) {
		if err := n.commit(ctx, write{changes: batch}); err != nil {
			return err
		}
		n.s.do(func() {
			for _, e := range batch {
				if (n.outgoing[e.Key].Group == "") == (e.Value == nil) { // or else this node has taken in its own
					delete(n.outgoing, e.Key)
				}
			}
		})
	}
	n.s.do(func() {
		n.stored = noted
		n.emergencyCopies.due.raise()
		n.advance()
	})
	return nil
}

// storeRecords returns how many of the groups it has done. It reports a conflict if one has been given
// up meanwhile, whose handover has then to be stored in its place.
func (n *node) storeRecords(ctx context.Context, groups []string) (done int, err error) {
	var w write
	n.s.do(func() {
		var changes []cluster.Entry
		for _, group := range groups {
			data, due := n.unstored[group]
			if !due {
				err = cluster.ErrConflict
			}
			changes = append(changes, cluster.Entry{Key: emergencyPrefix + group, Value: data})
		}
		for w.changes = range clusterstore.Batches(changes) {
			break
		}
		for i, e := range w.changes {
			n.ifUnchanged(&w, e.Key) // a write that was given up for lost must not land after this one
			if _, exists := n.placed[groups[i]]; exists {
				n.fence(&w, groups[i])
			}
		}
	})
	if err == nil {
		err = n.commit(ctx, w)
	}
	if err != nil {
		return 0, err
	}
	n.s.do(func() {
		for i, e := range w.changes {
			if data, due := n.unstored[groups[i]]; due {
				setOrDelete(n.written, groups[i], e.Value)
				if bytes.Equal(data, e.Value) {
					delete(n.unstored, groups[i])
				}
			}
		}
	})
	return len(w.changes), nil
}

// emergenciesElsewhere returns how the groups of the other nodes stand.
func (n *node) emergenciesElsewhere() (states []controlling.EmergencyState) {
	for group, data := range n.records {
		if state, stands := controlling.ReadEmergency(group, data); stands && n.home(group) != nil {
			states = append(states, state)
		}
	}
	return states
}
