package serverconfig

import (
	"fmt"
	"strings"
	"testing"
)

// TS 24.380 11.1.3 and 11.1.4.
func TestTimers(t *testing.T) {
	const start = "version: 1\nservice:\n  timers: "
	file, err := Parse("f", []byte(start+"{t1: 6s, t7: 7s, t8: 8s, t11: 1s, t12: 12s, t15: 15s, t16: 16s, t17: 17s, t20: 20s, "+
		"t55: 4s, t56: 3s, c7: 7, c17: 17, c20: 20, c55: 55, c56: 56}\n"))
	if err != nil {
		t.Fatal(err)
	}
	timers := file.Server.Service.Timers
	if got, want := fmt.Sprint(*timers), "{6s 7s 8s 1s 12s 15s 16s 17s 20s 4s 3s 7 17 20 55 56 []}"; got != want || timers.Check() != nil {
		t.Errorf("read %s (%v), want %s", got, timers.Check(), want)
	}
	for _, setting := range []string{"t1: 6001ms", "t11: 7s", "t55: 5s", "t56: 5s"} {
		if _, err := Parse("f", []byte(start+"{"+setting+"}\n")); !strings.Contains(fmt.Sprint(err), "up to") {
			t.Errorf("%s: %v", setting, err)
		}
	}
	if timers.T1++; timers.Check() == nil {
		t.Error("a T1 above 6 s passes the check")
	}
}
