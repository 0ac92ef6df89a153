//go:build unix

package load

import (
	"math"
	"runtime"
	"syscall"
	"time"
)

// processUsage returns this process's CPU time and its largest resident size in bytes.
func processUsage() (cpu time.Duration, peak int64) {
	var u syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u) // fails only for bad arguments
	unit := int64(1024)
	if runtime.GOOS == "darwin" {
		unit = 1
	}
	return time.Duration(u.Utime.Nano() + u.Stime.Nano()), unit * int64(u.Maxrss) //nolint:unconvert // 32 bits on some systems
}

// fileLimit is the same for the children: Go raises the soft limit in each process.
func fileLimit() uint64 {
	var limit syscall.Rlimit
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) != nil {
		return math.MaxUint64
	}
	return uint64(limit.Cur) //nolint:unconvert // signed on some systems
}
