package admit

import (
	"container/list"
	"net/netip"
	"sync"
)

// A Lobby holds the connections on which nobody has shown who they are. A newcomer always
// gets in, since it may bring an emergency, and the oldest makes room. It is safe for
// concurrent use.
type Lobby[T comparable] struct {
	// Limit bounds all connections, and SourceLimit those from one [Source].
	Limit, SourceLimit int

	mu       sync.Mutex
	all      list.List
	bySource map[netip.Addr]*list.List
	places   map[T]place
}

type place struct {
	source          netip.Addr
	inAll, inSource *list.Element
}

// Enter adds a connection, and returns the one to close for it, if any.
func (l *Lobby[T]) Enter(conn T, from netip.Addr) (oldest T, full bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.places == nil {
		l.bySource, l.places = map[netip.Addr]*list.List{}, map[T]place{}
	}
	source := Source(from)
	own := l.bySource[source]
	if own == nil {
		own = list.New()
		l.bySource[source] = own
	}
	l.places[conn] = place{source, l.all.PushBack(conn), own.PushBack(conn)}
	switch {
	case own.Len() > l.SourceLimit:
		oldest, full = own.Front().Value.(T)
	case l.all.Len() > l.Limit:
		oldest, full = l.all.Front().Value.(T)
	}
	if full {
		l.remove(oldest)
	}
	return oldest, full
}

// Leave takes out a connection that has proved itself or closed. It need not be in.
func (l *Lobby[T]) Leave(conn T) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.remove(conn)
}

func (l *Lobby[T]) remove(conn T) {
	p, ok := l.places[conn]
	if !ok {
		return
	}
	delete(l.places, conn)
	l.all.Remove(p.inAll)
	own := l.bySource[p.source]
	own.Remove(p.inSource)
	if own.Len() == 0 {
		delete(l.bySource, p.source)
	}
}
