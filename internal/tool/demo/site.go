package demo

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"os"
	"path/filepath"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/selfsigned"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

const (
	domain = "mcptt.example"
	group  = "sip:fire@" + domain
)

var names = [...]string{"alice", "bob", "carol"}

func uriOf(name string) string { return "sip:" + name + "@" + domain }

// A site is the server, and what it takes to log in to it.
type site struct {
	*server.Server
	kms      *kms.KMS
	trust    *tls.Config
	password string
}

func startSite(ctx context.Context, o Options) (*site, error) {
	s := &site{password: rand.Text()}
	certificate, err := selfsigned.New(time.Now().Add(-time.Hour), time.Now().Add(time.Hour), "127.0.0.1")
	if err != nil {
		return nil, err
	}
	hash, err := server.HashPassword(s.password)
	if err != nil {
		return nil, err
	}
	secrets, err := kms.GenerateSecrets(rand.Reader)
	if err != nil {
		return nil, err
	}
	if s.kms, err = kms.New(kms.Config{URI: "kms." + domain, Secrets: secrets}); err != nil {
		return nil, err
	}
	cfg := server.Config{
		Domain: domain, HTTPAddress: "127.0.0.1:0",
		Groups:   []server.Group{{ID: group, Name: "Fire", Protected: !o.Plain}},
		Identity: server.IdentityConfig{KMS: s.kms, Protection: server.ProtectionRequired},
	}
	cfg.TLS, s.trust = selfsigned.Configs(certificate)
	if o.Plain {
		cfg.Identity.Protection = server.ProtectionOff
	}
	for _, name := range names {
		cfg.Users = append(cfg.Users, server.User{ID: uriOf(name), Rights: server.StandardRights(), ImplicitGroups: []string{group}})
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: uriOf(name)})
		cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: uriOf(name), Name: name, PasswordHash: hash})
	}
	if o.Capture != nil {
		t := tap{o.Capture}
		cfg.ListenPacket, cfg.Listen, cfg.Dial = t.listenPacket, t.listen, t.dial
	}
	s.Server, err = server.Start(ctx, cfg)
	return s, err
}

func (s *site) logIn(ctx context.Context, name string, o Options) (*client.Client, error) {
	return client.Connect(ctx, client.Config{
		Calls:      client.CallConfig{OctetAligned: o.Plain}, // the packing that Wireshark expects
		SIPAddress: "127.0.0.1:0", TLS: s.trust, ListenPacket: o.listenPacket,
		Identity: client.IdentityConfig{InitialConfigURL: s.InitialConfigURL(), Username: name, Password: s.password},
	})
}

// saveKeys writes the KMS's responses for the server and the users, which open the capture.
func (s *site) saveKeys(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	parties := []string{s.PSI()}
	for _, name := range names {
		parties = append(parties, uriOf(name))
	}
	for file, path := range map[string]string{"init.xml": kms.InitPath, "keyprov.xml": kms.KeyProvPath} {
		response, err := s.kms.Respond(rand.Reader, time.Now(), kms.Query{URL: s.BaseURL() + path, Users: parties})
		if err != nil {
			return err
		}
		document, err := response.Marshal()
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(dir, file), document, 0o600); err != nil {
			return err
		}
	}
	return nil
}
