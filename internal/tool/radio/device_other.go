//go:build !linux

package radio

// unread is known only on Linux.
func (*program) unread() int { return 0 }
