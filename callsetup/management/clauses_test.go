package management_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

func (r *rig) holds(body []byte, parts ...string) {
	r.Helper()
	for _, part := range parts {
		if !strings.Contains(string(body), part) {
			r.Errorf("no %s in %s", part, body)
		}
	}
}

// floodWith is a document as a stranger would write it.
func floodWith(elements string) string {
	return `<group xmlns="urn:oma:xml:poc:list-service" xmlns:g="urn:3gpp:ns:mcpttGroupInfo:1.0" xmlns:o="urn:oma:xml:xdm:extensions">` +
		`<list-service uri="` + flood + `"><list><entry uri="` + alice + `"/></list>` + elements + `</list-service></group>`
}

const bothServices = `<o:supported-services><o:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt">` +
	`<o:group-media><g:mcptt-speech/></o:group-media></o:service><o:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"/></o:supported-services>`

func putFlood(elements string) management.ReceiveHTTP {
	req := put(group(flood))
	req.Body = []byte(floodWith(elements))
	return req
}

// TS 24.481 7.2.8.
func TestWhatAGroupDocumentLeavesOutHasTheStandardsDefault(t *testing.T) {
	for elements, want := range map[string][3]bool{ // chat, speech protected, data protected
		bothServices: {true, true, true},
		bothServices + `<g:protect-media>false</g:protect-media>`:               {true, false, true},
		bothServices + `<g:mcdata-protect-media>false</g:mcdata-protect-media>`: {true, true, false},
		"": {false, false, false}, // no MCPTT group document, such as the radios of 77603d8 send
	} {
		r := newRig(t, func(r *rig) { r.cfg.Protect = false })
		r.want(201, alice, putFlood(elements))
		r.restart()
		g, doc := r.dir.Group(flood), r.document(alice, flood)
		if got := [3]bool{g.Chat, g.Protected, g.ProtectsData()}; got != want {
			t.Errorf("%s: the group is %v, want %v", elements, got, want)
		}
		if got := [3]bool{!*doc.InviteMembers, *doc.ProtectMedia, *doc.MCData.ProtectMedia}; got != want || len(doc.Services) == 0 {
			t.Errorf("%s: the document is %v with services %v, want %v", elements, got, doc.Services, want)
		}
	}
	newRig(t).want(409, alice, putFlood(`<x:secret xmlns:x="urn:x" must-understand="true"/>`))
}

// TS 24.481 7.2.7, 7.2.8 and 7.2.11.1.
func TestAServedGroupStatesWhatItsDefaultsWouldGetWrong(t *testing.T) {
	r := newRig(t, func(r *rig) { r.cfg.Protect, r.groups[0].Protected = false, false })
	r.want(200, alice, combine(both, fire, police))
	r.holds(r.want(200, alice, get(config.GroupPath(police))).Body,
		":protect-media>false<", ":mcdata-protect-media>false<", ":protect-floor-control-signalling>false<", ":on-network-maximum-duration>P")
	if p := r.document(alice, police).Regrouped[0].ProtectFloorControl; p == nil || *p {
		t.Error("the temporary group's floor control reads as protected")
	}
	if r.restart(); r.dir.Group(both).MaxDuration != 0 {
		t.Errorf("the calls are limited to %v", r.dir.Group(both).MaxDuration)
	}
}

// Release 77603d8 stored no mcdata-protect-media, and had data go with speech.
func TestAStoredGroupThatIsSilentOnDataKeepsItsMeaning(t *testing.T) {
	for _, protect := range []string{"false", "true"} {
		r := newRig(t, func(r *rig) {
			r.disk["groups/"+flood] = keytest.Must(json.Marshal(map[string]any{
				"format": 1, "key_id": 7, "key": make([]byte, 16), "rand": make([]byte, 16), "holders": []string{alice}, "path": put(group(flood)).Path.String(),
				"document": floodWith(bothServices + `<g:on-network-invite-members>true</g:on-network-invite-members><g:protect-media>` + protect + `</g:protect-media>`),
			}))
		})
		r.holds(r.want(200, alice, get(config.GroupPath(flood))).Body, ":protect-media>"+protect, ":mcdata-protect-media>"+protect)
	}
}

func TestTheAliasesThatForbidDeaffiliationReachTheDirectory(t *testing.T) {
	r, doc := newRig(t), group(flood, alice)
	doc.BindingAliases, doc.BindingIfLastAliases = []string{"sip:a@x"}, []string{"sip:b@x"}
	r.want(201, alice, put(doc))
	if r.restart(); !slices.Equal(slices.Concat(r.dir.Group(flood).BindingAliases, r.dir.Group(flood).BindingIfLastAliases), []string{"sip:a@x", "sip:b@x"}) {
		t.Errorf("got %+v", r.dir.Group(flood))
	}
}

