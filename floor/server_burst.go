package floor

import (
	"cmp"
	"slices"
	"time"
)

// enterIdle is 6.3.4.3.2.
func (s *Server) enterIdle() {
	s.phase = ServerIdle
	s.t7.start(s.now, s.config.T7)
	s.t4.start(s.now, s.config.T4)
	s.announceIdle(0, everyone)
}

// grant is 6.3.4.4.2, 6.3.4.4.7a step 3, and the start of a dual floor.
func (s *Server) grant(t *request) {
	s.phase = ServerTaken
	s.t4.stop()
	s.t7.stop()
	s.stopStray(t.from)
	t.overriding = len(s.talkers) >= s.config.MaxTalkers
	s.assignSSRC(t)
	t.grantedAfter = s.arrivals
	s.talkers = append(s.talkers, t)
	t.t1.start(s.now, s.mediaTimeout(t))
	if t.waited || s.config.Ambient == AmbientRemote { // neither would ask again for a lost grant
		t.t20.start(s.now, s.config.T20)
	}
	s.emit(BurstStarted{t.Member})
	if !t.inAnswer {
		s.sendGranted(t)
	}
	if t.overriding {
		s.announceOverride(t)
	} else {
		// A non-controlling function announces its own talker, but cannot list the others (6.3.4.4.7a step 3c).
		s.announceTaken(t, func(m *member) bool { return m != t.from || m.Constituent && len(s.talkers) > 1 })
	}
}

// ssrcStride is the step between the SSRCs that the server makes. Odd steps pass through
// every value, and keep calls apart as their own SSRCs do.
const ssrcStride = 0x9e3779b9

// assignSSRC gives a new talker an audio SSRC that is nobody else's (6.3.4.4.2 step 1f).
func (s *Server) assignSSRC(t *request) {
	t.ssrc = cmp.Or(t.ssrc, t.from.ssrc)
	for t.ssrc == nil || s.ssrcInUse(t) {
		s.ssrcs++
		t.ssrc, t.inAnswer = new(s.config.SSRC+s.ssrcs*ssrcStride), false
	}
	t.from.ssrc = t.ssrc
}

func (s *Server) ssrcInUse(t *request) bool {
	return slices.ContainsFunc(s.talkers, func(other *request) bool { return *other.ssrc == *t.ssrc }) ||
		slices.ContainsFunc(s.members, func(m *member) bool { return m != t.from && m.ssrc != nil && *m.ssrc == *t.ssrc })
}

func (s *Server) mediaTimeout(t *request) time.Duration {
	if t.overriding {
		return s.config.T11
	}
	return s.config.T1
}

func (s *Server) talkLimit(t *request) time.Duration {
	if t.overriding {
		return s.config.T12
	}
	return s.config.T2
}

// talkerMedia is the hot path: it only moves timers.
func (s *Server) talkerMedia(t *request) {
	t.t1.start(s.now, s.mediaTimeout(t))
	t.t20.stop()
	if !t.t2.running && !t.isRevoked() && s.config.Ambient == AmbientNone {
		t.t2.start(s.now, s.talkLimit(t))
	}
}

// revoke enters "G: pending Floor Revoke", in which media is still forwarded.
func (s *Server) revoke(t *request, cause RevokeCause) {
	t.revoked = cause
	t.revoke = s.revokeFor(t)
	if t.overriding && cause == RevokeBurstTooLong { // T12 gives no grace (6.3.6.3.4)
		s.revokeStray(t.from, t.revoke)
		s.endBurst(t, byTalkLimit)
		return
	}
	s.send(t.from, t.revoke)
	if s.config.T3 == 0 {
		s.endBurst(t, byServer)
		return
	}
	t.t1, t.t2, t.t20 = timer{}, timer{}, timer{}
	t.t3.start(s.now, s.config.T3)
	t.t8.start(s.now, s.config.T8)
}

// An ending is what stops a talker, as far as that changes who is told.
type ending uint8

const (
	byServer    ending = iota // T3, or the talker's leaving
	byRelease                 // its Floor Release
	bySilence                 // T1 or T11
	byTalkLimit               // T12
)

// endBurst stops a talker. Call settle afterwards: it announces the next talker
// or the idle floor.
func (s *Server) endBurst(t *request, how ending) {
	dual := s.overrider() != nil
	s.talkers = slices.DeleteFunc(s.talkers, func(other *request) bool { return other == t })
	t.from.excuseUntil = s.now.Add(lateMedia)
	if t.revoked == RevokeBurstTooLong && !t.from.Constituent {
		t.from.barred = s.now.Add(s.config.T9)
	}
	s.emit(BurstEnded{t.Member})
	switch {
	case dual:
		s.endDualFloor(t, how)
	case s.config.MaxTalkers == 1:
	case t.isRevoked() || how == byServer:
		s.announceTalkerRelease(t, everyone)
	case how == bySilence: // the others are told (6.3.4.4.3 step 5a)
		s.announceTalkerRelease(t, func(m *member) bool { return m != t.from || m.Constituent })
	case len(s.talkers) > 0: // server case 6.4.2 answers the last talker's release with Floor Idle alone
		s.announceTalkerRelease(t, everyone)
	}
}

func (s *Server) tickTalker(t *request) {
	switch {
	case t.t1.expired(s.now):
		s.endBurst(t, bySilence)
	case t.t3.expired(s.now):
		s.endBurst(t, byServer)
	case t.t2.expired(s.now):
		s.revoke(t, RevokeBurstTooLong)
	case t.t8.expired(s.now):
		t.t8.start(s.now, s.config.T8)
		s.send(t.from, t.revoke)
	case t.t20.expired(s.now) && t.t20.repeat(s.now, s.config.T20, s.config.C20):
		s.sendGranted(t)
	}
}
