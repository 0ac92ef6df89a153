// Package recent is a table of bounded size for a pure machine.
package recent

// A Table forgets its oldest entry to make room. Add and remove keys only through its methods.
type Table[K comparable, V any] struct {
	Values map[K]V
	Order  []K // oldest first
	limit  int
}

// New returns a table for up to limit entries.
func New[K comparable, V any](limit int) *Table[K, V] {
	return &Table[K, V]{limit: limit, Values: map[K]V{}}
}

// Put reports whether the key is new.
func (t *Table[K, V]) Put(key K, value V) bool {
	_, known := t.Values[key]
	if !known {
		if len(t.Order) == t.limit {
			t.DropOldest()
		}
		t.Order = append(t.Order, key)
	}
	t.Values[key] = value
	return !known
}

// DropOldest needs a table that is not empty.
func (t *Table[K, V]) DropOldest() {
	delete(t.Values, t.Order[0])
	clear(t.Order[:1])
	t.Order = t.Order[1:]
}
