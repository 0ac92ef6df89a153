package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/signalling/locating"
	"github.com/go-mcptt/mcptt/location"
)

// LocationConfig sets up location reporting. With the zero value, clients report only
// when asked and with their alerts. The server keeps what is given here: do not change it.
type LocationConfig struct {
	// Configuration is sent to each client once it is authorised.
	Configuration *location.Configuration
	// AlertAreas are where a client that reports from there is told to raise an alert.
	AlertAreas []location.Area
	// GroupAreas are by group ID. A member who enters one is told to affiliate to the
	// group, and on leaving it to de-affiliate.
	GroupAreas map[string][]location.Area
	// OnReport is given each report in turn, on a goroutine of its own. If it falls
	// 4,096 behind, further reports are stored but not passed to it. Closing the
	// server waits for it, so it must not do that itself.
	OnReport func(location.Sighting)
}

// ErrNoReport says that no client of the user has answered a location request.
var ErrNoReport = errors.New("server: no location report came")

const maxQueuedReports = 4096

type locationState struct {
	tracker *location.Tracker // nil if location is not served
	alarm   *alarm
	waiting map[location.Client][]chan<- *location.Sighting // nil says that none comes
	reports chan location.Sighting
}

// Locations returns the last report of each client of a user. They must not be changed.
func (s *Server) Locations(user string) (sightings []location.Sighting) {
	s.do(func() {
		clients, _ := s.locatable(user)
		for _, c := range clients {
			if latest, ok := s.location.tracker.Latest(location.Client(c)); ok {
				sightings = append(sightings, latest)
			}
		}
	})
	return sightings
}

// Locate asks a user's clients where they are, and returns the first answer. It
// waits for at most 30 s.
func (s *Server) Locate(ctx context.Context, user string) (location.Sighting, error) {
	var answers chan *location.Sighting
	err := s.change(func() error {
		clients, err := s.locatable(user)
		answers = make(chan *location.Sighting, len(clients))
		for _, c := range clients {
			client := location.Client(c)
			s.location.waiting[client] = append(s.location.waiting[client], answers)
			if s.feedLocation(location.Locate{Client: client}) != nil {
				s.answerLocate(client, nil)
			}
		}
		return err
	})
	for range cap(answers) {
		sighting, err := await(ctx, s, answers)
		if err != nil {
			return location.Sighting{}, err
		} else if sighting != nil {
			return *sighting, nil
		}
	}
	return location.Sighting{}, cmp.Or(err, fmt.Errorf("%w from %s", ErrNoReport, user))
}

// ConfigureLocation tells a user's clients when to report what, and waits until all
// have answered. A client that logs in later gets [LocationConfig.Configuration].
func (s *Server) ConfigureLocation(ctx context.Context, user string, c location.Configuration) error {
	var results chan error
	err := s.change(func() error {
		clients, err := s.locatable(user)
		if err != nil {
			return err
		}
		req, err := locating.ConfigurationMessage(s.cfg.PSI, location.SendConfiguration{To: location.Client{User: user}, Configuration: &c})
		if err != nil {
			return fmt.Errorf("server: %w", err)
		}
		results = make(chan error, len(clients))
		for _, client := range clients {
			s.notify(client, req, nil, func(err error) { results <- err })
		}
		return nil
	})
	for range cap(results) {
		result, interrupted := await(ctx, s, results)
		if interrupted != nil {
			return interrupted
		}
		err = errors.Join(err, result)
	}
	return err
}

// await runs without the lock.
func await[T any](ctx context.Context, s *Server, from <-chan T) (value T, err error) {
	select {
	case value = <-from:
	case <-ctx.Done():
		err = ctx.Err()
	case <-s.work.done:
		err = ErrClosed
	}
	return value, err
}

func (s *Server) locatable(user string) ([]directory.Client, error) {
	if s.location.tracker == nil {
		return nil, fmt.Errorf("server: FunctionLocation is off: %w", errors.ErrUnsupported)
	}
	if clients := s.clientsFor(user, callsetup.ServiceMCPTT); len(clients) > 0 {
		return clients, nil
	}
	return nil, fmt.Errorf("%w: no client of %s is logged in", ErrNotFound, user)
}

