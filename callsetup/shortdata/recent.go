package shortdata

// A recent is a table that forgets its oldest entry to make room.
type recent[K comparable, V any] struct {
	limit  int
	values map[K]V
	order  []K
}

func newRecent[K comparable, V any](limit int) *recent[K, V] {
	return &recent[K, V]{limit: limit, values: map[K]V{}}
}

// put reports whether the key is new.
func (r *recent[K, V]) put(key K, value V) bool {
	_, known := r.values[key]
	if !known {
		if len(r.order) == r.limit {
			r.dropOldest()
		}
		r.order = append(r.order, key)
	}
	r.values[key] = value
	return !known
}

func (r *recent[K, V]) dropOldest() {
	delete(r.values, r.order[0])
	clear(r.order[:1])
	r.order = r.order[1:]
}
