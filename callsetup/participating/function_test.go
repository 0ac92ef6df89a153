package participating_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
)

func (r *rig) inCall() *rig {
	r.Helper()
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "b INVITE")
	r.expect(r.respond("b", 200, offer()), "a 200")
	return r
}

func TestCallOnDemand(t *testing.T) {
	r := newRig(t).inCall()
	r.sent("m=audio 1000 RTP/AVP 99", "m=application 1002 udp MCPTT", ";isfocus")
	r.expect(r.inDialog("a", "INVITE"), "a 200")
	r.sent("m=audio 1000")
	r.expect(r.inDialog("b", "INVITE", offer(), info("emergency-ind=true")), "b 200; a INVITE")
	r.sent("Resource-Priority: mcpttp.15", "<emergency-ind")
	r.expect(r.respond("a", 200, offer()), "")
	r.expect(r.inDialog("a", "INVITE", offer(), info("imminentperil-ind=true")), "a 200 149; a INFO")
	r.sent("Info-Package: g.3gpp.mcptt-info")
	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; b BYE; b closed")
	r.expect(r.inDialog("a", "BYE"), "a 481")
}

func TestAnswersThatCannotBeUsed(t *testing.T) {
	r := newRig(t)
	r.do(r.request("a", "INVITE", offer(), info(privateCall), to("sip:b")))
	r.expect(r.respond("b", 180), "a 180")
	r.expect(r.respond("b", 200), "b hangup; b closed; a 488; a closed")

	r.do(r.request("a", "INVITE", offer(), info(privateCall), to("sip:b")))
	r.expect(participating.DialogEnded{Dialog: r.dialogs["a"]}, "a closed; b hangup; b closed")
}

func TestRefusedRequests(t *testing.T) {
	type user = directory.User
	multicast := offer()
	multicast.Data = []byte(strings.Replace(string(multicast.Data), "c=IN IP4 192.0.2.9", "c=IN IP4 239.0.0.1/1", 1))
	relayed := func(kind, more string) callsetup.Body {
		return callsetup.Body{info("ext:request-type=" + kind + "-request " + more), to("sip:b")}
	}
	private := func(pairs string) callsetup.Body { return callsetup.Body{offer(), info(pairs), to("sip:b")} }
	for _, c := range []struct {
		name, head string
		body       callsetup.Body
		user       func(*user)
		want       string
	}{
		{"disabled user", "INVITE", private(groupCall), func(u *user) { u.Disabled = true }, "404 141"},
		{"no offer", "INVITE", callsetup.Body{info(groupCall)}, nil, "488"},
		{"multicast address", "INVITE", callsetup.Body{multicast, info(groupCall)}, nil, "488"},
		{"broken XML", "INVITE", private("a=<"), nil, "400"},
		{"unknown session type", "INVITE", private("session-type=video"), nil, "403 100"},
		{"no callee", "INVITE", callsetup.Body{offer(), info(privateCall)}, nil, "403 145"},
		{"private calls barred", "INVITE", private(privateCall), func(u *user) { u.Rights.PrivateCall = false }, "403 107"},
		{"automatic barred", "INVITE|Answer-Mode: Auto", private(privateCall), func(u *user) { u.Rights.AutomaticCommencement = false }, "403 125"},
		{"manual barred", "INVITE|Answer-Mode: Manual", private(privateCall), func(u *user) { u.Rights.ManualCommencement = false }, "403 126"},
		{"forcing barred", "INVITE|Priv-Answer-Mode: Auto", private(privateCall), func(u *user) { u.Rights.ForceAutoAnswer = false }, "403 143"},
		{"not a contact", "INVITE", private(privateCall), func(u *user) { u.Contacts = []string{"sip:x"} }, "403 144"},
		{"first-to-answer barred", "INVITE", private("session-type=first-to-answer"), func(u *user) { u.Rights.FirstToAnswer = false }, "403 156"},
		{"no contact to answer first", "INVITE", private("session-type=first-to-answer"), func(u *user) { u.Contacts = []string{"sip:x"} }, "403 153"},
		{
			"listening barred", "INVITE", private("session-type=ambient-listening ext:ambient-listening-type=remote-init"),
			func(u *user) { u.Rights.RemoteAmbientListening = false }, "403 154",
		},
		{"call-back barred", "MESSAGE", relayed("private-call-call-back", ""), func(u *user) { u.Rights.CallBack = false }, "403 151"},
		{"its cancel barred", "MESSAGE", relayed("private-call-call-back-cancel", ""), func(u *user) { u.Rights.CancelCallBack = false }, "403 152"},
		{"remote private barred", "MESSAGE", relayed("remotely-initiated-private-call", ""), func(u *user) { u.Rights.RemotePrivateCall = false }, "403 158"},
		{"remote group barred", "MESSAGE", relayed("remotely-initiated-group-call", groupCall), func(u *user) { u.Rights.RemoteGroupCall = false }, "403 157"},
		{"group change barred", "MESSAGE", relayed("group-selection-change", groupCall), nil, "403 155"},
		{"no such call to watch", "SUBSCRIBE|Event: conference", nil, nil, "404 137"},
		{"no such session", "REFER|Refer-To: <cid:list>", nil, nil, "404"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, func(u *user) {
				if c.user != nil {
					c.user(u)
				}
			})
			r.expect(r.request("a", c.head, c.body...), "a "+c.want)
		})
	}
}

