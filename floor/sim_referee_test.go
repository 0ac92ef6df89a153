package floor_test

import (
	"cmp"
	"slices"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// A referee checks what must always hold of a server. It keeps its own account
// from the server's events and outputs, and never asks the server.
type referee struct {
	journal *journal
	config  ServerConfig
	dual    bool

	members [8]Join
	talking []*bid
	waiting []*bid // in the order of arrival

	upgrades int
}

type bid struct {
	member   MemberID
	urgency  Urgency
	priority uint8
	joining  bool      // so it pre-empts only by urgency (6.3.5.2.2 NOTE 5)
	upgrade  int       // its number, if it came with an upgrade (6.3.4.4.12)
	after    int       // the number of the last upgrade before its grant
	revoked  bool      // while talking
	since    time.Time // it has been pre-emptive since then, or is zero
}

func (b *bid) compare(other *bid) int {
	return cmp.Or(cmp.Compare(b.urgency, other.urgency), cmp.Compare(b.priority, other.priority))
}

func (b *bid) upgradeNumber() int {
	if b.urgency == UrgencyNormal {
		return 0
	}
	return b.upgrade
}

func (b *bid) upgrades(talker *bid) bool {
	return b.upgradeNumber() > talker.after && b.urgency >= talker.urgency
}

func (b *bid) beats(talker *bid) bool { return b.upgrades(talker) || b.compare(talker) > 0 }

func find(bids []*bid, id MemberID) *bid {
	if i := slices.IndexFunc(bids, func(b *bid) bool { return b.member == id }); i >= 0 {
		return bids[i]
	}
	return nil
}

func without(bids []*bid, id MemberID) []*bid {
	return slices.DeleteFunc(bids, func(b *bid) bool { return b.member == id })
}

func (r *referee) places() int { return max(r.config.MaxTalkers, 1) }

// rival is the talker to beat: the weakest, but in a dual floor both.
func (r *referee) rival() *bid {
	switch {
	case len(r.talking) < r.places():
		return nil
	case len(r.talking) > r.places():
		return slices.MaxFunc(r.talking, (*bid).compare)
	}
	return slices.MinFunc(r.talking, (*bid).compare)
}

func (r *referee) preempts(b *bid) bool {
	switch rival := r.rival(); {
	case rival == nil:
		return true
	case b.upgrades(rival) && (len(r.talking) <= r.places() || b.beats(r.talking[0]) && b.beats(r.talking[1])):
		return true
	case b.joining:
		return b.urgency > rival.urgency
	case r.config.AudioCutIn:
		return true
	default:
		return b.compare(rival) > 0
	}
}

// first returns who is next: by standing, with the latest upgrade ahead of its equals in
// urgency, then by arrival.
func (r *referee) first() *bid {
	if len(r.waiting) == 0 {
		return nil
	}
	return slices.MaxFunc(r.waiting, func(a, b *bid) int {
		return cmp.Or(cmp.Compare(a.urgency, b.urgency), cmp.Compare(a.upgradeNumber(), b.upgradeNumber()), a.compare(b))
	})
}

func (r *referee) observe(ev Event, outputs []Output) {
	r.checkService()
	r.hear(ev)
	for _, o := range outputs {
		switch o := o.(type) {
		case BurstStarted:
			r.granted(o.Member)
		case BurstEnded:
			r.talking = without(r.talking, o.Member)
		case SendTo:
			r.sent(o.Member, o.Message)
		}
	}
	if j, ok := ev.(Join); ok && !slices.ContainsFunc(outputs, isPosition) {
		if b := find(r.waiting, j.Member.ID); b != nil && b.joining {
			r.waiting = without(r.waiting, b.member) // it was told Floor Taken instead
		}
	}
	first := r.first()
	for _, b := range r.waiting {
		if b != first || !r.preempts(b) {
			b.since = time.Time{}
		} else if b.since.IsZero() {
			b.since = r.journal.now
		}
	}
	if first != nil && len(r.talking) < r.places() {
		r.journal.fail("%s waits while there is room", letter(first.member))
	}
}

func isPosition(o Output) bool {
	send, ok := o.(SendTo)
	return ok && send.Message.Header().Type == TypeQueuePositionInfo
}

func (r *referee) checkService() {
	for _, b := range r.waiting {
		if !b.since.IsZero() && r.journal.now.Sub(b.since) > 3*time.Second {
			r.journal.fail("%s's pre-emptive request has waited longer than T3", letter(b.member))
		}
	}
}

func (r *referee) hear(ev Event) {
	switch ev := ev.(type) {
	case Join:
		if r.members[ev.Member.ID] = ev; ev.ImplicitRequest {
			b := r.bidOf(ev.Member.ID, 255, 0)
			rival := r.rival()
			if len(r.talking) > r.places() {
				rival = r.talking[1]
			}
			if rival != nil && b.urgency <= rival.urgency {
				b.joining, b.priority = true, min(b.priority, rival.priority)
			}
			r.ask(b)
		}
	case Leave:
		r.members[ev.Member], r.waiting = Join{}, without(r.waiting, ev.Member)
	case ImplicitRequest:
		r.upgrades++
		b := r.bidOf(ev.Member, 255, 0)
		b.upgrade = r.upgrades
		r.ask(b)
	case SetUrgency:
		r.members[ev.Member].Urgency = ev.Urgency
		for _, b := range slices.Concat(r.talking, r.waiting) {
			if b.member == ev.Member && b.urgency != ev.Urgency {
				b.urgency, b.since = ev.Urgency, time.Time{} // it is a new claim
			}
		}
	case SetCallType:
		if ev.CallType == 0 {
			for i := range r.members {
				r.hear(SetUrgency{Member: MemberID(i)})
			}
		}
	case ReceiveFrom:
		switch m := ev.Message.(type) {
		case *Request:
			if r.members[ev.Member].Member.ID != 0 {
				r.ask(r.bidOf(ev.Member, *cmp.Or(m.Priority, new(uint8)), *m.Indicator))
			}
		case *Release:
			r.waiting = without(r.waiting, ev.Member)
		}
	}
}

func (r *referee) bidOf(id MemberID, priority uint8, bits Indicator) *bid {
	b := &bid{member: id, urgency: r.members[id].Urgency}
	if !r.config.AudioCutIn {
		b.priority = min(priority, r.members[id].Member.MaxPriority)
	}
	if bits.Has(IndicatorEmergency) && !r.config.IgnoreRequestUrgency {
		b.urgency = UrgencyEmergency
	}
	return b
}

func (r *referee) ask(b *bid) {
	talking, waiting := find(r.talking, b.member), find(r.waiting, b.member)
	switch {
	case talking != nil && !talking.revoked:
		if b.compare(talking) > 0 {
			talking.urgency, talking.priority = b.urgency, b.priority
		}
	case talking != nil && b.upgrade == 0: // discarded while it is revoked
	case waiting != nil && waiting.upgrade > 0 && b.upgrade == 0 && waiting.urgency == b.urgency:
	case waiting != nil && waiting.compare(b) == 0 && (waiting.upgrade > 0) == (b.upgrade > 0):
		waiting.joining = false
	default:
		r.waiting = append(without(r.waiting, b.member), b)
	}
}

func (r *referee) granted(id MemberID) {
	b, first := find(r.waiting, id), r.first()
	switch {
	case b == nil:
		r.journal.fail("%s is granted the floor without a request", letter(id))
		return
	case b != first && !first.joining: // one that may not pre-empt is passed by one that does
		r.journal.fail("%s is granted the floor before %s", letter(id), letter(first.member))
	case len(r.talking) >= r.places() && (!r.dual || len(r.talking) > 1 || !r.preempts(b)):
		r.journal.fail("%s is one talker too many", letter(id))
	}
	b.after = r.upgrades
	r.waiting, r.talking = without(r.waiting, id), append(r.talking, b)
	for _, passed := range r.waiting {
		passed.since = time.Time{} // it was outranked, and now faces another talker
	}
}

func (r *referee) sent(id MemberID, m Message) {
	switch m := m.(type) {
	case *Granted:
		if find(r.talking, id) == nil {
			r.journal.fail("%s is sent Floor Granted without the floor", letter(id))
		}
	case *Revoke:
		if b := find(r.talking, id); b != nil {
			if *m.Cause == RevokePreempted && !b.revoked && !r.config.AudioCutIn && (r.first() == nil || !r.first().beats(b)) {
				r.journal.fail("%s is pre-empted though nobody outranks it", letter(id))
			}
			b.revoked = true
		}
	case *Deny:
		if b := find(r.waiting, id); b != nil && b == r.first() && r.preempts(b) && *m.Cause != DenyOnlyOneParticipant {
			r.journal.fail("%s's pre-emptive request is denied", letter(id))
		}
		r.waiting = without(r.waiting, id)
	case *QueuedRequests:
		if *m.Purpose == PurposeCancelNotification {
			r.waiting = without(r.waiting, id)
		}
	}
}

func (r *referee) forwarded(talker, listener MemberID) {
	if find(r.talking, talker) == nil || talker == listener || r.members[listener].Member.ID == 0 {
		r.journal.fail("%s's media goes to %s", letter(talker), letter(listener))
	}
}
