package transaction

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/sipstack"
)

// A Transport carries SIP.
type Transport = sipstack.Transport

// The transports.
const (
	UDP = sipstack.UDP
	TCP = sipstack.TCP
	TLS = sipstack.TLS
)

func defaultPort(t Transport) int {
	if t == TLS {
		return 5061
	}
	return 5060
}

// A Flow is the way to a peer. A dialog stays on the flow that opened it, which
// gets through NAT and never sends to an address merely named in a header. The
// zero Flow is the proxy or, with none, the request's first Route or its URI.
type Flow struct {
	Transport Transport
	// Addr is the host:port where the peer listens. For a request that arrived, the
	// host is its source address, and the port its source port (UDP with rport) or
	// its Via's. So it stays the same when a peer moves a large request to TCP.
	Addr string
	// Source is where a request really came from.
	Source netip.AddrPort

	// Connection numbers the TCP or TLS connection that a request came by. It is zero if there is none.
	Connection uint64

	stream    *stream // used while it stays open
	behindNAT bool
	tether    *tether
	trunk     *Trunk
	severed   uint32 // times that the trunk had been, when the flow was tied to it
	moves     uint32 // of the peer, before this flow
}

// BehindNAT reports whether the request came from another host than its Via names.
func (f Flow) BehindNAT() bool { return f.behindNAT }

// parseURI gives the URI in lower case, in which all but its user part compares (RFC 3261 19.1.4).
func parseURI(uri string) (u sip.Uri, err error) {
	uri = strings.ToLower(uri)
	if !strings.HasPrefix(uri, "sip:") && !strings.HasPrefix(uri, "sips:") {
		uri = "sip:" + uri
	}
	err = sip.ParseUri(uri, &u)
	return u, err
}

func transportOf(u sip.Uri) string {
	transport, _ := u.UriParams.Get("transport")
	return transport
}

// FlowTo returns the flow to a SIP URI, or to a bare host:port by UDP.
func FlowTo(uri string) (Flow, error) {
	u, err := parseURI(uri)
	if err != nil {
		return Flow{}, fmt.Errorf("%.80q: %w", uri, err)
	}
	if u.Host == "" {
		return Flow{}, fmt.Errorf("%.80q names no host", uri)
	}
	var f Flow
	switch transport := transportOf(u); {
	case u.IsEncrypted() || transport == "tls":
		f.Transport = TLS
	case transport == "tcp":
		f.Transport = TCP
	case transport != "" && transport != "udp":
		return Flow{}, fmt.Errorf("%.80q: transport is not udp, tcp or tls", uri)
	}
	f.Addr = net.JoinHostPort(strings.Trim(u.Host, "[]"), strconv.Itoa(cmp.Or(u.Port, defaultPort(f.Transport))))
	return f, nil
}

// A link is a flow made ready for writing: a stream, or else a UDP address.
type link struct {
	stream *stream
	udp    netip.AddrPort
}

func (l link) transport() Transport {
	if l.stream != nil {
		return l.stream.transport
	}
	return UDP
}

// source returns where a message that arrived by the link came from.
func (l link) source() netip.AddrPort {
	if l.stream != nil {
		return l.stream.remote
	}
	return l.udp
}

// writeMessage sends outside any transaction. If that fails, the peer asks again.
func (nw *Network) writeMessage(l link, m callsetup.Message) {
	encoded, err := m.MarshalBinary()
	if err == nil {
		err = nw.write(l, encoded)
	}
	nw.logUnsent(err)
}

func (nw *Network) logUnsent(err error) {
	if err != nil {
		nw.cfg.Logger.Debug("SIP message not sent", "error", err)
	}
}

func (nw *Network) write(l link, data []byte) error {
	if l.stream != nil {
		return l.stream.send(data)
	}
	_, err := nw.packets.WriteTo(data, net.UDPAddrFromAddrPort(l.udp))
	return err
}

const (
	dialTimeout = 10 * time.Second
	// upgradeTimeout is short because UDP is still there to fall back on.
	upgradeTimeout = time.Second
	cacheLifetime  = 5 * time.Minute
)

// connect finds the link for a request of that size.
func (nw *Network) connect(f Flow, size int, done func(link, error)) {
	switch f = f.current(); {
	case f.stream != nil && !f.stream.ended && !f.isStale():
		done(link{stream: f.stream}, nil)
	case f.trunk != nil:
		f = f.trunk.Flow()
		nw.dial(dialKey{f.Transport, f.Addr, f.trunk}, dialTimeout, done)
	case f.Transport != UDP:
		nw.dial(dialKey{transport: f.Transport, address: f.Addr}, dialTimeout, done)
	case size <= nw.cfg.MaxUDPRequest || f.behindNAT || nw.noTCP[f.Addr]:
		nw.resolve(f.Addr, done)
	default: // a large request tries TCP first (RFC 3261 18.1.1)
		nw.dial(dialKey{transport: TCP, address: f.Addr}, upgradeTimeout, func(l link, err error) {
			if err == nil {
				done(l, nil)
				return
			}
			if errors.Is(err, context.DeadlineExceeded) && !nw.noTCP[f.Addr] {
				nw.noTCP[f.Addr] = true
				nw.loop.After(cacheLifetime, func() { delete(nw.noTCP, f.Addr) })
			}
			nw.resolve(f.Addr, done)
		})
	}
}

type resolution struct {
	addr    netip.AddrPort
	waiting []func(link, error)
}

func (nw *Network) resolve(address string, done func(link, error)) {
	if addr, err := netip.ParseAddrPort(nw.standingFor(address)); err == nil {
		done(link{udp: addr}, nil)
		return
	}
	if r := nw.names[address]; r != nil {
		if r.addr.IsValid() {
			done(link{udp: r.addr}, nil)
		} else {
			r.waiting = append(r.waiting, done)
		}
		return
	}
	r := &resolution{waiting: []func(link, error){done}}
	nw.names[address] = r
	nw.loop.Go(func() {
		_, remote, err := nw.route(nw.loop.Context(), address)
		nw.loop.Post(func() {
			r.addr = remote
			if err != nil {
				delete(nw.names, address)
			} else {
				nw.loop.After(cacheLifetime, func() { delete(nw.names, address) })
			}
			for _, done := range r.waiting {
				done(link{udp: remote}, err)
			}
			r.waiting = nil
		})
	})
}

// AddrPort returns an address with IPv4 in its plain form, or an invalid one.
func AddrPort(addr net.Addr) netip.AddrPort {
	var at netip.AddrPort
	if known, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		at = known.AddrPort()
	} else {
		at, _ = netip.ParseAddrPort(addr.String()) // invalid stays invalid
	}
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}
