package radiofile

import (
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/eccsi"
	"github.com/go-mcptt/mcptt/mikey/sakke"
)

type domain struct {
	URI        string `json:"uri"`
	KeyPeriod  uint64 `json:"key_period"`
	KeyOffset  uint64 `json:"key_offset"`
	Encryption []byte `json:"z"`
	Signing    []byte `json:"kpak"`
	Gateway    bool   `json:"gateway,omitempty"`
}

type keySet struct {
	Domain   domain `json:"kms"`
	URI      string `json:"uri"`
	Period   uint64 `json:"period"`
	Receiver []byte `json:"rsk"`
	Signing  []byte `json:"ssk"`
	Token    []byte `json:"pvt"`
}

type groupKey struct {
	ID         uint32      `json:"id"`
	Secret     []byte      `json:"key"`
	Rand       []byte      `json:"rand"`
	CarryROC   bool        `json:"carry_roc,omitempty"`
	Session    *mikey.CSID `json:"cs_id,omitempty"`
	MIKEY1     bool        `json:"mikey_1,omitempty"`
	Parameters *parameters `json:"parameters,omitempty"`
}

// parameters converts to and from [mikey.Parameters].
type parameters struct {
	Revoked           bool      `json:"revoked,omitempty"`
	SharedWithGateway bool      `json:"shared_with_gateway,omitempty"`
	Activation        time.Time `json:"activation,omitzero"`
	Expiry            time.Time `json:"expiry,omitzero"`
	Text              string    `json:"text,omitempty"`
	Groups            []string  `json:"groups,omitempty"`
}

func domainOf(d *mikey.Domain) domain {
	return domain{d.URI, d.KeyPeriod, d.KeyOffset, d.Encryption.Bytes(), d.Signing.Bytes(), d.SecurityGateway}
}

func (s *State) writeKeys(r *record) {
	if s.Ring != nil {
		for _, d := range s.Ring.Domains {
			r.Domains = append(r.Domains, domainOf(d))
		}
		for _, k := range s.Ring.KeySets {
			r.KeySets = append(r.KeySets, keySet{domainOf(k.Domain), k.URI, k.Period, k.Receiver.Bytes(), k.Signing.Bytes(), k.Signing.Token()})
		}
	}
	for _, d := range s.PeerDomains {
		r.PeerDomains = append(r.PeerDomains, domainOf(d))
	}
	r.GroupKeys = map[string][]groupKey{}
	for group, keys := range s.GroupKeys {
		for _, k := range keys {
			stored := groupKey{uint32(k.ID), k.Secret, k.Rand, k.CarryROC, k.Session, k.MIKEY1, (*parameters)(k.Parameters)}
			r.GroupKeys[group] = append(r.GroupKeys[group], stored)
		}
	}
}

func (s *State) readKeys(r *record) (err error) {
	ring := new(mikey.Keyring)
	if ring.Domains, err = readDomains(r.Domains...); err != nil {
		return err
	}
	if s.PeerDomains, err = readDomains(r.PeerDomains...); err != nil {
		return err
	}
	for _, stored := range r.KeySets {
		keys, err := stored.read()
		if err != nil {
			return fmt.Errorf("the keys of %.200q: %w", stored.URI, err)
		}
		ring.KeySets = append(ring.KeySets, keys)
	}
	if len(ring.KeySets) > 0 {
		s.Ring = ring
	}
	s.GroupKeys = map[string][]mikey.Key{}
	for group, keys := range r.GroupKeys {
		for _, k := range keys {
			if len(k.Secret) == 0 {
				return fmt.Errorf("a key of %.200q has no secret", group)
			}
			s.GroupKeys[group] = append(s.GroupKeys[group], mikey.Key{
				ID: mikey.KeyID(k.ID), Secret: k.Secret, Rand: k.Rand, CarryROC: k.CarryROC, Session: k.Session, MIKEY1: k.MIKEY1,
				Parameters: (*mikey.Parameters)(k.Parameters),
			})
		}
	}
	return nil
}

func readDomains(stored ...domain) (domains []*mikey.Domain, err error) {
	for _, s := range stored {
		d := &mikey.Domain{URI: s.URI, KeyPeriod: s.KeyPeriod, KeyOffset: s.KeyOffset, SecurityGateway: s.Gateway}
		if d.KeyPeriod == 0 {
			return nil, fmt.Errorf("the KMS %.200q has no key period", s.URI)
		}
		if d.Encryption, err = sakke.NewPublicKey(s.Encryption); err == nil {
			d.Signing, err = eccsi.NewPublicKey(s.Signing)
		}
		if err != nil {
			return nil, fmt.Errorf("the KMS %.200q: %w", s.URI, err)
		}
		domains = append(domains, d)
	}
	return domains, nil
}

func (s keySet) read() (*mikey.KeySet, error) {
	domains, err := readDomains(s.Domain)
	if err != nil {
		return nil, err
	}
	keys := &mikey.KeySet{Domain: domains[0], URI: s.URI, Period: s.Period}
	uid := keys.UID()
	if keys.Signing, err = eccsi.NewSigningKey(keys.Domain.Signing, uid[:], s.Signing, s.Token); err != nil {
		return nil, err
	}
	keys.Receiver, err = sakke.NewReceiverKey(keys.Domain.Encryption, uid[:], s.Receiver)
	return keys, err
}
