package mbms

import (
	"encoding/binary"
	"fmt"
	"net/netip"
)

// Subchannel is where one conversation is on a bearer (TS 24.380 clause 8.4.3.3).
type Subchannel struct {
	// AudioLine and FloorLine number the m= lines of the announcement's SDP that
	// describe the streams, from 1 to 15. With no FloorLine, floor control
	// messages share the media port.
	AudioLine, FloorLine uint8
	Address              netip.Addr
	MediaPort, FloorPort uint16
	// FloorSSRC is that of the floor control messages there. Only 5G MBS tells it (clause 8.6.3.3).
	FloorSSRC uint32
}

// Media returns where speech is sent.
func (s Subchannel) Media() netip.AddrPort { return netip.AddrPortFrom(s.Address, s.MediaPort) }

// Floor returns where floor control messages are sent.
func (s Subchannel) Floor() netip.AddrPort {
	if s.FloorLine == 0 {
		return s.Media()
	}
	return netip.AddrPortFrom(s.Address, s.FloorPort)
}

func (s Subchannel) String() string {
	if s.FloorLine == 0 {
		return fmt.Sprintf("speech and floor %v (line %d)", s.Media(), s.AudioLine)
	}
	return fmt.Sprintf("speech %v (line %d), floor %v (line %d)", s.Media(), s.AudioLine, s.Floor(), s.FloorLine)
}

func (s Subchannel) encode(mbs bool) ([]byte, error) {
	switch {
	case s.AudioLine > 15 || s.FloorLine > 15:
		return nil, fmt.Errorf("%w: m= line numbers %d and %d, want at most 15", ErrInvalid, s.AudioLine, s.FloorLine)
	case !s.Address.IsValid():
		return nil, fmt.Errorf("%w: no address", ErrInvalid)
	case s.FloorLine == 0 && s.FloorPort != 0:
		return nil, fmt.Errorf("%w: a floor port with no floor line", ErrInvalid)
	}
	b := []byte{s.AudioLine<<4 | s.FloorLine, 0}
	if s.Address.Is6() {
		b[1] = 1 << 4
	}
	if s.FloorLine != 0 {
		b = binary.BigEndian.AppendUint32(b, uint32(s.FloorPort))
	}
	if mbs {
		b = binary.BigEndian.AppendUint32(b, s.FloorSSRC)
	}
	return append(binary.BigEndian.AppendUint32(b, uint32(s.MediaPort)), s.Address.AsSlice()...), nil
}

func parseSubchannel(value []byte, mbs bool) (Subchannel, error) {
	if len(value) < 2 || value[1]>>4 > 1 {
		return Subchannel{}, fmt.Errorf("%w: no known IP version", ErrInvalid)
	}
	s := Subchannel{AudioLine: value[0] >> 4, FloorLine: value[0] & 15}
	ports := []*uint16{&s.FloorPort, &s.MediaPort}
	if s.FloorLine == 0 {
		ports = ports[1:]
	}
	want := 2 + 4*len(ports) + 4 + 12*int(value[1]>>4)
	if mbs {
		want += 4
	}
	if len(value) != want {
		return Subchannel{}, fmt.Errorf("%w: %d octets, want %d", ErrInvalid, len(value), want)
	}
	value = value[2:]
	for _, port := range ports {
		if mbs && port == &s.MediaPort {
			s.FloorSSRC, value = binary.BigEndian.Uint32(value), value[4:]
		}
		n := binary.BigEndian.Uint32(value)
		if n>>16 != 0 {
			return Subchannel{}, fmt.Errorf("%w: port %d", ErrInvalid, n)
		}
		*port, value = uint16(n), value[4:]
	}
	s.Address, _ = netip.AddrFromSlice(value)
	return s, nil
}
