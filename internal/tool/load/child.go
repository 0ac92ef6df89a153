package load

import (
	"context"
	"encoding/json"
	"errors"
	"net"
	"os"
	"os/signal"
	"runtime"
	"runtime/pprof"

	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

// ServeIfChild must come first in a program that calls [Run]. In a process that Run has
// started it serves until its standard input ends, as it does if the parent dies, and exits.
func ServeIfChild() {
	if os.Getenv(childVariable) == "" {
		return
	}
	signal.Ignore(os.Interrupt) // the parent gets it too, and stops in order
	var c child
	for orders, answers := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); ; {
		var o order
		if orders.Decode(&o) != nil {
			break
		}
		a, err := c.obey(o)
		a.Usage = c.usage()
		if err != nil {
			a.Error = err.Error()
		}
		if answers.Encode(a) != nil {
			break
		}
	}
	pprof.StopCPUProfile()
	os.Exit(0)
}

// A child runs a server, the baselines or a crew.
type child struct {
	crew    *rig
	server  *server.Server
	started startOrder
}

const (
	// allByUDP is a MaxUDPRequest that no request reaches.
	allByUDP = 65_000
	// floodRate lets a measurement through a limiter, whose cost still counts.
	floodRate = 10_000_000
)

func (c *child) obey(o order) (answer, error) {
	switch {
	case o.Start != nil:
		return c.start(*o.Start)
	case o.Enrol != nil && c.server != nil:
		return c.enrol(*o.Enrol)
	case o.Tokens != nil && c.server != nil:
		return c.issueTokens(*o.Tokens)
	case o.Survey != nil && c.server != nil:
		return answer{Standing: c.survey(*o.Survey)}, nil
	case o.Crew != nil:
		return answer{}, c.startCrew(context.Background(), *o.Crew)
	case o.Raise && c.crew != nil:
		times, err := c.crew.raiseEmergencies(context.Background())
		return answer{Emergencies: times, Requests: c.crew.tally.take()}, err
	case o.Echo:
		port, err := startEcho()
		return answer{Ports: []uint16{port}}, err
	case o.FanOut != nil:
		ports, err := startFanOuts(o.FanOut)
		return answer{Ports: ports}, err
	case o.Processors > 0:
		runtime.GOMAXPROCS(o.Processors)
	case o.Weigh:
		return answer{}, c.weigh()
	}
	return answer{}, nil
}

func newKMS(o startOrder) (*kms.KMS, error) {
	return kms.New(kms.Config{URI: "kms." + o.Layout.domain(o.Number), Secrets: kms.Secrets{Encryption: o.Encryption, Signing: o.Signing}})
}

func (c *child) start(o startOrder) (a answer, err error) {
	c.started = o
	if c.started.Profile != "" {
		file, err := os.Create(c.started.Profile + ".cpu.pprof")
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return a, err
		}
	}
	cfg := server.Config{
		Domain: o.Layout.domain(o.Number), PSI: o.Layout.psi(o.Number), SIPAddress: onLoopback(0).String(), MaxUDPRequest: allByUDP,
		Media:    server.MediaConfig{PacketRate: floodRate},
		Presence: server.PresenceConfig{AffiliateAll: true},
		Identity: server.IdentityConfig{Protection: server.ProtectionRequired, MaxRegistrations: maxUsers + maxNodes, TokenLifetime: 3 * maxDuration},
	}
	if !o.DefaultRates { // all users come from one address
		cfg.Rates.Source, cfg.Rates.Client = floodRate, floodRate
	}
	if o.SharedPorts {
		if cfg.Media.MinSharedPort, cfg.Media.MaxSharedPort, err = freeSharedPorts(); err != nil {
			return a, err
		}
	}
	if o.Plain {
		cfg.Identity.Protection = server.ProtectionOff
	}
	if cfg.Identity.KMS, err = newKMS(o); err != nil {
		return a, err
	}
	if err := o.populate(&cfg); err != nil {
		return a, err
	}
	if c.server, err = server.Start(context.Background(), cfg); err != nil {
		return a, err
	}
	token, err := c.server.IssueToken(o.Layout.userID(o.Layout.firstUser(o.Number)))
	return answer{Ports: []uint16{c.server.SIPAddr().Port()}, Tokens: []string{token}}, err
}

