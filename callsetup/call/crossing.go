package call

import (
	"slices"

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

// displace deals with the calls that a new incoming one makes needless. A server has one
// leg for a client in a group's call, so it may have given up an older one unheard. The
// answer to a session refresh shows that (RFC 3261 12.2.1.2).
func (c *call) displace() {
	if own := c.crossed(); own != nil {
		own.quit(0, ErrInCall)
	}
	for _, old := range c.m.calls() {
		if old != c && old.state == established && c.info.Kind.IsGroup() && old.info.Group == c.info.Group && !old.s.preEstablished {
			c.m.send(old.s.id, &callsetup.Request{Method: callsetup.MethodUpdate}, nil)
		}
	}
}
