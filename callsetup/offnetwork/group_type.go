package offnetwork

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/monp"
)

// This file is the call type control of a group call (TS 24.379 10.2.3). Its state is T0 outside S3, and within it
// T1, T2 or T3 by the stored call type.

func groupCallType(level emergency.Level) monp.CallType {
	return [...]monp.CallType{monp.BasicGroupCall, monp.ImminentPerilGroupCall, monp.EmergencyGroupCall}[level]
}

func levelOf(t monp.CallType) emergency.Level {
	switch t {
	case monp.EmergencyGroupCall, monp.EmergencyPrivateCall:
		return emergency.Emergency
	case monp.ImminentPerilGroupCall:
		return emergency.ImminentPeril
	}
	return emergency.Normal
}

func (c *groupCall) level() emergency.Level { return levelOf(c.stored.CallType) }

func (c *groupCall) setType(level emergency.Level, at time.Time, by string) {
	// The end of an emergency ends an imminent peril from before it too. And a basic call is never dated before an end, or
	// the next upgrade by a radio with a slow clock would be taken for one that has ended.
	if level == emergency.Normal {
		at = latest(at, c.ended[:]...)
	}
	for ended := level + 1; ended <= c.level(); ended++ {
		c.ended[ended] = at
	}
	c.stored.CallType, c.stored.Changed, c.stored.ChangedBy = groupCallType(level), at, by
}

func latest(t time.Time, others ...time.Time) time.Time {
	return slices.MaxFunc(append([]time.Time{t}, others...), time.Time.Compare)
}

// changeType makes a change of the user's. The others order changes by their time, in whole seconds, so it is dated
// after the last one whatever the clock says.
func (c *groupCall) changeType(level emergency.Level) {
	const lastSecond = 1<<40 - 1
	m := c.group.m
	c.setType(level, time.Unix(min(max(m.now.Unix(), latest(c.stored.Changed, c.ended[:]...).Unix()+1), lastSecond), 0), m.cfg.User)
}

// followType brings the user and the timers in step with the stored call type.
func (c *groupCall) followType() {
	g, m := c.group, c.group.m
	c.session.setPriority(c.level(), c.stored.ChangedBy)
	if c.level() == emergency.Normal {
		m.stop(&c.implicitEnd)
		return
	}
	timeout, clause := g.EmergencyTimeout, "10.2.3.4.8.8"
	if c.level() == emergency.ImminentPeril {
		timeout, clause = g.ImminentPerilTimeout, "10.2.3.4.8.9"
	}
	m.stop(&c.repeatEnd)
	m.limit(&c.implicitEnd, timeout, c.stored.Changed, func() {
		m.step(clause)
		c.changeType(emergency.Normal)
		c.stored.ChangedBy = c.stored.Originator
		c.session.setPriority(emergency.Normal, "")
	})
}

func (c *groupCall) upgrade(to emergency.Level, result call.ID) error {
	g, m := c.group, c.group.m
	if err := m.permit(groupRight(to), g); err != nil {
		return err
	}
	if barred := m.settings.BarredUpgrades & groupRight(to); barred != 0 {
		return fmt.Errorf("%w: changing calls to %v", call.ErrBarred, barred)
	}
	m.step("10.2.3.4.7.1")
	c.changeType(to)
	g.send(&c.stored)
	c.followType()
	m.complete(result, nil)
	return nil
}

