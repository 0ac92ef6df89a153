package simulation

import (
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/media"
)

var (
	seeds = flag.Uint64("seeds", 0, "how many seeds to run, if not the usual few")
	first = flag.Uint64("first", 1, "the first seed")
	trace = flag.Bool("messages", false, "show the messages of a seed that fails")
)

// healTime covers the release of a vanished radio's leg and the keep-alive after it.
const healTime = 2 * time.Minute

// maxRequests is far above what any script needs, and catches two ends that feed each other.
const maxRequests = 600

func TestSimulation(t *testing.T) { runSeeds(t, 1, cmp.Or(*seeds, 200)) }
func TestTwoServers(t *testing.T) { runSeeds(t, 2, cmp.Or(*seeds, 50)) }

// TestSeedsThatHaveFailed has a seed for each kind of fault that a long run has found.
func TestSeedsThatHaveFailed(t *testing.T) {
	for servers, seeds := range map[int][]uint64{1: {80145, 88249, 91274}, 2: {58, 78, 189, 198, 252, 259, 269, 382, 608, 741, 1190, 4557, 4957, 8016}} {
		for _, seed := range seeds {
			t.Run(fmt.Sprint(seed), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(t, seed, servers) }) })
		}
	}
}

func runSeeds(t *testing.T, servers int, seeds uint64) {
	var running sync.WaitGroup
	slots := make(chan struct{}, 4)
	for seed := *first; seed < *first+seeds; seed++ {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			t.Run(fmt.Sprint(seed), func(t *testing.T) { synctest.Test(t, func(t *testing.T) { run(t, seed, servers) }) })
		})
	}
	running.Wait()
}

func run(t *testing.T, seed uint64, servers int) {
	w := newWorld(t, seed, servers)
	w.redirects = seed >= firstRedirectingSeed
	defer w.close()
	w.storm()
	w.note("the network heals")
	w.setLoss(0)
	for _, s := range w.systems {
		if s.server == nil {
			s.boot()
		}
	}
	w.requests.Wait()
	time.Sleep(healTime)
	synctest.Wait()
	for _, r := range w.radios {
		if c := r.current(); c == nil || c.Status().State != client.Ready {
			t.Fatalf("%s is not ready", r)
		}
	}
	checks := []func(){w.checkNothingIsLost, w.checkAllAgree, w.checkCalls, w.checkSpeech}
	if servers > 1 && w.chance(40) {
		checks = slices.Concat(checks, []func(){w.checkLocalCallsGoOn}, checks)
	}
	for _, check := range append(checks, w.checkNothingIsLeft) {
		if !t.Failed() {
			check()
		}
	}
}

func (w *world) close() {
	if sent := w.requestsSent.Load(); sent > maxRequests*int64(len(w.systems)) {
		w.Errorf("storm: %d INVITEs and MESSAGEs", sent)
	}
	if w.Failed() {
		w.mu.Lock()
		w.Log("\n" + strings.Join(w.log, "\n"))
		w.mu.Unlock()
	}
	for _, r := range w.radios {
		r.off()
	}
	for _, r := range w.radios {
		r.running.Wait()
	}
	w.requests.Wait()
	for _, s := range w.systems {
		if s.server != nil {
			s.server.Close()
		}
	}
}

// stored reads a group's state from the store, as a server would after a crash.
func (w *world) stored(group string) (level emergency.Level, alerts map[string]bool) {
	records, _ := w.hostOf(group).disk.Load()
	var record struct {
		Level  string
		Alerts []struct{ User string }
	}
	if data := records["emergency/"+group]; data != nil {
		if err := json.Unmarshal(data, &record); err != nil {
			w.Fatal(err)
		}
	}
	alerts = map[string]bool{}
	for _, a := range record.Alerts {
		alerts[a.User] = true
	}
	return map[string]emergency.Level{"emergency": emergency.Emergency, "imminent-peril": emergency.ImminentPeril}[record.Level], alerts
}

