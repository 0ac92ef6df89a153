package admit

// A Queue gives its senders turns, and keeps each one's items in order. It is not safe for
// concurrent use.
type Queue[K comparable, T any] struct {
	// Limit bounds the items of all senders together.
	Limit int

	lines   map[K]*line[K, T]
	turns   []*line[K, T]
	longest *line[K, T] // as far as pushes have shown
	size    int
}

type line[K comparable, T any] struct {
	sender K
	items  []T
}

// Len returns how many items wait.
func (q *Queue[K, T]) Len() int { return q.size }

// Waiting returns how many of a sender's items wait.
func (q *Queue[K, T]) Waiting(sender K) int {
	if l := q.lines[sender]; l != nil {
		return len(l.items)
	}
	return 0
}

// Push adds an item. If the queue is full, it gives up the newest item of the sender who has
// the most, which may be this one.
func (q *Queue[K, T]) Push(sender K, item T) (dropped T, full bool) {
	l := q.lines[sender]
	full = q.size >= q.Limit
	if full {
		most := q.longest
		if most == nil || most == l || len(most.items) < 2 || l != nil && len(l.items) >= len(most.items) {
			if l != nil {
				q.longest = l
			}
			return item, true
		}
		last := len(most.items) - 1
		dropped = most.items[last]
		clear(most.items[last:])
		most.items = most.items[:last]
		q.size--
	}
	if l == nil {
		if q.lines == nil {
			q.lines = map[K]*line[K, T]{}
		}
		l = &line[K, T]{sender: sender}
		q.lines[sender], q.turns = l, append(q.turns, l)
	}
	l.items = append(l.items, item)
	q.size++
	if q.longest == nil || len(l.items) > len(q.longest.items) {
		q.longest = l
	}
	return dropped, full
}

// Pop takes the oldest item of the sender whose turn it is.
func (q *Queue[K, T]) Pop() (item T, ok bool) {
	if q.size == 0 {
		return item, false
	}
	l := q.turns[0]
	item = l.items[0]
	clear(l.items[:1])
	clear(q.turns[:1])
	l.items, q.turns = l.items[1:], q.turns[1:]
	q.size--
	if len(l.items) > 0 {
		q.turns = append(q.turns, l)
	} else {
		delete(q.lines, l.sender)
	}
	return item, true
}
