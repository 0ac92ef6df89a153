package media

import (
	"math/bits"
	"strings"
)

// A ModeSet is the AMR-WB speech modes that a session allows: its mode-set (RFC 4867 8.2).
// Bit n stands for mode n.
type ModeSet uint16

// AllModes is the set of a session that names none.
const AllModes ModeSet = 1<<(Mode23850+1) - 1

// ModeSetOf returns the set that SDP lists by number. A list with no speech mode means [AllModes].
func ModeSetOf(modes ...uint8) ModeSet {
	var set ModeSet
	for _, mode := range modes {
		set |= 1 << mode & AllModes
	}
	if set == 0 {
		return AllModes
	}
	return set
}

// Allows reports whether a frame of this type may be sent. Comfort noise and the
// frames without speech always may.
func (s ModeSet) Allows(t FrameType) bool { return t > Mode23850 || s>>t&1 == 1 }

// Highest returns the mode with the best sound.
func (s ModeSet) Highest() FrameType { return FrameType(bits.Len16(uint16(s&AllModes|1)) - 1) }

// Nearest returns the highest mode that is not above limit, or else the lowest.
func (s ModeSet) Nearest(limit FrameType) FrameType {
	if below := s & (2<<min(limit, Mode23850) - 1); below != 0 {
		return below.Highest()
	}
	return (s & -s).Highest()
}

// String lists the modes by number, as SDP does.
func (s ModeSet) String() string {
	var modes []string
	for mode := range Mode23850 + 1 {
		if s.Allows(mode) {
			modes = append(modes, string('0'+rune(mode)))
		}
	}
	return strings.Join(modes, ",")
}
