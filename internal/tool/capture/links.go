package capture

import (
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
)

// MaxTunnels limits nesting. A mirror of a mobile core in a cloud has three or four.
const MaxTunnels = 8

// Link types and EtherTypes that gopacket does not name.
const (
	linkBSDRaw      layers.LinkType = 12
	linkOpenBSDRaw  layers.LinkType = 14
	linkNFLOG       layers.LinkType = 239
	linkExportedPDU layers.LinkType = 252

	etherOldQinQ   layers.EthernetType = 0x9100
	etherERSPANIII layers.EthernetType = 0x22eb
)

// A linkHeader is a header of fixed size with an EtherType in it.
type linkHeader struct {
	link         layers.LinkType
	size, typeAt int
}

var (
	ethernetHeader = linkHeader{layers.LinkTypeEthernet, 14, 12}
	cookedHeader   = linkHeader{layers.LinkTypeLinuxSLL, 16, 14}
	cooked2Header  = linkHeader{layers.LinkTypeLinuxSLL2, 20, 0}
)

func (h linkHeader) etherType(frame []byte) layers.EthernetType {
	return layers.EthernetType(binary.BigEndian.Uint16(frame[h.typeAt:]))
}

const loopbackHeader, pppoeHeader = 4, 6

func (r *Reader) link(u unit, link layers.LinkType, frame []byte) {
	switch link {
	case layers.LinkTypeRaw, layers.LinkTypeIPv4, layers.LinkTypeIPv6, linkBSDRaw, linkOpenBSDRaw:
		r.ip(u, frame)
	case layers.LinkTypeNull, layers.LinkTypeLoop:
		// The family's numbers and byte order vary by system; the IP version does not.
		r.ip(u, after(frame, loopbackHeader))
	case layers.LinkTypeEthernet:
		r.framed(u, ethernetHeader, frame)
	case layers.LinkTypeLinuxSLL:
		r.framed(u, cookedHeader, frame)
	case layers.LinkTypeLinuxSLL2:
		r.framed(u, cooked2Header, frame)
	case layers.LinkTypePPP, layers.LinkTypePPP_HDLC:
		r.ppp(u, frame)
	case layers.LinkTypePPPEthernet:
		r.ppp(u, after(frame, pppoeHeader))
	case linkNFLOG:
		r.nflog(u, frame)
	case linkExportedPDU:
		r.exportedPDU(u, frame)
	default:
		r.skip(u, UnknownLink, strconv.Itoa(int(link)))
	}
}

// after returns nothing if data ends early, which the next layer then reports.
func after(data []byte, n int) []byte { return data[min(n, len(data)):] }

func (r *Reader) framed(u unit, h linkHeader, frame []byte) {
	u.links++
	switch {
	case u.links > MaxTunnels+1:
		r.skip(u, TooDeep, "")
	case len(frame) < h.size:
		r.damaged(u, nil, fmt.Errorf("frame of %d octets ends in its link header", len(frame)))
	default:
		r.etherType(u, h.etherType(frame), frame[h.size:])
	}
}

func isVLAN(t layers.EthernetType) bool {
	return t == layers.EthernetTypeDot1Q || t == layers.EthernetTypeQinQ || t == etherOldQinQ
}

func (r *Reader) etherType(u unit, t layers.EthernetType, data []byte) {
	for isVLAN(t) {
		var tag layers.Dot1Q
		if !r.decode(u, "VLAN", &tag, data) {
			return
		}
		t, data = tag.Type, tag.Payload
	}
	const firstEtherType = 0x600 // lower values are the lengths of IEEE 802.3
	switch t {
	case layers.EthernetTypeIPv4, layers.EthernetTypeIPv6:
		r.ip(u, data)
	case layers.EthernetTypeTransparentEthernetBridging:
		r.framed(u, ethernetHeader, data)
	case layers.EthernetTypeMPLSUnicast, layers.EthernetTypeMPLSMulticast:
		r.mpls(u, data)
	case layers.EthernetTypePPPoESession:
		r.ppp(u, after(data, pppoeHeader))
	case layers.EthernetTypePPP:
		r.ppp(u, data)
	case layers.EthernetTypeARP:
		r.skip(u, OtherTraffic, "ARP")
	default:
		if t < firstEtherType {
			r.skip(u, OtherTraffic, "LLC")
			return
		}
		r.skip(u, UnknownProtocol, fmt.Sprintf("EtherType 0x%04x", uint16(t)))
	}
}

type header interface {
	DecodeFromBytes([]byte, gopacket.DecodeFeedback) error
}

