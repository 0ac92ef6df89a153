package media

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/pion/rtcp"
)

const (
	reportInterval = 5 * time.Second // the mean, and the least of RFC 3550 6.2
	maxSources     = 31              // as many as one report holds
	// rememberedReports is how many of our sender reports an answer may refer back to.
	rememberedReports = 4
)

// Stats say how well speech travels between two ends, for a display or for metrics.
type Stats struct {
	PacketsSent     uint64
	PacketsReceived uint64
	PacketsLost     uint64        // of those sent to this end, by the gaps in their numbers
	Jitter          time.Duration // of the talker heard last (RFC 3550 6.4.1)

	// The other end's reports on the speech of this one give the rest, which is zero until then.
	RemoteLost   uint64
	RemoteJitter time.Duration
	RoundTrip    time.Duration

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// A Reporter keeps the [Stats] of one end of a call, and writes and reads its RTCP sender
// and receiver reports (RFC 3550 6.4). Show it each RTP packet that is sent or received. Only
// its header counts, so the payload may be encrypted.
//
// A report falls due only after speech, so a silent call sends none and a radio can sleep.
// The zero value is ready. It is not safe for concurrent use.
type Reporter struct {
	stats   Stats
	sources []source // the one heard last is last
	own     []sender // likewise
	due     time.Time
	reports uint32
}

// A sender is what this end has sent under one SSRC.
type sender struct {
	ssrc, packets, octets uint32
	timestamp, clockRate  uint32 // of the last packet
	at                    time.Time
	fresh                 bool // it has sent since the last report
	remoteLost            uint32
	reportsAt             [rememberedReports]time.Time
}

// Sent notes a packet that this end has sent.
func (r *Reporter) Sent(now time.Time, p Packet, clockRate uint32) {
	s := moveLast(&r.own, func(s *sender) bool { return s.ssrc == p.SSRC })
	s.ssrc, s.timestamp, s.clockRate, s.at, s.fresh = p.SSRC, p.Timestamp, clockRate, now, true
	s.packets++
	s.octets += uint32(len(p.Payload))
	r.stats.PacketsSent++
	r.schedule(now, p.SSRC)
}

// Received notes a packet that has come. Leave out those that fail authentication.
func (r *Reporter) Received(now time.Time, p Packet, clockRate uint32) {
	s := moveLast(&r.sources, func(s *source) bool { return s.ssrc == p.SSRC })
	lostBefore := max(s.lost(), 0)
	s.receive(now, p, clockRate)
	r.stats.PacketsReceived++
	r.stats.PacketsLost += uint64(max(s.lost(), 0) - lostBefore) // a late packet takes its loss back
	r.stats.Jitter = s.jitter
	r.schedule(now, p.SSRC)
}

// moveLast returns the entry that matches, or a zero one, and puts it at the end of the list.
func moveLast[T any](list *[]T, matches func(*T) bool) *T {
	l := *list
	last := len(l) - 1
	if last >= 0 && matches(&l[last]) {
		return &l[last]
	}
	var entry T
	for i := range l {
		if matches(&l[i]) {
			entry = l[i]
			l = slices.Delete(l, i, i+1)
			break
		}
	}
	if len(l) == maxSources {
		l = slices.Delete(l, 0, 1)
	}
	*list = append(l, entry)
	return &(*list)[len(l)]
}

// schedule spreads reports from half to one and a half intervals, so that the listeners of
// a group do not all send at once. The first comes in half that time (RFC 3550 6.3.1).
func (r *Reporter) schedule(now time.Time, ssrc uint32) {
	if !r.due.IsZero() {
		return
	}
	const goldenRatio = 0x9e3779b97f4a7c15
	scatter := (uint64(now.UnixNano()) + uint64(ssrc) + uint64(r.reports)) * goldenRatio >> 54
	wait := reportInterval/2 + reportInterval*time.Duration(scatter)/1024
	if r.reports == 0 {
		wait /= 2
	}
	r.due = now.Add(wait)
}

// Deadline returns when to call [Reporter.AppendReport], if there is anything to report.
func (r *Reporter) Deadline() (time.Time, bool) { return r.due, !r.due.IsZero() }

// Stats returns the figures so far.
func (r *Reporter) Stats() Stats { return r.stats }

// AppendReport appends a compound RTCP packet from ssrc: a sender report if speech was sent
// under it since the last one, or else a receiver report, and then the canonical name.
func (r *Reporter) AppendReport(dst []byte, now time.Time, ssrc uint32, cname string) ([]byte, error) {
	r.due = time.Time{}
	r.reports++
	var blocks []rtcp.ReceptionReport
	for i := range r.sources {
		if s := &r.sources[i]; s.fresh {
			blocks = append(blocks, s.report(now))
		}
	}
	var report rtcp.Packet = &rtcp.ReceiverReport{SSRC: ssrc, Reports: blocks}
	for i := range r.own {
		s := &r.own[i]
		if s.fresh && s.ssrc == ssrc {
			s.reportsAt[r.reports%rememberedReports] = now
			report = &rtcp.SenderReport{
				SSRC: ssrc, NTPTime: ntpTime(now), RTPTime: s.timestamp + ticks(now.Sub(s.at), s.clockRate),
				PacketCount: s.packets, OctetCount: s.octets, Reports: blocks,
			}
		}
		s.fresh = false
	}
	packet, err := rtcp.Marshal([]rtcp.Packet{report, rtcp.NewCNAMESourceDescription(ssrc, cname)})
	if err != nil {
		return nil, fmt.Errorf("%w RTCP report: %w", ErrMalformed, err)
	}
	return append(dst, packet...), nil
}

// ReadReport takes the sender and receiver reports in an RTCP datagram, and passes over its
// other packets. Those before a fault still count.
func (r *Reporter) ReadReport(now time.Time, datagram []byte) error {
	for len(datagram) > 0 {
		size, err := r.readPacket(now, datagram)
		if err != nil {
			return fmt.Errorf("%w RTCP packet: %w", ErrMalformed, err)
		}
		datagram = datagram[size:]
	}
	return nil
}

func (r *Reporter) readPacket(now time.Time, data []byte) (size int, err error) {
	var header rtcp.Header
	if err := header.Unmarshal(data); err != nil {
		return 0, err
	}
	size = 4 * (int(header.Length) + 1)
	if size > len(data) {
		return 0, errors.New("its length is beyond the datagram's")
	}
	switch header.Type {
	case rtcp.TypeSenderReport:
		var report rtcp.SenderReport
		if err := report.Unmarshal(data[:size]); err != nil {
			return 0, err
		}
		r.readSender(now, report.SSRC, report.NTPTime)
		r.readBlocks(now, report.Reports)
	case rtcp.TypeReceiverReport:
		var report rtcp.ReceiverReport
		if err := report.Unmarshal(data[:size]); err != nil {
			return 0, err
		}
		r.readBlocks(now, report.Reports)
	}
	return size, nil
}

// readSender has a sender report answered, even after its burst: that gives the talker its round trip.
func (r *Reporter) readSender(now time.Time, ssrc uint32, sent uint64) {
	for i := range r.sources {
		if s := &r.sources[i]; s.ssrc == ssrc {
			s.lastReport, s.lastReportAt, s.fresh = shortTime(sent), now, true
			r.schedule(now, ssrc)
		}
	}
}

func (r *Reporter) readBlocks(now time.Time, blocks []rtcp.ReceptionReport) {
	for _, block := range blocks {
		i := slices.IndexFunc(r.own, func(s sender) bool { return s.ssrc == block.SSRC })
		if i < 0 {
			continue
		}
		s := &r.own[i]
		lost := min(uint32(max(int32(block.TotalLost<<8)>>8, 0)), s.packets) // 24 bits, with a sign
		r.stats.RemoteLost += uint64(lost) - uint64(s.remoteLost)
		s.remoteLost = lost
		r.stats.RemoteJitter = duration(int64(block.Jitter), s.clockRate)
		for _, at := range s.reportsAt {
			if !at.IsZero() && block.LastSenderReport == shortTime(ntpTime(at)) {
				r.stats.RoundTrip = max(now.Sub(at)-duration(int64(block.Delay), shortTimeRate), time.Nanosecond) // 0 is unknown
			}
		}
	}
}

// ntpTime returns seconds since 1900, with 32 bits of fraction (RFC 3550 4).
func ntpTime(t time.Time) uint64 {
	const unixEpoch = 2208988800
	return uint64(t.Unix()+unixEpoch)<<32 | uint64(t.Nanosecond())<<32/uint64(time.Second)
}

// shortTimeRate is the clock rate of the middle 32 bits of an NTP time.
const shortTimeRate = 1 << 16

func shortTime(ntp uint64) uint32 { return uint32(ntp >> 16) }
