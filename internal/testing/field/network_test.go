//go:build field

package field

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

const serverAddress = "192.0.2.1"

// The router gives each conversation a random port, lets in only replies, and sends no
// reset or ICMP error for what it does not know.
const routerRules = `
table ip router {
	set cut { type ifname; }
	set lossy { type ifname; }
	set opened { type inet_service; flags dynamic; timeout 3s; }
	counter lost {}
	chain input { type filter hook input priority 0; policy drop; }
	chain forward {
		type filter hook forward priority 0; policy drop;
		iifname @cut drop
		oifname @cut drop
		ct state invalid drop
		iifname @lossy udp dport >= 10000 update @opened { udp sport limit rate 1/hour burst 4 packets } counter name lost drop
		oifname "wan" accept
		ct state established accept
	}
	chain out { type nat hook postrouting priority 100; oifname "wan" masquerade fully-random; }
}`

var namespaces atomic.Int32

// A namespace is a host. Its only links are to the other namespaces of its scene.
type namespace struct {
	*scene
	name string
}

func (s *scene) newNamespace() namespace {
	n := namespace{s, fmt.Sprintf("mcptt-%d-%d", os.Getpid(), namespaces.Add(1))}
	s.run(exec.Command("ip", "netns", "add", n.name))
	s.Cleanup(func() { s.run(exec.Command("ip", "netns", "delete", n.name)) })
	n.ip("link set lo up")
	return n
}

func (s *scene) run(cmd *exec.Cmd) string {
	s.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		s.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func (n namespace) command(args ...string) *exec.Cmd {
	return exec.Command("ip", append([]string{"netns", "exec", n.name}, args...)...)
}

// ip runs commands of iproute2, one a line.
func (n namespace) ip(format string, args ...any) {
	n.Helper()
	cmd := exec.Command("ip", "-netns", n.name, "-batch", "-")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(format, args...) + "\n")
	n.run(cmd)
}

func (n namespace) nft(format string, args ...any) string {
	n.Helper()
	cmd := n.command("nft", "-f", "-")
	cmd.Stdin = strings.NewReader(fmt.Sprintf(format, args...) + "\n")
	return n.run(cmd)
}

// dial connects from inside the namespace.
func (n namespace) dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	f, err := os.Open("/run/netns/" + n.name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		return nil, err
	}
	defer home.Close()
	done := make(chan struct{})
	go func() {
		defer close(done)
		runtime.LockOSThread()
		if err = unix.Setns(int(f.Fd()), unix.CLONE_NEWNET); err == nil {
			conn, err = new(net.Dialer).DialContext(ctx, network, address)
		}
		// The thread must live on, since its end would kill the processes that it has started.
		if unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
			runtime.UnlockOSThread()
		}
	}()
	<-done
	return conn, err
}

func (s *scene) buildNetwork() {
	s.centre, s.router = s.newNamespace(), s.newNamespace()
	s.router.ip("link add wan type veth peer name eth0 netns %s\naddress add 192.0.2.200/24 dev wan\nlink set wan up", s.centre.name)
	s.centre.ip("address add %s/24 dev eth0\nlink set eth0 up\nroute add default via 192.0.2.200", serverAddress)
	s.router.nft("%s", routerRules)
	// Without tcp_loose the router does not take up a connection whose mapping it has lost.
	s.run(s.router.command("sh", "-ec", "cd /proc/sys/net; echo 1 >ipv4/ip_forward; echo 0 >netfilter/nf_conntrack_tcp_loose"))
}

// A device is a radio's host, on a link of its own behind the router.
type device struct {
	namespace
	subnet, host int
}

func (s *scene) newDevice() *device {
	s.devices++
	d := &device{namespace: s.newNamespace(), subnet: s.devices, host: 1}
	s.router.ip("link add %s type veth peer name eth0 netns %s\naddress add 10.0.%d.1/24 dev %[1]s\nlink set %[1]s up", d.link(), d.name, d.subnet)
	d.ip("link set eth0 up")
	d.move()
	return d
}

func (d *device) link() string    { return fmt.Sprint("lan", d.subnet) }
func (d *device) address() string { return fmt.Sprintf("10.0.%d.%d", d.subnet, d.host) }

// move gives the device the next address in place of its own.
func (d *device) move() {
	d.host++
	d.ip("address flush dev eth0\naddress add %s/24 dev eth0\nroute replace default via 10.0.%d.1", d.address(), d.subnet)
}

func (d *device) cut()     { d.router.nft("add element ip router cut { %s }", d.link()) }
func (d *device) restore() { d.router.nft("delete element ip router cut { %s }", d.link()) }

// rebind has the router forget the device's mappings.
func (d *device) rebind() {
	d.await("the router to forget", func() bool {
		out, err := d.router.command("conntrack", "--delete", "--orig-src", d.address()).CombinedOutput()
		if strings.Contains(string(out), "doesn't exist") { // a mapping has expired meanwhile, and it has stopped there
			return false
		} else if err != nil && !strings.Contains(string(out), " 0 flow entries") {
			d.Fatalf("conntrack: %v\n%s", err, out)
		}
		return true
	})
}

// loseFirstPackets drops the first four that each of the device's media ports sends.
func (d *device) loseFirstPackets() { d.router.nft("add element ip router lossy { %s }", d.link()) }
