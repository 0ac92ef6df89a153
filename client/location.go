package client

import (
	"math"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/signalling/locating"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mbms"
)

// LocationConfig configures location reporting. With the zero value, the client reports
// what [Client.SetPosition] and [Client.SetRadio] have told it, when the server wants.
type LocationConfig struct {
	// NoReports refuses the server's configurations and requests, and says nothing of
	// the position when talking. An emergency alert still carries it.
	NoReports bool
	// IgnoreAreas only passes on [AreaCrossed], without raising an alert or changing
	// an affiliation.
	IgnoreAreas bool

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// AreaCrossed is the server's notice that the user has entered or left an area.
// Entering the emergency alert area raises an alert. Entering a group's area affiliates
// to the group, and leaving it de-affiliates.
type AreaCrossed struct {
	Group  string // empty for the emergency alert area
	Inside bool
}

func (AreaCrossed) event() {}

type locationState struct {
	reporter *location.Reporter
	alarm    *alarm
}

// SetPosition tells the client where it is now. The velocity may be nil.
func (c *Client) SetPosition(at location.Point, velocity *location.Velocity) error {
	return c.act(func() error {
		ev := location.SetPosition{Position: at, Velocity: velocity}
		if err := c.feedLocation(ev); err != nil {
			return err
		}
		for _, hear := range c.hooks.moved {
			hear(ev)
		}
		return nil
	})
}

// SetRadio tells the client its cell and areas. The service areas also decide which
// MBMS bearers are in reach.
func (c *Client) SetRadio(radio location.Radio) error {
	return c.act(func() error {
		if err := c.feedLocation(location.SetRadio{Radio: radio}); err != nil {
			return err
		}
		var areas []mbms.ServiceArea
		for _, area := range radio.ServiceAreas {
			areas = append(areas, mbms.ServiceArea(area))
		}
		return c.feedMBMS(mbms.SetServiceAreas{Areas: areas})
	})
}

// Location returns what the client has been told of its position and cell.
func (c *Client) Location() location.Location { return read(c, c.location.reporter.Current) }

func (c *Client) startLocation() (err error) {
	s := &c.location
	s.alarm = c.newAlarm(func() { c.tellLocation(location.Tick{}) })
	c.hooks.routes = append(c.hooks.routes, c.receiveLocation, c.receiveAreaNotice)
	c.hooks.authorised.add(func() { c.tellLocation(location.Signalled{Signal: location.LogOn}) })
	c.hooks.calls = append(c.hooks.calls, c.locateOnCall)
	c.presence.aliasChanged = append(c.presence.aliasChanged, func(alias string, active bool) {
		signal := location.AliasDeactivated
		if active {
			signal = location.AliasActivated
		}
		c.tellLocation(location.Signalled{Signal: signal, Alias: alias})
	})
	c.hooks.locate, c.hooks.talkerLocation = c.locationBody, c.talkerLocation
	s.reporter, err = location.NewReporter(location.ReporterConfig{})
	return err
}

func (c *Client) feedLocation(ev location.Event) error {
	s := &c.location
	out, err := s.reporter.Handle(time.Now(), ev)
	for _, o := range out {
		if o, ok := o.(location.SendReport); ok && !c.closing {
			c.sendReport(o)
		}
	}
	s.alarm.set(s.reporter.Deadline())
	return err
}

// tellLocation is feedLocation for an event that cannot fail.
func (c *Client) tellLocation(ev location.Event) { _ = c.feedLocation(ev) }

// sendReport does not repeat a report that fails: the next one is newer.
func (c *Client) sendReport(o location.SendReport) {
	req, err := locating.ReportMessage(c.publicID(), c.server, o)
	if err != nil {
		c.log.Error("encoding a location report", "error", err)
		return
	}
	c.send(req, func(res *callsetup.Response) {
		if res.Final() && !res.Success() {
			c.log.Warn("location report refused", "error", res.Err())
		}
	})
}

func (c *Client) receiveLocation(in *sipua.Incoming) bool {
	if !locating.Is(in.Request) {
		return false
	}
	if c.cfg.Location.NoReports {
		c.respond(in, &callsetup.Response{Status: 403, Header: c.because("the client is set not to report its location")})
		return true
	}
	events, err := locating.ReadCommands(in.Request)
	if err != nil {
		c.refuseMessage(in, err)
		return true
	}
	c.respond(in, &callsetup.Response{Status: 200}) // before the report that it causes
	for _, ev := range events {
		if err := c.feedLocation(ev); err != nil {
			c.log.Warn("location configuration ignored", "error", err)
		}
	}
	return true
}

func (c *Client) refuseMessage(in *sipua.Incoming, err error) {
	c.log.Warn("MESSAGE refused", "error", err)
	c.respond(in, &callsetup.Response{Status: 400})
}

func (c *Client) receiveAreaNotice(in *sipua.Incoming) bool {
	notice, ok := locating.ReadNotice(in.Request)
	if !ok {
		return false
	}
	c.respond(in, &callsetup.Response{Status: 200})
	c.events.put(AreaCrossed(notice), notice.Group == "")
	done := func(err error) {
		if err != nil {
			c.log.Warn("acting on an area", "group", notice.Group, "error", err)
		}
	}
	change := c.hooks.deaffiliate
	if notice.Inside {
		change = c.hooks.affiliate
	}
	switch machine := c.calls.machine; {
	case c.cfg.Location.IgnoreAreas:
	case notice.Group != "":
		change(notice.Group, done)
	case notice.Inside && !machine.Emergency(emergency.Target{}).MES:
		id := machine.NewID()
		done(c.feedFor(id, call.Alert{Result: id}, done))
	}
	return true
}

func (c *Client) locateOnCall(o call.Output) {
	var events []location.Event
	switch o := o.(type) {
	case call.EmergencyChanged:
		events = append(events, location.SetEmergency{Emergency: o.State.MES})
		if o.State.MEA == emergency.MEAConfirmPending {
			events = append(events, location.Signalled{Signal: location.EmergencyAlert})
		}
	case call.Established:
		events = append(events, location.Signalled{Signal: callSignal(o.Info)})
	case call.Changed:
		if o.By == c.user && o.Info.Priority != emergency.Normal {
			events = append(events, location.Signalled{Signal: callSignal(o.Info)})
		}
	}
	for _, ev := range events {
		c.later(func() { c.tellLocation(ev) }) // so that the call's own requests go first
	}
}

func callSignal(info call.Info) location.Signal {
	switch group := info.Kind.IsGroup(); {
	case info.Priority == emergency.ImminentPeril:
		return location.ImminentPerilCall
	case info.Priority == emergency.Emergency && group:
		return location.EmergencyGroupCall
	case info.Priority == emergency.Emergency:
		return location.EmergencyPrivateCall
	case group:
		return location.GroupCall
	}
	return location.PrivateCall
}

// shownPosition returns the position that goes with a request for the floor, or nil.
func (c *Client) shownPosition() *location.Point {
	if c.cfg.Location.NoReports {
		return nil
	}
	return c.location.reporter.Current().Position
}

func (c *Client) locationBody(alert bool) []byte {
	report := c.location.reporter.AlertReport()
	if !alert {
		report = location.Report{Location: location.Location{Position: c.shownPosition()}}
		if report.Location.Position == nil {
			return nil
		}
	}
	body, err := (&location.Info{Report: &report}).Marshal()
	if err != nil {
		c.log.Error("encoding a location", "error", err)
		return nil
	}
	return body
}

func (c *Client) talkerLocation() floor.Location {
	if at := c.shownPosition(); at != nil {
		shown := floor.Location{Type: floor.LocationCoordinates, Latitude: at.Latitude, Longitude: at.Longitude}
		if at.Altitude != nil {
			shown.Altitude, shown.HasAltitude = max(*at.Altitude, -math.MaxInt16), true
		}
		return shown
	}
	return floor.Location{}
}
