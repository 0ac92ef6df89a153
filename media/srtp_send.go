package media

import (
	"encoding/binary"
	"fmt"
)

const (
	maxRTPIndex  = 1<<48 - 1
	maxRTCPIndex = 1<<31 - 1
)

// A sentStream is what was sent with one SSRC.
type sentStream struct {
	window
	key keyDigest // of the master key last used
}

// ProtectRTP appends the SRTP form of an RTP packet to dst. It refuses a sequence
// number that was protected before with [ErrReplay]. Spare padding in a header
// extension is dropped.
func (s *SRTP) ProtectRTP(dst, packet []byte) ([]byte, error) {
	if s.sendKey == nil {
		return nil, fmt.Errorf("%w to send with", ErrNoKey)
	}
	if err := checkHeader("RTP", packet, rtpHeaderSize); err != nil {
		return nil, err
	}
	sequence, ssrc := binary.BigEndian.Uint16(packet[2:]), binary.BigEndian.Uint32(packet[8:])
	stream := s.sentRTP[ssrc]
	if stream == nil {
		// Forgetting a stream would risk its indexes being used again.
		if len(s.sentRTP) == maxSentStreams {
			return nil, fmt.Errorf("media: RTP was already sent with %d SSRCs", maxSentStreams)
		}
		stream = &sentStream{}
	}
	index := stream.estimate(sequence)
	if index > maxRTPIndex || !stream.fresh(index) {
		return nil, fmt.Errorf("%w: sequence number %d", ErrReplay, sequence)
	}
	roc := uint32(index >> 16)
	if err := s.sendKey.prepare(ssrc, roc); err != nil {
		return nil, err
	}
	sealed, err := s.sendKey.context.EncryptRTP(s.scratch[:0], packet, &s.header)
	if err != nil {
		return nil, fmt.Errorf("%w RTP packet: %w", ErrMalformed, err)
	}
	stream.accept(index)
	stream.key = s.sendKey.digest
	if s.sentRTP == nil {
		s.sentRTP = map[uint32]*sentStream{}
	}
	s.sentRTP[ssrc], s.scratch = stream, sealed
	dst = append(append(dst, sealed...), s.sendKey.mki...)
	if s.sendKey.carryROC {
		dst = binary.BigEndian.AppendUint32(dst, roc)
	}
	return dst, nil
}

// ProtectRTCP appends the SRTCP form of an RTCP packet, such as a floor control
// message, to dst.
func (s *SRTP) ProtectRTCP(dst, packet []byte) ([]byte, error) {
	if s.sendKey == nil {
		return nil, fmt.Errorf("%w to send with", ErrNoKey)
	}
	if err := checkHeader("RTCP", packet, rtcpHeaderSize); err != nil {
		return nil, err
	}
	ssrc := binary.BigEndian.Uint32(packet[4:])
	stream := s.sentRTCP.get(ssrc)
	if stream == nil {
		var dropped *sentStream
		stream, dropped = s.sentRTCP.add(ssrc, sentStream{}, maxStreams)
		if dropped != nil {
			s.firstRTCPIndex = max(s.firstRTCPIndex, dropped.highest)
		}
		stream.highest = s.firstRTCPIndex
	}
	if stream.highest >= maxRTCPIndex {
		return nil, fmt.Errorf("%w: SRTCP index is exhausted", ErrReplay)
	}
	if err := s.sendKey.prepare(ssrc, 0); err != nil {
		return nil, err
	}
	s.sendKey.context.SetIndex(ssrc, uint32(stream.highest))
	sealed, err := s.sendKey.context.EncryptRTCP(s.scratch[:0], packet, nil)
	if err != nil {
		return nil, fmt.Errorf("%w RTCP packet: %w", ErrMalformed, err)
	}
	stream.highest++
	stream.key, s.scratch = s.sendKey.digest, sealed
	return append(append(dst, sealed...), s.sendKey.mki...), nil
}
