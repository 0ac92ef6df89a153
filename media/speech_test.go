package media_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/media"
)

// ones returns a frame with all its bits set, whose last octet is given.
func ones(t media.FrameType, octets int, last byte) media.Frame {
	return media.Frame{Type: t, Data: append(bytes.Repeat([]byte{0xff}, octets-1), last)}
}

// fourFrames are those of RFC 4867 4.3.5.2.
var fourFrames = []media.Frame{
	ones(media.Mode6600, 17, 0xf0),
	{Type: media.ComfortNoise, Data: keytest.Hex("0123456789")},
	{Type: media.NoData},
	ones(media.Mode8850, 23, 0x80),
}

func ff(n int) string { return strings.Repeat("ff", n) }

var payloads = []struct {
	octets  string
	payload media.AMRWB
}{
	{"1873fc3f" + ff(16) + "0123456789" + ff(22) + "80", media.AMRWB{ModeRequest: new(media.Mode8850), Frames: fourFrames}},
	{"10 84ccfc0c" + ff(16) + "f0 0123456789" + ff(22) + "80", media.AMRWB{Packing: media.OctetAligned, ModeRequest: new(media.Mode8850), Frames: fourFrames}},
	{"f4 80 48d159e2 40", media.AMRWB{Frames: []media.Frame{{Type: media.ComfortNoise, Damaged: true, Data: keytest.Hex("0123456789")}}}},
	{"f4 7f" + ff(58) + "fe", media.AMRWB{Frames: []media.Frame{ones(media.Mode23850, 60, 0xf8)}}},
	{"f0 74", media.AMRWB{Packing: media.OctetAligned, Frames: []media.Frame{{Type: media.SpeechLost}}}},
}

func TestAMRWBOctets(t *testing.T) {
	for _, c := range payloads {
		want := keytest.Hex(c.octets)
		if got, err := c.payload.MarshalBinary(); !bytes.Equal(got, want) {
			t.Errorf("got %x, %v\nwant %x", got, err, want)
		}
		if got, err := media.ParseAMRWB(want, c.payload.Packing); !reflect.DeepEqual(got, &c.payload) {
			t.Errorf("%x parses to %+v, %v", want, got, err)
		}
		for _, wrong := range [][]byte{want[:len(want)-1], append(want, 0)} {
			if _, err := media.ParseAMRWB(wrong, c.payload.Packing); !errors.Is(err, media.ErrMalformed) {
				t.Errorf("%x: %v", wrong, err)
			}
		}
	}
}

func TestFrameSizes(t *testing.T) {
	for frameType, want := range []int{17, 23, 32, 36, 40, 46, 50, 58, 60, 5} {
		if got := media.FrameType(frameType).Size(); got != want {
			t.Errorf("%v has %d octets, want %d", media.FrameType(frameType), got, want)
		}
	}
}

func TestAMRWBRefuses(t *testing.T) {
	for _, octets := range []string{"", "f0 54", "f0" + strings.Repeat("fc", 250) + "7c"} {
		if _, err := media.ParseAMRWB(keytest.Hex(octets), media.OctetAligned); !errors.Is(err, media.ErrMalformed) {
			t.Errorf("%.20s: %v", octets, err)
		}
	}
	for _, p := range []media.AMRWB{
		{},
		{Packing: 2, Frames: fourFrames},
		{ModeRequest: new(media.ComfortNoise), Frames: fourFrames},
		{Frames: []media.Frame{{Type: 10}}},
		{Frames: []media.Frame{{Type: media.Mode6600, Data: make([]byte, 18)}}},
	} {
		if _, err := p.MarshalBinary(); err == nil {
			t.Errorf("%+v was encoded", p)
		}
	}
}

var recording = keytest.Hex("2321414d522d57420a  04" + ff(16) + "f0  4c 0123456789  7c  0c" + ff(22) + "80")

