package server

import (
	"context"
	"encoding/json"
	"errors"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/internal/clusterstore"
	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/server/cluster"
)

const (
	// groupsKey changes with every write of groups, so that each rests on all before it: one group's
	// record can forbid another's, as by taking its path or its constituents.
	groupsKey = "order/groups"

	noticePrefix = "notices/" // and then the node; the value is its latest batch
	// noticeInterval and maxNotices bound the writes that wrong passwords can cause.
	noticeInterval = 100 * time.Millisecond
	maxNotices     = 1000

	usersAtOnce = 50
)

type sharedLogins struct {
	provider *idms.Provider // nil if there is none
	due      signal

	mu      sync.Mutex // in place of the server's lock
	notices []idms.Notice
}

// followGroups gives the documents function all the group records of the writes that it is told of.
func (n *node) followGroups(entries []cluster.Entry) {
	if n.s.documents.machine == nil || !slices.ContainsFunc(entries, func(e cluster.Entry) bool { return e.Key == groupsKey }) {
		return
	}
	records := map[string][]byte{}
	for _, e := range entries {
		records[strings.TrimPrefix(e.Key, clusterstore.RecordPrefix)] = e.Value
	}
	n.s.tellDocuments(management.Shared{Records: records})
}

// saveGroups is called under the lock, and returns the work to be done without it.
func (n *node) saveGroups(records map[string][]byte) func() error {
	last := n.versions[groupsKey]
	return func() error {
		for batch := range clusterstore.Batches(clusterstore.Records(records)) {
			var err error
			last, err = n.commitAt(n.life, write{
				unchanged: map[string]cluster.Revision{groupsKey: last},
				changes:   append(batch, cluster.Entry{Key: groupsKey, Value: []byte(n.name)}),
			})
			if errors.Is(err, cluster.ErrConflict) && len(records) > len(batch) {
				n.awaitGroupsLull()
			}
			if err != nil {
				return err
			}
		}
		return nil
	}
}

// awaitGroupsLull lets another node finish a long run of writes, as when both give all groups their first
// keys. Otherwise this one would draw up its own again after each of them.
func (n *node) awaitGroupsLull() {
	var before, now cluster.Revision
	for range 50 {
		n.s.do(func() { before, now = now, n.versions[groupsKey] })
		if now == before || !pause(n.life, clusterstore.RetryDelay) {
			return
		}
	}
}

func (n *node) followLogins(entries []cluster.Entry) {
	for _, e := range entries {
		user, err := n.s.revocations.ledger.Follow(strings.TrimPrefix(e.Key, clusterstore.RecordPrefix), e.Value, int64(e.Revision))
		if err != nil {
			n.s.log.Error("a record in the cluster's store cannot be read", "error", err)
		} else if user != "" && n.first == nil && !n.s.closed {
			n.s.endRevoked(user)
		}
	}
}

// saveLedger returns once the changes to logins so far are stored, merged with those of other nodes.
func (n *node) saveLedger() error {
	ledger := n.s.revocations.ledger
	for users := range slices.Chunk(ledger.Unshared(), usersAtOnce) {
		for err := cluster.ErrConflict; err != nil; {
			records, versions := ledger.Differences(users)
			if len(records) == 0 {
				break
			}
			w := write{map[string]cluster.Revision{}, clusterstore.Records(records)}
			for name, version := range versions {
				w.unchanged[clusterstore.RecordPrefix+name] = cluster.Revision(version)
			}
			err = n.commit(n.life, w)
			if err != nil && !errors.Is(err, cluster.ErrConflict) {
				return err
			}
		}
		ledger.Differences(users) // which notes that those are stored
	}
	return nil
}

// tellLogin needs no lock.
func (n *node) tellLogin(notice idms.Notice) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.notices) < maxNotices {
		n.notices = append(n.notices, notice)
	}
	n.sharedLogins.due.raise()
}

// storeNotices tries once: a notice that comes late or twice would lock a user out for nothing.
func (n *node) storeNotices(ctx context.Context) error {
	n.mu.Lock()
	notices := n.notices
	n.notices = nil
	n.mu.Unlock()
	if len(notices) == 0 {
		return nil
	}
	e := cluster.Entry{Key: noticePrefix + n.name}
	e.Value, _ = json.Marshal(notices) // every field can be written
	n.s.do(func() { e.Lease = n.lease })
	defer pause(ctx, noticeInterval)
	return n.commit(ctx, write{changes: []cluster.Entry{e}})
}

func (n *node) followNotices(entries []cluster.Entry) {
	for _, e := range entries {
		var notices []idms.Notice
		from, ok := strings.CutPrefix(e.Key, noticePrefix)
		if ok && from != n.name && n.provider != nil && json.Unmarshal(e.Value, &notices) == nil {
			for _, notice := range notices {
				n.provider.Hear(notice)
			}
		}
	}
}
