package radio

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

func TestTapeKeepsBurstsWholeAndInOrder(t *testing.T) {
	type packet struct {
		ms       int
		ssrc     uint32
		sequence uint16
		marker   bool
		content  string
	}
	for want, packets := range map[string][]packet{
		"abc":        {{0, 1, 65535, true, "a"}, {20, 1, 0, false, "b"}, {40, 1, 1, false, "c"}},
		"a\xff\xffd": {{0, 1, 1, true, "a"}, {60, 1, 4, false, "d"}, {70, 1, 2, false, "b"}},
		"abXY":       {{0, 1, 1, true, "a"}, {5, 2, 9, true, "X"}, {20, 1, 2, false, "b"}, {25, 2, 10, false, "Y"}},
		"aXb":        {{0, 1, 1, true, "a"}, {50, 2, 9, true, "X"}, {100, 1, 2, true, "b"}},
		"az":         {{0, 1, 1, true, "a"}, {20, 1, 9000, false, "z"}},
		"ae":         {{0, 1, 1, true, "a"}, {5000, 1, 5, false, "e"}},
	} {
		var got []byte
		tape := tape{write: func(a client.Audio) error { got = append(got, a.PCMU...); return nil }}
		for _, p := range packets {
			tape.add(time.UnixMilli(int64(p.ms)), stream{1, p.ssrc}, client.Audio{Sequence: p.sequence, Marker: p.marker, PCMU: []byte(p.content)})
		}
		if tape.flush(true); string(got) != want || tape.waiting != 0 {
			t.Errorf("got %q with %d waiting, want %q", got, tape.waiting, want)
		}
	}
}

func TestLostAMRWBIsMarkedInTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "a.awb")
	tape, err := newTape(path, call.AMRWB)
	if err != nil {
		t.Fatal(err)
	}
	for _, sequence := range []uint16{1, 3} {
		tape.add(time.Time{}, stream{}, client.Audio{Sequence: sequence, Frames: []media.Frame{{Type: media.NoData}}})
	}
	if err := tape.close(); err != nil {
		t.Fatal(err)
	}
	if got, _ := os.ReadFile(path); string(got) != "#!AMR-WB\n\x7c\x74\x7c" {
		t.Errorf("got %q", got)
	}
}
