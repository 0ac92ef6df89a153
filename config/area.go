package config

import (
	"strconv"

	"github.com/go-mcptt/mcptt/internal/gad"
	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// A Point is a place in degrees, north and east positive. Documents hold the
// three-octet form of TS 23.032, which is good to about two metres.
type Point struct {
	Longitude float64 `xmlio:"Longitude,always,as=longitude"`
	Latitude  float64 `xmlio:"Latitude,always,as=latitude"`
}

// A Polygon is an area on the map, given by 3 to 15 corners.
type Polygon struct {
	Corners []Point `xmlio:"Corner,required"`
}

// An Arc is a sector around a centre, in the coded units of TS 23.032 6.6 and 6.7.
type Arc struct {
	Center        Point  `xmlio:"Center,always"`
	Radius        uint32 `xmlio:"Radius,always"`
	OffsetAngle   uint8  `xmlio:"OffsetAngle,always"`
	IncludedAngle uint8  `xmlio:"IncludedAngle,always"`
}

// An Area is a polygon or an arc, and how a user must be moving in it to count.
// The schema lets an area have one child only, so one with a speed or heading,
// though in use, does not validate.
type Area struct {
	Polygon    *Polygon `xmlio:"PolygonArea"`
	Arc        *Arc     `xmlio:"EllipsoidArcArea"`
	MinSpeed   *uint16  `xmlio:"anyExt/Speed/MinimumSpeed"`
	MaxSpeed   *uint16  `xmlio:"anyExt/Speed/MaximumSpeed"`
	MinHeading *uint16  `xmlio:"anyExt/Heading/MinimumHeading"`
	MaxHeading *uint16  `xmlio:"anyExt/Heading/MaximumHeading"`
	Extra      *xmlext.Extra
}

// LocationCriteria are met by entering or leaving any of the areas.
type LocationCriteria struct {
	Enter []Area `xmlio:"EnterSpecificArea"`
	Exit  []Area `xmlio:"ExitSpecificArea"`
}

// Areas is a region made of several shapes. A position in any of them is inside it.
type Areas struct {
	Polygons []Polygon `xmlio:"PolygonArea"`
	Arcs     []Arc     `xmlio:"EllipsoidArcArea"`
}

var converters = map[string]xmlio.Converter{
	"latitude":   coordinate(gad.Latitude, gad.EncodeLatitude),
	"longitude":  coordinate(gad.Longitude, gad.EncodeLongitude),
	"permission": xmlio.Convert(parsePermission, formatPermission),
}

func coordinate(decode func(uint32) float64, encode func(float64) (uint32, error)) xmlio.Converter {
	return xmlio.Convert(func(text string) (float64, error) {
		code, err := strconv.ParseUint(text, 10, 24)
		return decode(uint32(code)), err
	}, func(degrees float64) (string, error) {
		code, err := encode(degrees)
		return strconv.FormatUint(uint64(code), 10), err
	})
}
