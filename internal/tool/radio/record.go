package radio

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/wav"
	"github.com/go-mcptt/mcptt/media"
)

var extensions = [...]string{call.AMRWB: ".awb", call.PCMU: ".wav"}

const (
	burstGap   = 500 * time.Millisecond // of silence, after which a burst is over
	maxFill    = 50                     // lost packets that become silence
	maxWaiting = 15000                  // packets of bursts that wait for their turn: 5 minutes
)

// RecordingCodec returns the codec of the calls that a file of that name can record.
func RecordingCodec(path string) (call.Codec, error) {
	if i := slices.Index(extensions[:], strings.ToLower(filepath.Ext(path))); i >= 0 {
		return call.Codec(i), nil
	}
	return 0, fmt.Errorf("%s: want a name that ends in .wav or .awb", path)
}

func (r *Radio) record(_ context.Context, args []string) error {
	if args[0] == "off" {
		return r.tapes.stop()
	}
	return r.Record(unquote(args[0]))
}

// Record writes the speech of all calls in the file's codec to it, from now on.
func (r *Radio) Record(path string) error {
	err := r.tapes.start(path)
	if err == nil {
		r.say("recording to %s", path)
	}
	return err
}

// tapes are the recordings, one for each codec.
type tapes struct {
	warn func(format string, args ...any)

	mu     sync.Mutex
	byKind [len(extensions)]*tape
	warned int // the last call that no tape could take
}

func (t *tapes) start(path string) error {
	codec, err := RecordingCodec(path)
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	closed := t.byKind[codec].close()
	t.byKind[codec], err = newTape(path, codec)
	return errors.Join(closed, err)
}

func (t *tapes) stop() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, tape := range t.byKind {
		t.byKind[i], err = nil, errors.Join(err, tape.close())
	}
	return err
}

func (t *tapes) hear(callNumber int, audio client.Audio) {
	codec, other := call.AMRWB, call.PCMU
	if audio.Frames == nil {
		codec, other = other, codec
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if tape := t.byKind[codec]; tape != nil && tape.err == nil {
		if tape.add(time.Now(), stream{callNumber, audio.SSRC}, audio); tape.err != nil {
			t.warn("the recording has failed: %v", tape.err)
		}
	} else if tape == nil && t.byKind[other] != nil && t.warned < callNumber {
		t.warned = callNumber
		t.warn("call %d: NOT recorded: it is in %v, which needs a %s file", callNumber, codec, extensions[codec])
	}
}

// A tape lays talk bursts end to end, so that those that overlap can both be understood.
type tape struct {
	file    *os.File
	write   func(client.Audio) error
	err     error    // the first, after which nothing is written
	bursts  []*burst // the first is being written, and the rest wait
	waiting int
}

type stream struct {
	call int
	ssrc uint32
}

type burst struct {
	stream
	next     uint16 // sequence number
	heard    time.Time
	finished bool
	packets  []client.Audio
}

func newTape(path string, codec call.Codec) (*tape, error) {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	t := &tape{file: file}
	if codec == call.PCMU {
		var w *wav.Writer
		w, err = wav.NewWriter(file)
		t.write = func(a client.Audio) error { return w.Write(media.DecodePCMU(nil, a.PCMU)) }
	} else {
		_, err = file.WriteString(media.AWBHeader)
		t.write = func(a client.Audio) error {
			data, err := media.AppendAWB(nil, a.Frames...)
			if err == nil {
				_, err = file.Write(data)
			}
			return err
		}
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return t, nil
}

// silenceFor returns a packet as long as a.
func silenceFor(a client.Audio) client.Audio {
	const muLawZero = 0xff
	return client.Audio{
		PCMU:   slices.Repeat([]byte{muLawZero}, len(a.PCMU)),
		Frames: slices.Repeat([]media.Frame{{Type: media.SpeechLost}}, len(a.Frames)),
	}
}

func (t *tape) add(now time.Time, from stream, a client.Audio) {
	var b *burst
	for _, open := range t.bursts {
		if open.finished = open.finished || now.Sub(open.heard) > burstGap; !open.finished && open.stream == from {
			b = open
		}
	}
	if b != nil {
		switch lost := int(int16(a.Sequence - b.next)); {
		case lost < 0 && lost >= -maxFill: // too late: its place is filled
			return
		case a.Marker || lost < 0 || lost > maxFill:
			b.finished, b = true, nil
		case lost > 0:
			b.packets, t.waiting = append(b.packets, slices.Repeat([]client.Audio{silenceFor(a)}, lost)...), t.waiting+lost
		}
	}
	if b == nil {
		b = &burst{stream: from}
		t.bursts = append(t.bursts, b)
	}
	b.packets, b.next, b.heard = append(b.packets, a), a.Sequence+1, now
	t.waiting++
	t.flush(t.waiting > maxWaiting)
}

func (t *tape) flush(all bool) {
	for len(t.bursts) > 0 {
		b := t.bursts[0]
		for _, a := range b.packets {
			if t.err == nil {
				t.err = t.write(a)
			}
		}
		if t.waiting, b.packets = t.waiting-len(b.packets), nil; !b.finished && !all {
			return
		}
		t.bursts = t.bursts[1:]
	}
}

func (t *tape) close() error {
	if t == nil {
		return nil
	}
	t.flush(true)
	return errors.Join(t.err, t.file.Close())
}
