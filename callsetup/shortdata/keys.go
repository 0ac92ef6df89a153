package shortdata

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/dppk"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// Keys protect content from end to end (TS 33.180 8.5).
type Keys struct {
	Ring     *mikey.Keyring // for one-to-one messages; it must have the MCData ID's keys
	Group    []mikey.Key    // the group's master keys, oldest first
	Required bool           // content in the clear is neither sent nor taken
	Clear    bool           // unless Required, content is sent in the clear although there are keys

	// PeerKMS returns the URI of another user's KMS, or nothing if Ring serves that user.
	// That KMS alone then vouches for the user (TS 33.180 5.2.7.3). It may be nil.
	PeerKMS func(user string) string
	// PeerDomains are certificates for those KMSs beside Ring's. They vouch for nobody else.
	PeerDomains []*mikey.Domain
}

// ringFor returns the keyring for one-to-one messages with a user, and that user's KMS if it is known.
func (k Keys) ringFor(user string) (ring *mikey.Keyring, kms string) {
	if k.PeerKMS != nil {
		kms = k.PeerKMS(user)
	}
	if kms == "" || k.Ring == nil {
		return k.Ring, ""
	}
	return &mikey.Keyring{KeySets: k.Ring.KeySets, Domains: slices.Concat(k.Ring.Domains, k.PeerDomains)}, kms
}

// GroupPolicy returns Keys with Required or Clear set as the group documents have it. One
// that is silent on MCData protects it, whatever it says of speech (TS 24.481 7.2.8). A
// temporary group with no document of its own is protected if its speech or a constituent is.
func GroupPolicy(group string, documents []*config.Group) (policy Keys) {
	protects := func(stated *bool) bool { return stated == nil || *stated }
	for _, d := range documents {
		if d == nil {
			continue
		}
		if d.URI == group {
			return Keys{Required: protects(d.MCData.ProtectMedia), Clear: !protects(d.MCData.ProtectMedia)}
		}
		for _, r := range d.Regrouped {
			if r.TemporaryGroup == group {
				policy.Required = policy.Required || protects(r.ProtectMedia) || protects(d.MCData.ProtectMedia)
			}
		}
	}
	return policy
}

// A peerKey names a PCK, which its sender may use again without sending it again.
type peerKey struct {
	from string
	id   mikey.KeyID
}

const (
	dataHeader    = 2 // a DATA PAYLOAD's type and count, which the Payload elements follow
	payloadHeader = 4 // such an element's identifier, length and content type
)

