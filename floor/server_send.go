package floor

import (
	"cmp"
	"math"
	"slices"
)

func (s *Server) send(m *member, msg Message) { s.emit(SendTo{m.ID, msg}) }

func (s *Server) ssrcFor(m *member) uint32 { return valueOr(m.FloorSSRC, s.config.SSRC) }

func (s *Server) indicator(m *member, bits Indicator) *Indicator {
	return new(indicatorFor(s.config.CallType, m.Queueing && !s.config.AudioCutIn) | bits)
}

// sharingBits are the Floor Indicator bits for messages about talker t.
func (s *Server) sharingBits(t *request) Indicator {
	switch {
	case t.overriding:
		return IndicatorDualFloor
	case s.config.MaxTalkers > 1 && len(s.talkers) > 1:
		return IndicatorMultiTalker
	}
	return 0
}

func everyone(*member) bool { return true }

// fanOut sends the next numbered message to the chosen members. Those whose
// messages are alike share one.
func (s *Server) fanOut(chosen func(*member) bool, build func(*member) Message) {
	s.sequence++
	s.out = slices.Grow(s.out, len(s.members))
	var shared [2][2]Message
	for _, m := range s.members {
		switch msg := &shared[bit(m.Queueing)][bit(s.mayTalk(m))]; {
		case !chosen(m):
		case m.FloorSSRC != nil || m.Constituent:
			s.send(m, build(m))
		default:
			if *msg == nil {
				*msg = build(m)
			}
			s.send(m, *msg)
		}
	}
}

func (s *Server) announceIdle(bits Indicator, chosen func(*member) bool) {
	s.fanOut(chosen, func(m *member) Message { return s.idleFor(m, bits) })
}

func (s *Server) announceTaken(t *request, chosen func(*member) bool) {
	s.fanOut(chosen, func(m *member) Message { return s.takenFor(m, t) })
}

// announceTalkerRelease is 6.3.4.4.6 step 5.
func (s *Server) announceTalkerRelease(t *request, chosen func(*member) bool) {
	s.fanOut(chosen, func(m *member) Message {
		release := &ReleaseMultiTalker{SSRC: s.ssrcFor(m), UserID: cmp.Or(t.shown().UserID, anonymous), AudioSSRC: t.ssrc,
			Sequence: new(s.sequence), Indicator: s.indicator(m, IndicatorMultiTalker)}
		if m == t.from && m.Constituent {
			release.TrackInfo = t.track
		}
		return release
	})
}

// tellStatus tells one member who has the floor.
func (s *Server) tellStatus(m *member, track *TrackInfo) {
	if s.phase == ServerIdle {
		s.sequence++
		idle := s.idleFor(m, 0)
		idle.TrackInfo = track
		s.send(m, idle)
	}
	dual := s.overrider() != nil
	for i, t := range s.talkers {
		// The last talker's message lists all those of a multi-talker call.
		if dual && (m.listensTo(t, true) || m == t.from) || !dual && i == len(s.talkers)-1 {
			s.sequence++
			taken := s.takenFor(m, t)
			taken.TrackInfo, taken.MayRequest = track, new(s.mayTalk(m)) // it says who may ask (6.3.5.4.5 step 2c)
			s.send(m, taken)
		}
	}
}

func (s *Server) idleFor(m *member, bits Indicator) *Idle {
	return &Idle{SSRC: s.ssrcFor(m), AckRequired: s.config.RequestAcks, Sequence: new(s.sequence), Indicator: s.indicator(m, bits)}
}

// shown is what the others learn of a talker.
func (r *request) shown() Talker {
	if r.from.Private || r.isRelayed() && r.userID == "" { // privacy leaves the User ID out (6.5.4.2 step 1d)
		return Talker{AudioSSRC: r.ssrc}
	}
	return Talker{r.user(), r.alias, r.ssrc, r.location}
}

