package radio

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/amrwb"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/media/wav"
)

const (
	maxSoundFile    = 256 << 20
	framesPerSecond = int(time.Second / media.FrameDuration)
)

// A clip is a file's sound: the frames of an AMR-WB file, or the samples of a WAV file.
type clip struct {
	frames  []media.Frame
	samples []int16
	rate    int
}

// length is in frames of 20 ms.
func (c clip) length() int {
	return len(c.frames) + int((int64(len(c.samples))*int64(framesPerSecond)+int64(c.rate)-1)/int64(c.rate))
}

// unquote takes a path as a shell or a file manager would pass it.
func unquote(path string) string {
	if n := len(path); n > 2 && path[0] == path[n-1] && strings.ContainsRune(`"'`, rune(path[0])) {
		return path[1 : n-1]
	}
	return path
}

func readClip(path string) (clip, error) {
	f, err := os.Open(path)
	if err != nil {
		return clip{}, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxSoundFile+1))
	if err != nil {
		return clip{}, err
	}
	c, err := parseClip(data)
	if err != nil {
		return c, fmt.Errorf("%s: %w", path, err)
	}
	return c, nil
}

// parseClip goes by the content, whatever the file is called.
func parseClip(data []byte) (c clip, err error) {
	switch {
	case len(data) > maxSoundFile:
		return c, fmt.Errorf("it is larger than %d MB", maxSoundFile>>20)
	case bytes.HasPrefix(data, []byte("#!AMR")):
		c.frames, err = media.ParseAWB(data)
		c.rate = media.AMRWBClockRate
	default:
		c.samples, c.rate, err = wav.Decode(data)
	}
	if errors.Is(err, wav.ErrNotWAV) {
		return c, errors.New("it is neither a WAV nor an AMR-WB file")
	}
	if err == nil && c.length() == 0 {
		return c, errors.New("it holds no sound")
	}
	return c, err
}

func (r *Radio) play(ctx context.Context, args []string) error {
	if !r.playing.CompareAndSwap(false, true) {
		return errors.New(`another file is playing; "release" stops it`)
	}
	defer r.playing.Store(false)
	c, err := readClip(unquote(args[0]))
	if err != nil {
		return err
	}
	l, err := r.active()
	if err != nil {
		codec := r.codec
		if c.frames != nil {
			codec = call.AMRWB
		}
		l, err = r.place(ctx, "", codec, call.Options{})
	}
	if err != nil {
		return err
	}
	p := player{clip: c, call: l.Call}
	defer p.close()
	if err := p.prepare(0); err != nil { // before it takes the floor from others
		return err
	}
	if l.Info().FloorControl && l.FloorState() != floor.ParticipantHasPermission {
		if err := l.Talk(ctx); err != nil {
			return err
		}
		defer func() { _ = l.ReleaseTalk() }() // it fails only if the floor is gone already
	}
	r.say("call %d: playing %v", l.number, time.Duration(c.length())*media.FrameDuration)
	return p.run(ctx)
}

// A player sends a clip into a call. AMR-WB frames go as they are, for as long as the call takes them.
type player struct {
	clip
	call    speechCall
	sender  *sender // nil while frames go as they are
	decoder *amrwb.Decoder
}

// run keeps to the clock, so that a late frame does not delay the rest.
func (p *player) run(ctx context.Context) error {
	start := time.Now()
	for i := range p.length() {
		played := time.Duration(i) * media.FrameDuration
		if err := p.send(i); err != nil {
			return fmt.Errorf("stopped after %v: %w", played, err)
		}
		if err := pause(ctx, time.Until(start.Add(played+media.FrameDuration))); err != nil {
			return err
		}
	}
	return nil
}

// prepare loads the codec if frame i needs it.
func (p *player) prepare(i int) (err error) {
	if p.sender != nil || p.frames != nil && p.takesAsItIs(p.frames[i]) {
		return nil
	}
	if p.frames != nil {
		p.decoder, err = amrwb.NewDecoder()
	}
	if err == nil {
		p.sender, err = newSender(p.call, p.rate)
	}
	if err != nil {
		return fmt.Errorf("the call is in %v, and the file must be converted for it: %w", p.call.Info().Codec, err)
	}
	return nil
}

// takesAsItIs overlooks a mode request, though never the mode-set, if there is no codec to obey it with.
func (p *player) takesAsItIs(f media.Frame) bool {
	limits := p.call.Limits()
	aboveRequest := f.Type > limits.Mode && f.Type <= media.Mode23850
	return p.call.Info().Codec == call.AMRWB && limits.Modes.Allows(f.Type) && (!aboveRequest || amrwb.Available() != nil)
}

func (p *player) send(i int) error {
	if err := p.prepare(i); err != nil {
		return err
	}
	if p.sender == nil {
		return sendAMRWB(p.call, p.frames[i])
	}
	if p.decoder != nil {
		samples, err := p.decoder.Decode(nil, p.frames[i])
		if err != nil {
			return err
		}
		return p.sender.sendLive(samples)
	}
	for !p.sender.hasFrame() && len(p.samples) > 0 {
		n := min(len(p.samples), p.rate/framesPerSecond)
		p.sender.add(p.samples[:n])
		p.samples = p.samples[n:]
	}
	return p.sender.sendFrame()
}

func (p *player) close() {
	if p.decoder != nil {
		_ = p.decoder.Close() // it cannot fail
	}
	p.sender.close()
}
