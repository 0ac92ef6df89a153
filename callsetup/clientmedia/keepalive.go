package clientmedia

import (
	"cmp"
	"encoding/binary"
	"time"
)

const (
	defaultKeepAlive       = 15 * time.Second // the least that RFC 6263 7 recommends
	defaultInCallKeepAlive = time.Second
	// The first keep-alives may be lost, or overtake the answer that tells the server to expect
	// them. So their gaps start at firstKeepAliveGap, and double while under a second.
	firstKeepAliveGap = 50 * time.Millisecond
)

type keepAlive struct {
	at        time.Time
	gap       time.Duration // during the quick run of the first
	displaced bool
}

// keepAlivePeriod is not positive if none are to be sent.
func (m *Machine) keepAlivePeriod() time.Duration {
	idle := cmp.Or(m.cfg.KeepAlive, defaultKeepAlive)
	switch {
	case !m.inCall() || m.cfg.InCallKeepAlive < 0:
		return idle
	case m.cfg.InCallKeepAlive > 0:
		return m.cfg.InCallKeepAlive
	}
	return min(idle, defaultInCallKeepAlive)
}

// openNAT starts the keep-alives again, with a quick run.
func (m *Machine) openNAT() {
	m.keepAlive.gap = firstKeepAliveGap
	m.keepOpen()
}

// keepOpen runs at each period. Unless the application has asked for keep-alives, a client
// sends none while its SDP says where it is: they cost battery, and a strict server takes
// RTP from a listener amiss.
func (m *Machine) keepOpen() {
	k, wait := &m.keepAlive, m.keepAlivePeriod()
	k.at = time.Time{}
	if wait <= 0 || !m.media.Speech.IsValid() || m.released || m.isDirect() {
		return
	}
	needed := k.displaced || m.cfg.KeepAlive > 0 || m.cfg.InCallKeepAlive > 0
	if needed {
		m.sendKeepAlives()
	}
	if needed && k.gap > 0 && k.gap < time.Second {
		wait, k.gap = min(wait, k.gap), 2*k.gap
	} else if m.inCall() {
		m.emit(CheckAddress{})
	}
	k.at = m.now.Add(wait)
}

// sendKeepAlives opens a NAT with an empty receiver report, and with an RTP header of
// a payload type that nobody uses (RFC 6263 4.3, 4.6). Where the SDP does not say where the
// speech port is, a report under the CSK leaves from there too, as proof. On a port that the server
// shares, that report also says whose speech port it is.
func (m *Machine) sendKeepAlives() {
	const version, receiverReport, unusedType = 0x80, 201, 20
	report := binary.BigEndian.AppendUint32([]byte{version, receiverReport, 0, 1}, m.media.ControlSSRC)
	m.sendRTCP(FloorPort, report, nil)
	m.send(SpeechPort, m.media.Speech, binary.BigEndian.AppendUint32([]byte{version, unusedType, 0, 0, 0, 0, 0, 0}, m.media.SSRC))
	if m.protectsControl() && m.keepAlive.displaced || m.media.Multiplexed {
		m.sendRTCP(SpeechPort, report, nil)
	}
}
