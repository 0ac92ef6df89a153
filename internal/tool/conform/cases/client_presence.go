package cases

import (
	"context"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/pidf"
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
	watching := u.user(func(ctx context.Context) error { return u.client.Watch(ctx, affiliation.Topic{ID: user}) })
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
func (w presenceWatch) change(change affiliation.Change) {
	join := len(change.Join) > 0
	changing := w.user(func(ctx context.Context) error { return w.client.ChangeAffiliation(ctx, change) })
	pID := w.expectChange(w.target, w.clientID, join)
	w.notify(ssAffiliation(w.target, w.clientID, when(join, "affiliating")+when(!join, "deaffiliating"), pID))
	w.begin()
	w.Check(!changing.Done(), "the change counts as made while it is still under way")
	w.notify(ssAffiliation(w.target, w.clientID, when(join, "affiliated"), pID))
	changing.OK()
}

// toldAffiliated checks the news of whether the watched user is in group A.
func (w presenceWatch) toldAffiliated(affiliated bool) {
	var want []affiliation.Affiliation
	if affiliated {
		want = append(want, affiliation.Affiliation{Group: groupA, Client: w.clientID, Status: pidf.Affiliated})
	}
	news := told[client.AffiliationsChanged](w.ue)
	w.Check(news.User == w.target && slices.Equal(news.Affiliations, want), "the user is told %+v, want %+v of %s", news, want, w.target)
}

// resubscribe is steps 2 and 3 of 5.3.29 within the dialog.
func (u *ue) resubscribe(s ssSubscription, accept, expires, target string) *sim.Message {
	m := s.Expect("SUBSCRIBE").Has("Event: "+s.event, "Accept: "+accept, "Expires: "+expires)
	m.Info().URI("mcptt-request-uri", target)
	m.Reply(200, "Expires: "+expires).Send()
	return m
}

// unwatch is the user ending a subscription, and the last NOTIFY that RFC 6665 has follow.
func (u *ue) unwatch(topic affiliation.Topic, s ssSubscription, accept, target string) *sim.Message {
	ending := u.user(func(ctx context.Context) error { return u.client.Unwatch(ctx, topic) })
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
		u.Check(slices.Contains(allowed, include), "the filter includes %s", include)
	}
	for _, needed := range allowed[:2] {
		u.Check(slices.Contains(asked, needed), "the filter does not include %s", needed)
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

// presenceByLocation is a client whose profile has rules for one area, and which stands outside it.
func presenceByLocation(r *sim.Run, rules func(p *config.UserProfile, enter, exit config.LocationCriteria)) *ue {
	area := []config.Area{{Polygon: &config.Polygon{Corners: []config.Point{
		{Latitude: 35.750, Longitude: 139.690}, {Latitude: 35.752, Longitude: 139.690},
		{Latitude: 35.752, Longitude: 139.692}, {Latitude: 35.750, Longitude: 139.692},
	}}}}
	u := newUE(r, func(c *client.Config) {
		rules(c.Documents.Profile, config.LocationCriteria{Enter: area}, config.LocationCriteria{Exit: area})
	})
	u.Step("1")
	u.walk(false)
	u.Quiet(10 * time.Second)
	return u
}

// walk moves about 100 m, across the edge of that area.
func (u *ue) walk(inside bool) {
	p := location.Point{Latitude: 35.7495, Longitude: 139.691}
	if inside {
		p.Latitude = 35.7504
	}
	u.Must(u.client.SetPosition(p, nil))
}

func init() {
	addUECase("5.3", 9, "Affiliation and de-affiliation: own, mandatory and negotiated", presenceAffiliationCase)

	addUECase("5.5", 3, "Subscription to service settings", func(u *ue) {
		topic := affiliation.Topic{Kind: affiliation.Settings}
		watch := func(ctx context.Context) error { return u.client.Watch(ctx, topic) }
		notified := func(s ssSubscription, watching *sim.Action[struct{}]) {
			s.notify(sim.XML(sim.SettingsType, sim.Attr("xmlns:mcs", "urn:3gpp:mcsSettings:1.0"), sim.El("entity"+sim.Attr("id", ueClientID),
				sim.El("am-settings", sim.El("answer-mode", "automatic")), sim.El("mcs:selected-user-profile-index", sim.El("mcs:user-profile-index", "2")))))
			watching.OK()
			all := told[client.SettingsChanged](u).Clients
			u.Check(len(all) == 1 && all[0].ClientID == ueClientID && all[0].AnswerMode == callsetup.AnswerAutomatic &&
				all[0].UserProfileIndex != nil && *all[0].UserProfileIndex == 2, "the user is told of the settings %+v", all)
		}
		watching := u.step("1-2", 1).user(watch)
		_, s := u.expectSubscribe(ssPSI, "poc-settings", sim.SettingsType, userA)
		notified(s, watching)
		watching = u.step("6-7", 2).user(watch)
		u.resubscribe(s, sim.SettingsType, presenceForever, userA)
		notified(s, watching)
		u.step("11-14", 3).unwatch(topic, s, sim.SettingsType, userA)
	})

	addUECase("5.7", 3, "Subscription to group dynamic data", func(u *ue) {
		topic := affiliation.Topic{Kind: affiliation.GroupData, ID: groupA}
		member := func(user, clientID string) string {
			expires := time.Now().Add(time.Hour).UTC().Format(time.RFC3339)
			return sim.El("tuple"+sim.Attr("id", user), sim.El("status", sim.El("mc:affiliation"+sim.Attr("client", clientID)+sim.Attr("expires", expires))))
		}
		u.step("1-2").originate(call.Options{Group: groupA}, noGrant)
		watching := u.step("4-6", 1).user(func(ctx context.Context) error { return u.client.Watch(ctx, topic) })
		subscribe, s := u.expectSubscribe(ssPSI, "presence", sim.PIDFType, groupA)
		u.checkGroupFilter(subscribe)
		u.Step("7-8", 2)
		s.notify(sim.XML(sim.PIDFType, sim.Attr("xmlns:mc", ssAffiliationNamespace)+sim.Attr("entity", groupA),
			member(userA, ueClientID), member(userB, presenceClientB), sim.El("mc:additionalData"+sim.Attr("groupCallOngoing", "true"))))
		watching.OK()
		news := told[client.GroupDataChanged](u)
		u.Check(news.Group == groupA && news.CallOngoing && len(news.Members) == 2 && news.Members[1].User == userB &&
			slices.Equal(news.Members[1].Clients, []string{presenceClientB}), "the user is told %+v", news)
		u.checkGroupFilter(u.step("9-11", 3).unwatch(topic, s, sim.PIDFType, groupA))
		u.step("14-15").hangUp()
	})

	addUECase("5.8", 4, "Functional alias: status, activation and deactivation", func(u *ue) {
		subscribe, s := u.step("1", 1).watchPresence(affiliation.Aliases, ssPresence(ssAliasNamespace, userA, ueClientID, "", ""))
		subscribe.Info().Is("anyExt/request-type", "functional-alias-status-determination")
		change := func(request func(context.Context, ...string) error, want ...affiliation.Alias) {
			changing := u.user(func(ctx context.Context) error { return request(ctx, ueAlias) })
			pID := u.expectAlias(want != nil)
			status := when(want != nil, sim.El("mc:functionalAlias"+sim.Attr("functionalAliasID", ueAlias)+sim.Attr("status", "activated")))
			s.notify(ssPresence(ssAliasNamespace, userA, ueClientID, status+" ", sim.El("mc:p-id-fa", pID)))
			changing.OK()
			got := told[client.AliasesChanged](u).Aliases
			u.Check(slices.Equal(got, want), "the user is told of the aliases %+v, want %+v", got, want)
		}
		u.Step("2", 2)
		change(u.client.ActivateAlias, affiliation.Alias{ID: ueAlias, Client: ueClientID, Status: pidf.Activated})
		u.Step("3-3E", 3)
		change(u.client.DeactivateAlias)
		u.step("4-7", 4).unwatch(affiliation.Topic{Kind: affiliation.Aliases}, s, sim.PIDFType, userA).
			Info().Is("anyExt/request-type", "functional-alias-status-determination")
	})

	clientSuite.add("5.9", 2, "Functional alias by location", func(r *sim.Run) {
		u := presenceByLocation(r, func(p *config.UserProfile, enter, exit config.LocationCriteria) {
			p.FunctionalAliases[0].Activate, p.FunctionalAliases[0].Deactivate = &enter, &exit
		})
		u.step("2-6", 1).walk(true)
		u.expectAlias(true)
		u.Quiet(10 * time.Second)
		u.step("8-12", 2).walk(false)
		u.expectAlias(false)
	})

	clientSuite.add("5.10", 2, "Affiliation by rules", func(r *sim.Run) {
		u := presenceByLocation(r, func(p *config.UserProfile, enter, exit config.LocationCriteria) {
			p.ImplicitAffiliations = []config.Entry{{URI: groupA}}
			p.Groups[0].Deaffiliate = []config.AffiliationRule{{Locations: []config.LocationCriteria{enter}}}
			p.Groups[0].Affiliate = []config.AffiliationRule{{Locations: []config.LocationCriteria{exit}}}
		})
		u.step("2-6", 1).walk(true)
		u.expectChange(userA, ueClientID, false)
		u.Quiet(10 * time.Second)
		u.step("8-12", 2).walk(false)
		u.expectChange(userA, ueClientID, true)
	})
}

func presenceAffiliationCase(u *ue) {
	a := []string{groupA}
	own := u.step("1-4A", 1).watchAffiliations(userA, ueClientID, "affiliated")
	u.Step("4B", 1)
	own.toldAffiliated(true)
	changed := func(w presenceWatch, steps string, purpose int, change affiliation.Change, toldStep string, toldPurpose int) {
		u.Step(steps, purpose)
		w.change(change)
		u.Step(toldStep, toldPurpose)
		w.toldAffiliated(len(change.Join) > 0)
	}
	changed(own, "4C-4I", 8, affiliation.Change{Leave: a}, "4J", 1)
	changed(own, "5-9A", 2, affiliation.Change{Join: a}, "10", 1)

	other := u.step("11-13B", 3).watchAffiliations(userB, presenceClientB, "")
	other.toldAffiliated(false)
	changed(other, "14-18A", 4, affiliation.Change{User: userB, Join: a}, "19", 3)
	changed(other, "20-23C", 5, affiliation.Change{User: userB, Leave: a}, "24", 3)

	m := u.step("25-27", 6).userMessage(func(ctx context.Context) error {
		return u.client.ChangeAffiliation(ctx, affiliation.Change{User: userB, Join: a, Negotiated: true})
	})
	m.Bodies(sim.InfoType, sim.CommandType).Info().URI("mcptt-request-uri", userB)
	m.XML(sim.CommandType).Is("affiliate/group", groupA).Lacks("de-affiliate")
	u.Step("28-29A")
	other.notify(ssAffiliation(userB, presenceClientB, "affiliating", ""))
	u.begin()
	other.notify(ssAffiliation(userB, presenceClientB, "affiliated", ""))
	u.Step("30", 3)
	other.toldAffiliated(true)
	u.step("31-33", 7).unwatch(affiliation.Topic{ID: userB}, other.ssSubscription, sim.PIDFType, userB)

	changed(own, "34-37C", 8, affiliation.Change{Leave: a}, "38", 1)
	u.step("39-40", 9).sendMessage(ssInfo(""), sim.XML(sim.CommandType, "", sim.El("affiliate", sim.El("group", groupA))))
	u.Step("41", 9)
	suggested := told[client.AffiliationSuggested](u).Change
	u.Require(slices.Equal(suggested.Join, a) && suggested.Leave == nil, "the user is asked to make the change %+v", suggested)
	u.Quiet(5 * time.Second) // until the user accepts
	changed(own, "42-46A", 9, suggested, "47", 1)
}
