//go:build interop && linux

package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/internal/testing/sound"
	"github.com/go-mcptt/mcptt/media/wav"
)

// toneFile has ffmpeg save samples as a studio would.
func toneFile(t *testing.T, samples []int16) string {
	return tempFile(t, "tone.wav", sound.FFmpeg(t, sound.Bytes(samples),
		"-f", "s16le", "-ar", "16000", "-i", "-", "-af", "pan=stereo|c0=c0|c1=c0", "-ar", "44100", "-c:a", "pcm_s24le", "-f", "wav", "-"))
}

// wantTones checks what ffmpeg hears in a WAV file: each pitch over so many frames, from its first to its last.
func wantTones(t *testing.T, file []byte, spans map[float64]int) {
	t.Helper()
	if _, rate, err := wav.Decode(file); err != nil || rate != sound.Rate {
		t.Fatalf("the recording is at %d Hz: %v", rate, err)
	}
	samples := sound.Samples(sound.FFmpeg(t, file, "-i", "-", "-f", "s16le", "-"))
	for hertz, want := range spans {
		with := sound.FramesWith(samples, hertz)
		if len(with) == 0 || with[len(with)-1]-with[0]+1 < want-2 || with[len(with)-1]-with[0]+1 > want+1 {
			t.Errorf("%v Hz is in the frames %v, want a span of %d", hertz, with, want)
		}
	}
}

func TestFFmpegJudgesWhatIsPlayedAndRecorded(t *testing.T) {
	t.Parallel()
	const frames = 15
	tone := func(hertz float64) []int16 { return sound.Tone(hertz, frames*320) }
	paused := toneFile(t, slices.Concat(tone(4500), make([]int16, 50*320), tone(4500))) // above PCMU's band
	awb := func(hertz float64) string {
		return tempFile(t, "a.awb", sound.EncodeAWB(t, tone(hertz), "-b:a", "12650"))
	}
	s, heard := serveSite(t, station), filepath.Join(t.TempDir(), "heard")
	bob := s.radio("bob", "--record", heard+".wav").types("record "+heard+".awb", "wait end", "wait end")
	bob.shows(`recording to .*awb`)
	s.radio("alice").types("call bob pcmu", "play "+toneFile(t, tone(500)), "play "+awb(900), "hangup",
		"call bob", "play "+paused, "play "+awb(1300), "sleep 100ms").finishes().exits(0)
	bob.finishes().exits(0).prints("call 1: connected, PCMU", "call 2: connected, AMR-WB")

	wantTones(t, must(os.ReadFile(heard+".wav")), map[float64]int{500: frames, 900: frames, 4500: 2*frames + 50, 1300: frames})
	file := must(os.ReadFile(heard + ".awb"))
	decoded := sound.FFmpeg(t, file, "-c:a", "libopencore_amrwb", "-i", "-", "-f", "wav", "-") // its own decoder lacks comfort noise
	wantTones(t, decoded, map[float64]int{4500: 2*frames + 50, 1300: frames})
	if len(file) > (3*frames+15)*61 {
		t.Errorf("the file has %d octets, so the pause was sent as speech", len(file))
	}
}

// pulseAudio starts a sound server whose microphone gives 700 Hz and whose speaker is a null sink.
// From then on, the test's programs use no other.
func pulseAudio(t *testing.T) *job {
	dir := must(os.MkdirTemp("", "pulse")) // a socket's path must be short
	t.Cleanup(func() { os.RemoveAll(dir) })
	socket := filepath.Join(dir, "socket")
	for name, value := range map[string]string{
		"HOME": dir, "XDG_RUNTIME_DIR": dir, "DBUS_SESSION_BUS_ADDRESS": "unix:path=" + filepath.Join(dir, "none"),
		"PULSE_SERVER": "unix:" + socket, "PULSE_SOURCE": "microphone.monitor", "PULSE_SINK": "speaker", "AUDIODRIVER": "pulseaudio",
		"ALSA_CONFIG_PATH": tempFile(t, "asound.conf", []byte("pcm.default { type pulse }")),
	} {
		t.Setenv(name, value)
	}
	daemon, _ := process(t, dir, reference.Tool(t, "pulseaudio"), "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm",
		"--realtime=no", "--high-priority=no",
		"-L", "module-null-sink sink_name=speaker rate=16000 channels=1 norewinds=1",
		"-L", "module-null-sink sink_name=microphone rate=16000 channels=1 norewinds=1",
		"-L", "module-sine sink=microphone frequency=700",
		"-L", "module-native-protocol-unix auth-anonymous=1 socket="+socket)
	daemon.eventually("PulseAudio to listen", func() bool { _, err := os.Stat(socket); return err == nil })
	return daemon
}

// onlyPrograms leaves nothing else to be found.
func onlyPrograms(t *testing.T, names ...string) {
	dir := t.TempDir()
	for _, name := range names {
		if err := os.Symlink(reference.Tool(t, name), filepath.Join(dir, name)); err != nil {
			t.Fatal(err)
		}
	}
	t.Setenv("PATH", dir)
}

func TestMicrophoneAndSpeaker(t *testing.T) {
	words := toneFile(t, sound.Tone(900, sound.Rate/2))
	for _, programs := range [][]string{{"pacat"}, {"aplay", "arecord"}, {"sox"}} {
		t.Run(programs[0], func(t *testing.T) {
			daemon := pulseAudio(t)
			ear, _ := process(t, "", reference.Tool(t, "pacat"), "--record", "-d", "speaker.monitor", "--raw",
				"--format=s16le", "--rate=16000", "--channels=1", "--latency-msec=50")
			ear.eventually("silence", func() bool { return ear.out.String() != "" })
			onlyPrograms(t, programs...)
			s, heard := serveSite(t, station), filepath.Join(t.TempDir(), "heard.wav")
			alice, bob := s.radio("alice", "--sound"), s.radio("bob", "--record", heard)
			hears := func(what string, hertz float64, frames int) {
				t.Helper()
				alice.eventually(what, func() bool { return len(sound.FramesWith(sound.Samples([]byte(ear.out.String())), hertz)) >= frames })
			}
			recorded := func() []int16 { samples, _, _ := wav.Decode(must(os.ReadFile(heard))); return samples }

			bob.types("call fire", "play "+words)
			hears("bob's words", 900, 15)
			if n := len(recorded()); n > 0 {
				t.Errorf("%d samples of the microphone were sent without the floor", n)
			}
			alice.types("talk")
			hears("the grant tone", 1200, 3)
			bob.eventually("alice's voice", func() bool { return len(sound.FramesWith(recorded(), 700)) >= 15 })
			bob.types("emergency", "talk")
			hears("the deny tone", 400, 8)
			if programs[0] == "pacat" {
				before := len(recorded())
				alice.types("hangup", "call bob duplex pcmu")
				bob.eventually("alice's voice in duplex", func() bool { return len(sound.FramesWith(recorded()[before:], 700)) >= 25 })
				daemon.stops()
				alice.shows("the MICROPHONE has failed: pacat: ")
				alice.shows("the SPEAKER has failed: pacat: ")
				mcptt(t, "", s.login("alice", "--password", sitePassword, "--sound")...).exits(1).complains("--sound: pacat: Connection")
			}
			alice.finishes().exits(0)
		})
	}
}
