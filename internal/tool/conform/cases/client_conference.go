package cases

import (
	"fmt"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

// notifyConference tells the state of users A, B and C, and checks that the user is shown it.
func (u *ue) notifyConference(s ssSubscription, version int, statusOfC string) {
	var users []string
	ids, statuses := []string{userA, userB, userC}, []string{"connected", "connected", statusOfC}
	for i, status := range statuses {
		user := ids[i]
		users = append(users, sim.El("user"+sim.Attr("entity", user), sim.El("endpoint"+sim.Attr("entity", user), sim.El("status", status))))
	}
	s.notify(ssInfo("", sim.URI("mcptt-calling-group-id", groupA)),
		sim.XML(sim.ConferenceType, sim.Attr("entity", groupA)+sim.Attr("version", fmt.Sprint(version)), sim.El("users", users...)))
	u.toldOfCall(line.Participants, "users", line.List(ids), "statuses", line.List(statuses))
}

func init() {
	addUECase("6.1.3.1", 4, "Conference event package", func(u *ue) {
		u.step("1-3", 1).originate(ueGroupCall, grantInAnswer).established().toldGranted()

		watching := u.step("4").watch("topic", "participants")
		subscribe, subscription := u.step("5-8", 2).expectSubscribe(u.sessionID, "conference", sim.ConferenceType, groupA)
		subscribe.Has(sim.AcceptICSI).Lacks("Call-ID: " + u.dialog.CallID)
		u.notifyConference(subscription, 1, "connected")
		watching.OK()
		u.step("9-10", 2).notifyConference(subscription, 2, "disconnected")

		unwatching := u.step("11-13", 3).user(line.Unwatch, "topic", "participants")
		end := subscription.Expect("SUBSCRIBE").Has("Expires: 0", "Event: conference", "Accept: "+sim.ConferenceType, sim.AcceptICSI)
		end.Info().URI("mcptt-request-uri", groupA)
		end.Reply(200, "Expires: 0").Send()
		unwatching.OK()
		u.step("14-15", 4).hangUp()
	})
}
