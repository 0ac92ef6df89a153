package load

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// A site is one server's process, and the SIP sockets of the users who register there.
type site struct {
	server  *process
	started startOrder
	sipPort uint16
	kms     *kms.KMS
	agents  []*sipua.UA
}

// A layout says how users are spread over several servers: in turn. The zero value is one server.
type layout struct {
	Servers  int
	Partners bool // each is a system of its own, and the first has the groups; otherwise they are a cluster's nodes
}

func (l layout) serverOf(user int) int { return user % max(l.Servers, 1) }

func (l layout) domain(server int) string {
	if l.Partners && server > 0 {
		return "partner." + domain
	}
	return domain
}

func (l layout) psi(server int) string { return "sip:mcptt@" + l.domain(server) }
func (l layout) userID(n int) string   { return fmt.Sprintf("sip:user%d@%s", n, l.domain(l.serverOf(n))) }

// firstUser is in no group. Registering it builds the tables that all of a server's users share,
// which would otherwise count against those of a small run.
func (l layout) firstUser(server int) int { return maxUsers*max(l.Servers, 1) + server }

// newOrder returns the order for a server with a KMS of its own.
func (r *rig) newOrder(name string) (startOrder, error) {
	secrets, err := kms.GenerateSecrets(rand.Reader)
	o := startOrder{Plain: r.plan.Plain, DefaultRates: r.defaultRates, Encryption: secrets.Encryption, Signing: secrets.Signing}
	o.SharedPorts = r.plan.SharedPorts
	if r.plan.ProfileDir != "" {
		o.Profile = filepath.Join(r.plan.ProfileDir, name)
	}
	return o, err
}

// addSite starts a server, and returns a token of its first user.
func (r *rig) addSite(ctx context.Context, o startOrder) (token string, err error) {
	s := &site{started: o}
	if s.kms, err = newKMS(o); err != nil {
		return "", err
	}
	if s.server, err = startProcess(ctx); err != nil {
		return "", err
	}
	r.sites = append(r.sites, s)
	r.site = r.sites[0]
	started, err := s.server.ask(order{Start: &o})
	if err != nil {
		return "", err
	}
	s.sipPort = started.Ports[0]
	for range max(r.plan.agents()/max(r.layout.Servers, 1), 1) {
		if err := r.addAgent(ctx, s); err != nil {
			return "", err
		}
	}
	return started.Tokens[0], nil
}

func (r *rig) addAgent(ctx context.Context, s *site) error {
	agent, err := sipua.New(ctx, sipua.Config{
		Addr: onLoopback(0).String(), Proxy: "sip:" + onLoopback(s.sipPort).String(), MaxUDPRequest: allByUDP, OnRequest: r.route,
	})
	if err == nil {
		s.agents = append(s.agents, agent)
	}
	return err
}

// spendAll is [process.spend] for all the servers together.
func (r *rig) spendAll(c *cost, work func() error) error {
	for _, s := range r.sites {
		inner := work
		work = func() error { return s.server.spend(c, inner) }
	}
	return work()
}

// awaitServers asks every server how things stand until their answers, added up, will do.
func (r *rig) awaitServers(ctx context.Context, what string, enough func(sum standing) bool) error {
	for end := time.Now().Add(setUpTimeout); time.Now().Before(end) && ctx.Err() == nil; pause(ctx, 50*time.Millisecond) {
		var sum standing
		for _, s := range r.sites {
			a, err := s.server.ask(order{Survey: &r.plan})
			if err != nil {
				return err
			}
			sum = standing{sum.LinksUp + a.Standing.LinksUp, sum.WholeGroups + a.Standing.WholeGroups}
		}
		if enough(sum) {
			return nil
		}
	}
	return errors.Join(ctx.Err(), errors.New("timed out waiting for "+what))
}

// link waits until the servers reach each other, and enrols the users.
func (r *rig) link(ctx context.Context) error {
	n := len(r.sites)
	if err := r.awaitServers(ctx, "the links between the servers", func(s standing) bool { return s.LinksUp == n*(n-1) }); err != nil {
		return err
	}
	tokens := make([]string, r.plan.Users)
	for _, s := range r.sites {
		a, err := s.server.ask(order{Tokens: &r.plan})
		if err != nil {
			return err
		}
		for i, token := range a.Tokens {
			tokens[i] += token
		}
	}
	return r.addUsers(tokens)
}

// affiliate waits until the hosts of the groups that have calls know all their members.
func (r *rig) affiliate(ctx context.Context) error {
	return r.awaitServers(ctx, "the affiliations", func(s standing) bool { return s.WholeGroups >= r.plan.Calls })
}
