package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/mcast"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/location"
)

// Errors for errors.Is. Those of packages call and floor occur too.
var (
	ErrClosed   = errors.New("client: closed")
	ErrNotReady = errors.New("client: the user or the server is not known yet")
)

// closeTimeout is how long Close waits for the server to answer its goodbyes.
const closeTimeout = 2 * time.Second

// A Client is one user's radio.
type Client struct {
	cfg       Config // with its defaults filled in; constant
	log       *slog.Logger
	tolerated []string // the server's faults that were logged
	ua        *sipua.UA
	events    eventQueue

	life     context.Context // ends in Close
	end      context.CancelFunc
	workers  sync.WaitGroup
	stopOnce sync.Once

	// loop is the lock that guards all below. Unexported methods expect it held, unless they take a
	// context or say otherwise.
	loop    driver.Loop
	closing bool // Close has begun
	closed  bool // and no longer waits for the network
	hooks   hooks

	user, server string // empty until known
	docs         Documents
	keys         keyState

	network   networkState
	nodes     nodeState
	calls     callState
	identity  identityState
	documents documentState
	presence  presenceState
	data      dataState
	location  locationState
	mbms      mbmsState
	direct    directState
}

// hooks are how the features hear of the core and of each other. Each feature adds
// its own in its start function. All but closing run under the lock.
type hooks struct {
	// sealedRoutes and routes are offered each request outside a dialog, before and
	// after its body is unprotected. One that returns true responds to it.
	sealedRoutes, routes []func(*sipua.Incoming) bool

	identified hook // the user and the server have become known
	authorised hook // the server has (again) authorised the user: publish and subscribe
	configured hook // documents have changed
	rekeyed    hook // the keyring, the CSK or a group's keys have changed
	// disconnected says that the connection to the proxy has dropped.
	disconnected hook
	answered     []func(exchange) // a request of ours has its final response
	// prepared runs without the lock as the last step of Start, once the user is authorised.
	prepared []func(context.Context) error

	calls []func(call.Output) // each output of the call machine, once it is carried out

	moved []func(location.SetPosition) // the user has given a position

	// What calls ask of other features. Each may be nil.
	locate         func(emergency bool) []byte                         // a location body to send with a request, or nil
	talkerLocation func() floor.Location                               // for a Floor Request
	activeAlias    func(alias string) bool                             // whether the user holds it
	affiliate      func(group string, done func(error))                // add one group to the user's affiliations
	deaffiliate    func(group string, done func(error))                // take one out
	affiliateOther func(ctx context.Context, user, group string) error // make sure of another user's; without the lock

	// closing runs without the lock while the network still works, last added first.
	closing []func(context.Context)
	closed  hook // release sockets
}

type hook []func()

func (h *hook) add(f func()) { *h = append(*h, f) }

func (h hook) run() {
	for _, f := range h {
		f()
	}
}

// New opens the client's sockets, and sends nothing yet. ctx bounds only the opening.
func New(ctx context.Context, cfg Config) (*Client, error) {
	if cfg.Proxy == "" && cfg.Direct == nil {
		return nil, errors.New("client: Config.Proxy is empty")
	}
	cfg.fillDefaults()
	c := &Client{cfg: cfg, log: cfg.Logger}
	c.life, c.end = context.WithCancel(context.WithoutCancel(ctx))
	c.events.init()
	var err error
	c.do(func() { err = c.start(ctx) })
	if err != nil {
		c.stop()
		return nil, fmt.Errorf("client: %w", err)
	}
	return c, nil
}

