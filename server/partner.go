package server

import (
	"context"
	"crypto/x509"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
)

// partnerState is the server's peers, and the [routing.Routes] to them. Its methods need no lock, but for Home and Serving.
type partnerState struct {
	table atomic.Pointer[peerTable]
	// home, if set before the server serves, is asked for the IDs of no partner's domain.
	home func(id string) *routing.Peer
	// serving is likewise asked for the clients of our own users.
	serving func(directory.Client) *routing.Peer

	// The rest is under the lock.
	configured, nodes []Partner
	verdicts          map[uint64][]*peer // whose certificate each TLS connection has shown
	running           bool               // links are being watched
}

// A peerTable never changes.
type peerTable struct {
	byName, byDomain map[string]*peer
	all              []*peer // in the order of their names
}

// A peer is another server: a partner's, or a node of our own cluster. A new configuration makes a
// new peer, with the same link. All but the link needs no lock.
type peer struct {
	cfg        Partner // with its defaults
	trusted    bool    // it is a node, which speaks for all users and reaches all
	route      *routing.Peer
	protection *callsetup.Protection // nil without an SPK
	roots      *x509.CertPool
	server     *Server
	*link
}

func (ps *partnerState) current() *peerTable {
	if t := ps.table.Load(); t != nil {
		return t
	}
	return &peerTable{}
}

// peer returns the peer of that name, or nil.
func (ps *partnerState) peer(name string) *peer { return ps.current().byName[name] }

// all returns every peer, in the order of their names. The caller must not change the slice.
func (ps *partnerState) all() []*peer { return ps.current().all }

// Peer is part of [routing.Routes].
func (ps *partnerState) Peer(name string) *routing.Peer {
	if p := ps.peer(name); p != nil {
		return p.route
	}
	return nil
}

// domainOf takes all after the first @, so that an ID such as sip:chief@ours;x=@theirs is nobody's.
func domainOf(id string) string {
	_, domain, _ := strings.Cut(id, "@")
	return strings.ToLower(domain)
}

// owning returns the partner in whose domain an ID is, or nil.
func (ps *partnerState) owning(id string) *peer {
	if domains := ps.current().byDomain; len(domains) > 0 {
		return domains[domainOf(id)]
	}
	return nil
}

// isForeign is for the server's directory, which is made before its peers are.
func (ps *partnerState) isForeign(id string) bool {
	if ps.table.Load() == nil {
		return foreignAmong(ps.configured)(id)
	}
	return ps.owning(id) != nil
}

func foreignAmong(partners []Partner) func(id string) bool {
	return func(id string) bool {
		isIts := func(domain string) bool { return strings.EqualFold(domain, domainOf(id)) }
		return slices.ContainsFunc(partners, func(p Partner) bool { return slices.ContainsFunc(p.Domains, isIts) })
	}
}

// Home is part of [routing.Routes].
func (ps *partnerState) Home(id string) *routing.Peer {
	if p := ps.owning(id); p != nil {
		return p.route
	} else if ps.home != nil {
		return ps.home(id)
	}
	return nil
}

// Serving is part of [routing.Routes].
func (ps *partnerState) Serving(c directory.Client) *routing.Peer {
	if p := ps.owning(c.User); p != nil {
		return p.route
	} else if ps.serving != nil {
		return ps.serving(c)
	}
	return nil
}

// peerRoutes returns routes that follow each change of the peers.
func (s *Server) peerRoutes() routing.Routes { return &s.partners }

func (s *Server) startPartners(context.Context) error { return s.setNodes(nil) }

// setNodes replaces the peers that are nodes of our own cluster. Call it under the lock.
func (s *Server) setNodes(nodes []Partner) error {
	_, err := s.setPeers(s.partners.configured, nodes)
	return err
}

