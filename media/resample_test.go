package media_test

import (
	"math"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/media"
)

// sine is a tenth of a second at half of full scale.
func sine(rate int, hertz float64) []int16 {
	samples := make([]int16, rate/10)
	for i := range samples {
		samples[i] = int16(math.Round(16384 * math.Sin(2*math.Pi*hertz*float64(i)/float64(rate))))
	}
	return samples
}

func resampled(samples []int16, from, to, piece int) (out []int16) {
	r := keytest.Must(media.NewResampler(from, to))
	for part := range slices.Chunk(samples, piece) {
		out = r.Append(out, part)
	}
	return r.Flush(out)
}

// An error of 5 in 16384 is 70 dB down.
func TestResamplerKeepsTheBandAndNothingElse(t *testing.T) {
	for _, c := range []struct {
		from, to     int
		hertz, heard float64
	}{
		{8000, 16000, 3000, 3000}, {16000, 8000, 3000, 3000}, {44100, 16000, 6000, 6000}, {22050, 8000, 440, 440},
		{4000, 16000, 1000, 1000}, {384000, 8000, 1000, 1000}, {16000, 16000, 7900, 7900},
		{48000, 16000, 8500, 0}, {44100, 8000, 5000, 0}, {16000, 8000, 4200, 0},
	} {
		in := sine(c.from, c.hertz)
		got, want := resampled(in, c.from, c.to, len(in)), sine(c.to, c.heard)
		if len(got) != len(want) || !slices.Equal(got, resampled(in, c.from, c.to, 7)) {
			t.Fatalf("%v: %d samples, want %d, and the same piece by piece", c, len(got), len(want))
		}
		for i := c.to / 100; i < len(got)-c.to/100; i++ { // the filter lacks samples at the ends
			if math.Abs(float64(got[i])-float64(want[i])) > 5 {
				t.Fatalf("%v: sample %d is %d, want %d", c, i, got[i], want[i])
			}
		}
	}
	if _, err := media.NewResampler(0, 8000); err == nil {
		t.Error("took a rate of 0")
	}
}

func FuzzResampler(f *testing.F) {
	f.Add([]byte("\x00\x7f\x80\xff some samples"), uint32(40100), uint32(4000), uint8(3))
	f.Fuzz(func(t *testing.T, data []byte, a, b uint32, piece uint8) {
		from, to := media.MinRate+int(a%(media.MaxRate-media.MinRate)), media.MinRate+int(b%(media.MaxRate-media.MinRate))
		in := media.DecodePCMU(nil, data)
		if got := resampled(in, from, to, int(piece)+1); len(got) != (len(in)*to+from-1)/from {
			t.Errorf("%d samples at %d Hz became %d at %d Hz", len(in), from, len(got), to)
		}
	})
}
