package sipua_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

func ended(err error) string {
	if err == nil {
		return "end: <nil>"
	}
	return "end: " + err.Error()
}

// answer sets up an incoming session, up to our 200.
func (r *rig) answer(lines ...string) (*sipua.Dialog, text) {
	r.Helper()
	r.request(newLeg, "INVITE", 10, append(lines, "v=0 offer")...)
	r.expect("SIP/2.0 100")
	in := r.incoming(callsetup.MethodInvite)
	d := in.Accept(r.handler())
	res := ok()
	res.Body.Add("application/sdp", []byte("v=0 answer"))
	in.Respond(res)
	return d, r.expect("SIP/2.0 200", "Contact: <sip:192.0.2.1:5060>")
}

func TestOutgoingCallFollowsRecordRoute(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d := r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE", "Supported: 100rel, timer", "Contact: <sip:192.0.2.1:5060>", "CSeq: 1 INVITE")
		r.reply(invite, "100 Trying")
		r.reply(invite, "180 Ringing")
		r.quiet(time.Minute)
		const routes = "Route: <sip:near;lr>\r\nRoute: <sip:far;lr>"
		for range 2 {
			r.reply(invite, "200 OK", "Record-Route: <sip:far;lr>, <sip:near;lr>")
			r.expect("ACK sip:peer@192.0.2.2", routes, "CSeq: 1 ACK", "To: <sip:bob@example.org>;tag=peer")
		}
		d.Hangup()
		r.reply(r.expect("BYE sip:peer@192.0.2.2", routes, "CSeq: 2 BYE"), "200 OK")
		r.told("180", "200", ended(nil))
	})
}

func TestRefusalIsAcknowledgedEachTime(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		for range 2 {
			r.reply(invite, "486 Busy Here")
			r.expect("ACK sip:bob@example.org", "Via: "+invite.header("Via"), "CSeq: 1 ACK", "To: <sip:bob@example.org>;tag=peer")
		}
		r.told("486", ended(sipua.ErrRefused))
	})
}

func TestForkedSecondAnswerIsHungUpOn(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		r.replyAs("one", invite, "200 OK")
		r.expect("ACK sip:one@", "To: <sip:bob@example.org>;tag=one")
		r.replyAs("two", invite, "200 OK")
		r.expect("ACK sip:two@", "To: <sip:bob@example.org>;tag=two")
		r.expect("BYE sip:two@", "To: <sip:bob@example.org>;tag=two")
		r.told("200")
	})
}

func TestCancelWaitsForProvisionalAndMayCrossA200(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d := r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		d.Hangup()
		r.quiet(100 * time.Millisecond)
		r.reply(invite, "100 Trying")
		cancel := r.expect("CANCEL sip:bob@example.org", "Via: "+invite.header("Via"), "CSeq: 1 CANCEL", "To: <sip:bob@example.org>\r")
		r.reply(invite, "200 OK")
		r.reply(cancel, "200 OK")
		r.expect("ACK")
		r.expect("BYE")
		r.told("487", ended(sipua.ErrCancelled))
	})
}

func TestA200ThatCrossesTheCancelGetsTheChosenBye(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d := r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		r.reply(invite, "180 Ringing")
		d.HangupWith(&callsetup.Request{Method: callsetup.MethodBye, Header: callsetup.Header{{Name: "Subject", Value: "too late"}}})
		r.expect("CANCEL")
		r.reply(invite, "200 OK")
		r.expect("ACK")
		r.expect("BYE", "Subject: too late")
	})
}

func TestA200ToAnInviteThatHasFailedGetsTheByeOfALoss(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		time.Sleep(33 * time.Second)
		r.discard()
		r.reply(invite, "200 OK")
		r.expect("ACK")
		r.expect("BYE", "Reason: SIP;cause=408")
	})
}

func TestAByeShowsThatTheAnswerWasLost(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		r.reply(invite, "100 Trying")
		r.request(answering(invite), "BYE", 1)
		r.expect("SIP/2.0 200")
		r.told("408", ended(sipua.ErrRefused))
	})
}

