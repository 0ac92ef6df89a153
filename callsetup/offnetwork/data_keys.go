package offnetwork

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// A peerKey names a PCK, which its sender may use again without sending it again.
type peerKey struct {
	from string
	id   mikey.KeyID
}

// dataKeys returns those for a group, or for the other user of a one-to-one message, with that user's KMS if it is known.
func (m *Machine) dataKeys(group, user string) (keys shortdata.Keys, kms string) {
	if m.cfg.DataKeys == nil {
		return keys, ""
	}
	keys = m.cfg.DataKeys(group)
	if group == "" && keys.Ring != nil && keys.PeerKMS != nil {
		kms = keys.PeerKMS(user)
	}
	if kms != "" {
		keys.Ring = &mikey.Keyring{KeySets: keys.Ring.KeySets, Domains: slices.Concat(keys.Ring.Domains, keys.PeerDomains)}
	}
	return keys, kms
}

// seal protects each payload apart. A new PCK goes with the first (TS 33.180 8.5.4.1). Where there are keys and none
// will do it fails, so that nothing goes out in the clear by accident.
func (m *Machine) seal(r *mcdata.OffNetworkMessage) error {
	keys, kms := m.dataKeys(r.Group, r.Recipient)
	hasKeys := r.Group == "" && keys.Ring != nil || r.Group != "" && len(keys.Group) > 0
	if !keys.Required && (keys.Clear || !hasKeys) {
		return nil
	}
	key, keyMessage, err := m.sendingKey(r, keys, kms)
	if err != nil {
		return fmt.Errorf("%w for %s: %w", shortdata.ErrNoKey, r.Group+r.Recipient, err)
	}
	for _, p := range r.Payloads {
		const header = 2 // the type and the count before the Payload element
		element, err := (&mcdata.Data{Payloads: []mcdata.Payload{p}}).MarshalBinary()
		if err == nil {
			element, err = dppk.Seal(m.cfg.Rand, key.Secret, dppk.Header{Time: m.now, KeyID: uint32(key.ID)}, element[header:])
		}
		if err != nil {
			return fmt.Errorf("%w: %w", shortdata.ErrInvalid, err)
		}
		if r.Secured == nil && keyMessage != nil {
			element = append(binary.BigEndian.AppendUint16(append(element, 0), uint16(len(keyMessage))), keyMessage...)
		}
		r.Secured = append(r.Secured, element)
	}
	r.Payloads = nil
	return nil
}

func (m *Machine) sendingKey(r *mcdata.OffNetworkMessage, keys shortdata.Keys, kms string) (key mikey.Key, message []byte, err error) {
	if r.Group != "" {
		for _, key := range slices.Backward(keys.Group) {
			if key.Usable(m.now) == nil {
				return key, nil, nil
			}
		}
		return key, nil, errors.New("the group has none that is usable")
	}
	if keys.Ring == nil {
		return key, nil, errors.New("the user has no identity keys")
	}
	if key, err = mikey.NewKey(m.cfg.Rand, mikey.PCK); err == nil {
		message, err = keys.Ring.Seal(m.cfg.Rand, m.now, key, mikey.Envelope{From: r.Sender, To: r.Recipient, ToKMS: kms})
	}
	return key, message, err
}

func (m *Machine) openContent(r *mcdata.OffNetworkMessage) ([]mcdata.Payload, error) {
	keys, kms := m.dataKeys(r.Group, r.Sender)
	switch {
	case r.SecurityParameters != nil:
		return nil, fmt.Errorf("%w: its security parameters are apart from its payloads", shortdata.ErrInvalid)
	case keys.Required && (r.Secured == nil || r.Payloads != nil):
		return nil, shortdata.ErrClear
	}
	payloads := r.Payloads
	for i, secured := range r.Secured {
		protected, err := dppk.Parse(secured)
		if err != nil {
			return nil, fmt.Errorf("%w: %w", shortdata.ErrInvalid, err)
		}
		if i == 0 && r.Group == "" && protected.KeyMessage != nil { // one a message bounds the work
			if err := m.takeKey(r.Sender, protected.KeyMessage, keys.Ring, kms); err != nil {
				return nil, fmt.Errorf("%w: %w", shortdata.ErrNoKey, err)
			}
		}
		more, err := m.decrypt(r, keys.Group, protected)
		if err != nil {
			return nil, err
		}
		payloads = append(payloads, more...)
	}
	return payloads, nil
}

func (m *Machine) takeKey(from string, message []byte, ring *mikey.Keyring, kms string) error {
	if ring == nil {
		return errors.New("the user has no identity keys")
	}
	opened, err := ring.Accept(m.now, message, mikey.Expected{
		Purpose: mikey.PCK, From: []string{from}, Replays: &m.data.replay,
		Vouches: func(used, _ string) bool { return kms == "" || used == kms },
	})
	if err == nil {
		m.data.peerKeys.Put(peerKey{from, opened.Key.ID}, opened.Key)
	}
	return err
}

func (m *Machine) decrypt(r *mcdata.OffNetworkMessage, groupKeys []mikey.Key, protected *dppk.Payload) ([]mcdata.Payload, error) {
	id := mikey.KeyID(protected.KeyID)
	key, found := m.data.peerKeys.Values[peerKey{r.Sender, id}]
	if r.Group != "" {
		i := slices.IndexFunc(groupKeys, func(k mikey.Key) bool { return k.ID == id || k.GUKID(r.Sender) == id })
		if found = i >= 0; found {
			key = groupKeys[i]
		}
	}
	if !found {
		return nil, fmt.Errorf("%w with ID %v", shortdata.ErrNoKey, id)
	}
	if err := key.Usable(m.now); err != nil && !errors.Is(err, mikey.ErrNotActive) { // clocks differ
		return nil, fmt.Errorf("%w: %w", shortdata.ErrNoKey, err)
	}
	element, err := protected.Open(key.Secret)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", shortdata.ErrInvalid, err)
	}
	// Nothing ties content to the rest of its message, so a copy could pass for a new one.
	if !m.data.opened.Put(sha256.Sum256(protected.Ciphertext), struct{}{}) {
		return nil, fmt.Errorf("%w: its content is that of an earlier one", shortdata.ErrInvalid)
	}
	message, err := mcdata.ParseMessage(append([]byte{byte(mcdata.TypeData), 1}, element...))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", shortdata.ErrInvalid, err)
	}
	return message.(*mcdata.Data).Payloads, nil
}
