package server

import (
	"bytes"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"net/netip"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua"
)

// linkTLS returns a listener's configuration that, while there are peers, asks for a certificate. A client
// shows none. One that asks for a name in a [Partner.Certificate] gets that certificate.
func (s *Server) linkTLS(base *tls.Config) *tls.Config {
	if base == nil {
		return nil
	}
	cfg := base.Clone()
	cfg.GetConfigForClient = func(hello *tls.ClientHelloInfo) (chosen *tls.Config, err error) {
		if base.GetConfigForClient != nil {
			chosen, err = base.GetConfigForClient(hello)
		}
		peers := s.partners.all()
		if err != nil || len(peers) == 0 {
			return chosen, err
		}
		if chosen == nil {
			chosen = base
		}
		chosen = chosen.Clone()
		chosen.ClientAuth = max(chosen.ClientAuth, tls.RequestClientCert)
		for _, p := range peers {
			if c := p.cfg.Certificate; c != nil && hello.ServerName != "" && hello.SupportsCertificate(c) == nil {
				chosen.Certificates, chosen.GetCertificate = []tls.Certificate{*c}, nil
				break
			}
		}
		return chosen, nil
	}
	return cfg
}

// clientTLS returns the configuration with which to dial the peer.
func (p *peer) clientTLS() *tls.Config {
	own := p.server.cfg.TLS
	cfg := &tls.Config{RootCAs: p.roots, ServerName: p.cfg.CertificateName}
	if own != nil {
		cfg.MinVersion, cfg.KeyLogWriter = own.MinVersion, own.KeyLogWriter
	}
	cfg.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
		if p.cfg.Certificate != nil {
			return p.cfg.Certificate, nil
		}
		return p.server.ownCertificate()
	}
	return cfg
}

// peersShowing returns the peers whose certificate that is: several, if they share a proxy. It needs no lock.
func (s *Server) peersShowing(chain []*x509.Certificate) (peers []*peer) {
	if len(chain) == 0 {
		return nil
	}
	// A server shows the same certificate when it dials (RFC 5922 7.4).
	usages := []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth, x509.ExtKeyUsageServerAuth}
	options := x509.VerifyOptions{Intermediates: x509.NewCertPool(), KeyUsages: usages}
	for _, c := range chain[1:] {
		options.Intermediates.AddCert(c)
	}
	for _, p := range s.partners.all() {
		options.Roots, options.DNSName = p.roots, p.cfg.CertificateName
		if _, err := chain[0].Verify(options); err == nil && !p.cfg.Plain {
			peers = append(peers, p)
		}
	}
	return peers
}

// peersAt returns the peers that a request which came that way may be from.
func (s *Server) peersAt(flow sipua.Flow) (peers []*peer) {
	ps := &s.partners
	if len(ps.all()) == 0 {
		return nil
	}
	if chain := flow.Certificates(); len(chain) > 0 {
		peers, known := ps.verdicts[flow.Connection]
		if !known {
			peers = s.peersShowing(chain)
			ps.verdicts[flow.Connection] = peers
		}
		return peers
	}
	listens, _ := netip.ParseAddrPort(flow.Addr) // the source, with the port of the Via
	isSource := func(address string) bool { return netip.MustParseAddrPort(address) == listens }
	for _, p := range ps.all() {
		if p.cfg.Plain && (p.trunk.Dialled(flow) || slices.ContainsFunc(p.cfg.Addresses, isSource)) {
			peers = append(peers, p)
		}
	}
	return peers
}

// peerSending returns the peer that has sent a request outside a dialog, or nil. No header makes a
// sender a peer. The asserted identity only chooses among peers who come by one proxy.
func (s *Server) peerSending(in *sipua.Incoming) *peer {
	peers := s.peersAt(in.Flow)
	if len(peers) == 0 {
		return nil
	}
	return peers[max(0, slices.IndexFunc(peers, func(p *peer) bool { return p.mayAssert(in.Header) }))]
}

// mayAssert reports whether each asserted identity is the peer's own (RFC 3325 5).
func (p *peer) mayAssert(h callsetup.Header) bool {
	return p.trusted || !slices.ContainsFunc(h.Values("P-Asserted-Identity"), func(value string) bool {
		asserted, err := callsetup.ParseAddress(value)
		uri, _, _ := strings.Cut(asserted.URI, ";")
		_, host := userAndHost(uri)
		return err != nil || !slices.Contains(p.cfg.psis(), uri) && !slices.Contains(p.cfg.Domains, strings.ToLower(host))
	})
}

const (
	unknownPartner = "an unknown partner"
	forgedIdentity = "an asserted identity that is not the partner's"
)

func (s *Server) dispatchFromPeer(in *incoming, p *peer) {
	s.heardOn(p.link)
	if p.mayAssert(in.req.Header) {
		s.dispatchFrom(in, p.binding)
	} else {
		in.Respond(s.notAllowed(forgedIdentity))
	}
}

// senderCheck keeps all others out of a dialog with a peer, whatever they know of it.
func (d *dialog) senderCheck() func(sipua.Flow) bool {
	if d.with == nil || d.with.peer == nil {
		return nil
	}
	return func(flow sipua.Flow) (ok bool) {
		d.s.do(func() { ok = slices.Contains(d.s.peersAt(flow), d.with.peer) })
		return ok
	}
}

// maxBodiesRemembered bounds each of a link's two sets of digests.
const maxBodiesRemembered = 50_000

// bodiesSeen remembers the latest protected bodies.
type bodiesSeen struct{ recent, older map[[16]byte]bool }

// isReplay notes a request whose signatures are good, and reports one outside a dialog whose signed XML has come
// before. Only encrypted values, with their random IVs, make one body differ from an honest repeat. In a
// dialog the CSeq stops a replay, and the same body comes again after glare.
func (p *peer) isReplay(req *callsetup.Request) bool {
	var digest [16]byte // of the parts in any order
	encrypted := false
	for _, part := range req.Body {
		if isSignedXML(part) && bytes.Contains(part.Data, []byte("CipherValue")) {
			sum := sha256.Sum256(part.Data)
			for i := range digest {
				digest[i] ^= sum[i]
			}
			encrypted = true
		}
	}
	if !encrypted {
		return false
	}
	seen := &p.seen
	known := seen.recent[digest] || seen.older[digest]
	if seen.recent == nil || len(seen.recent) >= maxBodiesRemembered {
		seen.older, seen.recent = seen.recent, map[[16]byte]bool{}
	}
	seen.recent[digest] = true
	to, _ := req.Header.Address("To")
	_, inDialog := to.Params.Lookup("tag")
	return known && !inDialog
}

// isSignedXML reports a part that nobody without the SPK can add or change.
func isSignedXML(part callsetup.Part) bool {
	mediaType, _ := callsetup.SplitParams(strings.ToLower(part.ContentType))
	return strings.HasSuffix(mediaType, "+xml") && !strings.HasSuffix(mediaType, "-signed+xml")
}
