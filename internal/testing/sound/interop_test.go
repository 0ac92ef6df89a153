//go:build interop

package sound

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
	"github.com/go-mcptt/mcptt/media"
)

func TestMouthToEarInAMRWB(t *testing.T) { meetsTheTargets(t, call.AMRWB, 4) }

// It runs on loopback in real time, for 42 s a case.
func BenchmarkMouthToEar(b *testing.B) {
	for _, name := range []string{"clean", "poor"} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				l := new(link)
				if name == "poor" {
					l = poorLink(1)
				}
				f := measure(b, nil, l, call.AMRWB)
				for unit, d := range map[string]time.Duration{"codec": f.codecAlone, "ear": f.mouthToEar, "added": f.added, "worst": f.worst} {
					b.ReportMetric(d.Seconds()*1000, unit+"-ms")
				}
				b.ReportMetric(float64(f.cut+f.unheard), "cut")
				b.ReportMetric(f.thrownAway, "%thrown")
			}
		})
	}
}

// libsrtp passes packets through testdata/srtp.c.
func libsrtp(t *testing.T, program, direction string, key media.MasterKey, packets [][]byte) (out [][]byte) {
	t.Helper()
	var in, complaints bytes.Buffer
	for _, p := range packets {
		fmt.Fprintf(&in, "%x\n", p)
	}
	cmd := exec.Command(program, direction, hex.EncodeToString(slices.Concat(key.Key[:], key.Salt[:])), hex.EncodeToString(key.MKI))
	cmd.Stdin, cmd.Stderr = &in, &complaints
	lines, err := cmd.Output()
	if err != nil {
		t.Fatalf("libsrtp cannot %s: %v: %s", direction, err, &complaints)
	}
	for line := range strings.FieldsSeq(string(lines)) {
		out = append(out, keytest.Must(hex.DecodeString(line)))
	}
	return out
}

// What the server sends to a listener is opened by libsrtp and decoded by ffmpeg. GCM leaves
// nothing to chance, so libsrtp must also seal that speech into the very packets that the listener took.
func TestLibsrtpAndFFmpegHearAProtectedCall(t *testing.T) {
	program := filepath.Join(t.TempDir(), "srtp")
	if out, err := exec.Command(reference.Tool(t, "cc"), "testdata/srtp.c", "-lsrtp2", "-o", program).CombinedOutput(); err != nil {
		t.Fatalf("compiling (is libsrtp2-dev installed?): %v\n%s", err, out)
	}
	const frames = 25
	l := new(link)
	c, encoder := connect(t, nil, l, call.AMRWB), keytest.Must(amrwb.NewEncoder())
	defer encoder.Close()
	check(t, c.talker.Talk(t.Context()))
	for samples := range slices.Chunk(Tone(800, frames*media.FrameSamples), media.FrameSamples) {
		check(t, c.talker.SendAMRWB(keytest.Must(encoder.Encode(samples, media.Mode12650))))
		select {
		case <-c.listener.Audio():
		case <-time.After(time.Minute):
			t.Fatal("the listener hears nothing")
		}
	}
	sealed := l.packets()
	for i, p := range sealed {
		sealed[i] = p[:len(p)-4] // libsrtp lacks RFC 4771, which appends the rollover counter
	}
	key := media.MasterKey(c.key.TalkerSRTP(alice))
	plain, file := libsrtp(t, program, "open", key, sealed), []byte(media.AWBHeader)
	for _, p := range plain {
		packing := media.BandwidthEfficient
		if len(p) == 12+2+media.Mode12650.Size() {
			packing = media.OctetAligned
		}
		file = keytest.Must(media.AppendAWB(file, keytest.Must(media.ParseAMRWB(p[12:], packing)).Frames...))
	}
	if n := len(FramesWith(DecodeAWB(t, file), 800)); n < frames-2 {
		t.Errorf("ffmpeg hears the tone in %d frames of %d", n, frames)
	}
	if !slices.EqualFunc(libsrtp(t, program, "seal", key, plain), sealed, bytes.Equal) {
		t.Error("libsrtp seals the speech into other packets")
	}
}

// ffmpeg puts several frames in a packet.
func TestWePlayFFmpegsRTP(t *testing.T) {
	conn := keytest.Must(net.ListenPacket("udp", "127.0.0.1:0"))
	defer conn.Close()
	url := fmt.Sprintf("rtp://%v?rtcpport=%d", conn.LocalAddr(), conn.LocalAddr().(*net.UDPAddr).Port)
	FFmpeg(t, Bytes(Tone(800, Rate)), "-f", "s16le", "-ar", "16000", "-i", "-",
		"-c:a", "libvo_amrwbenc", "-b:a", "12650", "-max_delay", "100000", "-rtpflags", "send_bye", "-f", "rtp", url)
	check(t, conn.SetReadDeadline(time.Now().Add(time.Minute)))

	var buffer media.JitterBuffer
	var heard ear
	var now time.Time
	mixer := amrwb.NewMixer()
	defer mixer.Close()
	play := func(frames int) {
		for range frames {
			heard.hear(t, mixer, buffer.Next(now))
			now = now.Add(media.FrameDuration)
		}
	}
	for buffer.Stats().Arrived < 45 { // it does not send its last packet, unless that is full
		data := make([]byte, 1500)
		n, _, err := conn.ReadFrom(data)
		check(t, err)
		if media.IsRTCP(data[:n]) {
			continue
		}
		p := keytest.Must(media.ParsePacket(data[:n]))
		frames := keytest.Must(media.ParseAMRWB(p.Payload, media.OctetAligned)).Frames
		check(t, buffer.Put(media.Arrival{At: now, SSRC: p.SSRC, Sequence: p.Sequence, Timestamp: p.Timestamp, Marker: p.Marker, Frames: frames}))
		play(len(frames))
	}
	play(10)
	if with := FramesWith(heard.samples, 800); len(with) < 43 || with[len(with)-1]-with[0] >= len(with) {
		t.Errorf("the tone is in the frames %v", with)
	}
}
