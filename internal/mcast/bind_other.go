//go:build !linux

package mcast

import (
	"errors"
	"net"
	"net/netip"
)

func listenAtGroup(*net.Interface, netip.AddrPort) (*net.UDPConn, error) {
	return nil, errors.ErrUnsupported
}
