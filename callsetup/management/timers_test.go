package management_test

import (
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
)

// TS 24.380 11.1.3 and 11.1.4: the service configuration has the timers that are in force.
func TestServiceConfigurationHasTheTimers(t *testing.T) {
	r := newRig(t, func(r *rig) {
		r.cfg.Service = directory.Service{TalkLimit: 45 * time.Second, Timers: &directory.Timers{T1: 6 * time.Second, C55: 5}}
	})
	doc := string(r.want(200, bob, get(config.ServiceConfigPath())).Body)
	for _, want := range []string{"<T1-end-of-rtp-media>PT6S<", "<T12-stop-talking-dual>PT45S<", "<T55-connect>PT2S<", "<C55-connect>5<"} {
		if !strings.Contains(doc, want) {
			t.Errorf("no %s in\n%s", want, doc)
		}
	}
}

// TS 24.380 14.3.3 lowers a priority to the service's levels, so those must cover every member's.
func TestServiceHasALevelForEveryPriority(t *testing.T) {
	r := newRig(t)
	levels := func(want string) {
		t.Helper()
		r.holds(r.want(200, bob, get(config.ServiceConfigPath())).Body, "<num-levels-priority-hierarchy>"+want+"<")
	}
	levels("99")
	g := r.dir.Groups()[0].Clone()
	g.Members[0].Priority = 200
	r.setGroup(g)
	levels("200")
}
