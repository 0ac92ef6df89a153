package transaction

import (
	"bytes"
	"net/netip"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/admit"
)

const (
	// shunTime is short, because a NAT's address is also that of radios which are logging in.
	shunTime   = 100 * time.Millisecond
	maxShunned = 1 << 16
	// trustTime outlasts the longest registration.
	trustTime  = time.Hour
	maxTrusted = 200_000
)

// A shunList lets the readers pass over a flood without parsing it, so that it fills neither the
// socket's buffer nor the loop. The sockets of known senders at the same address are still read.
type shunList struct {
	mu      sync.Mutex
	sources map[netip.Addr]bool
	until   time.Time // for all sources
	// The sockets heard from since, and those of the period before.
	trusted, trustedBefore map[netip.AddrPort]bool
	since                  time.Time
}

func (l *shunList) add(source netip.Addr) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); !now.Before(l.until) {
		l.sources, l.until = map[netip.Addr]bool{}, now.Add(shunTime)
	}
	if len(l.sources) < maxShunned {
		l.sources[admit.Source(source)] = true
	}
}

func (l *shunList) trust(socket netip.AddrPort) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := time.Now(); now.Sub(l.since) > trustTime || len(l.trusted) >= maxTrusted {
		l.trusted, l.trustedBefore, l.since = map[netip.AddrPort]bool{}, l.trusted, now
	}
	l.trusted[socket] = true
}

// left returns for how much longer a socket is shunned.
func (l *shunList) left(socket netip.AddrPort) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.sources[admit.Source(socket.Addr())] || l.trusted[socket] || l.trustedBefore[socket] {
		return 0
	}
	return max(time.Until(l.until), 0)
}

// shuns reports whether a datagram is a request from a shunned socket. Its sender will repeat it.
func (nw *Network) shuns(data []byte, from netip.AddrPort) bool {
	if bytes.HasPrefix(data, []byte("SIP/")) || nw.shunned.left(from) == 0 {
		return false
	}
	if nw.cfg.OnShun != nil {
		nw.cfg.OnShun()
	}
	return true
}

// holdBack has a stranger's connection wait between messages while its address is shunned.
func (nw *Network) holdBack(s *stream) {
	if left := nw.shunned.left(s.remote); left > 0 && !s.trusted.Load() {
		select {
		case <-time.After(left):
		case <-nw.loop.Context().Done():
		}
	}
}

// Shun has the strangers at an address go unread for a moment.
func (nw *Network) Shun(source netip.Addr) { nw.shunned.add(source) }

// Trust notes that a known sender uses a flow.
func (nw *Network) Trust(f Flow) {
	switch {
	case !nw.cfg.Guarded:
	case f.stream == nil:
		nw.shunned.trust(f.Source)
	case !f.stream.trusted.Load():
		f.stream.trusted.Store(true)
		nw.lobby.Leave(f.stream)
	}
}

// LimitSource sets how many connections the strangers at one address may have.
func (nw *Network) LimitSource(connections int) { nw.lobby.SourceLimit = connections }

// receiveStranger counts a new connection as a stranger's, until it is trusted.
func (nw *Network) receiveStranger(s *stream) {
	if !nw.cfg.Guarded {
		return
	}
	oldest, full := nw.lobby.Enter(s, s.remote.Addr())
	if full {
		nw.cfg.OnOverload()
		oldest.finish()
	}
}
