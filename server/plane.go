package server

import (
	"crypto/rand"
	"maps"
	"reflect"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
	"github.com/go-mcptt/mcptt/mikey"
)

// The mediaPlane is the ports and rooms of a server, as signalling sees them. Its
// methods run under the server's lock; packets never pass through it.
type mediaPlane struct {
	s       *Server
	blocks  portRange
	spares  []*ownBlock
	ports   map[participating.ID]*port // by dialog
	legs    map[controlling.ID]*port
	rooms   map[string]*room // by session identity
	byGroup map[string]*room // those of group calls
	readers sync.WaitGroup
	pollers pollers

	shared     []*sharedBlock
	nextShared int

	partnerKeys map[string]partnerKeys // by the peer's name

	nextCheck *alarm // runs while there are rooms
}

// partnerKeys last as long as their SPK, since they know which packets have been heard under it.
type partnerKeys struct {
	spk  *mikey.Key
	keys *servermedia.Keys
}

func (m *mediaPlane) keysOf(p *peer) *servermedia.Keys {
	k := m.partnerKeys[p.cfg.Name]
	if k.keys != nil && reflect.DeepEqual(k.spk, p.cfg.SPK) {
		return k.keys
	}
	maps.DeleteFunc(m.partnerKeys, func(name string, _ partnerKeys) bool { return m.s.partners.peer(name) == nil })
	k.spk = p.cfg.SPK
	k.keys, _ = servermedia.NewPartnerKeys(rand.Reader) // that reader does not fail
	if k.spk != nil {
		k.keys.SetSPK(*k.spk)
	}
	m.partnerKeys[p.cfg.Name] = k
	return k.keys
}

func (m *mediaPlane) init(s *Server) {
	m.s, m.blocks = s, newPortRange(s.cfg.Media)
	m.nextCheck = s.newAlarm(m.checkLiveness)
	m.ports, m.legs, m.rooms = map[participating.ID]*port{}, map[controlling.ID]*port{}, map[string]*room{}
	m.byGroup, m.partnerKeys = map[string]*room{}, map[string]partnerKeys{}
	s.on.groupChanged.add(m.followRecord)
}

func (m *mediaPlane) connect(o participating.SetMedia) {
	p := m.ports[o.Dialog]
	if p == nil {
		return
	}
	delete(m.legs, p.leg)
	p.leg = o.Leg
	if o.Leg != 0 {
		m.legs[o.Leg] = p
	}
	if t := p.tenant; t != nil && o.ICE != nil {
		t.block.ties.setICE(t, o.ICE.Username)
	}
	p.handle(servermedia.Signal{Output: o})
}

func (m *mediaPlane) sendControl(o participating.SendControl) {
	if p := m.ports[o.Dialog]; p != nil {
		p.handle(servermedia.Signal{Output: o})
	}
}

func (m *mediaPlane) closePorts(dialog participating.ID) {
	if p := m.ports[dialog]; p != nil {
		delete(m.legs, p.leg)
		p.close()
		delete(m.ports, dialog)
		p.client.ports--
		if p.tenant == nil {
			m.blocks.give(p.base)
		}
		m.s.counters.ports.Add(-1)
	}
}

func (m *mediaPlane) carryOut(output controlling.Output) {
	control := func(r *room) { r.control(output, m.legs) }
	switch o := output.(type) {
	case controlling.StartMedia:
		m.start(o)
	case controlling.Attach:
		for _, member := range o.Members {
			m.vacate(m.legs[member.Leg])
		}
		m.inRoom(o.Session, control)
	case controlling.Show:
		m.inRoom(o.Session, control)
	case controlling.Detach:
		m.inRoom(o.Session, control)
	case controlling.Prioritize:
		m.inRoom(o.Session, control)
	case controlling.StopMedia:
		m.inRoom(o.Session, m.stop)
	}
}

// vacate takes a pre-established session's port out of its last call, if the Detach is still to come.
func (m *mediaPlane) vacate(p *port) {
	if p == nil {
		return
	}
	if r := p.room.Load(); r != nil {
		r.control(controlling.Detach{Session: r.session, Leg: p.attached}, nil)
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
		legs = r.machine.Talkers()
	})
	return legs
}

// grantLead lets a Floor Granted get through the kernel, and through a relay, before the call's Floor Taken messages.
const grantLead = time.Millisecond

func (m *mediaPlane) start(o controlling.StartMedia) {
	s, call := m.s, o.Call
	cfg := servermedia.CallConfig{Start: o, Rand: rand.Reader, RequestAcks: s.cfg.Media.RequestAcks, Bearers: s.mbms.machine}
	if s.systemUDP { // an application's own network may run on a clock that stands still
		cfg.GrantLead = grantLead
	}
	machine, err := servermedia.NewCall(cfg)
	if err != nil {
		s.log.Error("cannot start floor control", "call", call.Session, "error", err)
		s.feed(participating.Control{Event: controlling.End{Session: call.Session}})
		return
	}
	r := &room{s: s, session: call.Session, machine: machine, ports: map[participating.ID]*port{}, legs: map[controlling.ID]*port{}}
	r.group, r.codec, r.started, r.relay = call.Group, o.Codec, time.Now(), o.Relay
	r.timer.ring, m.rooms[call.Session] = r.tick, r
	if len(m.rooms) == 1 {
		m.nextCheck.set(time.Now().Add(livenessRound), true)
	}
	if r.relay { // the call is its host's to count, announce and record
		return
	}
	s.counters.calls.Add(1)
	s.counters.callsStarted.Add(1)
	if r.group != "" {
		m.byGroup[r.group] = r
		m.followRecord(r.group)
	}
	s.Publish(Event{
		Kind: EventCallStarted, Call: r.session, Group: r.group, User: call.Caller, CallType: call.Kind.String(), Level: LevelOf(call.Level),
	})
	s.log.Info("call started", "call", call.Session, "kind", call.Kind, "group", call.Group, "caller", call.Caller, "level", call.Level)
}

func (m *mediaPlane) stop(r *room) {
	r.control(controlling.StopMedia{Session: r.session}, nil)
	delete(m.rooms, r.session)
	if r.relay {
		return
	}
	if m.byGroup[r.group] == r {
		delete(m.byGroup, r.group)
	}
	m.s.Publish(Event{Kind: EventCallEnded, Call: r.session, Group: r.group, Seconds: secondsSince(r.started)})
	m.s.counters.calls.Add(-1)
	m.s.log.Info("call ended", "call", r.session)
}

func (m *mediaPlane) closeAll() {
	m.closeSpares()
	for _, r := range m.rooms {
		m.stop(r)
	}
	for dialog := range m.ports {
		m.closePorts(dialog)
	}
	for _, b := range m.shared {
		b.common.close()
	}
}
