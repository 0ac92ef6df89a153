package cases

import (
	"context"
	"math"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/location"
)

func init() {
	serverSuite.add("6.3.1", 2, "Location: event-triggered report", serverTriggeredReport)
	serverSuite.add("6.3.2", 3, "Location: report on demand", serverRequestedReport)
}

// expectLocation is table A.2.9.3-1 for a location body.
func (u *scriptedUE) expectLocation() sim.Node {
	m := u.expectMessage().Has("P-Asserted-Identity: <"+iutPSI+">").Bodies(sim.InfoType, sim.LocationType)
	m.Info().URI("mcptt-request-uri", u.user).Lacks("mcptt-calling-user-id")
	m.Reply(200).Send()
	return m.XML(sim.LocationType)
}

// configureLocation is steps 1 and 2 of both cases. It returns the TriggeringCriteria.
func (s *iut) configureLocation(triggers location.Triggers) sim.Node {
	content := func(seconds time.Duration) *location.Content {
		return &location.Content{Cell: true, Neighbours: true, Position: true, MinInterval: seconds * time.Second}
	}
	s.Step("1-2", 1)
	configuring := s.Do(func(ctx context.Context) error {
		return s.server.ConfigureLocation(ctx, s.ue1.user, location.Configuration{NonEmergency: content(25), Emergency: content(30), Triggers: triggers})
	})
	configuration := s.ue1.expectLocation().At("Configuration")
	configuring.OK()
	for element, interval := range map[string]string{"NonEmergencyLocationInformation": "25", "EmergencyLocationInformation": "30"} {
		configuration.At(element).Has("ServingEcgi", "NeighbouringEcgi", "GeographicalCoordinate").Lacks("MbmsSaId", "MbsfnArea").Is("minimumIntervalLength", interval)
	}
	return configuration.At("TriggeringCriteria").
		Lacks("TrackingAreaChange", "PlmnChange", "MbmsSaChange", "MbsfnAreaChange", "TravelledDistance", "McpttSignallingEvent", "GeographicalAreaChange/*")
}

// report is table A.2.8.3-1 with a report from cell 2, at 45° south and 90° east.
func (u *scriptedUE) report(attributes, triggers string) {
	value := func(name, kind, text string) string { return sim.El(name+` type="Normal"`, sim.El(kind, text)) }
	u.request("MESSAGE", sim.AcceptMCPTT).Send(sim.XML(sim.LocationType, "", sim.El(`Report ReportType="NonEmergency"`+attributes, triggers,
		sim.El("CurrentLocation", value("CurrentServingEcgi", "Ecgi", locationECGI(2)), value("NeighbouringEcgi", "Ecgi", locationECGI(1)),
			sim.El("CurrentCoordinate", value("longitude", "threebytes", "4194304"), value("latitude", "threebytes", "12582912")))))).Expect(200)
}

func (s *iut) checkSighting(seen location.Sighting) {
	l := seen.Report.Location
	s.Check(seen.Client.User == s.ue1.user && l.Cell != nil && *l.Cell == locationCell(2) && len(l.Neighbours) == 1 &&
		l.Position != nil && math.Hypot(l.Position.Latitude+45, l.Position.Longitude-90) < 1e-4, "the server has taken %+v", seen)
}

func serverTriggeredReport(r *sim.Run) {
	s := startIUT(r)
	s.login(s.ue1)
	s.configureLocation(location.Triggers{AnyCell: &location.Trigger{ID: "cell"}}).
		Is("CellChange/AnyCellChange/@TriggerId", "cell").Lacks("PeriodicReport", "CellChange/EnterSpecificCell", "CellChange/ExitSpecificCell")
	r.Step("3", 2)
	s.ue1.report("", sim.El("TriggerId", "cell"))
	seen := s.server.Locations(s.ue1.user)
	r.Require(len(seen) == 1 && len(seen[0].Report.Triggers) == 1 && seen[0].Report.Triggers[0] == "cell", "the server has %+v", seen)
	s.checkSighting(seen[0])
}

func serverRequestedReport(r *sim.Run) {
	s := startIUT(r)
	s.login(s.ue1)
	s.configureLocation(location.Triggers{Periodic: &location.Period{ID: "period", Every: 15 * time.Second}}).
		Is("PeriodicReport", "15").Is("PeriodicReport/@TriggerId", "period").Lacks("CellChange")
	r.Step("3", 2)
	locating := sim.Start(r, func(ctx context.Context) (location.Sighting, error) { return s.server.Locate(ctx, s.ue1.user) })
	id := s.ue1.expectLocation().Lacks("Configuration").Get("Request/@RequestId")
	r.Step("4", 3)
	s.ue1.report(sim.Attr("ReportID", id), "")
	s.checkSighting(locating.OK())
}