func (cfg *Config) fillDefaults() {
	if cfg.SIP != nil {
		cfg.SIPAddress = cmp.Or(cfg.SIPAddress, cfg.SIP.Addr().String())
	}
	if cfg.Proxy == "" && cfg.Direct != nil { // nothing is to reach it by SIP
		cfg.SIPAddress = cmp.Or(cfg.SIPAddress, "127.0.0.1:0")
	}
	cfg.SIPAddress = cmp.Or(cfg.SIPAddress, ":0")
	cfg.Logger = cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler))
	if cfg.ClientID == "" {
		cfg.ClientID = uuid.New().URN()
	}
	cfg.listenShared = cfg.ListenPacket
	if cfg.ListenPacket == nil {
		cfg.ListenPacket, cfg.listenShared = new(net.ListenConfig).ListenPacket, mcast.ListenShared
	}
	cfg.origins = cmp.Or(cfg.origins, new(origins))
	cfg.sipDial = cfg.Dial
	if cfg.Dial == nil {
		cfg.Dial = new(net.Dialer).DialContext
	}
}

// start runs while the lock is held, so that no request arrives before its route.
func (c *Client) start(ctx context.Context) error {
	if err := c.openSIP(ctx); err != nil {
		return err
	}
	if err := c.restore(); err != nil {
		return err
	}
	c.docs, c.direct.waiting = c.docs.with(c.cfg.Documents), c.cfg.awaitsServer
	if err := c.setKeys(c.cfg.Keys); err != nil {
		return err
	}
	for _, start := range []func() error{
		c.startIdentity, c.startDocuments, c.startPresence, c.startData, c.startLocation, c.startMBMS, c.startCalls, c.startDirect,
	} {
		if err := start(); err != nil {
			return err
		}
	}
	if err := c.setUser(c.cfg.User); err != nil {
		return err
	}
	if c.cfg.Proxy == "" && c.user == "" {
		return errors.New("with no server, Config.User or a Config.Direct.File from an earlier run must say who the user is")
	}
	return c.configureDirect()
}

// setUser says who the user is. That cannot change later.
func (c *Client) setUser(user string) error {
	if c.user != "" && user != c.user {
		return fmt.Errorf("the client belongs to %s, not %s", c.user, user)
	}
	server := cmp.Or(c.server, c.cfg.Server)
	if initial := c.docs.Initial; server == "" && initial != nil && initial.MCPTT != nil {
		server = initial.MCPTT.URI
	}
	if c.cfg.Proxy == "" {
		server = ""
	}
	was := c.ready()
	if was != nil && user != "" && server != "" {
		if err := c.openCalls(user, server); err != nil {
			return err
		}
	}
	c.user, c.server = user, server
	if was != nil && c.ready() == nil {
		c.hooks.identified.run()
	}
	return nil
}

// ready returns an error until the user and the server are known.
func (c *Client) ready() error {
	if c.user == "" || c.server == "" {
		return ErrNotReady
	}
	return nil
}

func (c *Client) publicID() string { return cmp.Or(c.cfg.PublicID, c.user) }

// User returns the user's MCPTT ID, or "" until it is known.
func (c *Client) User() string { return read(c, func() string { return c.user }) }

// ClientID returns the MCPTT client ID.
func (c *Client) ClientID() string { return c.cfg.ClientID }

// SIPAddr returns where the client takes SIP.
func (c *Client) SIPAddr() netip.AddrPort { return c.ua.Addr() }

// Close hangs up all calls and logs off, waiting up to two seconds for the server.
// It then frees every socket and goroutine, and closes the channel of events.
func (c *Client) Close() error {
	c.stopOnce.Do(func() {
		ctx, cancel := context.WithTimeout(c.life, closeTimeout)
		defer cancel()
		c.do(func() { c.closing = true })
		for _, goodbye := range slices.Backward(c.hooks.closing) {
			goodbye(ctx)
		}
		_ = c.ua.Drain(ctx) // a silent server must not keep us
		c.stop()
	})
	return nil
}

// stop runs without the lock.
func (c *Client) stop() {
	c.do(func() {
		c.closing, c.closed = true, true
		c.hooks.closed.run()
		c.loop.Close()
	})
	c.end()
	if c.ua != nil {
		_ = c.ua.Close() // nothing is left to do about it
	}
	c.workers.Wait()
	c.events.close()
}
