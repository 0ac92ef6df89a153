package server

import (
	"context"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/go-mcptt/mcptt/internal/idms"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const maxKMSRequest = 64 << 10

var errNoKeys = errors.New("the server runs no KMS and was given no keyring")

// keyState has a lock of its own, because issuing keys is slow.
type keyState struct {
	kms *kms.KMS // nil with an outside KMS, or none

	mu     sync.Mutex
	ring   *mikey.Keyring
	period uint64
}

func (s *Server) gmsURI() string { return "sip:gms@" + s.cfg.Domain }
func (s *Server) cmsURI() string { return "sip:cms@" + s.cfg.Domain }

// protects reports whether clients are told to protect their signalling.
func (s *Server) protects() bool {
	return s.cfg.Identity.Protection != ProtectionOff && (s.identity.keys.kms != nil || s.cfg.Identity.Keyring != nil)
}

func (s *Server) startKeys(ctx context.Context) error {
	cfg, k := &s.cfg.Identity, &s.identity.keys
	k.kms = cfg.KMS
	if k.kms == nil && cfg.Keyring == nil && s.cfg.runs(FunctionKMS) {
		secrets, err := s.secrets(ctx, func() ([][]byte, error) {
			made, err := kms.GenerateSecrets(rand.Reader)
			return [][]byte{made.Encryption, made.Signing}, err
		}, recordSAKKE, recordECCSI)
		if err != nil {
			return err
		}
		k.kms, err = kms.New(kms.Config{
			URI: "kms." + s.cfg.Domain, KeyPeriod: cfg.KeyPeriod, Secrets: kms.Secrets{Encryption: secrets[0], Signing: secrets[1]},
		})
		if err != nil {
			return err
		}
	}
	if cfg.Protection == ProtectionRequired && !s.protects() {
		return errors.New("ProtectionRequired needs FunctionKMS, Identity.KMS or Identity.Keyring")
	}
	if k.kms != nil && s.cfg.runs(FunctionKMS) {
		s.mux.HandleFunc("POST "+kms.BasePath+"/", s.serveKMS)
	}
	return nil
}

// keyring returns the keys of the server's own identities. It needs no lock, and is slow
// once in each key period. Clients' clocks differ, so it has the periods on both sides too.
func (s *Server) keyring() (*mikey.Keyring, error) {
	k := &s.identity.keys
	if s.cfg.Identity.Keyring != nil {
		return s.cfg.Identity.Keyring()
	} else if k.kms == nil {
		return nil, errNoKeys
	}
	k.mu.Lock()
	defer k.mu.Unlock()
	period := k.kms.Domain().Period(time.Now())
	if k.ring != nil && k.period == period {
		return k.ring, nil
	}
	ring := &mikey.Keyring{}
	for _, p := range []uint64{period, max(period, 1) - 1, period + 1} {
		for _, uri := range []string{s.cfg.PSI, s.cfg.DataPSI, s.gmsURI(), s.cmsURI()} {
			keys, err := k.kms.Issue(rand.Reader, uri, p)
			if err != nil {
				return nil, err
			}
			ring.KeySets = append(ring.KeySets, keys)
		}
	}
	k.ring, k.period = ring, period
	return ring, nil
}

// serveKMS follows TS 33.180 D.2.
func (s *Server) serveKMS(w http.ResponseWriter, r *http.Request) {
	u, holder := s.bearer(w, r, idms.KeyManagement)
	if u == nil {
		return
	}
	var security *kms.Security
	s.do(func() {
		if a := s.identity.login.accounts[u.ID]; a != nil && a.User == u.ID {
			security = a.KMSSecurity
		}
	})
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxKMSRequest))
	query := kms.Query{URL: s.BaseURL() + r.URL.EscapedPath(), External: s.externalCertificates()}
	if err == nil && len(body) > 0 {
		query.Signed, err = security.VerifyRequest(body)
	}
	if security == nil {
		query.Signed = nil // it was only parsed
	}
	var res *kms.Response
	if err == nil {
		// Nobody gets the server's keys, even a user who was given one of its names.
		barred := []string{"", s.cfg.PSI, s.cfg.DataPSI, s.gmsURI(), s.cmsURI()}
		users := slices.DeleteFunc([]string{holder.User, holder.DataUser}, func(id string) bool { return slices.Contains(barred, id) })
		query.Users = slices.Compact(users)
		res, err = s.identity.keys.kms.Respond(rand.Reader, time.Now(), query)
	}
	if err == nil {
		body, err = security.SealResponse(res)
	}
	switch {
	case errors.Is(err, kms.ErrForbidden), errors.Is(err, kms.ErrSecurity):
		http.Error(w, err.Error(), http.StatusForbidden)
	case errors.Is(err, kms.ErrNotFound):
		http.Error(w, err.Error(), http.StatusNotFound)
	case err != nil && res == nil:
		http.Error(w, err.Error(), http.StatusBadRequest)
	case err != nil:
		s.log.Error("cannot seal a KMS response", "user", u.ID, "error", err)
		http.Error(w, "the response cannot be sealed", http.StatusInternalServerError)
	default:
		w.Header().Set("Content-Type", "application/xml")
		w.Header().Set("Cache-Control", "no-store")
		_, _ = w.Write(body) // the client has gone
	}
}
