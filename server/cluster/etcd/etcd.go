// Package etcd keeps what the nodes of a cluster share in etcd, version 3.4 or later. It is the only
// package that links gRPC.
package etcd

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/mvccpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/go-mcptt/mcptt/server/cluster"
)

// pageSize is how many keys one request of a List reads.
const pageSize = 5000

// Config says how to reach etcd. Only Endpoints is required.
type Config struct {
	Endpoints []string // the members' client URLs, such as "https://10.0.0.1:2379"
	// TLS has the roots and our certificate, for endpoints that are all https. Nil trusts the system's roots.
	TLS                *tls.Config
	Username, Password string
	// Prefix begins every key, so that clusters can share one etcd. Empty means "/mcptt/".
	Prefix string
}

// A Backend is etcd as a [cluster.Backend]. It sends all to one member, and turns to the next when that fails.
type Backend struct {
	cfg     Config
	members []*member
	turn    atomic.Pointer[turn]

	renewals renewals
}

var _ cluster.Backend = (*Backend)(nil)

// New checks the configuration. Connections are made when they are first needed.
func New(cfg Config) (*Backend, error) {
	cfg.Prefix = cmp.Or(cfg.Prefix, "/mcptt/")
	b := &Backend{cfg: cfg}
	for _, endpoint := range cfg.Endpoints {
		u, err := url.Parse(endpoint)
		switch {
		case err == nil && u.User != nil:
			return nil, fmt.Errorf("etcd: %s: give the user and the password apart from the URL", u.Redacted())
		case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Port() == "" || u.Hostname() == "" || len(u.Path) > 1:
			return nil, fmt.Errorf("etcd: want a URL such as http://127.0.0.1:2379, not %q", endpoint)
		case u.Scheme == "http" && cfg.TLS != nil:
			return nil, fmt.Errorf("etcd: %s would not use the TLS settings: want https", endpoint)
		}
		b.members = append(b.members, &member{endpoint: u.Scheme + "://" + u.Host})
	}
	switch {
	case len(b.members) == 0:
		return nil, errors.New("etcd: no endpoint is given")
	case (cfg.Username == "") != (cfg.Password == ""):
		return nil, errors.New("etcd: a user and a password go together")
	case !strings.HasSuffix(cfg.Prefix, "/"): // or else one cluster's keys could begin with another's prefix
		return nil, fmt.Errorf("etcd: the prefix %q must end with a slash", cfg.Prefix)
	}
	b.turn.Store(newTurn(0))
	return b, nil
}

// Close closes the connections. Close the server first.
func (b *Backend) Close() error {
	for _, m := range b.members {
		m.mu.Lock()
		if m.client != nil {
			_ = m.client.Close() // it reports only that it is closed
		}
		m.mu.Unlock()
	}
	return nil
}

func (b *Backend) entry(kv *mvccpb.KeyValue) cluster.Entry {
	return cluster.Entry{
		Key: string(kv.Key[len(b.cfg.Prefix):]), Value: kv.Value, Lease: cluster.Lease(kv.Lease), Revision: cluster.Revision(kv.ModRevision),
	}
}

// List is part of [cluster.Backend].
func (b *Backend) List(ctx context.Context, prefix string) (entries []cluster.Entry, _ cluster.Revision, _ error) {
	from, end := b.cfg.Prefix+prefix, clientv3.GetPrefixRangeEnd(b.cfg.Prefix+prefix)
	var revision int64
	for {
		var page *clientv3.GetResponse
		err := b.read(ctx, func(ctx context.Context, c *clientv3.Client) (err error) {
			page, err = c.Get(ctx, from, clientv3.WithRange(end), clientv3.WithRev(revision), clientv3.WithLimit(pageSize))
			return err
		})
		if err != nil {
			return nil, 0, err
		}
		revision = cmp.Or(revision, page.Header.Revision)
		for _, kv := range page.Kvs {
			entries, from = append(entries, b.entry(kv)), string(kv.Key)+"\x00"
		}
		if !page.More {
			return entries, cluster.Revision(revision), nil
		}
	}
}

