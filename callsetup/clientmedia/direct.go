package clientmedia

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
)

// This file is what differs in a call with no server: each radio arbitrates the floor while it talks (TS 24.380 7),
// and the call's own key protects floor control and reports too (TS 33.180 9.4.4).

// A directFloor is the floor control of such a call.
type directFloor struct {
	*floor.OffNetwork
	talkers []floor.Talker
	packet  []byte    // the speech in hand, as it came
	grantAt time.Time // when the user who has started a group's call takes the floor
}

// joinTime is how long that waits. The other radios join the call's ports only once they have its announcement, and would
// miss the Floor Granted and the first speech.
const joinTime = 40 * time.Millisecond

func (m *Machine) isDirect() bool { return m.call != nil && m.call.info.Direct }

// isMulticast reports a call in which any radio may send.
func (m *Machine) isMulticast() bool { return m.isDirect() && m.call.info.Kind.IsGroup() }

// state is the nearest one on the network.
func (f *directFloor) state() floor.ParticipantState {
	if !f.grantAt.IsZero() {
		return floor.ParticipantPendingRequest
	}
	switch f.State() {
	case floor.OffNetworkHasPermission:
		return floor.ParticipantHasPermission
	case floor.OffNetworkPendingRequest:
		return floor.ParticipantPendingRequest
	case floor.OffNetworkQueued:
		return floor.ParticipantQueued
	}
	return floor.ParticipantHasNoPermission
}

// startDirectFloor is also for a call that has merged with another.
func (m *Machine) startDirectFloor(start call.FloorStart) error {
	c := m.call
	if c.direct == nil {
		var cfg floor.OffNetworkConfig
		if m.cfg.OffNetwork != nil {
			cfg = m.cfg.OffNetwork(c.info)
		}
		cfg.SSRC, cfg.UserID, cfg.CallType, cfg.Private = c.media.SSRC, m.cfg.User, callType(c.info), !c.info.Kind.IsGroup()
		cfg.Queueing, cfg.AcceptQueuedGrant = c.media.Queueing, !m.cfg.ConfirmQueuedGrant
		machine, err := floor.NewOffNetwork(cfg)
		if err != nil {
			return err
		}
		c.direct = &directFloor{OffNetwork: machine}
	}
	if !c.direct.grantAt.IsZero() { // the call has merged before the user has had the floor
		c.direct.grantAt, start = time.Time{}, call.FloorPending
	}
	if start == call.FloorGranted && c.info.Kind.IsGroup() {
		c.direct.grantAt = m.now.Add(joinTime)
		return nil
	}
	m.tellFloor(floor.Established{Originating: start == call.FloorGranted, Talk: m.request()})
	m.answered(start)
	return nil
}

// whileJoining returns what floor control gets for an event that comes before the originator has taken the floor.
func (m *Machine) whileJoining(ev floor.Event) (_ floor.Event, cancelled bool) {
	f := m.call.direct
	switch ev.(type) {
	case floor.Tick:
		if m.due(f.grantAt) {
			f.grantAt = time.Time{}
			return floor.Established{Originating: true, Talk: m.request()}, false
		}
	case floor.PressTalk:
		return floor.Tick{}, false
	case floor.ReleaseTalk:
		f.grantAt = time.Time{}
		return floor.Established{}, true
	}
	return ev, false
}

func (m *Machine) feedDirectFloor(ev floor.Event) error {
	c := m.call
	talked := c.direct.state() == floor.ParticipantHasPermission
	if !c.direct.grantAt.IsZero() {
		ev, talked = m.whileJoining(ev)
	}
	out, err := c.direct.Handle(m.now, ev)
	talks := c.direct.state() == floor.ParticipantHasPermission
	if !talks {
		c.talk.endBurst()
	}
	over := talked && !talks && c.info.Broadcast // a broadcast is one talk burst, as on the network
	for _, o := range out {
		switch o := o.(type) {
		case floor.Send:
			m.sendControl(o.Message)
			continue
		case floor.TalkersChanged:
			if t := &o.Talkers[0]; t.UserID == "" {
				t.UserID = m.keyHolder(c.direct.packet)
			}
			c.direct.talkers = o.Talkers
		case floor.NobodyTalks, floor.TalkGranted:
			c.direct.talkers = nil
		case floor.Inactive:
			// A radio that left a group's call would ignore it when the others spoke again (TS 24.379 10.2.2.4.5.2).
			over = over || !c.info.Kind.IsGroup()
		}
		m.emit(FloorChanged{What: o})
	}
	if len(out) > 0 {
		m.followTalkers()
	}
	if talks && c.talk.until.IsZero() && m.takesGrant(ev, talked) {
		m.drop(SpeechPort, m.confirmGrant())
	}
	if over {
		m.emit(Tell{Event: call.Hangup{Call: c.id}})
	}
	return err
}

