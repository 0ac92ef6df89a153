package call

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

const defaultMaxCalls = 16

// configure also protects a running call whose group has just got its key.
func (m *Machine) configure(ev Configure) {
	m.profile, m.keyed, m.noCSK = ev.Profile, ev.Keyed && m.cfg.Keys != nil, ev.NoCSK
	m.groups = make(map[string]Group, len(ev.Groups))
	for _, g := range ev.Groups {
		if g.ID != "" {
			m.groups[g.ID] = g
		}
	}
	for _, c := range m.calls() {
		c.refresh("")
	}
}

// barred is TS 24.379 6.2.8.1.6 and 6.2.8.1.8 for a group, which may be empty.
func (m *Machine) barred(group string) Action {
	p, g := &m.profile, m.groups[group]
	barred := p.Barred | g.Barred
	bar := func(d DefaultGroup, a Action) {
		if group != "" && d.Dedicated && d.ID != group && d.ID != g.Associated {
			barred |= a
		}
	}
	bar(p.EmergencyGroup, EmergencyGroupCalls)
	bar(p.ImminentPerilGroup, ImminentPerilCalls)
	bar(p.AlertGroup, EmergencyAlerts)
	return barred
}

// barredToward adds what 6.2.8.3.1 says of the other user of a private call.
func (m *Machine) barredToward(t emergency.Target) Action {
	if !t.Private {
		return m.barred(t.ID)
	}
	p, barred := &m.profile, m.barred("")
	if p.OnlyEmergencyCallee && t.ID != p.EmergencyCallee {
		barred |= EmergencyPrivateCalls
	}
	if p.AlertCallee != "" && t.ID != p.AlertCallee {
		barred |= EmergencyAlerts
	}
	return barred
}

func (m *Machine) allow(a Action, group string) error {
	if barred := a & m.barred(group); barred != 0 {
		return fmt.Errorf("%w: %v", ErrBarred, barred)
	}
	return nil
}

func (m *Machine) defaultGroup(d DefaultGroup) string {
	if d.Dedicated {
		return d.ID
	}
	return cmp.Or(m.selected, d.ID)
}

// withTarget fills in whom a call goes to if the user has not said.
func (m *Machine) withTarget(o Options) Options {
	switch p := &m.profile; {
	case o.Kind == AdHoc:
		return m.asLeft(o)
	case o.Group != "" || len(o.Users) > 0:
	case o.Kind == Private && o.Priority == emergency.Emergency && p.EmergencyCallee != "":
		o.Users = []string{p.EmergencyCallee}
	case !o.Kind.IsGroup():
	case o.Priority == emergency.Emergency:
		o.Group = m.defaultGroup(p.EmergencyGroup)
	case o.Priority == emergency.ImminentPeril:
		o.Group = m.defaultGroup(p.ImminentPerilGroup)
	default:
		o.Group = m.selected
	}
	return o
}

// listed takes a nil list for anyone.
func listed(list []string, user string) bool { return list == nil || slices.Contains(list, user) }

// lacksCSK reports that a group's floor control must be protected, and cannot be (TS 24.481 7.2.8).
func (m *Machine) lacksCSK(group string) bool { return m.noCSK && m.groups[group].ProtectedFloor }

// admit returns why the user may not place the call, if so. One that is redirected may go to anyone, and beside the one it replaces.
func (m *Machine) admit(o Options, redirected bool) error {
	if err := o.check(); err != nil {
		return err
	}
	if err := m.allow(o.needs(), o.Group); err != nil {
		return err
	}
	priority := o.Priority
	if m.emergency.State(emergency.Target{}).MES {
		priority = emergency.Emergency
	}
	mayCall := func(user string) bool {
		return o.ToAlias || redirected || listed(m.profile.Callees, user) ||
			priority == emergency.Emergency && user == m.profile.EmergencyCallee
	}
	switch {
	case (o.Kind == Private || o.Kind == FirstToAnswer) && !slices.ContainsFunc(o.Users, mayCall):
		return fmt.Errorf("%w: calling %s", ErrBarred, o.Users[0])
	case o.Kind.IsGroup() && m.lacksCSK(o.Group):
		return ErrNoCSK
	case o.Kind.IsGroup() && m.groupCall(o.Group) != nil:
		return ErrInCall
	case m.full(o.Kind, priority) && !redirected:
		return ErrBusy
	}
	return nil
}

// objection returns what to refuse an incoming call with, or 0.
func (c *call) objection() (status int, warning callsetup.WarningCode) {
	m, kind := c.m, c.info.Kind
	private := kind == Private || kind == FirstToAnswer
	asked := private && !c.info.Transferred && c.info.ForwardedBy == "" // by the caller, as in TS 24.379 11.1.1.3.2
	inPrivateCall := slices.ContainsFunc(m.calls(), func(other *call) bool {
		return other.state == established && !other.info.Kind.IsGroup() && !other.info.Covert
	})
	switch own := c.crossed(); {
	case kind == ListenRemote && m.profile.Barred&BeingListenedTo != 0:
		return 403, 0
	case c.takesOver != nil:
		return 0, 0
	case asked && m.profile.Barred&ReceivingPrivateCalls != 0:
		return 403, callsetup.WarningCalleeTakesNoPrivateCalls
	case asked && c.info.Priority == emergency.Normal && !listed(m.profile.Callers, c.info.Peer):
		return 403, callsetup.WarningCallerRefused
	case m.lacksCSK(c.info.Group):
		return 488, 0
	case kind == FirstToAnswer && inPrivateCall:
		return 486, 0
	case own != nil && private && own.outranks(c):
		return 486, 0
	case own != nil, kind.IsGroup() && m.groupCall(c.info.Group) != nil, !m.full(kind, c.info.Priority): // one of two will go
		return 0, 0
	case kind.IsGroup():
		return 486, callsetup.WarningTooManyGroupCalls
	}
	return 486, callsetup.WarningTooManyPrivateCalls
}

// full reports whether another call would be one too many. Being listened to does not
// count against a kind's limit, which would give it away.
func (m *Machine) full(kind Kind, priority emergency.Level) bool {
	calls, limit := m.calls(), cmp.Or(m.profile.MaxCalls, defaultMaxCalls)
	if priority != emergency.Normal {
		return len(calls) >= 2*limit
	}
	alike, allowed := 0, m.profile.MaxPrivateCalls
	if kind.IsGroup() {
		allowed = m.profile.MaxGroupCalls
	}
	for _, c := range calls {
		if c.info.Kind.IsGroup() == kind.IsGroup() && !c.info.ListenedTo() {
			alike++
		}
	}
	return len(calls) >= limit || allowed > 0 && alike >= allowed
}
