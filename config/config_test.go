package config_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/xmlext"
)

const groupXML = `<p:group xmlns:p="urn:oma:xml:poc:list-service" xmlns:c="urn:ietf:params:xml:ns:common-policy"
    xmlns:o="urn:oma:xml:xdm:common-policy" xmlns="urn:3gpp:ns:mcpttGroupInfo:1.0">
  <p:list-service uri="sip:fire@example.org">
    <on-network-hang-timer> PT1M30S </on-network-hang-timer>
    <p:list>
      <p:entry uri="sip:alice@example.org"><p:display-name>Älice &amp; co</p:display-name><user-priority>0</user-priority></p:entry>
      <p:entry uri="sip:bob@example.org"><on-network-recvonly/><mcdata-mcdata-id uri="sip:bob.data@example.org"/></p:entry>
    </p:list>
    <p:invite-members>1</p:invite-members>
    <protect-media>false</protect-media>
    <off-network-PDN-type>IPv4</off-network-PDN-type>
    <permitted-geographic-area><EllipsoidArcArea><Center><Longitude>12582912</Longitude><Latitude>12582912</Latitude></Center>
      <Radius>9</Radius><OffsetAngle>0</OffsetAngle><IncludedAngle>179</IncludedAngle></EllipsoidArcArea></permitted-geographic-area>
    <c:ruleset>
      <c:rule id="members"><c:conditions><p:is-list-member/></c:conditions>
        <c:actions><c:allow-initiate-conference>true</c:allow-initiate-conference><allow-MCPTT-emergency-call>false</allow-MCPTT-emergency-call></c:actions></c:rule>
      <c:rule id="chief"><c:conditions><c:identity><c:one id="sip:alice@example.org"/></c:identity></c:conditions>
        <c:actions><allow-MCPTT-emergency-call>true</allow-MCPTT-emergency-call></c:actions></c:rule>
      <c:rule id="partners"><c:conditions><c:identity><c:many domain="partner.example"><c:except id="sip:eve@partner.example"/></c:many></c:identity></c:conditions>
        <c:actions><p:join-handling>true</p:join-handling></c:actions></c:rule>
      <c:rule id="others"><c:conditions><o:other-identity/></c:conditions>
        <c:actions><on-network-allow-conference-state>0</on-network-allow-conference-state></c:actions></c:rule>
      <c:rule id="unknown"><c:conditions><c:sphere value="work"/></c:conditions>
        <c:actions><allow-MCPTT-emergency-alert>true</allow-MCPTT-emergency-alert></c:actions></c:rule>
    </c:ruleset>
  </p:list-service>
</p:group>`

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("(-want +got)\n%s", diff)
	}
}

func TestGroupValues(t *testing.T) {
	g := must(config.ParseGroup([]byte(groupXML)))
	equal(t, g.Members, []config.Member{
		{URI: alice, DisplayName: "Älice & co", Priority: new(uint8(0))},
		{URI: bob, ReceiveOnly: true, MCDataID: "sip:bob.data@example.org"},
	})
	equal(t, g.HangTime, 90*time.Second)
	equal(t, []*bool{g.ProtectMedia, g.ProtectFloorControl}, []*bool{new(false), nil})
	equal(t, g.Prearranged(), true)
	equal(t, g.PermittedArea.Arcs, []config.Arc{{Center: config.Point{Longitude: -90, Latitude: -45}, Radius: 9, IncludedAngle: 179}})
	if out := string(must(g.Marshal())); !strings.Contains(out, ">IPv4</gi:off-network-PDN-type>") || !strings.Contains(out, `sphere value="work"`) {
		t.Errorf("unknown elements were lost:\n%s", out)
	}
}

func TestGroupRules(t *testing.T) {
	g := must(config.ParseGroup([]byte(groupXML)))
	for user, want := range map[string]config.GroupRights{
		alice:                          {StartCall: config.Allowed, EmergencyCall: config.Allowed},
		bob:                            {StartCall: config.Allowed, EmergencyCall: config.Denied},
		"sip:joe@Partner.example:5060": {Join: config.Allowed},
		"sip:eve@partner.example":      {ConferenceState: config.Denied},
		"":                             {ConferenceState: config.Denied},
	} {
		t.Run(user, func(t *testing.T) { equal(t, g.Rights(user), want) })
	}
}

