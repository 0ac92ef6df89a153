package floor

import "fmt"

// fieldID is a field's ID on the wire, plus fieldMCPC for the MCPC fields.
type fieldID uint16

// The fields of floor control (TS 24.380 8.2.3).
const (
	fieldPriority fieldID = iota
	fieldDuration
	fieldRejectCause
	fieldQueueInfo
	fieldGrantedParty
	fieldPermission
	fieldUserID
	fieldQueueSize
	fieldSequence
	fieldQueuedUserID
	fieldSource
	fieldTrackInfo
	fieldMessageType
	fieldIndicator
	fieldSSRC
	fieldGrantedUsers
	fieldSSRCs
	fieldAlias
	fieldAliases
	fieldLocation
	fieldLocations
	fieldPurpose
	fieldQueuedUsers
	fieldResult
	fieldMediaFlow
)

// The fields of call control in a pre-established session (TS 24.380 8.3.3).
const (
	fieldMediaStreams fieldID = fieldMCPC + iota
	fieldSession
	fieldWarning
	fieldGroup
	fieldAnswerState
	fieldInvitingUser
	fieldReasonCode
	fieldReasonCause
	fieldInvitedUser

	fieldPCK  fieldID = fieldMCPC + 192
	fieldMCPC fieldID = 0x100
)

var fieldNames = map[fieldID]string{
	fieldPriority:     "Floor Priority",
	fieldDuration:     "Duration",
	fieldRejectCause:  "Reject Cause",
	fieldQueueInfo:    "Queue Info",
	fieldGrantedParty: "Granted Party's Identity",
	fieldPermission:   "Permission to Request the Floor",
	fieldUserID:       "User ID",
	fieldQueueSize:    "Queue Size",
	fieldSequence:     "Message Sequence Number",
	fieldQueuedUserID: "Queued User ID",
	fieldSource:       "Source",
	fieldTrackInfo:    "Track Info",
	fieldMessageType:  "Message Type",
	fieldIndicator:    "Floor Indicator",
	fieldSSRC:         "SSRC",
	fieldGrantedUsers: "List of Granted Users",
	fieldSSRCs:        "List of SSRCs",
	fieldAlias:        "Functional Alias",
	fieldAliases:      "List of Functional Aliases",
	fieldLocation:     "Location",
	fieldLocations:    "List of Locations",
	fieldPurpose:      "Queued Floor Requests Purpose",
	fieldQueuedUsers:  "List of Queued Users",
	fieldResult:       "Queued Floor Requests Result",
	fieldMediaFlow:    "Media Flow Control Indicator",
	fieldMediaStreams: "Media Streams",
	fieldSession:      "MCPTT Session Identity",
	fieldWarning:      "Warning Text",
	fieldGroup:        "MCPTT Group Identity",
	fieldAnswerState:  "Answer State",
	fieldInvitingUser: "Inviting MCPTT User Identity",
	fieldReasonCode:   "Reason Code",
	fieldReasonCause:  "Reason Cause",
	fieldInvitedUser:  "Invited MCPTT User Identity",
	fieldPCK:          "PCK I_MESSAGE",
}

func (id fieldID) String() string {
	if name, ok := fieldNames[id]; ok {
		return name + " field"
	}
	return fmt.Sprintf("field %d", uint8(id))
}

// isDefined reports whether a field of a floor control message has a meaning in TS 24.380.
func (f Field) isDefined() bool { return fieldNames[identify(TypeRequest, f.ID)] != "" }

func rawID(t Type, wireID uint8) fieldID {
	if t.isMCPC() {
		return fieldMCPC + fieldID(wireID)
	}
	return fieldID(wireID)
}

// identify also maps the IDs used up to V13.2.0, 102 to 116 without 107, to
// today's.
func identify(t Type, wireID uint8) fieldID {
	switch id := rawID(t, wireID); {
	case id < 102 || id == 107 || id > 116:
		return id
	case id < 107:
		return id - 102
	default:
		return id - 103
	}
}
