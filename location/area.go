package location

import "math"

const maxCorners = 15

// Area is a polygon or an arc (TS 23.032 clauses 5.4 and 5.7). With both, it is
// their union.
type Area struct {
	// Polygon has 3 to 15 corners, in either direction, joined by the shortest
	// lines. It may span the date line or a pole, and is the smaller of the two
	// parts into which it cuts the earth.
	Polygon []Point `xmlio:"PolygonArea/Corner"`
	Arc     *Arc    `xmlio:"EllipsoidArcArea"`
	// A client has entered only when it is InnerBorder metres inside the edge,
	// and left only when OuterBorder metres outside. Both go up to 127.
	InnerBorder uint8 `xmlio:"anyExt/InnerBorderWidth"`
	OuterBorder uint8 `xmlio:"anyExt/OuterBorderWidth"`
}

// Arc is an area shaped as a circle or a sector of one. The wire keeps its angles to 2°.
type Arc struct {
	Center Point  `xmlio:"Center,required"`
	Radius uint32 `xmlio:"Radius,always"` // metres
	// Offset is where the sector starts, in degrees clockwise from north.
	Offset uint16 `xmlio:"OffsetAngle,as=offset,always"`
	// Included is the sector's width in degrees. 0, like 360, is the whole circle.
	Included uint16 `xmlio:"IncludedAngle,as=included,always"`
}

func decodeOffset(code uint32) uint16   { return uint16(2 * code % 360) }
func decodeIncluded(code uint32) uint16 { return uint16(min(2*(code+1), 360)) }

func encodeOffset(degrees uint16) (uint32, error) {
	return uint32(degrees / 2), checkRange("offset angle", float64(degrees), 0, 359)
}

func encodeIncluded(degrees uint16) (uint32, error) {
	return uint32((degrees + 359) % 360 / 2), checkRange("included angle", float64(degrees), 0, 360)
}

// Contains reports whether p lies in the area, borders aside.
func (a Area) Contains(p Point) bool { return a.depth(p) >= 0 }

// holds is Contains with the borders, for a client that was inside or was not.
func (a Area) holds(p Point, wasInside bool) bool {
	if wasInside {
		return a.depth(p) >= -float64(a.OuterBorder)
	}
	return a.depth(p) >= float64(a.InnerBorder)
}

// depth returns how many metres p is inside the area's edge; it is negative outside.
func (a Area) depth(p Point) float64 {
	depth := math.Inf(-1)
	if len(a.Polygon) >= 3 {
		depth = polygonDepth(a.Polygon, p.vector())
	}
	if a.Arc != nil {
		depth = max(depth, a.Arc.depth(p))
	}
	return depth
}

// polygonDepth works on unit vectors, which know no date line and no poles. The
// edges wind once around a point inside, and also around its antipode.
func polygonDepth(corners []Point, p vector) float64 {
	var winding float64
	var middle vector
	nearest := math.Inf(1)
	a := corners[len(corners)-1].vector()
	for _, corner := range corners {
		b := corner.vector()
		toA, toB := p.cross(a), p.cross(b)
		winding += math.Atan2(p.dot(toA.cross(toB)), toA.dot(toB))
		nearest = min(nearest, p.angleToEdge(a, b))
		middle = middle.plus(a.plus(b).times(a.angle(b)))
		a = b
	}
	if math.Abs(winding) > math.Pi && p.dot(middle) > 0 {
		return nearest * meanRadius
	}
	return -nearest * meanRadius
}

func (a *Arc) depth(p Point) float64 {
	toRim := float64(a.Radius) - a.Center.Distance(p)
	if a.Included == 0 || a.Included >= 360 {
		return toRim
	}
	center, v := a.Center.vector(), p.vector()
	north, east := a.Center.axes()
	toSide := math.Inf(1)
	for _, bearing := range []uint16{a.Offset, a.Offset + a.Included} {
		sin, cos := math.Sincos(radians(float64(bearing)))
		out, along := math.Sincos(min(float64(a.Radius)/meanRadius, math.Pi))
		end := center.times(along).plus(north.times(cos * out)).plus(east.times(sin * out))
		toSide = min(toSide, v.angleToEdge(center, end)*meanRadius)
	}
	bearing := math.Atan2(v.dot(east), v.dot(north)) * 180 / math.Pi
	if math.Mod(bearing-float64(a.Offset%360)+720, 360) > float64(a.Included) {
		return -toSide
	}
	return min(toRim, toSide)
}
