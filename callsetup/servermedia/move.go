package servermedia

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mbms"
)

// maxHeld bounds the floor messages that wait for a move. One more ends the wait.
const maxHeld = 256

// A move is a call on its way to a bearer under [BearersConfig.ListenWait]. The Floor Request
// waits until the members listen, and then the Floor Taken until they have the MuSiK.
// Its fields are under the lock of the Bearers.
type move struct {
	listening map[directory.Client]bool
	granted   bool // the first wait is over

	requests []floor.ReceiveFrom
	keys     []mbms.SendKey
	statuses []floor.Output
	relays   []string // the sessions of those that wait
}

// holds is given each floor message of a member, and reports whether it has put it off.
func (c *Call) holds(now time.Time, b *Batch, ev floor.ReceiveFrom) bool {
	held, overdue := c.multicast.notice(now, b, ev)
	if overdue {
		c.endWait(now, b)
		c.endWait(now, b)
	}
	return held
}

// notice tells the scheduler of a member's floor message, which may begin a move. overdue
// says that the message cannot wait, and so neither can those before it.
func (s *subchannel) notice(now time.Time, b *Batch, ev floor.ReceiveFrom) (held, overdue bool) {
	if !s.m.inUse.Load() && s.waitEnds.Load() == nil {
		return false, false
	}
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	request, requests := ev.Message.(*floor.Request)
	wasMapped := s.mapped.Load()
	if requests {
		s.m.tell(now, b, mbms.FloorRequested{Session: s.session})
	} else if wasMapped { // any other keeps the conversation going (TS 24.380 10.2.3.4)
		s.m.tell(now, b, mbms.ForwardMedia{Session: s.session})
	}
	if wait := s.m.cfg.ListenWait; wait > 0 && s.move == nil && !wasMapped && s.mapped.Load() {
		s.move = &move{listening: map[directory.Client]bool{}}
		s.waitEnds.Store(new(now.Add(wait)))
	}
	v := s.move
	if v == nil {
		return false, false
	}
	urgent := requests && request.Indicator != nil &&
		(request.Indicator.Has(floor.IndicatorEmergency) || request.Indicator.Has(floor.IndicatorImminentPeril))
	if !v.granted && !urgent && len(v.requests) < maxHeld {
		if !s.relayed {
			v.requests = append(v.requests, ev)
		}
		return true, false
	}
	return false, urgent || !v.granted
}

// putsOff reports whether a MuSiK download is to follow the Floor Granted.
func (s *subchannel) putsOff(now time.Time, b *Batch, o mbms.SendKey) bool {
	if s.move == nil || s.move.granted {
		return false
	}
	s.move.keys = append(s.move.keys, o)
	s.noteListening(now, b, o.To)
	return true
}

// noteListening only wakes the call, whose lock may not be held.
func (s *subchannel) noteListening(now time.Time, b *Batch, client mbms.Client) {
	s.move.listening[directory.Client(client)] = true
	if s.ready() {
		s.waitEnds.Store(new(now))
		if !s.relayed {
			b.emit(Wake{Session: s.session})
		}
		wake(b, s.move.relays)
	}
}

func wake(b *Batch, sessions []string) {
	for _, session := range sessions {
		b.emit(Wake{Session: session})
	}
}

// ready reports whether the wait that the move is in has nobody left to wait for.
func (s *subchannel) ready() bool {
	v := s.move
	for client, member := range s.members {
		if !v.granted && !v.listening[client] || v.granted && v.listening[client] && !member.listening.Load() {
			return false
		}
	}
	return true
}

// advance ends the wait that the move is in, and returns what was held back for it.
func (s *subchannel) advance(now time.Time) (due move) {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	switch v := s.move; {
	case v == nil:
	case v.granted:
		s.move, due.statuses, due.relays = nil, v.statuses, v.relays
		s.waitEnds.Store(nil)
	default:
		v.granted, due.requests, due.keys, due.relays = true, v.requests, v.keys, slices.Clone(v.relays)
		if !s.ready() {
			now = now.Add(s.m.cfg.ListenWait)
		}
		s.waitEnds.Store(new(now))
	}
	return due
}

func (c *Call) endWaitIfDue(now time.Time, b *Batch) {
	if at := c.multicast.waitEnds.Load(); at != nil && !now.Before(*at) && c.multicast.waitEnds.CompareAndSwap(at, nil) { // by one relay only
		c.endWait(now, b)
	}
}

func (c *Call) endWait(now time.Time, b *Batch) {
	due := c.multicast.advance(now)
	for _, ev := range due.requests {
		c.arbitrate(now, b, ev)
	}
	c.carryOut(now, b, due.statuses)
	c.passHeld(now, b)
	wake(b, due.relays)
	for _, key := range due.keys {
		b.emit(Scheduled{Output: key})
	}
}