func TestAWB(t *testing.T) {
	if got, err := media.AppendAWB([]byte(media.AWBHeader), fourFrames...); !bytes.Equal(got, recording) {
		t.Errorf("wrote %x, %v", got, err)
	}
	if got, err := media.ParseAWB(recording); err != nil || !reflect.DeepEqual(got, fourFrames) {
		t.Errorf("read %v, %v", got, err)
	}
	if got, err := media.ParseAWB(recording[:len(recording)-1]); !errors.Is(err, media.ErrMalformed) || !reflect.DeepEqual(got, fourFrames[:3]) {
		t.Errorf("a cut recording gives %v, %v", got, err)
	}
	for file, want := range map[string]string{
		"#!AMR\n": "narrowband", "#!AMR-WB_MC1.0\n": "several channels", "RIFF": "does not start", "#!AMR-WB\n\x54": "type 10 at offset 9",
	} {
		if _, err := media.ParseAWB([]byte(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v, want %q", file, err, want)
		}
	}
}

// The values are those of Python's audioop.
func TestPCMU(t *testing.T) {
	coded := keytest.Hex("fffe7ef2ce4ea08000")
	if got := media.EncodePCMU(nil, []int16{0, 4, -4, 100, 1000, -1000, 8000, 32767, -32768}); !bytes.Equal(got, coded) {
		t.Errorf("encoded %x", got)
	}
	if got := media.DecodePCMU(nil, coded); !slices.Equal(got, []int16{0, 8, -8, 104, 988, -988, 7932, 32124, -32124}) {
		t.Errorf("decoded %v", got)
	}
	for code := range 256 {
		const minusZero = 0x7f
		if got := media.EncodePCMU(nil, media.DecodePCMU(nil, []byte{byte(code)})); int(got[0]) != code && code != minusZero {
			t.Errorf("%#x comes back as %#x", code, got)
		}
	}
}

func TestPacketizer(t *testing.T) {
	p := media.Packetizer{PayloadType: 96, SSRC: ssrc, Sequence: 0xffff, Timestamp: 0x1000}
	start := time.Unix(1e9, 0)
	send := func(after time.Duration, want string) {
		t.Helper()
		if got := p.AppendPacket(nil, start.Add(after), []byte{0xaa}, media.FrameDuration); !bytes.Equal(got, keytest.Hex(want)) {
			t.Errorf("after %v: %x, want %s", after, got, want)
		}
	}
	send(0, "80e0ffff 00001000 cafebabe aa")
	send(27*time.Millisecond, "80600000 00001140 cafebabe aa")
	p.EndBurst()
	send(time.Second, "80e00001 00004e80 cafebabe aa") // 16,000 ticks after the first
}

func TestParsePacket(t *testing.T) {
	data := keytest.Hex("b1e00102 00000304 cafebabe 00000007 bede0001 10aa0000 ffee 0002")
	want := media.Packet{PayloadType: 96, Marker: true, Sequence: 0x102, Timestamp: 0x304, SSRC: ssrc, Payload: keytest.Hex("ffee")}
	if got, err := media.ParsePacket(data); !reflect.DeepEqual(got, want) {
		t.Errorf("%+v, %v", got, err)
	}
	if _, err := media.ParsePacket(data[:18]); !errors.Is(err, media.ErrMalformed) {
		t.Errorf("cut in the extension: %v", err)
	}
	if media.IsRTCP(data) || !media.IsRTCP(floorRequest) {
		t.Error("RTP and RTCP are mixed up")
	}
}

func FuzzParseAMRWB(f *testing.F) {
	for _, c := range payloads {
		f.Add(keytest.Hex(c.octets), uint8(c.payload.Packing))
	}
	f.Fuzz(func(t *testing.T, data []byte, packing uint8) {
		p, err := media.ParseAMRWB(data, media.Packing(packing))
		if err != nil {
			return
		}
		if again, err := media.ParseAMRWB(keytest.Must(p.MarshalBinary()), p.Packing); !reflect.DeepEqual(again, p) {
			t.Errorf("%+v comes back as %+v, %v", p, again, err)
		}
	})
}

func FuzzParseAWB(f *testing.F) {
	f.Add(recording)
	f.Fuzz(func(t *testing.T, data []byte) {
		frames, _ := media.ParseAWB(data)
		if again, err := media.ParseAWB(keytest.Must(media.AppendAWB([]byte(media.AWBHeader), frames...))); err != nil || !reflect.DeepEqual(again, frames) {
			t.Errorf("%v comes back as %v, %v", frames, again, err)
		}
	})
}

func FuzzParsePacket(f *testing.F) {
	f.Add(speech(ssrc, 1))
	f.Fuzz(func(t *testing.T, data []byte) {
		if p, err := media.ParsePacket(data); err == nil && !bytes.Contains(data[12:], p.Payload) {
			t.Errorf("payload %x is not in the packet", p.Payload)
		}
	})
}
