package controlling

import (
	"cmp"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// Declared reports that an emergency, an imminent peril or an alert has been raised or cancelled,
// for the operator's record. It needs nothing done, and comes only with [Config.Audit].
type Declared struct {
	_ [0]func()

	By      directory.Client // zero if a timer or the operator has ended it
	Group   string           // empty in a call between two users
	Session string           // empty if there is no call yet

	Raised, Ended    emergency.Level // Normal for neither
	Alert            bool            // the user has raised one
	CancelledAlertOf string          // a user
	Location         []byte          // the request's location-info body, unread
}

func (Declared) output() {}

// declare reports what is granted of a request. c may be nil.
func (f *Function) declare(group string, c *call, by directory.Client, w priorityChange, location []byte) {
	if !f.cfg.Audit || w.raise == emergency.Normal && w.lower == emergency.Normal && !w.alert && !w.dropAlert {
		return
	}
	d := Declared{By: by, Group: group, Raised: w.raise, Ended: w.lower, Alert: w.alert, Location: location}
	if c != nil {
		d.Session = c.Session
	}
	if w.dropAlert {
		d.CancelledAlertOf = cmp.Or(w.alertOf, by.User)
	}
	f.emit(d)
}

// declareOver reports the end of all that stands in a group.
func (f *Function) declareOver(g *group) {
	for _, alert := range g.alerts {
		f.declare(g.id, g.call, directory.Client{}, priorityChange{dropAlert: true, alertOf: alert.By}, nil)
	}
	f.declare(g.id, g.call, directory.Client{}, priorityChange{lower: g.level}, nil)
}
