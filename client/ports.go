package client

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/ice"
	"github.com/go-mcptt/mcptt/media"
)

const (
	maxSpeechPacket = 2048 // 240 ms of PCMU, protected
	maxFloorPacket  = 4096
	maxEarlyPackets = 16
	// maxReadFailures lets a reader pass the ICMP errors that some systems report to it.
	maxReadFailures = 100
)

// ports are the media sockets of one session.
type ports struct {
	c                   *Client
	local               call.Ports
	speech, rtcp, floor socket
	media               call.Media // zero until offer and answer are done
	call                *Call
	tail                *tail
	keepAlive           *alarm
	keepAliveGap        time.Duration // during the quick run of the first
	closed              bool
	heard               time.Time // when a packet last came, or the server was last asked why none does

	// early holds floor control that has overtaken the signalling of its call.
	early  []datagram
	buffer []byte
}

type datagram struct {
	data []byte
	from netip.AddrPort
}

type socket struct {
	net.PacketConn
	reading bool
	peer    *net.UDPAddr // the last one sent to
}

// openPorts needs no even or neighbouring numbers, because the SDP names each port.
func (c *Client) openPorts() (call.Ports, error) {
	host, _, err := net.SplitHostPort(c.cfg.SIPAddress)
	if err != nil {
		return call.Ports{}, err
	}
	p := &ports{c: c}
	p.keepAlive = c.newAlarm(p.keepOpen)
	addresses := [...]*netip.AddrPort{&p.local.Speech, &p.local.RTCP, &p.local.Floor}
	for i, s := range p.sockets() {
		conn, err := c.cfg.ListenPacket(c.life, "udp", net.JoinHostPort(host, "0"))
		if err != nil {
			p.close()
			return call.Ports{}, err
		}
		s.PacketConn, *addresses[i] = conn, netip.AddrPortFrom(c.ua.Addr().Addr(), addrPortOf(conn.LocalAddr()).Port())
	}
	c.calls.ports[p.local] = p
	p.listen(&p.speech, maxSpeechPacket, p.receiveSpeech)
	p.listen(&p.floor, maxFloorPacket, p.receiveControl)
	return p.local, nil
}

func (p *ports) sockets() []*socket { return []*socket{&p.speech, &p.rtcp, &p.floor} }

