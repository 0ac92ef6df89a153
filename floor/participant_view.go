package floor

import (
	"slices"
	"time"
)

// maxTalkers is the most talkers a List of SSRCs can hold.
const maxTalkers = 63

// anonymous stands for a user under privacy in a list (RFC 3323 4.1.1.3).
const anonymous = "sip:anonymous@anonymous.invalid"

// floorView is what a participant knows of the other talkers.
type floorView struct {
	talkers []heardTalker
	idle    bool // the server's last word was that nobody talks
	barred  bool // Permission to Request the Floor was 0

	// The last packets of a burst often come after the message that ends it.
	lateSSRC  uint32
	lateUntil time.Time
}

type heardTalker struct {
	Talker
	overriding bool
	t103       timer
}

func talkersOf(m *Taken) []Talker {
	l := m.Talkers
	if l == nil || len(l.Users)+len(l.SSRCs) == 0 {
		return []Talker{{m.GrantedParty, m.FunctionalAlias, m.AudioSSRC, valueOr(m.Location, Location{})}}
	}
	talkers := make([]Talker, min(max(len(l.Users), len(l.SSRCs)), maxTalkers))
	for i := range talkers {
		talkers[i] = Talker{valueOr(entry(l.Users, i), ""), valueOr(entry(l.FunctionalAliases, i), ""),
			entry(l.SSRCs, i), valueOr(entry(l.Locations, i), Location{})}
		if talkers[i].UserID == anonymous {
			talkers[i].UserID = ""
		}
		if valueOr(talkers[i].AudioSSRC, 0) == 0 {
			talkers[i].AudioSSRC = nil // a list has no other way to say "unknown"
		}
	}
	return talkers
}

func entry[T any](list []T, i int) *T {
	if i >= len(list) {
		return nil
	}
	return &list[i]
}

func (v *floorView) list() []Talker {
	var talkers []Talker
	for _, t := range v.talkers {
		talkers = append(talkers, t.Talker)
	}
	return talkers
}

// drop forgets the talkers whose burst the server has ended.
func (v *floorView) drop(now time.Time, ended func(heardTalker) bool) {
	v.talkers = slices.DeleteFunc(v.talkers, func(t heardTalker) bool {
		gone := ended(t)
		if gone && t.AudioSSRC != nil {
			v.lateSSRC, v.lateUntil = *t.AudioSSRC, now.Add(lateMedia)
		}
		return gone
	})
}

// taken replaces the talkers; an overriding talker joins the one overridden.
func (v *floorView) taken(talkers []Talker, bits Indicator, now time.Time, t103 time.Duration) {
	dual := bits.Has(IndicatorDualFloor)
	v.drop(now, func(t heardTalker) bool {
		return !dual || t.overriding || len(talkers) > 1 || t.is(talkers[0])
	})
	v.talkers = v.talkers[:min(len(v.talkers), maxTalkers-1)]
	for _, t := range talkers {
		v.add(t, dual, now, t103)
	}
}

func (v *floorView) add(t Talker, overriding bool, now time.Time, t103 time.Duration) {
	heard := heardTalker{Talker: t, overriding: overriding}
	heard.t103.start(now, t103)
	v.talkers, v.idle = append(v.talkers, heard), false
}

// released notes a Floor Idle, which in a dual floor ends only the talker its
// G-bit stands for (TS 24.380 6.3.6). One who heard only the overriding talker
// is never told that the other has stopped, so for it a plain one ends all.
func (v *floorView) released(bits Indicator, now time.Time) {
	dual := bits.Has(IndicatorDualFloor)
	all := !dual && len(v.talkers) == 1
	v.drop(now, func(t heardTalker) bool { return all || t.overriding == dual })
	for i := range v.talkers {
		v.talkers[i].overriding = false
	}
	v.idle = len(v.talkers) == 0
}

func (v *floorView) clear(now time.Time) []Talker {
	gone := v.list()
	v.drop(now, func(heardTalker) bool { return true })
	return gone
}

// remove forgets a talker, and returns all that was known of it.
func (v *floorView) remove(t Talker, now time.Time) Talker {
	fullest := t
	v.drop(now, func(known heardTalker) bool {
		if known.is(t) && known.UserID != "" {
			fullest = known.Talker
		}
		return known.is(t)
	})
	return fullest
}

func (t Talker) is(other Talker) bool {
	if t.AudioSSRC != nil && other.AudioSSRC != nil {
		return *t.AudioSSRC == *other.AudioSSRC
	}
	return t.UserID == other.UserID
}

// heard notes media. It belongs to the talker with that SSRC, else to one whose
// SSRC the server did not give, else to one whose Floor Taken is lost or late.
func (v *floorView) heard(ssrc uint32, now time.Time, t103 time.Duration) {
	i := slices.IndexFunc(v.talkers, func(t heardTalker) bool { return t.AudioSSRC != nil && *t.AudioSSRC == ssrc })
	if i < 0 {
		if ssrc == v.lateSSRC && now.Before(v.lateUntil) {
			return
		}
		i = slices.IndexFunc(v.talkers, func(t heardTalker) bool { return t.AudioSSRC == nil })
		if i >= 0 {
			v.talkers[i].AudioSSRC = new(ssrc)
		}
	}
	switch {
	case i >= 0:
		v.talkers[i].t103.start(now, t103)
	case len(v.talkers) < maxTalkers:
		v.add(Talker{AudioSSRC: new(ssrc)}, false, now, t103)
	}
}

func (v *floorView) expire(now time.Time) (gone []Talker) {
	v.talkers = slices.DeleteFunc(v.talkers, func(t heardTalker) bool {
		due := t.t103.expired(now)
		if due {
			gone = append(gone, t.Talker)
		}
		return due
	})
	return gone
}
