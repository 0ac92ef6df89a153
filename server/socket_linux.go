package server

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"sync"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// A rawSocket is a listener that a poller reads. Its system calls never block, so they bypass Go's scheduler,
// and a packet for which the send buffer has no room is lost: a call does not wait for one member.
type rawSocket struct {
	poller *poller
	ipv6   bool           // which takes IPv4 too
	peer   netip.AddrPort // if it is connected

	open   sync.RWMutex // held for a system call, so that the number is not another file's by then
	fd     int
	closed bool

	reading sync.Mutex
	receive func([]datagram)
}

// adopt takes over a socket that the standard library has opened.
func (ps *pollers) adopt(conn net.PacketConn, on servermedia.Port, spawn func(func())) (listener, error) {
	defer conn.Close()
	raw, err := conn.(*net.UDPConn).SyscallConn()
	if err != nil {
		return nil, err
	}
	var fd int
	var dupErr error
	err = raw.Control(func(original uintptr) { fd, dupErr = unix.FcntlInt(original, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, os.NewSyscallError("dup", dupErr)); err != nil {
		return nil, err
	}
	s := &rawSocket{fd: fd, ipv6: conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Is6()}
	return ps.watch(s, on, spawn)
}

// watch gives a socket its poller, or closes it.
func (ps *pollers) watch(s *rawSocket, on servermedia.Port, spawn func(func())) (_ listener, err error) {
	if s.poller, err = ps.take(on, spawn); err != nil {
		_ = unix.Close(s.fd)
		return nil, err
	}
	return s, nil
}

func (s *rawSocket) listen(receive func([]datagram)) error {
	s.receive = receive
	return s.poller.add(s)
}

func (s *rawSocket) Close() error {
	s.open.Lock()
	defer s.open.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	s.closed = true
	s.poller.remove(s)
	s.poller.release()
	return unix.Close(s.fd)
}

// A message is the kernel's struct mmsghdr.
type message struct {
	header unix.Msghdr
	length uint32
}

// A sockaddr has room for either family.
type sockaddr unix.RawSockaddrInet6

func (a *sockaddr) port() []byte { return (*[2]byte)(unsafe.Pointer(&a.Port))[:] }

func (a *sockaddr) ipv4() *[4]byte { return &(*unix.RawSockaddrInet4)(unsafe.Pointer(a)).Addr }

// set returns the address's size.
func (a *sockaddr) set(to netip.AddrPort, ipv6 bool) uint32 {
	binary.BigEndian.PutUint16(a.port(), to.Port())
	if host := to.Addr().Unmap(); host.Is4() && !ipv6 {
		a.Family, *a.ipv4() = unix.AF_INET, host.As4()
		return unix.SizeofSockaddrInet4
	}
	a.Family, a.Addr = unix.AF_INET6, to.Addr().As16()
	return unix.SizeofSockaddrInet6
}

func (a *sockaddr) get() netip.AddrPort {
	host := netip.AddrFrom4(*a.ipv4())
	if a.Family == unix.AF_INET6 {
		host = netip.AddrFrom16(a.Addr).Unmap()
	}
	return netip.AddrPortFrom(host, binary.BigEndian.Uint16(a.port()))
}

func (s *rawSocket) send(to netip.AddrPort, packets ...[]byte) (sent int) {
	var address sockaddr
	var name *byte
	var size uint32
	if to != s.peer { // without a name the kernel uses the route that it has kept
		name, size = (*byte)(unsafe.Pointer(&address)), address.set(to, s.ipv6)
	}
	s.open.RLock()
	defer s.open.RUnlock()
	// A connected socket fails once for an ICMP error that an earlier packet has caused.
	for failures := 0; sent < len(packets) && failures <= len(packets) && !s.closed; {
		n, errno := sendSome(s.fd, name, size, packets[sent:])
		if errno != 0 {
			n = 0
			failures++
		}
		sent += n
	}
	return sent
}

func sendSome(fd int, name *byte, size uint32, packets [][]byte) (int, unix.Errno) {
	if len(packets) == 1 {
		_, _, errno := unix.RawSyscall6(unix.SYS_SENDTO, uintptr(fd), uintptr(unsafe.Pointer(unsafe.SliceData(packets[0]))),
			uintptr(len(packets[0])), unix.MSG_DONTWAIT, uintptr(unsafe.Pointer(name)), uintptr(size))
		return 1, errno
	}
	var messages [maxBatch]message
	var parts [maxBatch]unix.Iovec
	for i, packet := range packets {
		parts[i].Base = unsafe.SliceData(packet)
		parts[i].SetLen(len(packet))
		messages[i].header = unix.Msghdr{Name: name, Namelen: size, Iov: &parts[i], Iovlen: 1}
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, uintptr(fd), uintptr(unsafe.Pointer(&messages)), uintptr(len(packets)),
		unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}

// A readBuffer is what one recvmmsg fills. They are pooled, so that a silent socket holds none.
type readBuffer struct {
	messages  [maxBatch]message
	parts     [maxBatch]unix.Iovec
	datagrams [maxBatch]datagram
	names     [maxBatch]sockaddr
	data      [maxBatch][maxDatagram + 1]byte
}

var readBuffers = sync.Pool{New: func() any {
	b := new(readBuffer)
	for i := range b.messages {
		b.parts[i] = unix.Iovec{Base: &b.data[i][0], Len: maxDatagram + 1}
		b.messages[i].header = unix.Msghdr{
			Name: (*byte)(unsafe.Pointer(&b.names[i])), Namelen: unix.SizeofSockaddrInet6, Iov: &b.parts[i], Iovlen: 1,
		}
	}
	return b
}}

// read handles one batch, and reports whether more may wait.
func (s *rawSocket) read() (more bool) {
	s.reading.Lock()
	defer s.reading.Unlock()
	b := readBuffers.Get().(*readBuffer)
	defer readBuffers.Put(b)
	n, errno := s.fill(b)
	if errno != 0 {
		return errno != unix.EAGAIN && errno != unix.EBADF // an ICMP error, which comes once
	}
	datagrams := b.datagrams[:0]
	for i := range n {
		m := &b.messages[i]
		m.header.Namelen = unix.SizeofSockaddrInet6
		if m.length <= maxDatagram {
			datagrams = append(datagrams, datagram{b.names[i].get(), b.data[i][:m.length]})
		}
	}
	s.receive(datagrams)
	return n == maxBatch
}

func (s *rawSocket) fill(b *readBuffer) (int, unix.Errno) {
	s.open.RLock()
	defer s.open.RUnlock()
	if s.closed {
		return 0, unix.EBADF
	}
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, uintptr(s.fd), uintptr(unsafe.Pointer(&b.messages)), maxBatch, unix.MSG_DONTWAIT, 0, 0)
	return int(n), errno
}

func (s *rawSocket) catchUp() {
	for reads := 0; reads < maxBacklog/maxBatch && s.read(); reads++ {
	}
}
