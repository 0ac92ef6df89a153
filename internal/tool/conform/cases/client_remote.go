package cases

import (
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

const (
	ssRemoteGroupCall   = "remotely-initiated-group-call"
	ssRemotePrivateCall = "remotely-initiated-private-call"
	ssRemoteOutcome     = "remotely-initiated-call-outcome"
	ssGroupChange       = "group-selection-change"
)

// askedToCallB is a MESSAGE that has the client call user B. Only user C has the user notified.
func (u *ue) askedToCallB(by string, o callOptions) {
	notify := map[string]string{userB: "false", userC: "true"}[by]
	u.sendMessage(ssInfo(by, sim.URI("mcptt-called-party-id", userB),
		ssExt("request-type", ssRemotePrivateCall+"-request", "notify-remote-user", notify)))
	u.newCall(o, false)
}

// unnoticed checks that the user is given no sign of a remotely initiated call.
func (u *ue) unnoticed() {
	u.NotTold(line.RemoteCallRequested)
	u.Shows(line.ShowCall, nil, "covert", "yes")
}

func (u *ue) reportsCallToB() {
	ueInfoFor(userC, u.expectMessage()).URI("mcptt-called-party-id", userB).
		Is("anyExt/response-type", ssRemotePrivateCall+"-response").Is("anyExt/"+ssRemoteOutcome, "success")
	u.Told(line.RemoteCallRequested, "by", userC, "callee", userB, "group", "")
}

func init() {
	addUECase("6.1.4.1", 1, "Remote change of the selected group, originated", func(u *ue) {
		m := u.step("1-2", 1).userMessage(line.RequestGroupChange, "user", userC, "group", groupB)
		ueInfoFor(userC, m).URI("mcptt-request-uri", groupB).Is("anyExt/request-type", ssGroupChange+"-request")
		u.sendMessage(ssInfo(userC, sim.URI("mcptt-calling-group-id", groupB),
			ssExt("response-type", ssGroupChange+"-response", "selected-group-change-outcome", "success")))
		u.Told(line.GroupChangeResult, "user", userC, "group", groupB, "success", "yes")
	}, target.RemoteControl)

	addUECase("6.1.4.2", 4, "Remote change of the selected group, terminated", func(u *ue) {
		state := func(status, pID string) sim.Part { return ssAffiliation(userA, u.ClientID, status, pID) }
		_, s := u.step("1-2", 1).watchPresence("affiliations", state("affiliated", ""))
		u.Shows(line.ShowClient, nil, "affiliations", groupA)

		leaving := u.step("3-4", 2).user(line.Affiliate, "leave", groupA)
		u.Omit("no status element in the PUBLISH", emptyStatus)
		pID := u.expectPublish("0").Lacks("tuple/status/*").Get("p-id")
		s.notify(state("deaffiliating", pID))
		s.notify(state("", pID))
		leaving.OK()

		u.step("5-7").sendMessage(ssInfo(userB, sim.URI("mcptt-calling-group-id", groupA),
			ssExt("request-type", ssGroupChange+"-request", "affiliation-required", "true")))
		published := u.step("8-12A", 3).expectPublish("4294967295")
		published.At("tuple/status/affiliation").In(ssAffiliationNamespace).Is("@group", groupA).Lacks("@status", "@expires")
		u.Want(published.Get("p-id") != pID, "a new p-id", "the last one again")
		s.notify(state("affiliating", published.Get("p-id")))
		u.Quiet(0) // the outcome is not known yet
		s.notify(state("affiliated", published.Get("p-id")))

		ueInfoFor(userB, u.step("13-15", 4).expectMessage()).URI("mcptt-request-uri", groupA).
			Is("anyExt/response-type", ssGroupChange+"-response").Is("anyExt/selected-group-change-outcome", "success")
		u.Shows(line.ShowClient, nil, "selected-group", groupA)
		u.Told(line.GroupSelected, "group", groupA, "by", userB)
	}, target.RemoteControl)

	addUECase("6.1.5.1", 2, "Remotely initiated group call, originated", func(u *ue) {
		u.step("1").begin()
		u.watches = true
		requesting := u.Ask(line.RequestRemoteCall, "user", userB, "group", groupA, "verify-affiliation", "yes", "notify", "no")
		_, s := u.step("2", 1).expectSubscribe(ssPSI, "presence", sim.PIDFType, userB)
		u.Quiet(0) // the affiliation is not known yet
		s.notify(ssAffiliation(userB, presenceClientB, "affiliated", ""))
		ueInfoFor(userB, u.step("3", 2).expectMessage()).URI("mcptt-request-uri", groupA).
			Is("anyExt/request-type", ssRemoteGroupCall+"-request").Is("anyExt/notify-remote-user", "false")
		requesting.OK()
		u.sendMessage(ssInfo(userB, sim.URI("mcptt-calling-group-id", groupA),
			ssExt("response-type", ssRemoteGroupCall+"-response", ssRemoteOutcome, "success")))
		u.Told(line.RemoteCallResult, "user", userB, "group", groupA, "callee", "", "success", "yes")
	}, target.RemoteControl)

	addUECase("6.1.5.2", 3, "Remotely initiated group call, terminated", func(u *ue) {
		u.step("1-3", 1).sendMessage(ssInfo(userB, sim.URI("mcptt-calling-group-id", groupA),
			ssExt("request-type", ssRemoteGroupCall+"-request", "notify-remote-user", "true")))
		u.newCall(ueGroupCall, false)
		invite := u.step("4", 1).expectInvite()
		u.Quiet(0) // the outcome is not known yet
		u.acceptInvite(invite, grantInAnswer)
		ueInfoFor(userB, u.step("6-7", 2).expectMessage()).URI("mcptt-request-uri", groupA).
			Is("anyExt/response-type", ssRemoteGroupCall+"-response").Is("anyExt/"+ssRemoteOutcome, "success")
		u.step("7A", 1).established().toldGranted()
		u.step("8", 3).released("")
	}, target.RemoteControl)

	addUECase("6.2.24", 2, "Remotely initiated private call, originated", func(u *ue) {
		m := u.step("1-4", 1).userMessage(line.RequestRemoteCall, "user", userB, "callee", userC, "notify", "yes")
		ueInfoFor(userB, m).URI("mcptt-called-party-id", userC).
			Is("anyExt/request-type", ssRemotePrivateCall+"-request").Is("anyExt/notify-remote-user", "true")
		u.step("5").Quiet(3 * time.Second)
		u.step("6-8", 2).sendMessage(ssInfo(userB, sim.URI("mcptt-called-party-id", userC),
			ssExt("response-type", ssRemotePrivateCall+"-response", ssRemoteOutcome, "success")))
		u.Told(line.RemoteCallResult, "user", userB, "group", "", "callee", userC, "success", "yes")
	}, target.PrivateCalls, target.RemoteControl)

	// 6.2.25 accepts any floor control; 6.2.26 wants none.
	remote := ueFullDuplex(automaticStart)
	addSiteCase("6.2.25", 2, "Remotely initiated private call, terminated", ueSite{partner: true}, func(u *ue) {
		u.step("2-3A").askedToCallB(userB, remote)
		invite := u.step("5-7", 1).expectInvite()
		invite.Reply(180, ssFocus(u.sessionID)).Send()
		u.step("8", 1).unnoticed()
		u.step("9-10", 1).acceptInvite(invite, noGrant)
		u.establishedAs(true)
		u.step("11", 1).Quiet(5 * time.Second)
		u.step("12").released("")
		u.step("13a1-15").askedToCallB(userC, remote)
		u.step("16-16C", 2).acceptInvite(u.expectInvite(), noGrant)
		u.step("17", 2).reportsCallToB()
		u.established()
		u.step("19").released("")
	}, target.PrivateCalls, target.RemoteControl)

	addSiteCase("6.2.26", 2, "Remotely initiated private call in a pre-established session, terminated", ueSite{partner: true}, func(u *ue) {
		u.preEstablish()
		u.step("2-3A").askedToCallB(userB, remote)
		u.step("5-5C", 1).acceptRefer(u.expectCallRefer())
		u.connect(sim.Connect.WithAck(), userA)
		u.step("6", 1).Quiet(5 * time.Second)
		u.step("6A", 1).unnoticed()
		u.establishedAs(true)
		u.step("7-8").leave()
		u.step("9-11").askedToCallB(userC, remote)
		u.step("12-12C", 2).acceptRefer(u.expectCallRefer())
		u.connect(sim.Connect.WithAck(), userA)
		u.step("13", 2).reportsCallToB()
		u.established()
		u.step("15-16").leave()
	}, target.PrivateCalls, target.RemoteControl, target.PreEstablished)
}
