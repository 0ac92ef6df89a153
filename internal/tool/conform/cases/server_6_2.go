package cases

import (
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

func init() {
	serverSuite.add("6.2", 4, "Emergency chat group call", serverEmergencyChat)
	// The source lacks this case's purposes, but its steps name four.
	serverSuite.add("6.2.5", 4, "Private call call-back", serverCallBack)
	serverSuite.add("6.2.6", 3, "Remotely initiated ambient listening", serverAmbientListening)
	serverSuite.add("6.2.7", 5, "First-to-answer call", serverFirstToAnswer)
	serverSuite.add("6.2.8", 3, "Remotely initiated private call", serverRemotePrivateCall)
}

func serverEmergencyChat(r *sim.Run) {
	s := startWebIUT(r, chatSettings)
	r.Omit("3, 7, sending under IPsec", "the security associations are the host's; agreeing on them is checked")
	r.Omit("11, 14, the PSI in Contact", "it is the session identity, as TS 24.379 6.3.2.2.3 and annex A of the cases demand")
	s.ue1.browsing(mcpttService).registerWhileLoggingIn("1-2", "3-4")
	s.ue2.browsing(mcpttService).registerWhileLoggingIn("5-6", "7-8")

	const priority = "Resource-Priority: " + iutEmergencyPriority // which the clients have read
	r.Step("9-10", 2)
	caller := s.ue1.call(scriptedCall{
		sessionType: "chat", headers: []string{"Answer-Mode: Auto", priority},
		info: []string{sim.Bool("emergency-ind", true), sim.Bool("alert-ind", false)}, floor: []string{"mc_granted", "mc_implicit_request"},
	})
	r.Postamble(s.ue1.cancelGroupEmergency)
	caller.invite.Trying()
	r.Step("11", 2)
	callee := s.ue2.invited(caller)
	callee.invite.Has(priority).Info().Bool("emergency-ind", true).Bool("alert-ind", false)
	r.Step("12-13", 2)
	callee.accept("", "", sim.Info(sim.URI("mcptt-called-party-id", s.ue2.user)))
	r.Step("14-15", 2)
	caller.accepted()

	r.Step("16", 3)
	caller.talks(callee.expectFloor(sim.FloorTaken))
	caller.heardBy(callee)
	r.Step("17", 3)
	caller.releaseWithAck(sim.Indicator.Number(sim.EmergencyCall))
	r.Step("18", 3)
	callee.expectFloor(sim.FloorIdle)
	r.Step("19", 3)
	caller.expectFloor(sim.FloorIdle)

	r.Step("20-23", 4)
	caller.hangUp(callee)
}

// cancelGroupEmergency ends the state that outlasts an emergency call (TS 24.379 12.1.1.5).
func (u *scriptedUE) cancelGroupEmergency() {
	info := sim.Info(sim.URI("mcptt-request-uri", u.site.Group), sim.Bool("emergency-ind", false), sim.Text("mcptt-client-id", u.clientID))
	u.request("MESSAGE", sim.AcceptICSI).Send(info).Expect(200)
}

func serverCallBack(r *sim.Run) {
	r.Needs(target.PrivateCalls, target.CallBack)
	s := startIUT(r, iutSettings{})
	s.login(s.ue1, s.ue2)
	exchange := func(steps [2]string, purpose int, name string, more ...string) sim.Node {
		r.Step(steps[0], purpose)
		request := s.ue2.relay(s.ue1, sim.El("anyExt", append([]string{sim.El("request-type", name+"-request")}, more...)...))
		request.Is("anyExt/request-type", name+"-request")
		r.Step(steps[1], purpose)
		s.ue1.relay(s.ue2, sim.El("anyExt", sim.El("response-type", name+"-response"))).Is("anyExt/response-type", name+"-response")
		return request
	}
	ask := func(steps [2]string) {
		at := time.Now().UTC().Format("2006-01-02T15:04:05")
		request := exchange(steps, 1, "private-call-call-back", sim.El("urgency-ind", "normal"), sim.El("time-of-request", at))
		request.Is("anyExt/urgency-ind", "normal").Is("anyExt/time-of-request", at)
	}
	ask([2]string{"1-2", "3"})
	exchange([2]string{"4-5", "6"}, 2, "private-call-call-back-cancel")
	ask([2]string{"7-8", "9"})

	r.Step("10-11", 3)
	caller, callee := s.ue1.callManually(s.ue2)
	r.Step("12-13", 4)
	caller.hangUp(callee)
}

func serverAmbientListening(r *sim.Run) {
	r.Needs(target.AmbientListening)
	s := startIUT(r, iutSettings{})
	s.login(s.ue1, s.ue2)
	r.Step("1-2", 1)
	listener := s.ue1.call(scriptedCall{
		sessionType: "ambient-listening", to: []*scriptedUE{s.ue2}, headers: []string{"Priv-Answer-Mode: Auto;require"},
		info: []string{sim.El("anyExt", sim.El("ambient-listening-type", "remote-init"))}, direction: "a=recvonly",
	})
	target := s.ue2.invited(listener)
	target.invite.Has("Alert-Info: <file:///dev/null>").Info().Is("anyExt/ambient-listening-type", "remote-init")
	target.invite.SDP().Find("audio").Has("a=recvonly")
	listener.invite.Trying()
	target.accept("", "a=sendonly")
	listener.accepted().Has("Feature-Caps: *;+g.3gpp.mcptt.ambient-listening-call-release").SDP().Find("audio").Has("a=sendonly")

	r.Step("3", 2)
	target.granted(target.expectFloor(sim.FloorGranted.WithAck()))
	r.Step("4", 2)
	target.talks(listener.expectFloor(sim.FloorTaken))
	target.heardBy(listener)

	r.Step("5-6", 3)
	listener.hangUp(target)
}

func serverFirstToAnswer(r *sim.Run) {
	r.Needs(target.FirstToAnswer)
	s := startIUT(r, iutSettings{})
	s.login(s.ue1, s.ue2, s.ue3)
	r.Step("1-2", 1)
	caller := s.ue1.call(scriptedCall{sessionType: "first-to-answer", to: []*scriptedUE{s.ue2, s.ue3}, headers: []string{}})
	first := s.ue2.invited(caller)
	first.invite.SDP().Lacks("a=key-mgmt")
	caller.invite.Trying()
	r.Step("3", 1)
	second := s.ue3.invited(caller)
	second.invite.SDP().Lacks("a=key-mgmt")

	r.Step("4-5", 2)
	first.invite.Reply(180, s.ue2.contact()).Send()
	caller.progresses(183)

	r.Step("6-7", 3)
	first.accept(first.sealKey(s.ue1), "")
	ok := caller.accepted()
	ok.Info().URI("mcptt-called-party-id", s.ue2.user)
	caller.openKey(ok.SDP(), s.ue2)
	caller.floorStarts(first)

	r.Step("8-10A", 4)
	s.ue3.Expect("CANCEL").Has("Call-ID: "+second.dialog.CallID, "Via: "+second.invite.Header("Via")).Reply(200).Send()
	second.invite.Reply(487).Send().Acknowledged()

	r.Step("12-13", 5)
	caller.hangUp(first)
}

func serverRemotePrivateCall(r *sim.Run) {
	r.Needs(target.PrivateCalls, target.RemoteControl)
	s := startIUT(r, iutSettings{})
	s.login(s.ue1, s.ue2, s.ue3)
	called := sim.URI("mcptt-called-party-id", s.ue2.user)

	r.Step("1-2", 1)
	s.ue3.relay(s.ue1, called, sim.El("anyExt", sim.El("request-type", "remotely-initiated-private-call-request"),
		sim.El("notify-remote-user", "true"))).
		URI("mcptt-called-party-id", s.ue2.user).
		Is("anyExt/request-type", "remotely-initiated-private-call-request").Is("anyExt/notify-remote-user", "true")

	r.Step("3-4", 2)
	caller, callee := s.ue1.callManually(s.ue2)

	r.Step("5-6", 1)
	s.ue1.relay(s.ue3, called, sim.El("anyExt", sim.El("response-type", "remotely-initiated-private-call-response"),
		sim.El("remotely-initiated-call-outcome", "success"))).
		URI("mcptt-called-party-id", s.ue2.user).
		Is("anyExt/response-type", "remotely-initiated-private-call-response").Is("anyExt/remotely-initiated-call-outcome", "success")

	r.Step("7-8", 3)
	caller.hangUp(callee)
}
