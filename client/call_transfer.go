package client

import (
	"context"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// CallRedirected says that another user has transferred or forwarded the user's private call. The client
// calls To by itself, and an [OutgoingCall] follows.
type CallRedirected struct {
	By, To string
	Reason mcpttinfo.ForwardingReason // empty for a transfer

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// ForwardResult says whether a call that was forwarded from this user has been answered.
type ForwardResult call.ForwardResult

func (CallRedirected) event() {}
func (ForwardResult) event()  {}

// A Target is whom a call is transferred or forwarded to.
type Target struct {
	ID      string
	IsAlias bool // ID is a functional alias, and the server picks a user who holds it

	_ [0]func() // as in CallRedirected
}

// Transfer hands a private call over: the other user's client calls the target. It returns when that call is answered,
// and this one then ends. After an error this one goes on. Ending ctx only stops the waiting.
//
// To announce the transfer, first [Call.Hold] this call, and call the target with [call.Options.AnnounceTransfer].
// The new call then takes the place of that one too.
func (k *Call) Transfer(ctx context.Context, to Target) error {
	return k.ask(ctx, func(id call.ID) call.Event {
		return call.Transfer{Call: k.id, Result: id, To: to.ID, ToAlias: to.IsAlias}
	})
}

// Forward sends a private call that rings on to the target. [ForwardResult] tells what came of it. After an error it rings on.
func (k *Call) Forward(ctx context.Context, to Target) error {
	return k.ask(ctx, func(id call.ID) call.Event {
		return call.Forward{Call: k.id, Result: id, To: to.ID, ToAlias: to.IsAlias}
	})
}

// Hold stops a private call's speech in both directions. Silence does not end a call that is on hold.
func (k *Call) Hold(ctx context.Context) error {
	return k.ask(ctx, func(id call.ID) call.Event { return call.Hold{Call: k.id, Result: id} })
}

// Resume undoes Hold.
func (k *Call) Resume(ctx context.Context) error {
	return k.ask(ctx, func(id call.ID) call.Event { return call.Hold{Call: k.id, Result: id, Resume: true} })
}

func (c *Client) redirected(o call.Redirected) {
	if to := c.calls.followed[o.Previous]; to != nil && o.Reason != "" {
		c.calls.followed[o.Call], (*to).forwardedTo = to, o.To
	}
	c.emit(CallRedirected{By: o.By, To: o.To, Reason: o.Reason})
}
