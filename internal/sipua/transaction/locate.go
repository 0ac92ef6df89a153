package transaction

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

const (
	// lookupTimeout bounds the search for a proxy's services. Without an answer its addresses are used.
	lookupTimeout = 3 * time.Second
	// tryTimeout is how long one of a proxy's addresses has to take a connection, if another is left.
	tryTimeout = 3 * time.Second
	maxTargets = 16
)

// A locator finds a proxy that has a name (RFC 3263 4). It keeps to one address, by UDP and TCP
// alike, for as long as that works, so that no dialog changes proxy (RFC 3261 12.2.1.1).
type locator struct {
	resolver *net.Resolver // nil leaves names to dial
	dial     dialFunc
	name     string // host:port
	service  string // the name of its SRV records, if it has any

	mu      sync.Mutex
	current string   // an IP address and port
	targets []string // as last looked up
	failed  []string
}

type dialFunc = func(ctx context.Context, network, address string) (net.Conn, error)

// locateProxy chooses the transport, unless the proxy's URI does.
func (nw *Network) locateProxy(ctx context.Context) {
	u, _ := parseURI(nw.cfg.Proxy) // FlowTo has read it
	if _, err := netip.ParseAddrPort(nw.proxy.Addr); err == nil {
		return
	}
	l := &locator{resolver: nw.cfg.Resolver, dial: nw.cfg.Dial, name: nw.proxy.Addr}
	nw.locator = l
	if l.resolver == nil || u.Port != 0 || !strings.Contains(u.Host, ".") {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	var services []service
	allowed := []Transport{nw.proxy.Transport}
	if transportOf(u) == "" {
		if !u.IsEncrypted() {
			allowed = []Transport{TLS, TCP, UDP}
		}
		services = lookupNAPTR(ctx, l.resolver, u.Host)
	}
	for _, t := range allowed {
		services = append(services, service{t, [...]string{"_sip._udp.", "_sip._tcp.", "_sips._tcp."}[t] + u.Host})
	}
	for _, s := range services {
		if slices.Contains(allowed, s.transport) && len(l.lookupSRV(ctx, s.name)) > 0 {
			nw.proxy.Transport, l.service = s.transport, s.name
			return
		}
	}
}

// lookupSRV returns each host:port, by priority and weight (RFC 2782).
func (l *locator) lookupSRV(ctx context.Context, name string) (hosts []string) {
	_, records, _ := l.resolver.LookupSRV(ctx, "", "", name) // the good ones come with an error too
	for _, r := range records {
		if r.Target != "." {
			hosts = append(hosts, net.JoinHostPort(r.Target, strconv.Itoa(int(r.Port))))
		}
	}
	return hosts
}

// lookup returns the addresses to try, in order.
func (l *locator) lookup(ctx context.Context, network string) (targets []string, err error) {
	hosts := []string{l.name}
	if l.resolver == nil {
		return hosts, nil
	}
	if l.service != "" {
		hosts = l.lookupSRV(ctx, l.service)
	}
	for _, hostPort := range hosts[:min(len(hosts), maxTargets)] {
		host, port, _ := net.SplitHostPort(hostPort) // it was joined
		addrs, lookupErr := l.resolver.LookupNetIP(ctx, "ip"+strings.TrimLeft(network, "udptc"), host)
		err = errors.Join(err, lookupErr)
		for _, addr := range addrs {
			targets = append(targets, net.JoinHostPort(addr.Unmap().String(), port))
		}
	}
	if len(targets) == 0 {
		return nil, errors.Join(errors.New("no address of "+l.name+" is found"), err)
	}
	return targets[:min(len(targets), maxTargets)], nil
}

// connect dials the current address or, failing that, the first other that works (RFC 3263 4.3).
func (l *locator) connect(ctx context.Context, network string) (conn net.Conn, err error) {
	l.mu.Lock()
	current, failed := l.current, slices.Clone(l.failed)
	l.mu.Unlock()
	if current != "" {
		conn, err = l.try(ctx, network, current, tryTimeout)
		if err == nil {
			return conn, nil
		}
		failed = append(failed, current)
	}
	targets, err := l.lookup(ctx, network)
	// Those that have failed come last, the latest of them last of all.
	slices.SortStableFunc(targets, func(a, b string) int { return slices.Index(failed, a) - slices.Index(failed, b) })
	for i, target := range targets {
		limit := tryTimeout
		if i == len(targets)-1 {
			limit = dialTimeout
		}
		conn, err = l.try(ctx, network, target, limit)
		if err == nil {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.current, l.targets = AddrPort(conn.RemoteAddr()).String(), targets
			return conn, nil
		}
	}
	return nil, err
}

func (l *locator) try(ctx context.Context, network, address string, limit time.Duration) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return l.dial(ctx, network, address)
}

// giveUp leaves an address that does not answer, and reports whether another is worth a try.
func (l *locator) giveUp(address string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.current == address {
		l.current = ""
	}
	l.failed = slices.DeleteFunc(l.failed, func(a string) bool { return a == address || !slices.Contains(l.targets, a) })
	l.failed = append(l.failed, address)
	return len(l.targets) > 1
}

// FailOver is for UDP alone: a connection fails over as it is dialled.
func (tx *clientTx) FailOver() bool {
	nw := tx.nw
	if nw.locator == nil || tx.flow.Addr != nw.proxy.Addr || tx.link.stream != nil || tx.proceeding {
		return false
	}
	delete(nw.names, nw.proxy.Addr)
	if s := nw.dialled[dialKey{transport: TCP, address: nw.proxy.Addr}]; s != nil && s.remote == tx.link.udp {
		nw.streamEnded(s)
	}
	return nw.locator.giveUp(tx.link.udp.String())
}

// dialPeer is [Config.Dial] with a proxy's name left to the locator.
func (e *Endpoint) dialPeer(ctx context.Context, network, address string) (net.Conn, error) {
	switch standIn := e.standingFor(address); {
	case standIn != address:
		address = standIn
	case e.locator == nil || address != e.proxy.Addr:
	case network == "tcp" && e.proxy.Transport == UDP: // a large request goes where the small ones do
		_, remote, err := e.route(ctx, address)
		if err != nil {
			return nil, err
		}
		address = remote.String()
	default:
		return e.locator.connect(ctx, network)
	}
	return e.cfg.Dial(ctx, network, address)
}

// DialFrom returns the system's dialler, with TCP leaving from the host that is listened on:
// peers tie a connection to a registration by its address.
func DialFrom(listen string) dialFunc {
	host, _, _ := net.SplitHostPort(listen) // listening reports a bad one
	local, _ := netip.ParseAddr(host)
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		var d net.Dialer
		to, _ := netip.ParseAddrPort(address)
		// Loopback reaches nothing else.
		reaches := !to.IsValid() && !local.IsLoopback() ||
			to.IsValid() && to.Addr().Is4() == local.Is4() && (to.Addr().IsLoopback() || !local.IsLoopback())
		if network == "tcp" && local.IsValid() && !local.IsUnspecified() && reaches {
			d.LocalAddr = net.TCPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
		}
		return d.DialContext(ctx, network, address)
	}
}
