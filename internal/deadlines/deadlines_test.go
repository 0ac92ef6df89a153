package deadlines

import (
	"testing"
	"time"
)

func TestOrder(t *testing.T) {
	var q Queue[rune]
	at := func(seconds int64) time.Time { return time.Unix(seconds, 0) }
	for i, key := range "abcde" {
		q.Set(key, at(int64(5-i)))
	}
	q.Set('e', at(3)) // ties with c, and was set later
	q.Stop('b')
	q.Stop('z')
	var got string
	for key, ok := q.Expired(at(4)); ok; key, ok = q.Expired(at(4)) {
		got += string(key)
	}
	if next, running := q.Next(); got != "dce" || !running || !next.Equal(at(5)) {
		t.Errorf("expired %q, and then %v, %v", got, next, running)
	}
}
