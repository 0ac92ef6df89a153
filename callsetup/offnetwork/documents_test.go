package offnetwork

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
)

// TS 24.380 11.1.2. The service configuration may leave the warning out.
func TestTheTalkLimitIsTheServices(t *testing.T) {
	for settings, want := range map[string][2]time.Duration{
		"":                             {},
		"TalkLimit=60s TalkWarning=5s": {55 * time.Second, 5 * time.Second},
		"TalkLimit=60s":                {57 * time.Second, 3 * time.Second},
		"TalkLimit=4s TalkWarning=4s":  {2 * time.Second, 2 * time.Second},
	} {
		s := newScript(t)
		s.do("configure " + settings)
		if c := s.m.FloorConfig(call.Info{}); c.T206 != want[0] || c.T207 != want[1] {
			t.Errorf("%q: T206 is %v and T207 %v, want %v", settings, c.T206, c.T207, want)
		}
	}
}
