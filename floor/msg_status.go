package floor

// Taken is Floor Taken: someone has been granted the floor (TS 24.380 8.2.9).
type Taken struct {
	SSRC            uint32
	AckRequired     bool
	GrantedParty    string  // the talker's MCPTT ID; absent under privacy
	MayRequest      *bool   // Permission to Request the Floor
	UserID          string  // off-network
	Sequence        *uint16 // Message Sequence Number
	TrackInfo       *TrackInfo
	Indicator       *Indicator
	AudioSSRC       *uint32 // of the talker's RTP
	FunctionalAlias string
	Location        *Location
	Talkers         *TalkerLists // with more than one talker
	Unknown         []Field
}

func (m *Taken) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldGrantedParty:
		return parseText(&m.GrantedParty, s, v)
	case fieldPermission:
		return parseFlag(&m.MayRequest, &s.permission, v)
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldSequence:
		return parseUint16(&m.Sequence, &s.sequence, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	case fieldSSRC:
		return parseSSRC(&m.AudioSSRC, s, v)
	case fieldAlias:
		return parseText(&m.FunctionalAlias, s, v)
	case fieldLocation:
		return parseLocation(&m.Location, s, v)
	case fieldLocations:
		return parseWithAltitude(&m.Location, v) || parseTalkerLists(&m.Talkers, id, v)
	case fieldGrantedUsers, fieldSSRCs, fieldAliases:
		return parseTalkerLists(&m.Talkers, id, v)
	}
	return false
}

func (m *Taken) writeFields(w *writer) {
	w.text(fieldGrantedParty, m.GrantedParty)
	w.flag(fieldPermission, m.MayRequest)
	w.text(fieldUserID, m.UserID)
	writeUint16(w, fieldSequence, m.Sequence)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
	w.ssrc(m.AudioSSRC)
	w.text(fieldAlias, m.FunctionalAlias)
	if m.Location.withAltitude() {
		w.locationField(m.Location) // 8.2.9 has only this field for one talker, and many read no other
	}
	w.location(m.Location)
	w.talkerLists(m.Talkers)
}

// Idle is Floor Idle: nobody has the floor (TS 24.380 8.2.8).
type Idle struct {
	SSRC        uint32
	AckRequired bool
	Sequence    *uint16 // Message Sequence Number
	TrackInfo   *TrackInfo
	Indicator   *Indicator
	Unknown     []Field
}

func (m *Idle) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldSequence:
		return parseUint16(&m.Sequence, &s.sequence, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	}
	return false
}

func (m *Idle) writeFields(w *writer) {
	writeUint16(w, fieldSequence, m.Sequence)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
}

// ReleaseMultiTalker is Floor Release Multi Talker: one of several talkers
// has stopped (TS 24.380 8.2.14). The message's table lacks two fields that its
// procedures need: the SSRC (6.3.4.4.6) and the sequence number (10.2.3.3a).
type ReleaseMultiTalker struct {
	SSRC      uint32
	UserID    string
	AudioSSRC *uint32 // of the talker's RTP
	Sequence  *uint16 // Message Sequence Number
	TrackInfo *TrackInfo
	Indicator *Indicator
	Unknown   []Field
}

func (m *ReleaseMultiTalker) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldSSRC:
		return parseSSRC(&m.AudioSSRC, s, v)
	case fieldSequence:
		return parseUint16(&m.Sequence, &s.sequence, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	}
	return false
}

func (m *ReleaseMultiTalker) writeFields(w *writer) {
	w.text(fieldUserID, m.UserID)
	w.ssrc(m.AudioSSRC)
	writeUint16(w, fieldSequence, m.Sequence)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
}
