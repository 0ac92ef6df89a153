package sipgobridge_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/testing/memsipgo"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/sipstack/sipgobridge"
	"github.com/go-mcptt/mcptt/sipstack/useragent"
)

const alice, bob, fire = "sip:alice@example.org", "sip:bob@example.org", "sip:fire@example.org"

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newApplication(t *testing.T, cfg sipgobridge.Config) (*application, *sipgo.Server) {
	t.Helper()
	app, srv, err := startApplication(cfg)
	check(t, err)
	t.Cleanup(func() { app.Close() })
	return app, srv
}

func (a *application) wantAnswer(t *testing.T, method sip.RequestMethod, user, want string) {
	t.Helper()
	got, err := a.ask(t.Context(), method, user)
	if err != nil || !strings.HasSuffix(got, want) {
		t.Errorf("%s to %s: %q, %v; want %q", method, user, got, err, want)
	}
}

func siteOn(bridge *sipgobridge.Bridge) server.Config {
	return server.Config{
		SIP: bridge, HTTPAddress: bridge.Addr().Addr().String() + ":0",
		Users:  []server.User{{ID: alice, ImplicitGroups: []string{fire}}, {ID: bob, ImplicitGroups: []string{fire}}},
		Groups: []server.Group{{ID: fire, Protected: true, Members: []server.Member{{User: alice}, {User: bob}}}},
	}
}

func logIn(ctx context.Context, t *testing.T, site *server.Server, cfg client.Config) *client.Client {
	t.Helper()
	cfg.Documents.Initial = site.InitialConfig()
	cfg.Identity.Token = func(context.Context, string) (string, error) { return site.IssueToken(cfg.User) }
	c, err := client.Connect(ctx, cfg)
	check(t, err)
	return c
}

// The server and Alice are each on an application's UserAgent, and Bob is on sockets of the library's.
func TestProtectedCallsOnRealSockets(t *testing.T) {
	donor := httptest.NewTLSServer(nil) // for its loopback certificate
	donor.Close()
	trust := &tls.Config{RootCAs: x509.NewCertPool()}
	trust.RootCAs.AddCert(donor.Certificate())

	for _, transport := range []string{"udp", "udp only", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			host, srv := newApplication(t, sipgobridge.Config{})
			radio, _ := newApplication(t, sipgobridge.Config{TLS: trust})
			cfg := siteOn(host.bridge)
			addr := host.bridge.Addr().String()
			switch transport {
			case "udp only":
				host.tcp.Close()
				radio.tcp.Close()
			case "tls":
				l, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: donor.TLS.Certificates})
				check(t, err)
				defer l.Close()
				go func() { _ = srv.ServeTLS(sipgobridge.Listener(l)) }()
				cfg.SIPTLSAddress, addr = l.Addr().String(), l.Addr().String()
			}
			site, err := server.Start(ctx, cfg)
			check(t, err)
			defer site.Close()

			connect := func(cfg client.Config) *client.Client {
				cfg.Proxy, cfg.TLS = "sip:"+addr+";transport="+transport[:3], trust
				return logIn(ctx, t, site, cfg)
			}
			a := connect(client.Config{User: alice, SIP: radio.bridge})
			defer a.Close()
			b := connect(client.Config{User: bob, SIPAddress: "127.0.0.1:0"})
			defer b.Close()
			if a.SIPAddr() != radio.bridge.Addr() || site.SIPAddr() != host.bridge.Addr() {
				t.Errorf("the client is at %s and the server at %s, not at their applications", a.SIPAddr(), site.SIPAddr())
			}

			talk(ctx, t, a, b)
			check(t, a.Close())
			a = connect(client.Config{User: alice, SIP: radio.bridge}) // the bridge is free again
			defer a.Close()
			for len(site.Calls()) > 0 && ctx.Err() == nil {
				time.Sleep(5 * time.Millisecond)
			}
			talk(ctx, t, b, a)
			host.wantAnswer(t, sip.OPTIONS, "", "From The Application")
			radio.wantAnswer(t, sip.OPTIONS, "", "From The Application")
		})
	}
}

func TestAServerFollowsARadioBehindNAT(t *testing.T) {
	for _, transport := range []string{"udp", "tcp"} {
		synctest.Test(t, func(t *testing.T) {
			ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
			defer cancel()
			var network memnet.Network
			host := network.Host("192.0.2.1")
			bridge, _ := memsipgo.Start(t, host)
			cfg := siteOn(bridge)
			cfg.ListenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
			site, err := server.Start(ctx, cfg)
			check(t, err)
			defer site.Close()

			radio := func(user string, h *memnet.Host) *client.Client {
				h.NAT("198.51.100.1")
				return logIn(ctx, t, site, client.Config{
					User: user, Proxy: "sip:192.0.2.1;transport=" + transport, Identity: client.IdentityConfig{AllowPlainHTTP: true},
					ListenPacket: h.ListenPacket, Listen: h.Listen, Dial: h.Dial,
				})
			}
			moving := network.Host("10.0.0.2")
			a, b := radio(alice, network.Host("10.0.0.1")), radio(bob, moving)
			defer a.Close()
			defer b.Close()
			talk(ctx, t, a, b)
			moving.Rebind()
			time.Sleep(45 * time.Second) // its keep-alive finds out
			talk(ctx, t, a, b)
		})
	}
}

