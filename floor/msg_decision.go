package floor

import (
	"encoding/binary"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// Granted is Floor Granted: the receiver may talk (TS 24.380 8.2.5).
type Granted struct {
	SSRC         uint32
	AckRequired  bool
	Duration     *time.Duration // the talk time allowed, in whole seconds
	AudioSSRC    *uint32        // of the talker's RTP
	Priority     *uint8         // 255 is highest; absent means 0
	UserID       string         // off-network
	QueueSize    *uint16        // off-network
	QueuedUserID string         // off-network: of the first in Queue, and not written beside it
	QueueInfo    *QueueInfo     // likewise
	TrackInfo    *TrackInfo
	Indicator    *Indicator
	Unknown      []Field
	Queue        []QueueEntry // off-network: the queue, which goes to the next arbitrator with the floor
}

// QueueEntry is one waiting user in an off-network [Granted].
type QueueEntry struct {
	SSRC   uint32
	UserID string
	Info   QueueInfo

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// parseQueueEntry reads the three fields of one waiting user, if they start fields. They
// stand together in any order, and that alone tells their SSRC from the talker's (8.2.5).
func (m *Granted) parseQueueEntry(fields []byte) (rest []byte, ok bool) {
	if m.UserID == "" && m.QueueSize == nil || m.Queue == nil && (m.QueuedUserID != "" || m.QueueInfo != nil) {
		return nil, false
	}
	var ssrc, user, info []byte
	for range 3 {
		if len(fields) == 0 {
			return nil, false
		}
		wireID, v, next, err := tlv.NextField(fields)
		switch id := identify(TypeGranted, wireID); {
		case err != nil:
			return nil, false
		case id == fieldSSRC:
			ssrc = v
		case id == fieldQueuedUserID:
			user = v
		case id == fieldQueueInfo:
			info = v
		}
		fields = next
	}
	if len(ssrc) != 6 || len(user) == 0 || len(info) != 2 {
		return nil, false
	}
	e := QueueEntry{SSRC: binary.BigEndian.Uint32(ssrc), UserID: string(user), Info: QueueInfo{info[0], info[1]}}
	if m.Queue == nil {
		m.QueuedUserID, m.QueueInfo = e.UserID, new(e.Info)
	}
	m.Queue = append(m.Queue, e)
	return fields, true
}

func (m *Granted) writeQueue(w *writer) {
	if len(m.Queue) == 0 {
		w.text(fieldQueuedUserID, m.QueuedUserID)
		w.queueInfo(m.QueueInfo)
	}
	for _, e := range m.Queue {
		w.ssrc(&e.SSRC)
		w.begin(fieldQueuedUserID)
		if e.UserID == "" || m.UserID == "" && m.QueueSize == nil {
			w.fail(fmt.Errorf("%w: a queue needs each user's ID, and a User ID or Queue Size before it", ErrInvalid))
		}
		w.b = append(w.b, e.UserID...)
		w.end()
		w.queueInfo(&e.Info)
	}
}

func (m *Granted) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldDuration:
		return parseDuration(&m.Duration, s, v)
	case fieldSSRC:
		return parseSSRC(&m.AudioSSRC, s, v)
	case fieldPriority:
		return parsePriority(&m.Priority, s, v)
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldQueueSize:
		return parseUint16(&m.QueueSize, nil, v)
	case fieldQueuedUserID:
		return parseText(&m.QueuedUserID, s, v)
	case fieldQueueInfo:
		return parseQueueInfo(&m.QueueInfo, s, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	}
	return false
}

func (m *Granted) writeFields(w *writer) {
	w.duration(m.Duration)
	w.ssrc(m.AudioSSRC)
	w.priority(m.Priority)
	w.text(fieldUserID, m.UserID)
	writeUint16(w, fieldQueueSize, m.QueueSize)
	m.writeQueue(w)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
}

// Deny is Floor Deny: the request is refused (TS 24.380 8.2.6).
type Deny struct {
	SSRC        uint32
	AckRequired bool
	Cause       *DenyCause
	Phrase      string // explains Cause
	UserID      string // off-network
	TrackInfo   *TrackInfo
	Indicator   *Indicator
	Unknown     []Field
}

func (m *Deny) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldRejectCause:
		return parseCause(&m.Cause, &s.denied, &m.Phrase, s, v)
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	}
	return false
}

func (m *Deny) writeFields(w *writer) {
	writeCause(w, m.Cause, m.Phrase)
	w.text(fieldUserID, m.UserID)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
}

// Revoke is Floor Revoke: the receiver must stop talking (TS 24.380 8.2.10).
type Revoke struct {
	SSRC      uint32
	Cause     *RevokeCause
	Phrase    string // explains Cause
	TrackInfo *TrackInfo
	Indicator *Indicator
	Unknown   []Field
}

func (m *Revoke) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldRejectCause:
		return parseCause(&m.Cause, &s.revoked, &m.Phrase, s, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	}
	return false
}

func (m *Revoke) writeFields(w *writer) {
	writeCause(w, m.Cause, m.Phrase)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
}
