package server

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/clusterstore"
	"github.com/go-mcptt/mcptt/server/cluster"
)

const nodePrefix = "nodes/" // and then its name

// A node is given up leaseLife after it has failed, which leaves most of 10 s to restore its calls. Within
// that time it can try each member of a store of three.
const (
	leaseLife     = 4 * time.Second
	renewInterval = 500 * time.Millisecond
	renewLimit    = time.Second
	recallTime    = 10 * time.Second
)

// A member is a node's entry in the store, in JSON, under its lease.
type member struct {
	Run      string `json:"run"`
	Address  string `json:"address"`
	BaseURL  string `json:"base_url,omitempty"`
	Draining bool   `json:"draining,omitempty"`
	HTTPS    string `json:"https,omitempty"` // the address for AskNode
	// Unreached names the members to which it has had no link for a while, with spaces between them.
	Unreached string `json:"unreached,omitempty"`
}

// A comeback is the run of a node that was last given up, and when that same run joined again.
type comeback struct {
	run string
	at  time.Time
}

type membership struct {
	members  map[string]member   // by name, this node's too
	returns  map[string]comeback // by name
	lease    cluster.Lease       // zero while there is none
	renewed  time.Time
	draining bool
	due      signal
}

var errNameTaken = errors.New("another node has that name")

func (n *node) initMembership() {
	n.members, n.returns, n.membership.due = map[string]member{}, map[string]comeback{}, make(signal, 1)
}

// isMember reports whether the store, as far as this node knows it, lists this node.
func (n *node) isMember() bool { return n.members[n.name].Run == n.run }

// join waits out the lease of a run that has just been killed.
func (n *node) join(ctx context.Context) error {
	for start := time.Now(); ; {
		err := n.keepMember(ctx)
		switch {
		case err == nil:
			n.workers.Go(n.stayMember)
			return nil
		case errors.Is(err, errNameTaken) && time.Since(start) > 3*leaseLife, !pause(ctx, clusterstore.RetryDelay):
			return fmt.Errorf("joining the cluster as %q: %w", n.name, err)
		}
	}
}

func (n *node) stayMember() {
	complain := n.complaints("cannot renew this node's lease")
	for wait := renewInterval; ; {
		select {
		case <-n.life.Done():
			return
		case <-n.membership.due:
		case <-time.After(wait):
		}
		wait = renewInterval
		if err := n.keepMember(n.life); err != nil {
			complain(err)
			wait = clusterstore.RetryDelay
		}
		n.s.whileOpen(n.expireClaims)
		resign := false
		n.s.whileOpen(func() { resign = n.checkIsolation() })
		if resign {
			limited, cancel := context.WithTimeout(n.life, renewLimit)
			_ = n.backend.Revoke(limited, n.lease) // or else it expires
			cancel()
			wait = leaseLife // for the others to take its shards; none hands one back without a link
		}
	}
}

// keepMember renews the lease or gets another, and writes the node's entry if that is missing or out of date.
func (n *node) keepMember(ctx context.Context) (err error) {
	lease := n.lease // no other goroutine changes it
	if lease != 0 {
		limited, cancel := context.WithTimeout(ctx, renewLimit)
		defer cancel()
		err = n.backend.Renew(limited, lease)
	}
	if errors.Is(err, cluster.ErrExpired) {
		n.s.log.Warn("this node's lease has expired, and it joins again")
	}
	if lease == 0 || errors.Is(err, cluster.ErrExpired) {
		limited, cancel := context.WithTimeout(ctx, storeLimit)
		defer cancel()
		lease, err = n.backend.Grant(limited, leaseLife)
	}
	if err != nil {
		return err
	}
	var w write
	n.s.do(func() {
		if n.lapsed() { // it may have been paused, or the others' leases have started afresh
			n.lastLinked, n.unlinked = time.Now(), nil
		}
		n.lease, n.renewed = lease, time.Now()
		listed, taken := n.members[n.name]
		own := member{n.run, n.s.ua.TLSAddr().String(), n.s.BaseURL(), n.draining, n.s.httpsAddress(), n.unreached()}
		if taken && listed.Run != n.run {
			err = errNameTaken
		} else if listed != own {
			if !taken { // the others link only to a member
				n.lastLinked = time.Now()
			}
			data, _ := json.Marshal(own) // every field can be written
			w.changes = []cluster.Entry{{Key: nodePrefix + n.name, Value: data, Lease: lease}}
			n.ifUnchanged(&w, nodePrefix+n.name)
		}
	})
	if w.changes == nil {
		return err
	}
	limited, cancel := context.WithTimeout(ctx, renewLimit) // the next renewal must not wait long
	defer cancel()
	return n.commit(limited, w)
}

