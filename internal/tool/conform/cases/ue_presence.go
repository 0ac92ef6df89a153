package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
)

const (
	ssAffiliationNamespace = "urn:3gpp:ns:mcpttPresInfo:1.0"
	ssAliasNamespace       = "urn:3gpp:ns:mcpttPresInfoFA:1.0"
)

// ssPresence writes the PIDF of one client. The prefix mc stands for the namespace.
func ssPresence(namespace, user, clientID, status, pID string) sim.Part {
	return sim.XML(sim.PIDFType, sim.Attr("xmlns:mc", namespace)+sim.Attr("entity", user),
		sim.El("tuple"+sim.Attr("id", clientID), when(status != "", sim.El("status", status))), pID)
}

// ssAffiliation is a client's affiliation to group A. An empty status means none.
func ssAffiliation(user, clientID, status, pID string) sim.Part {
	element := sim.El("mc:affiliation" + sim.Attr("group", groupA) + sim.Attr("status", status))
	return ssPresence(ssAffiliationNamespace, user, clientID, when(status != "", element), when(pID != "", sim.El("mc:p-id", pID)))
}

// watchPresence is 5.3.29 for the user's own state.
func (u *ue) watchPresence(topic string, state sim.Part) (*sim.Message, ssSubscription) {
	watching := u.watch("topic", topic)
	subscribe, s := u.expectSubscribe(ssPSI, "presence", sim.PIDFType, userA)
	s.notify(state)
	watching.OK()
	return subscribe, s
}

// expectPublish answers a PUBLISH of the user's own presence, and returns its PIDF.
func (u *ue) expectPublish(expires string) sim.Node {
	m := u.ss.Expect("PUBLISH").To(ssPSI).Has("Event: presence", "Expires: "+expires, sim.PreferredService)
	m.Info().URI("mcptt-request-uri", userA)
	m.Reply(200, "Expires: "+expires, "SIP-ETag: "+u.Unique()).Send()
	return m.XML(sim.PIDFType).Is("@entity", userA).Is("tuple/@id", u.ClientID)
}

// activateAlias is 5.3.36 and 5.3.37.
func (u *ue) activateAlias() {
	defer u.generic("5.3.36, 5.3.37")()
	subscribe, s := u.watchPresence("aliases", ssPresence(ssAliasNamespace, userA, u.ClientID, "", ""))
	subscribe.Info().Is("anyExt/request-type", "functional-alias-status-determination")

	activating := u.user(line.ActivateAlias, "alias", ueAlias)
	published := u.expectPublish("4294967295")
	published.At("tuple/status/functionalAlias").In(ssAliasNamespace).Is("@functionalAliasID", ueAlias)
	s.notify(ssPresence(ssAliasNamespace, userA, u.ClientID,
		sim.El("mc:functionalAlias"+sim.Attr("functionalAliasID", ueAlias)+sim.Attr("status", "activated")), sim.El("mc:p-id-fa",
			published.Get("p-id-fa"))))
	activating.OK()
}
