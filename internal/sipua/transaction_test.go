package sipua_test

import (
	"context"
	"crypto/md5"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"
	"weak"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

func TestRequestIsRepeatedThenTimesOut(t *testing.T) {
	withRig(t, func(c *sipua.Config) { c.Proxy = "sip:proxy.example" }, func(r *rig) {
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
		first := r.expect("MESSAGE sip:bob@example.org SIP/2.0", "Via: SIP/2.0/UDP 192.0.2.1:5060;branch=z9hG4bK",
			"From: <sip:alice@example.org>;tag=", "To: <sip:bob@example.org>\r", "Max-Forwards: 70", "Content-Length: 0")
		r.repeats(first, 500, 1000, 2000, 4000, 4000)
		time.Sleep(21 * time.Second)
		r.told("408")
	})
}

func TestOnlyTheResponseIsKeptAndOnlyForTimerJ(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		raw := r.request(newLeg, "MESSAGE", 1)
		r.write(nil, raw)
		in := r.incoming(callsetup.MethodMessage)
		kept := weak.Make(in.Request)
		in.Respond(ok())
		first := r.expect("SIP/2.0 200 OK")
		r.quiet(time.Second)
		if runtime.GC(); kept.Value() != nil {
			r.Error("the transaction still holds its request")
		}
		later := r.request(newLeg, "MESSAGE", 2)
		r.write(nil, later)
		r.incoming(callsetup.MethodMessage).Respond(ok())
		second := r.expect("SIP/2.0 200 OK")

		r.quiet(30 * time.Second)
		r.write(nil, raw)
		r.expect(first.raw)
		r.quiet(1500 * time.Millisecond) // timer J has ended for the first
		r.write(nil, later)
		r.expect(second.raw)
		r.write(nil, raw)
		r.incoming(callsetup.MethodMessage)
		r.quiet(time.Second)
		r.write(nil, later)
		r.incoming(callsetup.MethodMessage)
	})
}

func TestRepeatedRequestIsDeliveredOnce(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		raw := r.request(newLeg, "MESSAGE", 1)
		r.write(nil, raw)
		r.incoming(callsetup.MethodMessage).Respond(ok())
		first := r.expect("SIP/2.0 200 OK", "To: <sip:alice@example.org>;tag=")
		r.write(nil, raw)
		r.expect(first.raw)
		if len(r.requests) > 0 {
			r.Error("a retransmission was delivered")
		}
	})
}

func TestResponseGoesBackThroughNAT(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		raw := r.compose(newLeg, "MESSAGE", 1)
		r.write(nil, strings.Replace(raw, "UDP 192.0.2.2;", "UDP 198.51.100.9:7000;rport;", 1))
		in := r.incoming(callsetup.MethodMessage)
		in.Respond(ok())
		r.expect("SIP/2.0 200", "Via: SIP/2.0/UDP 198.51.100.9:7000;rport=5060;branch=z9hG4bK1;received=192.0.2.2")

		r.serve(r.listenTCP())
		r.ua.Send(large(), in.Flow, nil)
		if r.expect("MESSAGE").conn != nil {
			r.Error("tried TCP towards a peer behind NAT")
		}
	})
}

func TestAgentRefusesWhatItCannotServe(t *testing.T) {
	inDialog := leg{newLeg.from, newLeg.to + ";tag=unknown", "call-2"}
	for name, c := range map[string]struct {
		leg    leg
		method string
		lines  []string
		want   string
	}{
		"unknown dialog":    {inDialog, "INFO", nil, "SIP/2.0 481"},
		"stray BYE":         {newLeg, "BYE", nil, "SIP/2.0 481"},
		"stray CANCEL":      {newLeg, "CANCEL", nil, "SIP/2.0 481"},
		"unknown extension": {newLeg, "MESSAGE", []string{"Require: timer, x-ray"}, "SIP/2.0 420"},
		"broken multipart":  {newLeg, "MESSAGE", []string{"Content-Type: multipart/mixed", "v=0"}, "SIP/2.0 400"},
		"brief session":     {newLeg, "UPDATE", []string{"Supported: timer", "Session-Expires: 89"}, "SIP/2.0 422"},
	} {
		t.Run(name, func(t *testing.T) {
			withRig(t, nil, func(r *rig) {
				r.request(c.leg, c.method, 1, c.lines...)
				r.expect(c.want)
			})
		})
	}
}

