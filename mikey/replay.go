package mikey

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"time"
)

const (
	defaultWindow = 5 * time.Minute
	// maxPerSender bounds what one sender can make a guard remember.
	maxPerSender = 1024
)

// A ReplayGuard refuses messages that are old or were seen before (RFC 3830 5.4).
// It suits keys sealed for the moment, such as a PCK or CSK, and not a GMK, which
// waits in a document until it is fetched.
//
// The zero value is ready. It is not safe for concurrent use.
type ReplayGuard struct {
	// Window is how far a timestamp may be from now, either way. Zero means five minutes.
	Window time.Duration

	seen      map[[sha256.Size]byte]sighting
	perSender map[UID]int
	nextSweep time.Time
}

type sighting struct {
	sender UID
	stale  time.Time // when the timestamp alone will refuse the message
}

// Check returns [ErrStale] or [ErrReplay], or else remembers the message. A sender
// with 1024 messages inside the window is refused until some have aged.
func (g *ReplayGuard) Check(now time.Time, o *Opened) error {
	window := g.Window
	if window <= 0 {
		window = defaultWindow
	}
	if now.Sub(o.From.Time).Abs() > window {
		return fmt.Errorf("%w: sealed at %s, and it is %s", ErrStale, o.From.Time.Format(time.RFC3339), now.UTC().Format(time.RFC3339))
	}
	if !now.Before(g.nextSweep) {
		g.sweep(now)
		g.nextSweep = now.Add(window / 4)
	}
	if _, seen := g.seen[o.From.digest]; seen {
		return ErrReplay
	}
	if g.perSender[o.From.UID] >= maxPerSender {
		return fmt.Errorf("%w, or may have been: its sender made more than %d in %v", ErrReplay, maxPerSender, window)
	}
	if g.seen == nil {
		g.seen, g.perSender = map[[sha256.Size]byte]sighting{}, map[UID]int{}
	}
	g.seen[o.From.digest] = sighting{o.From.UID, o.From.Time.Add(window)}
	g.perSender[o.From.UID]++
	return nil
}

func (g *ReplayGuard) sweep(now time.Time) {
	maps.DeleteFunc(g.seen, func(_ [sha256.Size]byte, s sighting) bool {
		if !now.After(s.stale) {
			return false
		}
		g.perSender[s.sender]--
		if g.perSender[s.sender] == 0 {
			delete(g.perSender, s.sender)
		}
		return true
	})
}