func TestLimits(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.MaxPrivateCalls = 1 })
	call := func(pairs string) participating.Event {
		return r.request("a", "INVITE", offer(), info(privateCall+pairs), to("sip:b"))
	}
	r.expect(call(""), "b INVITE")
	r.expect(call(""), "a 486 124")
	r.expect(call("emergency-ind=true"), "b INVITE")
	for range participating.MaxSessions {
		r.preEstablish("x")
	}
	r.expect(r.request("x", "INVITE", offer()), "x 403 100")
	r.noPorts = true
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "a 500")
}

func TestRelayedMessage(t *testing.T) {
	r := newRig(t)
	ask := func() {
		r.expect(r.request("a", "MESSAGE", info("ext:request-type=private-call-call-back-request mcptt-access-token=secret"), to("sip:b")), "b MESSAGE")
		if data := r.last[0].(participating.SendRequest).Request.Body[0].Data; strings.Contains(string(data), "secret") {
			t.Errorf("the sender's token is passed on: %s", data)
		}
	}
	ask()
	r.expect(r.respond("b", 200), "a 200")
	ask()
	r.expect(r.respond("b", 408), "a 480")

	for range 256 {
		ask()
	}
	r.expect(r.request("a", "MESSAGE", info("ext:request-type=private-call-call-back-request"), to("sip:b")), "a 503")
	r.expect(r.respond("b", 200), "a 200")
	ask()
}

func TestNoticesOfAGroupKeepTheirOrder(t *testing.T) {
	r := newRig(t)
	alert := func(value string) participating.Event {
		return r.request("a", "MESSAGE", info("mcptt-request-uri="+fire+" alert-ind="+value))
	}
	r.expect(alert("true"), "a 200; b MESSAGE; a MESSAGE")
	r.expect(alert("false"), "a 200")
	r.expect(r.respond("b", 408), "b MESSAGE")
	r.sent(">false<")
	cancelled := r.respond("b", 200)
	r.expect(alert("true"), "a 200; b MESSAGE; a MESSAGE")
	r.expect(r.respond("b", 200), "")
	r.expect(cancelled, "b MESSAGE")
	r.sent(">true<")
}

