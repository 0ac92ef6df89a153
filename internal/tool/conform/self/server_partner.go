package self

import (
	"context"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

func (s *system) owns(id string) bool { return strings.HasSuffix(id, "@"+s.cfg.Domain) }

// split moves the users and groups of a domain to a second server, and makes the two partners by mutual TLS, with an SPK.
func (s *system) split(ctx context.Context, domain string) (*system, error) {
	if sim.NetworkOf(ctx) == nil {
		return nil, errors.New("partner_domain: two servers run only on a simulated network")
	}
	cfg := s.cfg
	cfg.Domain, cfg.PSI, cfg.DataPSI = domain, "", ""
	other, err := newSystem(ctx, cfg, "", "192.0.2.2")
	if err != nil {
		return nil, err
	}
	spk, err := mikey.NewKey(rand.Reader, mikey.SPK)
	if err := errors.Join(err, s.keepOwn(), other.keepOwn()); err != nil {
		return nil, err
	}
	err = errors.Join(s.openTo(other, &spk), other.openTo(s, &spk))
	if len(other.cfg.Users) > 0 && len(s.cfg.Users) > 0 { // the first user changes others' affiliations, which needs an entry at their server
		other.cfg.Users = append(other.cfg.Users, server.User{ID: s.cfg.Users[0].ID, Rights: server.DispatcherRights()})
	}
	return other, err
}

func (s *system) keepOwn() error {
	cfg, id := &s.cfg, &s.cfg.Identity
	cfg.Users = slices.DeleteFunc(slices.Clone(cfg.Users), func(u server.User) bool { return !s.owns(u.ID) })
	cfg.Groups = slices.DeleteFunc(slices.Clone(cfg.Groups), func(g server.Group) bool { return !s.owns(g.ID) })
	id.Accounts = slices.DeleteFunc(slices.Clone(id.Accounts), func(a server.Account) bool { return !s.owns(a.User) })
	id.Subscribers = slices.DeleteFunc(slices.Clone(id.Subscribers), func(b server.Subscriber) bool { return !s.owns(b.PublicID) })
	cfg.SIPTLSAddress = strings.TrimSuffix(cfg.SIPAddress, ":5060") + ":5061"
	secrets, err := kms.GenerateSecrets(rand.Reader)
	if err == nil {
		id.KMS, err = kms.New(kms.Config{URI: "kms." + cfg.Domain, Secrets: secrets})
	}
	return err
}

func (s *system) openTo(other *system, spk *mikey.Key) error {
	authority, err := x509.ParseCertificate(other.certificate.Certificate[0])
	p := server.Partner{
		Domains: []string{other.cfg.Domain}, Addresses: []string{other.cfg.SIPTLSAddress}, SPK: spk, BaseURL: "https://" + other.cfg.HTTPAddress,
		Authorities: []*x509.Certificate{authority}, CertificateName: strings.TrimSuffix(other.cfg.SIPAddress, ":5060"),
		KMS: []kms.Certificate{other.cfg.Identity.KMS.Certificate()},
	}
	for _, u := range s.cfg.Users {
		p.Opened = append(p.Opened, server.Opening{ID: u.ID, PrivateCall: true, ForcedAnswer: true})
	}
	for _, g := range s.cfg.Groups {
		p.Opened = append(p.Opened, server.Opening{ID: g.ID})
	}
	s.cfg.Partners = []server.Partner{p}
	return err
}

// awaitLinks gives partners the time to find each other, and to copy each other's groups.
func awaitLinks(ctx context.Context, systems []*system) error {
	if len(systems) == 1 {
		return nil
	}
	select {
	case <-time.After(3 * time.Second):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
