package server

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/server/cluster"
)

// Every group and alias falls into one of 256 shards by its ID, and each shard has a node. So a new group has a host
// without a word to the store, and a take-over is a few writes however many groups there are. A pin keeps a busy group
// on its node while its shard moves on.
const (
	shards      = 256
	shardPrefix = "shards/" // and then its number; the value names the node
	pinPrefix   = "pins/"   // and then the group ID; the same, under that node's lease

	hostsAtOnce = 50
	// pinCheck is how often a node looks whether its pinned groups can go.
	pinCheck = 50 * time.Millisecond
)

type hosting struct {
	holders [shards]string
	pins    map[string]string
	placed  map[string]placement // by group and alias; the functions have been told of each
	// constituents are those of each temporary group when it last changed.
	constituents map[string][]string
	due          signal
	recheck      *alarm
}

// A placement is who hosts a group or an alias, and by which revision of its shard, unless it is pinned.
type placement struct {
	node  string
	shard int
	since cluster.Revision
}

func (n *node) initHosting() {
	n.pins, n.placed, n.hosting.due = map[string]string{}, map[string]placement{}, make(signal, 1)
	n.constituents = map[string][]string{}
	n.recheck = n.s.newAlarm(n.hosting.due.raise)
	// These come before the functions' own hooks, which ask for the host.
	n.s.on.groupChanged.add(func(id string) {
		if n.first == nil {
			n.groupChanged(id)
		}
	})
	n.s.on.userChanged.add(func(id string) {
		if u := n.s.dir.User(id); u != nil {
			n.place(u.Aliases)
		}
	})
	n.s.on.linkUp.add(func(*peer) { n.hosting.due.raise() })
}

// unitOf keeps a temporary group and its constituents on one node.
func (n *node) unitOf(id string) string { return cmp.Or(n.s.dir.RegroupedInto(id), id) }

func shardOf(unit string) int { return int(sha256.Sum256([]byte(unit))[0]) }

func shardKey(shard int) string { return fmt.Sprintf("%s%03d", shardPrefix, shard) }

// fence makes a write depend on this node still being a group's host.
func (n *node) fence(w *write, group string) {
	unit := n.unitOf(group)
	n.ifUnchanged(w, pinPrefix+unit)
	if n.pins[unit] == "" {
		n.ifUnchanged(w, shardKey(shardOf(unit)))
	}
}

func (n *node) placementOf(id string) (at placement) {
	unit := n.unitOf(id)
	at.node = n.pins[unit]
	if shard := shardOf(unit); at.node == "" {
		at = placement{n.holders[shard], shard, n.versions[shardKey(shard)]}
	}
	if at.node == n.name && !n.isMember() && n.placed[id].node != n.name { // it is for an earlier run of this node
		return placement{}
	}
	return at
}

func (n *node) hosts(id string) bool { return n.placed[id].node == n.name }

// home is [routing.Routes.Home]. A host that has gone is a peer with no link, until another takes over.
func (n *node) home(id string) *routing.Peer {
	at, known := n.placed[id]
	if !known || at.node == n.name {
		return nil
	}
	return n.route(at.node)
}

func (n *node) route(name string) *routing.Peer {
	if p := n.s.partners.Peer(name); p != nil {
		return p
	}
	return &routing.Peer{Name: cmp.Or(name, "-"), Participating: n.s.cfg.PSI, Controlling: n.s.controllingPSI(), Trusted: true}
}

func (n *node) followHosts(entries []cluster.Entry, all bool) {
	var ids []string
	for _, e := range entries {
		if unit, pin := strings.CutPrefix(e.Key, pinPrefix); pin {
			n.pins[unit], ids = string(e.Value), append(ids, n.family(unit)...)
			if e.Value == nil {
				delete(n.pins, unit)
			}
		} else if shard, err := strconv.ParseUint(strings.TrimPrefix(e.Key, shardPrefix), 10, 8); err == nil {
			n.holders[shard], all = string(e.Value), true
		}
	}
	if all {
		ids = slices.Collect(maps.Keys(n.placed))
	}
	n.place(ids)
	if all || len(entries) > 0 {
		n.hosting.due.raise()
	}
}

// listHosted gives every group and alias an entry, with no host yet.
func (n *node) listHosted() {
	for _, g := range n.s.dir.Groups() {
		n.placed[g.ID], n.constituents[g.ID] = placement{}, g.Constituents
	}
	for _, u := range n.s.dir.Users() {
		for _, alias := range u.Aliases {
			n.placed[alias] = placement{}
		}
	}
}

// family returns a group with those that are its constituents, or were when it last changed.
func (n *node) family(id string) []string {
	if _, known := n.placed[id]; !known {
		return nil
	}
	return append([]string{id}, n.constituents[id]...)
}

func (n *node) groupChanged(id string) {
	ids, g := slices.Clone(n.constituents[id]), n.s.dir.Group(id)
	if g != nil {
		n.constituents[id], ids = g.Constituents, slices.Concat(ids, g.Constituents, []string{id})
	} else {
		n.dropEmergency(id)
		delete(n.placed, id)
		delete(n.constituents, id)
	}
	n.place(slices.DeleteFunc(ids, func(id string) bool { return n.s.dir.Group(id) == nil }))
}

