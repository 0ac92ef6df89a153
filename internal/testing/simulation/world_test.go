package simulation

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

const (
	serverIP     = "192.0.2.1"
	fire, police = "sip:fire@example.org", "sip:police@example.org"
)

var users = []string{"sip:alice@example.org", "sip:bob@example.org", "sip:carol@example.org", "sip:dave@example.org"}

// A world is one run: a server, its radios and the network between them.
type world struct {
	*testing.T
	random *rand.Rand // only the script's goroutine draws from it
	began  time.Time
	net    memnet.Network
	groups []string
	radios []*radio
	hosts  int

	cfg    server.Config
	server *server.Server // nil while it is down
	disk   *disk

	requests     sync.WaitGroup // the users' requests in progress
	requestsSent atomic.Int64

	mu      sync.Mutex
	log     []string
	loss    float64
	conns   []net.Conn // the server's ends
	history []*request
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

func newWorld(t *testing.T, seed uint64) *world {
	w := &world{T: t, random: rand.New(rand.NewPCG(seed, 12)), began: time.Now(), disk: &disk{records: map[string][]byte{}}}
	w.groups = []string{fire, police}[:1+w.random.IntN(4)/3]
	host := w.net.Host(serverIP)
	w.cfg = server.Config{Domain: "example.org", SIPAddress: serverIP + ":5060", ListenPacket: host.ListenPacket}
	w.cfg.Functions = ^server.FunctionKMS // its arithmetic would take a tenth of the time
	w.cfg.Identity.TokenLifetime = 100 * time.Hour
	w.cfg.Listen = func(ctx context.Context, network, address string) (net.Listener, error) {
		l, err := host.Listen(ctx, network, address)
		return listener{l, w}, err
	}
	w.cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
		return w.track(host.Dial(ctx, network, address))
	}
	if w.chance(50) {
		w.cfg.MaxUDPRequest = 1 << 16
	}
	maxCalls := 0
	if w.chance(30) {
		maxCalls = len(w.groups)
	}
	var members []server.Member
	for _, id := range users[:2+w.random.IntN(3)] {
		w.cfg.Users = append(w.cfg.Users, server.User{ID: id, Rights: server.DispatcherRights(), ImplicitGroups: w.groups, MaxGroupCalls: maxCalls})
		members = append(members, server.Member{User: id, Priority: 1})
		w.radios = append(w.radios, &radio{w: w, user: id, tcp: w.chance(50), nat: w.chance(50), preEstablished: w.chance(40)})
	}
	for _, id := range w.groups {
		w.cfg.Groups = append(w.cfg.Groups, server.Group{ID: id, Members: members, HangTime: 100 * time.Hour})
	}
	losses := rand.New(rand.NewPCG(seed, 13))
	w.net.Drop(func(memnet.Packet) bool {
		w.mu.Lock()
		defer w.mu.Unlock()
		return w.loss > 0 && losses.Float64() < w.loss
	})
	w.net.Tap(func(p memnet.Packet) {
		if bytes.HasPrefix(p.Data, []byte("INVITE ")) || bytes.HasPrefix(p.Data, []byte("MESSAGE ")) {
			w.requestsSent.Add(1)
		}
		if *trace {
			w.tracePacket(p)
		}
	})
	w.boot()
	for _, r := range w.radios {
		var err error
		if r.token, err = w.server.IssueToken(r.user); err != nil {
			t.Fatal(err)
		}
		w.note("%s: TCP %v, NAT %v, pre-established %v", r, r.tcp, r.nat, r.preEstablished)
		r.switchOn()
		synctest.Wait()
	}
	return w
}

type listener struct {
	net.Listener
	w *world
}

func (l listener) Accept() (net.Conn, error) { return l.w.track(l.Listener.Accept()) }

func (w *world) track(conn net.Conn, err error) (net.Conn, error) {
	if err == nil {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.conns = append(w.conns, conn)
	}
	return conn, err
}

func (w *world) chance(percent int) bool { return w.random.IntN(100) < percent }

func pick[T any](w *world, from ...T) T { return from[w.random.IntN(len(from))] }

func (w *world) note(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	line := fmt.Sprintf("%8.3f ", time.Since(w.began).Seconds()) + fmt.Sprintf(format, args...)
	w.log = append(w.log, strings.NewReplacer("sip:", "", "@example.org", "").Replace(line))
}

