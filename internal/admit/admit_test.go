package admit

import (
	"net/netip"
	"strings"
	"testing"
	"time"
)

func TestRateAllowsABurstAndThenItsPace(t *testing.T) {
	start := time.Unix(1e9, 0)
	r := NewRate[int](start, 10, 2*time.Second)
	allowed := func(after time.Duration, key int) (n int) {
		for range 100 {
			if r.Allow(start.Add(after), key) {
				n++
			}
		}
		return n
	}
	if first, soon, late := allowed(0, 1), allowed(time.Second/2, 1), allowed(time.Hour, 1); first != 20 || soon != 5 || late != 20 {
		t.Errorf("allowed %d, %d and %d, want 20, 5 and 20", first, soon, late)
	}
	// One other key may share the slot by chance.
	if others := allowed(time.Hour, 2) + allowed(time.Hour, 3); others < 20 {
		t.Errorf("other keys were allowed %d", others)
	}
	if r = NewRate[int](start, -1, time.Second); allowed(0, 1) != 100 {
		t.Error("a negative rate limits")
	}
}

func TestQueueGivesTurnsAndDropsFromTheLongest(t *testing.T) {
	q := Queue[byte, string]{Limit: 5}
	var dropped, served []string
	for item := range strings.FieldsSeq("a1 a2 a3 a4 b1 a5 c1 b2 b3") {
		if lost, full := q.Push(item[0], item); full {
			dropped = append(dropped, lost)
		}
	}
	for item, ok := q.Pop(); ok; item, ok = q.Pop() {
		served = append(served, item)
	}
	if got := strings.Join(served, " ") + ", not " + strings.Join(dropped, " "); got != "a1 b1 c1 a2 b2, not a5 a4 a3 b3" || len(q.lines) > 0 {
		t.Errorf("served %s; %d senders are left", got, len(q.lines))
	}
}

func TestLobbyClosesTheOldestOfAFullSourceOrOfAll(t *testing.T) {
	l := Lobby[int]{Limit: 4, SourceLimit: 2}
	for conn, step := range []struct {
		from   string
		closes int
	}{
		{"192.0.2.1", -1}, {"2001:db8::1", -1}, {"2001:db8::2", -1}, {"2001:db8::3", 1}, {"::ffff:192.0.2.2", -1}, {"192.0.2.3", 0},
	} {
		if oldest, full := l.Enter(conn, netip.MustParseAddr(step.from)); full != (step.closes >= 0) || full && oldest != step.closes {
			t.Errorf("connection %d closes %d (%v), want %d", conn, oldest, full, step.closes)
		}
	}
	for conn := range 6 {
		l.Leave(conn)
	}
	if l.all.Len()+len(l.bySource)+len(l.places) > 0 {
		t.Error("something is left")
	}
}
