package capture

import "cmp"

// recent is a map that forgets what has not been asked for lately: it keeps
// between limit and twice limit entries.
type recent[K comparable, V any] struct{ young, old map[K]*V }

// get calls forget on each entry that makes room. forget must not use the map.
func (r *recent[K, V]) get(key K, limit int, forget func(*V)) *V {
	if v := r.young[key]; v != nil {
		return v
	}
	v := cmp.Or(r.old[key], new(V))
	delete(r.old, key)
	if r.young == nil || len(r.young) >= limit {
		for _, old := range r.old {
			forget(old)
		}
		r.young, r.old = map[K]*V{}, r.young
	}
	r.young[key] = v
	return v
}

func (r *recent[K, V]) each(visit func(*V)) {
	for _, generation := range []map[K]*V{r.old, r.young} {
		for _, v := range generation {
			visit(v)
		}
	}
}
