package servermedia

import (
	"encoding/binary"
	"slices"
	"sync"

	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// Keys protect one client's floor control and RTCP under its CSK (TS 33.180 9.4). They span
// the client's calls, so that a packet from one cannot be replayed into another. The
// zero value passes packets in the clear. They are safe for concurrent use.
// Those of another server come from [NewPartnerKeys].
type Keys struct {
	mu   sync.Mutex
	keys []media.MasterKey // the one to send with last
	srtp *media.SRTP       // made at first use: most clients are in no call
	// version counts the changes of keys.
	version int
	// theirs are the SSRCs that the client has used, the latest last. We never send under one:
	// both ends have the same key, and GCM is broken if their nonces meet.
	theirs []uint32

	partner *partnerStreams // nil for a client; it never changes
}

// SetCSK starts sending with a key. The one before it is still accepted.
func (k *Keys) SetCSK(csk mikey.Key) { k.set(media.MasterKey(csk.ControlSRTP())) }

func (k *Keys) set(key media.MasterKey) {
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
	k.version++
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
	if k.partner != nil {
		k.partner.claim(ssrcOf(packet), ours)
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
	if err == nil {
		k.noteTheirs(ssrcOf(plain))
	}
	return plain, err == nil, err
}

// ssrcOf returns the SSRC in the header of an RTCP packet.
func ssrcOf(packet []byte) uint32 { return binary.BigEndian.Uint32(packet[4:]) }

// maxTheirs is as many streams as [media.SRTP] remembers.
const maxTheirs = 256

func (k *Keys) noteTheirs(ssrc uint32) {
	if k.partner != nil {
		k.partner.claim(ssrc, theirs)
		return
	}
	if i := slices.Index(k.theirs, ssrc); i >= 0 {
		k.theirs = slices.Delete(k.theirs, i, i+1)
	} else if len(k.theirs) == maxTheirs {
		k.theirs = slices.Delete(k.theirs, 0, 1)
	}
	k.theirs = append(k.theirs, ssrc)
}

// reserve notes the SSRC of the client's speech, under which it will send reports.
func (k *Keys) reserve(ssrc uint32) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.noteTheirs(ssrc)
}

func (k *Keys) reserved(ssrc uint32) bool {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.partner != nil {
		return k.partner.owners.get(ssrc) == theirs
	}
	return slices.Contains(k.theirs, ssrc)
}
