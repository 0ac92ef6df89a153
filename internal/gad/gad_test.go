package gad

import (
	"math"
	"testing"
)

func TestCodes(t *testing.T) {
	for degrees, want := range map[float64]uint32{0: 0, 45: 0x400000, -45: 0xC00000, 90: 0x7FFFFF, -90: 0xFFFFFF} {
		if got, err := EncodeLatitude(degrees); got != want || err != nil {
			t.Errorf("latitude %v: %#x, %v; want %#x", degrees, got, err, want)
		}
	}
	for degrees, want := range map[float64]uint32{0: 0, 90: 0x400000, -90: 0xC00000, -1e-9: 0xFFFFFF, 180: 0x800000, -180: 0x800000} {
		if got, err := EncodeLongitude(degrees); got != want || err != nil {
			t.Errorf("longitude %v: %#x, %v; want %#x", degrees, got, err, want)
		}
	}
	for _, degrees := range []float64{180.1, -181, math.NaN(), math.Inf(1)} {
		_, latErr := EncodeLatitude(degrees)
		if _, err := EncodeLongitude(degrees); err == nil || latErr == nil {
			t.Errorf("%v was encoded", degrees)
		}
	}
}

func TestCodesSurviveDegrees(t *testing.T) {
	for code := uint32(0); code <= mask; code += 1023 {
		latitude, _ := EncodeLatitude(Latitude(code))
		if longitude, _ := EncodeLongitude(Longitude(code)); latitude != code || longitude != code {
			t.Fatalf("%#x became %#x and %#x", code, latitude, longitude)
		}
	}
}
