package floor

import "time"

// Granted is Floor Granted: the receiver may talk (TS 24.380 8.2.5).
type Granted struct {
	SSRC         uint32
	AckRequired  bool
	Duration     *time.Duration // the talk time allowed, in whole seconds
	AudioSSRC    *uint32        // of the talker's RTP
	Priority     *uint8         // 255 is highest; absent means 0
	UserID       string         // off-network
	QueueSize    *uint16        // off-network
	QueuedUserID string         // off-network
	QueueInfo    *QueueInfo     // off-network
	TrackInfo    *TrackInfo
	Indicator    *Indicator
	Unknown      []Field
}

func (m *Granted) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldDuration:
		return parseDuration(&m.Duration, v)
	case fieldSSRC:
		return parseSSRC(&m.AudioSSRC, s, v)
	case fieldPriority:
		return parsePriority(&m.Priority, s, v)
	case fieldUserID:
		return parseText(&m.UserID, v)
	case fieldQueueSize:
		return parseUint16(&m.QueueSize, nil, v)
	case fieldQueuedUserID:
		return parseText(&m.QueuedUserID, v)
	case fieldQueueInfo:
		return parseQueueInfo(&m.QueueInfo, v)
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
	w.text(fieldQueuedUserID, m.QueuedUserID)
	w.queueInfo(m.QueueInfo)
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
		return parseCause(&m.Cause, &m.Phrase, v)
	case fieldUserID:
		return parseText(&m.UserID, v)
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
		return parseCause(&m.Cause, &m.Phrase, v)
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
