package load

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/mikey"
)

// A groupCall is the members of one group, who can be in a call.
type groupCall struct {
	group   string
	members []*caller
	// spoken is the packets that listeners are due, and heard those that they have got.
	spoken, heard atomic.Int64
	// delivered gets a value each time that a packet for every listener has been heard.
	delivered chan struct{}
}

func (r *rig) newGroupCall(group int) (*groupCall, error) {
	g := &groupCall{group: groupID(group), delivered: make(chan struct{}, 1)}
	r.calls = append(r.calls, g)
	gmk, err := mikey.NewKey(rand.Reader, mikey.GMK)
	if err != nil {
		return nil, err
	}
	listeners := int64(r.plan.CallSize - 1)
	onSpeech := func() {
		if g.heard.Add(1)%listeners == 0 {
			offer(g.delivered, struct{}{})
		}
	}
	for place := range r.plan.CallSize {
		u := r.users[r.plan.member(group, place)]
		radio, err := newRadio(u, gmk, onSpeech, &r.readers)
		if err != nil {
			return nil, err
		}
		r.radios = append(r.radios, radio)
		c, err := newCaller(u, g.group, radio)
		if err != nil {
			return nil, err
		}
		g.members = append(g.members, c)
	}
	return g, nil
}

func (g *groupCall) listeners() int64 { return int64(len(g.members) - 1) }

// setUp has the first member call, and returns once floor control has greeted them all.
func (g *groupCall) setUp(ctx context.Context) error {
	return g.setUpAs(ctx, call.Options{Group: g.group})
}

func (g *groupCall) setUpAs(ctx context.Context, o call.Options) error {
	for _, m := range g.members {
		drain(m.radio.joined) // of the call before
	}
	first := g.members[0]
	first.do(func() { first.place(o) })
	for _, m := range g.members {
		err := await(ctx, m.established)
		if err == nil {
			err = await(ctx, m.radio.joined)
		}
		if err != nil {
			return fmt.Errorf("bringing %s into a call: %w", m.id, err)
		}
	}
	return nil
}

// hangUp has all but the last member leave, upon which the server ends the call.
func (g *groupCall) hangUp(ctx context.Context) error {
	for i, m := range g.members {
		if i < len(g.members)-1 {
			m.do(m.hangUp)
		}
		if err := await(ctx, m.ended); err != nil {
			return fmt.Errorf("ending the call of %s: %w", m.id, err)
		}
	}
	return nil
}

// catchUp waits until listeners are due no more than that many packets each. It reports
// false if they stop arriving.
func (g *groupCall) catchUp(ctx context.Context, packets int64) bool {
	for g.spoken.Load()-g.heard.Load() > packets*g.listeners() {
		select {
		case <-g.delivered:
		case <-time.After(patience):
			return false
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// takeFloor counts the request, and adds its time to times.
func takeFloor(ctx context.Context, m *caller, times *series) bool {
	took, err := m.radio.request(ctx)
	return m.note("Floor Request", took, err, times)
}

func releaseFloor(ctx context.Context, m *caller, times *series) bool {
	took, err := m.radio.release(ctx)
	return m.note("Floor Release", took, err, times)
}

func (c *caller) note(request string, took time.Duration, err error, times *series) bool {
	c.count(request, err)
	if err == nil && times != nil {
		times.add(took)
	}
	return err == nil
}
