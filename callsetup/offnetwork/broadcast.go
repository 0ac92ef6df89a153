package offnetwork

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/monp"
)

// broadcastSilence is the most that TFB2 may be. A broadcast that has not been heard of for longer gives way to a new one.
const broadcastSilence = 10 * time.Second

// The states of broadcast group call control (TS 24.379 10.3.2.3).
type broadcastState uint8

const (
	noBroadcast       broadcastState = iota // B1
	inBroadcast                             // B2
	broadcastPending                        // B3
	ignoringBroadcast                       // B4
)

// A broadcast is a group's broadcast call (TS 24.379 10.3.2). It has one at a time.
type broadcast struct {
	group   *group
	state   broadcastState
	session *session // in B2 and B3
	stored  monp.GroupCallBroadcast
	media   call.Media
	heard   time.Time // of the stored call, which stays after its end so that a late copy does not start it again

	tfb1, tfb2, tfb3 timer
}

func (b *broadcast) place(id call.ID, o call.Options) error {
	g, m := b.group, b.group.m
	if o.Priority != emergency.Normal {
		return fmt.Errorf("%w: off-network a broadcast has normal priority", call.ErrInvalid)
	}
	if b.session != nil && (b.ours() || !b.silent()) {
		return call.ErrInCall
	}
	codec := m.offered(o, g.Codec)[0]
	text, media, err := g.describe(codec, true)
	if err != nil {
		return err
	}
	b.finish("") // the end of the one before was lost
	b.session, err = g.newSession(b, id, call.Info{Broadcast: true, Codec: codec})
	if err != nil {
		return err
	}
	m.step("10.3.2.4.1")
	b.stored = monp.GroupCallBroadcast{
		CallID: uint16(m.random.Uint32()), CallType: monp.BroadcastGroupCall, Originator: m.cfg.User, Group: g.ID, SDP: text,
	}
	b.media, b.session.talk = media, true
	b.session.begin(false)
	b.announce()
	b.join()
	return nil
}

func (b *broadcast) ours() bool { return b.stored.Originator == b.group.m.cfg.User }

func (b *broadcast) silent() bool { return b.group.m.now.Sub(b.heard) > broadcastSilence }

func (b *broadcast) announce() {
	m := b.group.m
	b.group.send(&b.stored)
	m.start(&b.tfb2, or(m.settings.Timers.TFB2, 3*time.Second), func() {
		m.step("10.3.2.4.9")
		b.announce()
	})
}

func (b *broadcast) join() {
	b.enter(inBroadcast)
	b.session.configure(b.media)
	b.session.startFloor(b.ours())
}

// enter is for B2 and B4, in which TFB1 runs.
func (b *broadcast) enter(state broadcastState) {
	m := b.group.m
	b.state = state
	m.stop(&b.tfb3)
	m.start(&b.tfb1, or(m.settings.Timers.TFB1, 300*time.Second), func() {
		m.step("10.3.2.4.11")
		b.finish("the broadcast has reached its maximum duration")
	})
}

func (b *broadcast) announced(r *monp.GroupCallBroadcast) error {
	g, m := b.group, b.group.m
	same := r.CallID == b.stored.CallID && r.Originator == b.stored.Originator
	switch {
	case r.Originator == m.cfg.User, b.state == noBroadcast && same && m.now.Sub(b.heard) < time.Second:
		return nil
	case same && b.state != noBroadcast:
		b.heard = m.now
		switch b.state {
		case inBroadcast:
			m.step("10.3.2.4.12")
			b.enter(inBroadcast)
		case ignoringBroadcast:
			m.step("10.3.2.4.10")
			b.enter(ignoringBroadcast)
		}
		return nil
	case b.session != nil && (b.ours() || r.Originator != b.stored.Originator && !b.silent()):
		return nil
	case r.CallType != monp.BroadcastGroupCall:
		return fmt.Errorf("%w: it is of a %v", monp.ErrInvalid, r.CallType)
	}
	if err := checkIDs(r.Originator); err != nil {
		return err
	}
	media, err := g.readSDP(r.SDP)
	if err != nil {
		return err
	}
	if err := g.allowChange(); err != nil {
		return err
	}
	b.finish("") // the end of the one before was lost
	b.session, err = g.newSession(b, m.NewID(), call.Info{Incoming: true, Broadcast: true, Peer: r.Originator, Codec: codecOf(media.Codec)})
	if err != nil {
		return err
	}
	m.step("10.3.2.4.2")
	b.stored, b.media, b.heard = monp.GroupCallBroadcast{CallID: r.CallID, Originator: r.Originator}, media, m.now
	b.session.begin(g.rings(emergency.Normal))
	if !b.session.ringing {
		b.join()
		return nil
	}
	b.state = broadcastPending
	m.start(&b.tfb3, or(m.settings.Timers.TFB3, 30*time.Second), func() {
		m.step("10.3.2.4.5")
		b.leave("", call.ErrTimeout)
		b.enter(ignoringBroadcast)
	})
	return nil
}

func (b *broadcast) ended(r *monp.GroupCallBroadcastEnd) {
	if b.state == noBroadcast || b.ours() || r.CallID != b.stored.CallID {
		return
	}
	if b.state == broadcastPending {
		b.group.m.step("10.3.2.4.13")
	} else {
		b.group.m.step("10.3.2.4.8")
	}
	b.heard = b.group.m.now
	b.finish("")
}

func (b *broadcast) accept() {
	b.group.m.step("10.3.2.4.3")
	b.join()
}

func (b *broadcast) decline() {
	b.group.m.step("10.3.2.4.4")
	b.leave("", nil)
	b.enter(ignoringBroadcast)
}

func (b *broadcast) hangUp(result call.ID) {
	m := b.group.m
	switch {
	case b.state == broadcastPending:
		b.decline()
	case b.ours():
		m.step("10.3.2.4.7")
		b.finish("")
	default:
		m.step("10.3.2.4.6")
		b.leave("", nil)
		b.state = ignoringBroadcast
	}
	m.complete(result, nil)
}

func (b *broadcast) upgrade(emergency.Level, call.ID) error {
	return fmt.Errorf("%w: off-network a broadcast has normal priority", call.ErrInvalid)
}

func (b *broadcast) downgrade(call.ID) error { return call.ErrState }

func (b *broadcast) leave(reason string, err error) {
	if s := b.session; s != nil {
		b.session = nil
		s.end(reason, err)
	}
}

func (b *broadcast) finish(reason string) {
	if b.state == inBroadcast && b.ours() {
		b.group.send(&monp.GroupCallBroadcastEnd{CallID: b.stored.CallID, Group: b.group.ID, Originator: b.stored.Originator})
	}
	b.leave(reason, nil)
	b.reset()
}

func (b *broadcast) reset() {
	b.group.m.stop(&b.tfb1, &b.tfb2, &b.tfb3)
	b.state = noBroadcast
}
