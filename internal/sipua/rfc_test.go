package sipua_test

import (
	"crypto/tls"
	"fmt"
	"regexp"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
)

// RFC 3262 5, RFC 3261 13.2.1 and RFC 3311 5.2.
func TestAnAnswerInAReliable183IsGivenWithThe200(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		note := func(res *callsetup.Response) {
			if part, _ := res.Body.Find("application/sdp"); res.Final() {
				r.note(string(part.Data))
			}
		}
		d := r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, sipua.Handler{Response: note})
		early := func(invite text, tag, answer string) {
			r.replyAs(tag, invite, "183 Session Progress", "Require: 100rel", "RSeq: 1", answer)
			r.reply(r.expect("PRACK"), "200 OK")
		}
		invite := r.expect("INVITE")
		early(invite, "peer", "v=0 first")
		early(invite, "fork", "v=0 of another")
		r.request(answering(invite), "UPDATE", 1, "v=0 early offer")
		r.expect("SIP/2.0 500", "Retry-After") // and not 491, since no offer of ours is open
		r.reply(invite, "200 OK")
		r.expect("ACK")
		r.told("v=0 first")

		d.Send(request(callsetup.MethodInvite), note)
		invite = r.expect("INVITE")
		early(invite, "peer", "v=0 second")
		r.reply(invite, "200 OK")
		r.told("v=0 second")
	})
}

// RFC 3261 25.1 and 8.2.6.2.
func TestAToHeaderThatCanTakeNoTagIsRefused(t *testing.T) {
	for _, parameter := range []string{";tag=", `;a="`} {
		withRig(t, nil, func(r *rig) {
			r.write(nil, regexp.MustCompile(`\nTo: [^\r]*`).ReplaceAllString(r.compose(newLeg, "INVITE", 1), "${0}"+parameter))
			r.expect("SIP/2.0 100")
			r.expect("SIP/2.0 400")
		})
	}
}

// RFC 3261 8.1.1.5, 20.20 and 20.39.
func TestABadCSeqFromOrToIsRefused(t *testing.T) {
	for line, valid := range map[string]bool{
		"CSeq: 1 INVITE": false, "CSeq: 1 message": false, "CSeq: 4294967296 MESSAGE": false, "CSeq: MESSAGE": false,
		"To: *": false, "To: <>": false, "To: <sip:alice@example.org": false, "From: *;tag=1": false,
		"CSeq: 0009\tMESSAGE": true, "To: sip:alice@example.org": true, `From: "<B>, ;b"<tel:+1>;tag=1`: true,
	} {
		withRig(t, nil, func(r *rig) {
			name, _, _ := strings.Cut(line, ":")
			r.write(nil, regexp.MustCompile(`\n`+name+`: [^\r]*`).ReplaceAllString(r.compose(newLeg, "MESSAGE", 1), "\n"+line))
			if valid {
				r.incoming(callsetup.MethodMessage)
			} else {
				r.expect("SIP/2.0 400", line)
			}
		})
	}
}

func TestACancelWithItsInvitesCSeqCancelsNothing(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		invite := r.request(newLeg, "INVITE", 1)
		r.expect("SIP/2.0 100")
		r.incoming(callsetup.MethodInvite)
		r.write(nil, strings.Replace(invite, "INVITE", "CANCEL", 1))
		r.expect("SIP/2.0 400")
		r.write(nil, strings.Replace(invite, "INVITE", "ACK", 1))
		r.quiet(time.Second)
	})
}

// RFC 3261 25.1, RFC 3891 6.2 and RFC 3261 8.2.1.
func TestAQuotedCommaInViaReplacesAndAllow(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.write(nil, strings.Replace(r.compose(newLeg, "REFER", 1, "Require: replaces"), ";branch", `;oc;oc-algo="loss,rate";branch`, 1))
		r.incoming(callsetup.MethodRefer).Respond(&callsetup.Response{Status: 405})
		res := r.expect("SIP/2.0 405", `Via: SIP/2.0/UDP 192.0.2.2;oc;oc-algo="loss,rate";branch`, "Allow: INVITE, ")
		if strings.Contains(res.header("Allow"), "REFER") {
			t.Error("the refused method is allowed")
		}
	})
}

