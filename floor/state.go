package floor

// ParticipantState says whether a [Participant]'s user has the floor, waits for it or does without (TS 24.380
// 6.2.4).
type ParticipantState uint8

// The values of [ParticipantState].
const (
	ParticipantStartStop ParticipantState = iota
	ParticipantHasNoPermission
	ParticipantPendingRequest
	ParticipantHasPermission
	ParticipantPendingRelease
	ParticipantQueued
	ParticipantReleasing
)

var participantStateNames = map[ParticipantState]string{
	ParticipantStartStop:       "Start-stop",
	ParticipantHasNoPermission: "U: has no permission",
	ParticipantPendingRequest:  "U: pending Request",
	ParticipantHasPermission:   "U: has permission",
	ParticipantPendingRelease:  "U: pending Release",
	ParticipantQueued:          "U: queued",
	ParticipantReleasing:       "Releasing",
}

// String returns the state's name in the specification.
func (s ParticipantState) String() string { return nameOf(participantStateNames, s) }

// ServerState says whether the floor of a [Server]'s call is idle, taken or being revoked (TS 24.380 6.3.4).
type ServerState uint8

// The values of [ServerState].
const (
	ServerStartStop ServerState = iota
	ServerInitializing
	ServerIdle
	ServerTaken
	ServerPendingRevoke
	ServerReleasing
)

var serverStateNames = map[ServerState]string{
	ServerStartStop:     "Start-stop",
	ServerInitializing:  "G: Floor Initialising",
	ServerIdle:          "G: Floor Idle",
	ServerTaken:         "G: Floor Taken",
	ServerPendingRevoke: "G: pending Floor Revoke",
	ServerReleasing:     "Releasing",
}

// String returns the state's name in the specification.
func (s ServerState) String() string { return nameOf(serverStateNames, s) }

// MemberState says whether a [Server] lets one member talk, and what it has told them (TS 24.380 6.3.5).
type MemberState uint8

// The values of [MemberState].
const (
	MemberStartStop MemberState = iota
	MemberInitiating
	MemberFloorIdle
	MemberFloorTaken
	MemberPermitted
	MemberPendingRevoke
	MemberSendsMedia
	MemberReleasing
)

var memberStateNames = map[MemberState]string{
	MemberStartStop:     "Start-stop",
	MemberInitiating:    "U: not permitted and initiating",
	MemberFloorIdle:     "U: not permitted and Floor Idle",
	MemberFloorTaken:    "U: not permitted and Floor Taken",
	MemberPermitted:     "U: permitted",
	MemberPendingRevoke: "U: pending Floor Revoke",
	MemberSendsMedia:    "U: not permitted but sends media",
	MemberReleasing:     "Releasing",
}

// String returns the state's name in the specification.
func (s MemberState) String() string { return nameOf(memberStateNames, s) }

// NonControllingState says whether a [NonControlling] lets one member's media through (TS 24.380 6.5.5).
type NonControllingState uint8

// The values of [NonControllingState].
const (
	NonControllingStartStop NonControllingState = iota
	NonControllingHasNoPermission
	NonControllingHasPermission
	NonControllingReleasing
)

var nonControllingStateNames = map[NonControllingState]string{
	NonControllingStartStop:       "Start-stop",
	NonControllingHasNoPermission: "P: has no permission",
	NonControllingHasPermission:   "P: has permission",
	NonControllingReleasing:       "P: Releasing",
}

// String returns the state's name in the specification.
func (s NonControllingState) String() string { return nameOf(nonControllingStateNames, s) }

// SessionClientState says whether a [SessionClient]'s session carries a call (TS 24.380 9.2.2).
type SessionClientState uint8

// The values of [SessionClientState].
const (
	SessionClientStartStop SessionClientState = iota
	SessionClientNotInUse
	SessionClientInUse
)

var sessionClientStateNames = map[SessionClientState]string{
	SessionClientStartStop: "Start-stop",
	SessionClientNotInUse:  "U: Pre-established session not in use",
	SessionClientInUse:     "U: Pre-established session in use",
}

// String returns the state's name in the specification.
func (s SessionClientState) String() string { return nameOf(sessionClientStateNames, s) }

// SessionServerState says whether a [SessionServer]'s session carries a call, or is releasing one (TS 24.380
// 9.3.2).
type SessionServerState uint8

// The values of [SessionServerState].
const (
	SessionServerStartStop SessionServerState = iota
	SessionServerNotInUse
	SessionServerInUse
	SessionServerCallReleasing
)

var sessionServerStateNames = map[SessionServerState]string{
	SessionServerStartStop:     "Start-stop",
	SessionServerNotInUse:      "G: Pre-established session not in use",
	SessionServerInUse:         "G: Pre-established session in use",
	SessionServerCallReleasing: "G: Call releasing",
}

// String returns the state's name in the specification.
func (s SessionServerState) String() string { return nameOf(sessionServerStateNames, s) }

// OffNetworkState says whether an [OffNetwork]'s user has the floor, waits for it or is handing it on (TS 24.380
// 7.2.3).
type OffNetworkState uint8

// The values of [OffNetworkState].
const (
	OffNetworkStartStop OffNetworkState = iota
	OffNetworkSilence
	OffNetworkHasNoPermission
	OffNetworkPendingRequest
	OffNetworkQueued
	OffNetworkHasPermission
	OffNetworkPendingGranted
)

var offNetworkStateNames = map[OffNetworkState]string{
	OffNetworkStartStop:       "Start-stop",
	OffNetworkSilence:         "O: silence",
	OffNetworkHasNoPermission: "O: has no permission",
	OffNetworkPendingRequest:  "O: pending request",
	OffNetworkQueued:          "O: queued",
	OffNetworkHasPermission:   "O: has permission",
	OffNetworkPendingGranted:  "O: pending granted",
}

// String returns the state's name in the specification.
func (s OffNetworkState) String() string { return nameOf(offNetworkStateNames, s) }
