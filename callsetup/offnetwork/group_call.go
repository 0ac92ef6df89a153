package offnetwork

import (
	"cmp"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/monp"
)

const (
	refreshInterval = 10 * time.Second // TS 24.379 10.2.2.4.3.1
	probeDelay      = time.Second / 12 // the most that an answer to a probe waits
)

// The states of basic call control (TS 24.379 10.2.2.3).
type groupState uint8

const (
	noCall         groupState = iota // S1
	probing                          // S2
	partOfCall                       // S3
	pending                          // S4
	pendingConfirm                   // S5
	ignoring                         // S6
	probedAndLeft                    // S7
)

// A groupCall is the basic call control of a group (TS 24.379 10.2.2). group_type.go has its call type control.
type groupCall struct {
	group   *group
	state   groupState
	session *session // in S2 to S5
	// stored is the call as this radio would announce it.
	stored monp.GroupCallAnnouncement
	media  call.Media
	// ended is when each raised priority was last known to end in this call.
	ended     [emergency.Emergency + 1]time.Time
	corrected time.Time // when an announcement was last brought forward for a radio that is behind

	tfg1, tfg2, tfg3, tfg4, tfg5, tfg6 timer
	repeatEnd, implicitEnd             timer // TFG11 or TFG12, and TFG13 or TFG14
}

func (c *groupCall) place(id call.ID, o call.Options) error {
	g, m := c.group, c.group.m
	if c.session != nil {
		return call.ErrInCall
	}
	s, err := g.newSession(c, id, call.Info{Priority: o.Priority, Codec: m.offered(o, g.Codec)[0]})
	if err != nil {
		return err
	}
	c.session, s.talk = s, o.Talk
	s.begin(false)
	switch {
	case c.state == ignoring && c.mayRejoin(o.Priority):
		m.step("10.2.2.4.5.3")
		// The stored emergency may be over, or left by all. A new date makes this the user's own, and calls the others back.
		c.joinPlaced(o.Priority != emergency.Normal)
		return nil
	case c.state == probedAndLeft:
		m.step("10.2.2.4.5.6")
	default:
		m.step("10.2.2.4.2.1")
		m.step("10.2.3.4.2")
	}
	c.stopTimers()
	c.state = probing
	c.probe()
	m.start(&c.tfg1, or(m.settings.Timers.TFG1, 150*time.Millisecond), c.nobodyAnswered)
	return nil
}

// mayRejoin reports whether the call that the user has left will do. The text would rejoin one that has had its time only
// to leave it at once, and lose an imminent peril in an emergency that may have ended.
func (c *groupCall) mayRejoin(wanted emergency.Level) bool {
	return !c.overdue(&c.stored) && (wanted == emergency.Normal || wanted >= c.level())
}

func (c *groupCall) probe() {
	g, m := c.group, c.group.m
	g.send(&monp.GroupCallProbe{Group: g.ID})
	m.start(&c.tfg3, or(m.settings.Timers.TFG3, 40*time.Millisecond), func() {
		m.step("10.2.2.4.2.2")
		c.probe()
	})
}

func (c *groupCall) probed() {
	if m := c.group.m; c.state == partOfCall && !c.stored.ProbeResponse {
		m.step("10.2.2.4.2.3")
		c.stored.ProbeResponse = true
		c.announceSoon()
	}
}

func (c *groupCall) nobodyAnswered() {
	g, m := c.group, c.group.m
	if c.state == probedAndLeft {
		m.step("10.2.2.4.5.8")
		c.reset()
		return
	}
	m.step("10.2.2.4.3.1")
	m.step("10.2.3.4.6")
	text, media, err := g.describe(c.session.info.Codec, false)
	if err != nil {
		c.leave("", err)
		c.reset()
		return
	}
	now := m.now.Truncate(time.Second)
	c.store(&monp.GroupCallAnnouncement{
		CallID: uint16(m.random.Uint32()), CallType: groupCallType(c.session.info.Priority), Refresh: refreshInterval,
		Started: now, Changed: now, Group: g.ID, SDP: text, Originator: m.cfg.User, ChangedBy: m.cfg.User,
	}, media)
	g.send(&c.stored)
	c.join(true)
}

// store keeps none of what is optional, so that a stranger's additions are not repeated.
func (c *groupCall) store(a *monp.GroupCallAnnouncement, media call.Media) {
	if !c.same(a) {
		clear(c.ended[:])
	}
	c.stored, c.media = *a, media
	c.stored.Confirm, c.stored.ProbeResponse, c.stored.Unknown = false, false, nil
}

