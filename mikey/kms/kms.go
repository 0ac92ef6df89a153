package kms

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/sakke"
)

const defaultKeyPeriod = 30 * 24 * time.Hour

// Secrets are the master secrets of a KMS. Whoever has them has every user's keys.
type Secrets struct {
	Encryption mikey.Secret // SAKKE's z
	Signing    mikey.Secret // ECCSI's KSAK
}

// GenerateSecrets makes new master secrets.
func GenerateSecrets(rand io.Reader) (Secrets, error) {
	encryption, err := sakke.GenerateMasterKey(rand)
	if err != nil {
		return Secrets{}, err
	}
	signing, err := eccsi.GenerateMasterKey(rand)
	if err != nil {
		return Secrets{}, err
	}
	return Secrets{encryption.Bytes(), signing.Bytes()}, nil
}

// Config describes a KMS. Changing any of it changes every user's keys.
type Config struct {
	URI       string // a name, such as kms.example.org
	Secrets   Secrets
	KeyPeriod time.Duration // in whole seconds; zero means 30 days
	KeyOffset time.Duration
}

// A KMS is a key management server: it holds the master secrets, and issues each identity's private keys. It is
// safe for concurrent use.
type KMS struct {
	domain     *mikey.Domain
	encryption *sakke.MasterKey
	signing    *eccsi.MasterKey
}

// New returns the KMS that c describes.
func New(c Config) (_ *KMS, err error) {
	period := cmp.Or(c.KeyPeriod, defaultKeyPeriod)
	switch {
	case c.URI == "":
		return nil, errors.New("kms: the URI is empty")
	case period < 0 || c.KeyOffset < 0 || period%time.Second != 0 || c.KeyOffset%time.Second != 0:
		return nil, fmt.Errorf("kms: key period %v and offset %v must be whole seconds, and not negative", period, c.KeyOffset)
	}
	k := &KMS{}
	if k.encryption, err = sakke.NewMasterKey(c.Secrets.Encryption); err == nil {
		k.signing, err = eccsi.NewMasterKey(c.Secrets.Signing)
	}
	if err != nil {
		return nil, fmt.Errorf("kms: master secrets: %w", err)
	}
	k.domain = &mikey.Domain{
		URI: c.URI, KeyPeriod: uint64(period / time.Second), KeyOffset: uint64(c.KeyOffset / time.Second),
		Encryption: k.encryption.PublicKey(), Signing: k.signing.PublicKey(),
	}
	return k, nil
}

// Domain returns the public side of the KMS. Callers must not change it.
func (k *KMS) Domain() *mikey.Domain { return k.domain }

// Certificate returns the KMS's own certificate.
func (k *KMS) Certificate() Certificate {
	d := k.domain
	return Certificate{
		Role: Root, KMSURI: d.URI, UserIDFormat: uidFormat, KeyPeriod: d.KeyPeriod, KeyOffset: d.KeyOffset,
		EncryptionKey: d.Encryption.Bytes(), SigningKey: d.Signing.Bytes(), ParameterSet: new(uint8(parameterSet)),
	}
}

// Issue returns the keys of an identity for one key period.
func (k *KMS) Issue(rand io.Reader, uri string, period uint64) (_ *mikey.KeySet, err error) {
	keys := &mikey.KeySet{Domain: k.domain, URI: uri, Period: period}
	uid := keys.UID()
	if keys.Receiver, err = k.encryption.Issue(uid[:]); err == nil {
		keys.Signing, err = k.signing.Issue(rand, uid[:])
	}
	if err != nil {
		return nil, fmt.Errorf("kms: issuing keys for %.200q: %w", uri, err)
	}
	return keys, nil
}

// Keyring issues the current keys of the identities, for a party in the same
// process as the KMS.
func (k *KMS) Keyring(rand io.Reader, now time.Time, uris ...string) (*mikey.Keyring, error) {
	ring := &mikey.Keyring{Domains: []*mikey.Domain{k.domain}}
	for _, uri := range uris {
		keys, err := k.Issue(rand, uri, k.domain.Period(now))
		if err != nil {
			return nil, err
		}
		ring.KeySets = append(ring.KeySets, keys)
	}
	return ring, nil
}

// NewKeySet returns the document form of issued keys.
func NewKeySet(keys *mikey.KeySet) KeySet {
	d, uid := keys.Domain, keys.UID()
	return KeySet{
		KMSURI: d.URI, UserURI: keys.URI, UserID: base64.StdEncoding.EncodeToString(uid[:]), Period: keys.Period,
		ValidFrom: d.PeriodStart(keys.Period), ValidTo: d.PeriodStart(keys.Period + 1).Add(-time.Second),
		DecryptKey: KeyContent{Plain: keys.Receiver.Bytes()},
		SigningKey: KeyContent{Plain: keys.Signing.Bytes()},
		Token:      KeyContent{Plain: keys.Signing.Token()},
	}
}