func TestAnImminentPerilThatArrivesLateIsEndedToo(t *testing.T) {
	r := newRig(t).inCall()
	r.expect(r.inDialog("a", "INVITE", offer(), info("imminentperil-ind=true")), "a 200; b INVITE")
	r.expect(r.respond("b", 488), "b MESSAGE")
	late := r.respond("b", 200)
	for _, value := range []string{"true", "false"} {
		r.do(r.inDialog("a", "INVITE", offer(), info("emergency-ind="+value)))
		r.do(r.respond("b", 200))
	}
	r.expect(late, "b MESSAGE")
	r.sent("<imminentperil-ind")
}

func TestNoticesForASilentClientAreBounded(t *testing.T) {
	r := newRig(t)
	var unanswered []participating.Event
	var last string
	collect := func(ev participating.Event) {
		r.do(ev)
		for _, o := range r.last {
			if sent, ok := o.(participating.SendRequest); ok && sent.Client.ID == "b" {
				unanswered = append(unanswered, participating.ReceiveResponse{ID: sent.ID, Response: &callsetup.Response{Status: 408}})
				last = string(sent.Request.Body[0].Data)
			}
		}
	}
	for i := range 1000 {
		collect(r.request("a", "MESSAGE", info("mcptt-request-uri="+fire+" alert-ind="+strconv.FormatBool(i%2 == 0))))
	}
	for i := 0; i < len(unanswered); i++ {
		collect(unanswered[i])
	}
	if len(unanswered) != 8+1 || !strings.Contains(last, ">false<") {
		t.Errorf("%d MESSAGEs, the last with %s", len(unanswered), last)
	}
}

func TestMemberWhoseByeCrossesAnEmergencyIsCalledBack(t *testing.T) {
	r := newRig(t).inCall()
	r.expect(r.inDialog("a", "INVITE", offer(), info("emergency-ind=true")), "a 200; b INVITE")
	r.expect(r.inDialog("b", "BYE"), "b 200; b closed; b INVITE")
	r.sent("<emergency-ind")
}

func TestConferenceEvents(t *testing.T) {
	r := newRig(t).inCall()
	r.expect(r.toContact("x", "a", "SUBSCRIBE|Event: conference"), "x 403 116")
	r.expect(r.toContact("b", "a", "SUBSCRIBE|Event: conference|Expires: 0"), "b 200; b NOTIFY")
	r.sent("Subscription-State: terminated", `<user entity="sip:a">`, `<user entity="sip:b">`)
	r.expect(r.toContact("b", "a", "SUBSCRIBE|Event: conference"), "b 200; b NOTIFY")
	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; b NOTIFY; b BYE; b closed")
	r.sent("terminated;reason=noresource")
}

func TestCallInPreEstablishedSessions(t *testing.T) {
	r := newRig(t)
	a, b := r.preEstablish("a"), r.preEstablish("b")
	r.expect(r.toContact("x", "a", "REFER|Refer-To: <cid:list>", to(fire)), "x 404")
	for range 2 {
		r.expect(r.refer("a", fire, info("session-type=prearranged")), "b Connect; a 200")
		r.sent("Refer-Sub: false", fire, "sip:a")
		r.expect(r.refer("a", fire, info("session-type=prearranged")), "a 486")
		r.expect(r.acknowledge(b, floor.ReasonAccepted), "a Connect")
		r.expect(r.acknowledge(a, floor.ReasonAccepted), "")
		r.expect(r.toContact("a", "a", "REFER|Refer-To: <"+r.State()[0].Session+";method=BYE>"), "a 200; b Disconnect")
		r.expect(r.acknowledge(b, floor.ReasonAccepted), "")
	}
	r.expect(participating.ReleaseSessions{Client: client("a")}, "a hangup; a closed")
}

func TestACallThatCrossesTheReleaseOfASessionComesOnDemand(t *testing.T) {
	r := newRig(t)
	r.preEstablish("a")
	r.preEstablish("b")
	r.expect(r.refer("a", fire, info("session-type=prearranged")), "b Connect; a 200")
	if got := r.do(r.inDialog("b", "BYE")); !strings.Contains(got, "b INVITE") {
		t.Error(got)
	}
}

