package directory

import (
	"cmp"
	"time"
)

// Service is the service configuration of TS 24.484: the settings that hold for all
// users. A zero field means the default given beside it.
type Service struct {
	// Resource-Priority values (RFC 8101).
	NormalPriority        string // "mcpttp.4"
	ImminentPerilPriority string // "mcpttp.12"
	EmergencyPriority     string // "mcpttp.15"

	// PriorityLevels is the highest floor priority in a private call. 99.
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
}

// WithDefaults returns s with its zero fields filled in.
func (s Service) WithDefaults() Service {
	s.NormalPriority = cmp.Or(s.NormalPriority, "mcpttp.4")
	s.ImminentPerilPriority = cmp.Or(s.ImminentPerilPriority, "mcpttp.12")
	s.EmergencyPriority = cmp.Or(s.EmergencyPriority, "mcpttp.15")
	s.PriorityLevels = cmp.Or(s.PriorityLevels, 99)
	s.TalkLimit = cmp.Or(s.TalkLimit, 30*time.Second)
	s.RevokeGrace = cmp.Or(s.RevokeGrace, 3*time.Second)
	s.PrivateHangTime = cmp.Or(s.PrivateHangTime, 30*time.Second)
	s.RingTime = cmp.Or(s.RingTime, time.Minute)
	s.RequiredMemberWait = cmp.Or(s.RequiredMemberWait, 5*time.Second)
	return s
}
