package server

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/time/rate"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// maxSharedPorts bounds the sockets that are opened at the start.
const maxSharedPorts = 1024

// A sharedBlock is a block of ports that many legs use (TS 24.380 4.3.3).
type sharedBlock struct {
	s       *Server
	base    uint16
	common  block             // gets whatever no leg's own socket does
	clients map[*binding]bool // who have a leg here; under the server's lock
	ties    ties
}

func (m *mediaPlane) openShared() error {
	cfg := m.s.cfg.Media
	for _, base := range blocksIn(cfg.MinSharedPort, cfg.MaxSharedPort) {
		b := &sharedBlock{s: m.s, base: base, clients: map[*binding]bool{}}
		var err error
		if b.common, err = m.openBlock(base); err == nil {
			m.shared = append(m.shared, b)
			err = errors.Join(b.common.share(), b.common.listen(func(on servermedia.Port, in []datagram) { b.sort(on, in, nil) }))
		}
		if err != nil {
			return fmt.Errorf("opening the shared media ports: %w", err)
		}
	}
	return nil
}

// blockFor returns the block for a new leg, or nil if it is to have ports of its own.
func (m *mediaPlane) blockFor(req participating.PortRequest, client *binding) *sharedBlock {
	if len(m.shared) == 0 || client.peer != nil || !multiplexes(req, client) {
		return nil
	}
	return m.blockAmong(client, client.flow.BehindNAT() && !client.proxied)
}

// blockAmong prefers ports of its own to a block where the client has neighbours.
func (m *mediaPlane) blockAmong(client *binding, behindNAT bool) *sharedBlock {
	b, crowded := m.nextBlock(client, behindNAT)
	if crowded && m.blocks.used < len(m.blocks.free)/2 { // the other half is for clients that cannot share
		return nil
	}
	return b
}

// lastResort is blockFor when no ports are left. An emergency is then better tried than refused, since the address
// mostly tells whose a packet is. So is a call to a client that has registered, and has yet to publish its settings.
func (m *mediaPlane) lastResort(req participating.PortRequest, client *binding) *sharedBlock {
	unknown := req.Sharing == participating.SharingIfSupported && client.settings(false) == nil
	if len(m.shared) == 0 || client.peer != nil || !req.Urgent && !unknown {
		return nil
	}
	b, _ := m.nextBlock(client, true)
	return b
}

// nextBlock takes the blocks in turn. A client's legs are on different ones, so that it and its bearers can tell them apart.
// So are legs behind one NAT, since nothing in a listener's RTP keep-alive need say whose it is, unless every block is crowded.
func (m *mediaPlane) nextBlock(client *binding, behindNAT bool) (next *sharedBlock, crowded bool) {
	m.nextShared = (m.nextShared + 1) % len(m.shared)
	for i := range m.shared {
		switch b := m.shared[(m.nextShared+i)%len(m.shared)]; {
		case b.clients[client]:
		case !behindNAT || !b.ties.hasHost(client.flow.Source.Addr().Unmap()):
			return b, false
		case next == nil:
			next = b
		}
	}
	return next, next != nil
}

// multiplexes goes by the client's offer or, where the offer is ours, by its settings (TS 24.379 6.2.10).
func multiplexes(req participating.PortRequest, client *binding) bool {
	if req.Sharing != participating.SharingIfSupported {
		return req.Sharing == participating.SharingOffered
	}
	settings := client.settings(false)
	return settings != nil && settings.Multiplexing != nil && *settings.Multiplexing
}

// sort gives each datagram to its leg. Only those of reader, whose own socket they came by, are handled at once.
func (b *sharedBlock) sort(on servermedia.Port, datagrams []datagram, reader *tenant) {
	own := datagrams[:0]
	for _, d := range datagrams {
		switch t, sure := b.ties.find(on, d); {
		case t == nil:
			b.s.counters.foreign.Add(1)
		case t == reader:
			own = append(own, d)
		case sure:
			t.shares[on].known.put(d)
		default:
			t.shares[on].guessed.put(d)
		}
	}
	if len(own) > 0 {
		reader.port.receive(on, own)
	}
}

// A tenant is a port's place in a shared block.
type tenant struct {
	port      *port
	block     *sharedBlock
	floorSSRC uint32 // our mc_floor_ssrc, which only this client is told
	shares    [servermedia.FloorPort + 1]share

	// Written under both the port's lock and that of the ties.
	claims [servermedia.FloorPort + 1]tie
	ssrcs  []uint32 // the last that the client has used, oldest first
	left   bool
	// confirmed says that floorSSRC has come from a port's address, which is then no guess. It is under the port's lock.
	confirmed [servermedia.FloorPort + 1]bool

	ice string // our username fragment; under the lock of the ties
}

