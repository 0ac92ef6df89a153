package offnetwork

import (
	"cmp"
	"fmt"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

const defaultMaxCalls = 16

// A session is a call as the user and the media know it, from its first ring to its end.
type session struct {
	m           *Machine
	procedure   procedure
	id          call.ID
	info        call.Info
	ports       call.Ports
	ssrc        uint32 // of speech and floor control alike, which ties one to the other (TS 24.380 7.2.3.2.8)
	declarer    string // who has given it its priority, as far as is known before it is established
	ringing     bool
	established bool
	talk        bool // the user who places it wants the floor
	placing     bool // and waits for a [call.Completed]
}

// room returns an error if another call would be one too many. Only twice the limit stops one of raised priority.
func (m *Machine) room(info call.Info) error {
	p := &m.settings.Profile
	limit, alike, allowed := cmp.Or(p.MaxCalls, defaultMaxCalls), 0, p.MaxPrivateCalls
	if info.Kind.IsGroup() {
		allowed = p.MaxGroupCalls
	}
	for _, s := range m.calls {
		if s.info.Kind.IsGroup() == info.Kind.IsGroup() {
			alike++
		}
	}
	// Private calls can be under any name, and so must not crowd out the groups, which have two calls each at most.
	if info.Priority != emergency.Normal {
		limit, allowed = 2*limit, 0
	}
	if alike >= limit || allowed > 0 && alike >= allowed {
		return call.ErrBusy
	}
	return nil
}

// open makes a session with its ports. The user hears of it with begin.
func (m *Machine) open(p procedure, id call.ID, info call.Info) (*session, error) {
	ports, err := m.cfg.OpenPorts()
	if err != nil {
		return nil, fmt.Errorf("offnetwork: opening media ports: %w", err)
	}
	info.Direct, info.FloorControl = true, true
	s := &session{m: m, procedure: p, id: id, info: info, ports: ports, ssrc: m.random.Uint32(), placing: !info.Incoming}
	if s.declarer = m.cfg.User; info.Incoming {
		s.declarer = info.Peer
	}
	return s, nil
}

func (s *session) begin(ringing bool) {
	s.ringing = ringing
	s.m.calls = append(s.m.calls, s)
	s.m.signal(call.Started{Call: s.id, Ports: s.ports, Info: s.info, Ringing: ringing})
}

func (s *session) configure(media call.Media) {
	media.SSRC, media.ControlSSRC = s.ssrc, s.ssrc
	codec := s.info.Codec
	s.info.Codec = codecOf(media.Codec)
	s.m.signal(call.ConfigureMedia{Ports: s.ports, Media: media})
	if codec != s.info.Codec {
		s.changed("")
	}
}

// startFloor establishes the call. For one that is established it starts floor control afresh.
func (s *session) startFloor(originating bool) {
	m, start := s.m, call.FloorNotRequested
	switch {
	case s.talk && originating:
		start = call.FloorGranted
	case s.talk:
		start = call.FloorPending
	}
	first := !s.established
	s.ringing, s.established, s.talk = false, true, false
	if first {
		m.signal(call.Established{Call: s.id, Info: s.info})
	}
	priority := m.settings.Profile.FloorPriority
	if g := m.group(s.info.Group); g != nil {
		priority = cmp.Or(priority, g.FloorPriority)
	}
	m.signal(call.StartMedia{Call: s.id, Floor: start, Priority: priority})
	if first && s.info.Priority != emergency.Normal {
		s.tellEmergency(s.declarer)
	}
	s.placed(nil)
}

func (s *session) placed(err error) {
	if s.placing {
		s.placing = false
		s.m.complete(s.id, err)
	}
}

func (s *session) changed(by string) {
	if s.established {
		s.m.signal(call.Changed{Call: s.id, Info: s.info, By: by})
	}
}

func (s *session) setPriority(level emergency.Level, by string) {
	s.declarer = by
	if s.info.Priority == level {
		return
	}
	s.info.Priority = level
	s.changed(by)
	if s.established {
		s.tellEmergency(by)
	}
}

func (s *session) tellEmergency(by string) {
	if g := s.m.group(s.info.Group); g != nil {
		g.tellEmergency(by)
		return
	}
	state := emergency.State{MES: s.m.inEmergency()}
	if s.established && s.info.Priority == emergency.Emergency {
		state.MEPP = emergency.MEPPInProgress
	}
	s.m.signal(call.EmergencyChanged{Target: emergency.Target{ID: s.info.Peer, Private: true}, State: state, By: by})
}

// end takes nil for a hang-up by either side.
func (s *session) end(reason string, err error) {
	if !s.established {
		err = cmp.Or(err, call.ErrCancelled)
	}
	wasUrgent := s.established && s.info.Priority != emergency.Normal
	s.established = false
	remove(&s.m.calls, s)
	s.m.signal(call.Ended{Call: s.id, Reason: reason, Err: err})
	s.m.signal(call.ReleasePorts{Ports: s.ports})
	s.placed(err)
	if wasUrgent { // off-network an emergency is known only through its call
		s.tellEmergency("")
	}
}
