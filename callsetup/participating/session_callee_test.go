package participating_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

const replacesB = "Replaces: session-of-b;to-tag=theirs;from-tag=ours"

// TS 24.379 6.3.2.2.5.3 step 1 and 6.3.2.2.6.3 step 1.
func TestCallsThatReplaceAPreEstablishedSession(t *testing.T) {
	for name, c := range map[string]struct{ head, info string }{
		"emergency":       {"INVITE", groupCall + "emergency-ind=true"},
		"imminent peril":  {"INVITE", groupCall + "imminentperil-ind=true"},
		"forced answer":   {"INVITE|Priv-Answer-Mode: Auto", privateCall},
		"first-to-answer": {"INVITE", "session-type=first-to-answer"},
		"listening":       {"INVITE", "session-type=ambient-listening ext:ambient-listening-type=local-init"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			session := r.preEstablish("b")
			r.expect(r.request("a", c.head, offer(), info(c.info), to("sip:b")), "b INVITE")
			r.sent(replacesB)
			if len(r.ports) != 2 {
				t.Errorf("%d sets of ports: the callee should keep its own", len(r.ports))
			}
			r.expect(r.respond("b", 200, offer()), "a 200")
			bye := r.request("b", "BYE")
			bye.Dialog = session
			r.expect(bye, "b 200")
			r.expect(r.inDialog("a", "BYE"), "a 200; a closed; b BYE; b closed")
		})
	}
}

func TestSessionOutlivesADeclinedReplacement(t *testing.T) {
	r := newRig(t)
	r.preEstablish("b")
	r.do(r.request("a", "INVITE", offer(), info("session-type=first-to-answer"), to("sip:b")))
	declined := r.respond("b", 480)
	r.expect(r.refer("b", fire, info("session-type=prearranged")), "b 486")
	r.expect(declined, "a 480; a closed")
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "b Connect")
}

func TestEmergencyReachesACalleeThatHasLostItsSession(t *testing.T) {
	r := newRig(t)
	r.preEstablish("b")
	r.do(r.request("a", "INVITE", offer(), info(groupCall+"emergency-ind=true")))
	r.expect(r.respond("b", 481), "b INVITE")
	r.sent("!Replaces", "<emergency-ind")
	r.expect(r.respond("b", 200, offer()), "a 200")
}

func TestAMemberIsCalledBackIfALateInviteReplacesItsSession(t *testing.T) {
	for delay, want := range map[time.Duration]bool{time.Second: true, 33 * time.Second: false} {
		r := newRig(t)
		session := r.preEstablish("b")
		r.expect(r.request("a", "INVITE|Priv-Answer-Mode: Auto", offer(), info(privateCall), to("sip:b")), "b INVITE")
		r.do(participating.DialogEnded{Dialog: r.dialogs["a"]})
		r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "b Connect")
		r.do(r.acknowledge(session, floor.ReasonAccepted))
		r.do(r.after(delay))
		bye := r.request("b", "BYE")
		bye.Dialog = session
		if got := r.do(bye); strings.Contains(got, "b INVITE") != want {
			t.Errorf("after %v: %s", delay, got)
		}
	}
}

// TS 24.379 6.3.2.2.6.3 and TS 24.380 9.3.2.3.5.
func TestManualCallRingsInThePreEstablishedSession(t *testing.T) {
	r := newRig(t)
	r.manual = map[string]bool{"b": true}
	session := r.preEstablish("b")
	call := func() {
		r.expect(r.request("a", "INVITE", offer(), info(privateCall), to("sip:b")), "b INVITE")
		if sent := r.last[0].(participating.SendRequest); sent.Dialog != session || !sent.Rings {
			t.Fatalf("not a re-INVITE that rings: %+v", sent)
		}
		r.sent("!Answer-Mode", "Contact: <sip:call-", ">private<")
	}
	call()
	r.expect(r.respond("b", 180), "a 180")
	r.expect(r.respond("b", 480), "a 480; a closed")

	call()
	r.expect(participating.DialogEnded{Dialog: r.dialogs["a"]}, "a closed; b CANCEL")
	r.expect(r.respond("b", 200, offer()), "b Disconnect")
	r.do(r.acknowledge(session, floor.ReasonAccepted))

	call()
	r.expect(r.respond("b", 200, offer()), "b Connect; a 200")
	r.expect(r.acknowledge(session, floor.ReasonAccepted), "")
	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; b Disconnect")
}

func TestCallersManualCommencementIsSpeltOutForAnAutomaticCallee(t *testing.T) {
	r := newRig(t)
	r.preEstablish("b")
	r.expect(r.request("a", "INVITE|Answer-Mode: Manual", offer(), info(privateCall), to("sip:b")), "b INVITE")
	r.sent("Answer-Mode: Manual")
	r.expect(r.respond("b", 486), "b INVITE") // its own REFER has crossed the re-INVITE
	r.expect(r.respond("b", 486), "b closed; a 486; a closed")
}

// TS 24.379 6.3.2.2.5.3 note 2.
func TestBroadcastConnectsInThePreEstablishedSession(t *testing.T) {
	r := newRig(t)
	r.preEstablish("b")
	r.expect(r.request("a", "INVITE", offer(), info(groupCall+"broadcast-ind=true")), "b Connect")
}
