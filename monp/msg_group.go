package monp

import "time"

// A GroupCallProbe asks whether a group has a call (TS 24.379 15.1.2).
type GroupCallProbe struct {
	Group   string
	Unknown []Element
}

// Type returns [TypeGroupCallProbe].
func (*GroupCallProbe) Type() MessageType { return TypeGroupCallProbe }

func (m *GroupCallProbe) layout(c *codec) {
	c.text("group ID", &m.Group)
	c.optional(&m.Unknown)
}

// A GroupCallAnnouncement starts a group call, and tells of it for as long as it lasts (TS 24.379 15.1.3).
type GroupCallAnnouncement struct {
	CallID        uint16
	CallType      CallType
	Refresh       time.Duration // between announcements, in whole milliseconds
	Started       time.Time     // to the second, as is Changed
	Changed       time.Time     // when the call type last changed
	Group         string
	SDP           string
	Originator    string // who started the call
	ChangedBy     string // who last changed the call type
	Confirm       bool   // those who join are to send a [GroupCallAccept]
	ProbeResponse bool   // it answers a [GroupCallProbe]
	Unknown       []Element
}

// Type returns [TypeGroupCallAnnouncement].
func (*GroupCallAnnouncement) Type() MessageType { return TypeGroupCallAnnouncement }

func (m *GroupCallAnnouncement) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	enum(c, "call type", &m.CallType, BasicGroupCall, EmergencyPrivateCall)
	c.milliseconds("refresh interval", &m.Refresh)
	c.time("call start time", &m.Started)
	c.time("last call type change time", &m.Changed)
	c.text("group ID", &m.Group)
	c.text("SDP", &m.SDP)
	c.text("originating user ID", &m.Originator)
	c.text("last user to change call type", &m.ChangedBy)
	c.optional(&m.Unknown, option{id: ieConfirmMode, present: &m.Confirm}, option{id: ieProbeResponse, present: &m.ProbeResponse})
}

// A GroupCallAccept says that a user has joined a call that asked for confirmation (TS 24.379 15.1.4).
type GroupCallAccept struct {
	CallID   uint16
	CallType CallType
	Group    string
	Sender   string
	Unknown  []Element
}

// Type returns [TypeGroupCallAccept].
func (*GroupCallAccept) Type() MessageType { return TypeGroupCallAccept }

func (m *GroupCallAccept) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	enum(c, "call type", &m.CallType, BasicGroupCall, EmergencyPrivateCall)
	c.text("group ID", &m.Group)
	c.text("sending user ID", &m.Sender)
	c.optional(&m.Unknown)
}

// A GroupCallEmergencyEnd makes an emergency call a basic one (TS 24.379 15.1.15).
type GroupCallEmergencyEnd struct {
	CallID     uint16
	Changed    time.Time // when the call type last changed
	ChangedBy  string    // who last changed the call type
	Group      string
	Originator string // who started the call
	Unknown    []Element
}

// Type returns [TypeGroupCallEmergencyEnd].
func (*GroupCallEmergencyEnd) Type() MessageType { return TypeGroupCallEmergencyEnd }

func (m *GroupCallEmergencyEnd) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.time("last call type change time", &m.Changed)
	c.text("last user to change call type", &m.ChangedBy)
	c.text("group ID", &m.Group)
	c.text("originating user ID", &m.Originator)
	c.optional(&m.Unknown)
}

// A GroupCallImminentPerilEnd makes an imminent peril call a basic one (TS 24.379 15.1.14).
type GroupCallImminentPerilEnd struct {
	CallID     uint16
	Changed    time.Time // when the call type last changed
	ChangedBy  string    // who last changed the call type
	Group      string
	Originator string // who started the call
	Unknown    []Element
}

// Type returns [TypeGroupCallImminentPerilEnd].
func (*GroupCallImminentPerilEnd) Type() MessageType { return TypeGroupCallImminentPerilEnd }

func (m *GroupCallImminentPerilEnd) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.time("last call type change time", &m.Changed)
	c.text("last user to change call type", &m.ChangedBy)
	c.text("group ID", &m.Group)
	c.text("originating user ID", &m.Originator)
	c.optional(&m.Unknown)
}

// A GroupCallBroadcast starts a broadcast call, and tells of it for as long as it lasts (TS 24.379 15.1.20).
type GroupCallBroadcast struct {
	CallID     uint16
	CallType   CallType
	Originator string // who started the call
	Group      string
	SDP        string
	Unknown    []Element
}

// Type returns [TypeGroupCallBroadcast].
func (*GroupCallBroadcast) Type() MessageType { return TypeGroupCallBroadcast }

func (m *GroupCallBroadcast) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	enum(c, "call type", &m.CallType, BasicGroupCall, EmergencyPrivateCall)
	c.text("originating user ID", &m.Originator)
	c.text("group ID", &m.Group)
	c.text("SDP", &m.SDP)
	c.optional(&m.Unknown)
}

// A GroupCallBroadcastEnd ends a broadcast call (TS 24.379 15.1.21).
type GroupCallBroadcastEnd struct {
	CallID     uint16
	Group      string
	Originator string // who started the call
	Unknown    []Element
}

// Type returns [TypeGroupCallBroadcastEnd].
func (*GroupCallBroadcastEnd) Type() MessageType { return TypeGroupCallBroadcastEnd }

func (m *GroupCallBroadcastEnd) layout(c *codec) {
	c.uint16("call identifier", &m.CallID)
	c.text("group ID", &m.Group)
	c.text("originating user ID", &m.Originator)
	c.optional(&m.Unknown)
}
