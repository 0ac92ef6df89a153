package simulation

import (
	"context"
	"fmt"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
)

// actAdHoc places an ad hoc call, or changes who is in k, which may be nil. Other actions upgrade and leave such calls.
func (w *world) actAdHoc(r *radio, c *client.Client, k *client.Call) {
	some := []string{pick(w, w.radios...).user, pick(w, w.radios...).user}
	switch action := w.random.IntN(3); {
	case k == nil || k.Info().Kind != call.AdHoc:
		w.call(r, c, call.Options{Kind: call.AdHoc, Users: some, Priority: pick(w, emergency.Normal, emergency.Normal, emergency.Emergency)})
	case action == 0:
		w.ask(r, request{}, fmt.Sprint("invites ", some), func(ctx context.Context) error { return k.Invite(ctx, some...) })
	case action == 1:
		w.ask(r, request{}, "removes "+some[0], func(ctx context.Context) error { return k.Remove(ctx, some[0]) })
	default:
		w.ask(r, request{}, "leaves and rejoins "+describe(k.Info()), func(ctx context.Context) error {
			_ = k.Hangup(ctx) // it is over here, whether or not the server has heard
			_, err := c.Call(ctx, call.Options{Kind: call.AdHoc, Rejoin: k.Info().Session})
			return err
		})
	}
}
