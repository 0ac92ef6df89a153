package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

func init() {
	fullDuplex := callOptions{Kind: firstToAnswerCall, Users: []string{userB, userC}, NoFloorControl: true}

	addUECase("6.2.20", 1, "First-to-answer call, originated", func(u *ue) {
		placing := u.step("1").place(callOptions{Kind: firstToAnswerCall, Users: []string{userB, userC}, Talk: true})
		invite := u.step("3-4", 1).expectInvite()
		u.Step("5-7")
		invite.Reply(183).Send()
		u.confirm(invite, u.sdp("", u.keyLine(true), grantFollows.parameters()...))
		placing.OK()
		u.step("8", 1).established()
		u.step("9a1").taken(sim.FloorTaken)
		u.step("10-11").hangUp()
	}, target.FirstToAnswer)

	// The table numbers the second and third purposes 3 and 4.
	addSiteCase("6.2.21", 3, "First-to-answer call, terminated", ueSite{partner: true}, func(u *ue) {
		u.step("1", 1).terminateManually(fullDuplex).established()
		u.step("2").released("")
		invite := u.step("3a1-6A").ring(fullDuplex)
		u.Step("7-9A", 2)
		invite.Cancel().Expect(200)
		invite.Expect(487).Ack()
		u.ended()
		u.step("10a1-15").pickUp(u.ring(fullDuplex)) // no ACK follows
		u.step("16", 3).released("not selected for call")
	}, target.FirstToAnswer)

	addUECase("6.2.22", 3, "First-to-answer call in a pre-established session, originated", func(u *ue) {
		u.preEstablish()
		placing := u.step("1").place(fullDuplex)
		u.step("2a1-4", 1).acceptRefer(u.expectCallRefer())
		u.Step("7-10", 3)
		u.Omit("9, no body in the 200 (OK)", "RFC 3261 and TS 24.379 11.1.1.2.2.1 demand an SDP answer, which is checked instead")
		invite := u.dialog.Request("INVITE", ssFocus(u.sessionURI()), "Supported: timer", "Session-Expires: 1800")
		u.checkAnswer(invite.Send(u.sdp("", u.keyLine(true))).Expect(200).Ack())
		u.step("10A-10B", 2).connect(sim.Connect.WithAck(), userA, sim.InvitedUser.Text(userB))
		placing.OK()
		u.step("11", 3).established()
		u.step("12-13").leave()
	}, target.FirstToAnswer, target.PreEstablished)

	// The case's purpose 2 is void, so its purpose 3 is the second.
	addSiteCase("6.2.23", 2, "First-to-answer call that replaces a pre-established session", ueSite{partner: true}, func(u *ue) {
		u.preEstablish()
		u.step("1", 1).replaceSession(func(replaces string) *sim.Message { return u.pickUp(u.ring(fullDuplex, replaces)) })
		u.established()
		u.step("5-6", 2).hangUp()
	}, target.FirstToAnswer, target.PreEstablished)
}
