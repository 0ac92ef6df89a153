package radio

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"
)

// soundSystems are tried in this order. Each program takes or gives one channel of
// 16-bit little-endian samples at 16 kHz.
var soundSystems = []struct{ speaker, microphone string }{
	{ // PulseAudio, and PipeWire in its place
		"pacat --playback --raw --format=s16le --rate=16000 --channels=1 --latency-msec=40 --client-name=mcptt",
		"pacat --record --raw --format=s16le --rate=16000 --channels=1 --latency-msec=20 --client-name=mcptt",
	},
	{
		"aplay -q -t raw -f S16_LE -r 16000 -c 1 --buffer-time=80000 --period-time=20000",
		"arecord -q -t raw -f S16_LE -r 16000 -c 1 --buffer-time=200000 --period-time=20000",
	},
	{
		"sox -q --buffer 640 -t raw -e signed -b 16 -L -r 16000 -c 1 - -d",
		"sox -q --buffer 640 -d -t raw -e signed -b 16 -L -r 16000 -c 1 -",
	},
}

// A Device is the microphone and the speaker, reached through the system's own programs.
type Device struct{ speaker, microphone *program }

// OpenDevice starts the first sound system's programs that are installed and work.
func OpenDevice() (*Device, error) {
	var failures error
	for _, system := range soundSystems {
		d, err := openSystem(system.speaker, system.microphone)
		if err == nil {
			return d, nil
		}
		if !errors.Is(err, exec.ErrNotFound) {
			failures = errors.Join(failures, err)
		}
	}
	return nil, cmp.Or(failures, errors.New("no sound program: install pulseaudio-utils, alsa-utils or sox"))
}

// startLimit is for the microphone's first sample, which shows that a sound system works.
const startLimit = 10 * time.Second

func openSystem(speaker, microphone string) (d *Device, err error) {
	d = new(Device)
	if d.microphone, err = startProgram(microphone, false); err != nil {
		return nil, err
	}
	limit := time.AfterFunc(startLimit, d.microphone.kill)
	_, err = io.ReadFull(d.microphone.pipe, make([]byte, 2))
	limit.Stop()
	if err != nil {
		return nil, d.microphone.stop()
	}
	if d.speaker, err = startProgram(speaker, true); err != nil {
		_ = d.microphone.stop() // which only says that it was stopped
		return nil, err
	}
	return d, nil
}

// Close ends the programs.
func (d *Device) Close() { _, _ = d.speaker.stop(), d.microphone.stop() }

// A program plays what is written to its pipe, or records into it.
type program struct {
	cmd        *exec.Cmd
	pipe       *os.File
	complaints lastWords
	ended      chan struct{}
	// stop ends the program if it still runs, and says why it has ended.
	stop func() error
}

func startProgram(command string, plays bool) (*program, error) {
	ours, theirs, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	words := strings.Fields(command)
	p := &program{cmd: exec.Command(words[0], words[1:]...)}
	p.cmd.Stderr, p.cmd.WaitDelay = &p.complaints, time.Second
	if plays {
		ours, theirs = theirs, ours
		p.cmd.Stdin = theirs
	} else {
		p.cmd.Stdout = theirs
	}
	defer theirs.Close()
	if err := p.cmd.Start(); err != nil {
		return nil, errors.Join(err, ours.Close())
	}
	p.pipe, p.ended = ours, make(chan struct{})
	go func() {
		defer close(p.ended)
		_ = p.cmd.Wait() // its own words say more than its status
	}()
	p.stop = sync.OnceValue(func() error {
		p.kill()
		<-p.ended
		_ = p.pipe.Close()
		return fmt.Errorf("%s: %s", words[0], cmp.Or(strings.Join(strings.Fields(string(p.complaints)), " "), "it has ended"))
	})
	return p, nil
}

func (p *program) kill() { _ = p.cmd.Process.Kill() } // it may have ended already

func (p *program) running() bool {
	select {
	case <-p.ended:
		return false
	default:
		return true
	}
}

// lastWords keeps the end of what is written to it.
type lastWords []byte

func (w *lastWords) Write(p []byte) (int, error) {
	const keep = 300
	*w = append(*w, p...)
	*w = (*w)[max(0, len(*w)-keep):]
	return len(p), nil
}
