package client_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

// guarded protects every group, and lets carol log in too.
func guarded(cfg *server.Config) {
	for i := range cfg.Groups {
		cfg.Groups[i].Protected = true
	}
	cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: carol, PasswordHash: siteHash()})
}

// talkIn proves that two clients share a group's key.
func (w *site) talkIn(group string, from, to *client.Client) {
	w.Helper()
	ours, theirs := w.connect(from, to, call.Options{Group: group})
	if speak(w.T, ours, theirs, 1); !ours.Info().Encrypted {
		w.Fatalf("the call in %s is in the clear", group)
	}
	must(w.T, ours.Hangup(w.Context()))
	synctest.Wait()
	_ = theirs.Hangup(w.Context()) // it may be over
	synctest.Wait()
}

func groupIDs(c *client.Client) (ids []string) {
	for _, g := range c.Documents().Groups {
		ids = append(ids, g.URI)
	}
	slices.Sort(ids)
	return ids
}

func TestProtectedGroupCallFromLogin(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		start := time.Now()
		a, b := w.logIn(alice), w.logIn(bob)
		if waited := time.Since(start); waited > time.Second {
			w.Errorf("the start waited %v for a timer", waited)
		}
		if d := a.Documents(); d.UE == nil || d.Profile == nil || d.Service == nil || !slices.Equal(groupIDs(a), []string{fire, police}) {
			w.Fatalf("in force: %+v", d)
		}
		w.talkIn(fire, a, b)
	})
}

func TestChangedRightsGovernCalls(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		a := w.logIn(alice)
		w.logIn(bob)
		user := w.cfg.Users[0]
		user.Rights.PrivateCall = false
		must(w.T, w.server.SetUser(user))
		synctest.Wait()
		if _, err := a.Call(w.Context(), privateCall(bob)); !errors.Is(err, call.ErrBarred) {
			w.Errorf("a private call without the right: %v", err)
		}
	})
}
