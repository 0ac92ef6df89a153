package mbms

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"time"
)

// TS 24.379 clause 14.3.2.
func (l *Listener) receiveAnnouncement(ev ReceiveAnnouncement) error {
	a := &ev.Announcement
	if _, err := a.TMGI.MarshalBinary(); err != nil {
		return fmt.Errorf("mbms: %w", err)
	}
	b := l.bearer(a.TMGI)
	switch {
	case a.Cancels():
		if b != nil {
			l.abandon(b)
			l.bearers = slices.DeleteFunc(l.bearers, func(o *heardBearer) bool { return o == b })
		}
		return nil
	case ev.Control.IsValid() && !isMulticast(ev.Control):
		return fmt.Errorf("mbms: %w: the general purpose subchannel %v is not multicast", ErrInvalid, ev.Control)
	case b == nil && len(l.bearers) >= l.config.MaxBearers:
		return fmt.Errorf("%w for more than %d bearers", ErrBusy, l.config.MaxBearers)
	case b == nil:
		b = new(heardBearer)
		l.bearers = append(l.bearers, b)
	}
	a.ServiceAreas, a.Extra = slices.Clone(a.ServiceAreas), nil
	if s := a.Session; s != nil {
		a.Session = &Session{Mode: s.Mode, ReportJoin: new(s.ReportJoin == nil || *s.ReportJoin)}
		if len(s.OtherAreas) > 0 { // the modem cannot name those, so its word on reception has to do
			a.ServiceAreas = []ServiceArea{WholeNetwork}
		}
	}
	if b.Control != ev.Control || !l.usable(&heardBearer{ReceiveAnnouncement: ev}) {
		l.abandon(b)
	}
	// Nothing counts as reported, since a server that announces again may have restarted.
	*b = heardBearer{ReceiveAnnouncement: ev}
	return nil
}

func (l *Listener) reaches(a *Announcement) bool {
	return l.areas == nil || slices.ContainsFunc(a.ServiceAreas, func(area ServiceArea) bool {
		return area == WholeNetwork || slices.Contains(l.areas, area)
	})
}

func (l *Listener) usable(b *heardBearer) bool {
	return !b.bad && !b.suspended && (!b.Announcement.ROHC || l.config.ROHC) && l.reaches(&b.Announcement)
}

// review is clause 14.3.3.1: it reports what has changed.
func (l *Listener) review(now time.Time) {
	for _, b := range l.bearers {
		if !l.usable(b) {
			l.abandon(b)
		}
	}
	for _, b := range l.bearers {
		if l.usable(b) && b.Control.IsValid() && !b.reported {
			b.reported = true
			l.reportJoin(b, SessionJoin, "")
			l.report(b, ListeningStatus{Status: Listening, GeneralPurpose: new(true)})
		}
	}
	for _, c := range l.calls {
		if c.bearer != nil && !now.Before(l.lostAt(c)) {
			l.unmap(c)
		}
	}
}

func (l *Listener) report(b *heardBearer, s ListeningStatus) {
	s.TMGIs = []TMGI{b.Announcement.TMGI}
	l.send(b, Info{Listening: []ListeningStatus{s}})
}

// reportJoin is clause 14B.3.5.1. session may be empty.
func (l *Listener) reportJoin(b *heardBearer, status Status, session string) {
	if s := b.Announcement.Session; s != nil && s.Mode == MulticastMode && *s.ReportJoin {
		l.send(b, Info{Join: &JoinStatus{Status: status, TMGI: b.Announcement.TMGI, Session: session}})
	}
}

func (l *Listener) send(b *heardBearer, status Info) {
	status.Version, status.MBS = 1, b.Announcement.Session != nil
	l.out = append(l.out, SendStatus{b.From, status})
}

// abandon stops listening to a bearer. Giving up a general purpose subchannel
// gives up every call (clause 14.3.3.2, note 2).
func (l *Listener) abandon(b *heardBearer) {
	status := ListeningStatus{Status: NotListening}
	if b.reported {
		status.GeneralPurpose = new(false)
	}
	for _, c := range l.calls {
		if c.bearer == b && status.Sessions == nil { // the schema of F.2.2 has room for one
			status.Sessions = append(status.Sessions, c.Session)
			c.bearer = nil
			l.out = append(l.out, Unmapped(c.CallJoined))
		} else if c.bearer == b || c.bearer != nil && b.reported {
			l.unmap(c)
		}
	}
	if b.reported || len(status.Sessions) > 0 {
		b.reported = false
		l.report(b, status)
		l.reportJoin(b, SessionLeave, cmp.Or(status.Sessions...))
	}
}

