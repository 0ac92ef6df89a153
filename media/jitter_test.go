package media_test

import (
	"bytes"
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/media"
)

// A sent packet has one frame, which holds a letter. A capital has the marker, and ~ is comfort noise.
type sent struct {
	ms, sequence, frame int
	letter              byte
}

func (p sent) arrival(ssrc uint32) media.Arrival {
	f := media.Frame{Type: media.Mode6600}
	if p.letter == '~' {
		f.Type = media.ComfortNoise
	}
	f.Data = bytes.Repeat([]byte{p.letter}, f.Type.Size())
	return media.Arrival{ // both counters wrap at once
		At: time.UnixMilli(int64(p.ms)), SSRC: ssrc, Sequence: uint16(p.sequence - 2), Timestamp: uint32(320 * (p.frame - 2)),
		Marker: p.letter >= 'A' && p.letter <= 'Z', Frames: []media.Frame{f},
	}
}

// listen returns a character for each 20 ms: a frame's letter, ? for a loss, - for a pause or a space for no slot.
func listen(t *testing.T, b *media.JitterBuffer, turns int, packets []sent) string {
	t.Helper()
	packets = slices.Clone(packets)
	slices.SortStableFunc(packets, func(a, b sent) int { return cmp.Compare(a.ms, b.ms) })
	var heard []byte
	for ms := 0; ms < 20*turns; ms += 20 {
		for ; len(packets) > 0 && packets[0].ms <= ms; packets = packets[1:] {
			if packets[0].letter == 0 {
				b.EndBurst(1)
			} else if err := b.Put(packets[0].arrival(1)); err != nil {
				t.Fatal(err)
			}
		}
		switch slots := b.Next(time.UnixMilli(int64(ms))); {
		case len(slots) == 0:
			heard = append(heard, ' ')
		case slots[0].Frame.Type == media.SpeechLost:
			heard = append(heard, '?')
		case slots[0].Frame.Type == media.NoData:
			heard = append(heard, '-')
		default:
			heard = append(heard, slots[0].Frame.Data[0])
		}
	}
	return string(heard)
}

func TestJitterBufferTranscripts(t *testing.T) {
	for name, c := range map[string]struct {
		packets    []sent
		want       string
		late, lost int
	}{
		"in order, and ended":  {[]sent{{0, 0, 0, 'A'}, {20, 1, 1, 'b'}, {40, 2, 2, 'c'}, {ms: 45}}, "  Abc  ", 0, 0},
		"reordered and double": {[]sent{{0, 0, 0, 'A'}, {40, 2, 2, 'c'}, {41, 1, 1, 'b'}, {42, 1, 1, 'b'}, {90, 0, 0, 'A'}}, "  Abc?", 0, 0},
		"the start comes last": {[]sent{{20, 1, 1, 'b'}, {40, 2, 2, 'c'}, {110, 0, 0, 'A'}}, "      Abc", 0, 0},
		"the start is lost":    {[]sent{{20, 1, 1, 'b'}, {40, 2, 2, 'c'}}, "       bc", 0, 0},
		"a stall":              {[]sent{{0, 0, 0, 'A'}, {100, 1, 1, 'b'}, {100, 2, 2, 'c'}}, "  A??bc", 0, 0},
		"lost, and then late":  {[]sent{{0, 0, 0, 'A'}, {40, 2, 2, 'c'}, {60, 3, 3, 'd'}, {170, 1, 1, 'b'}}, "  A?????cd", 1, 1},
		"a pause is kept":      {[]sent{{0, 0, 0, 'A'}, {20, 1, 1, '~'}, {120, 2, 6, 'B'}}, "  A~----B", 0, 0},
		"a pause makes up time": {
			[]sent{{0, 0, 0, 'A'}, {40, 2, 2, '~'}, {240, 3, 12, 'B'}}, "  A?????~-----B", 0, 1,
		},
		"the end overtakes":   {[]sent{{0, 0, 0, 'A'}, {ms: 10}, {70, 1, 1, 'b'}}, "  A b ", 0, 0},
		"timestamps jump on":  {[]sent{{0, 0, 0, 'A'}, {60, 1, 90000, 'B'}}, "  A  B", 0, 0},
		"timestamps go back":  {[]sent{{0, 0, 50, 'A'}, {60, 1, 0, 'B'}}, "  A  B", 0, 0},
		"a clock that paused": {[]sent{{0, 0, 0, 'A'}, {ms: 10}, {200, 1, 1, 'B'}, {220, 2, 2, '~'}, {260, 3, 4, 'C'}}, "  A       B~---C", 0, 0},
		"a talker vanishes":   {[]sent{{0, 0, 0, 'A'}}, "  A" + strings.Repeat("?", 25) + "  ", 0, 0},
	} {
		var b media.JitterBuffer
		got := listen(t, &b, len(c.want), c.packets)
		if s := b.Stats(); got != c.want || s.Late != c.late || s.Lost != c.lost || s.Dropped != 0 {
			t.Errorf("%s: heard %q, want %q; %+v", name, got, c.want, s)
		}
	}
}