// A leg's socket follows its client so often a second, and so often at once. Past that the common one serves it.
const reconnectRate, reconnectBurst = 1, 8

func (b *sharedBlock) admit(dialog participating.ID, client *binding) *port {
	p := b.s.newPort(dialog, client)
	t := &tenant{port: p, block: b}
	for i := range t.shares {
		on, s := servermedia.Port(i), &t.shares[i]
		s.common, s.reconnects = b.common[on], rate.NewLimiter(reconnectRate, reconnectBurst)
		s.known.port, s.known.on, s.known.room = p, on, maxKnown
		s.guessed.port, s.guessed.on, s.guessed.room = p, on, maxGuessed
		p.sockets[on] = s
	}
	p.base, p.tenant, b.clients[p.client] = b.base, t, true
	mu, _ := p.lock()
	defer mu.Unlock()
	b.ties.add(t)
	t.follow()
	return p
}

func (t *tenant) leave() {
	delete(t.block.clients, t.port.client)
	mu, _ := t.port.lock()
	defer mu.Unlock()
	t.block.ties.remove(t)
}

// follow has the ties and the sockets go where the machine has found the client. It needs the port's lock.
func (t *tenant) follow() {
	if t == nil || t.left {
		return
	}
	for i := range t.shares {
		on, s := servermedia.Port(i), &t.shares[i]
		c := tieOf(t.port.machine.Claim(on))
		if c != t.claims[on] {
			t.block.ties.move(t, on, c)
		}
		own := s.own.Load()
		if own != nil && own.peer != c.peer {
			s.Close()
			own = nil
		}
		if own == nil && c.peer.IsValid() && t.port.s.systemUDP && s.reconnects.Allow() {
			t.connect(on, c.peer)
		}
	}
}

func (t *tenant) connect(on servermedia.Port, peer netip.AddrPort) {
	m, s := &t.port.s.media, &t.shares[on]
	own, err := m.pollers.connect(t.block.common[on], on, peer, m.readers.Go)
	if err == nil {
		s.own.Store(&connection{own, peer})
		err = own.listen(func(datagrams []datagram) { t.block.sort(on, datagrams, t) })
	}
	if err != nil && !errors.Is(err, errors.ErrUnsupported) { // an address behind NAT often has no route
		s.Close()
		m.s.log.Debug("a leg is left to the common socket", "peer", peer, "error", err)
	}
}

// A share is one shared port as a leg's socket.
type share struct {
	common socket
	// own is bound to the same port and connected to the client. So the kernel keeps buffers for each leg,
	// and a flood fills only the sender's. Where there is none, the queues do that.
	own        atomic.Pointer[connection]
	reconnects *rate.Limiter
	// What was only guessed to be the leg's may be forged, and must not crowd out the rest.
	known, guessed queue
}

type connection struct {
	socket
	peer netip.AddrPort
}

func (s *share) send(to netip.AddrPort, packets ...[]byte) int {
	if own := s.own.Load(); own != nil && own.peer == to {
		return own.send(to, packets...)
	}
	return s.common.send(to, packets...)
}

func (s *share) catchUp() {
	s.common.catchUp()
	s.guessed.catchUp()
	s.known.catchUp()
	if own := s.own.Load(); own != nil {
		own.catchUp()
	}
}

func (s *share) Close() error {
	if own := s.own.Swap(nil); own != nil {
		return own.Close()
	}
	return nil
}

// The datagrams that may wait in a leg's queues.
const maxKnown, maxGuessed = 128, 32

// A queue takes a leg's datagrams from the reader of a common socket, who thus never waits for a call.
type queue struct {
	port *port
	on   servermedia.Port
	room int

	handling sync.Mutex // keeps them in order
	mu       sync.Mutex
	waiting  []datagram
	running  bool // a goroutine empties it
}

func (q *queue) put(d datagram) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.waiting) == q.room {
		q.port.s.counters.flood.Add(1)
		return
	}
	q.waiting = append(q.waiting, datagram{d.from, bytes.Clone(d.data)})
	if !q.running {
		q.running = true
		q.port.s.media.readers.Go(q.run)
	}
}

func (q *queue) run() {
	for more := true; more; {
		q.catchUp()
		q.mu.Lock()
		more = len(q.waiting) > 0
		q.running = more
		q.mu.Unlock()
	}
}

func (q *queue) catchUp() {
	q.handling.Lock()
	defer q.handling.Unlock()
	q.mu.Lock()
	waiting := q.waiting
	q.waiting = nil
	q.mu.Unlock()
	for batch := range slices.Chunk(waiting, maxBatch) {
		q.port.receive(q.on, batch)
	}
}
