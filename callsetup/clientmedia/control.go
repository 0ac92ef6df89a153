package clientmedia

import (
	"encoding/binary"
	"errors"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
)

const maxEarly = 16

// early is floor control that has overtaken the signalling of its call.
type early struct {
	datagrams []Receive       // from before the SDP answer, so from anybody
	messages  []floor.Message // from the server, before the call was established
}

func keepEarly[T any](list []T, item T) []T {
	if len(list) == maxEarly {
		return list
	}
	return append(list, item)
}

func (m *Machine) replayEarly() {
	kept := m.early
	m.early = early{}
	for _, message := range kept.messages {
		m.receiveFloor(message, false)
	}
	if m.media.Floor.IsValid() {
		for _, d := range kept.datagrams {
			_ = m.receive(d) // its port is a valid one
		}
	}
}

func (m *Machine) protectsControl() bool { return m.cfg.Keys.csk != nil && !m.cfg.ClearFloorControl }

// sealRTCP protects floor control and reports alike, hop by hop under the CSK (TS 33.180 9.4.1).
func (m *Machine) sealRTCP(packet []byte) ([]byte, error) {
	if m.isDirect() {
		return m.sealDirectRTCP(packet)
	}
	if !m.protectsControl() {
		return packet, nil
	}
	return m.cfg.Keys.control.ProtectRTCP(nil, packet)
}

func (m *Machine) openRTCP(packet []byte) ([]byte, error) {
	if m.isDirect() {
		return m.openDirectRTCP(packet)
	}
	if !m.protectsControl() {
		return packet, nil
	}
	m.cfg.Keys.expire(m.now)
	return m.cfg.Keys.control.UnprotectRTCP(nil, packet)
}

// sendRTCP sends what an encoder has returned.
func (m *Machine) sendRTCP(port Port, packet []byte, err error) {
	if err == nil {
		packet, err = m.sealRTCP(packet)
	}
	if err != nil {
		m.drop(port, err)
		return
	}
	m.send(port, m.serverAt(port), packet)
}

// sendControl sends a floor control or call control message.
func (m *Machine) sendControl(message floor.Message) {
	if message == nil {
		m.drop(FloorPort, errors.New("no message to send"))
		return
	}
	packet, err := message.MarshalBinary()
	m.sendRTCP(FloorPort, packet, err)
}

func (m *Machine) receiveControl(datagram []byte) {
	packet, err := m.openRTCP(datagram)
	if err != nil {
		m.drop(FloorPort, err)
		return
	}
	messages, err := floor.Parse(packet) // those before a fault still count
	m.drop(FloorPort, err)
	if len(messages) > 0 {
		m.serverSSRC = new(binary.BigEndian.Uint32(packet[4:]))
	}
	expectsCall := m.inCall()
	if !expectsCall {
		m.early.messages = nil // the Connect that they came with has led to no call
	}
	for _, message := range messages {
		_, connects := message.(*floor.Connect)
		_, disconnects := message.(*floor.Disconnect)
		switch {
		case (connects || disconnects) && m.isDirect():
		case connects || disconnects:
			expectsCall = expectsCall || connects
			m.emit(Tell{Event: call.ReceiveControl{Ports: m.cfg.Ports, Message: message}})
		case m.Established():
			m.receiveFloor(message, false)
		case expectsCall:
			m.early.messages = keepEarly(m.early.messages, message)
		}
	}
}

// receiveFloor discards a message that the other path has outdated.
func (m *Machine) receiveFloor(message floor.Message, byMulticast bool) {
	sequence, _ := multicast.Sequence(message)
	if sequence == nil || !m.mayComeTwice() || !m.call.duplicates.Floor(m.now, *sequence, byMulticast) {
		m.tellFloor(floor.Receive{Message: message})
	}
}

// mayComeTwice spares a client that has never been on a bearer the search for duplicates.
func (m *Machine) mayComeTwice() bool { return m.onBearer && m.call.info.Kind.IsGroup() }

// receiveMulticast leaves out the user's own speech, which a bearer carries too (TS 24.380 10.3).
func (m *Machine) receiveMulticast(ev ReceiveMulticast) {
	if !m.Established() {
		return
	}
	m.onBearer = true
	for _, message := range ev.Floor {
		if message != nil {
			m.receiveFloor(message, true)
		}
	}
	const ssrcOffset = 8
	if len(ev.Speech) >= ssrcOffset+4 && binary.BigEndian.Uint32(ev.Speech[ssrcOffset:]) != m.call.talk.packetizer.SSRC {
		m.receiveSpeech(ev.Speech)
	}
}
