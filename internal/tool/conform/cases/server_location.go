package cases

import (
	"fmt"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

func init() {
	serverSuite.add("6.3.1", 2, "Location: event-triggered report", serverTriggeredReport)
	serverSuite.add("6.3.2", 3, "Location: report on demand", serverRequestedReport)
}

// expectLocation is table A.2.9.3-1 for a location body.
func (u *scriptedUE) expectLocation() sim.Node {
	m := u.expectMessage().Has("P-Asserted-Identity: <"+u.site.PSI+">").Bodies(sim.InfoType, sim.LocationType)
	m.Info().URI("mcptt-request-uri", u.user).Lacks("mcptt-calling-user-id")
	m.Reply(200).Send()
	return m.XML(sim.LocationType)
}

// configureLocation is the preamble, and steps 1 and 2 of both cases. It returns the TriggeringCriteria.
func configureLocation(r *sim.Run, trigger ...string) (*iut, sim.Node) {
	r.Needs(target.Location)
	operatorCan(r, line.ServerConfigureLocation)
	s := startIUT(r, iutSettings{})
	s.login(s.ue1)
	s.Step("1-2", 1)
	configuring := s.operate(line.ServerConfigureLocation,
		append(trigger, "user", s.ue1.user, "interval", "25", "emergency_interval", "30")...)
	configuration := s.ue1.expectLocation().At("Configuration")
	configuring.OK()
	for element, interval := range map[string]string{"NonEmergencyLocationInformation": "25", "EmergencyLocationInformation": "30"} {
		configuration.At(element).Has("ServingEcgi", "NeighbouringEcgi", "GeographicalCoordinate").Lacks("MbmsSaId", "MbsfnArea").
			Is("minimumIntervalLength", interval)
	}
	return s, configuration.At("TriggeringCriteria").
		Lacks("TrackingAreaChange", "PlmnChange", "MbmsSaChange", "MbsfnAreaChange", "TravelledDistance",
			"McpttSignallingEvent", "GeographicalAreaChange/*")
}

// reportedCell is an ECGI in the network 001-01.
func reportedCell(n int) string { return fmt.Sprintf("001001%028b", n) }

// report is table A.2.8.3-1 with a report from cell 2, at 45° south and 90° east.
func (u *scriptedUE) report(attributes, triggers string) {
	value := func(name, kind, text string) string { return sim.El(name+` type="Normal"`, sim.El(kind, text)) }
	u.request("MESSAGE", sim.AcceptMCPTT).Send(sim.XML(sim.LocationType, "", sim.El(`Report ReportType="NonEmergency"`+attributes, triggers,
		sim.El("CurrentLocation", value("CurrentServingEcgi", "Ecgi", reportedCell(2)), value("NeighbouringEcgi", "Ecgi", reportedCell(1)),
			sim.El("CurrentCoordinate", value("longitude", "threebytes", "4194304"), value("latitude", "threebytes", "12582912")))))).Expect(200)
}

// reported is what the server must make of that report.
func (u *scriptedUE) reported(more ...string) []string {
	return append(more, "user", u.user, "cell", reportedCell(2), "neighbours", reportedCell(1), "latitude", "-45.0000", "longitude", "90.0000")
}

func serverTriggeredReport(r *sim.Run) {
	s, criteria := configureLocation(r, "cell_trigger", "cell")
	criteria.Is("CellChange/AnyCellChange/@TriggerId", "cell").
		Lacks("PeriodicReport", "CellChange/EnterSpecificCell", "CellChange/ExitSpecificCell")
	r.Step("3", 2)
	s.ue1.report("", sim.El("TriggerId", "cell"))
	r.Shows(line.ServerLastLocation, line.With("user", s.ue1.user), s.ue1.reported("triggers", "cell")...)
}

func serverRequestedReport(r *sim.Run) {
	operatorCan(r, line.ServerLocate)
	s, criteria := configureLocation(r, "periodic_trigger", "period", "period", "15")
	criteria.Is("PeriodicReport", "15").Is("PeriodicReport/@TriggerId", "period").Lacks("CellChange")
	r.Step("3", 2)
	locating := s.operate(line.ServerLocate, "user", s.ue1.user)
	id := s.ue1.expectLocation().Lacks("Configuration").Get("Request/@RequestId")
	r.Step("4", 3)
	s.ue1.report(sim.Attr("ReportID", id), "")
	if got, want := locating.OK(), line.With(s.ue1.reported()...); !r.Attended() {
		r.Want(got.Has(want), "the operator is given "+want.String(), got.String())
	}
}
