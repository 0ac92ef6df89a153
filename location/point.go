package location

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strconv"

	"github.com/go-mcptt/mcptt/internal/gad"
	"github.com/go-mcptt/mcptt/internal/xmlio"
)

// Point is a place on the WGS 84 ellipsoid. The wire keeps latitude to 1.2 m
// and longitude to 2.4 m or better.
type Point struct {
	Longitude float64 `xmlio:"longitude,wrap=threebytes,as=longitude,required"` // degrees east, from -180 to 180
	Latitude  float64 `xmlio:"latitude,wrap=threebytes,as=latitude,required"`   // degrees north, from -90 to 90
	Altitude  *int16  `xmlio:"anyExt/altitude,wrap=twobytes"`                   // metres
	// The accuracies are in metres, and are rounded up to the steps of
	// TS 23.032 clauses 6.2 and 6.4.
	HorizontalAccuracy *float64 `xmlio:"anyExt/horizontalaccuracy,wrap=onebyteunsignedhalfrange,as=horizontal"`
	VerticalAccuracy   *float64 `xmlio:"anyExt/verticalaccuracy,wrap=onebyteunsignedhalfrange,as=vertical"`
}

// ErrOutOfRange marks a coordinate, or another measure, that cannot be.
var ErrOutOfRange = errors.New("location: out of range")

func checkRange(name string, value, least, most float64) error {
	if value >= least && value <= most {
		return nil
	}
	return fmt.Errorf("%w: %s %v, want %v to %v", ErrOutOfRange, name, value, least, most)
}

// EncodeLatitude returns the three-byte form of TS 23.032 clause 6.1: a bit for
// south, then 23 bits of magnitude.
func EncodeLatitude(degrees float64) (uint32, error) { return inRange(gad.EncodeLatitude(degrees)) }

// DecodeLatitude returns the degrees that the low 24 bits of code stand for.
func DecodeLatitude(code uint32) float64 { return gad.Latitude(code) }

// EncodeLongitude returns the three-byte form of TS 23.032 clause 6.1: 24 bits
// of two's complement. 180° east comes out as 180° west.
func EncodeLongitude(degrees float64) (uint32, error) { return inRange(gad.EncodeLongitude(degrees)) }

// DecodeLongitude returns the degrees that the low 24 bits of code stand for.
func DecodeLongitude(code uint32) float64 { return gad.Longitude(code) }

func inRange(code uint32, err error) (uint32, error) {
	if err != nil {
		return 0, fmt.Errorf("%w: %w", ErrOutOfRange, err)
	}
	return code, nil
}

// uncertainty is a scale of TS 23.032 on which code K stands for c((1+x)^K - 1) metres.
type uncertainty struct{ c, x float64 }

var horizontal, vertical = uncertainty{10, 0.1}, uncertainty{45, 0.025}

func (u uncertainty) decode(code uint32) float64 { return u.c * (math.Pow(1+u.x, float64(code)) - 1) }

func (u uncertainty) encode(metres float64) (uint32, error) {
	if err := checkRange("accuracy", metres, 0, math.MaxFloat64); err != nil {
		return 0, err
	}
	code := uint32(0)
	for code < 127 && u.decode(code) < metres {
		code++
	}
	return code, nil
}

// coded converts a value that the body holds as a number from 0 to most.
func coded[T any](most uint64, decode func(uint32) T, encode func(T) (uint32, error)) xmlio.Converter {
	return xmlio.Convert(func(text string) (value T, err error) {
		code, err := strconv.ParseUint(text, 10, 32)
		if err != nil || code > most {
			return value, fmt.Errorf("want an integer from 0 to %d", most)
		}
		return decode(uint32(code)), nil
	}, func(value T) (string, error) {
		code, err := encode(value)
		return strconv.FormatUint(uint64(code), 10), err
	})
}

// Velocity is a horizontal and vertical velocity with its uncertainties
// (TS 23.032 clause 8.15). Speeds are in km/h.
type Velocity struct {
	Bearing             uint16 // degrees clockwise from north, below 360
	Speed               uint16
	VerticalSpeed       int16 // upwards, from -255 to 255
	Uncertainty         uint8 // 255 when unknown
	VerticalUncertainty uint8 // 255 when unknown
}

const (
	velocityType = 0x30
	downwardBit  = 0x02
)

// MarshalText writes the seven octets in hexadecimal.
func (v Velocity) MarshalText() ([]byte, error) {
	if err := errors.Join(checkRange("bearing", float64(v.Bearing), 0, 359),
		checkRange("vertical speed", float64(v.VerticalSpeed), -255, 255)); err != nil {
		return nil, err
	}
	first := velocityType | byte(v.Bearing>>8)
	if v.VerticalSpeed < 0 {
		first |= downwardBit
	}
	return fmt.Appendf(nil, "%X", []byte{
		first, byte(v.Bearing), byte(v.Speed >> 8), byte(v.Speed),
		byte(max(v.VerticalSpeed, -v.VerticalSpeed)), v.Uncertainty, v.VerticalUncertainty,
	}), nil
}

// UnmarshalText reads what MarshalText writes.
func (v *Velocity) UnmarshalText(text []byte) error {
	b, err := hex.DecodeString(string(text))
	if err != nil || len(b) != 7 {
		return errors.New("want 14 hexadecimal digits")
	}
	*v = Velocity{binary.BigEndian.Uint16(b) & 0x1ff % 360, binary.BigEndian.Uint16(b[2:]), int16(b[4]), b[5], b[6]}
	if b[0]&downwardBit != 0 {
		v.VerticalSpeed = -v.VerticalSpeed
	}
	return nil
}
