package sipua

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
)

// A Transport carries SIP.
type Transport uint8

// The transports.
const (
	UDP Transport = iota
	TCP
	TLS
)

func (t Transport) String() string { return [...]string{"UDP", "TCP", "TLS"}[t] }

func (t Transport) defaultPort() int {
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

	stream    *stream // used while it stays open
	behindNAT bool
	tether    *tether
	moves     uint32 // of the peer, before this flow
}

// parseURI gives the URI in lower case, in which all but its user part compares (RFC 3261 19.1.4).
func parseURI(uri string) (u sip.Uri, err error) {
	if uri = strings.ToLower(uri); !strings.HasPrefix(uri, "sip:") && !strings.HasPrefix(uri, "sips:") {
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
	f.Addr = net.JoinHostPort(strings.Trim(u.Host, "[]"), strconv.Itoa(cmp.Or(u.Port, f.Transport.defaultPort())))
	return f, nil
}

// Connection numbers the flow's TCP or TLS connection. It is zero if there is none.
func (f Flow) Connection() uint64 {
	if f.stream == nil {
		return 0
	}
	return f.stream.number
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

// write is safe off the loop, where the transaction machines' timers call it.
func (ua *UA) write(l link, data []byte) error {
	if l.stream != nil {
		return l.stream.send(data)
	}
	_, err := ua.packets.WriteTo(data, net.UDPAddrFromAddrPort(l.udp))
	return err
}

const (
	dialTimeout = 10 * time.Second
	// upgradeTimeout is short because UDP is still there to fall back on.
	upgradeTimeout = time.Second
	cacheLifetime  = 5 * time.Minute
)

// connect finds the link for a request of that size.
func (ua *UA) connect(f Flow, size int, done func(link, error)) {
	switch f = f.current(); {
	case f.stream != nil && !f.stream.ended:
		done(link{stream: f.stream}, nil)
	case f.Transport != UDP:
		ua.dial(dialKey{f.Transport, f.Addr}, dialTimeout, done)
	case size <= ua.cfg.MaxUDPRequest || f.behindNAT || ua.noTCP[f.Addr]:
		ua.resolve(f.Addr, done)
	default: // RFC 3261 18.1.1
		ua.dial(dialKey{TCP, f.Addr}, upgradeTimeout, func(l link, err error) {
			if err == nil {
				done(l, nil)
				return
			}
			if errors.Is(err, context.DeadlineExceeded) && !ua.noTCP[f.Addr] {
				ua.noTCP[f.Addr] = true
				ua.after(cacheLifetime, func() { delete(ua.noTCP, f.Addr) })
			}
			ua.resolve(f.Addr, done)
		})
	}
}

type resolution struct {
	addr    netip.AddrPort
	waiting []func(link, error)
}

func (ua *UA) resolve(address string, done func(link, error)) {
	if addr, err := netip.ParseAddrPort(address); err == nil {
		done(link{udp: addr}, nil)
		return
	}
	if r := ua.names[address]; r != nil {
		if r.addr.IsValid() {
			done(link{udp: r.addr}, nil)
		} else {
			r.waiting = append(r.waiting, done)
		}
		return
	}
	r := &resolution{waiting: []func(link, error){done}}
	ua.names[address] = r
	ua.workers.Go(func() {
		_, remote, err := ua.route(ua.ctx, address)
		ua.post(func() {
			if r.addr = remote; err != nil {
				delete(ua.names, address)
			} else {
				ua.after(cacheLifetime, func() { delete(ua.names, address) })
			}
			for _, done := range r.waiting {
				done(link{udp: remote}, err)
			}
			r.waiting = nil
		})
	})
}

// route asks the network which addresses UDP to a peer would use. It sends nothing.
func (ua *UA) route(ctx context.Context, address string) (local, remote netip.AddrPort, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	network := "udp"
	if ua.Addr().Addr().Is4() {
		network = "udp4"
	}
	conn, err := ua.dialPeer(ctx, network, address)
	if err != nil {
		return local, remote, err
	}
	defer conn.Close()
	return addrPort(conn.LocalAddr()), addrPort(conn.RemoteAddr()), nil
}

func addrPort(addr net.Addr) netip.AddrPort {
	var at netip.AddrPort
	if known, ok := addr.(interface{ AddrPort() netip.AddrPort }); ok {
		at = known.AddrPort()
	} else {
		at, _ = netip.ParseAddrPort(addr.String()) // invalid stays invalid
	}
	return netip.AddrPortFrom(at.Addr().Unmap(), at.Port())
}
