package client

import (
	"crypto/rand"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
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
	keys := c.calls.freshKeys
	c.calls.freshKeys = nil
	for _, fresh := range keys {
		if k := c.calls.byID[fresh.call]; k != nil {
			k.ports.tell(clientmedia.SetPrivateKey{Key: fresh.key, Initiator: fresh.initiator, Gateway: c.isGateway(fresh.peerKMS)})
		}
	}
}
