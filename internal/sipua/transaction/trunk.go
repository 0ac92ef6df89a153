package transaction

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/internal/sipua/header"
)

// trunkTimeout is how long each of a trunk's addresses has to take a connection.
const trunkTimeout = 2 * time.Second

var errSevered = errors.New("the connection was given up")

// A Trunk is the way to another server: one connection, to the first of its addresses that takes it.
type Trunk struct {
	// Addresses are each a host:port, or a name with SRV records. There is at least one.
	Addresses []string
	TLS       *tls.Config // nil means TCP

	next    atomic.Uint32 // the address to try first
	severed atomic.Uint32 // times so far
}

// Flow returns the flow for requests on the trunk. Flows that are tied to it never dial anywhere else.
func (t *Trunk) Flow() Flow {
	f := Flow{Transport: TCP, Addr: t.Addresses[0], trunk: t}
	if t.TLS != nil {
		f.Transport = TLS
	}
	return f
}

// OnTrunk reports a trunk's flow, or one that is tied to it.
func (f Flow) OnTrunk() bool { return f.trunk != nil }

// Dialled reports whether a request came by the trunk's own connection.
func (t *Trunk) Dialled(f Flow) bool { return f.stream != nil && f.stream.key.trunk == t }

// Certificates returns the chain that the other end of a request's TLS connection has shown. It has
// proved that it holds the first one's key, and no more than the listener's configuration has checked.
func (f Flow) Certificates() []*x509.Certificate {
	if f.stream != nil {
		if conn, ok := f.stream.conn.(*tls.Conn); ok {
			return conn.ConnectionState().PeerCertificates
		}
	}
	return nil
}

// isStale reports a flow whose connection the other end had made before the trunk was last severed.
func (f Flow) isStale() bool {
	return f.trunk != nil && f.stream.key.trunk == nil && f.severed != f.trunk.severed.Load()
}

// Sever closes a trunk's connection, and fails the requests on it. Its flows leave those that the other
// end has made. With moveOn, the next connection starts at another address.
func (nw *Network) Sever(t *Trunk, moveOn bool) {
	t.severed.Add(1)
	nw.loop.Post(func() {
		f := t.Flow()
		s := nw.dialled[dialKey{f.Transport, f.Addr, t}]
		if s == nil {
			return
		}
		if s.conn == nil {
			delete(nw.dialled, s.key)
			s.settle(errSevered)
			return
		}
		if moveOn {
			t.next.Add(1)
		}
		Reset(s.conn)
		nw.forget(s)
		for tx := range s.clients {
			tx.fail(header.Unreachable(errSevered))
		}
	})
}

func (nw *Network) openTrunk(ctx context.Context, t *Trunk) (net.Conn, error) {
	targets, first := nw.trunkTargets(ctx, t), t.next.Load()
	var err error
	for i := range uint32(len(targets)) {
		target := targets[(first+i)%uint32(len(targets))]
		var conn net.Conn
		conn, err = nw.tryTarget(ctx, t, target)
		if err == nil {
			t.next.Store(first + i)
			return conn, nil
		}
		t.next.Store(first + i + 1)
		err = fmt.Errorf("%s: %w", target, err)
	}
	return nil, err
}

func (nw *Network) tryTarget(ctx context.Context, t *Trunk, target string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, trunkTimeout)
	defer cancel()
	conn, err := nw.cfg.Dial(ctx, "tcp", target)
	if err != nil || t.TLS == nil {
		return conn, err
	}
	return Secure(ctx, conn, t.TLS, target)
}

// trunkTargets gives a name with no port its SRV records or, with none, the default port (RFC 3263 4.2).
func (nw *Network) trunkTargets(ctx context.Context, t *Trunk) (targets []string) {
	ctx, cancel := context.WithTimeout(ctx, trunkTimeout)
	defer cancel()
	service, port := "_sip._tcp.", "5060"
	if t.TLS != nil {
		service, port = "_sips._tcp.", "5061"
	}
	for _, address := range t.Addresses {
		if _, _, err := net.SplitHostPort(address); err == nil {
			targets = append(targets, address)
			continue
		}
		var found []string
		if l := (&locator{resolver: nw.cfg.Resolver, service: service + address}); l.resolver != nil && net.ParseIP(address) == nil {
			found, _ = l.lookup(ctx, "tcp") // dialling the name itself says what is wrong
		}
		if len(found) == 0 {
			found = []string{net.JoinHostPort(address, port)}
		}
		targets = append(targets, found...)
	}
	return targets
}
