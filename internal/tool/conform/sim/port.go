package sim

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
	"time"
)

// A Port is a scripted UDP socket for speech or for control messages. It drops RTCP reports.
type Port struct {
	Addr   netip.AddrPort
	Remote netip.AddrPort // where it sends, and whence it demands that packets come
	SSRC   uint32

	run      *Run
	name     string
	socket   net.PacketConn
	sequence uint16 // of the last RTP packet sent
	index    uint32 // of the last SRTCP packet sent

	mu          sync.Mutex
	sendKey     *SRTPKey // nil in the clear
	receiveKeys []SRTPKey

	lastControl string
	answered    time.Time // when the port first sent after that
	speaking    bool
	silenced    time.Time

	lastMCMC string // at a multicast address
	repeats  int
}

// A packet is a received datagram, decrypted: a control message, RTP or STUN.
type packet struct {
	from    net.Addr
	control *Control
	rtp     *RTP
	stun    []byte
}

// RTP is a received speech packet.
type RTP struct {
	PayloadType byte
	SSRC        uint32
	Payload     []byte
}

const rtpHeader = 12

func itoa[N int | uint16](n N) string { return strconv.Itoa(int(n)) }

// Port opens a socket at the peer's address. On real sockets the number only names it.
func (p *Peer) Port(number uint16) *Port {
	r := p.run
	var socket net.PacketConn
	if r.Simulated() {
		var err error
		socket, err = p.Host.ListenPacket(r.ctx, "udp", netip.AddrPortFrom(p.Addr.Addr(), number).String())
		r.Must(err)
		r.Cleanup(func() { socket.Close() })
	} else {
		socket = r.listenRTP(p.Host)
	}
	ssrc := uint32(p.number)<<16 | uint32(number)
	port := &Port{Addr: addrPort(socket.LocalAddr()), SSRC: ssrc, run: r, name: p.name + ":" + itoa(number), socket: socket}
	go readDatagrams(socket, port.receive)
	return port
}

// Secure turns on SRTP and SRTCP, or changes the key to send under and adds to those that it reads.
func (p *Port) Secure(send SRTPKey, receive ...SRTPKey) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sendKey, p.receiveKeys = &send, append(p.receiveKeys, receive...)
}

// open decrypts a packet if the port is secured.
func (p *Port) open(open func([]SRTPKey, []byte) ([]byte, error), data []byte) ([]byte, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sendKey == nil {
		return data, nil
	}
	return open(p.receiveKeys, data)
}

func (p *Port) receive(data []byte, from net.Addr) {
	arrive := func(got packet, label string, optional bool) {
		got.from = from
		p.run.arrive(&arrival{port: p, packet: &got, label: p.name + " <- " + label, optional: optional})
	}
	keepAlive := !p.run.Simulated() // any of the kinds of RFC 6263 4 may come at any time
	switch {
	case len(data) < 8:
		arrive(packet{}, fmt.Sprintf("short packet % x", data), keepAlive && len(data) == 0)
	case data[0] < 2:
		arrive(packet{stun: data}, "STUN", keepAlive)
	case data[1] < 192 || data[1] > 223: // RFC 5761 4
		plain, err := p.open(openRTP, data)
		if speech := parseRTP(plain); err != nil || speech == nil {
			arrive(packet{}, fmt.Sprint("bad RTP: ", cmp.Or(err, errors.New("malformed"))), p.speechAllowed())
		} else if len(speech.Payload) > 0 || !keepAlive {
			arrive(packet{rtp: speech}, "RTP", p.speechAllowed())
		}
	default:
		plain, err := p.open(openRTCP, data)
		var controls []*Control
		if err == nil {
			controls, err = parseCompound(plain)
		}
		if err != nil && data[1] == rtcpApp {
			arrive(packet{}, err.Error(), false)
		}
		for _, c := range controls {
			label := c.String()
			c.run = p.run
			p.run.noteNumber(p, c)
			if c.Kind.Name != "MCMC" || !p.repeated(label) {
				arrive(packet{control: c}, label, p.retransmitted(c.Kind, label))
			}
		}
	}
}

// rtpHeaderSize counts the contributing sources and any extension too (RFC 3550 5.1, 5.3.1).
func rtpHeaderSize(data []byte) int {
	const extended = 0x10
	size := rtpHeader + 4*int(data[0]&0x0f)
	if data[0]&extended != 0 {
		size += 4
		if size <= len(data) {
			size += 4 * int(binary.BigEndian.Uint16(data[size-2:]))
		}
	}
	return size
}

