package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/clusterstore"
	"github.com/go-mcptt/mcptt/server/cluster/etcd"
)

// etcdWait lets etcd be started at the same moment as its nodes.
const etcdWait = 10 * time.Second

// clusterFlags say how to reach a cluster's store.
type clusterFlags struct {
	endpoints, keyFile, prefix string
	ca, cert, certKey          string
	user, passwordFile         string
}

func (f *clusterFlags) define(flags *flag.FlagSet) {
	flags.StringVar(&f.endpoints, "etcd", "", "use the cluster whose etcd members are at `URL,...`")
	flags.StringVar(&f.keyFile, "cluster-key", "", "read the cluster's key from `FILE`")
	flags.StringVar(&f.prefix, "etcd-prefix", "", "begin every key in etcd with `PREFIX` (default /mcptt/)")
	flags.StringVar(&f.ca, "etcd-ca", "", "trust the certificates in `FILE` for etcd")
	flags.StringVar(&f.cert, "etcd-cert", "", "show etcd the certificate in `FILE`")
	flags.StringVar(&f.certKey, "etcd-key", "", "read that certificate's private key from `FILE`")
	flags.StringVar(&f.user, "etcd-user", "", "log in to etcd as `NAME`")
	flags.StringVar(&f.passwordFile, "etcd-password-file", "", "read that user's password from `FILE`")
}

func (f *clusterFlags) given() bool { return *f != clusterFlags{} }

func (f *clusterFlags) check() error {
	switch {
	case !f.given():
	case f.endpoints == "" || f.keyFile == "":
		return usageError("a cluster needs both --etcd and --cluster-key")
	case (f.cert == "") != (f.certKey == ""):
		return usageError("--etcd-cert and --etcd-key go together")
	case (f.user == "") != (f.passwordFile == ""):
		return usageError("--etcd-user and --etcd-password-file go together")
	}
	return nil
}

// An openCluster is a cluster's store, under a key that fits. Close its backend.
type openCluster struct {
	backend *etcd.Backend
	store   *clusterstore.Store
	key     []byte
}

func (f *clusterFlags) open(ctx context.Context, log *slog.Logger) (*openCluster, error) {
	secret, err := readKeyFile(f.keyFile)
	if err != nil {
		return nil, err
	}
	key, err := clusterstore.NewKey(secret)
	if err != nil {
		return nil, err
	}
	cfg, err := f.etcdConfig()
	if err != nil {
		return nil, err
	}
	c := &openCluster{key: secret}
	c.backend, err = etcd.New(cfg)
	if err != nil {
		return nil, usageError(err.Error())
	}
	for start, tries := time.Now(), 0; ; tries++ {
		limited, cancel := context.WithTimeout(ctx, etcdWait)
		c.store, err = clusterstore.Open(limited, c.backend, key)
		cancel()
		switch {
		case err == nil:
			return c, nil
		case errors.Is(err, clusterstore.ErrKey):
			return nil, errors.Join(fmt.Errorf("%s: %w", f.keyFile, err), c.backend.Close())
		case time.Since(start) > etcdWait || ctx.Err() != nil:
			return nil, errors.Join(err, c.backend.Close())
		case tries == 0:
			log.Warn("waiting for etcd", "error", err)
		}
		time.Sleep(clusterstore.RetryDelay)
	}
}

func (f *clusterFlags) etcdConfig() (etcd.Config, error) {
	isSeparator := func(r rune) bool { return r == ',' || r == ' ' }
	cfg := etcd.Config{Endpoints: strings.FieldsFunc(f.endpoints, isSeparator), Prefix: f.prefix, Username: f.user}
	if f.passwordFile != "" {
		text, err := os.ReadFile(f.passwordFile)
		if err != nil {
			return cfg, fmt.Errorf("--etcd-password-file: %w", err)
		}
		cfg.Password = strings.Trim(string(text), "\ufeff\r\n")
	}
	if f.ca != "" || f.cert != "" {
		cfg.TLS = new(tls.Config)
	}
	if f.ca != "" {
		text, err := os.ReadFile(f.ca)
		if err != nil {
			return cfg, fmt.Errorf("--etcd-ca: %w", err)
		}
		cfg.TLS.RootCAs = x509.NewCertPool()
		if !cfg.TLS.RootCAs.AppendCertsFromPEM([]byte(strings.TrimPrefix(string(text), "\ufeff"))) {
			return cfg, fmt.Errorf("--etcd-ca: %s has no certificate in PEM", f.ca)
		}
	}
	if f.cert != "" {
		own, err := tls.LoadX509KeyPair(f.cert, f.certKey)
		if err != nil {
			return cfg, fmt.Errorf("--etcd-cert and --etcd-key: %w", err)
		}
		cfg.TLS.Certificates = []tls.Certificate{own}
	}
	return cfg, nil
}
