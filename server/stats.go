package server

import (
	"sync/atomic"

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
}

type counters struct {
	clients, calls, legs, ports                     atomic.Int64
	requests, refusals, callsStarted, emergencies   atomic.Uint64
	floorMessages, floorGrants                      atomic.Uint64
	packetsIn, packetsOut                           atomic.Uint64
	foreign, noFloor, flood, overloads, rateLimited atomic.Uint64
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
		RateLimited: c.rateLimited.Load(),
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
	default:
		s.log.Debug("media event refused", "error", o.Err)
	}
}

func (s *Server) countClients() {
	s.on.clientUp.add(func(*binding) { s.counters.clients.Add(1) })
	s.on.clientDown.add(func(*binding) { s.counters.clients.Add(-1) })
}
