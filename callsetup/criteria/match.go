package criteria

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/location"
)

// A Candidate is a client that may belong in a call. A [Match] must not change it.
type Candidate struct {
	Client   directory.Client
	User     *directory.User
	Aliases  []string        // the functional aliases that are active on the client
	Position *location.Point // nil if it is not known
	Member   bool            // it met the criteria when last asked
}

// A Match reports whether a client belongs in a call. It is asked again whenever the client is heard from.
type Match func(Candidate) bool

// A Rule is a program's own kind of criterion. It reads the value that a caller has given, and its error refuses the call.
type Rule func(value string, caller directory.Client) (Match, error)

// Compile returns the test for a list of criteria. own holds further rules by name, and may replace the usual ones.
func Compile(list []Criterion, caller directory.Client, own map[string]Rule) (Match, error) {
	var names []string
	var alternatives [][]Match // for each name
	for _, c := range list {
		match, err := compile(c, caller, own[c.Name])
		if err != nil {
			return nil, fmt.Errorf("%w: %.40s: %w", ErrInvalid, c.Name, err)
		}
		if !slices.Contains(names, c.Name) {
			names, alternatives = append(names, c.Name), append(alternatives, nil)
		}
		i := slices.Index(names, c.Name)
		alternatives[i] = append(alternatives[i], match)
	}
	if len(list) == 0 {
		return nil, fmt.Errorf("%w: the list is empty", ErrInvalid)
	}
	return func(who Candidate) bool {
		for _, matches := range alternatives {
			if !slices.ContainsFunc(matches, func(match Match) bool { return match(who) }) {
				return false
			}
		}
		return true
	}, nil
}

func compile(c Criterion, caller directory.Client, own Rule) (Match, error) {
	switch {
	case own != nil:
		match, err := own(c.Value, caller)
		if match == nil && err == nil {
			err = errors.New("its rule gives no test")
		}
		return match, err
	case c.Name != NameArea && c.Name != NameAlias && c.Name != NameOrganization:
		return nil, errors.New("no such criterion")
	case c.Value == "":
		return nil, errors.New("it has no value")
	case c.Name == NameArea:
		area, err := parseArea(c.Value)
		return func(who Candidate) bool { return inArea(area, who) }, err
	case c.Name == NameAlias:
		parts := strings.Split(c.Value, "*")
		return func(who Candidate) bool {
			return slices.ContainsFunc(who.Aliases, func(alias string) bool { return fits(parts, alias) })
		}, nil
	}
	return func(who Candidate) bool { return who.User != nil && strings.EqualFold(who.User.Organization, c.Value) }, nil
}

// fits matches a text against the parts of a pattern between its stars.
func fits(parts []string, text string) bool {
	rest, ok := strings.CutPrefix(text, parts[0])
	if len(parts) == 1 {
		return ok && rest == ""
	}
	for i := 1; ok && i < len(parts)-1; i++ {
		_, rest, ok = strings.Cut(rest, parts[i])
	}
	return ok && strings.HasSuffix(rest, parts[len(parts)-1])
}

// parseArea reads latitude, longitude and radius, or the latitude and longitude of each corner.
func parseArea(value string) (area location.Area, err error) {
	errShape := errors.New("want latitude, longitude and metres, or the degrees of 3 to 15 corners")
	words := strings.Fields(value)
	if n := len(words); n != 3 && (n < 6 || n > 30 || n%2 != 0) {
		return area, errShape
	}
	for i := 0; i+1 < len(words); i += 2 {
		latitude, latErr := strconv.ParseFloat(words[i], 64)
		longitude, lonErr := strconv.ParseFloat(words[i+1], 64)
		onEarth := math.Abs(latitude) <= 90 && math.Abs(longitude) <= 180
		if latErr != nil || lonErr != nil || !onEarth {
			return area, errShape
		}
		area.Polygon = append(area.Polygon, location.Point{Latitude: latitude, Longitude: longitude})
	}
	if len(words) > 3 {
		return area, nil
	}
	radius, err := strconv.ParseUint(words[2], 10, 32)
	if err != nil || radius == 0 {
		return area, errShape
	}
	return location.Area{Arc: &location.Arc{Center: area.Polygon[0], Radius: uint32(radius)}}, nil
}

// margin is 50 m in degrees of latitude. A member stays one that far outside, or a wavering fix at the edge would end and start its call.
const margin = 50.0 / 111_195

func inArea(area location.Area, who Candidate) bool {
	if who.Position == nil {
		return false
	}
	if area.Contains(*who.Position) {
		return true
	}
	for i := 0; who.Member && i < 8; i++ {
		north, east := math.Sincos(float64(i) * math.Pi / 4)
		p := *who.Position
		p.Longitude = math.Remainder(p.Longitude+east*margin/math.Cos(p.Latitude*math.Pi/180), 360)
		p.Latitude = max(-90, min(90, p.Latitude+north*margin))
		if area.Contains(p) {
			return true
		}
	}
	return false
}