func addrPortOf(addr net.Addr) netip.AddrPort {
	var a netip.AddrPort
	if udp, ok := addr.(*net.UDPAddr); ok {
		a = udp.AddrPort()
	} else if addr != nil {
		a, _ = netip.ParseAddrPort(addr.String()) // an invalid one matches nobody
	}
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// listen answers a socket's connectivity checks, and gives all else to receive.
func (p *ports) listen(s *socket, size int, receive func([]byte, netip.AddrPort)) {
	s.reading = true
	p.c.spawn(func(context.Context) {
		buffer := make([]byte, size)
		for failures := 0; failures < maxReadFailures; failures++ {
			n, from, err := s.ReadFrom(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err != nil {
				continue
			}
			failures = 0
			p.c.whileOpen(func() {
				switch {
				case p.closed:
				case ice.IsSTUN(buffer[:n]):
					p.answerCheck(s, buffer[:n], addrPortOf(from))
				default:
					p.heard = time.Now()
					receive(buffer[:n], addrPortOf(from))
				}
			})
		}
	})
}

func (p *ports) close() {
	if p.keepAlive.stop(); p.tail != nil {
		p.tail.released = true
		return
	}
	p.closed = true
	delete(p.c.calls.ports, p.local)
	for _, s := range p.sockets() {
		if s.PacketConn != nil {
			s.Close()
		}
	}
}

// send treats an unspecified address as hold (RFC 3264 8.4): it would reach this host.
func (s *socket) send(packet []byte, to netip.AddrPort) error {
	if !to.IsValid() || to.Addr().IsUnspecified() || to.Port() == 0 {
		return nil
	}
	if s.peer == nil || s.peer.AddrPort() != to {
		s.peer = net.UDPAddrFromAddrPort(to)
	}
	_, err := s.WriteTo(packet, s.peer)
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "write" && !errors.Is(err, net.ErrClosed) {
		return nil // between two networks there is no route: the packet is lost, and the call goes on
	}
	return err
}

func (p *ports) configure(m call.Media) {
	moved := m.Speech != p.media.Speech || m.Floor != p.media.Floor
	if p.media = m; m.ICE != nil && !p.rtcp.reading {
		p.listen(&p.rtcp, maxSpeechPacket, func([]byte, netip.AddrPort) {}) // reports are not used
	}
	if moved {
		p.openNAT()
	}
	if p.call == nil {
		p.early = nil // a Connect is repeated, and must not turn up in a later call
	} else if p.call.live() {
		p.call.renegotiated()
	}
}

func (p *ports) receiveSpeech(packet []byte, from netip.AddrPort) {
	switch {
	case !sameHost(from.Addr(), p.media.Speech.Addr()) || media.IsRTCP(packet):
	case p.call != nil:
		p.call.receiveSpeech(packet)
	case p.tail != nil:
		p.tail.call.takeSpeech(packet, &p.tail.media)
	}
}

func (p *ports) protected() bool { return p.c.keys.csk != nil && !p.c.cfg.Calls.ClearFloorControl }

func (p *ports) receiveControl(packet []byte, from netip.AddrPort) {
	if !p.media.Floor.IsValid() { // not until the answer comes is it known who may send
		p.keepEarly(bytes.Clone(packet), from)
		return
	}
	if !sameHost(from.Addr(), p.media.Floor.Addr()) {
		return
	}
	var err error
	if p.protected() {
		if packet, err = p.c.keys.control.UnprotectRTCP(nil, packet); err != nil {
			p.c.log.Debug("floor control dropped", "error", err)
			return
		}
	}
	messages, err := floor.Parse(packet) // those before a fault still count
	if err != nil {
		p.c.log.Debug("bad floor control", "error", err)
	}
	for _, m := range messages {
		p.dispatch(m)
	}
}

func (p *ports) keepEarly(packet []byte, from netip.AddrPort) {
	if len(p.early) < maxEarlyPackets {
		p.early = append(p.early, datagram{packet, from})
	}
}

func (p *ports) dispatch(m floor.Message) {
	switch m.(type) {
	case *floor.Connect, *floor.Disconnect:
		p.c.tell(call.ReceiveControl{Ports: p.local, Message: m})
	default:
		if k := p.call; k != nil && k.live() {
			k.receiveFloor(m)
		} else if k != nil && len(k.earlyFloor) < maxEarlyPackets {
			k.earlyFloor = append(k.earlyFloor, m)
		}
	}
}

// replayEarly runs once the machine's outputs are carried out, since it may feed it.
func (p *ports) replayEarly() {
	k := p.call
	p.c.later(func() {
		packets, messages := p.early, k.earlyFloor
		p.early, k.earlyFloor = nil, nil
		for _, m := range messages {
			k.receiveFloor(m)
		}
		for _, d := range packets {
			if !p.closed && p.media.Floor.IsValid() {
				p.receiveControl(d.data, d.from)
			}
		}
	})
}

// sendControl sends a floor control or call control message.
func (p *ports) sendControl(m floor.Message) {
	packet, err := m.AppendBinary(p.buffer[:0])
	if err == nil {
		p.buffer = packet
		err = p.sendRTCP(packet)
	}
	if err != nil {
		p.c.log.Warn("floor control not sent", "error", err)
	}
}

func (p *ports) sendRTCP(packet []byte) (err error) {
	if p.protected() {
		if packet, err = p.c.keys.control.ProtectRTCP(nil, packet); err != nil {
			return err
		}
	}
	return p.floor.send(packet, p.media.Floor)
}

// answerCheck answers an ICE connectivity check as a lite agent (RFC 8445 7.3). One
// that lacks our password gets nothing, so that the port reflects no traffic.
func (p *ports) answerCheck(s *socket, packet []byte, from netip.AddrPort) {
	ours := p.media.ICE
	if ours == nil {
		return
	}
	if check, err := ice.ReadCheck(packet, ours.Username, ours.Password); err == nil {
		_ = s.send(check.Answer(from), from) // the check is repeated
	}
}
