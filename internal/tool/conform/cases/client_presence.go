package cases

import (
	"fmt"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
)

const (
	presenceClientB = "urn:uuid:0b0b0b0b-1111-4222-8333-444444444444"
	presenceForever = "4294967295"
	emptyStatus     = "TS 24.379 9.3.1.2 demands one, so it is checked to have no affiliation"
)

// A presenceWatch is the client's subscription to one user's affiliations.
type presenceWatch struct {
	*ue
	ssSubscription
	target, clientID string
}

// watchAffiliations is 5.3.29. The first notification has group A in that status.
func (u *ue) watchAffiliations(user, clientID, status string) presenceWatch {
	watching := u.watch("topic", "affiliations", "user", user)
	_, s := u.expectSubscribe(ssPSI, "presence", sim.PIDFType, user)
	s.notify(ssAffiliation(user, clientID, status, ""))
	watching.OK()
	return presenceWatch{u, s, user, clientID}
}

// expectChange is steps 2 and 3 of 5.3.34, for group A. It returns the p-id.
func (u *ue) expectChange(user, clientID string, join bool) string {
	expires, groups := "0", []string(nil)
	if join {
		expires, groups = presenceForever, []string{groupA}
	} else {
		u.Omit("no status element in the PUBLISH", emptyStatus)
	}
	m := u.ss.Expect("PUBLISH").To(ssPSI).Has("Event: presence", "Expires: "+expires, sim.PreferredService)
	m.Bodies(sim.InfoType, sim.PIDFType).Info().URI("mcptt-request-uri", user)
	doc := m.XML(sim.PIDFType).Is("@entity", user).Is("tuple/@id", clientID).Is("tuple/status/affiliation/@group", groups...)
	doc.Lacks("tuple/status/affiliation/@status", "tuple/status/affiliation/@expires").At("p-id").In(ssAffiliationNamespace)
	m.Reply(200, "Expires: "+expires, "SIP-ETag: "+u.Unique()).Send()
	return doc.Get("p-id")
}

// change is 5.3.34. The user's request must last until its last step.
func (w presenceWatch) change(join bool) {
	defer w.generic("5.3.34")()
	changing := w.user(line.Affiliate, "user", when(w.target != userA, w.target), "join", when(join, groupA), "leave", when(!join, groupA))
	pID := w.expectChange(w.target, w.clientID, join)
	w.notify(ssAffiliation(w.target, w.clientID, when(join, "affiliating")+when(!join, "deaffiliating"), pID))
	w.begin()
	changing.Pending("the change is made")
	w.notify(ssAffiliation(w.target, w.clientID, when(join, "affiliated"), pID))
	changing.OK()
}

// toldAffiliated checks that the user is told whether the watched user is in group A.
func (w presenceWatch) toldAffiliated(affiliated bool) {
	w.Told(line.Affiliations, "user", w.target,
		"groups", when(affiliated, groupA), "clients", when(affiliated, w.clientID), "statuses", when(affiliated, "affiliated"))
}

// resubscribe is steps 2 and 3 of 5.3.29 within the dialog.
func (u *ue) resubscribe(s ssSubscription, accept, expires, target string) *sim.Message {
	m := s.Expect("SUBSCRIBE").Has("Event: "+s.event, "Accept: "+accept, "Expires: "+expires)
	m.Info().URI("mcptt-request-uri", target)
	m.Reply(200, "Expires: "+expires).Send()
	return m
}

// unwatch is the user ending a subscription, and the last NOTIFY that RFC 6665 has follow.
func (u *ue) unwatch(topic []string, s ssSubscription, accept, target string) *sim.Message {
	ending := u.user(line.Unwatch, topic...)
	m := u.resubscribe(s, accept, "0", target)
	ending.OK()
	s.Request("NOTIFY", "Event: "+s.event, "Subscription-State: terminated;reason=timeout").Send().Expect(200)
	return m
}

// checkGroupFilter checks a filter for group dynamic data against TS 24.379 9.3.2.2. It must
// ask for what the NOTIFY of case 5.7 tells: the members, and whether a call is going on.
func (u *ue) checkGroupFilter(subscribe *sim.Message) {
	const (
		members    = `//pidf:presence/pidf:tuple/pidf:status/pidf:affiliation/@pidf:client [@pidf:status="affiliated"]`
		additional = "//pidf:presence/pidf:additionalData/@pidf:"
	)
	allowed := []string{
		members, additional + "groupCallOngoing", additional + "groupBroadcastAlias", additional + "groupRegroupAlias",
		"//pidf:presence/pidf:groupStatus/@pidf:ModifiedBy",
	}
	asked := subscribe.Bodies(sim.InfoType, sim.FilterType).XML(sim.FilterType).Is("ns-bindings/ns-binding/@prefix", "pidf", "mcpttPI10").
		Is("ns-bindings/ns-binding/@urn", "urn:ietf:params:xml:ns:pidf", ssAffiliationNamespace).
		At("filter").Has("@id").Lacks("@uri", "@domain", "what/include/@type", "what/exclude").All("what/include")
	for _, include := range asked {
		u.Want(slices.Contains(allowed, include), fmt.Sprintf("a filter that includes only of %q", allowed), include)
	}
	for _, needed := range allowed[:2] {
		u.Want(slices.Contains(asked, needed), "a filter that includes "+needed, fmt.Sprintf("%q", asked))
	}
}

