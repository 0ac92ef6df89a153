package floor

import (
	"encoding/binary"
	"slices"

	"github.com/go-mcptt/mcptt/internal/tlv"
)

// QueuePositionRequest is Floor Queue Position Request: a queued participant asks for its place (TS 24.380
// 8.2.11).
type QueuePositionRequest struct {
	SSRC      uint32
	UserID    string // off-network
	TrackInfo *TrackInfo
	Unknown   []Field
}

func (m *QueuePositionRequest) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldUserID:
		return parseText(&m.UserID, s, v)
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
		return parseText(&m.UserID, s, v)
	case fieldSSRC:
		return parseSSRC(&m.AudioSSRC, s, v)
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
	Users           []string // in a request, whom to cancel, and absent for everyone; in a result, who is still queued
	Result          *CancelResult
	UserID          string
	FunctionalAlias string
	TrackInfo       *TrackInfo
	Unknown         []Field
}

func (m *QueuedRequests) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldPurpose:
		return parseUint16(&m.Purpose, nil, v)
	case fieldQueuedUsers:
		return parseQueuedUsers(&m.Users, v)
	case fieldResult:
		return parseUint16(&m.Result, nil, v)
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldAlias:
		return parseText(&m.FunctionalAlias, s, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	}
	return false
}

func parseQueuedUsers(dst *[]string, v []byte) bool {
	return parseURIs(dst, v, 1) || parseURIs(dst, v, 2)
}

// parseAsDrawn reads a List of Queued Users at the start of fields that has the
// two-octet lengths of table 8.2.3.24-1. Clause 8.1.3 and the list's own padding
// rule give one octet, which is tried first and is what we write.
func (m *QueuedRequests) parseAsDrawn(fields []byte) (rest []byte, ok bool) {
	const header = 3
	if len(fields) < header || fieldID(fields[0]) != fieldQueuedUsers {
		return nil, false
	}
	_, short, _, err := tlv.NextField(fields)
	if err == nil && parseQueuedUsers(new([]string), short) {
		return nil, false
	}
	end := header + int(binary.BigEndian.Uint16(fields[1:]))
	if end > len(fields) || !parseQueuedUsers(&m.Users, fields[header:end]) {
		return nil, false
	}
	return fields[min(tlv.Pad(end), len(fields)):], true
}

// listUnreadable tells a list that could not be read from none, which means everyone.
func (m *QueuedRequests) listUnreadable() bool {
	return m.Users == nil && slices.ContainsFunc(m.Unknown, func(f Field) bool { return fieldID(f.ID) == fieldQueuedUsers })
}

func (m *QueuedRequests) writeFields(w *writer) {
	writeUint16(w, fieldPurpose, m.Purpose)
	w.uris(fieldQueuedUsers, m.Users)
	writeUint16(w, fieldResult, m.Result)
	w.text(fieldUserID, m.UserID)
	w.text(fieldAlias, m.FunctionalAlias)
	w.trackInfo(m.TrackInfo)
}
