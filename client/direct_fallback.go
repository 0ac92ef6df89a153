package client

import (
	"context"
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
)

// This file is where the two modes meet: what goes off-network while the server is lost, what the server is told when it
// is back, and alerts that stand both ways.

// cutOff reports a client that has lost its server, and can work without.
func (c *Client) cutOff() bool { return c.cfg.Direct != nil && c.identity.status.State == Healing }

// standIn places off-network a call that was meant for the server, if that is lost. It is not done if the call cannot go
// that way, such as to a user who is out of reach.
func (c *Client) standIn(ctx context.Context, o call.Options) (k *Call, done bool, err error) {
	if !read(c, c.cutOff) {
		return nil, false, nil
	}
	if o.Priority == emergency.Normal && !o.Broadcast && read(c, c.inEmergency) {
		o.Priority = emergency.Emergency
	}
	o.Alert = o.Alert && o.Kind.IsGroup() // with a private call, only a server carries one
	k, err = c.callDirect(ctx, o)
	final := []error{call.ErrInCall, call.ErrCancelled, offnetwork.ErrRejected}
	return k, err == nil || ctx.Err() != nil || slices.ContainsFunc(final, func(e error) bool { return errors.Is(err, e) }), err
}

// placeEitherWay is [Client.placeOrAdopt], unless the server is lost or turns out to be.
func (c *Client) placeEitherWay(ctx context.Context, o call.Options, mayAdopt bool) (*Call, error) {
	wasCutOff := read(c, c.cutOff)
	if k, done, err := c.standIn(ctx, o); done {
		return k, err
	}
	k, err := c.placeOrAdopt(ctx, o, mayAdopt)
	if !wasCutOff && err != nil && ctx.Err() == nil && c.passing(err) {
		if k, done, err := c.standIn(ctx, o); done {
			return k, err
		}
	}
	return k, err
}

// unlessCutOff stops waiting for a request in a call, with [ErrLost], when the server is found to be lost. The request
// itself would go on for 32 s.
func (c *Client) unlessCutOff(ctx context.Context, request func(context.Context) error) error {
	watched, cancel := context.WithCancel(ctx)
	defer cancel()
	c.do(func() {
		if c.cfg.Direct != nil && !c.cutOff() {
			c.direct.onCutOff[&cancel] = struct{}{}
		}
	})
	defer c.do(func() { delete(c.direct.onCutOff, &cancel) })
	err := request(watched)
	if errors.Is(err, context.Canceled) && ctx.Err() == nil {
		return ErrLost
	}
	return err
}

// followStatus is called before the status changes.
func (c *Client) followStatus(next State) {
	switch {
	case next == Ready && c.offNetwork():
		c.direct.waiting = false
		c.later(c.passOn)
	case next == Healing:
		for cancel := range c.direct.onCutOff {
			(*cancel)()
		}
	}
}

// noteUntold follows the user's placing or upgrading of an off-network call. It takes the lock.
func (k *Call) noteUntold() {
	c := k.c
	c.whileOpen(func() {
		k.untold = k.untold || c.offNetwork() && k.info.Kind.IsGroup() && !k.info.Broadcast && k.info.Priority != emergency.Normal
		c.hurry()
	})
}

// untold returns the user's alerts and priority group calls that stand off-network, and that the server has not had.
func (c *Client) untold() (alerts []string, calls []*Call) {
	if c.calls.machine == nil {
		return nil, nil
	}
	for group, off := range c.direct.emergencies {
		if off.MEA != emergency.MEANoAlert && c.calls.machine.Emergency(emergency.Target{ID: group}).MEA == emergency.MEANoAlert {
			alerts = append(alerts, group)
		}
	}
	for _, k := range c.calls.byID {
		if k.untold && k.info.Priority != emergency.Normal {
			calls = append(calls, k)
		}
	}
	return alerts, calls
}

// owesServer reports that an emergency waits for a lost server.
func (c *Client) owesServer() bool {
	if !c.cutOff() {
		return false
	}
	alerts, calls := c.untold()
	return len(alerts)+len(calls) > 0
}

// onlyUntold reports that the user's alert in a group, or else in any, is still waiting for a lost server.
func (c *Client) onlyUntold(group string) bool {
	alerts, _ := c.untold()
	return c.cutOff() && slices.ContainsFunc(alerts, func(id string) bool { return group == "" || id == group })
}

// passOn tells a server that is back of what is untold, so that a dispatcher learns of it.
func (c *Client) passOn() {
	alerts, calls := c.untold()
	tell := func(group string, request func(context.Context) error) {
		c.spawn(func(ctx context.Context) {
			if err := request(ctx); err != nil && ctx.Err() == nil && !errors.Is(err, call.ErrCancelled) {
				c.log.Error("the server has not taken the user's emergency", "group", group, "error", err)
			}
		})
	}
	for _, group := range alerts {
		if !slices.ContainsFunc(c.calls.retrying, func(r *priorityRequest) bool { return r.alert && r.target.ID == group }) {
			tell(group, func(ctx context.Context) error { return c.alertServer(ctx, group, true) })
		}
	}
	for _, k := range calls {
		o := call.Options{Group: k.info.Group, Priority: k.info.Priority, Codecs: c.preferring(k.info.Codec)}
		k.untold = false
		tell(o.Group, func(ctx context.Context) error {
			_, err := c.urgentCall(ctx, o, true)
			return err
		})
	}
}

// leaveEmergency follows the end of an emergency that the server never had. An attempt that failed has put the user in
// the emergency state, which only an answer of the server's would end.
func (c *Client) leaveEmergency() {
	if c.inEmergency() && !c.withDirectEmergency(emergency.Target{}, emergency.State{}).MES {
		c.tell(call.ClearEmergency{})
	}
}

// An alertKey names another user's alert.
type alertKey struct{ group, user string }

// alertWays says where an alert stands.
type alertWays struct{ served, direct bool }

func (c *Client) noteAlert(a call.AlertReceived) {
	if c.cfg.Direct == nil {
		return
	}
	key := alertKey{a.Group, a.User}
	ways := c.direct.alerts[key]
	c.direct.alerts[key] = alertWays{served: ways.served || !a.Direct, direct: ways.direct || a.Direct}
}

// noteOwnAlert follows the state on the network, whose change comes just before the notice that has caused it.
func (c *Client) noteOwnAlert(o call.EmergencyChanged) {
	switch {
	case c.cfg.Direct == nil || o.Target.Private:
	case o.State.MEA == emergency.MEAInitiated:
		c.direct.confirmed[o.Target.ID] = true
	default:
		c.later(func() { delete(c.direct.confirmed, o.Target.ID) })
	}
}

// alertIsOver notes that an alert has ended one way, and reports whether that was the last. So neither a radio that goes
// out of reach nor a stranger on the link ends an alert that the server has.
func (c *Client) alertIsOver(a call.AlertCancelled, direct bool) bool {
	if c.cfg.Direct == nil {
		return true
	}
	key := alertKey{a.Group, a.User}
	ways := c.direct.alerts[key]
	if direct {
		// With no server, the cancel that it relays may never come.
		ways = alertWays{served: ways.served && (a.By == "" || !c.offNetwork())}
	} else {
		ways.served = false
		if a.User == c.user && a.By != c.user && c.direct.confirmed[a.Group] { // and not a late notice of an earlier one
			c.later(func() { c.tellDirect(offnetwork.AlertCleared{Group: a.Group}) })
		}
	}
	if c.direct.alerts[key] = ways; ways.served || ways.direct {
		return false
	}
	delete(c.direct.alerts, key)
	return true
}
