package cases

import (
	"context"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

const (
	ssCallBack   = "private-call-call-back"
	ssTimeLayout = "2006-01-02T15:04:05"
)

func (u *ue) cancelCallBack(ctx context.Context) error { return u.client.CancelCallBack(ctx, userB) }

// nothingToCancel checks that no call-back is pending, and that cancelling one sends nothing.
func (u *ue) nothingToCancel() {
	sim.Equal(u.Run, "the call-back", u.client.CallBack(userB), callback.State{})
	_, err := u.user(u.cancelCallBack).Result()
	u.Check(err != nil, "the user is not told that there is nothing to cancel")
	u.Quiet(5 * time.Second)
}

func (u *ue) requestCallBack() {
	m := u.userMessage(func(ctx context.Context) error { return u.client.RequestCallBack(ctx, userB, callback.UrgencyHigh) })
	ueInfoFor(userB, m).Is("anyExt/request-type", ssCallBack+"-request").Is("anyExt/urgency-ind", "high").
		Is("anyExt/time-of-request", time.Now().UTC().Format(ssTimeLayout))
	sim.Equal(u.Run, "PCCB", u.client.CallBack(userB).Requester, callback.ConfirmPending)
	u.sendMessage(ssInfo(userB, ssExt("response-type", ssCallBack+"-response")))
	sim.Equal(u.Run, "PCCB", u.client.CallBack(userB).Requester, callback.Confirmed)
}

func (u *ue) callBackRequested() {
	asked := time.Now().UTC().Add(-time.Minute).Truncate(time.Second)
	u.sendMessage(ssInfo(userB, ssExt("request-type", ssCallBack+"-request", "urgency-ind", "normal", "time-of-request", asked.Format(ssTimeLayout))))
	ueInfoFor(userB, u.expectMessage()).Is("anyExt/response-type", ssCallBack+"-response")
	news := told[client.CallBackRequested](u)
	u.Check(news.User == userB && news.Urgency == "normal" && news.Time.Equal(asked), "the user is told %+v", news)
	sim.Equal(u.Run, "PCCB", u.client.CallBack(userB).Target, callback.CallPending)
}

func init() {
	addUECase("6.2.12", 3, "Call-back requested, cancelled and fulfilled, originated", func(u *ue) {
		u.step("1-3B", 1).requestCallBack()
		ueInfoFor(userB, u.step("4-6A", 2).userMessage(u.cancelCallBack)).Is("anyExt/request-type", ssCallBack+"-cancel-request")
		u.sendMessage(ssInfo(userB, ssExt("response-type", ssCallBack+"-cancel-response")))
		u.step("7-8", 2).nothingToCancel()
		u.step("9-10", 1).requestCallBack()
		u.step("12").Quiet(5 * time.Second)
		u.step("13", 3).terminateManually(ueFullDuplex(call.Manual)).established()
		u.step("17-18").released("")
		u.step("19-20", 3).nothingToCancel()
	})

	addUECase("6.2.13", 3, "Call-back requested, cancelled and fulfilled, terminated", func(u *ue) {
		u.step("1-1A", 1).callBackRequested()
		u.step("3-4B", 2).sendMessage(ssInfo(userB, ssExt("request-type", ssCallBack+"-cancel-request")))
		ueInfoFor(userB, u.expectMessage()).Is("anyExt/response-type", ssCallBack+"-cancel-response")
		sim.Equal(u.Run, "who has cancelled", told[client.CallBackCancelled](u).User, userB)
		u.step("5-6", 2).nothingToCancel()
		u.step("7-7A", 1).callBackRequested()
		u.step("9-10", 3).originate(ueFullDuplex(call.Manual), noGrant).established()
		u.step("14-16").hangUp()
		u.step("17-18", 3).nothingToCancel()
	})
}
