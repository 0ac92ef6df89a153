package self

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"strings"
	"sync"

	"github.com/go-mcptt/mcptt/callsetup/aka"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// A user works our client as the lines say, and writes down what it is told.
type user struct {
	*line.Agent
	adjust  []func(*client.Config)
	flushes chan chan struct{}
	stop    chan struct{}
	running sync.WaitGroup

	mu      sync.Mutex
	client  *client.Client
	calls   []*client.Call // a call's name is its place here
	session *client.Session
}

// Client returns our client behind the line protocol. The functions change its configuration last.
func Client(adjust ...func(*client.Config)) line.Launcher {
	return func(ctx context.Context, in io.Reader, out io.Writer) error {
		u := &user{Agent: line.NewAgent(out), adjust: adjust, flushes: make(chan chan struct{}), stop: make(chan struct{})}
		handlers := map[line.Word]line.Handler{line.Start.Word: u.start, line.Sync.Word: u.sync}
		u.addCallRequests(handlers)
		u.addOtherRequests(handlers)
		u.addQueries(handlers)
		err := u.Serve(ctx, in, handlers)
		close(u.stop)
		if u.client != nil {
			u.client.Close() // the tester no longer answers, which is no fault of either
		}
		u.running.Wait()
		return err
	}
}

func (u *user) start(ctx context.Context, v line.Values) (line.Values, error) {
	cfg, err := configure(v)
	if err != nil {
		return nil, err
	}
	if network := sim.NetworkOf(ctx); network != nil {
		host := network.Host("192.0.2.10")
		cfg.SIPAddress = "192.0.2.10:5060"
		cfg.ListenPacket, cfg.Listen, cfg.Dial, cfg.ListenMulticast = host.ListenPacket, host.Listen, host.Dial, host.ListenMulticast
	}
	for _, adjust := range u.adjust {
		adjust(&cfg)
	}
	open := client.Connect
	if cfg.Identity.InitialConfigURL == "" {
		open = client.New
	}
	c, err := open(ctx, cfg)
	if err != nil {
		return nil, err
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.client != nil {
		return nil, errors.Join(errors.New("the client is started already"), c.Close())
	}
	u.client = c
	u.running.Go(func() { u.listen(c) })
	return nil, nil
}

func configure(v line.Values) (cfg client.Config, err error) {
	cfg = client.Config{
		User: v["user"], Server: v["server"], PublicID: v["public-id"], ClientID: v["client-id"], Proxy: v["proxy"], SIPAddress: v["sip"],
		Presence: client.PresenceConfig{ManualWatch: true},
		Calls:    client.CallConfig{NoQueueing: v["queueing"] == "no", ManualAnswer: v["answer"] == "manual"},
		Identity: client.IdentityConfig{
			InitialConfigURL: v["initial-config"], Username: v["username"], Password: v["password"], AuthorizeByPublish: v["authorise"] == "publish",
		},
	}
	proxy, _ := netip.ParseAddrPort(strings.TrimPrefix(cfg.Proxy, "sip:")) // the client judges it
	if proxy.Addr().IsLoopback() && cfg.SIPAddress == "" {
		cfg.SIPAddress = netip.AddrPortFrom(proxy.Addr(), 0).String() // and on no other interface
	}
	if cfg.Identity.InitialConfigURL == "" {
		return cfg, nil
	}
	cfg.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
	if !cfg.TLS.RootCAs.AppendCertsFromPEM([]byte(v["certificate"])) {
		return cfg, errors.New("certificate: it is not PEM")
	}
	cfg.Identity.SIP = client.SIPCredentials{PrivateID: v["private-id"], Password: v["password"]}
	if v["k"]+v["op"] != "" {
		k, errK := hex.DecodeString(v["k"])
		op, errOP := hex.DecodeString(v["op"])
		if errK != nil || errOP != nil || len(k) != 16 || len(op) != 16 {
			return cfg, errors.New("k and op must have 32 hexadecimal digits")
		}
		cfg.Identity.SIP.Password, cfg.Identity.SIP.SIM = "", &aka.SoftSIM{Keys: aka.NewKeys([16]byte(k), [16]byte(op))}
	}
	if v["transport-key"] != "" {
		security := &kms.Security{Integrity: &mikey.Key{}}
		cfg.Identity.KMSSecurity = security
		err = errors.Join(readKey(v, "transport-key", &security.Transport), readKey(v, "integrity-key", security.Integrity))
	}
	return cfg, err
}

func readKey(v line.Values, name string, key *mikey.Key) error {
	var id uint32
	if _, err := fmt.Sscanf(v[name], "%d,%x", &id, &key.Secret); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	key.ID = mikey.KeyID(id)
	return nil
}

// listen writes the client's events until it is closed.
func (u *user) listen(c *client.Client) {
	for {
		select {
		case <-u.stop:
			return
		case ev := <-c.Events():
			u.report(ev)
		case flushed := <-u.flushes:
			for len(c.Events()) > 0 {
				u.report(<-c.Events())
			}
			close(flushed)
		}
	}
}

func (u *user) sync(ctx context.Context, _ line.Values) (line.Values, error) {
	c, err := u.started()
	if err != nil {
		return nil, nil // nothing has happened yet
	}
	c.Status() // returns once the client is through with the message at hand
	flushed := make(chan struct{})
	select {
	case u.flushes <- flushed:
		<-flushed
	case <-ctx.Done():
	}
	return nil, nil
}

func (u *user) started() (*client.Client, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.client == nil {
		return nil, errors.New("the client is not started")
	}
	return u.client, nil
}

// withClient makes a handler of a function that needs the client.
func (u *user) withClient(f func(context.Context, *client.Client, line.Values) (line.Values, error)) line.Handler {
	return func(ctx context.Context, v line.Values) (line.Values, error) {
		c, err := u.started()
		if err != nil {
			return nil, err
		}
		return f(ctx, c, v)
	}
}

// action is withClient for a request whose answer has no values.
func (u *user) action(f func(context.Context, *client.Client, line.Values) error) line.Handler {
	return u.withClient(func(ctx context.Context, c *client.Client, v line.Values) (line.Values, error) {
		return nil, f(ctx, c, v)
	})
}
