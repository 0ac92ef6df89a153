package cases

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/self"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim/simtest"
)

// RFC 3261 14.2 and RFC 3264 8.3.1.
func TestTheServerTakesTheAnswerInAnAck(t *testing.T) {
	guard(t, func(s *guarded) {
		talker, l := s.groupCall()
		ok := l.dialog.Request("INVITE", l.contact()).Send().Expect(200).Bodies(sim.SDPType)
		moved := l.newLeg(l.call).speech
		moved.Remote, l.speech = l.speech.Remote, moved
		ok.AckWith(l.SDP(l.speech.SpeechLines(l.payloadType), l.floor.ControlLines("mc_queueing")))
		s.Settle()
		talker.heardBy(l)
	}, withoutC)
}

// RFC 3261 14.2 and RFC 3264 8.3.1.
func TestTheClientTakesTheAnswerInAnAck(t *testing.T) {
	simtest.Pass(t, sim.Setup{Program: self.InProcess(false)}, 0, func(r *sim.Run) {
		u := newUE(r, ueSite{}).originate(callOptions{Group: groupA}, noGrant)
		u.idle()
		old := u.speech
		u.speech = u.ss.Port(49160)
		u.speech.Remote = old.Remote
		u.dialog.Request("INVITE", ssFocus(u.sessionID)).Send().Expect(200).Bodies(sim.SDPType).AckWith(u.sdp("", ""))
		u.requestGranted().talks()
	})
}

// TS 24.380 6.3.5.7.3.
func TestAMemberWhoIgnoresFloorRevokeIsReleased(t *testing.T) {
	for _, inEmergency := range []bool{false, true} {
		guard(t, func(s *guarded) {
			c := scriptedCall{floor: []string{"mc_granted", "mc_implicit_request"}}
			if inEmergency {
				c.info = []string{sim.Bool("emergency-ind", true)}
			}
			talker := s.ue1.call(c)
			stray := s.ue2.invited(talker).accept("", "")
			talker.accepted()
			talker.floorStarts(stray)
			for range 30 {
				talker.heardBy(stray)
				stray.speech.SendRTP(99, []byte("out of turn......"))
				time.Sleep(200 * time.Millisecond)
				for stray.floor.Maybe(sim.FloorRevoke) != nil {
				}
				if s.ue2.Waiting("BYE") {
					break
				}
			}
			if !inEmergency {
				stray.dialog.Expect("BYE").Reply(200).Send()
				talker.dialog.Expect("BYE").Reply(200).Send()
			}
			s.Check(!s.ue2.Waiting("BYE"), "it is released from an emergency call")
		}, withoutC)
	}
}

// RFC 3261 8.2.1.
func TestTheServers405SaysWhatIsAllowed(t *testing.T) {
	guard(t, func(s *guarded) {
		got := s.ue1.request("NOTIFY").Send().Expect(405).Header("Allow")
		sim.Equal(s.Run, "Allow", got, "ACK, BYE, CANCEL, INFO, INVITE, MESSAGE, OPTIONS, PRACK, PUBLISH, REFER, REGISTER, SUBSCRIBE, UPDATE")
	})
}
