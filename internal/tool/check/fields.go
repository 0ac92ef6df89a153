package check

import (
	"reflect"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tlv"
)

// fields looks for the fields that a control message must have. Clause 8 does not say which those
// are; the procedures that send each message do. A lack is a warning where the message still has its effect.
func (c *checker) fields(l *leg, m floor.Message) {
	need := func(r rule, clause string, present bool, name string) {
		if !present {
			c.find(l, r.at(clause), "%v lacks the %s field", m.Header().Type, name)
		}
	}
	// A server built to an earlier release lacks these in every message, so they are reported once.
	expect := func(present bool, name string) {
		if !present && l != nil {
			c.findOnce(&l.said, l, ruleUsualField.at("6.3.4.4.2"), "%v lacks the %s field, which Release 18 asks for", m.Header().Type, name)
		}
	}
	const audioSSRC = "Audio SSRC of Granted Participant"
	switch m := m.(type) {
	case *floor.Granted:
		if m.UserID == "" { // which only off-network messages have
			need(ruleField, "6.3.4.4.2", m.Duration != nil, "Duration")
			expect(m.Priority != nil, "Floor Priority")
			expect(m.AudioSSRC != nil || l != nil && (l.holds || l.machine == nil), audioSSRC) // a repeat may lack it (6.3.4.4.8)
		}
	case *floor.Taken:
		if m.UserID == "" {
			need(ruleUsualField, "6.3.4.4.2", m.Sequence != nil, "Message Sequence Number")
			expect(m.AudioSSRC != nil || m.Talkers != nil, audioSSRC)
		}
	case *floor.Revoke:
		need(ruleField, "6.3.4.5.2", m.Cause != nil, "Reject Cause")
	case *floor.Ack:
		clause := "6.3.5.5.3"
		if l != nil && c.packet.From == l.ends[l.client].control {
			clause = "6.2.4.4.2"
		}
		need(ruleField, clause, m.Source != nil, "Source")
		need(ruleField, clause, m.MessageType != nil, "Message Type")
	case *floor.Deny:
		need(ruleUsualField, "6.3.5.4.4", m.Cause != nil, "Reject Cause")
	case *floor.Idle:
		need(ruleUsualField, "6.3.4.3.2", m.Sequence != nil, "Message Sequence Number")
	case *floor.QueuePositionInfo:
		need(ruleUsualField, "6.3.5.4.7", m.QueueInfo != nil, "Queue Info")
	case *floor.ReleaseMultiTalker:
		need(ruleField, "6.3.4.4.6", m.UserID != "", "User ID")
	case *floor.MediaFlowControl:
		need(ruleField, "8.2.16", m.Resume != nil, "Media Flow Control Indicator")
	case *floor.QueuedRequests:
		need(ruleField, "8.2.15", m.Purpose != nil, "Queued Floor Requests Purpose")
	case *floor.Connect:
		need(ruleField, "9.3.2.3.3, 9.3.2.4.10", m.Session != nil, "MCPTT Session Identity")
	case *floor.Disconnect:
		need(ruleField, "9.3.2.4.5", m.Session != nil, "MCPTT Session Identity")
	case *floor.Acknowledgement:
		need(ruleField, "9.2.2.3.2", m.Reason != nil, "Reason Code")
	}
	c.oddFields(l, m)
}

func (c *checker) oddFields(l *leg, m floor.Message) {
	if m, ok := m.(*floor.UnknownMessage); ok {
		c.find(l, ruleOddField.at("8.1.4"), "%s has no subtype %d, so the message is ignored", m.Name, m.Subtype)
		return
	}
	if unknown := reflect.ValueOf(m).Elem().FieldByName("Unknown"); unknown.Len() > 0 {
		c.find(l, ruleOddField.at("8.1.4"), "%v has %d unknown, repeated or malformed fields, the first with ID %d",
			m.Header().Type, unknown.Len(), unknown.Index(0).Interface().(floor.Field).ID)
	}
}

// spelling finds what the codec reads generously and so does not show.
func (c *checker) spelling(l *leg, datagram []byte) {
	const messageType, firstOldID, lastOldID, ackBit = 12, 102, 116, 0x10
	for len(datagram) > 0 {
		var packet []byte
		packet, datagram, _ = tlv.NextPacket(datagram)
		if len(packet) < tlv.HeaderSize || string(packet[8:12]) != "MCPT" {
			continue
		}
		for fields := packet[tlv.HeaderSize:]; len(fields) > 0; {
			id, value, rest, err := tlv.NextField(fields)
			fields = rest
			if err != nil {
				break
			} else if id >= firstOldID && id <= lastOldID {
				c.find(l, ruleOddField.at("8.2.3.1"), "field ID %d is from before V13.3.0", id)
				break
			} else if id == messageType && len(value) == 2 && value[0]&ackBit != 0 {
				c.find(l, ruleOddField.at("8.2.3.14"), "the Message Type field keeps the acknowledgement bit")
			}
		}
	}
}
