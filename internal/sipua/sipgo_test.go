package sipua_test

import (
	"fmt"
	"net"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// onSipgo starts the names of the tests whose agent runs on a sipgo.UserAgent, through the bridge.
const onSipgo = "TestOnSipgo"

// The same scripts as on our own sockets. Among them are sipgo's traps: the ACK of a fork, the intervals of a
// repeated 2xx, a large request, and the order and NUL bytes of a stream.
func TestOnSipgoAllIsAsOnOurOwnSockets(t *testing.T) {
	for _, test := range []func(*testing.T){
		TestForkedSecondAnswerIsHungUpOn, TestOur200IsRepeatedAtDoublingIntervals, TestLargeRequestMovesToTCP,
		TestStreamKeepsOrderAndBinaryBodies,

		TestRequestIsRepeatedThenTimesOut, TestRepeatedRequestIsDeliveredOnce, TestOnlyTheResponseIsKeptAndOnlyForTimerJ,
		TestResponseGoesBackThroughNAT, TestLineBreakInHeaderIsNotSent,
		TestRegisterAnswersDigestAndLearnsServiceRoute, TestDrainWaitsForResponses, TestAnInviteIsRepeatedPastT2UntilTimerB,
		TestAProvisionalResponseStopsAnInviteAndSlowsAnyOtherRequest,

		TestOutgoingCallFollowsRecordRoute, TestCancelWaitsForProvisionalAndMayCrossA200, TestA200ThatCrossesTheCancelGetsTheChosenBye,
		TestReliableProvisionalGetsOnePrack, TestOurReliableProvisionalHoldsThe200, TestCalleeHoldsItsByeUntilTheAck,
		TestIncomingCancel, TestCancelDoesNotDenyAReinviteThatWasHandedOn, TestAReinviteThatRingsCanBeCancelled, TestGlare,
		TestRequestsAreHandledInCSeqOrder, TestByeOvertakesNoQueuedRequest, TestSessionIntervalTooSmall, TestWeRefreshTheSession,
		TestPeerRefreshesOrTheSessionEnds, TestAnAnswerInAReliable183IsGivenWithThe200,
		TestA200TakesANewConnectionIfTheInvitesHasClosed, TestAnOvertakenRequestIsSentAgain,

		TestSubscriberRefreshesAndUnsubscribes, TestNotifierSendsOneAtATimeUntilExpiry, TestFetchGetsOneTerminatingNotify,
		TestNotifierGivesUpOnASilentSubscriber,
	} {
		name := runtime.FuncForPC(reflect.ValueOf(test).Pointer()).Name()
		t.Run(name[strings.LastIndex(name, ".Test")+len(".Test"):], test)
	}
}

func TestOnSipgoALargeRequestThatStaysOnUDPIsRepeated(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Send(large(), sipua.Flow{}, r.noteResponse)
		r.repeats(r.expect("MESSAGE", "Via: SIP/2.0/UDP", "Content-Length: 5000"), 500, 1000, 2000, 4000, 4000)
		time.Sleep(21 * time.Second)
		r.told("408")
		r.discard()

		invite := large()
		invite.Method = callsetup.MethodInvite
		r.ua.Invite(invite, sipua.Flow{}, r.handler())
		sent := r.expect("INVITE")
		r.repeats(sent, 500)
		r.reply(sent, "100 Trying")
		r.quiet(time.Minute)
		r.reply(sent, "486 Busy Here")
		r.expect("ACK", "Via: "+sent.header("Via"))
		r.told("486", "end: "+sipua.ErrRefused.Error())
	})
}

func TestOnSipgoALargeResponseGoesByUDPAndIsRepeated(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		invite := r.request(newLeg, "INVITE", 1)
		r.expect("SIP/2.0 100")
		r.incoming(callsetup.MethodInvite).Respond(&callsetup.Response{Status: 403, Body: large().Body})
		refusal := r.expect("SIP/2.0 403", "Content-Length: 5000")
		r.repeats(refusal, 500, 1000, 2000, 4000, 4000)
		r.write(nil, invite)
		r.expect(refusal.raw)
		r.write(nil, strings.NewReplacer("INVITE", "ACK", newLeg.to, refusal.header("To")).Replace(invite))
		r.quiet(time.Minute)
	})
}

