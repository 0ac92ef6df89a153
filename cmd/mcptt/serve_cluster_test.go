package main

import (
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
		"go together":                   with("--etcd-user", "root"),
		"has no certificate in PEM":     with("--etcd-ca", key),
	} {
		background(t, serveArgs(t.TempDir(), args...)...).finishes().complains(want)
	}
}
