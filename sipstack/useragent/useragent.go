// Package useragent is the layer of SIP between a stack's transactions and the machines: dialogs, session
// timers (RFC 4028), reliable provisional responses (RFC 3262), glare, forking, and subscriptions (RFC 6665).
// An [Agent] makes a [driver.Stack] of any [sipstack.Transactions]. The client and the server run on the same code.
package useragent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/sipstack"
)

// Config describes an agent. Either Stack or Addr is required. The functions are called one at a time,
// in the order of arrival, on the agent's goroutine. They may call any method but Close and Drain.
type Config struct {
	Stack sipstack.Transactions
	// Addr is for a program that has no stack. It is the host:port at which the agent opens sockets for UDP and TCP.
	Addr string
	// Proxy is where requests go, such as "sip:192.0.2.1:5060;transport=tcp". With ";lr" it is also the first
	// Route. Without a proxy a request goes to its first Route or its URI.
	Proxy string
	// Identity is the From URI of requests that have no From.
	Identity string
	// PublicAddress is the IP address for Via and Contact. The default is the stack's or, for a wildcard,
	// the one that reaches Proxy.
	PublicAddress netip.Addr

	// OnRequest gets each request outside a dialog but OPTIONS, whoever has sent it. Nil refuses them all.
	OnRequest func(*Incoming)
	// OnDisconnect is told that the TCP or TLS connection to Proxy has ended, so that the user can register again.
	OnDisconnect func()
	// Authorize answers a 401 or 407 with the header to send the request again with.
	// If it is nil or returns false, the challenge is the request's response.
	Authorize func(req *callsetup.Request, challenge *callsetup.Response) (callsetup.Field, bool)

	Logger *slog.Logger // nil logs nothing
}

// An Agent is a SIP user agent. Its methods are safe from any goroutine.
type Agent struct {
	toProxy route

	_ [0]func() // not comparable, so that it can gain any kind of field
}

var _ driver.Stack = (*Agent)(nil)

// New opens the stack and starts an agent. ctx bounds only the opening.
func New(ctx context.Context, cfg Config) (*Agent, error) {
	if (cfg.Stack == nil) == (cfg.Addr == "") {
		return nil, errors.New("useragent: one of Config.Stack and Config.Addr must be set, and only one")
	}
	inner := sipua.Config{
		Stack: cfg.Stack, Addr: cfg.Addr, Proxy: cfg.Proxy, Identity: cfg.Identity, Advertise: cfg.PublicAddress,
		Authorize: cfg.Authorize, Logger: cfg.Logger,
		OnDisconnect: func(f sipua.Flow) {
			if f == (sipua.Flow{}) && cfg.OnDisconnect != nil {
				cfg.OnDisconnect()
			}
		},
	}
	if cfg.OnRequest != nil {
		inner.OnRequest = func(in *sipua.Incoming) { cfg.OnRequest(&Incoming{in: in}) }
	}
	ua, err := sipua.New(ctx, inner)
	if err != nil {
		return nil, fmt.Errorf("useragent: %w", err)
	}
	return &Agent{toProxy: route{ua: ua}}, nil
}

// Addr returns the address that the agent gives to others.
func (a *Agent) Addr() netip.AddrPort { return a.toProxy.ua.Addr() }

// Contact returns a URI that reaches the agent.
func (a *Agent) Contact() string { return a.toProxy.ua.Contact("") }

// Send is [driver.Stack.Send]. The Service-Route of a REGISTER's 200 routes later requests.
func (a *Agent) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	a.toProxy.Send(req, done)
}

// Open is [driver.Stack.Open].
func (a *Agent) Open(req *callsetup.Request, h driver.Handler) driver.Dialog {
	return a.toProxy.Open(req, h)
}

// To returns the way to the sender of a request, which gets through NAT. A server gives it to [driver.Config.Route].
func (a *Agent) To(sender *Incoming) driver.Stack { return route{a.toProxy.ua, sender.in.Flow} }

// Drain waits until every request has its final response.
func (a *Agent) Drain(ctx context.Context) error { return a.toProxy.ua.Drain(ctx) }

// Close stops the agent and gives the stack back. It ends no dialog: hang up and Drain first.
func (a *Agent) Close() error { return a.toProxy.ua.Close() }

// An Incoming is a request that waits for its response. It is a [driver.Incoming].
type Incoming struct {
	in *sipua.Incoming

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// From returns who has sent the request.
func (in *Incoming) From() sipstack.Peer { return in.in.Flow.Peer() }

// Request returns the request as it came.
func (in *Incoming) Request() *callsetup.Request { return in.in.Request }

// Respond is [driver.Incoming.Respond]. A provisional response is sent reliably if it or the INVITE has "Require: 100rel".
func (in *Incoming) Respond(res *callsetup.Response) { in.in.Respond(res) }

// Accept is [driver.Incoming.Accept].
func (in *Incoming) Accept(h driver.Handler) driver.Dialog { return dialog{in.in.Accept(handler(h))} }

// OnCancel is [driver.Incoming.OnCancel].
func (in *Incoming) OnCancel(f func()) { in.in.OnCancel(f) }

// A route is the agent with one next hop.
type route struct {
	ua *sipua.UA
	to sipua.Flow
}

func (r route) Send(req *callsetup.Request, done func(*callsetup.Response)) {
	r.ua.Send(req, r.to, done)
}

func (r route) Open(req *callsetup.Request, h driver.Handler) driver.Dialog {
	if req.Method == callsetup.MethodSubscribe {
		return dialog{r.ua.Subscribe(req, r.to, handler(h))}
	}
	return dialog{r.ua.Invite(req, r.to, handler(h))}
}

func handler(h driver.Handler) sipua.Handler {
	inner := sipua.Handler{Response: h.Response, Ack: h.Ack, Refresh: h.Refresh, End: h.End}
	if h.Request != nil {
		inner.Request = func(in *sipua.Incoming) { h.Request(&Incoming{in: in}) }
	}
	return inner
}

type dialog struct{ *sipua.Dialog }

func (d dialog) End(bye *callsetup.Request) {
	if bye != nil {
		d.HangupWith(bye)
	} else {
		d.Hangup()
	}
}
