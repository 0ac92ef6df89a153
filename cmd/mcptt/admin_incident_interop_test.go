//go:build interop && linux

package main

import (
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/sound"
)

func TestFFmpegJudgesTheServersRecordings(t *testing.T) {
	t.Parallel()
	const frames, pause = 15, 30
	tone := sound.Tone(4500, frames*320)
	s, out := serveSite(t, recordedStation), filepath.Join(t.TempDir(), "page")
	s.radio("bob")
	s.radio("alice").types("call fire", "play "+toneFile(t, slices.Concat(tone, make([]int16, pause*320), tone))).finishes().exits(0)
	s.stops().exits(0)
	mcptt(t, "", "admin", "--data", s.data, "incident", "--from", "1h", "--to", "now", "--out", out).exits(0).prints("Recordings: 1.")

	only := func(pattern string) []byte { return must(os.ReadFile(must(filepath.Glob(pattern))[0])) }
	kept := only(filepath.Join(s.data, "recordings/*/*.awb"))
	spans := map[float64]int{4500: 2*frames + pause}
	wantTones(t, sound.FFmpeg(t, kept, "-c:a", "libopencore_amrwb", "-i", "-", "-f", "wav", "-"), spans)
	wantTones(t, only(filepath.Join(out, "*.wav")), spans)
}
