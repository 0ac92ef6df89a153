package fuzzer_test

import (
	"bytes"
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/generate"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/tool/check"
	"github.com/go-mcptt/mcptt/internal/tool/fuzzer"
	"github.com/go-mcptt/mcptt/server"
)

func run(t *testing.T, cfg fuzzer.Config) *fuzzer.Report {
	t.Helper()
	report, err := fuzzer.Run(t.Context(), cfg)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestOurServerPassesARoundOfEachKind(t *testing.T) {
	for _, protected := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			cfg := bench{protected: protected}.config(t)
			cfg.Rounds = 8
			r := run(t, cfg)
			if r.Failure != nil {
				t.Fatalf("%v\n%s", r.Failure, r.Script.Text(""))
			}
			// The messages get past the door: calls are set up, short data is relayed, flaws are found out.
			if min(r.Statuses[202], r.Statuses[400], r.Statuses[488], r.Controls[floor.TypeQueuePositionInfo], r.Controls[floor.TypeConnect]) == 0 {
				t.Errorf("protected %v: %v", protected, r.Stats)
			}
		})
	}
}

func TestARunKeepsToItsRateAndTimeAndIsProtected(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var mu sync.Mutex
		var sent []time.Time
		var inTheClear, sealed int
		cfg := bench{protected: true, prepare: func(n *memnet.Network, _ *server.Config) {
			n.Tap(func(p memnet.Packet) {
				mu.Lock()
				defer mu.Unlock()
				if p.From.Addr().String() == fuzzerIP {
					sent = append(sent, time.Now())
					if bytes.Contains(p.Data, []byte("MCPT")) && p.Data[0] > 0x7f {
						inTheClear++
					} else if len(p.Data) > 1 && p.Data[1] == 204 {
						sealed++
					}
				}
			})
		}}.config(t)
		cfg.Rate, cfg.Duration, cfg.Kinds = 10, 20*time.Second, []generate.Kind{generate.Floor}
		start := time.Now()
		r := run(t, cfg)
		if took := time.Since(start); took < cfg.Duration || took > cfg.Duration+15*time.Second || len(sent) != r.Sent {
			t.Errorf("it took %v, and %d messages are counted as %d", took, len(sent), r.Sent)
		}
		for i := range len(sent) - 1 {
			if gap := sent[i+1].Sub(sent[i]); gap < 100*time.Millisecond {
				t.Fatalf("message %d comes %v after the one before", i+1, gap)
			}
		}
		if sealed < 10*inTheClear || sealed < 50 {
			t.Errorf("%d control messages are sealed, and %d are not", sealed, inTheClear)
		}
	})
}

// deafening is a server's socket that takes nothing more once a packet has had an unknown field 150.
type deafening struct {
	net.PacketConn
	deaf bool
}

func (c *deafening) ReadFrom(b []byte) (n int, from net.Addr, err error) {
	for {
		if n, from, err = c.PacketConn.ReadFrom(b); err != nil {
			return n, from, err
		}
		messages, _ := floor.Parse(b[:n])
		c.deaf = c.deaf || slices.ContainsFunc(messages, func(m floor.Message) bool {
			request, ok := m.(*floor.Request)
			return ok && len(request.Unknown) > 0
		})
		if !c.deaf {
			return n, from, nil
		}
	}
}

func faultyBench() bench {
	return bench{prepare: func(_ *memnet.Network, cfg *server.Config) {
		listen := cfg.ListenPacket
		cfg.ListenPacket = func(ctx context.Context, network, address string) (net.PacketConn, error) {
			conn, err := listen(ctx, network, address)
			if err != nil {
				return nil, err
			}
			return &deafening{PacketConn: conn}, nil
		}
	}}
}

