package load

import (
	"context"
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestMain(m *testing.M) {
	ServeIfChild()
	os.Exit(m.Run())
}

var tiny = Plan{Users: 2, Groups: 1, Calls: 1, CallSize: 2, Duration: minDuration, Plain: true}

func TestGrowthAndProfiles(t *testing.T) {
	p := tiny
	p.Growth, p.ProfileDir = []int{3, 4}, filepath.Join(t.TempDir(), "new")
	r, err := Run(t.Context(), p, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if text := r.String(); len(r.Growth) != 2 || r.Growth[1].SetUpTime == 0 || r.Requests.Lost > 0 || !strings.Contains(text, "Group of 4") {
		t.Error(text)
	}
	for _, name := range []string{"hold.cpu", "hold.heap", "forward.cpu", "growth-4.cpu"} {
		if data, err := os.ReadFile(filepath.Join(p.ProfileDir, name+".pprof")); len(data) == 0 {
			t.Errorf("profile %s is empty: %v", name, err)
		}
	}
}

func TestEmergenciesAreTimedUnderOverload(t *testing.T) {
	p := Plan{Users: 6, Groups: 3, Calls: 1, CallSize: 2, Duration: minDuration, Plain: true}
	r := &run{progress: progress{log: io.Discard}}
	o, err := r.overload(t.Context(), p)
	if err != nil {
		t.Fatal(err)
	}
	if o.Idle.Count == 0 || o.Ordinary.Count == 0 || o.Flood.Count == 0 || o.FloodRate == 0 || r.tally.read().Lost > 0 {
		t.Errorf("%+v, %+v", o, r.tally.read())
	}
}

func TestFloorAccessIsTimedThroughTwoServers(t *testing.T) {
	p := Plan{Users: 4, Groups: 1, Calls: 1, CallSize: 4, Duration: time.Second, Partners: true}
	r, err := Run(t.Context(), p, io.Discard)
	if err != nil {
		t.Fatal(err)
	}
	if got := r.Partners; got.One.Count == 0 || got.Two.Count == 0 || got.Speech.Heard == 0 || r.Requests.Lost > 0 {
		t.Error(r)
	}
}

func TestSetUpIsTimedByCores(t *testing.T) {
	p := Plan{Users: 6, Groups: 2, Calls: 1, CallSize: 3, Duration: minDuration}
	c, err := (&run{progress: progress{log: io.Discard}}).cores(t.Context(), p)
	if err != nil || c.One.LegsPerSecond == 0 || c.Two.LegsPerSecond == 0 {
		t.Errorf("%+v, %v", c, err)
	}
}

// A tripwire is a log that calls a function at a word.
type tripwire struct {
	word string
	trip func()
}

func (w tripwire) Write(line []byte) (int, error) {
	if strings.Contains(string(line), w.word) {
		w.trip()
	}
	return len(line), nil
}

func TestInterruptEndsALongRun(t *testing.T) {
	p := tiny
	p.Duration = maxDuration
	for _, stage := range []string{"registering", "setting up", "talking"} {
		ctx, cancel := context.WithCancel(t.Context())
		if _, err := Run(ctx, p, tripwire{stage, cancel}); !errors.Is(err, ErrInterrupted) {
			t.Errorf("while %s: %v", stage, err)
		}
	}
}

func TestWhatTheServerRefusesCountsAsLost(t *testing.T) {
	r := &rig{run: &run{progress: progress{log: io.Discard}}, plan: tiny}
	defer r.close()
	if err := errors.Join(r.startRegistered(t.Context(), ""), r.setUpCalls(t.Context())); err != nil {
		t.Fatal(err)
	}
	brief, cancel := context.WithTimeout(t.Context(), 100*time.Millisecond)
	defer cancel()
	if members := r.calls[0].members; !takeFloor(t.Context(), members[0], nil) || takeFloor(brief, members[1], nil) {
		t.Error("want the floor granted to the first member only")
	}
	stranger, err := r.newUser(2, "no token")
	if err != nil || stranger.register(t.Context()) == nil {
		t.Errorf("a stranger got in, or: %v", err)
	}
	if got := r.tally.read(); got.Lost < 2 || !strings.HasPrefix(got.Causes[0], "Floor Request of sip:user1@") || !strings.Contains(got.Causes[1], "403") {
		t.Errorf("counted %+v", got)
	}
}

func TestTooFewFilesAreNoticedAhead(t *testing.T) {
	p := Plan{Users: 10_000, Calls: 100, CallSize: 10}
	if err := p.checkFiles(1024); err == nil || !strings.Contains(err.Error(), "ulimit -n 3640") {
		t.Errorf("got %v", err)
	}
	if err := p.checkFiles(3640); err != nil {
		t.Error(err)
	}
}

func TestPercentilesAreByNearestRank(t *testing.T) {
	var s series
	for ms := 201; ms > 0; ms-- {
		s.add(time.Duration(ms) * time.Millisecond)
	}
	if got, want := s.take(), (Latency{Count: 201, P50: 101, P90: 181, P99: 199, Max: 201}); got != want || s.take() != (Latency{}) {
		t.Errorf("got %+v, want %+v and then nothing", got, want)
	}
}
