package location

import (
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/xmlext"
)

// forWriting checks what the struct tags cannot, and returns i in the shape of the schema.
func (i *Info) forWriting() (*Info, error) {
	if i == nil || i.Configuration == nil {
		return i, nil
	}
	wire, c := *i, *i.Configuration
	wire.Configuration = &c
	for _, content := range []*Content{c.NonEmergency, c.Emergency} {
		if content != nil && content.MinInterval < 0 {
			return nil, badValue("minimumIntervalLength", "%v is negative", content.MinInterval)
		}
	}
	if err := c.Triggers.fitSchema(); err != nil {
		return nil, err
	}
	if c.EmergencyTriggers != nil {
		c.EmergencyTriggers = new(*c.EmergencyTriggers)
		if err := c.EmergencyTriggers.fitSchema(); err != nil {
			return nil, err
		}
	}
	return &wire, nil
}

func badValue(element, format string, args ...any) error {
	return &xmlext.Error{
		Document: "location-info", Name: "<" + element + ">",
		Err: fmt.Errorf("%w: %s", xmlext.ErrInvalid, fmt.Sprintf(format, args...)),
	}
}

// fitSchema moves all but the first trigger of the kinds that the schema allows
// once into the anyExt beside it, as annex F.3.3 does for the radio areas.
func (t *Triggers) fitSchema() error {
	for _, a := range slices.Concat(t.EnterArea, t.ExitArea) {
		if err := a.Area.check(); err != nil {
			return err
		}
	}
	var rest Triggers
	moved := 0
	keepFirst(&t.EnterServiceArea, &rest.EnterServiceArea, &moved)
	keepFirst(&t.ExitServiceArea, &rest.ExitServiceArea, &moved)
	keepFirst(&t.EnterMBSFNArea, &rest.EnterMBSFNArea, &moved)
	keepFirst(&t.ExitMBSFNArea, &rest.ExitMBSFNArea, &moved)
	keepFirst(&t.EnterArea, &rest.EnterArea, &moved)
	keepFirst(&t.ExitArea, &rest.ExitArea, &moved)
	keepFirst(&t.EnterSelectionArea, &rest.EnterSelectionArea, &moved)
	keepFirst(&t.ExitSelectionArea, &rest.ExitSelectionArea, &moved)
	if moved == 0 {
		return nil
	}
	root, err := codec.Tree(&Info{Configuration: &Configuration{Triggers: rest}})
	if err != nil {
		return err
	}
	var extra xmlext.Extra
	if t.Extra != nil {
		extra = *t.Extra
		extra.Elements = slices.Clone(extra.Elements)
	}
	for _, kind := range root.Children[0].Children[0].Children {
		path := kind.Name.Local
		if path == "anyExt" {
			kind = kind.Children[0]
			path += "/" + kind.Name.Local
		}
		for _, trigger := range kind.Children {
			extra.Elements = append(extra.Elements, xmlext.Unknown{Path: path + "/anyExt", Element: trigger})
		}
	}
	t.Extra = &extra
	return nil
}

func keepFirst[T any](list, rest *[]T, moved *int) {
	if len(*list) > 1 {
		*list, *rest = (*list)[:1], (*list)[1:]
		*moved += len(*rest)
	}
}

func (a Area) check() error {
	if n := len(a.Polygon); n != 0 && (n < 3 || n > maxCorners) {
		return badValue("PolygonArea", "it has %d corners, want 3 to %d", n, maxCorners)
	}
	if max(a.InnerBorder, a.OuterBorder) > 127 {
		return badValue("GeographicalArea", "a border is wider than 127 m")
	}
	return nil
}
