package mcast

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// ListenShared opens a socket at a host's address on a port that the sockets of [Listen] use too.
func ListenShared(ctx context.Context, network, address string) (net.PacketConn, error) {
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		var err error
		controlErr := raw.Control(func(fd uintptr) { err = reuse(syscall.SetsockoptInt, fd) })
		return cmp.Or(controlErr, err)
	}}
	return lc.ListenPacket(ctx, network, address)
}

// reuse is generic since systems differ in the type of a socket.
func reuse[Socket ~int | ~uintptr](set func(Socket, int, int, int) error, fd uintptr) error {
	return set(Socket(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
}

// AimAll is [Aim], and gives what a socket sends to one host the same number of hops.
func AimAll(conn net.PacketConn, v4 bool, via *net.Interface, hops int) error {
	if _, system := conn.(*net.UDPConn); !system {
		return nil
	}
	if v4 {
		return cmp.Or(ipv4.NewPacketConn(conn).SetTTL(hops), Aim(conn, v4, via, hops))
	}
	return cmp.Or(ipv6.NewPacketConn(conn).SetHopLimit(hops), Aim(conn, v4, via, hops))
}

// LinkAddress returns the IPv4 address of the first interface that is up and has multicast, or else that of loopback.
func LinkAddress() (netip.Addr, error) {
	all, err := net.Interfaces()
	if err != nil {
		return netip.Addr{}, err
	}
	for _, wanted := range []net.Flags{net.FlagRunning | net.FlagMulticast | net.FlagBroadcast, net.FlagUp | net.FlagLoopback} {
		for _, candidate := range all {
			addresses, _ := candidate.Addrs() // one that has gone is of no use
			for _, a := range addresses {
				if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is4() && candidate.Flags&wanted == wanted {
					return p.Addr(), nil
				}
			}
		}
	}
	return netip.Addr{}, errors.New("no interface is up that has multicast and an IPv4 address")
}
