package simulation

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

// A world is one run: one server or two, their radios and the network between them.
type world struct {
	redirects bool                        // users transfer and forward calls
	bindings  map[*client.Client]*binding // if they use multicast and functional aliases; under the lock

	*testing.T
	random *rand.Rand // only the script's goroutine draws from it
	began  time.Time
	net    memnet.Network
	groups []string
	radios []*radio
	hosts  int

	systems []*system

	requests     sync.WaitGroup // the users' requests in progress
	requestsSent atomic.Int64

	mu      sync.Mutex
	log     []string
	loss    float64
	outages int // of the link between the servers, which may overlap
	history []*request
}

func newWorld(t *testing.T, seed uint64, servers int) *world {
	w := &world{T: t, random: rand.New(rand.NewPCG(seed, 12)), began: time.Now()}
	for i, domain := range []string{"example.org", "partner.example"}[:servers] {
		w.systems = append(w.systems, w.newSystem(fmt.Sprint("192.0.2.", i+1), domain))
	}
	for _, name := range []string{"fire", "police"}[:1+w.random.IntN(4)/(4-servers)] {
		w.groups = append(w.groups, "sip:"+name+"@"+w.anySystem().cfg.Domain)
	}
	if w.chance(50) {
		for _, s := range w.systems {
			s.cfg.MaxUDPRequest = 1 << 16
		}
	}
	maxCalls := 0
	if w.chance(30) {
		maxCalls = len(w.groups)
	}
	if seed%4 == 0 && maxCalls == 0 {
		for _, s := range w.systems {
			s.cfg.Service.AdHoc = &directory.AdHoc{HangTime: 100 * time.Hour}
		}
	}
	var members []server.Member
	for i, name := range []string{"alice", "bob", "carol", "dave"}[:2+w.random.IntN(3)] {
		s := w.anySystem()
		if i < servers { // so that each has a radio
			s = w.systems[i]
		}
		id := "sip:" + name + "@" + s.cfg.Domain
		user := server.User{ID: id, Rights: server.DispatcherRights(), ImplicitGroups: w.groups, MaxGroupCalls: maxCalls}
		s.cfg.Users = append(s.cfg.Users, user)
		members = append(members, server.Member{User: id, Priority: 1})
		w.radios = append(w.radios, &radio{w: w, home: s, user: id, tcp: w.chance(50), nat: w.chance(50), preEstablished: w.chance(40)})
	}
	for _, id := range w.groups {
		cfg := &w.hostOf(id).cfg
		cfg.Groups = append(cfg.Groups, server.Group{ID: id, Members: members, HangTime: 100 * time.Hour})
	}
	if seed >= firstMulticastSeed && seed < firstRedirectingSeed {
		w.addMulticastAndAliases()
	}
	if servers > 1 {
		w.systems[0].openTo(w.systems[1])
		w.systems[1].openTo(w.systems[0])
	}
	losses := rand.New(rand.NewPCG(seed, 13))
	w.net.Drop(func(p memnet.Packet) bool {
		onLink := w.onLink(p)
		w.mu.Lock()
		defer w.mu.Unlock()
		return onLink && w.outages > 0 || w.loss > 0 && losses.Float64() < w.loss
	})
	w.net.Tap(func(p memnet.Packet) {
		if bytes.HasPrefix(p.Data, []byte("INVITE ")) || bytes.HasPrefix(p.Data, []byte("MESSAGE ")) {
			w.requestsSent.Add(1)
		}
		if *trace {
			w.tracePacket(p)
		}
	})
	for _, s := range w.systems {
		s.boot()
	}
	for _, r := range w.radios {
		var err error
		if r.token, err = r.home.server.IssueToken(r.user); err != nil {
			t.Fatal(err)
		}
		w.note("%s: TCP %v, NAT %v, pre-established %v", r, r.tcp, r.nat, r.preEstablished)
		r.switchOn()
		synctest.Wait()
	}
	return w
}

func (w *world) chance(percent int) bool { return w.random.IntN(100) < percent }

func pick[T any](w *world, from ...T) T { return from[w.random.IntN(len(from))] }

func (w *world) note(format string, args ...any) {
	w.mu.Lock()
	defer w.mu.Unlock()
	line := fmt.Sprintf("%8.3f ", time.Since(w.began).Seconds()) + fmt.Sprintf(format, args...)
	w.log = append(w.log, strings.NewReplacer("sip:", "", "@example.org", "", "@partner.example", "'").Replace(line))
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

// A radio is one user's device. It outlasts the crashes of its client.
type radio struct {
	w                        *world
	home                     *system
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
		User: r.user, ClientID: "urn:device:" + r.user[4:7], Server: "sip:mcptt@" + r.home.cfg.Domain, Proxy: "sip:" + r.home.cfg.SIPAddress,
		ListenPacket: r.host.ListenPacket, Listen: r.host.Listen, Dial: r.host.Dial, ListenMulticast: r.host.ListenMulticast,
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
