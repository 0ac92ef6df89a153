package cases

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/mikey"
)

const (
	xcapUEConfig    = "org.3gpp.mcptt.ue-config/users/" + userA + "/" + ueClientID
	xcapProfile     = "org.3gpp.mcptt.user-profile/users/" + userA + "/mcptt-user-profile-0.xml"
	xcapService     = "org.3gpp.mcptt.service-config/global/service-config.xml"
	xcapGroups      = "org.openmobilealliance.groups/global/byGroupID/"
	xcapKeysOfA     = "org.3gpp.MCPTT-GKTP/global/byGroupID/" + groupA + "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
	xcapCreationXUI = "sip:groups@mcptt.example.org"
	xcapCreated     = "/xcap-root/org.openmobilealliance.groups/users/" + xcapCreationXUI + "/"

	xcapGroupType      = "application/vnd.oma.poc.groups+xml"
	xcapOperationType  = "application/vnd.3gpp.GMOP+xml"
	xcapListNamespace  = "urn:oma:xml:poc:list-service"
	xcapGroupNamespace = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	xcapGMOPNamespace  = "urn:3gpp:ns:mcpttGMOP:1.0"
)

func init() {
	configured := func(byPublish bool) func(*sim.Run) {
		return func(r *sim.Run) {
			s := configureUE(r, byPublish)
			// What was fetched governs: the profile's rights, the service's priorities, the group's key.
			r.Step("18", 4)
			_, err := s.client.Call(r.Context(), call.Options{Kind: call.Private, Users: []string{userB}})
			s.Check(errors.Is(err, call.ErrBarred), "a private call, which the profile denies: %v", err)
			s.step("18-19", 4, 5).originate(call.Options{Group: groupA, Talk: true, Priority: emergency.Emergency}, grantInAnswer).established().toldGranted()
			s.step("19", 5).talks()
			s.hangUp()
		}
	}
	clientSuite.add("5.1", 6, "Authentication, keys, service authorisation, configuration and groups", configured(false), Branch{"17b", 6, configured(true)})
	clientSuite.add("5.2", 3, "Group creation, regroup and teardown", func(r *sim.Run) {
		var s *ueConfigured
		r.Preamble(func() { s = configureUE(r, false) })
		s.step("2-3", 1).createGroupB(s.web)

		r.Step("13-14", 2)
		combining := s.user(func(ctx context.Context) error {
			_, err := s.client.CombineGroups(ctx, groupT, groupA, groupB)
			return err
		})
		post := s.web.expect("POST", ssGMSHost, xcapCreated+groupT)
		sim.Equal(r, "Content-Type", post.Header.Get("Content-Type"), xcapOperationType)
		s.ParseXML(post.body, "document", xcapGMOPNamespace).At("request/group-regroup-creation/group").In(xcapListNamespace).
			Is("list-service/@uri", groupT).At("list-service/on-network-temporary").In(xcapGroupNamespace).
			Is("constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID", groupA, groupB)
		post.reply(200, sim.El("document"+sim.Attr("xmlns", xcapGMOPNamespace),
			sim.El("response", sim.El("group-regroup-creation-response", sim.El("temporary-group-document-ETag", "t1")))), "Content-Type", xcapOperationType)
		combining.OK()

		r.Step("14A", 2)
		keyOfA := s.gmk
		s.notifyRegroup()
		s.originate(call.Options{Group: groupT, Talk: true}, grantInAnswer).established().toldGranted().talks()
		s.hangUp()

		r.Step("21-22", 3)
		tearing := s.user(func(ctx context.Context) error { return s.client.DeleteGroup(ctx, groupT, "") })
		s.web.expect("DELETE", ssGMSHost, "/xcap-root/"+xcapGroups+groupT).reply(200, "")
		tearing.OK()

		r.Step("22A", 3)
		s.gmk = keyOfA
		s.notifyGroupA("a3", "a2", "")
		s.Check(len(s.client.Documents().Group(groupA).Regrouped) == 0, "group A is still regrouped")
		s.begin()
		if s.notifyKeys(nil); r.Protected {
			s.collect()
			s.Check(slices.Contains(s.events, client.Event(client.DocumentChanged{Kind: config.GroupAUID, Group: groupT, Removed: true})), "the key of group T stays")
			s.speech.ForgetKeys()
		}
		s.originate(call.Options{Group: groupA, Talk: true}, grantInAnswer).established().toldGranted().talks()
		s.hangUp()
	})
}

// A ueConfigured is a client that has started from nothing, with its subscriptions.
type ueConfigured struct {
	*ueStartUp
	cms, gms ssSubscription
}

