package floor

// SessionType is the kind of call in a [SessionIdentity] (TS 24.380 8.3.3.3).
type SessionType uint8

// The kinds of call.
const (
	SessionNone        SessionType = 0
	SessionPrivate     SessionType = 1
	SessionPrearranged SessionType = 3
	SessionChat        SessionType = 4
)

var sessionTypeNames = map[SessionType]string{
	SessionNone:        "no session type",
	SessionPrivate:     "private",
	SessionPrearranged: "prearranged",
	SessionChat:        "chat",
}

// String returns the meaning of the value.
func (s SessionType) String() string { return nameOf(sessionTypeNames, s) }

// AnswerState says whether a called user has confirmed a call.
type AnswerState uint16

// The answer states.
const (
	AnswerUnconfirmed AnswerState = 0
	AnswerConfirmed   AnswerState = 1
)

var answerStateNames = map[AnswerState]string{
	AnswerUnconfirmed: "unconfirmed",
	AnswerConfirmed:   "confirmed",
}

// String returns the meaning of the value.
func (a AnswerState) String() string { return nameOf(answerStateNames, a) }

// ReasonCode is a client's answer in an [Acknowledgement].
type ReasonCode uint16

// The answers of a client.
const (
	ReasonAccepted             ReasonCode = 0
	ReasonBusy                 ReasonCode = 1
	ReasonNotAccepted          ReasonCode = 2
	ReasonAuthenticationFailed ReasonCode = 3
	ReasonIntegrityFailed      ReasonCode = 4
	ReasonDecryptionFailed     ReasonCode = 5
)

var reasonCodeNames = map[ReasonCode]string{
	ReasonAccepted:             "accepted",
	ReasonBusy:                 "busy",
	ReasonNotAccepted:          "not accepted",
	ReasonAuthenticationFailed: "I_MESSAGE authentication failed",
	ReasonIntegrityFailed:      "integrity check failed",
	ReasonDecryptionFailed:     "XML decryption failed",
}

// String returns the meaning of the value.
func (r ReasonCode) String() string { return nameOf(reasonCodeNames, r) }

// DisconnectCause says why a [Disconnect] ends a call. The standard calls it Reason Cause.
type DisconnectCause uint16

// Why a call is disconnected.
const (
	DisconnectBusy                      DisconnectCause = 0
	DisconnectAuthenticationFailed      DisconnectCause = 1
	DisconnectIntegrityFailed           DisconnectCause = 2
	DisconnectDecryptionFailed          DisconnectCause = 3
	DisconnectInactivity                DisconnectCause = 4
	DisconnectTooFewParticipants        DisconnectCause = 5
	DisconnectTooFewAffiliated          DisconnectCause = 6
	DisconnectGroupCallTimer            DisconnectCause = 7
	DisconnectPrivateCallTimer          DisconnectCause = 8
	DisconnectBearerFailed              DisconnectCause = 9
	DisconnectBearerFailedCallContinues DisconnectCause = 10
)

var disconnectCauseNames = map[DisconnectCause]string{
	DisconnectBusy:                      "busy",
	DisconnectAuthenticationFailed:      "I_MESSAGE authentication failed",
	DisconnectIntegrityFailed:           "integrity check failed",
	DisconnectDecryptionFailed:          "XML decryption failed",
	DisconnectInactivity:                "inactivity",
	DisconnectTooFewParticipants:        "one or no participant",
	DisconnectTooFewAffiliated:          "too few affiliated members",
	DisconnectGroupCallTimer:            "group call timer expired",
	DisconnectPrivateCallTimer:          "private call time limit reached",
	DisconnectBearerFailed:              "bearer failed, call ended",
	DisconnectBearerFailedCallContinues: "bearer failed, call continues",
}

// String returns the meaning of the value.
func (d DisconnectCause) String() string { return nameOf(disconnectCauseNames, d) }

// refusalCauses gives the Reason Cause that stands for a refusal's Reason Code
// (TS 24.380 8.3.3.11). "Not accepted" has none.
var refusalCauses = map[ReasonCode]DisconnectCause{
	ReasonBusy:                 DisconnectBusy,
	ReasonAuthenticationFailed: DisconnectAuthenticationFailed,
	ReasonIntegrityFailed:      DisconnectIntegrityFailed,
	ReasonDecryptionFailed:     DisconnectDecryptionFailed,
}
