package floor

import (
	"math/rand/v2"
	"slices"
	"time"
)

// NonControllingConfig configures a [NonControlling].
type NonControllingConfig struct {
	_         [0]func()
	SSRC      uint32    // the function's own, for the RTCP header
	FloorSSRC *uint32   // the controlling function's mc_floor_ssrc, for the header of messages to it
	CallType  Indicator // as in [ServerConfig]; the temporary group bit is implied
	Seed      uint64    // for the temporary identifiers that stand for the members: choose it at random

	T8 time.Duration // between Floor Revokes for media without the floor; 1 s
	C8 int           // how often that is revoked before [Misbehaving]; 3
}

// NonControlling is the floor control of a group whose call is part of a temporary group's
// (TS 24.380 6.5). It decides nothing: it passes its members' messages to the controlling
// function with Track Info, routes the answers back, and lets through only a granted member's media.
//
// It takes [Join], [Leave], [UpdateMember], [SetCallType], [SetUrgency], [ImplicitRequest],
// [MergeConfirmed], [CallEnding] and [CallEnded] from call control, [ReceiveFrom] and
// [ReceiveMemberMedia] from members, [Receive] and [ReceiveMedia] from the controlling function,
// and [Tick]. [Send] is for the controlling function, and [SendTo] for a member.
type NonControlling struct {
	// group is the server that this was before a merge and will be after a split. It does not
	// arbitrate: its talkers are the members with permission, and its queue is the passive queue.
	group Server

	ssrc        uint32 // for messages to the controlling function
	random      rand.PCG
	byReference map[uint32]*member
	claims      map[MemberID]*request // a member's last request or grant, until that is released or denied
	merging     bool                  // between steps 1 and 2 of 6.5.2.3

	// What the controlling function last said of the floor; nil if that no longer holds.
	idle          *Idle
	general, dual *Taken
	dualSilence   timer

	heldIdle *Idle // may be the start of a dual floor, until idleWait tells
	idleWait timer
}

// ReceiveMemberMedia reports a member's RTP packet to a [NonControlling], which must know its SSRC when
// it comes back. [NonControlling.Relays] and [NonControlling.AppendListeners] then say where it goes.
type ReceiveMemberMedia struct {
	_      [0]func()
	Member MemberID
	SSRC   uint32
}

// MergeConfirmed tells a [NonControlling] made by [Server.Merge] that its SIP session with the
// controlling function is established (TS 24.380 6.5.2.3.3). A message from there says the same.
type MergeConfirmed struct{ _ [0]func() }

// SpeakerHandedOver says who had the floor at a [Server.Merge]. Send it to the controlling function
// in an mcptt-floor-request body (TS 24.379 F.5), where it becomes a [ConstituentSpeaker].
type SpeakerHandedOver struct {
	_       [0]func()
	Request *Request // its SSRC is that of the speaker's RTP
	Dual    bool     // the floor type is "dual", not "general"
}

func (ReceiveMemberMedia) event() {}
func (MergeConfirmed) event()     {}
func (SpeakerHandedOver) output() {}

// NewNonControlling returns the machine for a call that starts as part of a temporary group's,
// ready for the first [Join] (TS 24.380 6.5.2.2). For a call that is running, use [Server.Merge].
func NewNonControlling(c NonControllingConfig) (*NonControlling, error) {
	group, err := NewServer(ServerConfig{SSRC: c.SSRC, CallType: c.CallType | IndicatorTemporaryGroup,
		T8: c.T8, C8: c.C8, IgnoreRequestUrgency: true})
	if err != nil {
		return nil, err
	}
	n := &NonControlling{group: *group, ssrc: valueOr(c.FloorSSRC, c.SSRC), random: *rand.NewPCG(c.Seed, 0)}
	n.reset()
	return n, nil
}

// MemberState returns the state towards a member: Start-stop if it is absent.
func (n *NonControlling) MemberState(id MemberID) NonControllingState {
	switch {
	case n.group.byID[id] == nil:
		return NonControllingStartStop
	case n.group.phase == ServerReleasing:
		return NonControllingReleasing
	case n.group.talkerOf(id) != nil:
		return NonControllingHasPermission
	}
	return NonControllingHasNoPermission
}

// Queue returns the passive queue: the members' requests that a [NonControlling.Split] would take over.
func (n *NonControlling) Queue() []Claim { return claims(n.group.queue) }

// Relays reports whether a member's media goes to the controlling function now, which sends
// it back for the other members (TS 24.380 6.5.4.13). It does not allocate.
func (n *NonControlling) Relays(talker MemberID) bool {
	return !n.merging && n.group.talkerOf(talker) != nil
}

// AppendListeners appends the members to whom a member's media goes directly. There are some only
// after a merge, so that its speaker is heard until the controlling function has ruled on it.
// It allocates only to grow dst.
func (n *NonControlling) AppendListeners(dst []MemberID, talker MemberID) []MemberID {
	if t := n.group.talkerOf(talker); t == nil || !t.handedOver {
		return dst
	}
	return n.group.AppendListeners(dst, talker)
}

