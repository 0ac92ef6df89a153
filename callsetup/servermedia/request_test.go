package servermedia_test

import (
	"encoding/hex"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/servermedia"
)

// asking puts a hex digit in the CMR field of a frame.
func asking(mode, frame string) string { return rest + mode + frame[len(rest)+1:] }

// isTold checks the payloads of the packets that the server makes up itself.
func (h *handset) isTold(payloads ...string) {
	h.Helper()
	var got []string
	for _, s := range h.take(servermedia.SpeechPort) {
		got = append(got, hex.EncodeToString(s.Data[12:]))
	}
	if strings.Join(got, " ") != strings.Join(payloads, " ") {
		h.Fatalf("%s is told %q, want %q", h.client.ID, got, payloads)
	}
}

func TestEachMemberGetsTheLowestModeRequestOfTheOthers(t *testing.T) {
	a, b, c := newServer(t, directory.Group{Chat: true})
	a.join(efficient99)
	b.join(aligned97)
	c.join(efficient99)

	a.press()
	a.say("8063" + asking("2", efficientFrame))
	a.say("8063" + asking("c", efficientFrame)) // reserved
	a.release()
	b.hears("8061"+asking("2", alignedFrame), "8061"+asking("2", alignedFrame))
	c.hears("8063"+asking("2", efficientFrame), "8063"+asking("2", efficientFrame))

	b.press()
	b.say("8061" + alignedFrame)
	b.say("8061" + asking("5", alignedFrame))
	b.release()
	a.hears("8063"+efficientFrame, "8063"+asking("5", efficientFrame))
	c.hears("8063"+asking("2", efficientFrame), "8063"+asking("2", efficientFrame))

	a.press()
	const extended = "9063" + rest + "bede0001 10aa0000"
	a.say(extended + efficientFrame[len(rest):])
	b.hears("8061" + alignedFrame)
	c.hears(extended + asking("5", efficientFrame)[len(rest):])
	a.hears()
}

func TestAListenersModeRequestReachesTheTalker(t *testing.T) {
	a, b, c := newServer(t, directory.Group{Chat: true})
	a.join(efficient99 + " | fmtp:99 mode-set=0,2,8")
	b.join(aligned97)
	c.join(efficient99)
	a.press()
	talk := func() {
		for range 5 {
			a.say("8063" + efficientFrame)
		}
	}
	// CMR, and then F 0, FT 1111 for NO_DATA, and Q 1.
	b.take(servermedia.FloorPort)
	b.say("8061" + rest + "10 7c") // outside the set
	talk()
	a.isTold()
	b.say("8061" + rest + "20 7c")
	talk()
	a.isTold("27c0", "27c0", "27c0")
	b.say("8061" + rest + "f0 7c")
	talk()
	a.isTold("f7c0", "f7c0", "f7c0")
	if sent, dropped := b.take(servermedia.FloorPort), a.dropped(); len(sent) > 0 || dropped != "" {
		t.Errorf("a request is taken for speech without the floor: %v, %q", sent, dropped)
	}
	if n := len(c.take(servermedia.SpeechPort)); n != 15 {
		t.Errorf("another listener gets %d packets of 15", n)
	}

	b.say("8061" + rest + "00 7c")
	talk()
	a.isTold("07c0", "07c0", "07c0")
	a.signal(participating.DialogEnded{Dialog: b.dialog})
	talk()
	a.isTold("f7c0", "f7c0", "f7c0")
}
