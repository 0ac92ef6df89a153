package client_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

func TestTransportsOnRealSockets(t *testing.T) {
	certified := httptest.NewTLSServer(nil) // only for its certificate, which is valid for 127.0.0.1
	certified.Close()
	trusting := &tls.Config{RootCAs: certified.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs}
	for _, transport := range []string{"udp", "tcp", "tls"} {
		t.Run(transport, func(t *testing.T) {
			cfg := townConfig()
			cfg.SIPTLSAddress, cfg.TLS = "127.0.0.1:0", &tls.Config{Certificates: certified.TLS.Certificates}
			s, err := server.Start(t.Context(), cfg)
			must(t, err)
			t.Cleanup(func() { s.Close() })
			addr := s.SIPAddr()
			if transport == "tls" {
				addr = s.SIPTLSAddr()
			}
			join := func(user string) *client.Client {
				cfg := keyed(t, user)
				cfg.Proxy, cfg.SIPAddress, cfg.TLS = "sip:"+addr.String()+";transport="+transport, "127.0.0.1:0", trusting
				return joinServer(t, s, user, cfg)
			}
			a, b := join(alice), join(bob)
			ours, theirs := connect(t, a, b, privateCall(bob))
			speak(t, ours, theirs, 1)
			must(t, theirs.Hangup(t.Context()))
			must(t, next[client.CallEnded](t, a).Err)
		})
	}
}

func TestBadConfigurations(t *testing.T) {
	const proxy = "sip:127.0.0.1:9"
	for want, cfg := range map[string]client.Config{
		"not a URI":     {Proxy: proxy, User: "alice", Server: fire},
		"unknown Codec": {Proxy: proxy, User: alice, Server: fire, Calls: client.CallConfig{Codecs: []call.Codec{9}}},
		"no secret":     {Proxy: proxy, Keys: client.Keys{CSK: &mikey.Key{}}},
		"Proxy":         {},
	} {
		cfg.SIPAddress = "127.0.0.1:0"
		if _, err := client.New(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}

func TestLoopbackFollowsTheProxysIPVersion(t *testing.T) {
	for _, c := range []struct{ own, proxy, want string }{
		{"127.0.0.1:0", "sip:[::1]:5060", "[::1]:0"},
		{"[::1]:5070", "sip:127.0.0.1:5060", "127.0.0.1:5070"},
		{"127.0.0.2:0", "sip:127.0.0.1:5060", "127.0.0.2:0"},
		{"192.0.2.7:0", "sip:[::1]:5060", "192.0.2.7:0"},
	} {
		var got string
		full := errors.New("no more sockets")
		_, err := client.New(t.Context(), client.Config{
			User: "sip:alice@example.org", SIPAddress: c.own, Proxy: c.proxy,
			ListenPacket: func(_ context.Context, _, address string) (net.PacketConn, error) { got = address; return nil, full },
			Listen:       func(_ context.Context, _, address string) (net.Listener, error) { got = address; return nil, full },
		})
		if got != c.want || !errors.Is(err, full) {
			t.Errorf("%s towards %s: listens at %q, want %s (%v)", c.own, c.proxy, got, c.want, err)
		}
	}
}

func TestCloseHangsUp(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		ours, _ := w.connect(a, b, privateCall(bob))
		must(w.T, a.Close())
		must(w.T, next[client.CallEnded](w.T, b).Err)
		is(w.T, ours.PressTalk(), client.ErrClosed)
		_, err := a.Call(w.Context(), call.Options{Group: fire})
		is(w.T, err, client.ErrClosed)
		var last client.Event
		for ev := range a.Events() {
			if _, ended := ev.(client.CallEnded); ended {
				last = ev
			}
		}
		if last == nil {
			w.Error("the call's end was not reported")
		}
	})
}

func TestCloseDoesNotWaitForADeadServer(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		_, err := a.PreEstablish(w.Context(), call.SessionOptions{})
		must(w.T, err)
		w.connect(a, b, call.Options{Group: fire})
		w.net.Drop(func(memnet.Packet) bool { return true })
		start := time.Now()
		if must(w.T, a.Close()); time.Since(start) > 2*time.Second {
			w.Errorf("took %v", time.Since(start))
		}
	})
}

func TestASlowReaderLosesNoEmergency(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		const rounds, alerts = 600, 20
		for round := range rounds { // each tells Bob of a talker and of silence
			if round%(rounds/alerts) == 0 {
				must(t, a.Alert(t.Context(), police))
				must(t, a.CancelAlert(t.Context(), client.AlertCancellation{Group: police}))
			}
			must(t, ours.Talk(t.Context()))
			must(t, ours.SendAMRWB(frame(byte(round))))
			must(t, ours.ReleaseTalk())
			time.Sleep(time.Second)
		}
		must(t, theirs.Talk(t.Context()))
		if oldest := <-theirs.Audio(); oldest.Frames[0].Data[0] != (rounds-64)%256 {
			t.Errorf("the oldest speech kept is frame %d", oldest.Frames[0].Data[0])
		}

		var order string
		var lost, kept int
		for synctest.Wait(); len(b.Events()) > 0; synctest.Wait() {
			switch ev := (<-b.Events()).(type) {
			case client.AlertReceived:
				order += "!"
			case client.AlertCancelled:
				order += "."
			case client.EventsLost:
				lost += ev.Count
			case client.FloorChanged:
				kept++
			}
		}
		if order != strings.Repeat("!.", alerts) || lost == 0 || kept > 1100 || kept+lost < 2*rounds {
			t.Errorf("alerts %q, %d floor events kept, %d lost", order, kept, lost)
		}
	})
}

func TestUnreadEmergenciesTurnRequestsAway(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		const alerts = 16384 + 64
		for range alerts {
			client.EmitVital(b, client.AlertReceived{})
		}
		if _, err := a.Call(w.Context(), privateCall(bob)); err == nil {
			w.Fatal("the call was taken")
		}
		for range alerts {
			next[client.AlertReceived](w.T, b)
		}
		w.connect(a, b, privateCall(bob))
	})
}
