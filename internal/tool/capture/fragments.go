package capture

import (
	"cmp"
	"errors"
	"hash/crc32"
	"net/netip"
	"slices"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// Bounds on reassembly. The time is that of RFC 8200 4.5.
const (
	maxPartialDatagrams = 1024
	maxFragments        = 128
	maxDatagram         = 1 << 16
	fragmentLifetime    = time.Minute
)

var errMissingFragments = errors.New("IP fragments of this message were not captured; a filter on ports keeps only the first")

type datagramID struct {
	from, to netip.Addr
	protocol layers.IPProtocol
	id       uint32
}

type fragment struct {
	offset int
	more   bool
	data   []byte
}

func (f fragment) sum() uint32 { return crc32.ChecksumIEEE(f.data) + uint32(f.offset) }

type partialDatagram struct {
	first    unit // of the earliest piece, with the frames of all
	protocol layers.IPProtocol
	pieces   []fragment // by offset
	done     []uint32   // sums of the pieces last put together under this ID: a mirror shows each twice
}

// reassemble returns a datagram's payload once it is whole, and then adds its other frames to u.
func (r *Reader) reassemble(u *unit, protocol layers.IPProtocol, id uint32, piece fragment) ([]byte, bool) {
	switch {
	case piece.offset == 0 && !piece.more:
		return piece.data, true
	case piece.offset == 0 && (u.cut || u.lost):
		u.cut = true
		return piece.data, true
	case u.cut || u.lost || piece.offset+len(piece.data) > maxDatagram:
		r.skip(*u, Damaged, "")
		return nil, false
	}
	d := r.datagrams.get(datagramID{u.From.Addr(), u.To.Addr(), protocol, id}, maxPartialDatagrams, r.abandonDatagram)
	at, repeated := slices.BinarySearchFunc(d.pieces, piece.offset, func(p fragment, offset int) int { return cmp.Compare(p.offset, offset) })
	reused := repeated && d.pieces[at].sum() != piece.sum() // the ID now stands for another datagram
	if reused || u.Time.Sub(d.first.Time) > fragmentLifetime || len(d.pieces) >= maxFragments {
		r.abandonDatagram(d)
		at, repeated = 0, false
	}
	if repeated {
		r.skip(*u, Repeated, "IP fragment")
		return nil, false
	}
	if len(d.pieces) == 0 {
		d.first, d.protocol = *u, protocol
	} else {
		d.first.Frames += u.Frames
	}
	d.pieces = slices.Insert(d.pieces, at, piece)
	size := 0
	for _, piece := range d.pieces {
		if piece.offset > size {
			return nil, false
		}
		size = max(size, piece.offset+len(piece.data))
	}
	if d.pieces[len(d.pieces)-1].more {
		return nil, false
	}
	whole := make([]byte, size)
	d.done = d.done[:0]
	for _, piece := range d.pieces {
		copy(whole[piece.offset:], piece.data)
		d.done = append(d.done, piece.sum())
	}
	u.Frames, d.pieces = d.first.Frames, nil
	return whole, true
}

// abandonDatagram accounts for pieces that never became whole, and reads the first for what it was.
func (r *Reader) abandonDatagram(d *partialDatagram) {
	pieces, u := d.pieces, d.first
	d.pieces, u.cut, u.lost = nil, true, true
	switch {
	case len(pieces) == 0:
	case !slices.ContainsFunc(pieces, func(f fragment) bool { return !slices.Contains(d.done, f.sum()) }):
		r.skip(d.first, Repeated, "IP fragment")
	case pieces[0].offset == 0:
		r.transport(u, d.protocol, pieces[0].data)
	default:
		r.skip(u, MissingFragments, "")
	}
}
