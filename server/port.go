package server

import (
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/ice"
	"github.com/go-mcptt/mcptt/media"
)

const (
	rtpHeaderSize = 12
	rtpMarker     = 0x80
)

// A port is the media end of one dialog: its sockets, and where its client really is.
type port struct {
	s      *Server
	dialog participating.ID
	base   uint16
	cipher *floorCipher
	client *binding

	alive   atomic.Bool // the client has sent something since the last roll call
	silence int         // roll calls in a row that found it had not; under the server's lock

	speech, floor path
	rtcp          socket // only to answer ICE checks; usually nil

	terms atomic.Pointer[participating.SetMedia] // nil until offer and answer are done
	seat  atomic.Pointer[seat]                   // nil outside a call

	latching sync.Mutex
	early    earlyRequest // under latching
	sipHost  netip.Addr   // where the client's signalling comes from; under latching

	speechReader *reader
	opened       []byte // scratch of the floor reader
}

func newPort(s *Server, dialog participating.ID, base uint16, cipher *floorCipher, sipHost netip.Addr) *port {
	p := &port{s: s, dialog: dialog, base: base, cipher: cipher, sipHost: sipHost}
	p.speech.limiter, p.floor.limiter = newLimiter(s.cfg.Media.PacketRate), newLimiter(s.cfg.Media.FloorRate)
	return p
}

func newLimiter(perSecond int) *rate.Limiter {
	if perSecond < 0 {
		return rate.NewLimiter(rate.Inf, 0)
	}
	return rate.NewLimiter(rate.Limit(perSecond), 2*perSecond)
}

func (p *port) close() {
	for _, s := range []socket{p.speech.socket, p.rtcp, p.floor.socket} {
		if s != nil {
			s.Close()
		}
	}
}

func (p *port) receiveSpeech(packet []byte, from netip.AddrPort) {
	counters := &p.s.counters
	switch {
	case ice.IsSTUN(packet):
		p.answerCheck(p.speech.socket, &p.speech, packet, from)
	case media.IsRTCP(packet):
		p.receiveProof(packet, from)
	case !p.admits(&p.speech, from):
		counters.foreign.Add(1)
	case len(packet) <= rtpHeaderSize || packet[0]>>6 != 2: // a keep-alive (RFC 6263)
	default:
		now := time.Now()
		if !p.speech.limiter.AllowN(now, 1) {
			counters.flood.Add(1)
		} else if seat := p.seat.Load(); seat == nil || !seat.room.forward(now, seat, packet) {
			counters.noFloor.Add(1)
		}
	}
}

func (p *port) receiveRTCP(packet []byte, from netip.AddrPort) {
	if ice.IsSTUN(packet) {
		p.answerCheck(p.rtcp, nil, packet, from)
	}
}

func (p *port) receiveFloor(packet []byte, from netip.AddrPort) {
	counters := &p.s.counters
	if ice.IsSTUN(packet) {
		p.answerCheck(p.floor.socket, &p.floor, packet, from)
		return
	}
	plain, proven, err := p.cipher.open(p.opened, packet)
	if proven {
		p.opened = plain
		p.latch(&p.floor, from)
	} else if err != nil || p.terms.Load() != nil && !p.admits(&p.floor, from) {
		counters.foreign.Add(1)
		return
	}
	messages, err := floor.Parse(plain) // those before a fault still count
	if err != nil && !errors.Is(err, floor.ErrNotFloor) {
		counters.foreign.Add(1)
	}
	for _, m := range messages {
		p.receiveMessage(m, from)
	}
}

func (p *port) receiveMessage(m floor.Message, from netip.AddrPort) {
	now, seat := time.Now(), p.seat.Load()
	_, releases := m.(*floor.Release)
	stops := releases && seat != nil && seat.room.talks(seat)
	if !p.floor.limiter.AllowN(now, 1) && !stops { // a talker can always stop
		p.s.counters.flood.Add(1)
		return
	}
	p.s.counters.floorMessages.Add(1)
	if stops {
		p.speechReader.catchUp()
	}
	if _, ok := m.(*floor.Acknowledgement); ok {
		p.s.post(func() { p.s.feed(participating.ReceiveControl{Dialog: p.dialog, Message: m}) })
		return
	}
	if seat == nil {
		seat = p.keep(earlyRequest{m, from, now})
	}
	if seat != nil {
		seat.room.receive(time.Now(), seat, m)
	}
}

// An earlyRequest is a Floor Request that has overtaken the client's answer to its call.
type earlyRequest struct {
	message floor.Message
	from    netip.AddrPort
	at      time.Time
}

// earlyLife is as long as a client waits before it asks again (T101).
const earlyLife = time.Second

// keep holds a Floor Request for the seat to come. It returns the seat if that has just come.
func (p *port) keep(early earlyRequest) *seat {
	p.latching.Lock()
	defer p.latching.Unlock()
	if seat := p.seat.Load(); seat != nil && p.floor.leadsTo(early.from) {
		return seat
	}
	switch early.message.(type) {
	case *floor.Request:
		p.early = early
	case *floor.Release:
		p.early = earlyRequest{}
	}
	return nil
}

// sit connects the port to a room, and returns the Floor Request that waited for that, or nil.
func (p *port) sit(now time.Time, st *seat) floor.Message {
	p.latching.Lock()
	early := p.early
	p.early = earlyRequest{}
	p.seat.Store(st)
	p.latching.Unlock()
	if early.message == nil || now.Sub(early.at) >= earlyLife || !p.admits(&p.floor, early.from) {
		return nil
	}
	return early.message
}

// sendFloor protects and sends an encoded message. It returns scratch, which may have grown.
func (p *port) sendFloor(scratch, message []byte) []byte {
	packet, err := p.cipher.seal(scratch, message)
	if err != nil {
		return scratch
	}
	p.floor.send(packet)
	return packet
}

// sendSpeech gives a packet in the clear the payload type that the client expects.
// SRTP authenticates its header, which therefore stays as it is.
func (p *port) sendSpeech(packet []byte) bool {
	terms := p.terms.Load()
	if !terms.Direction.Receives() {
		return false
	}
	if !terms.Secure {
		packet[1] = packet[1]&rtpMarker | terms.PayloadType
	}
	return p.speech.send(packet)
}
