package wav

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

var le = binary.LittleEndian

func chunk(id string, body []byte) []byte {
	return slices.Concat(le.AppendUint32([]byte(id), uint32(len(body))), body, make([]byte, len(body)%2))
}

func riff(chunks ...[]byte) []byte {
	return chunk("RIFF", slices.Concat([]byte("WAVE"), slices.Concat(chunks...)))
}

type kind struct{ tag, channels, rate, bits int }

func (k kind) header() []byte {
	frame := k.channels * k.bits / 8
	h := le.AppendUint16(le.AppendUint16(nil, uint16(k.tag)), uint16(k.channels))
	h = le.AppendUint32(le.AppendUint32(h, uint32(k.rate)), uint32(k.rate*frame))
	return le.AppendUint16(le.AppendUint16(h, uint16(frame)), uint16(k.bits))
}

func (k kind) extensible() []byte {
	tag := k.tag
	k.tag = tagExtensible
	h := le.AppendUint32(le.AppendUint16(le.AppendUint16(k.header(), 22), uint16(k.bits)), 3)
	return append(le.AppendUint16(h, uint16(tag)), "\x00\x00\x00\x00\x10\x00\x80\x00\x00\xaa\x00\x38\x9b\x71"...)
}

// tone is a tenth of a second at half of full scale.
func (k kind) tone(hertz float64) (data []byte) {
	for i := range k.rate / 10 * k.channels {
		s := math.Sin(2*math.Pi*hertz*float64(i/k.channels)/float64(k.rate)) / 2
		switch {
		case k.tag == tagFloat && k.bits == 32:
			data = le.AppendUint32(data, math.Float32bits(float32(s)))
		case k.tag == tagFloat:
			data = le.AppendUint64(data, math.Float64bits(s))
		case k.bits == 8:
			data = append(data, byte(math.Round(s*128+128)))
		default:
			data = append(data, le.AppendUint32(nil, uint32(int32(s*(1<<31))))[4-k.bits/8:]...)
		}
	}
	return data
}

func wantTone(t *testing.T, file []byte, wantRate int, hertz float64) {
	t.Helper()
	got, rate, err := Decode(file)
	if err != nil || rate != wantRate || len(got) != rate/10 {
		t.Fatalf("%d samples at %d Hz, %v", len(got), rate, err)
	}
	for i := range got {
		if want := (1 << 14) * math.Sin(2*math.Pi*hertz*float64(i)/float64(rate)); math.Abs(float64(got[i])-want) > 520 { // half a step of G.711
			t.Fatalf("sample %d is %d, want %.0f", i, got[i], want)
		}
	}
}

func TestEveryCommonKindGivesTheSameSound(t *testing.T) {
	for _, rate := range []int{6000, 8000, 16000, 22050, 44100, 48000} {
		for _, k := range []kind{
			{tagPCM, 1, rate, 8}, {tagPCM, 1, rate, 16}, {tagPCM, 2, rate, 16}, {tagPCM, 2, rate, 24},
			{tagPCM, 6, rate, 32}, {tagFloat, 2, rate, 32}, {tagFloat, 1, rate, 64},
		} {
			t.Run(fmt.Sprint(k), func(t *testing.T) {
				wantTone(t, riff(chunk("fmt ", k.header()), chunk("data", k.tone(1000))), rate, 1000)
				wantTone(t, riff(chunk("fmt ", k.extensible()), chunk("data", k.tone(1000))), rate, 1000)
			})
		}
	}
}

func TestFilesAsProgramsSaveThem(t *testing.T) {
	k := kind{tagPCM, 1, 8000, 16}
	header, samples := chunk("fmt ", k.header()), k.tone(500)
	data, odd := chunk("data", samples), chunk("LIST", []byte("INFOx"))
	sized := func(size uint32) []byte { return append(le.AppendUint32([]byte("data"), size), samples...) }
	sizes := chunk("ds64", le.AppendUint64(make([]byte, 8), uint64(len(samples))))
	for name, file := range map[string][]byte{
		"extra chunks":     riff(chunk("JUNK", make([]byte, 28)), header, odd, data, chunk("id3 ", []byte("tag"))),
		"no padding":       riff(header, odd[:len(odd)-1], data),
		"format last":      riff(data, header),
		"piped, no size":   riff(header, sized(0)),
		"piped, most size": riff(header, sized(math.MaxUint32)),
		"cut in a sample":  append(riff(header, sized(1<<30)), 7),
		"RF64":             append([]byte("RF64"), riff(sizes, header, sized(math.MaxUint32), odd)[4:]...),
	} {
		t.Run(name, func(t *testing.T) { wantTone(t, file, 8000, 500) })
	}
}

