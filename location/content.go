package location

import "slices"

var everything = Content{
	Cell: true, Neighbours: true, ServiceArea: true, MBSFNArea: true, Position: true,
	NRCell: true, NRNeighbours: true, SelectionArea: true, Velocity: true,
}

// or returns c, with its interval, asking also for what d asks for.
func (c Content) or(d Content) Content {
	return Content{
		Cell: c.Cell || d.Cell, Neighbours: c.Neighbours || d.Neighbours,
		ServiceArea: c.ServiceArea || d.ServiceArea, MBSFNArea: c.MBSFNArea || d.MBSFNArea,
		Position: c.Position || d.Position, MinInterval: c.MinInterval,
		NRCell: c.NRCell || d.NRCell, NRNeighbours: c.NRNeighbours || d.NRNeighbours,
		SelectionArea: c.SelectionArea || d.SelectionArea, Velocity: c.Velocity || d.Velocity,
	}
}

// location returns a copy of the parts that c asks for.
func (w *world) location(c Content) Location {
	l := w.radio.location(c)
	if c.Position && w.position != nil {
		l.Position, l.Time = w.position.clone(), w.fixedAt
	}
	if c.Velocity {
		l.Velocity = clone(w.velocity)
	}
	return l
}

func (r Radio) location(c Content) Location {
	return Location{
		Cell:          only(c.Cell, clone(r.Cell)),
		Neighbours:    only(c.Neighbours, slices.Clone(r.Neighbours)),
		ServiceArea:   only(c.ServiceArea, first(r.ServiceAreas)),
		MBSFNArea:     only(c.MBSFNArea, first(r.MBSFNAreas)),
		NRCell:        only(c.NRCell, clone(r.NRCell)),
		NRNeighbours:  only(c.NRNeighbours, slices.Clone(r.NRNeighbours)),
		SelectionArea: only(c.SelectionArea, first(r.SelectionAreas)),
	}
}

func only[T any](wanted bool, value T) (result T) {
	if wanted {
		return value
	}
	return result
}

func first[T any](list []T) *T {
	if len(list) == 0 {
		return nil
	}
	return new(list[0])
}
