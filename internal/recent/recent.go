// Package recent is a table of bounded size for a pure machine.
package recent

// A Table forgets its oldest entry to make room.
type Table[K comparable, V any] struct {
	limit  int
	values map[K]V
	order  []K
}

// New returns a table for up to limit entries.
func New[K comparable, V any](limit int) *Table[K, V] {
	return &Table[K, V]{limit: limit, values: map[K]V{}}
}

// Put reports whether the key is new.
func (t *Table[K, V]) Put(key K, value V) bool {
	_, known := t.values[key]
	if !known {
		if len(t.order) == t.limit {
			delete(t.values, t.order[0])
			clear(t.order[:1])
			t.order = t.order[1:]
		}
		t.order = append(t.order, key)
	}
	t.values[key] = value
	return !known
}

// Get returns the value of a key, if the table still has it.
func (t *Table[K, V]) Get(key K) (V, bool) {
	value, ok := t.values[key]
	return value, ok
}

// Len returns the number of entries.
func (t *Table[K, V]) Len() int { return len(t.order) }
