package cases

import (
	"context"
	"math"

	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/location"
)

// 22.5 degrees east and 45 north are 2^24/16 and 2^23/2 in the coding of TS 23.032 6.1.
const ssAlertLongitude, ssAlertLatitude = "1048576", "4194304"

// alertMessage checks the MESSAGE that raises or cancels the user's alert.
func (u *ue) alertMessage(raise bool, request func(context.Context) error) *sim.Message {
	m := u.userMessage(request)
	m.Info().URI("mcptt-request-uri", groupA).Bool("alert-ind", raise).Is("mcptt-client-id/mcpttString", ueClientID).Lacks("emergency-ind", "originated-by")
	u.sendMessage(ssInfo("", when(!raise, sim.Bool("emergency-ind", false)), sim.Bool("alert-ind", raise),
		sim.Text("mcptt-client-id", ueClientID), sim.El("alert-ind-rcvd", "true")))
	var want emergency.State
	if raise {
		want = emergency.State{MES: true, MEA: emergency.MEAInitiated}
	}
	sim.Equal(u.Run, "the emergency states", u.client.Emergency(emergency.Target{ID: groupA}), want)
	return m
}

func init() {
	addUECase("6.1.1.15", 2, "Emergency alert and its cancel, originated", func(u *ue) {
		u.Must(u.client.SetPosition(location.Point{Longitude: 22.5, Latitude: 45}, nil))
		alert := u.step("1-2", 1).alertMessage(true, func(ctx context.Context) error { return u.client.Alert(ctx, groupA) })
		alert.XML(sim.LocationType).At("Report").Is("@ReportType", "Emergency").At("CurrentLocation/CurrentCoordinate").
			Is("longitude/threebytes", ssAlertLongitude).Is("latitude/threebytes", ssAlertLatitude)
		u.step("4-5", 2).alertMessage(false, func(ctx context.Context) error {
			return u.client.CancelAlert(ctx, client.AlertCancellation{Group: groupA})
		})
	})

	addUECase("6.1.1.16", 2, "Emergency alert and its cancel, terminated", func(u *ue) {
		alert := func(raised bool) sim.Part {
			return ssInfo(userB, sim.URI("mcptt-calling-group-id", groupA), sim.Bool("alert-ind", raised))
		}
		report := sim.El(`Report ReportType="Emergency"`, sim.El("CurrentLocation", sim.El("CurrentCoordinate",
			sim.El(`longitude type="Normal"`, sim.El("threebytes", ssAlertLongitude)), sim.El(`latitude type="Normal"`, sim.El("threebytes", ssAlertLatitude)))))
		u.step("1", 1).sendMessage(alert(true), sim.XML(sim.LocationType, "", report))
		news := told[client.AlertReceived](u.step("3a1", 1))
		u.Require(news.User == userB && news.Group == groupA && news.Location != nil && news.Location.Position != nil, "the user is told %+v", news)
		at := news.Location.Position
		u.Check(math.Hypot(at.Longitude-22.5, at.Latitude-45) < 1e-4, "the alert is from %+v", at)
		u.step("4", 2).sendMessage(alert(false))
		sim.Equal(u.Run, "the news", told[client.AlertCancelled](u.step("6a1", 2)), client.AlertCancelled{Group: groupA, User: userB, By: userB})
	})
}
