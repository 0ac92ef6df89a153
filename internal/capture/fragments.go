package capture

import (
	"cmp"
	"slices"
	"time"
)

// Bounds on reassembly. The time is that of RFC 8200 4.5.
const (
	maxPartialDatagrams = 1024
	maxFragments        = 128
	maxDatagram         = 1 << 16
	fragmentLifetime    = time.Minute
)

// fragments puts IPv4 and IPv6 datagrams together again.
type fragments struct {
	partial recent[datagramID, partialDatagram]
}

type partialDatagram struct {
	started time.Time
	pieces  []ipPacket // by offset
}

// add returns the datagram's payload once it is whole.
func (f *fragments) add(ip ipPacket, now time.Time) []byte {
	if ip.truncated || ip.offset+len(ip.payload) > maxDatagram {
		return nil
	}
	d := f.partial.get(ip.datagramID, maxPartialDatagrams)
	if now.Sub(d.started) > fragmentLifetime || len(d.pieces) >= maxFragments {
		*d = partialDatagram{started: now}
	}
	at, repeated := slices.BinarySearchFunc(d.pieces, ip.offset, func(p ipPacket, offset int) int { return cmp.Compare(p.offset, offset) })
	if !repeated {
		d.pieces = slices.Insert(d.pieces, at, ip)
	}
	size := 0
	for _, piece := range d.pieces {
		if piece.offset > size {
			return nil
		}
		size = max(size, piece.offset+len(piece.payload))
	}
	if d.pieces[len(d.pieces)-1].more {
		return nil
	}
	whole := make([]byte, size)
	for _, piece := range d.pieces {
		copy(whole[piece.offset:], piece.payload)
	}
	f.partial.remove(ip.datagramID)
	return whole
}

// recent is a map that forgets what has not been asked for lately: it keeps
// between limit and twice limit entries.
type recent[K comparable, V any] struct{ young, old map[K]*V }

func (r *recent[K, V]) get(key K, limit int) *V {
	if v := r.young[key]; v != nil {
		return v
	}
	v := cmp.Or(r.old[key], new(V))
	delete(r.old, key)
	if r.young == nil || len(r.young) >= limit {
		r.young, r.old = map[K]*V{}, r.young
	}
	r.young[key] = v
	return v
}

func (r *recent[K, V]) remove(key K) {
	delete(r.young, key)
	delete(r.old, key)
}
