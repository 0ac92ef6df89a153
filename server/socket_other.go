//go:build !linux

package server

import (
	"errors"
	"net"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// Only Linux has pollers. Elsewhere each socket has a goroutine.
type pollers struct{}

func (*pollers) adopt(conn net.PacketConn, _ servermedia.Port, spawn func(func())) (listener, error) {
	return newPortableSocket(conn, spawn), nil
}

func (*pollers) connect(listener, servermedia.Port, netip.AddrPort, func(func())) (listener, error) {
	return nil, errors.ErrUnsupported
}

func (*block) share() error { return nil }
