package cases

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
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
func (u *ue) place(o call.Options) *sim.Action[*client.Call] {
	u.begin()
	u.newCall(o)
	return sim.Start(u.Run, func(ctx context.Context) (*client.Call, error) { return u.client.Call(ctx, o) })
}

// originate is 5.3A.1, or for a private call with manual commencement 5.3.35.
func (u *ue) originate(o call.Options, g grant) *ue {
	placing := u.place(o)
	invite := u.expectInvite()
	u.checkAnswerMode(invite)
	if o.Kind == call.Private && o.Commencement == call.Manual {
		invite.Reply(180, ssFocus(u.sessionID)).Send()
		sim.Equal(u.Run, "the progress", told[client.CallProgress](u).Status, 180)
	}
	u.Check(!placing.Done(), "the call counts as established before its 200 (OK)")
	u.acceptInvite(invite, g)
	u.Check(placing.OK() == u.call, "the events are those of another call")
	return u
}

// checkInvite checks the headers that every initial INVITE has.
func (u *ue) checkInvite(invite *sim.Message) {
	invite.To(ssPSI).Lacks("To: ;tag", "Session-Expires: ;refresher=uas").Has("From: <"+uePublicID+">", "Contact: "+sim.Tags,
		sim.AcceptMCPTT, sim.AcceptICSI, sim.PreferredService, "Supported: timer", "Session-Expires: 1800")
	u.dialog, u.contact, u.lastSDP = invite.Dialog(), sim.Address(invite.Header("Contact")), nil
}

// expectInvite is steps 2 and 3 of 5.3A.1.
func (u *ue) expectInvite() *sim.Message {
	o, invite := u.options, u.ss.Expect("INVITE")
	u.checkInvite(invite)
	u.checkPriority(invite)
	u.checkInfo(invite.Info(), emergency.Normal)
	if u.inGroup() {
		invite.Info().URI("mcptt-request-uri", o.Group)
	} else {
		invite.XML(sim.ListsType).Is("list/entry/@uri", o.Users...)
	}
	u.checkOffer(invite.SDP(), o.Talk || u.ambient())
	u.takeKey(invite.SDP(), u.callerKeys())
	invite.Reply(100).Send()
	u.call = told[client.OutgoingCall](u).Call
	return invite
}

// acceptInvite is steps 4 to 6a1 of 5.3A.1.
func (u *ue) acceptInvite(invite *sim.Message, g grant) {
	if g == grantInAnswer {
		invite.SDP().Control().Offers("mc_granted", true)
	}
	notTold[client.CallEstablished](u)
	u.confirm(invite, u.sdp(ssAmbient[u.options.Kind].answer, u.keyLine(u.calleeKeys()), g.parameters()...))
	if g != grantInAnswer {
		notTold[floor.TalkGranted](u)
	}
	if g == grantFollows {
		u.sendGranted()
	}
}

// confirm sends the 200 (OK) to an INVITE or UPDATE, and takes the ACK.
func (u *ue) confirm(request *sim.Message, answer sim.Part) {
	identity := u.sessionID
	if u.preEstablished() {
		identity = ssSessionURI
	}
	ok := request.Reply(200, ssFocus(identity), "Require: timer", "Supported: tdialog, norefersub", "Session-Expires: 3600;refresher=uac",
		when(u.ambient(), ssAmbientRelease)).Send(answer)
	if request.Method == "INVITE" {
		ok.Acknowledged()
	}
}

// sendInvite is step 2 of 5.3.4, 5.3.5 and 5.3.6: user B calls. With a pre-established session it is a re-INVITE.
func (u *ue) sendInvite(o call.Options, headers ...string) *sim.Message {
	u.begin()
	u.newCall(o)
	identity, key := ssSessionURI, ""
	if !u.preEstablished() {
		u.dialog, u.lastSDP, u.floorPriority = u.ss.Dialog(ssPSI, uePublicID), nil, ssFloorPriority
		u.ss.SDPSession++
		identity, key, u.dialog.Target = u.sessionID, u.keyLine(u.callerKeys()), "sip:"+u.ss.Remote
	}
	headers = append(headers, ssFocus(identity), sim.AcceptMCPTT, sim.AcceptICSI, sim.AssertedService, u.answerMode(),
		"P-Asserted-Identity: <"+ssPSI+">", "Supported: timer, 100rel", "Session-Expires: 1800",
		when(o.Priority != emergency.Normal, u.resourcePriority()))
	return u.dialog.Request("INVITE", headers...).Send(u.sdp(ssAmbient[o.Kind].offer, key), u.info(emergency.Normal))
}

