package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

const regroupID = "sip:regroup-t@mcptt.example.org"

// A regroup has group A as its preconfigured group, whose key must then protect its speech.
type regroup struct{ groups, users []string }

func (r regroup) values() []string {
	return []string{"group", regroupID, "preconfigured", groupA, "groups", line.List(r.groups), "users", line.List(r.users)}
}

var regroupCall = callOptions{Group: regroupID, Talk: true}

func init() {
	add := func(number, title string, script func(*ue, regroup), r regroup) {
		addSiteCase(number, 5, title, ueSite{needsKeys: true}, func(u *ue) { script(u.step("1-3").createGroupB(), r) }, target.GroupManagement)
	}
	ofGroups, ofUsers := regroup{groups: []string{groupA, groupB}}, regroup{users: []string{userA, userB}}
	add("6.5.1", "Group regroup with a preconfigured group, originated", (*ue).originateRegroup, ofGroups)
	add("6.5.2", "Group regroup with a preconfigured group, terminated", (*ue).terminateRegroup, ofGroups)
	add("6.5.3", "User regroup with a preconfigured group, originated", (*ue).originateRegroup, ofUsers)
	add("6.5.4", "User regroup with a preconfigured group, terminated", (*ue).terminateRegroup, ofUsers)
}

func (u *ue) originateRegroup(r regroup) {
	request := func(action string, t line.Term, values ...string) sim.Node {
		requesting := u.user(t, values...)
		m := u.ss.Expect("MESSAGE").To(ssPSI).Has(sim.AcceptMCPTT, sim.AcceptICSI, sim.AssertedService).Lacks("P-Preferred-Service")
		m.Bodies(sim.InfoType, sim.RegroupType).Info().Is("mcptt-client-id/mcpttString", u.ClientID).Lacks("mcptt-calling-user-id")
		m.Reply(200).Send()
		requesting.OK()
		return m.XML(sim.RegroupType).At("mcpttregroup-Params").Is("regroup-action", action).Is("mcptt-regroup-uri/mcptt-regroup-uri", regroupID)
	}
	u.regroupOfGroups = r.groups != nil
	u.Step("4-5", 1)
	request("create", line.CreateRegroup, r.values()...).
		Is("preconfig-group-id/preconfigured-group", groupA).Is("groups-for-regroup/group", r.groups...).Is("users-for-regroup/user", r.users...)
	u.checkRegroup(line.Regrouped, r, "1")
	u.step("6-7", 2).originate(regroupCall, grantInAnswer)
	u.step("8", 3).toldGranted()
	u.step("9-10", 3).releaseIdle()
	u.step("11-12", 4).hangUp()
	u.Step("13-14", 5)
	request("remove", line.RemoveRegroup, "group", regroupID).Lacks("groups-for-regroup", "users-for-regroup")
	u.checkRegroup(line.RegroupRemoved, r, "0")
}

func (u *ue) terminateRegroup(r regroup) {
	list := func(name, item string, uris []string) string {
		var items []string
		for _, uri := range uris {
			items = append(items, sim.El(item, uri))
		}
		return when(items != nil, sim.El(name, items...))
	}
	notice := func(action, preconfigured, members string) {
		u.sendMessage(sim.Info(sim.Text("mcptt-client-id", presenceClientB)), sim.XML(sim.RegroupType, "", sim.El("mcpttregroup-Params",
			sim.El("preconfig-group-id", preconfigured), sim.El("mcptt-regroup-uri",
				sim.El("mcptt-regroup-uri", regroupID)), members, sim.El("regroup-action", action))))
	}
	u.regroupOfGroups = r.groups != nil
	u.Step("4", 1)
	notice("create", sim.El("preconfigured-group", groupA),
		list("groups-for-regroup", "group", r.groups)+list("users-for-regroup", "user", r.users))
	u.checkRegroup(line.Regrouped, r, "1")
	u.step("5-6", 2).originate(regroupCall, grantInAnswer)
	u.step("7", 3).toldGranted()
	u.step("8-9", 3).releaseIdle()
	u.step("10-11", 4).hangUp()
	u.Step("12", 5)
	notice("remove", "", "")
	u.checkRegroup(line.RegroupRemoved, r, "0")
}

func (u *ue) checkRegroup(notice line.Term, r regroup, kept string) {
	u.Told(notice, r.values()...)
	u.Shows(line.ShowClient, nil, "regroups", kept)
}
