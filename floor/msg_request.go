package floor

// Request is Floor Request: a participant asks to talk (TS 24.380 8.2.4).
type Request struct {
	SSRC            uint32
	Priority        *uint8 // 255 is highest; absent means 0
	UserID          string
	TrackInfo       *TrackInfo
	Indicator       *Indicator
	FunctionalAlias string
	Location        *Location
	Unknown         []Field
}

func (m *Request) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldPriority:
		return parsePriority(&m.Priority, s, v)
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	case fieldAlias:
		return parseText(&m.FunctionalAlias, s, v)
	case fieldLocation:
		return parseLocation(&m.Location, s, v)
	case fieldLocations:
		return parseWithAltitude(&m.Location, v)
	}
	return false
}

func (m *Request) writeFields(w *writer) {
	w.priority(m.Priority)
	w.text(fieldUserID, m.UserID)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
	w.text(fieldAlias, m.FunctionalAlias)
	w.location(m.Location)
}

// Release is Floor Release: a participant gives up the floor or its request
// (TS 24.380 8.2.7).
type Release struct {
	SSRC        uint32
	AckRequired bool
	UserID      string
	TrackInfo   *TrackInfo
	Indicator   *Indicator
	Unknown     []Field
}

func (m *Release) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldIndicator:
		return parseUint16(&m.Indicator, &s.indicator, v)
	}
	return false
}

func (m *Release) writeFields(w *writer) {
	w.text(fieldUserID, m.UserID)
	w.trackInfo(m.TrackInfo)
	writeUint16(w, fieldIndicator, m.Indicator)
}

// MediaFlowControl is Unicast Media Flow Control: a participant stops or resumes
// the media sent to it (TS 24.380 8.2.16).
type MediaFlowControl struct {
	SSRC        uint32
	AckRequired bool
	UserID      string
	TrackInfo   *TrackInfo
	Resume      *bool // false stops the media
	Unknown     []Field
}

func (m *MediaFlowControl) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldUserID:
		return parseText(&m.UserID, s, v)
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldMediaFlow:
		return len(v) == 2 && set(&m.Resume, nil, v[0]&0x80 != 0)
	}
	return false
}

func (m *MediaFlowControl) writeFields(w *writer) {
	w.text(fieldUserID, m.UserID)
	w.trackInfo(m.TrackInfo)
	if m.Resume != nil {
		w.pair(fieldMediaFlow, bit(*m.Resume)<<7, 0)
	}
}

// Ack is Floor Ack: the answer to a message with AckRequired (TS 24.380 8.2.13).
type Ack struct {
	SSRC        uint32
	Source      *Source
	MessageType *Type // what is acknowledged
	TrackInfo   *TrackInfo
	Location    *Location
	Unknown     []Field
}

func (m *Ack) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldSource:
		return parseUint16(&m.Source, &s.source, v)
	case fieldMessageType:
		return len(v) == 2 && set(&m.MessageType, &s.about, Type(v[0]&typeMask)) // some leave the acknowledgement bit in
	case fieldTrackInfo:
		return parseTrackInfo(&m.TrackInfo, v)
	case fieldLocation:
		return parseLocation(&m.Location, s, v)
	case fieldLocations:
		return parseWithAltitude(&m.Location, v)
	}
	return false
}

func (m *Ack) writeFields(w *writer) {
	writeUint16(w, fieldSource, m.Source)
	if m.MessageType != nil {
		w.pair(fieldMessageType, uint8(*m.MessageType&typeMask), 0)
	}
	w.trackInfo(m.TrackInfo)
	w.location(m.Location)
}
