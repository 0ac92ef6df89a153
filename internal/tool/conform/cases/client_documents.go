package cases

import (
	"fmt"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// siteOfGroupA is for a case in which the GMS tells of changes to group A, or makes group B.
var siteOfGroupA = ueSite{onlyGroupA: true, needsKeys: true}

func init() {
	addSiteCase("5.2", 3, "Group creation, regroup and teardown", siteOfGroupA, func(u *ue) {
		u.step("2-3", 1).createGroupB()

		combining := u.step("13-14", 2).user(line.CombineGroups, "group", groupT, "groups", line.List([]string{groupA, groupB}))
		post := u.web.expect("POST", ssGMSHost, xcapCreated+groupT)
		u.hasType(post, xcapOperationType)
		u.ParseXML(post.body, "document", xcapGMOPNamespace).At("request/group-regroup-creation/group").In(xcapListNamespace).
			Is("list-service/@uri", groupT).At("list-service/on-network-temporary").In(xcapGroupNamespace).
			Is("constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID", groupA, groupB)
		post.reply(200, sim.El("document"+sim.Attr("xmlns", xcapGMOPNamespace),
			sim.El("response", sim.El("group-regroup-creation-response",
				sim.El("temporary-group-document-ETag", "t1")))), "Content-Type", xcapOperationType)
		combining.OK()

		keyOfA := u.gmk
		u.step("14A", 2).notifyRegroup()
		u.originate(callOptions{Group: groupT, Talk: true}, grantInAnswer).established().toldGranted().talks()
		u.hangUp()

		tearing := u.step("21-22", 3).user(line.DeleteGroup, "group", groupT)
		u.web.expect("DELETE", ssGMSHost, xcapRoot+xcapGroups+groupT).reply(200, "")
		tearing.OK()

		u.gmk = keyOfA
		u.step("22A", 3).changeGroupA("")
		u.Shows(line.ShowGroup, line.With("group", groupA), "known", "yes", "regrouped-into", "")
		u.begin()
		u.notifyKeys(nil)
		if u.Protected {
			u.Told(line.GroupRemoved, "group", groupT)
		}
		u.originate(ueGroupCall, grantInAnswer).established().toldGranted().talks()
		u.hangUp()
	}, target.GroupManagement)
}

// notifyRegroup is table 5.3.22.3-1: groups A and B have become group T, whose key is then in use.
func (u *ue) notifyRegroup() {
	defer u.generic("5.3.22")()
	keyOfT := u.NewKey(mikey.GMK)
	u.changeGroupA(sim.El("gi:on-network-regrouped"+sim.Attr("temporary-MCPTT-group-ID", groupT)+
		sim.Attr("temporary-MCPTT-group-requestor", userA),
		sim.El("gi:constituent-MCPTT-group-IDs", sim.El("gi:constituent-MCPTT-group-ID", groupA),
			sim.El("gi:constituent-MCPTT-group-ID", groupB)),
		sim.El("gi:protect-media", fmt.Sprint(u.Protected))))
	u.notifyKeys(&keyOfT)
	u.Shows(line.ShowGroup, line.With("group", groupA), "regrouped-into", groupT)
	u.gmk = keyOfT
}

// createGroupB is table 5.3.26.3-1.
func (u *ue) createGroupB() *ue {
	defer u.generic("5.3.26")()
	creating := u.user(line.CreateGroup, "group", groupB, "members", line.List([]string{userA, userB, userC}), "protected",
		line.Flag(u.Protected))
	put := u.web.expect("PUT", ssGMSHost, xcapCreated+groupB)
	u.hasType(put, xcapGroupType)
	u.ParseXML(put.body, "group", xcapListNamespace).Is("list-service/@uri", groupB).Is("list-service/list/entry/@uri", userA, userB, userC).
		At("list-service/protect-media").In(xcapGroupNamespace)
	creating.Pending("the 201 (Created)")
	put.reply(201, "", "ETag", `"b1"`)
	creating.OK()
	return u
}
