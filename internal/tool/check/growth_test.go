package check_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/internal/tool/check"
)

// writeCalls writes a capture of one call a minute, each with ten seconds of speech.
func writeCalls(out io.Writer, calls int) error {
	call := goodCall()
	packet := call[call.index("speech"):call.index("second request")]
	call = call.insert("copy", slices.Repeat(packet, 500)...)
	buffered := bufio.NewWriterSize(out, 1<<16)
	w := capture.NewWriter(buffered)
	for i := range calls {
		call.write(w, captureStart.Add(time.Duration(i)*time.Minute), 10*time.Millisecond)
	}
	if err := w.Err(); err != nil {
		return err
	}
	return buffered.Flush()
}

// BenchmarkLongCapture shows that memory does not grow with the capture: compare its sizes.
func BenchmarkLongCapture(b *testing.B) {
	for _, calls := range []int{130, 13_000} {
		b.Run(fmt.Sprintf("calls=%d", calls), func(b *testing.B) {
			file, err := os.Create(filepath.Join(b.TempDir(), "calls.pcap"))
			if err != nil {
				b.Fatal(err)
			}
			defer file.Close()
			if err := writeCalls(file, calls); err != nil {
				b.Fatal(err)
			}
			size, err := file.Seek(0, io.SeekCurrent)
			if err != nil {
				b.Fatal(err)
			}
			b.SetBytes(size)
			runtime.GC()
			var peak uint64
			for b.Loop() {
				totals, err := check.Run(io.NewSectionReader(file, 0, size), check.Options{}, func(k *check.Call) error {
					var memory runtime.MemStats
					runtime.ReadMemStats(&memory)
					peak = max(peak, memory.HeapInuse)
					if len(k.Findings) > 0 {
						return fmt.Errorf("false alarm: %v", k.Findings[0])
					}
					return nil
				})
				if err != nil || totals.Calls != calls {
					b.Fatalf("got %v, %v", totals, err)
				}
			}
			b.ReportMetric(float64(peak)/1e6, "peak-heap-MB")
			b.ReportMetric(float64(size)/1e6, "capture-MB")
		})
	}
}
