package server_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/cluster"
)

// settle lets the nodes hear of what one has stored.
func settle() { time.Sleep(300 * time.Millisecond) }

func (c threeNodes) portal(n *clustered.Node) *portal {
	return &portal{c.T, n.Server, "192.0.2.10:1000"}
}

func TestNodesShareLogins(t *testing.T) {
	account := portalAccount(clustered.Alice, "alice", "a")
	inCluster(t, clustered.Setup{Server: func(cfg *server.Config) { cfg.Identity.Accounts = []server.Account{account} }}, func(c threeNodes) {
		a, b, third := c.portal(c.A), c.portal(c.B), c.portal(c.C)
		if one, other := a.do("GET", "/idms/keys", "", nil).Body, b.do("GET", "/idms/keys", "", nil).Body; one.String() != other.String() {
			c.Errorf("the nodes publish different keys:\n%s\n%s", one, other)
		}
		code := a.code("alice", "a")
		first := b.tokens(code)
		settle()
		third.want("a code that is spent", third.do("POST", "/idms/token", "", code), 400)
		second := third.tokens(first.renewal())
		settle()
		a.want("a refresh token that is spent", a.do("POST", "/idms/token", "", first.renewal()), 400)
		settle()
		b.want("its successor, after that", b.do("POST", "/idms/token", "", second.renewal()), 400)

		for _, p := range []*portal{a, b, third, a, b} {
			p.want("a guess", p.attempt("alice", "b"), 403)
		}
		settle()
		third.want("the sixth", third.attempt("alice", "a"), 429)
	})
}

func TestARevocationReachesEveryNode(t *testing.T) {
	inCluster(t, clustered.Setup{Protected: true}, func(c threeNodes) {
		alice, bob, carol := c.radios()
		keys := c.record("records/groups/" + clustered.GroupB)
		devices, err := c.A.Revoke(clustered.Carol, "")
		c.ok(err)
		c.A.Kill()
		settle()
		if !slices.Equal(devices, []string{carol.ClientID()}) || len(c.C.Clients(clustered.Carol)) > 0 || len(c.B.RevokedDevices()) != 1 {
			c.Errorf("%v are revoked, and node c serves %v", devices, c.C.Clients(clustered.Carol))
		}
		if c.record("records/groups/"+clustered.GroupB).Revision == keys.Revision {
			c.Error("the group keeps its key")
		}
		carol.Close()
		time.Sleep(40 * time.Second)
		c.place(bob, call.Options{Group: clustered.GroupB})
		c.converse(alice, bob)
	})
}

func (c threeNodes) record(key string) cluster.Entry {
	c.Helper()
	entries, _, err := c.Store.Connect().List(c.Context(), key)
	if len(entries) != 1 || err != nil {
		c.Fatalf("%d entries are under %s, %v", len(entries), key, err)
	}
	return entries[0]
}

func TestNodesShareUsersGroups(t *testing.T) {
	inCluster(t, clustered.Setup{Protected: true}, func(c threeNodes) {
		alice, bob, carol := c.radios()
		const id = "sip:flood@mcptt.example"
		members := []config.Member{{URI: clustered.Alice}, {URI: clustered.Bob}, {URI: clustered.Carol}}
		var errs [3]error
		var all sync.WaitGroup
		for i, radio := range []*client.Client{alice, bob, carol} {
			all.Go(func() { _, errs[i] = radio.CreateGroup(c.Context(), &config.Group{URI: id, Members: members}) })
		}
		all.Wait()
		if made := slices.DeleteFunc(errs[:], func(err error) bool { return err != nil }); len(made) != 1 {
			c.Fatalf("%d of three make the same group", len(made))
		}
		settle()
		version, err := bob.ReadGroup(c.Context(), id)
		c.ok(err)
		version.Members = members[:2]
		_, err = alice.ReplaceGroup(c.Context(), version) // with the entity tag of another node
		c.ok(err)
		time.Sleep(5 * time.Second)
		c.ok(errors.Join(alice.Affiliate(c.Context(), id), bob.Affiliate(c.Context(), id)))
		settle()
		k := c.place(alice, call.Options{Group: id})
		c.converse(alice, bob)
		c.idle(carol)
		c.ok(k.Hangup(c.Context()))

		temporary, err := carol.CombineGroups(c.Context(), "sip:joint@mcptt.example", clustered.GroupA, clustered.GroupB)
		c.ok(err)
		time.Sleep(5 * time.Second)
		c.place(bob, call.Options{Group: temporary})
		c.converse(alice, bob, carol)

		before := c.Store.Revision()
		c.ok(errors.Join(bob.DeleteGroup(c.Context(), id, ""), alice.DeleteGroup(c.Context(), temporary, "")))
		time.Sleep(time.Minute)
		if writes := c.Store.Revision() - before; writes > 4 {
			c.Errorf("two removals make %d writes", writes)
		}
		for _, n := range c.Nodes() {
			if got := len(n.Groups()); got != 3 {
				c.Errorf("a node has %d groups", got)
			}
		}
	})
}