// checkNothingIsLost demands each emergency and alert that returned nil, unless a cancel
// may have come after it. One that failed may have taken effect at any later time.
func (w *world) checkNothingIsLost() {
	for _, raise := range w.history {
		if !slices.Contains(w.groups, raise.group) || raise.ended.IsZero() {
			continue
		}
		undone := func(undoes func(*request) bool) bool {
			return slices.ContainsFunc(w.history, func(cancel *request) bool {
				return cancel.group == raise.group && undoes(cancel) && (cancel.ended.IsZero() || !cancel.ended.Before(raise.began))
			})
		}
		level, alerts := w.stored(raise.group)
		// A user in emergency who asks for imminent peril gets it, but an emergency that ends takes it along.
		lowered := undone(func(c *request) bool { return c.lowers != emergency.Normal })
		if level < raise.raises && !lowered {
			w.Errorf("the %v raised in %s at %v is lost", raise.raises, raise.group, raise.began.Sub(w.began))
		}
		if raise.alert != "" && !alerts[raise.alert] && !undone(func(c *request) bool { return c.cancels == raise.alert }) {
			w.Errorf("the alert that %s raised in %s at %v is lost", raise.alert, raise.group, raise.began.Sub(w.began))
		}
	}
}

func (w *world) checkAllAgree() {
	for _, group := range w.groups {
		level, alerts := w.stored(group)
		for _, r := range w.radios {
			state := r.current().Emergency(emergency.Target{ID: group})
			if state.Level() != level {
				w.Errorf("level: %s has %s at %v, and the server at %v", r, group, state.Level(), level)
			}
			if want := map[bool]emergency.MEA{true: emergency.MEAInitiated}[alerts[r.user]]; state.MEA != want {
				w.Errorf("own alert: %s is in %v for %s, want %v", r, state.MEA, group, want)
			}
			for _, other := range w.radios {
				if shown := r.shows(alert{group, other.user}); other != r && shown != alerts[other.user] {
					w.Errorf("alert: %s shows that of %s in %s: %v, and the server: %v", r, other, group, shown, alerts[other.user])
				}
			}
		}
	}
}

func (r *radio) shows(a alert) bool {
	r.w.mu.Lock()
	defer r.w.mu.Unlock()
	return r.alerts[a]
}

// A hosted call is one as its host has it.
type hosted struct {
	controlling.CallState
	host *system
}

func (w *world) calls() (all []hosted) {
	for _, s := range w.systems {
		for _, c := range s.server.Calls() {
			all = append(all, hosted{c, s})
		}
	}
	return all
}

// sessionOf returns the identity by which a radio knows a call. Its server derives that of a partner's call from the host's.
func (r *radio) sessionOf(c hosted) string {
	if c.host == r.home {
		return c.Session
	}
	sum := sha256.Sum256([]byte(c.Session))
	return fmt.Sprintf("sip:call-%x@%s", sum[:12], r.home.cfg.SIPAddress)
}

func (r *radio) callIn(c hosted) *client.Call {
	calls := r.current().Calls()
	if i := slices.IndexFunc(calls, func(k *client.Call) bool { return k.Info().Session == r.sessionOf(c) }); i >= 0 {
		return calls[i]
	}
	return nil
}

func (w *world) membersOf(c hosted) []*radio {
	return slices.DeleteFunc(slices.Clone(w.radios), func(r *radio) bool { return r.callIn(c) == nil })
}

// checkCalls compares each radio's calls with the server's.
func (w *world) checkCalls() {
	for _, r := range w.radios {
		want, got := map[string]emergency.Level{}, map[string]emergency.Level{}
		for _, c := range w.calls() {
			if slices.ContainsFunc(c.Participants, func(p controlling.Participant) bool { return p.Client.User == r.user }) {
				want[r.sessionOf(c)] = c.Level
			} else if slices.Contains(w.groups, c.Group) && !r.left[c.Group] {
				w.Errorf("absent: %s is not in the call of %s", r, c.Group)
			}
		}
		calls := r.current().Calls()
		for _, k := range calls {
			got[k.Info().Session] = k.Info().Priority
		}
		if !maps.Equal(got, want) || len(got) != len(calls) {
			w.Errorf("calls: %s has %d, %v, and the server has it in %v", r, len(calls), got, want)
		}
	}
}

