package eccsi

import (
	"crypto/rand"
	"testing"
	"unsafe"

	"github.com/go-mcptt/mcptt/mikey/internal/lazy"
)

// About the size of a MIKEY-SAKKE message.
const benchmarkMessageSize = 500

func BenchmarkSign(b *testing.B) {
	key, message := rfcSigner(), make([]byte, benchmarkMessageSize)
	for b.Loop() {
		must(key.Sign(rand.Reader, message))
	}
}

// Nothing about a signer is cached, so this is also the time for a new one.
func BenchmarkVerify(b *testing.B) {
	kms, message := must(NewPublicKey(rfcKPAK)), make([]byte, benchmarkMessageSize)
	signature := must(rfcSigner().Sign(rand.Reader, message))
	verify := func() {
		if err := kms.Verify(rfcID, message, signature); err != nil {
			b.Fatal(err)
		}
	}
	for range lazy.FreeUses + 1 {
		verify()
	}
	for b.Loop() {
		verify()
	}
}

func BenchmarkTableOfKPAK(b *testing.B) {
	kms := must(NewPublicKey(rfcKPAK))
	for b.Loop() {
		newMultiples(kms.point)
	}
	b.ReportMetric(float64(unsafe.Sizeof(multiples{}))/1024, "KiB-kept")
}
