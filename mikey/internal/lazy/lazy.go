// Package lazy puts off building a key's speed table until the key has been
// used often enough to repay it.
package lazy

import "sync/atomic"

// FreeUses is the number of uses that go without the table. Logging in and
// receiving a few group keys stay within it, so a process that holds thousands
// of users keeps tables for the busy ones only.
const FreeUses = 8

// Table holds a T once it is built. It is safe for concurrent use, and its zero
// value is ready.
type Table[T any] struct {
	uses  atomic.Int64
	built atomic.Pointer[T]
}

// Get counts a use and returns the table, or nil if the caller must do without.
// The first use after FreeUses calls build; no other waits for it.
func (t *Table[T]) Get(build func() *T) *T {
	if t.built.Load() == nil && t.uses.Add(1) == FreeUses+1 {
		t.built.Store(build())
	}
	return t.built.Load()
}
