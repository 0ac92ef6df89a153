package client_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/server"
)

// cross has two users act before either can hear of the other. Each way round is a
// subtest, as is each transport and, with them, on demand and pre-established.
func cross(t *testing.T, prepare func(*crew), byA, byB func(*crew) error, check func(*crew), changes ...func(*server.Config)) {
	for name, mode := range map[string]struct{ preEstablished, aFirst bool }{
		"on demand, Alice first": {false, true}, "on demand, Bob first": {false, false},
		"pre-established, Alice first": {true, true}, "pre-established, Bob first": {true, false},
	} {
		t.Run(name, func(t *testing.T) {
			withCrew(t, func(w *crew) {
				for _, c := range []*client.Client{w.a, w.b} {
					if mode.preEstablished {
						_, err := c.PreEstablish(w.Context(), call.SessionOptions{})
						must(w.T, err)
					}
				}
				if prepare != nil {
					prepare(w)
				}
				slow, bySlow, byQuick := w.b, byB, byA
				if !mode.aFirst {
					slow, bySlow, byQuick = w.a, byA, byB
				}
				w.hostOf(slow).Cut()
				quick := background(func() error { return byQuick(w) })
				time.Sleep(50 * time.Millisecond)
				late := background(func() error { return bySlow(w) })
				w.hostOf(slow).Restore()
				must(w.T, quick())
				must(w.T, late())
				time.Sleep(5 * time.Second)
				check(w)
			}, changes...)
		})
	}
}

func calls(who func(*crew) *client.Client, o call.Options) func(*crew) error {
	return func(w *crew) error {
		_, err := who(w).Call(w.Context(), o)
		return err
	}
}

func theAlice(w *crew) *client.Client { return w.a }
func theBob(w *crew) *client.Client   { return w.b }

func allTalkAt(level emergency.Level) func(*crew) {
	return func(w *crew) {
		w.Helper()
		w.within(0, "all are in one call", w.inOneCall(level, w.a, w.b, w.c))
		speak(w.T, w.a.Calls()[0], w.b.Calls()[0], 1)
	}
}

func bothTalkAt(level emergency.Level) func(*crew) {
	return func(w *crew) {
		w.Helper()
		w.within(0, "both are in one call", w.inOneCall(level, w.a, w.b))
		speak(w.T, w.a.Calls()[0], w.b.Calls()[0], 1)
	}
}

func TestAnEmergencyCallCrossesAnOrdinaryOne(t *testing.T) {
	cross(t, nil, calls(theAlice, call.Options{Group: fire}), calls(theBob, fireEmergency), func(w *crew) {
		if a, c := alertsSeen(w.a, 0), alertsSeen(w.c, 0); !strings.HasSuffix(a, "!") || !strings.HasSuffix(c, "!") {
			w.Errorf("Alice sees %q, and Carol %q", a, c)
		}
		allTalkAt(emergency.Emergency)(w)
	})
}

func TestTwoGroupCallsCross(t *testing.T) {
	o := call.Options{Group: fire}
	cross(t, nil, calls(theAlice, o), calls(theBob, o), allTalkAt(emergency.Normal))
}

func TestTwoGroupCallsCrossAtALimitOfOne(t *testing.T) {
	o := call.Options{Group: fire}
	cross(t, func(w *crew) { w.c.Close() }, calls(theAlice, o), calls(theBob, o), bothTalkAt(emergency.Normal), func(cfg *server.Config) {
		for i := range cfg.Users {
			cfg.Users[i].MaxGroupCalls = 1
		}
	})
}

func TestTwoUsersCallEachOther(t *testing.T) {
	cross(t, nil, calls(theAlice, privateCall(bob)), calls(theBob, privateCall(alice)), bothTalkAt(emergency.Normal), protected)
}

func TestAnEmergencyPrivateCallCrossesAnOrdinaryOne(t *testing.T) {
	urgent := privateCall(alice)
	urgent.Priority = emergency.Emergency
	cross(t, nil, calls(theAlice, privateCall(bob)), calls(theBob, urgent), bothTalkAt(emergency.Emergency))
}

func upgrades(who func(*crew) *client.Client) func(*crew) error {
	return func(w *crew) error {
		return who(w).Calls()[0].Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency})
	}
}

func TestADowngradeCrossesAnUpgrade(t *testing.T) {
	cross(t, func(w *crew) { w.connect(w.a, w.b, call.Options{Group: fire, Priority: emergency.Emergency}) },
		func(w *crew) error { return w.a.Calls()[0].Downgrade(w.Context(), call.Downgrade{}) }, upgrades(theBob),
		func(w *crew) { allTalkAt(w.server.Calls()[0].Level)(w) })
}

func TestAnUpgradeCrossesTheLastHangup(t *testing.T) {
	for name, o := range map[string]call.Options{"group": {Group: fire}, "private": privateCall(bob)} {
		t.Run(name, func(t *testing.T) {
			cross(t, func(w *crew) {
				w.c.Close()
				w.connect(w.a, w.b, o)
			}, upgrades(theAlice), func(w *crew) error {
				_ = w.b.Calls()[0].Hangup(w.Context()) // the server may have ended the call first
				return nil
			}, bothTalkAt(emergency.Emergency))
		})
	}
}
