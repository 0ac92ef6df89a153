package client_test

import (
	"context"
	"crypto/tls"
	"fmt"
	"maps"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/server"
)

const sitePassword = "correct horse"

// A site is a town whose clients start from an address and a password.
type site struct {
	*town
	cfg   server.Config
	trust *tls.Config
	conns []net.Conn // that clients have dialled to the SIP port
}

type memoryStore map[string][]byte

// storeLock guards every memoryStore: a server saves from several goroutines.
var storeLock sync.Mutex

func (m memoryStore) Load() (map[string][]byte, error) {
	storeLock.Lock()
	defer storeLock.Unlock()
	return maps.Clone(m), nil
}

func (m memoryStore) Save(changes map[string][]byte) error {
	storeLock.Lock()
	defer storeLock.Unlock()
	maps.Copy(m, changes)
	maps.DeleteFunc(m, func(_ string, value []byte) bool { return value == nil })
	return nil
}

var siteHash = sync.OnceValue(func() string {
	hash, _ := bcrypt.GenerateFromPassword([]byte(sitePassword), bcrypt.MinCost)
	return string(hash)
})

func atSite(t *testing.T, change func(*server.Config), test func(*site)) {
	synctest.Test(t, func(t *testing.T) {
		w := &site{town: &town{T: t, net: new(memnet.Network)}, cfg: townConfig()}
		w.net.Tap(func(p memnet.Packet) {
			w.mu.Lock()
			defer w.mu.Unlock()
			w.packets = append(w.packets, p)
		})
		host, cfg := w.net.Host(townServer), &w.cfg
		cfg.SIPAddress, cfg.HTTPAddress, cfg.Store = townServer+":5060", townServer+":443", memoryStore{}
		cfg.ListenPacket, cfg.Listen, cfg.Dial = host.ListenPacket, host.Listen, host.Dial
		cfg.TLS, w.trust = testcert.New(t, townServer)
		cfg.Identity.Protection = server.ProtectionRequired
		for _, user := range []string{alice, bob} {
			cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: user, PasswordHash: siteHash()})
		}
		if change != nil {
			change(cfg)
		}
		w.boot()
		t.Cleanup(func() { w.server.Close() })
		test(w)
	})
}

func (w *site) boot() {
	w.Helper()
	var err error
	w.server, err = server.Start(w.Context(), w.cfg)
	must(w.T, err)
}

// crash stops the server without its goodbyes reaching anybody.
func (w *site) crash() {
	w.net.Drop(func(memnet.Packet) bool { return true })
	host := w.net.Host(townServer)
	w.cut()
	host.Cut() // or a client that is back at once would get its BYE
	w.server.Close()
	w.cut()
	host.Restore()
	w.net.Drop(nil)
}

// cut breaks the clients' SIP connections.
func (w *site) cut() {
	w.mu.Lock()
	conns := w.conns
	w.conns = nil
	w.mu.Unlock()
	for _, conn := range conns {
		conn.Close()
	}
	synctest.Wait()
}

func (w *site) config(user string) client.Config {
	w.hosts++
	host := w.net.Host(fmt.Sprint("192.0.2.", 10+w.hosts))
	return client.Config{
		SIPAddress: host.Addr().String() + ":0", TLS: w.trust, ListenPacket: host.ListenPacket, Listen: host.Listen,
		Dial: func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := host.Dial(ctx, network, address)
			if err == nil && network == "tcp" && address != w.cfg.HTTPAddress {
				w.mu.Lock()
				defer w.mu.Unlock()
				w.conns = append(w.conns, conn)
			}
			return conn, err
		},
		Identity: client.IdentityConfig{InitialConfigURL: w.server.InitialConfigURL(), Username: user, Password: sitePassword},
	}
}

// unreachable makes a client one that nothing can connect to, as behind NAT.
func unreachable(cfg *client.Config) {
	listen := cfg.Listen
	cfg.Listen = func(ctx context.Context, network, address string) (net.Listener, error) {
		l, err := listen(ctx, network, address)
		return deafListener{l}, err
	}
}

type deafListener struct{ net.Listener }

func (l deafListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		conn.Close()
	}
}

func (w *site) logIn(user string, changes ...func(*client.Config)) *client.Client {
	w.Helper()
	cfg := w.config(user)
	for _, change := range changes {
		change(&cfg)
	}
	c, err := client.Connect(w.Context(), cfg)
	must(w.T, err)
	w.Cleanup(func() { c.Close() })
	synctest.Wait()
	return c
}

// talk proves that two clients can hold a private call, which needs every kind of key.
func (w *site) talk(from, to *client.Client) {
	w.Helper()
	ours, theirs := w.connect(from, to, call.Options{Kind: call.Private, Users: []string{to.User()}})
	speak(w.T, ours, theirs, 1)
	must(w.T, ours.Hangup(w.Context()))
	synctest.Wait()
}

// pass lets time go by, and returns the changes of state that a client has reported.
func (w *site) pass(d time.Duration, c *client.Client) (reports []client.Status) {
	time.Sleep(d)
	for {
		synctest.Wait()
		select {
		case ev := <-c.Events():
			if status, ok := ev.(client.Status); ok {
				reports = append(reports, status)
			}
		default:
			return reports
		}
	}
}

func (w *site) wantReady(clients ...*client.Client) {
	w.Helper()
	for _, c := range clients {
		if status := c.Status(); status.State != client.Ready || len(w.server.Clients(c.User())) == 0 {
			w.Fatalf("%s is %v (%v), and the server has its clients %q", c.User(), status.State, status.Err, w.server.Clients(c.User()))
		}
	}
}