func TestOnSipgoResponsesAndRequestsKeepTheirOrder(t *testing.T) {
	withRig(t, func(c *sipua.Config) { c.Proxy += ";transport=tcp" }, func(r *rig) {
		r.serve(r.listenTCP())
		h := r.handler()
		h.Request = func(in *sipua.Incoming) { r.note(in.Header.Get("CSeq")) }
		r.ua.Subscribe(request(callsetup.MethodSubscribe, "Event", "presence"), sipua.Flow{}, h)
		subscribe := r.expect("SUBSCRIBE")
		peer := answering(subscribe)
		want := []string{"200"}
		burst := compose("SIP/2.0 200 OK", "Via: "+subscribe.header("Via"), "From: "+peer.to, "To: "+peer.from,
			"Call-ID: "+peer.callID, "CSeq: 1 SUBSCRIBE")
		for i := range 100 {
			burst += r.compose(peer, "NOTIFY", i+1, "Event: presence", "Subscription-State: active")
			want = append(want, fmt.Sprint(i+1, " NOTIFY"))
		}
		r.write(subscribe.conn, burst)
		r.told(want...)
	})
}

func TestOnSipgoALostConnectionIsToldAndFailsAllButARingingCall(t *testing.T) {
	var lost []sipua.Flow
	withRig(t, func(c *sipua.Config) {
		c.Proxy += ";transport=tcp"
		c.OnDisconnect = func(f sipua.Flow) { lost = append(lost, f) }
	}, func(r *rig) {
		r.serve(r.listenTCP())
		r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
		invite := r.expect("INVITE")
		r.reply(invite, "180 Ringing")
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
		r.expect("MESSAGE").conn.Close()
		synctest.Wait()
		slices.Sort(r.log)
		r.told("180", "503", "peer: connection closed")
		if len(lost) != 1 || lost[0] != (sipua.Flow{}) {
			r.Errorf("lost %v, want the proxy", lost)
		}
		invite.conn = r.dialTCP()
		r.reply(invite, "200 OK")
		r.expect("ACK")
		r.told("200")
	})
}

func TestOnSipgoAConnectionThatStaysSilentIsReplaced(t *testing.T) {
	withRig(t, func(c *sipua.Config) { c.Proxy += ";transport=tcp" }, func(r *rig) {
		r.serve(r.listenTCP())
		send := func() net.Conn {
			r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, nil)
			return r.expect("MESSAGE").conn
		}
		first := send()
		r.write(first, "\r\n")
		r.quiet(33 * time.Second)
		if send() != first {
			r.Error("a connection that gave a sign of life was replaced")
		}
		r.quiet(33 * time.Second)
		if send() == first {
			r.Error("a silent connection was kept")
		}
	})
}

func TestOnSipgoARepeatMovesTheResponseOnlyWithRport(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		other, err := r.host.ListenPacket(r.Context(), "udp", ":7000")
		r.check(err)
		defer other.Close()
		for i, via := range []string{"UDP 192.0.2.2;", "UDP 192.0.2.2;rport;"} {
			raw := strings.Replace(r.compose(newLeg, "MESSAGE", i), "UDP 192.0.2.2;", via, 1)
			_, err = other.WriteTo([]byte(raw), &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 5060})
			r.check(err)
			in := r.incoming(callsetup.MethodMessage)
			if i == 0 {
				_, err = other.WriteTo([]byte(raw), &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 5060})
				r.check(err)
				synctest.Wait()
			} else {
				r.write(nil, raw)
			}
			in.Respond(ok())
			r.expect("SIP/2.0 200") // at port 5060
		}
	})
}

