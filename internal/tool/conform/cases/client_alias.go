package cases

import "github.com/go-mcptt/mcptt/internal/tool/target"

func init() {
	prearranged := callOptions{Group: groupA, Talk: true, Alias: ueAlias}
	chat := callOptions{Kind: chatCall, Group: groupA, Talk: true, Alias: ueAlias}
	onDemand := func(o callOptions, g grant) func(*ue) {
		return func(u *ue) {
			u.activateAlias()
			u.step("1-3", 1).originate(o, g).established().toldGranted()
			u.step("4-5", 2).hangUp()
		}
	}
	addUECase("6.1.1.19", 2, "Pre-arranged call with a functional alias", onDemand(prearranged, grantFollows), target.FunctionalAliases)
	addUECase("6.1.2.13", 2, "Chat call with a functional alias", onDemand(chat, grantInAnswer), target.FunctionalAliases)

	addUECase("6.1.2.14", 2, "Chat call with a functional alias in a pre-established session", func(u *ue) {
		u.preEstablish().activateAlias()
		u.step("1-2", 1).originateByRefer(chat).established()
		u.step("3-4", 1).sendGranted().toldGranted()
		u.step("5-6", 2).leave()
	}, target.FunctionalAliases, target.PreEstablished)
}