// expectAlias is steps 3 and 4 of 5.3.37. It returns the p-id-fa.
func (u *ue) expectAlias(activate bool) string {
	if !activate {
		return u.expectPublish("0").Lacks("tuple/status/functionalAlias").Get("p-id-fa")
	}
	doc := u.expectPublish(presenceForever).Lacks("tuple/status/take-over")
	doc.At("tuple/status/functionalAlias").In(ssAliasNamespace).Is("@functionalAliasID", ueAlias).Lacks("@status", "@expires")
	doc.At("p-id-fa").In(ssAliasNamespace)
	return doc.Get("p-id-fa")
}

// ssArea is a criterion for one area, whose corners are at 35.750 and 35.752 degrees north and
// 139.690 and 139.692 east, in the coding of TS 23.032 6.1.
func ssArea(criterion string) string {
	const south, north, west, east = "3332141", "3332327", "6510025", "6510119"
	corner := func(longitude, latitude string) string {
		return sim.El("Corner", sim.El("Longitude", longitude), sim.El("Latitude", latitude))
	}
	return sim.El(criterion, sim.El("PolygonArea", corner(west, south), corner(west, north), corner(east, north), corner(east, south)))
}

// standOutside is the first step of the cases whose profile has rules for that area.
func (u *ue) standOutside() {
	u.step("1").walk(false)
	u.Quiet(10 * time.Second)
}

// walk moves about 100 m, across the edge of that area.
func (u *ue) walk(inside bool) {
	at := place{35.7495, 139.691}
	if inside {
		at.latitude = 35.7504
	}
	u.moveTo(at)
}

