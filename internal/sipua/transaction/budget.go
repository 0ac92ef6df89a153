package transaction

import (
	"errors"
	"sync/atomic"
)

// Each connection may hold streamAllowance bytes each way, which is enough for any call.
// Beyond that they all draw on one budget, or many peers could each hold a large message.
const (
	streamAllowance = 64 << 10
	streamBudget    = 128 << 20
)

var errBudget = errors.New("connections hold too much data")

type budget struct{ used atomic.Int64 }

// resize notes that a buffer has changed size, and reports whether it may.
func (b *budget) resize(from, to int64) bool {
	growth := max(to, streamAllowance) - max(from, streamAllowance)
	return growth == 0 || b.used.Add(growth) <= streamBudget || growth < 0
}

// queue changes a connection's backlog, and reports whether that is within bounds.
func (s *stream) queue(size int) bool {
	backlog := s.backlog.Add(int64(size))
	return s.budget.resize(backlog-int64(size), backlog) && backlog <= maxStreamBacklog
}
