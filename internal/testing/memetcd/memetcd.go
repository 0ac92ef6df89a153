// Package memetcd is a [cluster.Backend] in memory, for tests under testing/synctest. It has etcd's limits,
// and its faults: a node that is cut off, a lost quorum, leases that expire and history that is compacted.
package memetcd

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/server/cluster"
)

// The limits of a transaction in etcd, by default.
const (
	maxOps   = 128
	maxBytes = 3 << 19
)

// latency is the way to the store, and again the way back, so that requests can cross.
const latency = time.Millisecond

// A Store is the one store that all [Conn]s reach.
type Store struct {
	mu        sync.Mutex
	changed   chan struct{} // closed and replaced at every change, of the faults too
	entries   map[string]cluster.Entry
	history   [][]cluster.Entry // by revision, from 1
	compacted cluster.Revision
	leases    map[cluster.Lease]*lease
	lastLease cluster.Lease
	noQuorum  bool
}

type lease struct {
	life  time.Duration
	timer *time.Timer
}

// New returns an empty store.
func New() *Store {
	return &Store{changed: make(chan struct{}), entries: map[string]cluster.Entry{}, leases: map[cluster.Lease]*lease{}}
}

// change runs f under the lock, and wakes all who wait.
func (s *Store) change(f func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	f()
	close(s.changed)
	s.changed = make(chan struct{})
}

// Revision returns how many writes there have been.
func (s *Store) Revision() cluster.Revision {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.revision()
}

func (s *Store) revision() cluster.Revision { return cluster.Revision(len(s.history)) }

// Compact forgets the history, so that a watch that is behind cannot resume.
func (s *Store) Compact() { s.change(func() { s.compacted = s.revision() }) }

// SetQuorum stops the store or lets it go on. As in etcd, no lease expires meanwhile, and each then starts afresh.
func (s *Store) SetQuorum(has bool) {
	s.change(func() {
		s.noQuorum = !has
		for _, l := range s.leases {
			l.timer.Stop()
			if has {
				l.timer.Reset(l.life)
			}
		}
	})
}

func (s *Store) write(changes []cluster.Entry) {
	var made []cluster.Entry
	for _, e := range changes {
		_, exists := s.entries[e.Key]
		e.Value, e.Revision = slices.Clone(e.Value), s.revision()+1
		if e.Value != nil {
			s.entries[e.Key], made = e, append(made, e)
		} else if exists {
			delete(s.entries, e.Key)
			made = append(made, e)
		}
	}
	if len(made) > 0 {
		s.history = append(s.history, made)
	}
}

func (s *Store) endLease(id cluster.Lease) error {
	if s.leases[id] == nil {
		return cluster.ErrExpired
	}
	s.leases[id].timer.Stop()
	delete(s.leases, id)
	var gone []cluster.Entry
	for _, key := range slices.Sorted(maps.Keys(s.entries)) {
		if s.entries[key].Lease == id {
			gone = append(gone, cluster.Entry{Key: key})
		}
	}
	s.write(gone)
	return nil
}

// A Conn is one node's way to the store.
type Conn struct {
	s   *Store
	cut bool
}

// Connect returns a way to the store that can be cut alone.
func (s *Store) Connect() *Conn { return &Conn{s: s} }

// SetCut has requests and watches hang, or go on. A request that is under way may be made and never answered.
func (c *Conn) SetCut(cut bool) { c.s.change(func() { c.cut = cut }) }

// await returns once the store is in reach and ready says so, under the lock.
func (c *Conn) await(ctx context.Context, ready func() bool) error {
	for ctx.Err() == nil {
		c.s.mu.Lock()
		done, changed := !c.cut && !c.s.noQuorum && ready(), c.s.changed
		c.s.mu.Unlock()
		if done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

func (c *Conn) request(ctx context.Context, serve func() error) (err error) {
	travel := func() error {
		time.Sleep(latency)
		return c.await(ctx, func() bool { return true })
	}
	if err := travel(); err != nil {
		return err
	}
	c.s.change(func() { err = serve() })
	if err := travel(); err != nil {
		return err
	}
	return err
}

// List is part of [cluster.Backend].
func (c *Conn) List(ctx context.Context, prefix string) (entries []cluster.Entry, at cluster.Revision, err error) {
	err = c.request(ctx, func() error {
		for _, key := range slices.Sorted(maps.Keys(c.s.entries)) {
			if strings.HasPrefix(key, prefix) {
				entries = append(entries, c.s.entries[key])
			}
		}
		at = c.s.revision()
		return nil
	})
	return entries, at, err
}

// Watch is part of [cluster.Backend].
func (c *Conn) Watch(ctx context.Context, after cluster.Revision, changed func([]cluster.Entry)) error {
	for {
		var entries []cluster.Entry
		err := c.await(ctx, func() bool {
			if after >= c.s.compacted && after < c.s.revision() {
				entries, after = slices.Concat(c.s.history[after:]...), c.s.revision()
				return true
			}
			return after != c.s.revision()
		})
		if err != nil {
			return err
		} else if entries == nil {
			return cluster.ErrCompacted
		}
		time.Sleep(latency)
		changed(entries)
	}
}

// Commit is part of [cluster.Backend].
func (c *Conn) Commit(ctx context.Context, unchanged map[string]cluster.Revision, changes []cluster.Entry) (at cluster.Revision, err error) {
	err = c.request(ctx, func() error {
		defer func() { at = c.s.revision() }()
		size, keys := 0, map[string]bool{}
		for _, e := range changes {
			size, keys[e.Key] = size+len(e.Key)+len(e.Value), true
		}
		if max(len(unchanged), len(changes)) > maxOps || size > maxBytes || len(keys) < len(changes) {
			return errors.New("memetcd: the transaction is too large, or has a key twice")
		}
		for key, revision := range unchanged {
			if c.s.entries[key].Revision != revision {
				return cluster.ErrConflict
			}
		}
		if slices.ContainsFunc(changes, func(e cluster.Entry) bool { return e.Lease != 0 && c.s.leases[e.Lease] == nil }) {
			return cluster.ErrExpired
		}
		c.s.write(changes)
		return nil
	})
	return at, err
}

// Grant is part of [cluster.Backend].
func (c *Conn) Grant(ctx context.Context, life time.Duration) (id cluster.Lease, err error) {
	err = c.request(ctx, func() error {
		c.s.lastLease++
		id = c.s.lastLease
		granted := id
		c.s.leases[id] = &lease{life, time.AfterFunc(life, func() { c.s.change(func() { _ = c.s.endLease(granted) }) })}
		return nil
	})
	return id, err
}

// Renew is part of [cluster.Backend].
func (c *Conn) Renew(ctx context.Context, id cluster.Lease) error {
	return c.request(ctx, func() error {
		l := c.s.leases[id]
		if l == nil {
			return cluster.ErrExpired
		}
		l.timer.Reset(l.life)
		return nil
	})
}

// Revoke is part of [cluster.Backend].
func (c *Conn) Revoke(ctx context.Context, id cluster.Lease) error {
	return c.request(ctx, func() error { return c.s.endLease(id) })
}
