package audit

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
	"github.com/go-mcptt/mcptt/server"
)

// noise is a packet with a comfort noise frame, the shortest with content, at a place in frames.
func noise(sequence, place int) media.Arrival {
	return media.Arrival{
		At: seven, Sequence: uint16(65534 + sequence), Timestamp: uint32(1<<32 - 500 + int64(place)*320), // both wrap
		Frames: []media.Frame{{Type: media.ComfortNoise, Data: []byte{byte('a' + sequence), '.', '.', '.', '.'}}},
	}
}

func soundOf(t *testing.T, amrwb bool, packets ...media.Arrival) (file []byte, late int) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "sound")
	f := must(createSoundFile(path, amrwb))
	for _, a := range packets {
		if err := f.put(a); errors.Is(err, errLate) {
			late++
		} else if err != nil {
			t.Fatal(err)
		}
	}
	must(f.close())
	if file = must(os.ReadFile(path)); f.size != int64(len(file)) {
		t.Errorf("%d octets are counted as %d", len(file), f.size)
	}
	return file, late
}

func TestPacketsAreOrderedAndGapsKeepTheirLength(t *testing.T) {
	// RFC 4867 5.3: 0x4c heads comfort noise, 0x7c is a frame of a pause, and 0x74 a lost one.
	got, _ := soundOf(t, true, noise(1, 1), noise(0, 0), noise(2, 4), noise(2, 4), noise(4, 6))
	if want := "#!AMR-WB\n\x4ca....\x4cb....\x7c\x7c\x4cc....\x74\x4ce...."; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
	var packets []media.Arrival
	for i := 1; i <= reorderDepth+1; i++ {
		packets = append(packets, noise(i, i))
	}
	if got, late := soundOf(t, true, append(packets, noise(0, 0))...); late != 1 || len(got) != 9+6*len(packets) {
		t.Errorf("%d late in %q", late, got)
	}
}

func TestAWildTimestampAddsASecondAtMost(t *testing.T) {
	loud := func(sequence uint16) media.Arrival {
		return media.Arrival{At: seven, Sequence: sequence, Timestamp: uint32(sequence) << 30, PCMU: []byte{0x80}}
	}
	file, _ := soundOf(t, false, loud(0), loud(1), loud(2))
	samples, rate, err := wav.Decode(file)
	if want := slices.Concat([]int16{32124}, make([]int16, 7999), []int16{32124, 32124}); err != nil || rate != 8000 || !slices.Equal(samples, want) {
		t.Errorf("%d samples at %d Hz: %v", len(samples), rate, err)
	}
}

func TestTheOldestRecordingsGoAndNoOtherFile(t *testing.T) {
	name := func(age time.Duration) string {
		k := new(Recorder).Record(&server.Burst{Start: time.Now().Add(-age), Group: "sip:../../é@x", User: "sip:bob@x"})
		return k.Name()
	}
	names := []string{name(72 * time.Hour), name(2 * time.Hour), name(time.Hour), "recordings/2020-01-01/notes.wav"}
	for wantGone, limits := range []Limits{{}, {RecordingsAge: 24 * time.Hour}, {RecordingsSize: 150}} {
		dir := t.TempDir()
		for _, name := range names {
			writeFile(t, filepath.Join(dir, name), make([]byte, 100))
		}
		r := OpenRecorder(dir, limits, quiet)
		r.Close()
		<-r.stopped
		for i, name := range names {
			if _, err := os.Stat(filepath.Join(dir, name)); errors.Is(err, fs.ErrNotExist) != (i < wantGone) {
				t.Errorf("under %+v, %s: %v", limits, name, err)
			}
		}
	}
}

func TestAStalledRecorderDropsSpeechAndCountsIt(t *testing.T) {
	r := new(Recorder) // nothing takes from its queue
	k := r.Record(new(server.Burst))
	for range maxQueuedSpeech/packetCost + 3 {
		k.Put(server.SpeechPacket{})
	}
	if k.End(); r.Lost() != 3 || !r.queue[len(r.queue)-1].end {
		t.Errorf("%d are lost", r.Lost())
	}
}
