package location

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/internal/events"
)

// ErrUnknownClient marks an event about a client that a [Tracker] does not have.
var ErrUnknownClient = errors.New("location: unknown client")

// TrackerConfig configures a [Tracker], which keeps its areas and configuration:
// do not change them later. The zero value configures no client and watches no area.
type TrackerConfig struct {
	Configuration *Configuration // sent to each client once it is authorised
	// AlertAreas together are the emergency alert area: a client that enters it
	// raises an alert.
	AlertAreas []Area
	// GroupAreas are by group ID: a client that enters one affiliates to the group.
	GroupAreas map[string][]Area
	// IsMember says whom a group's area concerns. Nil means everyone.
	IsMember func(user, group string) bool
	Timeout  time.Duration // for the answer to a request; the default is 30 s
}

// Tracker is the participating function's side of location (TS 24.379 clause 13.2).
// It takes [AddClient], [RemoveClient], [Locate], [ReceiveReport], [RequestFailed],
// [NoticeFailed] and [Tick]. A client's first position counts as entering the areas
// that it is in. A Tracker is not safe for concurrent use.
type Tracker struct {
	config   TrackerConfig
	groups   []string
	clients  map[Client]*tracked
	waiting  []*tracked // for an answer, oldest first
	requests uint64
}

type tracked struct {
	client   Client
	latest   *Sighting
	inside   map[string]bool // by group, as last told
	request  string
	deadline time.Time
}

// NewTracker returns a tracker with no clients.
func NewTracker(cfg TrackerConfig) (*Tracker, error) {
	if cfg.Timeout < 0 {
		return nil, fmt.Errorf("%w: Timeout is %v", ErrOutOfRange, cfg.Timeout)
	}
	if _, err := (&Info{Configuration: cfg.Configuration}).Marshal(); err != nil {
		return nil, fmt.Errorf("location: %w", err)
	}
	groups := slices.Sorted(maps.Keys(cfg.GroupAreas))
	if slices.Contains(groups, "") {
		return nil, errors.New("location: GroupAreas has an area for no group")
	}
	for _, areas := range append(slices.Collect(maps.Values(cfg.GroupAreas)), cfg.AlertAreas) {
		for _, area := range areas {
			if err := area.checkShape(); err != nil {
				return nil, err
			}
		}
	}
	cfg.Timeout = cmp.Or(cfg.Timeout, 30*time.Second)
	return &Tracker{config: cfg, groups: groups, clients: map[Client]*tracked{}}, nil
}

func (a Area) checkShape() error {
	if len(a.Polygon) < 3 && (len(a.Polygon) > 0 || a.Arc == nil) {
		return fmt.Errorf("%w: an area needs an arc, or three corners or more", ErrOutOfRange)
	}
	points := a.Polygon
	if a.Arc != nil {
		points = append(slices.Clip(points), a.Arc.Center)
	}
	for _, p := range points {
		if err := cmp.Or(checkRange("latitude", p.Latitude, -90, 90), checkRange("longitude", p.Longitude, -180, 180)); err != nil {
			return err
		}
	}
	return nil
}

// Handle takes one event and returns what to do. After an error nothing has changed.
func (t *Tracker) Handle(now time.Time, ev Event) ([]Output, error) {
	switch ev := ev.(type) {
	case AddClient:
		return t.add(ev.Client), nil
	case RemoveClient:
		c := t.clients[ev.Client]
		delete(t.clients, ev.Client)
		return t.giveUp(c), nil
	case Locate:
		return t.with(ev.Client, func(c *tracked) []Output { return t.locate(now, c) })
	case ReceiveReport:
		return t.with(ev.Client, func(c *tracked) []Output { return t.receive(now, c, ev.Report) })
	case RequestFailed:
		if c := t.clients[ev.To]; c != nil && c.request == ev.Request.ID {
			return t.giveUp(c), nil
		}
	case NoticeFailed:
		if c := t.clients[ev.To]; c != nil && c.inside != nil && c.inside[ev.Group] == ev.Inside {
			c.inside[ev.Group] = !ev.Inside
		}
	case Tick:
		var out []Output
		for len(t.waiting) > 0 && !now.Before(t.waiting[0].deadline) {
			out = append(out, t.giveUp(t.waiting[0])...)
		}
		return out, nil
	default:
		return nil, fmt.Errorf("%w: %s", ErrEvent, events.Describe(ev))
	}
	return nil, nil
}

// Deadline returns when the oldest request times out.
func (t *Tracker) Deadline() (time.Time, bool) {
	if len(t.waiting) == 0 {
		return time.Time{}, false
	}
	return t.waiting[0].deadline, true
}

// Latest returns a client's last report, which must not be changed.
func (t *Tracker) Latest(client Client) (Sighting, bool) {
	if c := t.clients[client]; c != nil && c.latest != nil {
		return *c.latest, true
	}
	return Sighting{}, false
}

func (t *Tracker) with(client Client, do func(*tracked) []Output) ([]Output, error) {
	if c := t.clients[client]; c != nil {
		return do(c), nil
	}
	return nil, fmt.Errorf("%w of %s", ErrUnknownClient, client.User)
}

func (t *Tracker) add(client Client) []Output {
	if t.clients[client] == nil {
		t.clients[client] = &tracked{client: client}
	}
	if t.config.Configuration == nil {
		return nil
	}
	return []Output{SendConfiguration{client, t.config.Configuration}}
}

func (t *Tracker) locate(now time.Time, c *tracked) []Output {
	if c.request != "" {
		return nil
	}
	t.requests++
	c.request, c.deadline = strconv.FormatUint(t.requests, 10), now.Add(t.config.Timeout)
	t.waiting = append(t.waiting, c)
	return []Output{SendRequest{c.client, Request{ID: c.request}}}
}

func (t *Tracker) stopWaiting(c *tracked) {
	i := slices.Index(t.waiting, c)
	c.request, t.waiting = "", slices.Delete(t.waiting, i, i+1)
}

func (t *Tracker) giveUp(c *tracked) []Output {
	if c == nil || c.request == "" {
		return nil
	}
	t.stopWaiting(c)
	return []Output{NotLocated{c.client}}
}

// Clause 13.2.4.
func (t *Tracker) receive(now time.Time, c *tracked, r Report) []Output {
	r.User = c.client.User // whatever the body claims
	c.latest = &Sighting{c.client, now, r}
	asked := c.request != "" && c.request == r.ID
	if asked {
		t.stopWaiting(c)
	}
	out := []Output{Located{*c.latest, asked}}
	if at := r.Location.Position; at != nil {
		out = c.cross(out, "", t.config.AlertAreas, *at)
		for _, group := range t.groups {
			if t.config.IsMember == nil || t.config.IsMember(c.client.User, group) {
				out = c.cross(out, group, t.config.GroupAreas[group], *at)
			}
		}
	}
	return out
}

func (c *tracked) cross(out []Output, group string, areas []Area, at Point) []Output {
	was := c.inside[group]
	if is := slices.ContainsFunc(areas, func(a Area) bool { return a.holds(at, was) }); is == was {
		return out
	}
	if c.inside == nil {
		c.inside = map[string]bool{}
	}
	c.inside[group] = !was
	return append(out, SendNotice{c.client, group, !was})
}
