package server_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/store"
)

// atStoredPortal gives a test a way to restart its server.
func atStoredPortal(t *testing.T, test func(p *portal, restart func())) {
	file, err := store.Open(filepath.Join(t.TempDir(), "mcptt.db"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	synctest.Test(t, func(t *testing.T) {
		cfg := portalConfig()
		cfg.Store = file
		p := openPortal(t, cfg)
		test(p, func() {
			p.check(p.Close())
			p.Server = openPortal(t, cfg).Server
		})
	})
}

func TestARefreshTokenWorksOnce(t *testing.T) {
	atStoredPortal(t, func(p *portal, restart func()) {
		first, other := p.tokens(p.code("alice", "a")), p.tokens(p.code("alice", "a"))
		narrow := p.tokens(with(first.renewal(), "scope", "3gpp:mc:ptt_service"))
		p.want("a narrowed token", p.do("POST", kms.InitPath, narrow.Access, nil), 403)
		third := p.tokens(narrow.renewal())
		p.want("its successor, with the login's scope", p.do("POST", kms.InitPath, third.Access, nil), 200)
		restart()
		p.want("a spent token", p.do("POST", "/idms/token", "", first.renewal()), 400)
		p.want("the newest, after that", p.do("POST", "/idms/token", "", third.renewal()), 400)
		time.Sleep(6 * 24 * time.Hour)
		last := p.tokens(other.renewal())
		time.Sleep(24*time.Hour + time.Second)
		p.want("a week after the login", p.do("POST", "/idms/token", "", last.renewal()), 400)
	})
}

func TestEndedLoginsStayEnded(t *testing.T) {
	for about, end := range map[string]func(*portal) error{
		"revoked": func(p *portal) error { _, err := p.Revoke(portalAlice, ""); return err },
		"disabled and enabled": func(p *portal) error {
			return errors.Join(p.SetUser(server.User{ID: portalAlice, Disabled: true}), p.SetUser(server.User{ID: portalAlice}))
		},
		"another password, and then the old one": func(p *portal) error { return p.SetAccount(portalAccount(portalAlice, "alice", "new")) },
		"removed and added":                      func(p *portal) error { return p.RemoveUser(portalAlice) },
	} {
		atStoredPortal(t, func(p *portal, restart func()) {
			unused, bob := p.tokens(p.code("alice", "a")), p.tokens(p.code("bob", "b"))
			rotated := p.tokens(p.tokens(p.code("alice", "a")).renewal())
			p.check(end(p))
			restart()
			// So many further logins that the ended ones are forgotten.
			for range 40 {
				p.tokens(p.tokens(p.code("alice", "a")).renewal())
			}
			for _, old := range []portalTokens{unused, rotated} {
				p.want(about, p.do("POST", kms.InitPath, old.Access, nil), 401)
				p.want(about, p.do("POST", "/idms/token", "", old.renewal()), 400)
			}
			p.want("another user", p.do("POST", kms.InitPath, p.tokens(bob.renewal()).Access, nil), 200)
		})
	}
}

func TestACodeFromBeforeARevocationIsVoid(t *testing.T) {
	atPortal(t, func(p *portal) {
		code := p.code("alice", "a")
		_, err := p.Revoke(portalAlice, "")
		p.check(err)
		p.want("the code", p.do("POST", "/idms/token", "", code), 400)
		p.tokens(p.code("alice", "a")) // in the same instant
	})
}

func TestLoginsAreEvents(t *testing.T) {
	atPortal(t, func(p *portal) {
		ctx, stop := context.WithCancel(p.Context())
		events := p.Events(ctx)
		p.attempt("alice", "b")
		p.attempt("my secret", "b")
		p.code("alice", "a")
		stop()
		var got []string
		for ev := range events {
			got = append(got, fmt.Sprint(ev.Kind, " ", ev.User, " ", ev.Source))
		}
		want := []string{"login_failed " + portalAlice + " 192.0.2.10", "login_failed  192.0.2.10", "login " + portalAlice + " 192.0.2.10"}
		if !slices.Equal(got, want) {
			p.Errorf("got %q", got)
		}
	})
}

func TestASlowReaderIsToldWhatItMissed(t *testing.T) {
	atPortal(t, func(p *portal) {
		events := p.Events(p.Context())
		for range 5000 {
			p.Publish(server.Event{Kind: server.EventAdmin})
		}
		read := len(events)
		for range read {
			<-events
		}
		p.Publish(server.Event{Kind: server.EventReload})
		p.check(p.Close())
		missed, next := <-events, <-events
		if _, open := <-events; open || missed.Kind != server.EventMissed || read+missed.Missed != 5000 || next.Kind != server.EventReload {
			p.Errorf("after %d events came %+v and %+v", read, missed, next)
		}
	})
}

func TestReloadIsAllOrNothing(t *testing.T) {
	const carol, fire, first, second = "sip:carol@mcptt.example", "sip:fire@mcptt.example", "sip:1@data.example", "sip:2@data.example"
	atPortal(t, func(p *portal) {
		reload := func(given server.Provisioning, want string) {
			p.Helper()
			if changes, err := p.Reload(given); fmt.Sprint(changes, err) != want {
				p.Errorf("got %v %v\nwant %s", changes, err, want)
			}
		}
		given := server.Provisioning{
			Users:       []server.User{{ID: portalAlice, DataID: first}, {ID: carol, DataID: second}},
			Groups:      []server.Group{{ID: fire, Members: []server.Member{{User: carol}}}},
			Accounts:    []server.Account{portalAccount(carol, "alice", "c")},
			Subscribers: []server.Subscriber{{PublicID: carol}},
		}
		reload(given, `[] server: registrar: subscriber "`+carol+`" needs either a DigestHash or a SIM`)
		old := p.tokens(p.code("alice", "a"))
		given.Subscribers[0].DigestHash = server.DigestHash("carol", "mcptt.example", "c")
		reload(given, "[user "+portalAlice+" changed user "+portalBob+" removed user "+carol+" added account "+portalAlice+" removed account "+
			portalBob+" removed account "+carol+" added group "+fire+" added subscriber "+carol+" added] <nil>")
		p.want("the token of an account that has gone", p.do("POST", kms.InitPath, old.Access, nil), 401)
		p.code("alice", "c")
		reload(given, "[] <nil>")
		given.Users[0].DataID, given.Users[1].DataID, given.Groups, given.Subscribers = second, first, nil, nil
		reload(given, "[user "+portalAlice+" changed user "+carol+" changed group "+fire+" removed subscriber "+carol+" removed] <nil>")
		if users := p.Users(); users[0].DataID != second || users[1].DataID != first || len(p.Groups()) > 0 {
			p.Errorf("%+v", users)
		}
	})
}
