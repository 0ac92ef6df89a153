package mikey

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Opened is a verified message and the key that it held.
type Opened struct {
	Key     Key
	From    Sender
	To      string // the identity whose keys opened it
	Message *Message
}

// Open verifies a binary I_MESSAGE and only then decrypts its key.
//
// If from is not empty, nobody else may have signed. If it is empty, any user of a
// trusted KMS may have, and the caller decides by [Opened.From]. Open judges nothing
// else, which suits a tool that explains messages. A receiver calls [Keyring.Accept].
func (r *Keyring) Open(data []byte, from string) (*Opened, error) {
	if from == "" {
		return r.open(data, nil)
	}
	return r.open(data, []string{from})
}

func (r *Keyring) open(data []byte, from []string) (*Opened, error) {
	m, err := Parse(data)
	if err != nil {
		return nil, err
	}
	sender, err := r.verify(m, data)
	if err != nil {
		return nil, err
	}
	if len(from) > 0 {
		i := slices.IndexFunc(from, sender.Is)
		if i < 0 {
			return nil, fmt.Errorf("%w, not %q", ErrWrongSender, strings.Join(from, " or "))
		}
		sender.URI = from[i]
	}
	sealed, isSealed := first[SAKKE](m, nil)
	rand, hasRand := first[Rand](m, nil)
	if !isSealed || !hasRand {
		return nil, fmt.Errorf("%w: no SAKKE or no RAND payload", ErrMalformed)
	}
	to, _ := m.identity(RoleResponder, RoleResponderUID)
	secret, own, err := r.decapsulate(sealed, to, sender)
	member := to.URI()
	if err == nil {
		member = own.URI
	} else if toSelf, ok := m.toSelf(); ok && errors.Is(err, ErrWrongRecipient) {
		secret, own, err = r.decapsulate(toSelf, Identity{Role: RoleInitiatorUID, Data: sender.UID[:]}, sender)
	}
	if err != nil {
		return nil, err
	}
	k, err := m.key(secret, rand.Value, member)
	if err != nil {
		return nil, err
	}
	return &Opened{Key: k, From: *sender, To: own.URI, Message: m}, nil
}

func (m *Message) extension(t ExtensionType) (Extension, bool) {
	return first(m, func(e Extension) bool { return e.Type == t || legacyExtensions[e.Type] == t })
}

func (m *Message) toSelf() (SAKKE, bool) {
	e, _ := m.extension(ExtensionSAKKEToSelf)
	r := &reader{data: e.Data}
	r.octet("next payload")
	sealed := readSAKKE(r)
	return sealed, r.err == nil
}

// key puts together what the message says about the secret that it carried to member.
func (m *Message) key(secret Secret, rand []byte, member string) (k Key, err error) {
	k = Key{ID: m.CSBID, Secret: secret, Rand: slices.Clone(rand), MIKEY1: m.PRF == PRFMIKEY1}
	switch purpose := k.ID.Purpose(); {
	case purpose == GMK && member != "":
		k.ID = k.GUKID(member) // the user's salt cancels out
	case purpose == GMK:
		return Key{}, fmt.Errorf("%w: the GMK-ID depends on a recipient who is hidden", ErrUnsupported)
	default:
		k.CarryROC = m.carriesROC()
		if (purpose == MSCCK || purpose == MKFC) && m.MapType == MapGenericID && len(m.Sessions) > 0 && m.Sessions[0].ID != CSMulticastControl {
			k.Session = new(m.Sessions[0].ID)
		}
	}
	if e, ok := m.extension(ExtensionKeyParameters); ok {
		k.Parameters, err = openParameters(e.Data, k)
	}
	return k, err
}

func (r *Keyring) decapsulate(sealed SAKKE, to Identity, sender *Sender) (Secret, *KeySet, error) {
	if sealed.ParameterSet != sakkeParameterSet || !isUIDScheme(sealed.IDScheme) {
		return nil, nil, fmt.Errorf("%w: SAKKE parameter set %d with ID scheme %d", ErrUnsupported, sealed.ParameterSet, sealed.IDScheme)
	}
	uid, hidden := to.UID()
	var likely, others []*KeySet
	var addressed *KeySet
	for _, s := range r.KeySets {
		switch {
		case hidden && s.UID() == uid:
			likely = append(likely, s)
		case hidden:
			if slices.ContainsFunc(r.periodsNear(s.Domain, sender.Time), func(p uint64) bool { return s.Domain.UID(s.URI, p) == uid }) {
				addressed = s
			}
		case to.Role != RoleNone && to.URI() != s.URI: // RFC 6509 lets a message name no responder
		case s.Period == s.Domain.Period(sender.Time):
			likely = append(likely, s)
		default:
			others, addressed = append(others, s), s
		}
	}
	for _, s := range slices.Concat(likely, others) {
		if secret, err := s.Receiver.Decapsulate(sealed.Data); err == nil {
			return secret, s, nil
		}
	}
	switch {
	case len(likely) > 0:
		return nil, nil, fmt.Errorf("%w with the keys of %q for period %d", ErrDecryption, likely[0].URI, likely[0].Period)
	case addressed != nil:
		return nil, nil, fmt.Errorf("%w: %q lacks period %d", ErrKeyPeriod, addressed.URI, addressed.Domain.Period(sender.Time))
	case hidden:
		return nil, nil, fmt.Errorf("%w: UID %v", ErrWrongRecipient, uid)
	}
	return nil, nil, fmt.Errorf("%w: %q", ErrWrongRecipient, to.URI())
}
