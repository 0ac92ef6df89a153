package cases

import (
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

var (
	ueGroupCall = callOptions{Group: groupA, Talk: true}
	ssGroupCall = callOptions{Group: groupA}
)

// addQueueingCase registers a case whose last purpose is queueing, and its branch for a client without.
func addQueueingCase(number string, purposes int, title, without string, script func(*ue)) {
	clientSuite.add(number, purposes, title, func(r *sim.Run) {
		r.Needs(target.Queueing)
		script(newUE(r, ueSite{}))
	}, Branch{without, purposes - 1, func(r *sim.Run) {
		if r.Target.Has(target.Queueing) {
			r.Needs(target.WithoutQueueing)
		}
		script(newUE(r, ueSite{noQueueing: true}))
	}})
}

func init() {
	addQueueingCase("6.1.1.1", 11, "Pre-arranged call with floor control, queueing, upgrades and cancels, originated", "25b", func(u *ue) {
		u.step("1-2", 1).originate(ueGroupCall, grantInAnswer)
		u.step("7", 1).established().toldGranted()
		u.step("8-9", 2).releaseIdle()
		u.step("12-13", 2).requestGranted()
		u.step("17-19", 2).revoked()
		u.step("21-22", 2).requestDenied()
		if u.queues {
			u.step("25a1-25a3", 11).requestQueued()
			u.step("25a4-25a6", 11).askPosition()
			u.step("25a7-25a8", 11).releaseTaken()
			u.step("25a9-25a11", 11).requestQueued()
			u.step("25a12-25a13", 11).sendGranted().toldGranted()
		} else {
			u.step("25b1-25b2", 2).requestGranted()
		}
		u.step("41-42", 2).releaseIdle()
		u.step("45", 3).released("")
		u.step("47-53", 1).originate(ueGroupCall, grantInAnswer).toldGranted()
		u.step("54-55", 2).releaseIdle()
		u.step("59-60", 4, 5).modify(emergencyPriority)
		u.step("61D", 5).toldGranted()
		u.step("62-72", 5).releaseIdle().requestGranted().releaseIdle()
		u.step("75-76", 5, 6).modify(normalPriority)
		u.step("77-79", 5).requestGranted().releaseIdle()
		u.step("82-83", 7, 8).modify(perilPriority)
		u.step("84D", 8).toldGranted()
		u.step("85-95", 8).releaseIdle().requestGranted().releaseIdle()
		u.step("98-99", 8, 9).modify(normalPriority)
		u.step("100-102", 8).requestGranted().releaseIdle()
		u.step("105-106", 10).hangUp()
	})

	addQueueingCase("6.1.1.2", 11, "Pre-arranged call with floor control, queueing, upgrades and cancels, terminated", "23b", func(u *ue) {
		u.step("1", 1).terminate(ssGroupCall).established()
		u.step("10-11", 2).requestGranted()
		u.step("15-17", 2).revoked()
		u.step("19-20", 2).requestDenied()
		if u.queues {
			u.step("23a1-23a3", 11).requestQueued()
			u.step("23a4-23a6", 11).askPosition()
			u.step("23a7-23a8", 11).releaseTaken()
			u.step("23a9-23a11", 11).requestQueued()
			u.step("23a12-23a13", 11).sendGranted().toldGranted()
		} else {
			u.step("23b1-23b2", 2).requestGranted()
		}
		u.step("39-40", 2).releaseIdle()
		u.step("43-44", 3).hangUp()
		u.step("46", 1).terminate(ssGroupCall).established()
		u.step("52").taken(sim.FloorTaken)
		u.step("53", 4).modifiedBySS(emergencyPriority)
		u.step("54B-55").taken(sim.FloorTaken).idle()
		u.step("56-62", 5).requestGranted().releaseIdle()
		u.step("65", 6).modifiedBySS(normalPriority)
		u.step("67-68").taken(sim.FloorTaken).idle()
		u.step("69-75", 2).requestGranted().releaseIdle()
		u.step("78", 7).modifiedBySS(perilPriority)
		u.step("80").idle()
		u.step("81-87", 8).requestGranted().releaseIdle()
		u.step("90", 9).modifiedBySS(normalPriority)
		u.step("92-93").taken(sim.FloorTaken).idle()
		u.step("94-100", 9).requestGranted().releaseIdle()
		u.step("103", 10).released("")
	})

	addUECase("6.1.1.3", 2, "Pre-arranged call, manual commencement, originated", func(u *ue) {
		u.step("1-2", 1).originate(callOptions{Group: groupA, Talk: true, Commencement: manualStart}, grantFollows)
		u.step("6A-6C", 1).established().toldGranted().releaseIdle()
		u.step("7-8", 2).hangUp()
	})

	addUECase("6.1.1.4", 3, "Pre-arranged call, manual commencement, terminated", func(u *ue) {
		u.step("1", 1).terminateManually(ssGroupCall).established().muted()
		u.step("8", 2).released("")
		invite := u.step("11-15c1").ring(ssGroupCall)
		declining := u.step("14-16", 3).Ask(line.Decline)
		invite.Expect(480).Warns("110 user declined the call invitation").Ack()
		declining.OK()
		u.ended()
	})

	addUECase("6.1.1.5", 2, "Pre-arranged call in a pre-established session, originated", func(u *ue) {
		u.preEstablish()
		u.step("1-2", 1).originateByRefer(ueGroupCall).established()
		u.step("2A").sendGranted().toldGranted()
		u.step("7-8", 2).leave()
	}, target.PreEstablished)

	unconfirmed := sim.AnswerState.Number(0)
	addUECase("6.1.1.6", 2, "Pre-arranged call in a pre-established session, automatic, terminated", func(u *ue) {
		u.preEstablish()
		u.step("1", 1).terminateByConnect(ssGroupCall, sim.Connect.WithAck(), unconfirmed).established()
		u.step("3", 2).disconnect()
	}, target.PreEstablished)

	addUECase("6.1.1.7", 2, "Pre-arranged call in a pre-established session, manual, terminated", func(u *ue) {
		u.preEstablish()
		u.step("1", 1).terminateManually(ssGroupCall)
		u.step("7", 1).connect(sim.Connect.WithAck(), userB).established()
		u.step("9", 2).disconnect()
	}, target.PreEstablished)

	addUECase("6.1.1.8", 1, "Broadcast call, originated", func(u *ue) {
		u.step("1-2", 1).originate(callOptions{Group: groupA, Talk: true, Broadcast: true}, noGrant).established().requestsExplicitly()
		u.step("6").released("")
	})

	addUECase("6.1.1.9", 2, "Broadcast call, terminated", func(u *ue) {
		invite := u.step("1", 1).ring(callOptions{Group: groupA, Broadcast: true})
		u.step("1", 2).pickUp(invite).Ack()
		u.established()
		u.step("8").released("")
	})

	addSiteCase("6.1.1.10", 1, "Broadcast call to a temporary group, originated", siteOfGroupA, func(u *ue) {
		u.Preamble(u.notifyRegroup)
		u.step("1-2", 1).originate(callOptions{Group: groupT, Talk: true, Broadcast: true}, noGrant).established().requestsExplicitly()
		u.step("5A-5B", 1).taken(sim.FloorTaken.WithAck())
		u.step("6").released("")
	})

	originated := func(level priority) func(*ue) {
		return func(u *ue) {
			u.step("1-2", 1).originate(ueAt(level, ueGroupCall), grantInAnswer)
			u.step("5A", 1).established().priorityGranted().toldGranted()
			u.step("6").released("")
		}
	}
	terminated := func(level priority, notification int) func(*ue) {
		return func(u *ue) {
			u.step("1", 1, 2).terminateManually(ueAt(level, ssGroupCall))
			u.step("7B", notification).established()
			u.step("8").released("")
		}
	}
	addUECase("6.1.1.11", 1, "Pre-arranged emergency call, originated", originated(emergencyPriority))
	addUECase("6.1.1.12", 2, "Pre-arranged emergency call, terminated", terminated(emergencyPriority, 2))
	addUECase("6.1.1.13", 1, "Pre-arranged imminent peril call, originated", originated(perilPriority))
	addUECase("6.1.1.14", 2, "Pre-arranged imminent peril call, terminated", terminated(perilPriority, 1))

	addUECase("6.1.1.17", 2, "Broadcast call in a pre-established session, originated", func(u *ue) {
		u.preEstablish()
		u.step("1-2", 1).originateByRefer(callOptions{Group: groupA, Talk: true, Broadcast: true}).established()
		u.Omit("2, no SDP in the REFER", "step 1 asks for an implicit floor request, which needs one")
		u.step("6-7", 2).leave()
	}, target.PreEstablished)

	addUECase("6.1.1.18", 3, "Broadcast call in a pre-established session, terminated", func(u *ue) {
		u.preEstablish()
		u.step("1", 1).terminateByConnect(ssGroupCall, sim.Connect.WithAck(), unconfirmed).established()
		u.options.Broadcast = true // only the Floor Taken says so
		u.step("3-4", 2).taken(sim.FloorTaken)
		u.step("5", 3).disconnect()
	}, target.PreEstablished)

	addSiteCase("6.1.1.20", 3, "Multi-talker call", ueSite{multiTalker: true}, func(u *ue) {
		u.step("1-2", 1).originate(ueGroupCall, grantFollows)
		u.step("3", 1).established().toldGranted()

		multiTalker := sim.Indicator.Number(sim.NormalCall | sim.Queueing | sim.MultiTalker)
		u.step("4-5", 2).sendFloor(sim.FloorTaken, sim.GrantedParty.Text(userB), u.nextSequence(), multiTalker,
			sim.GrantedUsers.List(userA, userB), sim.SSRCList(u.ssrc, u.speech.SSRC))
		u.toldTalker(sim.NormalCall | sim.Queueing | sim.MultiTalker)
		u.talks()
		u.hears()

		u.step("6-7", 2).sendFloor(sim.ReleaseMultiTalker, sim.UserID.Text(userB), sim.SSRCField(u.speech.SSRC), multiTalker)
		u.toldOfCall(line.TalkerStopped, "user", userB)
		u.talks()
		u.step("8-9", 3).hangUp()
	}, target.MultiTalker)

	addUECase("6.1.1.21", 3, "Pre-arranged call without an implicit floor request", func(u *ue) {
		u.step("1-2", 1).originate(callOptions{Group: groupA}, noGrant).established().Quiet(5 * time.Second)
		u.step("3-5", 2).requestGranted()
		u.step("6-7", 3).hangUp()
	})
}
