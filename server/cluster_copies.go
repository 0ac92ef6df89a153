package server

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"
)

// An emergency does not wait long for the store. So that it outlasts its host all the same, the host gives the
// other nodes a copy of what it has not stored. If it then leaves the cluster, they store that as its handovers.

const (
	copiesPath = "/unstored"
	// copyDelay spares a store that answers in time the copies, and leaves them most of maxSaveWait.
	copyDelay = maxSaveWait / 4
	copyLimit = time.Second
	maxCopies = 64 << 20 // octets from one node
)

type emergencyCopies struct {
	copies map[string][]handover // by the run of the node that has given them
	given  map[string]string     // what each other run has of this node's, in JSON; only giveCopies uses it
	due    signal
}

func (n *node) initCopies() {
	n.emergencyCopies = emergencyCopies{copies: map[string][]handover{}, given: map[string]string{}, due: make(signal, 1)}
}

// unstoredHandovers returns what this node would hand over if it lost all its groups now.
func (n *node) unstoredHandovers() (list []handover) {
	for _, group := range slices.Sorted(maps.Keys(n.unstored)) {
		if record := n.unstored[group]; record != nil && !bytes.Equal(record, n.written[group]) {
			list = append(list, handover{group, record, n.written[group]})
		}
	}
	for _, key := range slices.Sorted(maps.Keys(n.outgoing)) {
		if h := n.outgoing[key]; h.Group != "" {
			list = append(list, h)
		}
	}
	return list
}

// giveCopies replaces what the other nodes have, with nothing once all is stored.
func (n *node) giveCopies(ctx context.Context) error {
	var overdue bool
	n.s.do(func() { overdue = n.s.emergencies.overdue })
	if !overdue && !pause(ctx, copyDelay) {
		return nil
	}
	var list []handover
	runs := map[string]string{}
	n.s.do(func() {
		list = n.unstoredHandovers()
		for _, name := range n.others() {
			if m := n.members[name]; m.HTTPS != "" && n.isMember() {
				runs[m.Run] = name
			}
		}
	})
	const nothing, unknown = "null", "?" // the second equals no list
	data, _ := json.Marshal(list)        // every field can be written
	maps.DeleteFunc(n.given, func(run, _ string) bool { return runs[run] == "" })
	maps.DeleteFunc(runs, func(run, _ string) bool { return cmp.Or(n.given[run], nothing) == string(data) })
	var mu sync.Mutex
	var giving sync.WaitGroup
	var failures error
	for run, name := range runs {
		giving.Go(func() {
			err := n.giveTo(ctx, name, data)
			mu.Lock()
			defer mu.Unlock()
			n.given[run] = string(data)
			if err != nil {
				n.given[run], failures = unknown, errors.Join(failures, fmt.Errorf("node %s: %w", name, err))
			}
		})
	}
	giving.Wait()
	return failures
}

func (n *node) giveTo(ctx context.Context, name string, data []byte) error {
	ctx, cancel := context.WithTimeout(ctx, copyLimit)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodPut, copiesPath+"?run="+n.run, bytes.NewReader(data))
	if err != nil {
		return err
	}
	res, err := n.s.AskNode(name, req)
	if err != nil {
		return err
	}
	defer res.Body.Close()
	if res.StatusCode != http.StatusOK {
		return errors.New(res.Status)
	}
	return nil
}

func (n *node) takeCopies(w http.ResponseWriter, r *http.Request) {
	var list []handover
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxCopies)).Decode(&list); err != nil {
		http.Error(w, err.Error(), http.StatusBadRequest)
		return
	}
	run := r.URL.Query().Get("run")
	n.s.do(func() {
		if slices.ContainsFunc(n.others(), func(name string) bool { return n.members[name].Run == run }) {
			n.copies[run] = list
		}
	})
}

// handOverCopies follows the end of a run's membership.
func (n *node) handOverCopies(run string) {
	for _, h := range n.copies[run] {
		n.outgoing[handoverPrefix+rand.Text()] = h
		n.noteChange()
	}
	delete(n.copies, run)
}
