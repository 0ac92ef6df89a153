package location

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/events"
)

// ErrTooManyTriggers marks a configuration that would leave more triggers set
// than [ReporterConfig] allows.
var ErrTooManyTriggers = errors.New("location: too many triggers")

// ReporterConfig bounds what a server can make a [Reporter] hold. The zero value is ready to use.
type ReporterConfig struct {
	// MaxTriggers bounds each of the normal and the emergency triggers, however
	// many updates add to them. The default is 1,024.
	MaxTriggers int

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Reporter decides when a client reports its location (TS 24.379 clause 13.3).
//
// A trigger that fires within the minimum interval waits for its end, and counts
// only if it is still true then. Every report resets all triggers. The first
// position or cell that becomes known is no change, and fires nothing.
// A Reporter is not safe for concurrent use.
type Reporter struct {
	maxTriggers int
	configured  bool
	server      string
	normal      mode
	emergency   mode
	inEmergency bool
	loggedOn    bool
	world       world
	since       time.Time // of the last report or configuration
}

// mode is what applies in, or outside, an emergency.
type mode struct {
	content  *Content
	triggers []*trigger
}

// world is what the triggers look at.
type world struct {
	position *Point
	velocity *Velocity
	fixedAt  time.Time
	radio    Radio
	alias    string
}

// NewReporter returns a reporter that waits for its first configuration.
func NewReporter(cfg ReporterConfig) (*Reporter, error) {
	if cfg.MaxTriggers < 0 {
		return nil, fmt.Errorf("location: MaxTriggers is %d, want 0 or more", cfg.MaxTriggers)
	}
	return &Reporter{maxTriggers: cmp.Or(cfg.MaxTriggers, 1024)}, nil
}

// Handle takes one event and returns what to do. After an error nothing has changed.
func (r *Reporter) Handle(now time.Time, ev Event) ([]Output, error) {
	switch ev := ev.(type) {
	case ReceiveConfiguration:
		if err := r.configure(now, ev); err != nil {
			return nil, err
		}
	case ReceiveRequest:
		return r.report(now, ev.Request.ID), nil
	case SetPosition:
		if err := checkEncodable(Location{Position: &ev.Position, Velocity: ev.Velocity}); err != nil {
			return nil, err
		}
		r.world.position, r.world.velocity, r.world.fixedAt = ev.Position.clone(), clone(ev.Velocity), now
	case SetRadio:
		if err := checkEncodable(ev.Radio.location(everything)); err != nil {
			return nil, err
		}
		r.world.radio = ev.Radio.clone()
	case SetEmergency:
		r.setEmergency(now, ev.Emergency)
	case Signalled:
		if ev.Signal < LogOn || ev.Signal > EmergencyAlert {
			return nil, fmt.Errorf("%w: %v", ErrOutOfRange, ev.Signal)
		}
		r.loggedOn = r.loggedOn || ev.Signal == LogOn && !r.configured
		r.world.alias = cmp.Or(ev.Alias, r.world.alias)
		r.signal(now, ev.Signal)
	case Tick:
	default:
		return nil, fmt.Errorf("%w: %s", ErrEvent, events.Describe(ev))
	}
	for _, t := range r.all() {
		t.observe(now, &r.world)
	}
	if due, ok := r.Deadline(); ok && !now.Before(due) {
		return r.report(now, ""), nil
	}
	return nil, nil
}

// checkEncodable refuses a value now, so that it cannot spoil an emergency report later.
func checkEncodable(l Location) error {
	if _, err := codec.Tree(&Info{Report: &Report{Location: l}}); err != nil {
		if errors.Is(err, ErrOutOfRange) {
			return err
		}
		return fmt.Errorf("%w: %w", ErrOutOfRange, err)
	}
	return nil
}

// Deadline returns when the next report is due if nothing changes (clause 13.3.4.1).
func (r *Reporter) Deadline() (time.Time, bool) {
	var first time.Time
	var found bool
	for _, t := range r.active() {
		if due, ok := t.due(); ok && (!found || due.Before(first)) {
			first, found = due, true
		}
	}
	if allowed := r.since.Add(r.content().MinInterval); found && first.Before(allowed) {
		return allowed, true
	}
	return first, found
}

// State returns the reporter's state.
func (r *Reporter) State() State {
	switch {
	case !r.configured:
		return Unconfigured
	case r.inEmergency:
		return ReportingEmergency
	}
	return Reporting
}

// Current returns all that is known of the client's location.
func (r *Reporter) Current() Location { return r.world.location(everything) }

// AlertReport returns the report that goes with an emergency alert
// (clause 6.2.9.1). It changes nothing.
func (r *Reporter) AlertReport() Report {
	return Report{Type: Emergency, Location: r.world.location(r.emergencyContent())}
}

// Clause 13.3.2.
func (r *Reporter) configure(now time.Time, ev ReceiveConfiguration) error {
	c := ev.Configuration
	var normal, emergency mode
	if c.Scope == Update {
		normal, emergency = r.normal, r.emergency
	}
	normal, addedNormal := normal.with(c.NonEmergency, &c.Triggers)
	emergency, addedEmergency := emergency.with(c.Emergency, c.EmergencyTriggers)
	if n := max(len(normal.triggers), len(emergency.triggers)); n > r.maxTriggers {
		return fmt.Errorf("%w: %d, the limit is %d", ErrTooManyTriggers, n, r.maxTriggers)
	}
	r.normal, r.emergency, r.configured = normal, emergency, true
	r.server, r.since = cmp.Or(ev.From, r.server), now
	for _, t := range slices.Concat(addedNormal, addedEmergency) {
		t.observe(now, &r.world)
		t.reset(now)
	}
	normal.linkAreas()
	emergency.linkAreas()
	r.signal(now, configured)
	if r.loggedOn {
		r.loggedOn = false
		r.signal(now, LogOn)
	}
	return nil
}

// with returns m with more content and triggers (annex F.3.3), and those it added.
// A new trigger replaces the old one of its kind, or for places, of its kind and ID.
func (m mode) with(content *Content, triggers *Triggers) (merged mode, added []*trigger) {
	if content != nil {
		m.content = new(content.or(*cmp.Or(m.content, content)))
	}
	added = triggers.compile()
	replaced := map[triggerKey]bool{}
	for _, t := range added {
		replaced[t.key] = true
	}
	kept := slices.DeleteFunc(slices.Clone(m.triggers), func(t *trigger) bool { return replaced[t.key] })
	m.triggers = append(kept, added...)
	return m, added
}

func (r *Reporter) setEmergency(now time.Time, on bool) {
	if on != r.inEmergency && len(r.emergency.triggers) > 0 {
		// What the resting triggers saw is not reported, but their periods run on.
		resting := r.normal.triggers
		if on {
			resting = r.emergency.triggers
		}
		for _, t := range resting {
			if _, timed := t.condition.(*periodic); !timed {
				t.reset(now)
			}
		}
	}
	r.inEmergency = on
}

func (r *Reporter) signal(now time.Time, s Signal) {
	for _, t := range r.active() {
		if c, ok := t.condition.(*signalled); ok && c.signal == s {
			c.set(now, true)
		}
	}
}

func (r *Reporter) all() []*trigger { return slices.Concat(r.normal.triggers, r.emergency.triggers) }

func (r *Reporter) active() []*trigger {
	if r.inEmergency && len(r.emergency.triggers) > 0 {
		return r.emergency.triggers
	}
	return r.normal.triggers
}

// content returns what a report holds now. A client that was not told says where
// it is and in which cell.
func (r *Reporter) content() Content {
	if r.inEmergency {
		return r.emergencyContent()
	}
	return r.normalContent()
}

func (r *Reporter) normalContent() Content {
	return *cmp.Or(r.normal.content, &Content{Cell: true, NRCell: true, Position: true})
}

func (r *Reporter) emergencyContent() Content {
	return *cmp.Or(r.emergency.content, new(r.normalContent().or(Content{Position: true})))
}

// Clause 13.3.4.2.
func (r *Reporter) report(now time.Time, requestID string) []Output {
	report, content := Report{ID: requestID, Type: NonEmergency}, r.content()
	if r.inEmergency {
		report.Type = Emergency
	}
	alias := ""
	for _, t := range r.active() {
		if due, ok := t.due(); ok && !now.Before(due) {
			report.Triggers = append(report.Triggers, t.id)
			content = content.or(t.shows)
			if c, ok := t.condition.(*signalled); ok && (c.signal == AliasActivated || c.signal == AliasDeactivated) {
				alias = r.world.alias
			}
		}
	}
	report.Location = r.world.location(content)
	report.Location.Alias = alias
	r.since = now
	for _, t := range r.all() {
		t.reset(now)
	}
	return []Output{SendReport{Report: report, To: r.server}}
}
