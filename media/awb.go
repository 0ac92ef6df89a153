package media

import (
	"bytes"
	"fmt"
)

// AWBHeader starts a single-channel AMR-WB file, usually named *.awb (RFC 4867 5.1).
const AWBHeader = "#!AMR-WB\n"

// ParseAWB decodes an AMR-WB file. With an error about a frame, such as the one a
// recording was cut off in, it also returns the frames before it.
func ParseAWB(file []byte) ([]Frame, error) {
	switch {
	case bytes.HasPrefix(file, []byte("#!AMR-WB_MC")):
		return nil, fmt.Errorf("%w AMR-WB file: it has several channels, and only one is supported", ErrMalformed)
	case bytes.HasPrefix(file, []byte("#!AMR\n")), bytes.HasPrefix(file, []byte("#!AMR_MC")):
		return nil, fmt.Errorf("%w AMR-WB file: it is narrowband AMR", ErrMalformed)
	case !bytes.HasPrefix(file, []byte(AWBHeader)):
		return nil, fmt.Errorf("%w AMR-WB file: it does not start with %q", ErrMalformed, AWBHeader)
	}
	var frames []Frame
	for r := (bitReader{in: file, pos: 8 * len(AWBHeader)}); r.left() > 0; r.align() {
		offset := r.pos / 8
		f, ok := frameOf(r.read(8) >> 2)
		if !ok {
			return frames, fmt.Errorf("%w AMR-WB file: reserved frame type %d at offset %d", ErrMalformed, uint8(f.Type), offset)
		}
		if r.left() < f.Type.bitLen() {
			return frames, fmt.Errorf("%w AMR-WB file: the frame at offset %d is cut short", ErrMalformed, offset)
		}
		f.Data = r.readBits(f.Type.bitLen())
		frames = append(frames, f)
	}
	return frames, nil
}

// AppendAWB appends frames as a file stores them after its [AWBHeader] (RFC 4867 5.3).
func AppendAWB(dst []byte, frames ...Frame) ([]byte, error) {
	if err := checkFrames(frames); err != nil {
		return nil, err
	}
	w := bitWriter{out: dst}
	for _, f := range frames {
		w.write(f.descriptor()<<2, 8)
		w.writeBits(f.Data, f.Type.bitLen())
		w.align()
	}
	return w.out, nil
}
