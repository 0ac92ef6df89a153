package server

import (
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/mbms"
)

// maxHeld bounds the floor messages that wait for a move. One more ends the wait.
const maxHeld = 256

// A move is a call on its way to a bearer under [MBMSConfig.ListenWait]. The Floor Request
// waits until the members listen, and then the Floor Taken until they have the MuSiK.
// Its fields are under the lock of mbmsState.
type move struct {
	timer     *time.Timer
	listening map[directory.Client]bool
	granted   bool // the first wait is over

	requests []floor.ReceiveFrom
	keys     []mbms.SendKey
	statuses []floor.Output
}

// holds is given each floor message of a member, and reports whether it has put it off.
func (c *multicaster) holds(r *room, ev floor.ReceiveFrom) (held bool) {
	request, requests := ev.Message.(*floor.Request)
	wasMapped := c.mapped.Load()
	if requests {
		c.floorRequest()
	}
	if c.m.listenWait == 0 {
		return false
	}
	urgent := requests && request.Indicator != nil &&
		(request.Indicator.Has(floor.IndicatorEmergency) || request.Indicator.Has(floor.IndicatorImminentPeril))
	var v *move
	c.m.locked(func() {
		if c.move == nil && !wasMapped && c.mapped.Load() {
			begun := &move{listening: map[directory.Client]bool{}}
			c.move, begun.timer = begun, time.AfterFunc(c.m.listenWait, func() {
				r.mu.Lock()
				defer r.mu.Unlock()
				c.endWait(r, begun)
			})
		}
		if v = c.move; v != nil && !v.granted && !urgent && len(v.requests) < maxHeld {
			v.requests, held = append(v.requests, ev), true
		}
	})
	if v != nil && !held && (urgent || !v.granted) {
		c.endWait(r, v)
		c.endWait(r, v)
	}
	return held
}

// withholds reports whether it has put off a floor message for a member that listens.
func (c *multicaster) withholds(to directory.Client, o floor.SendTo) (held bool) {
	if _, shared := multicast.Sequence(o.Message); !shared || c.m.listenWait == 0 {
		return false
	}
	c.m.locked(func() {
		if v := c.move; v != nil && v.granted && v.listening[to] {
			v.statuses, held = append(v.statuses, o), true
		}
	})
	return held
}

// putsOff reports whether a MuSiK download is to follow the Floor Granted. The caller holds the lock of m.
func (c *multicaster) putsOff(o mbms.SendKey) bool {
	if c.move == nil || c.move.granted {
		return false
	}
	c.move.keys = append(c.move.keys, o)
	c.noteListening(o.To)
	return true
}

func (c *multicaster) noteListening(client mbms.Client) {
	c.move.listening[directory.Client(client)] = true
	c.endWaitIfReady()
}

// endWaitIfReady leaves the work to the timer, since the room's lock comes before the one held.
func (c *multicaster) endWaitIfReady() {
	v := c.move
	for client, member := range c.members {
		if !v.granted && !v.listening[client] || v.granted && v.listening[client] && !member.listening.Load() {
			return
		}
	}
	v.timer.Reset(0)
}

// endWait ends the wait that a move is in. The caller holds the room's lock.
func (c *multicaster) endWait(r *room, v *move) {
	var due move
	c.m.locked(func() {
		switch {
		case c.move != v:
		case v.granted:
			v.timer.Stop()
			c.move, due.statuses = nil, v.statuses
		default:
			v.granted, due.requests, due.keys = true, v.requests, v.keys
			v.timer.Reset(c.m.listenWait)
			c.endWaitIfReady()
		}
	})
	if r.arbiter == nil {
		return
	}
	for _, ev := range due.requests {
		r.handle(time.Now(), ev)
	}
	r.carryOut(due.statuses)
	if len(due.keys) > 0 {
		r.s.post(func() { c.m.locked(func() { r.s.sendMuSiKs(c, due.keys) }) })
	}
}

func (s *Server) sendMuSiKs(c *multicaster, keys []mbms.SendKey) {
	if s.mbms.calls[c.session] != c {
		return
	}
	for _, o := range keys {
		s.sendMuSiK(o)
	}
}