// configureUE is case 5.1.
func configureUE(r *sim.Run, byPublish bool) *ueConfigured {
	s := &ueConfigured{ueStartUp: startUpUE(r, byPublish, true)}
	s.gmk = r.NewKey(mikey.GMK)

	r.Step("18", 4) // table 5.3.2.6.1-1
	s.cms = s.expectDocumentSubscription(ssCMSPSI, xcapUEConfig, xcapProfile, xcapService)
	s.cms.notify(ssDiff(ssCMSRoot, ssChanged(xcapUEConfig, "u1", ""), ssChanged(xcapProfile, "p1", ""), ssChanged(xcapService, "s1", "")))
	s.serveDocument(ssCMSHost, xcapUEConfig, "application/vnd.3gpp.mcptt-ue-config+xml", "u1", "", ssUEConfig())
	s.serveDocument(ssCMSHost, xcapService, "application/vnd.3gpp.mcptt-service-config+xml", "s1", "", ssServiceConfig(r))
	s.serveDocument(ssCMSHost, xcapProfile, "application/vnd.3gpp.mcptt-user-profile+xml", "p1", "", ssUserProfile())

	r.Step("19", 5) // table 5.3.2.7.1-1
	s.gms = s.expectDocumentSubscription(ssGMSPSI, xcapGroups+groupA, xcapKeysOfA)
	s.Check(!s.connecting.Done(), "the client is ready without its groups")
	if s.notifyGroupA("a1", "", ""); r.Protected {
		s.Settle()
		s.Check(!s.connecting.Done(), "the client is ready without the key of a protected group")
	}
	s.notifyKeys(nil)
	s.ready()
	documents := s.client.Documents()
	s.Check(documents.Group(groupA) != nil, "the document of group A is not in force")
	r.Step("18", 4)
	s.Check(documents.UE != nil && documents.UE.MaxGroupCalls == 3, "the UE configuration in force is %+v", documents.UE)
	return s
}

func (s *ueConfigured) expectDocumentSubscription(proxy string, paths ...string) ssSubscription {
	m := s.ss.ExpectWhere("SUBSCRIBE", func(m *sim.Message) bool { return m.URI == proxy })
	if _, uploads := m.Find(sim.MIKEYType); s.Check(uploads == s.Protected, "a CSK upload is %v", uploads) && uploads {
		sim.Equal(s.Run, "the CSK", s.Open(m.Part(sim.MIKEYType).Data, mikey.CSK, userA, proxy).ID, s.csk.ID)
	}
	m.Unprotect(s.ss.XMLKey).Lacks("To: ;tag").
		Has("From: <"+uePublicID+">", "Event: xcap-diff", "Accept: "+sim.XCAPDiffType, "Expires: 4294967295", sim.PreferredService, "Contact: ;"+sim.ICSITag)
	m.Info().Is("mcptt-access-token/mcpttString", ssAccessToken)
	m.XML(sim.ListsType).Is("list/entry/@uri", paths...)
	m.Reply(200, "Contact: <sip:xcap-diff@"+ssIP+">", "Expires: 4294967295").Send()
	return ssSubscription{m.Dialog(), "xcap-diff"}
}

// serveDocument answers the GET of a client that holds the previous version, if there is one.
func (s *ueConfigured) serveDocument(host, path, contentType, tag, previous, body string) {
	x := s.web.expect("GET", host, "/xcap-root/"+path)
	sim.Equal(s.Run, "If-None-Match", x.Header.Get("If-None-Match"), when(previous != "", `"`+previous+`"`))
	x.reply(200, body, "Content-Type", contentType, "ETag", `"`+tag+`"`)
}

// notifyRegroup is table 5.3.22.3-1: groups A and B have become group T, whose key is then in use.
func (s *ueConfigured) notifyRegroup() {
	keyOfT := s.NewKey(mikey.GMK)
	s.notifyGroupA("a2", "a1", sim.El("gi:on-network-regrouped"+sim.Attr("temporary-MCPTT-group-ID", groupT)+sim.Attr("temporary-MCPTT-group-requestor", userA),
		sim.El("gi:constituent-MCPTT-group-IDs", sim.El("gi:constituent-MCPTT-group-ID", groupA), sim.El("gi:constituent-MCPTT-group-ID", groupB)),
		sim.El("gi:protect-media", fmt.Sprint(s.Protected))))
	s.notifyKeys(&keyOfT)
	regrouped := s.client.Documents().Group(groupA).Regrouped
	s.Check(len(regrouped) == 1 && regrouped[0].TemporaryGroup == groupT, "group A is regrouped into %+v", regrouped)
	s.gmk = keyOfT
}

// notifyGroupA is steps 1 to 4 of table 5.3.22.3-1.
func (s *ueConfigured) notifyGroupA(tag, previous, regrouped string) {
	s.gms.notify(ssDiff(ssGMSRoot, ssChanged(xcapGroups+groupA, tag, previous)))
	member := func(uri string) string {
		return sim.El("entry"+sim.Attr("uri", uri), sim.El("gi:user-priority", fmt.Sprint(ssFloorPriority)))
	}
	s.serveDocument(ssGMSHost, xcapGroups+groupA, xcapGroupType, tag, previous,
		sim.El("group"+sim.Attr("xmlns", xcapListNamespace)+sim.Attr("xmlns:gi", xcapGroupNamespace), sim.El("list-service"+sim.Attr("uri", groupA),
			sim.El("list", member(userA), member(userB), member(userC)), regrouped,
			sim.El("gi:on-network-invite-members", "true"), sim.El("gi:protect-media", fmt.Sprint(s.Protected)))))
	s.Settle()
}

