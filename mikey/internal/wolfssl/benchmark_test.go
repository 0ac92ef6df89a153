//go:build interop

package wolfssl

import (
	"fmt"
	"math"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// BenchmarkAgainstWolfSSL runs the benchmarks of packages sakke and eccsi in turn
// with the peer's, and reports each side's best round in processor time. On one core:
//
//	go test -tags interop -run '^$' -bench . -benchtime 5x -exec 'taskset -c 0' ./mikey/internal/wolfssl
func BenchmarkAgainstWolfSSL(b *testing.B) {
	peer := compile(b, "-include", "testdata/cputime.h", reference.Path(b, "peers", "wolfssl_bench.c"))
	sakke, eccsi := buildTests(b, "../../sakke"), buildTests(b, "../../eccsi")
	for _, c := range []struct {
		name, program string
		calls         int // enough to dwarf the set-up
	}{
		{"EncapsulateNewIdentity", sakke, 300},
		{"Decapsulate", sakke, 150},
		{"Sign", eccsi, 8000},
		{"Verify", eccsi, 2000},
	} {
		b.Run(c.name, func(b *testing.B) {
			theirs, setUp, whole := math.Inf(1), math.Inf(1), math.Inf(1)
			for b.Loop() {
				theirs = min(theirs, peerMilliseconds(b, peer, c.name))
				setUp = min(setUp, ourMilliseconds(b, c.program, c.name, 1))
				whole = min(whole, ourMilliseconds(b, c.program, c.name, 1+c.calls))
			}
			ours := (whole - setUp) / float64(c.calls)
			b.ReportMetric(0, "ns/op") // hides the time of a whole round
			b.ReportMetric(ours, "ms-ours")
			b.ReportMetric(theirs, "ms-wolfSSL")
			b.ReportMetric(theirs/ours, "times-as-fast")
		})
	}
}

// buildTests compiles a package's tests, with the build tags of GOFLAGS.
func buildTests(b *testing.B, dir string) string {
	program := filepath.Join(b.TempDir(), "tests")
	if out, err := exec.Command(reference.Tool(b, "go"), "test", "-c", "-o", program, dir).CombinedOutput(); err != nil {
		b.Fatalf("building %s: %v\n%s", dir, err, out)
	}
	return program
}

// ourMilliseconds is the processor time of a whole run, garbage collection included.
func ourMilliseconds(b *testing.B, program, operation string, calls int) float64 {
	name := "Benchmark" + operation
	cmd := exec.Command(program, "-test.run=^$", "-test.cpu=1", "-test.bench=^"+name+"$", fmt.Sprintf("-test.benchtime=%dx", calls))
	if out, err := cmd.CombinedOutput(); err != nil || !strings.Contains(string(out), name) {
		b.Fatalf("%s did not run: %v\n%s", name, err, out)
	}
	return (cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds() * 1000
}

// peerMilliseconds is the median of 31 calls.
func peerMilliseconds(b *testing.B, peer, operation string) float64 {
	out := string(must(exec.Command(peer).Output()))
	for line := range strings.Lines(out) {
		if value, ok := strings.CutPrefix(line, operation+" "); ok {
			return must(strconv.ParseFloat(strings.TrimSpace(value), 64))
		}
	}
	b.Fatalf("the peer did not time %s:\n%s", operation, out)
	return 0
}
