package monp

import "strconv"

// A MessageType is the first octet of a message (TS 24.379 15.2.2).
type MessageType uint8

// The values of [MessageType].
const (
	TypeGroupCallProbe MessageType = iota + 1
	TypeGroupCallAnnouncement
	TypeGroupCallAccept
	TypeGroupCallEmergencyEnd
	TypeGroupCallImminentPerilEnd
	TypeGroupCallBroadcast
	TypeGroupCallBroadcastEnd
	TypePrivateCallSetupRequest
	TypePrivateCallRinging
	TypePrivateCallAccept
	TypePrivateCallReject
	TypePrivateCallRelease
	TypePrivateCallReleaseAck
	TypePrivateCallAcceptAck
	TypePrivateCallEmergencyCancel
	TypePrivateCallEmergencyCancelAck
	TypeGroupEmergencyAlert
	TypeGroupEmergencyAlertAck
	TypeGroupEmergencyAlertCancel
	TypeGroupEmergencyAlertCancelAck
	TypeDataCarrier
	TypeVideoCarrier
)

func (t MessageType) String() string {
	return name("message type", t, TypeGroupCallProbe,
		"GROUP CALL PROBE", "GROUP CALL ANNOUNCEMENT", "GROUP CALL ACCEPT", "GROUP CALL EMERGENCY END",
		"GROUP CALL IMMINENT PERIL END", "GROUP CALL BROADCAST", "GROUP CALL BROADCAST END", "PRIVATE CALL SETUP REQUEST",
		"PRIVATE CALL RINGING", "PRIVATE CALL ACCEPT", "PRIVATE CALL REJECT", "PRIVATE CALL RELEASE",
		"PRIVATE CALL RELEASE ACK", "PRIVATE CALL ACCEPT ACK", "PRIVATE CALL EMERGENCY CANCEL",
		"PRIVATE CALL EMERGENCY CANCEL ACK", "GROUP EMERGENCY ALERT", "GROUP EMERGENCY ALERT ACK",
		"GROUP EMERGENCY ALERT CANCEL", "GROUP EMERGENCY ALERT CANCEL ACK", "MCDATA MESSAGE CARRIER", "MCVIDEO MESSAGE CARRIER")
}

// A CallType is the kind of a call and its urgency (TS 24.379 15.2.11).
type CallType uint8

// The values of [CallType].
const (
	BasicGroupCall CallType = iota + 1
	BroadcastGroupCall
	EmergencyGroupCall
	ImminentPerilGroupCall
	PrivateCall
	EmergencyPrivateCall
)

func (t CallType) String() string {
	return name("call type", t, BasicGroupCall, "BASIC GROUP CALL", "BROADCAST GROUP CALL", "EMERGENCY GROUP CALL",
		"IMMINENT PERIL GROUP CALL", "PRIVATE CALL", "EMERGENCY PRIVATE CALL")
}

// A CommencementMode says whether the callee of a private call is asked before it begins (TS 24.379 15.2.7).
type CommencementMode uint8

// The values of [CommencementMode].
const (
	Automatic CommencementMode = iota
	Manual
)

func (m CommencementMode) String() string {
	return name("commencement mode", m, Automatic, "AUTOMATIC COMMENCEMENT MODE", "MANUAL COMMENCEMENT MODE")
}

// A Reason says why a private call is refused (TS 24.379 15.2.8).
type Reason uint8

// The values of [Reason].
const (
	ReasonReject Reason = iota
	ReasonMediaFailure
	ReasonBusy
	ReasonSecurityFailure
	ReasonFailed
)

func (r Reason) String() string {
	return name("reason", r, ReasonReject, "REJECT", "MEDIA FAILURE", "BUSY", "E2E SECURITY CONTEXT FAILURE", "FAILED")
}

// name looks a value up in names, which begin at first.
func name[T ~uint8](kind string, value, first T, names ...string) string {
	if i := int(value) - int(first); i >= 0 && i < len(names) {
		return names[i]
	}
	return kind + " " + strconv.Itoa(int(value))
}
