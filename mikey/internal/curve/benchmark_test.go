package curve

import (
	"runtime"
	"testing"
)

// BenchmarkTable reports what each table costs to build and to keep.
func BenchmarkTable(b *testing.B) {
	point := generator()
	b.Run("PointPOrZ", func(b *testing.B) { benchmarkTable(b, func() *Table { return NewTable(point) }) })
	b.Run("PowersOfG", func(b *testing.B) { benchmarkTable(b, newPowersOfG) })
	b.Run("ReceiverLines", func(b *testing.B) { benchmarkTable(b, func() *Lines { return NewLines(point) }) })
}

func benchmarkTable[T any](b *testing.B, build func() *T) {
	for b.Loop() {
		build()
	}
	live := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	before := live()
	table := build()
	b.ReportMetric((live()-before)/1024, "KiB-kept")
	runtime.KeepAlive(table)
}