func (w *world) setLoss(share float64) (was float64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	was, w.loss = w.loss, share
	return was
}

func (w *world) newIP() string {
	w.hosts++
	return fmt.Sprintf("10.0.%d.%d", w.hosts/250, 1+w.hosts%250)
}

func (w *world) boot() {
	w.cfg.Store = w.disk
	var err error
	if w.server, err = server.Start(w.Context(), w.cfg); err != nil {
		w.Fatal(err)
	}
}

// kill stops the server as kill -9 does: its connections close, and it says nothing more.
func (w *world) kill() {
	w.disk = w.disk.kill()
	loss := w.setLoss(1)
	w.mu.Lock()
	conns := w.conns
	w.conns = nil
	w.mu.Unlock()
	for _, conn := range conns {
		conn.Close()
	}
	now, cancel := context.WithCancel(w.Context())
	cancel()
	_ = w.server.Shutdown(now) // nobody can answer
	w.server = nil
	w.setLoss(loss)
}

// A radio is one user's device. It outlasts the crashes of its client.
type radio struct {
	w                        *world
	user, token              string
	tcp, nat, preEstablished bool
	host                     *memnet.Host
	off                      context.CancelFunc
	life                     context.Context
	running                  sync.WaitGroup

	// Under the world's lock.
	client *client.Client
	alerts map[alert]bool  // the other users', as the application has been told
	left   map[string]bool // the sessions that the user has hung up, and the groups of calls given up
}

type alert struct{ group, user string }

func (r *radio) String() string { return r.user }

func (r *radio) current() *client.Client {
	r.w.mu.Lock()
	defer r.w.mu.Unlock()
	return r.client
}

// switchOn logs in, as often as that takes, on a host that nothing has used.
func (r *radio) switchOn() {
	w := r.w
	r.host = w.net.Host(w.newIP())
	if r.nat {
		r.host.NAT("198.51.100.1")
	}
	cfg := client.Config{
		User: r.user, ClientID: "urn:device:" + r.user[4:7], Server: "sip:mcptt@example.org", Proxy: "sip:" + serverIP + ":5060",
		ListenPacket: r.host.ListenPacket, Listen: r.host.Listen, Dial: r.host.Dial,
	}
	if r.tcp {
		cfg.Proxy += ";transport=tcp"
	}
	cfg.Identity.Token = func(context.Context, string) (string, error) { return r.token, nil }
	cfg.Documents.Initial = &config.InitialConfig{Integrity: new(false), Confidentiality: new(false)}
	life, off := context.WithCancel(w.Context())
	r.life, r.off = life, off
	r.running.Go(func() {
		c, err := client.Connect(life, cfg)
		for ; err != nil && sleep(life, 3*time.Second); c, err = client.Connect(life, cfg) {
			w.note("%s cannot start: %v", r, err)
		}
		if err != nil {
			return
		}
		defer c.Close()
		if r.preEstablished {
			r.running.Go(func() { _, _ = c.PreEstablish(life, call.SessionOptions{}) }) // calls work without it
		}
		r.serve(life, c)
	})
}

func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// serve is the application: it keeps the alerts that it is told of, and answers every call.
func (r *radio) serve(life context.Context, c *client.Client) {
	w, alerts := r.w, map[alert]bool{}
	w.mu.Lock()
	if life.Err() == nil {
		r.client, r.alerts, r.left = c, alerts, map[string]bool{}
	}
	w.mu.Unlock()
	for {
		select {
		case <-life.Done():
			return
		case ev := <-c.Events():
			w.traceEvent(r, ev)
			w.mu.Lock()
			switch ev := ev.(type) {
			case client.AlertReceived:
				alerts[alert{ev.Group, ev.User}] = true
			case client.AlertCancelled:
				delete(alerts, alert{ev.Group, ev.User})
			}
			w.mu.Unlock()
			if incoming, ok := ev.(client.IncomingCall); ok && incoming.Ringing {
				_ = incoming.Call.Accept() // it may be over already
			}
		}
	}
}

// crash stops the client without its goodbyes reaching anybody.
func (r *radio) crash() {
	r.host.Cut()
	r.w.mu.Lock()
	r.off()
	r.client = nil
	r.w.mu.Unlock()
}
