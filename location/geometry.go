package location

import "math"

// The WGS 84 ellipsoid, in metres.
const (
	equatorialRadius = 6378137
	flattening       = 1 / 298.257223563
	meanRadius       = equatorialRadius * (1 - flattening/3)
)

func radians(degrees float64) float64 { return degrees * math.Pi / 180 }

func square(x float64) float64 { return x * x }

// Distance returns the metres from p to q along the ellipsoid, altitude aside.
// It uses Lambert's formula, which is good to about ten metres across a continent.
func (p Point) Distance(q Point) float64 {
	reduced := func(latitude float64) float64 {
		sin, cos := math.Sincos(radians(latitude))
		return math.Atan2((1-flattening)*sin, cos)
	}
	a, b := reduced(p.Latitude), reduced(q.Latitude)
	angle := unitVector(a, radians(p.Longitude)).angle(unitVector(b, radians(q.Longitude)))
	if angle == 0 {
		return 0
	}
	sinMean, cosMean := math.Sincos((a + b) / 2)
	sinHalf, cosHalf := math.Sincos((b - a) / 2)
	sinAngle, cosAngle := math.Sincos(angle / 2)
	// Both ratios are at most 1; rounding breaks that for equal and opposite points.
	x := (angle - math.Sin(angle)) * min(square(sinMean*cosHalf/cosAngle), 1)
	y := (angle + math.Sin(angle)) * min(square(cosMean*sinHalf/sinAngle), 1)
	return equatorialRadius * (angle - flattening/2*(x+y))
}

// vector points from the earth's centre.
type vector struct{ x, y, z float64 }

func unitVector(latitude, longitude float64) vector {
	sinLat, cosLat := math.Sincos(latitude)
	sinLon, cosLon := math.Sincos(longitude)
	return vector{cosLat * cosLon, cosLat * sinLon, sinLat}
}

func (p Point) vector() vector { return unitVector(radians(p.Latitude), radians(p.Longitude)) }

// axes returns the directions north and east at p.
func (p Point) axes() (north, east vector) {
	return unitVector(radians(p.Latitude+90), radians(p.Longitude)), unitVector(0, radians(p.Longitude+90))
}

func (v vector) plus(w vector) vector   { return vector{v.x + w.x, v.y + w.y, v.z + w.z} }
func (v vector) times(k float64) vector { return vector{v.x * k, v.y * k, v.z * k} }
func (v vector) dot(w vector) float64   { return v.x*w.x + v.y*w.y + v.z*w.z }
func (v vector) length() float64        { return math.Sqrt(v.dot(v)) }
func (v vector) angle(w vector) float64 { return math.Atan2(v.cross(w).length(), v.dot(w)) }

func (v vector) cross(w vector) vector {
	return vector{v.y*w.z - v.z*w.y, v.z*w.x - v.x*w.z, v.x*w.y - v.y*w.x}
}

// angleToEdge returns the angle from v to the nearest point of the great circle's arc from a to b.
func (v vector) angleToEdge(a, b vector) float64 {
	normal := a.cross(b)
	if a.cross(v).dot(normal) > 0 && v.cross(b).dot(normal) > 0 {
		return math.Abs(math.Pi/2 - v.angle(normal))
	}
	return min(v.angle(a), v.angle(b))
}
