package load

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
	"github.com/go-mcptt/mcptt/server/cluster"
	"github.com/go-mcptt/mcptt/server/cluster/etcd"
)

// A clusterOrder makes a server a node.
type clusterOrder struct {
	EtcdPort uint16
	Key      []byte
}

func (o clusterOrder) backend() (*etcd.Backend, error) {
	return etcd.New(etcd.Config{Endpoints: []string{"http://" + onLoopback(o.EtcdPort).String()}})
}

func (o startOrder) join(cfg *server.Config) error {
	backend, err := o.Cluster.backend()
	cfg.Cluster = &server.ClusterConfig{Backend: backend, Node: fmt.Sprint("node", o.Number), Key: o.Cluster.Key}
	return err
}

// nodeCounts are the sizes of cluster to compare: the powers of two below the plan's, and that.
func (p Plan) nodeCounts() (counts []int) {
	for n := 1; n < 2*p.Nodes; n *= 2 {
		counts = append(counts, min(n, p.Nodes))
	}
	return counts
}

// cluster measures the plan on so many nodes and an etcd of their own. Each call has members on every node.
func (r *run) cluster(ctx context.Context, p Plan, nodes int) (c Cluster, err error) {
	store, err := startEtcd(ctx)
	if err != nil {
		return c, err
	}
	defer store.stop()
	rig := &rig{run: r, plan: p, layout: layout{Servers: nodes}, keepAlive: -1}
	defer rig.close()
	if err := rig.startNodes(ctx, store.order); err != nil {
		return c, err
	}
	var talked Report
	var registering, calling, talking cost
	for _, stage := range []struct {
		cost   *cost
		writes *int64
		steps  []func(context.Context) error
	}{
		{&registering, &c.Writes.Register, []func(context.Context) error{rig.register, rig.affiliate}},
		{new(cost), &c.Writes.KeepAlive, []func(context.Context) error{rig.keepAllAlive}},
		{&calling, &c.Writes.CallSetUp, []func(context.Context) error{rig.setUpCalls}},
		{&talking, &c.Writes.Talk, []func(context.Context) error{func(ctx context.Context) error { return rig.talk(ctx, &talked) }}},
	} {
		*stage.writes, err = store.count(ctx, func() error {
			return rig.spendAll(stage.cost, func() error {
				return each(ctx, stage.steps, 1, func(ctx context.Context, step func(context.Context) error) error { return step(ctx) })
			})
		})
		if err != nil {
			return c, err
		}
	}
	c.Nodes, c.Speech = nodes, talked.Speech
	c.PerUser, c.PerLeg = per(milliseconds(registering.cpu), p.Users), per(milliseconds(calling.cpu), p.legs())
	c.PerListener = per(milliseconds(talking.cpu), float64(talked.Speech.Heard)*media.FrameDuration.Seconds())
	return c, nil
}

func (r *rig) startNodes(ctx context.Context, store clusterOrder) error {
	o, err := r.newOrder(fmt.Sprint("nodes-", r.layout.Servers))
	o.Layout, o.Plan, o.Cluster = r.layout, &r.plan, &store
	for ; o.Number < r.layout.Servers && err == nil; o.Number++ {
		var token string
		if token, err = r.addSite(ctx, o); err == nil {
			err = r.warmUp(ctx, o.Number, token)
		}
		o.Profile = "" // one node shows what all do
	}
	if err != nil {
		return err
	}
	return r.link(ctx)
}

// keepAllAlive has each user send one keep-alive now, as a request that has timed out does.
func (r *rig) keepAllAlive(ctx context.Context) error {
	step := r.progress.begin("sending keep-alives", len(r.users))
	r.publishes.take()
	for i, u := range r.users {
		u.do(func() { u.tellRegistration(registration.Observed{Response: &callsetup.Response{Status: 408}}) })
		if step(); i%registeringAtOnce == 0 || i == len(r.users)-1 {
			if err := r.drain(ctx); err != nil {
				return err
			}
		}
	}
	if r.publishes.take().Count == 0 {
		return errors.New("no keep-alive was sent")
	}
	return nil
}

// An etcdProcess is the machine's etcd, as one member with a folder of its own.
type etcdProcess struct {
	order   clusterOrder
	backend cluster.Backend
	stop    func()
}

func startEtcd(ctx context.Context) (*etcdProcess, error) {
	ports, err := freePorts(2)
	if err != nil {
		return nil, err
	}
	e := &etcdProcess{order: clusterOrder{EtcdPort: ports[0], Key: []byte(rand.Text() + rand.Text())}}
	backend, err := e.order.backend()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "mcptt-etcd-")
	if err != nil {
		return nil, err
	}
	clients, peers := "http://"+onLoopback(ports[0]).String(), "http://"+onLoopback(ports[1]).String()
	running, kill := context.WithCancel(ctx)
	cmd := exec.CommandContext(running, "etcd", "--data-dir", dir, "--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default="+peers)
	cmd.Env = []string{} // so that no ETCD_ variable aims it elsewhere
	e.backend, e.stop = backend, func() {
		kill()
		_, _, _ = backend.Close(), cmd.Wait(), os.RemoveAll(dir) // the figures stand either way
	}
	if err := cmd.Start(); err != nil {
		e.stop()
		return nil, fmt.Errorf("--nodes needs etcd, which Debian has in etcd-server: %w", err)
	}
	for end := time.Now().Add(setUpTimeout); ; {
		_, err := e.revision(ctx)
		if err == nil {
			return e, nil
		}
		if time.Now().After(end) || !pause(ctx, 100*time.Millisecond) {
			e.stop()
			return nil, fmt.Errorf("etcd has not started: %w", err)
		}
	}
}

func (e *etcdProcess) revision(ctx context.Context) (cluster.Revision, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, revision, err := e.backend.List(ctx, "nothing")
	return revision, err
}

// settle is long enough for the writes that nodes have put off.
const settle = time.Second

// count returns how many transactions etcd has committed by the time that work has had its effect.
func (e *etcdProcess) count(ctx context.Context, work func() error) (int64, error) {
	before, err := e.revision(ctx)
	if err == nil {
		err = work()
	}
	if err != nil {
		return 0, err
	}
	pause(ctx, settle)
	after, err := e.revision(ctx)
	return int64(after - before), err
}
