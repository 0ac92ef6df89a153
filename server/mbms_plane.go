package server

import (
	"crypto/rand"
	"encoding"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// mbmsState is shared by signalling and the rooms. Its lock is taken after theirs.
type mbmsState struct {
	log        *slog.Logger
	protected  bool
	listenWait time.Duration
	inUse      atomic.Bool // there is a bearer; until then rooms need not take the lock

	mu        sync.Mutex
	scheduler *mbms.Scheduler             // nil if MBMS is not served
	bearers   map[mbms.TMGI]*multicastKey // their MSCCKs; nil ones if unprotected
	calls     map[string]*multicaster     // by session identity
	socket    socket
	timer     *time.Timer
	due       time.Time // zero while the timer is stopped
	closed    bool
}

// A multicastKey is an MSCCK or a MuSiK. Its key never changes.
type multicastKey struct {
	key  mikey.Key
	srtp media.SRTP
}

func (m *mbmsState) newKey(purpose mikey.Purpose) *multicastKey {
	if !m.protected {
		return nil
	}
	// Neither step can fail. If one did, nothing could be sent under the key.
	k := new(multicastKey)
	k.key, _ = mikey.NewKey(rand.Reader, purpose)
	if purpose == mikey.MuSiK {
		k.key.Parameters = new(mikey.Parameters) // a client refuses one without a status (TS 24.379 14.3.4 step 1e)
	}
	_ = k.srtp.SetSendKey(media.MasterKey(k.key.ControlSRTP()))
	return k
}

func (m *mbmsState) locked(f func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f()
}

func (m *mbmsState) announced() (list []mbms.TMGI) {
	m.locked(func() { list = slices.Collect(maps.Keys(m.bearers)) })
	return list
}

func (m *mbmsState) close() {
	m.locked(func() {
		if m.closed = true; m.timer != nil {
			m.timer.Stop()
		}
		if m.socket != nil {
			m.socket.Close()
		}
	})
}

func (m *mbmsState) tell(ev mbms.Event) {
	if _, err := m.feed(ev); err != nil {
		m.log.Debug("MBMS event refused", "error", err)
	}
}

// feed carries out what belongs to the media plane, and returns all outputs.
func (m *mbmsState) feed(ev mbms.Event) ([]mbms.Output, error) {
	outputs, err := m.scheduler.Handle(time.Now(), ev)
	if err != nil {
		return nil, err
	}
	for _, o := range outputs {
		m.carryOut(o)
	}
	switch ev := ev.(type) {
	case mbms.AddBearer:
		m.bearers[ev.Bearer.TMGI] = m.newKey(mikey.MSCCK)
	case mbms.RemoveBearer:
		maps.DeleteFunc(m.bearers, func(t mbms.TMGI, _ *multicastKey) bool { return t.Matches(ev.TMGI) })
		for _, call := range m.calls {
			call.status = nil // with no bearer it is not kept up to date
		}
	}
	m.inUse.Store(len(m.bearers) > 0)
	if len(outputs) > 0 || m.due.IsZero() {
		m.arm()
	}
	return outputs, nil
}

// arm only ever brings the timer forward, as a room's does.
func (m *mbmsState) arm() {
	at, running := m.scheduler.Deadline()
	if !running || m.closed || !m.due.IsZero() && !at.Before(m.due) {
		return
	}
	if m.due = at; m.timer != nil {
		m.timer.Reset(time.Until(at))
		return
	}
	m.timer = time.AfterFunc(time.Until(at), func() {
		m.locked(func() {
			m.due = time.Time{}
			m.tell(mbms.Tick{})
		})
	})
}

func (m *mbmsState) carryOut(o mbms.Output) {
	switch o := o.(type) {
	case mbms.SendControl:
		m.send(o.Message, m.bearers[o.TMGI], o.To)
	case mbms.Mapped:
		call := m.calls[o.Session]
		call.speech, call.key = o.Subchannel.Media(), m.newKey(mikey.MuSiK)
		call.mapped.Store(true)
		m.log.Info("call on multicast", "call", o.Session, "bearer", o.TMGI)
	case mbms.Unmapped:
		m.calls[o.Session].mapped.Store(false)
		m.log.Info("call off multicast", "call", o.Session)
	case mbms.SetDelivery:
		m.calls[o.Session].deliver(o)
	case mbms.Multicast:
		call := m.calls[o.Session]
		m.send(call.status, call.key, o.To)
	}
}

func (m *mbmsState) send(message encoding.BinaryMarshaler, key *multicastKey, to netip.AddrPort) {
	packet, err := message.MarshalBinary()
	if err == nil && key != nil {
		packet, err = key.srtp.ProtectRTCP(nil, packet)
	}
	if err == nil {
		_, err = m.socket.WriteToUDPAddrPort(packet, to)
	}
	if err != nil {
		m.log.Debug("multicast not sent", "to", to, "error", err)
	}
}

// A multicaster takes a group call's downlink off unicast. Its methods run under the
// call's lock. joined, left and ended hold the server's lock too; the others do not,
// and must never take it.
type multicaster struct {
	m              *mbmsState
	counters       *counters
	group, session string
	mapped         atomic.Bool

	// Under the lock of m.
	members  map[directory.Client]*multicastMember
	speech   netip.AddrPort
	key      *multicastKey
	status   floor.Message // the last one that was for all
	sequence uint16
	move     *move // nil unless it waits for its members
}

type multicastMember struct {
	legs      int // two while a client that has rejoined still has its old one
	listening atomic.Bool
}

// newMulticaster returns nil for a call that stays on unicast.
func (s *Server) newMulticaster(call controlling.Call) *multicaster {
	if !s.cfg.runs(FunctionMBMS) {
		return nil
	}
	c := &multicaster{m: &s.mbms, counters: &s.counters, group: call.Group, session: call.Session, members: map[directory.Client]*multicastMember{}}
	c.m.locked(func() { c.m.calls[c.session] = c })
	return c
}

// joined returns the flag that is set while the client hears the call by multicast.
func (c *multicaster) joined(client directory.Client) *atomic.Bool {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	member := c.members[client]
	if member == nil {
		member = new(multicastMember)
		c.members[client] = member
	} else { // its new leg starts on unicast
		c.m.tell(mbms.RemoveMember{Session: c.session, Client: mbms.Client(client)})
	}
	member.legs++
	c.m.tell(mbms.AddMember{Group: c.group, Session: c.session, Client: mbms.Client(client)})
	return &member.listening
}

func (c *multicaster) left(client directory.Client) {
	c.m.locked(func() {
		if c.members[client].legs--; c.members[client].legs == 0 {
			c.m.tell(mbms.RemoveMember{Session: c.session, Client: mbms.Client(client)})
			delete(c.members, client)
		}
	})
}

func (c *multicaster) ended() { c.m.locked(func() { delete(c.m.calls, c.session) }) }

// deliver also puts the floor's status on the bearer, if it is not there yet. That
// shows a new listener that the bearer works, and covers what it missed while moving.
func (c *multicaster) deliver(o mbms.SetDelivery) {
	c.members[directory.Client(o.Client)].listening.Store(o.Multicast)
	if o.Multicast && c.move != nil {
		c.noteListening(o.Client)
	} else if o.Multicast && c.status != nil {
		c.m.tell(mbms.ForwardFloor{Session: c.session, Sequence: c.sequence})
	}
}

// floorRequest is told of each Floor Request before the floor server sees it.
func (c *multicaster) floorRequest() {
	if c.m.inUse.Load() {
		c.m.locked(func() { c.m.tell(mbms.FloorRequested{Session: c.session}) })
	}
}

// floorMessage is told of each other floor message from a member (TS 24.380 10.2.3.4).
func (c *multicaster) floorMessage() {
	if c.mapped.Load() {
		c.m.locked(func() { c.m.tell(mbms.ForwardMedia{Session: c.session}) })
	}
}

// takeFloor reports whether it has delivered a floor message to a client, so that
// unicast is not needed. The floor server waits for no Floor Ack.
func (c *multicaster) takeFloor(to directory.Client, message floor.Message) bool {
	sequence, _ := multicast.Sequence(message)
	if sequence == nil || !c.m.inUse.Load() {
		return false
	}
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	if c.status == nil || c.sequence != *sequence {
		c.status, c.sequence = multicast.Shared(message), *sequence
		if _, taken := message.(*floor.Taken); taken {
			c.m.tell(mbms.FloorRequested{Session: c.session})
		}
	}
	if c.status == nil || !c.members[to].listening.Load() {
		return false
	}
	c.m.tell(mbms.ForwardFloor{Session: c.session, Sequence: c.sequence})
	return true
}

// forward is given each RTP packet that the call forwards, once. It must not keep it.
func (c *multicaster) forward(packet []byte) {
	if !c.mapped.Load() {
		return
	}
	c.m.mu.Lock()
	c.m.tell(mbms.ForwardMedia{Session: c.session})
	socket, to := c.m.socket, c.speech
	c.m.mu.Unlock()
	if _, err := socket.WriteToUDPAddrPort(packet, to); err == nil {
		c.counters.packetsOut.Add(1)
	}
}
