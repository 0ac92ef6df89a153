package server

import (
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/mikey/kms"
)

// ExportKeys returns the KmsInit and KmsKeyProv responses that open this server's traffic in the present
// key period and the one before. The server's own keys open signalling and floor control. A user's open the
// group keys and private calls that were sent to that user. Whoever holds them can also pose as their owners,
// so each export is an [EventKeys].
func (s *Server) ExportKeys(users ...string) (init, keyProv *kms.Response, err error) {
	k, now := s.identity.keys.kms, time.Now()
	if k == nil {
		return nil, nil, fmt.Errorf("server: it runs no KMS of its own: %w", errors.ErrUnsupported)
	}
	ids := []string{s.cfg.PSI, s.cfg.DataPSI, s.gmsURI(), s.cmsURI()}
	err = s.change(func() error {
		for _, id := range users {
			u := s.dir.User(id)
			if u == nil {
				return fmt.Errorf("%w: user %s", ErrNotFound, id)
			}
			ids = append(ids, slices.Compact([]string{u.ID, u.DataID})...)
		}
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	init, err = k.Respond(rand.Reader, now, kms.Query{URL: s.BaseURL() + kms.InitPath, Users: ids})
	if err != nil {
		return nil, nil, err
	}
	keyProv = &kms.Response{
		UserURI: init.UserURI, KMSURI: init.KMSURI, Time: init.Time, RequestURL: s.BaseURL() + kms.KeyProvPath, KeyProv: new(kms.KeyProv),
	}
	period := k.Domain().Period(now)
	for _, p := range slices.Compact([]uint64{period, max(period, 1) - 1}) {
		for _, id := range ids {
			keys, err := k.Issue(rand.Reader, id, p)
			if err != nil {
				return nil, nil, err
			}
			keyProv.KeyProv.KeySets = append(keyProv.KeyProv.KeySets, kms.NewKeySet(keys))
		}
	}
	s.log.Warn("keys are exported", "users", len(users))
	s.Publish(Event{Kind: EventKeys, Action: fmt.Sprintf("export the keys of the server and of %d users", len(users))})
	return init, keyProv, nil
}
