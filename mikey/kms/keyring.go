package kms

import (
	"encoding/base64"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/sakke"
)

// ErrWrapped is the error for a key that is still wrapped under a transport key.
var ErrWrapped = errors.New("kms: the key is wrapped, and needs its transport key")

const (
	uidFormat    = "2"
	parameterSet = 1
)

// NewKeyring validates the certificates and key sets in a KMS's responses, given in
// any order, and leaves out those marked as revoked. A response's Error is returned.
func NewKeyring(responses ...*Response) (*mikey.Keyring, error) {
	ring := &mikey.Keyring{}
	for _, r := range responses {
		if r.Error != nil {
			return nil, r.Error
		}
		for _, c := range r.certificates() {
			if c.Revoked {
				continue
			}
			d, err := c.Domain()
			if err != nil {
				return nil, err
			}
			if !slices.ContainsFunc(ring.Domains, func(have *mikey.Domain) bool { return sameDomain(have, d) }) {
				ring.Domains = append(ring.Domains, d)
			}
		}
	}
	for _, r := range responses {
		if r.KeyProv == nil {
			continue
		}
		for _, s := range r.KeyProv.KeySets {
			if s.Revoked {
				continue
			}
			keys, err := s.keysIn(ring.Domains)
			if err != nil {
				return nil, err
			}
			ring.KeySets = append(ring.KeySets, keys)
		}
	}
	return ring, nil
}

func sameDomain(a, b *mikey.Domain) bool {
	return a.URI == b.URI && a.KeyPeriod == b.KeyPeriod && a.KeyOffset == b.KeyOffset && a.SecurityGateway == b.SecurityGateway &&
		a.Encryption.Equal(b.Encryption) && a.Signing.Equal(b.Signing)
}

func (r *Response) certificates() []Certificate {
	var all []Certificate
	if r.Init != nil {
		all = append(all, r.Init.Certificate)
	}
	if r.CertCache != nil {
		all = append(all, r.CertCache.Certificates...)
		for _, signed := range r.CertCache.SignedCertificates {
			all = append(all, signed.Certificate)
		}
	}
	return all
}

// Domain validates the certificate's keys. It does not look at its dates or at Revoked.
func (c *Certificate) Domain() (_ *mikey.Domain, err error) {
	d := &mikey.Domain{URI: c.KMSURI, KeyPeriod: c.KeyPeriod, KeyOffset: c.KeyOffset, SecurityGateway: c.SecurityGateway}
	switch {
	case c.UserIDFormat != "" && c.UserIDFormat != uidFormat:
		err = fmt.Errorf("%w: UserIdFormat %.20q", mikey.ErrUnsupported, c.UserIDFormat)
	case c.ParameterSet != nil && *c.ParameterSet != parameterSet:
		err = fmt.Errorf("%w: ParameterSet %d", mikey.ErrUnsupported, *c.ParameterSet)
	case c.KeyPeriod == 0:
		err = errors.New("UserKeyPeriod is 0")
	default:
		if d.Encryption, err = sakke.NewPublicKey(c.EncryptionKey); err == nil {
			d.Signing, err = eccsi.NewPublicKey(c.SigningKey)
		}
	}
	if err != nil {
		return nil, fmt.Errorf("kms: certificate of %.200q: %w", c.KMSURI, err)
	}
	return d, nil
}

// keysIn tries each certificate of the set's KMS, which has two while it changes keys.
func (s *KeySet) keysIn(domains []*mikey.Domain) (keys *mikey.KeySet, err error) {
	err = fmt.Errorf("%w %.200q: no certificate for the key set of %.200q", mikey.ErrUnknownKMS, s.KMSURI, s.UserURI)
	for _, d := range domains {
		if d.URI == s.KMSURI {
			if keys, err = s.Keys(d); err == nil {
				break
			}
		}
	}
	return keys, err
}

// Keys validates the key set against its KMS (RFC 6507 5.1.2, RFC 6508 6.1.2).
func (s *KeySet) Keys(d *mikey.Domain) (_ *mikey.KeySet, err error) {
	keys := &mikey.KeySet{Domain: d, URI: s.UserURI, Period: s.Period}
	uid := keys.UID()
	if s.DecryptKey.Wrapped != nil || s.SigningKey.Wrapped != nil || s.Token.Wrapped != nil {
		return nil, ErrWrapped
	}
	if keys.Signing, err = eccsi.NewSigningKey(d.Signing, uid[:], s.SigningKey.Plain, s.Token.Plain); err == nil {
		keys.Receiver, err = sakke.NewReceiverKey(d.Encryption, uid[:], s.DecryptKey.Plain)
	}
	if err != nil && s.issuedForText(d, uid) {
		err = fmt.Errorf("%w: the KMS issued it for the UID as text, where TS 33.180 F.2.1 has the 32 octets", eccsi.ErrInvalidKey)
	}
	if err != nil {
		return nil, fmt.Errorf("kms: key set of %.200q for period %d: %w", s.UserURI, s.Period, err)
	}
	return keys, nil
}

// issuedForText recognises a mistake of some KMSs, whose keys work with no other vendor.
func (s *KeySet) issuedForText(d *mikey.Domain, uid mikey.UID) bool {
	return slices.ContainsFunc([]string{uid.String(), base64.StdEncoding.EncodeToString(uid[:])}, func(id string) bool {
		_, err := eccsi.NewSigningKey(d.Signing, []byte(id), s.SigningKey.Plain, s.Token.Plain)
		return err == nil
	})
}