func init() {
	addUECase("5.3", 9, "Affiliation and de-affiliation: own, mandatory and negotiated", presenceAffiliationCase)

	addUECase("5.5", 3, "Subscription to service settings", func(u *ue) {
		topic := []string{"topic", "settings"}
		notified := func(s ssSubscription, watching *sim.Request) {
			s.notify(sim.XML(sim.SettingsType, sim.Attr("xmlns:mcs", "urn:3gpp:mcsSettings:1.0"), sim.El("entity"+sim.Attr("id", u.ClientID),
				sim.El("am-settings", sim.El("answer-mode", "automatic")), sim.El("mcs:selected-user-profile-index",
					sim.El("mcs:user-profile-index", "2")))))
			watching.OK()
			u.Told(line.Settings, "clients", u.ClientID, "answer-modes", "automatic", "profiles", "2")
		}
		watching := u.step("1-2", 1).watch(topic...)
		_, s := u.expectSubscribe(ssPSI, "poc-settings", sim.SettingsType, userA)
		notified(s, watching)
		watching = u.step("6-7", 2).watch(topic...)
		u.resubscribe(s, sim.SettingsType, presenceForever, userA)
		notified(s, watching)
		u.step("11-14", 3).unwatch(topic, s, sim.SettingsType, userA)
	})

	addUECase("5.7", 3, "Subscription to group dynamic data", func(u *ue) {
		topic := []string{"topic", "group-data", "group", groupA}
		member := func(user, clientID string) string {
			expires := time.Now().Add(time.Hour).UTC().Format(time.RFC3339)
			return sim.El("tuple"+sim.Attr("id", user),
				sim.El("status", sim.El("mc:affiliation"+sim.Attr("client", clientID)+sim.Attr("expires", expires))))
		}
		u.step("1-2").originate(callOptions{Group: groupA}, noGrant)
		watching := u.step("4-6", 1).watch(topic...)
		subscribe, s := u.expectSubscribe(ssPSI, "presence", sim.PIDFType, groupA)
		u.checkGroupFilter(subscribe)
		u.Step("7-8", 2)
		s.notify(sim.XML(sim.PIDFType, sim.Attr("xmlns:mc", ssAffiliationNamespace)+sim.Attr("entity", groupA),
			member(userA, u.ClientID), member(userB, presenceClientB), sim.El("mc:additionalData"+sim.Attr("groupCallOngoing", "true"))))
		watching.OK()
		u.Told(line.GroupData, "group", groupA, "call-ongoing", "yes",
			"users", line.List([]string{userA, userB}), "clients", line.List([]string{u.ClientID, presenceClientB}))
		u.checkGroupFilter(u.step("9-11", 3).unwatch(topic, s, sim.PIDFType, groupA))
		u.step("14-15").hangUp()
	})

	addUECase("5.8", 4, "Functional alias: status, activation and deactivation", func(u *ue) {
		subscribe, s := u.step("1", 1).watchPresence("aliases", ssPresence(ssAliasNamespace, userA, u.ClientID, "", ""))
		subscribe.Info().Is("anyExt/request-type", "functional-alias-status-determination")
		change := func(request line.Term, active bool) {
			changing := u.user(request, "alias", ueAlias)
			pID := u.expectAlias(active)
			status := when(active, sim.El("mc:functionalAlias"+sim.Attr("functionalAliasID", ueAlias)+sim.Attr("status", "activated")))
			s.notify(ssPresence(ssAliasNamespace, userA, u.ClientID, status+" ", sim.El("mc:p-id-fa", pID)))
			changing.OK()
			u.Told(line.Aliases, "aliases", when(active, ueAlias), "clients", when(active, u.ClientID), "statuses", when(active, "activated"))
		}
		u.Step("2", 2)
		change(line.ActivateAlias, true)
		u.Step("3-3E", 3)
		change(line.DeactivateAlias, false)
		u.step("4-7", 4).unwatch([]string{"topic", "aliases"}, s, sim.PIDFType, userA).
			Info().Is("anyExt/request-type", "functional-alias-status-determination")
	}, target.FunctionalAliases)

	enter, exit := ssArea("EnterSpecificArea"), ssArea("ExitSpecificArea")
	aliasRules := sim.El("LocationCriteriaForActivation", enter) + sim.El("LocationCriteriaForDeactivation", exit)
	addSiteCase("5.9", 2, "Functional alias by location", ueSite{aliasRules: aliasRules}, func(u *ue) {
		u.standOutside()
		u.step("2-6", 1).walk(true)
		u.expectAlias(true)
		u.Quiet(10 * time.Second)
		u.step("8-12", 2).walk(false)
		u.expectAlias(false)
	}, target.FunctionalAliases, target.Location)

	groupRules := sim.El("RulesForAffiliation", sim.El("ListOfLocationCriteria", exit)) +
		sim.El("RulesForDeaffiliation", sim.El("ListOfLocationCriteria", enter))
	addSiteCase("5.10", 2, "Affiliation by rules", ueSite{groupRules: groupRules}, func(u *ue) {
		u.standOutside()
		u.step("2-6", 1).walk(true)
		u.expectChange(userA, u.ClientID, false)
		u.Quiet(10 * time.Second)
		u.step("8-12", 2).walk(false)
		u.expectChange(userA, u.ClientID, true)
	}, target.Location)
}

func presenceAffiliationCase(u *ue) {
	const join, leave = true, false
	own := u.step("1-4A", 1).watchAffiliations(userA, u.ClientID, "affiliated")
	u.Step("4B", 1)
	own.toldAffiliated(true)
	changed := func(w presenceWatch, steps string, purpose int, joins bool, toldStep string, toldPurpose int) {
		u.Step(steps, purpose)
		w.change(joins)
		u.Step(toldStep, toldPurpose)
		w.toldAffiliated(joins)
	}
	changed(own, "4C-4I", 8, leave, "4J", 1)
	changed(own, "5-9A", 2, join, "10", 1)

	other := u.step("11-13B", 3).watchAffiliations(userB, presenceClientB, "")
	other.toldAffiliated(false)
	changed(other, "14-18A", 4, join, "19", 3)
	changed(other, "20-23C", 5, leave, "24", 3)

	m := u.step("25-27", 6).userMessage(line.Affiliate, "user", userB, "join", groupA, "negotiated", "yes")
	m.Bodies(sim.InfoType, sim.CommandType).Info().URI("mcptt-request-uri", userB)
	m.XML(sim.CommandType).Is("affiliate/group", groupA).Lacks("de-affiliate")
	u.Step("28-29A")
	other.notify(ssAffiliation(userB, presenceClientB, "affiliating", ""))
	u.begin()
	other.notify(ssAffiliation(userB, presenceClientB, "affiliated", ""))
	u.Step("30", 3)
	other.toldAffiliated(true)
	u.step("31-33", 7).unwatch([]string{"topic", "affiliations", "user", userB}, other.ssSubscription, sim.PIDFType, userB)

	changed(own, "34-37C", 8, leave, "38", 1)
	u.step("39-40", 9).sendMessage(ssInfo(""), sim.XML(sim.CommandType, "", sim.El("affiliate", sim.El("group", groupA))))
	u.Step("41", 9)
	u.Told(line.AffiliationSuggested, "join", groupA, "leave", "")
	u.Quiet(5 * time.Second) // until the user accepts
	changed(own, "42-46A", 9, join, "47", 1)
}