// decode reports whether data starts with a sound header, and accounts for it if not.
func (r *Reader) decode(u unit, name string, h header, data []byte) bool {
	err := guard(func() error { return h.DecodeFromBytes(data, gopacket.NilDecodeFeedback) })
	if err != nil {
		r.damaged(u, nil, fmt.Errorf("%s: %w", name, err))
	}
	return err == nil
}

// firstLayer decodes a header for which gopacket has no DecodeFromBytes. It returns nil for a bad one.
func firstLayer(t gopacket.LayerType, data []byte) gopacket.Layer {
	return gopacket.NewPacket(data, t, gopacket.DecodeOptions{Lazy: true, NoCopy: true}).Layer(t)
}

func (r *Reader) ppp(u unit, data []byte) {
	ppp, ok := firstLayer(layers.LayerTypePPP, data).(*layers.PPP)
	switch {
	case !ok:
		r.damaged(u, nil, errHeader("PPP"))
	case ppp.PPPType == layers.PPPTypeIPv4 || ppp.PPPType == layers.PPPTypeIPv6:
		r.ip(u, ppp.Payload)
	default:
		r.skip(u, UnknownProtocol, fmt.Sprintf("PPP protocol 0x%04x", uint16(ppp.PPPType)))
	}
}

func errHeader(protocol string) error {
	return fmt.Errorf("the %s header is damaged or cut off", protocol)
}

// mpls guesses what the labels carry, since they do not say (RFC 4928 2).
func (r *Reader) mpls(u unit, data []byte) {
	for bottom := false; !bottom; {
		label, ok := firstLayer(layers.LayerTypeMPLS, data).(*layers.MPLS)
		if !ok {
			r.damaged(u, nil, errHeader("MPLS"))
			return
		}
		data, bottom = label.Payload, label.StackBottom
	}
	const controlWord = 4
	switch {
	case startsIP(data) && (u.cut || ipLength(data) <= len(data)):
		r.ip(u, data)
	case len(data) > 0 && data[0]>>4 == 0 && ethernetHeader.fits(after(data, controlWord)):
		r.framed(u, ethernetHeader, data[controlWord:])
	case ethernetHeader.fits(data):
		r.framed(u, ethernetHeader, data)
	case startsIP(data):
		r.ip(u, data)
	default:
		r.skip(u, UnknownProtocol, "over MPLS")
	}
}

// nflog finds the packet among the attributes of Linux's netfilter log.
func (r *Reader) nflog(u unit, frame []byte) {
	const headerSize, payloadAttribute = 4, 9
	for rest := after(frame, headerSize); len(rest) >= 4; {
		// Attributes are in the capturing machine's byte order, and their types are below 256.
		order := binary.ByteOrder(binary.LittleEndian)
		if rest[2] == 0 {
			order = binary.BigEndian
		}
		size := int(order.Uint16(rest))
		if size < 4 {
			break
		}
		if order.Uint16(rest[2:]) == payloadAttribute {
			r.ip(u, rest[4:min(size, len(rest))])
			return
		}
		rest = after(rest, (size+3)&^3)
	}
	r.skip(u, NoPayload, "NFLOG")
}

// fits reports whether frame seems to start with such a header, and to carry IP.
func (h linkHeader) fits(frame []byte) bool {
	if len(frame) < h.size {
		return false
	}
	t := h.etherType(frame)
	if t == layers.EthernetTypeIPv4 || t == layers.EthernetTypeIPv6 {
		return startsIP(frame[h.size:])
	}
	return isVLAN(t) || t == layers.EthernetTypeMPLSUnicast || t == layers.EthernetTypePPPoESession
}

// IsFrame reports whether data seems to be a whole frame or IP packet, headers and all.
func IsFrame(data []byte) bool {
	_, ok := guessLink(data)
	return ok
}

func guessLink(frame []byte) (layers.LinkType, bool) {
	if startsIP(frame) && ipLength(frame) == len(frame) {
		return layers.LinkTypeRaw, true
	}
	for _, h := range []linkHeader{ethernetHeader, cookedHeader, cooked2Header} {
		if h.fits(frame) {
			return h.link, true
		}
	}
	if packet := after(frame, loopbackHeader); startsIP(packet) && ipLength(packet) == len(packet) {
		return layers.LinkTypeNull, true
	}
	if startsIP(frame) && (frame[0] == 0x45 && frame[6]&0x9f == 0 || frame[0] == 0x60) { // cut short, and not text
		return layers.LinkTypeRaw, true
	}
	return layers.LinkTypeEthernet, false
}
