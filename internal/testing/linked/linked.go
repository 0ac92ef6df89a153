// Package linked starts two partner systems, police.example and fire.example, on a network in memory. Each has a
// server, a KMS and a certificate of its own. Call [Start] inside [synctest.Test].
package linked

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

// The users and groups. Every user is a dispatcher, a member of both groups, and opened to the other system for anything.
const (
	Alice   = "sip:alice@police.example"
	Bob     = "sip:bob@police.example"
	Patrol  = "sip:patrol@police.example"
	Carol   = "sip:carol@fire.example"
	Dave    = "sip:dave@fire.example"
	Engines = "sip:engines@fire.example"
)

// A Setup varies the systems.
type Setup struct {
	Protected bool // clients have keys, and the groups' media are encrypted; that takes processor time
	Plain     bool // no TLS and no SPK between the servers, so that a tap can read the link
	// Servers may change both configurations. In each, Partners[0] is the other.
	Servers func(police, fire *server.Config)
	Client  func(user string, cfg *client.Config)
}

// A Pair is the two systems.
type Pair struct {
	Police, Fire *System
	Network      *memnet.Network

	t     *testing.T
	setup Setup

	mu     sync.Mutex
	mended chan struct{} // nil unless the link is cut
	conns  []*wire
}

// A System is one of the two. Its server has port 5060 for SIP, 5061 for SIP over TLS, and 443.
type System struct {
	*server.Server
	Config server.Config // for Reload and [System.Restart]
	Host   *memnet.Host
	Trust  *tls.Config // of a client

	pair      *Pair
	lastRadio netip.Addr
	running   atomic.Pointer[server.Server] // for radios, which log in while the test restarts it
}

var secrets = sync.OnceValue(func() (both [2]kms.Secrets) {
	for i := range both {
		both[i], _ = kms.GenerateSecrets(rand.Reader) // that reader does not fail
	}
	return both
})

// Start returns once the servers have tried their link. They close when the test ends.
func Start(t *testing.T, setup Setup) *Pair {
	t.Helper()
	p := &Pair{Network: new(memnet.Network), t: t, setup: setup}
	p.Police = p.newSystem("10.1.0.1", secrets()[0], Patrol, Alice, Bob)
	p.Fire = p.newSystem("10.2.0.1", secrets()[1], Engines, Carol, Dave)
	spk, err := mikey.NewKey(rand.Reader, mikey.SPK)
	p.must(err)
	p.Police.addPartner(p.Fire, spk)
	p.Fire.addPartner(p.Police, spk)
	if setup.Servers != nil {
		setup.Servers(&p.Police.Config, &p.Fire.Config)
	}
	t.Cleanup(func() {
		p.Mend()
		for _, s := range []*System{p.Police, p.Fire} {
			if s.Server != nil {
				s.Close()
			}
		}
	})
	p.Police.Restart()
	p.Fire.Restart()
	return p
}

func (p *Pair) must(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}

func (p *Pair) newSystem(ip string, secrets kms.Secrets, group string, users ...string) *System {
	_, domain, _ := strings.Cut(group, "@")
	s := &System{pair: p, Host: p.Network.Host(ip, domain), lastRadio: netip.MustParseAddr(ip)}
	s.Config = server.Config{
		Domain: domain, SIPAddress: ip + ":5060", SIPTLSAddress: ip + ":5061", HTTPAddress: ip + ":443",
		ListenPacket: s.Host.ListenPacket, Listen: s.Host.Listen, Dial: s.dial,
		Groups: []server.Group{{ID: group, Protected: p.setup.Protected}},
	}
	cfg := &s.Config
	cfg.TLS, s.Trust = testcert.New(p.t, domain, ip)
	everyone := []string{Alice, Bob, Carol, Dave}
	for _, id := range users {
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.DispatcherRights(), ImplicitGroups: []string{group}})
	}
	for _, id := range everyone {
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: id, Priority: 1})
	}
	var err error
	cfg.Identity.KMS, err = kms.New(kms.Config{URI: "kms." + domain, Secrets: secrets})
	p.must(err)
	if !p.setup.Protected {
		cfg.Identity.Protection = server.ProtectionOff
	}
	return s
}

func (s *System) addPartner(other *System, spk mikey.Key) {
	ip := other.Host.Addr().String()
	p := server.Partner{
		Domains: []string{other.Config.Domain}, Addresses: []string{ip + ":5061"}, SPK: &spk,
		Authorities: []*x509.Certificate{other.Config.TLS.Certificates[0].Leaf},
		KMS:         []kms.Certificate{other.Config.Identity.KMS.Certificate()}, BaseURL: "https://" + ip + ":443",
		Opened: []server.Opening{{ID: s.Config.Groups[0].ID}},
	}
	if s.pair.setup.Plain {
		p.Plain, p.Addresses, p.SPK = true, []string{ip + ":5060"}, nil
	}
	for _, u := range s.Config.Users {
		p.Opened = append(p.Opened, server.Opening{ID: u.ID, PrivateCall: true, ForcedAnswer: true})
	}
	s.Config.Partners = []server.Partner{p}
}

// Restart closes the system's server, if it runs, and starts one from Config.
func (s *System) Restart() {
	s.pair.t.Helper()
	if s.Server != nil {
		s.Close()
	}
	var err error
	s.Server, err = server.Start(s.pair.t.Context(), s.Config)
	s.pair.must(err)
	s.running.Store(s.Server)
	synctest.Wait()
}

// Radio connects a client of a user to that user's system, from an address of its own. It has affiliated to its own
// system's group only.
func (p *Pair) Radio(user string) *client.Client {
	p.t.Helper()
	s := p.Police
	if strings.HasSuffix(user, "@"+p.Fire.Config.Domain) {
		s = p.Fire
	}
	s.lastRadio = s.lastRadio.Next()
	host := p.Network.Host(s.lastRadio.String())
	cfg := client.Config{
		User: user, SIPAddress: s.lastRadio.String() + ":0", TLS: s.Trust, ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial,
	}
	cfg.Identity.InitialConfigURL = s.InitialConfigURL()
	cfg.Identity.Token = func(context.Context, string) (string, error) { return s.running.Load().IssueToken(user) }
	if p.setup.Client != nil {
		p.setup.Client(user, &cfg)
	}
	c, err := client.Connect(p.t.Context(), cfg)
	p.must(err)
	p.t.Cleanup(func() { c.Close() })
	synctest.Wait()
	return c
}

// Await returns a radio's next event of a type that passes the conditions, and drops those before it. It waits a minute.
func Await[E client.Event](t *testing.T, radio *client.Client, conditions ...func(E) bool) E {
	t.Helper()
	var passed []client.Event
	for limit := time.After(time.Minute); ; {
		select {
		case next := <-radio.Events():
			ev, ok := next.(E)
			for _, holds := range conditions {
				ok = ok && holds(ev)
			}
			if ok {
				return ev
			}
			passed = append(passed, next)
		case <-limit:
			t.Fatalf("%s has no %T among %+v", radio.User(), *new(E), passed)
		}
	}
}
