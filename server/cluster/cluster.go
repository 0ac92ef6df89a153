// Package cluster is what the nodes of a cluster need of the store that they share: leases, a watch, and
// compare-and-swap by revision. Package etcd below it implements that. docs/cluster.md describes the cluster.
package cluster

import (
	"context"
	"errors"
	"time"
)

// Errors of a [Backend], to match with [errors.Is]. After any other, a write may or may not have been made.
var (
	ErrConflict  = errors.New("cluster: a key has changed since it was read")
	ErrExpired   = errors.New("cluster: the lease has expired")
	ErrCompacted = errors.New("cluster: the changes since that revision are no longer known")
)

// A Revision numbers the changes to a whole store, in order.
type Revision int64

// A Lease removes its keys when it is not renewed in time. Zero is no lease.
type Lease int64

// An Entry is a key with its value.
type Entry struct {
	Key      string
	Value    []byte   // nil if the key is removed
	Lease    Lease    // to write the key under
	Revision Revision // of the key's last change, in an entry that was read
}

// A Backend is a linearizable key-value store, safe for concurrent use. A server writes no value that is
// empty or in the clear, and keeps each Commit within 128 keys and 1.25 MiB, as etcd's defaults demand.
type Backend interface {
	// List returns the entries whose keys have a prefix, as they all were at one revision.
	List(ctx context.Context, prefix string) ([]Entry, Revision, error)
	// Watch passes on every change after a revision, in order, until it fails or ctx ends.
	// The changes of one revision come in one call.
	Watch(ctx context.Context, after Revision, changed func([]Entry)) error
	// Commit makes all of the changes if each key in unchanged still has that revision, where zero
	// stands for a key that does not exist. It returns the store's revision, also with [ErrConflict].
	Commit(ctx context.Context, unchanged map[string]Revision, changes []Entry) (Revision, error)

	// Grant returns a lease that lasts so long after each renewal.
	Grant(ctx context.Context, life time.Duration) (Lease, error)
	// Renew restarts a lease's time, and changes no revision.
	Renew(ctx context.Context, lease Lease) error
	// Revoke ends a lease now.
	Revoke(ctx context.Context, lease Lease) error
}
