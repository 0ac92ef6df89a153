package media

import (
	"cmp"
	"encoding/binary"
	"fmt"
	"time"

	"github.com/pion/rtp"
)

const (
	rtpHeaderSize  = 12
	rtcpHeaderSize = 8
	rtpVersion     = 2
)

// A Packet is what a listener needs of an RTP packet.
type Packet struct {
	PayloadType uint8
	Marker      bool // the first packet of a talk burst, or of speech after a pause in it
	Sequence    uint16
	Timestamp   uint32
	SSRC        uint32
	Payload     []byte
}

// ParsePacket decodes an RTP packet, skipping CSRCs, header extensions and
// padding. The Payload aliases data.
func ParsePacket(data []byte) (Packet, error) {
	if err := checkHeader("RTP", data, rtpHeaderSize); err != nil {
		return Packet{}, err
	}
	var p rtp.Packet
	if err := p.Unmarshal(data); err != nil {
		return Packet{}, fmt.Errorf("%w RTP packet: %w", ErrMalformed, err)
	}
	return Packet{p.PayloadType, p.Marker, p.SequenceNumber, p.Timestamp, p.SSRC, p.Payload}, nil
}

// IsRTCP tells RTCP from RTP, protected or not, where they share a port (RFC 5761 4).
func IsRTCP(data []byte) bool {
	return len(data) >= 4 && data[0]>>6 == rtpVersion && data[1] >= 192 && data[1] <= 223
}

func checkHeader(protocol string, data []byte, size int) error {
	if len(data) < size {
		return fmt.Errorf("%w %s packet: %d octets, want at least %d", ErrMalformed, protocol, len(data), size)
	}
	if version := data[0] >> 6; version != rtpVersion {
		return fmt.Errorf("%w %s packet: version %d", ErrMalformed, protocol, version)
	}
	return nil
}

// A Packetizer numbers and stamps the RTP packets of one sender. Start SSRC,
// Sequence and Timestamp at random values (RFC 3550 5.1).
type Packetizer struct {
	PayloadType uint8
	ClockRate   uint32 // 0 means AMRWBClockRate
	SSRC        uint32
	Sequence    uint16 // of the next packet
	Timestamp   uint32 // of the next packet, if no pause comes first

	inBurst  bool
	speechTo time.Time // when the speech sent so far ends
}

// AppendPacket appends the packet for a payload that holds d of speech. The first
// packet of a talk burst has the marker set, and its timestamp counts the silence
// up to now (RFC 4867 4.1).
func (p *Packetizer) AppendPacket(dst []byte, now time.Time, payload []byte, d time.Duration) []byte {
	second := p.PayloadType & 0x7f
	if !p.inBurst {
		second |= 0x80
		if !p.speechTo.IsZero() && now.After(p.speechTo) {
			p.Timestamp += ticks(now.Sub(p.speechTo).Round(FrameDuration), p.ClockRate)
		}
		p.inBurst, p.speechTo = true, now
	}
	dst = append(dst, rtpVersion<<6, second)
	dst = binary.BigEndian.AppendUint16(dst, p.Sequence)
	dst = binary.BigEndian.AppendUint32(dst, p.Timestamp)
	dst = binary.BigEndian.AppendUint32(dst, p.SSRC)
	p.Sequence++
	p.advance(d)
	return append(dst, payload...)
}

// Skip lets d of a talk burst pass without a packet, as discontinuous transmission does.
// The next timestamp counts it, and the next sequence number does not.
func (p *Packetizer) Skip(d time.Duration) {
	if p.inBurst { // the pause before a burst is read from the clock
		p.advance(d)
	}
}

// EndBurst notes that the talker stopped.
func (p *Packetizer) EndBurst() { p.inBurst = false }

func (p *Packetizer) advance(d time.Duration) {
	p.Timestamp += ticks(d, p.ClockRate)
	p.speechTo = p.speechTo.Add(d)
}

// ticks converts to an RTP clock. A rate of 0 means AMRWBClockRate.
func ticks(d time.Duration, clockRate uint32) uint32 {
	rate := int64(cmp.Or(clockRate, AMRWBClockRate))
	return uint32(int64(d/time.Second)*rate + int64(d%time.Second)*rate/int64(time.Second))
}

// duration is the reverse of ticks.
func duration(ticks int64, clockRate uint32) time.Duration {
	return time.Duration(ticks) * time.Second / time.Duration(cmp.Or(clockRate, AMRWBClockRate))
}