func (c *groupCall) downgrade(result call.ID) error {
	g, m, from := c.group, c.group.m, c.level()
	right, clause := call.CancelGroupEmergency, "10.2.3.4.8.1"
	if from == emergency.ImminentPeril {
		right, clause = call.CancelImminentPeril, "10.2.3.4.8.4"
	}
	if err := m.permit(right, g); err != nil && c.stored.ChangedBy != m.cfg.User {
		return err
	}
	m.step(clause)
	c.changeType(emergency.Normal)
	t := &m.settings.Timers
	r := repetition{period: or(t.TFG11, time.Second), limit: cmp.Or(t.CFG11, 5), clause: "10.2.3.4.8.2"}
	if from == emergency.ImminentPeril {
		r = repetition{period: or(t.TFG12, time.Second), limit: cmp.Or(t.CFG12, 5), clause: "10.2.3.4.8.5"}
	}
	r.send = func() { c.sendEnd(from, c.stored.Changed) }
	m.repeat(&c.repeatEnd, r)
	c.followType()
	m.complete(result, nil)
	return nil
}

func (c *groupCall) sendEnd(of emergency.Level, at time.Time) {
	s := &c.stored
	end := &monp.GroupCallEmergencyEnd{CallID: s.CallID, Changed: at, ChangedBy: s.ChangedBy, Group: s.Group, Originator: s.Originator}
	if of == emergency.ImminentPeril {
		c.group.send((*monp.GroupCallImminentPerilEnd)(end))
	} else {
		c.group.send(end)
	}
}

// typeEnded takes only the end of this call's present emergency or imminent peril. The text takes any, so that the
// retransmissions for an earlier one would end it. A radio that has left notes it too, or would bring the old type back.
func (c *groupCall) typeEnded(level emergency.Level, end *monp.GroupCallEmergencyEnd) error {
	s := &c.stored
	if c.state != partOfCall && c.state != ignoring || c.level() != level || end.CallID != s.CallID || end.Changed.Before(s.Changed) {
		return nil
	}
	if err := cmp.Or(checkIDs(end.ChangedBy), c.group.allowChange()); err != nil {
		return err
	}
	c.setType(emergency.Normal, end.Changed, end.ChangedBy)
	if c.state == ignoring {
		return nil
	}
	if level == emergency.Emergency {
		c.group.m.step("10.2.3.4.8.3")
	} else {
		c.group.m.step("10.2.3.4.8.6")
	}
	c.followType()
	return nil
}

// refreshed takes an announcement of the call that the radio is in.
func (c *groupCall) refreshed(a *monp.GroupCallAnnouncement) error {
	m, s, level := c.group.m, &c.stored, levelOf(a.CallType)
	switch {
	case a.CallType == s.CallType && a.Changed.Equal(s.Changed) && a.ChangedBy == s.ChangedBy:
		if a.Started.Equal(s.Started) && (a.ProbeResponse || !s.ProbeResponse) {
			m.step("10.2.2.4.4.2")
			s.ProbeResponse = false
			c.announceLater()
		}
	case c.outdatedBy(a):
		if err := c.group.allowChange(); err != nil {
			return err
		}
		m.step("10.2.3.4.7.2")
		c.setType(level, a.Changed, a.ChangedBy)
		c.followType()
	case level > c.level() && c.level() != emergency.Normal:
		// That radio has missed the end of its emergency, and will not take our imminent peril in its place.
		if err := c.group.allowChange(); err != nil {
			return err
		}
		c.sendEnd(level, c.ended[level])
		c.correct()
	case level != c.level():
		c.correct()
	}
	return nil
}

// outdatedBy reports whether an announcement has a later word on the call's type (10.2.3.4.7.2). The text believes any
// other user, so that one radio which has missed an upgrade would end the emergency for all, and one which has missed
// its end would bring it back. Here a lower type must be the later one, and a higher one not known to have ended.
func (c *groupCall) outdatedBy(a *monp.GroupCallAnnouncement) bool {
	s, level := &c.stored, levelOf(a.CallType)
	switch {
	case level > c.level():
		return !a.Changed.Before(c.ended[level])
	case level == c.level():
		return cmp.Or(a.Changed.Compare(s.Changed), cmp.Compare(s.ChangedBy, a.ChangedBy)) > 0
	}
	return a.Changed.After(s.Changed) && (level == emergency.Normal || a.ChangedBy == s.ChangedBy)
}
