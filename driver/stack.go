// Package driver runs the SIP machines of callsetup on any SIP stack. Write one [Stack], and a
// [Driver] connects each machine to it: it numbers requests, keeps dialogs, and ticks at deadlines.
// A [Loop] lets one thing happen at a time, and [Protect] encrypts and signs the bodies.
//
// docs/own-sip-stack.md is the guide.
package driver

import "github.com/go-mcptt/mcptt/callsetup"

// A Stack is a SIP user agent, as the machines need it. It does what RFC 3261 and its extensions ask of
// any endpoint: it adds Via, From (if missing), To, Call-ID, CSeq and routes, retransmits, acknowledges,
// answers challenges, and deals with PRACK and session timers. It gives each request that comes outside
// a dialog to [Driver.Serve].
//
// For it and for its [Dialog] and [Incoming]: no method waits for the network, and none changes a message
// that it is given. Callbacks may run on any goroutine, even inside a method, but those of one dialog
// must be made in order. Each request gets one final response: a made-up 408 if none comes, and 503 if
// it cannot be sent.
type Stack interface {
	// Send sends a request that opens no dialog, and gives done its final response.
	Send(req *callsetup.Request, done func(*callsetup.Response))
	// Open sends an INVITE or a SUBSCRIBE, and returns its dialog at once.
	Open(req *callsetup.Request, h Handler) Dialog
}

// A Dialog is an INVITE session or a subscription in a [Stack], in either role.
type Dialog interface {
	// Send sends a request in the dialog, and gives done its final response: 481 once the dialog has ended.
	// It sets the Request-URI, and adds Contact, Event and Subscription-State where they are missing.
	// A BYE or a terminating NOTIFY ends the dialog.
	Send(req *callsetup.Request, done func(*callsetup.Response))
	// Ring is Send for a re-INVITE that a user must answer, which only a server sends. It may take as long
	// as a first INVITE, and onResponse gets its provisional responses too. The result sends a CANCEL.
	Ring(req *callsetup.Request, onResponse func(*callsetup.Response)) (cancel func())
	// End ends the dialog as [callsetup.EndDialog] describes. bye may be nil.
	End(bye *callsetup.Request)
	// Drop forgets the dialog and sends nothing.
	Drop()
}

// An Incoming is a request that a [Stack] has received, and that waits for its response.
type Incoming interface {
	Request() *callsetup.Request
	// Respond sends a response. Those after the first final one, or after a CANCEL, are dropped.
	Respond(res *callsetup.Response)
	// Accept makes a dialog of an INVITE or SUBSCRIBE that came outside one. It sends nothing, and is
	// called before Respond. If a refusal or a CANCEL follows, the dialog ends.
	Accept(h Handler) Dialog
	// OnCancel lets a CANCEL end a re-INVITE that has no final response, also a CANCEL that has already
	// come: the stack answers 487 and calls f. Without this call, such a CANCEL has no effect.
	OnCancel(f func())
}

// A Handler is where a [Stack] reports what happens in one dialog. A [Driver] sets every field.
type Handler struct {
	// Response gets the responses to the request of [Stack.Open]: provisional ones but 100, then the final one.
	Response func(*callsetup.Response)
	// Request gets the peer's requests, even a NOTIFY that overtakes the 200. ACK, CANCEL, PRACK and an UPDATE that
	// only refreshes the session do not come here. A BYE or a terminating NOTIFY is followed by End.
	Request func(Incoming)
	// Ack gets the ACK of each 2xx that we sent to an INVITE.
	Ack func(*callsetup.Request)
	// Refresh is called in good time before a subscription of ours expires. A SUBSCRIBE in the dialog follows.
	Refresh func()
	// End is called once and last, when the dialog is over or has been refused. The error is nil after a
	// BYE from either side or a terminating NOTIFY.
	End func(error)

	_ [0]func() // not comparable, so that it can gain any kind of field
}
