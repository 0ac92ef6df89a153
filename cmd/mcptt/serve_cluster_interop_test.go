//go:build interop && unix

package main

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/etcdtest"
	"github.com/go-mcptt/mcptt/media"
)

// The group fire is in a shard of node b's.
func TestAClusterOnEtcd(t *testing.T) {
	t.Parallel()
	members := etcdtest.Start(t, 3, "")
	config, secret := siteConfig(t, station), strings.Repeat("5eed", 16)
	args := func(node, data, keyText string) []string {
		return serveArgs(data, "--config", config, "--etcd", strings.Join(etcdtest.URLs(members), ","),
			"--node", node, "--cluster-key", tempFile(t, "cluster.key", []byte(keyText)))
	}
	jobs, processes, sites := map[string]*job{}, map[string]*os.Process{}, map[string]*site{}
	data := map[string]string{"a": t.TempDir(), "b": t.TempDir(), "c": t.TempDir()}
	for node, keyText := range map[string]string{"a": secret, "b": secret + "\n", "c": "\ufeff" + secret + "\r\n"} {
		jobs[node], processes[node] = process(t, data[node], append([]string{must(os.Executable())}, args(node, data[node], keyText)...)...)
	}
	var urls []string
	for _, node := range []string{"b", "c", "a"} {
		sites[node] = siteOf(jobs[node], data[node])
		urls = append(urls, sites[node].url)
		ca := func(node string) []byte { return must(os.ReadFile(filepath.Join(data[node], "ca.pem"))) }
		if !bytes.Equal(ca(node), ca("b")) || kmsKey(t, sites[node]) != kmsKey(t, sites["b"]) {
			t.Errorf("node %s has an authority or a KMS of its own", node)
		}
	}
	background(t, args("d", t.TempDir(), strings.Repeat("x", 32))...).finishes().exits(1).complains("not the one that this cluster was made with")

	connect := func(user string, servers ...string) *client.Client {
		cfg := must((&tuning{servers: servers, user: user}).config())
		cfg.TLS, cfg.Identity.Password = sites["b"].trust(), sitePassword
		radio := must(client.Connect(t.Context(), cfg))
		t.Cleanup(func() { radio.Close() })
		return radio
	}
	alice, bob := connect("alice", urls...), connect("bob", urls[1], urls[2])
	must(alice.Call(t.Context(), call.Options{Group: "sip:fire@mcptt.example", Priority: emergency.Emergency, Alert: true}))
	heardAfter := func(fault string) {
		start := time.Now()
		jobs["a"].eventually("the radios hear each other after "+fault, func() bool { return hears(bob, alice) && hears(alice, bob) })
		if level := bob.Calls()[0].Info().Priority; level != emergency.Emergency {
			t.Errorf("after %s the call is at %v", fault, level)
		}
		t.Logf("%v after %s", time.Since(start), fault)
	}
	heardAfter("the start")
	members[0].Kill()
	heardAfter("the loss of an etcd member")
	must(0, processes["b"].Kill())
	heardAfter("the loss of the group's host")
	background(t, "admin", "--data", data["a"], "drain", "c").finishes().exits(0)
	for node, want := range map[string]int{"a": http.StatusOK, "c": http.StatusServiceUnavailable} {
		web := http.Client{Transport: &http.Transport{TLSClientConfig: sites[node].trust(), DisableKeepAlives: true}}
		res, err := web.Do(must(http.NewRequestWithContext(t.Context(), http.MethodGet, sites[node].url+"/healthz", nil)))
		if err != nil {
			t.Fatal(err)
		}
		res.Body.Close()
		if res.StatusCode != want {
			t.Errorf("after the drain of c, the health of %s is %s", node, res.Status)
		}
	}
	jobs["c"].stops().exits(0)
	heardAfter("a node's stop")
	members[1].Kill()
	time.Sleep(5 * time.Second) // longer than a lease
	heardAfter("the loss of the quorum")

	background(t, serveArgs(data["c"], "--config", config)...).finishes().exits(1).complains("the folder of a cluster's node")
}

func TestAServersStoreGoesIntoAClusterAndBack(t *testing.T) {
	t.Parallel()
	config, single, backup := siteConfig(t, station), t.TempDir(), filepath.Join(t.TempDir(), "backup")
	storeKey, clusterKey := tempFile(t, "store.key", bytes.Repeat([]byte("s"), 32)), tempFile(t, "cluster.key", bytes.Repeat([]byte("c"), 32))
	// kept runs a server, and returns what of it must last.
	kept := func(data string, meanwhile func(), flags ...string) string {
		j := background(t, serveArgs(data, append(flags, "--config", config)...)...)
		s := siteOf(j, data)
		meanwhile()
		defer func() { j.stops().exits(0) }()
		return fmt.Sprint(kmsKey(t, s), string(must(os.ReadFile(filepath.Join(data, "ca.pem")))))
	}
	admin := func(data string, args ...string) result {
		return background(t, append([]string{"admin", "--data", data}, args...)...).finishes()
	}
	want := kept(single, func() { admin(single, "backup", backup).exits(0) }, "--key-file", storeKey)

	node := t.TempDir()
	etcd := []string{"--etcd", etcdtest.Start(t, 1, "")[0].URL, "--cluster-key", clusterKey}
	restore := func(file string, flags ...string) result {
		return admin(node, slices.Concat([]string{"restore", file}, etcd, flags)...)
	}
	asNode := append([]string{"--node", "a"}, etcd...)
	kept(node, func() { restore(backup, "--key-file", storeKey).exits(1).complains("stop every node first: a") }, asNode...)
	restore(backup).exits(1).complains("--key-file")
	restore(config).exits(1).complains("is no backup")
	restore(filepath.Join(single, "mcptt.db"), "--key-file", storeKey).exits(0).prints("mcptt.db.before-restore")
	restore(backup, "--key-file", storeKey).exits(0)
	if kept(node, func() {
		admin(node, "nodes").exits(0).prints("serving (this one)")
		admin(node, "drain").exits(1).complains("no other node")
		admin(node, "backup", backup).exits(0)
	}, asNode...) != want {
		t.Error("the cluster has another authority or KMS than the server had")
	}

	again := t.TempDir()
	admin(again, "restore", backup).exits(0)
	if kept(again, func() {}, "--key-file", clusterKey) != want {
		t.Error("the server has another authority or KMS than the cluster had")
	}
}

// hears has a radio talk for a moment, and reports whether another gets that.
func hears(listener, talker *client.Client) bool {
	ours, theirs := talker.Calls(), listener.Calls()
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	if len(ours) != 1 || len(theirs) != 1 {
		return false
	}
	for len(theirs[0].Audio()) > 0 {
		<-theirs[0].Audio()
	}
	defer func() { _ = ours[0].ReleaseTalk() }() // it may not have had the floor
	if ours[0].Talk(ctx) != nil || ours[0].SendAMRWB(media.Frame{Type: 2, Data: make([]byte, media.FrameType(2).Size())}) != nil {
		return false
	}
	select {
	case a := <-theirs[0].Audio():
		return a.Talker == talker.User()
	case <-ctx.Done():
		return false
	}
}
