//go:build interop

package management_test

import (
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/reference"
)

func TestInteropWhatIsServedIsSchemaValid(t *testing.T) {
	r := newRig(t, func(r *rig) {
		u, g := &r.users[1], &r.groups[0]
		u.Name, u.Organization, u.EmergencyGroup = "Bob", "Fire", fire
		u.Aliases, u.ImplicitGroups, u.Contacts, u.Controls = []string{"sip:chief@example.org"}, []string{fire}, []string{alice}, []string{carol}
		g.Name, g.Talkers, g.MaxParticipants, g.MinParticipants, g.HangTime = "Fire", 2, 9, 2, time.Minute
		g.Members[0] = directory.Member{User: alice, Priority: 5, Type: "dispatcher", Required: true, ReceiveOnly: true}
	})
	inRelease18 := reference.Release18(t,
		"24.481_7.7.4.2", "24.481_7.2.4.2", "24.481_7.3.3", "24.484_7.2.2.3", "24.484_8.2.2.3", "24.484_8.3.2.3", "24.484_8.4.2.3")
	valid := func(schema string, status int, user string, req management.ReceiveHTTP) {
		t.Helper()
		doc := r.want(status, user, req).Body
		if schema != "" {
			reference.ValidateXML(t, schema, doc)
		}
		if status == 200 {
			inRelease18(doc)
		}
	}
	valid("driver/group.xsd", 200, alice, combine(both, fire, police))
	for _, user := range []string{bob, carol} {
		valid("3gpp/mcptt-ue-config-24484-v19.6.0.xsd", 200, user, get(config.UEConfigPath(user, device)))
		valid("3gpp/mcptt-user-profile-24484-v19.4.0.xsd", 200, user, get(config.UserProfilePath(user, 0)))
	}
	valid("", 200, bob, get(config.ServiceConfigPath()))
	for _, id := range []string{fire, police, both} {
		valid("driver/group.xsd", 200, alice, get(config.GroupPath(id)))
	}
	valid("ietf/xcap-error.xsd", 409, alice, put(group(fire)))
	valid("ietf/xcap-error.xsd", 409, alice, put(group(flood, "sip:x@y")))

	valid("ietf/xcap-error.xsd", 409, alice, onNode("PUT", "group/none/entry", "<entry/>"))
	reference.ValidateXML(t, "ietf/xcap-caps.xsd", r.want(200, bob, get(config.Path{AUID: "xcap-caps", Name: "index"})).Body)

	b := r.watch(bob, fire)
	r.setGroup(directory.Group{ID: fire, Members: in(alice)})
	for _, notify := range r.notices[b.id] {
		reference.ValidateXML(t, "ietf/xcap-diff.xsd", notify.Body[0].Data)
		inRelease18(notify.Body[0].Data)
	}
}

func TestInteropWhatIsSentOfPartnersIsSchemaValid(t *testing.T) {
	r := newRig(t, withPartner, func(r *rig) { r.users[0].Contacts = []string{guest} })
	inRelease18 := reference.Release18(t, "24.481_7.7.4.2", "24.481_7.2.4.2", "24.481_7.3.3", "24.484_8.3.2.3")
	profile := r.want(200, alice, get(config.UserProfilePath(alice, 0))).Body
	reference.ValidateXML(t, "3gpp/mcptt-user-profile-24484-v19.4.0.xsd", profile)
	inRelease18(profile)
	r.send(alice, combine(both, police, theirGroup))
	for range 2 { // the check and the notification
		reference.ValidateXML(t, "driver/group.xsd", r.asks[0].Body)
		inRelease18(r.asks[0].Body)
		r.partnerAnswers("POST", "", 200)
	}
	inRelease18(r.partnerAsks(200, "GET", groupsByID+fire, "").Body)
}

func TestInteropAnotherServersGroupsCanBeCreated(t *testing.T) {
	for _, name := range []string{"openmcx", "vectorcore"} {
		r, req := newRig(t), put(group(flood))
		req.Body = reference.Read(t, "interop", "xml", "group-"+name+".xml")
		given, err := config.ParseGroup(req.Body)
		r.must(err)
		for _, m := range given.Members {
			r.setUser(directory.User{ID: m.URI})
		}
		r.want(201, alice, req)
		r.watch(given.Members[0].URI, given.URI).hears("document keys")
	}
}

func TestInteropTheMCDataDocumentsAreSchemaValid(t *testing.T) {
	r := newRig(t, func(r *rig) {
		r.users[1].ImplicitGroups, r.users[1].Contacts, r.users[1].DataSenders = []string{fire}, []string{alice}, []string{carol}
		r.groups[0].MaxDataSize, r.groups[0].Members[0].MaxDataSize = 500, 100
	})
	validate := reference.Release18(t, "24.481_7.7.4.2", "24.481_7.2.4.2", "24.484_10.2.2.3", "24.484_10.3.2.3", "24.484_10.4.2.3")
	for _, path := range []config.Path{
		config.MCDataUEConfigPath(bobData, device), config.MCDataUserProfilePath(bobData, 0), config.MCDataServiceConfigPath(), config.GroupPath(fire),
	} {
		validate(r.want(200, bob, get(path)).Body)
	}
}
