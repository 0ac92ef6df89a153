package participating_test

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/routing"
)

func TestControllingTakesAPeersCall(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.far(memberInvite), "a INVITE")
	r.expect(r.respond("a", 200, offer()), "far 200")
	r.sent("P-Asserted-Identity: <sip:cf@host>", "isfocus", "refresher=uac", "explicitsub", "mc_priority=3")
	session := r.contacts["far"]

	subscribe := "SUBSCRIBE " + session + " SIP/2.0" + farHeader + memberContact + "\nEvent: conference" + farInfo(memberNames)
	r.expect(r.far(subscribe), "far 200; far NOTIFY")
	r.sent(`entity="sip:a"`, `entity="`+farUser+`"`, "!<sip:mcptt@host>")

	upgrade := "INVITE sip:x@host SIP/2.0" + memberContact + farSDP + farInfo(memberNames+indication("emergency-ind", true))
	r.expect(r.farIn(upgrade), "far 200; a INVITE")
	r.expect(r.respond("a", 200, offer()), "")
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=false")), "a 200; far INVITE")
	r.expect(r.farSays(memberAccepts), "")
	r.expect(r.farIn("REFER sip:x@host SIP/2.0\nRefer-To: <cid:list>"), "far 404 141")
	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; far NOTIFY; far BYE; far closed")
	r.sent("P-Asserted-Identity: <sip:cf@host>", "!<sip:mcptt@host>")
	r.expect(r.far(memberInvite, "sip:cf@host", session), "far 404 137")
	r.finish()
}

func TestControllingInvitesAtAPeer(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "far INVITE")
	r.sentTo("sip:pf@far")
	r.sent("P-Asserted-Identity: <sip:cf@host>", "isfocus", "Supported: timer", "Session-Expires: 1800\r\n", "!Answer-Mode",
		uriElement("mcptt-request-uri", farUser), uriElement("mcptt-calling-group-id", fire), "no-fork", clientElement("z1"))
	r.expect(r.farSays("SIP/2.0 183 Session Progress\nP-Answer-State: Unconfirmed"), "") // nothing buffers speech here
	r.expect(r.farSays(memberAccepts), "a 200")
	r.expect(r.farIn(farBye), "far 200; far closed; a BYE; a closed")

	r.expect(r.request("b", "INVITE|Answer-Mode: Manual", offer(), info(privateCall), to("sip:anyone@far")), "far INVITE")
	r.sent("Answer-Mode: Manual", "!no-fork")
	r.expect(r.farSays("SIP/2.0 180 Ringing"), "b 180")
	r.expect(r.farSays("SIP/2.0 480 Temporarily Unavailable\nWarning: 399 far \"110 user declined the call invitation\""),
		"far closed; b 480 110; b closed")

	r.expect(r.far(memberCalls), "a INVITE")
	r.expect(r.respond("a", 200, offer()), "far 200")
	r.finish()
}

func TestControllingTakesAPeersAlert(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.far(memberAlert), "far 200; a MESSAGE; far MESSAGE")
	r.sentTo("sip:pf@far")
	r.sent(">Rescue<", "alert-ind-rcvd", clientElement("z1"))
	r.expect(r.farSays(farOK), "")

	// What the partner's client has missed it gets when its server has heard it.
	r.expect(r.request("a", "MESSAGE", info("mcptt-request-uri="+fire+" alert-ind=true")), "a 200; far MESSAGE; a MESSAGE")
	r.expect(r.farSays("SIP/2.0 480 Temporarily Unavailable"), "")
	r.expect(r.far(memberAlert, indication("alert-ind", true), ""), "far 200; far MESSAGE; far MESSAGE") // its own alert too
	r.sent(indication("alert-ind", true), ">sip:a<")
}

