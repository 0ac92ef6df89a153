package mikey

import (
	"errors"
	"testing"
	"time"
)

func sealedAt(t time.Time, sender byte, message int) *Opened {
	return &Opened{From: Sender{UID: UID{sender}, Time: t, digest: [32]byte{sender, byte(message), byte(message >> 8)}}}
}

func TestReplayGuard(t *testing.T) {
	start := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	const window = 5 * time.Minute
	var g ReplayGuard
	for i, step := range []struct {
		now, sealed time.Duration
		message     int
		want        error
	}{
		{0, 0, 1, nil},
		{0, 0, 1, ErrReplay},
		{0, -window - time.Second, 2, ErrStale},
		{0, window + time.Second, 3, ErrStale},
		{0, window, 4, nil},
		{window, 0, 1, ErrReplay},
		{window + time.Second, 0, 1, ErrStale},
		{2 * window, window, 4, ErrReplay}, // one from the future is remembered longer
	} {
		if err := g.Check(start.Add(step.now), sealedAt(start.Add(step.sealed), 1, step.message)); !errors.Is(err, step.want) {
			t.Errorf("step %d: %v, want %v", i, err, step.want)
		}
	}
}

func TestReplayGuardIsBoundedForEachSender(t *testing.T) {
	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	g := ReplayGuard{Window: time.Second}
	for i := range maxPerSender + 1 {
		if err := g.Check(now, sealedAt(now, 1, i)); (err != nil) != (i == maxPerSender) {
			t.Fatalf("message %d: %v", i, err)
		}
	}
	if err := g.Check(now, sealedAt(now, 2, 0)); err != nil {
		t.Errorf("another sender: %v", err)
	}
	now = now.Add(2 * time.Second)
	if err := g.Check(now, sealedAt(now, 1, 2000)); err != nil || len(g.seen) != 1 || len(g.perSender) != 1 {
		t.Errorf("later: %v, with %d messages of %d senders kept", err, len(g.seen), len(g.perSender))
	}
}