func (c *groupCall) same(a *monp.GroupCallAnnouncement) bool {
	return a.CallID == c.stored.CallID && a.Originator == c.stored.Originator
}

// overdue reports a call that has run for as long as the group allows.
func (c *groupCall) overdue(a *monp.GroupCallAnnouncement) bool {
	limit := c.group.MaxDuration
	return limit > 0 && c.group.m.now.Sub(a.Started) >= limit
}

// join enters S3 with the stored call, also from S3.
func (c *groupCall) join(originating bool) {
	g, m := c.group, c.group.m
	c.stopTimers()
	c.state = partOfCall
	c.session.configure(c.media)
	c.followType()
	c.session.startFloor(originating)
	m.limit(&c.tfg6, g.MaxDuration, c.stored.Started, func() {
		m.step("10.2.2.4.5.9")
		c.leave("the call has reached its maximum duration", nil)
		c.ignore()
	})
	c.announceLater()
}

// joinPlaced joins the call that a user's own has found. The text has no transition for a call of lower priority than the
// user wants (10.2.3.4.3), so it is upgraded.
func (c *groupCall) joinPlaced(upgrades bool) {
	if upgrades {
		c.changeType(c.session.info.Priority)
	}
	c.join(false)
	if upgrades { // after the request for the floor, as in any upgrade
		c.group.send(&c.stored)
	}
}

func (c *groupCall) announceLater() {
	m := c.group.m
	refresh := max(c.stored.Refresh, minRefresh)
	m.start(&c.tfg2, time.Duration(float64(refresh)*(2+2*m.random.Float64())/3), c.announce)
}

func (c *groupCall) announceSoon() {
	m := c.group.m
	m.start(&c.tfg2, time.Duration(float64(probeDelay)*m.random.Float64()), c.announce)
}

func (c *groupCall) announce() {
	c.group.m.step("10.2.2.4.4.1")
	c.group.send(&c.stored)
	c.stored.ProbeResponse = false
	c.announceLater()
}

// correct answers a radio that announces a call which has lost, or an outdated type, as if it had probed. The text
// leaves it behind until the next periodic announcement, which in an emergency is long.
func (c *groupCall) correct() {
	if m := c.group.m; m.now.Sub(c.corrected) >= time.Second && c.tfg2.at.Sub(m.now) > probeDelay {
		c.corrected = m.now
		c.announceSoon()
	}
}

func (c *groupCall) announced(a *monp.GroupCallAnnouncement) error {
	m := c.group.m
	if groupCallType(levelOf(a.CallType)) != a.CallType {
		return fmt.Errorf("%w: it is of a %v", monp.ErrInvalid, a.CallType)
	}
	if err := checkIDs(a.Originator, a.ChangedBy); err != nil {
		return err
	}
	switch {
	case c.state == partOfCall && c.same(a):
		return c.refreshed(a)
	case c.state == partOfCall && !c.yieldsTo(a):
		c.correct()
		return nil
	case c.state == pending || c.state == pendingConfirm:
		if levelOf(a.CallType) <= c.level() {
			return nil
		}
	case c.state == probing && c.overdue(a):
		return nil
	}
	media := c.media
	if a.SDP != c.stored.SDP {
		var err error
		if media, err = c.group.readSDP(a.SDP); err != nil {
			return err
		}
	}
	switch {
	case c.state == probing:
		m.step("10.2.2.4.3.2")
		m.step("10.2.3.4.3")
		c.store(a, media)
		c.joinPlaced(c.session.info.Priority > c.level())
	case c.state == probedAndLeft && levelOf(a.CallType) == emergency.Normal:
		m.step("10.2.2.4.5.7")
		c.store(a, media)
		c.ignore()
	case c.state == ignoring && !c.deservesNotice(a):
		m.step("10.2.2.4.5.2")
		if !c.same(a) {
			c.store(a, media)
		} else if c.outdatedBy(a) {
			c.setType(levelOf(a.CallType), a.Changed, a.ChangedBy)
		}
		c.ignore()
	default:
		return c.adopt(a, media)
	}
	return nil
}

