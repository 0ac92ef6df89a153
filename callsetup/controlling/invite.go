package controlling

import (
	"cmp"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// invite adds a leg for a client, and invites it (TS 24.379 6.3.3.1.2).
func (f *Function) invite(c *call, to directory.Client, m directory.Member, how Commencement, n Notice) {
	l := &leg{id: f.NewID(), client: to, member: m, required: m.Required && !c.started, told: c.priority.level}
	n.Info = cmp.Or(n.Info, c.info)
	l.commencement, l.notice, l.regroup = how, n, c.Regroup
	f.add(c, l)
	f.timers.Set(timer{ringing: l}, f.now.Add(f.cfg.Service.RingTime))
	offer := c.media
	offer.Floor, offer.Alternatives = f.floorLimits(l), c.alternatives()
	if l == c.up {
		info := *cmp.Or(n.Info, &mcpttinfo.Info{})
		info.CallingUserID, info.FloorState = cmp.Or(n.By, c.Caller), f.floorState(c)
		info.Required = f.hasRequired(c.Group)
		n.Info = &info
	}
	f.emit(Invite{Leg: l.id, Client: to, Call: l.describe(), Commencement: how, Notice: n, Media: offer})
}

// ringing tells the caller of a private call that a callee is being alerted (TS 24.379 11.1.1.4.2).
func (f *Function) ringing(ev Ringing) {
	l := f.legs[ev.Leg]
	if l != nil && ev.Required {
		l.require()
	}
	if l == nil || l.state != invited || l.call.Kind.IsGroup() || l.call.progressed {
		return
	}
	c, status := l.call, 180
	if c.Kind == FirstToAnswer {
		status = 183
	}
	c.progressed = true
	f.emit(Progress{Leg: c.origin.id, Call: c.describe(), Status: status})
}

func (f *Function) answered(ev Answered) {
	l := f.legs[ev.Leg]
	if l == nil || l.state == ready {
		return
	}
	c := l.call
	if l.state == connected {
		f.answeredAgain(l, ev.Media)
		if l == c.up {
			f.askForFloor(c)
		}
		return
	}
	c.takeChoice(ev.Media)
	if r := c.misfit(ev.Media); r != nil {
		f.emit(Release{Leg: l.id})
		f.declined(Declined{l.id, *r})
		return
	}
	l.media, l.info, c.choices = ev.Media, ev.Info, nil
	l.merging = visitor.IsConstituent(l.client) && floorTaken(ev.Info)
	f.narrow(l)
	f.setState(l, ready)
	if c.started {
		f.connect(c, nil, l)
	} else {
		f.review(c, nil, "")
	}
}

// answeredAgain takes the answer to a later offer, which may allow less than the first.
func (f *Function) answeredAgain(l *leg, m Media) {
	if _, fits := l.call.format(m.Codecs); fits {
		l.media.Codecs, l.media.MaxPacketTime = m.Codecs, m.MaxPacketTime
		f.narrow(l)
	}
}

func (f *Function) declined(ev Declined) {
	l := f.legs[ev.Leg]
	if l == nil || l.state != invited {
		return
	}
	c := l.call
	c.failure = &Refusal{Status: ev.Refusal.Status, Warning: ev.Refusal.Warning, Cause: ev.Refusal.Cause}
	required := l.required
	f.leave(l)
	if required && f.abandons(c) { // TS 24.379 6.3.3.3 passes its status on
		f.end(c, "", refusal(c.calleeFailure().Status, callsetup.WarningRequiredMissing))
		return
	} else if required {
		c.warning = callsetup.WarningProceededWithoutRequired
	}
	f.recallAll(c, l)
	f.review(c, nil, "")
	if c.recalls(l.client, f.now) || c.resumed && f.cfg.Recall > 0 { // it may have been invited while it was still on its way
		f.interrupt(c)
	}
}

// review starts or ends a call if its legs now call for that. gone is a leg that
// has just left.
func (f *Function) review(c *call, gone *leg, reason Reason) {
	if gone != nil {
		defer f.remind(gone)
	}
	switch {
	case c.ended:
	case c.started && c.abandoned(gone):
		f.end(c, reason, nil)
	case c.started:
		f.detach(gone)
		f.reviewFloor(c)
	case gone == c.origin:
		f.end(c, reason, failure(480, "the caller has given up"))
	case c.adHoc != nil:
		f.reviewAdHocStart(c)
	case c.Kind.IsGroup():
		f.reviewGroupStart(c)
	case c.count[ready] > 1:
		f.start(c)
	case c.count[invited] == 0:
		f.end(c, "", c.calleeFailure())
	}
}

// abandoned is the release policy of TS 24.379 6.3.8. A chat call may wait with one
// participant who has been alone from the start.
func (c *call) abandoned(gone *leg) bool {
	switch {
	case c.count[connected] == 0 && (!c.resumed || c.count[invited] == 0), c.Broadcast && gone == c.origin:
		return true
	case c.Kind == Chat && (gone == nil || gone.state != connected), c.Kind != Chat && c.hasConstituent(), c.awaitsOthers():
		return false
	}
	return c.count[connected]+c.count[invited] < 2
}

// calleeFailure passes on the refusal of the last callee (TS 24.379 11.1.1.4.2).
func (c *call) calleeFailure() *Refusal {
	return new(cmp.Or(c.failure, &Refusal{}).Forwarded())
}
