package media

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// A streamID tells streams apart. Talkers choose their SSRCs independently, so
// the MKI is part of it.
type streamID struct {
	mki  uint64
	ssrc uint32
}

func streamOf(t *transform, ssrc uint32) streamID {
	var mki [longMKI]byte
	copy(mki[:], t.mki)
	return streamID{binary.BigEndian.Uint64(mki[:]), ssrc}
}

// A trailer is one way in which a packet can end. Nothing in the packet says which.
type trailer struct{ mki, roc int }

// UnprotectRTP checks an SRTP packet and appends its RTP form to dst. A packet
// that is refused changes nothing. One of our own, sent back to us, is an [ErrReplay].
func (s *SRTP) UnprotectRTP(dst, packet []byte) ([]byte, error) {
	if err := checkHeader("SRTP", packet, rtpHeaderSize+tagSize+shortMKI); err != nil {
		return nil, err
	}
	trailers := []trailer{{longMKI, rocSize}, {shortMKI, 0}, {shortMKI, rocSize}, {longMKI, 0}}
	return s.unprotect(dst, packet, trailers, s.openRTP)
}

// UnprotectRTCP is [SRTP.UnprotectRTP] for SRTCP.
func (s *SRTP) UnprotectRTCP(dst, packet []byte) ([]byte, error) {
	if err := checkHeader("SRTCP", packet, rtcpHeaderSize+tagSize+indexSize+shortMKI); err != nil {
		return nil, err
	}
	return s.unprotect(dst, packet, []trailer{{shortMKI, 0}, {longMKI, 0}}, s.openRTCP)
}

// An opener decrypts a packet without its trailer, given the rollover counter that it carried.
type opener func(t *transform, sealed, roc []byte) ([]byte, error)

func (s *SRTP) unprotect(dst, packet []byte, trailers []trailer, open opener) ([]byte, error) {
	var refusal error
	for _, tr := range trailers {
		end := len(packet) - tr.mki - tr.roc
		mki, roc := packet[end:end+tr.mki], packet[end+tr.mki:]
		t, isNew := s.receiveKey(mki)
		if t == nil {
			continue
		}
		plain, err := open(t, packet[:end], roc)
		if err != nil {
			if refusal == nil {
				refusal = err
			}
			continue
		}
		if isNew {
			s.derived.add(string(mki), *t, maxDerivedKeys)
		}
		s.scratch = plain
		return append(dst, plain...), nil
	}
	if refusal == nil {
		refusal = fmt.Errorf("%w for the packet's MKI", ErrNoKey)
	}
	return nil, refusal
}

func (s *SRTP) receiveKey(mki []byte) (t *transform, isNew bool) {
	if t := s.added[string(mki)]; t != nil {
		return t, false
	}
	if t := s.derived.get(string(mki)); t != nil || s.Lookup == nil {
		return t, false
	}
	k, ok := s.Lookup(mki)
	if !ok {
		return nil, false
	}
	k.MKI = mki
	t, err := newTransform(k)
	if err != nil {
		return nil, false
	}
	return t, true
}

func (s *SRTP) openRTP(t *transform, sealed, carriedROC []byte) ([]byte, error) {
	sequence, ssrc := binary.BigEndian.Uint16(sealed[2:]), binary.BigEndian.Uint32(sealed[8:])
	if own := s.sentRTP[ssrc]; own != nil && own.key == t.digest {
		return nil, fmt.Errorf("%w: SSRC %#x is ours", ErrReplay, ssrc)
	}
	id := streamOf(t, ssrc)
	seen := s.receivedRTP.get(id)
	open := func(index uint64) ([]byte, error) {
		if seen != nil && !seen.fresh(index) {
			return nil, ErrReplay
		}
		if err := t.prepare(ssrc, uint32(index>>16)); err != nil {
			return nil, err
		}
		plain, err := t.context.DecryptRTP(s.scratch[:0], sealed, &s.header)
		if err != nil {
			return nil, ErrAuthentication
		}
		if seen == nil {
			seen, _ = s.receivedRTP.add(id, window{}, maxStreams)
		}
		seen.accept(index)
		return plain, nil
	}
	switch {
	case len(carriedROC) > 0:
		// The counter is part of the nonce, so a false one fails to decrypt.
		return open(uint64(binary.BigEndian.Uint32(carriedROC))<<16 | uint64(sequence))
	case seen != nil:
		return open(seen.estimate(sequence))
	}
	for _, index := range s.firstIndexes(ssrc, sequence) {
		if plain, err := open(index); !errors.Is(err, ErrAuthentication) {
			return plain, err
		}
	}
	return nil, ErrAuthentication
}

// firstIndexes returns the indexes that the first packet heard of a stream may have.
// The counter starts at 0, but is 1 if the packets before an early wrap were lost
// (RFC 3711 3.3.1), and runs on from the stream's last key.
func (s *SRTP) firstIndexes(ssrc uint32, sequence uint16) []uint64 {
	indexes := []uint64{uint64(sequence), 1<<16 | uint64(sequence)}
	var continued uint64
	for id, e := range s.receivedRTP.entries {
		if id.ssrc == ssrc {
			continued = max(continued, e.value.estimate(sequence))
		}
	}
	if continued > indexes[1] {
		indexes = append(indexes, continued)
	}
	return indexes
}

func (s *SRTP) openRTCP(t *transform, sealed, _ []byte) ([]byte, error) {
	ssrc := binary.BigEndian.Uint32(sealed[4:])
	if own := s.sentRTCP.get(ssrc); own != nil && own.key == t.digest {
		return nil, fmt.Errorf("%w: SSRC %#x is ours", ErrReplay, ssrc)
	}
	id := streamOf(t, ssrc)
	index := uint64(binary.BigEndian.Uint32(sealed[len(sealed)-indexSize:]) & maxRTCPIndex)
	seen := s.receivedRTCP.get(id)
	if seen != nil && !seen.fresh(index) {
		return nil, ErrReplay
	}
	if err := t.prepare(ssrc, 0); err != nil {
		return nil, err
	}
	plain, err := t.context.DecryptRTCP(s.scratch[:0], sealed, nil)
	if err != nil {
		return nil, ErrAuthentication
	}
	if seen == nil {
		seen, _ = s.receivedRTCP.add(id, window{}, maxStreams)
	}
	seen.accept(index)
	return plain, nil
}
