package servermedia

import (
	"encoding/binary"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/media"
)

// LegStats say how well speech travels between the server and one member. They are seen from
// the server: PacketsLost and Jitter are of the member's speech, and RemoteLost and
// RemoteJitter of what the member hears by unicast.
type LegStats struct {
	_ [0]func()

	Leg    controlling.ID
	Client directory.Client
	media.Stats
}

// Stats returns the figures of each member since it joined.
func (c *Call) Stats() []LegStats {
	stats := make([]LegStats, len(c.order))
	for i, m := range c.order {
		stats[i] = LegStats{Leg: m.Leg, Client: m.Client, Stats: m.reporter.Stats()}
	}
	return stats
}

// reports is the RTCP between the server and a member. It goes hop by hop, under the member's
// CSK (TS 33.180 9.4.1), so nobody's reports are passed on to another.
type reports struct {
	reporter  media.Reporter
	forwarded bool        // speech has gone to it since the last report
	talker    uint32      // the SSRC of that speech
	measured  media.Stats // what Measured has told of
	keepAlive time.Time   // when a partner is due a report although nobody talks; zero for a client
}

// reportGrain gathers the reports of a large call into a few ticks a second.
const reportGrain = 250 * time.Millisecond

// header returns what a report needs of an RTP packet, which SRTP leaves readable.
func header(packet []byte) media.Packet {
	return media.Packet{
		Marker: packet[1]&rtpMarker != 0, Sequence: binary.BigEndian.Uint16(packet[2:]), Timestamp: binary.BigEndian.Uint32(packet[4:]),
		SSRC: binary.BigEndian.Uint32(packet[8:]), Payload: packet[rtpHeaderSize:],
	}
}

func (m *member) noteReceived(now time.Time, p media.Packet) {
	if e := m.endpoint; !e.talked || e.ssrc != p.SSRC {
		e.talked, e.ssrc = true, p.SSRC
		e.cfg.Keys.reserve(p.SSRC)
	}
	m.reporter.Received(now, p, m.call.clockRate)
	m.call.expect(m)
}

func (m *member) noteSent(now time.Time, p *media.Packet) {
	m.reporter.Sent(now, *p, m.call.clockRate)
	if !m.forwarded {
		m.call.expect(m)
	}
	m.forwarded, m.talker = true, p.SSRC
}

func (r *reports) reportDue() (time.Time, bool) {
	if at, due := r.reporter.Deadline(); due || r.keepAlive.IsZero() {
		return at, due
	}
	return r.keepAlive, true
}

// expect has the call tick for a member's next report.
func (c *Call) expect(m *member) {
	if at, due := m.reportDue(); due && (c.nextReport.IsZero() || at.Before(c.nextReport)) {
		c.nextReport = at
	}
}

func (c *Call) sendReports(now time.Time, b *Batch) {
	if c.nextReport.IsZero() || now.Before(c.nextReport) {
		return
	}
	c.nextReport = time.Time{}
	for _, m := range c.order {
		if at, due := m.reportDue(); due && !now.Before(at) {
			m.sendReport(now, b)
		}
		c.expect(m)
	}
	if soonest := now.Add(reportGrain); !c.nextReport.IsZero() && c.nextReport.Before(soonest) {
		c.nextReport = soonest
	}
}

// sendReport speaks for the talker whose speech the member has had, as a translator does
// (RFC 3550 7.2): the answer to that sender report gives the round trip. Otherwise it is a
// receiver report of the server's own.
func (m *member) sendReport(now time.Time, b *Batch) {
	c, e := m.call, m.endpoint
	ssrc := c.ssrc
	if e.hop != nil {
		ssrc, m.keepAlive = e.hop.ssrc, now.Add(keepAliveInterval)
		e.checkSilence(now, b)
	}
	if m.forwarded && !e.cfg.Keys.reserved(m.talker) {
		ssrc = m.talker
	}
	m.forwarded = false
	report, err := m.reporter.AppendReport(c.encoded[:0], now, ssrc, strconv.FormatUint(uint64(ssrc), 16))
	if err != nil {
		b.fail(err)
		return
	}
	c.encoded = report
	if e.clearReports {
		e.rtcp.send(now, b, b.keep(append(b.buffer, report...)))
	} else {
		e.sendControl(now, b, &e.rtcp, report)
	}
	m.measure(b, false)
}

// receiveRTCP takes reports. One under the client's CSK also shows where that port of the
// client is, which is why a listener behind NAT sends one from its speech port.
func (e *Endpoint) receiveRTCP(now time.Time, b *Batch, p *path, ev Receive) {
	const senderReport, receiverReport, reportCount = 200, 201, 0x1f
	if !media.IsRTCP(ev.Data) || ev.Data[1] != senderReport && ev.Data[1] != receiverReport {
		return // a keep-alive, or nothing that the server uses
	}
	// It is opened even if it tells nothing new, so that it cannot be replayed from elsewhere.
	plain, proven, err := e.open(p, ev)
	switch {
	case proven:
		e.latch(now, b, p, ev.From)
	case e.terms == nil || err != nil && (e.terms.Secure || !isPlainRTCP(ev.Data)) || !e.admits(now, b, p, ev.From):
		b.drop(Foreign)
		return
	default: // RTP/AVP has its RTCP in the clear, whatever keys floor control has
		plain = ev.Data
	}
	if !e.packetRate.AllowN(now, 1) {
		b.drop(Flood)
		return
	}
	e.clearReports = !proven && e.hop == nil
	if e.hop != nil && plain[1] == receiverReport && plain[0]&reportCount == 0 {
		e.hop.silent = false
		e.cfg.Keys.partner.keepsAlive.Store(true)
	}
	if m := e.member; m != nil {
		if err := m.reporter.ReadReport(now, plain); err != nil {
			b.emit(Dropped{Reason: Foreign, Err: err})
		}
		m.call.expect(m)
		m.measure(b, true)
	}
}

// isPlainRTCP tells a compound packet from SRTCP, whose trailer its lengths do not cover (RFC 3550 A.2).
func isPlainRTCP(data []byte) bool {
	for media.IsRTCP(data) {
		size := 4 * (int(binary.BigEndian.Uint16(data[2:])) + 1)
		if size >= len(data) {
			return size == len(data)
		}
		data = data[size:]
	}
	return false
}

// measure tells what is new in a member's figures. reported says that it has just sent a report.
func (m *member) measure(b *Batch, reported bool) {
	now, told := m.reporter.Stats(), &m.measured
	o := Measured{Leg: m.Leg}
	// A late packet takes its loss back, and a counter cannot.
	o.LostIn, told.PacketsLost = max(now.PacketsLost, told.PacketsLost)-told.PacketsLost, max(now.PacketsLost, told.PacketsLost)
	o.LostOut, told.RemoteLost = max(now.RemoteLost, told.RemoteLost)-told.RemoteLost, max(now.RemoteLost, told.RemoteLost)
	if !reported && now.PacketsReceived != told.PacketsReceived {
		o.Jitter, told.PacketsReceived = new(now.Jitter), now.PacketsReceived
	}
	if now.RoundTrip != told.RoundTrip {
		o.RoundTrip, told.RoundTrip = new(now.RoundTrip), now.RoundTrip
	}
	if o.LostIn > 0 || o.LostOut > 0 || o.Jitter != nil || o.RoundTrip != nil {
		b.emit(o)
	}
}
