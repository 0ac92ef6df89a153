package server

import (
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
)

// The mediaPlane is the ports and rooms of a server, as signalling sees them. Its
// methods run under the server's lock; packets never pass through it.
type mediaPlane struct {
	s       *Server
	blocks  portRange
	ports   map[participating.ID]*port // by dialog
	legs    map[controlling.ID]*port
	rooms   map[string]*room // by session identity
	readers sync.WaitGroup

	nextRollCall *alarm // runs while there are rooms
}

func (m *mediaPlane) init(s *Server) {
	m.s, m.blocks = s, newPortRange(s.cfg.Media.MinPort, s.cfg.Media.MaxPort)
	m.nextRollCall = s.newAlarm(m.rollCall)
	m.ports, m.legs, m.rooms = map[participating.ID]*port{}, map[controlling.ID]*port{}, map[string]*room{}
}

func (m *mediaPlane) connect(o participating.SetMedia) {
	p := m.ports[o.Dialog]
	if p == nil {
		return
	}
	m.forgetLeg(p)
	if p.connect(o); o.Leg != 0 {
		m.legs[o.Leg] = p
	}
}

func (m *mediaPlane) forgetLeg(p *port) {
	if terms := p.terms.Load(); terms != nil {
		delete(m.legs, terms.Leg)
	}
}

func (m *mediaPlane) sendControl(o participating.SendControl) {
	message, err := o.Message.MarshalBinary()
	if p := m.ports[o.Dialog]; p != nil && err == nil {
		p.sendFloor(nil, message)
	}
}

func (m *mediaPlane) closePorts(dialog participating.ID) {
	if p := m.ports[dialog]; p != nil {
		m.forgetLeg(p)
		p.close()
		delete(m.ports, dialog)
		p.client.ports--
		m.blocks.give(p.base)
		m.s.counters.ports.Add(-1)
	}
}

func (m *mediaPlane) carryOut(o controlling.Output) {
	switch o := o.(type) {
	case controlling.StartMedia:
		m.start(o)
	case controlling.Attach:
		m.inRoom(o.Session, func(r *room) { r.attach(o.Members, m.legs) })
	case controlling.Show:
		m.inRoom(o.Session, func(r *room) { r.show(o) })
	case controlling.Detach:
		m.inRoom(o.Session, func(r *room) { r.detach(o.Leg) })
	case controlling.Prioritize:
		m.inRoom(o.Session, func(r *room) { r.control(o.Events) })
	case controlling.StopMedia:
		m.inRoom(o.Session, m.stop)
	}
}

func (m *mediaPlane) inRoom(session string, do func(*room)) {
	if r := m.rooms[session]; r != nil {
		do(r)
	}
}

func (m *mediaPlane) talkers(session string) (legs []controlling.ID) {
	m.inRoom(session, func(r *room) {
		r.mu.Lock()
		defer r.mu.Unlock()
		if r.arbiter != nil {
			for _, talker := range r.arbiter.Talkers() {
				legs = append(legs, controlling.ID(talker.Member))
			}
		}
	})
	return legs
}

func (m *mediaPlane) start(o controlling.StartMedia) {
	s, call := m.s, o.Call
	r, err := newRoom(s, o)
	if err != nil {
		s.log.Error("cannot start floor control", "call", call.Session, "error", err)
		s.feed(participating.Control{Event: controlling.End{Session: call.Session}})
		return
	}
	if m.rooms[call.Session] = r; len(m.rooms) == 1 {
		m.nextRollCall.set(time.Now().Add(rollCallRound), true)
	}
	s.counters.calls.Add(1)
	s.counters.callsStarted.Add(1)
	s.log.Info("call started", "call", call.Session, "kind", call.Kind, "group", call.Group, "caller", call.Caller, "level", call.Level)
}

func (m *mediaPlane) stop(r *room) {
	r.close()
	delete(m.rooms, r.session)
	m.s.counters.calls.Add(-1)
	m.s.log.Info("call ended", "call", r.session)
}

func (m *mediaPlane) closeAll() {
	for _, r := range m.rooms {
		m.stop(r)
	}
	for dialog := range m.ports {
		m.closePorts(dialog)
	}
}
