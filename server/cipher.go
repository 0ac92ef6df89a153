package server

import (
	"slices"
	"sync"

	"github.com/go-mcptt/mcptt/media"
)

// A floorCipher is the SRTCP of one client's floor control (TS 33.180 9.4). It spans
// the client's calls, so that a packet from one cannot be replayed into another. The
// zero value passes packets in the clear. It is safe for concurrent use.
type floorCipher struct {
	mu   sync.Mutex
	keys []media.MasterKey // the one to send with last
	srtp *media.SRTP       // made at first use: most clients are in no call
}

// setKey starts sending with a key. The one before it is still accepted.
func (c *floorCipher) setKey(k media.MasterKey) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if slices.ContainsFunc(c.keys, func(o media.MasterKey) bool { return o.Key == k.Key && slices.Equal(o.MKI, k.MKI) }) {
		return
	}
	if len(c.keys) == 2 {
		if c.srtp != nil {
			c.srtp.RemoveKey(c.keys[0].MKI)
		}
		c.keys = c.keys[1:]
	}
	if c.keys = append(c.keys, k); c.srtp != nil {
		c.install(k)
	}
}

// install leaves a bad key out, and every packet is then refused.
func (c *floorCipher) install(k media.MasterKey) {
	_ = c.srtp.AddReceiveKey(k)
	_ = c.srtp.SetSendKey(k)
}

func (c *floorCipher) context() *media.SRTP {
	if c.srtp == nil {
		c.srtp = new(media.SRTP)
		for _, k := range c.keys {
			c.install(k)
		}
	}
	return c.srtp
}

// seal returns the packet to send, in scratch.
func (c *floorCipher) seal(scratch, packet []byte) ([]byte, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.keys) == 0 {
		return append(scratch[:0], packet...), nil
	}
	return c.context().ProtectRTCP(scratch[:0], packet)
}

// open is the reverse of seal, and reports whether the packet is proven to be the client's.
func (c *floorCipher) open(scratch, packet []byte) (plain []byte, authentic bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.keys) == 0 {
		return packet, false, nil
	}
	plain, err = c.context().UnprotectRTCP(scratch[:0], packet)
	return plain, err == nil, err
}
