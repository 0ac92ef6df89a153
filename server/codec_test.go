package server_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

// eachWay runs a test in the clear and protected, on demand and with b in a pre-established session.
func eachWay(t *testing.T, setup crewSetup, test func(*crew)) {
	for _, protected := range []bool{false, true} {
		for _, preEstablished := range []bool{false, true} {
			t.Run(fmt.Sprintf("protected=%v,pre-established=%v", protected, preEstablished), func(t *testing.T) {
				t.Parallel()
				w := newCrew(t, protected, setup)
				if preEstablished {
					_, err := w.b.PreEstablish(w.ctx, call.SessionOptions{})
					w.must(err)
				}
				test(w)
			})
		}
	}
}

func TestAnOctetAlignedCallerIsHeardByAll(t *testing.T) {
	aligned := func(cfg *client.Config) { cfg.Calls.OctetAligned = cfg.User == "sip:a@mcptt.example" }
	t.Run("invited", func(t *testing.T) {
		eachWay(t, crewSetup{client: aligned}, func(w *crew) { w.converse(w.callGroup(call.Options{})) })
	})
	t.Run("joined", func(t *testing.T) {
		eachWay(t, crewSetup{client: aligned, group: func(g *server.Group) { g.Chat = true }}, func(w *crew) {
			chat := call.Options{Kind: call.Chat, Group: crewGroup}
			w.converse(w.a.call(chat), w.b.call(chat), w.c.call(chat))
		})
	})
}

func TestTheGroupsCodecOutranksTheCallers(t *testing.T) {
	for _, want := range []call.Codec{call.AMRWB, call.PCMU} {
		setup := crewSetup{client: func(cfg *client.Config) { cfg.Calls.Codecs = []call.Codec{call.PCMU, call.AMRWB} }}
		if want == call.PCMU {
			setup.client = func(cfg *client.Config) { cfg.Calls.Codecs = []call.Codec{call.AMRWB, call.PCMU} }
			setup.group = func(g *server.Group) { g.Codecs = []string{"PCMU"} }
		}
		eachWay(t, setup, func(w *crew) {
			for _, k := range []*client.Call{w.b.call(call.Options{Group: crewGroup}), w.a.established(), w.c.established()} {
				if got := k.Info().Codec; got != want {
					w.Errorf("%+v is not in %v", k.Info(), want)
				}
			}
		})
	}
}

func TestCallStatsCountEachMembersSpeech(t *testing.T) {
	w := newCrew(t, true, crewSetup{})
	a, b, c := w.callGroup(call.Options{})
	w.waitForLegs(3)
	w.burst(a, b, c)
	stats, err := w.server.CallStats(a.Info().Session)
	w.must(err)
	for _, s := range stats {
		if talked := s.Client.User == w.a.User(); len(stats) != 3 || talked && s.PacketsReceived != 3 || !talked && s.PacketsSent != 3 {
			t.Errorf("%+v", stats)
		}
	}
	if _, err := w.server.CallStats("sip:none"); !errors.Is(err, server.ErrNotFound) {
		t.Errorf("got %v", err)
	}
}
