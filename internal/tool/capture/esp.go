package capture

import (
	"encoding/binary"

	"github.com/gopacket/gopacket/layers"
)

// esp reads ESP with the null cipher, which IMS often has between a phone and its P-CSCF.
func (r *Reader) esp(u unit, data []byte) {
	var h layers.IPSecESP
	if r.decode(u, "ESP", &h, data) && !r.nullESP(u, h.Encrypted) {
		r.skip(u, EncryptedESP, "")
	}
}

// espOverUDP reports whether a payload on the port of RFC 3948 was ESP or IKE.
func (r *Reader) espOverUDP(u unit, data []byte) bool {
	const headerSize = 8
	p := Packet{Data: data}
	// A quarter of all SPIs look like the start of RTP, whose SSRC is no sequence number.
	isMedia := p.Kind() == RTP && u.From.Port() != u.To.Port() && binary.BigEndian.Uint32(data[4:]) >= 1<<24
	switch {
	case binary.BigEndian.Uint32(data) == 0:
		r.skip(u, OtherTraffic, "IKE")
	case r.nullESP(u, data[headerSize:]):
	case p.Kind() == SIP || p.Kind() == Control || isMedia:
		return false
	default:
		r.skip(u, EncryptedESP, "")
	}
	return true
}

// nullESP reports whether what follows the ESP header was in the clear. Nothing says so, nor how
// long the integrity value is, so it tries each length for a sound trailer and payload (RFC 5879).
func (r *Reader) nullESP(u unit, data []byte) bool {
	protocol, payload, ok := clearPayload(data, u.cut)
	if !ok {
		return false
	}
	if protocol != layers.IPProtocolIPv4 && protocol != layers.IPProtocolIPv6 {
		u.networks++ // transport mode has no IP header to be counted
	}
	if u.networks > MaxTunnels+1 {
		r.skip(u, TooDeep, "")
	} else {
		r.transport(u, protocol, payload)
	}
	return true
}

// espLayouts are the sizes of the IV and the integrity value. Only AES-GMAC has an IV.
var espLayouts = []struct{ iv, icv int }{{0, 12}, {0, 16}, {8, 16}, {0, 24}, {0, 32}, {0, 0}}

func clearPayload(data []byte, cut bool) (layers.IPProtocol, []byte, bool) {
	if cut { // with no trailer, only SIP gives itself away
		if IsSIP(after(data, udpHeader)) {
			return layers.IPProtocolUDP, data, true
		}
		return layers.IPProtocolTCP, data, isTCP(data) && IsSIP(after(data, int(data[12]>>4)*4))
	}
	for _, layout := range espLayouts {
		trailer := len(data) - layout.icv - 2
		if trailer < 0 {
			continue
		}
		end, protocol := trailer-int(data[trailer]), layers.IPProtocol(data[trailer+1])
		if end > layout.iv && isESPPadding(data[end:trailer]) && isWhole(protocol, data[layout.iv:end]) {
			return protocol, data[layout.iv:end], true
		}
	}
	return 0, nil, false
}

// isESPPadding knows the 1, 2, 3 of RFC 4303 2.4, and zeros.
func isESPPadding(padding []byte) bool {
	for i, b := range padding {
		if int(b) != i+1 && b != 0 {
			return false
		}
	}
	return true
}

func isWhole(protocol layers.IPProtocol, data []byte) bool {
	switch protocol {
	case layers.IPProtocolUDP:
		return len(data) >= udpHeader && int(binary.BigEndian.Uint16(data[4:])) == len(data)
	case layers.IPProtocolTCP:
		return isTCP(data)
	case layers.IPProtocolIPv4, layers.IPProtocolIPv6:
		return startsIP(data) && ipLength(data) == len(data)
	}
	return false
}

// isTCP looks for a header that fits, with no reserved bit and no urgent pointer.
func isTCP(data []byte) bool {
	if len(data) < tcpHeader {
		return false
	}
	size := int(data[12]>>4) * 4
	return size >= tcpHeader && size <= len(data) && data[12]&0x0e == 0 && data[18]|data[19] == 0
}
