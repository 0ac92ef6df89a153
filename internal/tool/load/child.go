package load

import (
	"context"
	"encoding/json"
	"errors"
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
	profile string
}

const (
	// firstUser is in no group. Registering it builds the tables that all users share,
	// which would otherwise count against those of a small run.
	firstUser = maxUsers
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
	case o.Weigh:
		return answer{}, c.weigh()
	}
	return answer{}, nil
}

func newKMS(o startOrder) (*kms.KMS, error) {
	return kms.New(kms.Config{URI: "kms." + domain, Secrets: kms.Secrets{Encryption: o.Encryption, Signing: o.Signing}})
}

func (c *child) start(o startOrder) (a answer, err error) {
	c.profile = o.Profile
	if c.profile != "" {
		file, err := os.Create(c.profile + ".cpu.pprof")
		if err == nil {
			err = pprof.StartCPUProfile(file)
		}
		if err != nil {
			return a, err
		}
	}
	cfg := server.Config{
		Domain: domain, PSI: serverID, SIPAddress: onLoopback(0).String(), MaxUDPRequest: allByUDP,
		Users:    []server.User{{ID: userID(firstUser)}},
		Media:    server.MediaConfig{PacketRate: floodRate},
		Presence: server.PresenceConfig{AffiliateAll: true},
		Identity: server.IdentityConfig{Protection: server.ProtectionRequired, MaxRegistrations: maxUsers + 1, TokenLifetime: 3 * maxDuration},
	}
	if !o.DefaultRates { // all users come from one address
		cfg.Rates.Source, cfg.Rates.Client = floodRate, floodRate
	}
	if o.Plain {
		cfg.Identity.Protection = server.ProtectionOff
	}
	if cfg.Identity.KMS, err = newKMS(o); err != nil {
		return a, err
	}
	if c.server, err = server.Start(context.Background(), cfg); err != nil {
		return a, err
	}
	token, err := c.server.IssueToken(userID(firstUser))
	return answer{Ports: []uint16{c.server.SIPAddr().Port()}, Tokens: []string{token}}, err
}

func (c *child) enrol(p Plan) (a answer, err error) {
	a.Tokens = make([]string, p.Users)
	for n := range p.Users {
		if err = c.server.SetUser(server.User{ID: userID(n), Rights: server.StandardRights()}); err == nil {
			a.Tokens[n], err = c.server.IssueToken(userID(n))
		}
		if err != nil {
			return answer{}, err
		}
	}
	for n := range p.Groups {
		group := server.Group{ID: groupID(n), Protected: !p.Plain, HangTime: maxDuration}
		for place := range p.CallSize {
			group.Members = append(group.Members, server.Member{User: userID(p.member(n, place)), Priority: 1})
		}
		if err := c.server.SetGroup(group); err != nil {
			return answer{}, err
		}
	}
	return a, nil
}

func (c *child) weigh() error {
	if c.profile != "" {
		runtime.GC()
		file, err := os.Create(c.profile + ".heap.pprof")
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
