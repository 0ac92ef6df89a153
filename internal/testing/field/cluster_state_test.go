//go:build field

package field

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/server"
	routes "github.com/go-mcptt/mcptt/server/admin"
)

// writeLimit is how long a user waits for an answer.
const writeLimit = 15 * time.Second

var deskGroups = []string{"patrol", "transit", "dogs"}

// An office changes what the cluster must keep. It writes each key at most once between two audits, so
// that no loss is covered up by the next write.
type office struct {
	*rig
	desks   []*handset
	devices map[string]string // the client ID of each spare radio's user
	groups  int               // that it has tried to create

	mu      sync.Mutex
	stands  map[key]bool // at the last audit
	written map[key]bool // since then, or before with no audit to say otherwise: what has been acknowledged
	writing sync.WaitGroup
}

func (r *rig) openOffice() *office {
	o := &office{rig: r, desks: r.connectThree("desk"), devices: map[string]string{}, stands: map[key]bool{}, written: map[key]bool{}}
	for _, spare := range r.connectThree("spare") {
		o.devices[id(spare.name)] = spare.ClientID()
		spare.Close()
	}
	r.Cleanup(o.writing.Wait)
	return o
}

// write records one attempt to set a key.
func (o *office) write(by string, k key, value bool, attempt func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(o.Context(), writeLimit)
	defer cancel()
	began := o.now()
	err := attempt(ctx)
	o.say(by, "has set %v to %v, from %.3f: %v", k, value, began.Seconds(), err)
	o.record(func(h *history) {
		h.Operations = append(h.Operations, operation{Key: k, By: by, Value: value, Failed: err != nil, Began: began, Ended: o.now()})
	})
	o.mu.Lock()
	defer o.mu.Unlock()
	o.written[k] = value && err == nil
	return err
}

// work has about half of the keys changed, at any time in the span from now on. Many changes crowd round its start.
func (o *office) work(dice *rand.Rand, span time.Duration) {
	change := func(by string, k key, set, unset func(context.Context) error) {
		wait := between(dice, 0, []time.Duration{2 * leadTime, span}[dice.IntN(2)])
		if dice.IntN(2) == 0 {
			return
		}
		stands := o.stands[k]
		if stands {
			set = unset
		}
		o.writing.Go(func() {
			time.Sleep(wait)
			_ = o.write(by, k, !stands, set) // it is on record
		})
	}
	for i, desk := range o.desks {
		for _, name := range deskGroups {
			group := id(name)
			change(desk.name, key{alertKind, group, desk.User()},
				func(ctx context.Context) error { return desk.Alert(ctx, group) },
				func(ctx context.Context) error { return desk.CancelAlert(ctx, client.AlertCancellation{Group: group}) })
		}
		group := id(deskGroups[(i+1)%len(deskGroups)])
		change(desk.name, key{Kind: emergencyKind, Group: group},
			func(ctx context.Context) error { return desk.declareEmergency(ctx, group) },
			func(ctx context.Context) error { return desk.CancelEmergency(ctx, group) })
	}
	for _, user := range slices.Sorted(maps.Keys(o.devices)) {
		node := o.nodes[dice.IntN(len(o.nodes))]
		post := func(action string) func(context.Context) error {
			return func(ctx context.Context) error {
				_, err := admin[routes.Devices](ctx, node, http.MethodPost, "/v1/users/"+user+"/"+action+"?device="+o.devices[user])
				return err
			}
		}
		change(node.label, key{Kind: revocationKind, User: user}, post("revoke"), post("reinstate"))
	}
	for range 2 {
		o.groups++
		desk, group := o.desks[dice.IntN(len(o.desks))], id(fmt.Sprint("team", o.groups))
		change(desk.name, key{Kind: groupKind, Group: group}, func(ctx context.Context) error {
			_, err := desk.CreateGroup(ctx, &config.Group{URI: group, Members: []config.Member{{URI: id("spare1")}}})
			return err
		}, nil)
	}
}

// declareEmergency leaves a chat group in an emergency that has no call.
func (h *handset) declareEmergency(ctx context.Context, group string) error {
	k, err := h.Call(ctx, call.Options{Kind: call.Chat, Group: group, Priority: emergency.Emergency})
	if err == nil {
		_ = k.Hangup(ctx) // the emergency has been acknowledged
	}
	return err
}

// view returns the keys that stand at a node.
func (o *office) view(node *host) (map[key]bool, error) {
	stands := map[key]bool{}
	emergencies, err := admin[[]server.Emergency](o.Context(), node, http.MethodGet, "/v1/alerts")
	if err != nil {
		return nil, err
	}
	for _, e := range emergencies {
		if e.Level == server.LevelEmergency {
			stands[key{Kind: emergencyKind, Group: e.Group}] = true
		}
		for _, a := range e.Alerts {
			stands[key{alertKind, e.Group, a.User}] = true
		}
	}
	users, err := admin[[]routes.User](o.Context(), node, http.MethodGet, "/v1/users")
	if err != nil {
		return nil, err
	}
	for _, u := range users {
		if len(u.Revoked) > 0 {
			stands[key{Kind: revocationKind, User: u.ID}] = true
		}
	}
	groups, err := admin[[]routes.Group](o.Context(), node, http.MethodGet, "/v1/groups")
	for _, g := range groups {
		if strings.HasPrefix(g.ID, "sip:team") {
			stands[key{Kind: groupKind, Group: g.ID}] = true
		}
	}
	return stands, err
}

// audit reads every key at every node, and each alert at the radios that were to be told of it. A node reads from
// its own copy, so the audit gives the copies time to agree, and to show what has been acknowledged.
func (o *office) audit() {
	o.writing.Wait()
	began, views := o.now(), make([]map[key]bool, len(o.nodes))
	var untold []operation
	for settled := false; !settled && o.now()-began < patience; time.Sleep(100 * time.Millisecond) {
		settled = true
		for i, node := range o.nodes {
			var err error
			views[i], err = o.view(node)
			o.must(err)
			settled = settled && maps.Equal(views[0], views[i])
		}
		untold = nil
		for k, acknowledged := range o.written {
			settled = settled && (views[0][k] || !acknowledged)
			for _, desk := range o.desks {
				if acknowledged && k.Kind == alertKind && k.User != desk.User() && !desk.knows(k) {
					untold, settled = append(untold, operation{Key: k, By: desk.name, Began: began}), false
				}
			}
		}
	}
	o.say("office", "has audited, from %.3f", began.Seconds())
	o.stands = views[0]
	o.record(func(h *history) {
		h.Untold = append(h.Untold, untold...)
		for k := range o.written {
			o.written[k] = o.written[k] && o.stands[k]
			for i, node := range o.nodes {
				h.Operations = append(h.Operations, operation{Key: k, By: node.label, Read: true, Value: views[i][k], Began: began, Ended: o.now()})
			}
		}
	})
}

func (h *handset) knows(alert key) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.alerts[alert]
}
