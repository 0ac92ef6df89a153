//go:build field

package field

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	routes "github.com/go-mcptt/mcptt/server/admin"
)

const (
	radiosAddress = "10.1.9.2"
	// The router drops what goes from the first address of a pair to the second, and sends no error.
	partitionRules = `
table ip router {
	set cut { type ipv4_addr . ipv4_addr; }
	chain forward { type filter hook forward priority 0; ip saddr . ip daddr @cut drop; }
}`
)

// Of the nodes a, b and c, the groups patrol, transit and dogs each have one as their host.
const clusterConfiguration = `version: 1
users:
  - {id: fire1, password_hash: &hash "%s", implicit_groups: [fire]}
  - {id: fire2, password_hash: *hash, implicit_groups: [fire]}
  - {id: fire3, password_hash: *hash, implicit_groups: [fire]}
  - {id: works1, password_hash: *hash, implicit_groups: [works]}
  - {id: works2, password_hash: *hash, implicit_groups: [works]}
  - {id: works3, password_hash: *hash, implicit_groups: [works]}
  - {id: desk1, password_hash: *hash, rights: dispatcher, implicit_groups: [patrol, transit, dogs]}
  - {id: desk2, password_hash: *hash, rights: dispatcher, implicit_groups: [patrol, transit, dogs]}
  - {id: desk3, password_hash: *hash, rights: dispatcher, implicit_groups: [patrol, transit, dogs]}
  - {id: spare1, password_hash: *hash}
  - {id: spare2, password_hash: *hash}
  - {id: spare3, password_hash: *hash}
groups:
  - {id: fire, members: [fire1, fire2, fire3]}
  - {id: works, members: [works1, works2, works3]}
  - {id: patrol, members: [desk1, desk2, desk3], chat: true}
  - {id: transit, members: [desk1, desk2, desk3], chat: true}
  - {id: dogs, members: [desk1, desk2, desk3], chat: true}
  - {id: stores, members: [spare1, spare2, spare3]}
`

// A rig is three nodes and three members of etcd, each on a host of its own. The radios are in this process.
type rig struct {
	*scene
	*recorder
	nodes, members []*host
	runs           []*process // all that have been started
}

// A host runs one program, again and again.
type host struct {
	namespace
	rig            *rig
	label, address string
	args           []string
	ready          string // what the program prints once it serves
	*process
}

// newRig is for a process that has a network and mounts of its own, so that nothing can get out or be left behind.
func newRig(t *testing.T) *rig {
	r := &rig{scene: &scene{T: t, folder: t.TempDir()}, recorder: &recorder{began: time.Now()}}
	for _, folder := range []string{"/run/netns", r.folder} { // in memory, so that a busy disk is no further fault
		r.must(os.MkdirAll(folder, 0o755))
		r.must(syscall.Mount("tmpfs", folder, "tmpfs", 0, ""))
		r.Cleanup(func() { r.must(syscall.Unmount(folder, syscall.MNT_DETACH)) })
	}
	hash, err := bcrypt.GenerateFromPassword([]byte(password), bcrypt.MinCost)
	r.must(err)
	r.must(os.WriteFile(r.path("mcptt.yaml"), fmt.Appendf(nil, clusterConfiguration, hash), 0o600))
	r.must(os.WriteFile(r.path("key"), []byte(rand.Text()+rand.Text()), 0o600))

	r.router = r.newNamespace()
	r.router.nft("%s", partitionRules)
	r.run(r.router.command("sh", "-ec", "echo 1 >/proc/sys/net/ipv4/ip_forward"))
	own := namespace{r.scene, "radios"}
	r.run(exec.Command("ip", "netns", "attach", own.name, fmt.Sprint(os.Getpid())))
	own.ip("link set lo up")
	r.plug(own, 9)

	var peers, endpoints []string
	for i, name := range []string{"a", "b", "c"} {
		m := r.newHost(fmt.Sprint("etcd", i+1), 4+i, "ready to serve client requests")
		r.nodes, r.members = append(r.nodes, r.newHost(name, 1+i, "^Ready")), append(r.members, m)
		peers, endpoints = append(peers, m.label+"="+m.url(2380)), append(endpoints, m.url(2379))
	}
	for _, m := range r.members {
		m.args = []string{
			"etcd", "--name", m.label, "--data-dir", r.path(m.label), "--initial-cluster", strings.Join(peers, ","),
			"--listen-peer-urls", m.url(2380), "--initial-advertise-peer-urls", m.url(2380),
			"--listen-client-urls", m.url(2379), "--advertise-client-urls", m.url(2379), "--pre-vote",
		}
	}
	for i, n := range r.nodes {
		n.args = []string{
			binary, "serve", "--config", r.path("mcptt.yaml"), "--data", r.path(n.label),
			"--sip", n.address + ":5060", "--http", n.address + ":8443",
			"--node", n.label, "--cluster-key", r.path("key"), "--etcd", strings.Join(startingAt(endpoints, i), ","),
		}
	}
	boot(r.members...)
	boot(r.nodes...)
	return r
}

