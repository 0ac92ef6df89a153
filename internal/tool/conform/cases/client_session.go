package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

// modifySession has the user ask for implicit floor control, by UPDATE or re-INVITE.
func (u *ue) modifySession(method string) {
	modifying := u.user(line.ModifySession, "method", method)
	request := u.dialog.Expect(method).Has("Contact: <" + u.contact + ">" + sim.Tags).Bodies(sim.SDPType)
	u.checkOffer(request.SDP(), true)
	u.confirm(request, u.sdp("", "", "mc_implicit_request"))
	modifying.OK()
}

// sessionModifiedBySS offers another floor priority.
func (u *ue) sessionModifiedBySS(method string, level byte) {
	u.begin()
	u.floorPriority = level
	request := u.dialog.Request(method, ssFocus(u.sessionURI()), "Supported: timer", "Session-Expires: 1800")
	ok := request.Send(u.sdp("", "")).Expect(200).Has("Contact: <" + u.contact + ">").Bodies(sim.SDPType)
	u.checkAnswer(ok)
	if method == "INVITE" {
		ok.Ack()
	}
}

func init() {
	addUECase("5.4", 5, "Pre-established session: establishment, modification, release", func(u *ue) {
		u.step("1-2", 1).preEstablish()
		u.speech.CheckConnectivity(u.sessionOffer.Find("audio"))
		u.floor.CheckConnectivity(u.sessionOffer.Control())
		// The case lets a client choose between the two. Ours can do both.
		if u.Target.Has(target.ModifyByUpdate) {
			u.step("4a1-5a2", 2).modifySession("UPDATE")
		}
		if u.Target.Has(target.ModifyByInvite) || !u.Target.Has(target.ModifyByUpdate) {
			u.step("4a1, 5b1", 2).modifySession("INVITE")
		}
		u.step("7-8", 3).sessionModifiedBySS("UPDATE", 2)
		u.step("9", 3).sessionModifiedBySS("INVITE", 3)

		releasing := u.step("11-12", 4).user(line.ReleaseSession)
		u.dialog.Expect("BYE").To(u.sessionURI()).Reply(200).Send()
		releasing.OK()
		u.sessionEnded()

		u.step("14-15").preEstablish()
		u.step("17", 5).dialog.Request("BYE").Send().Expect(200)
		u.sessionEnded()
	}, target.PreEstablished)
}
