package servermedia

import (
	"slices"
	"sync"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// Keys protect one client's floor control and RTCP under its CSK (TS 33.180 9.4). They span
// the client's calls, so that a packet from one cannot be replayed into another. The
// zero value passes packets in the clear. They are safe for concurrent use.
type Keys struct {
	mu   sync.Mutex
	keys []media.MasterKey // the one to send with last
	srtp *media.SRTP       // made at first use: most clients are in no call
}

// SetCSK starts sending with a key. The one before it is still accepted.
func (k *Keys) SetCSK(csk mikey.Key) {
	key := media.MasterKey(csk.ControlSRTP())
	k.mu.Lock()
	defer k.mu.Unlock()
	if slices.ContainsFunc(k.keys, func(o media.MasterKey) bool { return o.Key == key.Key && slices.Equal(o.MKI, key.MKI) }) {
		return
	}
	if len(k.keys) == 2 {
		if k.srtp != nil {
			k.srtp.RemoveKey(k.keys[0].MKI)
		}
		k.keys = k.keys[1:]
	}
	k.keys = append(k.keys, key)
	if k.srtp != nil {
		k.install(key)
	}
}

// install leaves a bad key out, and every packet is then refused.
func (k *Keys) install(key media.MasterKey) {
	_ = k.srtp.AddReceiveKey(key)
	_ = k.srtp.SetSendKey(key)
}

func (k *Keys) context() *media.SRTP {
	if k.srtp == nil {
		k.srtp = new(media.SRTP)
		for _, key := range k.keys {
			k.install(key)
		}
	}
	return k.srtp
}

// seal appends the packet to send to dst.
func (k *Keys) seal(dst, packet []byte) ([]byte, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) == 0 {
		return append(dst, packet...), nil
	}
	return k.context().ProtectRTCP(dst, packet)
}

// open is the reverse of seal, and reports whether the packet is proven to be the client's.
func (k *Keys) open(packet []byte) (plain []byte, authentic bool, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) == 0 {
		return packet, false, nil
	}
	plain, err = k.context().UnprotectRTCP(nil, packet)
	return plain, err == nil, err
}