func TestOnSipgoReadsOfOnlyNULsAreKept(t *testing.T) {
	withRig(t, func(c *sipua.Config) { c.Proxy += ";transport=tcp" }, func(r *rig) {
		r.serve(r.listenTCP())
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, nil)
		const body = "v=0\x00\x00\x00x\x00\x00"
		for i, conn := range []net.Conn{r.expect("MESSAGE").conn, r.dialTCP()} { // one dialled each way
			for j := range 2 {
				for _, b := range []byte(r.compose(newLeg, "MESSAGE", 2*i+j, body)) {
					r.write(conn, string(b))
				}
				if got := string(r.incoming(callsetup.MethodMessage).Body[0].Data); got != body {
					r.Errorf("connection %d: the body is %q", i, got)
				}
			}
		}
	})
}

func TestOnSipgoAMessagePastTheParsersLimitClosesItsConnection(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		conn := r.dialTCP()
		r.write(conn, r.compose(newLeg, "MESSAGE", 1, "v=0"+strings.Repeat("x", 65_000)))
		r.incoming(callsetup.MethodMessage)
		r.write(conn, "MESSAGE sip:a SIP/2.0\r\nContent-Length: 65536\r\n\r\n")
		r.told("peer: connection closed")
	})
}

func TestOnSipgoNothingIsDialledForARequestWhoseConnectionHasClosed(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		for i := range 50 {
			conn := r.dialTCP()
			_, err := conn.Write([]byte(r.compose(newLeg, "MESSAGE", i)))
			r.check(err)
			conn.Close()
			r.incoming(callsetup.MethodMessage)
		}
	})
}

func TestOnSipgoACancelIsAnsweredUnderTheInvitesTag(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		invite := r.request(newLeg, "INVITE", 1)
		r.expect("SIP/2.0 100")
		r.incoming(callsetup.MethodInvite).Respond(&callsetup.Response{Status: 180})
		to := "To: " + r.expect("SIP/2.0 180").header("To")
		r.write(nil, strings.ReplaceAll(invite, "INVITE", "CANCEL"))
		r.expect("SIP/2.0 200", to, "CSeq: 1 CANCEL")
		r.expect("SIP/2.0 487", to)
		r.quiet(400 * time.Millisecond)
	})
}

func TestOnSipgoFeatureTagsArriveAsTheyWereSent(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		const contact = `<sip:peer@192.0.2.2>;+g.3gpp.mcptt;+sip.instance="<urn:uuid:1>";+g.3gpp.icsi-ref="urn%3Aa, urn%3Ab"`
		r.write(nil, strings.Replace(r.compose(newLeg, "MESSAGE", 1), "<sip:peer@192.0.2.2>", contact, 1))
		if got := r.incoming(callsetup.MethodMessage).Header.Get("Contact"); got != contact {
			r.Errorf("Contact: %s", got)
		}
	})
}

func TestOnSipgoTheApplicationKeepsItsOwnRequestsAndDialogs(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		own := func(req *sip.Request, tx sip.ServerTransaction) {
			r.check(tx.Respond(sip.NewResponseFromRequest(req, 200, "Own", nil)))
		}
		r.sipgo.OnMessage(own)
		r.sipgo.OnInfo(own)
		_, peer := r.call()

		r.request(newLeg, "MESSAGE", 1)
		r.expect("SIP/2.0 200 Own")
		r.request(leg{newLeg.from, newLeg.to + ";tag=own", "call-2"}, "INFO", 1)
		r.expect("SIP/2.0 200 Own")
		r.request(peer, "INFO", 1)
		r.incoming(callsetup.MethodInfo).Respond(ok())
		r.expect("SIP/2.0 200 OK")
		r.quiet(time.Second)
		if len(r.requests) > 0 {
			r.Errorf("the agent got the application's %s", (<-r.requests).Method)
		}

		r.check(r.ua.Close())
		r.request(peer, "INFO", 2)
		r.expect("SIP/2.0 200 Own")
	})
}
