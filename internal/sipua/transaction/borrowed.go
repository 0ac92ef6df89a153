package transaction

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
	"github.com/go-mcptt/mcptt/sipstack"
)

// Borrowed is the [Layer] on an application's stack. It brings what that says onto the loop, and
// does not count on it to filter late responses.
type Borrowed struct {
	Endpoint
	stack                 sipstack.Transactions
	unanswered, strangers int
}

// Borrow starts to use a stack. cfg.TLSAddr, if set, is where that listens for TLS.
func Borrow(ctx context.Context, stack sipstack.Transactions, cfg Config, l *loop.Loop) (*Borrowed, error) {
	b, bound := &Borrowed{stack: stack}, stack.Addr()
	if !bound.IsValid() || bound.Port() == 0 {
		return nil, fmt.Errorf("the SIP stack says that it listens at %q, which is no address and port", bound)
	}
	cfg.Addr = bound.String()
	if err := b.init(cfg, l); err != nil {
		return nil, err
	}
	if err := b.advertise(ctx, bound); err != nil {
		return nil, err
	}
	if cfg.TLSAddr != "" {
		_, port, _ := net.SplitHostPort(cfg.TLSAddr) // a bad one has no port
		b.tlsAddr, _ = netip.ParseAddrPort(net.JoinHostPort(b.Addr().Addr().String(), port))
		if b.tlsAddr.Port() == 0 {
			return nil, fmt.Errorf("%q does not say at which port the SIP stack listens for TLS", cfg.TLSAddr)
		}
	}
	if err := stack.Open(ctx, sipstack.User{SentBy: b.sentBy, Receive: b.receive, Disconnected: b.disconnected}); err != nil {
		return nil, fmt.Errorf("opening the SIP stack: %w", err)
	}
	return b, nil
}

// Peer returns the flow as an application sees it.
func (f Flow) Peer() sipstack.Peer {
	return sipstack.Peer{Transport: f.Transport, Addr: f.Addr, Source: f.Source, Connection: f.Connection, BehindNAT: f.behindNAT}
}

func flowFrom(p sipstack.Peer) Flow {
	source := netip.AddrPortFrom(p.Source.Addr().Unmap(), p.Source.Port())
	return Flow{Transport: p.Transport, Addr: p.Addr, Source: source, Connection: p.Connection}
}

// Load counts only the unanswered requests: the stack keeps the others.
func (b *Borrowed) Load() (all, strangers int) { return b.unanswered, b.strangers }

// Close leaves the stack running.
func (b *Borrowed) Close() { b.stack.Close() }

// Ack is part of [Layer].
func (b *Borrowed) Ack(ack *callsetup.Request, to Flow) (again func()) {
	return b.stack.Ack(ack, to.current().Peer())
}

func (b *Borrowed) disconnected(p sipstack.Peer) {
	f := flowFrom(p)
	if f.Transport == b.proxy.Transport && f.Addr == b.proxy.Addr {
		f = Flow{}
	}
	if b.cfg.OnDisconnect != nil {
		b.loop.Post(func() { b.cfg.OnDisconnect(f) })
	}
}

type borrowedClient struct {
	loop       *loop.Loop
	invite     bool
	onResponse func(*callsetup.Response)
	sendCancel func()
	limit      *loop.Timer

	proceeding, cancelled, finished bool
}

// Request is part of [Layer].
func (b *Borrowed) Request(req *callsetup.Request, to Flow, onResponse func(*callsetup.Response)) Client {
	tx := &borrowedClient{loop: b.loop, invite: req.Method == callsetup.MethodInvite, onResponse: onResponse}
	post := func(res *callsetup.Response) { b.loop.Post(func() { tx.receive(res) }) }
	// A stack may not check, and a line break in a header would become a header of its own.
	if _, err := req.MarshalBinary(); err != nil {
		post(header.Local(400, err.Error()))
		return tx
	}
	tx.sendCancel = b.stack.Request(req, to.current().Peer(), post)
	return tx
}

func (tx *borrowedClient) receive(res *callsetup.Response) {
	switch {
	case tx.finished && (!tx.invite || !res.Success()):
		return
	case res.Final():
		tx.finished, tx.sendCancel = true, nil
		tx.limit.Stop()
	case !tx.proceeding:
		tx.proceeding = true
		tx.cancelIfDue()
	}
	tx.onResponse(res)
}

func (tx *borrowedClient) Cancel() {
	if !tx.cancelled && !tx.finished {
		tx.cancelled = true
		tx.cancelIfDue()
	}
}

// cancelIfDue waits for a provisional response, as RFC 3261 9.1 demands.
func (tx *borrowedClient) cancelIfDue() {
	if tx.cancelled && tx.proceeding {
		tx.sendCancel()
		tx.limit = tx.loop.After(loop.Timeout, func() { tx.receive(header.Local(487, "no response")) })
	}
}

func (*borrowedClient) Pin(f Flow) Flow { return f }
func (*borrowedClient) FailOver() bool  { return false }

type borrowedServer struct {
	b         *Borrowed
	respond   func(*callsetup.Response, sipstack.Peer)
	from      Flow
	cancelled func() // set from Begin until the final response
	stranger  bool
}

// receive runs on the stack's goroutine.
func (b *Borrowed) receive(in sipstack.Incoming) (cancelled func()) {
	tx, read := &borrowedServer{b: b, respond: in.Respond}, time.Now()
	b.loop.PostRead(func() {
		a := b.arrive(in.Request, in.BodyErr, flowFrom(in.From), read)
		if a == nil {
			return
		}
		if a.Flow.Transport != UDP && a.Flow.Transport == b.proxy.Transport {
			a.Flow.Addr = b.proxy.Addr // so that a dialog shares the next connection too
		}
		if a.Method != callsetup.MethodAck {
			a.Server, tx.from = tx, a.Flow
		}
		b.cfg.OnRequest(a)
	})
	return func() {
		b.loop.Post(func() {
			if tx.cancelled != nil {
				tx.cancelled()
			}
		})
	}
}

func (tx *borrowedServer) Begin(_ string, stranger bool, cancelled func()) {
	tx.stranger, tx.cancelled = stranger, cancelled
	tx.count(+1)
}

func (tx *borrowedServer) count(change int) {
	tx.b.unanswered += change
	if tx.stranger {
		tx.b.strangers += change
	}
}

func (tx *borrowedServer) Respond(res *callsetup.Response, _ *Flow) (again func(), err error) {
	if _, err := res.MarshalBinary(); err != nil {
		return nil, err
	}
	if res.Final() && tx.cancelled != nil {
		tx.cancelled = nil
		tx.count(-1)
	}
	again = func() { tx.respond(res, tx.from.Peer()) }
	again()
	return again, nil
}

// Rejoin takes the peer's latest connection, since only the stack knows whether the earlier one has ended.
func (tx *borrowedServer) Rejoin(f Flow) Flow {
	f = f.current()
	if f.Connection != 0 && f.Transport == tx.from.Transport && f.Source.Addr() == tx.from.Source.Addr() {
		f.Source, f.Connection = tx.from.Source, tx.from.Connection
	}
	return f
}
