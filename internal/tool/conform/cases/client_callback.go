package cases

import (
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

const (
	ssCallBack   = "private-call-call-back"
	ssTimeLayout = "2006-01-02T15:04:05"
)

// showsCallBack checks the numbers of the states PCCB-I and PCCB-R with user B (TS 24.379 G.12, G.13).
func (u *ue) showsCallBack(states ...string) {
	u.Shows(line.ShowCallBack, line.With("user", userB), states...)
}

// nothingToCancel checks that no call-back is pending, and that cancelling one sends nothing.
func (u *ue) nothingToCancel() {
	u.showsCallBack("pccb-i", "1", "pccb-r", "1")
	u.user(line.CancelCallBack, "user", userB).Refused()
	u.Quiet(5 * time.Second)
}

func (u *ue) requestCallBack() {
	before := time.Now()
	info := ueInfoFor(userB, u.userMessage(line.RequestCallBack, "user", userB, "urgency", "high"))
	info.Is("anyExt/request-type", ssCallBack+"-request").Is("anyExt/urgency-ind", "high")
	stated, slack := info.Get("anyExt/time-of-request"), u.Slack(time.Minute)
	at, err := time.Parse(ssTimeLayout, stated)
	u.Want(err == nil && !at.Before(before.Truncate(time.Second).Add(-slack)) && !at.After(time.Now().Add(slack)),
		"a time-of-request of "+before.UTC().Format(ssTimeLayout), stated)
	u.showsCallBack("pccb-i", "2")
	u.sendMessage(ssInfo(userB, ssExt("response-type", ssCallBack+"-response")))
	u.showsCallBack("pccb-i", "3")
}

func (u *ue) callBackRequested() {
	asked := time.Now().UTC().Add(-time.Minute).Truncate(time.Second)
	u.sendMessage(ssInfo(userB, ssExt("request-type", ssCallBack+"-request", "urgency-ind", "normal", "time-of-request",
		asked.Format(ssTimeLayout))))
	ueInfoFor(userB, u.expectMessage()).Is("anyExt/response-type", ssCallBack+"-response")
	u.Told(line.CallBackRequested, "user", userB, "urgency", "normal", "time", asked.Format(time.RFC3339))
	u.showsCallBack("pccb-r", "2")
}

func init() {
	addUECase("6.2.12", 3, "Call-back requested, cancelled and fulfilled, originated", func(u *ue) {
		u.step("1-3B", 1).requestCallBack()
		ueInfoFor(userB, u.step("4-6A", 2).userMessage(line.CancelCallBack, "user", userB)).
			Is("anyExt/request-type", ssCallBack+"-cancel-request")
		u.sendMessage(ssInfo(userB, ssExt("response-type", ssCallBack+"-cancel-response")))
		u.step("7-8", 2).nothingToCancel()
		u.step("9-10", 1).requestCallBack()
		u.step("12").Quiet(5 * time.Second)
		u.step("13", 3).terminateManually(ueFullDuplex(manualStart)).established()
		u.step("17-18").released("")
		u.step("19-20", 3).nothingToCancel()
	}, target.PrivateCalls, target.CallBack)

	addUECase("6.2.13", 3, "Call-back requested, cancelled and fulfilled, terminated", func(u *ue) {
		u.step("1-1A", 1).callBackRequested()
		u.step("3-4B", 2).sendMessage(ssInfo(userB, ssExt("request-type", ssCallBack+"-cancel-request")))
		ueInfoFor(userB, u.expectMessage()).Is("anyExt/response-type", ssCallBack+"-cancel-response")
		u.Told(line.CallBackCancelled, "user", userB)
		u.step("5-6", 2).nothingToCancel()
		u.step("7-7A", 1).callBackRequested()
		u.step("9-10", 3).originate(ueFullDuplex(manualStart), noGrant).established()
		u.step("14-16").hangUp()
		u.step("17-18", 3).nothingToCancel()
	}, target.PrivateCalls, target.CallBack)
}
