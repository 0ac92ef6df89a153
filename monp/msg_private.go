package monp

// A PrivateCallSetupRequest starts a private call, or makes it an emergency call (TS 24.379 15.1.5).
type PrivateCallSetupRequest struct {
	CallID   uint16
	Mode     CommencementMode
	CallType CallType
	Caller   string
	Callee   string
	SDP      string
	Location []byte // optional: the LocationInfo of TS 29.199-9 7.4
	Unknown  []Element
}

// Type returns [TypePrivateCallSetupRequest].
func (*PrivateCallSetupRequest) Type() MessageType { return TypePrivateCallSetupRequest }

func (m *PrivateCallSetupRequest) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	enum(c, "commencement mode", &m.Mode, Automatic, Manual)
	enum(c, "call type", &m.CallType, BasicGroupCall, EmergencyPrivateCall)
	c.parties(&m.Caller, &m.Callee)
	c.text("SDP", &m.SDP)
	c.optional(&m.Unknown, option{id: ieUserLocation, value: &m.Location})
}

// A PrivateCallRinging says that the callee is being asked (TS 24.379 15.1.6).
type PrivateCallRinging struct {
	CallID  uint16
	Caller  string
	Callee  string
	Unknown []Element
}

// Type returns [TypePrivateCallRinging].
func (*PrivateCallRinging) Type() MessageType { return TypePrivateCallRinging }

func (m *PrivateCallRinging) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.parties(&m.Caller, &m.Callee)
	c.optional(&m.Unknown)
}

// A PrivateCallAccept answers a private call, or its upgrade (TS 24.379 15.1.7).
type PrivateCallAccept struct {
	CallID  uint16
	Caller  string
	Callee  string
	SDP     string
	Unknown []Element
}

// Type returns [TypePrivateCallAccept].
func (*PrivateCallAccept) Type() MessageType { return TypePrivateCallAccept }

func (m *PrivateCallAccept) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.parties(&m.Caller, &m.Callee)
	c.text("SDP", &m.SDP)
	c.optional(&m.Unknown)
}

// A PrivateCallReject refuses a private call, or its upgrade (TS 24.379 15.1.8).
type PrivateCallReject struct {
	CallID  uint16
	Reason  Reason
	Caller  string
	Callee  string
	Unknown []Element
}

// Type returns [TypePrivateCallReject].
func (*PrivateCallReject) Type() MessageType { return TypePrivateCallReject }

func (m *PrivateCallReject) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	enum(c, "reason", &m.Reason, ReasonReject, ReasonFailed)
	c.parties(&m.Caller, &m.Callee)
	c.optional(&m.Unknown)
}

// A PrivateCallRelease ends a private call (TS 24.379 15.1.9).
type PrivateCallRelease struct {
	CallID  uint16
	Caller  string
	Callee  string
	Unknown []Element
}

// Type returns [TypePrivateCallRelease].
func (*PrivateCallRelease) Type() MessageType { return TypePrivateCallRelease }

func (m *PrivateCallRelease) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.parties(&m.Caller, &m.Callee)
	c.optional(&m.Unknown)
}

// A PrivateCallReleaseAck acknowledges a [PrivateCallRelease] (TS 24.379 15.1.10).
type PrivateCallReleaseAck struct {
	CallID  uint16
	Caller  string
	Callee  string
	Unknown []Element
}

// Type returns [TypePrivateCallReleaseAck].
func (*PrivateCallReleaseAck) Type() MessageType { return TypePrivateCallReleaseAck }

func (m *PrivateCallReleaseAck) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.parties(&m.Caller, &m.Callee)
	c.optional(&m.Unknown)
}

// A PrivateCallAcceptAck acknowledges a [PrivateCallAccept] (TS 24.379 15.1.11).
type PrivateCallAcceptAck struct {
	CallID  uint16
	Caller  string
	Callee  string
	Unknown []Element
}

// Type returns [TypePrivateCallAcceptAck].
func (*PrivateCallAcceptAck) Type() MessageType { return TypePrivateCallAcceptAck }

func (m *PrivateCallAcceptAck) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.parties(&m.Caller, &m.Callee)
	c.optional(&m.Unknown)
}

// A PrivateCallEmergencyCancel makes an emergency private call a plain one (TS 24.379 15.1.12).
type PrivateCallEmergencyCancel struct {
	CallID  uint16
	Caller  string
	Callee  string
	Unknown []Element
}

// Type returns [TypePrivateCallEmergencyCancel].
func (*PrivateCallEmergencyCancel) Type() MessageType { return TypePrivateCallEmergencyCancel }

func (m *PrivateCallEmergencyCancel) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.parties(&m.Caller, &m.Callee)
	c.optional(&m.Unknown)
}

// A PrivateCallEmergencyCancelAck acknowledges a [PrivateCallEmergencyCancel] (TS 24.379 15.1.13).
type PrivateCallEmergencyCancelAck struct {
	CallID  uint16
	Caller  string
	Callee  string
	Unknown []Element
}

// Type returns [TypePrivateCallEmergencyCancelAck].
func (*PrivateCallEmergencyCancelAck) Type() MessageType { return TypePrivateCallEmergencyCancelAck }

func (m *PrivateCallEmergencyCancelAck) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.parties(&m.Caller, &m.Callee)
	c.optional(&m.Unknown)
}
