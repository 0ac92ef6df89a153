package floor

//go:generate go run generate.go

import (
	"encoding"
	"fmt"

	"github.com/pion/rtcp"
)

// Message is an MCPT or MCPC message: a pointer to one of this package's
// message structs. Each has the SSRC of its RTCP header, AckRequired if its
// type can ask for an acknowledgement, its fields, and Unknown.
type Message interface {
	rtcp.Packet
	encoding.BinaryAppender
	encoding.BinaryMarshaler
	fmt.Stringer

	// Header returns what the message's RTCP header says.
	Header() Header

	// parseField stores a field and reports whether it did.
	parseField(id fieldID, value []byte, s *scalars) bool
	reset()
	// common returns the members that messages share; ack is nil for a type
	// with no acknowledgement bit.
	common() (ssrc *uint32, ack *bool, unknown *[]Field)
}

// Header is the part that all messages share (TS 24.380 8.1.2).
type Header struct {
	Type        Type
	AckRequired bool
	SSRC        uint32
}

// Field is a field kept as it came: one that is unknown, foreign to its
// message, repeated or malformed. It is written again after the known fields.
type Field struct {
	ID    uint8
	Value []byte
}

// String returns the ID and the value in hex.
func (f Field) String() string { return fmt.Sprintf("%d:%x", f.ID, f.Value) }

// Type identifies a message. For MCPT it equals the subtype without the
// acknowledgement bit.
type Type uint8

// The MCPT messages (TS 24.380 8.2.2).
const (
	TypeRequest              Type = 0
	TypeGranted              Type = 1
	TypeTaken                Type = 2
	TypeDeny                 Type = 3
	TypeRelease              Type = 4
	TypeIdle                 Type = 5
	TypeRevoke               Type = 6
	TypeQueuePositionRequest Type = 8
	TypeQueuePositionInfo    Type = 9
	TypeAck                  Type = 10
	TypeMediaFlowControl     Type = 11
	TypeQueuedRequests       Type = 14
	TypeReleaseMultiTalker   Type = 15
)

// The MCPC messages (TS 24.380 8.3.2).
const (
	TypeConnect         Type = typeMCPC
	TypeDisconnect      Type = typeMCPC | 1
	TypeAcknowledgement Type = typeMCPC | 2
)

// TypeUnknown is the type of an [UnknownMessage].
const TypeUnknown Type = 0xff

const (
	typeMCPC = 0x20
	ackBit   = 0x10
	typeMask = 0x0f

	nameMCPT = "MCPT"
	nameMCPC = "MCPC"
)

var typeNames = map[Type]string{
	TypeRequest:              "Floor Request",
	TypeGranted:              "Floor Granted",
	TypeTaken:                "Floor Taken",
	TypeDeny:                 "Floor Deny",
	TypeRelease:              "Floor Release",
	TypeIdle:                 "Floor Idle",
	TypeRevoke:               "Floor Revoke",
	TypeQueuePositionRequest: "Floor Queue Position Request",
	TypeQueuePositionInfo:    "Floor Queue Position Info",
	TypeAck:                  "Floor Ack",
	TypeMediaFlowControl:     "Unicast Media Flow Control",
	TypeQueuedRequests:       "Queued Floor Requests",
	TypeReleaseMultiTalker:   "Floor Release Multi Talker",
	TypeConnect:              "Connect",
	TypeDisconnect:           "Disconnect",
	TypeAcknowledgement:      "Acknowledgement",
	TypeUnknown:              "Unknown message",
}

// String returns the message's name in the specification.
func (t Type) String() string { return nameOf(typeNames, t) }

func (t Type) isMCPC() bool { return t&typeMCPC != 0 }

// UnknownMessage is an MCPT or MCPC message of a subtype this package does not
// know. The machines ignore it (TS 24.380 8.1.4); a proxy can pass it on.
type UnknownMessage struct {
	SSRC    uint32
	Name    string // "MCPT" or "MCPC"
	Subtype uint8  // all five bits
	Data    []byte // what follows the name, padded to a multiple of four octets
}

func (*UnknownMessage) parseField(fieldID, []byte, *scalars) bool { return false }

func (m *UnknownMessage) reset() { *m = UnknownMessage{} }

func (m *UnknownMessage) common() (*uint32, *bool, *[]Field) { return &m.SSRC, nil, nil }
