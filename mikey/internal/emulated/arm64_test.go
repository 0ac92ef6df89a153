//go:build interop

package emulated

import (
	"bufio"
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func build(t testing.TB, dir, tags string) string {
	program := filepath.Join(t.TempDir(), "tests")
	cmd := exec.Command(reference.Tool(t, "go"), "test", "-c", "-vet=asmdecl", "-tags="+tags, "-o", program, dir)
	cmd.Env = append(os.Environ(), "GOARCH=arm64", "CGO_ENABLED=0")
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Fatalf("building %s: %v\n%s", dir, err, out)
	}
	return program
}

// The field's tests compare the assembly and its portable twin with math/big. SAKKE's have the RFC's vectors.
func TestOnARM64(t *testing.T) {
	for _, dir := range []string{"../field", "../../sakke"} {
		cmd := exec.Command(reference.Tool(t, "qemu-aarch64"), build(t, dir, ""))
		cmd.Dir = dir
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", dir, err, out)
		}
	}
}

// BenchmarkInstructions counts what one call executes, since an emulator's time means nothing. It takes minutes.
//
//	go test -tags interop -run '^$' -bench . -benchtime 1x ./mikey/internal/emulated
func BenchmarkInstructions(b *testing.B) {
	for _, c := range []struct {
		name, dir, benchmark string
		calls                int // enough to dwarf what the runtime does meanwhile
	}{
		{"Multiplication", "../field", "^BenchmarkProducts$/^Mul$/^selected$", 20_000},
		{"Decapsulation", "../../sakke", "^BenchmarkDecapsulate$", 4},
	} {
		b.Run(c.name, func(b *testing.B) {
			perCall := func(tags string) float64 {
				program := build(b, c.dir, tags)
				return float64(instructions(b, program, c.benchmark, 1+c.calls)-instructions(b, program, c.benchmark, 1)) / float64(c.calls)
			}
			for b.Loop() {
				assembly, portable := perCall(""), perCall("purego")
				b.ReportMetric(assembly, "assembly")
				b.ReportMetric(portable, "portable")
				b.ReportMetric(assembly/portable, "ratio")
			}
			b.ReportMetric(0, "ns/op") // hides the time of the whole count
		})
	}
}

// instructions has qemu list each block of code as it translates it, and again each time that it runs it.
func instructions(b *testing.B, program, benchmark string, calls int) (total int64) {
	cmd := exec.Command(reference.Tool(b, "qemu-aarch64"), "-d", "in_asm,exec,nochain", program,
		"-test.run=^$", "-test.cpu=1", "-test.bench="+benchmark, fmt.Sprintf("-test.benchtime=%dx", calls))
	var printed bytes.Buffer
	cmd.Env, cmd.Stdout = append(os.Environ(), "GODEBUG=asyncpreemptoff=1", "GOGC=off"), &printed
	log, err := cmd.StderrPipe()
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		b.Fatal(err)
	}
	lengths, block := map[uint64]int64{}, uint64(0)
	for lines := bufio.NewScanner(log); lines.Scan(); {
		switch line := lines.Text(); {
		case strings.HasPrefix(line, "IN:"):
			block = 0
		case strings.HasPrefix(line, "0x"): // an instruction's address
			if block == 0 {
				address, _, _ := strings.Cut(line, ":")
				block, _ = strconv.ParseUint(address, 0, 64)
				lengths[block] = 0
			}
			lengths[block]++
		case strings.HasPrefix(line, "Trace"): // Trace 0: HOST [BASE/ADDRESS/FLAGS/FLAGS]
			address, _ := strconv.ParseUint(strings.Split(line, "/")[1], 16, 64)
			if lengths[address] == 0 {
				b.Fatalf("qemu has not listed the block of %q", line)
			}
			total += lengths[address]
		}
	}
	if err := cmd.Wait(); err != nil || !strings.Contains(printed.String(), "ns/op") {
		b.Fatalf("%s did not run: %v\n%s", benchmark, err, &printed)
	}
	return total
}
