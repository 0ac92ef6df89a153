package memetcd

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/server/cluster"
)

// CheckContract holds an empty backend to what [cluster.Backend] says. Both this package's and a real etcd pass
// it, which is why tests on the one speak for the other. compact forgets the history up to a revision.
func CheckContract(t *testing.T, b cluster.Backend, compact func(cluster.Revision)) {
	ctx := t.Context()
	commit := func(want error, unchanged map[string]cluster.Revision, changes ...cluster.Entry) cluster.Revision {
		t.Helper()
		at, err := b.Commit(ctx, unchanged, changes)
		if !errors.Is(err, want) {
			t.Fatalf("Commit: %v, want %v", err, want)
		}
		return at
	}
	first := commit(nil, map[string]cluster.Revision{"a/1": 0}, put("a/1", "x", 0), put("b", "y", 0))
	if at := commit(cluster.ErrConflict, map[string]cluster.Revision{"a/1": 0}, put("b", "lost", 0)); at != first {
		t.Errorf("a conflict gives revision %d, want %d", at, first)
	}
	commit(nil, map[string]cluster.Revision{"a/1": first}, put("a/2", "z", 0), cluster.Entry{Key: "b"})
	short, err := b.Grant(ctx, 2*time.Second)
	long, err2 := b.Grant(ctx, time.Minute)
	if err := errors.Join(err, err2); err != nil {
		t.Fatal(err)
	}
	leased := commit(nil, nil, put("c", "short", short), put("d", "long", long))
	if err := errors.Join(b.Renew(ctx, long), b.Renew(ctx, long)); err != nil {
		t.Error(err)
	}
	listed, _, err := b.List(ctx, "a/")
	if got, want := describe(listed, first), "a/1=x@0 a/2=z@1"; got != want || err != nil {
		t.Errorf("List: %q, %v; want %q", got, err, want)
	}

	watching, stop := context.WithTimeout(ctx, time.Minute)
	defer stop()
	var seen []cluster.Entry
	_ = b.Watch(watching, first, func(changes []cluster.Entry) { // it ends by stop
		seen = append(seen, changes...)
		if slices.ContainsFunc(changes, func(e cluster.Entry) bool { return e.Key == "c" && e.Value == nil }) {
			stop()
		}
	})
	if got, want := describe(seen, first), "a/2=z@1 b=@1 c=short@2 d=long@2 c=@3"; got != want {
		t.Errorf("Watch: %q, want %q", got, want)
	}
	if err := b.Revoke(ctx, long); err != nil {
		t.Error(err)
	}
	commit(cluster.ErrExpired, nil, put("c", "late", short))
	for _, err := range []error{b.Renew(ctx, short), b.Renew(ctx, long), b.Revoke(ctx, long)} {
		if !errors.Is(err, cluster.ErrExpired) {
			t.Errorf("a lease that has ended: %v", err)
		}
	}

	compact(leased + 2)
	for _, after := range []cluster.Revision{leased + 1, leased + 100} { // the past, and the future of a store that was put back
		limited, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		if err := b.Watch(limited, after, func([]cluster.Entry) {}); !errors.Is(err, cluster.ErrCompacted) {
			t.Errorf("Watch after %d: %v", after, err)
		}
	}
	checkLimits(t, b)
}

func checkLimits(t *testing.T, b cluster.Backend) {
	var batch []cluster.Entry
	for i := range maxOps + 1 {
		batch = append(batch, put(fmt.Sprint("big/", i), strings.Repeat("x", 10<<10), 0))
	}
	for name, changes := range map[string][]cluster.Entry{"keys": batch, "octets": {put("big/", strings.Repeat("x", maxBytes), 0)}} {
		if _, err := b.Commit(t.Context(), nil, changes); err == nil {
			t.Errorf("a transaction with too many %s is made", name)
		}
	}
	if _, err := b.Commit(t.Context(), nil, batch[:maxOps]); err != nil {
		t.Errorf("the largest transaction that a server makes: %v", err)
	}
}

func put(key, value string, lease cluster.Lease) cluster.Entry {
	return cluster.Entry{Key: key, Value: []byte(value), Lease: lease}
}

func describe(entries []cluster.Entry, base cluster.Revision) string {
	var words []string
	for _, e := range entries {
		words = append(words, fmt.Sprintf("%s=%s@%d", e.Key, e.Value, e.Revision-base))
	}
	return strings.Join(words, " ")
}
