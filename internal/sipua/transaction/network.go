package transaction

import (
	"cmp"
	"context"
	"net"
	"sync/atomic"

	"github.com/go-mcptt/mcptt/internal/admit"
	"github.com/go-mcptt/mcptt/internal/sipua/loop"
)

// Bounds. Past them a connection is closed.
const (
	maxStreams         = 50_000
	maxStrangerStreams = maxStreams / 5
	maxSourceStreams   = maxStrangerStreams / 2
	maxStreamMessage   = 8 << 20
	maxStreamBacklog   = 16 << 20
)

// A Network is the [Layer] on sockets of its own. Beyond that, it finds dead connections and
// replaces them, follows a device to a new address, and passes over floods.
type Network struct {
	Endpoint
	way       atomic.Pointer[way]
	moved     atomic.Bool // the address is not the first
	packets   net.PacketConn
	listeners []net.Listener
	buffered  budget
	shunned   shunList

	// The rest belongs to the loop.
	lobby       admit.Lobby[*stream]
	streams     map[*stream]struct{}
	connections uint64 // so far
	dialled     map[dialKey]*stream
	abandoned   map[dialKey]*stream // until each has a successor
	noTCP       map[string]bool
	names       map[string]*resolution
	clients     map[string]*clientTx
	servers     map[string]*serverTx
	strangers   int         // among servers
	completed   []*serverTx // that only wait out their time, oldest first
}

// Listen opens the sockets and starts to read them. ctx bounds only the opening.
func Listen(ctx context.Context, cfg Config, l *loop.Loop) (*Network, error) {
	if cfg.ListenPacket == nil {
		cfg.ListenPacket = new(net.ListenConfig).ListenPacket
	}
	if cfg.Listen == nil {
		cfg.Listen = new(net.ListenConfig).Listen
	}
	cfg.MaxUDPRequest = cmp.Or(cfg.MaxUDPRequest, 1300)
	nw := &Network{
		streams: map[*stream]struct{}{}, dialled: map[dialKey]*stream{}, abandoned: map[dialKey]*stream{},
		noTCP: map[string]bool{}, names: map[string]*resolution{}, clients: map[string]*clientTx{}, servers: map[string]*serverTx{},
	}
	nw.lobby.Limit, nw.lobby.SourceLimit = maxStrangerStreams, maxSourceStreams
	if err := nw.init(cfg, l); err != nil {
		return nil, err
	}
	if cfg.Proxy != "" {
		nw.locateProxy(ctx)
	}
	if err := nw.listen(ctx); err != nil {
		nw.Close()
		return nil, err
	}
	l.Go(nw.readPackets)
	for i, listener := range nw.listeners {
		l.Go(func() { nw.accept(listener, []Transport{TCP, TLS}[i]) })
	}
	return nw, nil
}

// Load is part of [Layer].
func (nw *Network) Load() (all, strangers int) { return len(nw.servers), nw.strangers }

// Close lets each connection send what is queued, and closes the sockets.
func (nw *Network) Close() {
	for s := range nw.streams {
		s.finish()
	}
	if nw.packets != nil {
		nw.packets.Close()
	}
	for _, l := range nw.listeners {
		l.Close()
	}
}
