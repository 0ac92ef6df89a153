package simulation

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

// In the scripts from this seed on, users also transfer and forward their private calls.
const firstRedirectingSeed = 1 << 32

func TestTransferAndForwarding(t *testing.T) {
	for i := range cmp.Or(*seeds, 30) {
		seed := firstRedirectingSeed + *first + i
		t.Run(fmt.Sprint(seed), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(t, seed, 1+int(seed%3/2)) }) })
	}
}

// redirect sets a user's forwarding, which may make a loop, or places a private call that its callee then transfers or forwards.
func (w *world) redirect(r *radio, c *client.Client) {
	callee, target := pick(w, w.radios...), client.Target{ID: pick(w, w.radios...).user}
	if srv := r.home.server; w.chance(25) && srv != nil && target.ID != r.user {
		users := srv.Users()
		u := users[slices.IndexFunc(users, func(u server.User) bool { return u.ID == r.user })]
		u.Forwarding = &directory.Forwarding{Target: target.ID, NoAnswer: w.chance(50), Timeout: time.Second}
		w.note("%s is forwarded to %s (on no answer: %v): %v", r, target.ID, u.Forwarding.NoAnswer, srv.SetUser(u))
		return
	}
	withCaller := func(k *client.Call) bool { return k.Info().Kind == call.Private && k.Info().Peer == r.user }
	other := callee.current()
	if callee == r || other == nil || slices.ContainsFunc(other.Calls(), withCaller) {
		return
	}
	how := pick(w, call.Automatic, call.Manual)
	w.call(r, c, call.Options{Kind: call.Private, Users: []string{callee.user}, Commencement: how})
	time.Sleep(500 * time.Millisecond)
	calls := other.Calls()
	i := slices.IndexFunc(calls, withCaller)
	if i < 0 {
		return
	}
	act := calls[i].Transfer
	if how == call.Manual {
		act = calls[i].Forward
	}
	w.ask(callee, request{}, "redirects "+describe(calls[i].Info())+" to "+target.ID, func(ctx context.Context) error { return act(ctx, target) })
}
