package explain

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/tlv"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
)

// datagram explains each of the control messages in a datagram.
func (d *decoder) datagram(data []byte, emit func(Item) bool) {
	if id, sealed := observe.Sealed(data); sealed {
		open, err := d.keys.RTCP(data)
		if err != nil {
			n := titled("Protected control message (SRTCP)", field("ssrc", binary.BigEndian.Uint32(data[4:])), field("key_id", id))
			if !errors.Is(err, observe.ErrNoKey) {
				n.add(d.fault(err))
			}
			it := d.item(n)
			it.locked = errors.Is(err, observe.ErrNoKey)
			emit(it)
			return
		}
		data = open
	}
	if len(data) >= tlv.HeaderSize && !media.IsRTCP(data) {
		emit(Item{Err: fmt.Errorf("the packet has type %d, so it is RTP or something else, and no RTCP control message", data[1])})
		return
	}
	found := false
	for offset := 0; offset < len(data); {
		packet, rest, err := tlv.NextPacket(data[offset:])
		if err != nil {
			packet, rest = data[offset:], nil // its own parser names the field that was cut
		}
		if err != nil || observe.IsControl(packet) {
			found = true
			it := d.item(d.control(data[offset:len(data)-len(rest)], packet))
			if it.Err != nil && offset > 0 {
				it.Err = fmt.Errorf("in the message at octet %d: %w", offset, it.Err)
			}
			if !emit(it) {
				return
			}
		}
		offset = len(data) - len(rest)
	}
	if !found {
		emit(Item{Err: errors.New("the RTCP holds no APP packet named MCPT, MCPC, MCMC, MCSC or MCNC")})
	}
}

// control takes a packet as it was sent, and without its RTCP padding.
func (d *decoder) control(padded, packet []byte) Node {
	m, _, err := floor.ParseMessage(padded)
	if err == nil {
		return protocol(record(m.Header().Type.String(), m), packet[8:12])
	}
	if !errors.Is(err, floor.ErrNotFloor) {
		return d.fault(err)
	}
	list, bearerErr := mbms.ParseMessages(padded)
	switch {
	case bearerErr == nil:
		return protocol(record(bearerTitle(list[0]), list[0]), bearerProtocol(list[0]))
	case !errors.Is(bearerErr, mbms.ErrNotControl):
		return d.fault(bearerErr)
	case !observe.IsControl(packet) || len(packet) < tlv.HeaderSize:
		return d.fault(err)
	}
	return protocol(titled(floor.TypeUnknown.String(), field("ssrc", binary.BigEndian.Uint32(packet[4:])),
		number("subtype", packet[0]&0x1f), field("data", packet[tlv.HeaderSize:])), packet[8:12])
}

// bearerProtocol returns today's name for a message's protocol, whichever it came under.
func bearerProtocol(m mbms.Message) []byte {
	packet, _ := m.MarshalBinary() // it has been parsed
	if a, ok := m.(*mbms.BearerAnnouncement); ok && a.NoSSRC {
		return packet[4:8]
	}
	return packet[8:12]
}

func bearerTitle(m mbms.Message) string {
	title, _, _ := strings.Cut(m.String(), ":")
	return title
}

func protocol(n Node, name []byte) Node {
	n.Text = string(name) + " " + n.Text
	n.add(Node{Key: "protocol", Label: hidden, Text: string(name)})
	return n
}
