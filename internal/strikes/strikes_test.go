package strikes

import (
	"fmt"
	"net/netip"
	"testing"
	"time"
)

func TestEachLimit(t *testing.T) {
	now := time.Unix(1e9, 0)
	host := func(i int) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, byte(i)}) }
	for _, tc := range []struct {
		about   string
		attempt func(i int) (string, netip.Addr)
		allowed int
		wait    time.Duration
	}{
		{"one name from one host", func(int) (string, netip.Addr) { return "alice", host(1) }, 5, time.Minute},
		{"one name from one /64", func(i int) (string, netip.Addr) {
			return "alice", netip.MustParseAddr(fmt.Sprintf("2001:db8::%x", i))
		}, 5, time.Minute},
		{"many names from one host", func(i int) (string, netip.Addr) { return fmt.Sprint(i), host(1) }, 50, 2 * time.Second},
		{"one name from many hosts", func(i int) (string, netip.Addr) { return "alice", host(i) }, 100, 10 * time.Second},
	} {
		var c Counter
		for i := range tc.allowed {
			name, source := tc.attempt(i)
			if c.Wait(now, name, source) != 0 {
				t.Fatalf("%s: attempt %d must wait", tc.about, i)
			}
			c.Fail(now, name, source)
		}
		name, source := tc.attempt(tc.allowed)
		if got := c.Wait(now, name, source); got != tc.wait || c.Wait(now.Add(got), name, source) != 0 {
			t.Errorf("%s: waits %v, want %v", tc.about, got, tc.wait)
		}
		if c.Wait(now, "bob", host(250)) != 0 {
			t.Errorf("%s: a bystander must wait", tc.about)
		}
	}
}
