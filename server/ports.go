package server

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// A block of ports is speech, RTCP, floor control and one unused, so that speech is even.
const (
	portsPerBlock = 4
	// maxPortTries bounds the blocks tried that turn out to be another program's.
	maxPortTries = 64
	// maxSpares is how many blocks are opened ahead of need.
	maxSpares = 32
)

var errNoPorts = errors.New("no media ports left")

// A portRange hands out blocks of ports in turn, so that a block rests as long as it
// can before late packets for one call could reach another.
type portRange struct {
	free []uint16 // a ring
	head int
	used int
}

// blocksIn returns the first port of each block.
func blocksIn(low, high uint16) (bases []uint16) {
	for port := int(low) + int(low)%2; port+portsPerBlock-1 <= int(high); port += portsPerBlock {
		bases = append(bases, uint16(port))
	}
	return bases
}

func newPortRange(cfg MediaConfig) portRange {
	shared := func(base uint16) bool { return base+portsPerBlock-1 >= cfg.MinSharedPort && base <= cfg.MaxSharedPort }
	r := portRange{free: slices.DeleteFunc(blocksIn(cfg.MinPort, cfg.MaxPort), shared)}
	rand.Shuffle(len(r.free), func(i, j int) { r.free[i], r.free[j] = r.free[j], r.free[i] })
	return r
}

func (r *portRange) take() (uint16, bool) {
	if r.used == len(r.free) {
		return 0, false
	}
	port := r.free[r.head]
	r.head, r.used = (r.head+1)%len(r.free), r.used+1
	return port, true
}

func (r *portRange) give(port uint16) {
	r.free[(r.head+len(r.free)-r.used)%len(r.free)] = port
	r.used--
}

func (s *Server) openPorts(req participating.PortRequest) (participating.Ports, error) {
	m := &s.media
	p, err := m.open(req, s.binding(req.Client))
	if err != nil {
		s.counters.overloads.Add(1)
		s.log.Warn("cannot open media ports", "user", req.Client.User, "error", err)
		return participating.Ports{}, err
	}
	m.ports[req.Dialog] = p
	p.client.ports++
	s.counters.ports.Add(1)
	host := s.SIPAddr().Addr()
	ports := participating.Ports{Speech: netip.AddrPortFrom(host, p.base), Floor: netip.AddrPortFrom(host, p.base+2)}
	if p.tenant != nil {
		ports.FloorSSRC = new(p.tenant.floorSSRC)
	}
	return ports, nil
}

// open gives a dialog a place in a shared block, or else ports of its own. Their number then
// says whose a packet should be, even from behind NAT.
func (m *mediaPlane) open(req participating.PortRequest, b *binding) (*port, error) {
	within := func(used, limit int) bool { return used < limit || req.Urgent && used <= limit+limit/10 }
	if b == nil || !within(len(m.ports), m.s.cfg.Media.MaxLegs) {
		return nil, errNoPorts
	}
	if shared := m.blockFor(req, b); shared != nil {
		return shared.admit(req.Dialog, b), nil
	}
	err := errNoPorts
	for try := 0; within(m.blocks.used, len(m.blocks.free)*10/11) && try < maxPortTries; try++ {
		own := m.takeBlock()
		if own == nil {
			break
		}
		var p *port
		if p, err = m.assign(own, req, b); err == nil {
			m.openSpares()
			return p, nil
		}
		m.blocks.give(own.base)
	}
	if shared := m.lastResort(req, b); shared != nil {
		return shared.admit(req.Dialog, b), nil
	}
	return nil, err
}

// An ownBlock is ports for one dialog.
type ownBlock struct {
	base  uint16
	open  func() (block, error) // does its work once, for whoever calls first
	owner atomic.Pointer[port]  // what arrives while it is nil is dropped
}

func (m *mediaPlane) newBlock() *ownBlock {
	base, ok := m.blocks.take()
	if !ok {
		return nil
	}
	own := &ownBlock{base: base}
	own.open = sync.OnceValues(func() (block, error) {
		sockets, err := m.openBlock(base)
		if err == nil {
			err = sockets.listen(own.receive)
		}
		return sockets, err
	})
	return own
}

func (own *ownBlock) receive(on servermedia.Port, datagrams []datagram) {
	if p := own.owner.Load(); p != nil {
		p.receive(on, datagrams)
	}
}

// takeBlock returns nil if the range is used up.
func (m *mediaPlane) takeBlock() *ownBlock {
	if len(m.spares) == 0 {
		return m.newBlock()
	}
	own := m.spares[0]
	m.spares = slices.Delete(m.spares, 0, 1)
	return own
}

// openSpares has another core open the next dialogs' sockets, which is a sixth of the work under the lock.
// There are none while ports are scarce, nor on an application's own network.
func (m *mediaPlane) openSpares() {
	for m.s.systemUDP && len(m.spares) < maxSpares && m.blocks.used < len(m.blocks.free)/4 {
		own := m.newBlock()
		m.spares = append(m.spares, own)
		m.s.getAhead(func() { _, _ = own.open() }) // assign gets them
	}
}

func (m *mediaPlane) closeSpares() {
	for _, own := range m.spares {
		if sockets, err := own.open(); err == nil {
			sockets.close()
		}
	}
	m.spares = nil
}

func (m *mediaPlane) assign(own *ownBlock, req participating.PortRequest, b *binding) (*port, error) {
	sockets, err := own.open()
	if err != nil {
		return nil, err
	}
	p := m.s.newPort(req.Dialog, b)
	p.base = own.base
	for i, s := range sockets {
		p.sockets[i] = s
	}
	own.owner.Store(p)
	return p, nil
}

// A block is the sockets of a block of ports.
type block [servermedia.FloorPort + 1]listener

func (m *mediaPlane) openBlock(base uint16) (b block, err error) {
	host, _, _ := net.SplitHostPort(m.s.cfg.SIPAddress)
	for i := range b {
		conn, err := m.s.cfg.ListenPacket(context.Background(), "udp", net.JoinHostPort(host, fmt.Sprint(int(base)+i)))
		switch {
		case err != nil:
		case m.s.systemUDP:
			b[i], err = m.pollers.adopt(conn, servermedia.Port(i), m.readers.Go)
		default:
			b[i] = newPortableSocket(conn, m.readers.Go)
		}
		if err != nil {
			b.close()
			return block{}, err
		}
	}
	return b, nil
}

// listen closes the block if it fails.
func (b *block) listen(receive func(servermedia.Port, []datagram)) error {
	for i, s := range b {
		if err := s.listen(func(datagrams []datagram) { receive(servermedia.Port(i), datagrams) }); err != nil {
			b.close()
			return err
		}
	}
	return nil
}

func (b *block) close() {
	for _, s := range b {
		if s != nil {
			s.Close()
		}
	}
}
