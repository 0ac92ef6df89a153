package capture

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/monp"
)

// A Packet is a UDP payload or one whole SIP message from a stream.
type Packet struct {
	Number int // of the frame that completed it, from 1, as Wireshark counts
	// Frames is how many frames it accounts for: several if it came in pieces, and none if
	// another packet of its frame does, or if Err is set.
	Frames   int
	Time     time.Time
	Stream   bool
	From, To netip.AddrPort // inside the innermost tunnel
	Hops     uint8          // the time to live or hop limit there; 0 if it is not known
	Data     []byte
	// Err says that the frame is damaged or cut short. The other fields hold what is known.
	Err error
}

// A Kind is what a packet carries.
type Kind uint8

// The kinds of packet.
const (
	Other Kind = iota
	SIP
	Control // floor, session or MBMS control, perhaps as SRTCP
	RTP
	MONP // off-network call control, alerts and short data
)

// Kind goes by content, since MCPTT has no fixed ports but that of MONP.
func (p *Packet) Kind() Kind {
	const rtpHeader = 12
	_, sealed := observe.Sealed(p.Data)
	switch {
	case p.Stream || IsSIP(p.Data):
		return SIP
	case sealed || observe.IsControl(p.Data):
		return Control
	case len(p.Data) >= rtpHeader && p.Data[0]>>6 == 2 && !media.IsRTCP(p.Data):
		return RTP
	case p.isMONP():
		return MONP
	}
	return Other
}

// isMONP leaves out the answers of other services to a client that happens to have drawn MONP's port.
func (p *Packet) isMONP() bool {
	const wellKnownPorts = 1024
	if len(bytes.Trim(p.Data, "\r\n\x00")) == 0 || min(p.From.Port(), p.To.Port()) < wellKnownPorts {
		return false
	}
	if p.To.Port() == monp.Port && (p.From.Port() == monp.Port || p.To.Addr().IsMulticast()) {
		return true
	}
	return (p.To.Port() == monp.Port || p.From.Port() == monp.Port) && monp.MessageType(p.Data[0]) <= monp.TypeVideoCarrier && p.Data[0] != 0
}

const maxStartLine = 4096

// IsSIP reports whether data starts with a SIP request line or status line.
func IsSIP(data []byte) bool {
	data = bytes.TrimLeft(data, "\r\n")
	line, _, _ := bytes.Cut(data[:min(len(data), maxStartLine)], []byte("\n"))
	if bytes.HasPrefix(line, []byte("SIP/2.0 ")) {
		return true
	}
	return bytes.HasSuffix(bytes.TrimSpace(line), []byte(" SIP/2.0")) && 'A' <= line[0] && line[0] <= 'Z' && len(bytes.Fields(line)) == 3
}

// A unit is a packet on its way through the layers.
type unit struct {
	Packet
	networks, links int  // how many IP and Ethernet headers it is inside
	cut             bool // the end was not captured
	lost            bool // it is the start of a datagram whose other fragments never came
}

// A flow is one direction between two ports.
type flow [2]netip.AddrPort

func (u *unit) setPorts(from, to uint16) {
	u.From, u.To = netip.AddrPortFrom(u.From.Addr(), from), netip.AddrPortFrom(u.To.Addr(), to)
}

func (u *unit) onPort(port uint16) bool { return u.From.Port() == port || u.To.Port() == port }

func (r *Reader) deliver(u unit, data []byte) {
	u.Data = data
	r.ready = append(r.ready, u.Packet)
}

func (r *Reader) skip(u unit, reason Reason, detail string) {
	if u.lost {
		reason, detail = MissingFragments, ""
	}
	r.Account.Skip(&u.Packet, reason, detail)
}

// damaged hands on the start of a packet with the reason why the rest cannot be read.
func (r *Reader) damaged(u unit, start []byte, err error) {
	r.skip(u, Damaged, "")
	u.Frames, u.Err = 0, err
	if u.lost {
		u.Err = errMissingFragments
	}
	if !u.lost || len(start) > 0 {
		r.deliver(u, start)
	}
}