func startingAt[T any](all []T, i int) []T { return slices.Concat(all[i:], all[:i]) }

func (r *rig) plug(n namespace, subnet int) {
	r.router.ip("link add lan%d type veth peer name eth0 netns %s\naddress add 10.1.%[1]d.1/24 dev lan%[1]d\nlink set lan%[1]d up",
		subnet, n.name)
	n.ip("address add 10.1.%d.2/24 dev eth0\nlink set eth0 up\nroute add default via 10.1.%[1]d.1", subnet)
}

func (r *rig) newHost(label string, subnet int, ready string) *host {
	h := &host{namespace: r.newNamespace(), rig: r, label: label, address: fmt.Sprintf("10.1.%d.2", subnet), ready: ready}
	r.plug(h.namespace, subnet)
	return h
}

func (h *host) url(port int) string { return fmt.Sprintf("http://%s:%d", h.address, port) }

// boot starts the hosts' programs together, and returns when all serve.
func boot(hosts ...*host) {
	for _, h := range hosts {
		h.process = h.startProgram(h.label, nil, h.args...)
		h.rig.runs = append(h.rig.runs, h.process)
	}
	for _, h := range hosts {
		h.prints(time.Time{}, h.ready)
	}
}

func (h *host) signal(s syscall.Signal) { h.must(h.cmd.Process.Signal(s)) }

func addresses(hosts ...*host) (all []string) {
	for _, h := range hosts {
		all = append(all, h.address)
	}
	return all
}

// part cuts each address on one side off from each on the other.
func (r *rig) part(side, other []string) {
	var pairs []string
	for _, a := range side {
		for _, b := range other {
			pairs = append(pairs, a+" . "+b, b+" . "+a)
		}
	}
	r.router.nft("add element ip router cut { %s }", strings.Join(pairs, ", "))
}

func (r *rig) mendNetwork() { r.router.nft("flush set ip router cut") }

// admin asks a node by its socket, which no partition cuts.
func admin[T any](ctx context.Context, node *host, method, path string) (answer T, err error) {
	dial := func(ctx context.Context, _, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, "unix", node.path(node.label+"/admin.sock"))
	}
	body, err := fetch(ctx, &http.Transport{DialContext: dial, DisableKeepAlives: true}, method, "http://node"+path)
	if err != nil {
		return answer, err
	}
	return answer, json.Unmarshal(body, &answer)
}

func fetch(ctx context.Context, by *http.Transport, method, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, method, url, nil)
	if err != nil {
		return nil, err
	}
	res, err := by.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err == nil && res.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s", res.Status, body)
	}
	return body, err
}

// leader returns the index of etcd's leader, once all members follow it.
func (r *rig) leader() (index int) {
	r.await("etcd to have a leader", func() bool {
		leaders := 0
		for i, m := range r.members {
			ctx, cancel := context.WithTimeout(r.Context(), 5*time.Second)
			body, err := fetch(ctx, &http.Transport{DisableKeepAlives: true}, http.MethodGet, m.url(2379)+"/metrics")
			cancel()
			if err != nil || !strings.Contains(string(body), "\netcd_server_has_leader 1") {
				return false
			} else if strings.Contains(string(body), "\netcd_server_is_leader 1") {
				index, leaders = i, leaders+1
			}
		}
		return leaders == 1
	})
	return index
}

// hostOf returns the index of the node that controls a group's call. Its address is in the session identity.
func (r *rig) hostOf(group string) (index int) {
	r.await("a node to have the call of "+group, func() bool {
		index = slices.IndexFunc(r.nodes, func(n *host) bool {
			calls, _ := admin[[]routes.Call](r.Context(), n, http.MethodGet, "/v1/calls") // it is asked again
			return slices.ContainsFunc(calls, func(c routes.Call) bool { return c.Group == id(group) && strings.Contains(c.ID, n.address) })
		})
		return index >= 0
	})
	return index
}

func id(name string) string { return "sip:" + name + "@mcptt.example" }
