package load

import (
	"slices"
	"sync"
	"time"
)

// A tally counts requests and those that came to nothing.
type tally struct {
	mu     sync.Mutex
	counts Requests
}

const maxCauses = 10

// count takes a request's outcome.
func (t *tally) count(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts.Sent++
	if err == nil {
		return
	}
	t.counts.Lost++
	if len(t.counts.Causes) < maxCauses {
		t.counts.Causes = append(t.counts.Causes, err.Error())
	}
}

func (t *tally) read() Requests {
	t.mu.Lock()
	defer t.mu.Unlock()
	return Requests{t.counts.Sent, t.counts.Lost, slices.Clone(t.counts.Causes)}
}

// take returns the counts, and starts anew.
func (t *tally) take() (counts Requests) {
	t.mu.Lock()
	defer t.mu.Unlock()
	counts, t.counts = t.counts, Requests{}
	return counts
}

// add takes in another process's counts.
func (t *tally) add(more Requests) {
	t.mu.Lock()
	defer t.mu.Unlock()
	causes := append(t.counts.Causes, more.Causes...)
	t.counts = Requests{t.counts.Sent + more.Sent, t.counts.Lost + more.Lost, causes[:min(len(causes), maxCauses)]}
}

// A series is the times that one kind of request took.
type series struct {
	mu    sync.Mutex
	times []time.Duration
}

func (s *series) add(d time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.times = append(s.times, d)
}

// take returns the percentiles by nearest rank, and starts anew.
func (s *series) take() Latency {
	s.mu.Lock()
	defer s.mu.Unlock()
	times := s.times
	s.times = nil
	if len(times) == 0 {
		return Latency{}
	}
	slices.Sort(times)
	at := func(percent int) float64 { return milliseconds(times[(len(times)*percent+99)/100-1]) }
	return Latency{Count: len(times), P50: at(50), P90: at(90), P99: at(99), Max: at(100)}
}

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// per divides, with zero for what was never measured, which JSON can hold.
func per[A, B ~int | ~int64 | ~uint64 | ~float64](a A, b B) float64 {
	if b == 0 {
		return 0
	}
	return float64(a) / float64(b)
}
