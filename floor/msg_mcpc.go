package floor

import "bytes"

// Connect starts a call on a pre-established session (TS 24.380 8.3.4).
type Connect struct {
	SSRC         uint32
	AckRequired  bool
	Session      *SessionIdentity
	Group        string
	MediaStreams *MediaStreams // absent means all of the session's
	Warning      string        // the text of a SIP Warning
	AnswerState  *AnswerState
	InvitingUser string
	InvitedUser  string
	PCKMessage   []byte // the MIKEY-SAKKE I_MESSAGE with a private call's key
	Unknown      []Field
}

func (m *Connect) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldSession:
		return parseSession(&m.Session, v)
	case fieldGroup:
		return parseText(&m.Group, s, v)
	case fieldMediaStreams:
		return parseMediaStreams(&m.MediaStreams, v)
	case fieldWarning:
		return parseText(&m.Warning, s, v)
	case fieldAnswerState:
		return parseUint16(&m.AnswerState, nil, v)
	case fieldInvitingUser:
		return parseText(&m.InvitingUser, s, v)
	case fieldInvitedUser:
		return parseText(&m.InvitedUser, s, v)
	case fieldPCK:
		return parseOctets(&m.PCKMessage, v)
	}
	return false
}

func (m *Connect) writeFields(w *writer) {
	w.session(m.Session)
	w.text(fieldGroup, m.Group)
	if m.MediaStreams != nil {
		w.pair(fieldMediaStreams, m.MediaStreams.Audio, m.MediaStreams.Control)
	}
	w.text(fieldWarning, m.Warning)
	writeUint16(w, fieldAnswerState, m.AnswerState)
	w.text(fieldInvitingUser, m.InvitingUser)
	w.text(fieldInvitedUser, m.InvitedUser)
	if len(m.PCKMessage) > 0 {
		w.octets(fieldPCK, m.PCKMessage)
	}
}

// Disconnect ends a call and keeps its pre-established session (TS 24.380 8.3.5).
type Disconnect struct {
	SSRC        uint32
	AckRequired bool
	Session     *SessionIdentity
	Cause       *DisconnectCause
	Unknown     []Field
}

func (m *Disconnect) parseField(id fieldID, v []byte, s *scalars) bool {
	switch id {
	case fieldSession:
		return parseSession(&m.Session, v)
	case fieldReasonCause:
		return parseUint16(&m.Cause, nil, v)
	}
	return false
}

func (m *Disconnect) writeFields(w *writer) {
	w.session(m.Session)
	writeUint16(w, fieldReasonCause, m.Cause)
}

// Acknowledgement is a client's answer to a [Connect] or a [Disconnect]
// (TS 24.380 8.3.6).
type Acknowledgement struct {
	SSRC    uint32
	Reason  *ReasonCode
	Unknown []Field
}

func (m *Acknowledgement) parseField(id fieldID, v []byte, s *scalars) bool {
	return id == fieldReasonCode && parseUint16(&m.Reason, nil, v)
}

func (m *Acknowledgement) writeFields(w *writer) {
	writeUint16(w, fieldReasonCode, m.Reason)
}

// SessionIdentity names a call on a pre-established session.
type SessionIdentity struct {
	Type SessionType
	URI  string
}

func parseSession(dst **SessionIdentity, v []byte) bool {
	return len(v) > 0 && set(dst, nil, SessionIdentity{SessionType(v[0]), string(v[1:])})
}

func (w *writer) session(s *SessionIdentity) {
	if s != nil {
		w.begin(fieldSession)
		w.b = append(append(w.b, uint8(s.Type)), s.URI...)
		w.end()
	}
}

// MediaStreams picks the streams that a call uses, by the numbers of their
// m-lines in the session's SDP, counted from 1.
type MediaStreams struct {
	Audio   uint8
	Control uint8 // 0 for a call without floor control
}

// parseMediaStreams also takes the field without its Control Channel octet, which
// only a call with floor control needs (TS 24.380 8.3.3.2).
func parseMediaStreams(dst **MediaStreams, v []byte) bool {
	if len(v) == 1 {
		return set(dst, nil, MediaStreams{Audio: v[0]})
	}
	return len(v) == 2 && set(dst, nil, MediaStreams{v[0], v[1]})
}

func parseOctets(dst *[]byte, v []byte) bool {
	if *dst != nil || len(v) == 0 {
		return false
	}
	*dst = bytes.Clone(v)
	return true
}
