package capture

import (
	"encoding/binary"
	"fmt"
	"net/netip"

	"github.com/gopacket/gopacket/layers"
)

const ipv4Header, ipv6Header, udpHeader, tcpHeader = 20, 40, 8, 20

// startsIP reports whether data seems to start with an IP header.
func startsIP(data []byte) bool {
	return len(data) >= ipv4Header && data[0]>>4 == 4 && data[0]&0xf >= 5 || len(data) >= ipv6Header && data[0]>>4 == 6
}

// ipLength is what a header that passed startsIP gives as the packet's length.
func ipLength(data []byte) int {
	if data[0]>>4 == 4 {
		return int(binary.BigEndian.Uint16(data[2:]))
	}
	return ipv6Header + int(binary.BigEndian.Uint16(data[4:]))
}

func (r *Reader) ip(u unit, data []byte) {
	u.networks++
	switch {
	case u.networks > MaxTunnels+1:
		r.skip(u, TooDeep, "")
	case len(data) == 0:
		r.damaged(u, nil, errHeader("IP"))
	case data[0]>>4 == 4:
		r.ipv4(u, data)
	case data[0]>>4 == 6:
		r.ipv6(u, data)
	default:
		r.damaged(u, nil, fmt.Errorf("IP version %d", data[0]>>4))
	}
}

func (u *unit) setHosts(from, to []byte) {
	source, _ := netip.AddrFromSlice(from)
	destination, _ := netip.AddrFromSlice(to)
	u.From, u.To = netip.AddrPortFrom(source, u.From.Port()), netip.AddrPortFrom(destination, u.To.Port())
	u.Hops = 0 // that of an outer header
}

func (r *Reader) ipv4(u unit, data []byte) {
	var h layers.IPv4
	if !r.decode(u, "IPv4", &h, data) {
		return
	}
	u.setHosts(h.SrcIP, h.DstIP)
	u.setPorts(0, 0)
	u.cut, u.Hops = int(h.Length) > len(data), h.TTL
	piece := fragment{offset: int(h.FragOffset) * 8, more: h.Flags&layers.IPv4MoreFragments != 0, data: h.Payload}
	if whole, ok := r.reassemble(&u, h.Protocol, uint32(h.Id), piece); ok {
		r.transport(u, h.Protocol, whole)
	}
}

// ipv6 does without gopacket's layer, which refuses the length 0 that segmentation offload leaves.
func (r *Reader) ipv6(u unit, data []byte) {
	if len(data) < ipv6Header {
		r.damaged(u, nil, errHeader("IPv6"))
		return
	}
	u.setHosts(data[8:24], data[24:40])
	u.setPorts(0, 0)
	length := ipLength(data)
	u.cut, u.Hops = length > len(data), data[7]
	if !u.cut && length > ipv6Header {
		data = data[:length]
	}
	r.transport(u, layers.IPProtocol(data[6]), data[ipv6Header:])
}

// extensionSize returns the size of an extension header (RFC 8200 4, RFC 4302 2), or 0 for any other protocol.
func extensionSize(protocol layers.IPProtocol, data []byte) int {
	length := 0
	if len(data) > 1 {
		length = int(data[1])
	}
	switch protocol {
	case layers.IPProtocolIPv6HopByHop, layers.IPProtocolIPv6Routing, layers.IPProtocolIPv6Destination:
		return 8 + 8*length
	case layers.IPProtocolIPv6Fragment:
		return 8
	case layers.IPProtocolAH:
		return 8 + 4*length
	}
	return 0
}

func (r *Reader) transport(u unit, protocol layers.IPProtocol, data []byte) {
	for size := extensionSize(protocol, data); size > 0; size = extensionSize(protocol, data) {
		if len(data) < size {
			r.damaged(u, nil, fmt.Errorf("IP extension header %d is cut off", protocol))
			return
		}
		h, fragmented := data, protocol == layers.IPProtocolIPv6Fragment
		protocol, data = layers.IPProtocol(h[0]), h[size:]
		if fragmented {
			piece := fragment{offset: int(binary.BigEndian.Uint16(h[2:]) &^ 7), more: h[3]&1 != 0, data: data}
			var whole bool
			data, whole = r.reassemble(&u, protocol, binary.BigEndian.Uint32(h[4:]), piece)
			if !whole {
				return
			}
		}
	}
	const etherIPHeader = 2
	switch protocol {
	case layers.IPProtocolUDP:
		r.udp(u, data)
	case layers.IPProtocolTCP:
		r.tcp(u, data)
	case layers.IPProtocolSCTP:
		r.sctp(u, data)
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		r.ip(u, data)
	case layers.IPProtocolGRE:
		r.gre(u, data)
	case layers.IPProtocolESP:
		r.esp(u, data)
	case layers.IPProtocolMPLSInIP:
		r.mpls(u, data)
	case layers.IPProtocolEtherIP:
		r.framed(u, ethernetHeader, after(data, etherIPHeader))
	case layers.IPProtocolICMPv4, layers.IPProtocolICMPv6:
		r.skip(u, OtherTraffic, "ICMP")
	case layers.IPProtocolIGMP:
		r.skip(u, OtherTraffic, "IGMP")
	default:
		r.skip(u, UnknownProtocol, fmt.Sprintf("IP protocol %d", protocol))
	}
}

func (r *Reader) udp(u unit, data []byte) {
	var h layers.UDP
	if !r.decode(u, "UDP", &h, data) {
		return
	}
	u.setPorts(uint16(h.SrcPort), uint16(h.DstPort))
	u.cut = int(h.Length) > len(data)
	switch {
	case r.udpTunnel(u, h.Payload):
	case u.cut:
		r.damaged(u, h.Payload, fmt.Errorf("UDP length is %d but %d octets were captured", h.Length, len(data)))
	default:
		r.deliver(u, h.Payload)
	}
}
