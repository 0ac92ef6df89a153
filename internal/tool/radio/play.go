package radio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/wav"
	"github.com/go-mcptt/mcptt/media"
)

const (
	maxSoundFile = 256 << 20
	pcmuFrame    = media.PCMUClockRate / int(time.Second/media.FrameDuration)
)

// A sound is a file's speech in frames of 20 ms.
type sound struct {
	codec  call.Codec
	frames int
	send   func(k *client.Call, frame int) error
}

// unquote takes a path as a shell or a file manager would pass it.
func unquote(path string) string {
	if n := len(path); n > 2 && path[0] == path[n-1] && strings.ContainsRune(`"'`, rune(path[0])) {
		return path[1 : n-1]
	}
	return path
}

func readSound(path string) (sound, error) {
	f, err := os.Open(path)
	if err != nil {
		return sound{}, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSoundFile+1))
	if err != nil {
		return sound{}, err
	}
	s, err := parseSound(data)
	if err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// parseSound goes by the content, whatever the file is called.
func parseSound(data []byte) (sound, error) {
	if len(data) > maxSoundFile {
		return sound{}, fmt.Errorf("it is larger than %d MB", maxSoundFile>>20)
	}
	if bytes.HasPrefix(data, []byte("#!AMR")) {
		frames, err := media.ParseAWB(data)
		if err == nil && len(frames) == 0 {
			err = errors.New("the AMR-WB file holds no sound")
		}
		return sound{call.AMRWB, len(frames), func(k *client.Call, i int) error { return k.SendAMRWB(frames[i]) }}, err
	}
	samples, err := wav.Decode(data)
	if errors.Is(err, wav.ErrNotWAV) {
		err = errors.New("it is neither a WAV nor an AMR-WB file")
	}
	samples = append(samples, make([]int16, (pcmuFrame-len(samples)%pcmuFrame)%pcmuFrame)...)
	frames := slices.Collect(slices.Chunk(media.EncodePCMU(nil, samples), pcmuFrame))
	return sound{call.PCMU, len(frames), func(k *client.Call, i int) error { return k.SendPCMU(frames[i]) }}, err
}

func (r *Radio) play(ctx context.Context, args []string) error {
	if !r.playing.CompareAndSwap(false, true) {
		return errors.New(`another file is playing; "release" stops it`)
	}
	defer r.playing.Store(false)
	s, err := readSound(unquote(args[0]))
	if err != nil {
		return err
	}
	l, err := r.active()
	if err != nil {
		if l, err = r.place(ctx, "", s.codec, call.Options{}); err != nil {
			return err
		}
	}
	if codec := l.Info().Codec; codec != s.codec {
		return fmt.Errorf(`the call is in %v, which takes a %s file; for this one, start a call with the option %s`,
			codec, extensions[codec], strings.ToLower(s.codec.String()))
	}
	if l.Info().FloorControl && l.FloorState() != floor.ParticipantHasPermission {
		if err := l.Talk(ctx); err != nil {
			return err
		}
		defer func() { _ = l.ReleaseTalk() }() // it fails only if the floor is gone already
	}
	r.say("call %d: playing %v", l.number, time.Duration(s.frames)*media.FrameDuration)
	return s.playInto(ctx, l.Call)
}

// playInto keeps to the clock, so that a late frame does not delay the rest.
func (s sound) playInto(ctx context.Context, k *client.Call) error {
	start := time.Now()
	for i := range s.frames {
		played := time.Duration(i) * media.FrameDuration
		if err := s.send(k, i); err != nil {
			return fmt.Errorf("stopped after %v: %w", played, err)
		}
		if err := pause(ctx, time.Until(start.Add(played+media.FrameDuration))); err != nil {
			return err
		}
	}
	return nil
}
