package server

import (
	"os"
	"sync"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// pollersOfAKind is large so that a call which holds its poller up delays few others.
const pollersOfAKind = 64

// socketsInARow go to one poller. They are mostly of one call, whose relays get their packets together and so need one wake-up.
const socketsInARow = 32

// The pollers read the media sockets in place of Go's own poller. That one also asks to hear when a socket can be
// written to, which costs an event, and often a thread's wake-up, for every packet sent. Floor control has
// pollers of its own, so that it never queues behind speech.
type pollers struct {
	mu            sync.Mutex
	speech, floor pollerRing
}

type pollerRing struct {
	all  [pollersOfAKind]*poller // nil while it has no socket
	next int
}

func (ps *pollers) take(on servermedia.Port, spawn func(func())) (*poller, error) {
	ps.mu.Lock()
	defer ps.mu.Unlock()
	ring := &ps.speech
	if on == servermedia.FloorPort {
		ring = &ps.floor
	}
	slot := &ring.all[ring.next/socketsInARow]
	if *slot == nil {
		p, err := newPoller()
		if err != nil {
			return nil, err
		}
		*slot, p.slot, p.owner = p, slot, ps
		spawn(p.run)
	}
	ring.next = (ring.next + 1) % (pollersOfAKind * socketsInARow)
	(*slot).users++
	return *slot, nil
}

// release ends a poller with its last socket. It does not wait, since the caller may be that poller.
func (p *poller) release() {
	p.owner.mu.Lock()
	defer p.owner.mu.Unlock()
	p.users--
	if p.users == 0 {
		*p.slot = nil
		_ = p.file.SetReadDeadline(time.Unix(1, 0)) // the file is open until then
	}
}

// A poller is an epoll instance, and a goroutine that reads its sockets by turns.
type poller struct {
	fd   int
	file *os.File // by which Go's poller wakes the goroutine

	owner *pollers
	slot  **poller
	users int // under the owner's lock

	mu      sync.Mutex
	sockets map[int32]*rawSocket
}

func newPoller() (*poller, error) {
	fd, err := unix.EpollCreate1(unix.EPOLL_CLOEXEC)
	if err != nil {
		return nil, os.NewSyscallError("epoll_create1", err)
	}
	_ = unix.SetNonblock(fd, true) // which has NewFile poll it; it fails only for a closed file
	file := os.NewFile(uintptr(fd), "epoll")
	if err := file.SetReadDeadline(time.Time{}); err != nil { // Go's poller has not taken it
		file.Close()
		return nil, err
	}
	return &poller{fd: fd, file: file, sockets: map[int32]*rawSocket{}}, nil
}

func (p *poller) add(s *rawSocket) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err := unix.EpollCtl(p.fd, unix.EPOLL_CTL_ADD, s.fd, &unix.EpollEvent{Events: unix.EPOLLIN, Fd: int32(s.fd)})
	if err == nil {
		p.sockets[int32(s.fd)] = s
	}
	return os.NewSyscallError("epoll_ctl", err)
}

func (p *poller) remove(s *rawSocket) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.sockets[int32(s.fd)] == s {
		delete(p.sockets, int32(s.fd))
		_ = unix.EpollCtl(p.fd, unix.EPOLL_CTL_DEL, s.fd, nil) // closing would not, while a child process has a copy
	}
}

func (p *poller) run() {
	defer p.file.Close()
	conn, err := p.file.SyscallConn()
	if err != nil {
		return
	}
	_ = conn.Read(func(uintptr) (done bool) { // until its release
		for p.round() {
		}
		return false
	})
}

// round reads one batch from each socket that has any, so that a flooded one gets no more than its turn.
// It reports whether more may wait. Whatever arrives meanwhile wakes the goroutine again.
func (p *poller) round() (more bool) {
	var events [32]unix.EpollEvent
	n, _, errno := unix.RawSyscall6(unix.SYS_EPOLL_PWAIT, uintptr(p.fd), uintptr(unsafe.Pointer(&events)), uintptr(len(events)), 0, 0, 0)
	if errno != 0 {
		return errno == unix.EINTR
	}
	more = int(n) == len(events)
	for _, ev := range events[:n] {
		p.mu.Lock()
		s := p.sockets[ev.Fd]
		p.mu.Unlock()
		if s != nil && s.read() {
			more = true
		}
	}
	return more
}
