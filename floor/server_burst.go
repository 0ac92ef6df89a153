package floor

import (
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
		s.announceTaken(t, func(m *member) bool { return m != t.from })
	}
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
	s.sendRevoke(t)
	if s.config.T3 == 0 || t.overriding && cause == RevokeBurstTooLong {
		s.endBurst(t)
		return
	}
	t.t1, t.t2, t.t20 = timer{}, timer{}, timer{}
	t.t3.start(s.now, s.config.T3)
	t.t8.start(s.now, s.config.T8)
}

// endBurst stops a talker. Call settle afterwards: it announces the next talker
// or the idle floor.
func (s *Server) endBurst(t *request) {
	dual := s.overrider() != nil
	s.talkers = slices.DeleteFunc(s.talkers, func(other *request) bool { return other == t })
	t.from.excuseUntil = s.now.Add(lateMedia)
	if t.revoked == RevokeBurstTooLong && !t.from.Constituent {
		t.from.barred = s.now.Add(s.config.T9)
	}
	s.emit(BurstEnded{t.Member})
	switch {
	case dual:
		s.endDualFloor(t)
	case len(s.talkers) > 0:
		s.announceTalkerRelease(t)
	}
}

func (s *Server) tickTalker(t *request) {
	switch {
	case t.t1.expired(s.now) || t.t3.expired(s.now):
		s.endBurst(t)
	case t.t2.expired(s.now):
		s.revoke(t, RevokeBurstTooLong)
	case t.t8.expired(s.now):
		t.t8.start(s.now, s.config.T8)
		s.sendRevoke(t)
	case t.t20.expired(s.now) && t.t20.repeat(s.now, s.config.T20, s.config.C20):
		s.sendGranted(t)
	}
}