// freeSharedPorts looks above the ports that Linux hands out and a server's own. Each process starts at another place.
func freeSharedPorts() (low, high uint16, err error) {
	const first, span, places = 61_000, 64, 64
	for try := range places {
		low = uint16(first + (os.Getpid()+try)%places*span)
		var conn *net.UDPConn
		if conn, err = net.ListenUDP("udp4", net.UDPAddrFromAddrPort(onLoopback(low))); err == nil {
			return low, low + span - 1, conn.Close()
		}
	}
	return 0, 0, err
}

// populate gives one of several servers its users and groups from the start, and the way to the others.
func (o startOrder) populate(cfg *server.Config) error {
	l := o.Layout
	has := func(user int) bool { return !l.Partners || l.serverOf(user) == o.Number }
	for server := range max(l.Servers, 1) {
		if has(l.firstUser(server)) {
			cfg.Users = append(cfg.Users, newUser(l.userID(l.firstUser(server)), nil))
		}
	}
	if o.Plan == nil {
		return nil
	}
	groupsOf := make([][]string, o.Plan.Users)
	for n := range o.Plan.Groups {
		if !l.Partners || o.Number == 0 {
			cfg.Groups = append(cfg.Groups, o.Plan.group(n, l))
			continue
		}
		for place := range o.Plan.CallSize {
			member := o.Plan.member(n, place)
			groupsOf[member] = append(groupsOf[member], groupID(n))
		}
	}
	for n, groups := range groupsOf {
		if has(n) {
			cfg.Users = append(cfg.Users, newUser(l.userID(n), groups))
		}
	}
	if l.Partners {
		return o.addPartner(cfg)
	}
	return o.join(cfg)
}

func newUser(id string, partnerGroups []string) server.User {
	return server.User{ID: id, Rights: server.StandardRights(), PartnerGroups: partnerGroups, ImplicitGroups: partnerGroups}
}

func (p Plan) group(n int, l layout) server.Group {
	group := server.Group{ID: groupID(n), Protected: !p.Plain, HangTime: maxDuration}
	for place := range p.CallSize {
		group.Members = append(group.Members, server.Member{User: l.userID(p.member(n, place)), Priority: 1})
	}
	return group
}

func (c *child) enrol(p Plan) (answer, error) {
	l := c.started.Layout
	for n := range p.Users {
		if err := c.server.SetUser(newUser(l.userID(n), nil)); err != nil {
			return answer{}, err
		}
	}
	for n := range p.Groups {
		if err := c.server.SetGroup(p.group(n, l)); err != nil {
			return answer{}, err
		}
	}
	return c.issueTokens(p)
}

// issueTokens leaves those of other servers' users empty.
func (c *child) issueTokens(p Plan) (a answer, err error) {
	l := c.started.Layout
	a.Tokens = make([]string, p.Users)
	for n := c.started.Number; n < p.Users && err == nil; n += max(l.Servers, 1) {
		a.Tokens[n], err = c.server.IssueToken(l.userID(n))
	}
	return a, err
}

func (c *child) survey(p Plan) (s standing) {
	for _, link := range c.server.Links() {
		if link.Up {
			s.LinksUp++
		}
	}
	for n := range p.Calls {
		if len(c.server.Affiliates(groupID(n))) == p.CallSize {
			s.WholeGroups++
		}
	}
	return s
}

func (c *child) weigh() error {
	if c.started.Profile != "" {
		runtime.GC()
		file, err := os.Create(c.started.Profile + ".heap.pprof")
		if err != nil {
			return err
		}
		if err := errors.Join(pprof.WriteHeapProfile(file), file.Close()); err != nil {
			return err
		}
	}
	// A sync.Pool outlives one collection.
	runtime.GC()
	runtime.GC()
	return nil
}

func (c *child) usage() (u usage) {
	var m runtime.MemStats
	runtime.ReadMemStats(&m)
	u.Held, u.Allocations = int64(m.HeapAlloc+m.StackInuse), m.Mallocs
	u.CPU, u.Peak = processUsage()
	if c.server != nil {
		u.Stats = c.server.Stats()
	}
	return u
}
