package fuzzer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/generate"
)

// Config describes a run. All but Kinds and Rounds are required.
type Config struct {
	// Open returns the target. It is called again before each replay, and should then start it afresh if it can.
	Open     func(context.Context) (*Target, error)
	Seed     uint64
	Kinds    []generate.Kind // all by default
	Duration time.Duration   // no round starts after it
	Rounds   int             // if set, no more than these are played
	Shrink   time.Duration   // how long to shrink a failure for
	Rate     int             // messages a second
	Patience time.Duration   // how long an answer may take
	Progress io.Writer
}

// Stats count a run's traffic, and so show how far its messages got.
type Stats struct {
	Rounds, Sent, Received int
	Statuses               map[int]int        // of final responses
	Controls               map[floor.Type]int // received
}

func newStats() *Stats { return &Stats{Statuses: map[int]int{}, Controls: map[floor.Type]int{}} }

func (s *Stats) String() string {
	return fmt.Sprintf("%d rounds: %d messages sent, %d received\nresponses: %s\ncontrol messages: %s",
		s.Rounds, s.Sent, s.Received, counts(s.Statuses), counts(s.Controls))
}

func counts[K cmp.Ordered](of map[K]int) string {
	var all []string
	for _, key := range slices.Sorted(maps.Keys(of)) {
		all = append(all, fmt.Sprintf("%v ×%d", key, of[key]))
	}
	return cmp.Or(strings.Join(all, ", "), "none")
}

// A Report is the outcome of a run.
type Report struct {
	*Stats
	Failure *Failure // nil if there was none
	Script  Script   // that shows the failure
	Replays bool     // the script has shown it again
	Retried bool     // it was played again, whatever came of that
	Capture []byte   // of that script's round, as a pcap file
}

type runner struct {
	*Config
	noticed map[string]bool
	byHand  bool // the script is the user's
}

func (r *runner) notice(text string) {
	if !r.noticed[text] {
		r.noticed[text] = true
		fmt.Fprintln(r.Progress, text)
	}
}

// history is how many rounds are kept, for a failure that the last one alone does not bring back.
const history = 8

// Run plays rounds until one fails or the time is up. An error is the fuzzer's own, or says that the
// target was not fit to be tested. When ctx ends, it reports what it has.
func Run(ctx context.Context, cfg Config) (*Report, error) {
	r, report := &runner{Config: &cfg, noticed: map[string]bool{}}, &Report{Stats: newStats()}
	s, err := newSession(ctx, r.Config, report.Stats, r.notice)
	if err != nil {
		return nil, err
	}
	kinds := cfg.Kinds
	if len(kinds) == 0 {
		kinds = append(generate.Kinds(), generate.Floor) // it has the most states
	}
	var recent []Script
	for end := time.Now().Add(cfg.Duration); report.Failure == nil && !s.over(); {
		kind := kinds[report.Rounds%len(kinds)]
		report.Rounds++
		report.Script = newRound(cfg.Seed, report.Rounds, kind, s.parties)
		recent = append(recent[max(0, len(recent)+1-history):], report.Script)
		report.Failure, report.Capture = s.play(report.Script)
		fmt.Fprintf(cfg.Progress, "round %d, %s: %s\n", report.Rounds, kind, verdict(report.Failure))
		if report.Rounds == cfg.Rounds || !time.Now().Before(end) {
			break
		}
	}
	err = cmp.Or(s.err, s.stranger)
	if stopped := s.stopped(); stopped != nil && report.Failure == nil && ctx.Err() == nil { // an interrupt stops it too
		report.Failure = &Failure{ruleStopped, stopped.Error()}
	}
	s.close()
	if err != nil {
		return nil, err
	}
	if report.Failure != nil && cfg.Shrink > 0 {
		r.shrink(ctx, report, recent)
	}
	return report, nil
}

func verdict(f *Failure) string {
	if f == nil {
		return "passed"
	}
	return "failed, " + string(f.Rule)
}

// Replay plays one script.
func Replay(ctx context.Context, cfg Config, script Script) (*Report, error) {
	return (&runner{Config: &cfg, noticed: map[string]bool{}, byHand: true}).replay(ctx, script)
}

func (r *runner) replay(ctx context.Context, script Script) (*Report, error) {
	report := &Report{Stats: newStats(), Script: script, Replays: true}
	s, err := newSession(ctx, r.Config, report.Stats, r.notice)
	if err != nil {
		return nil, err
	}
	defer s.close()
	report.Rounds, s.tellsSkips = 1, r.byHand
	report.Failure, report.Capture = s.play(script)
	return report, cmp.Or(s.err, s.stranger, ctx.Err())
}

// shrink drops ever smaller runs of steps for as long as the target still breaks the same rule.
func (r *runner) shrink(ctx context.Context, report *Report, recent []Script) {
	ctx, cancel := context.WithTimeout(ctx, r.Shrink)
	defer cancel()
	var trouble error
	fails := func(script Script) bool {
		if trouble != nil {
			return false
		}
		var again *Report
		again, trouble = r.replay(ctx, script)
		report.Retried = report.Retried || trouble == nil
		if trouble != nil || again.Failure == nil || again.Failure.Rule != report.Failure.Rule {
			return false
		}
		report.Failure, report.Script, report.Capture, report.Replays = again.Failure, script, again.Capture, true
		fmt.Fprintf(r.Progress, "shrinking: %d steps fail\n", len(script))
		return true
	}
	var together Script
	for _, script := range recent {
		together = slices.Concat(together, script, Script{{Verb: verbHangUp}, {Party: 1, Verb: verbHangUp}})
	}
	if report.Failure.Rule == "missing-acknowledgement" { // it must be overdue, which takes either many steps or a pause
		report.Script = append(report.Script, Step{Verb: verbWait, Wait: time.Second})
	}
	if fails(report.Script) || len(recent) > 1 && fails(together) {
		for size := len(report.Script) / 2; size > 0; size /= 2 {
			for end := len(report.Script); end > 0; end -= size { // from the end, since the first steps set the call up
				fails(slices.Delete(slices.Clone(report.Script), max(0, end-size), end))
			}
		}
	}
	if errors.Is(ctx.Err(), context.Canceled) {
		r.notice("shrinking was interrupted")
	} else if ctx.Err() != nil {
		r.notice("shrinking has run out of time")
	} else if trouble != nil {
		r.notice("shrinking has stopped: " + trouble.Error())
	}
}
