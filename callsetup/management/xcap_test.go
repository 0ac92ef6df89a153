package management_test

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

func TestWhoMayDoWhat(t *testing.T) {
	with := func(req management.ReceiveHTTP, change func(*management.ReceiveHTTP)) management.ReceiveHTTP {
		change(&req)
		return req
	}
	body := func(text string) management.ReceiveHTTP {
		return with(put(group(both)), func(r *management.ReceiveHTTP) { r.Body = []byte(text) })
	}
	ruled := func(rule config.GroupRule) management.ReceiveHTTP {
		rule.ID = "r"
		return put(&config.Group{URI: both, Rules: []config.GroupRule{rule}})
	}
	const regrouper = "sip:regrouper@example.org"
	for name, c := range map[string]struct {
		user   string
		req    management.ReceiveHTTP
		status int
		cause  string
	}{
		"own profile":               {bob, get(config.UserProfilePath(bob, 3)), 200, `user-profile-index="3"`},
		"own UE configuration":      {bob, get(config.UEConfigPath(bob, device)), 200, device},
		"own MCData profile":        {bob, get(config.MCDataUserProfilePath(bobData, 0)), 200, fire},
		"own MCData configuration":  {bob, get(config.MCDataUEConfigPath(bobData, device)), 200, "mcdata-UE-configuration"},
		"MCData service":            {bob, get(config.MCDataServiceConfigPath()), 200, "mcdataServiceConfig"},
		"another user's profile":    {alice, get(config.UserProfilePath(bob, 0)), 403, ""},
		"another user's UE":         {alice, get(config.UEConfigPath(bob, device)), 403, ""},
		"another's MCData profile":  {alice, get(config.MCDataUserProfilePath(bobData, 0)), 403, ""},
		"a stranger":                {"sip:nobody@example.org", get(config.ServiceConfigPath()), 403, ""},
		"an unknown kind":           {bob, get(config.Path{AUID: "x", User: bob, Name: "y"}), 404, ""},
		"writing a profile":         {alice, management.ReceiveHTTP{Method: "PUT", Path: config.UserProfilePath(alice, 0)}, 405, ""},
		"a member's group":          {bob, get(config.GroupPath(fire)), 200, bobData},
		"a non-member's group":      {bob, get(config.GroupPath(police)), 403, ""},
		"a non-member's GMOP":       {bob, post(config.GroupPath(police), &config.GroupOperation{GetWithoutMembers: true}), 403, ""},
		"keys by HTTP":              {bob, get(config.GroupKeysPath(fire)), 403, ""},
		"no such group":             {bob, get(config.GroupPath(both)), 404, ""},
		"creating without right":    {bob, put(group(both, bob)), 403, ""},
		"creating with another":     {regrouper, put(group(both)), 403, ""},
		"changing as a member":      {bob, put(group(flood, bob)), 403, ""},
		"deleting with another":     {regrouper, remove(flood), 403, ""},
		"regrouping without right":  {bob, combine(both, fire, flood), 403, ""},
		"regrouping others' groups": {regrouper, combine(both, fire, police), 403, ""},
		"regrouping one group":      {alice, combine(both, fire), 409, "constraint-failure"},
		"regrouping twice the same": {alice, combine(both, fire, fire), 409, "constraint-failure"},
		"regrouping no group":       {alice, combine(both, fire, "sip:x@y"), 403, "no group"}, // TS 24.481 6.3.14.3.1
		"regrouping onto a group":   {alice, combine(flood, fire, police), 409, "alt-value"},
		"an operation of servers":   {alice, post(config.NewGroupPath(creationXUI, both), &config.GroupOperation{}), 403, ""},
		"a configured group":        {alice, with(put(group(fire)), func(r *management.ReceiveHTTP) { r.Path = config.GroupPath(fire) }), 403, ""},
		"deleting a configured one": {alice, remove(fire), 403, ""},
		"in one's own tree":         {alice, with(put(group(both)), func(r *management.ReceiveHTTP) { r.Path.User = alice }), 201, ""},
		"in another's tree":         {alice, with(put(group(both)), func(r *management.ReceiveHTTP) { r.Path.User = bob }), 403, ""},
		"a group's ID":              {alice, put(group(fire)), 409, "alt-value"},
		"a user's ID":               {alice, put(group(bobData)), 409, "alt-value"},
		"the server's ID":           {alice, put(group(gms)), 409, "alt-value"},
		"an ID that is no URI":      {alice, put(group("sip:a b>")), 409, "alt-value"},
		"an empty ID":               {alice, body(`<group xmlns="urn:oma:xml:poc:list-service"><list-service uri=""/></group>`), 409, "alt-value"},
		"a member who is no user":   {alice, put(group(both, "sip:x@y")), 409, "constraint-failure"},
		"not XML":                   {alice, body("<group\x00"), 409, "not-well-formed"},
		"another document":          {alice, body("<presence/>"), 409, "schema-validation-error"},
		"another media type":        {alice, with(put(group(both)), func(r *management.ReceiveHTTP) { r.ContentType = "text/xml" }), 415, ""},
		"a rule for one user":       {alice, ruled(config.GroupRule{If: config.Conditions{Identity: &config.Identity{Users: []string{bob}}}}), 409, "all members"},
		"a rule against calls":      {alice, ruled(config.GroupRule{Rights: config.GroupRights{Join: config.Denied}}), 409, "constraint-failure"},
		"a temporary group by PUT":  {alice, put(&config.Group{URI: both, Temporary: &config.Temporary{Constituents: []string{fire, police}}}), 409, "GMOP"},
		"changing an ID":            {alice, with(put(group(both)), func(r *management.ReceiveHTTP) { r.Path.Name = flood }), 409, "keeps its ID"},
		"creating what exists":      {alice, with(put(group(flood)), func(r *management.ReceiveHTTP) { r.IfNoneMatch = "*" }), 412, ""},
		"replacing what does not":   {alice, with(put(group(both)), func(r *management.ReceiveHTTP) { r.IfMatch = "*" }), 412, ""},
		"replacing another version": {alice, with(put(group(flood)), func(r *management.ReceiveHTTP) { r.IfMatch = `"old"` }), 412, ""},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(r *rig) {
				r.users = append(r.users, directory.User{ID: regrouper, Rights: directory.Rights{Regroup: true}})
			})
			r.want(201, alice, put(group(flood, alice, bob, regrouper)))
			before := r.dir.Groups()
			a := r.want(c.status, c.user, c.req)
			if !strings.Contains(string(a.Body), c.cause) || c.status == 409 && a.ContentType != config.XCAPConflictContentType {
				t.Errorf("no %q in %s %s", c.cause, a.ContentType, a.Body)
			}
			if c.status != 201 && !reflect.DeepEqual(before, r.dir.Groups()) {
				t.Error("the directory has changed")
			}
		})
	}
}