// Watch is part of [cluster.Backend].
func (b *Backend) Watch(ctx context.Context, after cluster.Revision, changed func([]cluster.Entry)) error {
	return b.ask(ctx, func(ctx context.Context, c *clientv3.Client) error {
		// A store that was put back from a snapshot would take a watch of its future, and say nothing.
		limited, cancel := context.WithTimeout(ctx, requestLimit)
		defer cancel()
		now, err := c.Get(limited, b.cfg.Prefix)
		if err != nil {
			return err
		} else if now.Header.Revision < int64(after) {
			return cluster.ErrCompacted
		}
		watcher := clientv3.NewWatcher(c) // with a stream of its own, and so with a fresh token
		defer watcher.Close()
		// It starts at a revision that was seen: one compacted at the next could hide a removal.
		for res := range watcher.Watch(ctx, b.cfg.Prefix, clientv3.WithPrefix(), clientv3.WithRev(int64(max(after, 1)))) {
			if res.CompactRevision != 0 {
				return cluster.ErrCompacted
			} else if res.Err() != nil {
				return res.Err()
			}
			var entries []cluster.Entry
			for _, ev := range res.Events {
				if ev.Kv.ModRevision > int64(after) {
					entries = append(entries, b.entry(ev.Kv))
				}
			}
			if len(entries) > 0 {
				changed(entries)
			}
		}
		return cmp.Or(ctx.Err(), errors.New("the watch has ended"))
	})
}

// Commit is part of [cluster.Backend].
func (b *Backend) Commit(ctx context.Context, unchanged map[string]cluster.Revision, changes []cluster.Entry) (cluster.Revision, error) {
	var conditions []clientv3.Cmp
	for key, revision := range unchanged {
		conditions = append(conditions, clientv3.Compare(clientv3.ModRevision(b.cfg.Prefix+key), "=", int64(revision)))
	}
	ops := make([]clientv3.Op, len(changes))
	for i, e := range changes {
		ops[i] = clientv3.OpDelete(b.cfg.Prefix + e.Key)
		if e.Value != nil {
			ops[i] = clientv3.OpPut(b.cfg.Prefix+e.Key, string(e.Value), clientv3.WithLease(clientv3.LeaseID(e.Lease)))
		}
	}
	var res *clientv3.TxnResponse
	err := b.ask(ctx, func(ctx context.Context, c *clientv3.Client) (err error) {
		res, err = c.Txn(ctx).If(conditions...).Then(ops...).Commit()
		return leaseError(err)
	})
	switch {
	case err != nil:
		return 0, err
	case !res.Succeeded:
		return cluster.Revision(res.Header.Revision), cluster.ErrConflict
	}
	return cluster.Revision(res.Header.Revision), nil
}

// Grant is part of [cluster.Backend]. etcd has whole seconds, and a least life that follows its election timeout.
func (b *Backend) Grant(ctx context.Context, life time.Duration) (lease cluster.Lease, err error) {
	err = b.read(ctx, func(ctx context.Context, c *clientv3.Client) error { // a lease too many holds nothing, and expires
		res, err := c.Grant(ctx, int64((life+time.Second-1)/time.Second))
		if err == nil {
			lease = cluster.Lease(res.ID)
		}
		return err
	})
	return lease, err
}

// Renew is part of [cluster.Backend].
func (b *Backend) Renew(ctx context.Context, lease cluster.Lease) error {
	return b.ask(ctx, func(ctx context.Context, c *clientv3.Client) error { return b.renewals.send(ctx, c, lease) })
}

// renewals keeps one stream for all. The client logs in anew for each stream, which etcd writes to its log.
type renewals struct {
	mu     sync.Mutex
	client *clientv3.Client // whose the stream is; nil without one
	stream etcdserverpb.Lease_LeaseKeepAliveClient
	close  context.CancelFunc
}

func (r *renewals) send(ctx context.Context, c *clientv3.Client, lease cluster.Lease) (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.client != c {
		if r.close != nil {
			r.close()
		}
		var life context.Context
		life, r.close = context.WithCancel(context.WithoutCancel(ctx))
		stop := context.AfterFunc(ctx, r.close)
		r.stream, err = etcdserverpb.NewLeaseClient(c.ActiveConnection()).LeaseKeepAlive(life)
		stop()
	}
	r.client = nil
	defer context.AfterFunc(ctx, r.close)()
	var res *etcdserverpb.LeaseKeepAliveResponse
	if err == nil {
		_ = r.stream.Send(&etcdserverpb.LeaseKeepAliveRequest{ID: int64(lease)}) // Recv gives the cause
		res, err = r.stream.Recv()
	}
	if err != nil || ctx.Err() != nil {
		return cmp.Or(ctx.Err(), rpctypes.Error(err))
	}
	r.client = c
	if res.TTL <= 0 {
		return cluster.ErrExpired
	}
	return nil
}

// Revoke is part of [cluster.Backend].
func (b *Backend) Revoke(ctx context.Context, lease cluster.Lease) error {
	return b.read(ctx, func(ctx context.Context, c *clientv3.Client) error {
		_, err := c.Revoke(ctx, clientv3.LeaseID(lease))
		return leaseError(err)
	})
}

func leaseError(err error) error {
	if errors.Is(err, rpctypes.ErrLeaseNotFound) {
		return cluster.ErrExpired
	}
	return err
}
