package demo

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/selfsigned"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

var names = [...]string{"alice", "bob", "carol"}

// A plan says who is at a site. It hosts the group if that is in its domain.
type plan struct {
	name, domain, group string
	users               []string
}

var singlePlan = []plan{{name: "server", domain: "mcptt.example", group: "sip:fire@mcptt.example", users: names[:]}}

func (p plan) uriOf(name string) string { return "sip:" + name + "@" + p.domain }

// A site is a server, and what it takes to log in to it.
type site struct {
	*server.Server
	plan
	provisioning server.Provisioning
	kms          *kms.KMS
	trust        *tls.Config
	password     string
}

// startSite takes nil for t if nothing is captured.
func startSite(ctx context.Context, p plan, t *tap, o Options) (*site, error) {
	s := &site{plan: p, password: rand.Text()}
	certificate, err := selfsigned.New(time.Now().Add(-time.Hour), time.Now().Add(time.Hour), "127.0.0.1", p.domain)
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
	if s.kms, err = kms.New(kms.Config{URI: "kms." + p.domain, Secrets: secrets}); err != nil {
		return nil, err
	}
	cfg := server.Config{
		Domain: p.domain, HTTPAddress: "127.0.0.1:0",
		Identity: server.IdentityConfig{KMS: s.kms, Protection: server.ProtectionRequired},
	}
	cfg.TLS, s.trust = selfsigned.Configs(certificate)
	if o.Plain {
		cfg.Identity.Protection = server.ProtectionOff
	}
	if o.Partners && !o.Plain && t == nil {
		cfg.SIPTLSAddress = "127.0.0.1:0"
	}
	group := server.Group{ID: p.group, Name: "Fire", Protected: !o.Plain}
	hosts := strings.HasSuffix(p.group, "@"+p.domain)
	for _, name := range p.users {
		u := server.User{ID: p.uriOf(name), Rights: server.StandardRights()}
		if hosts {
			u.ImplicitGroups = []string{p.group}
		}
		cfg.Users, group.Members = append(cfg.Users, u), append(group.Members, server.Member{User: u.ID})
		cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: u.ID, Name: name, PasswordHash: hash})
	}
	if hosts {
		cfg.Groups = []server.Group{group}
	}
	if t != nil {
		cfg.ListenPacket, cfg.Listen, cfg.Dial = t.listenPacket, t.listen, t.dial
	}
	s.provisioning = cfg.Provisioning()
	s.Server, err = server.Start(ctx, cfg)
	return s, err
}

func (s *site) logIn(ctx context.Context, name string, o Options) (*client.Client, error) {
	return client.Connect(ctx, client.Config{
		Calls:      client.CallConfig{OctetAligned: o.Plain, ClearPrivateCalls: o.Plain}, // the packing that Wireshark expects
		SIPAddress: "127.0.0.1:0", TLS: s.trust, ListenPacket: o.listenPacket,
		Identity: client.IdentityConfig{InitialConfigURL: s.InitialConfigURL(), Username: name, Password: s.password},
	})
}

// saveKeys writes the KMS's responses for the server and the users, which open the capture.
func (s *site) saveKeys(dir, prefix string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	parties := []string{s.PSI()}
	for _, name := range s.users {
		parties = append(parties, s.uriOf(name))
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
		if err := os.WriteFile(filepath.Join(dir, prefix+file), document, 0o600); err != nil {
			return err
		}
	}
	return nil
}