func (s *Server) startLocation(context.Context) (err error) {
	if !s.cfg.runs(FunctionLocation) {
		return nil
	}
	cfg, l := s.cfg.Location, &s.location
	l.tracker, err = location.NewTracker(location.TrackerConfig{
		Configuration: cfg.Configuration, AlertAreas: cfg.AlertAreas, GroupAreas: cfg.GroupAreas,
		IsMember: func(user, group string) bool {
			_, is := s.dir.Member(group, user)
			return is
		},
	})
	if err != nil {
		return err
	}
	l.alarm, l.waiting = s.newAlarm(func() { s.tellLocation(location.Tick{}) }), map[location.Client][]chan<- *location.Sighting{}
	if cfg.OnReport != nil {
		l.reports = make(chan location.Sighting, maxQueuedReports)
		s.work.workers.Go(func() { consume(l.reports, s.work.done, cfg.OnReport) })
	}
	s.on.clientUp.add(func(b *binding) { s.tellLocation(location.AddClient{Client: location.Client(b.client)}) })
	s.on.clientDown.add(func(b *binding) { s.tellLocation(location.RemoveClient{Client: location.Client(b.client)}) })
	s.serveLocating()
	// Ahead of calls, which take any MESSAGE that they cannot read.
	s.routes = slices.Insert(s.routes, 0, route{method: callsetup.MethodMessage, match: locating.Is, serve: s.serveReport})
	return nil
}

// serveReport is TS 24.379 13.2.4.
func (s *Server) serveReport(in *incoming) {
	switch report, err := locating.ReadReport(in.req.Body); {
	case errors.Is(err, locating.ErrMissing): // clients do not configure or locate each other
		in.refuse(403, callsetup.WarningNotAllowed)
	case err != nil:
		in.refuse(400, 0)
	default:
		in.Respond(&callsetup.Response{Status: 200})
		s.tellLocation(location.ReceiveReport{Client: location.Client(in.from.client), Report: *report})
	}
}

// sawLocation is given the body, in the clear, of each call request and alert from a
// client. A bad location must not cost the call.
func (s *Server) sawLocation(from *binding, body callsetup.Body) {
	if report, err := locating.ReadReport(body); err == nil && s.location.tracker != nil {
		s.tellLocation(location.ReceiveReport{Client: location.Client(from.client), Report: *report})
	}
}

func (s *Server) tellLocation(ev location.Event) {
	if err := s.feedLocation(ev); err != nil {
		s.log.Debug("location event refused", "error", err)
	}
}

func (s *Server) feedLocation(ev location.Event) error {
	l := &s.location
	outputs, err := l.tracker.Handle(time.Now(), ev)
	onFailure := func(ev location.Event) func(error) {
		return func(err error) {
			if err != nil {
				s.tellLocation(ev)
			}
		}
	}
	for _, o := range outputs {
		switch o := o.(type) {
		case location.SendConfiguration:
			req, err := locating.ConfigurationMessage(s.cfg.PSI, o)
			s.notify(directory.Client(o.To), req, err, nil)
		case location.SendRequest:
			req, err := locating.RequestMessage(s.cfg.PSI, o)
			s.notify(directory.Client(o.To), req, err, onFailure(location.RequestFailed(o)))
		case location.SendNotice:
			req, err := locating.NoticeMessage(s.cfg.PSI, o)
			s.notify(directory.Client(o.To), req, err, onFailure(location.NoticeFailed(o)))
		case location.Located:
			s.located(o)
		case location.NotLocated:
			s.answerLocate(o.Client, nil)
		}
	}
	l.alarm.set(l.tracker.Deadline())
	return err
}

func (s *Server) located(o location.Located) {
	s.moved(directory.Client(o.Sighting.Client))
	if o.Asked {
		s.answerLocate(o.Sighting.Client, &o.Sighting)
	}
	if s.location.reports != nil {
		select {
		case s.location.reports <- o.Sighting:
		default:
			s.counters.overloads.Add(1)
		}
	}
}

func (s *Server) answerLocate(client location.Client, sighting *location.Sighting) {
	for _, waiter := range s.location.waiting[client] {
		waiter <- sighting
	}
	delete(s.location.waiting, client)
}

// notify sends a client a MESSAGE, unless building it gave an error. done, which may be
// nil, gets the outcome later.
func (s *Server) notify(client directory.Client, req *callsetup.Request, built error, done func(error)) {
	outcome := func(res *callsetup.Response) {
		if !res.Final() {
			return
		}
		if !res.Success() {
			s.log.Debug("MESSAGE failed", "user", client.User, "error", cmp.Or(built, res.Err()))
		}
		if done != nil {
			done(cmp.Or(built, res.Err()))
		}
	}
	if to := s.binding(client); to != nil && built == nil {
		s.sendInTurn(to, req, outcome)
	} else {
		s.fail(outcome, 480)
	}
}