func TestLiteralSamples(t *testing.T) {
	of := func(k kind, data string) []byte { return riff(chunk("fmt ", k.header()), chunk("data", []byte(data))) }
	padded := func(data string) []byte {
		header := kind{tagPCM, 1, 8000, 32}.header()
		header[14] = 24
		return riff(chunk("fmt ", header), chunk("data", []byte(data)))
	}
	for name, test := range map[string]struct {
		file []byte
		want []int16
	}{
		"µ-law":         {of(kind{tagMuLaw, 1, 8000, 8}, "\xff\x80\x00"), []int16{0, 32124, -32124}},
		"A-law":         {of(kind{tagALaw, 1, 8000, 8}, "\xd5\x55\xaa\x2a"), []int16{8, -8, 32256, -32256}},
		"one side only": {of(kind{tagPCM, 2, 8000, 16}, "\x00\x00\x00\x10"), []int16{2048}},
		"NaN and 2.0":   {of(kind{tagFloat, 1, 8000, 32}, "\x00\x00\xc0\x7f\x00\x00\x00\x40"), []int16{0, 32767}},
		"24 low bits":   {padded("\x01\x34\x12\x00\x00\x00\xff\x00\x00\x00\xfe\xff"), []int16{0x1234, -256, -512}},
		"24 high bits":  {padded("\x00\x01\x34\x12"), []int16{0x1234}},
		"empty":         {of(kind{tagPCM, 1, 8000, 16}, ""), nil},
		"big-endian": {
			[]byte("RIFX\x00\x00\x00\x26WAVEfmt \x00\x00\x00\x10\x00\x01\x00\x01\x00\x00\x1f\x40\x00\x00\x3e\x80\x00\x02\x00\x10data\x00\x00\x00\x02\x12\x34"),
			[]int16{0x1234},
		},
	} {
		if got, _, err := Decode(test.file); err != nil || !slices.Equal(got, test.want) {
			t.Errorf("%s: %v, %v; want %v", name, got, err, test.want)
		}
	}
}

func TestBadFilesAreNamed(t *testing.T) {
	data := chunk("data", make([]byte, 64))
	for want, file := range map[string][]byte{
		"not a WAV":       []byte("ID3\x04 an MP3 file"),
		"no whole format": riff(data),
		"no data chunk":   riff(chunk("fmt ", kind{tagPCM, 1, 8000, 16}.header())),
		"0 channels":      riff(chunk("fmt ", kind{tagPCM, 0, 8000, 16}.header()), data),
		"at 1 Hz":         riff(chunk("fmt ", kind{tagPCM, 1, 1, 16}.header()), data),
		"format 0x11":     riff(chunk("fmt ", kind{0x11, 1, 8000, 4}.header()), data),
	} {
		if _, _, err := Decode(file); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestWrittenFileIsWholeAfterEachWrite(t *testing.T) {
	file, err := os.Create(filepath.Join(t.TempDir(), "a.wav"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	w, err := NewWriter(file, 8000)
	if err != nil || w.Write([]int16{1}) != nil || w.Write([]int16{-2}) != nil {
		t.Fatal("writing failed", err)
	}
	want := "RIFF\x28\x00\x00\x00WAVEfmt \x10\x00\x00\x00\x01\x00\x01\x00\x40\x1f\x00\x00\x80\x3e\x00\x00\x02\x00\x10\x00data\x04\x00\x00\x00\x01\x00\xfe\xff"
	if got, _ := os.ReadFile(file.Name()); !bytes.Equal(got, []byte(want)) {
		t.Errorf("got %q", got)
	}
}

func FuzzDecode(f *testing.F) {
	k := kind{tagFloat, 2, 44100, 32}
	f.Add(riff(chunk("fmt ", k.extensible()), chunk("data", k.tone(1000)[:80])))
	f.Add(riff(chunk("fmt ", kind{tagALaw, 1, 4000, 8}.header()), chunk("data", []byte("abc"))))
	f.Fuzz(func(t *testing.T, file []byte) {
		if samples, _, _ := Decode(file); len(samples) > len(file) {
			t.Errorf("%d samples from %d octets", len(samples), len(file))
		}
	})
}
