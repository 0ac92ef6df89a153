package mikey

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

// Expected says what a receiver wants of an I_MESSAGE, for [Keyring.Accept].
type Expected struct {
	Purpose Purpose
	// From lists who may have signed. If it is empty, any user of a trusted KMS may
	// have, and the caller decides by [Opened.From].
	From []string
	// Vouches reports whether a KMS is the sender's own (TS 33.180 5.2.7.3). If it is
	// nil, each KMS in the keyring speaks for everyone.
	Vouches func(kms, sender string) bool
	// Group refuses a key whose parameters name only other groups.
	Group string

	// Replays refuses a message that is old or was seen before. It is required unless
	// AnyAge is set.
	Replays *ReplayGuard
	// Held reports a key that is in use already. Its sender may repeat the message.
	Held func(KeyID) bool
	// AnyAge is for a key that waits in a document, as a GMK does, and for a caller
	// that opens messages side by side and calls [ReplayGuard.Check] afterwards.
	AnyAge bool
	// AnyStatus takes a key that is revoked, expired or not active yet, for a caller
	// that stores it and asks [Key.Usable] at each use.
	AnyStatus bool
}

// Accept opens a binary I_MESSAGE and makes every check that its receiver owes: the
// signer and its KMS, the key's purpose, group and status, the SRTP policy, and last
// the message's age, so that the guard remembers no message that was refused.
// A revoked MuSiK is accepted, since that is how a server ends its use.
func (r *Keyring) Accept(now time.Time, data []byte, want Expected) (*Opened, error) {
	if want.Replays == nil && !want.AnyAge {
		return nil, errors.New("mikey: Expected needs Replays or AnyAge")
	}
	opened, err := r.open(data, want.From)
	if err != nil {
		return nil, err
	}
	if err := want.check(now, opened); err != nil {
		return nil, err
	}
	return opened, nil
}

func (want Expected) check(now time.Time, o *Opened) error {
	if want.Vouches != nil && !want.Vouches(o.From.KMS, o.From.URI) {
		return fmt.Errorf("%w: %.200q is not the KMS of %.200q", ErrWrongSender, o.From.KMS, o.From.URI)
	}
	purpose := o.Key.ID.Purpose()
	if purpose != want.Purpose {
		return fmt.Errorf("%w: it is a %v, want a %v", ErrWrongKey, purpose, want.Purpose)
	}
	if p := o.Key.Parameters; want.Group != "" && p != nil && len(p.Groups) > 0 && !slices.Contains(p.Groups, want.Group) {
		return fmt.Errorf("%w: it is another group's", ErrWrongKey)
	}
	if err := o.Message.CheckPolicy(); err != nil {
		return err
	}
	unusable := o.Key.Usable(now)
	endsMuSiK := purpose == MuSiK && errors.Is(unusable, ErrRevoked)
	if unusable != nil && !want.AnyStatus && !endsMuSiK {
		return unusable
	}
	if want.AnyAge || want.Held != nil && want.Held(o.Key.ID) {
		return nil
	}
	return want.Replays.Check(now, o)
}
