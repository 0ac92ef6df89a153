// Package sipua is the SIP user agent under both the client and the server: what
// RFC 3261 and its extensions ask of any endpoint, and nothing of MCPTT.
//
// No method blocks, and all are safe from any goroutine. Whatever arrives is a
// callback. Callbacks run one at a time, in the order of arrival, on the agent's
// own goroutine: they may call any method but Close and Drain. A request that
// times out gets a made-up 408, and one that cannot be sent a made-up 503 whose
// reason gives the cause. Messages handed in are not changed, and must not be
// changed afterwards.
//
// This package has what lies above the transaction boundary: dialogs, session timers, PRACK,
// glare, subscriptions and admission. What lies below is a [transaction.Layer].
package sipua

import (
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
	"github.com/go-mcptt/mcptt/sipstack"
)

// Config describes an agent. Only Addr or Stack is required.
type Config struct {
	// Stack, if set, carries the agent's transactions, and the agent opens no socket. TLSAddr then says
	// where the stack listens, and Addr, TLS, MaxUDPRequest, OnShun and OnSilence have no effect.
	Stack sipstack.Transactions
	// Addr is the host:port to listen on by both UDP and TCP. Port 0 picks a free one.
	Addr string
	// TLSAddr, if set, is where to listen for TLS too.
	TLSAddr string
	// TLS is for listening and dialling. Nil dials with the system's roots.
	TLS *tls.Config
	// Advertise is the IP address put in Via and Contact. The default is Addr's or,
	// for a wildcard, the one that reaches Proxy.
	Advertise netip.Addr
	// Proxy is where requests with the zero Flow go, such as
	// "sip:192.0.2.1:5060;transport=tcp". With ";lr" it is also the first Route.
	Proxy string
	// Identity is the From URI of requests that have no From.
	Identity string
	// MaxUDPRequest is the size above which a request leaves UDP for TCP if the peer
	// takes a connection (RFC 3261 18.1.1). The default is 1300.
	MaxUDPRequest int

	// OnRequest gets each request outside a dialog. Nil refuses them all.
	OnRequest func(*Incoming)
	// OnOptions may refuse an OPTIONS outside a dialog. Otherwise the agent answers 200.
	OnOptions func(*Incoming) (refusal *callsetup.Response)
	// Admit ranks each request outside a dialog as soon as it is read, and names its sender. While
	// the agent is behind, senders take turns. Nil serves all in the order of arrival.
	Admit func(*Incoming) (rank Rank, sender string)
	// OnOverload is told of each request or connection that finds no room.
	OnOverload func()
	// OnRefusal is told of each refusal that is logged, and of how many were not.
	OnRefusal func(Refusal)
	// OnShun is told, on the reader's goroutine, of each datagram of a flood that is dropped unread.
	OnShun func()
	// OnDisconnect is told that a TCP or TLS connection has ended.
	// The connection that carries all traffic to Proxy is reported as the zero Flow.
	OnDisconnect func(Flow)
	// OnSilence is told that a connection to Proxy has given no sign of life for some seconds
	// after a request. It should call [UA.Abandon].
	OnSilence func()
	// Authorize answers a 401 or 407 with the header to send the request again with.
	// If it is nil or returns false, the challenge is the request's response.
	Authorize func(req *callsetup.Request, challenge *callsetup.Response) (callsetup.Field, bool)

	ListenPacket func(ctx context.Context, network, address string) (net.PacketConn, error)
	Listen       func(ctx context.Context, network, address string) (net.Listener, error)
	Dial         func(ctx context.Context, network, address string) (net.Conn, error)
	// Resolver finds a Proxy that has a name (RFC 3263). Nil is the system's or, given a Dial, leaves names to that.
	Resolver *net.Resolver
	Logger   *slog.Logger
}

// Bounds. Past them an agent answers 503.
const (
	maxTableSize      = 200_000 // server transactions, and dialogs
	maxQueuedInDialog = 256
)

// A UA is a SIP user agent.
type UA struct {
	cfg      Config
	loop     *loop.Loop
	below    transaction.Layer
	endpoint *transaction.Endpoint
	network  *transaction.Network // below, unless that is the application's stack
	instance string

	// The rest belongs to the loop.
	admission    admission
	refusals     refusalLog
	dialogs      map[dialogKey]*Dialog
	serviceRoute []string
	sequence     uint32
	pending      int // requests with no final response yet
	drained      []chan struct{}
}

// New opens the sockets and starts an agent. ctx bounds only the opening.
func New(ctx context.Context, cfg Config) (*UA, error) {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.OnOverload == nil {
		cfg.OnOverload = func() {}
	}
	ua := &UA{cfg: cfg, loop: loop.New(ctx), instance: header.Token(), dialogs: map[dialogKey]*Dialog{}}
	ua.admission.init()
	if err := ua.openLayer(ctx); err != nil {
		return nil, err
	}
	ua.loop.Start(ua.below.Close)
	return ua, nil
}

// Close sends what was handed in and can leave at once, then stops everything.
// No callback runs after it returns. It does not end dialogs: hang up and Drain first.
func (ua *UA) Close() error {
	ua.loop.Close()
	return nil
}

// Drain waits until every request handed in has its final response.
func (ua *UA) Drain(ctx context.Context) error {
	done := make(chan struct{})
	ua.loop.Post(func() {
		ua.drained = append(ua.drained, done)
		ua.settle(0)
	})
	select {
	case <-done:
		return nil
	case <-ua.loop.Context().Done():
		return net.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// settle counts requests in and out. The check waits its turn, so that a request
// which follows from a response counts too.
func (ua *UA) settle(change int) {
	ua.pending += change
	if ua.pending > 0 || len(ua.drained) == 0 {
		return
	}
	ua.loop.Post(func() {
		if ua.pending == 0 {
			for _, done := range ua.drained {
				close(done)
			}
			ua.drained = nil
		}
	})
}

// Why a dialog ended, other than by BYE or the end of a subscription.
var (
	ErrRefused   = errors.New("refused by a final response")
	ErrCancelled = errors.New("cancelled before it was answered")
	ErrNoAck     = errors.New("the peer did not acknowledge")
	ErrExpired   = errors.New("not refreshed in time")
	ErrGone      = errors.New("the peer no longer answers in this dialog")
)
