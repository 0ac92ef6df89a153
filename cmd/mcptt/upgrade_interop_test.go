//go:build interop && unix

package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
)

func TestReleasedCommandAndThisOneWorkTogether(t *testing.T) {
	t.Parallel() // it waits for a keep-alive
	for _, commit := range releases {
		released := buildReleasedCommand(t, commit)
		t.Run(commit+"/its data folder is upgraded, encrypted and taken back", func(t *testing.T) { upgradeAndGoBack(t, released) })
		t.Run(commit+"/its radio outlives its token, but not revocation", func(t *testing.T) { expireAndRevoke(t, released) })
	}
}

func upgradeAndGoBack(t *testing.T, released string) {
	const group = "sip:made@mcptt.example"
	data, key := t.TempDir(), tempFile(t, "key", bytes.Repeat([]byte("k"), 32))
	args := serveArgs(data, "--config", siteConfig(t, station))
	j, _ := process(t, data, append([]string{released}, args...)...)
	s := siteOf(j, data)
	alice := s.connect("alice", sitePassword)
	must(alice.CreateGroup(t.Context(), &config.Group{URI: group, Members: []config.Member{{URI: "sip:bob@mcptt.example"}}}))
	alice.Close()
	cfg := must((&tuning{servers: []string{s.url}, user: "bob"}).config())
	cfg.TLS, cfg.Identity.Password = s.trust(), sitePassword
	cfg.Documents.Initial = must(client.FetchInitialConfig(t.Context(), cfg))
	token := tempFile(t, "token", []byte(must(must(client.LogIn(t.Context(), cfg)).Token(t.Context(), ""))))
	keys, ca := kmsKey(t, s), must(os.ReadFile(filepath.Join(data, "ca.pem")))
	s.stops().exits(0)
	wantTheSame := func(s *site) {
		t.Helper()
		alice := s.connect("alice", sitePassword)
		defer alice.Close()
		if _, err := alice.ReadGroup(t.Context(), group); err != nil || kmsKey(t, s) != keys {
			t.Errorf("the group or the KMS's keys are lost: %v", err)
		}
		if !bytes.Equal(ca, must(os.ReadFile(filepath.Join(data, "ca.pem")))) {
			t.Error("the authority has changed")
		}
	}

	s = siteOf(background(t, append(args, "--key-file", key)...), data)
	wantTheSame(s)
	byOldToken := []string{"client", "--server", s.url, "--ca", filepath.Join(data, "ca.pem"), "--token-file", token}
	mcptt(t, "", byOldToken...).exits(0).prints("ready as sip:bob")
	s.admin("revoke", "bob").exits(0)
	mcptt(t, "", byOldToken...).exits(1).complains("401")
	s.stops().exits(0)

	s.admin("decrypt", "--key-file", key).exits(0)
	j, _ = process(t, data, append([]string{released}, args...)...)
	wantTheSame(siteOf(j, data))
}

func expireAndRevoke(t *testing.T, released string) {
	s := serveSite(t, station+"login: {token_lifetime: 2s}\n")
	alice := s.radio("alice")
	bob, _ := process(t, t.TempDir(), append([]string{released}, s.login("bob", "--password", sitePassword)...)...)
	bob.shows("ready as")
	alice.types("call fire")
	bob.shows("connected")
	s.eventually("a keep-alive with an expired token", func() bool { return strings.Contains(s.err.String(), "the access token has expired") })
	bob.types("sleep 2s", "talk")
	alice.shows("bob has the floor")
	if strings.Contains(bob.out.String(), "ended") {
		t.Errorf("the call has not lasted:\n%s", &bob.out)
	}
	s.admin("revoke", "bob").exits(0)
	bob.shows("ended")
}
