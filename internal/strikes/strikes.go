// Package strikes slows down the guessing of passwords, in fixed memory.
package strikes

import (
	"crypto/sha256"
	"encoding/binary"
	"net/netip"
	"time"
)

const slots = 8192

// The tight limit is on one name from one place, so that a stranger's failures do not
// easily lock a user out.
var limits = [...]struct {
	burst int
	every time.Duration
}{
	{5, time.Minute},        // a name from a source
	{50, 2 * time.Second},   // a source
	{100, 10 * time.Second}, // a name
}

// A Counter counts failures. It forgets none early: names that share a slot share its
// allowance. It is not safe for concurrent use.
type Counter struct {
	// Salt is secret, so that nobody can choose which names share a slot.
	Salt [16]byte

	clear *[len(limits)][slots]int64 // when each slot's failures have all been forgiven
}

// Wait returns how long an attempt has to wait, or zero.
func (c *Counter) Wait(now time.Time, name string, source netip.Addr) (wait time.Duration) {
	if c.clear == nil {
		return 0
	}
	for i, at := range c.slots(name, source) {
		wait = max(wait, time.Unix(0, *at).Sub(now.Add(time.Duration(limits[i].burst-1)*limits[i].every)))
	}
	return wait
}

// Fail counts a failure.
func (c *Counter) Fail(now time.Time, name string, source netip.Addr) {
	if c.clear == nil {
		c.clear = new([len(limits)][slots]int64)
	}
	for i, at := range c.slots(name, source) {
		*at = max(*at, now.UnixNano()) + int64(limits[i].every)
	}
}

func (c *Counter) slots(name string, source netip.Addr) (found [len(limits)]*int64) {
	source = source.Unmap()
	if source.Is6() { // one host may own a whole /64
		source = netip.PrefixFrom(source, 64).Masked().Addr()
	}
	for i, key := range [...]string{source.String() + " " + name, source.String(), name} {
		sum := sha256.Sum256(append(c.Salt[:], key...))
		found[i] = &c.clear[i][binary.BigEndian.Uint32(sum[:])%slots]
	}
	return found
}
