package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"net/http"
	"os"
	"os/signal"
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/go-mcptt/mcptt/internal/tool/serverconfig"
	"github.com/go-mcptt/mcptt/server/admin"
)

// credentials are what a reload replaces beside users and groups. Connections that are open keep theirs.
type credentials struct {
	current atomic.Pointer[loadedCredentials]
}

type loadedCredentials struct {
	certificate *tls.Certificate // nil if nothing is served by TLS
	issued      bool             // by the data folder's authority
	file        *serverconfig.File
}

func (c *credentials) tlsConfig() *tls.Config {
	return &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return c.current.Load().certificate, nil }}
}

func (c *credentials) adminTokens() []string { return c.current.Load().file.AdminTokens }

// RoundTrip reaches an outside issuer, trusting the roots of the moment.
func (c *credentials) RoundTrip(req *http.Request) (*http.Response, error) {
	if client := c.current.Load().file.Server.Identity.IssuerClient; client != nil {
		return client.Transport.RoundTrip(req)
	}
	return new(http.Transport).RoundTrip(req)
}

// credentialsOf has the data folder issue a certificate if the file names none and one is needed.
func (s *serving) credentialsOf(file *serverconfig.File) (*loadedCredentials, error) {
	next, old := &loadedCredentials{file: file}, s.credentials.current.Load()
	switch {
	case file.Server.TLS != nil:
		next.certificate = &file.Server.TLS.Certificates[0]
	case s.file.PlainHTTP && s.file.Admin == "":
	case old != nil && old.issued:
		next.certificate, next.issued = old.certificate, true
	default:
		certificate, err := s.folder.Certificate(s.hosts)
		if err != nil {
			return nil, err
		}
		next.certificate, next.issued = &certificate, true
	}
	return next, nil
}

// loadAgain reads the file for a reload.
func (s *serving) loadAgain() (admin.Loaded, error) {
	file, err := serverconfig.Load(s.path)
	if err != nil {
		return admin.Loaded{}, err
	}
	if file.Server.Domain != s.file.Server.Domain {
		return admin.Loaded{}, fmt.Errorf("%s: domain: it is part of every ID, so another needs a restart", s.path)
	}
	next, err := s.credentialsOf(file)
	if err != nil {
		return admin.Loaded{}, err
	}
	commit := func() []string { return next.changesFrom(s.credentials.current.Swap(next)) }
	return admin.Loaded{Provisioning: file.Server.Provisioning(), NeedRestart: file.NeedRestart(s.file), Commit: commit}, nil
}

func (c *loadedCredentials) changesFrom(old *loadedCredentials) (changes []string) {
	now, before := c.certificate, old.certificate
	if now != nil && before != nil && !slices.EqualFunc(now.Certificate, before.Certificate, bytes.Equal) {
		changes = append(changes, "certificate changed")
	}
	if !bytes.Equal(c.file.IssuerCA, old.file.IssuerCA) {
		changes = append(changes, "issuer_ca changed")
	}
	if !slices.Equal(c.file.AdminTokens, old.file.AdminTokens) {
		changes = append(changes, "admin tokens changed")
	}
	return changes
}

// catchHangups keeps SIGHUP from ending the process, until stop is called.
func catchHangups() (hangups <-chan os.Signal, stop func()) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, syscall.SIGHUP)
	return signals, func() { signal.Stop(signals) }
}

// reloadOnHangup returns when ctx ends.
func reloadOnHangup(ctx context.Context, hangups <-chan os.Signal, service *admin.Service) {
	for {
		select {
		case <-hangups:
			_, _ = service.Reload() // it logs the outcome
		case <-ctx.Done():
			return
		}
	}
}
