package cases

import (
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// A grant is what the SS makes of an implicit floor request (TS 36.579-1 table 5.3A.1.3-1, note 1).
type grant int

const (
	noGrant       grant = iota // options a, b.iii and c
	grantInAnswer              // option b.i
	grantFollows               // option b.ii
)

func (g grant) parameters() []string {
	return [...][]string{nil, {"mc_implicit_request", "mc_granted"}, {"mc_implicit_request"}}[g]
}

const ssAmbientRelease = "Feature-Caps: *;+g.3gpp.mcptt.ambient-listening-call-release"

func ssFocus(sessionID string) string { return "Contact: <" + sessionID + ">" + sim.Tags + ";isfocus" }

// place is the user asking for a call.
func (u *ue) place(o callOptions) *sim.Request {
	u.begin()
	placing := u.Ask(line.Call, o.request()...)
	u.newCall(o, false)
	return placing
}

// placed checks that the user's request for the call has succeeded.
func (u *ue) placed(placing *sim.Request) {
	if named := placing.OK()["call"]; u.call != "" {
		sim.Equal(u.Run, "the call that was placed", named, u.call)
	}
}

// originate is 5.3A.1, or for a private call with manual commencement 5.3.35.
func (u *ue) originate(o callOptions, g grant) *ue {
	defer u.generic("5.3A.1")()
	placing := u.place(o)
	invite := u.expectInvite()
	u.checkAnswerMode(invite)
	if o.Kind == privateCall && o.Commencement == manualStart {
		invite.Reply(180, ssFocus(u.sessionID)).Send()
		u.toldOfCall(line.CallProgress, "status", "180")
	}
	placing.Pending("the 200 (OK)")
	u.acceptInvite(invite, g)
	u.placed(placing)
	return u
}

// checkInvite checks the headers that every initial INVITE has.
func (u *ue) checkInvite(invite *sim.Message) {
	invite.To(ssPSI).Lacks("To: ;tag", "Session-Expires: ;refresher=uas").Has("From: <"+u.PublicID+">", "Contact: "+sim.Tags,
		sim.AcceptMCPTT, sim.AcceptICSI, sim.PreferredService, "Supported: timer", u.Exactly("Session-Expires: 1800", "Session-Expires"))
	u.dialog, u.contact, u.lastSDP = invite.Dialog(), sim.Address(invite.Header("Contact")), nil
}

// expectInvite is steps 2 and 3 of 5.3A.1.
func (u *ue) expectInvite() *sim.Message {
	o, invite := u.options, u.ss.Expect("INVITE")
	u.checkInvite(invite)
	u.checkPriority(invite)
	u.checkInfo(invite.Info(), normalPriority)
	if u.inGroup() {
		invite.Info().URI("mcptt-request-uri", o.Group)
	} else {
		invite.XML(sim.ListsType).Is("list/entry/@uri", o.Users...)
	}
	u.checkOffer(invite.SDP(), o.Talk || u.ambient())
	u.takeKey(invite.SDP(), u.callerKeys())
	invite.Reply(100).Send()
	u.call = u.Told(line.OutgoingCall)["call"]
	return invite
}

// acceptInvite is steps 4 to 6a1 of 5.3A.1.
func (u *ue) acceptInvite(invite *sim.Message, g grant) {
	if g == grantInAnswer {
		invite.SDP().Control().Offers("mc_granted", true)
	}
	u.NotTold(line.CallEstablished)
	u.speech.AllowSpeech(g == grantInAnswer || u.options.NoFloorControl)
	u.confirm(invite, u.sdp(ssAmbient[u.options.Kind].answer, u.keyLine(u.calleeKeys()), g.parameters()...))
	if g != grantInAnswer {
		u.NotTold(line.TalkGranted)
	}
	if g == grantFollows {
		u.sendGranted()
	}
}

// confirm sends the 200 (OK) to an INVITE or UPDATE, and takes the ACK.
func (u *ue) confirm(request *sim.Message, answer sim.Part) {
	identity := u.sessionID
	if u.preEstablished() {
		identity = u.sessionURI()
	}
	ok := request.Reply(200, ssFocus(identity), "Require: timer", "Supported: tdialog, norefersub", "Session-Expires: 3600;refresher=uac",
		when(u.ambient(), ssAmbientRelease)).Send(answer)
	if request.Method == "INVITE" {
		ok.Acknowledged()
	}
}

// sendInvite is step 2 of 5.3.4, 5.3.5 and 5.3.6: user B calls. With a pre-established session it is a re-INVITE.
func (u *ue) sendInvite(o callOptions, headers ...string) *sim.Message {
	u.begin()
	u.newCall(o, true)
	identity, key := u.sessionURI(), ""
	if !u.preEstablished() {
		u.dialog, u.lastSDP, u.floorPriority = u.toClient(ssPSI), nil, ssFloorPriority
		u.ss.SDPSession++
		identity, key = u.sessionID, u.keyLine(u.callerKeys())
	}
	headers = append(headers, ssFocus(identity), sim.AcceptMCPTT, sim.AcceptICSI, sim.AssertedService, u.answerMode(),
		"P-Asserted-Identity: <"+ssPSI+">", "Supported: timer, 100rel", "Session-Expires: 1800",
		when(o.Priority != normalPriority, u.resourcePriority()))
	return u.dialog.Request("INVITE", headers...).Send(u.sdp(ssAmbient[o.Kind].offer, key), u.info(normalPriority))
}

// announced checks what the user is told of an incoming call.
func (u *ue) announced(ringing bool) {
	u.call = u.Told(line.IncomingCall, u.options.facts("ringing", line.Flag(ringing), "peer", userB)...)["call"]
}

// expectAccepted takes the 200 (OK) to the SS's INVITE for a call.
func (u *ue) expectAccepted(invite *sim.Message) *sim.Message {
	ok := invite.Expect(200)
	u.checkAnswer(ok)
	u.takeKey(ok.SDP(), u.calleeKeys())
	ok.Info().URI("mcptt-called-party-id", userA).Lacks("mcptt-calling-user-id")
	u.contact = sim.Address(ok.Header("Contact"))
	return ok
}

// terminate is 5.3.4 for a new call, which the client answers by itself.
func (u *ue) terminate(o callOptions, headers ...string) *ue {
	defer u.generic("5.3.4")()
	u.expectAccepted(u.sendInvite(o, headers...)).Ack()
	u.announced(false)
	return u
}

// ring is 5.3.5 or 5.3.6 up to where the user decides.
func (u *ue) ring(o callOptions, headers ...string) *sim.Message {
	defer u.generic("5.3.5, 5.3.6")()
	o.Commencement = manualStart
	invite := u.sendInvite(o, headers...)
	var progress *sim.Message
	if u.inGroup() {
		progress = invite.Maybe(183)
	} else {
		progress = invite.Expect(180).Has("Require: timer")
	}
	if progress != nil && progress.Has("Contact: "+sim.Tags).Header("RSeq") != "" {
		progress.Prack().Expect(200)
	}
	u.announced(true)
	u.Quiet(time.Second)
	return invite
}

// pickUp is the rest of 5.3.5 or 5.3.6, but for the ACK.
func (u *ue) pickUp(invite *sim.Message) *sim.Message {
	defer u.generic("5.3.5, 5.3.6")()
	accepting := u.Ask(line.Accept)
	ok := u.expectAccepted(invite)
	accepting.OK()
	return ok
}

// terminateManually is 5.3.5 or 5.3.6.
func (u *ue) terminateManually(o callOptions) *ue {
	u.pickUp(u.ring(o)).Ack()
	return u
}

// established checks that the user is told that the call is set up. Without floor
// control, speech must flow both ways at once.
func (u *ue) established() *ue {
	u.establishedAs(false, "floor-control", line.Flag(!u.options.NoFloorControl))
	if u.options.NoFloorControl {
		u.talks()
		u.hears()
	}
	return u
}

// establishedAs checks that the user is told that the call is set up. A covert call is not shown to the user.
func (u *ue) establishedAs(covert bool, more ...string) {
	u.toldOfCall(line.CallEstablished, u.options.facts(append(more, "covert", line.Flag(covert))...)...)
	shown := []string{"encrypted", line.Flag(u.Protected), "session", u.sessionID}
	if !u.inGroup() {
		shown = append(shown, "peer", u.otherUser())
	}
	u.Shows(line.ShowCall, nil, shown...)
	u.checkEmergency()
}

// modify is 5.3A.6: the user upgrades the call and asks for the floor, or returns it to normal.
func (u *ue) modify(level priority) *ue {
	defer u.generic("5.3A.6")()
	upgrade, before := level != normalPriority, u.options.Priority
	var modifying *sim.Request
	if upgrade {
		modifying = u.user(line.Upgrade, "priority", level.String())
		u.Hurry(true)
	} else {
		modifying = u.user(line.Downgrade)
	}
	u.options.Priority = level
	invite := u.dialog.Expect("INVITE").Has("Contact: <"+u.contact+">"+sim.Tags, u.resourcePriority())
	u.checkInfo(invite.Info(), before)
	if u.inGroup() {
		invite.Info().URI("mcptt-request-uri", u.options.Group)
	}
	u.checkOffer(invite.SDP(), upgrade)
	if upgrade {
		u.showsEmergency(u.conditionOf(level), confirmPending)
	} else {
		u.showsEmergency(u.conditionOf(before), cancelPending)
	}
	invite.Reply(100).Send()
	u.confirm(invite, u.sdp("", "", strings.Fields(when(upgrade, "mc_implicit_request"))...))
	modifying.OK()
	u.Shows(line.ShowCall, nil, u.options.facts()...)
	u.checkEmergency()
	if upgrade {
		u.NotTold(line.TalkGranted)
		u.priorityGranted().sendGrantedWithAck()
	}
	return u
}

// reinvite is 5.3.4 within the call: the SS gives it a priority.
func (u *ue) reinvite(level priority) {
	defer u.generic("5.3.4")()
	identity, before := u.sessionID, u.options.Priority
	if u.preEstablished() {
		identity = u.sessionURI()
	}
	u.options.Priority = level
	invite := u.dialog.Request("INVITE", ssFocus(identity), "Supported: timer", "Session-Expires: 1800", u.resourcePriority())
	ok := invite.Send(u.sdp("", ""), u.info(before)).Expect(200).Has("Contact: <" + u.contact + ">").Ack()
	u.checkAnswer(ok)
	ok.Info().URI("mcptt-called-party-id", userA)
}

// modifiedBySS is reinvite for an established call, whose user is told.
func (u *ue) modifiedBySS(level priority) *ue {
	u.begin()
	u.reinvite(level)
	u.toldOfCall(line.CallChanged, u.options.facts("by", userB)...)
	u.Told(line.GroupPriority, "priority", level.String())
	u.checkEmergency()
	return u
}

// hangUp is 5.3.10.
func (u *ue) hangUp() *ue {
	defer u.generic("5.3.10")()
	hanging := u.user(line.HangUp)
	u.dialog.Expect("BYE").Reply(200).Send()
	hanging.OK()
	u.dialog = nil
	u.ended()
	return u
}

// released is 5.3.12. The BYE may give a reason.
func (u *ue) released(reason string) *ue {
	defer u.generic("5.3.12")()
	u.begin()
	var body []sim.Part
	if reason != "" {
		body = append(body, sim.Info(sim.URI("mcptt-request-uri", userA), sim.El("anyExt", sim.El("release-reason", reason))))
	}
	u.dialog.Request("BYE").Send(body...).Expect(200)
	u.dialog = nil
	u.ended("reason", reason)
	return u
}

// ended checks that the client has left the call.
func (u *ue) ended(values ...string) {
	u.Hurry(false)
	u.toldOfCall(line.CallEnded, values...)
	u.Shows(line.ShowClient, nil, "calls", "0")
	if !u.Attended() {
		u.Ask(line.Press).Refused()
	}
	u.muted()
}
