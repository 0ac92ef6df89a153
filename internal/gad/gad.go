// Package gad converts degrees to and from the three-octet coordinates of
// 3GPP TS 23.032 6.1. A code stands for the lower end of its step.
package gad

import (
	"fmt"
	"math"
)

const (
	latitudeStep  = 90.0 / (1 << 23)
	longitudeStep = 360.0 / (1 << 24)
	signBit       = 1 << 23
	mask          = 1<<24 - 1
)

// Latitude decodes a south bit and 23 bits of magnitude.
func Latitude(code uint32) float64 {
	degrees := float64(code&(signBit-1)) * latitudeStep
	if code&signBit != 0 {
		return -degrees
	}
	return degrees
}

// Longitude decodes 24 bits of two's complement.
func Longitude(code uint32) float64 { return float64(int32(code<<8)>>8) * longitudeStep }

// EncodeLatitude gives a pole the last step before it.
func EncodeLatitude(degrees float64) (uint32, error) {
	if !(math.Abs(degrees) <= 90) {
		return 0, fmt.Errorf("latitude %v is not within ±90°", degrees)
	}
	code := min(uint32(math.Abs(degrees)/latitudeStep), signBit-1)
	if math.Signbit(degrees) {
		code |= signBit
	}
	return code, nil
}

// EncodeLongitude gives 180° east the code of 180° west.
func EncodeLongitude(degrees float64) (uint32, error) {
	if !(math.Abs(degrees) <= 180) {
		return 0, fmt.Errorf("longitude %v is not within ±180°", degrees)
	}
	return uint32(int32(math.Floor(degrees/longitudeStep))) & mask, nil
}
