package load

import (
	"context"
	"net"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// A rig is a new server, or several, and the users of one measurement.
type rig struct {
	*run
	plan         Plan
	keepAlive    time.Duration // as in [registration.Config]
	defaultRates bool
	layout       layout
	*site        // the first, or the only one
	sites        []*site
	crew         *process // plays the first group, if it is not nil

	byContact sync.Map // of *user
	users     []*user
	calls     []*groupCall
	radios    []*radio
	sink      *net.UDPConn // of the extras
	readers   sync.WaitGroup

	registers, publishes, setUps series
	farGrants                    series // those of the users of another system than the calls' host
}

// How much is under way at once.
const (
	registeringAtOnce = 16
	callingAtOnce     = 4
)

// start leaves the server with only its first user. Close the rig even if it fails.
func (r *rig) start(ctx context.Context, name string) error {
	o, err := r.newOrder(name)
	if err != nil {
		return err
	}
	token, err := r.addSite(ctx, o)
	if err != nil {
		return err
	}
	return r.warmUp(ctx, 0, token)
}

func (r *rig) warmUp(ctx context.Context, server int, token string) error {
	first, err := r.newUser(r.layout.firstUser(server), token)
	if err != nil {
		return err
	}
	defer r.registers.take()
	return first.register(ctx)
}

func (r *rig) route(in *sipua.Incoming) {
	found, _ := r.byContact.Load(in.URI)
	u, ok := found.(*user)
	if !ok {
		in.Respond(&callsetup.Response{Status: 404})
		return
	}
	u.do(func() {
		switch {
		case u.caller != nil:
			u.caller.receive(in, 0)
		case u.extra != nil:
			u.extra.receive(in)
		default:
			in.Respond(&callsetup.Response{Status: 480})
		}
	})
}

func (r *rig) enrol() error {
	enrolled, err := r.server.ask(order{Enrol: &r.plan})
	if err != nil {
		return err
	}
	return r.addUsers(enrolled.Tokens)
}

func (r *rig) addUsers(tokens []string) (err error) {
	for n := 0; err == nil && n < len(tokens); n++ {
		var u *user
		u, err = r.newUser(n, tokens[n])
		r.users = append(r.users, u)
	}
	for n := 0; err == nil && n < r.plan.Calls; n++ {
		_, err = r.newGroupCall(n)
	}
	return err
}

func (r *rig) register(ctx context.Context) error { return r.registerEach(ctx, r.users) }

func (r *rig) registerEach(ctx context.Context, users []*user) error {
	step := r.progress.begin("registering users", len(users))
	return each(ctx, users, registeringAtOnce, func(ctx context.Context, u *user) error {
		defer step()
		return u.register(ctx)
	})
}

// startRegistered is start for a measurement that is not about registering.
func (r *rig) startRegistered(ctx context.Context, name string) error {
	if err := r.start(ctx, name); err != nil {
		return err
	}
	if err := r.enrol(); err != nil {
		return err
	}
	return r.register(ctx)
}

func (r *rig) setUpCalls(ctx context.Context) error {
	step := r.progress.begin("setting up calls", len(r.calls))
	return each(ctx, r.calls, callingAtOnce, func(ctx context.Context, g *groupCall) error {
		defer step()
		start := time.Now()
		err := g.setUp(ctx)
		r.setUps.add(time.Since(start))
		return err
	})
}

// drain waits until every SIP request of the users has its answer.
func (r *rig) drain(ctx context.Context) error {
	return each(ctx, r.sites, 1, func(ctx context.Context, s *site) error {
		return each(ctx, s.agents, 1, func(ctx context.Context, agent *sipua.UA) error { return agent.Drain(ctx) })
	})
}

func (r *rig) close() {
	if r.crew != nil {
		r.crew.stop()
	}
	for _, s := range r.sites {
		s.server.stop()
		for _, agent := range s.agents {
			agent.Close()
		}
	}
	for _, found := range r.byContact.Range {
		u := found.(*user)
		u.do(u.stopTimer)
	}
	for _, radio := range r.radios {
		radio.close()
	}
	if r.sink != nil {
		r.sink.Close()
	}
	r.readers.Wait()
}

// each stops at the first error.
func each[T any](ctx context.Context, items []T, atOnce int, do func(context.Context, T) error) error {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for _, item := range items {
		if groupCtx.Err() == nil {
			group.Go(func() error { return do(groupCtx, item) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return ctx.Err()
}
