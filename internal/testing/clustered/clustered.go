// Package clustered starts the nodes of a cluster, on a network and a store in memory. Call [Start] inside [synctest.Test].
package clustered

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memetcd"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/internal/testing/testcert"
	"github.com/go-mcptt/mcptt/server"
)

// The users, who are dispatchers, and their groups. Of the nodes a, b and c, each group's host is the one of its name.
const (
	Alice = "sip:alice@mcptt.example"
	Bob   = "sip:bob@mcptt.example"
	Carol = "sip:carol@mcptt.example"

	GroupA = "sip:patrol@mcptt.example"
	GroupB = "sip:transit@mcptt.example"
	GroupC = "sip:dogs@mcptt.example"
)

// Key is the cluster key.
const Key = "0123456789abcdef0123456789abcdef"

// A Setup varies the cluster.
type Setup struct {
	Protected bool // clients have keys, and the groups' media are encrypted; that takes processor time
	Server    func(cfg *server.Config)
	Client    func(user string, cfg *client.Config)
	Log       bool // to standard error
}

// A Cluster is three nodes.
type Cluster struct {
	A, B, C *Node
	Store   *memetcd.Store
	Network *memnet.Network
	Trust   *tls.Config // of a client

	t      *testing.T
	setup  Setup
	radios int
}

// A Node has port 5060 for SIP, and 443.
type Node struct {
	*server.Server
	Config server.Config // for [Node.Start]
	Host   *memnet.Host
	Conn   *memetcd.Conn

	cluster *Cluster
}

// Start starts the nodes together, and returns once the groups have their hosts. They close when the test ends.
func Start(t *testing.T, setup Setup) *Cluster {
	t.Helper()
	c := &Cluster{Store: memetcd.New(), Network: new(memnet.Network), t: t, setup: setup}
	var secure *tls.Config
	secure, c.Trust = testcert.New(t, "10.0.0.1", "10.0.0.2", "10.0.0.3")
	c.A, c.B, c.C = c.newNode("a", "10.0.0.1", secure), c.newNode("b", "10.0.0.2", secure), c.newNode("c", "10.0.0.3", secure)
	t.Cleanup(func() {
		c.Store.SetQuorum(true)
		for _, n := range c.Nodes() {
			n.Mend()
			if n.Server != nil {
				n.Close()
			}
		}
		time.Sleep(time.Minute) // for the leases of nodes that were killed
	})
	var starting sync.WaitGroup
	for _, n := range c.Nodes() {
		starting.Go(func() { n.start() })
	}
	starting.Wait()
	if t.Failed() {
		t.FailNow()
	}
	time.Sleep(2 * time.Second)
	return c
}

// Nodes returns a, b and c.
func (c *Cluster) Nodes() []*Node { return []*Node{c.A, c.B, c.C} }

func (c *Cluster) newNode(name, ip string, secure *tls.Config) *Node {
	n := &Node{cluster: c, Host: c.Network.Host(ip), Conn: c.Store.Connect()}
	n.Config = server.Config{
		SIPAddress: ip + ":5060", HTTPAddress: ip + ":443", TLS: secure,
		ListenPacket: n.Host.ListenPacket, Listen: n.Host.Listen, Dial: n.Host.Dial,
		Cluster: &server.ClusterConfig{Backend: n.Conn, Node: name, Key: []byte(Key)},
	}
	cfg, groups := &n.Config, []string{GroupA, GroupB, GroupC}
	var members []server.Member
	for _, id := range []string{Alice, Bob, Carol} {
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.DispatcherRights(), ImplicitGroups: groups})
		members = append(members, server.Member{User: id, Priority: 1})
	}
	for _, id := range groups {
		cfg.Groups = append(cfg.Groups, server.Group{ID: id, Members: members, Protected: c.setup.Protected})
	}
	if !c.setup.Protected {
		cfg.Identity.Protection = server.ProtectionOff
	}
	cfg.Logger = c.logger(name)
	if c.setup.Server != nil {
		c.setup.Server(cfg)
	}
	return n
}

func (c *Cluster) logger(who string) *slog.Logger {
	if !c.setup.Log {
		return nil
	}
	return slog.New(slog.NewTextHandler(os.Stderr, nil)).With("at", who)
}

func (n *Node) start() {
	var err error
	n.Server, err = server.Start(n.cluster.t.Context(), n.Config)
	if err != nil {
		n.cluster.t.Error(err)
	}
}

// Start starts a node that has been closed or killed.
func (n *Node) Start() {
	n.Mend()
	n.start()
	if n.Server == nil {
		n.cluster.t.FailNow()
	}
}

// Cut parts a node from the store, the other nodes and the radios, as when it is paused. No connection is closed.
func (n *Node) Cut() {
	n.Host.Cut()
	n.Conn.SetCut(true)
}

// Mend undoes Cut.
func (n *Node) Mend() {
	n.Host.Restore()
	n.Conn.SetCut(false)
}

// Kill ends a node with no word to anyone, as when its machine loses power. It returns at once.
func (n *Node) Kill() {
	n.Cut()
	dead := n.Server
	n.Server, n.Conn = nil, n.cluster.Store.Connect()
	n.Config.Cluster = &server.ClusterConfig{Backend: n.Conn, Node: n.Config.Cluster.Node, Key: []byte(Key)}
	ended, cancel := context.WithCancel(context.Background())
	cancel()
	go func() { _ = dead.Shutdown(ended) }() // nobody can answer it
}

// URL returns that of the node's initial configuration.
func (n *Node) URL() string {
	return "https://" + n.Config.HTTPAddress + "/xcap-root/org.3gpp.mcptt.ue-init-config/users/sip:default/default"
}

// Radio connects a client of a user to a node, from an address of its own. It knows the other nodes too.
func (n *Node) Radio(user string) *client.Client {
	c := n.cluster
	c.t.Helper()
	c.radios++
	ip := fmt.Sprint("10.0.1.", c.radios)
	host := c.Network.Host(ip)
	cfg := client.Config{
		User: user, SIPAddress: ip + ":0", TLS: c.Trust, ListenPacket: host.ListenPacket, Listen: host.Listen, Dial: host.Dial, Logger: c.logger(user),
	}
	cfg.Identity.InitialConfigURL = n.URL()
	for _, other := range slices.DeleteFunc(c.Nodes(), func(other *Node) bool { return other == n }) {
		cfg.Identity.OtherInitialConfigURLs = append(cfg.Identity.OtherInitialConfigURLs, other.URL())
	}
	token, err := n.IssueToken(user)
	cfg.Identity.Token = func(context.Context, string) (string, error) { return token, err }
	if c.setup.Client != nil {
		c.setup.Client(user, &cfg)
	}
	radio, err := client.Connect(c.t.Context(), cfg)
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { radio.Close() })
	time.Sleep(50 * time.Millisecond) // for the store to say where it is
	synctest.Wait()
	return radio
}
