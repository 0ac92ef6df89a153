// Package amrwb turns sound into AMR-WB frames and back. It holds no codec: at first use it loads
// the system's vo-amrwbenc and opencore-amrwb, without cgo. On Debian and Ubuntu:
//
//	apt install libvo-amrwbenc0 libopencore-amrwb0
//
// That works on Linux for amd64, arm64 and arm, and links the program to the C library dynamically.
// On other systems, and with the build tag noamrwb, nothing is linked and the codec is
// [ErrUnavailable].
//
// Sound is one channel of 16-bit samples at 16 kHz, [media.FrameSamples] to a frame.
package amrwb

import (
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/go-mcptt/mcptt/media"
)

// ErrUnavailable is matched by the error for a library that cannot be loaded, which says what to install.
var ErrUnavailable = errors.New("amrwb: no AMR-WB codec")

var errClosed = errors.New("amrwb: closed")

// Available returns nil if both the encoder and the decoder can be loaded.
func Available() error {
	if _, err := loadEncoder(); err != nil {
		return err
	}
	_, err := loadDecoder()
	return err
}

// A library is the functions of one direction. Both exchange frames as a file stores them: an
// octet with the frame type, then the data (RFC 4867 5.3).
type library struct {
	create  func() uintptr
	destroy func(state uintptr)
	encode  func(state uintptr, mode int32, samples *[media.FrameSamples]int16, frame *storedFrame, dtx int32) int32
	decode  func(state uintptr, frame *storedFrame, samples *[media.FrameSamples]int16, bad int32)
}

// storedFrame has room to spare: the longest frame takes 61 octets.
type storedFrame [128]byte

// A coder owns memory of the library's, which the collector frees if Close is forgotten.
type coder struct {
	*library
	state   uintptr
	cleanup runtime.Cleanup
	frame   storedFrame
	samples [media.FrameSamples]int16
}

func newCoder(load func() (*library, error)) (*coder, error) {
	lib, err := load()
	if err != nil {
		return nil, err
	}
	c := &coder{library: lib, state: lib.create()}
	if c.state == 0 {
		return nil, errors.New("amrwb: out of memory")
	}
	c.cleanup = runtime.AddCleanup(c, lib.destroy, c.state)
	return c, nil
}

func (c *coder) open() bool { return c != nil && c.state != 0 }

func (c *coder) close() error {
	if c.open() {
		c.cleanup.Stop()
		c.destroy(c.state)
		c.state = 0
	}
	return nil
}

// An Encoder encodes the speech of one talker. It is not safe for concurrent use.
type Encoder struct {
	// DTX has pauses encoded as an occasional comfort noise frame among frames with no data.
	DTX bool

	coder *coder
	_     [0]func()
}

// NewEncoder returns an encoder, or an error that matches [ErrUnavailable].
func NewEncoder() (*Encoder, error) {
	c, err := newCoder(loadEncoder)
	if err != nil {
		return nil, err
	}
	return &Encoder{coder: c}, nil
}

// Encode encodes the next 20 ms. The mode may change from frame to frame.
func (e *Encoder) Encode(samples []int16, mode media.FrameType) (media.Frame, error) {
	c := e.coder
	switch {
	case !c.open():
		return media.Frame{}, errClosed
	case len(samples) != media.FrameSamples:
		return media.Frame{}, fmt.Errorf("amrwb: a frame takes %d samples, not %d", media.FrameSamples, len(samples))
	case mode > media.Mode23850:
		return media.Frame{}, fmt.Errorf("amrwb: %v is no speech mode", mode)
	}
	var dtx int32
	if e.DTX {
		dtx = 1
	}
	copy(c.samples[:], samples)
	size := int(c.encode(c.state, int32(mode), &c.samples, &c.frame, dtx))
	kind := media.FrameType(c.frame[0] >> 3 & 15)
	if size != 1+kind.Size() {
		return media.Frame{}, fmt.Errorf("amrwb: the encoder gave %d octets for a frame of %v", size, kind)
	}
	return media.Frame{Type: kind, Data: slices.Clone(c.frame[1:size])}, nil
}

// Close frees the encoder.
func (e *Encoder) Close() error { return e.coder.close() }

// A Decoder decodes the speech of one talker. It is not safe for concurrent use.
type Decoder struct {
	coder *coder
	_     [0]func()
}

// NewDecoder returns a decoder, or an error that matches [ErrUnavailable].
func NewDecoder() (*Decoder, error) {
	c, err := newCoder(loadDecoder)
	if err != nil {
		return nil, err
	}
	return &Decoder{coder: c}, nil
}

// Decode appends the next 20 ms to dst. It conceals a frame that is damaged or [media.SpeechLost],
// and fills [media.NoData] in a pause with comfort noise.
func (d *Decoder) Decode(dst []int16, f media.Frame) ([]int16, error) {
	c := d.coder
	if !c.open() {
		return dst, errClosed
	}
	if f.Damaged { // the library ignores the quality bit
		f = media.Frame{Type: media.SpeechLost}
	}
	// This checks the type and the length, which the library trusts.
	if _, err := media.AppendAWB(c.frame[:0], f); err != nil {
		return dst, err
	}
	c.decode(c.state, &c.frame, &c.samples, 0)
	return append(dst, c.samples[:]...), nil
}

// Close frees the decoder.
func (d *Decoder) Close() error { return d.coder.close() }

// NewMixer returns a mixer that decodes with this package. Without the library it still plays PCMU.
func NewMixer() *media.Mixer {
	return &media.Mixer{NewDecoder: func() (media.Decoder, error) {
		d, err := NewDecoder()
		if err != nil {
			return nil, err
		}
		return d, nil
	}}
}
