package server

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/mikey/kms"
)

// certificates returns a partner's KMS certificates as this system stands for them: each lists
// the domains that it vouches for, and those are only the partner's.
func (p *Partner) certificates() (list []kms.Certificate) {
	for _, c := range p.KMS {
		listed := c.Domains
		c.Domains = slices.DeleteFunc(slices.Clone(p.Domains), func(domain string) bool {
			return len(listed) > 0 && !slices.ContainsFunc(listed, func(d string) bool { return strings.EqualFold(d, domain) })
		})
		if !c.Revoked {
			list = append(list, c)
		}
	}
	return list
}

// checkKMSs makes sure that no KMS can pass for another, since a MIKEY message knows one only by its name.
// Systems may share a KMS, and one KMS has two certificates while it changes its keys.
func checkKMSs(own *Config, peers []*peer) error {
	type owner struct {
		name string
		keys [][]byte
	}
	owners := map[string]*owner{"kms." + own.Domain: {}}
	if k := own.Identity.KMS; k != nil {
		owners = map[string]*owner{k.Domain().URI: {keys: [][]byte{k.Certificate().SigningKey}}}
	}
	for _, p := range peers {
		for _, c := range p.cfg.certificates() {
			if owners[c.KMSURI] == nil {
				owners[c.KMSURI] = &owner{name: p.cfg.Name}
			}
			o := owners[c.KMSURI]
			if o.name == p.cfg.Name {
				o.keys = append(o.keys, c.SigningKey)
			}
			switch _, err := c.Domain(); {
			case err != nil:
				return fmt.Errorf("partner %q: %w", p.cfg.Name, err)
			case len(c.Domains) == 0:
				return fmt.Errorf("partner %q: the certificate of %s lists none of its domains", p.cfg.Name, c.KMSURI)
			case !slices.ContainsFunc(o.keys, func(key []byte) bool { return bytes.Equal(key, c.SigningKey) }):
				return fmt.Errorf("partner %q: its KMS is named %s, like ours or another partner's", p.cfg.Name, c.KMSURI)
			}
		}
	}
	return nil
}

// externalCertificates returns what our KMS tells clients of other KMSs (TS 33.180 5.2.7.3). It needs no lock.
func (s *Server) externalCertificates() (list []kms.Certificate) {
	for _, p := range s.partners.all() {
		list = append(list, p.cfg.certificates()...)
	}
	return slices.DeleteFunc(list, func(c kms.Certificate) bool { return c.KMSURI == s.identity.keys.kms.Domain().URI })
}
