package cases

import (
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// ueFullDuplex is a private call with user B without floor control.
func ueFullDuplex(commencement call.Commencement) call.Options {
	return call.Options{Kind: call.Private, Users: []string{userB}, NoFloorControl: true, Commencement: commencement}
}

func init() {
	addUECase("6.2.1", 6, "Private call with floor control, upgrade and cancel, originated", func(u *ue) {
		u.step("1-2", 1, 2).originate(call.Options{Kind: call.Private, Users: []string{userB}, Talk: true}, grantFollows)
		u.step("5A", 1).established().toldGranted()
		u.step("6-11", 2).releaseTaken().requestDenied()
		_ = u.step("13").call.ReleaseTalk() // there is nothing to release, so nothing may be sent
		u.step("14").idle()
		u.step("15-18A", 2).requestGranted().releaseIdle()
		u.step("19-22A", 3, 4).modify(emergency.Emergency).toldGranted()
		u.step("23-31", 4).releaseTaken().requestGranted().releaseIdle()
		u.step("33-34A", 5).modify(emergency.Normal).idle()
		u.step("36A-38", 2).requestGranted().releaseIdle()
		u.step("40-41", 6).hangUp() // the table says 5, but the release is purpose 6
	})

	addUECase("6.2.2", 6, "Private call with floor control, upgrade and cancel, terminated", func(u *ue) {
		u.step("1", 1).terminate(call.Options{Kind: call.Private}).established()
		u.step("4-6", 2).taken(sim.FloorTaken).requestDenied()
		u.step("8-13", 2).idle().requestGranted().releaseIdle()
		u.step("16-18a1", 3).modifiedBySS(emergency.Emergency)
		u.step("19-21").taken(sim.FloorTaken).idle()
		u.step("22-23", 4).requestGranted()
		u.step("25-27", 2, 4).revoked()
		u.step("31-33", 4).idle().requestGranted()
		u.step("35-37a1", 5).modifiedBySS(emergency.Normal)
		u.step("39A-40", 2).releaseIdle().requestDenied()
		u.step("41", 6).released("")
	})

	addUECase("6.2.3", 2, "Private call without floor control, automatic, originated", func(u *ue) {
		u.step("1-5", 1).originate(ueFullDuplex(call.Automatic), noGrant).established()
		u.step("8-9", 2).hangUp()
	})

	addUECase("6.2.4", 2, "Private call without floor control, automatic, terminated", func(u *ue) {
		u.step("1", 1).terminate(ueFullDuplex(call.Automatic)).established()
		u.step("5", 2).released("")
	})

	forced := ueAt(emergency.Emergency, ueFullDuplex(call.Forced))
	addUECase("6.2.5", 2, "Emergency private call, forced automatic, originated", func(u *ue) {
		u.step("1-5", 1).originate(forced, noGrant).established().priorityGranted()
		u.step("8-9", 2).hangUp()
	})

	clientSuite.add("6.2.6", 2, "Emergency private call, forced automatic, terminated", func(r *sim.Run) {
		u := newUE(r, func(cfg *client.Config) {
			cfg.Documents.Profile.Rules[0].Rights.AutomaticCommencement, cfg.Calls.ManualAnswer = config.Denied, true
		})
		u.step("1-3a1", 1).terminate(forced).established()
		u.step("6", 2).released("")
	})

	addUECase("6.2.7", 2, "Private call without floor control, manual, originated", func(u *ue) {
		u.step("1-6", 1).originate(ueFullDuplex(call.Manual), noGrant).established()
		u.step("9-10", 2).hangUp()
	})

	addUECase("6.2.8", 2, "Private call without floor control, manual, terminated", func(u *ue) {
		u.step("1", 1).terminateManually(ueFullDuplex(call.Manual)).established()
		u.step("7").Quiet(5 * time.Second)
		u.step("8", 2).released("")
	})

	addUECase("6.2.9", 2, "Private call in a pre-established session, originated", func(u *ue) {
		u.preEstablish()
		u.step("1-2", 1).originateByRefer(ueFullDuplex(call.Automatic)).established()
		u.step("5A-5B", 1).noRequest()
		u.step("6-7", 2).leave()
	})

	addUECase("6.2.10", 2, "Private call in a pre-established session, automatic, terminated", func(u *ue) {
		u.preEstablish()
		u.step("1-3", 1).terminateByConnect(ueFullDuplex(call.Automatic), sim.Connect).established()
		u.step("4-4A", 1).noRequest()
		u.step("5-7", 2).disconnect()
		u.Omit("10, no key in the REFER", "the protected run has one, as the same call in 6.2.9 and TS 24.379 11.1.1.2.2.1 do")
		u.step("9-10", 2).originateByRefer(ueFullDuplex(call.Automatic)).established()
		u.step("13").Quiet(5 * time.Second)
		u.step("14-15").leave()
	})

	addUECase("6.2.11", 3, "Private call in a pre-established session, manual, released with the session", func(u *ue) {
		u.preEstablish()
		u.step("1", 1).terminateManually(ueFullDuplex(call.Manual))
		if u.Protected { // the key comes with the Connect
			u.muted()
		}
		u.step("4-5", 2).connect(sim.Connect, userB).established()
		u.step("7-7A", 1).noRequest()
		u.step("8-10", 3).released("").sessionEnded()
		u.step("12-13", 2).originate(ueFullDuplex(call.Manual), noGrant).established()
		u.step("17-18").hangUp()
	})
}
