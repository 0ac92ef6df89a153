// Package wav reads WAV files of any common kind as one channel of 16-bit samples, and writes
// such files. A [media.Resampler] brings the samples to a codec's rate.
package wav

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/go-mcptt/mcptt/media"
)

// ErrNotWAV is the error for a file of another kind.
var ErrNotWAV = errors.New("wav: not a WAV file")

// The format tags.
const (
	tagPCM        = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagExtensible = 0xfffe
)

// Decode returns a file's sound, mixed to one channel, and its rate in hertz. It reads PCM of 8 to
// 64 bits, float, A-law and µ-law, with a plain or an extensible header, as RIFF, RIFX or RF64.
// Of a file that was written to a pipe or cut off, it reads what is there. A damaged or compressed
// file's error matches [media.ErrMalformed] or [errors.ErrUnsupported].
func Decode(file []byte) (samples []int16, rate int, err error) {
	if len(file) < 12 || string(file[8:12]) != "WAVE" {
		return nil, 0, ErrNotWAV
	}
	var order binary.ByteOrder = binary.LittleEndian
	switch string(file[:4]) {
	case "RIFF", "RF64", "BW64":
	case "RIFX":
		order = binary.BigEndian
	default:
		return nil, 0, ErrNotWAV
	}
	header, data := chunks(file[12:], order)
	f, err := parseFormat(header, data, order)
	if err != nil {
		return nil, 0, err
	}
	if data == nil {
		return nil, 0, fmt.Errorf("%w WAV file: it has no data chunk", media.ErrMalformed)
	}
	samples = make([]int16, len(data)/(f.width*f.channels))
	for i := range samples {
		sum := 0.0
		for range f.channels {
			if s := f.sample(data[:f.width]); !math.IsNaN(s) {
				sum += max(-1, min(s, 1))
			}
			data = data[f.width:]
		}
		samples[i] = int16(min(math.Round(sum/float64(f.channels)*(1<<15)), math.MaxInt16))
	}
	return samples, f.rate, nil
}

// chunks returns the contents of "fmt " and "data". A program that wrote to a pipe, or was
// cut off, leaves a size of zero or one too large: the data then run to the end.
func chunks(rest []byte, order binary.ByteOrder) (header, data []byte) {
	longSize := uint64(math.MaxUint64) // RF64 has the data's size in a chunk before it
	for len(rest) >= 8 && (header == nil || data == nil) {
		id, size := string(rest[:4]), uint64(order.Uint32(rest[4:]))
		rest = rest[8:]
		if id == "data" && (size == math.MaxUint32 || size == 0 && !startsChunk(rest)) {
			size = longSize
		}
		body := rest[:min(size, uint64(len(rest)))]
		switch {
		case id == "fmt ":
			header = body
		case id == "data":
			data = body
		case id == "ds64" && len(body) >= 16 && order.Uint64(body[8:]) > 0:
			longSize = order.Uint64(body[8:])
		}
		// Some programs leave out the octet that pads an odd size.
		rest = rest[len(body):]
		if size%2 == 1 && len(rest) > 0 && (rest[0] == 0 || !startsChunk(rest)) {
			rest = rest[1:]
		}
	}
	return header, data
}

func startsChunk(b []byte) bool {
	for _, id := range []string{"fmt ", "data", "fact", "LIST", "id3 ", "ID3 ", "JUNK", "cue "} {
		if bytes.HasPrefix(b, []byte(id)) {
			return true
		}
	}
	return false
}

type format struct {
	channels, rate, width int
	sample                func([]byte) float64 // from -1 to 1
}

func parseFormat(header, data []byte, order binary.ByteOrder) (f format, err error) {
	if len(header) < 16 {
		return f, fmt.Errorf("%w WAV file: it has no whole format chunk", media.ErrMalformed)
	}
	tag, rate, bits := order.Uint16(header), order.Uint32(header[4:]), int(order.Uint16(header[14:]))
	if tag == tagExtensible && len(header) >= 26 {
		tag = order.Uint16(header[24:])
	}
	f = format{channels: int(order.Uint16(header[2:])), rate: int(rate), width: (bits + 7) / 8}
	if f.channels == 0 || rate < media.MinRate || rate > media.MaxRate {
		return f, fmt.Errorf("%w WAV file: it has %d channels at %d Hz; want 1 or more, at %d to %d Hz",
			media.ErrMalformed, f.channels, rate, media.MinRate, media.MaxRate)
	}
	blockSize := int(order.Uint16(header[12:]))
	switch {
	case tag == tagPCM && f.width == 1:
		f.sample = func(b []byte) float64 { return (float64(b[0]) - 128) / 128 }
	case tag == tagPCM && f.width == 3 && blockSize == 4*f.channels:
		f.width, f.sample = 4, padded24(data, order)
	case tag == tagPCM && f.width >= 2 && f.width <= 8:
		f.sample = func(b []byte) float64 {
			var word [8]byte
			if order == binary.BigEndian {
				copy(word[:], b)
			} else {
				copy(word[8-len(b):], b)
			}
			return float64(int64(order.Uint64(word[:]))) / (1 << 63)
		}
	case tag == tagFloat && bits == 32:
		f.sample = func(b []byte) float64 { return float64(math.Float32frombits(order.Uint32(b))) }
	case tag == tagFloat && bits == 64:
		f.sample = func(b []byte) float64 { return math.Float64frombits(order.Uint64(b)) }
	case tag == tagMuLaw && bits == 8:
		var one [1]int16
		f.sample = func(b []byte) float64 { return float64(media.DecodePCMU(one[:0], b)[0]) / (1 << 15) }
	case tag == tagALaw && bits == 8:
		f.sample = aLaw
	default:
		return f, fmt.Errorf("wav: %w: format %#x with %d bits; save the file as PCM", errors.ErrUnsupported, tag, bits)
	}
	return f, nil
}

// padded24 reads 24 bits from four octets. The format puts them at the top, and arecord at the
// bottom, which shows in a lowest octet that is not always zero.
func padded24(data []byte, order binary.ByteOrder) func([]byte) float64 {
	shift := 0
	for ; len(data) >= 4 && shift == 0; data = data[4:] {
		if order.Uint32(data)&0xff != 0 {
			shift = 8
		}
	}
	return func(b []byte) float64 { return float64(int32(order.Uint32(b)<<shift)) / (1 << 31) }
}

// aLaw is G.711 table 1: a sign, a segment and a step, with the even bits inverted.
func aLaw(b []byte) float64 {
	code := b[0] ^ 0x55
	level := int(code&0x0f)*2 + 1
	if segment := code >> 4 & 7; segment > 0 {
		level = (level + 32) << (segment - 1)
	}
	if code&0x80 == 0 {
		level = -level
	}
	return float64(level) / (1 << 12)
}
