package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime"
	"sync"
	"time"
)

// ErrInterrupted is the error of a run whose context has ended.
var ErrInterrupted = errors.New("interrupted")

// A run is what its measurements share.
type run struct {
	baseline *process
	tally    tally
	progress progress
}

// Run carries out a complete plan, and tells log how far it has got. Requests that are
// lost in a running call are counted in the report. Other failures are errors.
func Run(ctx context.Context, p Plan, log io.Writer) (*Report, error) {
	if err := p.checkFiles(fileLimit()); err != nil {
		return nil, err
	}
	if p.ProfileDir != "" {
		if err := os.MkdirAll(p.ProfileDir, 0o750); err != nil {
			return nil, err
		}
	}
	r := &run{progress: progress{log: log}}
	report, err := r.measure(ctx, p)
	if ctx.Err() != nil {
		return nil, ErrInterrupted
	}
	return report, err
}

func (r *run) measure(ctx context.Context, p Plan) (_ *Report, err error) {
	if r.baseline, err = startProcess(ctx); err != nil {
		return nil, err
	}
	defer r.baseline.stop()
	report := &Report{
		Users: p.Users, Groups: p.Groups, Calls: p.Calls, CallSize: p.CallSize, Seconds: p.Duration.Seconds(), Protected: !p.Plain,
		Cores: runtime.GOMAXPROCS(0),
	}
	if err := r.hold(ctx, p, report); err != nil {
		return nil, err
	}
	if report.Forwarding, err = r.forward(ctx, p); err != nil {
		return nil, err
	}
	for _, members := range p.Growth {
		growth, err := r.grow(ctx, p, members)
		if err != nil {
			return nil, err
		}
		report.Growth = append(report.Growth, growth)
	}
	if p.Overload {
		if report.Overload, err = r.overload(ctx, p); err != nil {
			return nil, err
		}
	}
	if p.Cores {
		if report.SetUp, err = r.cores(ctx, p); err != nil {
			return nil, err
		}
	}
	if p.Partners {
		if report.Partners, err = r.partners(ctx, p); err != nil {
			return nil, err
		}
	}
	for _, nodes := range p.nodeCounts() {
		c, err := r.cluster(ctx, p, nodes)
		if err != nil {
			return nil, err
		}
		report.Clusters = append(report.Clusters, c)
	}
	report.Requests = r.tally.read()
	return report, nil
}

// progress writes whole lines, so that it reads the same in a terminal and in a file.
type progress struct {
	mu  sync.Mutex
	log io.Writer
}

const progressInterval = 2 * time.Second

// begin announces a stage, and returns what to call after each of its steps.
func (p *progress) begin(stage string, steps int) (step func()) {
	fmt.Fprintf(p.log, "%s: %d\n", stage, steps)
	done, shown := 0, time.Now()
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		done++
		if time.Since(shown) >= progressInterval {
			shown = time.Now()
			fmt.Fprintf(p.log, "  %d of %d\n", done, steps)
		}
	}
}

// pause reports false if the context ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
