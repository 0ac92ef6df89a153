package floor

// QueuePositionRequest is Floor Queue Position Request (TS 24.380 8.2.11).
type QueuePositionRequest struct {
	SSRC      uint32
	UserID    string // off-network
	TrackInfo *TrackInfo
	Unknown   []Field
}

func (m *QueuePositionRequest) parseField(id fieldID, v []byte, _ *scalars) bool {
	switch id {
	case fieldUserID:
		return parseText(&m.UserID, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	}
	return false
}

func (m *QueuePositionRequest) writeFields(w *writer) {
	w.text(fieldUserID, m.UserID)
	w.trackInfo(m.TrackInfo)
}

// QueuePositionInfo is Floor Queue Position Info: the place of a request in the
// queue (TS 24.380 8.2.12).
type QueuePositionInfo struct {
	SSRC         uint32
	AckRequired  bool
	UserID       string  // off-network
	AudioSSRC    *uint32 // off-network
	QueuedUserID string  // off-network
	QueueInfo    *QueueInfo
	TrackInfo    *TrackInfo
	Indicator    *Indicator
	Unknown      []Field
}

func (m *QueuePositionInfo) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldUserID:
		return parseText(&m.UserID, v)
	case fieldSSRC:
		return parseSSRC(&m.AudioSSRC, s, v)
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

func (m *QueuePositionInfo) writeFields(w *writer) {
	w.text(fieldUserID, m.UserID)
	w.ssrc(m.AudioSSRC)
	w.text(fieldQueuedUserID, m.QueuedUserID)
	w.queueInfo(m.QueueInfo)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
}

// QueuedRequests is Queued Floor Requests: a request to cancel others' queued
// requests, its result, or the notice to those cancelled. UserID is who cancels.
type QueuedRequests struct {
	SSRC            uint32
	AckRequired     bool
	Purpose         *QueuePurpose
	Users           []string // absent in a cancel request means everyone
	Result          *CancelResult
	UserID          string
	FunctionalAlias string
	TrackInfo       *TrackInfo
	Unknown         []Field
}

func (m *QueuedRequests) parseField(id fieldID, v []byte, _ *scalars) bool {
	switch id {
	case fieldPurpose:
		return parseUint16(&m.Purpose, nil, v)
	case fieldQueuedUsers:
		return parseURIs(&m.Users, v, 1) || parseURIs(&m.Users, v, 2) // the specification draws two-octet lengths
	case fieldResult:
		return parseUint16(&m.Result, nil, v)
	case fieldUserID:
		return parseText(&m.UserID, v)
	case fieldAlias:
		return parseText(&m.FunctionalAlias, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	}
	return false
}

func (m *QueuedRequests) writeFields(w *writer) {
	writeUint16(w, fieldPurpose, m.Purpose)
	w.uris(fieldQueuedUsers, m.Users)
	writeUint16(w, fieldResult, m.Result)
	w.text(fieldUserID, m.UserID)
	w.text(fieldAlias, m.FunctionalAlias)
	w.trackInfo(m.TrackInfo)
}
