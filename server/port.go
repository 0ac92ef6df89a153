package server

import (
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// A port is the sockets of one dialog, and the machine behind them.
type port struct {
	s         *Server
	dialog    participating.ID
	base      uint16
	client    *binding
	sockets   [servermedia.FloorPort + 1]socket
	speech    *reader
	toPartner bool // the client is another server

	// Under the server's lock.
	leg      controlling.ID // of the last SetMedia
	attached controlling.ID // the leg by which it is in its room
	heard    time.Time      // as of the last liveness check
	silence  int            // checks in a row that found nothing new

	// The machine is under the lock of the room while there is one, and else under mu.
	room    atomic.Pointer[room]
	mu      sync.Mutex
	machine *servermedia.Endpoint

	// Under the lock of the room.
	member       directory.Client // whom the leg is for; written under the server's lock too
	talkingSince time.Time        // zero without the floor
	burst        *Burst           // nil unless it is recorded
	recording    Recording        // the same
}

func (s *Server) newPort(dialog participating.ID, client *binding) *port {
	keys := &client.mediaKeys
	if client.peer != nil {
		keys = s.media.keysOf(client.peer)
	}
	machine, _ := servermedia.NewEndpoint(servermedia.EndpointConfig{ // it refuses no configuration
		Dialog: dialog, Keys: keys, Host: client.flow.Source.Addr(),
		FloorRate: s.cfg.Media.FloorRate, PacketRate: s.cfg.Media.PacketRate, Drain: true,
	})
	return &port{s: s, dialog: dialog, client: client, toPartner: client.peer != nil, machine: machine}
}

func (p *port) close() {
	for _, s := range p.sockets {
		if s != nil {
			s.Close()
		}
	}
}

// lock takes the lock that the machine is under, and returns it with the room, which may be nil.
func (p *port) lock() (*sync.Mutex, *room) {
	for {
		mu, r := &p.mu, p.room.Load()
		if r != nil {
			mu = &r.mu
		}
		mu.Lock()
		if p.room.Load() == r {
			return mu, r
		}
		mu.Unlock()
	}
}

func (p *port) handle(ev servermedia.Event) {
	mu, r := p.lock()
	defer mu.Unlock()
	outputs, err := p.machine.Handle(time.Now(), ev)
	if err != nil {
		p.s.log.Error("media event refused", "user", p.client.client.User, "error", err)
	}
	p.s.carryOutMedia(outputs, p, r)
}

func (p *port) lastHeard() time.Time {
	mu, _ := p.lock()
	defer mu.Unlock()
	return p.machine.LastHeard()
}

// A delivery is what one datagram leads to. They are pooled, so that speech allocates nothing.
type delivery struct {
	servermedia.Batch
	sockets []socket // for each of Speech
}

var deliveries = sync.Pool{New: func() any { return new(delivery) }}

// receive takes a datagram. Speech is sent on without the lock, so that floor control does not wait for it.
func (p *port) receive(on servermedia.Port, packet []byte, from netip.AddrPort) {
	d := deliveries.Get().(*delivery)
	defer deliveries.Put(d)

	mu, r := p.lock()
	p.machine.Receive(time.Now(), servermedia.Receive{Port: on, From: from, Data: packet}, &d.Batch)
	drain := p.s.carryOutMedia(d.Outputs, p, r)
	if d.Talked && r != nil {
		r.talked = true
	}
	if d.Talked && p.recording != nil {
		p.record(packet)
	}
	d.sockets = d.sockets[:0]
	for i := range d.Speech {
		d.sockets = append(d.sockets, p.s.socketFor(&d.Speech[i], p, r))
	}
	mu.Unlock()

	var sent uint64
	for i, socket := range d.sockets {
		if _, err := socket.WriteToUDPAddrPort(d.Speech[i].Data, d.Speech[i].To); err == nil {
			sent++
		}
	}
	if d.Talked {
		p.s.counters.packetsIn.Add(1)
		p.s.counters.packetsOut.Add(sent)
	}
	if drain {
		p.speech.catchUp()
		p.handle(servermedia.Drained{})
	}
}
