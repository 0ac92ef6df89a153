package capture

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/go-mcptt/mcptt/callsetup"
)

// This file reads the two formats in which a tool passes on a message and its addresses with no IP header.

var hepMagic = []byte("HEP3")

const hepHeader = 6

// hep reads version 3 of the protocol in which SIP servers copy their traffic to Homer.
func (r *Reader) hep(u unit, data []byte) {
	const (
		chunkHeader                                  = 6
		fromIPv4, toIPv4, fromIPv6, toIPv6           = 3, 4, 5, 6
		fromPort, toPort, seconds, microseconds      = 7, 8, 9, 10
		payloadType, payload, compressed             = 11, 15, 16
		typeSIP, typeRTP, typeRTCP              byte = 1, 4, 5
	)
	var chunks [compressed + 1][]byte
	whole := int(binary.BigEndian.Uint16(data[4:])) <= len(data)
	for rest := data[hepHeader:]; len(rest) >= chunkHeader; {
		vendor, id, size := binary.BigEndian.Uint16(rest), int(binary.BigEndian.Uint16(rest[2:])), int(binary.BigEndian.Uint16(rest[4:]))
		whole = whole && size >= chunkHeader && size <= len(rest)
		if size < chunkHeader {
			break
		}
		if vendor == 0 && id < len(chunks) {
			chunks[id] = rest[chunkHeader:min(size, len(rest))]
		}
		rest = after(rest, size)
	}
	u.setHosts(either(chunks[fromIPv4], chunks[fromIPv6]), either(chunks[toIPv4], chunks[toIPv6]))
	u.setPorts(uint16(number(chunks[fromPort])), uint16(number(chunks[toPort])))
	if chunks[seconds] != nil {
		u.Time = time.Unix(int64(number(chunks[seconds])), 1000*int64(number(chunks[microseconds]))).UTC()
	}
	u.Stream = false
	switch kind := byte(number(chunks[payloadType])); {
	case !whole:
		r.damaged(u, chunks[payload], errors.New("the HEP packet is damaged or cut off"))
	case chunks[compressed] != nil:
		r.skip(u, UnknownProtocol, "compressed HEP")
	case kind == typeSIP || kind == typeRTP || kind == typeRTCP || isOurs(chunks[payload]):
		r.deliverAll(u, splitMessages(chunks[payload]))
	default:
		r.skip(u, OtherTraffic, fmt.Sprintf("HEP type %d", kind))
	}
}

func either(a, b []byte) []byte {
	if a != nil {
		return a
	}
	return b
}

func number(bigEndian []byte) (n uint32) {
	for _, b := range bigEndian {
		n = n<<8 | uint32(b)
	}
	return n
}

// exportedPDU reads what Wireshark's "Export PDUs" writes, which is how people pass on decrypted TLS and ESP.
func (r *Reader) exportedPDU(u unit, frame []byte) {
	const (
		end, dissector                     = 0, 12
		fromIPv4, toIPv4, fromIPv6, toIPv6 = 20, 21, 22, 23
		portType, fromPort, toPort         = 24, 25, 26
		portTypeTCP                        = 2
	)
	var tags [toPort + 1][]byte
	for id := -1; id != end; {
		if len(frame) < 4 || len(frame) < 4+int(binary.BigEndian.Uint16(frame[2:])) {
			r.damaged(u, nil, errHeader("exported PDU"))
			return
		}
		size := 4 + int(binary.BigEndian.Uint16(frame[2:]))
		id = int(binary.BigEndian.Uint16(frame))
		if id < len(tags) {
			tags[id] = frame[4:size]
		}
		frame = frame[size:]
	}
	u.setHosts(either(tags[fromIPv4], tags[fromIPv6]), either(tags[toIPv4], tags[toIPv6]))
	u.setPorts(uint16(number(tags[fromPort])), uint16(number(tags[toPort])))
	switch name := string(bytes.TrimRight(tags[dissector], "\x00")); {
	case name == "ip" || name == "ipv6":
		r.ip(u, frame)
	case name == "eth" || name == "eth_withoutfcs" || name == "eth_maybefcs":
		r.framed(u, ethernetHeader, frame)
	case name == "udp":
		r.transport(u, layers.IPProtocolUDP, frame)
	case name == "tcp":
		r.transport(u, layers.IPProtocolTCP, frame)
	case name != "sip" && number(tags[portType]) == portTypeTCP || name == "sip.tcp": // a TLS record may hold part of a message
		u.Stream = true
		r.scan(r.stream(u), u, frame)
	default:
		// Wireshark exports a segment with several messages whole, once for each.
		messages := splitMessages(frame)
		if len(messages) > 1 && bytes.Equal(frame, r.exported) {
			r.skip(u, Repeated, "exported PDU")
			return
		}
		if _, last, _ := callsetup.ScanMessages(messages[len(messages)-1], false); last == nil && len(messages) > 1 {
			messages = messages[:len(messages)-1] // it is exported again once it is whole
		}
		r.exported = frame
		r.deliverAll(u, messages)
	}
}

// splitMessages cuts up a copy of a TCP segment that holds several SIP messages.
func splitMessages(data []byte) (messages [][]byte) {
	for IsSIP(data) {
		size, message, _ := callsetup.ScanMessages(data, false) // the message's reader reports a fault
		if message == nil || !IsSIP(data[size:]) {
			break
		}
		messages, data = append(messages, message), data[size:]
	}
	return append(messages, data)
}

func (r *Reader) deliverAll(u unit, messages [][]byte) {
	for _, message := range messages {
		r.deliver(u, message)
		u.Frames = 0
	}
}
