package mikey

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"
)

// A Sender is who signed a message, and when they say they did.
type Sender struct {
	URI  string // empty if the message hides identities
	UID  UID
	KMS  string // the KMS that vouches for the sender
	Time time.Time

	domain  *Domain
	periods []uint64
	digest  [sha256.Size]byte // of what was signed; signatures themselves are malleable
}

// Is reports whether the sender is uri, also where identities are hidden.
func (s *Sender) Is(uri string) bool {
	return slices.ContainsFunc(s.periods, func(period uint64) bool { return s.domain.UID(uri, period) == s.UID })
}

// Verify checks the signature of a binary I_MESSAGE, for which the sender's KMS is
// all that the keyring needs to hold.
func (r *Keyring) Verify(data []byte) (*Sender, error) {
	m, err := Parse(data)
	if err != nil {
		return nil, err
	}
	return r.verify(m, data)
}

func (r *Keyring) verify(m *Message, data []byte) (*Sender, error) {
	signature, signed := first[Signature](m, nil)
	stamp, stamped := first[Timestamp](m, nil)
	from, named := m.identity(RoleInitiator, RoleInitiatorUID)
	switch {
	case !signed:
		return nil, fmt.Errorf("%w: the message has none", ErrSignature)
	case signature.Type != signatureECCSI:
		return nil, fmt.Errorf("%w: type %d is not ECCSI", ErrSignature, signature.Type)
	case !stamped:
		return nil, fmt.Errorf("%w: no T payload", ErrMalformed)
	case !named:
		return nil, fmt.Errorf("%w: no IDR payload names the initiator", ErrMalformed)
	}
	kms, _ := m.identity(RoleInitiatorKMS, RoleKMS)
	domains := r.domains(kms.text())
	if len(domains) == 0 {
		return nil, fmt.Errorf("%w %q", ErrUnknownKMS, kms.text())
	}
	withHeader := data[:len(data)-len(signature.Data)]
	// Some vendors leave the signature's own header out of what they sign.
	withoutHeader := withHeader[:len(withHeader)-signatureHeaderSize]
	for _, covered := range [][]byte{withHeader, withoutHeader} {
		for _, d := range domains {
			s := &Sender{URI: from.URI(), KMS: d.URI, Time: stamp.Time(), domain: d, periods: r.periodsNear(d, stamp.Time())}
			for _, s.UID = range s.candidates(from) {
				if d.Signing.Verify(s.UID[:], covered, signature.Data) == nil {
					s.digest = sha256.Sum256(withoutHeader)
					return s, nil
				}
			}
		}
	}
	if uid, hidden := from.UID(); hidden {
		return nil, fmt.Errorf("%w: not made by UID %v", ErrSignature, uid)
	}
	return nil, fmt.Errorf("%w: not made by %q", ErrSignature, from.URI())
}

func (s *Sender) candidates(from Identity) []UID {
	if uid, hidden := from.UID(); hidden {
		return []UID{uid}
	}
	uids := make([]UID, len(s.periods))
	for i, period := range s.periods {
		uids[i] = s.domain.UID(s.URI, period)
	}
	return uids
}

// periodsNear returns the key periods in which a message stamped t may have been
// sealed, likeliest first. Real senders do not always use the timestamp's, but
// searching far would keep a withdrawn user's old keys alive. So beside t's period
// only its neighbours count, and those that we hold keys for ourselves.
func (r *Keyring) periodsNear(d *Domain, t time.Time) []uint64 {
	period := d.Period(t)
	periods := []uint64{period, period + 1}
	if period > 0 {
		periods = append(periods, period-1)
	}
	for _, s := range r.KeySets {
		if s.Domain.URI == d.URI && !slices.Contains(periods, s.Period) {
			periods = append(periods, s.Period)
		}
	}
	return periods
}

// identity returns the first identity in the first of the roles that the message has.
func (m *Message) identity(roles ...Role) (Identity, bool) {
	for _, role := range roles {
		if id, ok := first(m, func(id Identity) bool { return cmp.Or(legacyRoles[id.Role], id.Role) == role }); ok {
			id.Role = role
			return id, true
		}
	}
	return Identity{}, false
}
