package load

import (
	"math"
	"time"

	"golang.org/x/sys/windows"
)

// processUsage returns this process's CPU time. Its largest resident size is not known.
func processUsage() (cpu time.Duration, peak int64) {
	var created, exited, kernel, user windows.Filetime
	_ = windows.GetProcessTimes(windows.CurrentProcess(), &created, &exited, &kernel, &user) // the handle is always valid
	for _, t := range []windows.Filetime{kernel, user} {
		cpu += (time.Duration(t.HighDateTime)<<32 + time.Duration(t.LowDateTime)) * 100 * time.Nanosecond
	}
	return cpu, 0
}

func fileLimit() uint64 { return math.MaxUint64 }
