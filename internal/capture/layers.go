package capture

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// An ipPacket is a datagram or one fragment of it.
type ipPacket struct {
	datagramID
	payload   []byte
	truncated bool
	offset    int
	more      bool
}

type datagramID struct {
	from, to netip.Addr
	protocol layers.IPProtocol
	id       uint32
}

// unwrap queues what a frame completes. Frames of other protocols give nothing.
func (r *Reader) unwrap(p *Packet, link layers.LinkType, frame []byte) error {
	data, err := linkPayload(link, frame)
	if len(data) == 0 || err != nil {
		return err
	}
	var ip ipPacket
	switch data[0] >> 4 {
	case 4:
		ip, err = parseIPv4(data)
	case 6:
		ip, err = parseIPv6(data)
	default:
		return fmt.Errorf("IP version %d", data[0]>>4)
	}
	if err != nil || ip.protocol != layers.IPProtocolUDP && ip.protocol != layers.IPProtocolTCP {
		return err
	}
	if ip.more || ip.offset > 0 {
		if ip.payload = r.fragments.add(ip, p.Time); ip.payload == nil {
			return nil
		}
	}

	if ip.protocol == layers.IPProtocolTCP {
		var tcp layers.TCP
		if err := tcp.DecodeFromBytes(ip.payload, gopacket.NilDecodeFeedback); err != nil {
			return fmt.Errorf("TCP: %w", err)
		}
		p.Stream, p.From, p.To = true, netip.AddrPortFrom(ip.from, uint16(tcp.SrcPort)), netip.AddrPortFrom(ip.to, uint16(tcp.DstPort))
		r.ready = append(r.ready, r.streams.add(*p, &tcp)...)
		return nil
	}
	var udp layers.UDP
	if err := udp.DecodeFromBytes(ip.payload, gopacket.NilDecodeFeedback); err != nil {
		return fmt.Errorf("UDP: %w", err)
	}
	p.From, p.To, p.Data = netip.AddrPortFrom(ip.from, uint16(udp.SrcPort)), netip.AddrPortFrom(ip.to, uint16(udp.DstPort)), udp.Payload
	if int(udp.Length) > len(ip.payload) {
		return fmt.Errorf("UDP length is %d but %d octets were captured", udp.Length, len(ip.payload))
	}
	r.ready = append(r.ready, *p)
	return nil
}

// linkPayload returns the IP packet in a frame, or nothing.
func linkPayload(link layers.LinkType, frame []byte) ([]byte, error) {
	const bsdRaw = 12
	var size, typeAt int
	switch link {
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, bsdRaw:
		return frame, nil
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		// The family's numbers and byte order vary by system; the IP version does not.
		size, typeAt = 4, -1
	case layers.LinkTypeEthernet:
		size, typeAt = 14, 12
	case layers.LinkTypeLinuxSLL:
		size, typeAt = 16, 14
	case layers.LinkTypeLinuxSLL2:
		size, typeAt = 20, 0
	default:
		return nil, fmt.Errorf("link type %d is not Ethernet, Linux cooked, loopback or raw IP", link)
	}
	for ; len(frame) >= size; size, typeAt = size+4, size+2 {
		if typeAt < 0 {
			return frame[size:], nil
		}
		const oldQinQ = 0x9100
		switch layers.EthernetType(binary.BigEndian.Uint16(frame[typeAt:])) {
		case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
			return frame[size:], nil
		case layers.EthernetTypeDot1Q, layers.EthernetTypeQinQ, oldQinQ:
		default:
			return nil, nil
		}
	}
	return nil, fmt.Errorf("frame of %d octets ends in its link header", len(frame))
}

func parseIPv4(data []byte) (ipPacket, error) {
	var h layers.IPv4
	if err := h.DecodeFromBytes(data, gopacket.NilDecodeFeedback); err != nil {
		return ipPacket{}, fmt.Errorf("IPv4: %w", err)
	}
	return ipPacket{
		datagramID: datagramID{netip.AddrFrom4([4]byte(h.SrcIP)), netip.AddrFrom4([4]byte(h.DstIP)), h.Protocol, uint32(h.Id)},
		payload:    h.Payload, truncated: int(h.Length) > len(data),
		offset: int(h.FragOffset) * 8, more: h.Flags&layers.IPv4MoreFragments != 0,
	}, nil
}

// parseIPv6 walks the extension headers of RFC 8200 4.
func parseIPv6(data []byte) (ipPacket, error) {
	const headerSize = 40
	if len(data) < headerSize {
		return ipPacket{}, fmt.Errorf("IPv6: header of %d octets", len(data))
	}
	ip := ipPacket{payload: data[headerSize:]}
	ip.from, ip.to, ip.protocol = netip.AddrFrom16([16]byte(data[8:])), netip.AddrFrom16([16]byte(data[24:])), layers.IPProtocol(data[6])
	length := int(binary.BigEndian.Uint16(data[4:]))
	if ip.truncated = length > len(ip.payload); !ip.truncated && length > 0 {
		ip.payload = ip.payload[:length]
	}
	for {
		h, size := ip.payload, 8
		switch ip.protocol {
		case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
			if len(h) >= size {
				size += 8 * int(h[1])
			}
		case layers.IPProtocolIPv6Fragment:
			if len(h) >= size {
				ip.offset, ip.more, ip.id = int(binary.BigEndian.Uint16(h[2:])&^7), h[3]&1 != 0, binary.BigEndian.Uint32(h[4:])
			}
		default:
			return ip, nil
		}
		if len(h) < size {
			return ipPacket{}, fmt.Errorf("IPv6: extension header %d is cut off", ip.protocol)
		}
		ip.protocol, ip.payload = layers.IPProtocol(h[0]), h[size:]
	}
}
