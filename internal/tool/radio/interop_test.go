//go:build interop

package radio

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/sound"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
)

// A narrowingCall's other end asks for 8.85 kbit/s after 10 frames, and after 20 allows only 6.6.
type narrowingCall struct{ sent []media.Frame }

func (*narrowingCall) Info() call.Info       { return call.Info{Codec: call.AMRWB} }
func (*narrowingCall) SendPCMU([]byte) error { return client.ErrCodec }

func (c *narrowingCall) Limits() client.Limits {
	return []client.Limits{
		{Modes: media.ModeSetOf(0, 1, 2), Mode: media.Mode12650},
		{Modes: media.ModeSetOf(0, 1, 2), Mode: media.Mode8850},
		{Modes: media.ModeSetOf(0), Mode: media.Mode6600},
	}[len(c.sent)/10]
}

func (c *narrowingCall) SendAMRWB(frames ...media.Frame) error {
	c.sent = append(c.sent, frames...)
	return nil
}

func TestFilesArePlayedInTheModesThatTheCallAllows(t *testing.T) {
	tone := sound.Tone(700, 30*media.FrameSamples)
	awb, err := parseClip(sound.EncodeAWB(t, tone, "-b:a", "12650"))
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]clip{"WAV": {samples: tone, rate: sound.Rate}, "AMR-WB": awb} {
		k := new(narrowingCall)
		p := player{clip: c, call: k}
		for i := range 30 {
			if err := p.send(i); err != nil || len(k.sent) != i+1 || k.sent[i].Type != media.FrameType(2-i/10) {
				t.Fatalf("%s: frame %d: %v; sent %v", name, i, err, k.sent[i:])
			}
		}
		p.close()
		file, _ := media.AppendAWB([]byte(media.AWBHeader), k.sent...)
		if with := sound.FramesWith(sound.DecodeAWB(t, file), 700); len(with) < 22 {
			t.Errorf("%s: the tone is in the frames %v", name, with)
		}
		if c.frames != nil && !slices.Equal(k.sent[9].Data, c.frames[9].Data) {
			t.Error("a frame that the call takes was encoded again")
		}
	}
}

// An overtakenCall gets a smaller mode-set between Limits and each frame.
type overtakenCall struct{ narrowingCall }

func (c *overtakenCall) SendAMRWB(frames ...media.Frame) error {
	if frames[0].Type != media.NoData {
		return client.ErrMode
	}
	return c.narrowingCall.SendAMRWB(frames...)
}

func TestANewModeSetDoesNotStopAFile(t *testing.T) {
	for _, c := range []clip{{samples: sound.Tone(700, 640), rate: sound.Rate}, {frames: []media.Frame{{Type: media.Mode8850}}}} {
		k := new(overtakenCall)
		p := player{clip: c, call: k}
		if err := p.send(0); err != nil || len(k.sent) != 1 {
			t.Errorf("%v, after %v", err, k.sent)
		}
		p.close()
	}
}

func TestALongPCMURecordingKeepsItsRate(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.wav")
	tape, err := newTape(path, WAV, media.AMRWBClockRate)
	if err != nil {
		t.Fatal(err)
	}
	tape.add(stream{call: 1}, client.Audio{PCMU: make([]byte, maxRewrite+1)})
	tape.add(stream{call: 2}, client.Audio{Frames: []media.Frame{{Type: media.NoData}}})
	if err := tape.close(); err != nil {
		t.Fatal(err)
	}
	file, _ := os.ReadFile(path)
	if samples, rate, err := wav.Decode(file); err != nil || rate != 8000 || len(samples) != maxRewrite+1+160 {
		t.Errorf("%d samples at %d Hz, %v", len(samples), rate, err)
	}
}
