package mikey

import (
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/go-mcptt/mcptt/mikey/eccsi"
)

// An Envelope says who sends a key to whom.
type Envelope struct {
	From  string // empty means the identity of the keyring's first key set
	To    string
	ToKMS string // the recipient's KMS; empty means the sender's

	// HideIdentities puts UIDs in the message in place of the two URIs
	// (TS 33.180 5.2.6).
	HideIdentities bool
	// ToSelf lets the sender's own keys open the message too (TS 33.180 E.5).
	ToSelf bool
}

// Seal returns the signed I_MESSAGE that carries k to one recipient, for the key
// period of now. A GMK is sealed once for each member.
func (r *Keyring) Seal(rand io.Reader, now time.Time, k Key, e Envelope) ([]byte, error) {
	switch {
	case e.To == "":
		return nil, errors.New("mikey: the envelope names no recipient")
	case len(k.Rand) < randSize:
		return nil, fmt.Errorf("mikey: the key's Rand has %d octets, want at least %d", len(k.Rand), randSize)
	}
	own, err := r.signer(e.From, now)
	if err != nil {
		return nil, err
	}
	theirs := own.Domain
	if e.ToKMS != "" && e.ToKMS != theirs.URI {
		found := r.domains(e.ToKMS)
		if len(found) == 0 {
			return nil, fmt.Errorf("%w %q", ErrUnknownKMS, e.ToKMS)
		}
		theirs = found[0]
	}
	to := theirs.UID(e.To, theirs.Period(now))

	m := header(k, e.To)
	m.Payloads = []Payload{timestampAt(now), Rand{k.Rand}}
	identify := func(role Role, data []byte) {
		id := Identity{role, idTypeURI, data}
		if k.ID.Purpose() == GMK && (role == RoleInitiatorUID || role == RoleResponderUID) {
			id.Type = idTypeBytes // TS 24.481 7.4.2 e) and g)
		}
		m.Payloads = append(m.Payloads, id)
	}
	if from := own.UID(); e.HideIdentities {
		identify(RoleInitiatorUID, from[:])
		identify(RoleResponderUID, to[:])
	} else {
		identify(RoleInitiator, []byte(own.URI))
		identify(RoleResponder, []byte(e.To))
	}
	identify(RoleInitiatorKMS, []byte(own.Domain.URI))
	identify(RoleResponderKMS, []byte(theirs.URI))
	sealed, err := encapsulate(theirs, to, k)
	if err != nil {
		return nil, err
	}
	m.Payloads = append(m.Payloads, defaultPolicy(k.CarryROC || k.ID.Purpose() == GMK), sealed)
	if e.ToSelf {
		if sealed, err = encapsulate(own.Domain, own.UID(), k); err != nil {
			return nil, err
		}
		w := &writer{out: []byte{payloadLast}}
		sealed.write(w)
		m.Payloads = append(m.Payloads, Extension{ExtensionSAKKEToSelf, w.out})
	}
	// A GMK always has parameters (TS 33.180 E.2.1).
	if k.Parameters == nil && k.ID.Purpose() == GMK {
		k.Parameters = &Parameters{}
	}
	if k.Parameters != nil {
		extension, err := sealParameters(rand, now, k, m.CSBID)
		if err != nil {
			return nil, err
		}
		m.Payloads = append(m.Payloads, extension)
	}
	return sign(rand, m, own)
}

func (r *Keyring) signer(uri string, now time.Time) (*KeySet, error) {
	for _, s := range r.KeySets {
		if uri == "" {
			uri = s.URI
		}
		if s.URI == uri && s.Period == s.Domain.Period(now) {
			return s, nil
		}
	}
	return nil, fmt.Errorf("%w: %q has no signing key for %v", ErrKeyPeriod, uri, now.UTC().Format(time.RFC3339))
}

// header leaves the map empty for a PCK with the default policy, which an empty map
// implies (TS 33.180 E.1.2, E.3.3).
func header(k Key, to string) *Message {
	m := &Message{PRF: PRFHMACSHA256, CSBID: k.ID, MapType: MapGenericID}
	if k.MIKEY1 {
		m.PRF = PRFMIKEY1
	}
	session := CryptoSession{Policies: []uint8{0}, SPI: k.ID.Bytes()}
	switch k.ID.Purpose() {
	case PCK:
		if !k.CarryROC {
			m.MapType = MapEmpty
			return m
		}
		m.Sessions, session.ID = []CryptoSession{session}, CSResponder
	case GMK:
		m.CSBID = k.GUKID(to)
		session.ID, session.SPI = CSGroup, append(session.SPI, m.CSBID.Bytes()...)
	default:
		session.ID = k.controlSession()
	}
	m.Sessions = append(m.Sessions, session)
	return m
}

func encapsulate(d *Domain, to UID, k Key) (SAKKE, error) {
	data, err := d.Encryption.Encapsulate(to[:], k.Secret)
	if err != nil {
		return SAKKE{}, fmt.Errorf("mikey: sealing %v %v: %w", k.ID.Purpose(), k.ID, err)
	}
	return SAKKE{sakkeParameterSet, sakkeSchemeUID, data}, nil
}

// sign covers everything up to the signature itself, its header included (RFC 3830 5.2).
func sign(rand io.Reader, m *Message, own *KeySet) ([]byte, error) {
	if rand == nil {
		return nil, errNoRandomness
	}
	m.Payloads = append(m.Payloads, Signature{signatureECCSI, make([]byte, eccsi.SignatureSize)})
	data, err := m.MarshalBinary()
	if err != nil {
		return nil, err
	}
	signed := data[:len(data)-eccsi.SignatureSize]
	signature, err := own.Signing.Sign(rand, signed)
	if err != nil {
		return nil, fmt.Errorf("mikey: signing: %w", err)
	}
	return append(signed, signature...), nil
}