// talk holds one call, in which the listener must hear the talker's very frame.
func talk(ctx context.Context, t *testing.T, talker, listener *client.Client) {
	t.Helper()
	out, err := talker.Call(ctx, call.Options{Group: fire, Talk: true})
	check(t, err)
	check(t, out.Talk(ctx))
	frame := media.Frame{Type: media.Mode12650, Data: append(bytes.Repeat([]byte{0x5a}, media.Mode12650.Size()-1), 0)}
	var in *client.Call
	var audio <-chan client.Audio
	for pace := time.Tick(media.FrameDuration); ; {
		select {
		case ev := <-listener.Events():
			if ev, ok := ev.(client.IncomingCall); ok {
				in, audio = ev.Call, ev.Call.Audio()
			}
		case <-pace:
			check(t, out.SendAMRWB(frame))
		case heard := <-audio:
			if !in.Info().Encrypted || len(heard.Frames) != 1 || !bytes.Equal(heard.Frames[0].Data, frame.Data) {
				t.Errorf("heard %+v in %+v", heard, in.Info())
			}
			check(t, in.Hangup(ctx))
			select { // the server ends a call that has one member left
			case <-out.Done():
			case <-ctx.Done():
				t.Fatal("the call does not end")
			}
			return
		case <-ctx.Done():
			t.Fatal("nothing is heard")
		}
	}
}

func TestTakesSharesAMethod(t *testing.T) {
	app, _ := newApplication(t, sipgobridge.Config{Takes: func(req *sip.Request) bool { return req.Recipient.User == "mcptt" }})
	agent, err := useragent.New(t.Context(), useragent.Config{Stack: app.bridge})
	check(t, err)
	defer agent.Close()
	app.wantAnswer(t, sip.MESSAGE, "mcptt", "405 Method Not Allowed")
	app.wantAnswer(t, sip.OPTIONS, "mcptt", "200 OK")
	app.wantAnswer(t, sip.MESSAGE, "other", "From The Application")
}

func TestAWildcardSocketAndAProxyWithAName(t *testing.T) {
	proxy, _ := newApplication(t, sipgobridge.Config{})
	udp, err := net.ListenUDP("udp", nil)
	check(t, err)
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	port := udp.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	dial := func(ctx context.Context, network, address string) (net.Conn, error) {
		if address != "proxy.example:5060" {
			return nil, fmt.Errorf("%s is not the proxy", address)
		}
		return new(net.Dialer).DialContext(ctx, network, proxy.bridge.Addr().String())
	}
	app, _, err := serve(sipgobridge.Config{Addr: netip.AddrPortFrom(netip.IPv4Unspecified(), port), Dial: dial}, udp, tcp)
	check(t, err)
	defer app.Close()

	for _, transport := range []string{"udp", "tcp"} {
		agent, err := useragent.New(t.Context(), useragent.Config{
			Stack: app.bridge, Proxy: "sip:proxy.example;transport=" + transport, PublicAddress: proxy.bridge.Addr().Addr(),
		})
		check(t, err)
		done := make(chan *callsetup.Response)
		agent.Send(&callsetup.Request{Method: callsetup.MethodOptions, URI: bob}, func(res *callsetup.Response) { done <- res })
		res := <-done
		if sentBy := fmt.Sprint(" 127.0.0.1:", port, ";"); res.Status != 200 || !strings.Contains(res.Header.Get("Via"), sentBy) {
			t.Errorf("%s: %+v", transport, res)
		}
		check(t, agent.Close())
	}
}

func TestAMistakeInTheSetUpIsNamed(t *testing.T) {
	cfg := sipgobridge.Config{Addr: netip.MustParseAddrPort("127.0.0.1:5060")} // nothing is sent or listened to
	newServer := func(options ...sip.TransactionLayerOption) *sipgo.Server {
		ua, err := sipgo.NewUA(sipgo.WithUserAgentTransactionLayerOptions(options...))
		check(t, err)
		srv, err := sipgo.NewServer(ua)
		check(t, err)
		return srv
	}
	bridge := sipgobridge.New(cfg)
	want := func(cause string) {
		t.Helper()
		_, err := useragent.New(t.Context(), useragent.Config{Stack: bridge})
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("error %v, want one that says %q", err, cause)
		}
	}
	want("Hook was not")
	hooked := newServer(bridge.Hook)
	want("Attach has not")
	bridge.Attach(newServer())
	want("not on the hooked UserAgent")
	bridge.Attach(hooked)
	agent, err := useragent.New(t.Context(), useragent.Config{Stack: bridge})
	check(t, err)
	defer agent.Close()
	want("already in use")
	bridge = sipgobridge.New(sipgobridge.Config{})
	want("no address and port")
}
