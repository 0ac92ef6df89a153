package partner

import "github.com/go-mcptt/mcptt/callsetup"

// An Output is something for the caller of a machine to do, in the order given.
type Output interface{ output() }

// SIP is an output for the SIP stack.
type SIP struct{ callsetup.Output }

// Forward says that what comes to the ports of either dialog goes out from the other's (TS 24.380 6.4). It comes
// again when an end moves. Payload types and SSRCs are the same on both sides.
type Forward struct{ Client, Peer End }

// ClosePorts gives back the ports from OpenPorts, and ends their [Forward].
type ClosePorts struct{ Dialog callsetup.ID }

// Affiliation says that a peer's user has affiliated to one of our groups, or no longer is. Pass it
// on to the [Controlling] function, as controlling.Affiliated or controlling.Deaffiliated.
type Affiliation struct {
	User, Group string
	Affiliated  bool
}

// Status says how the affiliation of one of our users stands with a group's owner. A client that is
// in neither list is not affiliated.
type Status struct {
	User, Group         string
	Affiliated, Pending []string // client IDs
	Err                 error    // a [*callsetup.Refusal], if the owner has refused or cannot be reached
}

func (Affiliation) output() {}
func (Status) output()      {}
func (SIP) output()         {}
func (Forward) output()     {}
func (ClosePorts) output()  {}

// outbox collects the outputs of one Handle, and numbers a machine's requests.
type outbox struct {
	lastID callsetup.ID
	out    []Output
}

// NewSIPID is part of [callsetup.Machine].
func (b *outbox) NewSIPID() callsetup.ID {
	b.lastID++
	return b.lastID
}

// ToSIP is part of [callsetup.Machine].
func (*outbox) ToSIP(o Output) callsetup.Output {
	sip, _ := o.(SIP)
	return sip.Output
}

func (b *outbox) emit(o callsetup.Output) { b.out = append(b.out, SIP{o}) }

func (b *outbox) respond(id callsetup.ID, res *callsetup.Response) {
	b.emit(callsetup.SendResponse{ID: id, Response: res})
}

func (b *outbox) take() []Output {
	out := b.out
	b.out = nil
	return out
}
