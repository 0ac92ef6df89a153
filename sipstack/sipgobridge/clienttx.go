package sipgobridge

import (
	"errors"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
	"github.com/go-mcptt/mcptt/sipstack"
)

var errClosed = errors.New("the bridge is not open")

// A clientTx is a request in one of sipgo's client transactions, which repeats it and acknowledges
// a failure. Its responses are taken from the hook instead, where they are still in order.
type clientTx struct {
	*loan
	to         sipstack.Peer
	onResponse func(*callsetup.Response)

	// These are set before started is closed.
	req     *callsetup.Request // with its Via
	link    link
	inner   *sip.ClientTx
	started chan struct{}
	reads   uint64 // of the connection, before the request left

	acked chan struct{} // closed when sipgo has acknowledged a failure, or never will

	status atomic.Int32 // the highest so far
}

// Request is part of [sipstack.Transactions]. A request above 1,300 bytes leaves UDP for TCP if the peer takes a connection.
func (b *Bridge) Request(req *callsetup.Request, to sipstack.Peer, onResponse func(*callsetup.Response)) (cancel func()) {
	l := b.current.Load()
	if l == nil {
		onResponse(header.Unreachable(errClosed))
		return func() {}
	}
	tx := &clientTx{loan: l, to: to, onResponse: onResponse}
	tx.queue(func() error {
		encoded, err := req.MarshalBinary()
		if err != nil {
			return err
		}
		k, err := l.connect(to, len(encoded))
		if err != nil {
			return err
		}
		return tx.start(l.withVia(req, k, header.NewBranch()), k)
	})
	return tx.cancel
}

// Ack is part of [sipstack.Transactions].
func (b *Bridge) Ack(ack *callsetup.Request, to sipstack.Peer) (again func()) {
	l, branch := b.current.Load(), header.NewBranch()
	again = func() {
		if l != nil {
			l.send(to, func(k link) callsetup.Message { return l.withVia(ack, k, branch) })
		}
	}
	again()
	return again
}

// queue has start run in its turn, and fails the request if that does.
func (tx *clientTx) queue(start func() error) {
	fail := func(err error) {
		if err != nil {
			tx.fail(header.Unreachable(err))
		}
	}
	fail(tx.outbox.add(tx.to.Addr, func() { fail(start()) }))
}

// advance notes a response, and reports whether the request had no final one before.
func (tx *clientTx) advance(status int) (pending bool) {
	for {
		before := tx.status.Load()
		swapped := tx.status.CompareAndSwap(before, max(before, int32(status)))
		if swapped {
			return before < 200
		}
	}
}

func (tx *clientTx) fail(res *callsetup.Response) {
	pending := tx.advance(res.Status)
	if pending && tx.ctx.Err() == nil {
		tx.onResponse(res)
	}
}

// streamEnded spares an INVITE that rings, which may yet be answered on a new connection (RFC 3261 18.2.2).
func (tx *clientTx) streamEnded() {
	if status := tx.status.Load(); status <= 100 || status < 200 && tx.req.Method != callsetup.MethodInvite {
		tx.fail(header.Unreachable(errEnded))
		tx.inner.Terminate()
	}
}

func (tx *clientTx) start(req *callsetup.Request, k link) error {
	encoded, err := req.MarshalBinary()
	if err != nil {
		return err
	}
	parsed, err := verbatim().ParseSIP(encoded)
	if err != nil {
		return err
	}
	out := parsed.(*sip.Request) // as it was written
	out.SetTransport(k.transport.String())
	out.SetDestination(k.remote.String())
	out.Laddr = sip.Addr{IP: net.IP(k.local().Addr().AsSlice()), Port: int(k.local().Port())} // or sipgo may pick another link
	inner, err := tx.layer.NewClientTransaction(tx.ctx, out)
	if err != nil {
		return err
	}
	tx.req, tx.link, tx.inner, tx.started = req, k, inner, make(chan struct{})
	tx.acked = make(chan struct{})
	if s := k.wrapped(); s != nil {
		tx.reads = s.reads.Load()
	}
	tx.mu.Lock()
	tx.clients[inner.Key()] = tx
	tx.mu.Unlock()

	// If sipgo refuses a datagram for its size, its transaction still takes responses, but has no timers.
	var oversized []byte
	err = inner.Init()
	if err != nil && k.stream == nil && len(encoded) > sip.UDPMTUSize-200 {
		oversized, err = encoded, k.write(encoded)
	}
	close(tx.started)
	if err != nil {
		close(tx.acked)
		tx.forget()
		return err
	}
	go tx.run(oversized)
	return nil
}

