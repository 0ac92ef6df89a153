//go:build interop && unix

package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/etcdtest"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

// dispatcher runs Kamailio on the configuration that the manual shows.
func dispatcher(t *testing.T, address string, nodes ...string) *job {
	_, config, _ := strings.Cut(string(must(os.ReadFile("../../docs/cluster.md"))), "```kamailio\n")
	config, _, _ = strings.Cut(config, "```")
	var list []byte
	for _, node := range nodes {
		list = fmt.Appendf(list, "1 sip:%s;transport=tcp\n", node)
	}
	dir := filepath.Dir(tempFile(t, "dispatcher.list", list))
	must(0, os.WriteFile(filepath.Join(dir, "kamailio.cfg"), []byte(config), 0o600))
	kamailio, _ := process(t, dir, reference.Tool(t, "kamailio"), "-f", filepath.Join(dir, "kamailio.cfg"), "-DD", "-E",
		"-n", "1", "-N", "1", "-Y", dir, "-w", dir, "-l", "udp:"+address, "-l", "tcp:"+address)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("Kamailio:\n%s", &kamailio.err)
		}
	})
	kamailio.eventually("Kamailio to listen", func() bool { return pongs(address) })
	return kamailio
}

func TestAClusterBehindKamailiosDispatcher(t *testing.T) {
	t.Parallel()
	etcd, proxy := etcdtest.Start(t, 1, "")[0], "127.0.0.1:"+freePort()
	config := siteConfig(t, station+fmt.Sprintf("sip:\n  proxy: sip:%s;transport=tcp;lr\n", proxy))
	key := tempFile(t, "cluster.key", []byte(strings.Repeat("5eed", 16)))
	type node struct {
		*site
		name    string
		process *os.Process
	}
	start := func(name, data, sip string) node {
		j, p := process(t, data, append([]string{must(os.Executable())},
			serveArgs(data, "--config", config, "--etcd", etcd.URL, "--node", name, "--cluster-key", key, "--sip", sip)...)...)
		t.Cleanup(func() {
			_ = p.Kill() // it may be paused, or have ended
			if t.Failed() {
				t.Logf("node %s:\n%s", name, &j.err)
			}
		})
		return node{siteOf(j, data), name, p}
	}
	var nodes []node
	for _, name := range []string{"a", "b", "c", "d"} {
		nodes = append(nodes, start(name, t.TempDir(), "127.0.0.1:"+freePort()))
	}
	var urls, addresses []string
	for _, n := range nodes {
		urls, addresses = append(urls, n.url), append(addresses, n.sip)
	}
	kamailio := dispatcher(t, proxy, addresses...)
	connect := func(user string) *client.Client {
		cfg := must((&tuning{servers: urls, user: user}).config())
		cfg.TLS, cfg.Identity.Password = nodes[0].trust(), sitePassword
		cfg.Identity.KeepAlive = 10 * time.Minute // so that it is not what brings a radio back
		radio := must(client.Connect(t.Context(), cfg))
		t.Cleanup(func() { radio.Close() })
		return radio
	}
	// takeBusyNode takes a node that has a radio off the list.
	takeBusyNode := func() (busy node) {
		kamailio.eventually("a node to have a client", func() bool {
			for i, n := range nodes {
				if !strings.Contains(n.get(n.url+"/metrics").out, "\nmcptt_clients 0\n") {
					busy, nodes = n, append(nodes[:i], nodes[i+1:]...)
					return true
				}
			}
			return false
		})
		return busy
	}
	alice, bob := connect("alice"), connect("bob")
	for _, n := range nodes {
		if strings.Contains(n.get(n.url+"/metrics").out, "\nmcptt_clients 2\n") {
			t.Error("the radios are not spread over the nodes")
		}
	}
	must(alice.Call(t.Context(), call.Options{Group: "sip:fire@mcptt.example", Priority: emergency.Emergency, Alert: true}))
	heardAfter := func(what string, start time.Time) {
		kamailio.eventually("the radios to hear each other after "+what, func() bool { return hears(bob, alice) && hears(alice, bob) })
		t.Logf("%.1f s after %s", time.Since(start).Seconds(), what)
		if level := bob.Calls()[0].Info().Priority; level != emergency.Emergency {
			t.Errorf("after %s the call is at %v", what, level)
		}
	}
	heardAfter("the start", time.Now())

	drained, began := takeBusyNode(), time.Now()
	drained.stops().exits(0)
	heardAfter("a drain", began)
	// Only a radio that has understood the node's refusals asks whether it is still served.
	if log := drained.err.String(); !regexp.MustCompile(`method=PUBLISH .* status=503`).MatchString(log) {
		t.Error("the radio has not noticed the drain")
	}

	crashed, began := takeBusyNode(), time.Now()
	must(0, crashed.process.Kill())
	crashed.result()
	nodes = append(nodes, start(crashed.name, crashed.data, crashed.sip)) // perhaps between two of Kamailio's pings
	heardAfter("a node's crash and restart", began)
	for _, s := range []syscall.Signal{syscall.SIGKILL, syscall.SIGSTOP} {
		must(0, takeBusyNode().process.Signal(s))
		heardAfter("a node is "+s.String(), time.Now())
	}
	mcptt(t, "", "admin", "--data", nodes[0].data, "alerts").exits(0).prints("alice")
	if strings.Contains(kamailio.err.String(), "CRITICAL") {
		t.Error("Kamailio could not do as it was told")
	}
}

// The socket is the test's own, at a loopback address that the configuration does not name.
func TestTheDispatcherRelaysOnlyToItsOwnNetwork(t *testing.T) {
	t.Parallel()
	outside, proxy := must(net.ListenPacket("udp", "127.0.0.2:0")), "127.0.0.1:"+freePort()
	defer outside.Close()
	node := must(net.Listen("tcp", "127.0.0.1:0"))
	defer node.Close()
	dispatcher(t, proxy, node.Addr().String())
	conn := must(net.Dial("tcp", proxy))
	defer conn.Close()
	must(fmt.Fprintf(conn, "OPTIONS sip:%s SIP/2.0\r\nVia: SIP/2.0/TCP %s;branch=z9hG4bK1\r\nMax-Forwards: 9\r\n"+
		"From: <sip:a@mcptt.example>;tag=1\r\nTo: <sip:b@mcptt.example>\r\nCall-ID: 1\r\nCSeq: 1 OPTIONS\r\nContent-Length: 0\r\n\r\n",
		outside.LocalAddr(), conn.LocalAddr()))
	must(0, conn.SetReadDeadline(time.Now().Add(testPatience)))
	answer := make([]byte, 1000)
	if n := must(conn.Read(answer)); !strings.HasPrefix(string(answer[:n]), "SIP/2.0 403 ") {
		t.Errorf("Kamailio answers:\n%s", answer[:n])
	}
}
