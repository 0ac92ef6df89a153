package server

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/server/cluster"
)

const (
	clientPrefix  = "clients/" // and then the MCPTT ID, a space and the client ID
	clientsAtOnce = 100
	// claimLife is how long a claim outweighs a store that answers.
	claimLife = 2 * leaseLife
)

var errSentAway = errors.New("the client is served by another node")

// A place is where a client is, in JSON, under that node's lease.
type place struct {
	Node  string `json:"node"`
	Voice bool   `json:"mcptt,omitempty"`
	Data  bool   `json:"mcdata,omitempty"`
	// Since is when it was authorised there, in Unix microseconds. Of two nodes that both hold it, the later keeps it.
	Since int64 `json:"since"`
}

// A claim is a node's own word that it serves a client.
type claim struct {
	node string
	at   time.Time
}

type whereabouts struct {
	places   map[string]map[string]place // by user, then client ID
	arrived  map[directory.Client]int64  // when each of this node's own was last authorised
	changed  map[directory.Client]bool   // whose entries may be wrong
	claimed  map[directory.Client]claim
	evicting map[directory.Client]bool
	due      signal
}

func (n *node) initWhereabouts() {
	n.whereabouts = whereabouts{
		places: map[string]map[string]place{}, arrived: map[directory.Client]int64{},
		claimed: map[directory.Client]claim{},
		changed: map[directory.Client]bool{}, evicting: map[directory.Client]bool{}, due: make(signal, 1),
	}
	n.s.on.affiliated.add(n.noteAffiliation)
	n.s.on.deaffiliated.add(func(a affiliation) {
		inAny := func(group string) bool { return n.s.isAffiliated(a.client, group) }
		if _, given := n.claimed[a.client]; given && !slices.ContainsFunc(n.s.dir.GroupsOf(a.client.User), inAny) {
			delete(n.claimed, a.client)
		}
	})
	for _, h := range []*hook[*binding]{&n.s.on.clientUp, &n.s.identity.dataUp} {
		h.add(func(b *binding) {
			n.noteArrival(b.client)
			n.recheckPlace(b.client)
		})
	}
	for _, h := range []*hook[*binding]{&n.s.on.clientDown, &n.s.identity.dataDown} {
		h.add(func(b *binding) {
			if !b.serves(false) && !b.serves(true) {
				delete(n.arrived, b.client)
			}
			n.recheckPlace(b.client)
		})
	}
}

func (n *node) noteArrival(c directory.Client) { n.arrived[c] = time.Now().UnixMicro() }

func (n *node) recheckPlace(c directory.Client) {
	n.changed[c] = true
	n.whereabouts.due.raise()
}

func clientKey(c directory.Client) string { return clientPrefix + c.User + " " + c.ID }

// serving is [routing.Routes.Serving].
func (n *node) serving(c directory.Client) *routing.Peer {
	p, listed := n.places[c.User][c.ID]
	if word, given := n.claimed[c]; given {
		p.Node, listed = word.node, true
	}
	if _, here := n.arrived[c]; here || !listed || p.Node == n.name {
		return nil
	}
	return n.route(p.Node)
}

// clientsAnywhere is clientsFor, and then the user's clients on the other nodes.
func (s *Server) clientsAnywhere(user string, service callsetup.Service) []directory.Client {
	clients := s.clientsFor(user, service)
	if s.node == nil {
		return clients
	}
	places := s.node.places[user]
	for _, id := range slices.Sorted(maps.Keys(places)) {
		c, p := directory.Client{User: user, ID: id}, places[id]
		if s.node.serving(c) != nil && (p.Voice && service == callsetup.ServiceMCPTT || p.Data && service == callsetup.ServiceMCData) {
			clients = append(clients, c)
		}
	}
	return clients
}

