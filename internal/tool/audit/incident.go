package audit

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/server"
)

// maxRows is what a browser still shows with ease.
const maxRows = 50_000

// An Incident is a span of time, and perhaps one group.
type Incident struct {
	From, To time.Time // To is not in it
	Group    string    // an MCPTT group ID or its user part; empty means everything
}

// A row is an event on the page. A burst has one row.
type row struct {
	server.Event
	Earlier bool   // it came before the incident, and still held at its start
	Sound   string // a file beside the page
	Plays   bool   // in a browser
	Note    string
}

// A subject is something that one event starts and another ends.
type subject struct {
	kind         server.EventKind
	group, call  string
	user, device string
}

// subjectOf returns the zero subject for an event that neither starts nor ends anything.
func subjectOf(ev server.Event) (s subject, starts bool) {
	inCall := func(kind server.EventKind) subject { return subject{kind, "", ev.Call, ev.User, ev.Device} }
	inGroup := func(kind server.EventKind, user string) subject {
		if ev.Group == "" {
			return subject{kind: kind, call: ev.Call, user: user}
		}
		return subject{kind: kind, group: ev.Group, user: user}
	}
	switch ev.Kind {
	case server.EventCallStarted, server.EventCallEnded:
		s = subject{kind: server.EventCallStarted, call: ev.Call}
	case server.EventJoined, server.EventLeft:
		s = inCall(server.EventJoined)
	case server.EventBurstStarted, server.EventBurstEnded:
		s = inCall(server.EventBurstStarted)
	case server.EventEmergency, server.EventEmergencyEnded:
		s = inGroup(server.EventEmergency, "")
	case server.EventAlert:
		s = inGroup(server.EventAlert, ev.User)
	case server.EventAlertCancelled:
		s = inGroup(server.EventAlert, ev.To)
	default:
	}
	return s, s.kind == ev.Kind
}

// A timeline gathers an incident's rows from events in the order written.
type timeline struct {
	Incident
	rows []*row
	// open holds what has started and not ended, by call or else under "".
	open    map[string]map[subject]*row
	omitted int
}

func (t *timeline) concerns(ev server.Event) bool {
	return t.Group == "" || ev.Kind == server.EventMissed || ev.Kind == server.EventStarted || ev.Group == t.Group ||
		shortID(ev.Group) == t.Group
}

func (t *timeline) add(ev server.Event) {
	if !t.concerns(ev) {
		return
	}
	s, starts := subjectOf(ev)
	earlier, later := ev.Time.Before(t.From), !ev.Time.Before(t.To)
	r, start := &row{Event: ev, Earlier: earlier}, t.open[s.call][s]
	if ev.Kind == server.EventBurstEnded && start != nil {
		start.Seconds = ev.Seconds
		if !earlier { // so that no later burst's end is taken for this one's
			t.keepEarlier(start)
			delete(t.open[s.call], s)
			return
		}
	}
	switch {
	case later:
		return
	case earlier:
		t.follow(r, s, starts)
		return
	case ev.Kind == server.EventBurstStarted:
		t.follow(r, s, starts)
	}
	if len(t.rows) >= maxRows {
		t.omitted++
	} else {
		t.rows = append(t.rows, r)
	}
}

// follow keeps track of what holds. A restart ends every call, and no emergency or alert of a group.
func (t *timeline) follow(r *row, s subject, starts bool) {
	switch {
	case r.Kind == server.EventStarted:
		t.open = map[string]map[subject]*row{"": t.open[""]}
	case r.Kind == server.EventCallEnded:
		delete(t.open, r.Call)
	case !starts:
		delete(t.open[s.call], s)
	default:
		if t.open[s.call] == nil {
			t.open[s.call] = map[subject]*row{}
		}
		if standing := t.open[s.call][s]; standing == nil || r.Kind != server.EventEmergency || r.Level != standing.Level {
			t.open[s.call][s] = r
		}
	}
}

func (t *timeline) keepEarlier(r *row) {
	if r.Earlier {
		t.rows = append(t.rows, r)
	}
}

// collect returns an incident's rows by time, and how many lines of the log are damaged.
func collect(dir string, in Incident) (rows []*row, damaged int, err error) {
	t := timeline{Incident: in, open: map[string]map[subject]*row{}}
	if damaged, err = read(dir, t.add); err != nil {
		return nil, 0, err
	}
	if t.omitted > 0 {
		return nil, 0, fmt.Errorf("that is %d events, and a page takes %d: choose less time or one group", len(t.rows)+t.omitted, maxRows)
	}
	for _, ofCall := range t.open {
		for _, r := range ofCall {
			t.keepEarlier(r)
		}
	}
	if in.Group != "" && !slices.ContainsFunc(t.rows, func(r *row) bool { return r.Group != "" }) {
		return nil, damaged, nil // the server's starts alone would hide that the group is misspelt
	}
	slices.SortStableFunc(t.rows, func(a, b *row) int { return cmp.Compare(a.Time.UnixNano(), b.Time.UnixNano()) })
	return t.rows, damaged, nil
}
