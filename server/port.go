package server

import (
	"slices"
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
	tenant    *tenant // nil unless the ports are shared
	toPartner bool    // the client is another server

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
	if p.tenant != nil {
		p.tenant.leave()
	}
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
	p.tenant.follow()
	p.s.carryOutMedia(outputs, p, r)
}

func (p *port) lastHeard() time.Time {
	mu, _ := p.lock()
	defer mu.Unlock()
	return p.machine.LastHeard()
}

// A delivery is what one batch of datagrams leads to. They are pooled, so that speech allocates nothing.
type delivery struct {
	results [maxBatch]servermedia.Batch
	runs    []run
	sockets []socket // for each run, those of its listeners
	packets [maxBatch][]byte
}

// A run is results in a row that have the same listeners. Each listener gets its packets by one system call.
type run struct{ first, end int }

var deliveries = sync.Pool{New: func() any { return new(delivery) }}

// receive takes datagrams. Speech is sent on without the lock, so that floor control does not wait for it.
func (p *port) receive(on servermedia.Port, datagrams []datagram) {
	d := deliveries.Get().(*delivery)
	defer deliveries.Put(d)
	d.runs, d.sockets = d.runs[:0], d.sockets[:0]
	var talked uint64
	var drain bool

	mu, r := p.lock()
	now := time.Now()
	for i, in := range datagrams {
		result := &d.results[i]
		p.tenant.correct(now, on, in)
		p.machine.Receive(now, servermedia.Receive{Port: on, From: in.from, Data: in.data}, result)
		p.tenant.follow()
		p.tenant.learn(on, in)
		drain = p.s.carryOutMedia(result.Outputs, p, r) || drain
		if result.Talked {
			talked++
			p.noteSpeech(in.data, r)
		}
		d.add(i, p, r)
	}
	mu.Unlock()

	if talked > 0 {
		p.s.counters.packetsIn.Add(talked)
		p.s.counters.packetsOut.Add(d.send())
	}
	if drain {
		p.sockets[servermedia.SpeechPort].catchUp()
		p.handle(servermedia.Drained{})
	}
}

func (p *port) noteSpeech(packet []byte, r *room) {
	if r != nil {
		r.talked = true
	}
	if p.recording != nil {
		p.record(packet)
	}
}

// add puts the next result in a run. It needs the lock.
func (d *delivery) add(i int, p *port, r *room) {
	speech := d.results[i].Speech
	alike := func(a, b servermedia.Send) bool { return a.Dialog == b.Dialog && a.To == b.To }
	if i > 0 && slices.EqualFunc(d.results[i-1].Speech, speech, alike) {
		d.runs[len(d.runs)-1].end++
		return
	}
	d.runs = append(d.runs, run{i, i + 1})
	for j := range speech {
		d.sockets = append(d.sockets, p.s.socketFor(&speech[j], p, r))
	}
}

func (d *delivery) send() (sent uint64) {
	sockets := d.sockets
	for _, run := range d.runs {
		results := d.results[run.first:run.end]
		for listener := range results[0].Speech {
			for i := range results {
				d.packets[i] = results[i].Speech[listener].Data
			}
			sent += uint64(sockets[0].send(results[0].Speech[listener].To, d.packets[:len(results)]...))
			sockets = sockets[1:]
		}
	}
	return sent
}