func TestReliableProvisionalGetsOnePrack(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		r.reply(invite, "183 Session Progress", "Require: 100rel", "RSeq: 7")
		r.reply(r.expect("PRACK sip:peer@", "RAck: 7 1 INVITE", "CSeq: 2 PRACK"), "200 OK")
		r.reply(invite, "183 Session Progress", "Require: 100rel", "RSeq: 7")
		r.reply(invite, "200 OK")
		r.expect("ACK", "CSeq: 1 ACK")
		r.told("183", "200")
	})
}

func TestOurReliableProvisionalHoldsThe200(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.request(newLeg, "INVITE", 10, "Require: 100rel")
		r.expect("SIP/2.0 100")
		in := r.incoming(callsetup.MethodInvite)
		in.Accept(r.handler())
		in.Respond(&callsetup.Response{Status: 180})
		in.Respond(ok())
		ringing := r.expect("SIP/2.0 180", "Require: 100rel")
		r.quiet(500 * time.Millisecond)
		r.expect(ringing.raw)
		r.request(newLeg.answeredBy(ringing), "PRACK", 11, "RAck: 1 9 INVITE")
		r.expect("SIP/2.0 481")
		r.request(newLeg.answeredBy(ringing), "PRACK", 12, "RAck: "+ringing.header("RSeq")+" 10 INVITE")
		r.expect("SIP/2.0 200", "CSeq: 12 PRACK")
		r.expect("SIP/2.0 200", "CSeq: 10 INVITE")
	})
}

func TestOur200IsRepeatedAtDoublingIntervals(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		_, first := r.answer()
		for _, wait := range []time.Duration{500, 1000, 2000, 4000, 4000, 4000, 4000, 4000, 4000, 4000} {
			r.quiet(wait * time.Millisecond)
			r.expect(first.raw)
		}
		r.quiet(500 * time.Millisecond)
		r.expect("BYE")
		r.told(ended(sipua.ErrNoAck))
	})
}

func TestCalleeHoldsItsByeUntilTheAck(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d, res := r.answer("Record-Route: <sip:near;lr>, <sip:far;lr>")
		if got := res.header("Record-Route"); got != "<sip:near;lr>, <sip:far;lr>" {
			r.Errorf("Record-Route: %s", got)
		}
		d.Hangup()
		r.quiet(100 * time.Millisecond)
		r.request(newLeg.answeredBy(res), "ACK", 10)
		r.expect("BYE sip:peer@192.0.2.2", "Route: <sip:near;lr>\r\nRoute: <sip:far;lr>", "From: "+res.header("To"), "To: "+newLeg.from)
		r.told("ack", ended(nil))
	})
}

func TestIncomingCancel(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		invite := r.request(newLeg, "INVITE", 10)
		r.expect("SIP/2.0 100")
		in := r.incoming(callsetup.MethodInvite)
		in.Accept(r.handler())
		r.write(nil, strings.ReplaceAll(invite, "INVITE", "CANCEL"))
		r.expect("SIP/2.0 200", "CSeq: 10 CANCEL")
		r.expect("SIP/2.0 487", "CSeq: 10 INVITE")
		in.Respond(ok()) // the user was too late
		r.quiet(500 * time.Millisecond)
		r.expect("SIP/2.0 487")
		r.write(nil, strings.ReplaceAll(invite, "INVITE", "ACK"))
		r.quiet(time.Minute)
		r.told(ended(sipua.ErrCancelled))
	})
}

func TestCancelDoesNotDenyAReinviteThatWasHandedOn(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		_, peer := r.call()
		invite := r.request(peer, "INVITE", 1, "v=0 theirs")
		r.expect("SIP/2.0 100")
		in := r.incoming(callsetup.MethodInvite)
		in.OnCancel(func() { r.note("cancelled") })
		r.write(nil, strings.ReplaceAll(invite, "INVITE", "CANCEL"))
		r.expect("SIP/2.0 200", "CSeq: 1 CANCEL")
		in.Respond(ok())
		r.expect("SIP/2.0 200", "CSeq: 1 INVITE")
	})
}