// All of a URI but its user part compares without case (RFC 3261 19.1.4).
func TestAURIsSchemeAndParametersHaveNoCase(t *testing.T) {
	for uri, want := range map[string]string{
		"sip:h;TRANSPORT=TLS": "TLS h:5061", "SIPS:h": "TLS h:5061", "SIP:h;Transport=Tcp;lr": "TCP h:5060", "h:7": "UDP h:7",
	} {
		if f, err := sipua.FlowTo(uri); err != nil || fmt.Sprint(f.Transport, " ", f.Addr) != want {
			t.Errorf("%s: got %+v and %v, want %s", uri, f, err, want)
		}
	}
}

// A response outlives the connection of its request (RFC 3261 18.2.2).
func TestA200TakesANewConnectionIfTheInvitesHasClosed(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		conn := r.dialTCP()
		r.write(conn, strings.Replace(r.compose(newLeg, "INVITE", 1, "v=0 offer"), "/UDP", "/TCP", 1))
		in := r.incoming(callsetup.MethodInvite)
		in.Accept(r.handler())
		r.expect("SIP/2.0 100")
		conn.Close()
		synctest.Wait()
		in.Respond(ok())
		synctest.Wait()
		r.serve(r.listenTCP()) // too late for the first
		r.quiet(500 * time.Millisecond)
		r.expect("SIP/2.0 200", "CSeq: 1 INVITE")
	})
}

// RFC 3261 18.2.2, at the other end.
func TestARingingCallOutlivesItsConnection(t *testing.T) {
	for _, end := range []string{"answered", "cancelled"} {
		withRig(t, func(cfg *sipua.Config) { cfg.Proxy += ";transport=tcp" }, func(r *rig) {
			r.serve(r.listenTCP())
			d := r.ua.Invite(request(callsetup.MethodInvite), sipua.Flow{}, r.handler())
			invite := r.expect("INVITE")
			r.reply(invite, "180 Ringing")
			invite.conn.Close()
			r.told("180", "peer: connection closed")
			if end == "cancelled" {
				d.Hangup()
				r.expect("CANCEL", "Via: "+invite.header("Via"))
				return
			}
			invite.conn = r.dialTCP()
			r.reply(invite, "200 OK")
			if r.told("200"); r.expect("ACK").conn != invite.conn {
				t.Error("the ACK took another connection")
			}
		})
	}
}

// RFC 3261 12.2.1.1 sends what follows to the first route, and with none to the Contact.
func TestADialogOverTLSStaysOnIt(t *testing.T) {
	server, client := testcert.New(t, "192.0.2.1")
	withRig(t, func(cfg *sipua.Config) { cfg.TLSAddr, cfg.TLS = ":5061", server }, func(r *rig) {
		const route, focus = "<sip:192.0.2.1:5061;transport=tls;lr>", "<sip:call-1@192.0.2.1:5060>"
		plain, err := r.host.Dial(t.Context(), "tcp", "192.0.2.1:5061")
		r.check(err)
		client.ServerName = "192.0.2.1"
		conn := tls.Client(plain, client)
		go r.readStream(conn)
		r.write(conn, r.compose(newLeg, "INVITE", 1, "Record-Route: <sip:proxy;lr>"))
		in := r.incoming(callsetup.MethodInvite)
		in.Accept(r.handler())
		in.Respond(&callsetup.Response{Status: 200, Header: callsetup.Header{{Name: "Contact", Value: focus}}})
		r.expect("SIP/2.0 100")
		if got := r.expect("SIP/2.0 200").header("Record-Route"); got != route+", <sip:proxy;lr>" {
			t.Errorf("the 200 records %s", got)
		}
		r.ua.Invite(request(callsetup.MethodInvite, "Contact", focus), in.Flow, r.handler())
		r.reply(r.expect("INVITE", "Record-Route: "+route), "200 OK", "Record-Route: <sip:proxy;lr>, "+route)
		if got := r.expect("ACK").header("Route"); got != "<sip:proxy;lr>" {
			t.Errorf("the ACK is routed by %s", got)
		}
	})
}
