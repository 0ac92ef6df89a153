package server

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/clusterstore"
	"github.com/go-mcptt/mcptt/server/cluster"
)

// ClusterConfig makes a server one node of a cluster. All nodes have the same [Config], but for their addresses
// and Node. docs/cluster.md is the guide.
type ClusterConfig struct {
	Backend cluster.Backend // as from package etcd; it takes the place of [Config.Store]
	Node    string          // this node's name: up to 63 lower-case letters, digits and hyphens
	// Key is at least 32 random octets. It encrypts all that is in Backend, and the keys between the nodes
	// are derived from it.
	Key []byte
	// Address is where the node listens for the others, by TLS, unless [Config.SIPTLSAddress] is set and serves
	// them too. Empty means a free port on the host of [Config.SIPAddress].
	Address string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// storeLimit is how long a node waits for one write to the cluster's store.
const storeLimit = 3 * time.Second

var nodeName = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$`)

func (c *ClusterConfig) check(cfg *Config) error {
	switch {
	case c == nil:
		return nil
	case c.Backend == nil:
		return errors.New("server: Cluster needs a Backend")
	case !nodeName.MatchString(c.Node):
		return fmt.Errorf("server: a node's name is up to 63 lower-case letters, digits and hyphens, not %q", c.Node)
	case cfg.Store != nil:
		return errors.New("server: Cluster takes the place of Store")
	case cfg.SIP != nil:
		return errors.New("server: a node needs the server's own SIP stack, to see the other nodes' certificates")
	case c.Address != "" && cfg.SIPTLSAddress != "":
		return errors.New("server: the other nodes use the address for SIP over TLS, so this one can have no other for them")
	case len(cfg.Partners) > 0:
		return errClusterPartners
	}
	return nil
}

// A partner would take each node's link for a restart of one server.
var errClusterPartners = errors.New("server: a cluster cannot have partners")

// A node is a server's part in a cluster. It holds a copy of what the store has, so that no request waits to read it.
type node struct {
	s       *Server
	name    string
	run     string // tells this process from others of that name
	backend cluster.Backend
	key     *clusterstore.Key
	store   *clusterstore.Store

	authority   *x509.Certificate
	certificate *tls.Certificate

	life    context.Context // outlasts the server's signalling, for the last writes
	stop    context.CancelFunc
	workers sync.WaitGroup

	// The rest is under the server's lock.
	follower *clusterstore.Follower
	first    []cluster.Entry // what the store held at the start
	seen     cluster.Revision
	versions map[string]cluster.Revision // of every key that exists
	progress chan struct{}               // closed and replaced when anything here changes
	ready    bool                        // it has joined, and has the groups' keys

	membership
	splits
	hosting
	whereabouts
	sharedEmergencies
	emergencyCopies
	sharedLogins
	departures
}

// openCluster reads the store before any socket is open.
func (s *Server) openCluster(ctx context.Context) (err error) {
	cfg := s.cfg.Cluster
	if cfg == nil {
		return nil
	}
	n := &node{
		s: s, name: cfg.Node, run: rand.Text(), backend: cfg.Backend,
		versions: map[string]cluster.Revision{}, progress: make(chan struct{}),
	}
	n.key, err = clusterstore.NewKey(cfg.Key)
	if err == nil {
		n.authority, n.certificate, err = n.key.Identity(n.name)
	}
	if err == nil {
		n.store, err = clusterstore.Open(ctx, n.backend, n.key)
	}
	if err == nil {
		n.follower, n.first, err = n.store.Follow(ctx)
	}
	if err != nil {
		return err
	}
	s.stored = map[string][]byte{}
	for _, e := range n.first {
		n.versions[e.Key] = e.Revision
		if name, ok := strings.CutPrefix(e.Key, clusterstore.RecordPrefix); ok {
			s.stored[name] = e.Value
		}
	}
	n.life, n.stop = context.WithCancel(context.WithoutCancel(ctx))
	s.node, s.partners.home, s.partners.serving = n, n.home, n.serving
	n.initMembership()
	n.initHosting()
	n.initWhereabouts()
	n.initEmergencies()
	n.initCopies()
	n.sharedLogins.due = make(signal, 1)
	return nil
}

// sipTLS returns where and how the server listens for SIP over TLS: for clients, or else only for nodes.
func (s *Server) sipTLS() (address string, cfg *tls.Config) {
	if s.node == nil || s.cfg.SIPTLSAddress != "" {
		return s.cfg.SIPTLSAddress, s.cfg.TLS
	}
	address = s.cfg.Cluster.Address
	if address == "" {
		host, _, _ := net.SplitHostPort(s.cfg.SIPAddress) // a bad one fails where it is listened on
		address = net.JoinHostPort(host, "0")
	}
	return address, &tls.Config{Certificates: []tls.Certificate{*s.node.certificate}, MinVersion: tls.VersionTLS13}
}

// startNode runs once all functions do.
func (s *Server) startNode(context.Context) error {
	n := s.node
	if n == nil {
		return nil
	}
	n.listHosted()
	n.apply(n.first, n.follower.Revision())
	n.first = nil
	n.workers.Go(func() {
		changed := func(entries []cluster.Entry, at cluster.Revision) { s.do(func() { n.apply(entries, at) }) }
		n.follower.Run(n.life, changed, n.complaints("cannot follow the cluster's store"))
	})
	n.work("cannot store which node hosts which groups", n.hosting.due, n.storeHosts)
	n.work("cannot store where clients are", n.whereabouts.due, n.storeClients)
	n.work("cannot store emergencies", n.sharedEmergencies.due, n.storeEmergencies)
	n.work("cannot give the other nodes the emergencies that are not stored", n.emergencyCopies.due, n.giveCopies)
	s.mux.Handle("PUT "+nodePath+copiesPath, s.onlyNodes(http.HandlerFunc(n.takeCopies)))
	n.work("cannot tell the other nodes of logins", n.sharedLogins.due, n.storeNotices)
	return nil
}

// joinCluster returns once the node may take clients. It runs without the lock.
func (s *Server) joinCluster(ctx context.Context) error {
	n := s.node
	if n == nil {
		return nil
	}
	var flushed <-chan error
	if err := n.join(ctx); err != nil {
		return err
	}
	s.do(func() { flushed = s.flushDocuments() })
	select {
	case err := <-flushed:
		if err != nil {
			return err
		}
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := n.await(ctx, n.allHosted); err != nil {
		return fmt.Errorf("waiting for every group to have a host: %w", err)
	}
	s.do(func() { n.ready = true })
	return nil
}

// leave makes the last writes, and ends the lease, so that the others need not wait for it to expire.
func (n *node) leave() {
	ctx, cancel := context.WithTimeout(n.life, time.Second)
	defer cancel()
	n.s.reportSave(n.emergenciesStored(ctx))
	n.stop()
	n.workers.Wait()
	if n.lease != 0 {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
		_ = n.backend.Revoke(ctx, n.lease) // or else it expires
	}
}

// apply takes in what has changed in the store. The functions have read the first records by themselves.
func (n *node) apply(entries []cluster.Entry, at cluster.Revision) {
	defer n.advance()
	n.seen = at
	var nodes, clients, hosts, records []cluster.Entry
	for _, e := range entries {
		n.versions[e.Key] = e.Revision
		if e.Value == nil {
			delete(n.versions, e.Key)
		}
		switch kind, _, _ := strings.Cut(e.Key, "/"); kind + "/" {
		case nodePrefix:
			nodes = append(nodes, e)
		case clientPrefix:
			clients = append(clients, e)
		case shardPrefix, pinPrefix:
			hosts = append(hosts, e)
		default:
			records = append(records, e)
		}
	}
	if n.first == nil {
		n.followLogins(records)
	}
	n.followEmergencies(records)
	if n.s.closed {
		if len(hosts) > 0 { // it no longer follows which groups are its own
			n.handOverUnstored()
		}
		return
	}
	if n.first == nil {
		n.followGroups(records)
		n.followNotices(records)
	}
	n.followNodes(nodes)
	n.followClients(clients)
	n.followHosts(hosts, len(nodes) > 0)
	n.mergeHandovers()
}

func (n *node) advance() {
	close(n.progress)
	n.progress = make(chan struct{})
}

// await returns once done, which runs under the lock, says so.
func (n *node) await(ctx context.Context, done func() bool) error {
	for {
		var progress chan struct{}
		n.s.do(func() {
			if !done() {
				progress = n.progress
			}
		})
		if progress == nil {
			return nil
		}
		select {
		case <-progress:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// A write is one transaction, drawn up under the lock from the node's copy of the store.
type write struct {
	unchanged map[string]cluster.Revision
	changes   []cluster.Entry
}

// ifUnchanged makes a write depend on some keys being as the node knows them.
func (n *node) ifUnchanged(w *write, keys ...string) {
	if w.unchanged == nil {
		w.unchanged = map[string]cluster.Revision{}
	}
	for _, key := range keys {
		w.unchanged[key] = n.versions[key]
	}
}

// commit needs no lock. It returns when the node's copy shows the write or, with [cluster.ErrConflict], what was in its way.
func (n *node) commit(ctx context.Context, w write) error {
	_, err := n.commitAt(ctx, w)
	return err
}

func (n *node) commitAt(ctx context.Context, w write) (cluster.Revision, error) {
	ctx, cancel := context.WithTimeout(ctx, storeLimit)
	defer cancel()
	at, err := n.store.Commit(ctx, w.unchanged, w.changes...)
	switch {
	case err == nil:
		_ = n.await(ctx, func() bool { return n.seen >= at || n.removed(w.changes) }) // it is stored all the same
	case errors.Is(err, cluster.ErrConflict):
		if n.await(ctx, func() bool { return n.outdated(w) }) != nil {
			return 0, errors.New("this node is behind the cluster's store")
		}
	}
	return at, err
}

// removed reports changes that only remove keys that are gone, and so may have made no revision.
func (n *node) removed(changes []cluster.Entry) bool {
	for _, e := range changes {
		if e.Value != nil || n.versions[e.Key] != 0 {
			return false
		}
	}
	return true
}

func (n *node) outdated(w write) bool {
	for key, revision := range w.unchanged {
		if n.versions[key] != revision {
			return true
		}
	}
	return false
}

// A signal holds a value while some work is due.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// work runs a job whenever it is due, and again after it has failed.
func (n *node) work(failure string, due signal, job func(context.Context) error) {
	complain := n.complaints(failure)
	n.workers.Go(func() {
		consume(due, n.life.Done(), func(struct{}) {
			err := job(n.life)
			if err != nil {
				due.raise()
			}
			if err != nil && !errors.Is(err, cluster.ErrConflict) {
				complain(err)
				pause(n.life, clusterstore.RetryDelay)
			}
		})
	})
}

// complaints returns what logs one goroutine's failures, at most one in ten seconds.
func (n *node) complaints(message string) func(error) {
	var last time.Time
	return func(err error) {
		if n.life.Err() == nil && (time.Since(last) >= 10*time.Second || errors.Is(err, clusterstore.ErrReplaced)) {
			last = time.Now()
			n.s.log.Warn(message, "error", err)
		}
	}
}

// pause reports false if ctx ends first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