func TestAReinviteThatRingsCanBeCancelled(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		_, peer := r.call()
		invite := r.request(peer, "INVITE", 1, "v=0 theirs")
		r.expect("SIP/2.0 100")
		r.write(nil, strings.ReplaceAll(invite, "INVITE", "CANCEL"))
		r.expect("SIP/2.0 200", "CSeq: 1 CANCEL")
		in := r.incoming(callsetup.MethodInvite)
		in.Respond(&callsetup.Response{Status: 180})
		in.OnCancel(func() { r.note("cancelled") })
		r.expect("SIP/2.0 180")
		r.expect("SIP/2.0 487", "CSeq: 1 INVITE")
		r.told("cancelled")
	})
}

func TestAClientLeavesADeadConnectionThatItWasCalledOn(t *testing.T) {
	withRig(t, func(c *sipua.Config) { c.OnSilence = func() {} }, func(r *rig) {
		r.serve(r.listenTCP())
		called := r.dialTCP()
		r.write(called, r.compose(newLeg, "INVITE", 10, "v=0 offer"))
		r.expect("SIP/2.0 100")
		in := r.incoming(callsetup.MethodInvite)
		d := in.Accept(r.handler())
		in.Respond(ok())
		r.write(called, r.compose(newLeg.answeredBy(r.expect("SIP/2.0 200")), "ACK", 10))
		d.Send(request(callsetup.MethodInfo), r.noteResponse)
		r.expect("INFO")
		time.Sleep(3 * time.Second)
		r.discard() // the probes
		time.Sleep(2 * time.Second)
		again := r.expect("INFO")
		if again.conn == called {
			t.Error("the request is repeated on the dead connection")
		}
		r.reply(again, "200 OK")
		r.told("ack", "peer: connection closed", "200")
	})
}

func TestGlare(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d, peer := r.call()
		d.Send(request(callsetup.MethodInvite), r.noteResponse)
		ours := r.expect("INVITE sip:peer@", "CSeq: 2 INVITE")
		theirs := r.request(peer, "INVITE", 1, "v=0 theirs")
		r.expect("SIP/2.0 100")
		r.expect("SIP/2.0 491")
		r.write(nil, strings.ReplaceAll(theirs, "INVITE", "ACK"))
		r.reply(ours, "491 Request Pending")
		r.expect("ACK")

		// We own the Call-ID, so the peer gets its turn first.
		r.quiet(2 * time.Second)
		r.request(peer, "INVITE", 2, "v=0 theirs")
		r.expect("SIP/2.0 100")
		in := r.incoming(callsetup.MethodInvite)
		r.quiet(3 * time.Second) // ours stays back while theirs is open
		in.Respond(ok())
		r.expect("SIP/2.0 200")
		r.request(peer, "ACK", 2)
		r.reply(r.expect("INVITE", "CSeq: 3 INVITE"), "200 OK")
		r.expect("ACK", "CSeq: 3 ACK")
		r.told("ack", "200")
	})
}

func TestRequestsAreHandledInCSeqOrder(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		_, peer := r.call()
		for _, cseq := range []int{1, 3, 2, 9} {
			r.request(peer, "INFO", cseq)
		}
		time.Sleep(time.Second) // a gap that never fills
		for _, want := range []string{"1 INFO", "2 INFO", "3 INFO", "9 INFO"} {
			if got := r.incoming(callsetup.MethodInfo).Header.Get("CSeq"); got != want {
				r.Errorf("handled %s, want %s", got, want)
			}
		}
		r.request(peer, "INFO", 5)
		r.expect("SIP/2.0 500")
		r.request(leg{"<sip:eve@example.org>;tag=other", peer.to, peer.callID}, "BYE", 10)
		r.expect("SIP/2.0 481")
		r.request(peer, "BYE", 10)
		r.incoming(callsetup.MethodBye).Respond(ok())
		r.expect("SIP/2.0 200")
		r.told(ended(nil))
	})
}