func TestWhatAPeerMayNotAskOfAHost(t *testing.T) {
	for _, c := range []struct {
		name, text string
		changes    []string
		want       string
	}{
		{"a forged identity", memberInvite, []string{"<sip:pf@far>", "<sip:pf@other>"}, "403 100"},
		{"a second, forged identity", memberAlert, []string{"<sip:pf@far>", "<sip:pf@far>, <sip:a>"}, "403 100"},
		{"our user", memberInvite, []string{farUser, "sip:a"}, "403 100"},
		{"our user in disguise", memberAlert, []string{farUser, "sip:a@host;x=@far"}, "403 100"},
		{"a third system's user", memberCalls, []string{farUser, "sip:z@other"}, "403 100"},
		{"a group that is not opened", memberInvite, []string{fire, "sip:closed"}, "403 100"},
		{"one that does not exist", memberAlert, []string{fire, "sip:none"}, "403 100"},
		{"no member", memberInvite, []string{farUser, "sip:y@far"}, "403 116; far closed"},
		{"a user who is not opened", memberCalls, []string{"sip:a", "sip:x"}, "403 100"},
		{"one who takes no private calls of it", memberCalls, []string{"sip:a", "sip:b"}, "403 100"},
		{"a pre-established session", memberCalls, []string{"<session-type>private</session-type>", ""}, "403 100"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newPeerRig(t)
			r.expect(r.far(c.text, c.changes...), "far "+c.want)
		})
	}
	r := newPeerRig(t)
	local := r.request("a", "INVITE", offer(), info(groupCall))
	local.Client = directory.Client{User: farUser, ID: "z1"} // only its own server speaks for a partner's user
	r.expect(local, "a 404 141")

	r.holders["sip:chief"] = []directory.Client{client("a")}
	ourAlias := "<anyExt>" + uriElement("functional-alias-URI", "sip:chief") + "</anyExt></mcptt-Params>"
	r.expect(r.far(memberInvite, "</mcptt-Params>", ourAlias), "a INVITE")
	r.sent("!chief")
}

func TestAPeersMemberIsInvitedAgain(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.request("a", "INVITE", offer(), info(groupCall+"emergency-ind=true")), "far INVITE")
	r.expect(r.farSays(memberAccepts), "a 200")
	r.expect(participating.PeerChanged{Name: "far"}, "far OPTIONS")
	r.expect(r.farSays("SIP/2.0 481 Call/Transaction Does Not Exist"), "far hangup; far closed; far INVITE")
	r.expect(r.farSays(memberAccepts), "")

	r.expect(participating.PeerChanged{Name: "far", Down: true}, "")
	r.expect(r.after(30*time.Second), "far hangup; far closed; a BYE; a closed")
	r.expect(participating.PeerChanged{Name: "far"}, "far INVITE; a INVITE")
	r.sent("emergency-ind")
	r.expect(r.farSays(memberAccepts), "")

	delete(r.peer.Opened, fire)
	if got := r.do(participating.PeerChanged{Name: "far"}); !strings.HasPrefix(got, "far hangup; far closed") {
		t.Errorf("a group that is no longer opened: %s", got)
	}
	r.finish()
}

// arbitraryWithPeer mixes the messages of both functions of a partner with those of our clients.
func (r *peerRig) arbitraryWithPeer(op, arg byte, sessions map[string]participating.ID) participating.Event {
	name := []string{"a", "b", "a2"}[op/16%3]
	pick := func(texts ...string) string { return texts[int(arg)%len(texts)] }
	target := pick(farCall, farCall, groupCall, "session-type=chat mcptt-request-uri="+farGroup+" ", privateCall)
	target += pick("", "", "", "emergency-ind=true", "emergency-ind=false", "", "alert-ind=true")
	body := callsetup.Body{offer(), info(target), to(farUser)}
	own := name[:1]
	switch op % 16 {
	case 0:
		return r.request(own, "INVITE", body...)
	case 1:
		ev := r.request(own, "INVITE", offer())
		sessions[own] = ev.ID
		return ev
	case 2:
		return r.refer(own, pick(farGroup, farGroup, farUser), body[arg>>7:2]...)
	case 3:
		return r.respond(name, []int{200, 200, 200, 180, 486, 408, 481}[arg%7], offer())
	case 4:
		return r.acknowledge(sessions[own], 0)
	case 5:
		if arg%4 == 2 { // the SIP stack answers an INVITE whose dialog ends
			delete(r.waiting, r.dialogs[name])
		}
		return r.inDialog(name, pick("INVITE", "UPDATE", "BYE", "INVITE"), body...)
	case 6:
		leave := "REFER|Refer-To: <" + r.contacts[own] + ";method=BYE>"
		return r.toContact(own, own, pick("MESSAGE", "SUBSCRIBE|Event: conference", "INVITE", leave), body...)
	case 7, 8:
		private := strings.NewReplacer(">prearranged<", ">private<", hostGroup, "").Replace(hostInvite)
		return r.far(pick(hostInvite, hostInvite, private, hostAlert, memberInvite, memberCalls, memberAlert))
	case 9:
		return r.farIn(pick(hostUpgrade, farBye, "INVITE sip:x SIP/2.0", "INFO sip:x SIP/2.0"+farInfo(indication("emergency-ind", true)),
			"UPDATE sip:x SIP/2.0"+farSDP, farBye+"\nReason: SIP;cause=408"))
	case 10, 11, 12:
		return r.farSays(pick(hostAccepts, hostAccepts, hostAccepts, farOK,
			"SIP/2.0 180 Ringing", "SIP/2.0 488 No", "SIP/2.0 481 No", "SIP/2.0 300 Or"))
	case 13:
		who := pick("far", name)
		delete(r.waiting, r.dialogs[who])
		return participating.DialogEnded{Dialog: r.dialogs[who]}
	case 14:
		r.noPorts, r.manual[name], r.peer.HostsPrivateCalls = arg > 230, arg&8 != 0, arg&16 != 0
		r.routes.moved[farGroup] = []*routing.Peer{r.peer, r.peer, r.peer, nil}[arg>>5&3]
		return []participating.Event{
			participating.PeerChanged{Name: "far", Down: arg&4 != 0}, heard(own), participating.ClientGone{Client: client(own)},
		}[arg%3]
	}
	return r.after(time.Duration(arg) * 150 * time.Millisecond)
}

