package clientmedia_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/media"
)

// FuzzMachine plays the transcripts' commands in any order, with any datagram among them.
func FuzzMachine(f *testing.F) {
	var commands []string
	var script []byte
	for _, s := range readTranscripts(f) {
		line, fresh := strings.CutPrefix(s.commands, "new;")
		if fresh {
			f.Add(script, rtpPacket(arguments{"ssrc=7", "seq=9"}))
			script = nil
		}
		for command := range strings.SplitSeq(line, ";") {
			command = strings.TrimSpace(command)
			if !slices.Contains(commands, command) {
				commands = append(commands, command)
			}
			script = append(script, byte(slices.Index(commands, command)))
		}
	}
	f.Fuzz(func(t *testing.T, script, datagram []byte) {
		p := newPlayer(t, clientmedia.Config{})
		w := watcher{T: t, talking: map[uint32]bool{}}
		for _, b := range script[:min(len(script), 200)] {
			if int(b) < len(commands) {
				p.do(commands[b])
			} else {
				p.out = nil
				p.receive(clientmedia.Port(b%3), datagram)
			}
			w.check(p)
		}
		p.do("free")
		w.check(p)
		p.do("wait 1s")
		w.check(p)
		if _, running := p.Deadline(); running || !w.closed {
			t.Errorf("after its release the machine has a timer (%v), or its ports are open", running)
		}
	})
}

// A watcher checks what must hold of any run.
type watcher struct {
	*testing.T
	talking map[uint32]bool // by SSRC
	closed  bool
}

func (w *watcher) check(p *player) {
	for _, o := range p.out {
		if w.closed {
			w.Fatalf("%+v follows ClosePorts", o)
		}
		switch o := o.(type) {
		case clientmedia.ClosePorts:
			w.closed = true
		case clientmedia.Audio:
			w.talking[o.SSRC] = true
		case clientmedia.BurstEnded:
			if !w.talking[o.SSRC] {
				w.Fatalf("%+v ends no speech", o)
			}
			delete(w.talking, o.SSRC)
		case clientmedia.Send:
			if o.Port == clientmedia.SpeechPort && !media.IsRTCP(o.Data) && len(o.Data) > 12 && !p.Established() {
				w.Fatal("speech is sent outside a call")
			}
		}
	}
}