func TestJitterBufferFollowsTheNetwork(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	var packets []sent
	for i := range 3000 { // 20 s of jitter between two calm ones, and never a pause
		p := sent{20 * i, i, i, 'a' + byte(i%26)}
		if i >= 1000 && i < 2000 {
			p.ms += random.IntN(120)
		}
		packets = append(packets, p)
	}
	packets[0].letter = 'A'
	packets[2999].letter = '!'
	for turns, want := range map[int][2]time.Duration{1000: {20, 20}, 2000: {120, 130}, 3010: {20, 20}} {
		var b media.JitterBuffer
		heard := listen(t, &b, turns, packets)
		s := b.Stats()
		if s.Delay < want[0]*time.Millisecond || s.Delay > want[1]*time.Millisecond || 100*(s.Late+s.Dropped) >= s.Arrived {
			t.Errorf("after %d turns: %+v", turns, s)
		}
		if last := strings.Index(heard, "!"); turns > 3000 && (last < 2999 || last > 2999+2) {
			t.Errorf("the last frame is %d turns late", last-2999)
		}
	}
}

func TestJitterBufferHurriesAfterALongStall(t *testing.T) {
	packets := []sent{{0, 0, 0, 'A'}}
	for i := 1; i < 1000; i++ {
		packets = append(packets, sent{max(1000, 20*i), i, i, 'a'})
	}
	packets[999].letter = '!'
	var b media.JitterBuffer
	if late := strings.Index(listen(t, &b, 1100, packets), "!") - 999; late < 0 || late > 12 || b.Stats().Late > 0 {
		t.Errorf("the last frame is %d turns late; %+v", late, b.Stats())
	}
}

func TestJitterBufferCutsPCMUIntoFrames(t *testing.T) {
	speech := make([]byte, 960)
	for i := range speech {
		speech[i] = byte(i % 251)
	}
	for _, size := range []int{80, 160, 240, 480} {
		var b media.JitterBuffer
		for i := len(speech)/size - 1; i >= 0; i-- {
			a := media.Arrival{Sequence: uint16(i), Timestamp: uint32(i * size), Marker: i == 0, PCMU: speech[i*size:][:size]}
			if err := b.Put(a); err != nil {
				t.Fatal(err)
			}
		}
		var heard []byte
		for turn := range 20 {
			for _, slot := range b.Next(time.Time{}.Add(time.Duration(turn) * media.FrameDuration)) {
				heard = append(heard, slot.PCMU...)
			}
		}
		if !bytes.Contains(heard, speech) || len(heard) > len(speech)+160 {
			t.Errorf("in packets of %d: heard %d octets, or other ones", size, len(heard))
		}
	}
}

func TestJitterBufferIsBounded(t *testing.T) {
	var b media.JitterBuffer
	for ssrc := range uint32(17) {
		if err := b.Put(sent{letter: 'A'}.arrival(ssrc)); (err != nil) != (ssrc == 16) {
			t.Errorf("talker %d: %v", ssrc, err)
		}
	}
	for i := 1; i < 300; i++ {
		_ = b.Put(sent{0, i, i, 'a'}.arrival(0))
	}
	if s := b.Stats(); s.Arrived != 17+299 || s.Dropped != 1+50 {
		t.Errorf("%+v", s)
	}
	for _, a := range []media.Arrival{{}, {Frames: []media.Frame{{Type: media.Mode6600}}}, {PCMU: make([]byte, 1<<16)}} {
		if err := b.Put(a); !errors.Is(err, media.ErrMalformed) {
			t.Errorf("got %v", err)
		}
	}
}

// level decodes a frame to 200 times its first octet, and counts the decoders that are open.
type level struct{ open *int }

