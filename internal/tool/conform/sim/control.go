package sim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
)

// A Kind is a message of TS 24.380 clause 8: the name and subtype of its RTCP APP packet.
type Kind struct {
	Name    string
	Subtype byte
}

// The messages of floor control, pre-established session call control and MBMS subchannel control.
var (
	FloorRequest         = Kind{"MCPT", 0}
	FloorGranted         = Kind{"MCPT", 1}
	FloorTaken           = Kind{"MCPT", 2}
	FloorDeny            = Kind{"MCPT", 3}
	FloorRelease         = Kind{"MCPT", 4}
	FloorIdle            = Kind{"MCPT", 5}
	FloorRevoke          = Kind{"MCPT", 6}
	QueuePositionRequest = Kind{"MCPT", 8}
	QueuePositionInfo    = Kind{"MCPT", 9}
	FloorAck             = Kind{"MCPT", 10}
	ReleaseMultiTalker   = Kind{"MCPT", 15}
	Connect              = Kind{"MCPC", 0}
	Disconnect           = Kind{"MCPC", 1}
	Acknowledge          = Kind{"MCPC", 2}
	MapGroupToBearer     = Kind{"MCMC", 0}
	UnmapGroupToBearer   = Kind{"MCMC", 1}
	ApplicationPaging    = Kind{"MCMC", 2}
)

const ackBit = 0x10

// WithAck returns the kind with the bit that asks for an acknowledgement.
func (k Kind) WithAck() Kind { return Kind{k.Name, k.Subtype | ackBit} }

var kindNames = map[Kind]string{
	FloorRequest: "Floor Request", FloorGranted: "Floor Granted", FloorTaken: "Floor Taken", FloorDeny: "Floor Deny",
	FloorRelease: "Floor Release", FloorIdle: "Floor Idle", FloorRevoke: "Floor Revoke", FloorAck: "Floor Ack",
	QueuePositionRequest: "Floor Queue Position Request", QueuePositionInfo: "Floor Queue Position Info",
	ReleaseMultiTalker: "Floor Release Multi Talker", Connect: "Connect", Disconnect: "Disconnect", Acknowledge: "Acknowledge",
	MapGroupToBearer: "Map Group To Bearer", UnmapGroupToBearer: "Unmap Group To Bearer", ApplicationPaging: "Application Paging",
}

func (k Kind) String() string {
	switch name := kindNames[Kind{k.Name, k.Subtype &^ ackBit}]; {
	case name == "":
		return fmt.Sprintf("%q subtype %d", k.Name, k.Subtype)
	case k == k.WithAck():
		return name + " that asks for an acknowledgement"
	default:
		return name
	}
}

// A FieldID names a field.
type FieldID byte

// The fields of MCPT.
const (
	Priority FieldID = iota
	Duration
	RejectCause
	QueueInfo
	GrantedParty
	Permission
	UserID
	QueueSize
	SequenceNumber
	QueuedUserID
	Source
	TrackInfo
	MessageType
	Indicator
	SSRC
	GrantedUsers
	SSRCs
	FunctionalAlias
	FunctionalAliases
	Location
	Locations
)

// The fields of MCPC.
const (
	MediaStreams FieldID = iota
	SessionIdentity
	WarningText
	GroupIdentity
	AnswerState
	InvitingUser
	ReasonCode
	ReasonCause
	InvitedUser
	PCKMessage FieldID = 192
)

// The bits of the Floor Indicator.
const (
	NormalCall    uint16 = 0x8000
	BroadcastCall uint16 = 0x4000
	EmergencyCall uint16 = 0x1000
	PerilCall     uint16 = 0x0800
	Queueing      uint16 = 0x0400
	DualFloor     uint16 = 0x0200
	TemporaryCall uint16 = 0x0100
	MultiTalker   uint16 = 0x0080
)

// A Field is an ID and the octets of its value.
type Field struct {
	ID    FieldID
	Value []byte
}

// Octets makes a field of octets.
func (id FieldID) Octets(value ...byte) Field { return Field{id, value} }

// Number makes a field of a 16-bit number.
func (id FieldID) Number(n uint16) Field { return Field{id, binary.BigEndian.AppendUint16(nil, n)} }

// Text makes a field of a URI or other text.
func (id FieldID) Text(s string) Field { return Field{id, []byte(s)} }

// List makes a field of counted URIs.
func (id FieldID) List(uris ...string) Field {
	value := []byte{byte(len(uris))}
	for _, uri := range uris {
		value = append(append(value, byte(len(uri))), uri...)
	}
	return Field{id, value}
}

