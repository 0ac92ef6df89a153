package server

import (
	"fmt"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// Stats are a server's counters. The first four are as of now; the rest only grow.
type Stats struct {
	Clients int // authorised
	Calls   int
	Legs    int // clients in calls
	Ports   int // sets of media ports, for legs and pre-established sessions

	Requests       uint64 // SIP requests from clients
	Refusals       uint64 // those refused, challenges aside
	CallsStarted   uint64
	Emergencies    uint64 // times that a group entered the emergency state
	FloorMessages  uint64 // taken from members
	FloorGrants    uint64
	PacketsIn      uint64 // RTP from permitted talkers
	PacketsOut     uint64 // RTP sent on by unicast
	DroppedForeign uint64 // datagrams from strangers, or that failed authentication or parsing
	DroppedNoFloor uint64 // RTP from members who may not talk
	DroppedFlood   uint64 // datagrams past a member's rate
	Overloads      uint64 // times that a bounded queue or table was full
	RateLimited    uint64 // SIP and HTTP requests past their sender's rate

	// DroppedUnplayable counts RTP that some listeners did not get whole: it was outside their
	// mode-set, or too damaged to repack.
	DroppedUnplayable uint64
	// LostIn is RTP that did not come from talkers. LostOut is what listeners report as lost.
	LostIn, LostOut uint64
	// Jitter is of talkers' speech as it arrives, and RoundTrip is to listeners and back. Each
	// member adds a measurement about every 5 s while there is speech.
	// Between two readings, the growth of a sum divided by that of its count is the mean.
	JitterSum, RoundTripSum     time.Duration
	JitterCount, RoundTripCount uint64
}

type measurements struct{ count, sum atomic.Uint64 }

func (m *measurements) add(d *time.Duration) {
	if d != nil {
		m.sum.Add(uint64(*d))
		m.count.Add(1)
	}
}

// LegStats are the loss, jitter and round trip between the server and one member of a call.
type LegStats = servermedia.LegStats

// CallStats returns the figures of each member of the call with that session identity.
func (s *Server) CallStats(session string) (stats []LegStats, err error) {
	err = fmt.Errorf("%w: call %s", ErrNotFound, session)
	s.do(func() {
		s.media.inRoom(session, func(r *room) {
			r.mu.Lock()
			defer r.mu.Unlock()
			stats, err = r.machine.Stats(), nil
		})
	})
	return stats, err
}

type counters struct {
	clients, calls, legs, ports                     atomic.Int64
	requests, refusals, callsStarted, emergencies   atomic.Uint64
	floorMessages, floorGrants                      atomic.Uint64
	packetsIn, packetsOut                           atomic.Uint64
	foreign, noFloor, flood, overloads, rateLimited atomic.Uint64
	unplayable, lostIn, lostOut                     atomic.Uint64
	jitter, roundTrip                               measurements
}

func (c *counters) addMeasured(o servermedia.Measured) {
	c.lostIn.Add(o.LostIn)
	c.lostOut.Add(o.LostOut)
	c.jitter.add(o.Jitter)
	c.roundTrip.add(o.RoundTrip)
}

// Stats returns the counters. It never waits for the server.
func (s *Server) Stats() Stats {
	c := &s.counters
	return Stats{
		Clients: int(c.clients.Load()), Calls: int(c.calls.Load()), Legs: int(c.legs.Load()), Ports: int(c.ports.Load()),
		Requests: c.requests.Load(), Refusals: c.refusals.Load(), CallsStarted: c.callsStarted.Load(), Emergencies: c.emergencies.Load(),
		FloorMessages: c.floorMessages.Load(), FloorGrants: c.floorGrants.Load(),
		PacketsIn: c.packetsIn.Load(), PacketsOut: c.packetsOut.Load(),
		DroppedForeign: c.foreign.Load(), DroppedNoFloor: c.noFloor.Load(), DroppedFlood: c.flood.Load(), Overloads: c.overloads.Load(),
		RateLimited: c.rateLimited.Load(), DroppedUnplayable: c.unplayable.Load(),
		LostIn: c.lostIn.Load(), LostOut: c.lostOut.Load(),
		JitterSum: time.Duration(c.jitter.sum.Load()), JitterCount: c.jitter.count.Load(),
		RoundTripSum: time.Duration(c.roundTrip.sum.Load()), RoundTripCount: c.roundTrip.count.Load(),
	}
}

func (s *Server) countDropped(o servermedia.Dropped) {
	switch o.Reason {
	case servermedia.Foreign:
		s.counters.foreign.Add(1)
	case servermedia.NoFloor:
		s.counters.noFloor.Add(1)
	case servermedia.Flood:
		s.counters.flood.Add(1)
	case servermedia.Unplayable:
		s.counters.unplayable.Add(1)
	default:
		s.log.Debug("media event refused", "error", o.Err)
	}
}

func (s *Server) countClients() {
	s.on.clientUp.add(func(*binding) { s.counters.clients.Add(1) })
	s.on.clientDown.add(func(*binding) { s.counters.clients.Add(-1) })
}
