package sipgobridge

import (
	"errors"
	"sync"
	"time"
)

// maxQueued bounds the messages that wait for one peer.
const maxQueued = 4096

var errBacklog = errors.New("too many messages wait for the peer")

// An outbox keeps each peer's messages in order. sipgo's writes block, and one peer must not hold up another.
type outbox struct {
	mu      sync.Mutex
	queues  map[string][]func() // a peer is present while its goroutine runs
	emptied chan struct{}       // set by flush
}

func (o *outbox) add(peer string, send func()) error {
	o.mu.Lock()
	defer o.mu.Unlock()
	queue, running := o.queues[peer]
	if len(queue) >= maxQueued {
		return errBacklog
	}
	if o.queues == nil {
		o.queues = map[string][]func(){}
	}
	o.queues[peer] = append(queue, send)
	if !running {
		go o.run(peer)
	}
	return nil
}

func (o *outbox) run(peer string) {
	for batch := o.take(peer); len(batch) > 0; batch = o.take(peer) {
		for _, send := range batch {
			send()
		}
	}
}

func (o *outbox) take(peer string) []func() {
	o.mu.Lock()
	defer o.mu.Unlock()
	batch := o.queues[peer]
	o.queues[peer] = nil
	if len(batch) == 0 {
		delete(o.queues, peer)
	}
	if len(o.queues) == 0 && o.emptied != nil {
		close(o.emptied)
		o.emptied = nil
	}
	return batch
}

// flush waits until nothing is queued, but not past limit.
func (o *outbox) flush(limit time.Duration) {
	emptied := make(chan struct{})
	o.mu.Lock()
	if len(o.queues) == 0 {
		close(emptied)
	} else {
		o.emptied = emptied
	}
	o.mu.Unlock()
	select {
	case <-emptied:
	case <-time.After(limit):
	}
}
