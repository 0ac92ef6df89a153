package media

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"

	"github.com/pion/rtp"
	"github.com/pion/srtp/v2"
)

// Errors of [SRTP], for errors.Is.
var (
	ErrNoKey          = errors.New("media: no SRTP key")
	ErrAuthentication = errors.New("media: packet fails authentication")
	ErrReplay         = errors.New("media: packet index was used before or is too old")
)

const (
	shortMKI  = 4
	longMKI   = 8
	rocSize   = 4
	tagSize   = 16
	indexSize = 4

	maxStreams = 256 // of each kind and direction
	// maxSentStreams is higher because none can be forgotten, and each call under a group's key takes one.
	maxSentStreams = 1 << 16
	maxDerivedKeys = 64
)

// A MasterKey keys AEAD_AES_128_GCM (RFC 7714). A mikey.SRTPKey converts to it:
// media.MasterKey(k).
type MasterKey struct {
	Key  [16]byte
	Salt [12]byte
	MKI  []byte // a key ID (4 octets), or a GMK-ID and the talker's GUK-ID (8)

	// CarryROC ends each SRTP packet sent with its rollover counter (RFC 4771
	// mode 3), so that a late joiner can decrypt. Packets are read either way.
	CarryROC bool
}

// Format prints the MKI and never the key.
func (k MasterKey) Format(f fmt.State, _ rune) { _, _ = fmt.Fprintf(f, "SRTP key %x", k.MKI) }

// MarshalText fails, which keeps the key out of JSON and logs.
func (MasterKey) MarshalText() ([]byte, error) {
	return nil, errors.New("media: an SRTP key is not encoded")
}

// SRTP protects the RTP and RTCP that one party sends and receives. The zero
// value is ready for its keys. It is not safe for concurrent use.
//
// GCM is broken by using one key, SSRC and packet index twice. An SRTP never does
// so itself, but two of them know nothing of each other: give them different keys
// or random SSRCs. Where a key outlives a call, as a CSK does, one SRTP for all
// calls also refuses packets replayed from an earlier call.
//
// State is kept for the 256 streams heard last, and only authentic packets make any.
type SRTP struct {
	// Lookup, if set, finds keys that were not added, such as a group's key for
	// each talker. It is asked about any octets that could be an MKI, and must
	// not keep them. Keys that prove right are remembered until RemoveKey.
	Lookup func(mki []byte) (MasterKey, bool)

	sendKey        *transform
	sentRTP        map[uint32]*sentStream
	sentRTCP       recent[uint32, sentStream]
	firstRTCPIndex uint64 // above every index of the streams dropped from sentRTCP

	added        map[string]*transform
	derived      recent[string, transform]
	receivedRTP  recent[streamID, window]
	receivedRTCP recent[streamID, window]

	// Reused, so that a packet allocates neither.
	scratch []byte
	header  rtp.Header
}

// SetSendKey chooses the key of the packets protected from now on. Rollover
// counters and SRTCP indexes run on across the change (RFC 3711 3.3.1).
func (s *SRTP) SetSendKey(k MasterKey) error {
	t, err := newTransform(k)
	if err == nil {
		s.sendKey = t
	}
	return err
}

// SkipRTCPIndexes has each new SRTCP stream start after index n, as if so many packets were lost.
// Under a key that outlives the program, a random n keeps nonces apart when an SSRC comes again.
func (s *SRTP) SkipRTCPIndexes(n uint32) { s.firstRTCPIndex = max(s.firstRTCPIndex, uint64(n)) }

// AddReceiveKey accepts packets under k, beside those under earlier keys.
func (s *SRTP) AddReceiveKey(k MasterKey) error {
	t, err := newTransform(k)
	if err != nil {
		return err
	}
	if s.added == nil {
		s.added = map[string]*transform{}
	}
	s.added[string(k.MKI)] = t
	return nil
}

// RemoveKey forgets the receive keys whose MKI starts with id, so a GMK-ID removes
// every talker's. Lookup must stop finding them too.
func (s *SRTP) RemoveKey(id []byte) {
	matches := func(mki string) bool { return bytes.HasPrefix([]byte(mki), id) }
	maps.DeleteFunc(s.added, func(mki string, _ *transform) bool { return matches(mki) })
	maps.DeleteFunc(s.derived.entries, func(mki string, _ *entry[transform]) bool { return matches(mki) })
}

// A transform is the cipher of one master key. MKIs, rollover counters and replay
// windows are kept outside pion's context: it cannot mix MKI lengths, and it
// remembers every SSRC it is shown, authentic or not.
type transform struct {
	mki      []byte
	carryROC bool
	digest   keyDigest

	newContext func() (*srtp.Context, error) // holds the key where fmt cannot look
	context    *srtp.Context
	ssrcs      int
}

// A keyDigest tells master keys apart without showing them.
type keyDigest [sha256.Size]byte

func newTransform(k MasterKey) (*transform, error) {
	if len(k.MKI) != shortMKI && len(k.MKI) != longMKI {
		return nil, fmt.Errorf("media: MKI of %d octets, want %d or %d", len(k.MKI), shortMKI, longMKI)
	}
	t := &transform{mki: bytes.Clone(k.MKI), carryROC: k.CarryROC, digest: sha256.Sum256(k.Key[:])}
	t.newContext = func() (*srtp.Context, error) {
		return srtp.CreateContext(k.Key[:], k.Salt[:], srtp.ProtectionProfileAeadAes128Gcm)
	}
	return t, t.reset()
}

func (t *transform) reset() (err error) {
	t.ssrcs = 0
	t.context, err = t.newContext()
	return err
}

// prepare sets the rollover counter for the next packet of ssrc.
func (t *transform) prepare(ssrc, roc uint32) error {
	if _, known := t.context.ROC(ssrc); !known {
		if t.ssrcs == maxStreams {
			if err := t.reset(); err != nil {
				return err
			}
		}
		t.ssrcs++
	}
	t.context.SetROC(ssrc, roc)
	return nil
}
