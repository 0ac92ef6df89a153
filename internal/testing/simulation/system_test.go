package simulation

import (
	"context"
	"maps"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

// A system is one server and its store. It outlasts the server's crashes.
type system struct {
	w      *world
	ip     netip.Addr
	host   *memnet.Host
	cfg    server.Config
	server *server.Server // nil while it is down
	disk   *disk

	// Under the world's lock.
	conns []net.Conn // the server's ends
	dead  bool
}

func (s *system) String() string { return "the server of " + s.cfg.Domain }

func (w *world) newSystem(ip, domain string) *system {
	s := &system{w: w, ip: netip.MustParseAddr(ip), host: w.net.Host(ip), disk: &disk{records: map[string][]byte{}}}
	s.cfg = server.Config{Domain: domain, SIPAddress: ip + ":5060", ListenPacket: s.host.ListenPacket}
	s.cfg.Functions = ^server.FunctionKMS // its arithmetic would take a tenth of the time
	s.cfg.Identity.TokenLifetime = 100 * time.Hour
	s.cfg.Listen = func(ctx context.Context, network, address string) (net.Listener, error) {
		l, err := s.host.Listen(ctx, network, address)
		return listener{l, s}, err
	}
	s.cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		return s.track(s.host.Dial(ctx, network, address))
	}
	return s
}

// openTo makes the other a partner that may reach everything.
func (s *system) openTo(other *system) {
	p := server.Partner{Domains: []string{other.cfg.Domain}, Addresses: []string{other.cfg.SIPAddress}, Plain: true}
	for _, u := range s.cfg.Users {
		p.Opened = append(p.Opened, server.Opening{ID: u.ID, PrivateCall: true, ForcedAnswer: true})
	}
	for _, g := range s.cfg.Groups {
		p.Opened = append(p.Opened, server.Opening{ID: g.ID})
	}
	s.cfg.Partners = []server.Partner{p}
}

// anySystem draws nothing if there is one, so that a seed keeps its meaning.
func (w *world) anySystem() *system {
	if len(w.systems) == 1 {
		return w.systems[0]
	}
	return pick(w, w.systems...)
}

func (w *world) hostOf(group string) *system {
	return w.systems[slices.IndexFunc(w.systems, func(s *system) bool { return strings.HasSuffix(group, "@"+s.cfg.Domain) })]
}

func (w *world) onLink(p memnet.Packet) bool {
	at := func(a netip.AddrPort) bool {
		return slices.ContainsFunc(w.systems, func(s *system) bool { return s.ip == a.Addr() })
	}
	return at(p.From) && at(p.To)
}

// cutLink lets nothing pass between the servers, and tells neither.
func (w *world) cutLink() (mend func()) {
	add := func(n int) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.outages += n
		w.systems[0].host.Part(w.systems[1].host, w.outages > 0)
	}
	add(1)
	return func() {
		w.note("an outage of the link ends")
		add(-1)
	}
}

type listener struct {
	net.Listener
	s *system
}

func (l listener) Accept() (net.Conn, error) { return l.s.track(l.Listener.Accept()) }

func (s *system) track(conn net.Conn, err error) (net.Conn, error) {
	if err == nil {
		s.w.mu.Lock()
		defer s.w.mu.Unlock()
		if s.conns = append(s.conns, conn); s.dead {
			conn.Close()
		}
	}
	return conn, err
}

// closeConns closes those of the server's connections whose other end passes a test.
func (s *system) closeConns(chosen func(remote string) bool) {
	s.w.mu.Lock()
	conns := slices.Clone(s.conns)
	s.w.mu.Unlock()
	for _, conn := range conns {
		if chosen(conn.RemoteAddr().String()) {
			conn.Close()
		}
	}
}

func (s *system) setDead(dead bool) {
	s.w.mu.Lock()
	defer s.w.mu.Unlock()
	s.dead = dead
}

func (s *system) boot() {
	s.w.note("%s starts", s)
	s.setDead(false)
	s.cfg.Store = s.disk
	var err error
	if s.server, err = server.Start(s.w.Context(), s.cfg); err != nil {
		s.w.Fatal(err)
	}
}

// kill stops the server as kill -9 does: its connections close, and it says nothing more.
func (s *system) kill() {
	s.w.note("%s is killed", s)
	s.disk = s.disk.kill()
	loss := s.w.setLoss(1)
	s.setDead(true)
	s.closeConns(func(string) bool { return true })
	now, cancel := context.WithCancel(s.w.Context())
	cancel()
	_ = s.server.Shutdown(now) // nobody can answer
	s.server = nil
	s.w.setLoss(loss)
}

// A disk is a store that takes a moment to write, and takes nothing once its server is killed.
type disk struct {
	mu      sync.Mutex
	records map[string][]byte
	killed  bool
}

func (d *disk) Load() (map[string][]byte, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return maps.Clone(d.records), nil
}

func (d *disk) Save(changes map[string][]byte) error {
	for name := range changes {
		if strings.HasPrefix(name, "emergency/") { // the others are saved under the server's lock, which stops the fake clock
			time.Sleep(5 * time.Millisecond)
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if !d.killed {
		maps.Copy(d.records, changes)
		maps.DeleteFunc(d.records, func(_ string, value []byte) bool { return value == nil })
	}
	return nil
}

func (d *disk) kill() *disk {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.killed = true
	return &disk{records: maps.Clone(d.records)}
}
