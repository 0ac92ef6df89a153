package load

import (
	"context"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// emergencyGap is the time from one emergency call's end to the next one's start.
const emergencyGap = 100 * time.Millisecond

// A crew is the group that makes emergency calls. It has a process of its own, since real
// radios do not wait for the goroutines and the garbage of those who overload their server.
type crewOrder struct {
	Plan    Plan
	Server  startOrder
	SIPPort uint16
	Tokens  []string
}

// hireCrew hands the first group's users to a new process.
func (r *rig) hireCrew(ctx context.Context) (err error) {
	o := crewOrder{Plan: r.plan, Server: r.started, SIPPort: r.sipPort}
	o.Plan.Calls = 1
	for _, u := range r.users[:r.plan.CallSize] {
		o.Tokens = append(o.Tokens, u.token)
	}
	if r.crew, err = startProcess(ctx); err == nil {
		_, err = r.crew.ask(order{Crew: &o})
	}
	return err
}

func (c *child) startCrew(ctx context.Context, o crewOrder) (err error) {
	r := &rig{run: &run{progress: progress{log: io.Discard}}, plan: o.Plan, site: &site{sipPort: o.SIPPort}}
	r.sites = []*site{r.site}
	if r.kms, err = newKMS(o.Server); err != nil {
		return err
	}
	if err := r.addAgent(ctx, r.site); err != nil {
		return err
	}
	if err := r.addUsers(o.Tokens); err != nil {
		return err
	}
	c.crew = r
	return r.register(ctx)
}

// raiseEmergencies times emergency calls for the plan's duration.
func (r *rig) raiseEmergencies(ctx context.Context) (Latency, error) {
	var times series
	g := r.calls[0]
	for end := time.Now().Add(r.plan.Duration); time.Now().Before(end) && pause(ctx, emergencyGap); {
		start := time.Now()
		err := g.setUpAs(ctx, call.Options{Group: g.group, Priority: emergency.Emergency})
		times.add(time.Since(start))
		if err == nil {
			err = g.hangUp(ctx)
		}
		if err != nil {
			return Latency{}, err
		}
		g.members = slices.Concat(g.members[1:], g.members[:1]) // each has an allowance of priority requests
	}
	return times.take(), nil
}
