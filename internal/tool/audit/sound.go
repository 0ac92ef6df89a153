package audit

import (
	"cmp"
	"errors"
	"os"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
)

const (
	// reorderDepth is how many packets are held back, for one that they have overtaken.
	reorderDepth = 16
	// maxMisorder is how far back a sequence number is a late packet's, and not a fresh start (RFC 3550 A.1).
	maxMisorder = 100
	// maxLead is how far filled gaps may put a file ahead of the clock, whatever the timestamps say.
	maxLead = time.Second
)

var errLate = errors.New("a packet came too late to be put in its place")

// A soundFile is one burst on disk: AMR-WB as it was sent (RFC 4867 5), or PCMU as 16-bit WAV.
// Pauses and lost packets keep their length.
type soundFile struct {
	file *os.File
	wav  *wav.Writer // nil for AMR-WB
	rate int64       // of timestamps and samples
	size int64

	held    []media.Arrival // in the order in which they were sent
	began   time.Time       // when the first written packet came; zero before
	last    media.Arrival   // the last one written
	next    uint32          // the timestamp that follows it
	samples int64           // written
}

func createSoundFile(path string, amrwb bool) (*soundFile, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	f := &soundFile{file: file, rate: media.AMRWBClockRate, size: int64(len(media.AWBHeader))}
	if amrwb {
		_, err = file.WriteString(media.AWBHeader)
	} else {
		f.rate, f.size = media.PCMUClockRate, wavHeaderSize
		f.wav, err = wav.NewWriter(file, media.PCMUClockRate)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close(), os.Remove(path))
	}
	return f, nil
}

const wavHeaderSize = 44

// behind returns how many packets before b the packet a was sent, or -1 if it was not.
func behind(a, b media.Arrival) int {
	if n := int(b.Sequence - a.Sequence); a.SSRC == b.SSRC && n < maxMisorder {
		return n
	}
	return -1
}

// put takes a packet in any order. A repeat of one that is held is no loss.
func (f *soundFile) put(a media.Arrival) error {
	if !f.began.IsZero() && behind(a, f.last) >= 0 {
		return errLate
	}
	i := len(f.held)
	for ; i > 0 && behind(a, f.held[i-1]) >= 0; i-- {
		if a.Sequence == f.held[i-1].Sequence {
			return nil
		}
	}
	f.held = slices.Insert(f.held, i, a)
	if len(f.held) <= reorderDepth {
		return nil
	}
	return f.writeOldest()
}

func (f *soundFile) writeOldest() error {
	a := f.held[0]
	f.held = slices.Delete(f.held, 0, 1)
	var gap int64
	if f.began.IsZero() {
		f.began = a.At
	} else if a.SSRC == f.last.SSRC {
		room := (a.At.Sub(f.began)+maxLead).Milliseconds()*f.rate/1000 - f.samples
		gap = max(0, min(int64(int32(a.Timestamp-f.next)), room))
	}
	filler := media.Frame{Type: media.SpeechLost}
	if a.Sequence == f.last.Sequence+1 {
		filler.Type = media.NoData
	}
	length := int64(len(a.PCMU) + len(a.Frames)*media.FrameSamples)
	f.last, f.next, f.samples = a, a.Timestamp+uint32(length), f.samples+gap+length
	if f.wav != nil {
		f.size += 2 * (gap + length)
		return f.wav.Write(media.DecodePCMU(make([]int16, gap), a.PCMU))
	}
	data, err := media.AppendAWB(nil, append(slices.Repeat([]media.Frame{filler}, int(gap/media.FrameSamples)), a.Frames...)...)
	if err != nil {
		return err
	}
	n, err := f.file.WriteAt(data, f.size) // a write that failed halfway is overwritten
	if err == nil {
		f.size += int64(n)
	}
	return err
}

// close returns how many of the held packets it could not write.
func (f *soundFile) close() (lost int, err error) {
	for len(f.held) > 0 {
		if failed := f.writeOldest(); failed != nil {
			lost, err = lost+1, failed
		}
	}
	return lost, cmp.Or(err, f.file.Close())
}