func TestRegroupsAliasesAndShortDataCrossNodes(t *testing.T) {
	const alias, template, regroup = "sip:commander@mcptt.example", "sip:template@mcptt.example", "sip:storm@mcptt.example"
	inCluster(t, clustered.Setup{Server: func(cfg *server.Config) {
		cfg.Groups = append(cfg.Groups, server.Group{ID: template, Members: cfg.Groups[0].Members, Preconfigured: true})
		cfg.Users[1].Aliases, cfg.Users[2].Aliases, cfg.Presence.AliasLimits = []string{alias}, []string{alias}, map[string]int{alias: 1}
	}}, func(c threeNodes) {
		alice, bob, carol := c.radios()
		c.ok(bob.ActivateAlias(c.Context(), alias))
		settle()
		if carol.ActivateAlias(c.Context(), alias) == nil {
			c.Error("two hold an alias for one")
		}
		k := c.place(alice, call.Options{Kind: call.Private, Users: []string{alias}, ToAlias: true})
		c.converse(alice, bob)
		c.ok(k.Hangup(c.Context()))

		_, err := alice.SendText(c.Context(), clustered.Carol, "hello")
		c.ok(err)
		linked.Await[client.DataReceived](c.T, carol)

		c.ok(alice.CreateRegroup(c.Context(), affiliation.Regroup{ID: regroup, Preconfigured: template, Groups: []string{clustered.GroupB, clustered.GroupC}}))
		time.Sleep(time.Second)
		if len(bob.Regroups()) != 1 || len(carol.Regroups()) != 1 {
			c.Fatalf("the others know of %v and %v", bob.Regroups(), carol.Regroups())
		}
		c.place(carol, call.Options{Group: regroup})
		c.converse(alice, bob, carol)
		c.ok(bob.RemoveRegroup(c.Context(), regroup))
		time.Sleep(time.Second)
		for _, n := range c.Nodes() {
			if got := len(n.Groups()); got != 4 || len(alice.Regroups())+len(carol.Regroups()) > 0 {
				c.Errorf("a node has %d groups, and radios know of %v", got, alice.Regroups())
			}
		}
	})
}

func TestNodesWithDifferentConfigurationsDoNotOutbidEachOther(t *testing.T) {
	inCluster(t, clustered.Setup{Server: func(cfg *server.Config) {
		for i := range 300 { // more than one transaction takes
			cfg.Groups = append(cfg.Groups, server.Group{ID: fmt.Sprintf("sip:g%d@mcptt.example", i), Members: cfg.Groups[0].Members})
		}
	}}, func(c threeNodes) {
		p := c.A.Config.Provisioning()
		p.Groups = slices.Clone(p.Groups[:200])
		p.Groups[0].Members = p.Groups[0].Members[:1]
		for _, n := range c.Nodes() {
			_, err := n.Reload(p)
			c.ok(err)
			time.Sleep(time.Second)
			before := c.Store.Revision()
			time.Sleep(20 * time.Second)
			if writes := c.Store.Revision() - before; writes > 0 {
				c.Errorf("%d writes follow a reload", writes)
			}
		}
	})
}

func TestWhatANodeRefusesToStartWith(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		for want, change := range map[string]func(*server.Config){
			"not the one that this cluster was made with": func(cfg *server.Config) { cfg.Cluster.Key = bytes.Repeat([]byte{1}, 32) },
			"needs at least 32":                           func(cfg *server.Config) { cfg.Cluster.Key = []byte("secret") },
			`as "a": another node has that name`:          func(cfg *server.Config) { cfg.Cluster.Node = "a" },
			`not "Node D"`:                                func(cfg *server.Config) { cfg.Cluster.Node = "Node D" },
			"cannot have partners":                        func(cfg *server.Config) { cfg.Partners = []server.Partner{{}} },
		} {
			cfg := c.A.Config
			cfg.SIPAddress, cfg.HTTPAddress = "10.0.0.1:0", ""
			cfg.Cluster = &server.ClusterConfig{Backend: c.Store.Connect(), Node: "d", Key: []byte(clustered.Key)}
			change(&cfg)
			if _, err := server.Start(c.Context(), cfg); err == nil || !strings.Contains(err.Error(), want) {
				c.Errorf("%v, want %q", err, want)
			}
		}
		entries, _, err := c.A.Conn.List(c.Context(), "")
		c.ok(err)
		for _, e := range entries {
			if bytes.Contains(e.Value, []byte("format")) || bytes.Contains(e.Value, []byte("10.0.0")) || len(e.Value) < 28 {
				c.Errorf("%s is in the clear", e.Key)
			}
		}
		if nodes := c.B.Nodes(); len(nodes) != 3 || !nodes[0].InTouch || nodes[0].Groups != 1 {
			c.Errorf("the cluster is disturbed: %+v", nodes)
		}
	})
}

func TestChangesWithoutQuorum(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice, _, _ := c.radios()
		c.Store.SetQuorum(false)
		_, err := alice.CreateGroup(c.Context(), &config.Group{Members: []config.Member{{URI: clustered.Alice}}})
		if refusal, ok := errors.AsType[*client.HTTPError](err); !ok || refusal.Status != 500 {
			c.Errorf("a new group: %v", err)
		}
		if _, err := c.B.Revoke(clustered.Bob, ""); err == nil || len(c.B.Clients(clustered.Bob)) > 0 {
			c.Errorf("a revocation: %v, and %v are served", err, c.B.Clients(clustered.Bob))
		}
		c.Store.SetQuorum(true)
		time.Sleep(10 * time.Second)
		if len(c.C.RevokedDevices()) != 1 || len(c.A.Groups()) != 3 || len(c.C.Groups()) != 3 {
			c.Errorf("afterwards %v are revoked, and there are %d groups", c.C.RevokedDevices(), len(c.A.Groups()))
		}
	})
}
