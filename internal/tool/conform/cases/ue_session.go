package cases

import (
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

func (u *ue) sessionURI() string { return u.ssURI("pre-established") }

// preEstablish is 5.3.3.
func (u *ue) preEstablish() *ue {
	defer u.generic("5.3.3")()
	u.options = callOptions{}
	establishing := u.user(line.PreEstablish)
	invite := u.ss.Expect("INVITE").Lacks("Answer-Mode", "Priv-Answer-Mode")
	u.checkInvite(invite)
	offer := invite.SDP()
	u.checkOffer(offer, false)
	u.takeKey(offer, false)
	offer.Find("audio").Candidate(1).Candidate(2)
	offer.Control().Candidate(1)
	u.sessionOffer = offer
	invite.Reply(100).Send()
	u.confirm(invite, u.sdp("", ""))
	establishing.OK()
	return u
}

// sessionEnded checks that the pre-established session is gone.
func (u *ue) sessionEnded() {
	u.Told(line.SessionEnded)
	u.Shows(line.ShowClient, nil, "pre-established", "no")
	u.sessionOffer = nil
}

// expectRefer takes a REFER outside the dialog of the pre-established session that it names.
func (u *ue) expectRefer() *sim.Message {
	refer := u.ss.Expect("REFER").To(u.sessionURI()).Lacks("To: ;tag", "Call-ID: "+u.dialog.CallID)
	// RFC 4538 names the tags as the recipient sees them.
	return refer.Has("Refer-Sub: false", "Supported: norefersub",
		fmt.Sprintf("Target-Dialog: %s;local-tag=%s;remote-tag=%s", u.dialog.CallID, u.dialog.LocalTag, u.dialog.RemoteTag))
}

// expectCallRefer is step 2 of 5.3A.3.
func (u *ue) expectCallRefer() *sim.Message {
	o, refer := u.options, u.expectRefer()
	refer.Has(sim.PreferredService, "Contact: ;+g.3gpp.mcptt", "Refer-To: <cid:"+refer.Part(sim.ListsType).ID+">",
		when(!u.inGroup(), "Require: multiple-refer"))
	u.checkPriority(refer)
	targets, entries := append(strings.Fields(o.Group), o.Users...), refer.XML(sim.ListsType).All("list/entry/@uri")
	u.Need(len(entries) == len(targets), fmt.Sprintf("a list of %q", targets), fmt.Sprint(len(entries), " entries"))
	for i, entry := range entries {
		request := refer.Embedded(entry).To(targets[i])
		if u.inGroup() {
			request.Has(sim.AcceptMCPTT, sim.AcceptICSI)
		}
		u.checkAnswerMode(request)
		u.checkInfo(request.Info(), normalPriority)
		if u.inGroup() && !o.Talk {
			request.Bodies(sim.InfoType)
		} else {
			u.checkOffer(request.SDP(), o.Talk || u.ambient())
			u.takeKey(request.SDP(), u.callerKeys())
		}
	}
	u.call = u.Told(line.OutgoingCall)["call"]
	return refer
}

// acceptRefer is step 3 of 5.3A.3.
func (u *ue) acceptRefer(refer *sim.Message, headers ...string) {
	var answer []sim.Part
	if _, offered := refer.Embedded(refer.XML(sim.ListsType).All("list/entry/@uri")[0]).Find(sim.SDPType); offered {
		answer = append(answer, u.sdp(ssAmbient[u.options.Kind].answer, "", strings.Fields(when(u.options.Talk, "mc_implicit_request"))...))
	}
	refer.Reply(200, append(headers, "Refer-Sub: false", when(u.ambient(), ssAmbientRelease))...).Send(answer...)
}

// originateByRefer is 5.3A.3.
func (u *ue) originateByRefer(o callOptions) *ue {
	defer u.generic("5.3A.3")()
	placing := u.place(o)
	u.acceptRefer(u.expectCallRefer())
	u.connect(sim.Connect.WithAck(), userA)
	u.placed(placing)
	return u
}

// sessionField is the MCPTT Session Identity of a Connect or Disconnect.
func (u *ue) sessionField() sim.Field {
	sessionType := "\x01"
	if u.inGroup() {
		sessionType = map[callKind]string{prearrangedCall: "\x03", chatCall: "\x04"}[u.options.Kind]
	}
	return sim.SessionIdentity.Text(sessionType + u.sessionID)
}

// connect sends the Connect of the call, and takes its Acknowledge.
func (u *ue) connect(kind sim.Kind, inviting string, more ...sim.Field) *ue {
	streams := sim.MediaStreams.Octets(1, 2)
	if u.options.NoFloorControl {
		streams = sim.MediaStreams.Octets(1, 0)
	}
	fields := append([]sim.Field{u.sessionField(), streams, sim.InvitingUser.Text(inviting)}, more...)
	if u.inGroup() {
		fields = append(fields, sim.GroupIdentity.Text(u.options.Group))
	}
	if key := u.giveKey(inviting == userB && u.callerKeys()); key != nil {
		fields = append(fields, sim.PCKMessage.Octets(key...))
	}
	u.floor.Send(kind, fields...)
	u.floor.Expect(sim.Acknowledge).Has(sim.ReasonCode.Number(0))
	return u
}

// terminateByConnect is 5.3A.8.
func (u *ue) terminateByConnect(o callOptions, kind sim.Kind, more ...sim.Field) *ue {
	defer u.generic("5.3A.8")()
	u.begin()
	u.newCall(o, true)
	u.connect(kind, userB, more...).announced(false)
	return u
}

// leave is 5.3A.4.
func (u *ue) leave() *ue {
	defer u.generic("5.3A.4")()
	leaving := u.user(line.HangUp)
	u.expectRefer().Has("Refer-To: <"+u.sessionID+";method=BYE>").Bodies().Reply(200, "Refer-Sub: false").Send()
	leaving.OK()
	u.ended()
	u.NotTold(line.SessionEnded)
	return u
}

// disconnect is 5.3A.5.
func (u *ue) disconnect() *ue {
	defer u.generic("5.3A.5")()
	u.begin()
	u.floor.Send(sim.Disconnect.WithAck(), u.sessionField())
	u.floor.Expect(sim.Acknowledge).Has(sim.ReasonCode.Number(0))
	u.ended()
	u.NotTold(line.SessionEnded)
	return u
}

// replaceSession has answer take a call whose INVITE replaces the pre-established
// session. The call keeps the session's speech, and the client ends the session (RFC 3891 3).
func (u *ue) replaceSession(answer func(replaces string) *sim.Message) {
	session, offer := u.dialog, u.sessionOffer
	u.sessionOffer = nil
	ok := answer(fmt.Sprintf("Replaces: %s;from-tag=%s;to-tag=%s", session.CallID, session.LocalTag, session.RemoteTag)).Ack()
	before, after := offer.Find("audio"), ok.SDP().Find("audio")
	sim.Equal(u.Run, "the speech address", after.Addr(), before.Addr())
	for _, prefix := range []string{"b=", "a=rtpmap:" + u.payloadType, "a=fmtp:" + u.payloadType} {
		sim.Equal(u.Run, prefix, fmt.Sprint(after.All(prefix)), fmt.Sprint(before.All(prefix)))
	}
	origin := ok.SDP().Get("o=")
	u.Want(strings.Fields(origin)[1] != strings.Fields(offer.Get("o="))[1], "an answer with another sess-id than the session's", origin)
	u.Omit("no BYE for the replaced session", "TS 24.379 6.2.3.1.1 has the client release it, which is checked")
	session.Expect("BYE").Reply(200).Send()
}