func (n *node) followNodes(entries []cluster.Entry) {
	for _, e := range entries {
		name := strings.TrimPrefix(e.Key, nodePrefix)
		before := n.members[name]
		var m member
		delete(n.members, name)
		switch {
		case e.Value == nil:
			n.s.log.Warn("a node has left", "node", name)
			n.returns[name] = comeback{run: before.Run}
			n.relink() // so that one that is back in the same batch starts afresh
		case json.Unmarshal(e.Value, &m) != nil:
			n.s.log.Error("a node's entry is damaged", "node", name)
		default:
			n.members[name] = m
			if m.Run != before.Run && m.Run == n.returns[name].run {
				n.returns[name] = comeback{m.Run, time.Now()}
			}
			if m.Run != before.Run {
				n.s.log.Info("a node has joined", "node", name, "address", m.Address)
			}
		}
		if m.Run != before.Run {
			n.handOverCopies(before.Run)
		}
	}
	if len(entries) > 0 {
		n.aside = standingAside(n.members)
		n.relink()
		n.hosting.due.raise()
		n.whereabouts.due.raise()
	}
}

// relink makes the other members the server's peers.
func (n *node) relink() {
	if !n.ready && !n.isMember() { // they would refuse it
		return
	}
	var peers []Partner
	for _, name := range n.others() {
		m := n.members[name]
		peers = append(peers, Partner{
			Name: name, Addresses: []string{m.Address}, BaseURL: m.BaseURL, SPK: n.key.SPK(n.run, m.Run),
			Authorities: []*x509.Certificate{n.authority}, CertificateName: clusterstore.NodeHost(name), Certificate: n.certificate,
		})
	}
	if err := n.s.setNodes(peers); err != nil {
		n.s.log.Error("cannot link to the other nodes", "error", err)
	}
}

// others returns the names of the other members, in order.
func (n *node) others() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(n.members)), func(name string) bool { return name == n.name })
}

func (n *node) linkedTo(name string) bool {
	p := n.s.partners.peer(name)
	return p != nil && p.up
}

// A Node is a member of a cluster, as one of them knows it.
type Node struct {
	Name     string `json:"name"`
	Self     bool   `json:"self"`    // it is the one that was asked
	Address  string `json:"address"` // where the others reach it
	BaseURL  string `json:"base_url"`
	Draining bool   `json:"draining"`
	// InTouch says of another node that the link to it is up, and of this one that the cluster's store answers it.
	InTouch bool `json:"in_touch"`
	Groups  int  `json:"groups"` // that it hosts
	Clients int  `json:"clients"`

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Nodes returns the members of the server's cluster in the order of their names, or nil for a server that is alone.
func (s *Server) Nodes() (nodes []Node) {
	n := s.node
	if n == nil {
		return nil
	}
	s.do(func() {
		groups, clients := map[string]int{}, map[string]int{}
		for id, at := range n.placed {
			if s.dir.Group(id) != nil {
				groups[at.node]++
			}
		}
		for _, places := range n.places {
			for _, p := range places {
				clients[p.Node]++
			}
		}
		for _, name := range slices.Sorted(maps.Keys(n.members)) {
			m, self := n.members[name], name == n.name
			nodes = append(nodes, Node{
				Name: name, Self: self, Address: m.Address, BaseURL: m.BaseURL, Draining: m.Draining,
				InTouch: n.linkedTo(name) || self && !n.lapsed(), Groups: groups[name], Clients: clients[name],
			})
		}
	})
	return nodes
}

// lapsed reports that the others may have given this node up.
func (n *node) lapsed() bool { return time.Since(n.renewed) > leaseLife }