func TestLineBreakInHeaderIsNotSent(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Send(request(callsetup.MethodMessage, "Subject", "hi\r\nRoute: <sip:elsewhere>"), sipua.Flow{}, r.noteResponse)
		r.quiet(time.Second)
		r.told("400")
	})
}

func large() *callsetup.Request {
	req := request(callsetup.MethodMessage)
	req.Body.Add("application/octet-stream", make([]byte, 5000))
	return req
}

func TestLargeRequestMovesToTCP(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Send(large(), sipua.Flow{}, r.noteResponse)
		r.reply(r.expect("MESSAGE", "Via: SIP/2.0/UDP"), "200 OK") // nobody listens for TCP yet

		r.serve(r.listenTCP())
		r.ua.Send(large(), sipua.Flow{}, r.noteResponse)
		m := r.expect("MESSAGE", "Via: SIP/2.0/TCP", "Content-Length: 5000")
		r.quiet(time.Second) // UDP would have repeated it
		r.reply(m, "202 Accepted")
		r.told("200", "202")
	})
}

func TestOnlyAPeerThatGivesNoSignOfLifeIsReported(t *testing.T) {
	var r *rig
	withRig(t, func(c *sipua.Config) {
		c.Proxy, c.OnSilence = "sip:192.0.2.2;transport=tcp", func() { r.note("silence") }
	}, func(rig *rig) {
		r = rig
		r.serve(r.listenTCP())
		probed := func() (message, probe text) { // of a peer that answers no ping
			r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
			message = r.expect("MESSAGE")
			r.quiet(1500 * time.Millisecond)
			r.expect("\r\n\r\n")
			r.quiet(750 * time.Millisecond)
			return message, r.expect("OPTIONS sip:192.0.2.2:5060", "Max-Forwards: 0")
		}
		message, probe := probed()
		r.reply(probe, "483 Too Many Hops")
		r.quiet(20 * time.Second)
		r.reply(message, "200 OK")
		r.told("200")
		probed()
		r.quiet(2 * time.Second)
		r.told("silence")
	})
}

func TestAClientOnUDPLosesItsConnectionOnlyIfThatIsSilent(t *testing.T) {
	withRig(t, func(c *sipua.Config) { c.Proxy = "" }, func(r *rig) {
		heard := func(conn net.Conn, cseq int) sipua.Flow {
			r.write(conn, r.compose(newLeg, "MESSAGE", cseq))
			in := r.incoming(callsetup.MethodMessage)
			in.Respond(ok())
			r.expect("SIP/2.0 200")
			return in.Flow
		}
		flow := r.ua.Move(sipua.Flow{}, heard(r.dialTCP(), 1), false)
		r.ua.Send(request(callsetup.MethodMessage), flow, r.noteResponse)
		r.expect("MESSAGE")
		r.ua.Move(flow, heard(nil, 2), false)
		r.reply(r.expect("MESSAGE"), "200 OK")
		r.told("200")
		time.Sleep(3 * time.Second)
		r.told("peer: connection closed")
	})
}

func TestLostConnectionFailsItsRequests(t *testing.T) {
	var r *rig
	withRig(t, func(c *sipua.Config) {
		c.Proxy = "sip:192.0.2.2;transport=tcp"
		c.OnDisconnect = func(f sipua.Flow) { r.note(fmt.Sprint("proxy lost: ", f == sipua.Flow{})) }
	}, func(rig *rig) {
		r = rig
		conns := r.listenTCP()
		defer conns.Close()
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
		conn, err := conns.Accept()
		r.check(err)
		_, err = conn.Read(make([]byte, 1))
		r.check(err)
		conn.Close()
		r.told("503", "proxy lost: true")
	})
}

func TestStreamKeepsOrderAndBinaryBodies(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		conn := r.dialTCP()
		var burst string
		for i := range 50 {
			burst += r.compose(newLeg, "MESSAGE", i, "v=0\x00\x00")
		}
		r.write(conn, "\r\n"+burst[:len(burst)-2])
		r.write(conn, "\x00\x00")
		for i := range 50 {
			in := r.incoming(callsetup.MethodMessage)
			if in.Header.Get("CSeq") != fmt.Sprint(i, " MESSAGE") || string(in.Body[0].Data) != "v=0\x00\x00" {
				r.Fatalf("message %d: %+v", i, in.Request)
			}
		}
	})
}

