package clientmedia

import (
	"encoding/binary"
	"fmt"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
)

// tailTime is how long a call that the server has ended still takes speech. Its last
// packets come to another socket than the BYE or Disconnect, and may be behind it.
const tailTime = 300 * time.Millisecond

// callMedia is the state of one call, from its start to the end of its tailTime.
type callMedia struct {
	id        call.ID
	info      call.Info
	media     call.Media       // the session's, until the call ends
	start     *call.StartMedia // nil until the call is established
	tailUntil time.Time        // zero until it has ended

	participant *floor.Participant // nil without floor control
	direct      *directFloor       // in its place, off-network
	pressed     bool               // again, before the server has confirmed the last release

	keys         callKeys
	talk         talk
	modeRequests []modeRequest // the others', oldest first
	limits       Limits
	bursts       bursts
	duplicates   mbms.Duplicates
	reporter     media.Reporter
	cname        string
	tolerated    bool // speech under another payload type
}

// inCall reports whether a call has started on the ports and has not ended.
func (m *Machine) inCall() bool { return m.call != nil && m.call.tailUntil.IsZero() }

// Established reports whether a call is set up and has not ended.
func (m *Machine) Established() bool { return m.inCall() && m.call.start != nil }

func (m *Machine) checkEstablished() error {
	switch {
	case !m.inCall():
		return call.ErrEnded
	case !m.Established():
		return fmt.Errorf("%w: the call is not established", call.ErrState)
	}
	return nil
}

func (m *Machine) signal(o call.Output) error {
	ours := func(ports call.Ports) bool { return ports == m.cfg.Ports && !m.released }
	running := func(id call.ID) bool { return m.inCall() && m.call.id == id }
	switch o := o.(type) {
	case call.ConfigureMedia:
		if ours(o.Ports) {
			m.configure(o.Media)
		}
	case call.SendControl:
		if ours(o.Ports) {
			m.sendControl(o.Message)
		}
	case call.ReleasePorts:
		if ours(o.Ports) {
			m.release()
		}
	case call.Started:
		if ours(o.Ports) {
			m.begin(o)
		}
	case call.Established:
		if running(o.Call) {
			m.call.info = o.Info
		}
	case call.StartMedia:
		if running(o.Call) && !m.Established() {
			return m.start(o)
		}
		if running(o.Call) && m.isDirect() {
			return m.startDirectFloor(o.Floor)
		}
	case call.Changed:
		if running(o.Call) {
			m.change(o.Info)
			m.rankUpgrader(o.By)
		}
	case call.FloorRequested:
		if running(o.Call) {
			m.answered(o.Floor)
		}
	case call.Ended:
		if running(o.Call) {
			m.end(o.Err == nil)
		}
	}
	return nil
}

func (m *Machine) configure(agreed call.Media) {
	moved := agreed.Speech != m.media.Speech || agreed.Floor != m.media.Floor
	m.media = agreed
	if moved {
		m.openNAT()
	}
	if !m.inCall() {
		m.early.datagrams = nil // a Connect is repeated, and must not turn up in a later call
		return
	}
	m.call.media = agreed
	m.updateLimits()
	if m.isDirect() {
		return
	}
	m.tellFloor(floor.Negotiated{SSRC: new(agreed.ControlSSRC), Queueing: agreed.Queueing, MaxPriority: agreed.FloorPriority})
}

func (m *Machine) begin(o call.Started) {
	m.end(false)
	m.endTail()
	m.call = &callMedia{id: o.Call, info: o.Info, media: m.media}
	m.updateLimits()
	m.keepOpen() // a pre-established session's keep-alives now become quick
}

func (m *Machine) start(o call.StartMedia) error {
	var random [6 + cnameSize]byte
	if _, err := io.ReadFull(m.cfg.Rand, random[:]); err != nil {
		return fmt.Errorf("clientmedia: reading randomness: %w", err)
	}
	c := m.call
	c.start, c.cname = &o, cnameOf(random[6:])
	// A low first number leaves a listener no doubt about the rollover counter (RFC 3711 3.3.1).
	c.talk.packetizer = media.Packetizer{Sequence: binary.BigEndian.Uint16(random[:]) >> 1, Timestamp: binary.BigEndian.Uint32(random[2:])}
	m.followGroupKeys()
	if c.info.Direct {
		defer m.replayEarly()
		return m.startDirectFloor(o.Floor)
	}
	err := m.startFloor()
	if !c.info.Incoming {
		m.answered(o.Floor)
	}
	m.replayEarly()
	return err
}

func (m *Machine) change(info call.Info) {
	c := m.call
	before := callType(c.info)
	c.info = info
	switch {
	case !info.FloorControl && c.participant != nil:
		c.participant, c.pressed = nil, false
		m.endBursts()
	case callType(info) != before:
		m.tellFloor(floor.SetCallType{CallType: callType(info)})
	}
}

// end leaves a call that was hung up in good order its tailTime.
func (m *Machine) end(orderly bool) {
	if !m.inCall() {
		return
	}
	c := m.call
	if c.direct != nil && !c.info.Broadcast && (m.Requesting() || m.FloorState() == floor.ParticipantHasPermission) {
		m.tellFloor(floor.ReleaseTalk{}) // no server will tell the others
	}
	c.participant, c.direct, c.pressed, m.early.messages = nil, nil, false, nil
	m.endBursts()
	c.tailUntil = m.now.Add(tailTime)
	if !orderly || c.start == nil {
		m.endTail()
	}
}

func (m *Machine) endTail() {
	if m.call == nil || m.inCall() {
		return
	}
	m.call = nil
	m.emit(SpeechEnded{})
	m.closeIfDone()
}

func (m *Machine) release() {
	m.end(false)
	m.released, m.keepAlive.at = true, time.Time{}
	m.closeIfDone()
}

func (m *Machine) closeIfDone() {
	if m.released && m.call == nil {
		m.closed = true
		m.emit(ClosePorts{})
	}
}
