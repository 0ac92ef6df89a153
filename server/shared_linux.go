package server

import (
	"net"
	"net/netip"
	"os"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// commonBuffer is asked for on a common socket, for the first packets of a large call. The kernel may give less.
const commonBuffer = 4 << 20

// share lets the legs' sockets bind the block's ports. Since that comes after its own bind, a second
// server with the same setting still finds them in use.
func (b *block) share() error {
	for _, s := range b {
		if s, ok := s.(*rawSocket); ok {
			if err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1); err != nil {
				return os.NewSyscallError("setsockopt", err)
			}
			_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_RCVBUF, commonBuffer)
			_ = unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_SNDBUF, commonBuffer)
		}
	}
	return nil
}

// connect opens a socket on the port of a common one, to which the kernel then gives what comes from the peer.
// Between its bind and its connect it may get anybody's.
func (ps *pollers) connect(common listener, on servermedia.Port, peer netip.AddrPort, spawn func(func())) (listener, error) {
	c := common.(*rawSocket)
	c.open.RLock()
	defer c.open.RUnlock()
	if c.closed {
		return nil, net.ErrClosed
	}
	local, err := unix.Getsockname(c.fd)
	if err != nil {
		return nil, os.NewSyscallError("getsockname", err)
	}
	family := unix.AF_INET
	if c.ipv6 {
		family = unix.AF_INET6
	}
	s := &rawSocket{ipv6: c.ipv6, peer: peer}
	if s.fd, err = unix.Socket(family, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0); err != nil {
		return nil, os.NewSyscallError("socket", err)
	}
	if err := s.join(local); err != nil {
		_ = unix.Close(s.fd)
		return nil, err
	}
	return ps.watch(s, on, spawn)
}

func (s *rawSocket) join(local unix.Sockaddr) error {
	err := unix.SetsockoptInt(s.fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1)
	if err == nil && s.ipv6 {
		err = unix.SetsockoptInt(s.fd, unix.IPPROTO_IPV6, unix.IPV6_V6ONLY, 0)
	}
	if err != nil {
		return os.NewSyscallError("setsockopt", err)
	}
	if err := unix.Bind(s.fd, local); err != nil {
		return os.NewSyscallError("bind", err)
	}
	var peer sockaddr
	size := peer.set(s.peer, s.ipv6)
	if _, _, errno := unix.RawSyscall(unix.SYS_CONNECT, uintptr(s.fd), uintptr(unsafe.Pointer(&peer)), uintptr(size)); errno != 0 {
		return os.NewSyscallError("connect", errno)
	}
	return nil
}
