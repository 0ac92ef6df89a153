//go:build unix

// Package etcdtest runs the machine's own etcd on loopback, for tests behind the tag interop.
package etcdtest

import (
	"cmp"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// A Member is one etcd process.
type Member struct {
	URL string // for clients

	t    testing.TB
	args []string
	log  string
	cmd  *exec.Cmd
}

// FreeAddress returns a loopback address on which nothing listened for TCP just now.
func FreeAddress(t testing.TB) string {
	t.Helper()
	l, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer l.Close()
	return l.Addr().String()
}

// Start runs so many members until the test ends, and returns once all serve. scheme is that of their
// client URLs, with "" for http, and each gets the flags.
func Start(t testing.TB, count int, scheme string, flags ...string) []*Member {
	t.Helper()
	dir, members, peers := t.TempDir(), make([]*Member, count), make([]string, count)
	for i := range peers {
		peers[i] = fmt.Sprintf("m%d=http://%s", i, FreeAddress(t))
	}
	for i := range members {
		name, peer, _ := strings.Cut(peers[i], "=")
		m := &Member{URL: cmp.Or(scheme, "http") + "://" + FreeAddress(t), t: t, log: filepath.Join(dir, name+".log")}
		m.args = append([]string{
			"--name", name, "--data-dir", filepath.Join(dir, name), "--initial-cluster", strings.Join(peers, ","),
			"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--listen-client-urls", m.URL, "--advertise-client-urls", m.URL,
		}, flags...)
		members[i] = m
		m.Restart()
		t.Cleanup(m.Kill)
	}
	for _, m := range members {
		m.await()
	}
	return members
}

// URLs returns the members' client URLs.
func URLs(members []*Member) (urls []string) {
	for _, m := range members {
		urls = append(urls, m.URL)
	}
	return urls
}

func (m *Member) await() {
	var log []byte
	for start := time.Now(); time.Since(start) < time.Minute; time.Sleep(20 * time.Millisecond) {
		log, _ = os.ReadFile(m.log) // it is shown if it never says so
		if strings.Contains(string(log), "ready to serve client requests") {
			return
		}
	}
	m.t.Fatalf("etcd does not serve:\n%s", log)
}

// Restart starts a member that was killed, and does not wait for it.
func (m *Member) Restart() {
	log, err := os.Create(m.log)
	if err != nil {
		m.t.Fatal(err)
	}
	defer log.Close()
	m.cmd = exec.CommandContext(m.t.Context(), "etcd", m.args...)
	m.cmd.Stdout, m.cmd.Stderr = log, log
	if err := m.cmd.Start(); err != nil {
		m.t.Fatalf("%v; Debian has it in etcd-server", err)
	}
}

// Signal sends the member a signal, such as SIGSTOP.
func (m *Member) Signal(s syscall.Signal) { _ = m.cmd.Process.Signal(s) } // it may have ended

// Kill ends the member at once.
func (m *Member) Kill() {
	m.Signal(syscall.SIGKILL)
	_ = m.cmd.Wait() // it reports the signal
}
