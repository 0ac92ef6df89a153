package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/media"
)

// ErrLost ends a call or session whose server no longer answers, or no longer knows it.
var ErrLost = errors.New("client: the server has lost the session")

// A Call is one call of any kind, from its first ring to its end.
type Call struct {
	c      *Client
	id     call.ID
	number uint64 // in the order of starting
	direct bool   // off-network
	done   chan struct{}
	audio  chan Audio

	// Under the client's lock.
	info           call.Info
	err            error
	left           bool // the user has hung up
	untold         bool // the user has raised its priority while there was no server
	wasEstablished bool
	heard          bool   // speech has come
	ports          *ports // nil once it has ended

	onEstablished waiters
	waiting       []*func(error) // for the outcome of a request for the floor
	limits        Limits         // as last noted
	stats         media.Stats
	resume        resumption
	forwardedTo   string
}

// Call places a call, in a pre-established session if one is free, and returns when it
// is established. Ending ctx before then cancels it. If the other user's private call
// crosses it, Call returns that one. If it is forwarded, Call returns the call to the new user.
//
// An emergency or imminent peril call keeps trying until ctx ends while the server is out
// of reach or has forgotten the client. If the user is in the group's call, it upgrades that.
//
// With [Config.Direct], a call that finds the server lost is placed off-network if it can be.
func (c *Client) Call(ctx context.Context, o call.Options) (k *Call, err error) {
	if c.goesDirect(o.Direct) {
		return c.callDirect(ctx, o)
	}
	if urgent := o.Priority != emergency.Normal; urgent || read(c, c.inEmergency) {
		k, err = c.urgentCall(ctx, o, urgent)
	} else {
		k, err = c.placeEitherWay(ctx, o, false)
	}
	if err != nil {
		return nil, err
	}
	return k, nil
}

func (c *Client) place(ctx context.Context, o call.Options) (k *Call, err error) {
	err = c.await(ctx, func(done func(error)) error {
		if err := c.ready(); err != nil {
			return err
		}
		if o.Alias != "" && c.hooks.activeAlias != nil && !c.hooks.activeAlias(o.Alias) {
			return fmt.Errorf("%w: the functional alias %s is not active", call.ErrBarred, o.Alias)
		}
		c.tell(call.Tick{}) // whether a session is free depends on the time
		id := c.calls.machine.NewID()
		c.calls.placing, c.calls.followed[id] = &k, &k
		defer func() { c.calls.placing = nil }()
		return c.withPorts(c.calls.machine.NeedsPorts(o), func(local call.Ports) error {
			return c.feedFor(id, call.Place{Call: id, Options: o, Ports: local}, done)
		})
	})
	c.do(func() { maps.DeleteFunc(c.calls.followed, func(_ call.ID, to **Call) bool { return to == &k }) })
	if err != nil && k != nil && ctx.Err() != nil {
		c.whileOpen(func() { c.tell(call.Hangup{Call: k.id}) })
	}
	return k, err
}

// withPorts frees the ports if the machine does not take them.
func (c *Client) withPorts(needed bool, use func(call.Ports) error) error {
	if !needed {
		return use(call.Ports{})
	}
	local, err := c.openPorts()
	if err != nil {
		return fmt.Errorf("client: opening media ports: %w", err)
	}
	if err = use(local); err != nil {
		c.calls.ports[local].close()
	}
	return err
}

// Calls returns the calls that have not ended, oldest first.
func (c *Client) Calls() []*Call {
	return read(c, func() []*Call {
		return slices.SortedFunc(maps.Values(c.calls.byID), func(a, b *Call) int { return cmp.Compare(a.number, b.number) })
	})
}

func (c *Client) callStarted(o call.Started) *Call {
	c.calls.started++
	k := &Call{c: c, id: o.Call, number: c.calls.started, direct: o.Info.Direct, info: o.Info, ports: c.calls.ports[o.Ports]}
	k.done, k.audio = make(chan struct{}), make(chan Audio, audioBuffer)
	k.ports.heard = time.Now()
	c.calls.byID[k.id], k.ports.call = k, k
	if c.calls.placing != nil {
		*c.calls.placing = k
	} else if to := c.calls.followed[k.id]; to != nil && !k.direct {
		k.forwardedTo, *to = (*to).forwardedTo, k
	}
	return k
}

