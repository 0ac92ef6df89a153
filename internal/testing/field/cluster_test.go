//go:build field

package field

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

var (
	faultCount = flag.Int("faults", 0, "run so many faults in each rig, and hold them to the exact time limits")
	firstSeed  = flag.Uint64("seed", 1, "choose the first rig's faults by this, and the next rig's by the next number")
	rigCount   = flag.Int("rigs", 1, "run so many clusters side by side")
	keep       = flag.String("keep", "", "leave each rig's history and log in this folder")
)

// rigVariable gives the command's path to a run of the test that is one rig.
const rigVariable = "MCPTT_RIG"

// limits are the times that are promised.
type limits struct{ heardAgain, speechLost, emergency time.Duration }

var (
	exactLimits = limits{10 * time.Second, time.Second, 5 * time.Second}
	// looseLimits hold on a machine that is busy with other work.
	looseLimits = limits{45 * time.Second, 10 * time.Second, writeLimit}
)

// TestCluster runs each rig as a process of its own, and then checks their histories.
func TestCluster(t *testing.T) {
	if path := os.Getenv(rigVariable); path != "" {
		binary = path
		runRig(t)
		return
	}
	prepare(t, "ip", "nft", "etcd")
	folder, promised := *keep, exactLimits
	if folder == "" {
		folder = t.TempDir()
	}
	if *faultCount == 0 {
		promised = looseLimits
	}
	histories := make([]history, *rigCount)
	var all sync.WaitGroup
	for i := range histories {
		all.Go(func() {
			seed := *firstSeed + uint64(i)
			cmd := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^TestCluster$", "-keep", folder,
				"-seed", fmt.Sprint(seed), "-faults", fmt.Sprint(*faultCount))
			cmd.Env = append(os.Environ(), rigVariable+"="+binary)
			cmd.SysProcAttr = &syscall.SysProcAttr{Unshareflags: syscall.CLONE_NEWNET | syscall.CLONE_NEWNS, Pdeathsig: syscall.SIGKILL}
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Errorf("seed %d: %v\n%s", seed, err, out)
			}
			data, err := os.ReadFile(keptFile(folder, seed, "json"))
			if err == nil {
				err = json.Unmarshal(data, &histories[i])
			}
			if err != nil {
				t.Error(err)
			}
			for _, v := range histories[i].violations(promised) {
				t.Errorf("seed %d: %s", seed, v)
			}
		})
	}
	all.Wait()
	t.Log(report(histories))
}

func keptFile(folder string, seed uint64, extension string) string {
	return filepath.Join(folder, fmt.Sprintf("seed-%d.%s", seed, extension))
}

func runRig(t *testing.T) {
	r := newRig(t)
	defer r.save()
	r.torment(*firstSeed, *faultCount)
}

// save writes the history, and one log of all that the programs and radios have said.
func (r *rig) save() {
	var lines []line
	r.record(func(h *history) {
		data, err := json.Marshal(h)
		r.must(err)
		r.must(os.WriteFile(keptFile(*keep, *firstSeed, "json"), data, 0o600))
		lines = slices.Clone(r.log)
	})
	for _, p := range r.runs {
		p.kill()
		for _, l := range p.lines {
			lines = append(lines, line{l.at, p.name + " " + l.text})
		}
		p.lines = nil // or else each run would show its own
	}
	slices.SortStableFunc(lines, func(a, b line) int { return a.at.Compare(b.at) })
	var log bytes.Buffer
	for _, l := range lines {
		fmt.Fprintf(&log, "%.3f %s\n", l.at.Sub(r.began).Seconds(), l.text)
	}
	r.must(os.WriteFile(keptFile(*keep, *firstSeed, "log"), log.Bytes(), 0o600))
	if r.Failed() {
		r.Logf("%s", log.Bytes()[max(0, log.Len()-30_000):])
	}
}

// An outcome is what the radios have made of a fault.
type outcome struct {
	heardAgain   time.Duration // in the emergency call
	speechLost   time.Duration // in the call that did worse
	lostUnmended time.Duration // that part of it which came before the fault was mended
}

