package call

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
)

// CallWith returns the call that the user already has with the group or the user that
// the options name. It is the one that [ErrInCall] speaks of.
func (m *Machine) CallWith(o Options) (ID, bool) {
	if c := m.callWith(m.withTarget(o)); c != nil {
		return c.id, true
	}
	return 0, false
}

func (m *Machine) callWith(o Options) *call {
	switch {
	case o.Kind.IsGroup():
		return m.groupCall(o.Group)
	case o.Kind != Private || len(o.Users) == 0:
		return nil
	}
	return m.newest(func(c *call) bool { return c.info.Kind == Private && c.info.Peer == o.Users[0] && !c.info.Covert })
}

func (m *Machine) groupCall(group string) *call {
	return m.newest(func(c *call) bool { return c.info.Kind.IsGroup() && c.info.Group == group })
}

func (m *Machine) newest(match func(*call) bool) (found *call) {
	for _, c := range m.calls() {
		if match(c) && (found == nil || c.id > found.id) {
			found = c
		}
	}
	return found
}

// owns reports whether a Connect or re-INVITE belongs to the call that we are placing,
// and not to an incoming one that has crossed it. group and caller may be empty.
func (c *call) owns(group, caller string) bool {
	switch sameGroup := group == c.info.Group || group != "" && group == c.m.groups[c.info.Group].Associated; {
	case c.referred:
		return true
	case !sameGroup:
		return false
	}
	// Another user's call to the same target will do for ours, unless ours asks for priority.
	return c.m.isUser(caller) || !c.awaiting && (c.info.Kind.IsGroup() || slices.Contains(c.callees, caller))
}

// crossed returns the private call that we are placing to the caller of an incoming one.
func (c *call) crossed() *call {
	return find(c.m.calls(), func(own *call) bool {
		return own.state == calling && own.info.Kind == Private && c.info.Kind == Private && own.info.Peer == c.info.Peer &&
			c.info.Peer != c.m.cfg.User && own.requestedBy == nil
	})
}

// outranks chooses between two private calls that have crossed. TS 24.379 has no rule, so
// this is one that both ends can apply: the higher priority, and then the caller whose ID
// sorts first.
func (c *call) outranks(incoming *call) bool {
	if c.info.Priority != incoming.info.Priority {
		return c.info.Priority > incoming.info.Priority
	}
	return c.m.cfg.User < c.info.Peer
}

// maxOutranked bounds the INVITEs that wait for one call of ours.
const maxOutranked = 4

// yields reports that an incoming call gives way to ours. Its refusal waits until ours is
// answered, by when its caller has cancelled it, so that the other user sees no failure.
func (c *call) yields() bool {
	own := c.crossed()
	if own == nil || !own.outranks(c) || c.s.preEstablished || len(own.outranked) == maxOutranked {
		return false
	}
	own.outranked = append(own.outranked, c.invitation.id)
	return true
}

func (c *call) refuseOutranked() {
	for _, id := range c.outranked {
		c.m.fail(id, 486, "the user has called the caller")
	}
	c.outranked = nil
}

// transactionLife is how late a request can arrive (RFC 3261 17.1.1.2).
const transactionLife = 32 * time.Second

// ofPreviousCall reports a re-INVITE that changes the priority of the call that has just
// ended in a pre-established session. A new call of raised priority replaces the session
// instead (TS 24.379 6.3.2.2.5.3), and one that we place names our own user.
func (s *session) ofPreviousCall(in *invitation) bool {
	changesPriority := in.info.Emergency != nil || in.info.ImminentPeril != nil
	namesCall := contactOf(in.req.Header) != s.uri || in.req.Header.Has("Answer-Mode")
	return changesPriority && !namesCall && s.m.now.Sub(s.previousEnded) < transactionLife &&
		(s.call == nil || s.call.state == calling && !s.call.referred && !s.m.isUser(in.info.CallingUserID))
}

// displace deals with the calls that a new incoming one makes needless. A server has one
// leg for a client in a group's call, so it may have given up an older one unheard. The
// answer to a session refresh shows that (RFC 3261 12.2.1.2).
func (c *call) displace() {
	if own := c.crossed(); own != nil {
		own.quit(0, ErrInCall)
	}
	for _, old := range c.m.calls() {
		if old != c && old.state == established && c.info.Kind.IsGroup() && old.info.Group == c.info.Group {
			c.m.send(old.s.id, &callsetup.Request{Method: callsetup.MethodUpdate}, nil)
		}
	}
}
