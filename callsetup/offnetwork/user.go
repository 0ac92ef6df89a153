package offnetwork

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/internal/events"
)

// A procedure is the call control of a group, broadcast or private call, as the user acts on it.
type procedure interface {
	accept()  // it rings
	decline() // it rings
	hangUp(result call.ID)
	upgrade(to emergency.Level, result call.ID) error // it is established, at a lower priority
	downgrade(result call.ID) error                   // it is established, at a raised priority
}

func (m *Machine) act(ev call.Event) error {
	switch ev := ev.(type) {
	case call.Place:
		return m.place(ev.Call, ev.Options)
	case call.Accept:
		return m.onRinging(ev.Call, procedure.accept)
	case call.Decline:
		return m.onRinging(ev.Call, procedure.decline)
	case call.Hangup:
		s := m.session(ev.Call)
		if s == nil {
			return call.ErrEnded
		}
		s.procedure.hangUp(ev.Result)
	case call.UpgradeCall:
		return m.upgrade(ev)
	case call.DowngradeCall:
		return m.downgrade(ev)
	case call.Alert:
		return m.alert(ev)
	case call.CancelAlert:
		return m.cancelAlert(ev)
	case call.SelectGroup:
		m.selected = ev.Group
	case call.Shutdown:
		for _, s := range slices.Clone(m.calls) {
			s.procedure.hangUp(0)
		}
	default:
		return fmt.Errorf("%w: %s is not possible off-network", call.ErrInvalid, events.Describe(ev))
	}
	return nil
}

func (m *Machine) session(id call.ID) *session {
	return find(m.calls, func(s *session) bool { return s.id == id })
}

func (m *Machine) onRinging(id call.ID, act func(procedure)) error {
	s := m.session(id)
	switch {
	case s == nil:
		return call.ErrEnded
	case !s.ringing:
		return fmt.Errorf("%w: the call does not ring", call.ErrState)
	}
	act(s.procedure)
	return nil
}

func (m *Machine) established(id call.ID) (*session, error) {
	s := m.session(id)
	switch {
	case s == nil:
		return nil, call.ErrEnded
	case !s.established:
		return nil, fmt.Errorf("%w: the call is not established", call.ErrState)
	}
	return s, nil
}

// permit returns an error if the profile bars one of the actions, or the group does, which may be nil.
func (m *Machine) permit(actions call.Action, g *group) error {
	barred := m.settings.Profile.Barred
	if g != nil {
		barred |= g.Barred
	}
	if actions&barred != 0 {
		return fmt.Errorf("%w: %v", call.ErrBarred, actions&barred)
	}
	return nil
}

// chosenGroup returns the group that the user has named or, with none, the profile's or the selected one.
func (m *Machine) chosenGroup(id string, otherwise call.DefaultGroup) (*group, error) {
	if otherwise.Dedicated {
		id = cmp.Or(id, otherwise.ID)
	}
	id = cmp.Or(id, m.selected, otherwise.ID)
	g := m.group(id)
	if g == nil {
		return nil, fmt.Errorf("%w: %.100q is not one of the user's off-network groups", call.ErrInvalid, id)
	}
	return g, nil
}

func (m *Machine) calledGroup(o call.Options) (*group, error) {
	var otherwise call.DefaultGroup
	switch o.Priority {
	case emergency.Emergency:
		otherwise = m.settings.Profile.EmergencyGroup
	case emergency.ImminentPeril:
		otherwise = m.settings.Profile.ImminentPerilGroup
	}
	return m.chosenGroup(o.Group, otherwise)
}

// CallWith returns the call for which a [call.Place] with these options gives [call.ErrInCall], so that it can be upgraded instead.
func (m *Machine) CallWith(o call.Options) (call.ID, bool) {
	var s *session
	if users := m.callees(o); !o.Kind.IsGroup() && len(users) == 1 {
		s = find(m.calls, func(s *session) bool { return !s.info.Kind.IsGroup() && s.info.Peer == users[0] })
	} else if g, err := m.calledGroup(o); o.Kind.IsGroup() && err == nil {
		s = find(m.calls, func(s *session) bool { return s.info.Group == g.ID && s.info.Broadcast == o.Broadcast })
	}
	if s == nil {
		return 0, false
	}
	return s.id, true
}

