package serverconfig

import (
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/tool/yamlfile"
)

// timers reads the timers and counters of TS 24.380 clause 11, up to its maximums.
func (p *parser) timers(to **directory.Timers) reader {
	t := new(directory.Timers)
	upTo := func(d *time.Duration, most time.Duration) reader { return p.DurationIn(d, time.Millisecond, most) }
	counter := func(c *uint16) reader { return yamlfile.Number(p.Parser, c, 1, 255) }
	read := p.Section([]field{
		{"t1", upTo(&t.T1, 6*time.Second)}, {"t7", p.Duration(&t.T7)}, {"t8", p.Duration(&t.T8)}, {"t11", upTo(&t.T11, 6*time.Second)},
		{"t12", p.DurationIn(&t.T12, time.Second, 0xffff*time.Second)}, // as a Floor Granted holds it
		{"t15", p.Duration(&t.T15)}, {"t16", p.Duration(&t.T16)}, {"t17", p.Duration(&t.T17)}, {"t20", p.Duration(&t.T20)},
		{"t55", upTo(&t.T55, 4*time.Second)}, {"t56", upTo(&t.T56, 4*time.Second)},
		{"c7", counter(&t.C7)}, {"c17", counter(&t.C17)}, {"c20", counter(&t.C20)}, {"c55", counter(&t.C55)}, {"c56", counter(&t.C56)},
	})
	return func(n *yaml.Node) {
		read(n)
		*to = t
	}
}

// adHoc reads the limits of ad hoc group calls.
func (p *parser) adHoc(to **directory.AdHoc) reader {
	a := new(directory.AdHoc)
	read := p.Section([]field{
		{"disabled", p.Flag(&a.Disabled)}, {"protected", p.Flag(&a.Protected)}, {"max_participants", p.Count(&a.MaxParticipants)},
		{"hang_time", p.Duration(&a.HangTime)}, {"max_duration", p.Duration(&a.MaxDuration)},
	})
	return func(n *yaml.Node) {
		read(n)
		*to = a
	}
}
