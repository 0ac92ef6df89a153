package location

import (
	"cmp"
	"slices"
	"time"
)

// condition is what one trigger waits for.
type condition interface {
	// observe looks at the world after each event.
	observe(now time.Time, w *world)
	// due returns the time from which the condition is true, if the world stays as it is.
	due() (time.Time, bool)
	// reset takes the world as last observed for the new starting point.
	reset(now time.Time)
}

// latch remembers since when something has been true.
type latch struct {
	since time.Time
	on    bool
}

func (l *latch) set(now time.Time, on bool) {
	if on != l.on {
		*l = latch{now, on}
	}
}

func (l *latch) due() (time.Time, bool) { return l.since, l.on }

type signalled struct {
	latch
	signal Signal
}

func (*signalled) observe(time.Time, *world) {}
func (c *signalled) reset(time.Time)         { c.on = false }

type periodic struct {
	every time.Duration
	from  time.Time
}

func (*periodic) observe(time.Time, *world) {}
func (c *periodic) due() (time.Time, bool)  { return c.from.Add(c.every), true }
func (c *periodic) reset(now time.Time)     { c.from = now }

// changed is true while the client's places differ from those at the last report.
type changed[T comparable] struct {
	latch
	look          func(*world) (places []T, known bool)
	known         bool
	start, latest []T
}

func (c *changed[T]) observe(now time.Time, w *world) {
	places, known := c.look(w)
	if !known {
		return
	}
	c.latest = places
	if !c.known {
		c.known, c.start = true, places
	}
	c.set(now, !containsAll(c.start, places) || !containsAll(places, c.start))
}

func (c *changed[T]) reset(time.Time) { c.start, c.on = c.latest, false }

func containsAll[T comparable](set, items []T) bool {
	return !slices.ContainsFunc(items, func(item T) bool { return !slices.Contains(set, item) })
}

// crossed is true from entering, or leaving, a place until the client turns back.
type crossed struct {
	latch
	entering     bool
	geographical bool
	look         func(w *world, wasInside *bool) (inside, known bool)
	inside       *bool // nil until known
	startInside  bool
}

func newAreaCrossing(area Area, entering bool) *crossed {
	area.Polygon, area.Arc = slices.Clone(area.Polygon), clone(area.Arc)
	return &crossed{entering: entering, geographical: true, look: func(w *world, wasInside *bool) (inside, known bool) {
		switch {
		case w.position == nil:
			return false, false
		case wasInside == nil:
			return area.Contains(*w.position), true
		}
		return area.holds(*w.position, *wasInside), true
	}}
}

func (c *crossed) observe(now time.Time, w *world) {
	switch inside, known := c.look(w, c.inside); {
	case !known:
	case c.inside == nil:
		c.inside, c.startInside = &inside, inside
	case inside != *c.inside:
		*c.inside = inside
		c.set(now, inside == c.entering)
	}
}

func (c *crossed) reset(time.Time) { c.on, c.startInside = false, c.inside != nil && *c.inside }

// anyArea is true while the client is on the other side of an area's edge than
// at the last report.
type anyArea struct {
	latch
	areas []*crossed
}

func (c *anyArea) observe(now time.Time, w *world) {
	moved := false
	for _, area := range c.areas {
		area.observe(now, w) // an update may have put it after this trigger
		moved = moved || area.inside != nil && *area.inside != area.startInside
	}
	c.set(now, moved)
}

func (c *anyArea) reset(time.Time) { c.on = false }

type travelled struct {
	latch
	metres        uint32
	start, latest *Point
}

func (c *travelled) observe(now time.Time, w *world) {
	c.latest = w.position
	if c.latest != nil {
		c.start = cmp.Or(c.start, c.latest)
		c.set(now, c.start.Distance(*c.latest) >= float64(c.metres))
	}
}

func (c *travelled) reset(time.Time) { c.start, c.on = c.latest, false }

// adaptive is described at [Adaptive].
type adaptive struct {
	connected, inactive, current pace
	distance                     travelled
	from, movedAt                time.Time
}

type pace struct {
	period, persistence, additional time.Duration
	metres                          uint32
}

func newAdaptive(a *Adaptive) *adaptive {
	every := func(p *Period, fallback time.Duration) time.Duration {
		if p == nil {
			return fallback
		}
		return p.Every
	}
	// A period of a second keeps a trigger with no values from firing without end.
	c := pace{max(every(a.MinPeriod, 0), time.Second), every(a.Persistence, 0), a.AdditionalTime, a.MinDistance}
	return &adaptive{connected: c, inactive: pace{
		max(every(a.InactiveMinPeriod, c.period), time.Second), every(a.InactivePersistence, c.persistence),
		every(a.InactiveAdditionalTime, c.additional), cmp.Or(a.InactiveMinDistance, &Distance{Metres: c.metres}).Metres,
	}}
}

func (c *adaptive) observe(now time.Time, w *world) {
	c.current = c.connected
	if w.radio.Inactive {
		c.current = c.inactive
	}
	c.distance.metres = c.current.metres
	c.distance.observe(now, w)
}

func (c *adaptive) due() (time.Time, bool) {
	next := c.from.Add(c.current.period)
	if c.distance.on || c.current.metres == 0 || !next.After(c.movedAt.Add(c.current.persistence)) {
		return next, true
	}
	return next.Add(c.current.additional), c.current.additional > 0
}

func (c *adaptive) reset(now time.Time) {
	if c.distance.on {
		c.movedAt = now
	}
	c.from = now
	c.distance.reset(now)
}
