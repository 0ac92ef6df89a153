package client

import (
	"cmp"
	"context"
	"errors"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// Alert raises an emergency alert, with the user's location. An empty group means the
// one that the profile names, or the selected one. The user is then in the emergency
// state, in which every call placed is an emergency call. While the server is out of reach
// or has forgotten the client, Alert keeps trying until ctx ends or the alert is cancelled.
// But one that stands off-network returns then, and goes to the server when that is back.
func (c *Client) Alert(ctx context.Context, group string) error {
	only, err := c.alsoDirect(ctx, func(id call.ID) call.Event { return call.Alert{Result: id, Group: group} })
	if only {
		return err
	}
	return c.alertServer(ctx, group, err == nil)
}

func (c *Client) alertServer(ctx context.Context, group string, standsDirect bool) error {
	return c.retry(ctx, &priorityRequest{target: emergency.Target{ID: group}, alert: true}, func(bool) error {
		if standsDirect && read(c, c.cutOff) {
			return nil
		}
		return c.ask(ctx, func(id call.ID) call.Event { return call.Alert{Result: id, Group: group, Alias: c.soleAlias()} })
	})
}

// soleAlias returns the user's functional alias if exactly one is active.
func (c *Client) soleAlias() string {
	if len(c.presence.aliases) != 1 {
		return ""
	}
	return c.presence.aliases[0]
}

// AlertCancellation says which alert to cancel.
type AlertCancellation struct {
	Group     string // as for [Client.Alert]
	Of        string // whose; empty means the user's own
	Emergency bool   // end the group's emergency too
}

// CancelAlert cancels an emergency alert.
func (c *Client) CancelAlert(ctx context.Context, a AlertCancellation) error {
	cancel := func(id call.ID) call.Event {
		c.withdraw(emergency.Target{ID: a.Group}, a.Emergency, c.isUser(a.Of))
		return call.CancelAlert{Result: id, Group: a.Group, Of: a.Of, Emergency: a.Emergency}
	}
	untold := read(c, func() bool { return c.onlyUntold(a.Group) })
	only, directErr := c.alsoDirect(ctx, cancel)
	if only {
		return directErr
	}
	err := emergency.ErrNoCondition
	if !untold || directErr != nil {
		err = c.ask(ctx, cancel)
	}
	if c.cfg.Direct != nil && directErr == nil && errors.Is(err, emergency.ErrNoCondition) { // it was raised with no server
		c.whileOpen(c.leaveEmergency)
		return nil
	}
	return err
}

// CancelEmergency ends a group's emergency without a call. In one, use [Call.Downgrade].
// An empty group means the one that the profile names, or the selected one.
func (c *Client) CancelEmergency(ctx context.Context, group string) error {
	return c.ask(ctx, func(id call.ID) call.Event { return call.CancelEmergency{Result: id, Group: group} })
}

// ClearEmergency takes the user out of the emergency state. It tells nobody, and stops
// the retries of priority requests.
func (c *Client) ClearEmergency() error {
	return c.act(func() error {
		c.withdraw(emergency.Target{}, true, true)
		return c.feed(call.ClearEmergency{})
	})
}

// Emergency returns the emergency states for a group or the peer of a private call, on the network and off it together.
func (c *Client) Emergency(t emergency.Target) emergency.State {
	return read(c, func() emergency.State { return c.emergency(t) })
}

func (c *Client) emergency(t emergency.Target) (state emergency.State) {
	if c.calls.machine != nil {
		state = c.calls.machine.Emergency(t)
	}
	return c.withDirectEmergency(t, state)
}

// readCalls returns the zero value until the user is known.
func readCalls[T any](c *Client, f func(*call.Machine) T) (value T) {
	c.do(func() {
		if c.calls.machine != nil {
			value = f(c.calls.machine)
		}
	})
	return value
}

// RequestCallBack asks a user to call back. A private call from them fulfils it.
func (c *Client) RequestCallBack(ctx context.Context, user string, urgency callback.Urgency) error {
	return c.ask(ctx, func(id call.ID) call.Event { return call.RequestCallBack{Result: id, User: user, Urgency: urgency} })
}

// CancelCallBack withdraws a request to be called back.
func (c *Client) CancelCallBack(ctx context.Context, user string) error {
	return c.ask(ctx, func(id call.ID) call.Event { return call.RequestCallBack{Result: id, User: user, Cancel: true} })
}

// CallBack returns the call-back states for a user.
func (c *Client) CallBack(user string) callback.State {
	return readCalls(c, func(m *call.Machine) callback.State { return m.CallBack(user) })
}

// RequestRemoteCall asks another user's client to place a call. [RemoteCallResult]
// tells what came of it, unless the call is to this user.
func (c *Client) RequestRemoteCall(ctx context.Context, r call.RemoteCall) error {
	if r.VerifyAffiliation && r.Group != "" {
		err := c.act(func() error {
			if err := cmp.Or(c.ready(), c.feed(call.Tick{})); err != nil {
				return err
			}
			return c.calls.machine.CheckRemoteCall(r)
		})
		if err == nil && c.hooks.affiliateOther == nil {
			err = ErrNotReady
		}
		if err != nil {
			return err
		}
		if err := c.hooks.affiliateOther(ctx, r.User, r.Group); err != nil {
			return err
		}
	}
	return c.ask(ctx, func(id call.ID) call.Event { return call.RequestRemoteCall{Result: id, RemoteCall: r} })
}

// RequestGroupChange asks another user's client to select a group. [GroupChangeResult]
// tells what came of it.
func (c *Client) RequestGroupChange(ctx context.Context, user, group string) error {
	return c.ask(ctx, func(id call.ID) call.Event { return call.RequestGroupChange{Result: id, User: user, Group: group} })
}

// SelectGroup chooses the group that calls and alerts go to when none is named.
func (c *Client) SelectGroup(group string) error {
	return c.act(func() error {
		if c.cfg.Proxy == "" {
			c.carryOut(call.GroupSelected{Group: group})
			return nil
		}
		return c.feed(call.SelectGroup{Group: group})
	})
}

// SelectedGroup returns the group that the user, or another for them, has selected.
func (c *Client) SelectedGroup() string {
	return read(c, func() string { return c.calls.selected })
}
