package floor

import "cmp"

// Urgency ranks a request above any floor priority.
type Urgency uint8

// The urgencies, lowest first.
const (
	UrgencyNormal Urgency = iota
	UrgencyImminentPeril
	UrgencyEmergency
)

var urgencyNames = map[Urgency]string{UrgencyNormal: "normal", UrgencyImminentPeril: "imminent peril", UrgencyEmergency: "emergency"}

// String returns the meaning of the value.
func (u Urgency) String() string { return nameOf(urgencyNames, u) }

func urgencyOf(bits Indicator) Urgency {
	switch {
	case bits.Has(IndicatorEmergency):
		return UrgencyEmergency
	case bits.Has(IndicatorImminentPeril):
		return UrgencyImminentPeril
	}
	return UrgencyNormal
}

// Claim is the standing of a request or a talker: its effective priority
// (TS 24.380 6.3.5.4.4).
type Claim struct {
	Member          MemberID
	Urgency         Urgency
	Priority        uint8  // the lower of the one requested and the one negotiated
	ParticipantType string // from the request's Track Info, or else the member's
}

func (c Claim) compare(other Claim) int {
	return cmp.Or(cmp.Compare(c.Urgency, other.Urgency), cmp.Compare(c.Priority, other.Priority))
}

// Verdict is a policy's decision on a request while the floor is full.
type Verdict uint8

// The verdicts.
const (
	// VerdictWait queues the request, or denies it if it cannot be queued.
	VerdictWait Verdict = iota
	// VerdictPreempt revokes the talker.
	VerdictPreempt
	// VerdictOverride lets both talk (dual floor, TS 24.380 6.3.6). It pre-empts
	// a talker who is overriding already, and in a multi-talker call.
	VerdictOverride
)

var verdictNames = map[Verdict]string{VerdictWait: "wait", VerdictPreempt: "pre-empt", VerdictOverride: "override"}

// String returns the meaning of the value.
func (v Verdict) String() string { return nameOf(verdictNames, v) }

// DefaultPolicy pre-empts for a request that outranks the talker: emergency
// over imminent peril over floor priority.
func DefaultPolicy(request, talker Claim) Verdict {
	if request.compare(talker) > 0 {
		return VerdictPreempt
	}
	return VerdictWait
}

// cutInPolicy lets every request take the floor, whatever its rank (TS 24.380 6.3.2.2).
func cutInPolicy(_, _ Claim) Verdict { return VerdictPreempt }
