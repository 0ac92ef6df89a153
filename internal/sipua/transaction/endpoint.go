package transaction

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"

	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// An Endpoint is the addresses of a layer and its proxy. Its methods are safe from any goroutine.
type Endpoint struct {
	cfg     Config
	loop    *loop.Loop
	proxy   Flow
	locator *locator // nil unless the proxy has a name, and we look it up
	// standIn is the host and port that are dialled in place of the proxy's, since a Redirect.
	standIn atomic.Pointer[string]
	addr    atomic.Pointer[netip.AddrPort]
	tlsAddr netip.AddrPort
}

func (e *Endpoint) init(cfg Config, l *loop.Loop) (err error) {
	if cfg.Dial == nil {
		cfg.Dial, cfg.Resolver = DialFrom(cfg.Addr), cmp.Or(cfg.Resolver, net.DefaultResolver)
	}
	e.cfg, e.loop = cfg, l
	e.addr.Store(new(netip.AddrPort)) // until it is known, either family may lead to the proxy
	if cfg.Proxy == "" {
		return nil
	}
	e.proxy, err = FlowTo(cfg.Proxy)
	if err != nil {
		return fmt.Errorf("SIP proxy: %w", err)
	}
	return nil
}

// Addr returns the advertised address of the UDP and TCP sockets.
func (e *Endpoint) Addr() netip.AddrPort { return *e.addr.Load() }

// TLSAddr returns the advertised address of the TLS listener, if there is one.
func (e *Endpoint) TLSAddr() netip.AddrPort { return e.tlsAddr }

// Proxy returns the flow to the proxy, or the zero Flow.
func (e *Endpoint) Proxy() Flow { return e.proxy }

// Contact returns a URI that reaches the layer. The user part may be empty.
func (e *Endpoint) Contact(user string, transport Transport) string {
	if user != "" {
		user += "@"
	}
	uri := "sip:" + user + e.sentBy(transport).String()
	switch transport {
	case TCP:
		uri += ";transport=tcp"
	case TLS:
		uri += ";transport=tls"
	}
	return uri
}

func (e *Endpoint) sentBy(transport Transport) netip.AddrPort {
	if transport == TLS && e.tlsAddr.IsValid() {
		return e.tlsAddr
	}
	return e.Addr()
}

// advertise settles the address that others are told, given the one that is listened on.
func (e *Endpoint) advertise(ctx context.Context, bound netip.AddrPort) error {
	host, err := e.advertised(ctx, bound.Addr())
	e.addr.Store(new(netip.AddrPortFrom(host, bound.Port())))
	return err
}

func (e *Endpoint) advertised(ctx context.Context, bound netip.Addr) (netip.Addr, error) {
	switch {
	case e.cfg.Advertise.IsValid():
		return e.cfg.Advertise, nil
	case !bound.IsUnspecified():
		return bound, nil
	case e.proxy.Addr != "":
		local, _, err := e.route(ctx, e.proxy.Addr)
		if err != nil {
			return bound, fmt.Errorf("finding the way to SIP proxy %s: %w", e.proxy.Addr, err)
		}
		return local.Addr(), nil
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return bound, fmt.Errorf("choosing an address to advertise: %w", err)
	}
	for _, a := range addrs {
		if prefix, err := netip.ParsePrefix(a.String()); err == nil && prefix.Addr().IsGlobalUnicast() {
			return prefix.Addr(), nil
		}
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1}), nil
}

// route asks the network which addresses UDP to a peer would use. It sends nothing.
func (e *Endpoint) route(ctx context.Context, address string) (local, remote netip.AddrPort, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	network := "udp"
	if e.Addr().Addr().Is4() {
		network = "udp4"
	}
	conn, err := e.dialPeer(ctx, network, address)
	if err != nil {
		return local, remote, err
	}
	defer conn.Close()
	return AddrPort(conn.LocalAddr()), AddrPort(conn.RemoteAddr()), nil
}
