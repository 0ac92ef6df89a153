package servermedia

import "net/netip"

// A Claim says where one port of an endpoint expects its client. It is for a caller whose endpoints
// share sockets (TS 24.380 4.3.3), and who must choose the endpoint for a datagram.
type Claim struct {
	_ [0]func()

	Peer netip.AddrPort // zero while it is unknown
	// Authentic says that SRTCP has come from Peer. Otherwise Peer may be no more than the client's word.
	Authentic bool
	// Host is where the client's floor control has come from, or else its SIP.
	Host netip.Addr
	// Open says that the port has yet to hear from a client that seems to be behind NAT, and so may take another address at Host.
	Open    bool
	MayTalk bool
}

// Claim returns that of a port, which may change with every event.
func (e *Endpoint) Claim(on Port) Claim {
	if on > FloorPort {
		return Claim{}
	}
	p := e.path(on)
	c := Claim{Authentic: p.proof == authentic, Host: e.host(), MayTalk: e.member != nil && e.member.hasFloor()}
	if p.reachable {
		c.Peer = p.peer
	}
	c.Open = p.proof == signalled && (e.terms == nil || e.translated())
	return c
}

func (e *Endpoint) path(on Port) *path { return [...]*path{&e.speech, &e.rtcp, &e.floor}[on] }
