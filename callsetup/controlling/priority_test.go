package controlling_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

func TestEmergencyUpgradeAndCancel(t *testing.T) {
	r := newRig(t).inCall()
	upgrade := r.modify("b", "emergency alert").(controlling.Modify)
	upgrade.Media.Floor.ImplicitRequest = true
	r.expect(upgrade, "modified b ok; floor b!!; update a emergency alert; update c emergency alert; notify d emergency alert; status busy emergency; floor request")
	r.expect(r.modify("c", "emergency"), "modified c ok; floor c!!; notify a emergency -alert; notify b emergency -alert; notify d emergency -alert; floor")
	r.expect(r.modify("a", "peril"), "modified a ok 149; inform a emergency -peril; floor")
	r.expect(r.modify("a", "-emergency"), "modified a ok; floor b c; update b -emergency; update c -emergency; notify d -emergency; status busy normal; floor")
}

func TestEmergencyOutranksImminentPeril(t *testing.T) {
	r := newRig(t).inCall()
	r.expect(r.modify("a", "peril"), "modified a ok; floor a!; update b peril; update c peril; notify d peril; status busy peril; floor")
	r.expect(r.modify("b", "emergency"), "modified b ok; floor a b!!; update a emergency -alert; update c emergency -alert; notify d emergency -alert; status busy emergency; floor")
	r.expect(r.modify("a", "-peril"), "modified a ok; floor")
}

func TestEmergencyOutlivesItsCall(t *testing.T) {
	r := newRig(t, func(s setup) { s.service.EmergencyLimit = time.Hour })
	r.expect(r.join("a", "emergency"), "invite b emergency -alert; invite c emergency -alert; invite d emergency -alert; status quiet emergency")
	r.expect(r.leave("a"), "release d; release b; release c; notify a emergency")
	r.expect(r.join("b", ""), "invite a emergency; invite c emergency; invite d emergency")
	r.expect(r.answer("a"), "start; accept b; attach b a!!; update b emergency; status busy emergency")
	r.do(controlling.End{Session: r.session})
	r.expect(r.after(time.Hour), "notify a -emergency; notify b -emergency; notify c -emergency; notify d -emergency; status quiet normal")
}

func TestAFailedCallerIsToldWhatStands(t *testing.T) {
	r := newRig(t)
	r.do(r.join("a", "emergency alert"))
	r.do(r.alert("b", "-emergency"))
	r.expect(r.leave("a"), "release d; release b; release c; notify a -peril; receipt a alert")
}

func TestInvitedClientHearsOfAChangeThatItMissed(t *testing.T) {
	r := newRig(t)
	r.do(r.join("a", ""))
	r.do(r.answer("b"))
	r.do(r.modify("a", "emergency"))
	r.expect(r.answer("c"), "attach c; update c emergency")
}

func TestPriorityNeedsTheRight(t *testing.T) {
	r := newRig(t, func(s setup) { s.users["b"].Rights = directory.Rights{}; s.users["c"].Rights.EmergencyAlert = false }).inCall()
	r.expect(r.modify("b", "emergency"), "modified b 403 -emergency -alert")
	r.expect(r.modify("b", "peril"), "modified b 403 -peril")
	r.expect(r.alert("b", "alert"), "reply b 403 -alert")
	r.expect(r.modify("a", "emergency peril"), "modified a 403 150")
	r.expect(r.modify("c", "emergency alert"),
		"modified c ok 149; inform c emergency -alert; floor c!!; update a emergency -alert; update b emergency -alert; notify d emergency -alert; status busy emergency; floor")
	r.expect(r.modify("b", "-emergency"), "modified b 403 emergency")
	r.expect(r.alert("b", "-alert"), "reply b 403 alert")

	r = newRig(t, func(s setup) { s.group.NoEmergency = true })
	r.expect(r.join("a", "emergency"), "refuse a 403 -emergency -alert")
}

func TestAlerts(t *testing.T) {
	r := newRig(t)
	r.away["d"] = true
	r.expect(r.alert("x", "alert"), "reply x 403 120")
	r.expect(r.alert("a", "alert"), "reply a ok; notify b alert; notify c alert; receipt a alert")
	r.away["d"] = false
	r.expect(controlling.Affiliated{Client: client("d"), Group: fire}, "notify d alert")
	r.expect(r.alert("a", "-alert"), "reply a ok; notify b -alert; notify c -alert; notify d -alert; receipt a -alert")
	r.expect(controlling.Affiliated{Client: client("d"), Group: fire}, "")
}

func TestPrivateEmergency(t *testing.T) {
	r := newRig(t)
	r.do(r.private("a", controlling.Private, "b"))
	r.do(r.answer("b"))
	r.expect(r.modify("b", "emergency"), "modified b ok; floor b!!; update a emergency -alert; floor")
	r.expect(r.modify("a", "peril"), "modified a 403 -peril")
	r.expect(r.modify("b", "-emergency"), "modified b ok; floor b; update a -emergency; floor")
}
