package server

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/xcapnode"
)

// xcapRoot is the path of both the CMS and the GMS.
const xcapRoot = "/xcap-root/"

// InitialConfigURL returns the address that, with a name and a password, is all that a
// client needs. Devices may also ask by their own instance ID, and get a document that names it.
func (s *Server) InitialConfigURL() string {
	return s.BaseURL() + xcapRoot + config.InitialConfigPath("default").String()
}

// InitialConfig returns the UE initial configuration, for clients that get it some other way.
func (s *Server) InitialConfig() *config.InitialConfig {
	cfg, base, login := &s.cfg.Identity, s.BaseURL(), s.identity.login.endpoints
	doc := &config.InitialConfig{
		Domain: s.cfg.Domain, AuthorizationEndpoint: login.Authorization, TokenEndpoint: login.Token, OAuthClientID: cfg.Apps[0].ID,
		KMS: cfg.KMSURL, Integrity: new(s.protects()), Confidentiality: new(s.protects()),
		MCPTT: &config.ServiceAddress{URI: s.cfg.PSI}, SIPProxy: cfg.SIPProxy,
		// Three tries of T100 or T101 stay under 6 s, and T103 equals T1 (TS 24.380 11.1.1).
		Timers: config.ParticipantTimers{
			T100: time.Second, T101: time.Second, T103: 4 * time.Second, T104: time.Second, T132: 2 * time.Second,
		},
	}
	if t := s.cfg.Service.Timers; t != nil && t.T1 > 0 {
		doc.Timers.T103 = (t.T1 + time.Second - 1).Truncate(time.Second) // the document has whole seconds
	}
	if u, err := url.Parse(base); err == nil && u.Host != "" && cfg.KMSURL == "" {
		doc.HTTPProxy = u.Scheme + "://" + u.Host // the tunnel ends where the servers are
	}
	if s.identity.keys.kms != nil && s.cfg.runs(FunctionKMS) {
		doc.KMS = cmp.Or(cfg.KMSURL, base)
	}
	if s.cfg.runs(FunctionDocuments) && base != "" {
		doc.GMS, doc.CMS, doc.GMSURI, doc.GroupCreationXUI = s.gmsURI(), s.cmsURI(), s.gmsURI(), s.groupCreationXUI()
		doc.GMSRoot, doc.CMSRoot = base+xcapRoot, base+xcapRoot
	}
	if s.cfg.runs(FunctionData) {
		doc.MCData = &config.ServiceAddress{URI: s.cfg.DataPSI}
	}
	if doc.SIPProxy == "" {
		doc.SIPProxy = s.ownProxy()
	}
	return doc
}

// ownProxy uses the host of BaseURL for TLS, since that is the name in the certificate.
func (s *Server) ownProxy() string {
	secure := s.SIPTLSAddr()
	if !secure.IsValid() {
		return fmt.Sprintf("sip:%v;transport=tcp", s.SIPAddr())
	}
	if u, err := url.Parse(s.BaseURL()); err == nil && u.Hostname() != "" && !strings.Contains(u.Hostname(), ":") {
		return fmt.Sprintf("sip:%s:%d;transport=tls", u.Hostname(), secure.Port())
	}
	return fmt.Sprintf("sip:%v;transport=tls", secure)
}

// serveInitialConfig asks for no token: the document says where to get one.
func (s *Server) serveInitialConfig() {
	if !s.cfg.runs(FunctionLogin | FunctionDocuments) {
		return
	}
	s.mux.HandleFunc("GET "+xcapRoot+string(config.InitialConfigAUID)+"/", func(w http.ResponseWriter, r *http.Request) {
		if s.node != nil && !s.node.admitsNewcomer(w, r) {
			return
		}
		doc, contentType := s.InitialConfig(), config.InitialConfigContentType
		_, below, _ := strings.Cut(r.URL.EscapedPath(), xcapRoot)
		path, _ := config.ParsePath(below) // any path will do
		if strings.HasPrefix(path.Name, "urn:") && !strings.ContainsFunc(path.Name, func(r rune) bool { return r <= ' ' || r > '~' }) {
			// A document asked for by a device's instance ID names that device (TS 24.484 7.2.1.1).
			doc.Devices = []config.Devices{{InstanceIDs: []string{path.Name}}}
		}
		data, err := doc.Marshal()
		if err != nil {
			http.Error(w, err.Error(), http.StatusInternalServerError)
			return
		}
		w.Header().Set("ETag", fmt.Sprintf(`"%.12x"`, sha256.Sum256(data)))
		if path.Node != "" {
			contentType, data, err = xcapnode.Get(data, path.Node+"?"+r.URL.RawQuery)
		}
		if errors.Is(err, xcapnode.ErrPrefix) {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		} else if err != nil {
			http.Error(w, err.Error(), http.StatusNotFound)
			return
		}
		w.Header().Set("Content-Type", contentType)
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(data))
	})
}
