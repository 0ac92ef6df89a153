package radio

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

// A letterFile holds PCMU octets as text, with | before each burst and _ for silence.
type letterFile struct{ strings.Builder }

func (f *letterFile) begin(call.Codec) error { return f.WriteByte('|') }
func (f *letterFile) Close() error           { return nil }

func (f *letterFile) write(a client.Audio) error {
	_, err := f.WriteString(strings.ReplaceAll(string(a.PCMU), "\xff", "_"))
	return err
}

func TestTapeKeepsBurstsWholeAndInOrder(t *testing.T) {
	type packet struct {
		ms        int
		ssrc      uint32
		sequence  uint16
		timestamp uint32
		content   string // a capital has the marker, and "" ends the burst
	}
	for want, packets := range map[string][]packet{
		"|Abc":   {{0, 1, 65535, 1<<32 - 1, "A"}, {20, 1, 0, 0, "b"}, {40, 1, 1, 1, "c"}},
		"|Ab_d":  {{0, 1, 2, 2, "b"}, {10, 1, 1, 1, "A"}, {60, 1, 4, 4, "d"}, {70, 1, 4, 4, "d"}},
		"|Ab|Xy": {{0, 1, 1, 1, "A"}, {5, 2, 9, 9, "X"}, {20, 1, 2, 2, "b"}, {25, 2, 10, 10, "y"}},
		"|A|X|B": {{0, 1, 1, 1, "A"}, {20, 1, 1, 0, ""}, {50, 2, 9, 9, "X"}, {100, 1, 2, 2, "B"}},
		"|A|X|C": {{0, 1, 1, 1, "A"}, {600, 2, 9, 9, "X"}, {700, 1, 2, 2, "C"}},
		"|A|z":   {{0, 1, 1, 1, "A"}, {20, 1, 9000, 2, "z"}},
		"|A___E": {{0, 1, 1, 1, "A"}, {5000, 1, 2, 5, "E"}},
		"|A|E":   {{0, 1, 1, 1, "A"}, {20, 1, 1, 0, ""}, {100, 1, 2, 5, "E"}},
		"|Af":    {{0, 1, 1, 1, "A"}, {20, 1, 2, 80000, "f"}},
		"|A_cd":  {{0, 1, 1, 1, "A"}, {40, 1, 3, 3, "c"}, {45, 1, 3, 0, ""}, {50, 1, 2, 2, "b"}, {60, 1, 4, 4, "d"}},
	} {
		file := new(letterFile)
		tape := tape{file: file}
		for _, p := range packets {
			if p.content == "" {
				tape.end(stream{1, p.ssrc}, p.sequence)
				continue
			}
			tape.add(stream{1, p.ssrc}, client.Audio{
				Arrived: time.UnixMilli(int64(p.ms)), Sequence: p.sequence, Timestamp: p.timestamp, Marker: p.content < "a", PCMU: []byte(p.content),
			})
		}
		if err := tape.close(); err != nil || file.String() != want || tape.waiting != 0 {
			t.Errorf("got %q with %d waiting, want %q; %v", file, tape.waiting, want, err)
		}
	}
}

func TestLossesAndPausesAreMarkedInAnAWBFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.awb")
	tape, err := newTape(path, AWB, 0)
	if err != nil {
		t.Fatal(err)
	}
	for _, p := range []struct {
		sequence, frame int
		kind            media.FrameType
	}{{1, 1, media.Mode6600}, {3, 3, media.ComfortNoise}, {4, 6, media.ComfortNoise}} {
		frames := []media.Frame{{Type: p.kind, Data: make([]byte, p.kind.Size())}}
		tape.add(stream{}, client.Audio{Sequence: uint16(p.sequence), Timestamp: uint32(320 * p.frame), Frames: frames})
	}
	if err := tape.close(); err != nil {
		t.Fatal(err)
	}
	speech, noise := "\x04"+strings.Repeat("\x00", 17), "\x4c\x00\x00\x00\x00\x00"
	if got, _ := os.ReadFile(path); string(got) != "#!AMR-WB\n"+speech+"\x74"+noise+"\x7c\x7c"+noise {
		t.Errorf("got %q", got)
	}
}
