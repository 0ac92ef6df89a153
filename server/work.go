package server

import (
	"context"
	"net/netip"
	"runtime"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/admit"
)

// Bounds of the queues that lead to the lock.
const (
	maxBackgroundJobs = 16384
	maxPosted         = 4096
	maxAhead          = 1024
)

type workState struct {
	jobs    chan func() (then func())
	ahead   chan func()
	asked   askedJobs
	posted  chan func()
	life    context.Context
	stop    context.CancelFunc
	done    <-chan struct{} // of life
	workers sync.WaitGroup
}

// do runs f under the lock. Never call it from a hook, a route or an alarm.
func (s *Server) do(f func()) { s.loop.Do(f) }

// whileOpen is do for what must not happen once the server has closed.
func (s *Server) whileOpen(f func()) {
	s.do(func() {
		if !s.closed {
			f()
		}
	})
}

// background runs slow work without the lock, and then what it returns, if not nil,
// with it. It reports false, and does nothing, if too much work waits already.
func (s *Server) background(work func() (then func())) bool {
	select {
	case s.work.jobs <- work:
		return true
	default:
		s.counters.overloads.Add(1)
		return false
	}
}

// getAhead offers an idle worker something that will otherwise be done when it is needed.
func (s *Server) getAhead(work func()) {
	select {
	case s.work.ahead <- work:
	default:
	}
}

// A job is slow work, and what to do instead if there is no room for it.
type job struct {
	work   func() (then func())
	refuse func()
}

type askedJobs struct {
	mu     sync.Mutex
	queue  admit.Queue[netip.Addr, job]
	queued chan struct{} // holds a value for each job
}

// backgroundFor is background for work that anyone can ask for. Sources take turns, and in
// a full queue the one with the most gives way. Call it under the lock.
func (s *Server) backgroundFor(source netip.Addr, j job) {
	a := &s.work.asked
	a.mu.Lock()
	dropped, full := a.queue.Push(admit.Source(source), j)
	a.mu.Unlock()
	if full {
		s.counters.overloads.Add(1)
		dropped.refuse()
	} else {
		a.queued <- struct{}{}
	}
}

func (a *askedJobs) next() job {
	a.mu.Lock()
	defer a.mu.Unlock()
	j, _ := a.queue.Pop() // the caller has taken its value
	return j
}

// post has f run under the lock without waiting for it. It is the media plane's only
// way to signalling, and only for what is repeated if lost.
func (s *Server) post(f func()) {
	select {
	case s.work.posted <- f:
	default:
		s.counters.overloads.Add(1)
	}
}

func (s *Server) startWork() {
	w := &s.work
	w.life, w.stop = context.WithCancel(context.Background())
	w.jobs, w.posted, w.done = make(chan func() func(), maxBackgroundJobs), make(chan func(), maxPosted), w.life.Done()
	w.ahead = make(chan func(), maxAhead)
	w.asked.queue.Limit, w.asked.queued = maxBackgroundJobs, make(chan struct{}, maxBackgroundJobs)
	// One processor is left for media.
	for range max(1, runtime.GOMAXPROCS(0)-1) {
		w.workers.Go(s.runJobs)
		w.workers.Go(func() { consume(w.ahead, w.done, func(work func()) { work() }) })
	}
	w.workers.Go(func() { consume(w.posted, w.done, s.whileOpen) })
}

func (s *Server) runJobs() {
	for w := &s.work; ; runtime.Gosched() {
		var work func() (then func())
		select {
		case work = <-w.jobs:
		case <-w.asked.queued:
			work = w.asked.next().work
		case <-w.done:
			return
		}
		if then := work(); then != nil {
			s.whileOpen(then)
		}
	}
}

func consume[T any](items <-chan T, done <-chan struct{}, handle func(T)) {
	for {
		select {
		case item := <-items:
			handle(item)
		case <-done:
			return
		}
	}
}

func (s *Server) stopWork() {
	s.work.stop()
	s.work.workers.Wait()
}

// An alarm runs a function under the lock at a machine's deadline.
type alarm driver.Alarm

func (s *Server) newAlarm(ring func()) *alarm { return (*alarm)(s.loop.NewAlarm(ring)) }

func (a *alarm) set(at time.Time, running bool) { (*driver.Alarm)(a).Set(at, running) }

// markClosed ends all signalling: no callback or alarm runs afterwards.
func (s *Server) markClosed() {
	s.closed = true
	s.loop.Close()
}
