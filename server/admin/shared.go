package admin

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/clusterstore"
	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/cluster"
)

const (
	sharedPatience = 5 * time.Second
	// orderKey changes with every entry that is set, so that each has been checked against all before it.
	// Two that exclude each other, as by one login name, would keep every node from starting.
	orderKey = "order/entries"
)

// A sharedStore keeps the entries in a cluster's store, where each node follows them.
type sharedStore struct {
	store    *clusterstore.Store
	follower *clusterstore.Follower
	first    map[string][]byte
	saved    map[string]cluster.Revision // of this node's own writes, which older ones must not undo
	order    cluster.Revision            // of orderKey, as far as the entries in force go
}

func openShared(ctx context.Context, cfg *server.ClusterConfig) (*sharedStore, error) {
	key, err := clusterstore.NewKey(cfg.Key)
	if err != nil {
		return nil, err
	}
	s := &sharedStore{first: map[string][]byte{}, saved: map[string]cluster.Revision{}}
	if s.store, err = clusterstore.Open(ctx, cfg.Backend, key); err != nil {
		return nil, err
	}
	var all []cluster.Entry
	s.follower, all, err = s.store.Follow(ctx)
	for _, e := range all {
		s.noteOrder(e)
		if id, ours := entryID(e); ours {
			s.first[recordPrefix+id] = e.Value
		}
	}
	return s, err
}

func (s *sharedStore) noteOrder(e cluster.Entry) {
	if e.Key == orderKey {
		s.order = max(s.order, e.Revision)
	}
}

func entryID(e cluster.Entry) (string, bool) {
	return strings.CutPrefix(e.Key, clusterstore.RecordPrefix+recordPrefix)
}

func (s *sharedStore) Load() (map[string][]byte, error) { return s.first, nil }

func (s *sharedStore) Save(changes map[string][]byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), sharedPatience)
	defer cancel()
	entries := clusterstore.Records(changes)
	var unchanged map[string]cluster.Revision
	if slices.ContainsFunc(entries, func(e cluster.Entry) bool { return e.Value != nil }) {
		unchanged, entries = map[string]cluster.Revision{orderKey: s.order}, append(entries, cluster.Entry{Key: orderKey, Value: []byte{0}})
	}
	at, err := s.store.Commit(ctx, unchanged, entries...)
	if errors.Is(err, cluster.ErrConflict) {
		return errors.New("another node has just set a user or a group: try again")
	} else if err != nil {
		return err
	}
	for _, e := range entries {
		e.Revision, s.saved[e.Key] = at, at
		s.noteOrder(e)
	}
	return nil
}

// followEntries runs until the server closes. The server's own follower reports the store's setbacks.
func (s *Service) followEntries(shared *sharedStore) {
	ctx, cancel := context.WithCancel(context.Background())
	events := s.server.Events(ctx)
	go func() {
		defer cancel()
		for range events { // only their end matters
		}
	}()
	go shared.follower.Run(ctx, func(changed []cluster.Entry, at cluster.Revision) { s.takeEntries(shared, changed, at) }, func(error) {})
}

func (s *Service) takeEntries(shared *sharedStore, changed []cluster.Entry, at cluster.Revision) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var next entries
	for _, e := range changed {
		shared.noteOrder(e)
		id, ours := entryID(e)
		if !ours || at < shared.saved[e.Key] {
			continue
		}
		delete(shared.saved, e.Key)
		if next == nil {
			next = maps.Clone(s.entries)
		}
		if e.Value == nil {
			delete(next, id)
		} else if entry, err := serverconfig.ParseEntries(s.names, e.Value); err == nil {
			next[id] = entry
		} else {
			s.log.Error("cannot read what another node has set", "id", id, "error", err)
		}
	}
	if next == nil {
		return
	}
	_, inForce, err := s.provision(next.addTo(s.configured))
	if inForce {
		s.entries = next
	}
	if err != nil {
		s.log.Error("cannot take the users and groups that another node has set", "error", err)
	}
}
