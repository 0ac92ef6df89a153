// Package mcast opens IP multicast sockets on the interface that has a given address.
package mcast

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Interface returns the interface of that name or, with none, the one that has the
// local address. It is nil, for the system to choose, if none has, as behind NAT.
func Interface(name string, local netip.Addr) (*net.Interface, error) {
	if name != "" {
		found, err := net.InterfaceByName(name)
		if err != nil {
			return nil, fmt.Errorf("multicast interface %q: %w", name, err)
		}
		return found, nil
	}
	all, err := net.Interfaces()
	for _, candidate := range all {
		if local.IsLoopback() && candidate.Flags&net.FlagLoopback != 0 {
			return &candidate, nil
		}
		addresses, _ := candidate.Addrs() // one that has gone is not ours
		for _, a := range addresses {
			if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr() == local.Unmap().WithZone("") {
				return &candidate, nil
			}
		}
	}
	return nil, err
}

// Listen joins a group. The socket reads only what is sent to that group, although
// the system also hands it whatever else comes to its port.
func Listen(via *net.Interface, group netip.AddrPort) (net.PacketConn, error) {
	network := "udp6"
	if group.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenMulticastUDP(network, via, net.UDPAddrFromAddrPort(group))
	if errors.Is(err, syscall.EADDRINUSE) && group.Addr().Is4() { // another socket has the port, perhaps at one address only
		if narrow, narrowErr := listenAtGroup(via, group); narrowErr == nil {
			conn, err = narrow, nil
		}
	}
	if err != nil {
		return nil, err
	}
	// Where the system cannot tell a packet's destination, all packets pass.
	if group.Addr().Is4() {
		_ = ipv4.NewPacketConn(conn).SetControlMessage(ipv4.FlagDst, true)
		return &member{conn, group.Addr(), ipv4.NewControlMessage(ipv4.FlagDst)}, nil
	}
	_ = ipv6.NewPacketConn(conn).SetControlMessage(ipv6.FlagDst, true)
	return &member{conn, group.Addr(), ipv6.NewControlMessage(ipv6.FlagDst)}, nil
}

// A member takes one reader at a time.
type member struct {
	*net.UDPConn
	group   netip.Addr
	control []byte
}

func (m *member) ReadFrom(b []byte) (int, net.Addr, error) {
	for {
		n, size, _, from, err := m.ReadMsgUDP(b, m.control)
		if err != nil {
			return 0, nil, err
		}
		if to := m.destination(m.control[:size]); to == nil || to.Equal(m.group.AsSlice()) {
			return n, from, nil
		}
	}
}

func (m *member) destination(control []byte) net.IP {
	if m.group.Is4() {
		var message ipv4.ControlMessage
		_ = message.Parse(control) // Dst then stays nil
		return message.Dst
	}
	var message ipv6.ControlMessage
	_ = message.Parse(control)
	return message.Dst
}

// Aim sets by which interface a socket's multicast leaves, and how many routers it
// may pass. A socket that is not the system's is left as it is.
func Aim(conn net.PacketConn, v4 bool, via *net.Interface, hops int) error {
	if _, system := conn.(*net.UDPConn); !system {
		return nil
	}
	if v4 {
		p := ipv4.NewPacketConn(conn)
		return cmp.Or(p.SetMulticastTTL(hops), through(p.SetMulticastInterface, via))
	}
	p := ipv6.NewPacketConn(conn)
	return cmp.Or(p.SetMulticastHopLimit(hops), through(p.SetMulticastInterface, via))
}

func through(set func(*net.Interface) error, via *net.Interface) error {
	if via == nil {
		return nil
	}
	return set(via)
}