// checkSpeech has one member of each call talk, and all the others hear.
func (w *world) checkSpeech() {
	for _, c := range w.calls() {
		if members := w.membersOf(c); len(members) < 2 {
			w.Errorf("alone: the call %s has the members %v", c.Session, members)
		} else {
			w.checkHeard(c, members)
		}
	}
}

func (w *world) checkHeard(c hosted, members []*radio) {
	for _, r := range members {
		for audio := r.callIn(c).Audio(); len(audio) > 0; {
			<-audio
		}
	}
	talker := pick(w, members...)
	k, frame := talker.callIn(c), media.Frame{Type: media.Mode12650, Data: make([]byte, media.Mode12650.Size())}
	err := k.Talk(w.Context())
	if synctest.Wait(); err == nil {
		err = k.SendAMRWB(frame)
	}
	if synctest.Wait(); err != nil {
		w.Errorf("speech: %s cannot talk in %s: %v", talker, c.Session, err)
	}
	for _, r := range members {
		if r != talker && len(r.callIn(c).Audio()) == 0 {
			w.Errorf("speech: %s does not hear %s in %s", r, talker, c.Session)
		}
	}
	w.checkAlias(c, talker, members)
	_ = k.ReleaseTalk() // a failure to talk has been reported
	synctest.Wait()
}

// checkLocalCallsGoOn cuts the link once more. Until it is back, a host's own radios stay in their calls and hear each other.
func (w *world) checkLocalCallsGoOn() {
	local := func(c hosted) []*radio {
		return slices.DeleteFunc(w.membersOf(c), func(r *radio) bool { return r.home != c.host })
	}
	calls, before := w.calls(), map[string][]*radio{}
	for _, c := range calls {
		before[c.Session] = local(c)
	}
	outage := w.outage()
	w.note("the link is cut again, for %v", outage)
	mend := w.cutLink()
	time.Sleep(outage)
	synctest.Wait()
	for _, c := range calls {
		switch members := before[c.Session]; {
		case len(members) < 2:
		case !slices.Equal(local(c), members):
			w.Errorf("local: of %v, the call %s has kept %v", members, c.Session, local(c))
		default:
			w.checkHeard(c, members)
		}
	}
	mend()
	time.Sleep(healTime)
	synctest.Wait()
}

// checkNothingIsLeft ends everything in good order.
func (w *world) checkNothingIsLeft() {
	w.note("all hang up")
	sessions := map[*system]int{}
	for _, r := range w.radios {
		c := r.current()
		for _, group := range w.groups {
			if err := c.CancelAlert(w.Context(), client.AlertCancellation{Group: group, Emergency: true}); err != nil {
				w.Errorf("left over: %s cannot cancel: %v", r, err)
			}
			time.Sleep(time.Second)
		}
		for _, k := range c.Calls() {
			_ = k.Hangup(w.Context()) // the other end may have been first
			synctest.Wait()
		}
		if r.preEstablished {
			sessions[r.home]++
		}
	}
	time.Sleep(10 * time.Second)
	for _, s := range w.systems {
		if stats := s.server.Stats(); stats.Calls+stats.Legs > 0 || stats.Ports > sessions[s] || stats.Clients != len(s.cfg.Users) {
			w.Errorf("left over: %s has %+v and %v", s, stats, s.server.Calls())
		}
	}
	for _, r := range w.radios {
		c := r.current()
		if calls := c.Calls(); len(calls) > 0 {
			w.Errorf("left over: %s is in %s", r, describe(calls[0].Info()))
		}
		for _, group := range w.groups {
			if level, alerts := w.stored(group); level == emergency.Emergency || len(alerts) > 0 {
				w.Errorf("left over: %s is stored at %v with the alerts %v", group, level, alerts)
			}
		}
	}
}