func TestATokenForOneServiceGetsNothingOfTheOther(t *testing.T) {
	r := newRig(t)
	for path, from := range map[config.Path]registrar.Holder{
		config.UserProfilePath(bob, 0): {DataUser: bobData}, config.ServiceConfigPath(): {DataUser: bobData}, config.MCDataUserProfilePath(bobData, 0): {User: bob},
	} {
		if r.handle(management.ReceiveHTTP{ID: 99, From: from, Method: "GET", Path: path}); r.answers[99].Status != 403 {
			t.Errorf("%v: status %d", path, r.answers[99].Status)
		}
	}
}

func TestTagsFollowContentAcrossRestarts(t *testing.T) {
	r := newRig(t)
	r.want(201, alice, put(group(flood, bob)))
	for _, path := range []config.Path{config.UserProfilePath(bob, 0), config.GroupPath(fire), config.GroupPath(flood)} {
		req := get(path)
		req.IfNoneMatch = `"x", W/` + r.want(200, bob, req).ETag
		r.restart()
		r.want(304, bob, req)
		r.setUser(directory.User{ID: bob, Name: "Bob"})
		r.want(200, bob, req)
		r.restart()
	}
}

// Each right of the directory must reach the profile, or a client would bar what the server allows.
func TestEveryRightShowsInTheProfile(t *testing.T) {
	r := newRig(t)
	without := r.want(200, carol, get(config.UserProfilePath(carol, 0))).Body
	for field := range reflect.TypeFor[directory.Rights]().Fields() {
		u := directory.User{ID: carol}
		reflect.ValueOf(&u.Rights).Elem().FieldByIndex(field.Index).SetBool(true)
		r.setUser(u)
		hasElement := field.Name != "CancelQueuedRequests" && field.Name != "ManageGroups" &&
			field.Name != "LocateUsers" && field.Name != "ShortData"
		if shows := !bytes.Equal(without, r.want(200, carol, get(config.UserProfilePath(carol, 0))).Body); shows != hasElement {
			t.Errorf("%s shows in the profile: %v", field.Name, shows)
		}
	}
}

