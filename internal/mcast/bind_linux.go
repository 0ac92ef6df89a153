package mcast

import (
	"cmp"
	"net"
	"net/netip"
	"os"
	"syscall"

	"golang.org/x/net/ipv4"
)

// listenAtGroup binds an IPv4 group's own address, for which package net would put the wildcard.
func listenAtGroup(via *net.Interface, group netip.AddrPort) (*net.UDPConn, error) {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_DGRAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), group.String())
	defer file.Close()
	address := &syscall.SockaddrInet4{Addr: group.Addr().As4(), Port: int(group.Port())}
	if err := cmp.Or(reuse(syscall.SetsockoptInt, uintptr(fd)), syscall.Bind(fd, address)); err != nil {
		return nil, err
	}
	conn, err := net.FilePacketConn(file)
	if err != nil {
		return nil, err
	}
	if err := ipv4.NewPacketConn(conn).JoinGroup(via, net.UDPAddrFromAddrPort(group)); err != nil {
		conn.Close()
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}