func TestStalledOrOversizedStreamIsClosed(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		conn := r.dialTCP()
		for range 3 { // a trickle buys no time
			r.told()
			r.write(conn, "MESS")
			time.Sleep(5 * time.Second)
		}
		r.told("peer: connection closed")

		r.write(r.dialTCP(), "MESSAGE sip:a SIP/2.0\r\nContent-Length: 999999999\r\n\r\n")
		r.told("peer: connection closed")
	})
}

func TestRegisterAnswersDigestAndLearnsServiceRoute(t *testing.T) {
	withRig(t, func(c *sipua.Config) {
		c.Proxy = "sip:192.0.2.2;lr"
		c.Authorize = func(req *callsetup.Request, challenge *callsetup.Response) (callsetup.Field, bool) {
			answer, err := registration.Credentials{PrivateID: "alice", Password: "secret"}.Answer(rand.Reader, req, challenge)
			return answer, err == nil
		}
	}, func(r *rig) {
		const challenge = `WWW-Authenticate: Digest realm="ims", nonce="n1"`
		sum := func(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) }
		r.ua.Send(request(callsetup.MethodRegister), sipua.Flow{}, r.noteResponse)
		first := r.expect("REGISTER", "To: <sip:alice@example.org>", "CSeq: 1 ")
		r.reply(first, "401 Unauthorized", challenge)
		second := r.expect("REGISTER", "Call-ID: "+first.header("Call-ID"), "CSeq: 2 ")
		want := sum(sum("alice:ims:secret") + ":n1:" + sum("REGISTER:sip:bob@example.org"))
		if !strings.Contains(second.header("Authorization"), want) {
			r.Errorf("no response %s in %s", want, second.header("Authorization"))
		}
		r.reply(second, "200 OK", "Service-Route: <sip:orig@scscf.example;lr>")

		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, r.noteResponse)
		r.reply(r.expect("MESSAGE", "Route: <sip:192.0.2.2;lr>\r\nRoute: <sip:orig@scscf.example;lr>"), "401 Unauthorized", challenge)
		r.reply(r.expect("MESSAGE"), "401 Unauthorized", challenge)
		r.told("200", "401")
	})
}

func TestDrainWaitsForResponses(t *testing.T) {
	withRig(t, nil, func(r *rig) {
		r.ua.Send(request(callsetup.MethodMessage), sipua.Flow{}, nil)
		ctx, cancel := context.WithTimeout(r.Context(), 100*time.Millisecond)
		defer cancel()
		if err := r.ua.Drain(ctx); !errors.Is(err, context.DeadlineExceeded) {
			r.Errorf("Drain with a request open: %v", err)
		}
		r.reply(r.expect("MESSAGE"), "200 OK")
		r.check(r.ua.Drain(r.Context()))
	})
}

func TestTLSOnRealSockets(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // for its loopback certificate
	donor.Close()
	roots := x509.NewCertPool()
	roots.AddCert(donor.Certificate())
	server, err := sipua.New(t.Context(), sipua.Config{
		Addr: "127.0.0.1:0", TLSAddr: "127.0.0.1:0", TLS: &tls.Config{Certificates: donor.TLS.Certificates},
		OnRequest: func(in *sipua.Incoming) {
			in.Respond(&callsetup.Response{Status: 200, Reason: in.Flow.Transport.String()})
		},
	})
	if err != nil {
		t.Fatal(err)
	}
	defer server.Close()

	for want, config := range map[string]*tls.Config{"TLS": {RootCAs: roots}, "unknown authority": {RootCAs: x509.NewCertPool()}} {
		client, err := sipua.New(t.Context(), sipua.Config{Addr: "127.0.0.1:0", Proxy: "sips:" + server.TLSAddr().String(), TLS: config})
		if err != nil {
			t.Fatal(err)
		}
		reason := make(chan string, 1)
		client.Send(large(), sipua.Flow{}, func(res *callsetup.Response) { reason <- res.Reason })
		if got := <-reason; !strings.Contains(got, want) {
			t.Errorf("reason %q, want %q", got, want)
		}
		client.Close()
	}
}