func (l level) Close() error { *l.open--; return nil }

func (level) Decode(dst []int16, f media.Frame) ([]int16, error) {
	return append(dst, slices.Repeat([]int16{200 * int16(append(f.Data, 0)[0])}, media.FrameSamples)...), nil
}

func TestMixerAddsTalkers(t *testing.T) {
	open := 0
	m := media.Mixer{NewDecoder: func() (media.Decoder, error) { open++; return level{&open}, nil }}
	var b media.JitterBuffer
	for ssrc, letters := range []string{"Az", "Bz"} {
		for i := range letters {
			_ = b.Put(sent{20 * i, i, i, letters[i]}.arrival(uint32(ssrc)))
		}
		b.EndBurst(uint32(ssrc))
	}
	var heard []int16
	for turn := range 40 {
		out := slices.Repeat([]int16{1}, media.FrameSamples)
		if err := m.Mix(out, b.Next(time.UnixMilli(int64(20*turn)))); err != nil || turn == 3 && open != 2 {
			t.Fatal(err, open)
		}
		heard = append(heard, out[319])
	}
	if want := []int16{1, 1, 1 + 200*('A'+'B'), 32767, 1}; !slices.Equal(heard[:5], want) || open != 0 {
		t.Errorf("heard %v, want %v; %d decoders are open", heard[:5], want, open)
	}
}

func TestMixerPlaysAndConcealsPCMUWithoutADecoder(t *testing.T) {
	var m media.Mixer
	speech := media.Slot{IsPCMU: true, PCMU: media.EncodePCMU(nil, sine(8000, 500)[:160])}
	lost := media.Slot{IsPCMU: true, Frame: media.Frame{Type: media.SpeechLost}}
	var peaks []int16
	for _, slot := range []media.Slot{speech, speech, lost, lost, lost, lost, lost, lost} {
		out := make([]int16, media.FrameSamples)
		if err := m.Mix(out, []media.Slot{{Stream: 1}, slot}); err == nil {
			t.Error("AMR-WB with no decoder gave no error")
		}
		peaks = append(peaks, slices.Max(out[100:]))
	}
	if peaks[1] < 16000 || peaks[1] > 16800 || peaks[2] < 8000 || peaks[7] > 1200 {
		t.Errorf("the peaks are %v", peaks)
	}
}

// Whatever comes, each frame that arrived is played once or counted, and the buffer runs empty.
func FuzzJitterBuffer(f *testing.F) {
	f.Add([]byte("\x00\x00\x00\x01\x14\x02\x02\x00\x01\x01\x01\x00\xf0\x09\x80\x46\x05\x03\x7f\x1c"))
	f.Fuzz(func(t *testing.T, script []byte) {
		var b media.JitterBuffer
		var m media.Mixer
		var now, turn time.Time
		played := 0
		advance := func(d time.Duration) {
			for now = now.Add(d); turn.Before(now); turn = turn.Add(media.FrameDuration) {
				slots := b.Next(turn)
				for _, s := range slots {
					if len(s.PCMU)+len(s.Frame.Data) > 0 {
						played++
					}
				}
				if len(slots) > 0 && played < 8 { // resampling is slow
					_ = m.Mix(make([]int16, media.FrameSamples), slots) // it has no decoder
				}
			}
		}
		for script = script[:min(len(script), 400)]; len(script) >= 4; script = script[4:] {
			advance(time.Duration(script[0]) * time.Millisecond)
			flags := script[3]
			a := sent{0, int(script[1]), int(int8(script[2])) << (flags >> 7 * 20), "aA~a"[flags&3]}.arrival(uint32(flags >> 2 & 3))
			if a.At = now; flags&0x10 != 0 {
				a.Frames, a.PCMU, a.Timestamp = nil, make([]byte, 1+3*int(script[1])), a.Timestamp/3
			}
			if _ = b.Put(a); flags&0x20 != 0 {
				b.EndBurst(a.SSRC)
			}
		}
		held := func() int { s := b.Stats(); return s.Arrived - played - s.Late - s.Dropped }
		for seconds := 0; held() > 0 && seconds < 60; seconds++ {
			advance(time.Second)
		}
		advance(time.Second)
		if held() != 0 || len(b.Next(turn)) > 0 {
			t.Errorf("%d played of %+v", played, b.Stats())
		}
	})
}
