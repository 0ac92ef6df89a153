package clientmedia

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// cskOverlap is how long a CSK is still accepted once the server has replaced it: the life
// of a SIP transaction.
const cskOverlap = 32 * time.Second

// Keys are those of a client's keys that outlive a call, with a record of what was sent and
// received under them. Give all of a client's machines the same one. That keeps GCM from
// using a nonce twice, and a packet of one call from being replayed into another.
//
// A change holds at once, in running calls too. The zero value has no keys.
type Keys struct {
	csk      *mikey.Key
	oldCSK   *mikey.Key // the one before, which messages under way may still use
	oldUntil time.Time  // zero if it stays until the next change
	control  media.SRTP

	groups   map[string][]mikey.Key
	regroups map[string]string // the preconfigured group of each
	changes  uint64            // to those two
	voices   map[string]*voice

	offered []offeredKey // for private calls
}

// SetCSK protects floor control and reports with a client-server key that the client has
// uploaded. The one before it is still accepted, until the next change.
func (k *Keys) SetCSK(key mikey.Key) error {
	if len(key.Secret) == 0 {
		return fmt.Errorf("%w: the CSK has no secret", call.ErrInvalid)
	}
	if k.csk != nil && k.csk.ID != key.ID {
		k.dropOldCSK()
		k.oldCSK = k.csk
	}
	k.csk = &key
	master := media.MasterKey(key.ControlSRTP())
	return errors.Join(k.control.AddReceiveKey(master), k.control.SetSendKey(master))
}

// ReplaceCSK is [Keys.SetCSK] for a key that the server has sent. The one before it is
// accepted for 32 s more, and then discarded (TS 33.180 9.2.1.4).
func (k *Keys) ReplaceCSK(now time.Time, key mikey.Key) error {
	err := k.SetCSK(key)
	if err == nil {
		k.oldUntil = now.Add(cskOverlap)
	}
	return err
}

// CSK returns the key in use, or nil.
func (k *Keys) CSK() *mikey.Key { return k.csk }

// OldCSKs returns those that the server may still use, for [callsetup.Protection.Accept].
func (k *Keys) OldCSKs(now time.Time) []mikey.Key {
	k.expire(now)
	if k.oldCSK == nil {
		return nil
	}
	return []mikey.Key{*k.oldCSK}
}

func (k *Keys) expire(now time.Time) {
	if !k.oldUntil.IsZero() && !now.Before(k.oldUntil) {
		k.dropOldCSK()
	}
}

func (k *Keys) dropOldCSK() {
	if k.oldCSK != nil {
		k.control.RemoveKey(k.oldCSK.ID.Bytes())
	}
	k.oldCSK, k.oldUntil = nil, time.Time{}
}

// SetGroup replaces a group's keys (GMKs), oldest first. The user talks under the last one
// that is usable, and listens under all that are neither revoked nor expired.
func (k *Keys) SetGroup(group string, keys ...mikey.Key) error {
	if slices.ContainsFunc(keys, func(key mikey.Key) bool { return len(key.Secret) == 0 }) {
		return fmt.Errorf("%w: a key of %s has no secret", call.ErrInvalid, group)
	}
	k.changes++
	put(&k.groups, group, slices.Clone(keys), len(keys) > 0)
	return nil
}

// SetRegroup has a temporary group use the keys of a preconfigured one (TS 24.379 16), or
// with none its own again.
func (k *Keys) SetRegroup(group, preconfigured string) {
	k.changes++
	put(&k.regroups, group, preconfigured, preconfigured != "")
}

// put sets an entry of a map that may be nil, or deletes it.
func put[V any](m *map[string]V, key string, value V, present bool) {
	switch {
	case !present:
		delete(*m, key)
	case *m == nil:
		*m = map[string]V{key: value}
	default:
		(*m)[key] = value
	}
}

// Group returns what [Keys.SetGroup] was last given for a group. Do not change it.
func (k *Keys) Group(group string) []mikey.Key { return k.groups[group] }

// Groups returns the groups that have keys.
func (k *Keys) Groups() iter.Seq[string] { return maps.Keys(k.groups) }

// owner returns the group whose keys a group's calls use.
func (k *Keys) owner(group string) string { return cmp.Or(k.regroups[group], group) }

// A voice is the user's speech under a group's keys. It outlives calls as the keys do,
// because a server may assign the same SSRC again, and GCM must never see a packet
// index twice (TS 33.180 7.5.1).
type voice struct {
	srtp media.SRTP
	key  *mikey.KeyID
	next map[uint32]uint16 // sequence numbers, by SSRC
}

// voice returns the user's in a group, ready to send under key.
func (k *Keys) voice(group, user string, key mikey.Key) (*voice, error) {
	v := k.voices[group]
	if v == nil {
		v = &voice{next: map[uint32]uint16{}}
		put(&k.voices, group, v, true)
	}
	if v.key == nil || *v.key != key.ID {
		if err := v.srtp.SetSendKey(media.MasterKey(key.TalkerSRTP(user))); err != nil {
			return nil, err
		}
		v.key = new(key.ID)
	}
	return v, nil
}