// TS 24.484 8.3.2.1 and 8.4.2.1.
func TestConfigurationsHaveEveryMandatoryElement(t *testing.T) {
	r := newRig(t)
	const selected, chosen = `<entry index="0" entry-info="UseCurrentlySelectedGroup">`, `<entry index="0" entry-info="LocallyDetermined">`
	r.holds(r.want(200, alice, get(config.UserProfilePath(alice, 0))).Body,
		`<Common index="0"><UserAlias><alias-entry>`, "<PrivateCall><PrivateCallList", "<MCPTTPrivateRecipient>"+chosen,
		"<EmergencyCall><MCPTTGroupInitiation>"+selected, "<ImminentPerilCall><MCPTTGroupInitiation>"+selected, "<EmergencyAlert>"+selected,
		"<Priority>", "<MissionCriticalOrganization", `<OnNetwork index="0"><MCPTTGroupInfo><entry index="0">`, `<entry index="1">`,
		"<MaxSimultaneousTransmissionsN7>2<", "<PrivateEmergencyAlert>"+chosen)
	r.holds(r.want(200, alice, get(config.ServiceConfigPath())).Body, "<T25-mbs-conversation>PT30S<",
		"<T26-map-group-to-session-stream>PT0.5S<", "<T27-unmap-group-from-session-stream>PT0.2S<", "<C27-unmap-group-from-session-stream>3<")
}

// RFC 4825 12.
func TestTheServerStatesItsCapabilities(t *testing.T) {
	r := newRig(t)
	a := r.want(200, carol, get(config.Path{AUID: "xcap-caps", Name: "index"}))
	r.holds(append(a.Body, a.ContentType...), "<auid>xcap-caps<", "<auid>org.openmobilealliance.groups<", "application/xcap-caps+xml")
	r.want(404, carol, get(config.Path{AUID: "xcap-caps", User: carol, Name: "index"}))
}

func onNode(method, node, body string) management.ReceiveHTTP {
	req := management.ReceiveHTTP{Method: method, Path: config.GroupPath(flood), ContentType: "application/xcap-el+xml", Body: []byte(body)}
	if req.Path.Node = node; strings.HasPrefix(body, `"`) {
		req.ContentType = "application/xcap-att+xml"
	}
	return req
}

// TS 24.481 6.3.6 to 6.3.12, TS 24.484 6.3.8, 6.3.11 and 6.3.12, and RFC 4825 8.
func TestNodesOfADocument(t *testing.T) {
	r := newRig(t)
	const bobsEntry = `group/list-service/list/entry[@uri="` + bob + `"]`
	add := onNode("PUT", bobsEntry, `<entry uri="`+bob+`"/>`)
	r.holds(r.want(409, alice, add).Body, "<no-parent")
	created := r.want(201, alice, put(group(flood, alice)))
	w := r.watch(alice, flood).hears("document keys")
	r.want(403, bob, add)
	r.want(403, bob, onNode("GET", "group", ""))
	add.IfMatch = created.ETag
	added := r.want(201, alice, add)
	r.want(412, alice, add)
	w.hears("document")

	got := r.want(200, bob, onNode("GET", bobsEntry+"/g:mcdata-mcdata-id/@uri?xmlns(g=urn:3gpp:ns:mcpttGroupInfo:1.0)", ""))
	if string(got.Body) != `"`+bobData+`"` || got.ContentType != "application/xcap-att+xml" || got.ETag != added.ETag {
		t.Errorf("got %+v", got)
	}
	r.want(200, alice, onNode("PUT", "group/list-service/list/entry[2]/@uri", `"`+carol+`"`))
	r.holds(r.want(409, alice, onNode("PUT", "group/list-service/@uri", `"`+both+`"`)).Body, "keeps its ID")
	r.holds(r.want(409, alice, onNode("DELETE", "group/list-service/list/entry[1]", "")).Body, "<cannot-delete")
	r.want(200, alice, onNode("DELETE", "group/list-service/list/entry[2]", ""))
	r.want(404, alice, onNode("DELETE", bobsEntry, ""))
	r.want(400, alice, onNode("GET", "group/x:list-service", ""))
	if a := r.want(405, alice, onNode("PUT", "group/namespace::*", "<group/>")); a.Allow != "GET, HEAD" {
		t.Errorf("Allow is %q", a.Allow)
	}
	if r.restart(); len(r.dir.Group(flood).Members) != 1 {
		t.Errorf("the members are %v", r.dir.Group(flood).Members)
	}

	status := config.UserProfilePath(bob, 0)
	status.Node = "mcptt-user-profile/Status"
	r.holds(r.want(200, bob, get(status)).Body, "<Status>true</Status>")

	r.want(200, alice, combine(both, fire, police))
	teardown := remove(both)
	teardown.Path.Node = "group/list-service/list"
	r.want(403, alice, teardown)
}

func TestANodeShowsNoMemberThatTheDocumentHides(t *testing.T) {
	r, doc := newRig(t), group(flood, bob, carol)
	doc.Rules = []config.GroupRule{{ID: "a", Rights: config.GroupRights{StartCall: config.Allowed}}}
	r.want(201, alice, put(doc))
	r.want(200, carol, onNode("GET", `group/list-service/list/entry[@uri="`+carol+`"]`, ""))
	r.want(404, carol, onNode("GET", `group/list-service/list/entry[@uri="`+bob+`"]`, ""))
}

// A client with no CSK stays out of a group that demands protected floor control (TS 24.481 7.2.8).
func TestAGroupDemandsProtectedFloorControlOnlyWhereKeysAreNeeded(t *testing.T) {
	for _, c := range []struct{ protected, required, want bool }{{true, false, true}, {false, false, false}, {false, true, true}} {
		r := newRig(t, func(r *rig) {
			r.cfg.Protect, r.cfg.RequireProtection, r.groups[0].Protected = true, c.required, c.protected
		})
		if got := *r.document(alice, fire).ProtectFloorControl; got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}
