package server_test

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

// A history collects a server's events.
type history struct {
	mu     sync.Mutex
	events []server.Event
}

func (h *history) listen(cfg *server.Config) {
	cfg.OnEvent = func(ev server.Event) {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.events = append(h.events, ev)
	}
}

func (h *history) of(kinds ...server.EventKind) []server.Event {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(h.events), func(ev server.Event) bool { return !slices.Contains(kinds, ev.Kind) })
}

// tells waits for as many events of those kinds as are wanted, and compares their short forms.
func (h *history) tells(w *crew, kinds []server.EventKind, want ...string) []server.Event {
	w.Helper()
	w.until(strings.Join(want, "; "), func() bool { return len(h.of(kinds...)) >= len(want) })
	var got []string
	for _, ev := range h.of(kinds...) {
		line := fmt.Sprint(ev.Kind, " ", ev.User, " ", ev.To, " ", ev.Group, " ", ev.CallType, " ", ev.Level)
		got = append(got, strings.Join(strings.Fields(strings.NewReplacer("sip:", "", "@mcptt.example", "").Replace(line)), " "))
	}
	if diff := cmp.Diff(want, got); diff != "" {
		w.Error(diff)
	}
	return h.of(kinds...)
}

func TestEventsTellOfACallItsMembersAndItsBursts(t *testing.T) {
	t.Parallel()
	var h history
	w := newCrew(t, true, crewSetup{server: h.listen, group: asChat})
	_, err := w.b.PreEstablish(w.ctx, call.SessionOptions{})
	w.must(err)
	chat := call.Options{Kind: call.Chat, Group: crewGroup}
	a, b, c := w.a.call(chat), w.b.call(chat), w.c.call(chat)
	w.burst(a, b, c)
	w.until("the release", func() bool { return len(h.of(server.EventBurstEnded)) == 1 })
	w.must(b.Talk(w.ctx))
	w.must(a.Hangup(w.ctx))
	w.waitForLegs(2)
	w.must(w.server.EndCall(b.Info().Session)) // in mid-burst
	events := h.tells(w, []server.EventKind{"call_started", "joined", "left", "burst_started", "burst_ended", "call_ended"},
		"call_started a crew chat normal", "joined a crew", "joined b crew", "joined c crew", "burst_started a crew", "burst_ended a crew",
		"burst_started b crew", "left a crew", "burst_ended b crew", "left b crew", "left c crew", "call_ended crew")
	for _, ev := range events {
		if ev.Call != a.Info().Session || ev.Recording != "" {
			t.Errorf("%+v", ev)
		}
	}
}

func TestEventsTellOfEmergenciesAndAlertsWithPositions(t *testing.T) {
	t.Parallel()
	var h history
	w := newCrew(t, true, crewSetup{server: h.listen})
	w.must(w.a.SetPosition(location.Point{Latitude: 48.8584, Longitude: 2.2945}, nil))
	w.must(w.a.Alert(w.ctx, crewGroup))
	w.must(w.b.CancelAlert(w.ctx, client.AlertCancellation{Group: crewGroup, Of: w.a.User()}))
	w.b.call(call.Options{Group: crewGroup, Priority: emergency.ImminentPeril})
	w.c.call(call.Options{Kind: call.Private, Users: []string{w.a.User()}, Priority: emergency.Emergency})
	w.must(w.server.RemoveGroup(crewGroup))
	events := h.tells(w, []server.EventKind{"alert", "alert_cancelled", "emergency", "emergency_ended"},
		"alert a crew", "alert_cancelled b a crew", "emergency b crew imminent_peril", "emergency c emergency",
		"emergency_ended crew imminent_peril")
	if at := events[0].Position; at == nil || math.Abs(at.Latitude-48.8584)+math.Abs(at.Longitude-2.2945) > 1e-4 {
		t.Errorf("the alert is at %+v", at)
	}
}

func TestEventsTellOfTextsAndRefusals(t *testing.T) {
	t.Parallel()
	var h history
	w := newCrew(t, false, crewSetup{server: h.listen, group: func(g *server.Group) { g.NoEmergency = true }})
	_, err := w.a.SendText(w.ctx, w.b.User(), "hello")
	w.must(err)
	_, err = w.b.SendGroupText(w.ctx, crewGroup, "hello")
	w.must(err)
	if _, err := w.c.Call(w.ctx, call.Options{Group: crewGroup, Priority: emergency.Emergency}); err == nil {
		t.Fatal("the call is allowed")
	}
	refused := h.tells(w, []server.EventKind{"text", "refused", "emergency"}, "text a b", "text b crew", "refused c crew")[2]
	if refused.Action != "INVITE" || refused.Status != 403 || !refused.Source.IsLoopback() || !strings.Contains(refused.Cause, "allows none") {
		t.Errorf("%+v", refused)
	}
}

