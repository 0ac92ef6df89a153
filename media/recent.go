package media

// recent is a small map that drops the entry used longest ago to make room.
type recent[K comparable, V any] struct {
	entries map[K]*entry[V]
	uses    uint64
}

type entry[V any] struct {
	value   V
	lastUse uint64
}

func (r *recent[K, V]) get(key K) *V {
	e := r.entries[key]
	if e == nil {
		return nil
	}
	r.uses++
	e.lastUse = r.uses
	return &e.value
}

func (r *recent[K, V]) add(key K, value V, limit int) (added, dropped *V) {
	if r.entries == nil {
		r.entries = map[K]*entry[V]{}
	}
	if len(r.entries) >= limit {
		var oldest K
		oldestUse := r.uses + 1
		for k, e := range r.entries {
			if e.lastUse < oldestUse {
				oldest, oldestUse, dropped = k, e.lastUse, &e.value
			}
		}
		delete(r.entries, oldest)
	}
	r.entries[key] = &entry[V]{value: value}
	return r.get(key), dropped
}
