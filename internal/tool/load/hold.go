package load

import (
	"context"
	"math"
	"math/rand/v2"
	"net/netip"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/media"
)

// Bursts are short, to give many floor requests, and shorter still in a short run.
const (
	burstLength = time.Second
	minBursts   = 20
)

// hold measures the plan itself: every user registered, and talk in every call.
func (r *run) hold(ctx context.Context, p Plan, report *Report) error {
	rig := &rig{run: r, plan: p}
	defer rig.close()
	if err := rig.start(ctx, "hold"); err != nil {
		return err
	}
	var registering, calling, talking cost
	var empty, registered, called usage
	weigh := func(into *usage) func() error {
		return func() error {
			a, err := rig.server.ask(order{Weigh: true})
			*into = a.Usage
			return err
		}
	}
	timed := func(c *cost, work func(context.Context) error) func() error {
		return func() error { return rig.server.spend(c, func() error { return work(ctx) }) }
	}
	talk := func(ctx context.Context) error { return rig.talk(ctx, report) }
	for _, stage := range []func() error{
		weigh(&empty), rig.enrol, timed(&registering, rig.register), weigh(&registered),
		timed(&calling, rig.setUpCalls), weigh(&called), timed(&talking, talk),
	} {
		if err := stage(); err != nil {
			return err
		}
	}
	// Talk has grown stacks and made cipher state, but older transactions have gone.
	var talked usage
	if err := weigh(&talked)(); err != nil {
		return err
	}
	report.Latency.Register, report.Latency.CallSetUp = rig.registers.take(), rig.setUps.take()
	report.Memory = Memory{
		PerUser: per(registered.Held-empty.Held, p.Users),
		PerLeg:  per(max(called.Held, talked.Held)-registered.Held, p.legs()),
		Peak:    talked.Peak,
	}
	report.CPU.PerUser, report.CPU.PerLeg = per(milliseconds(registering.cpu), p.Users), per(milliseconds(calling.cpu), p.legs())
	report.CPU.Server = per(talking.cpu, talking.wall)
	if err := each(ctx, rig.calls, callingAtOnce, func(ctx context.Context, g *groupCall) error { return g.hangUp(ctx) }); err != nil {
		return err
	}
	return rig.drain(ctx)
}

// A conversation is the members of every call talking in turn.
type conversation struct {
	echo                     netip.AddrPort
	until                    time.Time
	burst                    time.Duration
	grants, releases, echoes series
}

func (r *rig) talk(ctx context.Context, report *Report) error {
	echo, err := r.baseline.ask(order{Echo: true})
	if err != nil {
		return err
	}
	start := time.Now()
	cpuBefore, _ := processUsage()
	c := &conversation{echo: onLoopback(echo.Ports[0]), until: start.Add(r.plan.Duration), burst: min(burstLength, r.plan.Duration/minBursts)}
	r.publishes.take()
	var talkers sync.WaitGroup
	for _, g := range r.calls {
		talkers.Go(func() { c.converse(ctx, g) })
	}
	step := r.progress.begin("talking, in seconds", int(math.Ceil(r.plan.Duration.Seconds())))
	for time.Now().Before(c.until) && pause(ctx, min(time.Second, time.Until(c.until))) {
		step()
	}
	talkers.Wait()
	cpu, _ := processUsage()
	report.CPU.Generator = per(cpu-cpuBefore, time.Since(start))
	l := &report.Latency
	l.FloorGrant, l.FloorRelease, l.Echo, l.KeepAlive = c.grants.take(), c.releases.take(), c.echoes.take(), r.publishes.take()
	for _, g := range r.calls {
		report.Speech.Due += g.spoken.Load()
		report.Speech.Heard += g.heard.Load()
	}
	return ctx.Err()
}

func (c *conversation) converse(ctx context.Context, g *groupCall) {
	// The first burst is cut at random, so that the calls are out of step.
	length := rand.N(c.burst)
	for turn := 0; ctx.Err() == nil && (turn == 0 || time.Now().Before(c.until)); turn++ {
		talker := g.members[turn%len(g.members)]
		// A pause before each of the two, so that neither finds the other's threads awake.
		pause(ctx, rand.N(media.FrameDuration))
		took, err := talker.radio.echo(ctx, c.echo)
		talker.note("echo", took, err, &c.echoes)
		pause(ctx, rand.N(media.FrameDuration))
		grants := &c.grants
		if r := talker.rig; r.layout.Partners && talker.site != r.site {
			grants = &r.farGrants
		}
		if takeFloor(ctx, talker, grants) {
			g.say(ctx, talker, min(length, time.Until(c.until)))
		}
		releaseFloor(ctx, talker, &c.releases)
		length = c.burst
	}
	g.catchUp(ctx, 0)
}

// say keeps to the clock: after a delay it sends what is overdue, so the load is not eased.
func (g *groupCall) say(ctx context.Context, talker *caller, length time.Duration) {
	start, to := time.Now(), talker.radio.terms.Load().Speech
	for at := time.Duration(0); (at == 0 || at < length) && ctx.Err() == nil; {
		g.spoken.Add(g.listeners())
		_ = talker.radio.speak(to) // then it is not heard
		at += media.FrameDuration
		time.Sleep(at - time.Since(start))
	}
}
