package load

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
)

const (
	overloadFactor = 3
	// maxOverloadTime bounds each kind of load.
	maxOverloadTime = time.Minute
	// strangerRate is the flood's requests a second: 20 times what a source is allowed.
	strangerRate = 10_000
	// capacityAtOnce keeps the server busy while its capacity is measured.
	capacityAtOnce = 16
)

// overload has the first group make emergency calls: alone, while all other users call their
// groups, and while a stranger floods. One that is lost ends the run.
func (r *run) overload(ctx context.Context, p Plan) (o *Overload, err error) {
	p.Calls, p.Duration = 0, min(p.Duration, maxOverloadTime)
	rig := &rig{run: r, plan: p, defaultRates: true}
	defer rig.close()
	for _, step := range []func() error{
		func() error { return rig.start(ctx, "overload") }, rig.enrol, func() error { return rig.hireCrew(ctx) },
		func() error { return rig.registerEach(ctx, rig.users[p.CallSize:]) },
	} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	extras, err := rig.newExtras()
	if err != nil {
		return nil, err
	}
	o = new(Overload)
	if o.Idle, err = rig.emergencies(ctx, "idle", func(ctx context.Context) { <-ctx.Done() }); err != nil {
		return nil, err
	}
	o.Capacity = rig.capacity(ctx, extras)
	if err := rig.underOrdinaryCalls(ctx, extras, o); err != nil {
		return nil, err
	}
	return o, rig.underFlood(ctx, o)
}

// emergencies times emergency calls for the plan's duration, while load runs.
func (r *rig) emergencies(ctx context.Context, stage string, load func(context.Context)) (Latency, error) {
	r.progress.begin("emergency calls, "+stage+", in ms", int(r.plan.Duration.Milliseconds()))
	loadCtx, stop := context.WithCancel(ctx)
	var loader sync.WaitGroup
	loader.Go(func() { load(loadCtx) })
	defer loader.Wait()
	defer stop()
	a, err := r.crew.ask(order{Raise: true})
	r.tally.add(a.Requests)
	if err != nil {
		return Latency{}, fmt.Errorf("an emergency call, %s: %w", stage, err)
	}
	return a.Emergencies, nil
}

// capacity returns how many ordinary calls a second are answered when none has to be refused.
func (r *rig) capacity(ctx context.Context, extras []*extra) float64 {
	var answered, next atomic.Int64
	var callers sync.WaitGroup
	start := time.Now()
	for range min(capacityAtOnce, r.plan.Groups-1) {
		callers.Go(func() {
			for done := make(chan *callsetup.Response, 1); time.Since(start) < r.plan.Duration/2 && ctx.Err() == nil; {
				extras[int(next.Add(1))%len(extras)].call(func(res *callsetup.Response) { done <- res })
				if res := <-done; res.Success() {
					answered.Add(1)
				}
			}
		})
	}
	callers.Wait()
	return per(answered.Load(), time.Since(start).Seconds())
}

func (r *rig) underOrdinaryCalls(ctx context.Context, extras []*extra, o *Overload) (err error) {
	var answered, busy, failed atomic.Int64
	count := func(res *callsetup.Response) {
		switch {
		case res.Success():
			answered.Add(1)
		case res.Status == 503:
			busy.Add(1)
		default:
			failed.Add(1)
		}
	}
	o.Ordinary, err = r.emergencies(ctx, "under ordinary calls", func(ctx context.Context) {
		o.Offered = pace(ctx, overloadFactor*o.Capacity, func(n int) { extras[n%len(extras)].call(count) })
	})
	if err == nil {
		err = r.drain(ctx)
	}
	o.Answered, o.Busy, o.Failed = answered.Load(), busy.Load(), failed.Load()
	return err
}

// underFlood's stranger is at the users' own address, as behind their NAT. By turns it claims
// to be a user with an emergency, and registers with a false token.
func (r *rig) underFlood(ctx context.Context, o *Overload) error {
	conn, err := listen()
	if err != nil {
		return err
	}
	defer conn.Close()
	var token callsetup.Body
	if err := (authinfo.Info{Token: "false"}).AddTo(&token, callsetup.ServiceMCPTT); err != nil {
		return err
	}
	format := "%[1]s " + layout{}.psi(0) + " SIP/2.0\r\nVia: SIP/2.0/UDP %[2]s;rport;branch=z9hG4bK%[3]d\r\n" +
		"From: <%[4]s>;tag=1\r\nTo: <%[4]s>\r\nCall-ID: %[3]d\r\nCSeq: 1 %[1]s\r\nContact: <sip:%[2]s>\r\n" +
		"Resource-Priority: mcpttp.15\r\nContent-Type: %[5]s\r\nContent-Length: %[6]d\r\n\r\n%[7]s"
	var packet []byte
	o.Flood, err = r.emergencies(ctx, "under a flood", func(ctx context.Context) {
		o.FloodRate = pace(ctx, strangerRate, func(n int) {
			method := []callsetup.Method{callsetup.MethodInvite, callsetup.MethodRegister}[n%2]
			packet = fmt.Appendf(packet[:0], format, method, addressOf(conn), n, layout{}.userID(0), token[0].ContentType, len(token[0].Data), token[0].Data)
			_, _ = conn.WriteToUDPAddrPort(packet, onLoopback(r.sipPort)) // it is there to be dropped
		})
	})
	if err != nil {
		return err
	}
	after, err := r.server.ask(order{})
	o.RateLimited = after.Usage.Stats.RateLimited
	return err
}

// pace calls do at a steady rate until the context ends, and returns the rate that it kept.
func pace(ctx context.Context, perSecond float64, do func(n int)) float64 {
	start, n := time.Now(), 0
	for pause(ctx, time.Millisecond) {
		for due := int(time.Since(start).Seconds() * perSecond); n < due && ctx.Err() == nil; n++ {
			do(n)
		}
	}
	return per(n, time.Since(start).Seconds())
}
