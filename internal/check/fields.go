package check

import (
	"reflect"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tlv"
)

// fields looks for the fields that a control message must have. Their lack is a warning
// where servers in the field leave them out and the message still has its effect.
func (c *checker) fields(l *leg, m floor.Message) {
	need := func(r rule, present bool, name string) {
		if !present {
			c.find(l, r, "%v lacks the %s field", m.Header().Type, name)
		}
	}
	switch m := m.(type) {
	case *floor.Granted:
		need(ruleField, m.Duration != nil, "Duration")
	case *floor.Revoke:
		need(ruleField, m.Cause != nil, "Reject Cause")
	case *floor.Ack:
		need(ruleField, m.Source != nil, "Source")
		need(ruleField, m.MessageType != nil, "Message Type")
	case *floor.Deny:
		need(ruleUsualField, m.Cause != nil, "Reject Cause")
	case *floor.Taken:
		need(ruleUsualField, m.Sequence != nil, "Message Sequence Number")
	case *floor.Idle:
		need(ruleUsualField, m.Sequence != nil, "Message Sequence Number")
	case *floor.QueuePositionInfo:
		need(ruleUsualField, m.QueueInfo != nil, "Queue Info")
	case *floor.ReleaseMultiTalker:
		need(ruleField, m.UserID != "", "User ID")
	case *floor.MediaFlowControl:
		need(ruleField, m.Resume != nil, "Media Flow Control Indicator")
	case *floor.QueuedRequests:
		need(ruleField, m.Purpose != nil, "Queued Floor Requests Purpose")
	case *floor.Connect:
		need(ruleSessionField, m.Session != nil, "MCPTT Session Identity")
	case *floor.Disconnect:
		need(ruleSessionField, m.Session != nil, "MCPTT Session Identity")
	case *floor.Acknowledgement:
		need(ruleSessionField, m.Reason != nil, "Reason Code")
	case *floor.UnknownMessage:
		c.find(l, ruleOddField, "%s has no subtype %d, so the message is ignored", m.Name, m.Subtype)
		return
	}
	if unknown := reflect.ValueOf(m).Elem().FieldByName("Unknown"); unknown.Len() > 0 {
		c.find(l, ruleOddField, "%v has %d unknown, repeated or malformed fields, the first with ID %d",
			m.Header().Type, unknown.Len(), unknown.Index(0).Interface().(floor.Field).ID)
	}
}

// spelling finds what the codec reads generously and so does not show.
func (c *checker) spelling(l *leg, datagram []byte) {
	const messageType, firstOldID, lastOldID, ackBit = 12, 102, 116, 0x10
	for len(datagram) > 0 {
		var packet []byte
		if packet, datagram, _ = tlv.NextPacket(datagram); len(packet) < tlv.HeaderSize || string(packet[8:12]) != "MCPT" {
			continue
		}
		for fields := packet[tlv.HeaderSize:]; len(fields) > 0; {
			id, value, rest, err := tlv.NextField(fields)
			if fields = rest; err != nil {
				break
			} else if id >= firstOldID && id <= lastOldID {
				c.find(l, ruleOddField, "field ID %d is from before V13.3.0", id)
				break
			} else if id == messageType && len(value) == 2 && value[0]&ackBit != 0 {
				c.find(l, ruleOddField, "the Message Type field keeps the acknowledgement bit")
			}
		}
	}
}