// The two lanes share one CSeq, so the loss of a datagram in one must not cost its request.
func TestAnOvertakenRequestIsSentAgain(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d, _ := r.call()
		d.Send(request(callsetup.MethodInvite), r.noteResponse)
		lost := r.expect("INVITE", "CSeq: 2 INVITE")
		d.Send(request(callsetup.MethodOptions), nil)
		r.reply(r.expect("OPTIONS", "CSeq: 3 OPTIONS"), "200 OK")
		r.reply(lost, "500 Server Internal Error")
		r.expect("ACK", "CSeq: 2 ACK")
		r.reply(r.expect("INVITE", "CSeq: 4 INVITE"), "200 OK")
		r.expect("ACK", "CSeq: 4 ACK")
		r.told("200")

		d.Send(request(callsetup.MethodInfo), r.noteResponse)
		lost = r.expect("INFO", "CSeq: 5 INFO")
		d.Send(request(callsetup.MethodUpdate), nil)
		r.reply(r.expect("UPDATE", "CSeq: 6 UPDATE"), "200 OK")
		r.reply(lost, "500 Server Internal Error")
		r.reply(r.expect("INFO", "CSeq: 7 INFO"), "500 Server Internal Error") // nothing has overtaken this one
		r.told("500")

		d.Send(request(callsetup.MethodInfo), r.noteResponse)
		slow := r.expect("INFO", "CSeq: 8 INFO")
		d.Send(request(callsetup.MethodUpdate), nil)
		r.reply(r.expect("UPDATE", "CSeq: 9 UPDATE"), "200 OK")
		r.reply(slow, "500 Server Internal Error", "Retry-After: 5") // the peer has asked for a pause
		r.told("500")
		r.quiet(time.Second)
	})
}

func TestByeOvertakesNoQueuedRequest(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		d, _ := r.call()
		d.Send(request(callsetup.MethodInfo), nil)
		d.Send(request(callsetup.MethodInfo), nil)
		r.expect("INFO", "CSeq: 2 ")
		r.quiet(100 * time.Millisecond)
		d.Hangup()
		d.Send(request(callsetup.MethodInfo), r.noteResponse)
		r.expect("INFO", "CSeq: 3 ")
		r.expect("BYE", "CSeq: 4 ")
		r.told(ended(nil), "481")
	})
}

func TestSessionIntervalTooSmall(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Invite(request(callsetup.MethodInvite, "Session-Expires", "1800;refresher=uac"), sipua.Flow{}, r.handler())
		first := r.expect("INVITE")
		r.reply(first, "422 Session Interval Too Small", "Min-SE: 3600")
		r.expect("ACK")
		r.reply(r.expect("INVITE", "Session-Expires: 3600;refresher=uac", "Min-SE: 3600", "CSeq: 2 ",
			"Call-ID: "+first.header("Call-ID"), "To: <sip:bob@example.org>\r"), "200 OK")
		r.expect("ACK", "CSeq: 2 ACK")
		r.told("200")
	})
}

func TestWeRefreshTheSession(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		const timer = "Session-Expires: 600;refresher=uac"
		r.call(timer)
		r.quiet(300 * time.Second)
		r.reply(r.expect("UPDATE", timer, "Content-Length: 0"), "200 OK", timer)
		r.quiet(300 * time.Second)
		r.reply(r.expect("UPDATE"), "405 Method Not Allowed")
		r.reply(r.expect("INVITE", timer, "\r\nv=0 offer"), "200 OK", timer)
		r.expect("ACK")
		r.quiet(300 * time.Second)
		r.reply(r.expect("INVITE"), "481 Call Does Not Exist")
		r.told(ended(sipua.ErrGone))
	})
}

func TestPeerRefreshesOrTheSessionEnds(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		const timer = "Session-Expires: 600;refresher=uac"
		_, res := r.answer("Supported: timer", timer)
		peer := newLeg.answeredBy(res)
		r.request(peer, "ACK", 10)
		r.quiet(300 * time.Second)
		r.request(peer, "UPDATE", 11, "Supported: timer", timer)
		r.expect("SIP/2.0 200", timer, "Require: timer")
		r.quiet((600 - 32) * time.Second)
		r.expect("BYE")
		r.told("ack", ended(sipua.ErrExpired))
	})
}
