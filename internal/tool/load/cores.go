package load

import (
	"context"
	"time"
)

const (
	// One core and two take turns, so that both meet the same machine.
	coreRounds = 4
	// maxCoreTime bounds a turn, so that the server's table of transactions does not fill.
	maxCoreTime  = 2 * time.Second
	groupsAtOnce = 8
)

// cores measures how many legs a second the server sets up and releases with one processor, and with two.
func (r *run) cores(ctx context.Context, p Plan) (*Cores, error) {
	p.Calls, p.Groups = 0, min(groupsAtOnce, p.Users/p.CallSize)
	p.Users = p.Groups * p.CallSize
	rig := &rig{run: r, plan: p, keepAlive: -1}
	defer rig.close()
	if err := rig.startRegistered(ctx, "cores"); err != nil {
		return nil, err
	}
	board, err := rig.newSwitchboard()
	if err != nil {
		return nil, err
	}
	defer board.close()
	var costs [2]cost
	var legs [2]int64
	step := r.progress.begin("setting up calls at full speed, in turns", len(costs)*coreRounds)
	own, _ := processUsage()
	for turn := range len(costs) * coreRounds {
		i, before := turn%len(costs), board.legs.Load()
		_, err := rig.server.ask(order{Processors: 1 + i})
		if err == nil {
			err = rig.server.spend(&costs[i], func() error { return board.callAll(ctx, min(p.Duration/coreRounds, maxCoreTime)) })
		}
		if err != nil {
			return nil, err
		}
		legs[i] += board.legs.Load() - before
		step()
	}
	now, _ := processUsage()
	rate := func(i int) SetUpRate {
		return SetUpRate{LegsPerSecond: per(legs[i], costs[i].wall.Seconds()), Busy: per(costs[i].cpu, costs[i].wall)}
	}
	return &Cores{One: rate(0), Two: rate(1), Generator: per(now-own, costs[0].cpu+costs[1].cpu)}, nil
}
