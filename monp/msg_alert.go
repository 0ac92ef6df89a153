package monp

// A GroupEmergencyAlert tells a group that a user is in an emergency, for as long as that lasts (TS 24.379 15.1.16).
type GroupEmergencyAlert struct {
	Group        string
	Originator   string // whose alert it is
	Organization string
	Location     []byte // optional: the LocationInfo of TS 29.199-9 7.4
	Unknown      []Element
}

// Type returns [TypeGroupEmergencyAlert].
func (*GroupEmergencyAlert) Type() MessageType { return TypeGroupEmergencyAlert }

func (m *GroupEmergencyAlert) layout(c *codec) {
	c.text("group ID", &m.Group)
	c.text("originating user ID", &m.Originator)
	c.text("organization name", &m.Organization)
	c.optional(&m.Unknown, option{id: ieUserLocation, value: &m.Location})
}

// A GroupEmergencyAlertAck acknowledges a [GroupEmergencyAlert] (TS 24.379 15.1.17).
type GroupEmergencyAlertAck struct {
	Group      string
	Originator string // whose alert it is
	Sender     string
	Unknown    []Element
}

// Type returns [TypeGroupEmergencyAlertAck].
func (*GroupEmergencyAlertAck) Type() MessageType { return TypeGroupEmergencyAlertAck }

func (m *GroupEmergencyAlertAck) layout(c *codec) {
	c.text("group ID", &m.Group)
	c.text("originating user ID", &m.Originator)
	c.text("sending user ID", &m.Sender)
	c.optional(&m.Unknown)
}

// A GroupEmergencyAlertCancel ends a user's alert (TS 24.379 15.1.18).
type GroupEmergencyAlertCancel struct {
	Group      string
	Originator string // whose alert it is
	Sender     string
	Unknown    []Element
}

// Type returns [TypeGroupEmergencyAlertCancel].
func (*GroupEmergencyAlertCancel) Type() MessageType { return TypeGroupEmergencyAlertCancel }

func (m *GroupEmergencyAlertCancel) layout(c *codec) {
	c.text("group ID", &m.Group)
	c.text("originating user ID", &m.Originator)
	c.text("sending user ID", &m.Sender)
	c.optional(&m.Unknown)
}

// A GroupEmergencyAlertCancelAck acknowledges a [GroupEmergencyAlertCancel] (TS 24.379 15.1.19).
type GroupEmergencyAlertCancelAck struct {
	Group      string
	Originator string // whose alert it is
	Sender     string
	Unknown    []Element
}

// Type returns [TypeGroupEmergencyAlertCancelAck].
func (*GroupEmergencyAlertCancelAck) Type() MessageType { return TypeGroupEmergencyAlertCancelAck }

func (m *GroupEmergencyAlertCancelAck) layout(c *codec) {
	c.text("group ID", &m.Group)
	c.text("originating user ID", &m.Originator)
	c.text("sending user ID", &m.Sender)
	c.optional(&m.Unknown)
}
