package client

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// A cluster resumes a group's emergency call when a node fails. It cannot resume a private one, whose key
// only the two radios have. So the radio that is in the emergency places that again.

// endsAsLost reports a BYE by which a node says that nobody has hung up (RFC 3326).
func (c *Client) endsAsLost(req *callsetup.Request) bool {
	return req.Method == callsetup.MethodBye && c.hasOtherNodes() && slices.ContainsFunc(req.Header.Values("Reason"), func(value string) bool {
		protocol, params := callsetup.SplitParams(value)
		return strings.EqualFold(strings.TrimSpace(protocol), "SIP") && params.Get("cause") == "408"
	})
}

// redial follows the end of a call.
func (k *Call) redial() {
	c, info := k.c, k.info
	refusal, refused := errors.AsType[*callsetup.Refusal](k.err)
	switch {
	case !errors.Is(k.err, ErrLost) && (!refused || refusal.Status != 481):
		return
	case info.Kind != call.Private && info.Kind != call.FirstToAnswer, info.Priority != emergency.Emergency:
		return
	case k.direct, k.left, !k.wasEstablished, c.closing, !c.hasOtherNodes(), !c.inEmergency():
		return
	}
	again := call.Options{Kind: call.Private, Users: []string{info.Peer}, Priority: info.Priority, NoFloorControl: !info.FloorControl}
	again.Codecs = c.preferring(info.Codec)
	if slices.ContainsFunc(c.calls.retrying, func(r *priorityRequest) bool { return r.call && r.target == targetOf(again) }) {
		return
	}
	c.spawn(func(ctx context.Context) {
		ctx, cancel := context.WithTimeout(ctx, membersReturnTime)
		defer cancel()
		err := c.retry(ctx, &priorityRequest{target: targetOf(again), call: true, disturbed: time.Now()}, func(bool) error {
			_, err := c.placeOrAdopt(ctx, again, true)
			return err
		})
		if err != nil {
			c.log.Warn("an emergency private call is not restored", "peer", info.Peer, "error", err)
		}
	})
}

// repeatDelay lets a new node say first that an alert has been cancelled meanwhile.
const repeatDelay = 2 * time.Second

// followAlerts has the user's alerts raised again after a move: the node that took them may have been cut off from all others.
func (c *Client) followAlerts() {
	n := &c.nodes
	n.alerts, n.repeat = map[string]bool{}, c.newAlarm(c.repeatAlerts)
	c.hooks.authorised.add(func() { n.repeat.set(time.Now().Add(repeatDelay), n.moved) })
	c.hooks.calls = append(c.hooks.calls, func(o call.Output) {
		switch o, changed := o.(call.EmergencyChanged); {
		case !changed || o.Target.Private:
		case o.State.MEA == emergency.MEANoAlert:
			delete(n.alerts, o.Target.ID)
		case o.State.MEA == emergency.MEAConfirmPending: // and not one that another of the user's radios has raised
			n.alerts[o.Target.ID] = true
		}
	})
}

func (c *Client) repeatAlerts() {
	if c.identity.status.State != Ready || c.closing {
		return
	}
	c.nodes.moved = false
	for group := range c.nodes.alerts {
		target := emergency.Target{ID: group}
		c.spawn(func(ctx context.Context) {
			first := true // an attempt that fails makes the machine forget the alert, so the next must follow
			err := c.retry(ctx, &priorityRequest{target: target, alert: true}, func(bool) error {
				return c.await(ctx, func(done func(error)) error {
					if first && c.calls.machine.Emergency(target).MEA != emergency.MEAInitiated {
						return call.ErrCancelled
					}
					id := c.calls.machine.NewID()
					first = false
					return c.feedFor(id, call.Alert{Result: id, Group: group, Alias: c.soleAlias()}, done)
				})
			})
			if err != nil && ctx.Err() == nil && !errors.Is(err, call.ErrCancelled) {
				c.log.Warn("the alert is not repeated at the new node", "group", group, "error", err)
			}
		})
	}
}
