package mbms

import "net/netip"

// ReceiveAnnouncement is a server announcing, changing or cancelling a bearer
// (TS 24.379 clause 14.3.2).
type ReceiveAnnouncement struct {
	Announcement Announcement
	// Control is the address of the general purpose subchannel, from the message's
	// SDP, if the bearer carries it.
	Control netip.AddrPort
	From    string // the message's P-Asserted-Identity, where statuses go
}

// ReceiveControl hands a [Listener] a message from a bearer. The caller has authenticated it.
type ReceiveControl struct {
	On      netip.AddrPort // the address that it was sent to
	Message Message
}

// ReceiveTraffic says that speech or floor control for a group's call came by
// multicast, and so that its subchannel works.
type ReceiveTraffic struct{ Group string }

// CallJoined says that the client is in a group's call.
type CallJoined struct{ Group, Session string }

// CallLeft says that the client is no longer in a group's call.
type CallLeft struct{ Group string }

// SetServiceAreas gives the service areas that the modem is in. Until it has
// named one, every announced bearer is taken to be in reach.
type SetServiceAreas struct{ Areas []ServiceArea }

// SetReception is the modem's word on a bearer's quality. A bearer starts as
// good, and does again each time it is announced.
type SetReception struct {
	TMGI TMGI
	Good bool
}

// SetSuspension is the radio network's notice that it will suspend a bearer, or
// that the bearer goes on.
type SetSuspension struct {
	TMGI       TMGI
	Suspending bool
	Others     []TMGI // bearers on the same radio channel, if known
}

func (ReceiveAnnouncement) event() {}
func (ReceiveControl) event()      {}
func (ReceiveTraffic) event()      {}
func (CallJoined) event()          {}
func (CallLeft) event()            {}
func (SetServiceAreas) event()     {}
func (SetReception) event()        {}
func (SetSuspension) event()       {}

// Join asks for what is sent to a multicast address on a bearer to be received.
// It comes before the status that depends on it.
type Join struct {
	Address netip.AddrPort
	TMGI    TMGI
}

// Leave asks the caller to stop receiving on the multicast address of an earlier [Join].
type Leave struct{ Address netip.AddrPort }

// SendStatus asks for a SIP MESSAGE to the server (TS 24.379 clause 14.3.3.2).
// Statuses must arrive in order.
type SendStatus struct {
	To   string
	Info Info
}

// Paged says that a call is about to go on by unicast: wake the radio.
type Paged struct{ Group string }

// GroupNotified gives a group's state. It may come several times, and for any group:
// act on it only if the client has subscribed to that group's data.
type GroupNotified struct{ Data GroupData }

func (GroupNotified) output() {}
func (Join) output()          {}
func (Leave) output()         {}
func (SendStatus) output()    {}
func (Paged) output()         {}
