package admit

import (
	"crypto/tls"
	"net"
	"net/http"
	"sync"
)

// Unused holds the connections of an HTTP server that have brought no request yet. [http.Server.Shutdown]
// waits five seconds for those, and a client that fetches several documents at once often leaves one.
// The zero value is ready, and safe for concurrent use.
type Unused struct {
	mu     sync.Mutex
	conns  map[net.Conn]bool
	closed bool
}

// Follow is for [http.Server.ConnState].
func (u *Unused) Follow(conn net.Conn, state http.ConnState) {
	u.mu.Lock()
	defer u.mu.Unlock()
	switch {
	case state != http.StateNew:
		delete(u.conns, conn)
	case u.closed:
		Cut(conn)
	case u.conns == nil:
		u.conns = map[net.Conn]bool{conn: true}
	default:
		u.conns[conn] = true
	}
}

// Close cuts them, and any that come later.
func (u *Unused) Close() {
	u.mu.Lock()
	defer u.mu.Unlock()
	u.closed = true
	for conn := range u.conns {
		Cut(conn)
	}
}

// Cut closes a connection without TLS's goodbye, which could block.
func Cut(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	conn.Close()
}