func (m *Machine) place(id call.ID, o call.Options) error {
	isGroup := o.Kind.IsGroup()
	switch {
	case id == 0 || m.session(id) != nil:
		return fmt.Errorf("%w: the call needs a new ID", call.ErrInvalid)
	case !isGroup && o.Kind != call.Private, o.Kind == call.AdHoc, o.ToAlias, o.Alias != "", o.Rejoin != "", o.NoFloorControl:
		return fmt.Errorf("%w: off-network there are only group and private calls, with floor control and no aliases", call.ErrInvalid)
	case o.Priority > emergency.Emergency, o.Commencement > call.Forced, slices.ContainsFunc(o.Codecs, unknownCodec):
		return fmt.Errorf("%w: unknown Priority, Commencement or Codec", call.ErrInvalid)
	case o.Alert && (!isGroup || o.Priority != emergency.Emergency):
		return fmt.Errorf("%w: off-network an alert goes only with an emergency group call", call.ErrInvalid)
	case isGroup && len(o.Users) > 0, !isGroup && (o.Group != "" || o.Broadcast):
		return fmt.Errorf("%w: a call is either to a Group or to Users", call.ErrInvalid)
	case isGroup:
		return m.placeInGroup(id, o)
	}
	return m.placePrivate(id, o)
}

func (m *Machine) placeInGroup(id call.ID, o call.Options) error {
	g, err := m.calledGroup(o)
	if err != nil {
		return err
	}
	needs := call.GroupCalls | groupRight(o.Priority)
	if o.Alert {
		needs |= call.EmergencyAlerts
	}
	if err := m.permit(needs, g); err != nil {
		return err
	}
	if o.Broadcast {
		return g.broadcast.place(id, o)
	}
	// A user whose alert stands makes emergency calls (TS 24.379 10.2.3.4.2).
	if g.alerting && g.Barred&call.EmergencyGroupCalls == 0 {
		o.Priority = emergency.Emergency
	}
	if err := g.call.place(id, o); err != nil {
		return err
	}
	if o.Alert {
		g.raiseAlert()
	}
	return nil
}

// groupRight returns what the user must be allowed to give a group call that priority.
func groupRight(level emergency.Level) call.Action {
	return [...]call.Action{0, call.ImminentPerilCalls, call.EmergencyGroupCalls}[level]
}

func (m *Machine) upgrade(ev call.UpgradeCall) error {
	s, err := m.established(ev.Call)
	if err != nil {
		return err
	}
	g := m.group(s.info.Group)
	switch {
	case ev.Priority == emergency.Normal || ev.Priority > emergency.Emergency:
		return fmt.Errorf("%w: an upgrade is to imminent peril or emergency", call.ErrInvalid)
	case ev.Alert && (g == nil || ev.Priority != emergency.Emergency):
		return fmt.Errorf("%w: off-network an alert goes only with an emergency group call", call.ErrInvalid)
	case ev.Priority < s.info.Priority:
		return fmt.Errorf("%w: the call has a higher priority", call.ErrState)
	case ev.Alert:
		err = m.permit(call.EmergencyAlerts, g)
	}
	switch {
	case err != nil:
	case ev.Priority == s.info.Priority:
		m.complete(ev.Result, nil)
	default:
		err = s.procedure.upgrade(ev.Priority, ev.Result)
	}
	if err != nil {
		return err
	}
	if ev.Talk {
		// A request pre-empts only a talker whose call is still less urgent (TS 24.380 7.2.1.2), so the datagrams go after it.
		m.signal(call.FloorRequested{Call: s.id, Floor: call.FloorPending})
		isSend := func(o Output) bool { _, ok := o.(Send); return ok }
		sends := slices.DeleteFunc(slices.Clone(m.out), func(o Output) bool { return !isSend(o) })
		m.out = append(slices.DeleteFunc(m.out, isSend), sends...)
	}
	if ev.Alert {
		g.raiseAlert()
	}
	return nil
}

func (m *Machine) downgrade(ev call.DowngradeCall) error {
	s, err := m.established(ev.Call)
	if err != nil {
		return err
	}
	if s.info.Priority == emergency.Normal {
		return fmt.Errorf("%w: the call has normal priority", call.ErrState)
	}
	g := m.group(s.info.Group)
	endsAlert := ev.Alert && g != nil
	if endsAlert {
		if err := m.mayCancelAlert(g, ev.AlertOf); err != nil {
			return err
		}
	}
	if err := s.procedure.downgrade(ev.Result); err != nil {
		return err
	}
	if endsAlert {
		g.endAlert()
	}
	return nil
}
