package media

import (
	"fmt"
	"time"
)

// A Packing is one of the two AMR-WB payload layouts. SDP chooses the second with
// octet-align=1.
type Packing uint8

// The packings of RFC 4867 4.3 and 4.4.
const (
	BandwidthEfficient Packing = iota
	OctetAligned
)

func (p Packing) String() string {
	switch p {
	case BandwidthEfficient:
		return "bandwidth-efficient"
	case OctetAligned:
		return "octet-aligned"
	}
	return fmt.Sprintf("Packing(%d)", uint8(p))
}

// maxFrames is five seconds; MCPTT's maxptime allows twelve frames.
const maxFrames = 250

// AMRWB is the payload of one RTP packet: one channel, without the optional
// interleaving, frame CRCs and robust sorting, which MCPTT does not negotiate.
type AMRWB struct {
	Packing     Packing
	ModeRequest *FrameType // the mode that the sender wants to receive
	Frames      []Frame    // 1 to 250
}

// ParseAMRWB decodes an RTP payload.
func ParseAMRWB(payload []byte, packing Packing) (*AMRWB, error) {
	if packing > OctetAligned {
		return nil, fmt.Errorf("media: unknown %v", packing)
	}
	if len(payload) < 2 {
		return nil, fmt.Errorf("%w AMR-WB payload: %d octets hold no table of contents", ErrMalformed, len(payload))
	}
	p := &AMRWB{Packing: packing}
	r := bitReader{in: payload}
	// A request that names no speech mode is ignored (RFC 4867 4.3.1).
	if mode := FrameType(r.read(4)); mode <= Mode23850 {
		p.ModeRequest = &mode
	}
	endField := func() {
		if packing == OctetAligned {
			r.align()
		}
	}
	endField()
	for more := true; more; endField() {
		if r.left() < 6 || len(p.Frames) == maxFrames {
			return nil, fmt.Errorf("%w AMR-WB payload: table of contents has no end after %d entries", ErrMalformed, len(p.Frames))
		}
		entry := r.read(6)
		f, ok := frameOf(entry)
		if !ok {
			return nil, fmt.Errorf("%w AMR-WB payload: frame %d has reserved type %d", ErrMalformed, len(p.Frames), uint8(f.Type))
		}
		p.Frames, more = append(p.Frames, f), entry&0x20 != 0
	}
	for i := range p.Frames {
		n := p.Frames[i].Type.bitLen()
		if r.left() < n {
			return nil, fmt.Errorf("%w AMR-WB payload: frame %d has %d of its %d bits", ErrMalformed, i, r.left(), n)
		}
		p.Frames[i].Data = r.readBits(n)
		endField()
	}
	// RFC 4867 4.5.1: a length that disagrees with the table means another packing or damage.
	if r.left() >= 8 {
		return nil, fmt.Errorf("%w AMR-WB payload: %d octets follow the last frame; is it %v?", ErrMalformed, r.left()/8, packing)
	}
	return p, nil
}

// Duration returns the speech in the payload.
func (p *AMRWB) Duration() time.Duration { return time.Duration(len(p.Frames)) * FrameDuration }

// AppendBinary appends the RTP payload to dst.
func (p *AMRWB) AppendBinary(dst []byte) ([]byte, error) {
	request := NoData
	switch {
	case p.Packing > OctetAligned:
		return nil, fmt.Errorf("media: unknown %v", p.Packing)
	case len(p.Frames) == 0 || len(p.Frames) > maxFrames:
		return nil, fmt.Errorf("%w AMR-WB payload: %d frames, want 1 to %d", ErrMalformed, len(p.Frames), maxFrames)
	case p.ModeRequest == nil:
	case *p.ModeRequest > Mode23850:
		return nil, fmt.Errorf("%w AMR-WB payload: %v cannot be requested", ErrMalformed, *p.ModeRequest)
	default:
		request = *p.ModeRequest
	}
	if err := checkFrames(p.Frames); err != nil {
		return nil, err
	}
	w := bitWriter{out: dst}
	endField := func() {
		if p.Packing == OctetAligned {
			w.align()
		}
	}
	w.write(byte(request), 4)
	endField()
	for i, f := range p.Frames {
		entry := f.descriptor()
		if i < len(p.Frames)-1 {
			entry |= 0x20
		}
		w.write(entry, 6)
		endField()
	}
	for _, f := range p.Frames {
		w.writeBits(f.Data, f.Type.bitLen())
		endField()
	}
	return w.out, nil
}

// MarshalBinary returns the RTP payload.
func (p *AMRWB) MarshalBinary() ([]byte, error) { return p.AppendBinary(nil) }
