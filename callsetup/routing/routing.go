// Package routing says which server hosts a group or serves a user, and what another server may reach of ours.
// The server-side machines take [Routes] in their configuration, and then speak the SIP interface between
// participating and controlling functions (3GPP TS 24.379 6.3) wherever a route leads to a [Peer].
//
// To a machine and its driver, a peer is the client that [Link] returns. The caller must authenticate the link,
// as by mutual TLS, before it names the peer as a request's sender: no header is proof of that.
package routing

import (
	"fmt"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// A Peer is another server: that of a partner system, or one of our own.
type Peer struct {
	Name string
	// Participating and Controlling are the public service identities (PSIs) of its two functions.
	Participating, Controlling string
	// DataParticipating and DataControlling are those for MCData. Empty means the same as for MCPTT.
	DataParticipating, DataControlling string
	// Opened holds our groups and users that it may reach. It reaches no others.
	Opened map[string]Policy
	// Trusted marks a server of our own system, with the same directory. It reaches everything, and speaks for anyone.
	Trusted bool
	// HostsPrivateCalls leaves our users' private calls to its users to its controlling function. Otherwise ours hosts them.
	HostsPrivateCalls bool
}

// A Policy is what a peer may ask for in a call to one of our users. The zero value allows
// only the calls and alerts of the peer's groups that the user has affiliated to.
type Policy struct {
	_ [0]func() // not comparable, so that it can gain any kind of field

	PrivateCall  bool
	ForcedAnswer bool // the user's client answers whatever its settings say (Priv-Answer-Mode), as ambient listening needs
	// AliasUsers is for a functional alias of ours: those of the peer's users who may activate it.
	AliasUsers []string
}

// Is reports whether other is the same server. It compares names, since routes may make a new value for each look-up.
func (p *Peer) Is(other *Peer) bool { return p != nil && other != nil && other.Name == p.Name }

// Reaches reports whether one of our groups or users is opened to the peer.
func (p *Peer) Reaches(id string) bool {
	_, opened := p.Opened[id]
	return opened || p.Trusted
}

// Link returns the name by which a driver knows a peer: a client with no user.
func Link(peer string) directory.Client { return directory.Client{ID: peer} }

// Routes say where groups and users are served. They are look-ups that do not wait, and may
// give other answers from one event to the next.
type Routes interface {
	// Home returns the peer that hosts a group, or that a user or an alias of another system belongs to. It is nil for ours.
	Home(id string) *Peer
	// Serving returns the peer at which a client is logged in, or nil for a client of this server.
	Serving(c directory.Client) *Peer
	// Peer returns the peer of that name, or nil.
	Peer(name string) *Peer
}

// A Table is [Routes] by the domain of an ID, for partner systems. The zero value has no peer.
type Table struct{ byDomain, byName map[string]*Peer }

// NewTable returns the routes to the peer of each domain. A peer may have several.
func NewTable(domains map[string]*Peer) (*Table, error) {
	t := &Table{byDomain: map[string]*Peer{}, byName: map[string]*Peer{}}
	for domain, p := range domains {
		domain = strings.ToLower(domain)
		switch {
		case domain == "" || p == nil || p.Name == "" || p.Participating == "" || p.Controlling == "":
			return nil, fmt.Errorf("routing: the route for %q needs a domain, and a peer with a name and both PSIs", domain)
		case t.byDomain[domain] != nil:
			return nil, fmt.Errorf("routing: domain %q is listed twice", domain)
		case t.byName[p.Name] != nil && t.byName[p.Name] != p:
			return nil, fmt.Errorf("routing: two peers are named %q", p.Name)
		}
		t.byDomain[domain], t.byName[p.Name] = p, p
	}
	return t, nil
}

// Home is part of [Routes]. All after the first @ must be the domain, so that an ID
// such as sip:chief@ours;x=@theirs is nobody's.
func (t *Table) Home(id string) *Peer {
	if len(t.byDomain) == 0 {
		return nil
	}
	_, domain, _ := strings.Cut(id, "@")
	return t.byDomain[strings.ToLower(domain)]
}

// Serving is part of [Routes]: a partner serves all the clients of its users.
func (t *Table) Serving(c directory.Client) *Peer { return t.Home(c.User) }

// Peer is part of [Routes].
func (t *Table) Peer(name string) *Peer { return t.byName[name] }