// announced checks what the user is told of an incoming call.
func (u *ue) announced(ringing bool) {
	incoming := told[client.IncomingCall](u)
	u.call = incoming.Call
	sim.Equal(u.Run, "ringing", incoming.Ringing, ringing)
	u.checkCall(incoming.Info)
	sim.Equal(u.Run, "the caller", incoming.Info.Peer, userB)
}

func (u *ue) checkCall(info call.Info) {
	type facts struct {
		Kind      call.Kind
		Group     string
		Priority  emergency.Level
		Broadcast bool
	}
	o := u.options
	sim.Equal(u.Run, "the call", facts{info.Kind, info.Group, info.Priority, info.Broadcast}, facts{o.Kind, o.Group, o.Priority, o.Broadcast})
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
func (u *ue) terminate(o call.Options, headers ...string) *ue {
	u.expectAccepted(u.sendInvite(o, headers...)).Ack()
	u.announced(false)
	return u
}

// ring is 5.3.5 or 5.3.6 up to where the user decides.
func (u *ue) ring(o call.Options, headers ...string) *sim.Message {
	o.Commencement = call.Manual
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
	u.Must(u.call.Accept())
	return u.expectAccepted(invite)
}

// terminateManually is 5.3.5 or 5.3.6.
func (u *ue) terminateManually(o call.Options) *ue {
	u.pickUp(u.ring(o)).Ack()
	return u
}

// established checks that the user is told that the call is set up. Without floor
// control, speech must flow both ways at once.
func (u *ue) established() *ue {
	info := u.establishedAs(false)
	sim.Equal(u.Run, "floor control", info.FloorControl, !u.options.NoFloorControl)
	if u.options.NoFloorControl {
		u.talks()
		u.hears()
	}
	return u
}

// establishedAs checks the news that the call is set up. A covert call is not shown to the user.
func (u *ue) establishedAs(covert bool) call.Info {
	news := told[client.CallEstablished](u)
	u.Check(news.Call == u.call, "another call is established")
	u.checkCall(news.Info)
	sim.Equal(u.Run, "covert", news.Info.Covert, covert)
	sim.Equal(u.Run, "end-to-end security", u.call.Info().Encrypted, u.Protected)
	sim.Equal(u.Run, "the session identity", u.call.Info().Session, u.sessionID)
	if !u.inGroup() {
		sim.Equal(u.Run, "the other user", u.call.Info().Peer, u.otherUser())
	}
	u.checkEmergency()
	return news.Info
}

func (u *ue) emergencyStatus() emergency.State {
	if u.inGroup() {
		return u.client.Emergency(emergency.Target{ID: u.options.Group})
	}
	return u.client.Emergency(emergency.Target{ID: userB, Private: true})
}

// checkEmergency checks that the machines of annex G stand at the call's priority.
func (u *ue) checkEmergency() {
	s, level := u.emergencyStatus(), u.options.Priority
	sim.Equal(u.Run, "an emergency in progress", s.MEG == emergency.MEGInProgress || s.MEPP == emergency.MEPPInProgress, level == emergency.Emergency)
	sim.Equal(u.Run, "imminent peril in progress", s.MIG == emergency.MIGInProgress, level == emergency.ImminentPeril)
	if level == emergency.Normal {
		sim.Equal(u.Run, "the emergency states", s, emergency.State{})
	}
}

// priorityGranted checks that the user's own request for the call's priority counts as granted.
func (u *ue) priorityGranted() *ue {
	s := u.emergencyStatus()
	switch {
	case u.options.Priority == emergency.ImminentPeril:
		sim.Equal(u.Run, "MIGC", s.MIGC, emergency.MIGCGranted)
	case u.inGroup():
		u.Check(s.MES && s.MEGC == emergency.MEGCGranted, "the states are %+v", s)
	default:
		u.Check(s.MES && s.MEPC == emergency.MEPCGranted, "the states are %+v", s)
	}
	return u
}

// modify is 5.3A.6: the user upgrades the call and asks for the floor, or returns it to normal.
func (u *ue) modify(level emergency.Level) *ue {
	upgrade, before := level != emergency.Normal, u.options.Priority
	modifying := u.user(func(ctx context.Context) error {
		if upgrade {
			return u.call.Upgrade(ctx, call.Upgrade{Priority: level, Talk: true})
		}
		return u.call.Downgrade(ctx, call.Downgrade{})
	})
	u.options.Priority = level
	invite := u.dialog.Expect("INVITE").Has("Contact: <"+u.contact+">"+sim.Tags, u.resourcePriority())
	u.checkInfo(invite.Info(), before)
	if u.inGroup() {
		invite.Info().URI("mcptt-request-uri", u.options.Group)
	}
	u.checkOffer(invite.SDP(), upgrade)
	pending := u.emergencyStatus()
	u.Check(strings.Contains(fmt.Sprint(pending), map[bool]string{true: "confirm-pending", false: "cancel-pending"}[upgrade]), "the states are %v", pending)
	invite.Reply(100).Send()
	u.confirm(invite, u.sdp("", "", strings.Fields(when(upgrade, "mc_implicit_request"))...))
	modifying.OK()
	u.checkCall(u.call.Info())
	u.checkEmergency()
	if upgrade {
		notTold[floor.TalkGranted](u)
		u.priorityGranted().sendGrantedWithAck()
	}
	return u
}

// reinvite is 5.3.4 within the call: the SS gives it a priority.
func (u *ue) reinvite(level emergency.Level) {
	identity, before := u.sessionID, u.options.Priority
	if u.preEstablished() {
		identity = ssSessionURI
	}
	u.options.Priority = level
	invite := u.dialog.Request("INVITE", ssFocus(identity), "Supported: timer", "Session-Expires: 1800", u.resourcePriority())
	ok := invite.Send(u.sdp("", ""), u.info(before)).Expect(200).Has("Contact: <" + u.contact + ">").Ack()
	u.checkAnswer(ok)
	ok.Info().URI("mcptt-called-party-id", userA)
}

// modifiedBySS is reinvite for an established call, whose user is told.
func (u *ue) modifiedBySS(level emergency.Level) *ue {
	u.begin()
	u.reinvite(level)
	changed := told[client.CallChanged](u)
	u.checkCall(changed.Info)
	sim.Equal(u.Run, "who changed the call", changed.By, userB)
	sim.Equal(u.Run, "the priority announced", told[client.EmergencyChanged](u).State.Level(), level)
	u.checkEmergency()
	return u
}

// hangUp is 5.3.10.
func (u *ue) hangUp() *ue {
	hanging := u.user(u.call.Hangup)
	u.dialog.Expect("BYE").Reply(200).Send()
	hanging.OK()
	u.dialog = nil
	u.ended()
	return u
}

// released is 5.3.12. The BYE may give a reason.
func (u *ue) released(reason string) *ue {
	u.begin()
	var body []sim.Part
	if reason != "" {
		body = append(body, sim.Info(sim.URI("mcptt-request-uri", userA), sim.El("anyExt", sim.El("release-reason", reason))))
	}
	u.dialog.Request("BYE").Send(body...).Expect(200)
	u.dialog = nil
	sim.Equal(u.Run, "the reason", u.ended().Reason, reason)
	return u
}

// ended checks that the client has left the call.
func (u *ue) ended() client.CallEnded {
	news := told[client.CallEnded](u)
	u.Check(news.Call == u.call && isClosed(u.call.Done()) && len(u.client.Calls()) == 0, "the call has not ended")
	u.Check(u.call.PressTalk() != nil, "the user can still ask for the floor")
	u.muted()
	return news
}
