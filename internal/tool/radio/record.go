package radio

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
)

// A FileKind is a format that the radio records in.
type FileKind int

// The kinds. A WAV file takes any call, and an AWB file the frames of AMR-WB calls as they are.
const (
	WAV FileKind = iota
	AWB
)

// KindOf returns the format that a file of that name gets.
func KindOf(path string) (FileKind, error) {
	switch strings.ToLower(filepath.Ext(path)) {
	case ".wav":
		return WAV, nil
	case ".awb":
		return AWB, nil
	}
	return 0, fmt.Errorf("%s: want a name that ends in .wav or .awb", path)
}

func (r *Radio) record(_ context.Context, args []string) error {
	if args[0] == "off" {
		return r.tapes.stop()
	}
	return r.Record(unquote(args[0]))
}

// Record writes the speech of all calls to a file, from now on.
func (r *Radio) Record(path string) error {
	err := r.tapes.start(path, rateOf(r.codec))
	if err == nil {
		r.say("recording to %s", path)
	}
	return err
}

// tapes are the recordings, one of each kind.
type tapes struct {
	warn func(format string, args ...any)

	mu     sync.Mutex
	byKind [AWB + 1]*tape
	warned int // the last call that no tape could take
}

// start gives a WAV file that rate until there is speech to go by.
func (t *tapes) start(path string, rate int) error {
	kind, err := KindOf(path)
	if err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	closed := t.byKind[kind].close()
	t.byKind[kind], err = newTape(path, kind, rate)
	return errors.Join(closed, err)
}

func newTape(path string, kind FileKind, rate int) (*tape, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return nil, err
	}
	t := new(tape)
	if kind == AWB {
		t.file, err = newAWBFile(file)
	} else {
		t.file, err = newWAVFile(file, rate)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return t, nil
}

func (t *tapes) stop() (err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for i, tape := range t.byKind {
		t.byKind[i], err = nil, errors.Join(err, tape.close())
	}
	return err
}

func codecOf(audio client.Audio) call.Codec {
	if audio.Frames == nil {
		return call.PCMU
	}
	return call.AMRWB
}

// takes returns why a file of this kind cannot hold a codec.
func (k FileKind) takes(codec call.Codec) error {
	switch {
	case k == AWB && codec == call.PCMU:
		return errors.New("it is in PCMU, which needs a .wav file")
	case k == WAV && codec == call.AMRWB && amrwb.Available() != nil:
		return fmt.Errorf("it is in AMR-WB, which needs an .awb file or the codec: %w", amrwb.Available())
	}
	return nil
}

func (t *tapes) hear(callNumber int, audio client.Audio) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var refusal error
	taken := false
	for kind, tape := range t.byKind {
		if tape == nil {
			continue
		}
		if err := FileKind(kind).takes(codecOf(audio)); err != nil {
			refusal = err
			continue
		}
		taken = true
		t.use(tape, func() { tape.add(stream{callNumber, audio.SSRC}, audio) })
	}
	if !taken && refusal != nil && t.warned < callNumber {
		t.warned = callNumber
		t.warn("call %d: NOT recorded: %v", callNumber, refusal)
	}
}

func (t *tapes) endBurst(from stream, last uint16) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, tape := range t.byKind {
		t.use(tape, func() { tape.end(from, last) })
	}
}

// use tells of a tape's failure once.
func (t *tapes) use(tape *tape, f func()) {
	if tape == nil || tape.err != nil {
		return
	}
	f()
	if tape.err != nil {
		t.warn("the recording has failed: %v", tape.err)
	}
}
