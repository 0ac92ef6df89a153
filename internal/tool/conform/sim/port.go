package sim

import (
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"sync"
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
	a := &arrival{port: p, packet: &packet{from: from}}
	var err error
	switch {
	case len(data) < 8:
		err = fmt.Errorf("short packet % x", data)
	case data[0] < 2:
		a.packet.stun, a.label = data, "STUN"
	case data[1] < 192 || data[1] > 223: // RFC 5761 4
		if data, err = p.open(openRTP, data); err == nil && len(data) >= rtpHeader && data[0] == 0x80 {
			a.packet.rtp = &RTP{data[1] & 0x7f, binary.BigEndian.Uint32(data[8:]), data[rtpHeader:]}
		}
		a.label = "RTP"
	case data[1] != rtcpApp:
		return
	default:
		if data, err = p.open(openRTCP, data); err == nil {
			a.packet.control, err = parseControl(data)
		}
		if c := a.packet.control; c != nil {
			c.run, a.label = p.run, fmt.Sprintf("%v %x", c.Kind, c.Fields)
			p.run.noteNumber(p, c)
			if c.Kind.Name == "MCMC" && p.repeated(a.label) {
				return
			}
		}
	}
	if err != nil {
		a.label = err.Error()
	}
	a.label = p.name + " <- " + a.label
	p.run.arrive(a)
}

// Write sends a datagram as it is, once the product has dealt with what went before.
func (p *Port) Write(label string, data []byte) {
	p.run.Rest()
	p.run.stirred = true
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

func (p *Port) expect(what string, match func(*packet) bool) *packet {
	got := p.run.take(what+" at "+p.name, func(a *arrival) bool { return a.port == p && match(a.packet) }).packet
	if !p.Addr.Addr().IsMulticast() {
		Equal(p.run, "the source of "+what, got.from.String(), p.Remote.String())
	}
	return got
}

// Expect checks that the port's next control message is of a kind. If the kind
// has the acknowledgement bit, so must the message; otherwise it may.
func (p *Port) Expect(kind Kind) *Control {
	c := p.expect(kind.String(), func(got *packet) bool { return got.control != nil }).control
	p.run.Require(c.Kind == kind || c.WantsAck && c.Kind.WithAck() == kind, "got %v, want %v", c.Kind, kind)
	return c
}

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
	return p.expect("RTP", func(got *packet) bool { return got.rtp != nil }).rtp
}

// ExpectSTUN checks that a STUN message comes.
func (p *Port) ExpectSTUN() []byte {
	return p.expect("STUN", func(got *packet) bool { return got.stun != nil }).stun
}

// ForgetKeys returns the port to the clear.
func (p *Port) ForgetKeys() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sendKey, p.receiveKeys = nil, nil
}
