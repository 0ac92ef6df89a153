package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestMistakesInAClustersFlags(t *testing.T) {
	t.Parallel()
	config, key := siteConfig(t, station), tempFile(t, "cluster.key", []byte(strings.Repeat("k", 32)))
	whole := []string{"--config", config, "--node", "a", "--etcd", "http://127.0.0.1:1", "--cluster-key", key}
	with := func(more ...string) []string { return append(whole[:len(whole):len(whole)], more...) }
	for want, args := range map[string][]string{
		"give --config":                 whole[2:],
		"a node needs --etcd":           whole[:4],
		"both --etcd and --cluster-key": whole[:6],
		"give --node":                   with("--node", ""),
		"want a URL such as":            with("--etcd", "127.0.0.1:1"),
		"want a random key of 32":       with("--cluster-key", tempFile(t, "short.key", []byte("secret\n"))),
		"this node's users alone":       append([]string{"--new-passwords"}, whole[2:]...),
		"go together":                   with("--etcd-user", "root"),
		"has no certificate in PEM":     with("--etcd-ca", key),
	} {
		background(t, serveArgs(t.TempDir(), args...)...).finishes().complains(want)
	}
}

func TestANodeTakesItsFoldersConfiguration(t *testing.T) {
	t.Parallel()
	folder, key := t.TempDir(), tempFile(t, "cluster.key", []byte(strings.Repeat("k", 32)))
	if err := os.WriteFile(filepath.Join(folder, "mcptt.yaml"), []byte("version: 1\nnonsense: 1\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	args := serveArgs(folder, "--node", "a", "--etcd", "http://127.0.0.1:1", "--cluster-key", key)
	background(t, args...).finishes().complains("mcptt.yaml:2")
}
