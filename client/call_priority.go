package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

const (
	// The pause between attempts at a priority request doubles from the first to the last.
	firstRetryPause, lastRetryPause = 250 * time.Millisecond, 2 * time.Second
	// membersReturnTime is how long the other radios may need to find a server that has restarted.
	membersReturnTime = 40 * time.Second
)

// A priorityRequest is an alert, or a call or upgrade of raised priority, that is being retried.
type priorityRequest struct {
	target    emergency.Target // with no ID if the profile chooses it
	wake      chan struct{}
	disturbed time.Time // when a failure that it follows happened, if it follows one

	// What the user still wants of it.
	call, alert bool
}

// retry repeats a priority request for as long as it fails for a passing reason. attempt
// is told whether an alert is still wanted.
func (c *Client) retry(ctx context.Context, r *priorityRequest, attempt func(alert bool) error) error {
	r.wake = make(chan struct{}, 1)
	c.do(func() {
		c.calls.retrying = append(c.calls.retrying, r)
		c.hurry()
	})
	defer c.do(func() {
		c.calls.retrying = slices.DeleteFunc(c.calls.retrying, func(other *priorityRequest) bool { return other == r })
	})
	disturbed := r.disturbed
	for pause := firstRetryPause; ; pause = min(2*pause, lastRetryPause) {
		var wanted, alert bool
		c.whileOpen(func() {
			wanted, alert = r.call || r.alert, r.alert
			if c.identity.status.State == Healing {
				disturbed = time.Now()
			}
		})
		if !wanted {
			return read(c, func() error {
				if c.closing {
					return ErrClosed
				}
				return call.ErrCancelled
			})
		}
		err := attempt(alert)
		switch {
		case err == nil || ctx.Err() != nil:
			return err
		case c.passing(err):
			disturbed = time.Now()
		case !nobodyThere(err) || time.Since(disturbed) > membersReturnTime:
			return err
		}
		timer := time.NewTimer(pause)
		select {
		case <-timer.C:
		case <-r.wake:
		case <-c.life.Done():
		case <-ctx.Done():
		}
		timer.Stop()
		if ctx.Err() != nil {
			return fmt.Errorf("%w, after: %w", ctx.Err(), err)
		}
	}
}

// passing reports a failure that says nothing of the request itself. It takes the lock.
func (c *Client) passing(err error) bool {
	refusal, refused := errors.AsType[*callsetup.Refusal](err)
	switch {
	case errors.Is(err, call.ErrCancelled):
		return false
	case !refused:
		return errors.Is(err, ErrLost) || errors.Is(err, call.ErrEnded) || errors.Is(err, call.ErrTimeout) ||
			errors.Is(err, emergency.ErrPending)
	case refusal.Warning.Code == callsetup.WarningUnknownUser, refusal.Warning.Code == callsetup.WarningIntegrity,
		refusal.Warning.Code == callsetup.WarningDecryption:
		return read(c, func() bool { return c.identity.machine != nil }) // only registering again cures these
	}
	return slices.Contains([]int{408, 481, 487, 491, 500, 503, 504}, refusal.Status)
}

// nobodyThere reports a call that found nobody to answer it.
func nobodyThere(err error) bool {
	refusal, refused := errors.AsType[*callsetup.Refusal](err)
	if !refused {
		return errors.Is(err, call.ErrDisconnected)
	}
	// A user who is not logged in gives a bare 404 (TS 24.379 11.1.1.3.2 step 7).
	return refusal.Status == 480 && refusal.Warning.Code != callsetup.WarningDeclined || refusal.Status == 404 && refusal.Warning.Code == 0
}

