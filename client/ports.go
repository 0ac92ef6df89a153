package client

import (
	"context"
	"crypto/rand"
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/floor"
)

const (
	maxSpeechPacket = 2048 // 240 ms of PCMU, protected
	maxFloorPacket  = 4096
	// maxReadFailures lets a reader pass the ICMP errors that some systems report to it.
	maxReadFailures = 100
)

// ports are the media sockets of one session, and the wiring around their machine.
type ports struct {
	c       *Client
	local   call.Ports
	sockets [3]socket // by clientmedia.Port
	machine *clientmedia.Machine
	alarm   *alarm
	call    *Call     // until its speech has ended
	heard   time.Time // when a packet last came, or the server was last asked why none does
	closed  bool

	direct  bool          // off-network
	members [3]membership // of a group call there, by clientmedia.Port
}

type socket struct {
	net.PacketConn
	peer *net.UDPAddr // the last one sent to
}

// openPorts needs no even or neighbouring numbers, because the SDP names each port.
func (c *Client) openPorts() (call.Ports, error) { return c.openPortsOf(&ports{c: c}) }

func (c *Client) openPortsOf(p *ports) (call.Ports, error) {
	p.alarm = c.newAlarm(func() { p.tell(clientmedia.Tick{}) })
	err := p.bind()
	if err == nil {
		own := &c.cfg.Calls
		p.machine, err = clientmedia.NewMachine(clientmedia.Config{
			User: c.user, Ports: p.local, Keys: &c.keys.media, Rand: rand.Reader, Locate: c.hooks.talkerLocation,
			ClearFloorControl: own.ClearFloorControl, ConfirmQueuedGrant: own.ConfirmQueuedGrant, NoReports: own.NoReports,
			KeepAlive: own.KeepAlive, InCallKeepAlive: own.InCallKeepAlive,
			OffNetwork: func(info call.Info) floor.OffNetworkConfig { return c.direct.machine.FloorConfig(info) },
			Members:    c.membersOf,
		})
	}
	if err != nil {
		p.close()
		return call.Ports{}, err
	}
	c.calls.ports[p.local] = p
	p.tell(clientmedia.NetworkChanged{Displaced: c.network.displaced})
	if c.mbms.used {
		p.tell(clientmedia.BearerJoined{})
	}
	for port, s := range p.sockets {
		p.listen(s.PacketConn, clientmedia.Port(port))
	}
	return p.local, nil
}

func (p *ports) bind() error {
	c := p.c
	host, _, err := net.SplitHostPort(c.cfg.SIPAddress)
	if err != nil {
		return err
	}
	shown := c.ua.Addr().Addr()
	if p.direct {
		shown = c.direct.link.address
		host = shown.String()
	}
	for port, address := range []*netip.AddrPort{&p.local.Speech, &p.local.RTCP, &p.local.Floor} {
		conn, err := c.cfg.ListenPacket(c.life, "udp", net.JoinHostPort(host, "0"))
		if err != nil {
			return err
		}
		p.sockets[port].PacketConn = conn
		*address = netip.AddrPortFrom(shown, addrPortOf(conn.LocalAddr()).Port())
		if p.direct {
			if err := c.direct.link.aim(conn); err != nil {
				return err
			}
		}
	}
	return nil
}

func addrPortOf(addr net.Addr) netip.AddrPort {
	var a netip.AddrPort
	if udp, ok := addr.(*net.UDPAddr); ok {
		a = udp.AddrPort()
	} else if addr != nil {
		a, _ = netip.ParseAddrPort(addr.String()) // an invalid one matches nobody
	}
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

func (p *ports) listen(conn net.PacketConn, port clientmedia.Port) {
	size := maxSpeechPacket
	if port == clientmedia.FloorPort {
		size = maxFloorPacket
	}
	p.c.readPackets(conn, size, func(packet []byte, from net.Addr) {
		p.heard = time.Now()
		if p.direct && port == clientmedia.SpeechPort && p.call != nil && !p.machine.Established() {
			p.c.tellDirect(offnetwork.MediaHeard{Call: p.call.id})
		}
		p.tell(clientmedia.Receive{Port: port, From: addrPortOf(from), Data: packet})
	})
}

// readPackets hands each of a socket's datagrams to receive, under the lock, until it is closed.
func (c *Client) readPackets(conn net.PacketConn, size int, receive func([]byte, net.Addr)) {
	c.spawn(func(context.Context) {
		buffer := make([]byte, size)
		for failures := 0; failures < maxReadFailures; failures++ {
			n, from, err := conn.ReadFrom(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			} else if err == nil {
				failures = 0
				c.whileOpen(func() { receive(buffer[:n], from) })
			}
		}
	})
}

func (p *ports) close() {
	p.alarm.stop()
	p.endSpeech()
	p.closed = true
	delete(p.c.calls.ports, p.local)
	for port, s := range p.sockets {
		p.members[port].leave()
		if s.PacketConn != nil {
			s.Close()
		}
	}
}

func (p *ports) endSpeech() {
	if p.call != nil {
		close(p.call.audio)
		p.call = nil
	}
}

func (s *socket) send(packet []byte, to netip.AddrPort) error {
	if s.peer == nil || s.peer.AddrPort() != to {
		s.peer = net.UDPAddrFromAddrPort(to)
	}
	_, err := s.WriteTo(packet, s.peer)
	if op, ok := errors.AsType[*net.OpError](err); ok && op.Op == "write" && !errors.Is(err, net.ErrClosed) {
		return nil // between two networks there is no route: the packet is lost, and the call goes on
	}
	return err
}
