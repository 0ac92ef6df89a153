// Package clusterstore is a cluster's backend as its nodes use it: with every value encrypted under the
// cluster key, within the limits of a transaction, and followed through failures. docs/cluster.md lists the keys.
package clusterstore

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/server/cluster"
)

// RecordPrefix begins the key of each record that a single server would have in its store.
const RecordPrefix = "records/"

// The key that says what the others are. Its revision tells one cluster from the next in the same place.
const (
	formatKey = "format"
	format    = "1"
)

// The bounds of a batch leave room for two conditions on each key, and for a few more keys.
const (
	batchKeys  = 50
	batchBytes = 1 << 20
	maxBytes   = 5 << 18
)

// RetryDelay is the pause before a request that has failed is made again.
const RetryDelay = 200 * time.Millisecond

// Errors to match with [errors.Is].
var (
	ErrKey      = errors.New("the cluster key is not the one that this cluster was made with")
	ErrTooLarge = errors.New("the record is too large for the cluster's store")
	ErrReplaced = errors.New("the cluster's store has been emptied or replaced: restore it, and restart this node")
)

// A Store is a backend under its key. It is safe for concurrent use.
type Store struct {
	backend cluster.Backend
	key     *Key
	made    cluster.Revision
}

// Open checks the key against a cluster, or makes it the key of a new one.
func Open(ctx context.Context, backend cluster.Backend, key *Key) (*Store, error) {
	mark := cluster.Entry{Key: formatKey, Value: key.seal(formatKey, []byte(format))}
	for {
		found, _, err := backend.List(ctx, formatKey)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			_, err := backend.Commit(ctx, map[string]cluster.Revision{formatKey: 0}, []cluster.Entry{mark})
			if err != nil && !errors.Is(err, cluster.ErrConflict) {
				return nil, err
			}
			continue
		}
		version, err := key.open(formatKey, found[0].Value)
		if err != nil {
			return nil, ErrKey
		} else if string(version) != format {
			return nil, fmt.Errorf("the cluster's store has format %.20q, from a newer release", version)
		}
		return &Store{backend, key, found[0].Revision}, nil
	}
}

// List returns the entries under a prefix, in the clear.
func (s *Store) List(ctx context.Context, prefix string) ([]cluster.Entry, cluster.Revision, error) {
	entries, at, err := s.backend.List(ctx, prefix)
	for i := 0; i < len(entries) && err == nil; i++ {
		entries[i].Value, err = s.key.open(entries[i].Key, entries[i].Value)
	}
	return entries, at, err
}

// Commit is [cluster.Backend.Commit] for changes in the clear: one of [Batches], and at most a few more.
func (s *Store) Commit(ctx context.Context, unchanged map[string]cluster.Revision, changes ...cluster.Entry) (cluster.Revision, error) {
	sealed, size := slices.Clone(changes), 0
	for i, e := range sealed {
		if e.Value != nil {
			sealed[i].Value = s.key.seal(e.Key, e.Value)
		}
		size += len(e.Key) + len(sealed[i].Value)
		if size > maxBytes || len(e.Value) > maxValue {
			return 0, fmt.Errorf("%w: %.80q", ErrTooLarge, e.Key)
		}
	}
	conditions := map[string]cluster.Revision{formatKey: s.made}
	maps.Copy(conditions, unchanged)
	return s.backend.Commit(ctx, conditions, sealed)
}

// Batches splits changes into parts that each fit a transaction.
func Batches(changes []cluster.Entry) iter.Seq[[]cluster.Entry] {
	return func(yield func([]cluster.Entry) bool) {
		start, size := 0, 0
		for i, e := range changes {
			size += len(e.Key) + len(e.Value)
			if i > start && (i-start == batchKeys || size > batchBytes) {
				if !yield(changes[start:i:i]) {
					return
				}
				start, size = i, len(e.Key)+len(e.Value)
			}
		}
		if start < len(changes) {
			yield(changes[start:])
		}
	}
}

// Records returns records as entries, in the order of their names.
func Records(records map[string][]byte) (entries []cluster.Entry) {
	for _, name := range slices.Sorted(maps.Keys(records)) {
		entries = append(entries, cluster.Entry{Key: RecordPrefix + name, Value: records[name]})
	}
	return entries
}

// Establish stores records unless some of them exist, and returns those that the store then has.
// Of nodes that start together, all get the secrets of the first.
func (s *Store) Establish(ctx context.Context, records map[string][]byte) (map[string][]byte, error) {
	absent := map[string]cluster.Revision{}
	for name := range records {
		absent[RecordPrefix+name] = 0
	}
	_, err := s.Commit(ctx, absent, Records(records)...)
	if !errors.Is(err, cluster.ErrConflict) {
		return records, err
	}
	found := map[string][]byte{}
	for name := range records {
		entries, _, err := s.List(ctx, RecordPrefix+name)
		if err != nil {
			return nil, err
		} else if len(entries) == 0 || entries[0].Key != RecordPrefix+name {
			return nil, fmt.Errorf("the cluster's store lacks %q, and has a record that goes with it", name)
		}
		found[name] = entries[0].Value
	}
	return found, nil
}
