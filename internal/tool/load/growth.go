package load

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	// growthRounds is how often the largest group is called. Smaller ones are called until
	// they have had as many legs.
	growthRounds = 3
	// changesPerCall stays within the burst of floor messages that a server takes from one leg.
	changesPerCall = 20
)

// grow measures the server's CPU time for each member of one group.
func (r *run) grow(ctx context.Context, p Plan, members int) (Growth, error) {
	rounds := growthRounds
	for _, size := range p.Growth {
		rounds = max(rounds, growthRounds*size/members)
	}
	p.Users, p.Groups, p.Calls, p.CallSize = members, 1, 1, members
	rig := &rig{run: r, plan: p, keepAlive: -1}
	defer rig.close()
	if err := rig.startRegistered(ctx, fmt.Sprint("growth-", members)); err != nil {
		return Growth{}, err
	}
	g := rig.calls[0]
	step := r.progress.begin(fmt.Sprintf("calling a group of %d, times", members), rounds)
	var setUp, changes cost
	for range rounds {
		err := rig.server.spend(&setUp, func() error { return g.setUp(ctx) })
		if err == nil {
			err = rig.server.spend(&changes, func() error { return g.passFloor(ctx) })
		}
		if err == nil {
			err = g.hangUp(ctx)
		}
		if err == nil {
			err = rig.drain(ctx)
		}
		if err != nil {
			return Growth{}, err
		}
		step()
	}
	legs := rounds * members
	return Growth{
		Members: members, SetUpTime: per(milliseconds(setUp.wall), rounds),
		SetUp:       per(setUp.cpu, legs) / float64(time.Microsecond),
		FloorChange: per(changes.cpu, legs*changesPerCall) / float64(time.Microsecond),
	}, nil
}

// passFloor has members take the floor and release it. Every member is told of both.
func (g *groupCall) passFloor(ctx context.Context) error {
	for turn := range changesPerCall {
		if m := g.members[turn%len(g.members)]; !takeFloor(ctx, m, nil) || !releaseFloor(ctx, m, nil) {
			return errors.New("a floor message was lost in the growth test")
		}
	}
	return nil
}
