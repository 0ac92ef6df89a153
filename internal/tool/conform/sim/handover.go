package sim

import (
	"bufio"
	"net"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
)

// This file lets mcptt fuzz carry on where a preamble has left the implementation.

// UserProgram returns the program that takes the user's steps, or nil if none has been launched.
func (r *Run) UserProgram() *line.Program { return r.program }

type diversion struct {
	datagram func(data []byte, from net.Addr)
	stream   func(net.Conn)
}

// Divert hands all that comes to the peer from now on to those functions, unread. It returns the
// UDP socket, for writing. A connection is handed over when its next message begins.
func (p *Peer) Divert(datagram func(data []byte, from net.Addr), stream func(net.Conn)) net.PacketConn {
	p.diverted.Store(&diversion{datagram, stream})
	return p.udp
}

// divertsStream waits for a connection's next message, and reports whether it has handed the connection over.
func (p *Peer) divertsStream(conn net.Conn, in *bufio.Reader) bool {
	_, _ = in.Peek(1) // the next read gets the same error
	d := p.diverted.Load()
	if d != nil {
		d.stream(bufferedConn{conn, in})
	}
	return d != nil
}

type bufferedConn struct {
	net.Conn
	in *bufio.Reader
}

func (c bufferedConn) Read(b []byte) (int, error) { return c.in.Read(b) }