const profileXML = `<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" XUI-URI="sip:alice@example.org" user-profile-index="2">
  <Common index="0"><MCPTTUserID><uri-entry>sip:alice@example.org</uri-entry></MCPTTUserID>
    <PrivateCall><PrivateCallList><PrivateCallURI><uri-entry>sip:bob@example.org</uri-entry></PrivateCallURI></PrivateCallList></PrivateCall></Common>
  <OnNetwork><MCPTTGroupInfo><entry><uri-entry>sip:fire@example.org</uri-entry><anyExt><RulesForDeAffiliation><ListOfLocationCriteria><ExitSpecificArea>
    <PolygonArea><Corner><Longitude>4194304</Longitude><Latitude>4194304</Latitude></Corner></PolygonArea>
    <anyExt><Speed><MinimumSpeed>5</MinimumSpeed></Speed></anyExt>
  </ExitSpecificArea></ListOfLocationCriteria></RulesForDeAffiliation></anyExt></entry></MCPTTGroupInfo></OnNetwork>
  <ruleset xmlns="urn:ietf:params:xml:ns:common-policy" xmlns:u="urn:3gpp:mcptt:user-profile:1.0"><rule id="a"><actions>
    <u:allow-private-call>true</u:allow-private-call><u:allow-emergency-group-call>true</u:allow-emergency-group-call>
    <u:allow-request-first-to-answer-call>true</u:allow-request-first-to-answer-call>
    <u:anyExt><u:allow-location-info-when-talking>false</u:allow-location-info-when-talking></u:anyExt>
  </actions></rule></ruleset>
</mcptt-user-profile>`

func TestUserProfileValues(t *testing.T) {
	p := must(config.ParseUserProfile([]byte(profileXML)))
	equal(t, p.Index, 2)
	equal(t, p.Rights(), config.UserRights{
		PrivateCall: config.Allowed, EmergencyGroupCall: config.Allowed, FirstToAnswer: config.Allowed, LocationWhenTalking: config.Denied,
	})
	equal(t, p.Groups, []config.GroupEntry{{Entry: config.Entry{URI: fire}, Deaffiliate: []config.AffiliationRule{{Locations: []config.LocationCriteria{{
		Exit: []config.Area{{Polygon: &config.Polygon{Corners: []config.Point{{Longitude: 90, Latitude: 45}}}, MinSpeed: new(uint16(5))}},
	}}}}}})
	equal(t, []bool{p.MayCallUser(bob), p.MayCallUser("sip:carol@example.org")}, []bool{true, false})
}

func TestMayStartEmergencyCall(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*config.UserProfile, *config.Group)
		want   bool
	}{
		"both allow it":     {func(*config.UserProfile, *config.Group) {}, true},
		"no right":          {func(p *config.UserProfile, _ *config.Group) { p.Rules = nil }, false},
		"profile disabled":  {func(p *config.UserProfile, _ *config.Group) { p.Enabled = new(false) }, false},
		"group denies user": {func(p *config.UserProfile, _ *config.Group) { p.User.URI = bob }, false},
		"not a member":      {func(_ *config.UserProfile, g *config.Group) { g.Members = nil }, false},
		"group disabled":    {func(_ *config.UserProfile, g *config.Group) { g.Disabled = true }, false},
		"only a template":   {func(_ *config.UserProfile, g *config.Group) { g.PreconfiguredUseOnly = new(true) }, false},
		"dedicated to another": {func(p *config.UserProfile, _ *config.Group) {
			p.EmergencyGroup = &config.Entry{Info: config.DedicatedGroup, URI: "sip:other@example.org"}
		}, false},
		"another as fallback": {func(p *config.UserProfile, _ *config.Group) {
			p.EmergencyGroup = &config.Entry{Info: config.UseSelectedGroup, URI: "sip:other@example.org"}
		}, true},
	} {
		t.Run(name, func(t *testing.T) {
			p, g := must(config.ParseUserProfile([]byte(profileXML))), must(config.ParseGroup([]byte(groupXML)))
			c.change(p, g)
			equal(t, p.MayStartEmergencyCall(g), c.want)
			equal(t, p.MayStartImminentPerilCall(g) || p.MaySendAlert(g), false)
		})
	}
}

func TestInitialConfigQuirks(t *testing.T) {
	c := must(config.ParseInitialConfig([]byte(`<mcptt-UE-initial-configuration domain="example.org"><on-network>
		<Timers><T101>2</T101></Timers><HPLM PLMN="00101"/>
		<App-Server-Info><tls-tunnel-auth-method><key>hunter2</key></tls-tunnel-auth-method></App-Server-Info>
	</on-network></mcptt-UE-initial-configuration>`)))
	equal(t, c.Timers, config.ParticipantTimers{T101: 2 * time.Second})
	equal(t, c.Home.PLMN, "00101")
	equal(t, string(c.Tunnel.Key), "hunter2")
	if printed := fmt.Sprintf("%v %+v %#v", c, c, c); strings.Contains(printed, "hunter2") {
		t.Errorf("the key was printed: %s", printed)
	}
	// Absent protection is on, and must not turn off on the way through.
	out := string(must(c.Marshal()))
	for _, want := range []string{`<HPLMN PLMN="00101">`, "<integrity-protection-enabled>true<", "<key>hunter2<"} {
		if !strings.Contains(out, want) {
			t.Errorf("no %s in %s", want, out)
		}
	}
}