// notifyKeys is steps 5 and 6 of that table, with the key of group T if there is one.
func (s *ueConfigured) notifyKeys(temporary *mikey.Key) {
	transport := func(key mikey.Key) string {
		return sim.El("GKTP"+sim.Attr("id", s.Unique()), hex.EncodeToString(s.Seal(key, ssGMSPSI, userA)))
	}
	keys := transport(s.gmk)
	if temporary != nil {
		keys += sim.El("on-network-regrouped-GKTPs"+sim.Attr("temporary-MCPTT-group-ID", groupT), transport(*temporary))
	}
	s.gms.notify(ssDiff(ssGMSRoot, sim.El("element"+sim.Attr("sel", xcapKeysOfA), sim.El(`GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0"`, sim.El("GMK-GKTPs", keys)))))
	s.Settle()
}

// newGroupMakingUE is a client that is handed its documents and keys, and uses the GMS only
// to create group B: steps 1 to 3 of the regroup cases.
func newGroupMakingUE(r *sim.Run) *ue {
	web := newSSWeb(r)
	u := newUE(r, func(cfg *client.Config) {
		cfg.TLS, cfg.DocumentServers.NoGMS = web.trust, true
		cfg.Identity.Token = func(context.Context, string) (string, error) { return ssAccessToken, nil }
		cfg.Documents.Initial = &config.InitialConfig{
			HTTPProxy: ssProxyHost, GMSRoot: ssGMSRoot, GroupCreationXUI: xcapCreationXUI, Integrity: &r.Protected, Confidentiality: &r.Protected,
		}
	})
	r.Must(u.client.FetchDocuments(r.Context()))
	u.step("1-3").createGroupB(web)
	return u
}

// createGroupB is table 5.3.26.3-1.
func (u *ue) createGroupB(web *ssWeb) {
	creating := u.user(func(ctx context.Context) error {
		_, err := u.client.CreateGroup(ctx, ueGroup(u.Run, groupB))
		return err
	})
	put := web.expect("PUT", ssGMSHost, xcapCreated+groupB)
	sim.Equal(u.Run, "Content-Type", put.Header.Get("Content-Type"), xcapGroupType)
	u.ParseXML(put.body, "group", xcapListNamespace).Is("list-service/@uri", groupB).Is("list-service/list/entry/@uri", userA, userB, userC).
		At("list-service/protect-media").In(xcapGroupNamespace)
	u.Check(!creating.Done(), "the group counts as created before its 201 (Created)")
	put.reply(201, "", "ETag", `"b1"`)
	creating.OK()
}

func ssDiff(root string, changes ...string) sim.Part {
	return sim.XML(sim.XCAPDiffType, sim.Attr("xcap-root", root), changes...)
}

func ssChanged(path, tag, previous string) string {
	return sim.El("document" + sim.Attr("sel", path) + sim.Attr("new-etag", tag) + when(previous != "", sim.Attr("previous-etag", previous)))
}

func ssUEConfig() string {
	el := sim.El
	return el(`mcptt-UE-configuration xmlns="urn:3gpp:mcptt:mcpttUEConfig:1.0" domain="mcptt.example.org"`,
		el("common", el("private-call", el("Max-Simul-Call-N10", "2")), el("MCPTT-Group-Call", el("Max-Simul-Call-N4", "3"), el("Max-Simul-Trans-N5", "5"))),
		el("on-network", el("IPv6Preferred", "false"), el("Relay-Service", "false")))
}

func ssUserProfile() string {
	el := sim.El
	return el(`mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" xmlns:cp="urn:ietf:params:xml:ns:common-policy" user-profile-index="0"`+sim.Attr("XUI-URI", userA),
		el("Status", "true"), el(`Common index="0"`, el("MCPTTUserID", el("uri-entry", userA))),
		el(`OnNetwork index="0"`, el("MCPTTGroupInfo", el("entry", el("uri-entry", groupA)))),
		el("cp:ruleset", el(`cp:rule id="r"`, el("cp:actions", el("allow-private-call", "false"), el("allow-emergency-group-call", "true"), el("allow-regroup", "true")))))
}

func ssServiceConfig(r *sim.Run) string {
	el := sim.El
	priority := func(name string, level emergency.Level) string {
		return el(name+"-resource-priority", el("resource-priority-namespace", "mcpttq"), el("resource-priority-priority", ssPriorities[level]))
	}
	return el(`service-configuration-info xmlns="urn:3gpp:ns:mcpttServiceConfig:1.0"`, el(`service-configuration-params domain="mcptt.example.org"`, el("on-network",
		el("signalling-protection", el("confidentiality-protection", fmt.Sprint(r.Protected)), el("integrity-protection", fmt.Sprint(r.Protected))),
		priority("emergency", emergency.Emergency), priority("imminent-peril", emergency.ImminentPeril), priority("normal", emergency.Normal))))
}