func (tx *clientTx) forget() {
	tx.inner.Terminate()
	tx.mu.Lock()
	defer tx.mu.Unlock()
	delete(tx.clients, tx.inner.Key())
}

// run waits for the transaction's end. It repeats an oversized datagram as RFC 3261 17.1 has it.
func (tx *clientTx) run(oversized []byte) {
	defer tx.forget()
	acked := sync.OnceFunc(func() { close(tx.acked) })
	defer acked()
	invite := tx.req.Method == callsetup.MethodInvite
	ended, wait := tx.link.ended(), loop.T1
	var repeat, limit <-chan time.Time
	if oversized != nil {
		repeat, limit = time.After(wait), time.After(loop.Timeout)
	}
	unanswered := func() bool { return tx.status.Load() == 0 || tx.status.Load() < 200 && !invite }
	for {
		select {
		case res := <-tx.inner.Responses(): // the hook has had it
			if res.StatusCode >= 200 {
				acked()
			}
		case <-repeat:
			if unanswered() {
				tx.logUnsent(tx.link.write(oversized))
				wait *= 2
				if !invite {
					wait = min(wait, loop.T2)
				}
				repeat = time.After(wait)
			}
		case <-limit:
			if unanswered() {
				tx.fail(header.Local(408, "no response"))
				return
			}
		case <-ended:
			ended = nil
			tx.streamEnded()
		case <-tx.inner.Done():
			err := tx.inner.Err()
			if errors.Is(err, sip.ErrTransactionTimeout) {
				tx.closeIfSilent()
			}
			tx.fail(outcome(err))
			return
		case <-tx.ctx.Done():
			return
		}
	}
}

// closeIfSilent gives up a connection on which nothing at all has come since the request: one whose path
// has gone gives no error for many minutes.
func (tx *clientTx) closeIfSilent() {
	if s := tx.link.wrapped(); s != nil && s.reads.Load() == tx.reads {
		transaction.Reset(s.Conn)
		s.end()
	}
}

// outcome makes up the response to a request whose transaction has ended without a final one.
func outcome(err error) *callsetup.Response {
	switch {
	case errors.Is(err, sip.ErrTransactionTimeout):
		return header.Local(408, "no response")
	case errors.Is(err, sip.ErrTransactionTransport):
		return header.Unreachable(err)
	}
	return header.Local(503, "the transaction was ended")
}

// cancel sends the CANCEL where the INVITE went (RFC 3261 9.1), or by a new connection if that one has ended.
func (tx *clientTx) cancel() {
	sibling := &clientTx{loan: tx.loan, to: tx.to, onResponse: func(*callsetup.Response) {}}
	sibling.queue(func() (err error) {
		if tx.inner == nil { // the INVITE never left
			return nil
		}
		time.AfterFunc(loop.Timeout, func() {
			if tx.status.Load() < 200 {
				tx.fail(header.Local(487, "no response"))
				tx.inner.Terminate()
			}
		})
		k := tx.link
		if k.stream != nil && tx.pooled(k.transport, k.remote.String()) != sip.Connection(k.stream) {
			k, err = tx.dial(dialKey{k.transport, tx.to.Addr}, dialTimeout)
		}
		if err != nil {
			return err
		}
		return sibling.start(header.Sibling(tx.req, callsetup.MethodCancel, tx.req.Header.Get("To")), k)
	})
}

func (l *loan) receiveResponse(m *sip.Response) {
	key, err := sip.ClientTxKeyMake(m)
	if err != nil {
		return
	}
	l.mu.Lock()
	tx := l.clients[key]
	l.mu.Unlock()
	if tx == nil {
		return
	}
	<-tx.started // or sipgo could start timer B after the response that should stop it
	parsed, err := fromSipgo(m)
	res, ok := parsed.(*callsetup.Response)
	if !ok {
		l.cfg.Logger.Debug("bad SIP message", "error", err)
		return
	}
	if _, ours := header.ClientKey(res.Header); !ours {
		return
	}
	pending := tx.advance(res.Status)
	if pending && res.Status >= 300 && tx.req.Method == callsetup.MethodInvite {
		// sipgo's ACK is on a goroutine of its own, and must leave before the INVITE that tries again.
		l.logUnsent(l.outbox.add(tx.to.Addr, func() { <-tx.acked }))
	}
	tx.onResponse(res)
}
