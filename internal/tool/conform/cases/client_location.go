package cases

import (
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

func init() {
	addUECase("6.3.1", 3, "Location: event-triggered reports", ueTriggeredReports, target.Location)
	addUECase("6.3.2", 2, "Location: reports on demand, and full reconfiguration", ueRequestedReports, target.Location)
}

// Cells 1 and 2 are in one network and cell 4 in another.
func ueCell(n int) string       { return fmt.Sprintf("001-%02d-%d", 1+n/4, n) }
func locationECGI(n int) string { return fmt.Sprintf("001%03d%028b", 1+n/4, n) }

// A place is a position in degrees.
type place struct{ latitude, longitude float64 }

func locationContent(element, interval string, wanted ...string) string {
	var children []string
	for _, name := range wanted {
		children = append(children, sim.El(name))
	}
	return sim.El(element, append(children, sim.El("minimumIntervalLength", interval))...)
}

// locationCellsAndPosition asks for the same in either state, at two intervals.
func locationCellsAndPosition(normal, emergency string) string {
	wanted := []string{"ServingEcgi", "NeighbouringEcgi", "GeographicalCoordinate"}
	return locationContent("NonEmergencyLocationInformation", normal, wanted...) +
		locationContent("EmergencyLocationInformation", emergency, wanted...)
}

func locationConfiguration(content string, triggers ...string) sim.Part {
	return sim.XML(sim.LocationType, "", sim.El(`Configuration ConfigScope="Full"`,
		content, sim.El("TriggeringCriteria", append(triggers, sim.El("GeographicalAreaChange"))...)))
}

func (u *ue) camp(cell int, neighbours ...string) {
	u.Ask(line.Cell, "serving", ueCell(cell), "neighbours", line.List(neighbours), "service-areas", "1").OK()
}

func (u *ue) moveTo(at place) {
	u.Ask(line.Position, "latitude", fmt.Sprint(at.latitude), "longitude", fmt.Sprint(at.longitude)).OK()
}

// expectReport takes a MESSAGE of TS 24.379 13.3.4.2, and returns its Report.
func (u *ue) expectReport(requestID string, triggers ...string) sim.Node {
	defer u.Allow(2 * u.Slack(time.Minute))() // the longest timer that leads to one
	report := u.expectMessage().Has(sim.AcceptMCPTT).Bodies(sim.LocationType).XML(sim.LocationType).At("Report")
	if requestID == "" {
		report.Lacks("@ReportID")
	} else {
		report.Is("@ReportID", requestID)
	}
	return report.Is("@ReportType", "NonEmergency").Is("TriggerId", triggers...).At("CurrentLocation").Lacks("MbmsSaId", "MbsfnArea")
}

// checkPosition is for places north and east, and has the case's tolerances.
func (u *ue) checkPosition(current sim.Node, want place) {
	degrees := func(name string, step float64) float64 {
		code, err := strconv.Atoi(current.Get("CurrentCoordinate/" + name + "/threebytes"))
		u.Must(err)
		return float64(code) * step
	}
	longitude, latitude := degrees("longitude", 360.0/(1<<24)), degrees("latitude", 90.0/(1<<23))
	u.Want(math.Abs(longitude-want.longitude) <= 0.00016 && math.Abs(latitude-want.latitude) <= 0.00013,
		fmt.Sprint("the position ", want), fmt.Sprint("the position ", place{latitude, longitude}))
}

var locationPlaces = [...]place{{35.7531, 139.6891}, {35.7540, 139.6891}, {35.7540, 139.6902}}

func ueTriggeredReports(u *ue) {
	u.Omit("1B, 9B, 11C, 15", "RRC connections belong to the modem; cells and positions arrive as events")
	u.step("0").camp(1)
	u.moveTo(locationPlaces[0])
	u.step("1").sendMessage(locationConfiguration(locationCellsAndPosition("25", "30"),
		sim.El("CellChange", sim.El(`AnyCellChange TriggerId="CELLCHANGE"`))))
	configured := time.Now()
	u.step("1C-1D").moveTo(locationPlaces[1])
	u.Quiet(10 * time.Second)
	u.step("2").camp(2, ueCell(1))
	u.step("2A", 1).QuietUntil(configured, 25*time.Second)
	u.checkPosition(u.step("3", 1).expectReport("", "CELLCHANGE").
		Is("CurrentServingEcgi/Ecgi", locationECGI(2)).Is("NeighbouringEcgi/Ecgi", locationECGI(1)), locationPlaces[1])

	u.step("9").sendMessage(locationConfiguration(locationCellsAndPosition("10", "70"),
		sim.El("PlmnChange", sim.El(`AnyPlmnChange TriggerId="ANY PLMN"`)), sim.El(`PeriodicReport TriggerId="PERIODIC"`, "60")))
	u.step("9C-9D").moveTo(locationPlaces[2])
	u.Quiet(12 * time.Second)
	u.step("10").camp(4)
	reported := time.Now()
	inCell4 := func(current sim.Node) {
		u.checkPosition(current.Is("CurrentServingEcgi/Ecgi", locationECGI(4)).Lacks("NeighbouringEcgi"), locationPlaces[2])
	}
	inCell4(u.step("11", 2).expectReport("", "ANY PLMN"))
	u.step("11A-13", 2).QuietUntil(reported, time.Minute)
	inCell4(u.step("14", 3).expectReport("", "PERIODIC"))
}

func ueRequestedReports(u *ue) {
	u.Omit("1C, 3C, 10", "RRC connections belong to the modem")
	u.camp(1, ueCell(2))
	u.moveTo(locationPlaces[0])
	request := func(id string) {
		u.sendMessage(ssInfo(""), sim.XML(sim.LocationType, "", sim.El("Request"+sim.Attr("RequestId", id))))
	}
	positionOnly := func(current sim.Node) {
		u.checkPosition(current.Lacks("CurrentServingEcgi", "NeighbouringEcgi"), locationPlaces[0])
	}
	u.step("1-1AB").sendMessage(ssInfo(""), locationConfiguration(
		locationContent("NonEmergencyLocationInformation", "20", "GeographicalCoordinate")+
			locationContent("EmergencyLocationInformation", "5", "ServingEcgi"),
		sim.El(`PeriodicReport TriggerId="PERIODIC"`, "15")))
	u.step("1A-1DC").Quiet(10 * time.Second)
	u.Step("2-2B")
	request("1")
	reported := time.Now()
	positionOnly(u.step("3-3AA", 1).expectReport("1"))
	u.step("3A-3D", 1).QuietUntil(reported, 20*time.Second)
	positionOnly(u.step("3E-3G", 1).expectReport("", "PERIODIC"))

	u.step("4-4A").sendMessage(ssInfo(""), locationConfiguration(locationContent("NonEmergencyLocationInformation", "10", "ServingEcgi")))
	u.Step("5-5A")
	request("2")
	u.step("6-6A", 2).expectReport("2").Is("CurrentServingEcgi/Ecgi", locationECGI(1)).Lacks("NeighbouringEcgi", "CurrentCoordinate")
	u.step("9", 2).Quiet(25 * time.Second)
}