// setPeers makes the peers those given, or else changes nothing. A link goes on undisturbed
// unless its own settings have changed.
func (s *Server) setPeers(configured, nodes []Partner) ([]Change, error) {
	ps := &s.partners
	if s.node != nil && len(configured) > 0 {
		return nil, errClusterPartners
	}
	before := ps.current()
	now, err := s.newPeerTable(configured, nodes)
	if err != nil {
		return nil, err
	}
	changes := differences(EntryPartner, before.configs(), now.configs())
	for _, old := range before.all {
		if p := now.byName[old.cfg.Name]; p == nil {
			s.closeLink(old.link, "the partner has been removed")
		} else if !p.sameLink(old) {
			s.closeLink(old.link, "the link's settings have changed")
		}
	}
	var opened []*peer
	for _, p := range now.all {
		if old := before.byName[p.cfg.Name]; old != nil && p.sameLink(old) {
			p.link = old.link
		} else {
			p.link, opened = s.newLink(p), append(opened, p)
		}
		p.binding.peer = p
	}
	ps.configured, ps.nodes, ps.verdicts = slices.Clone(configured), slices.Clone(nodes), map[uint64][]*peer{}
	ps.table.Store(now)
	if ps.running {
		s.openLinks(opened)
		for _, c := range changes {
			if c.Effect == Removed {
				s.on.peerChanged.fire(before.byName[c.ID])
			} else {
				s.on.peerChanged.fire(now.byName[c.ID])
			}
		}
	}
	return changes, nil
}

func (s *Server) newPeerTable(configured, nodes []Partner) (*peerTable, error) {
	t := &peerTable{byName: map[string]*peer{}, byDomain: map[string]*peer{}}
	for i, given := range slices.Concat(configured, nodes) {
		node := i >= len(configured)
		cfg, err := given.withDefaults(&s.cfg, node)
		if err != nil {
			return nil, err
		}
		if t.byName[cfg.Name] != nil {
			return nil, fmt.Errorf("two partners are named %q", cfg.Name)
		}
		p := s.newPeer(cfg, node)
		t.byName[cfg.Name] = p
		for _, domain := range cfg.Domains {
			if t.byDomain[domain] != nil {
				return nil, fmt.Errorf("partner %q: the domain %s is listed twice", cfg.Name, domain)
			}
			t.byDomain[domain] = p
		}
	}
	for _, name := range slices.Sorted(maps.Keys(t.byName)) {
		t.all = append(t.all, t.byName[name])
	}
	return t, checkKMSs(&s.cfg, t.all)
}

func (s *Server) newPeer(cfg Partner, node bool) *peer {
	p := &peer{cfg: cfg, trusted: node, roots: x509.NewCertPool(), server: s}
	p.route = &routing.Peer{
		Name: cfg.Name, Participating: cfg.PSI, Controlling: cfg.ControllingPSI, Opened: map[string]routing.Policy{}, Trusted: node,
		DataParticipating: cfg.DataPSI, DataControlling: cfg.DataControllingPSI,
	}
	for _, o := range cfg.Opened {
		p.route.Opened[o.ID] = routing.Policy{PrivateCall: o.PrivateCall, ForcedAnswer: o.ForcedAnswer, AliasUsers: o.AliasUsers}
	}
	for _, authority := range cfg.Authorities {
		p.roots.AddCert(authority)
	}
	if cfg.SPK != nil {
		// TS 33.180 F.1.4 puts a user's ID in the keys, and does not say whose between servers. It is left empty.
		p.protection = &callsetup.Protection{Key: *cfg.SPK}
	}
	return p
}

func (t *peerTable) configs() map[string]Partner {
	configs := map[string]Partner{}
	for name, p := range t.byName {
		configs[name] = p.cfg
	}
	return configs
}

// sameLink reports whether the connections and keys of one peer will do for the other.
func (p *peer) sameLink(other *peer) bool {
	a, b := &p.cfg, &other.cfg
	return slices.Equal(a.Addresses, b.Addresses) && a.Plain == b.Plain && a.CertificateName == b.CertificateName &&
		slices.EqualFunc(a.Authorities, b.Authorities, (*x509.Certificate).Equal) &&
		reflect.DeepEqual(a.Certificate, b.Certificate) && reflect.DeepEqual(a.SPK, b.SPK)
}
