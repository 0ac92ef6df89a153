package client

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/mikey"
)

type keyState struct {
	ring   *mikey.Keyring
	replay mikey.ReplayGuard // for all keys that are sealed for the moment
	peers  peerKMSState
	media  clientmedia.Keys // the CSK and the groups' keys
	// offeredCSKs have been uploaded without an answer, so the server may use any of them.
	offeredCSKs []mikey.Key
}

// SetKeys puts keys in force, also in running calls. A nil Ring or CSK stays as it is,
// and so do the keys of groups that are not listed. The CSK that is replaced is still
// accepted from the server.
func (c *Client) SetKeys(k Keys) error {
	return c.act(func() error {
		if err := c.setKeys(k); err != nil {
			return fmt.Errorf("client: %w", err)
		}
		return nil
	})
}

func (c *Client) setKeys(k Keys) error {
	if k.CSK != nil && len(k.CSK.Secret) == 0 {
		return errors.New("the CSK has no secret")
	}
	for group, keys := range k.Groups {
		if slices.ContainsFunc(keys, func(key mikey.Key) bool { return len(key.Secret) == 0 }) {
			return fmt.Errorf("a key of %s has no secret", group)
		}
	}
	s := &c.keys
	if k.CSK != nil {
		if old := s.media.CSK(); old == nil || old.ID != k.CSK.ID {
			s.offeredCSKs = nil
		}
		if err := s.media.SetCSK(*k.CSK); err != nil {
			return err
		}
	}
	s.ring = cmp.Or(k.Ring, s.ring)
	for group, keys := range k.Groups {
		_ = s.media.SetGroup(group, keys...) // they have their secrets
	}
	c.hooks.rekeyed.run()
	return nil
}

// protection returns how XML bodies are protected now, or nil. The service
// configuration outranks the initial one, which serves until it has been fetched.
func (c *Client) protection() *callsetup.Protection {
	if c.keys.media.CSK() == nil {
		return nil
	}
	var hide, sign *bool
	if s := c.docs.Service; s != nil && s.OnNetwork != nil {
		hide, sign = s.OnNetwork.Confidentiality, s.OnNetwork.Integrity
	}
	if i := c.docs.Initial; i != nil {
		hide, sign = cmp.Or(hide, i.Confidentiality), cmp.Or(sign, i.Integrity)
	}
	return &callsetup.Protection{
		Key: *c.keys.media.CSK(), Accept: append(c.keys.media.OldCSKs(time.Now()), c.keys.offeredCSKs...), User: c.user,
		NoConfidentiality: hide != nil && !*hide, NoIntegrity: sign != nil && !*sign,
	}
}

func (c *Client) protect(b callsetup.Body) (callsetup.Body, error) {
	return c.protection().Protect(rand.Reader, b)
}
