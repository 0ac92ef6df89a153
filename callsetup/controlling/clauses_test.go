package controlling_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

func abandoning(s setup) {
	s.group.Members[1].Required, s.group.AbandonWithoutRequired, s.group.RequiredMemberWait = true, true, 2*time.Second
}

// TS 24.379 6.3.3.3.
func TestCallIsAbandonedWithoutARequiredMember(t *testing.T) {
	r := newRig(t, abandoning)
	r.do(r.join("a", ""))
	r.expect(r.answer("c"), "")
	r.expect(r.after(2*time.Second), "refuse a 480 112; release b; release c; release d")

	r.do(r.join("a", ""))
	r.expect(r.decline("b", 486), "refuse a 486 112; release d; release c")
}

func TestEmergencyDoesNotWaitForARequiredMember(t *testing.T) {
	r := newRig(t, abandoning)
	r.do(r.join("a", "emergency"))
	r.do(r.answer("c"))
	if got := output[controlling.Accept](r).Warning; got != 111 {
		t.Errorf("warning %v", got)
	}
}

// TS 24.379 10.1.1.4.2 step 14 g and 6.3.8.1 item 4.
func TestTooFewAffiliatedMembers(t *testing.T) {
	r := newRig(t, func(s setup) { s.group.Members[3].MustAffiliate = true })
	r.away["d"] = true
	r.expect(r.join("a", ""), "refuse a 480 112")

	r = newRig(t, func(s setup) { s.group.MinAffiliated = 4 }).inCall()
	r.away["d"] = true
	r.expect(controlling.Deaffiliated{Client: client("d"), Group: fire}, "stop; release a; release b; release c; status quiet normal")
	r.expect(r.join("a", ""), "refuse a 480 112")
}

// TS 24.379 10.1.1.4.5.1 step 6.
func TestOutsiderMayNotRejoin(t *testing.T) {
	r := newRig(t).inCall()
	join := r.join("x", "")
	join.Session = r.session
	r.expect(join, "refuse x 403 121")
}

// TS 24.379 6.3.8.1 item 1.
func TestSilenceEndsAnEmergencyCallButNotTheEmergency(t *testing.T) {
	r := newRig(t).inCall()
	r.do(r.modify("a", "emergency"))
	r.expect(controlling.Inactive{Session: r.session}, "stop; release a; release b; release c; status quiet emergency")
}

// TS 24.379 12.1.3.2 step 1 and 10.1.1.4.7 step 7 c.
func TestCancellationThatIsAllowedInPart(t *testing.T) {
	r := newRig(t, func(s setup) {
		s.users["a"].Rights.CancelEmergencyAlert, s.users["a"].Rights.CancelGroupEmergency = false, false
		s.users["d"].Rights.CancelEmergencyAlert = false
	}).inCall()
	r.do(r.modify("a", "emergency alert"))
	r.expect(r.modify("a", "-emergency -alert"), "modified a 403 emergency alert")
	r.expect(r.alert("a", "-emergency -alert"), "reply a 403 emergency alert")
	r.expect(r.alert("d", "-emergency -alert"),
		"reply d ok; floor a; update a -emergency; update b -emergency; update c -emergency; receipt d -emergency alert; status busy normal")
}

// TS 24.379 10.1.1.4.7 step 7a.
func TestEmergencyIsNotCancelledWhileItsUserTalks(t *testing.T) {
	r := newRig(t).inCall()
	r.do(r.modify("a", "emergency"))
	r.talkers = []controlling.ID{r.legs["a"]}
	r.expect(r.modify("b", "-emergency"), "modified b 403 emergency")
	if r.do(r.modify("a", "-emergency")); r.Status(fire).Level != emergency.Normal {
		t.Error("the talker cannot cancel")
	}
}

// TS 24.379 6.3.3.4 and RFC 4575 3.9.
func TestALargeCallsRosterIsWholeAndGathersChanges(t *testing.T) {
	r := newRig(t, func(s setup) {
		s.group.Chat = true
		for i := range 65 {
			name := fmt.Sprint("m", i)
			s.users[name] = &directory.User{ID: client(name).User}
			s.group.Members = append(s.group.Members, directory.Member{User: client(name).User})
		}
	})
	for i := range 65 {
		r.do(r.chat(fmt.Sprint("m", i), ""))
	}
	r.do(controlling.Subscribe{Subscription: r.id("m0"), Client: client("m0"), Session: r.session})
	r.expect(r.chat("a", ""), "accept a; attach a")
	r.expect(r.leave("m1"), "detach m1")
	got := r.do(r.after(5*time.Second)) + " "
	if strings.Count(got, "roster") != 1 || strings.Count(got, " +") != 65 || !strings.Contains(got, "+a ") || strings.Contains(got, "m1 ") {
		t.Errorf("got %s, want one list of all 65", got)
	}
}

// TS 24.379 11.1.1.4.6 step 3 c.
func TestTheOtherUserLearnsThatAnAlertStands(t *testing.T) {
	r := newRig(t, func(s setup) { s.users["b"].Rights.CancelEmergencyAlert = false })
	r.do(r.private("a", controlling.Private, "b"))
	r.do(r.answer("b"))
	r.do(r.modify("b", "emergency alert"))
	if got := r.do(r.modify("b", "-emergency -alert")); !strings.Contains(got, "update a -emergency alert") {
		t.Errorf("got %s", got)
	}
}
