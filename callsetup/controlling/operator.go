package controlling

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// errNoEmergency is the error for a [Clear] that has nothing to end.
var errNoEmergency = errors.New("controlling: the group has no emergency, imminent peril or alert")

// Clear ends a group's emergency or imminent peril, and its alerts, on the operator's word.
// Its call goes on at normal priority.
type Clear struct {
	Group string

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (Clear) event() {}

// An EmergencyState is a group that is above normal, or has alerts outstanding.
type EmergencyState struct {
	Group  string
	Level  emergency.Level
	By     string    // who raised the level
	Since  time.Time // and when
	Alerts []Notice  // oldest first
}

// Emergencies returns the groups that [Clear] would change, in the order of their IDs.
func (f *Function) Emergencies() (states []EmergencyState) {
	for id, g := range f.groups {
		state := EmergencyState{Group: id, Level: g.level, Alerts: slices.Clone(g.alerts)}
		if g.level != emergency.Normal {
			state.By, state.Since = g.by, g.since
		}
		if g.level != emergency.Normal || len(g.alerts) > 0 {
			states = append(states, state)
		}
	}
	for _, c := range f.adHocCalls {
		if p := c.priority; p.level != emergency.Normal {
			states = append(states, EmergencyState{Group: c.Group, Level: p.level, By: p.by, Since: c.adHoc.since})
		}
	}
	slices.SortFunc(states, func(a, b EmergencyState) int { return cmp.Compare(a.Group, b.Group) })
	return states
}

// clear cancels each alert as another user would (TS 24.379 12.1.3.2), and the level as TNG2 does (6.3.3.1.16).
func (f *Function) clear(id string) error {
	for _, c := range f.adHocCalls {
		if c.Group == id && c.priority.level != emergency.Normal {
			f.lowerAdHoc(c)
			return nil
		}
	}
	g := f.groups[id]
	if g == nil || g.level == emergency.Normal && len(g.alerts) == 0 {
		return errNoEmergency
	}
	for _, alert := range slices.Clone(g.alerts) {
		f.apply(g, directory.Client{}, &directory.User{}, priorityChange{dropAlert: true, alertOf: alert.By}, nil)
	}
	f.apply(g, directory.Client{}, &directory.User{}, priorityChange{lower: g.level}, nil)
	f.report(g)
	return nil
}
