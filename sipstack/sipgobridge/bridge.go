// Package sipgobridge runs the library on an application's own sipgo.UserAgent, beside the requests
// that the application serves and sends itself. A [Bridge] is a [sipstack.Transactions].
//
// Set one up in this order: [New], sipgo.NewUA with [Bridge.Hook], sipgo.NewServer, [Bridge.Attach],
// the application's own handlers, and last its sockets, those for TCP and TLS through [Listener].
//
// docs/sipgo.md is the guide, and lists the traps in sipgo that the bridge avoids.
package sipgobridge

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo"
	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
	"github.com/go-mcptt/mcptt/sipstack"
)

// Config describes a bridge. Only Addr is required.
type Config struct {
	// Addr is the local address of the application's sockets for UDP and TCP. The host may be a wildcard.
	Addr netip.AddrPort
	// Takes says whether a request outside a dialog is for the library. It runs on a socket's reader, so it
	// must be quick. Nil takes the methods for which the application's Server has no handler.
	Takes func(*sip.Request) bool

	// Dial opens the bridge's connections, which it then hands to sipgo. Nil is the system's.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// TLS is for those connections. Nil verifies peers against the system's roots.
	TLS *tls.Config

	Logger *slog.Logger // nil logs nothing
}

// A Bridge lends a sipgo.UserAgent to one client, server or user agent at a time. Closing
// that leaves the UserAgent running, and the bridge ready for another.
type Bridge struct {
	cfg     Config
	layer   *sip.TransactionLayer
	server  atomic.Pointer[sipgo.Server]
	current atomic.Pointer[loan] // nil while nobody uses the bridge
	numbers numbering
}

var _ sipstack.Transactions = (*Bridge)(nil)

// A loan is the state of a bridge from Open to Close.
type loan struct {
	*Bridge
	user   sipstack.User
	ctx    context.Context
	stop   context.CancelFunc
	outbox outbox

	mu      sync.Mutex
	clients map[string]*clientTx
	servers map[string]*serverTx
	dialled map[dialKey]string   // the remote address of each connection, by which sipgo knows it
	noTCP   map[string]time.Time // until when a peer is not dialled for a large request
}

// New returns a bridge that has no UserAgent yet.
func New(cfg Config) *Bridge {
	cfg.Addr = netip.AddrPortFrom(cfg.Addr.Addr().Unmap(), cfg.Addr.Port())
	if cfg.Dial == nil {
		cfg.Dial = transaction.DialFrom(cfg.Addr.String())
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	return &Bridge{cfg: cfg}
}

// Hook is a [sip.TransactionLayerOption] for sipgo.WithUserAgentTransactionLayerOptions. It lets the
// bridge see each message on its socket's reader, before sipgo's goroutines can change their order.
func (b *Bridge) Hook(layer *sip.TransactionLayer) {
	b.layer = layer
	layer.Transport().OnMessage(b.receive)
}

// takenMethod replaces the method of a request that the library has taken. sipgo has no other way to be told
// to leave a request alone.
const takenMethod sip.RequestMethod = "X-MCPTT"

// Attach keeps the library's requests from the handlers of srv, which must be on the hooked UserAgent.
func (b *Bridge) Attach(srv *sipgo.Server) {
	srv.OnRequest(takenMethod, func(*sip.Request, sip.ServerTransaction) {})
	b.server.Store(srv)
}

// Addr returns [Config.Addr].
func (b *Bridge) Addr() netip.AddrPort { return b.cfg.Addr }

// Open is called by the client, server or user agent that is given the bridge. Until then, and
// after Close, all requests are the application's.
func (b *Bridge) Open(ctx context.Context, user sipstack.User) error {
	switch srv := b.server.Load(); {
	case b.layer == nil:
		return errors.New("sipgobridge: Hook was not among the UserAgent's transaction layer options")
	case srv == nil:
		return errors.New("sipgobridge: Attach has not been called")
	case srv.TransactionLayer() != b.layer:
		return errors.New("sipgobridge: the attached Server is not on the hooked UserAgent")
	}
	l := &loan{
		Bridge: b, user: user, clients: map[string]*clientTx{}, servers: map[string]*serverTx{},
		dialled: map[dialKey]string{}, noTCP: map[string]time.Time{},
	}
	l.ctx, l.stop = context.WithCancel(context.WithoutCancel(ctx))
	free := b.current.CompareAndSwap(nil, l)
	if !free {
		l.stop()
		return fmt.Errorf("sipgobridge: the bridge at %s is already in use", b.cfg.Addr)
	}
	return nil
}

// flushTimeout is how long Close lets queued messages leave.
const flushTimeout = 250 * time.Millisecond

// Close is called by the bridge's user as it closes. Connections stay open, since the application may share them.
func (b *Bridge) Close() {
	l := b.current.Swap(nil)
	if l == nil {
		return
	}
	l.outbox.flush(flushTimeout)
	l.stop()
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, tx := range l.servers {
		tx.timer.Stop()
	}
}

func (b *Bridge) receive(m sip.Message) {
	l := b.current.Load()
	if l == nil {
		return
	}
	switch m := m.(type) {
	case *sip.Request:
		l.receiveRequest(m)
	case *sip.Response:
		l.receiveResponse(m)
	}
}

func (b *Bridge) logUnsent(err error) {
	if err != nil {
		b.cfg.Logger.Debug("SIP message not sent", "error", err)
	}
}