func (n *node) followClients(entries []cluster.Entry) {
	var moved []directory.Client
	for _, e := range entries {
		var c directory.Client
		var p place
		c.User, c.ID, _ = strings.Cut(strings.TrimPrefix(e.Key, clientPrefix), " ")
		before := n.serving(c)
		if e.Value != nil {
			delete(n.claimed, c)
		}
		if e.Value == nil || json.Unmarshal(e.Value, &p) != nil {
			delete(n.places[c.User], c.ID)
			if len(n.places[c.User]) == 0 {
				delete(n.places, c.User)
			}
		} else if n.places[c.User] == nil {
			n.places[c.User] = map[string]place{c.ID: p}
		} else {
			n.places[c.User][c.ID] = p
		}
		since, here := n.arrived[c]
		switch {
		case here && p.Node != n.name && p.Since > since:
			n.evict(c)
			n.s.loop.Later(func() { n.heardElsewhere(c) })
			continue
		case here != (p.Node == n.name):
			n.recheckPlace(c)
		}
		if now := n.serving(c); now != before && !now.Is(before) {
			moved = append(moved, c)
		}
	}
	for _, c := range moved {
		n.heardElsewhere(c)
	}
}

// heardElsewhere gives a client that has turned up at another node the calls that it has lost on the way.
func (n *node) heardElsewhere(c directory.Client) {
	if n.serving(c) != nil {
		n.control(controlling.Heard{Client: c})
	}
}

// noteAffiliation takes a node's word that it serves a client, which may come ahead of the store's, or while that is silent.
func (n *node) noteAffiliation(a affiliation) {
	request := n.s.presence.driver.InHand()
	if _, here := n.arrived[a.client]; here || request == nil {
		return
	}
	from := asIncoming(request).from
	if from == nil || from.peer == nil || from.peer.route.Is(n.serving(a.client)) {
		return
	}
	// A node that is draining, or just back, may have yet to learn which of its clients have left it.
	node := from.peer.cfg.Name
	behind := n.members[node].Draining || time.Since(n.returns[node].at) <= claimLife
	if _, listed := n.places[a.client.User][a.client.ID]; !listed || !behind || n.lapsed() {
		n.claimed[a.client] = claim{node, time.Now()}
	}
}

// expireClaims goes back to the store's word where that has not come round, and gives the clients what they have missed.
func (n *node) expireClaims() {
	for c, word := range n.claimed {
		_, listed := n.places[c.User][c.ID]
		_, member := n.members[word.node]
		if listed && (!member || time.Since(word.at) > claimLife && !n.lapsed()) {
			delete(n.claimed, c)
			n.heardElsewhere(c)
		}
	}
}

// evict releases a client, in a way that it notices should it still be there.
func (n *node) evict(c directory.Client) {
	if b := n.s.binding(c); b != nil {
		n.dismiss(b)
	}
	if n.s.calls.machine != nil { // first, so that its calls count it as lost and not as having left
		n.s.feed(participating.ClientGone{Client: c})
	}
	delete(n.arrived, c)
	n.evicting[c] = true
	n.s.identity.driver.Tell(registrar.Revoked{User: c.User})
	n.s.loop.Later(func() { delete(n.evicting, c) })
}

func (n *node) storeClients(ctx context.Context) error {
	for {
		var w write
		var clients []directory.Client
		n.s.whileOpen(func() { w, clients = n.planClients() })
		if len(w.changes) == 0 {
			return nil
		}
		if err := n.commit(ctx, w); err != nil {
			n.s.do(func() {
				for _, c := range clients {
					n.changed[c] = true
				}
			})
			return err
		}
	}
}

func (n *node) planClients() (w write, clients []directory.Client) {
	if !n.isMember() {
		return w, nil
	}
	for c := range n.changed {
		listed, b := n.places[c.User][c.ID], n.s.binding(c)
		e := cluster.Entry{Key: clientKey(c), Lease: n.lease}
		if since, here := n.arrived[c]; here && b != nil {
			own := place{n.name, b.serves(false), b.serves(true), listed.Since}
			if own != listed {
				own.Since = max(since, listed.Since+1)
				e.Value, _ = json.Marshal(own) // every field can be written
			}
		}
		delete(n.changed, c)
		if e.Value != nil || b == nil && listed.Node == n.name {
			n.ifUnchanged(&w, e.Key)
			w.changes, clients = append(w.changes, e), append(clients, c)
		}
		if len(clients) == clientsAtOnce {
			break
		}
	}
	return w, clients
}
