package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// 22.5 degrees east and 45 north are 2^24/16 and 2^23/2 in the coding of TS 23.032 6.1.
const ssAlertLongitude, ssAlertLatitude = "1048576", "4194304"

// alertMessage checks the MESSAGE that raises or cancels the user's alert.
func (u *ue) alertMessage(raise bool, request line.Term) *sim.Message {
	m := u.userMessage(request, "group", groupA)
	m.Info().URI("mcptt-request-uri", groupA).Bool("alert-ind", raise).Is("mcptt-client-id/mcpttString", u.ClientID).
		Lacks("emergency-ind", "originated-by")
	u.sendMessage(ssInfo("", when(!raise, sim.Bool("emergency-ind", false)), sim.Bool("alert-ind", raise),
		sim.Text("mcptt-client-id", u.ClientID), sim.El("alert-ind-rcvd", "true")))
	states := restingStates()
	if raise {
		states = restingStates("mes", "yes", "mea", alertInitiated)
	}
	u.Shows(line.ShowEmergency, line.With("group", groupA), states...)
	return m
}

func init() {
	addUECase("6.1.1.15", 2, "Emergency alert and its cancel, originated", func(u *ue) {
		u.moveTo(place{latitude: 45, longitude: 22.5})
		alert := u.step("1-2", 1).alertMessage(true, line.Alert)
		alert.XML(sim.LocationType).At("Report").Is("@ReportType", "Emergency").At("CurrentLocation/CurrentCoordinate").
			Is("longitude/threebytes", ssAlertLongitude).Is("latitude/threebytes", ssAlertLatitude)
		u.step("4-5", 2).alertMessage(false, line.CancelAlert)
	})

	addUECase("6.1.1.16", 2, "Emergency alert and its cancel, terminated", func(u *ue) {
		alert := func(raised bool) sim.Part {
			return ssInfo(userB, sim.URI("mcptt-calling-group-id", groupA), sim.Bool("alert-ind", raised))
		}
		report := sim.El(`Report ReportType="Emergency"`, sim.El("CurrentLocation", sim.El("CurrentCoordinate",
			sim.El(`longitude type="Normal"`, sim.El("threebytes", ssAlertLongitude)), sim.El(`latitude type="Normal"`,
				sim.El("threebytes", ssAlertLatitude)))))
		u.step("1", 1).sendMessage(alert(true), sim.XML(sim.LocationType, "", report))
		u.step("3a1", 1).Told(line.Alerted, "user", userB, "group", groupA, "latitude", "45.0000", "longitude", "22.5000")
		u.step("4", 2).sendMessage(alert(false))
		u.step("6a1", 2).Told(line.AlertCancelled, "group", groupA, "user", userB, "by", userB)
	})
}
