// Package criteria says who is in an ad hoc group call that names no users (3GPP TS 24.379 17.4.2.2).
//
// The text makes criteria a list with commas between, and leaves the rest to the implementation. Here each is name=value,
// with "%" and "," escaped as in a URI. A user must meet one criterion of each name that the list has.
package criteria

import (
	"errors"
	"fmt"
	"net/url"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/location"
)

// ErrInvalid is wrapped by the error for criteria that cannot be read or are not known.
var ErrInvalid = errors.New("criteria: invalid")

// The names that every server of this library knows.
const (
	NameArea         = "area"
	NameAlias        = "alias"
	NameOrganization = "org"
)

// The limits of a list.
const (
	maxCriteria = 16
	maxText     = 4 << 10
)

// A Criterion is one condition on the users of a call.
type Criterion struct {
	Name, Value string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Circle is met by those within so many metres of a point.
func Circle(center location.Point, radius uint32) Criterion {
	return Criterion{Name: NameArea, Value: degrees(center) + " " + strconv.FormatUint(uint64(radius), 10)}
}

// Polygon is met by those inside an area of 3 to 15 corners.
func Polygon(corners ...location.Point) Criterion {
	texts := make([]string, len(corners))
	for i, p := range corners {
		texts[i] = degrees(p)
	}
	return Criterion{Name: NameArea, Value: strings.Join(texts, " ")}
}

func degrees(p location.Point) string {
	return strconv.FormatFloat(p.Latitude, 'f', -1, 64) + " " + strconv.FormatFloat(p.Longitude, 'f', -1, 64)
}

// Alias is met by those who hold a functional alias that fits a pattern, such as "sip:train-*@example.org". A * stands for any text.
func Alias(pattern string) Criterion { return Criterion{Name: NameAlias, Value: pattern} }

// Organization is met by the users of an organisation, in whatever case its name is written.
func Organization(name string) Criterion { return Criterion{Name: NameOrganization, Value: name} }

var escaper = strings.NewReplacer("%", "%25", ",", "%2C")

// Format returns the text of <call-participants-criterias>.
func Format(list []Criterion) (string, error) {
	texts := make([]string, len(list))
	for i, c := range list {
		if c.Name == "" || strings.ContainsAny(c.Name, "=,") {
			return "", fmt.Errorf("%w: %.40q is no name", ErrInvalid, c.Name)
		}
		texts[i] = c.Name + "=" + escaper.Replace(c.Value)
	}
	text := strings.Join(texts, ",")
	_, err := Parse(text)
	return text, err
}

// Parse reads what [Format] writes: at most 16 criteria in 4 kB. A criterion with no "=" has an empty value.
func Parse(text string) ([]Criterion, error) {
	if len(text) > maxText || strings.Count(text, ",") >= maxCriteria {
		return nil, fmt.Errorf("%w: more than %d criteria or %d bytes", ErrInvalid, maxCriteria, maxText)
	}
	var list []Criterion
	for item := range strings.SplitSeq(text, ",") {
		name, value, _ := strings.Cut(item, "=")
		name = strings.TrimSpace(name)
		value, err := url.PathUnescape(strings.TrimSpace(value))
		if name == "" || err != nil {
			return nil, fmt.Errorf("%w: %.40q is not name=value", ErrInvalid, item)
		}
		list = append(list, Criterion{Name: name, Value: value})
	}
	return list, nil
}
