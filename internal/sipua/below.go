package sipua

import (
	"context"
	"net/netip"

	"github.com/go-mcptt/mcptt/internal/sipua/header"
	"github.com/go-mcptt/mcptt/internal/sipua/transaction"
	"github.com/go-mcptt/mcptt/sipstack"
)

type (
	// A Flow is the way to a peer. The zero Flow is the proxy or, with none, the request's first Route or its URI.
	Flow = transaction.Flow
	// A Trunk is the way to another server.
	Trunk = transaction.Trunk
	// A Transport carries SIP.
	Transport = transaction.Transport
)

// The transports.
const (
	UDP = transaction.UDP
	TCP = transaction.TCP
	TLS = transaction.TLS
)

// FlowTo returns the flow to a SIP URI, or to a bare host:port by UDP.
func FlowTo(uri string) (Flow, error) { return transaction.FlowTo(uri) }

func (ua *UA) openLayer(ctx context.Context) error {
	c := &ua.cfg
	cfg := transaction.Config{
		Addr: c.Addr, TLSAddr: c.TLSAddr, TLS: c.TLS, Advertise: c.Advertise, Proxy: c.Proxy, MaxUDPRequest: c.MaxUDPRequest,
		OnRequest: ua.receive, Guarded: c.Admit != nil, MayLog: func(source netip.Addr) bool { return ua.mayLog("", source) },
		OnOverload: c.OnOverload, OnShun: c.OnShun, OnDisconnect: c.OnDisconnect, OnSilence: c.OnSilence,
		ListenPacket: c.ListenPacket, Listen: c.Listen, Dial: c.Dial, Resolver: c.Resolver, Logger: c.Logger,
	}
	if c.Stack != nil {
		borrowed, err := transaction.Borrow(ctx, c.Stack, cfg, ua.loop)
		if err == nil {
			ua.below, ua.endpoint = borrowed, &borrowed.Endpoint
		}
		return err
	}
	network, err := transaction.Listen(ctx, cfg, ua.loop)
	if err == nil {
		ua.below, ua.endpoint, ua.network = network, &network.Endpoint, network
	}
	return err
}

func (ua *UA) newTag() string {
	if ua.cfg.Stack != nil {
		return sipstack.TagPrefix + header.Token()
	}
	return header.Token()
}

// Addr returns the advertised address of the UDP and TCP sockets.
func (ua *UA) Addr() netip.AddrPort { return ua.endpoint.Addr() }

// TLSAddr returns the advertised address of the TLS listener, if there is one.
func (ua *UA) TLSAddr() netip.AddrPort { return ua.endpoint.TLSAddr() }

// Contact returns a URI that reaches this agent. The user part may be empty.
func (ua *UA) Contact(user string) string { return ua.endpoint.Contact(user, ua.ProxyTransport()) }

// ProxyTransport returns how the proxy is reached.
func (ua *UA) ProxyTransport() Transport { return ua.endpoint.Proxy().Transport }

// Move is [transaction.Endpoint.Move].
func (ua *UA) Move(from, to Flow, afresh bool) Flow { return ua.endpoint.Move(from, to, afresh) }

// The methods that follow work on sockets, so they do nothing on an application's stack.

// Readdress is [transaction.Network.Readdress].
func (ua *UA) Readdress(ctx context.Context) (changed bool) {
	return ua.network != nil && ua.network.Readdress(ctx)
}

// Hurry is [transaction.Network.Hurry].
func (ua *UA) Hurry() { ua.onSockets((*transaction.Network).Hurry) }

// Abandon is [transaction.Network.Abandon].
func (ua *UA) Abandon() { ua.onSockets((*transaction.Network).Abandon) }

// Redirect is [transaction.Network.Redirect].
func (ua *UA) Redirect(proxy string) (moved bool, err error) {
	if ua.network == nil {
		return false, nil
	}
	return ua.network.Redirect(proxy)
}

// HasOtherProxies is [transaction.Network.HasOtherProxies].
func (ua *UA) HasOtherProxies() bool { return ua.network != nil && ua.network.HasOtherProxies() }

// NextProxy is [transaction.Network.NextProxy].
func (ua *UA) NextProxy() { ua.onSockets((*transaction.Network).NextProxy) }

// Probe is [transaction.Network.Probe].
func (ua *UA) Probe() { ua.onSockets((*transaction.Network).Probe) }

// Heard is [transaction.Network.Heard].
func (ua *UA) Heard(from Flow) { ua.onSockets(func(nw *transaction.Network) { nw.Heard(from) }) }

// Disconnect is [transaction.Network.Disconnect].
func (ua *UA) Disconnect(f Flow) { ua.onSockets(func(nw *transaction.Network) { nw.Disconnect(f) }) }

// Sever is [transaction.Network.Sever].
func (ua *UA) Sever(t *Trunk, moveOn bool) {
	ua.onSockets(func(nw *transaction.Network) { nw.Sever(t, moveOn) })
}

func (ua *UA) trust(f Flow) { ua.onSockets(func(nw *transaction.Network) { nw.Trust(f) }) }
func (ua *UA) shun(f Flow)  { ua.onSockets(func(nw *transaction.Network) { nw.Shun(f.Source.Addr()) }) }

func (ua *UA) onSockets(f func(*transaction.Network)) {
	if ua.network != nil {
		f(ua.network)
	}
}
