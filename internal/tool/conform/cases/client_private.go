package cases

import (
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// ueFullDuplex is a private call with user B without floor control.
func ueFullDuplex(start commencement) callOptions {
	return callOptions{Kind: privateCall, Users: []string{userB}, NoFloorControl: true, Commencement: start}
}

func init() {
	addUECase("6.2.1", 6, "Private call with floor control, upgrade and cancel, originated", func(u *ue) {
		u.step("1-2", 1, 2).originate(callOptions{Kind: privateCall, Users: []string{userB}, Talk: true}, grantFollows)
		u.step("5A", 1).established().toldGranted()
		u.step("6-11", 2).releaseTaken().requestDenied()
		u.step("13").Ask(line.Release).Result() // there is nothing to release, so nothing may be sent
		u.step("14").idle()
		u.step("15-18A", 2).requestGranted().releaseIdle()
		u.step("19-22A", 3, 4).modify(emergencyPriority).toldGranted()
		u.step("23-31", 4).releaseTaken().requestGranted().releaseIdle()
		u.step("33-34A", 5).modify(normalPriority).idle()
		u.step("36A-38", 2).requestGranted().releaseIdle()
		u.step("40-41", 6).hangUp() // the table says 5, but the release is purpose 6
	}, target.PrivateCalls)

	addUECase("6.2.2", 6, "Private call with floor control, upgrade and cancel, terminated", func(u *ue) {
		u.step("1", 1).terminate(callOptions{Kind: privateCall}).established()
		u.step("4-6", 2).taken(sim.FloorTaken).requestDenied()
		u.step("8-13", 2).idle().requestGranted().releaseIdle()
		u.step("16-18a1", 3).modifiedBySS(emergencyPriority)
		u.step("19-21").taken(sim.FloorTaken).idle()
		u.step("22-23", 4).requestGranted()
		u.step("25-27", 2, 4).revoked()
		u.step("31-33", 4).idle().requestGranted()
		u.step("35-37a1", 5).modifiedBySS(normalPriority)
		u.step("39A-40", 2).releaseIdle().requestDenied()
		u.step("41", 6).released("")
	}, target.PrivateCalls)

	addUECase("6.2.3", 2, "Private call without floor control, automatic, originated", func(u *ue) {
		u.step("1-5", 1).originate(ueFullDuplex(automaticStart), noGrant).established()
		u.step("8-9", 2).hangUp()
	}, target.PrivateCalls)

	addUECase("6.2.4", 2, "Private call without floor control, automatic, terminated", func(u *ue) {
		u.step("1", 1).terminate(ueFullDuplex(automaticStart)).established()
		u.step("5", 2).released("")
	}, target.PrivateCalls)

	forced := ueAt(emergencyPriority, ueFullDuplex(forcedStart))
	addUECase("6.2.5", 2, "Emergency private call, forced automatic, originated", func(u *ue) {
		u.step("1-5", 1).originate(forced, noGrant).established().priorityGranted()
		u.step("8-9", 2).hangUp()
	}, target.PrivateCalls)

	manual := ueSite{denied: "automatic-commencement", manualAnswer: true}
	addSiteCase("6.2.6", 2, "Emergency private call, forced automatic, terminated", manual, func(u *ue) {
		u.step("1-3a1", 1).terminate(forced).established()
		u.step("6", 2).released("")
	}, target.PrivateCalls)

	addUECase("6.2.7", 2, "Private call without floor control, manual, originated", func(u *ue) {
		u.step("1-6", 1).originate(ueFullDuplex(manualStart), noGrant).established()
		u.step("9-10", 2).hangUp()
	}, target.PrivateCalls)

	addUECase("6.2.8", 2, "Private call without floor control, manual, terminated", func(u *ue) {
		u.step("1", 1).terminateManually(ueFullDuplex(manualStart)).established()
		u.step("7").Quiet(5 * time.Second)
		u.step("8", 2).released("")
	}, target.PrivateCalls)

	addUECase("6.2.9", 2, "Private call in a pre-established session, originated", func(u *ue) {
		u.preEstablish()
		u.step("1-2", 1).originateByRefer(ueFullDuplex(automaticStart)).established()
		u.step("5A-5B", 1).noRequest()
		u.step("6-7", 2).leave()
	}, target.PrivateCalls, target.PreEstablished)

	addUECase("6.2.10", 2, "Private call in a pre-established session, automatic, terminated", func(u *ue) {
		u.preEstablish()
		u.step("1-3", 1).terminateByConnect(ueFullDuplex(automaticStart), sim.Connect).established()
		u.step("4-4A", 1).noRequest()
		u.step("5-7", 2).disconnect()
		u.Omit("10, no key in the REFER", "the protected run has one, as the same call in 6.2.9 and TS 24.379 11.1.1.2.2.1 do")
		u.step("9-10", 2).originateByRefer(ueFullDuplex(automaticStart)).established()
		u.step("13").Quiet(5 * time.Second)
		u.step("14-15").leave()
	}, target.PrivateCalls, target.PreEstablished)

	addUECase("6.2.11", 3, "Private call in a pre-established session, manual, released with the session", func(u *ue) {
		u.preEstablish()
		u.step("1", 1).terminateManually(ueFullDuplex(manualStart))
		if u.Protected { // the key comes with the Connect
			u.muted()
		}
		u.step("4-5", 2).connect(sim.Connect, userB).established()
		u.step("7-7A", 1).noRequest()
		u.step("8-10", 3).released("").sessionEnded()
		u.step("12-13", 2).originate(ueFullDuplex(manualStart), noGrant).established()
		u.step("17-18").hangUp()
	}, target.PrivateCalls, target.PreEstablished)
}
