//go:build interop && unix

package etcd

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/go-mcptt/mcptt/internal/testing/etcdtest"
	"github.com/go-mcptt/mcptt/internal/testing/memetcd"
	"github.com/go-mcptt/mcptt/server/cluster"
)

func open(t *testing.T, cfg Config) *Backend {
	t.Helper()
	b, err := New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { b.Close() })
	return b
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestContract(t *testing.T) {
	t.Parallel()
	urls := etcdtest.URLs(etcdtest.Start(t, 1, ""))
	b := open(t, Config{Endpoints: urls})
	memetcd.CheckContract(t, b, func(at cluster.Revision) { must(b.members[0].client.Compact(t.Context(), int64(at))) })

	other := open(t, Config{Endpoints: urls, Prefix: "/other/"})
	const batches = pageSize/100 + 1
	for i := range batches {
		batch := make([]cluster.Entry, 100)
		for j := range batch {
			batch[j] = cluster.Entry{Key: fmt.Sprint(i, "/", j), Value: []byte("x")}
		}
		must(other.Commit(t.Context(), nil, batch))
	}
	if entries, _, err := other.List(t.Context(), ""); len(entries) != batches*100 || err != nil {
		t.Errorf("a list of two pages under another prefix has %d entries, %v", len(entries), err)
	}
}

// certificate writes one that is its own authority, and serves both ends.
func certificate(t *testing.T) (certFile, keyFile string, cfg *tls.Config) {
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	template := &x509.Certificate{
		IsCA: true, BasicConstraintsValid: true, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	certFile, keyFile = filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	must(0, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
	must(0, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}), 0o600))
	cfg = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(certFile, keyFile))}}
	cfg.RootCAs.AddCert(must(x509.ParseCertificate(der)))
	return certFile, keyFile, cfg
}

func TestTLSAndPasswords(t *testing.T) {
	t.Parallel()
	ctx := t.Context()
	cert, key, secure := certificate(t)
	urls := etcdtest.URLs(etcdtest.Start(t, 1, "https", "--cert-file", cert, "--key-file", key, "--trusted-ca-file", cert, "--client-cert-auth"))
	root := must(open(t, Config{Endpoints: urls}).members[0].connect(Config{TLS: secure}))
	for _, name := range []string{"root", "mcptt"} {
		must(root.UserAdd(ctx, name, "secret"))
		must(root.RoleAdd(ctx, name))
		must(root.UserGrantRole(ctx, name, name))
	}
	must(root.RoleGrantPermission(ctx, "mcptt", "/mcptt/", "/mcptt0", clientv3.PermissionType(clientv3.PermReadWrite)))
	must(root.AuthEnable(ctx))

	for want, cfg := range map[string]Config{
		"unknown authority":     {TLS: &tls.Config{RootCAs: x509.NewCertPool()}},
		"authentication failed": {TLS: secure, Username: "mcptt", Password: "wrong"},
		"permission denied":     {TLS: secure, Username: "mcptt", Password: "secret", Prefix: "/other/"},
	} {
		cfg.Endpoints = urls
		if _, _, err := open(t, cfg).List(ctx, ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v, want %q", err, want)
		}
	}
	b := open(t, Config{Endpoints: urls, TLS: secure, Username: "mcptt", Password: "secret"})
	admin := must(open(t, Config{Endpoints: urls}).members[0].connect(Config{TLS: secure, Username: "root", Password: "secret"}))
	memetcd.CheckContract(t, b, func(at cluster.Revision) { must(admin.Compact(ctx, int64(at))) })

	lease := must(b.Grant(ctx, time.Minute))
	before := must(admin.Status(ctx, urls[0])).RaftIndex
	for range 20 {
		must(0, b.Renew(ctx, lease))
	}
	if written := must(admin.Status(ctx, urls[0])).RaftIndex - before; written > 2 { // Status logs in
		t.Errorf("20 renewals write %d entries to etcd's log", written)
	}
}

func TestAMemberThatHangsOrDiesIsLeft(t *testing.T) {
	t.Parallel()
	members := etcdtest.Start(t, 3, "")
	b := open(t, Config{Endpoints: etcdtest.URLs(members)})
	lease := must(b.Grant(t.Context(), time.Minute))
	for _, signal := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		_, at, err := b.List(t.Context(), "")
		must(0, err)
		watch := make(chan error, 1)
		go func() { watch <- b.Watch(t.Context(), at, func([]cluster.Entry) {}) }()
		must(b.Commit(t.Context(), nil, nil))
		victim := members[b.turn.Load().member]
		victim.Signal(signal)
		for tries, err := 0, errors.ErrUnsupported; err != nil || members[b.turn.Load().member] == victim; tries++ {
			if tries == 300 {
				t.Fatalf("after %v: %v", signal, err)
			}
			time.Sleep(100 * time.Millisecond)
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			err = b.Renew(ctx, lease)
			cancel()
		}
		select {
		case <-watch:
		case <-time.After(time.Minute):
			t.Fatalf("after %v the watch stays with the member", signal)
		}
		victim.Signal(syscall.SIGCONT)
	}
}
