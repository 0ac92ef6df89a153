package affiliation

import (
	"fmt"
	"reflect"
	"slices"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/location"
)

// rules are those of the user profile (9.2.1.7, 9A.2.1.4). Each acts when it becomes
// fulfilled, and so leaves the user free to undo that unless it is locked.
type rules struct {
	groups  []config.GroupEntry
	aliases []config.AliasEntry
	place   *Move
	stale   bool

	visited   map[*config.Area]bool // an area cannot be left before it was entered
	fulfilled map[ruleKey]bool
	locked    map[Topic]bool // by the group or alias that a fulfilled rule holds
}

type ruleKey struct {
	topic Topic
	joins bool
	index int
}

func (m *Machine) configure(p *config.UserProfile) {
	m.profile = p
	var next rules
	if p != nil {
		next.groups, next.aliases = p.Groups, p.FunctionalAliases
	}
	// A profile that is only fetched again must not fire its rules again.
	if !reflect.DeepEqual(next.groups, m.rules.groups) || !reflect.DeepEqual(next.aliases, m.rules.aliases) {
		next.place, next.stale = m.rules.place, true
		next.visited, next.fulfilled, next.locked = map[*config.Area]bool{}, map[ruleKey]bool{}, map[Topic]bool{}
		m.rules = next
	}
	if l := m.groups; !l.informed {
		l.entries = l.holding(m.cfg.ClientID, m.implicitGroups())
	}
}

// implicitGroups are those that the server affiliates a client to unasked (9.2.2.2.15).
func (m *Machine) implicitGroups() []string {
	var groups []string
	if m.profile != nil {
		for _, e := range m.profile.ImplicitAffiliations {
			if checkURIs(e.URI) == nil {
				groups = append(groups, e.URI)
			}
		}
	}
	return union(groups, nil)
}

func (r *rules) mayLeave(kind Kind, ids []string) error {
	for _, id := range ids {
		if r.locked[Topic{kind, id}] {
			return fmt.Errorf("%w: %s", ErrLocked, id)
		}
	}
	return nil
}

func (m *Machine) applyRules() {
	r := &m.rules
	if !r.stale {
		return
	}
	r.stale = false
	var aliases, groups edit
	for _, a := range r.aliases {
		r.decide(&aliases, Topic{Aliases, a.URI}, a.Locked, []bool{r.met(a.Activate)}, []bool{r.met(a.Deactivate)})
	}
	m.follow(m.aliases, aliases)
	// An alias counts once the server has granted it, and until we give it up.
	wanted := m.aliases.wanted(m)
	active := without(wanted, without(wanted, m.aliases.at(m.cfg.ClientID, joined)))
	for _, g := range r.groups {
		join := r.each(g.Affiliate, active)
		if m.mayJoin([]string{g.URI}) != nil {
			clear(join) // they fire once the client is where it may join
		}
		r.decide(&groups, Topic{Affiliations, g.URI}, g.Locked, join, r.each(g.Deaffiliate, active))
	}
	m.follow(m.groups, groups.then(edit{leave: m.strayedFrom()}))
}

// follow publishes what rules ask for, unless it is so already.
func (m *Machine) follow(l *ledger, e edit) {
	if e.empty() {
		return
	}
	// Until the server has said what there is, leaving cannot be known to be needless.
	wanted := l.wanted(m)
	e.join = without(e.join, wanted)
	if l.informed || m.cfg.ManualWatch {
		e.leave = without(e.leave, without(e.leave, wanted))
	}
	if !e.empty() {
		m.owe(l, e)
	}
}

// decide adds to e what the rules for one group or alias now ask. Joining wins a tie,
// since hearing too much is the lesser harm.
func (r *rules) decide(e *edit, t Topic, lock *bool, joinRules, leaveRules []bool) {
	fired := func(joins bool, states []bool) (fired bool) {
		for i, state := range states {
			key := ruleKey{t, joins, i}
			fired = fired || state && !r.fulfilled[key]
			r.fulfilled[key] = state
		}
		return fired
	}
	switch join, leave := fired(true, joinRules), fired(false, leaveRules); {
	case checkURIs(t.ID) != nil:
	case join:
		e.join, r.locked[t] = append(e.join, t.ID), lock != nil && *lock
	case leave:
		e.leave, r.locked[t] = append(e.leave, t.ID), false
	case !slices.Contains(joinRules, true):
		r.locked[t] = false
	}
}

// each says which rules are fulfilled. Criteria of a kind that a rule lacks do not count.
func (r *rules) each(list []config.AffiliationRule, active []string) []bool {
	states := make([]bool, len(list))
	for i, rule := range list {
		here := len(rule.Locations) == 0 && len(rule.Aliases) > 0
		for j := range rule.Locations {
			here = r.met(&rule.Locations[j]) || here
		}
		states[i] = here && (len(rule.Aliases) == 0 ||
			slices.ContainsFunc(rule.Aliases, func(e config.Entry) bool { return slices.Contains(active, e.URI) }))
	}
	return states
}

func (r *rules) met(c *config.LocationCriteria) (met bool) {
	if c == nil || r.place == nil {
		return false
	}
	for i := range c.Enter {
		met = met || contains(&c.Enter[i], r.place.Position) && moving(&c.Enter[i], r.place.Velocity)
	}
	for i := range c.Exit {
		if a := &c.Exit[i]; contains(a, r.place.Position) {
			r.visited[a] = true
		} else {
			met = met || r.visited[a] && moving(a, r.place.Velocity)
		}
	}
	return met
}

func contains(a *config.Area, p location.Point) bool {
	point := func(p config.Point) location.Point {
		return location.Point{Latitude: p.Latitude, Longitude: p.Longitude}
	}
	var area location.Area
	if a.Polygon != nil {
		for _, corner := range a.Polygon.Corners {
			area.Polygon = append(area.Polygon, point(corner))
		}
	}
	if arc := a.Arc; arc != nil { // angles are coded in steps of 2° (TS 23.032 6.7)
		area.Arc = &location.Arc{
			Center: point(arc.Center), Radius: arc.Radius,
			Offset: 2 * uint16(arc.OffsetAngle) % 360, Included: min(2*(uint16(arc.IncludedAngle)+1), 360),
		}
	}
	return area.Contains(p)
}

// moving checks an area's speed and heading. A range of headings may pass through north.
func moving(a *config.Area, v *location.Velocity) bool {
	if v == nil {
		return a.MinSpeed == nil && a.MaxSpeed == nil && a.MinHeading == nil && a.MaxHeading == nil
	}
	above := func(value uint16, least *uint16) bool { return least == nil || value >= *least }
	below := func(value uint16, most *uint16) bool { return most == nil || value <= *most }
	heading := above(v.Bearing, a.MinHeading) && below(v.Bearing, a.MaxHeading)
	if a.MinHeading != nil && a.MaxHeading != nil && *a.MinHeading > *a.MaxHeading {
		heading = above(v.Bearing, a.MinHeading) || below(v.Bearing, a.MaxHeading)
	}
	return heading && above(v.Speed, a.MinSpeed) && below(v.Speed, a.MaxSpeed)
}
