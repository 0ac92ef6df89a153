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
// sipgo supplies the transaction machines that have timers, and the Via and URI grammar.
// The sockets are ours, because its transports cannot be given a dialler, reorder
// messages and limit UDP size for the whole process.
package sipua

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

// Config describes an agent. Only Addr is required.
type Config struct {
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
	// Admit ranks each request outside a dialog as soon as it is read, and names its sender. While
	// the agent is behind, senders take turns. Nil serves all in the order of arrival.
	Admit func(*Incoming) (rank Rank, sender string)
	// OnOverload is told of each request or connection that finds no room.
	OnOverload func()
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

// Timers of RFC 3261 table 4.
const (
	t1                 = 500 * time.Millisecond
	t2                 = 4 * time.Second
	transactionTimeout = 64 * t1
)

// Bounds. Past them an agent answers 503 or closes the connection.
const (
	maxTableSize      = 200_000 // server transactions, and dialogs
	maxStreams        = 50_000
	maxStreamMessage  = 8 << 20
	maxStreamBacklog  = 16 << 20
	maxUnhandled      = 256 // messages read ahead of the callbacks
	maxQueuedInDialog = 256
)

// A UA is a SIP user agent.
type UA struct {
	cfg       Config
	proxy     Flow
	locator   *locator // nil unless the proxy has a name
	addr      atomic.Pointer[netip.AddrPort]
	way       atomic.Pointer[way]
	moved     atomic.Bool // addr is not the first
	tlsAddr   netip.AddrPort
	packets   net.PacketConn
	listeners []net.Listener
	instance  string

	ctx       context.Context // ends when the loop has
	stop      context.CancelFunc
	work      fifo[func()]
	unhandled chan struct{}
	workers   sync.WaitGroup
	buffered  budget

	// The rest belongs to the loop.
	admission    admission
	refusals     refusalLog
	timers       map[*timer]struct{}
	streams      map[*stream]struct{}
	connections  uint64 // so far
	dialled      map[dialKey]*stream
	abandoned    map[dialKey]*stream // until each has a successor
	noTCP        map[string]bool
	names        map[string]*resolution
	clients      map[string]*clientTx
	servers      map[string]*serverTx
	completed    []*serverTx // answered over UDP, oldest first
	dialogs      map[dialogKey]*Dialog
	serviceRoute []string
	sequence     uint32
	pending      int // requests with no final response yet
	drained      []chan struct{}
}

// New opens the sockets and starts an agent. ctx bounds only the opening.
func New(ctx context.Context, cfg Config) (*UA, error) {
	if cfg.ListenPacket == nil {
		cfg.ListenPacket = new(net.ListenConfig).ListenPacket
	}
	if cfg.Listen == nil {
		cfg.Listen = new(net.ListenConfig).Listen
	}
	if cfg.Dial == nil {
		cfg.Dial, cfg.Resolver = dialFrom(cfg.Addr), cmp.Or(cfg.Resolver, net.DefaultResolver)
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	cfg.MaxUDPRequest = cmp.Or(cfg.MaxUDPRequest, 1300)
	ua := &UA{
		cfg: cfg, instance: token(), unhandled: make(chan struct{}, maxUnhandled),
		timers: map[*timer]struct{}{}, streams: map[*stream]struct{}{}, dialled: map[dialKey]*stream{},
		abandoned: map[dialKey]*stream{}, noTCP: map[string]bool{}, names: map[string]*resolution{},
		clients: map[string]*clientTx{}, servers: map[string]*serverTx{}, dialogs: map[dialogKey]*Dialog{},
	}
	ua.work.init()
	ua.admission.init()
	if cfg.Proxy != "" {
		var err error
		if ua.proxy, err = FlowTo(cfg.Proxy); err != nil {
			return nil, fmt.Errorf("SIP proxy: %w", err)
		}
		ua.locateProxy(ctx)
	}
	if err := ua.listen(ctx); err != nil {
		ua.closeSockets()
		return nil, err
	}
	ua.ctx, ua.stop = context.WithCancel(context.WithoutCancel(ctx))
	ua.workers.Go(ua.run)
	ua.workers.Go(ua.readPackets)
	for i, l := range ua.listeners {
		ua.workers.Go(func() { ua.accept(l, []Transport{TCP, TLS}[i]) })
	}
	return ua, nil
}

// Addr returns the advertised address of the UDP and TCP sockets.
func (ua *UA) Addr() netip.AddrPort { return *ua.addr.Load() }

// TLSAddr returns the advertised address of the TLS listener, if there is one.
func (ua *UA) TLSAddr() netip.AddrPort { return ua.tlsAddr }

// Contact returns a URI that reaches this agent. The user part may be empty.
func (ua *UA) Contact(user string) string { return ua.contact(user, ua.proxy.Transport) }

func (ua *UA) contact(user string, transport Transport) string {
	if user != "" {
		user += "@"
	}
	uri := "sip:" + user + ua.sentBy(transport).String()
	switch transport {
	case TCP:
		uri += ";transport=tcp"
	case TLS:
		uri += ";transport=tls"
	}
	return uri
}

func (ua *UA) sentBy(transport Transport) netip.AddrPort {
	if transport == TLS && ua.tlsAddr.IsValid() {
		return ua.tlsAddr
	}
	return ua.Addr()
}

// Drain waits until every request handed in has its final response.
func (ua *UA) Drain(ctx context.Context) error {
	done := make(chan struct{})
	ua.post(func() {
		ua.drained = append(ua.drained, done)
		ua.settle(0)
	})
	select {
	case <-done:
		return nil
	case <-ua.ctx.Done():
		return net.ErrClosed
	case <-ctx.Done():
		return ctx.Err()
	}
}

// settle counts requests in and out. The check waits its turn, so that a request
// which follows from a response counts too.
func (ua *UA) settle(change int) {
	if ua.pending += change; ua.pending > 0 || len(ua.drained) == 0 {
		return
	}
	ua.post(func() {
		if ua.pending == 0 {
			for _, done := range ua.drained {
				close(done)
			}
			ua.drained = nil
		}
	})
}

// Close sends what was handed in and can leave at once, then stops everything.
// No callback runs after it returns. It does not end dialogs: hang up and Drain first.
func (ua *UA) Close() error {
	ua.work.close()
	ua.workers.Wait()
	return nil
}

func (ua *UA) shutDown() {
	ua.stop()
	for t := range ua.timers {
		t.stop()
	}
	for _, tx := range ua.clients {
		if tx.machine != nil {
			tx.machine.Terminate()
		}
	}
	for _, tx := range ua.servers {
		if tx.machine != nil {
			tx.machine.Terminate()
		}
	}
	for s := range ua.streams {
		s.finish()
	}
	ua.closeSockets()
}

func (ua *UA) closeSockets() {
	if ua.packets != nil {
		ua.packets.Close()
	}
	for _, l := range ua.listeners {
		l.Close()
	}
}

// Why a dialog ended, other than by BYE or the end of a subscription.
var (
	ErrRefused   = errors.New("refused by a final response")
	ErrCancelled = errors.New("cancelled before it was answered")
	ErrNoAck     = errors.New("the peer did not acknowledge")
	ErrExpired   = errors.New("not refreshed in time")
	ErrGone      = errors.New("the peer no longer answers in this dialog")
)

// token returns 80 random bits for a tag, branch or Call-ID.
func token() string { return rand.Text()[:16] }
