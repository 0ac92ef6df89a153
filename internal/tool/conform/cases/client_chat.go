package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

var (
	ueChatCall = callOptions{Kind: chatCall, Group: groupA, Talk: true}
	ssChatCall = callOptions{Kind: chatCall, Group: groupA}
)

// referRefused is a REFER for a call that the SS forbids, which the user is told.
func (u *ue) referRefused(o callOptions) {
	placing := u.place(o)
	u.expectCallRefer().Reply(403, `Warning: 399 `+u.ss.Addr.String()+` "100 function not allowed due to user authorisation"`).Send()
	placing.Refused("status", "403", "warning", "100")
	u.ended()
	u.showsEmergency("megc", atRest, "migc", atRest, u.conditionOf(o.Priority), atRest)
}

// referConfirmedByInvite is steps 1 to 3 of 5.3A.3, then 5.3.4.
func (u *ue) referConfirmedByInvite(o callOptions) *ue {
	placing := u.place(o)
	u.acceptRefer(u.expectCallRefer(), ssFocus(u.sessionID)) // no Connect will name the call
	u.reinvite(o.Priority)
	placing.OK()
	return u
}

func init() {
	addUECase("6.1.2.2", 4, "Chat call in a pre-established session, with emergency and imminent peril", func(u *ue) {
		u.preEstablish()
		u.step("1-2", 1).originateByRefer(ueChatCall).established()
		u.step("6-7", 1).sendGranted().toldGranted()
		u.step("8").disconnect()
		u.step("10-13", 2).referRefused(ueAt(emergencyPriority, ssChatCall))
		u.step("14-16", 2).referConfirmedByInvite(ueAt(emergencyPriority, ssChatCall))
		u.step("18", 2).established().priorityGranted()
		u.step("19-20").leave()
		u.step("22-25", 3).referRefused(ueAt(perilPriority, ssChatCall))
		u.step("26-28", 3).referConfirmedByInvite(ueAt(perilPriority, ssChatCall))
		u.step("30", 3).established().priorityGranted()
		u.step("31-32", 4).leave()
	}, target.PreEstablished)

	originated := func(level priority) func(*ue) {
		return func(u *ue) {
			u.step("1-2", 1).originate(ueAt(level, ueChatCall), grantFollows)
			u.step("9", 1).established().priorityGranted().toldGranted()
			u.step("10-11").hangUp()
		}
	}
	terminated := func(level priority, taken sim.Kind) func(*ue) {
		return func(u *ue) {
			u.step("1", 1).terminate(ueAt(level, ssChatCall)).established()
			u.step("3A-3B", 1).taken(taken)
			u.step("4").released("")
		}
	}
	addUECase("6.1.2.7", 1, "Chat emergency call, originated", originated(emergencyPriority))
	addUECase("6.1.2.8", 1, "Chat emergency call, terminated", terminated(emergencyPriority, sim.FloorTaken.WithAck()))
	addUECase("6.1.2.9", 1, "Chat imminent peril call, originated", originated(perilPriority))
	addUECase("6.1.2.10", 1, "Chat imminent peril call, terminated", terminated(perilPriority, sim.FloorTaken))

	join := func(u *ue) {
		u.step("1-2", 1).originate(ueChatCall, grantFollows)
		u.step("7", 1).established().toldGranted()
		u.step("7A-7B").releaseIdle()
	}
	addUECase("6.1.2.11", 6, "Chat call upgraded and cancelled by the user", func(u *ue) {
		join(u)
		u.step("8-16", 2).modify(emergencyPriority).toldGranted().releaseIdle()
		u.step("19-20A", 3).modify(normalPriority).idle()
		u.step("24A-27", 3).requestGranted().releaseIdle()
		u.step("30-38", 4).modify(perilPriority).toldGranted().releaseIdle()
		u.step("41-42A", 5).modify(normalPriority).idle()
		u.step("46A-49", 5).requestGranted().releaseIdle()
		u.step("52-53", 6).hangUp()
	})

	addUECase("6.1.2.12", 6, "Chat call upgraded and cancelled by the server", func(u *ue) {
		join(u)
		taken := sim.FloorTaken.WithAck()
		u.step("8-12", 2).modifiedBySS(emergencyPriority).taken(taken).idle()
		u.step("13-17", 3).modifiedBySS(normalPriority).taken(taken).idle()
		u.step("18-22", 4).modifiedBySS(perilPriority).taken(taken).idle()
		u.step("23-27", 5).modifiedBySS(normalPriority).taken(taken).idle()
		u.step("28", 6).released("")
	})
}