func TestEmergencyInAPreEstablishedSession(t *testing.T) {
	r := newRig(t)
	r.preEstablish("a")
	r.preEstablish("b")
	r.expect(r.refer("a", fire, offer(), info("session-type=prearranged emergency-ind=true")), "b INVITE; a 200")
	r.expect(r.respond("b", 200, offer()), "a INVITE")
	r.sent("<emergency-ind", "Resource-Priority: mcpttp.15")
	r.expect(r.respond("a", 200, offer()), "a Connect")
	r.expect(r.toContact("a", "a", "REFER|Refer-To: <"+r.contacts["a"]+";method=BYE>"), "a 200; a Disconnect; b BYE; b hangup; b closed")
}

func TestACallerWhoseAnswerIsLostIsCalledBack(t *testing.T) {
	r := newRig(t)
	r.preEstablish("a")
	r.do(r.refer("a", fire, offer(), info("session-type=prearranged emergency-ind=true")))
	r.expect(r.respond("b", 200, offer()), "a INVITE")
	r.do(r.respond("a", 487))
	got := r.do(participating.Control{Event: controlling.Heard{Client: client("a")}})
	if !strings.Contains(got, "a INVITE") {
		t.Errorf("got %q", got)
	}
}

// TS 24.379 10.1.1.4.6.
func TestAMemberWhoFallsSilentAfterIts100IsInvitedAgain(t *testing.T) {
	for status, again := range map[int]bool{100: true, 183: false} {
		r := newRig(t)
		r.expect(r.request("a", "INVITE", offer(), info(groupCall+" emergency-ind=true")), "b INVITE")
		r.do(r.respond("b", status))
		r.do(r.after(40 * time.Second))
		r.do(r.after(40 * time.Second))
		if got := r.do(participating.Control{Event: controlling.Heard{Client: client("b")}}); strings.Contains(got, "b INVITE") != again {
			t.Errorf("after a %d: got %q", status, got)
		}
	}
}

func TestCalleeWhoseSessionIsDeadGetsAnInvite(t *testing.T) {
	r := newRig(t)
	r.preEstablish("b")
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "b Connect")
	r.expect(r.after(2*time.Second), "b Connect")
	r.expect(r.after(2*time.Second), "b Connect")
	r.expect(r.after(2*time.Second), "b INVITE; b hangup; b closed")
	r.expect(r.respond("b", 200, offer()), "a 200")
}

func TestReferredCallThatIsDeclined(t *testing.T) {
	r := newRig(t)
	a := r.preEstablish("a")
	r.expect(r.refer("a", "sip:b", info(privateCall)), "b INVITE; a 200")
	r.expect(r.respond("b", 486), "b closed; a Disconnect")
	r.do(r.acknowledge(a, floor.ReasonAccepted))
	r.expect(r.refer("a", "sip:nobody", info(privateCall)), "a 404")
}

func TestDataSession(t *testing.T) {
	r := newRig(t)
	r.expect(r.request("a", "INVITE", callsetup.Part{ContentType: "application/sdp", Data: []byte(description +
		"m=message 3000 TCP/MSRP *\r\na=path:msrp://192.0.2.9:3000/x;tcp\r\na=accept-types:application/vnd.3gpp.mcdata-signalling\r\n")}), "a 200")
	r.sent("m=message 9 TCP/MSRP", "a=path:msrp://192.0.2.1:9/", "+g.3gpp.mcdata.sds")
	r.expect(r.inDialog("a", "BYE"), "a 200")
}

func TestShutdown(t *testing.T) {
	r := newRig(t).inCall()
	r.preEstablish("x")
	r.expect(participating.Shutdown{}, "a BYE; a closed; b BYE; b closed; x hangup; x closed")
	r.sent("administrator-action")
	r.expect(r.request("a", "INVITE", offer(), info(groupCall)), "a 503")
	if _, err := r.Handle(r.now, participating.Control{Event: controlling.Leave{}}); err == nil {
		t.Error("an event about a leg is passed on")
	}
}
