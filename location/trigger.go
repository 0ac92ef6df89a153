package location

import (
	"slices"
	"strconv"
)

// trigger is a configured trigger with its memory.
type trigger struct {
	condition
	id    string
	key   triggerKey
	shows Content // what a report adds when this trigger fired (TS 24.379 clause 13.3.4.2, step 3c)
}

// triggerKey says which trigger an update replaces.
type triggerKey struct{ kind, id string }

type triggerList []*trigger

func (l *triggerList) add(kind, id string, shows Content, c condition) {
	*l = append(*l, &trigger{c, id, triggerKey{kind: kind}, shows})
}

func (l *triggerList) addPlace(kind, id string, shows Content, c condition) {
	*l = append(*l, &trigger{c, id, triggerKey{kind, id}, shows})
}

// addRadio adds the triggers for one kind of radio place. current lists those
// that a radio in coverage is in.
func addRadio[T comparable](
	l *triggerList,
	kind string,
	shows Content,
	anyChange *Trigger,
	enter, exit []Place[T],
	current func(Radio) []T,
) {
	look := func(w *world) ([]T, bool) {
		return current(w.radio), w.radio.Cell != nil || w.radio.NRCell != nil
	}
	if anyChange != nil {
		l.add("any "+kind, anyChange.ID, shows, &changed[T]{look: look})
	}
	for entering, places := range [][]Place[T]{exit, enter} {
		for _, p := range places {
			l.addPlace(
				kind+strconv.Itoa(entering),
				p.ID,
				shows,
				&crossed{entering: entering == 1, look: func(w *world, _ *bool) (inside, known bool) {
					places, known := look(w)
					return slices.Contains(places, p.Place), known
				}},
			)
		}
	}
}

func listOf[T any](p *T) []T {
	if p == nil {
		return nil
	}
	return []T{*p}
}

// servingCell is a cell of either radio.
type servingCell struct {
	lte ECGI
	nr  NCGI
}

func (r Radio) servingCell() []servingCell {
	var c servingCell
	if r.Cell != nil {
		c.lte = *r.Cell
	}
	if r.NRCell != nil {
		c.nr = *r.NRCell
	}
	return []servingCell{c}
}

func (r Radio) network() []PLMN {
	switch {
	case r.Cell != nil:
		return []PLMN{r.Cell.PLMN}
	case r.NRCell != nil:
		return []PLMN{r.NRCell.PLMN}
	}
	return nil
}

func (t *Triggers) compile() []*trigger {
	if t == nil {
		return nil
	}
	var l triggerList
	t.compileRadio(&l)
	position := Content{Position: true}
	if p := t.Periodic; p != nil && p.Every > 0 {
		l.add("periodic", p.ID, Content{}, &periodic{every: p.Every})
	}
	if d := t.Travelled; d != nil && d.Metres > 0 {
		l.add("travelled", d.ID, position, &travelled{metres: d.Metres})
	}
	if a := t.Adaptive; a != nil {
		l.add("adaptive", a.ID, position, newAdaptive(a))
	}
	for signal, trigger := range []*Trigger{
		LogOn: t.LogOn, GroupCall: t.GroupCall, PrivateCall: t.PrivateCall,
		AliasActivated: t.AliasActivated, AliasDeactivated: t.AliasDeactivated,
		EmergencyGroupCall: t.EmergencyGroupCall, ImminentPerilCall: t.ImminentPerilCall,
		EmergencyPrivateCall: t.EmergencyPrivateCall, EmergencyAlert: t.EmergencyAlert, configured: t.Configured,
	} {
		if trigger != nil {
			l.add(Signal(signal).String(), trigger.ID, Content{}, &signalled{signal: Signal(signal)})
		}
	}
	for _, a := range t.EnterArea {
		l.addPlace("enter area", a.ID, position, newAreaCrossing(a.Area, true))
	}
	for _, a := range t.ExitArea {
		l.addPlace("exit area", a.ID, position, newAreaCrossing(a.Area, false))
	}
	if t.AnyArea != nil {
		l.add("any area", t.AnyArea.ID, position, &anyArea{})
	}
	return l
}

func (t *Triggers) compileRadio(l *triggerList) {
	cell := Content{Cell: true, NRCell: true}
	addRadio(l, "cell", cell, t.AnyCell, nil, nil, Radio.servingCell)
	addRadio(l, "LTE cell", cell, nil, t.EnterCell, t.ExitCell, func(r Radio) []ECGI { return listOf(r.Cell) })
	addRadio(l, "NR cell", cell, nil, t.EnterNRCell, t.ExitNRCell, func(r Radio) []NCGI { return listOf(r.NRCell) })
	addRadio(l, "tracking area", cell, t.AnyTrackingArea, t.EnterTrackingArea, t.ExitTrackingArea,
		func(r Radio) []TrackingArea { return listOf(r.TrackingArea) })
	addRadio(l, "NR tracking area", cell, t.AnyNRTrackingArea, t.EnterNRTrackingArea, t.ExitNRTrackingArea,
		func(r Radio) []NRTrackingArea { return listOf(r.NRTrackingArea) })
	addRadio(l, "PLMN", cell, t.AnyPLMN, t.EnterPLMN, t.ExitPLMN, Radio.network)
	addRadio(l, "access", cell, t.AnyAccess, nil, nil, func(r Radio) []bool { return []bool{r.Cell != nil} })
	addRadio(l, "service area", Content{ServiceArea: true}, t.AnyServiceArea, t.EnterServiceArea, t.ExitServiceArea,
		func(r Radio) []ServiceArea { return r.ServiceAreas })
	addRadio(l, "MBSFN area", Content{MBSFNArea: true}, t.AnyMBSFNArea, t.EnterMBSFNArea, t.ExitMBSFNArea,
		func(r Radio) []MBSFNArea { return r.MBSFNAreas })
	addRadio(l, "selection area", Content{SelectionArea: true}, t.AnySelectionArea, t.EnterSelectionArea, t.ExitSelectionArea,
		func(r Radio) []SelectionArea { return r.SelectionAreas })
}

// linkAreas shows the trigger for any area the areas that are now set.
func (m mode) linkAreas() {
	var areas []*crossed
	for _, t := range m.triggers {
		if c, ok := t.condition.(*crossed); ok && c.geographical {
			areas = append(areas, c)
		}
	}
	for _, t := range m.triggers {
		if c, ok := t.condition.(*anyArea); ok {
			c.areas = areas
		}
	}
}
