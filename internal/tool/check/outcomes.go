package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/floor"
)

// A Result is how an attempt to set up a call ended.
type Result string

// The results, from the best.
const (
	Answered  Result = "answered"
	Refused   Result = "refused"
	Abandoned Result = "abandoned"
)

// An Outcome is a result, with the response or other cause behind it.
type Outcome struct {
	Result  Result `json:"result"`
	Status  int    `json:"status,omitzero"`
	Reason  string `json:"reason,omitzero"`
	Warning string `json:"warning,omitzero"`
	Packet  int    `json:"packet,omitzero"`
}

func (o Outcome) String() string {
	text := string(o.Result)
	if o.Result == Refused && o.Status != 0 {
		text += fmt.Sprintf(" with %d %s", o.Status, o.Reason)
	} else if o.Result != Answered && o.Reason != "" {
		text += ": " + o.Reason
	}
	if o.Warning != "" {
		text += ", warning " + o.Warning
	}
	return text
}

// A Role says which way a participant came into a call.
type Role string

// The roles.
const (
	Caller Role = "caller"
	Callee Role = "callee"
)

// An Attempt is one participant's way into a call: an INVITE, a REFER or a Connect.
type Attempt struct {
	Participant string `json:"participant"`
	Role        Role   `json:"role"`
	Outcome

	leg  *leg
	from side
}

// maxAttempts limits those listed for one call.
const maxAttempts = 1000

// maxReason limits text kept from a response.
const maxReason = 200

var unanswered = Outcome{Result: Abandoned, Reason: "no final response was captured"}

func (c *checker) attempt(l *leg, from side) {
	l.attempt = &Attempt{Outcome: unanswered, leg: l, from: from}
	l.call.addAttempts(l.attempt)
}

func (k *call) addAttempts(attempts ...*Attempt) {
	k.Attempts = append(k.Attempts, attempts[:min(len(attempts), maxAttempts-len(k.Attempts))]...)
}

// settle ends a leg's attempt, if it has one.
func (c *checker) settle(l *leg, o Outcome) {
	o.Packet = c.packet.Number
	if l.attempt != nil {
		l.attempt.Outcome = o
	}
}

func shortened(text string) string { return strings.Clone(text[:min(len(text), maxReason)]) }

// responded settles an attempt by a final response.
func (c *checker) responded(l *leg, m *sipMessage) {
	const requestTerminated = 487
	o := Outcome{
		Result:  Refused,
		Status:  m.status,
		Reason:  shortened(m.reason),
		Warning: shortened(strings.Join(m.header.Values("Warning"), ", ")),
	}
	if warnings := m.header.Warnings(); len(warnings) > 0 {
		o.Warning = shortened(fmt.Sprintf("%03d %s", int(warnings[0].Code), warnings[0].Text))
	}
	switch {
	case m.success():
		o.Result = Answered
	case m.status == requestTerminated:
		o.Result, o.Reason = Abandoned, "cancelled"
	}
	c.settle(l, o)
}

// givenUp settles an attempt that still waits.
func (c *checker) givenUp(l *leg, o Outcome) {
	if l.attempt != nil && l.attempt.Outcome == unanswered {
		c.settle(l, o)
	}
}

func (c *checker) acknowledged(l *leg, m *floor.Acknowledgement) {
	if m.Reason != nil && *m.Reason != floor.ReasonAccepted && l.phase == carrying {
		c.settle(l, Outcome{Result: Refused, Reason: m.Reason.String()})
	}
}

// referralAnswered takes the response to a REFER, which may be outside its session's dialog.
func (c *checker) referralAnswered(m *sipMessage) {
	l := c.referrals[m.header.Get("Call-ID")]
	if l != nil && l.phase == placing && m.method == callsetup.MethodRefer && m.status >= 300 {
		c.responded(l, m)
		c.endCall(l)
	}
}

// sumUp gives a call its callers' best outcome, or its callees' if no caller was captured.
func (k *call) sumUp() {
	slices.SortStableFunc(k.Attempts, func(a, b *Attempt) int { return a.leg.firstPacket - b.leg.firstPacket })
	for _, a := range k.Attempts {
		a.Participant, a.Role = a.leg.name(), Callee
		if a.from == a.leg.client {
			a.Role = Caller
		}
	}
	for _, role := range []Role{Caller, Callee} {
		for _, result := range []Result{Answered, Refused, Abandoned} {
			if i := slices.IndexFunc(k.Attempts, func(a *Attempt) bool { return a.Role == role && a.Result == result }); i >= 0 {
				k.Outcome = k.Attempts[i].Outcome
				return
			}
		}
	}
}
