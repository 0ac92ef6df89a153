package simulation

import (
	"cmp"
	"context"
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/server"
)

// In the scripts from this seed on, each server has an MBS session with notifications, and users bind aliases to groups.
const firstMulticastSeed = 1 << 31

func TestMulticastAndBoundAliases(t *testing.T) {
	for i := range cmp.Or(*seeds, 30) {
		seed := firstMulticastSeed + *first + i
		t.Run(fmt.Sprint(seed), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(t, seed, 1+int(seed%3/2)) }) })
	}
}

// In about a third of this seed's runs, a client begins to listen between two relays' copies of a Floor Taken.
func TestFloorTakenReachesANewListener(t *testing.T) {
	for range 15 {
		synctest.Test(t, func(t *testing.T) { run(t, firstMulticastSeed+213, 2) })
	}
}

// A binding is the one request that a client makes to appear under its alias.
type binding struct {
	group    string
	accepted bool
}

func aliasOf(user string) string { return strings.Replace(user, "sip:", "sip:train-", 1) }

func (w *world) addMulticastAndAliases() {
	w.bindings = map[*client.Client]*binding{}
	for i, s := range w.systems {
		s.cfg.MBMS = server.MBMSConfig{Unprotected: true, Bearers: []mbms.Bearer{{
			TMGI: mbms.TMGI{Service: uint32(1 + i), MCC: "001", MNC: "01"}, Mode: pick(w, mbms.MulticastMode, mbms.BroadcastMode),
			Control: netip.MustParseAddrPort(fmt.Sprintf("239.255.0.%d:5000", 1+i)), ReportSuspension: true, Notifications: true,
		}}}
		for j, u := range s.cfg.Users {
			s.cfg.Users[j].Aliases = []string{aliasOf(u.ID)}
		}
	}
}

// actOnMulticast changes how a radio receives its server's session, or gives that something to carry. k may be nil.
func (w *world) actOnMulticast(r *radio, c *client.Client, k *client.Call, group string) {
	session, on := r.home.cfg.MBMS.Bearers[0].TMGI, w.chance(70)
	switch action := w.random.IntN(8); {
	case action == 0:
		w.note("%s has reception %v: %v", r, on, c.SetBearerReception(mbms.SetReception{TMGI: session, Good: on}))
	case action == 1:
		w.note("%s is losing the session %v: %v", r, !on, c.SetBearerSuspension(mbms.SetSuspension{TMGI: session, Suspending: !on}))
	case action == 2:
		w.ask(r, request{}, "watches "+group, func(ctx context.Context) error {
			return c.Watch(ctx, affiliation.Topic{Kind: affiliation.GroupData, ID: group})
		})
	case action < 6 && k != nil:
		w.ask(r, request{}, "talks in "+describe(k.Info()), func(ctx context.Context) error {
			return cmp.Or(k.Talk(ctx), k.ReleaseTalk())
		})
	default:
		w.bind(r, c, group)
	}
}

func (w *world) bind(r *radio, c *client.Client, group string) {
	w.mu.Lock()
	b, first := &binding{group: group}, w.bindings[c] == nil
	if first {
		w.bindings[c] = b
	}
	w.mu.Unlock()
	if !first {
		return
	}
	w.ask(r, request{}, "binds an alias to "+group, func(ctx context.Context) error {
		err := c.ActivateAlias(ctx, aliasOf(r.user))
		if err == nil {
			err = c.BindAlias(ctx, aliasOf(r.user), group)
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		b.accepted = err == nil
		return err
	})
}

// checkAlias wants a binding that was accepted to have outlasted every fault.
func (w *world) checkAlias(c hosted, talker *radio, members []*radio) {
	radio := talker.current()
	w.mu.Lock()
	b := w.bindings[radio]
	bound := b != nil && b.accepted && b.group == c.Group
	w.mu.Unlock()
	for _, r := range members {
		if seen := r.callIn(c).Talkers(); bound && r != talker && (len(seen) != 1 || seen[0].FunctionalAlias != aliasOf(talker.user)) {
			w.Errorf("alias: %s talks in %s, and %s sees %+v", talker, c.Session, r, seen)
		}
	}
}
