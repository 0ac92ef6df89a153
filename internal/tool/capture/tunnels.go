package capture

import (
	"bytes"
	"encoding/binary"

	"github.com/gopacket/gopacket/layers"
)

// The ports of tunnels over UDP.
const (
	portGTPU       = 2152
	portESP        = 4500
	portGRE        = 4754
	portVXLAN      = 4789
	portVXLANGPE   = 4790
	portGeneve     = 6081
	portMPLS       = 6635
	portLinuxVXLAN = 8472
	portTZSP       = 37008
)

// udpTunnel reports whether a UDP payload was a tunnel's, and reads it if so. A port is
// never enough: a call's media may have been given the same number.
func (r *Reader) udpTunnel(u unit, data []byte) bool {
	const shortest = 8
	if len(data) < shortest {
		return false
	}
	switch {
	case bytes.HasPrefix(data, hepMagic):
		r.hep(u, data)
	case isGTPU(u, data):
		r.gtpu(u, data)
	case isVXLAN(u, data):
		r.vxlan(u, data)
	case u.onPort(portGeneve) && data[0]>>6 == 0 && data[7] == 0:
		var h layers.Geneve
		if r.decode(u, "Geneve", &h, data) {
			r.etherType(u, h.Protocol, h.Payload)
		}
	case u.onPort(portTZSP) && data[0] == 1 && data[1] <= 1:
		r.tzsp(u, data)
	case u.onPort(portESP):
		return r.espOverUDP(u, data)
	case u.To.Port() == portMPLS && !isOurs(data):
		r.mpls(u, data)
	case u.To.Port() == portGRE && data[1] == 0 && (data[0]&0x80 == 0 || data[6]|data[7] == 0 && startsIP(data[8:])):
		r.gre(u, data)
	default:
		return false
	}
	return true
}

func isOurs(data []byte) bool { return (&Packet{Data: data}).Kind() != Other }

const gtpHeader, gtpUserData = 8, 0xff

// isGTPU also knows user data on other ports, by its length (TS 29.281 5.1).
func isGTPU(u unit, data []byte) bool {
	const version1 = 0x3
	exact := data[1] == gtpUserData && int(binary.BigEndian.Uint16(data[2:])) == len(data)-gtpHeader
	return data[0]>>4 == version1 && (exact || u.onPort(portGTPU))
}

func (r *Reader) gtpu(u unit, data []byte) {
	if data[1] != gtpUserData {
		r.skip(u, OtherTraffic, "GTP-U signalling")
		return
	}
	if u.cut { // gopacket would refuse it, and what is inside is worth naming
		data = bytes.Clone(data)
		binary.BigEndian.PutUint16(data[2:], uint16(len(data)-gtpHeader))
	}
	var h layers.GTPv1U
	switch {
	case !r.decode(u, "GTP-U", &h, data):
	case len(h.Payload) == 0:
		r.skip(u, NoPayload, "GTP-U")
	case ethernetHeader.fits(h.Payload) && (!startsIP(h.Payload) || !u.cut && ipLength(h.Payload) != len(h.Payload)):
		r.framed(u, ethernetHeader, h.Payload) // a 5G session of the type Ethernet
	case startsIP(h.Payload) || u.cut:
		r.ip(u, h.Payload)
	default:
		r.skip(u, UnknownProtocol, "over GTP-U")
	}
}

const vxlanHeader, vxlanValid, vxlanNextProtocol = 8, 0x08, 0x04

// isVXLAN also knows the plain header on other ports, by the frame behind it (RFC 7348 5).
func isVXLAN(u unit, data []byte) bool {
	if data[0]&vxlanValid == 0 || data[7] != 0 {
		return false
	}
	known := u.onPort(portVXLAN) || u.onPort(portLinuxVXLAN) || u.onPort(portVXLANGPE)
	return known && data[0]>>6 != 2 || (known || data[0] == vxlanValid) && ethernetHeader.fits(data[vxlanHeader:])
}

func (r *Reader) vxlan(u unit, data []byte) {
	const nextIPv4, nextIPv6 = 1, 2
	var h layers.VXLAN
	switch {
	case !r.decode(u, "VXLAN", &h, data):
	case data[0]&vxlanNextProtocol != 0 && (data[3] == nextIPv4 || data[3] == nextIPv6):
		r.ip(u, h.Payload)
	default:
		r.framed(u, ethernetHeader, h.Payload)
	}
}

func (r *Reader) gre(u unit, data []byte) {
	var h layers.GRE
	switch {
	case !r.decode(u, "GRE", &h, data):
	case h.Protocol == layers.EthernetTypeERSPAN && !h.SeqPresent: // type I has no header
		r.framed(u, ethernetHeader, h.Payload)
	case h.Protocol == layers.EthernetTypeERSPAN:
		var mirror layers.ERSPANII
		if r.decode(u, "ERSPAN", &mirror, h.Payload) {
			r.framed(u, ethernetHeader, mirror.Payload)
		}
	case h.Protocol == etherERSPANIII:
		r.erspanIII(u, h.Payload)
	default:
		r.etherType(u, h.Protocol, h.Payload)
	}
}

func (r *Reader) erspanIII(u unit, data []byte) {
	const headerSize, subheaderSize, frameTypeIP = 12, 8, 2
	if len(data) < headerSize {
		r.damaged(u, nil, errHeader("ERSPAN"))
		return
	}
	payload := data[headerSize:]
	if data[11]&1 != 0 {
		payload = after(payload, subheaderSize)
	}
	if data[10]>>2&0x1f == frameTypeIP {
		r.ip(u, payload)
	} else {
		r.framed(u, ethernetHeader, payload)
	}
}

// tzsp reads what MikroTik routers mirror: a header, tags, and a frame.
func (r *Reader) tzsp(u unit, data []byte) {
	const carriesEthernet, padding, end = 1, 0, 1
	if binary.BigEndian.Uint16(data[2:]) != carriesEthernet {
		r.skip(u, UnknownProtocol, "over TZSP")
		return
	}
	for rest := data[4:]; len(rest) > 1; {
		switch rest[0] {
		case end:
			r.framed(u, ethernetHeader, rest[1:])
			return
		case padding:
			rest = rest[1:]
		default:
			rest = after(rest, 2+int(rest[1]))
		}
	}
	r.damaged(u, nil, errHeader("TZSP"))
}
