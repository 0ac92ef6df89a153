package client

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// privateKeys is the call machine's [call.Keys].
type privateKeys struct{ c *Client }

type privateKey struct {
	call      call.ID
	key       mikey.Key
	initiator bool
	peerKMS   string // empty for the client's own
}

func (p privateKeys) Seal(now time.Time, id call.ID, peer string) ([]byte, error) {
	key, err := mikey.NewKey(rand.Reader, mikey.PCK)
	if err != nil {
		return nil, err
	}
	message, err := p.c.peerRing().Seal(rand.Reader, now, key, mikey.Envelope{From: p.c.user, To: peer, ToKMS: p.c.peerKMS(peer)})
	if err == nil {
		p.c.calls.freshKeys = append(p.c.calls.freshKeys, privateKey{id, key, true, p.c.peerKMS(peer)})
	}
	return message, err
}

func (p privateKeys) Open(now time.Time, id call.ID, message []byte, peers []string) (string, error) {
	want := mikey.Expected{Purpose: mikey.PCK, From: peers, Vouches: p.c.vouches, Replays: &p.c.keys.replay}
	opened, err := p.c.peerRing().Accept(now, message, want)
	if err != nil {
		return "", err
	}
	p.c.calls.freshKeys = append(p.c.calls.freshKeys, privateKey{id, opened.Key, false, opened.From.KMS})
	return opened.From.URI, nil
}

// installPrivateKeys gives calls their new keys, and forgets those of calls that came to nothing.
func (c *Client) installPrivateKeys() {
	for _, fresh := range c.calls.freshKeys {
		k := c.calls.byID[fresh.call]
		if k == nil {
			continue
		}
		k.gatewayPeer = c.isGateway(fresh.peerKMS)
		ours, theirs := mikey.CSResponder, mikey.CSInitiator
		if fresh.initiator {
			ours, theirs = theirs, ours
		}
		if k.sealer == nil {
			k.sealer = new(media.SRTP)
			k.opener = k.sealer
		}
		if k.privateKeyIDs = append(k.privateKeyIDs, fresh.key.ID); len(k.privateKeyIDs) > 2 {
			k.opener.RemoveKey(k.privateKeyIDs[0].Bytes())
			k.privateKeyIDs = k.privateKeyIDs[1:]
		}
		err := errors.Join(k.opener.AddReceiveKey(media.MasterKey(fresh.key.SRTP(theirs))), k.sealer.SetSendKey(media.MasterKey(fresh.key.SRTP(ours))))
		if err != nil {
			c.log.Error("installing a private call key", "error", err)
		}
	}
	c.calls.freshKeys = nil
}

// warnOfGateway emits [GatewayInUse] if that is due.
func (k *Call) warnOfGateway() {
	if k.gatewayTold || !k.live() || !k.info.Encrypted {
		return
	}
	shared := func(key mikey.Key) bool {
		return key.Parameters != nil && key.Parameters.SharedWithGateway && !errors.Is(key.Usable(time.Now()), mikey.ErrExpired)
	}
	if k.gatewayPeer || slices.ContainsFunc(k.groupKeys, shared) {
		k.gatewayTold = true
		k.c.emitVital(GatewayInUse{Call: k})
	}
}

// rekeyGroup has a group call listen under the group's present keys, and no others.
func (k *Call) rekeyGroup() {
	if !k.live() || !k.info.Kind.IsGroup() {
		return
	}
	if k.opener == nil {
		k.opener = &media.SRTP{Lookup: k.listenerKey}
	}
	keys := slices.DeleteFunc(slices.Clone(k.c.keys.groups[k.keyGroup()]), func(key mikey.Key) bool {
		return key.Parameters != nil && key.Parameters.Revoked
	})
	for _, old := range k.groupKeys {
		if !slices.ContainsFunc(keys, func(key mikey.Key) bool { return key.ID == old.ID }) {
			k.opener.RemoveKey(old.ID.Bytes())
		}
	}
	k.groupKeys = keys
}

// keyGroup returns the group whose keys the call uses.
func (k *Call) keyGroup() string {
	return cmp.Or(k.c.calls.regroups[k.info.Group].preconfigured, k.info.Group)
}

// listenerKey also takes a key that is not active yet, since clocks differ.
func (k *Call) listenerKey(mki []byte) (media.MasterKey, bool) {
	for _, key := range k.groupKeys {
		if master, ok := key.ListenerSRTP(mki); ok && !errors.Is(key.Usable(time.Now()), mikey.ErrExpired) {
			return media.MasterKey(master), true
		}
	}
	k.c.missGroupKey()
	return media.MasterKey{}, false
}

// A voice is the user's speech under a group's keys. It outlives calls as the keys do,
// because a server may assign the same SSRC again, and GCM must never see a packet
// index twice (TS 33.180 7.4.1).
type voice struct {
	srtp media.SRTP
	key  *mikey.KeyID
	next map[uint32]uint16 // sequence numbers, by SSRC
}

// maxVoiceStreams is as many as a [media.SRTP] remembers.
const maxVoiceStreams = 256

// sealerAt returns what protects the next packet, whose sequence number it may set.
func (k *Call) sealerAt(now time.Time) (*media.SRTP, error) {
	if !k.info.Kind.IsGroup() {
		if k.sealer == nil {
			return nil, media.ErrNoKey
		}
		return k.sealer, nil
	}
	for _, key := range slices.Backward(k.groupKeys) {
		if key.Usable(now) != nil {
			continue
		}
		v := k.c.calls.voices[k.keyGroup()]
		if v == nil {
			v = &voice{next: map[uint32]uint16{}}
			k.c.calls.voices[k.keyGroup()] = v
		}
		if v.key == nil || *v.key != key.ID {
			if err := v.srtp.SetSendKey(media.MasterKey(key.TalkerSRTP(k.c.user))); err != nil {
				return nil, err
			}
			v.key = new(key.ID)
		}
		v.number(&k.packetizer)
		return &v.srtp, nil
	}
	return nil, fmt.Errorf("%w for %s", media.ErrNoKey, k.info.Group)
}

func (v *voice) number(p *media.Packetizer) {
	if next, used := v.next[p.SSRC]; used {
		p.Sequence = next
	} else if len(v.next) >= maxVoiceStreams {
		for ssrc := range v.next {
			delete(v.next, ssrc)
			break
		}
	}
	v.next[p.SSRC] = p.Sequence + 1
}
