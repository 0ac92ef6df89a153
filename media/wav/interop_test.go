//go:build interop

package wav

import (
	"bytes"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// Each program converts a file of ours, so it judges the writer too.
func TestFilesOfSoxAndFFmpeg(t *testing.T) {
	dir, k := t.TempDir(), kind{tagPCM, 1, 44100, 16}
	samples, _, _ := Decode(riff(chunk("fmt ", k.header()), chunk("data", k.tone(440))))
	file, err := os.Create(filepath.Join(dir, "in.wav"))
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if w, err := NewWriter(file, k.rate); err != nil || w.Write(samples) != nil {
		t.Fatal("writing failed", err)
	}
	const sox, ffmpeg = "sox -D in.wav ", "ffmpeg -v error -y -i in.wav "
	for _, command := range []string{
		sox + "-b 8 out.wav", sox + "-b 24 -c 2 out.wav", sox + "-b 32 -c 6 out.wav", sox + "-e float -b 64 out.wav",
		sox + "-e a-law out.wav", sox + "-e mu-law -c 2 out.wav", sox + "-B out.wav", sox + "-B -b 24 out.wav",
		"sox -D --ignore-length in.wav -t wav -",
		ffmpeg + "-f wav -", ffmpeg + "-c:a pcm_s24le -rf64 always out.wav", ffmpeg + "-rf64 always -f wav -",
		ffmpeg + "-c:a pcm_f32le -write_bext 1 -metadata title=odd out.wav", ffmpeg + "-c:a pcm_s64le -write_peak off out.wav",
		ffmpeg + "-c:a pcm_alaw -f wav -", ffmpeg + "-write_peak on out.wav",
	} {
		t.Run(command, func(t *testing.T) {
			words := strings.Fields(command)
			cmd, stderr := exec.Command(reference.Tool(t, words[0]), words[1:]...), new(bytes.Buffer)
			cmd.Dir, cmd.Stderr = dir, stderr
			out, err := cmd.Output()
			if err == nil && len(out) == 0 {
				out, err = os.ReadFile(filepath.Join(dir, "out.wav"))
			}
			if err != nil {
				t.Fatal(err, stderr)
			}
			wantTone(t, out, k.rate, 440)
		})
	}
}

func TestFileOfArecord(t *testing.T) {
	samples, rate, err := Decode(reference.Read(t, "inputs", "arecord-s24le.wav"))
	rises := 0
	for i := 1; i < len(samples); i++ {
		if samples[i-1] <= 0 && samples[i] > 0 {
			rises++
		}
	}
	if err != nil || rate != 48000 || len(samples) != rate/4 || rises != 440/4 {
		t.Errorf("%d periods in %d samples at %d Hz, %v", rises, len(samples), rate, err)
	}
}
