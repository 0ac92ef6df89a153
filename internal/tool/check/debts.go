package check

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/floor"
)

// A debt is a message that one side owes. It becomes a finding if that never comes.
type debt struct {
	kind    debtKind
	about   floor.Type // of a floor acknowledgement
	debtor  side
	since   time.Time
	certain bool // the end of the capture or the call is no excuse
	finding Finding
}

type debtKind uint8

const (
	oweFloorAck debtKind = iota
	oweSessionAck
	oweInviteAck
	oweRefusalAck
	oweEndOfTurn // the server must tell a talker that another has the floor
)

// patience is how long repeats may take to bring what is owed.
func (k debtKind) patience() time.Duration {
	switch k {
	case oweInviteAck, oweRefusalAck:
		return 32 * time.Second // 64 times T1 of RFC 3261
	case oweEndOfTurn:
		return crossing
	}
	return repeats
}

func (d debt) is(other debt) bool {
	return d.kind == other.kind && d.about == other.about && d.debtor == other.debtor
}

func (c *checker) owe(l *leg, d debt) {
	d.since = c.now
	if !slices.ContainsFunc(l.debts, d.is) {
		l.debts = append(l.debts, d)
	}
}

// pay clears a debt. A side that answers a later message has had time for the earlier ones.
func (l *leg) pay(paid debt) {
	if i := slices.IndexFunc(l.debts, paid.is); i >= 0 {
		for j := range i {
			if earlier := &l.debts[j]; earlier.kind == paid.kind && earlier.debtor == paid.debtor {
				earlier.certain = true
			}
		}
		l.debts = slices.Delete(l.debts, i, i+1)
	}
}

func (l *leg) forgiveControl() {
	l.debts = slices.DeleteFunc(l.debts, func(d debt) bool { return d.kind != oweInviteAck && d.kind != oweRefusalAck })
}

// collect reports the debts that are overdue. When the leg is ending, that is also those
// whose debtor had time enough or went on to other things.
func (c *checker) collect(l *leg, ending bool) {
	l.debts = slices.DeleteFunc(l.debts, func(d debt) bool {
		age := c.now.Sub(d.since)
		movedOn := l.ends[d.debtor].spoke.Sub(d.since) >= reordering
		overdue := age > d.kind.patience() || ending && (d.certain || age >= crossing || movedOn && d.kind != oweEndOfTurn)
		if overdue {
			c.record(l, l.unheard(d.debtor, d.finding))
		}
		return overdue || ending
	})
}
