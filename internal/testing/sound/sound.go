// Package sound makes test signals and judges what is left of them. Its own tests measure the
// time from mouth to ear.
package sound

import (
	"bytes"
	"encoding/binary"
	"math"
	"os/exec"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// Rate is that of all samples here, in hertz.
const Rate = 16000

// Tone returns a sine at a quarter of full scale.
func Tone(hertz float64, samples int) []int16 {
	tone := make([]int16, samples)
	for i := range tone {
		tone[i] = int16(8192 * math.Sin(2*math.Pi*hertz*float64(i)/Rate))
	}
	return tone
}

// Level returns how strong one frequency is in the samples. A whole [Tone] has 1.
func Level(samples []int16, hertz float64) float64 {
	var re, im float64
	for i, s := range samples {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / Rate)
		re, im = re+float64(s)*cos, im+float64(s)*sin
	}
	return 2 * math.Hypot(re, im) / float64(max(1, len(samples))) / 8192
}

// FramesWith returns the numbers of the frames of 20 ms that hold a tone at half its strength or more.
func FramesWith(samples []int16, hertz float64) (frames []int) {
	const size = Rate / 50
	for i := range len(samples) / size {
		if Level(samples[i*size:][:size], hertz) >= 0.5 {
			frames = append(frames, i)
		}
	}
	return frames
}

// Bytes returns samples as 16 bits each, little-endian.
func Bytes(samples []int16) []byte {
	data, _ := binary.Append(nil, binary.LittleEndian, samples) // it takes any slice of integers
	return data
}

// Samples undoes [Bytes].
func Samples(data []byte) []int16 {
	samples := make([]int16, len(data)/2)
	_, _ = binary.Decode(data, binary.LittleEndian, samples) // data is long enough
	return samples
}

// FFmpeg runs that program as a filter.
func FFmpeg(t testing.TB, input []byte, args ...string) []byte {
	t.Helper()
	cmd, stderr := exec.Command(reference.Tool(t, "ffmpeg"), append([]string{"-v", "error"}, args...)...), new(bytes.Buffer)
	cmd.Stdin, cmd.Stderr = bytes.NewReader(input), stderr
	out, err := cmd.Output()
	if err != nil || stderr.Len() > 0 {
		t.Fatalf("ffmpeg %q: %v\n%s", args, err, stderr)
	}
	return out
}

// DecodeAWB has ffmpeg's own decoder, which shares no code with the one we load, decode a file.
func DecodeAWB(t testing.TB, file []byte) []int16 {
	t.Helper()
	return Samples(FFmpeg(t, file, "-f", "amr", "-c:a", "amrwb", "-i", "-", "-f", "s16le", "-"))
}

// EncodeAWB has ffmpeg make an AMR-WB file.
func EncodeAWB(t testing.TB, samples []int16, options ...string) []byte {
	t.Helper()
	args := append([]string{"-f", "s16le", "-ar", "16000", "-i", "-", "-c:a", "libvo_amrwbenc"}, options...)
	return FFmpeg(t, Bytes(samples), append(args, "-f", "amr", "-")...)
}
