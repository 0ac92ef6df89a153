// Package admit shares a server fairly among those who ask: a rate for each, a queue in
// which they take turns, and room for connections that have yet to prove themselves.
// Each has bounded memory, however many ask.
package admit

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"
)

// Source returns the address that stands for a sender. One host may own a whole IPv6 /64.
func Source(addr netip.Addr) netip.Addr {
	addr = addr.Unmap()
	if addr.Is6() {
		return netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	return addr
}

const rateSlots = 1 << 14

// A Rate limits how often each key may do something. Keys that share a slot share its
// allowance, and nobody can choose which do. It is safe for concurrent use.
type Rate[K comparable] struct {
	each, burst time.Duration
	seed        maphash.Seed
	start       time.Time

	mu   sync.Mutex
	full *[rateSlots]time.Duration // when each slot's allowance is whole again, since start
}

// NewRate allows perSecond a second, and that much time's worth at once. With a negative
// rate it returns nil, which allows everything.
func NewRate[K comparable](now time.Time, perSecond int, burst time.Duration) *Rate[K] {
	if perSecond <= 0 {
		return nil
	}
	return &Rate[K]{each: time.Second / time.Duration(perSecond), burst: burst, seed: maphash.MakeSeed(), start: now}
}

// Allow takes one from a key's allowance, if there is one.
func (r *Rate[K]) Allow(now time.Time, key K) bool {
	if r == nil {
		return true
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.full == nil {
		r.full = new([rateSlots]time.Duration)
	}
	at, slot := now.Sub(r.start), &r.full[maphash.Comparable(r.seed, key)%rateSlots]
	full := max(*slot, at) + r.each
	if full-at > r.burst {
		return false
	}
	*slot = full
	return true
}
