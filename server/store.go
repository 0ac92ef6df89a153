package server

import (
	"context"
	"fmt"
)

// A Store keeps records across restarts. Package store has one in a file. The records
// hold secret keys.
type Store interface {
	// Load returns every record. It is called only as a server starts.
	Load() (map[string][]byte, error)
	// Save makes all of the changes or none, and returns once they would outlast a
	// crash. A nil value removes its record. Calls for different records may overlap.
	Save(changes map[string][]byte) error
}

// The records of secrets. Each is a key's raw octets.
const (
	recordTokenKey   = "login/signing-key"  // a P-256 scalar
	recordIDTokenKey = "login/id-token-key" // PKCS #8, and only in a cluster
	recordSAKKE      = "kms/sakke-master"   // z
	recordECCSI      = "kms/eccsi-master"   // KSAK
)

// loadStore fills s.stored, which the functions read as they start.
func (s *Server) loadStore() (err error) {
	if s.cfg.Store != nil {
		if s.stored, err = s.cfg.Store.Load(); err != nil {
			return fmt.Errorf("loading the store: %w", err)
		}
	}
	return nil
}

// save needs no lock, and waits for the disk. Acknowledge nothing unless it succeeds.
func (s *Server) save(changes map[string][]byte) error {
	if s.cfg.Store != nil {
		if err := s.cfg.Store.Save(changes); err != nil {
			return fmt.Errorf("saving to the store: %w", err)
		}
	}
	return nil
}

// secrets returns the records of those names, or else makes and saves them all.
func (s *Server) secrets(ctx context.Context, generate func() ([][]byte, error), names ...string) (values [][]byte, err error) {
	for _, name := range names {
		if value, found := s.stored[name]; found {
			values = append(values, value)
		}
	}
	if len(values) == len(names) {
		return values, nil
	} else if len(values) > 0 {
		return nil, fmt.Errorf("the store has only some of %q", names)
	}
	if values, err = generate(); err != nil {
		return nil, err
	}
	changes := map[string][]byte{}
	for i, name := range names {
		changes[name] = values[i]
	}
	if s.node == nil {
		return values, s.save(changes)
	}
	changes, err = s.node.store.Establish(ctx, changes)
	for i, name := range names {
		values[i] = changes[name]
	}
	return values, err
}
