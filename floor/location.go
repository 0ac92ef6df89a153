package floor

import (
	"encoding/binary"
	"fmt"
	"math"
)

// Location is where a talker is (TS 24.380 8.2.3.21). Type says which of the
// other members count. The zero value is "not provided".
type Location struct {
	Type      LocationType
	PLMN      PLMN    // LocationECGI, LocationTrackingArea, LocationPLMN
	Area      uint32  // the cell (28 bits), tracking area or service area (16), or MBSFN area (8)
	Latitude  float64 // LocationCoordinates: degrees north
	Longitude float64 // LocationCoordinates: degrees east
	Altitude  int16   // LocationAltitude, or with HasAltitude: metres
	// HasAltitude adds Altitude to LocationCoordinates. The two travel as a List of
	// Locations (6.2.4.3.5). A list of several talkers has no room for it.
	HasAltitude bool
}

// LocationType says which form a [Location] has, such as a cell or coordinates.
type LocationType uint8

// The kinds of location.
const (
	LocationNotProvided LocationType = iota
	LocationECGI
	LocationTrackingArea
	LocationPLMN
	LocationMBMSServiceArea
	LocationMBSFNArea
	LocationCoordinates
	LocationAltitude
)

var locationNames = map[LocationType]string{
	LocationNotProvided:     "not provided",
	LocationECGI:            "ECGI",
	LocationTrackingArea:    "tracking area",
	LocationPLMN:            "PLMN",
	LocationMBMSServiceArea: "MBMS service area",
	LocationMBSFNArea:       "MBSFN area",
	LocationCoordinates:     "coordinates",
	LocationAltitude:        "altitude",
}

// String names the kind.
func (t LocationType) String() string { return nameOf(locationNames, t) }

// String returns the kind and the members that count for it.
func (l Location) String() string {
	switch l.Type {
	case LocationECGI, LocationTrackingArea:
		return fmt.Sprintf("%v %v %#x", l.Type, l.PLMN, l.Area)
	case LocationPLMN:
		return fmt.Sprintf("%v %v", l.Type, l.PLMN)
	case LocationMBMSServiceArea, LocationMBSFNArea:
		return fmt.Sprintf("%v %d", l.Type, l.Area)
	case LocationCoordinates:
		if l.HasAltitude {
			return fmt.Sprintf("%v %.5f,%.5f,%dm", l.Type, l.Latitude, l.Longitude, l.Altitude)
		}
		return fmt.Sprintf("%v %.5f,%.5f", l.Type, l.Latitude, l.Longitude)
	case LocationAltitude:
		return fmt.Sprintf("%v %d m", l.Type, l.Altitude)
	}
	return l.Type.String()
}

// PLMN is a mobile network's identity, in the BCD coding of TS 24.008.
type PLMN [3]byte

// ParsePLMN codes a three-digit country code and a two- or three-digit network code.
func ParsePLMN(mcc, mnc string) (PLMN, error) {
	digits := [6]byte{5: 0xf}
	valid := len(mcc) == 3 && (len(mnc) == 2 || len(mnc) == 3)
	for i, all := 0, mcc+mnc; valid && i < len(all); i++ {
		digits[i] = all[i] - '0'
		valid = digits[i] <= 9
	}
	if !valid {
		return PLMN{}, fmt.Errorf("floor: PLMN %q-%q: %w: want 3 digits and 2 or 3 digits", mcc, mnc, ErrInvalid)
	}
	return PLMN{digits[1]<<4 | digits[0], digits[5]<<4 | digits[2], digits[4]<<4 | digits[3]}, nil
}

// String returns "MCC-MNC".
func (p PLMN) String() string {
	s := fmt.Sprintf("%x%x%x-%x%x", p[0]&0xf, p[0]>>4, p[1]&0xf, p[2]&0xf, p[2]>>4)
	if p[1]>>4 != 0xf {
		s += fmt.Sprintf("%x", p[1]>>4)
	}
	return s
}

// locationSizes is the size of each type's value.
var locationSizes = [...]int{0, 7, 5, 3, 2, 1, 6, 2}

// The coding of TS 23.032 6.1 and 6.3.
const (
	latitudeStep  = 90.0 / (1 << 23)
	longitudeStep = 360.0 / (1 << 24)
	southBit      = 1 << 23
	depthBit      = 1 << 15
	maxCell       = 1<<28 - 1
)

