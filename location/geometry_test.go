package location_test

import (
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/go-mcptt/mcptt/location"
)

func at(latitude, longitude float64) location.Point {
	return location.Point{Latitude: latitude, Longitude: longitude}
}

func box(south, west, north, east float64) location.Area {
	return location.Area{Polygon: []location.Point{at(south, west), at(south, east), at(north, east), at(north, west)}}
}

func TestDistance(t *testing.T) {
	for name, c := range map[string]struct {
		a, b          location.Point
		metres, slack float64
	}{
		"a degree of the equator":   {at(0, 10), at(0, 11), 111319.491, 0.01},
		"across the date line":      {at(0, 179.5), at(0, -179.5), 111319.491, 0.01},
		"a quarter of a meridian":   {at(0, -70), at(-90, 33), 10001965.729, 15},
		"Flinders Peak - Buninyong": {at(-37.95103342, 144.42486789), at(-37.65282114, 143.92649554), 54972.271, 0.2},
		"the same place":            {at(12, 34), at(12, 34), 0, 0},
		"opposite places":           {at(30, 0), at(-30, 180), 20003931, 40000},
	} {
		if got := c.a.Distance(c.b); !(math.Abs(got-c.metres) <= c.slack) {
			t.Errorf("%s: %f m, want %f", name, got, c.metres)
		}
	}
}

func TestContains(t *testing.T) {
	arc := func(center location.Point, offset, included uint16) location.Area {
		return location.Area{Arc: &location.Arc{Center: center, Radius: 5000, Offset: offset, Included: included}}
	}
	type points = []location.Point
	for name, c := range map[string]struct {
		area    location.Area
		in, out points
	}{
		"date line":      {box(-18, 178, -16, -179), points{at(-17, 179), at(-17, 180), at(-17, -180), at(-17, -179.5)}, points{at(-17, 0), at(17, 179), at(-17, -178), at(17, -0.5)}},
		"south and west": {box(-35, -59, -34, -58), points{at(-34.5, -58.5)}, points{at(34.5, -58.5), at(-34.5, 58.5), at(34.5, 121.5)}},
		"all four":       {box(-1, -1, 1, 1), points{at(0, 0), at(-0.9, 0.9), at(0.9, -0.9)}, points{at(0, 180), at(1.1, 0)}},
		"pole":           {location.Area{Polygon: points{at(-80, 0), at(-80, 120), at(-80, -120)}}, points{at(-90, 0), at(-86, 60)}, points{at(90, 0), at(-81, 60)}},
		"concave":        {location.Area{Polygon: points{at(0, 0), at(0, 4), at(4, 4), at(1, 2), at(4, 0)}}, points{at(0.5, 2), at(3, 3.8)}, points{at(2, 2)}},
		"circle":         {arc(at(-16, 180), 0, 0), points{at(-16, 179.96), at(-16, -179.96)}, points{at(-16, -179.95), at(-16.05, 180)}},
		"across north":   {arc(at(-33, -70), 330, 60), points{at(-32.97, -70), at(-32.97, -70.01)}, points{at(-33.03, -70), at(-33, -69.97), at(-32.9, -70)}},
		"three quarters": {arc(at(0, 180), 90, 270), points{at(-0.01, -179.99), at(0.01, 179.99)}, points{at(0.01, -179.99)}},
		"nothing":        {location.Area{}, nil, points{at(0, 0)}},
	} {
		for range 2 {
			for i, p := range slices.Concat(c.in, c.out) {
				if got := c.area.Contains(p); got != (i < len(c.in)) {
					t.Errorf("%s: Contains(%v, %v) = %v", name, p.Latitude, p.Longitude, got)
				}
			}
			slices.Reverse(c.area.Polygon)
		}
	}
}

func TestSmallBoxAnywhere(t *testing.T) {
	wrap := func(longitude float64) float64 { return math.Remainder(longitude, 360) }
	rapid.Check(t, func(t *rapid.T) {
		latitude, longitude := rapid.Float64Range(-85, 85).Draw(t, "latitude"), rapid.Float64Range(-180, 180).Draw(t, "longitude")
		north, east := rapid.IntRange(-4, 4).Draw(t, "north"), rapid.IntRange(-4, 4).Draw(t, "east")
		area := box(latitude-0.025, wrap(longitude-0.025), latitude+0.025, wrap(longitude+0.025))
		p := at(latitude+0.01*float64(north), wrap(longitude+0.01*float64(east)))
		if want := max(north, -north, east, -east) <= 2; area.Contains(p) != want || area.Contains(at(-p.Latitude, wrap(p.Longitude+180))) {
			t.Fatalf("want %v, and never the antipode", want)
		}
	})
}
