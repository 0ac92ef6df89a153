package clientmedia

import (
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/mikey"
)

// PrivateKeys makes and opens the keys of private calls (PCKs, TS 33.180 7.2.2). Give it to
// [call.Config.Keys]. Each key then reaches the [Machine] of its call by itself, through Keys.
type PrivateKeys struct {
	User    string                // the MCPTT ID
	Keys    *Keys                 // the one that the client's machines share
	Rand    io.Reader             // such as crypto/rand.Reader
	Ring    func() *mikey.Keyring // the user's, as it is now
	Replays *mikey.ReplayGuard    // one for all that the client opens

	// PeerKMS and Vouches are for a keyring that also holds other organisations' KMSs. PeerKMS
	// names the KMS of a user, or returns "" for the client's own. Vouches is [mikey.Expected.Vouches].
	PeerKMS func(user string) string
	Vouches func(kms, sender string) bool
}

// Seal is part of [call.Keys].
func (p PrivateKeys) Seal(now time.Time, id call.ID, peer string) ([]byte, error) {
	ring, err := p.ring()
	if err != nil {
		return nil, err
	}
	key, err := mikey.NewKey(p.Rand, mikey.PCK)
	if err != nil {
		return nil, err
	}
	envelope := mikey.Envelope{From: p.User, To: peer}
	if p.PeerKMS != nil {
		envelope.ToKMS = p.PeerKMS(peer)
	}
	message, err := ring.Seal(p.Rand, now, key, envelope)
	if err == nil {
		p.Keys.offer(id, SetPrivateKey{Key: key, Initiator: true, Gateway: isGateway(ring, envelope.ToKMS)})
	}
	return message, err
}

// Open is part of [call.Keys]. It refuses a message that is old, replayed or of another purpose.
func (p PrivateKeys) Open(now time.Time, id call.ID, message []byte, peers []string) (string, error) {
	ring, err := p.ring()
	if err != nil {
		return "", err
	}
	opened, err := ring.Accept(now, message, mikey.Expected{Purpose: mikey.PCK, From: peers, Vouches: p.Vouches, Replays: p.Replays})
	if err != nil {
		return "", err
	}
	p.Keys.offer(id, SetPrivateKey{Key: opened.Key, Gateway: isGateway(ring, opened.From.KMS)})
	return opened.From.URI, nil
}

func (p PrivateKeys) ring() (*mikey.Keyring, error) {
	if p.User == "" || p.Keys == nil || p.Rand == nil || p.Ring == nil || p.Replays == nil {
		return nil, fmt.Errorf("%w: clientmedia.PrivateKeys needs User, Keys, Rand, Ring and Replays", call.ErrInvalid)
	}
	ring := p.Ring()
	if ring == nil {
		return nil, fmt.Errorf("%w: the user has no keyring", call.ErrInvalid)
	}
	return ring, nil
}

// isGateway reports whether a KMS is that of a security gateway. An empty uri is the client's own.
func isGateway(ring *mikey.Keyring, uri string) bool {
	return slices.ContainsFunc(ring.Domains, func(d *mikey.Domain) bool { return d.URI == uri && d.SecurityGateway }) ||
		slices.ContainsFunc(ring.KeySets, func(s *mikey.KeySet) bool {
			return (uri == "" || s.Domain.URI == uri) && s.Domain.SecurityGateway
		})
}

// An offeredKey waits for the machine of its call, which may not have started yet.
type offeredKey struct {
	call call.ID
	SetPrivateKey
}

// maxOffered bounds the keys of calls that came to nothing. A machine takes its own at its next event.
const maxOffered = 16

func (k *Keys) offer(id call.ID, key SetPrivateKey) {
	if len(k.offered) == maxOffered {
		k.offered = slices.Delete(k.offered, 0, 1)
	}
	k.offered = append(k.offered, offeredKey{id, key})
}

// takePrivateKeys installs those that [PrivateKeys] has for the call, oldest first.
func (m *Machine) takePrivateKeys() {
	all := m.cfg.Keys
	if len(all.offered) == 0 || !m.inCall() {
		return
	}
	ours := func(o offeredKey) bool { return o.call == m.call.id }
	for _, o := range all.offered {
		if ours(o) {
			m.drop(SpeechPort, m.setPrivateKey(o.SetPrivateKey))
		}
	}
	all.offered = slices.DeleteFunc(all.offered, ours)
}