// place brings the hosts of some groups and aliases up to date, and has the functions act on each move.
func (n *node) place(ids []string) {
	var moved, lost, gained []string
	for _, id := range ids {
		before, known := n.placed[id]
		now := n.placementOf(id)
		n.placed[id] = now
		// A shard may have gone and come back while this node heard nothing.
		interrupted := now.node == n.name && before.shard == now.shard && before.since != 0 && now.since > before.since
		if now.node == before.node && !interrupted {
			continue
		}
		if known {
			moved = append(moved, id)
		}
		if before.node == n.name {
			lost = append(lost, id)
		}
		if now.node == n.name {
			gained = append(gained, id)
		}
	}
	slices.Sort(moved)
	for _, id := range lost {
		n.giveUp(id)
	}
	for _, id := range moved {
		n.s.presence.driver.Tell(presence.Moved{ID: id})
	}
	if len(moved) > 0 && n.s.calls.machine != nil {
		n.s.feed(participating.PeerChanged{}) // it checks every leg against the routes
	}
	for _, id := range gained {
		n.takeOver(id)
	}
}

func (n *node) allHosted() bool {
	return !slices.ContainsFunc(n.holders[:], func(holder string) bool { return n.members[holder] == member{} })
}

// preferred returns the node that should have a shard: of the candidates, the one that ranks highest for it.
// So a node that comes or goes moves no shard but its own.
func preferred(shard int, candidates []string) string {
	rank := func(name string) string {
		sum := sha256.Sum256(append([]byte{byte(shard)}, name...))
		return string(sum[:])
	}
	return slices.MaxFunc(candidates, func(a, b string) int { return cmp.Compare(rank(a), rank(b)) })
}

// candidates returns the members that are neither draining nor standing aside or, failing that, those that come closest.
func (n *node) candidates() []string {
	all := slices.DeleteFunc(slices.Sorted(maps.Keys(n.members)), func(name string) bool { return n.aside[name] })
	willing := slices.DeleteFunc(slices.Clone(all), func(name string) bool { return n.members[name].Draining })
	if len(willing) > 0 {
		return willing
	}
	return all
}

func (n *node) storeHosts(ctx context.Context) error {
	for {
		var w write
		n.s.whileOpen(func() { w = n.planHosts() })
		if len(w.changes) == 0 {
			return nil
		}
		if err := n.commit(ctx, w); err != nil {
			return err
		}
	}
}

// planHosts returns the next step. A node takes the shards of one that has gone, and hands its own to a node that
// should have them. None takes a shard from a member.
func (n *node) planHosts() (w write) {
	if !n.isMember() {
		return w
	}
	n.ifUnchanged(&w, nodePrefix+n.name)
	candidates, leaving := n.candidates(), map[int]string{}
	for shard, holder := range n.holders {
		_, held := n.members[holder]
		switch next := preferred(shard, candidates); {
		case !held && next == n.name && len(w.changes) < hostsAtOnce:
			n.assign(&w, shard, next)
		case holder == n.name && next != n.name && n.mayHandTo(next):
			leaving[shard] = next
		}
	}
	if len(w.changes) == 0 {
		n.planPins(&w, leaving)
	}
	if len(w.changes) == 0 {
		for _, shard := range slices.Sorted(maps.Keys(leaving))[:min(len(leaving), hostsAtOnce)] {
			n.assign(&w, shard, leaving[shard])
		}
	}
	return w
}

func (n *node) assign(w *write, shard int, to string) {
	n.ifUnchanged(w, shardKey(shard), nodePrefix+n.holders[shard], nodePrefix+to)
	w.changes = append(w.changes, cluster.Entry{Key: shardKey(shard), Value: []byte(to)})
}

// planPins pins the busy groups of the shards that are leaving, and lets go of those that are no longer busy.
func (n *node) planPins(w *write, leaving map[int]string) {
	var pinned []string
	for unit, holder := range n.pins {
		if holder == n.name {
			pinned = append(pinned, unit)
		}
	}
	if len(pinned)+len(leaving) == 0 {
		return
	}
	change := func(unit string, value []byte) {
		if len(w.changes) < hostsAtOnce {
			n.ifUnchanged(w, pinPrefix+unit, shardKey(shardOf(unit)))
			w.changes = append(w.changes, cluster.Entry{Key: pinPrefix + unit, Value: value, Lease: n.lease})
		}
	}
	busy := n.busyGroups()
	for unit := range busy {
		if n.pins[unit] == "" && leaving[shardOf(unit)] != "" {
			change(unit, []byte(n.name))
		}
	}
	for _, unit := range pinned {
		holder := n.holders[shardOf(unit)]
		if holder == n.name && leaving[shardOf(unit)] == "" || !busy[unit] && n.mayHandTo(holder) {
			change(unit, nil)
		}
	}
	wait := time.Second
	if n.draining {
		wait = pinCheck
	}
	n.recheck.set(time.Now().Add(wait), len(pinned) > 0)
}

// busyGroups returns those that should not move now. To even out the load no call is moved. A drain moves one between talk bursts.
func (n *node) busyGroups() map[string]bool {
	busy := map[string]bool{}
	for _, r := range n.s.media.rooms {
		if n.hosts(r.group) && !r.relay && !n.aside[n.name] && (!n.draining || n.patient() && r.inBurst()) {
			busy[n.unitOf(r.group)] = true
		}
	}
	return busy
}
