package directory

import (
	"cmp"
	"errors"
	"time"
)

// Service is the service configuration of TS 24.484: the settings that hold for all
// users. A zero field means the default given beside it.
type Service struct {
	// Resource-Priority values (RFC 8101).
	NormalPriority        string // "mcpttp.4"
	ImminentPerilPriority string // "mcpttp.12"
	EmergencyPriority     string // "mcpttp.15"

	// PriorityLevels is the highest floor priority in a private call. The service has this
	// many levels, or more once a group gives a member a higher priority. 99.
	PriorityLevels uint8
	// TalkLimit is the longest talk burst (T2). 30 s.
	TalkLimit time.Duration
	// RevokeGrace is how long a talker who lost the floor is still heard (T3). 3 s.
	RevokeGrace time.Duration
	// PrivateHangTime is the silence that ends a private call with floor control. 30 s.
	PrivateHangTime time.Duration
	// PrivateMaxDuration ends a private call. No limit.
	PrivateMaxDuration time.Duration
	// EmergencyLimit ends a group's emergency state (TNG2). No limit.
	EmergencyLimit time.Duration
	// RingTime is how long an invited client may take to answer. 60 s.
	RingTime time.Duration
	// RequiredMemberWait is how long a call waits for its required members before it
	// goes ahead without them (TNG1). 5 s.
	RequiredMemberWait time.Duration
	// MaxForwardings is how often one call may be forwarded at once, without ringing. 5.
	MaxForwardings uint8
	// Timers are the media plane's other timers and counters. Nil means their defaults.
	Timers *Timers
	// AdHoc limits ad hoc group calls. Nil means the defaults.
	AdHoc *AdHoc
}

// AdHoc holds the settings for ad hoc group calls (TS 24.379 17). A zero field means the default given beside it.
type AdHoc struct {
	Disabled        bool
	Protected       bool          // a call in the clear is refused, even an emergency
	MaxParticipants int           // beside the caller; 2,000
	HangTime        time.Duration // silence that ends a call of normal priority; 30 s
	MaxDuration     time.Duration // of a call that is no emergency (TNG3); no limit

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// WithDefaults returns the settings with their zero and negative fields filled in. a may be nil.
func (a *AdHoc) WithDefaults() AdHoc {
	s := *cmp.Or(a, new(AdHoc))
	s.MaxParticipants = cmp.Or(max(s.MaxParticipants, 0), 2000)
	s.HangTime, s.MaxDuration = cmp.Or(max(s.HangTime, 0), 30*time.Second), max(s.MaxDuration, 0)
	return s
}

// Timers are those of TS 24.380 11.1.3, 11.1.4 and 11.2. A zero field means the default
// given beside it.
type Timers struct {
	T1  time.Duration // silence that ends a talk burst; 4 s
	T7  time.Duration // between Floor Idles; 1 s
	T8  time.Duration // between Floor Revokes; 1 s
	T11 time.Duration // T1 of an overriding talker; 4 s
	T12 time.Duration // the talk limit of an overriding talker; that of any other
	T15 time.Duration // silence that takes a call off its MBMS bearer; 30 s
	T16 time.Duration // between Map Group To Bearer messages; 500 ms
	T17 time.Duration // between Unmap Group To Bearer messages; 200 ms
	T20 time.Duration // between Floor Granteds for a request that was queued; 1 s
	T55 time.Duration // between Connects; 2 s
	T56 time.Duration // between Disconnects; 2 s

	C7                 uint16 // the limit of T7; 10
	C17, C20, C55, C56 uint16 // the limits of the like-numbered timers; 3

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Check refuses a negative timer, and one above the maximum that TS 24.380 gives it.
func (t *Timers) Check() error {
	switch {
	case t == nil:
	case min(t.T1, t.T7, t.T8, t.T11, t.T12, t.T15, t.T16, t.T17, t.T20, t.T55, t.T56) < 0:
		return errors.New("directory: a timer is negative")
	case max(t.T1, t.T11) > 6*time.Second:
		return errors.New("directory: T1 and T11 are at most 6 s")
	case max(t.T55, t.T56) > 4*time.Second:
		return errors.New("directory: T55 and T56 are at most 4 s")
	}
	return nil
}

// WithDefaults returns s with its zero fields filled in, but for Timers and AdHoc.
func (s Service) WithDefaults() Service {
	s.NormalPriority = cmp.Or(s.NormalPriority, "mcpttp.4")
	s.ImminentPerilPriority = cmp.Or(s.ImminentPerilPriority, "mcpttp.12")
	s.EmergencyPriority = cmp.Or(s.EmergencyPriority, "mcpttp.15")
	s.PriorityLevels = cmp.Or(s.PriorityLevels, 99)
	s.TalkLimit = cmp.Or(s.TalkLimit, 30*time.Second)
	s.RevokeGrace = cmp.Or(s.RevokeGrace, 3*time.Second)
	s.PrivateHangTime = cmp.Or(s.PrivateHangTime, 30*time.Second)
	s.MaxForwardings = cmp.Or(s.MaxForwardings, 5)
	s.RingTime = cmp.Or(s.RingTime, time.Minute)
	s.RequiredMemberWait = cmp.Or(s.RequiredMemberWait, 5*time.Second)
	return s
}