// deservesNotice reports a call that is offered to a user who has left the group's call, although the text ignores all
// (10.2.2.4.5.2): one that has become more urgent, or a new one after a call that has had its time.
func (c *groupCall) deservesNotice(a *monp.GroupCallAnnouncement) bool {
	switch level := levelOf(a.CallType); {
	case level != emergency.Normal && a.Changed.After(c.stored.Changed):
		return true
	case c.same(a):
		return level > c.level() && c.outdatedBy(a)
	default:
		return level > c.level() || c.overdue(&c.stored)
	}
}

// yieldsTo reports whether another call of the group wins: the more urgent, the older, or that with the lower
// identifier (10.2.2.4.6.1). The originator settles what the text leaves.
func (c *groupCall) yieldsTo(a *monp.GroupCallAnnouncement) bool {
	ours := &c.stored
	return !c.overdue(a) && cmp.Or(cmp.Compare(c.level(), levelOf(a.CallType)), a.Started.Compare(ours.Started),
		cmp.Compare(a.CallID, ours.CallID), cmp.Compare(a.Originator, ours.Originator)) < 0
}

// adopt takes a call that is new to the user, that has become more urgent while it rings, or that ours merges into.
func (c *groupCall) adopt(a *monp.GroupCallAnnouncement, media call.Media) error {
	g, m, level := c.group, c.group.m, levelOf(a.CallType)
	if c.overdue(a) {
		return fmt.Errorf("%w: by this radio's clock the call, of %v, is past its maximum duration", call.ErrEnded, a.Started)
	}
	if err := g.allowChange(); err != nil {
		return err
	}
	if c.state == partOfCall {
		m.step("10.2.2.4.6.1")
		m.step("10.2.3.4.9")
		c.store(a, media)
		c.join(false)
		return nil
	}
	if c.session == nil {
		s, err := g.newSession(c, m.NewID(), call.Info{Incoming: true, Peer: a.Originator, Priority: level, Codec: codecOf(media.Codec)})
		if err != nil {
			return err
		}
		m.step("10.2.2.4.3.3")
		c.session = s
		s.begin(g.rings(level))
	}
	c.stopTimers()
	c.store(a, media)
	c.state = pending
	if a.Confirm {
		c.state = pendingConfirm
	}
	if !g.rings(level) {
		m.step("10.2.3.4.5")
		c.joinAndConfirm()
		return nil
	}
	m.step("10.2.3.4.4")
	m.start(&c.tfg4, or(m.settings.Timers.TFG4, 30*time.Second), func() {
		m.step("10.2.2.4.3.8")
		c.leave("", call.ErrTimeout)
		c.ignore()
	})
	return nil
}

func (c *groupCall) accept() {
	if c.state == pendingConfirm {
		c.group.m.step("10.2.2.4.3.4")
	} else {
		c.group.m.step("10.2.2.4.3.5")
	}
	c.group.m.step("10.2.3.4.6")
	c.joinAndConfirm()
}

func (c *groupCall) joinAndConfirm() {
	g, confirm := c.group, c.state == pendingConfirm
	c.join(false)
	if confirm {
		g.send(&monp.GroupCallAccept{CallID: c.stored.CallID, CallType: c.stored.CallType, Group: g.ID, Sender: g.m.cfg.User})
	}
}

func (c *groupCall) decline() {
	c.group.m.step("10.2.2.4.3.7")
	c.group.m.step("10.2.3.4.11")
	c.leave("", nil)
	c.ignore()
}

func (c *groupCall) hangUp(result call.ID) {
	m := c.group.m
	if c.state == probing {
		m.step("10.2.2.4.5.5")
		m.step("10.2.3.4.11")
		m.stop(&c.tfg3)
		c.state = probedAndLeft
	} else {
		m.step("10.2.2.4.5.1")
		m.step("10.2.3.4.10")
		c.ignore()
	}
	c.leave("", nil)
	m.complete(result, nil)
}

func (c *groupCall) leave(reason string, err error) {
	s := c.session
	c.session = nil
	s.end(reason, err)
}

func (c *groupCall) ignore() {
	m := c.group.m
	c.stopTimers()
	c.state, c.stored.ProbeResponse = ignoring, false
	m.start(&c.tfg5, or(m.settings.Timers.TFG5, 30*time.Second), func() {
		m.step("10.2.2.4.5.4")
		c.reset()
	})
}

func (c *groupCall) stopTimers() {
	c.group.m.stop(&c.tfg1, &c.tfg2, &c.tfg3, &c.tfg4, &c.tfg5, &c.tfg6, &c.repeatEnd, &c.implicitEnd)
}

func (c *groupCall) reset() {
	c.stopTimers()
	*c = groupCall{group: c.group}
}