func (r *priorityRequest) rouse() {
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

func (c *Client) retryNow() {
	for _, r := range c.calls.retrying {
		r.rouse()
	}
}

// withdraw keeps a retry from raising again what the user has just cancelled. A target
// with no ID stands for all.
func (c *Client) withdraw(t emergency.Target, call, alert bool) {
	for _, r := range c.calls.retrying {
		if t.ID == "" || r.target == t || r.target == (emergency.Target{Private: t.Private}) {
			r.call, r.alert = r.call && !call, r.alert && !alert && (!r.call || !call)
			r.rouse()
		}
	}
}

func (c *Client) isUser(id string) bool { return id == "" || id == c.user }

func targetOf(o call.Options) emergency.Target {
	if len(o.Users) > 0 && o.Kind != call.AdHoc {
		return emergency.Target{ID: o.Users[0], Private: true}
	}
	return emergency.Target{ID: o.Group, Private: !o.Kind.IsGroup()}
}

// target takes the lock.
func (k *Call) target() emergency.Target {
	if info := k.Info(); !info.Kind.IsGroup() {
		return emergency.Target{ID: info.Peer, Private: true}
	}
	return emergency.Target{ID: k.Info().Group}
}

// urgentCall places a call of raised priority.
func (c *Client) urgentCall(ctx context.Context, o call.Options, mayAdopt bool) (k *Call, err error) {
	err = c.retry(ctx, &priorityRequest{target: targetOf(o), call: true, alert: o.Alert}, func(alert bool) (err error) {
		o.Alert = alert
		k, err = c.placeEitherWay(ctx, o, mayAdopt)
		mayAdopt = true
		return err
	})
	return k, err
}

// placeOrAdopt places a call or, if another has crossed it, takes that one for it.
// mayAdopt allows that for a group call that was there before.
func (c *Client) placeOrAdopt(ctx context.Context, o call.Options, mayAdopt bool) (*Call, error) {
	k, err := c.place(ctx, o)
	if refusal, ok := errors.AsType[*callsetup.Refusal](err); ok && k != nil && k.Info().PreEstablished &&
		(refusal.Status == 481 || refusal.Status == 486 && refusal.Warning.Code == 0) { // the session is gone, or has just got a call
		o.OnDemand, mayAdopt = true, true
		k, err = c.place(ctx, o)
	}
	if !errors.Is(err, call.ErrInCall) || !mayAdopt && o.Kind.IsGroup() {
		return k, err
	}
	if k != nil { // it may have been forwarded, to a user who has called this one
		if to := read(c, func() string { return k.forwardedTo }); to != "" {
			o.Users, o.ToAlias = []string{to}, false
		}
	}
	return c.adopt(ctx, o)
}

// adopt answers the call that the user already has with a target, and raises its priority
// as the options ask.
func (c *Client) adopt(ctx context.Context, o call.Options) (k *Call, err error) {
	err = c.act(func() error {
		id, found := c.calls.machine.CallWith(o)
		k = c.calls.byID[id]
		if !found {
			return call.ErrEnded
		}
		if o.Priority == emergency.Normal && c.inEmergency() {
			o.Priority = emergency.Emergency
		}
		if err := c.feed(call.Accept{Call: id}); !errors.Is(err, call.ErrState) { // unless it no longer rings
			return err
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, err
	case o.Priority != emergency.Normal:
		return k, k.upgrade(ctx, call.Upgrade{Priority: o.Priority, Alert: o.Alert, Talk: o.Talk})
	case o.Talk && k.Info().FloorControl:
		_ = k.PressTalk() // as with any call, the floor's answer comes as an event
	}
	return k, nil
}

func (c *Client) inEmergency() bool {
	return c.calls.machine != nil && c.calls.machine.Emergency(emergency.Target{}).MES
}

// Upgrade makes the call an emergency or imminent peril call. Like [Client.Call] it keeps
// trying until ctx ends. If the call ends first, a new one to the same group or user
// takes its place, which [OutgoingCall] tells, as does one off-network if the server is lost.
// If it had ended before, nothing is raised and the error is [call.ErrEnded]: use
// [Client.Call], which upgrades a call or places one.
func (k *Call) Upgrade(ctx context.Context, u call.Upgrade) error {
	info, first := k.Info(), true
	again := call.Options{Kind: info.Kind, Group: info.Group, Priority: u.Priority, Talk: u.Talk, NoFloorControl: !info.FloorControl}
	if !info.Kind.IsGroup() {
		again.Kind, again.Users = call.Private, []string{info.Peer}
	}
	if !info.PreEstablished { // the application goes on in the codec that it has
		again.Codecs = []call.Codec{info.Codec}
	}
	if k.ended() || k.direct || info.Kind == call.AdHoc { // whose group ends with its call
		return k.upgrade(ctx, u)
	}
	return k.c.retry(ctx, &priorityRequest{target: k.target(), call: true, alert: u.Alert}, func(alert bool) (err error) {
		u.Alert, again.Alert = alert, alert
		if _, done, err := k.c.standIn(ctx, again); done {
			return err
		}
		if first || !k.ended() {
			first = false
			return k.c.unlessCutOff(ctx, func(ctx context.Context) error { return k.upgrade(ctx, u) })
		}
		_, err = k.c.placeOrAdopt(ctx, again, true)
		if refusal, ok := errors.AsType[*callsetup.Refusal](err); ok && refusal.Status == 488 && len(again.Codecs) == 1 {
			again.Codecs = k.c.preferring(info.Codec) // any codec is better than no call
			_, err = k.c.placeOrAdopt(ctx, again, true)
		}
		return err
	})
}

// preferring lists the codecs that the client takes, with one of them first.
func (c *Client) preferring(first call.Codec) []call.Codec {
	others := slices.Clone(c.cfg.Calls.Codecs)
	if len(others) == 0 {
		others = []call.Codec{call.AMRWB, call.PCMU}
	}
	return append([]call.Codec{first}, slices.DeleteFunc(others, func(other call.Codec) bool { return other == first })...)
}

func (k *Call) upgrade(ctx context.Context, u call.Upgrade) error {
	err := k.ask(ctx, func(id call.ID) call.Event { return call.UpgradeCall{Call: k.id, Result: id, Upgrade: u} })
	if err != nil && read(k.c, func() bool { return k.left }) {
		return fmt.Errorf("%w: %w", call.ErrCancelled, err)
	}
	if err == nil && k.direct {
		k.noteUntold()
	}
	return err
}

func (k *Call) ended() bool {
	select {
	case <-k.done:
		return true
	default:
		return false
	}
}
