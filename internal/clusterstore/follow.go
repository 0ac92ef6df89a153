package clusterstore

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/server/cluster"
)

// A Follower passes on every change to a store. It is not safe for concurrent use.
type Follower struct {
	store *Store
	at    cluster.Revision
	known map[string]cluster.Revision
}

// Follow returns all that a store holds, and what follows it from there.
func (s *Store) Follow(ctx context.Context) (*Follower, []cluster.Entry, error) {
	f := &Follower{store: s, known: map[string]cluster.Revision{}}
	entries, err := f.catchUp(ctx)
	if err != nil {
		return nil, nil, err
	}
	entries, err = f.open(entries)
	return f, entries, err
}

// Revision returns how far the follower has come.
func (f *Follower) Revision() cluster.Revision { return f.at }

// Run returns when ctx ends. It gives changed the changes in order or, after a gap that the backend has
// forgotten, their sum. failed is told of each setback, after which Run goes on.
func (f *Follower) Run(ctx context.Context, changed func([]cluster.Entry, cluster.Revision), failed func(error)) {
	pass := func(entries []cluster.Entry) {
		entries, err := f.open(entries)
		if err != nil {
			failed(err)
		}
		changed(entries, f.at)
	}
	for {
		err := f.watch(ctx, pass)
		if errors.Is(err, cluster.ErrCompacted) {
			var entries []cluster.Entry
			entries, err = f.catchUp(ctx)
			if err == nil {
				pass(entries)
				continue
			}
		}
		if ctx.Err() != nil {
			return
		}
		failed(err)
		if errors.Is(err, ErrReplaced) {
			return // to follow would be to drop every group and key
		}
		select {
		case <-time.After(RetryDelay):
		case <-ctx.Done():
		}
	}
}

func (f *Follower) watch(ctx context.Context, pass func([]cluster.Entry)) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	err := f.store.backend.Watch(ctx, f.at, func(entries []cluster.Entry) {
		if slices.ContainsFunc(entries, func(e cluster.Entry) bool { return e.Key == formatKey }) {
			stop(ErrReplaced)
		}
		if ctx.Err() == nil {
			f.at = entries[len(entries)-1].Revision
			pass(entries)
		}
	})
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	return err
}

// catchUp returns how the store differs from what has been passed on.
func (f *Follower) catchUp(ctx context.Context) (changes []cluster.Entry, err error) {
	entries, at, err := f.store.backend.List(ctx, "")
	if err != nil {
		return nil, err
	}
	if !slices.ContainsFunc(entries, func(e cluster.Entry) bool { return e.Key == formatKey && e.Revision == f.store.made }) {
		return nil, ErrReplaced
	}
	gone := maps.Clone(f.known)
	for _, e := range entries {
		delete(gone, e.Key)
		if f.known[e.Key] != e.Revision {
			changes = append(changes, e)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(gone)) {
		changes = append(changes, cluster.Entry{Key: key, Revision: at})
	}
	f.at = at
	return changes, nil
}

// open leaves out what cannot be decrypted, and returns why.
func (f *Follower) open(entries []cluster.Entry) (opened []cluster.Entry, failure error) {
	for _, e := range entries {
		if e.Value == nil {
			delete(f.known, e.Key)
		} else {
			var err error
			f.known[e.Key] = e.Revision
			e.Value, err = f.store.key.open(e.Key, e.Value)
			if err != nil {
				failure = err
				continue
			}
		}
		opened = append(opened, e)
	}
	return opened, failure
}
