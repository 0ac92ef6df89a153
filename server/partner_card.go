package server

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strconv"

	"github.com/go-mcptt/mcptt/mikey/kms"
)

// AsPartner returns this server as another needs it among its [Config.Partners], but for the SPK and what is opened.
// It holds no secret. Its authority is the last of the chain that this server shows. It is Plain
// if this server does not listen for SIP over TLS.
func (s *Server) AsPartner() (Partner, error) {
	p := Partner{
		Domains: []string{s.cfg.Domain}, Addresses: []string{s.SIPAddr().String()}, Plain: !s.SIPTLSAddr().IsValid(), BaseURL: s.BaseURL(),
		PSI: s.cfg.PSI, DataPSI: s.cfg.DataPSI, ControllingPSI: s.controllingPSI(), DataControllingPSI: s.dataControllingPSI(),
	}
	if k := s.identity.keys.kms; k != nil {
		p.KMS = []kms.Certificate{k.Certificate()}
	}
	host := s.SIPAddr().Addr().String()
	if u, err := url.Parse(p.BaseURL); err == nil && u.Hostname() != "" {
		host = u.Hostname()
	}
	if !p.Plain {
		p.Addresses = []string{net.JoinHostPort(host, strconv.Itoa(int(s.SIPTLSAddr().Port())))}
	} else if s.cfg.TLS == nil {
		return p, nil
	}
	chain, err := s.ownChain()
	if err != nil {
		return p, fmt.Errorf("server: %w", err)
	}
	names := append([]string{s.cfg.Domain, host}, chain[0].DNSNames...)
	i := slices.IndexFunc(names, func(name string) bool { return chain[0].VerifyHostname(name) == nil })
	if i < 0 {
		return p, fmt.Errorf("server: its certificate has neither %s nor any other name", s.cfg.Domain)
	}
	p.Authorities, p.CertificateName = chain[len(chain)-1:], names[i]
	return p, nil
}

// ownCertificate needs no lock.
func (s *Server) ownCertificate() (c *tls.Certificate, err error) {
	switch own := s.cfg.TLS; {
	case own == nil:
	case len(own.Certificates) > 0:
		c = &own.Certificates[0]
	case own.GetCertificate != nil:
		c, err = own.GetCertificate(&tls.ClientHelloInfo{ServerName: s.cfg.Domain})
	}
	if err == nil && (c == nil || len(c.Certificate) == 0) {
		return nil, errors.New("this server has no certificate to show")
	}
	return c, err
}

func (s *Server) ownChain() ([]*x509.Certificate, error) {
	c, err := s.ownCertificate()
	if err != nil {
		return nil, err
	}
	return x509.ParseCertificates(slices.Concat(c.Certificate...))
}