func (s *Server) takenFor(m *member, t *request) *Taken {
	shown, bits := t.shown(), s.sharingBits(t)
	taken := &Taken{
		SSRC: s.ssrcFor(m), AckRequired: s.config.RequestAcks,
		GrantedParty: shown.UserID, FunctionalAlias: shown.FunctionalAlias, AudioSSRC: shown.AudioSSRC, Location: &shown.Location,
		Sequence: new(s.sequence), Indicator: s.indicator(m, bits),
	}
	// A receive-only member is not sent 0 with the others: its copy may be the one
	// that goes over MBMS (10.2.3.3).
	if s.mayTalk(m) || s.oneWay() {
		taken.MayRequest = new(s.mayTalk(m))
	}
	if bits.Has(IndicatorMultiTalker) {
		taken.Talkers, shown.Location.HasAltitude = s.talkerLists(), false // a message has one List of Locations
	}
	return taken
}

func (s *Server) talkerLists() *TalkerLists {
	var l TalkerLists
	for _, t := range s.talkers {
		shown := t.shown()
		if shown.UserID == "" {
			shown.UserID = anonymous
		}
		l.Users = append(l.Users, shown.UserID)
		l.SSRCs = append(l.SSRCs, *t.ssrc)
		l.FunctionalAliases = append(l.FunctionalAliases, shown.FunctionalAlias)
		l.Locations = append(l.Locations, shown.Location)
	}
	// A field holds 255 octets. The SSRCs always fit, and a list that does not is left out.
	if !fitsField(l.Users) {
		l.Users = nil
	}
	if !fitsField(l.FunctionalAliases) || slices.Max(l.FunctionalAliases) == "" {
		l.FunctionalAliases = nil
	}
	size := 1
	for _, location := range l.Locations {
		size += 1 + locationSizes[location.Type]
	}
	if size > math.MaxUint8 {
		l.Locations = nil
	}
	return &l
}

func fitsField(uris []string) bool {
	size := 1
	for _, uri := range uris {
		size += 1 + len(uri)
	}
	return size <= math.MaxUint8
}

func (s *Server) sendGranted(t *request) {
	left := s.talkLimit(t)
	if s.config.Ambient != AmbientNone {
		left = maxDuration
	} else if t.t2.running {
		left = t.t2.at.Sub(s.now)
	}
	s.send(t.from, &Granted{
		SSRC: s.ssrcFor(t.from), AckRequired: s.config.RequestAcks || s.config.Ambient == AmbientRemote,
		Duration: new(min(max(left, 0), maxDuration)), Priority: new(t.Priority), AudioSSRC: t.ssrc,
		TrackInfo: t.track, Indicator: s.indicator(t.from, s.sharingBits(t)),
	})
}

func (s *Server) deny(r *request, cause DenyCause) {
	s.send(r.from, &Deny{SSRC: s.ssrcFor(r.from), AckRequired: s.config.RequestAcks,
		Cause: &cause, TrackInfo: r.track, Indicator: s.indicator(r.from, 0)})
}

// revokeFor is 6.3.4.5.2 step 1. The message is kept, since its repeats must not
// differ (6.3.5.6.3).
func (s *Server) revokeFor(t *request) *Revoke {
	bits := s.sharingBits(t)
	if s.config.MaxTalkers > 1 && t.ssrc != nil {
		bits |= IndicatorMultiTalker
	}
	return &Revoke{SSRC: s.ssrcFor(t.from), Cause: new(t.revoked), TrackInfo: t.track, Indicator: s.indicator(t.from, bits)}
}

func (s *Server) sendPosition(r *request, position uint8) {
	r.position = position
	s.send(r.from, &QueuePositionInfo{SSRC: s.ssrcFor(r.from), AckRequired: s.config.RequestAcks,
		QueueInfo: &QueueInfo{position, r.Priority}, TrackInfo: r.track, Indicator: s.indicator(r.from, 0)})
}

func (s *Server) acknowledge(m *member, msg Message, track *TrackInfo) {
	if h := msg.Header(); h.AckRequired {
		s.send(m, &Ack{SSRC: s.ssrcFor(m), Source: new(SourceControlling), MessageType: new(h.Type), TrackInfo: track})
	}
}
