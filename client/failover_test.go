package client_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/server"
)

const standbyHost = "192.0.2.2"

// standby starts a second server with the first one's secrets, and returns the setting that tells a client of it.
func (w *site) standby(change func(*server.Config)) (*server.Server, func(*client.Config)) {
	w.Helper()
	cfg, host := w.cfg, w.net.Host(standbyHost)
	cfg.SIPAddress, cfg.HTTPAddress = standbyHost+":5060", standbyHost+":443"
	cfg.ListenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
	cfg.TLS, _ = testcert.New(w.T, standbyHost)
	if cfg.SIPTLSAddress != "" {
		cfg.SIPTLSAddress = standbyHost + ":5061"
	}
	if strings.Contains(cfg.Identity.SIPProxy, townServer) {
		cfg.Identity.SIPProxy = "sip:" + cfg.SIPAddress
	}
	if change != nil {
		change(&cfg)
	}
	w.trust.RootCAs.AddCert(cfg.TLS.Certificates[0].Leaf)
	s, err := server.Start(w.Context(), cfg)
	must(w.T, err)
	w.Cleanup(func() { s.Close() })
	return s, func(c *client.Config) { c.Identity.OtherInitialConfigURLs = []string{s.InitialConfigURL()} }
}

func TestAClientMovesToAnotherNode(t *testing.T) {
	transports := map[string]func(*server.Config){
		"TCP": nil,
		"TLS": func(cfg *server.Config) { cfg.SIPTLSAddress = townServer + ":5061" },
		"UDP": func(cfg *server.Config) { cfg.Identity.SIPProxy = "sip:" + townServer + ":5060" },
	}
	for name, transport := range transports {
		t.Run(name, func(t *testing.T) {
			atSite(t, transport, func(w *site) {
				other, both := w.standby(nil)
				a, b := w.logIn(alice, both), w.logIn(bob, both)
				w.wantReady(a, b)
				w.net.Host(townServer).Cut()
				first := w.server
				defer first.Close()
				w.server = other
				w.pass(time.Minute, a)
				w.wantReady(a, b)
				w.talk(a, b)

				w.pass(3*time.Hour, a) // past the token's life
				w.wantReady(a, b)
				_, err := a.ReadGroup(w.Context(), fire)
				must(w.T, err)

				w.server = first
				w.net.Host(townServer).Restore()
				w.net.Host(standbyHost).Cut()
				w.pass(time.Minute, a)
				w.wantReady(a, b)
				w.talk(b, a)
			})
		})
	}
}

func TestAClientInACallSoonLeavesANodeThatHangs(t *testing.T) {
	atSite(t, nil, func(w *site) {
		other, both := w.standby(nil)
		a, b := w.logIn(alice, both), w.logIn(bob, both)
		w.connect(a, b, call.Options{Kind: call.Private, Users: []string{bob}})
		w.pass(3*time.Second, a)
		w.net.Host(townServer).Cut()
		w.pass(8*time.Second, a)
		defer w.server.Close()
		w.server = other
		w.wantReady(a, b)
		if calls := a.Calls(); len(calls) > 0 {
			w.Errorf("alice still has the call that was left behind: %v", calls)
		}
	})
}

func TestAClientKeepsToItsNodeWhenOnlyItsConnectionDrops(t *testing.T) {
	atSite(t, nil, func(w *site) {
		_, both := w.standby(nil)
		a, b := w.logIn(alice, both), w.logIn(bob, both)
		ours, theirs := w.connect(a, b, call.Options{Kind: call.Private, Users: []string{bob}})
		w.cut()
		w.pass(2*time.Second, a)
		w.wantReady(a, b)
		speak(w.T, ours, theirs, 1)
	})
}

func TestAClientStartsAtTheFirstNodeThatServes(t *testing.T) {
	t.Run("none of it answers", func(t *testing.T) {
		atSite(t, nil, func(w *site) {
			other, both := w.standby(nil)
			w.net.Host(townServer).Cut()
			began := time.Now()
			w.logIn(alice, both)
			if took := time.Since(began); took > time.Second || len(other.Clients(alice)) != 1 {
				w.Errorf("after %v the other node has %q", took, other.Clients(alice))
			}
		})
	})
	t.Run("only its SIP is dead", func(t *testing.T) {
		atSite(t, func(cfg *server.Config) { cfg.Identity.SIPProxy = "sip:" + townServer + ":9;transport=tcp" }, func(w *site) {
			other, both := w.standby(func(cfg *server.Config) { cfg.Identity.SIPProxy = "" })
			w.logIn(alice, both)
			if len(other.Clients(alice)) != 1 {
				w.Error("alice is not at the other node")
			}
		})
	})
	t.Run("a wrong password is tried once", func(t *testing.T) {
		atSite(t, nil, func(w *site) {
			_, both := w.standby(nil)
			cfg := w.config(alice)
			both(&cfg)
			cfg.Identity.Password = "wrong"
			_, err := client.Connect(w.Context(), cfg)
			if !errors.Is(err, client.ErrLoginRefused) || !strings.Contains(err.Error(), townServer) {
				w.Errorf("got %v, want the first node's refusal", err)
			}
		})
	})
	t.Run("the error names each", func(t *testing.T) {
		atSite(t, nil, func(w *site) {
			other, both := w.standby(nil)
			cfg := w.config(alice)
			both(&cfg)
			other.Close()
			w.server.Close()
			_, err := client.Connect(w.Context(), cfg)
			step, ok := errors.AsType[*client.StepError](err)
			if !ok || step.Step != client.StepInitialConfig || !strings.Contains(err.Error(), townServer) || !strings.Contains(err.Error(), standbyHost) {
				w.Errorf("got %v", err)
			}
		})
	})
}

func TestAClientDoesNotMoveToAnotherSystem(t *testing.T) {
	atSite(t, nil, func(w *site) {
		other, both := w.standby(func(cfg *server.Config) { cfg.PSI = "sip:other@example.org" })
		a := w.logIn(alice, both)
		w.net.Host(townServer).Cut()
		w.pass(2*time.Minute, a)
		if a.Status().State != client.Healing || other.Stats().Requests > 0 {
			w.Errorf("alice is %v, and the other system has had %d requests", a.Status().State, other.Stats().Requests)
		}
	})
}
