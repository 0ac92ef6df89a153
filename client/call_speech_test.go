package client_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/media"
)

// Nothing here waits for floor control to settle, so it races with the speech.
func TestEveryPacketHasItsTalkerAndEveryBurstAnEnd(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		clients := []*client.Client{w.join(alice, client.Config{}), w.join(bob, client.Config{})}
		listener := w.join(carol, client.Config{})
		w.connect(clients[0], clients[1], call.Options{Group: fire})
		heard := listener.Calls()[0]
		for i := range 150 {
			talker := clients[i%2]
			k := talker.Calls()[0]
			must(t, k.Talk(t.Context()))
			sent := time.Now()
			must(t, k.SendAMRWB(frame(1)))
			must(t, k.SendAMRWB(frame(2)))
			must(t, k.ReleaseTalk())
			ended := next[client.BurstEnded](t, listener)
			if len(heard.Audio()) != 2 {
				t.Fatalf("burst %d ends after %d packets", i, len(heard.Audio()))
			}
			first, last := hear(t, heard), hear(t, heard)
			if first.Talker != talker.User() || last.Talker != talker.User() || !first.Arrived.Equal(sent) ||
				ended.Talker != talker.User() || ended.Call != heard || ended.SSRC != last.SSRC || ended.Sequence != last.Sequence {
				t.Fatalf("%s is heard as %+v, %+v, %+v", talker.User(), first, last, ended)
			}
		}
	})
}

func TestACallKeepsItsStatistics(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		speak(t, ours, theirs, 1)
		w.net.Drop(func(p memnet.Packet) bool { return p.To.Addr() == b.SIPAddr().Addr() })
		must(t, ours.SendAMRWB(frame(2)))
		synctest.Wait()
		w.net.Drop(nil)
		speak(t, ours, theirs, 3)
		must(t, ours.ReleaseTalk())
		next[floor.NobodyTalks](t, b)
		must(t, theirs.Hangup(t.Context()))
		if sent, got := ours.Stats(), theirs.Stats(); sent.PacketsSent != 3 || got.PacketsReceived != 2 || got.PacketsLost != 1 {
			t.Errorf("%+v, %+v", sent, got)
		}
		if l := theirs.Limits(); l.Modes != media.AllModes || l.Mode != media.Mode23850 || l.MaxPacketTime != 240*time.Millisecond {
			t.Errorf("%+v", l)
		}
	})
}

func TestTheFirstEventNamesTheCodec(t *testing.T) {
	for _, manual := range []bool{false, true} {
		inTown(t, func(w *town) {
			a := w.join(alice, client.Config{Calls: client.CallConfig{Codecs: []call.Codec{call.PCMU}}})
			b := w.join(bob, client.Config{Calls: client.CallConfig{ManualAnswer: manual}})
			go a.Call(w.Context(), privateCall(bob)) //nolint:errcheck // only its first events matter
			outgoing, incoming := next[client.OutgoingCall](w.T, a), next[client.IncomingCall](w.T, b)
			if outgoing.Info.Codec != call.PCMU || incoming.Info.Codec != call.PCMU {
				w.Errorf("the caller is told of %v, and the callee of %v", outgoing.Info.Codec, incoming.Info.Codec)
			}
		})
	}
}
