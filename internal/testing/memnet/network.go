// Package memnet is an IP network in memory, for tests. It blocks only in ways
// that testing/synctest understands, so timers on top of it run instantly.
package memnet

import (
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"syscall"
)

// A Packet is one datagram, or one write to a stream. A datagram's addresses are those outside any NAT.
type Packet struct {
	Stream   bool
	From, To netip.AddrPort
	Data     []byte
}

// A Network connects hosts. The zero value is ready to use.
type Network struct {
	mu         sync.Mutex
	names      map[string]netip.Addr
	hosts      map[netip.Addr]*Host
	mappings   map[netip.AddrPort]mapping // of every NAT, by public address
	lastMapped int
	sockets    map[netip.AddrPort]*packetConn
	groups     map[netip.AddrPort][]*packetConn
	listeners  map[netip.AddrPort]*listener
	lastPort   uint16
	tap        func(Packet)
	drop       func(Packet) bool
}

// A Host is one address on a network. Its methods fit the ListenPacket, Listen,
// Dial and ListenMulticast fields of the client's and server's configurations.
type Host struct {
	network *Network

	// Under the network's lock.
	addr   netip.Addr
	cut    bool
	parted map[*Host]bool // those that it alone cannot reach
	public netip.Addr     // of its NAT, if it has one
	mapped map[conversation]netip.AddrPort
	epoch  int // counts the changes that kill its connections
}

// Host returns the host with that IP address, also reachable under the names given.
func (n *Network) Host(ip string, names ...string) *Host {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.names == nil {
		n.names = map[string]netip.Addr{}
		n.hosts, n.mappings = map[netip.Addr]*Host{}, map[netip.AddrPort]mapping{}
		n.sockets = map[netip.AddrPort]*packetConn{}
		n.groups = map[netip.AddrPort][]*packetConn{}
		n.listeners = map[netip.AddrPort]*listener{}
	}
	addr := netip.MustParseAddr(ip)
	h := n.hosts[addr]
	if h == nil {
		h = &Host{network: n, addr: addr, parted: map[*Host]bool{}}
		n.hosts[addr] = h
	}
	for _, name := range names {
		n.names[strings.ToLower(name)] = h.addr
	}
	return h
}

// Addr returns the host's IP address.
func (h *Host) Addr() netip.Addr {
	h.network.mu.Lock()
	defer h.network.mu.Unlock()
	return h.addr
}

// Tap has f see every packet sent, on the sender's goroutine. f may keep the
// packet but not change it.
func (n *Network) Tap(f func(Packet)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.tap = f
}

// Drop loses the datagrams for which f returns true. Nil heals the network.
func (n *Network) Drop(f func(Packet) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.drop = f
}

// carries shows p to the tap and reports whether it arrives.
func (n *Network) carries(p Packet) bool {
	n.mu.Lock()
	tap, drop := n.tap, n.drop
	n.mu.Unlock()
	if tap != nil {
		tap(p)
	}
	return p.Stream || drop == nil || !drop(p)
}

// resolve needs the network's lock. An empty or wildcard host means h itself.
func (h *Host) resolve(address string) (netip.AddrPort, error) {
	name, portText, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("memnet: port of %q: %w", address, err)
	}
	addr, err := netip.ParseAddr(name)
	if name == "" || addr.IsUnspecified() {
		addr = h.addr
	} else if err != nil {
		var known bool
		addr, known = h.network.names[strings.ToLower(name)]
		if !known {
			return netip.AddrPort{}, &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
		}
	}
	return netip.AddrPortFrom(addr, uint16(port)), nil
}

// local resolves an address to bind, choosing a port for port 0.
func (h *Host) local(address string) (netip.AddrPort, error) {
	at, err := h.resolve(address)
	if err != nil {
		return at, err
	}
	if at.Addr() != h.addr {
		return at, fmt.Errorf("memnet: bind %s on host %s: %w", address, h.addr, syscall.EADDRNOTAVAIL)
	}
	if at.Port() != 0 {
		return at, nil
	}
	const firstPort, ports = 20000, 40000
	n := h.network
	for range ports {
		n.lastPort = (n.lastPort + 1) % ports
		at = netip.AddrPortFrom(h.addr, firstPort+n.lastPort)
		if n.sockets[at] == nil && n.listeners[at] == nil {
			return at, nil
		}
	}
	return at, fmt.Errorf("memnet: no free port: %w", syscall.EADDRINUSE)
}
