package mbms

import (
	"slices"
	"time"
)

const (
	// A copy is looked for this far back, which is well past the delay between the two paths.
	duplicatePackets = 256
	duplicateAge     = 3 * time.Second
	maxStreams       = 16
)

// Duplicates finds what one call receives twice, by unicast and by multicast.
// The zero value is ready to use. Show it only packets that are authentic.
type Duplicates struct {
	streams []stream

	floorSequence  uint16
	floorAt        time.Time
	floorMulticast bool
}

type stream struct {
	ssrc   uint32
	newest uint16
	at     time.Time
	seen   [duplicatePackets]bool // by sequence number
}

// Media notes an RTP packet, and reports whether it has come before. A late
// packet that fills a gap has not.
func (d *Duplicates) Media(now time.Time, ssrc uint32, sequence uint16) bool {
	s := d.stream(ssrc)
	switch ahead := int(int16(sequence - s.newest)); {
	case now.Sub(s.at) > duplicateAge || max(ahead, -ahead) >= duplicatePackets:
		*s = stream{ssrc: ssrc, newest: sequence}
	case ahead > 0:
		for s.newest != sequence {
			s.newest++
			s.seen[s.newest%duplicatePackets] = false
		}
	case s.seen[sequence%duplicatePackets]:
		return true
	}
	s.at, s.seen[sequence%duplicatePackets] = now, true
	return false
}

// stream returns a sender's stream, which may take the place of the one silent longest.
func (d *Duplicates) stream(ssrc uint32) *stream {
	if i := slices.IndexFunc(d.streams, func(s stream) bool { return s.ssrc == ssrc }); i >= 0 {
		return &d.streams[i]
	}
	if len(d.streams) == maxStreams {
		slices.SortFunc(d.streams, func(a, b stream) int { return b.at.Compare(a.at) })
		d.streams = d.streams[:maxStreams-1]
	}
	d.streams = append(d.streams, stream{ssrc: ssrc})
	return &d.streams[len(d.streams)-1]
}

// Floor notes the Message Sequence Number of a Floor Taken, Floor Idle or Floor
// Release Multi Talker. It reports whether the message is stale: the other path
// has just brought a later one, or multicast repeats what unicast brought. The
// unicast copy of a message always counts, as it may ask for a Floor Ack or hold
// what is true of this user only.
func (d *Duplicates) Floor(now time.Time, sequence uint16, multicast bool) bool {
	ahead := int16(sequence - d.floorSequence)
	if multicast != d.floorMulticast && now.Sub(d.floorAt) <= duplicateAge && (ahead < 0 || ahead == 0 && multicast) {
		return true
	}
	d.floorSequence, d.floorAt, d.floorMulticast = sequence, now, multicast
	return false
}
