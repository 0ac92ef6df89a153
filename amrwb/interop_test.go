//go:build interop

package amrwb_test

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/sound"
	"github.com/go-mcptt/mcptt/media"
)

func encode(samples []int16, dtx bool, mode func(frame int) media.FrameType) (frames []media.Frame) {
	e := keytest.Must(amrwb.NewEncoder())
	defer e.Close()
	e.DTX = dtx
	for part := range slices.Chunk(samples, media.FrameSamples) {
		frames = append(frames, keytest.Must(e.Encode(part, mode(len(frames)))))
	}
	return frames
}

func decode(frames []media.Frame) (samples []int16) {
	d := keytest.Must(amrwb.NewDecoder())
	defer d.Close()
	for _, f := range frames {
		samples = keytest.Must(d.Decode(samples, f))
	}
	return samples
}

func TestFFmpegDecodesEveryMode(t *testing.T) {
	mode := func(frame int) media.FrameType { return media.FrameType(frame / 10) }
	frames := encode(sound.Tone(700, 90*media.FrameSamples), false, mode)
	for i, f := range frames {
		if f.Type != mode(i) {
			t.Fatalf("frame %d is %v", i, f.Type)
		}
	}
	theirs := sound.DecodeAWB(t, keytest.Must(media.AppendAWB([]byte(media.AWBHeader), frames...)))
	if n := len(sound.FramesWith(theirs, 700)); n < 87 {
		t.Errorf("ffmpeg hears the tone in %d frames of 90", n)
	}
}

func TestWeDecodeFFmpegsFile(t *testing.T) {
	file := sound.EncodeAWB(t, sound.Tone(5000, sound.Rate), "-b:a", "23050") // which narrowband would lose
	ours := decode(keytest.Must(media.ParseAWB(file)))
	if n := len(sound.FramesWith(ours, 5000)); n < 48 {
		t.Errorf("the tone is in %d frames of 50", n)
	}
}

func TestDTXAndConcealment(t *testing.T) {
	tone := sound.Tone(500, 25*media.FrameSamples)
	frames := encode(slices.Concat(tone, make([]int16, 2*len(tone)), tone), true, func(int) media.FrameType { return media.Mode12650 })
	count := map[media.FrameType]int{}
	for _, f := range frames {
		count[f.Type]++
	}
	if count[media.ComfortNoise] < 4 || count[media.NoData] < 25 {
		t.Errorf("a second's pause gave %v", count)
	}
	frames[10] = media.Frame{Type: media.SpeechLost}
	frames[20] = media.Frame{Type: media.Mode12650, Damaged: true, Data: slices.Repeat([]byte{0x5a}, 32)}
	samples := decode(frames)
	for frame, heard := range map[int]bool{10: true, 20: true, 50: false, 80: true} {
		if peak := slices.Max(samples[frame*media.FrameSamples+160:][:160]); (peak > 500) != heard || peak > 12000 {
			t.Errorf("frame %d has a peak of %d", frame, peak)
		}
	}
	frames[20] = media.Frame{Type: media.SpeechLost}
	if !slices.Equal(samples, decode(frames)) {
		t.Error("a damaged frame is not concealed like a lost one")
	}
}

func TestMisuseGivesErrors(t *testing.T) {
	e, d, silence := keytest.Must(amrwb.NewEncoder()), keytest.Must(amrwb.NewDecoder()), make([]int16, media.FrameSamples)
	var errs [6]error
	_, errs[0] = e.Encode(silence[1:], media.Mode6600)
	_, errs[1] = e.Encode(silence, media.ComfortNoise)
	_, errs[2] = d.Decode(nil, media.Frame{Type: media.Mode23850, Data: []byte{1}})
	_, errs[3] = d.Decode(nil, media.Frame{Type: 12})
	_, _, _, _ = e.Close(), e.Close(), d.Close(), d.Close()
	_, errs[4] = e.Encode(silence, media.Mode6600)
	_, errs[5] = d.Decode(nil, media.Frame{Type: media.NoData})
	if i := slices.Index(errs[:], nil); i >= 0 {
		t.Errorf("misuse %d gave no error", i)
	}
}

// Frames come from the network, and the decoder is C.
func FuzzDecoder(f *testing.F) {
	noise := make([]byte, 4000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(noise)
	f.Add(noise)
	f.Fuzz(func(t *testing.T, data []byte) {
		d := keytest.Must(amrwb.NewDecoder())
		defer d.Close()
		for len(data) > 61 {
			frame := media.Frame{Type: media.FrameType(data[0] & 15)}
			frame.Data, data = data[1:][:frame.Type.Size()], data[1+frame.Type.Size():]
			if samples, err := d.Decode(nil, frame); err == nil && len(samples) != media.FrameSamples {
				t.Fatalf("%d samples", len(samples))
			}
		}
	})
}