func TestAFailureIsShrunkToAScriptThatReplays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := faultyBench().config(t)
		cfg.Kinds, cfg.Rounds = []generate.Kind{generate.Floor}, 20
		r := run(t, cfg)
		if r.Failure == nil || !r.Replays || !r.Retried || len(r.Script) > 3 {
			t.Fatalf("%v, replays %v: %v", r.Failure, r.Replays, r.Script)
		}
		if again := run(t, cfg); !bytes.Equal(again.Script.Text(""), r.Script.Text("")) || again.Rounds != r.Rounds {
			t.Errorf("the same seed gives %v and then %v", r.Script, again.Script)
		}
		totals, err := check.Run(bytes.NewReader(r.Capture), check.Options{}, func(*check.Call) error { return nil })
		if err != nil || totals.Calls == 0 {
			t.Errorf("the capture: %v, %v", totals, err)
		}
		script := keytest.Must(parseScript(r.Script.Text(r.Failure.String())))
		if replay := keytest.Must(fuzzer.Replay(t.Context(), cfg, script)); replay.Failure == nil || replay.Failure.Rule != r.Failure.Rule {
			t.Errorf("the script gives %v, want %v", replay.Failure, r.Failure)
		}
		if replay := keytest.Must(fuzzer.Replay(t.Context(), bench{}.config(t), script)); replay.Failure != nil {
			t.Errorf("without the fault: %v", replay.Failure)
		}
	})
}

func TestATargetThatStaysDownIsReportedWithItsWholeRound(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var down atomic.Bool
		b := bench{prepare: func(n *memnet.Network, _ *server.Config) {
			n.Drop(func(p memnet.Packet) bool {
				if bytes.HasPrefix(p.Data, []byte("\x88\xcc")) { // a Floor Queue Position Request
					down.Store(true)
				}
				return down.Load()
			})
		}}
		cfg := b.config(t)
		cfg.Kinds, cfg.Rounds = []generate.Kind{generate.Floor}, 20
		if r := run(t, cfg); r.Failure == nil || r.Replays || r.Retried || len(r.Script) < 30 || len(r.Capture) == 0 {
			t.Errorf("%v, replays %v: %v", r.Failure, r.Replays, r.Script)
		}
		if _, err := fuzzer.Run(t.Context(), cfg); err == nil || !strings.Contains(err.Error(), "no clean call before any fuzzing") {
			t.Errorf("a target that is down from the start: %v", err)
		}
	})
}

func TestAnInterruptEndsTheRunWithNoFailure(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		for after := 2 * time.Second; after < 9*time.Second; after += 1300 * time.Millisecond {
			ctx, cancel := context.WithTimeout(t.Context(), after)
			start := time.Now()
			r, err := fuzzer.Run(ctx, bench{}.config(t))
			// Logging off waits T1 for each request that gets no answer, but never as long as Patience.
			if cancel(); err != nil || r.Failure != nil || time.Since(start) >= after+4*time.Second {
				t.Errorf("after %v: %+v, %v, in %v", after, r, errors.Unwrap(err), time.Since(start))
			}
		}
	})
}

func TestAReplayNamesTheStepsThatItSkipsAndLogsOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var progress strings.Builder
		cfg := bench{protected: true, prepare: func(_ *memnet.Network, cfg *server.Config) { cfg.Identity.Subscribers = nil }}.config(t)
		cfg.Progress = &progress
		script := keytest.Must(parseScript([]byte("mcptt fuzz script 1\nb talk\na user press\na call\na talk")))
		r := keytest.Must(fuzzer.Replay(t.Context(), cfg, script))
		want := `"b talk" is skipped: b has had no call
"a user press" is skipped: the target is no client with a user.program
`
		if progress.String() != want {
			t.Errorf("got %q, want %q", &progress, want)
		}
		if r.Statuses[403] > 0 {
			t.Errorf("the radios are left registered: %v", r.Stats)
		}
	})
}

func TestShortDataForAProtectedGroupIsEncrypted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		cfg := bench{protected: true}.config(t)
		cfg.Kinds, cfg.Rounds = []generate.Kind{generate.ShortData}, 2
		if r := run(t, cfg); r.Failure != nil || r.Statuses[488] > 0 || r.Statuses[202] < 20 {
			t.Errorf("%v, %v", r.Failure, r.Stats)
		}
	})
}