// rankUpgrader gives the burst or the request of a user who has upgraded the call its new rank, so that no other pre-empts it.
func (m *Machine) rankUpgrader(by string) {
	if f := m.call.direct; f != nil && by == m.cfg.User && f.state() != floor.ParticipantHasNoPermission {
		m.answered(call.FloorPending)
	}
}

// takesGrant reports whether what has given the user the floor is another radio's grant, or a repeat of it.
func (m *Machine) takesGrant(ev floor.Event, talked bool) bool {
	switch ev := ev.(type) {
	case floor.PressTalk:
		return !talked
	case floor.Receive:
		g, ok := ev.Message.(*floor.Granted)
		return ok && g.UserID == m.cfg.User
	}
	return false
}

// confirmGrant sends an RTP packet with no speech, which the user may be slow to give. Only RTP tells the old
// arbitrator that its grant has arrived, and until then it denies every request (TS 24.380 7.2.3.7.2, 7.2.3.7.10).
func (m *Machine) confirmGrant() error {
	c := m.call
	seal, err := m.sealer()
	if err != nil {
		return err
	}
	p := &c.talk.packetizer
	p.PayloadType, p.ClockRate, p.SSRC = c.media.Codec.PayloadType, c.media.Codec.ClockRate, m.speechSSRC()
	defer c.talk.endBurst() // the speech starts one of its own
	return m.sendPacket(seal, nil, 0, false)
}

// playsDirect tells floor control of a packet, and reports whether it is of the one talker to listen to.
func (m *Machine) playsDirect(ssrc uint32, packet []byte) bool {
	if m.call.direct == nil {
		return true
	}
	m.call.direct.packet = packet
	m.tellFloor(floor.ReceiveMedia{SSRC: ssrc})
	m.call.direct.packet = nil
	return m.call.direct.Plays(ssrc)
}

// keyHolder returns the member whose key a packet of a protected group call names (TS 33.180 7.4.2), if any.
func (m *Machine) keyHolder(packet []byte) string {
	const mkiAndROC = 12
	c := m.call
	if m.cfg.Members == nil || !c.info.Encrypted || len(packet) < mkiAndROC {
		return ""
	}
	trailer := packet[len(packet)-mkiAndROC:]
	for _, key := range c.keys.group {
		if !bytes.Contains(trailer, key.ID.Bytes()) {
			continue
		}
		for _, user := range m.cfg.Members(c.info.Group) {
			if bytes.Contains(trailer, append(key.ID.Bytes(), key.GUKID(user).Bytes()...)) {
				return user
			}
		}
	}
	return ""
}

// isOwn reports a datagram that multicast has brought back.
func (m *Machine) isOwn(d Receive) bool {
	offset := 4
	if d.Port == SpeechPort && !media.IsRTCP(d.Data) {
		offset = 8
	}
	return len(d.Data) >= offset+4 && binary.BigEndian.Uint32(d.Data[offset:]) == m.media.SSRC
}

func (m *Machine) sealDirectRTCP(packet []byte) ([]byte, error) {
	s, err := m.sealer()
	if err != nil || s.srtp == nil {
		return packet, err
	}
	return s.srtp.ProtectRTCP(nil, packet)
}

func (m *Machine) openDirectRTCP(packet []byte) ([]byte, error) {
	if !m.call.info.Encrypted {
		return packet, nil
	}
	return m.call.keys.srtp.UnprotectRTCP(nil, packet)
}

func (m *Machine) actOnDirectFloor(ev Event) error {
	switch ev.(type) {
	case PressTalk:
		if _, err := m.sealer(); err != nil { // nobody would hear the request, and so it would seem to be granted
			return err
		}
		return m.feedFloor(m.request())
	case ReleaseTalk:
		return m.feedFloor(floor.ReleaseTalk{})
	case AskQueuePosition:
		return m.feedFloor(floor.AskQueuePosition{})
	}
	return fmt.Errorf("%w: only a server does that", call.ErrInvalid)
}