func (h *history) outcome(f fault) (o outcome) {
	took, heard := h.window(emergencyGroup, f.Began, f.Ended).heardAgain()
	if !heard {
		took = f.Ended - f.Began
	}
	o.heardAgain = took
	for _, group := range []string{emergencyGroup, ordinaryGroup} {
		o.speechLost = max(o.speechLost, h.window(group, f.Began, f.Ended).speechLost())
		o.lostUnmended = max(o.lostUnmended, h.window(group, f.Began, f.Mended).speechLost())
	}
	return o
}

func promiseOf(f fault) promise {
	return faultKinds[slices.IndexFunc(faultKinds, func(k faultKind) bool { return k.name == f.Kind })].promise
}

// violations returns all that is wrong with a history.
func (h *history) violations(promised limits) (all []string) {
	for _, op := range h.losses() {
		all = append(all, fmt.Sprintf("at %v, node %s has %v as %v, against what was acknowledged", op.Began, op.By, op.Key, op.Value))
	}
	for _, op := range h.Untold {
		all = append(all, fmt.Sprintf("at %v, %s has not been told of %v", op.Began, op.By, op.Key))
	}
	for _, o := range h.overlaps() {
		all = append(all, fmt.Sprintf("at %v, %s hears two talkers: %s and %s", o.At, o.Listener, o.Talker, o.Other))
	}
	for _, f := range h.Faults {
		check := func(applies bool, what string, took, limit time.Duration) {
			if applies && took > limit {
				all = append(all, fmt.Sprintf("at %v, %s: %s: %v, want at most %v (the machine stalled for up to %v)",
					f.Began, f.Kind, what, took, limit, h.longestStall(f)))
			}
		}
		p, o := promiseOf(f), h.outcome(f)
		check(p == callReturns, "until the emergency call is heard again", o.heardAgain, promised.heardAgain)
		check(p == speechIsKept, "speech lost", o.speechLost, promised.speechLost)
		check(p == callsGoOn, "speech lost without a quorum", o.lostUnmended, promised.speechLost)
		check(p == callsGoOn, "until an emergency gets through", f.Emergency, promised.emergency)
	}
	return all
}

// report returns the figures for docs/reliability.md.
func report(histories []history) string {
	var text strings.Builder
	text.WriteString("\n| Fault | Times | Emergency call heard again | Speech lost |\n|---|---|---|---|\n")
	var emergencies, withoutQuorum, stalls []time.Duration
	for _, kind := range faultKinds {
		var heard, lost []time.Duration
		for _, h := range histories {
			for _, f := range h.Faults {
				if f.Kind != kind.name {
					continue
				}
				o := h.outcome(f)
				heard, lost, stalls = append(heard, o.heardAgain), append(lost, o.speechLost), append(stalls, h.longestStall(f))
				if kind.promise == callsGoOn {
					emergencies, withoutQuorum = append(emergencies, f.Emergency), append(withoutQuorum, o.lostUnmended)
				}
			}
		}
		if len(heard) > 0 {
			fmt.Fprintf(&text, "| %s | %d | %s | %s |\n", kind.name, len(heard), spread(heard), spread(lost))
		}
	}
	acknowledged, failed, reads, undone, bursts := map[string]int{}, 0, 0, 0, 0
	for _, h := range histories {
		undone, bursts = undone+len(h.undoneCancels()), bursts+len(h.Bursts)
		for _, op := range h.Operations {
			switch {
			case op.Read:
				reads++
			case op.Failed:
				failed++
			default:
				acknowledged[fmt.Sprint(op.Key.Kind, "=", op.Value)]++
			}
		}
	}
	fmt.Fprintf(&text, "Times are the median and the longest, in seconds. The machine's stalls: %s.\n", spread(stalls))
	fmt.Fprintf(&text, "Without a quorum, speech lost: %s; until an emergency gets through: %s.\n", spread(withoutQuorum), spread(emergencies))
	fmt.Fprintf(&text, "%d faults, %d bursts, %d reads, %d failed writes, %d cancels undone; acknowledged: %v",
		len(stalls), bursts, reads, failed, undone, acknowledged)
	return text.String()
}

func spread(times []time.Duration) string {
	if len(times) == 0 {
		return "none"
	}
	slices.Sort(times)
	return fmt.Sprintf("%.1f, %.1f", times[len(times)/2].Seconds(), times[len(times)-1].Seconds())
}