// AppendRelayListeners appends the members to whom the controlling function's RTP packet with
// this SSRC goes: never its own sender (TS 24.380 6.5.4.12). It allocates only to grow dst.
func (n *NonControlling) AppendRelayListeners(dst []MemberID, ssrc uint32) []MemberID {
	g := &n.group
	heardDirectly := slices.ContainsFunc(g.talkers, func(t *request) bool { return t.handedOver && isSSRC(t.from.ssrc, ssrc) })
	if heardDirectly || g.phase == ServerReleasing {
		return dst
	}
	dual := n.dual != nil && n.dual.AudioSSRC != nil
	side := request{overriding: dual && *n.dual.AudioSSRC == ssrc}
	for _, m := range g.members {
		if m.receives(&side, dual) && (m.Constituent || !isSSRC(m.ssrc, ssrc)) {
			dst = append(dst, m.ID)
		}
	}
	return dst
}

func isSSRC(field *uint32, ssrc uint32) bool { return field != nil && *field == ssrc }

// Deadline returns when to hand in a [Tick], if any timer runs.
func (n *NonControlling) Deadline() (time.Time, bool) {
	var first timer
	first.keepEarliest(&n.idleWait, &n.dualSilence)
	for _, m := range n.group.strays {
		first.keepEarliest(&m.t8)
	}
	return first.at, first.running
}

// Handle applies one event and returns what to do. Messages and media from a member who is not in
// the call are discarded. A member's message that has no room for more Track Info is an error.
func (n *NonControlling) Handle(now time.Time, ev Event) ([]Output, error) {
	g := &n.group
	g.now = now
	var err error
	switch ev := ev.(type) {
	case ReceiveMemberMedia:
		n.memberMedia(ev.Member, ev.SSRC)
	case ReceiveMedia:
		if n.dual != nil && isSSRC(n.dual.AudioSSRC, ev.SSRC) {
			n.dualSilence.start(now, defaultT1)
		}
	case ReceiveFrom:
		err = n.fromMember(ev.Member, ev.Message)
	case Receive:
		n.fromControlling(ev.Message)
	case Tick:
		n.tick()
	case Join:
		err = n.join(ev)
	case Leave:
		err = n.leave(ev.Member)
	case UpdateMember:
		if err = g.update(ev.Member); err == nil {
			n.enforceRights()
		}
	case SetCallType:
		g.setCallType(ev.CallType | IndicatorTemporaryGroup)
		n.enforceRights()
	case SetUrgency:
		err = g.setUrgency(ev)
	case ImplicitRequest:
		err = n.requestImplicitly(ev.Member)
	case MergeConfirmed:
		n.confirmMerge()
	case CallEnding, CallEnded:
		outputs, err := g.Handle(now, ev)
		n.reset()
		return outputs, err
	default:
		err = foreign(ev)
	}
	return g.flush(err)
}

// reset forgets all but the group.
func (n *NonControlling) reset() {
	*n = NonControlling{group: n.group, ssrc: n.ssrc, random: n.random,
		byReference: map[uint32]*member{}, claims: map[MemberID]*request{}}
}

func (n *NonControlling) tick() {
	if n.idleWait.expired(n.group.now) {
		n.applyIdle(n.heldIdle)
	}
	if n.dualSilence.expired(n.group.now) { // its end was lost, and some members would hear nobody else
		n.setDual(nil)
	}
	n.group.tickStrays()
}

// identify gives a member a temporary identifier that is nobody else's (6.5.2.2 step 2).
func (n *NonControlling) identify(m *member) {
	for taken := true; taken; taken = n.byReference[m.reference] != nil {
		m.reference = uint32(n.random.Uint64())
	}
	n.byReference[m.reference] = m
}

// join is 6.5.5.2.2. The controlling function does not learn of a joiner, so it is told here who has the floor.
func (n *NonControlling) join(j Join) error {
	m, err := n.group.add(j)
	if err != nil {
		return err
	}
	n.identify(m)
	if j.ImplicitRequest && n.group.mayTalk(m) {
		return n.request(n.group.implicitRequest(m))
	}
	n.tellStatus(m)
	return nil
}

// leave is both steps of 6.5.3 for one member. The controlling function is told by a Floor Release.
func (n *NonControlling) leave(id MemberID) error {
	m, err := n.group.find("Leave", id)
	if err != nil {
		return err
	}
	n.withdraw(m)
	n.group.remove(m)
	delete(n.byReference, m.reference)
	return nil
}

func (n *NonControlling) requestImplicitly(id MemberID) error {
	m, err := n.group.find("ImplicitRequest", id)
	if err != nil {
		return err
	}
	if n.group.phase == ServerReleasing {
		return forbidden("ImplicitRequest", n.group.phase)
	}
	return n.request(n.group.implicitRequest(m))
}

// enforceRights stops those who have lost the right to talk, which the controlling function cannot know.
func (n *NonControlling) enforceRights() {
	g := &n.group
	for _, m := range g.members {
		if g.mayTalk(m) || g.phase == ServerReleasing {
			continue
		}
		for _, r := range g.queue {
			if r.from == m {
				g.deny(r, DenyReceiveOnly)
			}
		}
		if t := g.talkerOf(m.ID); t != nil {
			g.revokeStray(m, g.revokeFor(&request{from: m, track: t.track, revoked: RevokeNoPermission}))
		}
		n.withdraw(m)
	}
}

// endBursts takes the permission from the chosen talkers.
func (n *NonControlling) endBursts(chosen func(*request) bool) {
	g := &n.group
	g.talkers = slices.DeleteFunc(g.talkers, func(t *request) bool {
		ends := chosen(t)
		if ends {
			t.from.excuseUntil = g.now.Add(lateMedia)
			g.emit(BurstEnded{t.Member})
		}
		return ends
	})
}

func (n *NonControlling) dequeue(origin *request) {
	n.group.queue = slices.DeleteFunc(n.group.queue, origin.sameOrigin)
}