// FuzzPeers checks that no request is answered twice, and that a shutdown leaves no ports, calls or timers.
func FuzzPeers(f *testing.F) {
	random := rand.NewChaCha8([32]byte{2})
	for range 200 {
		seed := make([]byte, 120)
		_, _ = random.Read(seed)
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, script []byte) {
		r, sessions := newPeerRig(t), map[string]participating.ID{}
		if len(script) > 0 && script[0]&64 != 0 {
			r.devices["sip:a"] = []string{"a2"}
		}
		for script = script[:min(len(script), 200)]; len(script) >= 2; script = script[2:] {
			r.do(r.arbitraryWithPeer(script[0], script[1], sessions))
		}
		r.finish()
	})
}

// The servers of one system share the directory, and speak for any user.
func TestATrustedPeer(t *testing.T) {
	r := newPeerRig(t, func(u *directory.User) { u.Rights.EmergencyAlert = false })
	r.peer.Trusted, r.peer.Opened = true, nil
	r.expect(r.far(memberAlert, farUser, "sip:a", fire, "sip:closed"), "far 403")
	r.routes.moved[fire] = r.peer
	r.expect(r.request("a", "MESSAGE", info("mcptt-request-uri="+fire+" alert-ind=true")), "far MESSAGE") // for the host to judge
	r.expect(r.far(hostInvite, farGroup, fire, farUser, "sip:x"), "far 183; a INVITE")
	r.expect(r.far(memberInvite), "far 504") // or it would go round in a circle
	r.routes.moved[fire] = nil
	r.expect(r.far(hostAlert, farGroup, fire), "far 504")
}

// BenchmarkLocalCall sets up and ends a call within one server, with no routes and with a partner.
func BenchmarkLocalCall(b *testing.B) {
	body, answer := callsetup.Body{offer(), info(privateCall), to("sip:b")}, offer()
	for name, r := range map[string]*rig{"alone": newRig(b), "partner": newPeerRig(b).rig} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r.do(r.request("a", "INVITE", body...))
				r.do(r.respond("b", 200, answer))
				r.do(r.inDialog("a", "BYE"))
				clear(r.names)
			}
		})
	}
}

func TestAnAlertIsToldAgainAfterAnUnconfirmedAnswerFails(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.request("a", "INVITE", offer(), info(groupCall+"emergency-ind=true alert-ind=true")), "far INVITE")
	r.expect(r.farSays("SIP/2.0 183 Session Progress\nP-Answer-State: Unconfirmed"), "")
	r.do(r.farSays("SIP/2.0 504 Server Time-out"))
	r.do(participating.Control{Event: controlling.Heard{Client: directory.Client{User: farUser, ID: "z1"}}})
	r.sent("MESSAGE ", indication("alert-ind", true))
}
