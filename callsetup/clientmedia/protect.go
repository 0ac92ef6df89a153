package clientmedia

import (
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// callKeys protect one call's speech from end to end.
type callKeys struct {
	srtp    media.SRTP    // opens; in a private call it seals too
	private []mikey.KeyID // the one in use, after the one before it
	group   []mikey.Key
	changes uint64 // of the client's Keys, when group was read
	missed  bool   // a packet has named a key that is not among them
	owner   string // of the group keys

	gatewayPeer, gatewayTold bool
}

func (m *Machine) setPrivateKey(ev SetPrivateKey) error {
	switch {
	case !m.inCall():
		return call.ErrEnded
	case len(ev.Key.Secret) == 0 || m.call.info.Kind.IsGroup():
		return fmt.Errorf("%w: a private call key needs a secret and a private call", call.ErrInvalid)
	}
	k := &m.call.keys
	k.gatewayPeer = ev.Gateway
	k.private = append(slices.DeleteFunc(k.private, func(id mikey.KeyID) bool { return id == ev.Key.ID }), ev.Key.ID)
	if len(k.private) > 2 {
		k.srtp.RemoveKey(k.private[0].Bytes())
		k.private = k.private[1:]
	}
	ours, theirs := mikey.CSResponder, mikey.CSInitiator
	if ev.Initiator {
		ours, theirs = theirs, ours
	}
	return errors.Join(k.srtp.AddReceiveKey(media.MasterKey(ev.Key.SRTP(theirs))), k.srtp.SetSendKey(media.MasterKey(ev.Key.SRTP(ours))))
}

// followGroupKeys has a group call listen under the group's present keys, and no others.
func (m *Machine) followGroupKeys() {
	all := m.cfg.Keys
	if !m.Established() || !m.call.info.Kind.IsGroup() {
		return
	}
	k := &m.call.keys
	if k.srtp.Lookup != nil && k.changes == all.changes && k.owner == m.keyOwner() {
		return
	}
	keys := slices.DeleteFunc(slices.Clone(all.groups[m.keyOwner()]), func(key mikey.Key) bool {
		return key.Parameters != nil && key.Parameters.Revoked
	})
	for _, old := range k.group {
		if !slices.ContainsFunc(keys, func(key mikey.Key) bool { return key.ID == old.ID }) {
			k.srtp.RemoveKey(old.ID.Bytes())
		}
	}
	k.group, k.owner, k.changes, k.srtp.Lookup = keys, m.keyOwner(), all.changes, m.listenerKey
}

// keyOwner returns the group whose keys the call uses.
func (m *Machine) keyOwner() string {
	if info := &m.call.info; info.KeyGroup != "" {
		return info.KeyGroup
	}
	return m.cfg.Keys.owner(m.call.info.Group)
}

func (m *Machine) expired(key mikey.Key) bool { return errors.Is(key.Usable(m.now), mikey.ErrExpired) }

// listenerKey also takes a key that is not active yet, since clocks differ.
func (m *Machine) listenerKey(mki []byte) (media.MasterKey, bool) {
	for _, key := range m.call.keys.group {
		if master, ok := key.ListenerSRTP(mki); ok && !m.expired(key) {
			return media.MasterKey(master), true
		}
	}
	m.call.keys.missed = true
	return media.MasterKey{}, false
}

func (m *Machine) warnOfGateway() {
	if !m.Established() || m.call.keys.gatewayTold || !m.call.info.Encrypted {
		return
	}
	k := &m.call.keys
	shared := func(key mikey.Key) bool {
		return key.Parameters != nil && key.Parameters.SharedWithGateway && !m.expired(key)
	}
	if k.gatewayPeer || slices.ContainsFunc(k.group, shared) {
		k.gatewayTold = true
		m.emit(GatewayInUse{})
	}
}

// openSpeech returns the RTP form of a packet, which is good until the next one.
func (m *Machine) openSpeech(packet []byte) ([]byte, error) {
	if !m.call.info.Encrypted {
		return packet, nil
	}
	k := &m.call.keys
	k.missed = false
	plain, err := k.srtp.UnprotectRTP(m.scratch[:0], packet)
	if err == nil {
		m.scratch = plain
	} else if k.missed && errors.Is(err, media.ErrNoKey) {
		m.emit(KeyMissing{})
	}
	return plain, err
}

// A sealer protects the user's packets. The zero value leaves them in the clear.
type sealer struct {
	srtp *media.SRTP
	next map[uint32]uint16 // a voice's; nil in a private call
}

// sealer returns what protects the user's speech now, and has the packetizer go on from
// the last sequence number that its SSRC had under the group's keys.
func (m *Machine) sealer() (sealer, error) {
	c := m.call
	switch {
	case !c.info.Encrypted:
		return sealer{}, nil
	case !c.info.Kind.IsGroup() && len(c.keys.private) == 0:
		return sealer{}, media.ErrNoKey
	case !c.info.Kind.IsGroup():
		return sealer{srtp: &c.keys.srtp}, nil
	}
	for _, key := range slices.Backward(c.keys.group) {
		if key.Usable(m.now) != nil {
			continue
		}
		v, err := m.cfg.Keys.voice(m.keyOwner(), m.cfg.User, key)
		if err != nil {
			return sealer{}, err
		}
		if next, used := v.next[c.talk.packetizer.SSRC]; used {
			c.talk.packetizer.Sequence = next
		}
		return sealer{&v.srtp, v.next}, nil
	}
	return sealer{}, fmt.Errorf("%w for %s", media.ErrNoKey, c.info.Group)
}

func (s sealer) seal(packet []byte, header media.Packet) ([]byte, error) {
	if s.srtp == nil {
		return packet, nil
	}
	sealed, err := s.srtp.ProtectRTP(nil, packet)
	if err == nil && s.next != nil {
		s.next[header.SSRC] = header.Sequence + 1
	}
	return sealed, err
}
