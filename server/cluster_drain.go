package server

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

const (
	// drainPatience is how long a drain waits for talkers to finish: more than the usual limit of a talk burst (T2).
	drainPatience = 40 * time.Second
	// drainHaste is the end of a drain's time, in which it moves talkers too. That loses less than being closed would.
	drainHaste = 3 * time.Second
	// A drain sends away so many clients in each round, which spares the other nodes a storm of logins.
	drainRound     = 50 * time.Millisecond
	clientsInRound = 10
	// burstGap is longer than a packet of speech.
	burstGap = 300 * time.Millisecond
	// leaveTime is how long a client has to turn up at another node before it is released here.
	leaveTime = 5 * time.Second
	// isolatedDelay has a client that asks all nodes prefer any other.
	isolatedDelay = 1500 * time.Millisecond
)

type departures struct {
	patientUntil       time.Time
	lastLinked         time.Time
	isolated, resigned bool
}

// Drain moves the clients and groups of a node to the other nodes of its cluster, and returns when it has none. Each
// goes between talk bursts, unless ctx is about to end. The node then refuses clients until it is restarted, or is the
// last one left. It also goes on refusing them, and giving its groups away, if ctx ends first.
func (s *Server) Drain(ctx context.Context) error {
	n := s.node
	err := s.change(func() error {
		if n == nil || !n.hasSuccessor() {
			return errors.New("server: there is no other node to take this one's clients and groups")
		}
		if !n.draining {
			s.log.Info("draining")
		}
		n.draining, n.patientUntil = true, time.Now().Add(drainPatience)
		if end, limited := ctx.Deadline(); limited && time.Until(end) < drainPatience+drainHaste {
			n.patientUntil = end.Add(-min(drainHaste, time.Until(end)/4))
		}
		n.membership.due.raise()
		return nil
	})
	for err == nil {
		var clients, groups int
		err = s.change(func() error {
			if !n.hasSuccessor() {
				return errors.New("server: no other node is left to take this one's clients and groups")
			}
			clients, groups = n.sendClientsAway(), n.hostedGroups()
			return nil
		})
		if err == nil && clients+groups == 0 {
			return n.emergenciesStored(ctx)
		} else if err == nil && !pause(ctx, drainRound) {
			err = fmt.Errorf("server: the node still has %d clients and %d shards or pinned groups: %w", clients, groups, ctx.Err())
		}
	}
	return err
}

// Draining reports whether the server is a node that refuses clients after [Server.Drain].
func (s *Server) Draining() (draining bool) {
	s.do(func() { draining = s.node.refusesClients() })
	return draining
}

func (n *node) hasSuccessor() bool {
	return slices.ContainsFunc(n.others(), func(name string) bool { return !n.members[name].Draining })
}

func (n *node) patient() bool { return time.Now().Before(n.patientUntil) }

func (n *node) hostedGroups() (count int) {
	for _, holder := range n.holders {
		if holder == n.name {
			count++
		}
	}
	for _, holder := range n.pins {
		if holder == n.name {
			count++
		}
	}
	return count
}

// sendClientsAway returns how many are still here.
func (n *node) sendClientsAway() int {
	busy, sent := n.busyClients(), 0
	for c := range n.arrived {
		switch b := n.s.binding(c); {
		case b == nil:
			delete(n.arrived, c)
		case !b.sentAway.IsZero() && time.Since(b.sentAway) > leaveTime:
			n.evict(c)
		case b.sentAway.IsZero() && !busy[c] && sent < clientsInRound:
			sent, b.sentAway = sent+1, time.Now()
			n.dismiss(b)
		}
	}
	return len(n.arrived)
}

// busyClients returns those in a call in which someone talks, and those in a call between two users, which cannot be moved.
func (n *node) busyClients() map[directory.Client]bool {
	busy := map[directory.Client]bool{}
	for _, p := range n.s.media.ports {
		if r := p.room.Load(); r != nil && n.patient() && (r.group == "" || r.inBurst()) {
			busy[p.client.client] = true
		}
	}
	return busy
}

// inBurst goes by speech too, since a relay does not follow who else has the floor.
func (r *room) inBurst() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.talked {
		r.talked, r.lastTalk = false, time.Now()
	}
	return time.Since(r.lastTalk) < burstGap || len(r.machine.Talkers()) > 0
}

// dismiss has a client look for a node, and leaves it its calls meanwhile. One that has no connection of its own to
// lose asks for its documents again, and learns from the answer how this node stands.
func (n *node) dismiss(b *binding) {
	for d := range n.s.documents.owners[b] {
		d.End(nil)
	}
	if !b.proxied {
		n.s.ua.Disconnect(b.flow)
	}
}

// refusesClients reports a node that is starting or draining. The server may have none.
func (n *node) refusesClients() bool { return n != nil && (!n.ready || n.draining && n.hasSuccessor()) }

// turnAway answers a request that is not from a client which may stay for now.
func (n *node) turnAway(in *incoming) bool {
	if !n.refusesClients() {
		return false
	}
	if b, _ := n.s.identify(in); b != nil && b.sentAway.IsZero() {
		return false
	}
	in.Respond(n.unavailable())
	return true
}

func (n *node) unavailable() *callsetup.Response {
	return n.s.failure(503, "this node is starting or draining; another serves")
}

// admitsNewcomer answers for the initial configuration, by which clients choose a node. It takes the lock.
func (n *node) admitsNewcomer(w http.ResponseWriter, r *http.Request) bool {
	var refuses, isolated bool
	n.s.do(func() { refuses, isolated = n.refusesClients(), n.isolated })
	if refuses {
		http.Error(w, "this node is starting or draining; another serves", http.StatusServiceUnavailable)
	}
	return !refuses && (!isolated || pause(r.Context(), isolatedDelay))
}

// checkIsolation finds a node that reaches no other. Without the store it cannot tell whether they have given it up or it
// is the last one alive. So it has each client look for a better node once, and serves those that find none. If the
// store goes on listing two others, the fault is its own, and it reports, once, that it should let them have its groups.
// A node that stands aside treats its clients in the same way.
func (n *node) checkIsolation() (resign bool) {
	was, others := n.isolated, n.others()
	if len(others) == 0 || slices.ContainsFunc(others, n.linkedTo) {
		n.lastLinked, n.isolated, n.resigned = time.Now(), n.aside[n.name], false
	} else {
		resign = !n.resigned && !n.lapsed() && len(others) > 1 && time.Since(n.lastLinked) > leaseLife+time.Second
		n.resigned = n.resigned || resign
		n.isolated = n.lapsed() || n.resigned || n.aside[n.name]
	}
	if n.isolated && !was {
		n.s.log.Error("this node is cut off, and sends its clients away", "unreached", slices.DeleteFunc(others, n.linkedTo))
		for c := range n.arrived {
			if b := n.s.binding(c); b != nil {
				n.dismiss(b)
			}
		}
	}
	return resign
}