func TestAFloorDenyIsARefusal(t *testing.T) {
	t.Parallel()
	var h history
	w := newCrew(t, true, crewSetup{server: h.listen, group: func(g *server.Group) { g.Members[1].ReceiveOnly = true }})
	a, b, _ := w.callGroup(call.Options{})
	if err := b.Talk(w.ctx); err == nil {
		t.Fatal("a listener may talk")
	}
	denied := h.tells(w, []server.EventKind{"refused"}, "refused b crew")[0]
	if denied.Action != "Floor Request" || denied.Cause != "receive only" || denied.Call != a.Info().Session || denied.Device == "" {
		t.Errorf("%+v", denied)
	}
}

func TestACallThatFailsAfterItsREFERIsARefusal(t *testing.T) {
	t.Parallel()
	var h history
	w := newCrew(t, false, crewSetup{server: h.listen})
	_, err := w.a.PreEstablish(w.ctx, call.SessionOptions{})
	w.must(err)
	declinedCall(w)
	failed := h.tells(w, []server.EventKind{"refused"}, "refused a")[0]
	if failed.Action != "REFER" || failed.Status != 480 || failed.Warning != 110 || !failed.Source.IsLoopback() || !strings.Contains(failed.Cause, "declined") {
		t.Errorf("%+v", failed)
	}
}

func TestAnAlertIsAcknowledgedOnlyOnceItsEventIsSynced(t *testing.T) {
	t.Parallel()
	var h history
	synced := make(chan int, 1)
	w := newCrew(t, false, crewSetup{server: func(cfg *server.Config) {
		h.listen(cfg)
		cfg.SyncEvents = func() {
			alerts := len(h.of(server.EventAlert))
			time.Sleep(100 * time.Millisecond)
			synced <- alerts
		}
	}})
	start := time.Now()
	w.must(w.a.Alert(w.ctx, crewGroup))
	if waited := time.Since(start); waited < 100*time.Millisecond || <-synced != 1 {
		t.Errorf("acknowledged after %v", waited)
	}
}

// A tape keeps the packets of one burst, and hands them over at its end.
type tape struct {
	burst   *server.Burst
	packets []server.SpeechPacket
	done    chan<- *tape
}

func (*tape) Name() string                { return "tape" }
func (t *tape) Put(p server.SpeechPacket) { t.packets = append(t.packets, p) }
func (t *tape) End()                      { t.done <- t }

func TestRecordFollowsTheGroupFromTheNextBurst(t *testing.T) {
	t.Parallel()
	var h history
	tapes, group := make(chan *tape, 3), server.Group{}
	w := newCrew(t, false, crewSetup{
		server: func(cfg *server.Config) {
			h.listen(cfg)
			group, cfg.Record = cfg.Groups[0], func(b *server.Burst) server.Recording { return &tape{burst: b, done: tapes} }
		},
		client: func(cfg *client.Config) { cfg.Calls.OctetAligned = cfg.User == "sip:a@mcptt.example" },
	})
	a, b, c := w.callGroup(call.Options{})
	w.burst(a, b, c)
	group.Record = true
	w.must(w.server.SetGroup(group))
	w.must(b.Talk(w.ctx))
	said := w.say(b)
	w.must(b.ReleaseTalk())
	kept := <-tapes
	var got []media.Frame
	for _, p := range kept.packets {
		arrival, err := p.Open()
		w.must(err)
		got = append(got, arrival.Frames...)
	}
	if diff := cmp.Diff(said, got); diff != "" || kept.burst.User != w.b.User() || kept.burst.Group != crewGroup {
		t.Errorf("%+v\n%s", kept.burst, diff)
	}
	if bursts := h.of(server.EventBurstStarted); bursts[0].Recording != "" || bursts[1].Recording != "tape" {
		t.Errorf("%+v", bursts)
	}
}

func TestATemporaryGroupOfARecordedOneIsRecorded(t *testing.T) {
	t.Parallel()
	tapes := make(chan *tape, 3)
	temporaryGroupCall(newCrew(t, false, crewSetup{
		group: func(g *server.Group) { g.Record = true },
		server: func(cfg *server.Config) {
			cfg.Record = func(b *server.Burst) server.Recording { return &tape{burst: b, done: tapes} }
		},
	}))
	if len(tapes) < 2 { // the third may not have ended yet
		t.Errorf("%d bursts are recorded", len(tapes))
	}
}
