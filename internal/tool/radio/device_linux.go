package radio

import "golang.org/x/sys/unix"

// unread returns how many octets wait in the pipe.
func (p *program) unread() (n int) {
	if conn, err := p.pipe.SyscallConn(); err == nil {
		// If the pipe is broken, the next write says so.
		_ = conn.Control(func(fd uintptr) { n, _ = unix.IoctlGetInt(int(fd), unix.TIOCINQ) })
	}
	return n
}
