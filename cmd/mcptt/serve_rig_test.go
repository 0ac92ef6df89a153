package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/client"
)

const (
	sitePassword = "correct horse"
	testPatience = time.Minute
)

var onFreePorts = []string{"--sip", "127.0.0.1:0", "--http", "127.0.0.1:0"}

// A transcript is output that can be waited for.
type transcript struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (s *transcript) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *transcript) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.String()
}

// A job is a command that runs beside the test.
type job struct {
	t         *testing.T
	out, err  transcript
	in        io.WriteCloser
	interrupt func()
	done      chan struct{}
	status    int
}

func background(t *testing.T, args ...string) *job {
	ctx, cancel := context.WithCancel(context.WithoutCancel(t.Context())) // clients end before their server
	stdin, in, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	j := &job{t: t, in: in, interrupt: cancel, done: make(chan struct{})}
	go func() {
		defer close(j.done)
		j.status = run(ctx, console{stdin, &j.out, &j.err}, args)
	}()
	t.Cleanup(func() {
		cancel()
		<-j.done
		in.Close()
		stdin.Close()
	})
	return j
}

// eventually waits for something that must happen before the job ends.
func (j *job) eventually(what string, holds func() bool) {
	j.t.Helper()
	for limit, over := time.After(testPatience), false; !holds(); {
		if over {
			j.t.Fatalf("want %s, after\n%s%s", what, &j.out, &j.err)
		}
		select {
		case <-j.done:
			over = true
		case <-limit:
			over = true
		case <-time.After(5 * time.Millisecond):
		}
	}
}

// shows waits for output, and returns the pattern's last group.
func (j *job) shows(pattern string) string {
	j.t.Helper()
	var match []string
	re := regexp.MustCompile(pattern)
	j.eventually(pattern, func() bool { match = re.FindStringSubmatch(j.out.String()); return match != nil })
	return match[len(match)-1]
}

func (j *job) types(lines ...string) *job {
	_, _ = io.WriteString(j.in, strings.Join(lines, "\n")+"\n") // a job that has ended shows in its result
	return j
}

func (j *job) result() result {
	j.t.Helper()
	select {
	case <-j.done:
	case <-time.After(testPatience):
		j.t.Fatalf("it does not end:\n%s%s", &j.out, &j.err)
	}
	return result{j.t, j.status, j.out.String(), j.err.String()}
}

// finishes ends the input.
func (j *job) finishes() result {
	j.t.Helper()
	j.in.Close()
	return j.result()
}

func (j *job) stops() result {
	j.t.Helper()
	j.interrupt()
	return j.result()
}

// A site is a running server.
type site struct {
	*job
	data, url, sip string
}

func siteOf(j *job, data string) *site {
	j.t.Helper()
	j.shows("Ready")
	return &site{j, data, j.shows(`Login: +(\S+)`), j.shows(`SIP: +(\S+)`)}
}

// siteConfig writes a file in which HASH stands for a quick hash of sitePassword.
func siteConfig(t *testing.T, text string) string {
	hash := must(bcrypt.GenerateFromPassword([]byte(sitePassword), bcrypt.MinCost))
	return tempFile(t, "site.yaml", []byte(strings.ReplaceAll(text, "HASH", string(hash))))
}

const station = `version: 1
users:
  - {id: alice, password_hash: HASH, rights: dispatcher, implicit_groups: [fire]}
  - {id: bob, password_hash: HASH, implicit_groups: [fire]}
groups:
  - {id: fire, members: [alice, bob], hang_time: 10m}
  - {id: depot, members: [alice, bob], chat: true, protected: false}
`

func serveSite(t *testing.T, config string) *site {
	t.Helper()
	data := filepath.Join(t.TempDir(), "data")
	return siteOf(background(t, append([]string{"serve", "--data", data, "--config", siteConfig(t, config)}, onFreePorts...)...), data)
}

func (s *site) login(user string, more ...string) []string {
	return append([]string{"client", "--server", s.url, "--ca", filepath.Join(s.data, "ca.pem"), "--user", user}, more...)
}

// radio returns a client that is ready.
func (s *site) radio(user string, more ...string) *job {
	s.t.Helper()
	j := background(s.t, append(s.login(user, "--password", sitePassword), more...)...)
	j.shows("ready as")
	return j
}

func (s *site) trust() *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(filepath.Join(s.data, "ca.pem"))))
	return &tls.Config{RootCAs: roots}
}

// connect returns a client of the library.
func (s *site) connect(user, password string) *client.Client {
	s.t.Helper()
	cfg := must((&tuning{servers: []string{s.url}, user: user}).config())
	cfg.TLS, cfg.Identity.Password = s.trust(), password
	c, err := client.Connect(s.t.Context(), cfg)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { c.Close() })
	return c
}

// get has the HTTP status for the exit status.
func (s *site) get(url string) result {
	s.t.Helper()
	web := http.Client{Transport: &http.Transport{TLSClientConfig: s.trust(), DisableKeepAlives: true}}
	res, err := web.Get(url)
	if err != nil {
		s.t.Fatal(err)
	}
	defer res.Body.Close()
	return result{t: s.t, status: res.StatusCode, out: string(must(io.ReadAll(res.Body)))}
}