func TestEverySettingOfAUsersGroupOutlastsARestart(t *testing.T) {
	for _, g := range []directory.Group{
		{Name: "<b>&", Chat: true, Disabled: true, Preconfigured: true, Protected: true, NoEmergency: true, NoAlerts: true, Talkers: 3, NoQueueing: true},
		{Codecs: []string{"EVS", "PCMU"}},
		{NoImminentPeril: true, NoConferenceEvents: true, NoShortData: true, AudioCutIn: true, MaxParticipants: 7, MinParticipants: 2},
		{MinAffiliated: 2, RequiredMemberWait: time.Second, AbandonWithoutRequired: true, Members: []directory.Member{{User: bob, MustAffiliate: true}}},
		{DualFloor: true, HangTime: 1500 * time.Millisecond, MaxDuration: time.Hour, Members: []directory.Member{{User: bob, Priority: 9, Type: "chief", ReceiveOnly: true, Required: true}}},
	} {
		r := newRig(t)
		given := group(flood)
		given.Priority, given.VoiceEncodings = new(uint8(4)), []string{"PCMU"}
		r.want(201, alice, put(given))
		if got := r.dir.Group(flood).Codecs; !slices.Equal(got, given.VoiceEncodings) {
			t.Errorf("the preferred codecs are %q", got)
		}
		g.ID, g.Owner = flood, alice
		r.setGroup(g)
		r.restart()
		if diff := cmp.Diff(&g, r.dir.Group(flood)); diff != "" {
			t.Errorf("(-want +got)\n%s", diff)
		}
		if doc := r.document(alice, flood); *doc.Priority != 4 || !slices.Equal(doc.VoiceEncodings, g.Codecs) {
			t.Errorf("what the directory has no field for is lost: %+v", doc)
		}
	}
}

func TestMembersSeeOnlyThemselvesWithoutTheRightToTheList(t *testing.T) {
	r := newRig(t)
	g := group(flood, alice, bob, carol)
	g.Rules = []config.GroupRule{{ID: "r", If: config.Conditions{Member: true}, Rights: config.GroupRights{EmergencyCall: config.Allowed}}}
	r.want(201, alice, put(g))
	for range 2 {
		if own, all := r.document(bob, flood).Members, r.document(alice, flood).Members; len(own) != 1 || own[0].URI != bob || len(all) != 3 {
			t.Errorf("a member sees %+v, and the dispatcher %+v", own, all)
		}
		if entry := r.dir.Group(flood); entry.NoEmergency || !entry.NoAlerts {
			t.Errorf("the rule gives %+v", entry)
		}
		r.restart()
	}
}

func TestRegroupAndTeardown(t *testing.T) {
	r := newRig(t)
	r.want(201, alice, put(&config.Group{URI: flood, ProtectMedia: new(false), Members: group("", carol).Members}))
	b, c := r.watch(bob, fire).hears("document keys"), r.watch(carol, flood).hears("document keys")
	sneaky := group(both, carol, bob)
	sneaky.ProtectMedia, sneaky.Temporary = new(false), &config.Temporary{Constituents: []string{fire, flood}}
	answer := r.want(200, alice, post(config.NewGroupPath(creationXUI, "t.xml"), &config.GroupOperation{Regroup: sneaky}))
	if op := keytest.Must(config.ParseGroupOperation(answer.Body)); `"`+op.CreatedETag+`"` != r.want(200, bob, get(config.GroupPath(both))).ETag {
		t.Errorf("the response has the tag %q", op.CreatedETag)
	}
	if g := r.dir.Group(both); !g.Protected || len(g.Members) > 0 {
		t.Errorf("combining has dropped protection, or let someone in: %+v", g)
	}
	if key := b.hears("document keys").newest(both); key != c.hears("document keys").newest(both) || key == b.newest(fire) {
		t.Error("the temporary group has no shared key of its own")
	}
	if regrouped := r.document(bob, fire).Regrouped; len(regrouped) != 1 || regrouped[0].TemporaryGroup != both || regrouped[0].Requestor != alice {
		t.Errorf("fire is regrouped into %+v", regrouped)
	}
	r.want(403, alice, combine("sip:third@example.org", fire, police))
	r.want(403, alice, remove(flood))
	r.want(403, bob, remove(both))

	r.want(200, alice, management.ReceiveHTTP{Method: "DELETE", Path: config.NewGroupPath(creationXUI, "t.xml")})
	if b.hears("document keys"); b.keys[both] != nil || r.document(bob, fire).Regrouped != nil || r.disk["groups/"+both] != nil {
		t.Error("something is left of the temporary group")
	}
}

func TestNothingIsAcknowledgedOrInForceBeforeItIsSaved(t *testing.T) {
	r := newRig(t)
	r.holdDisk = true
	first, second := r.send(alice, put(group(flood, bob))), r.send(alice, put(group(flood, carol)))
	if len(r.answers) > 0 || r.dir.Group(flood) != nil || len(r.held) != 1 {
		t.Fatalf("before the disk: answers %v, %d saves", r.answers, len(r.held))
	}
	if r.releaseDisk(); r.answers[first].Status != 201 || r.answers[second].Status != 200 {
		t.Fatalf("after the disk: %v", r.answers)
	}

	r.diskErr = errors.New("the disk is full")
	r.want(500, alice, put(group(both)))
	r.want(500, alice, put(group(flood, bob)))
	r.want(500, alice, remove(flood))
	for range 2 {
		if _, kept := r.dir.Member(flood, carol); !kept || r.dir.Group(both) != nil {
			t.Errorf("a failed change is in force: %+v", r.dir.Groups())
		}
		r.diskErr = nil
		r.restart()
	}
}

