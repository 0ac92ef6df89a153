package clientmedia

import (
	"encoding/base64"
	"errors"
	"time"

	"github.com/go-mcptt/mcptt/media"
)

// A call's canonical name is 96 random bits, which say nothing of the user (RFC 7022 4.2).
const cnameSize = 12

func cnameOf(random []byte) string { return base64.StdEncoding.EncodeToString(random) }

// Stats returns how well the call's speech has travelled so far. They go with [SpeechEnded].
func (m *Machine) Stats() media.Stats {
	if m.call == nil {
		return media.Stats{}
	}
	return m.call.reporter.Stats()
}

func (m *Machine) reportAt() time.Time {
	if !m.Established() || m.cfg.NoReports {
		return time.Time{}
	}
	return deadlineOf(m.call.reporter.Deadline())
}

// sendReport never uses an SSRC that the server sends with: both ends have the same SRTCP
// key, so their nonces would meet.
func (m *Machine) sendReport() {
	c, ssrc := m.call, m.speechSSRC()
	if m.serverSSRC != nil && *m.serverSSRC == ssrc {
		ssrc = c.media.ControlSSRC
	}
	report, err := c.reporter.AppendReport(nil, m.now, ssrc, c.cname)
	m.sendRTCP(RTCPPort, report, err)
}

func (m *Machine) receiveReport(d Receive) {
	if !m.Established() {
		return
	}
	report, err := m.openRTCP(d.Data)
	// Where speech is in the clear, a server may keep the CSK for floor control alone.
	if !m.call.info.Encrypted && (errors.Is(err, media.ErrNoKey) || errors.Is(err, media.ErrMalformed)) {
		report, err = d.Data, nil
	}
	if err == nil {
		err = m.call.reporter.ReadReport(m.now, report)
	}
	m.drop(d.Port, err)
}