// maxListeningPorts keeps a server that ends call after call from using up the client's sockets,
// each of which stays open a little longer for late speech.
const maxListeningPorts = 64

func (k *Call) end(o call.Ended) {
	p := k.ports
	k.noteMedia()
	p.tell(clientmedia.Signal{Output: o})
	if k.left || k.c.closing || len(k.c.calls.ports) > maxListeningPorts {
		p.tell(clientmedia.StopListening{})
	}
	k.ports, k.err = nil, o.Err
	delete(k.c.calls.byID, k.id)
	close(k.done)
	k.onEstablished.wake(cmp.Or(o.Err, call.ErrEnded))
	if o.Reason == "" { // or else somebody has meant it to end
		k.awaitSuccessor()
	}
}

// feed hands an event to the machine that has the call.
func (k *Call) feed(ev call.Event) error {
	if k.direct {
		return k.c.feedDirect(offnetwork.Act{Event: ev})
	}
	return k.c.feed(ev)
}

// ask is [Client.ask] at the machine that has the call.
func (k *Call) ask(ctx context.Context, request func(result call.ID) call.Event) error {
	if k.direct {
		return k.c.askDirect(ctx, request)
	}
	return k.c.ask(ctx, request)
}

func dialogError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, sipua.ErrCancelled):
		return call.ErrCancelled
	}
	return fmt.Errorf("%w: %s", ErrLost, err.Error())
}

// Info returns what is known of the call now.
func (k *Call) Info() call.Info { return read(k.c, func() call.Info { return k.info }) }

// Done returns a channel that is closed when the call has ended.
func (k *Call) Done() <-chan struct{} { return k.done }

// Err returns why the call ended. It is nil until then, and if either side hung up an
// established call.
func (k *Call) Err() error { return read(k.c, func() error { return k.err }) }

// Accept answers a call that rings.
func (k *Call) Accept() error {
	return k.c.act(func() error { return cmp.Or(k.feed(call.Accept{Call: k.id}), k.err) })
}

// Decline refuses a call that rings.
func (k *Call) Decline() error {
	return k.c.act(func() error { return k.feed(call.Decline{Call: k.id}) })
}

// Hangup leaves, cancels or declines the call. The call is over at once; the result
// says whether the server has heard.
func (k *Call) Hangup(ctx context.Context) error {
	return k.ask(ctx, func(id call.ID) call.Event {
		k.left = true
		return call.Hangup{Call: k.id, Result: id}
	})
}

// Downgrade cancels the call's emergency or imminent peril.
func (k *Call) Downgrade(ctx context.Context, d call.Downgrade) error {
	target := k.target()
	if d.Alert && !k.direct && !target.Private {
		_, _ = k.c.alsoDirect(ctx, func(id call.ID) call.Event { return call.CancelAlert{Result: id, Group: target.ID, Of: d.AlertOf} })
	}
	err := k.ask(ctx, func(id call.ID) call.Event {
		k.c.withdraw(target, true, d.Alert && k.c.isUser(d.AlertOf))
		return call.DowngradeCall{Call: k.id, Result: id, Downgrade: d}
	})
	k.c.whileOpen(func() {
		if err == nil && k.untold {
			k.untold = false
			k.c.leaveEmergency()
		}
	})
	return err
}

// Watch subscribes to who takes part in a group call. [ParticipantsChanged] tells.
func (k *Call) Watch(ctx context.Context) error {
	return k.ask(ctx, func(id call.ID) call.Event { return call.Watch{Call: k.id, Result: id} })
}

// Unwatch ends what Watch began. So does the end of the call.
func (k *Call) Unwatch(ctx context.Context) error {
	return k.ask(ctx, func(id call.ID) call.Event { return call.Watch{Call: k.id, Result: id, Stop: true} })
}