func TestAChangeThatIsOvertakenLeavesNoRecord(t *testing.T) {
	r := newRig(t)
	r.holdDisk = true
	id := r.send(alice, put(group(flood, carol)))
	r.removeUser(carol)
	if r.releaseDisk(); r.answers[id].Status != 409 || r.disk["groups/"+flood] != nil {
		t.Errorf("status %d, record %s", r.answers[id].Status, r.disk["groups/"+flood])
	}
}

func TestLimitsOnUsersGroups(t *testing.T) {
	r := newRig(t, func(r *rig) { r.cfg.MaxUserGroups = 1 })
	r.want(201, alice, put(group(flood)))
	r.want(507, alice, put(group(both)))
	r.want(200, alice, remove(flood))
	r.holdDisk = true
	for range 65 {
		r.send(alice, put(group(both)))
	}
	r.want(503, alice, put(group(both)))
}

func TestTheConfigurationOutranksTheStore(t *testing.T) {
	r := newRig(t)
	r.want(201, alice, put(group(flood, bob, carol)))
	r.want(200, alice, combine(both, fire, police))
	all := r.users

	r.users, r.groups = r.users[:2], r.groups[:1]
	if r.restart(); len(r.dir.Group(flood).Members) != 1 || len(r.dir.Group(both).Constituents) != 1 || r.disk["groups/"+police] != nil {
		t.Errorf("without carol and police: %+v %+v", r.dir.Group(flood), r.dir.Group(both))
	}
	r.restart()
	r.setUser(all[2])
	r.watch(carol, flood).hears("document keys")
	r.removeUser(carol)
	r.users = all
	if r.restart(); len(r.dir.Group(flood).Members) != 1 {
		t.Errorf("a removed user is back: %+v", r.dir.Group(flood))
	}

	r.groups = []directory.Group{{ID: flood, Members: in(alice)}}
	if r.restart(); strings.Join(r.discarded, " ") != flood+" "+both || len(r.dir.Groups()) != 1 {
		t.Errorf("discarded %q, left %+v", r.discarded, r.dir.Groups())
	}
	r.want(403, alice, remove(flood))
}

func TestARegroupOutlastsARestart(t *testing.T) {
	r := newRig(t)
	regroup := directory.Group{ID: both, Owner: alice, Template: fire, Members: in(bob, carol), Protected: true}
	r.setGroup(regroup)
	for range 2 {
		if r.restart(); !reflect.DeepEqual(r.dir.Group(both), &regroup) {
			t.Fatalf("after a restart: %+v", r.dir.Group(both))
		}
	}
	r.want(404, bob, get(config.GroupPath(both)))
	r.dir.RemoveGroup(both)
	if r.changed(both); r.disk["groups/"+both] != nil {
		t.Error("a removed regroup is still stored")
	}
}

// The first record is of format 1, and must load for ever.
func TestStoredRecords(t *testing.T) {
	const key = `"key_id":66051,"key":"AAECAwQFBgcICQoLDA0ODw==","rand":"EBESExQVFhcYGRobHB0eHw==","holders":["sip:bob@example.org"]`
	const document = `"path":"org.openmobilealliance.groups/users/sip:groups@example.org/f.xml","no_queueing":true,"document":` +
		`"<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='sip:flood@example.org'><list><entry uri='sip:bob@example.org'/></list></list-service></group>"`
	r := newRig(t, func(r *rig) { r.disk["groups/"+flood] = []byte(`{"format":1,` + key + "," + document + "}") })
	b := r.watch(bob, flood)
	if b.newest(flood) != string(keytest.Hex("000102030405060708090a0b0c0d0e0f")) || b.keys[flood][0].ID != 0x010203 || !r.dir.Group(flood).NoQueueing {
		t.Errorf("the record gives %+v", r.dir.Group(flood))
	}
	r.want(200, alice, get(config.NewGroupPath(creationXUI, "f.xml")))

	for record, cause := range map[string]string{
		`{"format":2}`: "newer release", `{"format":1,"key":"AAEC"}`: "damaged", `{"format":1,` + key: "damaged",
		`{"format":1,` + key + `,"path":"a/global/b","document":"<group"}`: "XML",
	} {
		r.cfg.Records = map[string][]byte{"groups/" + both: []byte(record)}
		if _, err := management.NewFunction(r.cfg); err == nil || !strings.Contains(err.Error(), cause) || !strings.Contains(err.Error(), both) {
			t.Errorf("%s: %v", record, err)
		}
	}
}
