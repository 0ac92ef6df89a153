package servermedia

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// NewPartnerKeys returns the [Keys] for all the dialogs with one other server, whose endpoints
// then treat it as a server. Floor control and RTCP are in the clear until [Keys.SetSPK].
func NewPartnerKeys(random io.Reader) (*Keys, error) {
	var seed [32]byte
	if _, err := io.ReadFull(random, seed[:]); err != nil {
		return nil, fmt.Errorf("servermedia: seeding a partner's SSRCs: %w", err)
	}
	k := &Keys{partner: &partnerStreams{random: rand.New(rand.NewChaCha8(seed))}}
	// An SPK outlasts restarts, and over its life 32 random bits of SSRC will repeat.
	k.context().SkipRTCPIndexes(k.partner.random.Uint32N(1 << 30))
	return k, nil
}

// SetSPK starts sending with a partner's key (TS 33.180 9.4.5). The one before it is still accepted.
func (k *Keys) SetSPK(spk mikey.Key) { k.set(media.MasterKey(spk.ControlSRTP())) }

const (
	// partnerTalkers is how many clients' worth of packets a partner may send on one leg.
	partnerTalkers = 64

	// Servers report to each other even when nobody talks (RFC 3550 6.2), which shows that the path works.
	keepAliveInterval = 5 * time.Second
	// silenceLimit is longer than call control waits for a failed link.
	silenceLimit = 8 * keepAliveInterval
)

var errStranger = errors.New("servermedia: not from the partner's address")

// A hop is an endpoint's own part of a partner's keys.
type hop struct {
	ssrc    uint32      // ours
	opener  *media.SRTP // each leg has its own replay windows, since legs are read in any order
	version int         // of the keys in opener
	began   time.Time   // when we first reported
	silent  bool        // the caller has been told so
}

// newHop returns nil for a client's keys.
func (k *Keys) newHop() *hop {
	if k.partner == nil {
		return nil
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	for {
		if ssrc := k.partner.random.Uint32(); k.partner.owners.get(ssrc) == nobodys {
			k.partner.claim(ssrc, ours)
			return &hop{ssrc: ssrc}
		}
	}
}

// openHop is open for a partner. It takes each packet once, on whichever leg.
func (k *Keys) openHop(h *hop, packet []byte) (plain []byte, authentic bool, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) == 0 {
		return packet, false, nil
	}
	if h.version != k.version {
		h.opener, h.version = new(media.SRTP), k.version
		for _, key := range k.keys {
			_ = h.opener.AddReceiveKey(key) // as in install
		}
	}
	if plain, err = h.opener.UnprotectRTCP(nil, packet); err != nil {
		return nil, false, err
	}
	const encrypted = 1 << 31
	trailer := packet[len(packet)-8:] // the SRTCP index, then the SPK-ID as MKI
	id := streamID{key: binary.BigEndian.Uint32(trailer[4:]), ssrc: ssrcOf(plain)}
	if !k.partner.accept(id, binary.BigEndian.Uint32(trailer)&^encrypted) {
		return nil, false, media.ErrReplay
	}
	return plain, true, nil
}

func (e *Endpoint) checkSilence(now time.Time, b *Batch) {
	h := e.hop
	if h.began.IsZero() {
		h.began = now
	}
	quiet := now.Sub(e.heard) >= silenceLimit && now.Sub(h.began) >= silenceLimit-keepAliveInterval
	if quiet && !h.silent && e.cfg.Keys.partner.keepsAlive.Load() {
		h.silent = true
		b.emit(PartnerSilent{Dialog: e.cfg.Dialog})
	}
}

// partnerStreams is what has passed between two servers. One key serves all their calls in both
// directions, so a packet could be replayed into another call, or sent back to its sender.
type partnerStreams struct {
	keepsAlive atomic.Bool // on some leg, the partner has reported when it had nothing to report

	random *rand.Rand
	owners memory[uint32, owner]
	heard  memory[streamID, *indexes]
}

type streamID struct{ key, ssrc uint32 }

// An owner is the server that was first to use an SSRC.
type owner uint8

const (
	nobodys owner = iota
	ours
	theirs
)

// claim returns whose the SSRC is afterwards.
func (p *partnerStreams) claim(ssrc uint32, by owner) owner {
	if first := p.owners.get(ssrc); first != nobodys {
		return first
	}
	p.owners.put(ssrc, by)
	return by
}

func (p *partnerStreams) accept(id streamID, index uint32) bool {
	if p.claim(id.ssrc, theirs) == ours {
		return false
	}
	seen := p.heard.get(id)
	if seen == nil {
		seen = new(indexes)
		p.heard.put(id, seen)
	}
	return seen.add(index)
}

// indexes is the set of a stream's SRTCP indexes that have come. It is no sliding window, because
// a partner may number all the legs of a large call as one stream.
type indexes struct {
	next uint32 // above them all
	gaps []gap  // in order
}

type gap struct{ from, to uint32 } // without to

// maxGaps lets a call of 2,000 legs be read in any order. The oldest gap then counts as heard.
const maxGaps = 1024

// add reports whether the index is new.
func (s *indexes) add(index uint32) bool {
	if index >= s.next {
		if index > s.next {
			s.gaps = append(s.gaps, gap{s.next, index})
		}
		s.next = index + 1
	} else {
		i := slices.IndexFunc(s.gaps, func(g gap) bool { return g.from <= index && index < g.to })
		if i < 0 {
			return false
		}
		rest := []gap{{s.gaps[i].from, index}, {index + 1, s.gaps[i].to}}
		s.gaps = slices.Replace(s.gaps, i, i+1, slices.DeleteFunc(rest, func(g gap) bool { return g.from == g.to })...)
	}
	if len(s.gaps) > maxGaps {
		s.gaps = slices.Delete(s.gaps, 0, 1)
	}
	return true
}

// A memory keeps at least the maxRemembered entries that were used last, and at most twice as many.
type memory[K comparable, V any] struct{ recent, older map[K]V }

const maxRemembered = 1 << 16

func (m *memory[K, V]) get(key K) V {
	v, found := m.recent[key]
	if !found {
		if v, found = m.older[key]; found {
			m.put(key, v)
		}
	}
	return v
}

func (m *memory[K, V]) put(key K, v V) {
	if m.recent == nil || len(m.recent) == maxRemembered {
		m.older, m.recent = m.recent, map[K]V{}
	}
	m.recent[key] = v
}