func TestGroupKeysInANotification(t *testing.T) {
	d := must(config.ParseXCAPDiff([]byte(`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="https://gms.example.org/">
		<element sel="x"><GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0"><GMK-GKTPs><GKTP id="1">011a</GKTP>
		<on-network-regrouped-GKTPs temporary-MCPTT-group-ID="sip:t@example.org"><GKTP id="2" activationtime="2030-01-02T03:04:05Z">011AFF</GKTP></on-network-regrouped-GKTPs>
		</GMK-GKTPs></GKTPs></element></xcap-diff>`)))
	equal(t, d.Elements[0].Keys, &config.GroupKeys{GMK: &config.KeyList{
		Keys: []config.KeyTransport{{ID: "1", Message: []byte{1, 0x1a}}},
		Regrouped: []config.TemporaryKeys{{TemporaryGroup: "sip:t@example.org", Keys: []config.KeyTransport{
			{ID: "2", Activation: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), Message: []byte{1, 0x1a, 0xff}},
		}}},
	}})
}

func TestMCDataValues(t *testing.T) {
	p := must(config.ParseMCDataUserProfile([]byte(`<mcdata-user-profile xmlns="urn:3gpp:ns:mcdata:user-profile:1.0" user-profile-index="1">
		<Pre-selected-indication/><OnNetwork><ImplicitAffiliations><entry><uri-entry>sip:fire@example.org</uri-entry></entry></ImplicitAffiliations></OnNetwork>
	</mcdata-user-profile>`)))
	equal(t, p, &config.MCDataUserProfile{Index: 1, Preselected: true, ImplicitAffiliations: []config.Entry{{URI: fire}}})
}

func TestWrongDocumentsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		`<mcptt-user-profile xmlns="urn:example:profile"/>`: "urn:example:profile",
		groupXML: "group",
	} {
		if _, err := config.ParseUserProfile([]byte(text)); !errors.Is(err, xmlext.ErrWrongDocument) || !strings.Contains(err.Error(), want) {
			t.Errorf("error %v, want one naming %s", err, want)
		}
	}
	_, err := config.ParseUserProfile([]byte(strings.Replace(profileXML, ">true<", ">yes<", 1)))
	if !errors.Is(err, xmlext.ErrInvalid) || !strings.Contains(err.Error(), "allow-private-call") {
		t.Errorf("bad permission: %v", err)
	}
	if _, err := config.ParseGroup([]byte(groupXML[:500])); !errors.Is(err, xmlext.ErrMalformed) {
		t.Errorf("cut off: %v", err)
	}
}

func TestPaths(t *testing.T) {
	for want, path := range map[string]config.Path{
		"org.3gpp.mcptt.ue-init-config/users/sip:urn:uuid:1/urn:uuid:1":                                                                      config.InitialConfigPath("urn:uuid:1"),
		"org.3gpp.mcptt.user-profile/users/sip:alice@example.org/mcptt-user-profile-3.xml":                                                   config.UserProfilePath(alice, 3),
		"org.3gpp.mcdata.user-profile/users/sip:alice@example.org/mcdata-user-profile-0.xml":                                                 config.MCDataUserProfilePath(alice, 0),
		"org.3gpp.mcptt.service-config/global/service-config.xml":                                                                            config.ServiceConfigPath(),
		"org.openmobilealliance.groups/global/byGroupID/sip:a%2F..%2Fb%3Fc@example.org":                                                      config.GroupPath("sip:a/../b?c@example.org"),
		"org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@example.org/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)": config.GroupKeysPath(fire),
	} {
		equal(t, path.String(), want)
		equal(t, must(config.ParsePath(want)), path)
	}
	group, _ := must(config.ParsePath("/org.openmobilealliance.groups/global/byGroup/sip%3Afire%40example.org")).Group()
	equal(t, group, fire)
	index, _ := config.UserProfilePath(alice, 7).ProfileIndex()
	equal(t, index, 7)
	for _, bad := range []string{"", "a/users/b", "a/other/b", "a/global/../b", "a/global/%zz", "a/users//b"} {
		if p, err := config.ParsePath(bad); err == nil {
			t.Errorf("%q read as %+v", bad, p)
		}
	}
}

func FuzzParsePath(f *testing.F) {
	f.Add(config.GroupKeysPath(fire).String())
	f.Add("a/users/sip%3Ab/c/d/")
	f.Fuzz(func(t *testing.T, text string) {
		if p, err := config.ParsePath(text); err == nil {
			equal(t, must(config.ParsePath(p.String())), p)
		}
	})
}

func TestGroupOfTenThousand(t *testing.T) {
	g := largeGroup(10_000)
	got := must(config.ParseGroup(must(g.Marshal())))
	equal(t, got.Members[len(got.Members)-1], g.Members[9_999])
}

// BenchmarkGroup shows linear growth: compare the per-member figures of its sizes.
func BenchmarkGroup(b *testing.B) {
	for _, members := range []int{1_000, 10_000} {
		g := largeGroup(members)
		data := must(g.Marshal())
		for name, work := range map[string]func(){
			"Parse":   func() { must(config.ParseGroup(data)) },
			"Marshal": func() { must(g.Marshal()) },
		} {
			b.Run(fmt.Sprintf("%s/members=%d", name, members), func(b *testing.B) {
				b.ReportAllocs()
				for b.Loop() {
					work()
				}
				b.ReportMetric(float64(b.Elapsed().Nanoseconds())/float64(b.N*members), "ns/member")
			})
		}
	}
}