func (l *Listener) unmap(c *heardCall) {
	l.out = append(l.out, Unmapped(c.CallJoined))
	l.report(c.bearer, ListeningStatus{Status: NotListening, Sessions: []string{c.Session}})
	c.bearer = nil
}

// suspend warns of the suspension of a bearer that is listened to, and takes the
// warning back, unless the announcement has said not to (clause 14.3.3.1).
func (l *Listener) suspend(b *heardBearer, ev SetSuspension) {
	wanted := b.Announcement.ReportSuspension == nil || *b.Announcement.ReportSuspension
	listening := b.reported || slices.ContainsFunc(l.calls, func(c *heardCall) bool { return c.bearer == b })
	if wanted && b.warned != ev.Suspending && (listening || b.warned) {
		b.warned = ev.Suspending
		status := &SuspensionStatus{Status: NotSuspending, Suspended: []TMGI{b.Announcement.TMGI}}
		if ev.Suspending {
			status.Status, status.Others = Suspending, slices.Clone(ev.Others)
		}
		status.Reported = 1 + len(status.Others)
		l.send(b, Info{Suspension: status})
	}
	b.suspended = ev.Suspending
}

func (l *Listener) receiveControl(now time.Time, ev ReceiveControl) {
	general := slices.ContainsFunc(l.bearers, func(b *heardBearer) bool { return b.reported && b.Control == ev.On })
	concerned := func(group string) *heardCall {
		if c := l.call(group); c != nil && c.bearer != nil && (c.control == ev.On || c.uses(ev.On)) {
			return c
		}
		return nil
	}
	switch m := ev.Message.(type) {
	case *MapGroup:
		if general {
			l.receiveMap(now, ev.On, m)
		}
	case *UnmapGroup: // TS 24.380 clause 10.3.4
		if c := concerned(m.Group); c != nil {
			l.unmap(c)
		}
	case *ApplicationPaging:
		if concerned(m.Group) != nil {
			l.out = append(l.out, Paged{m.Group})
		}
	case *GroupData: // TS 24.380 clause 10A.1
		if general || concerned(m.Group) != nil {
			l.out = append(l.out, GroupNotified{*m})
		}
	case *BearerAnnouncement:
		if b := l.bearer(m.TMGI); general && b != nil {
			l.answerPoll(b)
		}
	}
}

// answerPoll is TS 24.380 clause 10.3.6. A status without a session must speak of the
// general purpose subchannel (F.2.3), and the question has just come on that.
func (l *Listener) answerPoll(b *heardBearer) {
	status := ListeningStatus{Status: NotListening, GeneralPurpose: new(true)}
	if l.usable(b) {
		status.Status = Listening
	}
	l.report(b, status)
}

// TS 24.380 clause 10.3.2.
func (l *Listener) receiveMap(now time.Time, on netip.AddrPort, m *MapGroup) {
	c, b := l.call(m.Group), l.bearer(m.TMGI)
	if !isMulticast(m.Subchannel.Media()) || !isMulticast(m.Subchannel.Floor()) {
		return
	}
	// Another group on our subchannel means that our Unmap was lost.
	for _, other := range l.calls {
		if other != c && (other.uses(m.Subchannel.Media()) || other.uses(m.Subchannel.Floor())) {
			l.unmap(other)
		}
	}
	if c == nil || b == nil || !l.usable(b) {
		return
	}
	if c.bearer == b && c.subchannel == m.Subchannel {
		c.heardAt, c.repeated = now, true
		return
	}
	// A group that is on several bearers is heard on the first.
	if c.bearer != nil && c.bearer != b {
		return
	}
	*c = heardCall{CallJoined: c.CallJoined, bearer: b, control: on, subchannel: m.Subchannel, heardAt: now}
	l.out = append(l.out, c.mapped())
	l.reportJoin(b, SessionJoin, c.Session)
	l.report(b, ListeningStatus{Status: Listening, Sessions: []string{c.Session}})
}
