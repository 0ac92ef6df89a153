package linked

import (
	"context"
	"net"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

// Cut lets nothing pass between the two servers, and tells neither. Their clients still reach them.
// It takes the place of any function given to Network.Drop.
func (p *Pair) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.mended == nil {
		p.mended = make(chan struct{})
	}
	p.Network.Drop(func(packet memnet.Packet) bool {
		return p.isServer(packet.From.String()) && p.isServer(packet.To.String()) && packet.From.Addr() != packet.To.Addr()
	})
}

// Mend undoes Cut.
func (p *Pair) Mend() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.mended != nil {
		close(p.mended)
		p.mended = nil
		p.Network.Drop(nil)
	}
}

// Break resets the connections between the two servers, as a firewall that restarts does. New ones get through.
func (p *Pair) Break() {
	p.mu.Lock()
	conns := p.conns
	p.conns = nil
	p.mu.Unlock()
	for _, c := range conns {
		c.Close()
	}
}

func (p *Pair) isServer(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	for _, s := range []*System{p.Police, p.Fire} {
		if host == s.Host.Addr().String() || host == s.Config.Domain {
			return true
		}
	}
	return false
}

// passes waits while the link is cut, and reports false if done comes first.
func (p *Pair) passes(done <-chan struct{}) bool {
	p.mu.Lock()
	mended := p.mended
	p.mu.Unlock()
	if mended == nil {
		return true
	}
	select {
	case <-mended:
		return true
	case <-done:
		return false
	}
}

func (s *System) dial(ctx context.Context, network, address string) (net.Conn, error) {
	p := s.pair
	if !p.isServer(address) || network != "tcp" {
		return s.Host.Dial(ctx, network, address)
	}
	if !p.passes(ctx.Done()) {
		return nil, ctx.Err()
	}
	far, err := s.Host.Dial(ctx, network, address)
	if err != nil {
		return nil, err
	}
	c := &wire{Conn: far, pair: p, closed: make(chan struct{})}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.conns = append(p.conns, c)
	return c, nil
}

// A wire is the dialling end of a connection between the servers. While the link is cut, what is written
// waits in it, as in a socket's buffer, and nothing can be read.
type wire struct {
	net.Conn
	pair    *Pair
	closed  chan struct{}
	closing sync.Once

	mu      sync.Mutex
	waiting []byte
}

func (w *wire) isCut() bool {
	w.pair.mu.Lock()
	defer w.pair.mu.Unlock()
	return w.pair.mended != nil
}

func (w *wire) Read(b []byte) (int, error) {
	n, err := w.Conn.Read(b)
	if !w.pair.passes(w.closed) {
		return 0, net.ErrClosed
	}
	return n, err
}

func (w *wire) Write(b []byte) (int, error) {
	w.mu.Lock()
	if w.waiting == nil && !w.isCut() {
		w.mu.Unlock()
		return w.Conn.Write(b)
	}
	defer w.mu.Unlock()
	if w.waiting == nil {
		go w.flush()
	}
	w.waiting = append(w.waiting, b...)
	return len(b), nil
}

func (w *wire) flush() {
	if w.pair.passes(w.closed) {
		w.mu.Lock()
		defer w.mu.Unlock()
		_, _ = w.Conn.Write(w.waiting) // the next read fails too
		w.waiting = nil
	}
}

func (w *wire) Close() error {
	w.closing.Do(func() {
		close(w.closed)
		go func() {
			w.pair.passes(nil) // the other end learns of it only then
			w.Conn.Close()
		}()
	})
	return w.SetReadDeadline(time.Now())
}
