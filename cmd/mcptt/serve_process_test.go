//go:build unix

package main

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
)

// process runs a program in a folder. Its interrupt is SIGTERM.
func process(t *testing.T, dir string, args ...string) (*job, *os.Process) {
	t.Helper()
	cmd := exec.Command(args[0], args[1:]...)
	j := &job{t: t, in: must(cmd.StdinPipe()), done: make(chan struct{})}
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = dir, append(os.Environ(), asCommand+"=1"), &j.out, &j.err
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	j.interrupt = func() { _ = cmd.Process.Signal(syscall.SIGTERM) } // it may have ended
	go func() {
		defer close(j.done)
		_ = cmd.Wait() // the status tells
		j.status = cmd.ProcessState.ExitCode()
	}()
	t.Cleanup(func() {
		j.in.Close()
		j.stops()
	})
	return j, cmd.Process
}

func TestThePrintedCommandsWorkWhenPasted(t *testing.T) {
	t.Parallel()
	dir := filepath.Join(t.TempDir(), "Bob's $HOME folder")
	if err := os.Mkdir(dir, 0o700); err != nil {
		t.Fatal(err)
	}
	srv, _ := process(t, dir, append([]string{must(os.Executable()), "serve"}, onFreePorts...)...)
	paste := func(user string) *job {
		j, _ := process(t, t.TempDir(), "sh", "-c", srv.shows(`(?m)^(.* --user `+user+` .*)\n`))
		j.shows("ready as sip:" + user)
		return j
	}
	bob := paste("bob").types("wait end")
	paste("alice").types("call", "talk")
	bob.shows("alice has the floor")
	srv.stops().exits(0)
	bob.finishes().exits(0).prints(", encrypted", "ended: administrator-action")
	for file, want := range map[string]os.FileMode{".": 0o700, "mcptt.db": 0o600, "mcptt.yaml": 0o600} {
		if got := must(os.Stat(filepath.Join(dir, "mcptt-data", file))).Mode().Perm(); got != want {
			t.Errorf("%s has mode %v", file, got)
		}
	}
}

func TestKillingTheServerLosesNothingAcknowledged(t *testing.T) {
	t.Parallel()
	data := t.TempDir()
	args := append([]string{must(os.Executable())}, serveArgs(data, "--config", siteConfig(t, station))...)
	var acknowledged []string
	var keys []string
	for round := range 3 {
		j, p := process(t, data, args...)
		alice := siteOf(j, data).connect("alice", sitePassword)
		for _, id := range acknowledged {
			if g, err := alice.ReadGroup(t.Context(), id); err != nil || len(g.Members) != 1 {
				t.Fatalf("after %d kills, %s: %v", round, id, err)
			}
		}
		keys = append(keys, kmsKey(t, siteOf(j, data)))
		// The kill comes on the heels of an answer, and in the midst of the next request.
		for i := 0; ; i++ {
			id, err := alice.CreateGroup(t.Context(), &config.Group{
				URI: fmt.Sprintf("sip:g%d-%d@mcptt.example", round, i), Members: []config.Member{{URI: "sip:bob@mcptt.example"}},
			})
			if err != nil && i <= round {
				t.Fatal(err)
			} else if err != nil {
				break
			}
			if acknowledged = append(acknowledged, id); i == round {
				go func() { _ = p.Kill() }() // the status tells
			}
		}
		j.result().exits(-1)
		alice.Close()
	}
	if len(slices.Compact(keys)) != 1 {
		t.Errorf("the KMS has changed its keys:\n%s", strings.Join(keys, "\n"))
	}
}

// kmsKey returns the KMS's public keys.
func kmsKey(t *testing.T, s *site) string {
	cfg := must((&tuning{servers: []string{s.url}, user: "alice"}).config())
	cfg.TLS, cfg.Identity.Password = s.trust(), sitePassword
	cfg.Documents.Initial = must(client.FetchInitialConfig(t.Context(), cfg))
	login := must(client.LogIn(t.Context(), cfg))
	cfg.User, cfg.Identity.Token = login.User, login.Token
	domain := must(client.FetchKeys(t.Context(), cfg)).Domains[0]
	return fmt.Sprintf("%x %x", domain.Encryption.Bytes(), domain.Signing.Bytes())
}
