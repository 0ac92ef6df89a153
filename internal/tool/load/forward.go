package load

import (
	"context"
	"errors"
	"net/netip"
	"time"
)

const (
	// The server and the bare loop take turns, so that both meet the same machine.
	floodRounds = 5
	// Bounds of one turn. It ends before the other's silence loses the floor (T1).
	maxFloodTime    = time.Second
	maxFloodPackets = 1_000_000 // from each talker
	// floodWindow is the packets of a talker that are on their way. No buffer overflows with it.
	floodWindow = 8
)

// A forwarder is the server or the bare loop.
type forwarder struct {
	*process
	inputs  map[*groupCall]netip.AddrPort
	cost    cost
	packets int64
}

// forward measures speech sent as fast as it is heard. Its server has only the users in
// calls, with no keep-alives, so that the allocations are those of forwarding.
func (r *run) forward(ctx context.Context, p Plan) (Forwarding, error) {
	p.Users, p.Groups = p.legs(), p.Calls
	rig := &rig{run: r, plan: p, keepAlive: -1}
	defer rig.close()
	if err := rig.startRegistered(ctx, "forward"); err != nil {
		return Forwarding{}, err
	}
	if err := rig.setUpCalls(ctx); err != nil {
		return Forwarding{}, err
	}
	server, bare, err := rig.forwarders(ctx)
	if err != nil {
		return Forwarding{}, err
	}
	step := r.progress.begin("forwarding at full speed, in turns", 2*floodRounds)
	for range floodRounds {
		for _, f := range []*forwarder{server, bare} {
			if err := f.spend(&f.cost, func() error { return rig.flood(ctx, f) }); err != nil {
				return Forwarding{}, err
			}
			step()
		}
	}
	return Forwarding{server.rate(), bare.rate()}, nil
}

// forwarders gives the first member of each call the floor.
func (r *rig) forwarders(ctx context.Context) (server, bare *forwarder, err error) {
	listeners := make([][]uint16, len(r.calls))
	for i, g := range r.calls {
		for _, m := range g.members[1:] {
			listeners[i] = append(listeners[i], m.radio.ports().Speech.Port())
		}
	}
	loops, err := r.baseline.ask(order{FanOut: listeners})
	if err != nil {
		return nil, nil, err
	}
	server = &forwarder{process: r.server, inputs: map[*groupCall]netip.AddrPort{}}
	bare = &forwarder{process: r.baseline, inputs: map[*groupCall]netip.AddrPort{}}
	for i, g := range r.calls {
		if !takeFloor(ctx, g.members[0], nil) {
			return nil, nil, errors.New("a talker of the forwarding test got no Floor Granted")
		}
		server.inputs[g], bare.inputs[g] = g.members[0].radio.terms.Load().Speech, onLoopback(loops.Ports[i])
	}
	return server, bare, nil
}

func (r *rig) flood(ctx context.Context, f *forwarder) error {
	until := time.Now().Add(min(r.plan.Duration/(4*floodRounds), maxFloodTime))
	for _, g := range r.calls {
		f.packets -= g.heard.Load()
	}
	err := each(ctx, r.calls, len(r.calls), func(ctx context.Context, g *groupCall) error {
		for sent := 0; sent == 0 || sent < maxFloodPackets && time.Now().Before(until) && g.catchUp(ctx, floodWindow-1); sent++ {
			g.spoken.Add(g.listeners())
			if err := g.members[0].radio.speak(f.inputs[g]); err != nil {
				return err
			}
		}
		if !g.catchUp(ctx, 0) {
			return errors.New("speech was lost in the forwarding test")
		}
		return nil
	})
	for _, g := range r.calls {
		f.packets += g.heard.Load()
	}
	return err
}

func (f *forwarder) rate() Rate {
	return Rate{
		PerSecond: per(f.packets, f.cost.wall.Seconds()), PerCPUSecond: per(f.packets, f.cost.cpu.Seconds()),
		Allocations: per(f.cost.allocations, f.packets),
	}
}
