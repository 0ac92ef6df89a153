//go:build interop

package wolfssl

import (
	"crypto/rand"
	"math"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/reference"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/sakke"
)

// BenchmarkAgainstWolfSSL times both sides in turn and in one way, the median of
// 31 calls, and reports each side's best round. Run it with -benchtime 5x -cpu 1.
func BenchmarkAgainstWolfSSL(b *testing.B) {
	peer := compile(b, reference.Path(b, "peers", "wolfssl_bench.c"))

	master, id := must(sakke.GenerateMasterKey(rand.Reader)), random(32)
	kms, receiver := master.PublicKey(), must(master.Issue(id))
	authority, message := must(eccsi.GenerateMasterKey(rand.Reader)), random(500)
	signer := must(authority.Issue(rand.Reader, id))

	// Each prepares fresh input and returns the work to time.
	operations := []struct {
		name    string
		prepare func() func()
	}{
		{"EncapsulateNewIdentity", func() func() {
			id, ssv := random(32), random(16)
			return func() { must(kms.Encapsulate(id, ssv)) }
		}},
		{"Decapsulate", func() func() {
			data := must(kms.Encapsulate(id, random(16)))
			return func() { must(receiver.Decapsulate(data)) }
		}},
		{"Sign", func() func() {
			return func() { must(signer.Sign(rand.Reader, message)) }
		}},
		{"Verify", func() func() {
			signature := must(signer.Sign(rand.Reader, message))
			return func() { must(0, authority.PublicKey().Verify(id, message, signature)) }
		}},
	}
	for _, operation := range operations {
		b.Run(operation.name, func(b *testing.B) {
			ours, theirs := math.Inf(1), math.Inf(1)
			for b.Loop() {
				theirs = min(theirs, peerMilliseconds(b, peer, operation.name))
				ours = min(ours, medianMilliseconds(operation.prepare))
			}
			b.ReportMetric(0, "ns/op") // hides the time of a whole round
			b.ReportMetric(ours, "ms-ours")
			b.ReportMetric(theirs, "ms-wolfSSL")
			b.ReportMetric(theirs/ours, "times-as-fast")
		})
	}
}

func medianMilliseconds(prepare func() func()) float64 {
	var times [31]time.Duration
	for i := range times {
		work := prepare()
		start := time.Now()
		work()
		times[i] = time.Since(start)
	}
	slices.Sort(times[:])
	return times[len(times)/2].Seconds() * 1000
}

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