// parseRTP returns nil for what is no RTP packet.
func parseRTP(data []byte) *RTP {
	const version2, padded = 0x80, 0x20
	if len(data) < rtpHeader || data[0]&0xc0 != version2 {
		return nil
	}
	start, end := rtpHeaderSize(data), len(data)
	if data[0]&padded != 0 {
		end -= int(data[end-1])
	}
	if start > end {
		return nil
	}
	return &RTP{data[1] & 0x7f, binary.BigEndian.Uint32(data[8:]), data[start:end]}
}

// parseCompound returns the control messages among the RTCP packets of a datagram (TS 24.380 8.1.1).
func parseCompound(data []byte) (controls []*Control, err error) {
	for len(data) > 0 {
		size := len(data)
		if size >= 4 {
			size = min(size, 4+4*int(binary.BigEndian.Uint16(data[2:])))
		}
		if size < 4 || data[0]>>6 != 2 || data[1] == rtcpApp {
			c, err := parseControl(data[:size])
			if err != nil {
				return nil, err
			}
			controls = append(controls, c)
		}
		data = data[size:]
	}
	return controls, nil
}

// Write sends a datagram as it is, once the product has dealt with what went before.
func (p *Port) Write(label string, data []byte) {
	if label != "RTP" || p.run.Simulated() || p.run.lastSender != p { // speech keeps its order by itself
		p.run.Rest()
	}
	p.run.stirred, p.run.lastSender = true, p
	p.noteAnswer()
	p.run.note("  " + p.name + " -> " + label)
	_, err := p.socket.WriteTo(data, net.UDPAddrFromAddrPort(p.Remote))
	p.run.Must(err)
}

// Send sends a control message.
func (p *Port) Send(kind Kind, fields ...Field) {
	data := appendControl(kind, p.SSRC, fields)
	if p.sendKey != nil {
		p.index++
		data = p.sendKey.sealRTCP(data, p.index)
	}
	p.Write(kind.String(), data)
}

// SendRTP sends the next 20 ms of speech.
func (p *Port) SendRTP(payloadType byte, payload []byte) {
	const samples = 320
	p.sequence++
	header := binary.BigEndian.AppendUint16([]byte{0x80, payloadType}, p.sequence)
	header = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(header, uint32(p.sequence)*samples), p.SSRC)
	data := slices.Concat(header, payload)
	if p.sendKey != nil {
		data = p.sendKey.sealRTP(data)
	}
	p.Write("RTP", data)
}

func (p *Port) expect(what string, match func(*arrival) bool) *packet {
	got := p.run.take(what+" at "+p.name, func(a *arrival) bool { return a.port == p && match(a) }).packet
	if !p.Addr.Addr().IsMulticast() {
		Equal(p.run, "the source of "+what, got.from.String(), p.Remote.String())
	}
	return got
}

// Expect checks that the port's next control message is of a kind. If the kind
// has the acknowledgement bit, so must the message; otherwise it may.
func (p *Port) Expect(kind Kind) *Control {
	c := p.expect(kind.String(), func(a *arrival) bool {
		c := a.packet.control
		// A retransmission is not the next message, and on real sockets a Floor Ack may go before or after it.
		return c != nil && (c.is(kind) || !a.optional && (p.run.Simulated() || c.Kind != FloorAck && kind != FloorAck))
	}).control
	p.run.Need(c.is(kind), kind.String(), c.Kind.String())
	return c
}

func (c *Control) is(kind Kind) bool { return c.Kind == kind || c.WantsAck && c.Kind.WithAck() == kind }

// Maybe returns a control message of a kind if one has come, or nil.
func (p *Port) Maybe(kind Kind) *Control {
	a := p.run.takeNow(func(a *arrival) bool { return a.port == p && a.packet.control != nil && a.packet.control.Kind == kind })
	if a == nil {
		return nil
	}
	return a.packet.control
}

// ExpectRTP checks that a speech packet comes.
func (p *Port) ExpectRTP() *RTP {
	return p.expect("RTP", func(a *arrival) bool { return a.packet.rtp != nil }).rtp
}

// ExpectSTUN checks that a STUN message comes.
func (p *Port) ExpectSTUN() []byte {
	return p.expect("STUN", func(a *arrival) bool { return a.packet.stun != nil }).stun
}

// ForgetKeys returns the port to the clear.
func (p *Port) ForgetKeys() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sendKey, p.receiveKeys = nil, nil
}
