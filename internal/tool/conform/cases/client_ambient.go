package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// listenedTo checks that the user is heard, and given no sign of the call or the grant.
func (u *ue) listenedTo() {
	u.establishedAs(true)
	u.Hurry(false)
	u.toldOfCall(line.TalkGranted, "silent", "yes")
	u.talks()
}

// releasedCovertly is released for a call whose end the user must not notice.
func (u *ue) releasedCovertly(reason string) {
	u.released(reason).Shows(line.ShowCall, nil, "covert", "yes")
}

func init() {
	remote := callOptions{Kind: listenRemote, Users: []string{userB}}
	local := callOptions{Kind: listenLocal, Users: []string{userB}}
	const nullAlert = "Alert-Info: <file:///dev/null>"

	addUECase("6.2.14", 3, "Remotely initiated ambient listening, originated", func(u *ue) {
		u.step("1-2", 1).originate(remote, noGrant)
		u.step("4-5", 1).taken(sim.FloorTaken).established()
		u.step("6-6A", 1).noRequest()
		u.step("7-8", 2).hangUp()
		u.step("11-14", 1).originate(remote, noGrant).taken(sim.FloorTaken)
		u.step("16", 3).released("administrator-action")
	}, target.AmbientListening)

	addUECase("6.2.15", 2, "Remotely initiated ambient listening, terminated", func(u *ue) {
		u.step("1", 1).terminate(remote, nullAlert)
		u.step("3-4", 1).sendGrantedWithAck().listenedTo()
		u.step("6-8", 2).releasedCovertly("")
	}, target.AmbientListening)

	addUECase("6.2.16", 3, "Locally initiated ambient listening, originated", func(u *ue) {
		u.step("1-7", 1).originate(local, grantInAnswer).listenedTo()
		u.step("9-10", 2).hangUp()
		u.step("13-14", 1).originate(local, grantInAnswer).listenedTo()
		u.step("19", 3).releasedCovertly("administrator-action")
	}, target.AmbientListening)

	addUECase("6.2.17", 2, "Locally initiated ambient listening, terminated", func(u *ue) {
		u.step("1", 1).terminate(local)
		u.step("3-3A", 1).taken(sim.FloorTaken).established()
		u.step("4-4A", 1).noRequest()
		u.step("5", 2).released("")
	}, target.AmbientListening)

	addUECase("6.2.18", 2, "Remotely initiated ambient listening in a pre-established session, originated", func(u *ue) {
		u.preEstablish()
		u.step("1-2", 1).originateByRefer(remote)
		u.step("3-4", 1).taken(sim.FloorTaken).established()
		u.step("5-6", 2).leave()
	}, target.AmbientListening, target.PreEstablished)

	addUECase("6.2.19", 2, "Remotely initiated ambient listening that replaces a pre-established session", func(u *ue) {
		u.preEstablish()
		u.step("1", 1).replaceSession(func(replaces string) *sim.Message {
			return u.expectAccepted(u.sendInvite(remote, replaces, nullAlert))
		})
		u.announced(false)
		u.step("2-3", 1).sendGrantedWithAck().listenedTo()
		u.step("4-5", 2).releasedCovertly("call-request-for-listened-to-client")
	}, target.AmbientListening, target.PreEstablished)
}
