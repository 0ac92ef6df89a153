package floor

import (
	"fmt"
	"strings"
)

// Indicator is the Floor Indicator: bits that say what kind of call a message belongs to, such as an emergency
// call (TS 24.380 8.2.3.15).
type Indicator uint16

// The bits A to I of an [Indicator].
const (
	IndicatorNormal Indicator = 0x8000 >> iota
	IndicatorBroadcast
	IndicatorSystem
	IndicatorEmergency
	IndicatorImminentPeril
	IndicatorQueueing
	IndicatorDualFloor
	IndicatorTemporaryGroup
	IndicatorMultiTalker
)

var indicatorNames = [...]string{
	"normal", "broadcast", "system", "emergency", "imminent peril",
	"queueing", "dual floor", "temporary group", "multi-talker",
}

// Has reports whether any of bits is set.
func (i Indicator) Has(bits Indicator) bool { return i&bits != 0 }

// String returns the names of the set bits, joined by "+".
func (i Indicator) String() string {
	var names []string
	for n, name := range indicatorNames {
		if bit := IndicatorNormal >> n; i.Has(bit) {
			names, i = append(names, name), i&^bit
		}
	}
	if i != 0 {
		names = append(names, fmt.Sprintf("%#04x", uint16(i)))
	}
	if names == nil {
		return "none"
	}
	return strings.Join(names, "+")
}

// DenyCause says why a [Deny] refuses the floor. It is the Reject Cause of TS 24.380 8.2.6.2.
type DenyCause uint16

// Why a request is denied.
const (
	DenyAnotherHasFloor    DenyCause = 1
	DenyInternalError      DenyCause = 2
	DenyOnlyOneParticipant DenyCause = 3
	DenyRetryAfter         DenyCause = 4
	DenyReceiveOnly        DenyCause = 5
	DenyNoResources        DenyCause = 6
	DenyQueueFull          DenyCause = 7
	DenyOther              DenyCause = 255
)

var denyCauseNames = map[DenyCause]string{
	DenyAnotherHasFloor:    "another client has permission",
	DenyInternalError:      "internal floor control server error",
	DenyOnlyOneParticipant: "only one participant",
	DenyRetryAfter:         "retry-after timer has not expired",
	DenyReceiveOnly:        "receive only",
	DenyNoResources:        "no resources available",
	DenyQueueFull:          "queue full",
	DenyOther:              "other reason",
}

// String returns the meaning of the value.
func (d DenyCause) String() string { return nameOf(denyCauseNames, d) }

// RevokeCause says why a [Revoke] takes the floor away. It is the Reject Cause of TS 24.380 8.2.10.2.
type RevokeCause uint16

// Why the floor is revoked.
const (
	RevokeOnlyOneClient RevokeCause = 1
	RevokeBurstTooLong  RevokeCause = 2
	RevokeNoPermission  RevokeCause = 3
	RevokePreempted     RevokeCause = 4
	RevokeNoResources   RevokeCause = 6
	RevokeOther         RevokeCause = 255
)

var revokeCauseNames = map[RevokeCause]string{
	RevokeOnlyOneClient: "only one client",
	RevokeBurstTooLong:  "media burst too long",
	RevokeNoPermission:  "no permission to send a media burst",
	RevokePreempted:     "media burst pre-empted",
	RevokeNoResources:   "no resources available",
	RevokeOther:         "other reason",
}

// String returns the meaning of the value.
func (r RevokeCause) String() string { return nameOf(revokeCauseNames, r) }

// Source says which kind of party sent an [Ack], such as a participant or the controlling function (TS 24.380
// 8.2.3.12).
type Source uint16

// Who acknowledges.
const (
	SourceParticipant    Source = 0
	SourceParticipating  Source = 1
	SourceControlling    Source = 2
	SourceNonControlling Source = 3
)

var sourceNames = map[Source]string{
	SourceParticipant:    "floor participant",
	SourceParticipating:  "participating function",
	SourceControlling:    "controlling function",
	SourceNonControlling: "non-controlling function",
}

// String returns the meaning of the value.
func (s Source) String() string { return nameOf(sourceNames, s) }

// QueuePurpose says what a [QueuedRequests] message is for.
type QueuePurpose uint16

// The purposes of a Queued Floor Requests message.
const (
	PurposeCancelRequest      QueuePurpose = 0
	PurposeCancelResult       QueuePurpose = 1
	PurposeCancelNotification QueuePurpose = 2
)

var queuePurposeNames = map[QueuePurpose]string{
	PurposeCancelRequest:      "cancel request",
	PurposeCancelResult:       "cancel result",
	PurposeCancelNotification: "cancel notification",
}

// String returns the meaning of the value.
func (q QueuePurpose) String() string { return nameOf(queuePurposeNames, q) }

// CancelResult is the outcome of a request to cancel queued floor requests
// (TS 24.380 8.2.3.25).
type CancelResult uint16

// The outcomes of a cancel request.
const (
	CancelRemoved       CancelResult = 0
	CancelNotAuthorized CancelResult = 1
	CancelQueueEmpty    CancelResult = 2
	CancelNoneQueued    CancelResult = 3
	CancelSomeRemain    CancelResult = 4
	CancelSomeNotQueued CancelResult = 5
	CancelFailed        CancelResult = 255
)

var cancelResultNames = map[CancelResult]string{
	CancelRemoved:       "removed",
	CancelNotAuthorized: "not authorised",
	CancelQueueEmpty:    "queue empty",
	CancelNoneQueued:    "none of the users is queued",
	CancelSomeRemain:    "some of the users could not be removed",
	CancelSomeNotQueued: "some of the users are not queued",
	CancelFailed:        "unknown reason",
}

// String returns the meaning of the value.
func (c CancelResult) String() string { return nameOf(cancelResultNames, c) }