// SSRCField makes the SSRC field.
func SSRCField(ssrc uint32) Field {
	return Field{SSRC, append(binary.BigEndian.AppendUint32(nil, ssrc), 0, 0)}
}

// SSRCList makes the List of SSRCs field.
func SSRCList(ssrcs ...uint32) Field {
	value := []byte{byte(len(ssrcs)), 0}
	for _, ssrc := range ssrcs {
		value = binary.BigEndian.AppendUint32(value, ssrc)
	}
	return Field{SSRCs, value}
}

// A Control is a received floor, call or subchannel control message.
type Control struct {
	Kind     Kind // without the acknowledgement bit
	WantsAck bool
	SSRC     uint32
	Fields   []Field

	run *Run
}

const (
	rtcpApp       = 204
	firstLongID   = 192 // from here on a length has two octets
	controlHeader = 12
)

func appendControl(kind Kind, ssrc uint32, fields []Field) []byte {
	data := append(binary.BigEndian.AppendUint32([]byte{0x80 | kind.Subtype, rtcpApp, 0, 0}, ssrc), kind.Name...)
	for _, f := range fields {
		data = append(data, byte(f.ID))
		if f.ID >= firstLongID {
			data = append(data, byte(len(f.Value)>>8))
		}
		data = append(append(data, byte(len(f.Value))), f.Value...)
		data = append(data, make([]byte, -len(data)&3)...)
	}
	binary.BigEndian.PutUint16(data[2:], uint16(len(data)/4-1))
	return data
}

// parseControl accepts only what appendControl would write for the same fields.
func parseControl(data []byte) (*Control, error) {
	malformed := fmt.Errorf("malformed control message % x", data)
	if len(data) < controlHeader || len(data)%4 != 0 {
		return nil, malformed
	}
	kind := Kind{string(data[8:12]), data[0] & 0x1f}
	c := &Control{Kind: Kind{kind.Name, kind.Subtype &^ ackBit}, WantsAck: kind.Subtype&ackBit != 0, SSRC: binary.BigEndian.Uint32(data[4:])}
	for rest := data[controlHeader:]; len(rest) > 0; {
		start, length := 2, int(rest[1])
		if rest[0] >= firstLongID {
			start, length = 3, int(binary.BigEndian.Uint16(rest[1:]))
		}
		if start+length > len(rest) {
			return nil, malformed
		}
		c.Fields = append(c.Fields, Field{FieldID(rest[0]), rest[start : start+length]})
		rest = rest[(start+length+3)&^3:]
	}
	if !bytes.Equal(appendControl(kind, c.SSRC, c.Fields), data) {
		return nil, malformed
	}
	return c, nil
}

// Find returns the value of a field. It is no check.
func (c *Control) Find(id FieldID) ([]byte, bool) {
	if i := slices.IndexFunc(c.Fields, func(f Field) bool { return f.ID == id }); i >= 0 {
		return c.Fields[i].Value, true
	}
	return nil, false
}

// Get checks that a field is there.
func (c *Control) Get(id FieldID) []byte {
	value, ok := c.Find(id)
	c.run.Need(ok, fmt.Sprintf("%v with %s", c.Kind, c.Kind.fieldName(id)), c.quote(id))
	return value
}

// Number checks that a field is a 16-bit number.
func (c *Control) Number(id FieldID) uint16 {
	value := c.Get(id)
	c.run.Need(len(value) == 2, fmt.Sprintf("%v with two octets in %s", c.Kind, c.Kind.fieldName(id)), c.quote(id))
	return binary.BigEndian.Uint16(value)
}

// Has checks fields and their values.
func (c *Control) Has(fields ...Field) *Control {
	for _, f := range fields {
		value, ok := c.Find(f.ID)
		c.run.Want(ok && bytes.Equal(value, f.Value), fmt.Sprintf("%v with %s", c.Kind, c.Kind.fieldText(f)), c.quote(f.ID))
	}
	return c
}

// Lacks checks that fields are absent.
func (c *Control) Lacks(ids ...FieldID) *Control {
	for _, id := range ids {
		_, ok := c.Find(id)
		c.run.Want(!ok, fmt.Sprintf("%v without %s", c.Kind, c.Kind.fieldName(id)), c.quote(id))
	}
	return c
}

// quote says what a field is, for a check that has failed.
func (c *Control) quote(id FieldID) string {
	if value, ok := c.Find(id); ok {
		return c.Kind.fieldText(Field{id, value})
	}
	return "no " + c.Kind.fieldName(id)
}
