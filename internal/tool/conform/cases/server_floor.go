package cases

import (
	"encoding/binary"
	"math"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// This file checks the contents of the server's floor messages (TS 24.380 6.3.4.3.2, 6.3.4.4.2, 6.3.5).

// expectFloor takes a Floor Granted, Taken or Idle, and acknowledges it if it asks.
func (l *scriptedLeg) expectFloor(kind sim.Kind) *sim.Control {
	m := l.checkFloor(l.floor.Expect(kind))
	if m.WantsAck {
		listenedTo := m.Kind == sim.FloorGranted && l.call.sessionType == "ambient-listening" // 6.3.4.4.2 step 1
		l.iut.Check(l.iut.settings.bearers || listenedTo || !l.iut.Simulated(), "%v asks for a Floor Ack, though the server is not set to", kind)
		l.floor.Send(sim.FloorAck, sim.Source.Number(0), sim.MessageType.Octets(m.Kind.Subtype, 0))
	}
	return m
}

// checkFloor checks what the messages of the leg's call have in common.
func (l *scriptedLeg) checkFloor(m *sim.Control) *sim.Control {
	m.Lacks(sim.TrackInfo)
	if m.Kind != sim.FloorGranted {
		m.Number(sim.SequenceNumber)
	}
	want := sim.NormalCall
	if l.inEmergency() {
		want = sim.EmergencyCall
	}
	if _, has := m.Find(sim.Indicator); has || want != sim.NormalCall {
		sim.Equal(l.iut.Run, "the Floor Indicator", m.Number(sim.Indicator), want|sim.Queueing|l.iut.multiTalker)
	}
	return m
}

// granted checks a Floor Granted, and has the leg talk with the SSRC in it.
func (l *scriptedLeg) granted(m *sim.Control) {
	s := l.iut
	var duration uint16 = iutTalkLimit
	if l.call.sessionType == "ambient-listening" { // nobody is there to press again
		duration = math.MaxUint16
	}
	priority := m.Has(sim.Duration.Number(duration)).Get(sim.Priority)
	s.Check(len(priority) == 2 && priority[0] <= l.priority() && priority[1] == 0, "the Floor Priority is % x", priority)
	if l.ssrcGiven {
		m.Has(sim.SSRCField(l.speech.SSRC))
	}
	ssrc := m.Get(sim.SSRC)
	s.Require(len(ssrc) == 6, "the Audio SSRC is % x", ssrc)
	l.speech.SSRC, l.ssrcGiven = binary.BigEndian.Uint32(ssrc), true
}

// talks checks that a Floor Taken gives the floor to the leg's user.
func (l *scriptedLeg) talks(taken *sim.Control) *sim.Control {
	taken.Has(sim.GrantedParty.Text(l.user), sim.SSRCField(l.speech.SSRC))
	if l.call.sessionType == "ambient-listening" {
		return taken.Has(sim.Permission.Number(0))
	} else if _, has := taken.Find(sim.Permission); has {
		taken.Has(sim.Permission.Number(1))
	}
	return taken
}

// releaseWithAck is steps 1 and 2 of table A.3.15.3-1.
func (l *scriptedLeg) releaseWithAck(fields ...sim.Field) {
	const controllingFunction = 2
	l.floor.Send(sim.FloorRelease.WithAck(), fields...)
	l.floor.Expect(sim.FloorAck).Has(sim.Source.Number(controllingFunction), sim.MessageType.Octets(sim.FloorRelease.Subtype, 0))
}
