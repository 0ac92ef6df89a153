package partner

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
	// Opened holds our groups and users that it may reach. It reaches no others.
	Opened map[string]Policy
}

// A Policy is what a peer may ask for in a call to one of our users. The zero value allows
// only the calls and alerts of the peer's groups that the user has affiliated to.
type Policy struct {
	PrivateCall  bool
	ForcedAnswer bool // the user's client answers whatever its settings say (Priv-Answer-Mode)
}

// Link returns the name by which a driver knows a peer: a client with no user.
func Link(peer string) directory.Client { return directory.Client{ID: peer} }

// Routes say where groups and users are served. They are look-ups that do not wait, and may
// give other answers from one event to the next.
type Routes interface {
	// Home returns the peer that hosts a group or serves a user, or nil if no peer does.
	Home(id string) *Peer
	// Peer returns the peer of that name, or nil.
	Peer(name string) *Peer
}

// A Table is [Routes] by the domain of an ID, for partner systems.
type Table struct{ byDomain, byName map[string]*Peer }

// NewTable returns the routes to the peer of each domain. A peer may have several.
func NewTable(domains map[string]*Peer) (*Table, error) {
	t := &Table{byDomain: map[string]*Peer{}, byName: map[string]*Peer{}}
	for domain, p := range domains {
		domain = strings.ToLower(domain)
		switch {
		case domain == "" || p == nil || p.Name == "" || p.Participating == "" || p.Controlling == "":
			return nil, fmt.Errorf("partner: the route for %q needs a domain, and a peer with a name and both PSIs", domain)
		case t.byDomain[domain] != nil:
			return nil, fmt.Errorf("partner: domain %q is listed twice", domain)
		case t.byName[p.Name] != nil && t.byName[p.Name] != p:
			return nil, fmt.Errorf("partner: two peers are named %q", p.Name)
		}
		t.byDomain[domain], t.byName[p.Name] = p, p
	}
	return t, nil
}

// Home is part of [Routes]. All after the first @ must be the domain, so that an ID
// such as sip:chief@ours;x=@theirs is nobody's.
func (t *Table) Home(id string) *Peer {
	_, domain, _ := strings.Cut(id, "@")
	return t.byDomain[strings.ToLower(domain)]
}

// Peer is part of [Routes].
func (t *Table) Peer(name string) *Peer { return t.byName[name] }

// same compares by name, since routes may make a new value for each look-up.
func (p *Peer) same(other *Peer) bool { return other != nil && other.Name == p.Name }

func (p *Peer) reaches(id string) bool {
	_, opened := p.Opened[id]
	return opened
}
