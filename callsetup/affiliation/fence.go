package affiliation

import (
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/config"
)

// A fence is the areas in a group's document (9.2.1.7.3). A client that does not know
// where it is counts as inside them.
type fence struct {
	group                string
	permitted, mandatory *config.Areas
	leaving              bool // that was asked for, and is not asked again if the server refuses
}

func (m *Machine) configureGroups(documents []*config.Group) {
	before := m.fences
	m.fences, m.rules.stale = nil, true
	for _, g := range documents {
		if g != nil && (g.PermittedArea != nil || g.MandatoryArea != nil) && checkURIs(g.URI) == nil {
			leaving := slices.ContainsFunc(before, func(f fence) bool { return f.group == g.URI && f.leaving })
			m.fences = append(m.fences, fence{g.URI, g.PermittedArea, g.MandatoryArea, leaving})
		}
	}
}

func (m *Machine) outside(areas *config.Areas) bool {
	if areas == nil || m.rules.place == nil {
		return false
	}
	at := m.rules.place.Position
	return !slices.ContainsFunc(areas.Polygons, func(p config.Polygon) bool { return contains(&config.Area{Polygon: &p}, at) }) &&
		!slices.ContainsFunc(areas.Arcs, func(a config.Arc) bool { return contains(&config.Area{Arc: &a}, at) })
}

// mayJoin lets a client that has left only the permitted area keep a group that it has.
func (m *Machine) mayJoin(groups []string) error {
	for _, f := range m.fences {
		if slices.Contains(groups, f.group) &&
			(m.outside(f.mandatory) || m.outside(f.permitted) && !slices.Contains(m.groups.wanted(m), f.group)) {
			return fmt.Errorf("%w: %s", ErrOutside, f.group)
		}
	}
	return nil
}

// strayedFrom returns the groups that the client must now leave, however it came by them.
func (m *Machine) strayedFrom() (groups []string) {
	for i := range m.fences {
		f := &m.fences[i]
		outside := m.outside(f.mandatory)
		wanted := outside && slices.Contains(m.groups.wanted(m), f.group)
		if wanted && !f.leaving {
			groups = append(groups, f.group)
		}
		f.leaving = wanted || outside && f.leaving && slices.Contains(m.groups.at(m.cfg.ClientID, joining, joined, leaving), f.group)
	}
	return groups
}