// parse reads a type and its value, and returns their size, or 0 if malformed.
func (l *Location) parse(v []byte) int {
	if len(v) == 0 || int(v[0]) >= len(locationSizes) || len(v) <= locationSizes[v[0]] {
		return 0
	}
	*l = Location{Type: LocationType(v[0])}
	switch v := v[1:]; l.Type {
	case LocationECGI:
		l.PLMN, l.Area = PLMN(v), binary.BigEndian.Uint32(v[3:])&maxCell
	case LocationTrackingArea:
		l.PLMN, l.Area = PLMN(v), uint32(binary.BigEndian.Uint16(v[3:]))
	case LocationPLMN:
		l.PLMN = PLMN(v)
	case LocationMBMSServiceArea:
		l.Area = uint32(binary.BigEndian.Uint16(v))
	case LocationMBSFNArea:
		l.Area = uint32(v[0])
	case LocationCoordinates:
		latitude := binary.BigEndian.Uint32(v) >> 8
		l.Latitude = float64(latitude&^southBit) * latitudeStep
		if latitude&southBit != 0 {
			l.Latitude = -l.Latitude
		}
		l.Longitude = float64(int32(binary.BigEndian.Uint32(v[2:])<<8)>>8) * longitudeStep
	case LocationAltitude:
		altitude := binary.BigEndian.Uint16(v)
		l.Altitude = int16(altitude &^ depthBit)
		if altitude&depthBit != 0 {
			l.Altitude = -l.Altitude
		}
	}
	return 1 + locationSizes[l.Type]
}

func parseLocation(dst **Location, s *scalars, v []byte) bool {
	if *dst != nil || len(v) == 0 || s.location.parse(v) != len(v) {
		return false
	}
	*dst = &s.location
	return true
}

// parseWithAltitude reads a List of Locations that holds one user's coordinates and
// altitude. A Location field with the same coordinates may have come before it.
func parseWithAltitude(dst **Location, v []byte) bool {
	var pair []Location
	if !parseLocations(&pair, v) || len(pair) != 2 {
		return false
	}
	if pair[0].Type == LocationAltitude {
		pair[0], pair[1] = pair[1], pair[0]
	}
	if pair[0].Type != LocationCoordinates || pair[1].Type != LocationAltitude || *dst != nil && **dst != pair[0] {
		return false
	}
	pair[0].Altitude, pair[0].HasAltitude = pair[1].Altitude, true
	*dst = &pair[0]
	return true
}

func (l *Location) withAltitude() bool {
	return l != nil && l.Type == LocationCoordinates && l.HasAltitude
}

func (l *Location) valid() bool {
	switch l.Type {
	case LocationECGI:
		return l.Area <= maxCell
	case LocationTrackingArea, LocationMBMSServiceArea:
		return l.Area <= math.MaxUint16
	case LocationMBSFNArea:
		return l.Area <= math.MaxUint8
	case LocationCoordinates:
		return math.Abs(l.Latitude) <= 90 && math.Abs(l.Longitude) <= 180 && (!l.HasAltitude || l.Altitude != math.MinInt16)
	case LocationAltitude:
		return l.Altitude != math.MinInt16
	}
	return l.Type == LocationNotProvided || l.Type == LocationPLMN
}

// location writes one user's location in the field that 6.2.4.3.5 names for it.
func (w *writer) location(l *Location) {
	switch {
	case l.withAltitude():
		w.locations([]Location{*l, {Type: LocationAltitude, Altitude: l.Altitude}})
	case l != nil:
		w.locationField(l)
	}
}

func (w *writer) locationField(l *Location) {
	w.begin(fieldLocation)
	w.locationValue(l)
	w.end()
}

func (w *writer) locationValue(l *Location) {
	if !l.valid() {
		w.fail(fmt.Errorf("%w: %v", ErrInvalid, *l))
		return
	}
	b := append(w.b, uint8(l.Type))
	switch l.Type {
	case LocationECGI:
		b = binary.BigEndian.AppendUint32(append(b, l.PLMN[:]...), l.Area)
	case LocationTrackingArea:
		b = binary.BigEndian.AppendUint16(append(b, l.PLMN[:]...), uint16(l.Area))
	case LocationPLMN:
		b = append(b, l.PLMN[:]...)
	case LocationMBMSServiceArea:
		b = binary.BigEndian.AppendUint16(b, uint16(l.Area))
	case LocationMBSFNArea:
		b = append(b, uint8(l.Area))
	case LocationCoordinates:
		latitude := min(int32(math.Abs(l.Latitude)/latitudeStep), southBit-1)
		if math.Signbit(l.Latitude) {
			latitude |= southBit
		}
		for _, n := range [...]int32{latitude, int32(math.Floor(l.Longitude / longitudeStep))} {
			b = append(b, byte(n>>16), byte(n>>8), byte(n))
		}
	case LocationAltitude:
		altitude := uint16(l.Altitude)
		if l.Altitude < 0 {
			altitude = uint16(-l.Altitude) | depthBit
		}
		b = binary.BigEndian.AppendUint16(b, altitude)
	}
	w.b = b
}
