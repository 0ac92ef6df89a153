package demo

import (
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/go-mcptt/mcptt/media"
)

// A word is one frame of made-up speech: who said it, and their how-manyth it is.
type word struct{ speaker, number uint8 }

func (w word) frame() media.Frame {
	f := media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}
	f.Data[0], f.Data[1] = w.speaker, w.number
	return f
}

// A transcript is what was said, and what each user heard.
type transcript struct {
	mu    sync.Mutex
	said  []word
	heard [len(names)][]word
	late  [len(names)]int // how much was said before each joined
}

// say notes a frame unless send fails, so that said has the order of the wire.
func (t *transcript) say(w word, send func(...media.Frame) error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	err := send(w.frame())
	if err == nil {
		t.said = append(t.said, w)
	}
	return err
}

func (t *transcript) hear(listener int, frames []media.Frame) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, f := range frames {
		if len(f.Data) >= 2 {
			t.heard[listener] = append(t.heard[listener], word{f.Data[0], f.Data[1]})
		}
	}
}

// heardAll reports whether a listener who has not talked has heard all that was said.
func (t *transcript) heardAll(listener int) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Equal(t.heard[listener], t.said)
}

// verdict is nil if each user had one turn, and all others heard it whole and in order.
func (t *transcript) verdict() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	faults := []error{t.overlap()}
	for listener, heard := range t.heard {
		others := t.saidTo(listener)
		if len(heard) != len(others) {
			faults = append(faults, fmt.Errorf("%s heard %d frames of the %d that the others sent", names[listener], len(heard), len(others)))
		} else if !slices.Equal(heard, others) {
			faults = append(faults, fmt.Errorf("%s heard two users at once, or speech out of order", names[listener]))
		}
	}
	return errors.Join(faults...)
}

func (t *transcript) overlap() error {
	if turns := slices.CompactFunc(slices.Clone(t.said), func(a, b word) bool { return a.speaker == b.speaker }); len(turns) > len(names) {
		return errors.New("two users talked at once")
	}
	return nil
}

func (t *transcript) saidTo(listener int) []word {
	return slices.DeleteFunc(slices.Clone(t.said[t.late[listener]:]), func(w word) bool { return int(w.speaker) == listener })
}

func (t *transcript) joinLate(listener int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.late[listener] = len(t.said)
}

// directVerdict allows for some loss: with no server to order them, a frame may pass the message that hands the floor over,
// and is then not played.
func (t *transcript) directVerdict() (summary string, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	err = t.overlap()
	allHeard, allSaid := 0, 0
	for listener, heard := range t.heard {
		said := len(t.saidTo(listener))
		if 4*len(heard) < 3*said || len(heard) > said {
			err = errors.Join(err, fmt.Errorf("%s heard %d frames of the %d that the others sent", names[listener], len(heard), said))
		}
		allHeard, allSaid = allHeard+len(heard), allSaid+said
	}
	return fmt.Sprintf("The listeners heard %d of the %d frames that were for them, and no two users talked at once.", allHeard, allSaid), err
}
