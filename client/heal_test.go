package client_test

import (
	"errors"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

func TestAClientHealsAfterARestart(t *testing.T) {
	for name, tc := range map[string]struct {
		proxy  string
		forget bool
	}{
		"over TCP":                   {},
		"over UDP":                   {proxy: "sip:" + townServer},
		"when the store is lost too": {forget: true},
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, func(cfg *server.Config) { cfg.Users[0].ImplicitGroups = nil }, func(w *site) {
				route := func(cfg *client.Config) { cfg.Proxy = tc.proxy }
				a, b := w.logIn(alice, route), w.logIn(bob, route)
				must(w.T, a.Affiliate(w.Context(), fire))
				w.connect(a, b, call.Options{Group: fire})
				w.pass(0, a)

				w.crash()
				reports := w.pass(5*time.Minute, a)
				if n := len(reports); n < 4 || n > 160 { // in a call it waits 2 to 4 s
					w.Fatalf("%d attempts in five minutes: %v", n, reports)
				}
				for _, r := range reports {
					if _, named := errors.AsType[*client.StepError](r.Err); r.State != client.Healing || !named || r.RetryAt.IsZero() {
						w.Fatalf("while the server is down: %+v", r)
					}
				}
				if tc.forget {
					w.cfg.Store = nil
				}
				w.boot()
				if reports = w.pass(70*time.Second, a); len(reports) == 0 || reports[len(reports)-1].State != client.Ready {
					w.Fatalf("after the restart: %v", reports)
				}
				w.pass(0, b)
				w.wantReady(a, b)
				if len(a.Calls())+len(b.Calls()) > 0 {
					w.Fatal("a call that the server has lost goes on")
				}
				if got := a.Affiliations(alice); len(got) != 1 || got[0].Group != fire {
					w.Errorf("affiliated to %v, want only %s", got, fire)
				}
				ours, theirs := w.connect(a, b, call.Options{Group: fire})
				speak(w.T, ours, theirs, 2)
			})
		})
	}
}

func TestARestartThatNothingAnnouncesIsNoticed(t *testing.T) {
	atSite(t, nil, func(w *site) {
		udp := func(cfg *client.Config) { cfg.Proxy = "sip:" + townServer }
		idle := w.logIn(alice, udp)
		busy := w.logIn(bob, udp, func(cfg *client.Config) { cfg.Identity.KeepAlive = -1 })
		w.crash()
		w.boot()
		if _, err := busy.Call(w.Context(), privateCall(alice)); !refusedWith(err, 404, 141) {
			w.Fatalf("a call to a server that has forgotten the user: %v", err)
		}
		w.pass(4*time.Second, busy)
		w.wantReady(busy)
		w.pass(30*time.Second, idle)
		w.wantReady(idle)
	})
}

func TestACallOutlivesADroppedConnection(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a, b := w.logIn(alice, unreachable), w.logIn(bob, unreachable)
		ours, theirs := w.connect(a, b, privateCall(bob))
		w.pass(0, a)
		w.cut()
		if reports := w.pass(time.Second, a); len(reports) != 2 || reports[0].State != client.Healing || reports[1].State != client.Ready {
			w.Fatalf("got %v", reports)
		}
		speak(w.T, ours, theirs, 3) // under the new CSK
		must(w.T, ours.Hangup(w.Context()))
		next[client.CallEnded](w.T, b)
	})
}

func TestTokensKeysAndRegistrationsAreRenewed(t *testing.T) {
	atSite(t, func(cfg *server.Config) {
		withPassword(cfg)
		cfg.Identity.KeyPeriod, cfg.Identity.TokenLifetime, cfg.Identity.RefreshLifetime = time.Hour, 5*time.Minute, 90*time.Minute
	}, func(w *site) {
		quiet := func(cfg *client.Config) { cfg.Identity.KeepAlive = -1 }
		a := w.logIn(alice, quiet, func(cfg *client.Config) { cfg.PublicID, cfg.Identity.SIP.Password = radio, "s1p" })
		b := w.logIn(bob, quiet)
		w.pass(0, a)
		for range 3 { // each call is at the very start of a key period
			if reports := w.pass(time.Until(time.Now().Truncate(time.Hour).Add(time.Hour)), a); len(reports) > 0 {
				w.Fatalf("at %v: %v", time.Now(), reports)
			}
			w.talk(a, b)
		}
		w.pass(10*time.Minute, a)
		w.cut() // with a token that has expired
		w.pass(time.Second, a)
		w.wantReady(a, b)
	})
}

func TestTheServerRenewsTheCSKInMidCall(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		for mark := range byte(3) {
			must(w.T, w.server.RenewCSK(w.Context(), alice))
			w.pass(time.Duration(mark)*20*time.Second, a)
			speak(w.T, ours, theirs, mark)
			must(w.T, ours.ReleaseTalk())
		}
		w.talk(b, a)
		is(w.T, w.server.RenewCSK(w.Context(), carol), server.ErrNotFound)
	})
}

func TestADisabledUserStaysOutUntilEnabled(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a, user := w.logIn(alice), w.cfg.Users[0]
		user.Disabled = true
		must(w.T, w.server.SetUser(user))
		w.pass(time.Minute, a)
		if a.Status().State != client.Healing || len(w.server.Clients(alice)) > 0 {
			w.Fatalf("a disabled user is %v", a.Status())
		}
		user.Disabled = false
		must(w.T, w.server.SetUser(user))
		w.pass(2*time.Minute, a)
		w.wantReady(a)
	})
}
