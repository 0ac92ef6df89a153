package media

import "math/bits"

// The µ-law constants of ITU-T G.711, scaled to 16-bit samples.
const (
	muLawBias = 0x84
	muLawClip = 0x7fff - muLawBias
)

// EncodePCMU appends the G.711 µ-law payload for 8 kHz samples, one octet each.
func EncodePCMU(dst []byte, samples []int16) []byte {
	for _, s := range samples {
		magnitude, sign := int(s), 0
		if s < 0 {
			magnitude, sign = -magnitude, 0x80
		}
		magnitude = min(magnitude, muLawClip) + muLawBias
		segment := bits.Len(uint(magnitude)) - 8
		dst = append(dst, ^byte(sign|segment<<4|magnitude>>(segment+3)&15))
	}
	return dst
}

// DecodePCMU appends the 8 kHz samples of a G.711 µ-law payload.
func DecodePCMU(dst []int16, payload []byte) []int16 {
	for _, b := range payload {
		b = ^b
		sample := (int16(b&15)<<3+muLawBias)<<(b>>4&7) - muLawBias
		if b&0x80 != 0 {
			sample = -sample
		}
		dst = append(dst, sample)
	}
	return dst
}