// seal fills in the content. Where there are keys and none will do, it fails, so that
// nothing goes out in the clear by accident.
func (m *Machine) seal(c *contents, msg Message) error {
	data, keys := &mcdata.Data{Payloads: msg.Payloads}, m.cfg.Keys(msg.Group)
	hasKeys := msg.Group == "" && keys.Ring != nil || msg.Group != "" && len(keys.Group) > 0
	c.payload = data
	if !keys.Required && (keys.Clear || !hasKeys) {
		return nil
	}
	plain, err := data.MarshalBinary()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	key, err := m.sendingKey(c, msg, keys)
	if err != nil {
		return err
	}
	header := dppk.Header{Time: m.now, KeyID: uint32(key.ID)}
	if msg.Group != "" {
		c.payload, err = m.sealWhole(key, header, plain)
	} else {
		c.payload, err = m.sealEach(key, header, plain[dataHeader:], msg.Payloads)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return nil
}

// sealWhole protects a DATA PAYLOAD, since a group's has no secured elements (TS 24.282
// 15.1.4.1 notes 2 and 4).
func (m *Machine) sealWhole(key mikey.Key, header dppk.Header, plain []byte) (mcdata.Message, error) {
	header.Type = uint8(mcdata.TypeData)
	whole, err := dppk.Seal(m.cfg.Rand, key.Secret, header, plain)
	if err != nil {
		return nil, err
	}
	return mcdata.ParseMessage(whole)
}

// sealEach protects each of the encoded Payload elements apart, and under no message type
// (TS 24.282 15.1.4.1 notes 1 and 5).
func (m *Machine) sealEach(key mikey.Key, header dppk.Header, elements []byte, payloads []mcdata.Payload) (mcdata.Message, error) {
	data := new(mcdata.Data)
	for _, p := range payloads {
		size := payloadHeader + len(p.Content)
		secured, err := dppk.Seal(m.cfg.Rand, key.Secret, header, elements[:size])
		if err != nil {
			return nil, err
		}
		data.Secured, elements = append(data.Secured, secured), elements[size:]
	}
	return data, nil
}

// sendingKey returns the group's newest usable key, or else a new PCK, which it adds to c.
func (m *Machine) sendingKey(c *contents, msg Message, keys Keys) (mikey.Key, error) {
	if msg.Group != "" {
		for _, key := range slices.Backward(keys.Group) {
			if key.Usable(m.now) == nil {
				return key, nil
			}
		}
		return mikey.Key{}, fmt.Errorf("%w for %s", ErrNoKey, msg.Group)
	}
	ring, kms := keys.ringFor(msg.To)
	if ring == nil {
		return mikey.Key{}, fmt.Errorf("%w for %s", ErrNoKey, m.cfg.User)
	}
	key, err := mikey.NewKey(m.cfg.Rand, mikey.PCK)
	if err == nil {
		c.key, err = ring.Seal(m.cfg.Rand, m.now, key, mikey.Envelope{From: m.cfg.User, To: msg.To, ToKMS: kms})
	}
	if err != nil {
		return mikey.Key{}, fmt.Errorf("%w: %w", ErrNoKey, err)
	}
	return key, nil
}

// takeKey keeps the PCK of a one-to-one message, if its sender signed it.
func (m *Machine) takeKey(c *contents) error {
	if c.key == nil || c.info.CallingGroupID != "" {
		return nil
	}
	ring, kms := m.cfg.Keys("").ringFor(c.info.CallingUserID)
	if ring == nil {
		return fmt.Errorf("%w for %s", ErrNoKey, m.cfg.User)
	}
	message, err := mikey.Unwrap(c.key)
	if err != nil {
		return err
	}
	want := mikey.Expected{Purpose: mikey.PCK, Replays: &m.replay, AnyStatus: true}
	want.Vouches = func(used, _ string) bool { return kms == "" || used == kms }
	if c.info.CallingUserID != "" {
		want.From = []string{c.info.CallingUserID}
	}
	opened, err := ring.Accept(m.now, message, want)
	if errors.Is(err, mikey.ErrWrongKey) {
		return fmt.Errorf("%w: %w", ErrNoKey, err)
	}
	if err != nil {
		return err
	}
	m.peerKeys.Put(peerKey{c.info.CallingUserID, opened.Key.ID}, &mikey.Key{
		ID: opened.Key.ID, Secret: opened.Key.Secret, Parameters: opened.Key.Parameters,
	})
	return nil
}

// open returns the content of a message.
func (m *Machine) open(c *contents) ([]mcdata.Payload, error) {
	keys := m.cfg.Keys(c.info.CallingGroupID)
	if keys.Required && !c.encrypted() {
		return nil, ErrClear
	}
	data, ok := c.payload.(*mcdata.Data)
	if !ok {
		whole, err := c.payload.MarshalBinary()
		if err != nil {
			return nil, err
		}
		data = &mcdata.Data{Secured: [][]byte{whole}}
	}
	payloads := data.Payloads
	for _, secured := range data.Secured {
		more, err := m.decrypt(c.info, keys, secured)
		if err != nil {
			return nil, err
		}
		payloads = append(payloads, more...)
	}
	return payloads, nil
}

// decrypt takes Payload elements, or a whole DATA PAYLOAD.
func (m *Machine) decrypt(info mcdata.Info, keys Keys, secured []byte) ([]mcdata.Payload, error) {
	protected, err := dppk.Parse(secured)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	id := mikey.KeyID(protected.KeyID)
	key := m.receivingKey(info, keys, id)
	if key == nil {
		return nil, fmt.Errorf("%w with ID %v", ErrNoKey, id)
	}
	if err := key.Usable(m.now); err != nil && !errors.Is(err, mikey.ErrNotActive) { // clocks differ
		return nil, fmt.Errorf("%w: %w", ErrNoKey, err)
	}
	plain, err := protected.Open(key.Secret)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	// Nothing ties content to its signalling, so a copy could pass for a new message.
	if !m.opened.Put(sha256.Sum256(protected.Ciphertext), struct{}{}) {
		return nil, fmt.Errorf("%w: its content is that of an earlier one", ErrInvalid)
	}
	if len(plain) == 0 || plain[0] != byte(mcdata.TypeData) {
		plain = append([]byte{byte(mcdata.TypeData), 1}, plain...)
	}
	message, err := mcdata.ParseMessage(plain)
	if data, ok := message.(*mcdata.Data); ok && len(data.Secured) == 0 {
		return data.Payloads, nil
	} else if err == nil {
		err = errors.New("it is encrypted twice")
	}
	return nil, fmt.Errorf("%w: %w", ErrInvalid, err)
}

func (m *Machine) receivingKey(info mcdata.Info, keys Keys, id mikey.KeyID) *mikey.Key {
	if info.CallingGroupID == "" {
		return m.peerKeys.Values[peerKey{info.CallingUserID, id}]
	}
	for _, key := range keys.Group {
		if key.ID == id || key.GUKID(info.CallingUserID) == id {
			return &key
		}
	}
	return nil
}
