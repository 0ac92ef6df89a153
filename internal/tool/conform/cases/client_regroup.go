package cases

import (
	"context"
	"reflect"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

const regroupID = "sip:regroup-t@mcptt.example.org"

// Group A is the preconfigured group, so its key must protect the regroup's speech.
var (
	regroupOfGroups = affiliation.Regroup{ID: regroupID, Preconfigured: groupA, Groups: []string{groupA, groupB}}
	regroupOfUsers  = affiliation.Regroup{ID: regroupID, Preconfigured: groupA, Users: []string{userA, userB}}
	regroupCall     = call.Options{Group: regroupID, Talk: true}
)

func init() {
	clientSuite.add("6.5.1", 5, "Group regroup with a preconfigured group, originated", func(r *sim.Run) { newGroupMakingUE(r).originateRegroup(regroupOfGroups) })
	clientSuite.add("6.5.2", 5, "Group regroup with a preconfigured group, terminated", func(r *sim.Run) { newGroupMakingUE(r).terminateRegroup(regroupOfGroups) })
	clientSuite.add("6.5.3", 5, "User regroup with a preconfigured group, originated", func(r *sim.Run) { newGroupMakingUE(r).originateRegroup(regroupOfUsers) })
	clientSuite.add("6.5.4", 5, "User regroup with a preconfigured group, terminated", func(r *sim.Run) { newGroupMakingUE(r).terminateRegroup(regroupOfUsers) })
}

func (u *ue) originateRegroup(r affiliation.Regroup) {
	request := func(action string, f func(context.Context) error) sim.Node {
		requesting := u.user(f)
		m := u.ss.Expect("MESSAGE").To(ssPSI).Has(sim.AcceptMCPTT, sim.AcceptICSI, sim.AssertedService).Lacks("P-Preferred-Service")
		m.Bodies(sim.InfoType, sim.RegroupType).Info().Is("mcptt-client-id/mcpttString", ueClientID).Lacks("mcptt-calling-user-id")
		m.Reply(200).Send()
		requesting.OK()
		return m.XML(sim.RegroupType).At("mcpttregroup-Params").Is("regroup-action", action).Is("mcptt-regroup-uri/mcptt-regroup-uri", regroupID)
	}
	u.regroupOfGroups = r.Groups != nil
	u.Step("4-5", 1)
	request("create", func(ctx context.Context) error { return u.client.CreateRegroup(ctx, r) }).
		Is("preconfig-group-id/preconfigured-group", r.Preconfigured).Is("groups-for-regroup/group", r.Groups...).Is("users-for-regroup/user", r.Users...)
	u.checkRegroup(told[client.Regrouped](u).Regroup, r, 1)
	u.step("6-7", 2).originate(regroupCall, grantInAnswer)
	u.step("8", 3).toldGranted()
	u.step("9-10", 3).releaseIdle()
	u.step("11-12", 4).hangUp()
	u.Step("13-14", 5)
	request("remove", func(ctx context.Context) error { return u.client.RemoveRegroup(ctx, regroupID) }).Lacks("groups-for-regroup", "users-for-regroup")
	u.checkRegroup(told[client.RegroupRemoved](u).Regroup, r, 0)
}

func (u *ue) terminateRegroup(r affiliation.Regroup) {
	list := func(name, item string, uris []string) string {
		var items []string
		for _, uri := range uris {
			items = append(items, sim.El(item, uri))
		}
		return when(items != nil, sim.El(name, items...))
	}
	notice := func(action, preconfigured, members string) {
		u.sendMessage(sim.Info(sim.Text("mcptt-client-id", presenceClientB)), sim.XML(sim.RegroupType, "", sim.El("mcpttregroup-Params",
			sim.El("preconfig-group-id", preconfigured), sim.El("mcptt-regroup-uri", sim.El("mcptt-regroup-uri", regroupID)), members, sim.El("regroup-action", action))))
	}
	u.regroupOfGroups = r.Groups != nil
	u.Step("4", 1)
	notice("create", sim.El("preconfigured-group", r.Preconfigured), list("groups-for-regroup", "group", r.Groups)+list("users-for-regroup", "user", r.Users))
	u.checkRegroup(told[client.Regrouped](u).Regroup, r, 1)
	u.step("5-6", 2).originate(regroupCall, grantInAnswer)
	u.step("7", 3).toldGranted()
	u.step("8-9", 3).releaseIdle()
	u.step("10-11", 4).hangUp()
	u.Step("12", 5)
	notice("remove", "", "")
	u.checkRegroup(told[client.RegroupRemoved](u).Regroup, r, 0)
}

func (u *ue) checkRegroup(got, want affiliation.Regroup, kept int) {
	u.Check(reflect.DeepEqual(got, want), "the user is told of the regroup %+v, want %+v", got, want)
	sim.Equal(u.Run, "the number of regroups", len(u.client.Regroups()), kept)
}
