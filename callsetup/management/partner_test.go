package management_test

import (
	"crypto/rand"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const (
	theirGMS, guest       = "sip:gms@partner.example", "sip:guest@partner.example"
	theirGroup, theirTemp = "sip:rescue@partner.example", "sip:incident@partner.example"

	groupsByID = "org.openmobilealliance.groups/global/byGroupID/"
	keysOfFire = "org.3gpp.MCPTT-GKTP/global/byGroupID/" + fire + "/~~/group/list-service/k:GKTPs?xmlns(k=urn:3gpp:ns:mcpttGKTP:1.0)"
)

var theirKMS = sync.OnceValue(func() *kms.KMS {
	return keytest.Must(kms.New(kms.Config{URI: "kms.partner.example", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
})

func partnerWith(opened ...string) []management.Partner {
	certificate := theirKMS().Certificate()
	certificate.Domains = []string{"partner.example"}
	return []management.Partner{{Name: "p", Domains: certificate.Domains, GMS: theirGMS, KMS: []kms.Certificate{certificate}, Opened: opened}}
}

// withPartner opens fire, alice and bob. The partner's guest is in fire, and in police, which is closed.
func withPartner(r *rig) {
	r.cfg.Partners = partnerWith(fire, alice, bob)
	r.groups[0].Members, r.groups[1].Members = in(alice, bob, guest), in(alice, carol, guest)
}

// partnerSubscribes writes the SUBSCRIBE of TS 24.481 6.3.13.3.2.4 or 6.3.13.2.3.
func (r *rig) partnerSubscribes(asserted, params string, uris ...string) (management.ID, string) {
	r.Helper()
	req := &callsetup.Request{Method: "SUBSCRIBE", URI: gms, Header: callsetup.Header{
		{Name: "Event", Value: "xcap-diff"}, {Name: "P-Asserted-Identity", Value: "<" + asserted + ">"},
	}}
	req.Body.Add("application/vnd.3gpp.mcptt-info+xml",
		[]byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`+params+`</mcptt-Params></mcpttinfo>`))
	req.Body.Add("application/resource-lists+xml", []byte(`<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list><entry uri="`+
		strings.Join(uris, `"/><entry uri="`)+`"/></list></resource-lists>`))
	return r.subscribe(management.ReceiveRequest{Partner: "p", Request: req})
}

func onBehalfOf(kind, id string) string {
	return fmt.Sprintf(`<mcptt-calling-%s-id type="Normal"><mcpttURI>%s</mcpttURI></mcptt-calling-%[1]s-id>`, kind, id)
}

// partnerLearns returns the documents that a partner has been told of, and the newest key that opens for it.
func (r *rig) partnerLearns(id management.ID, as string) (documents string, newest []byte) {
	r.Helper()
	ring := keytest.Must(theirKMS().Keyring(rand.Reader, r.now, as))
	ring.Domains = append(ring.Domains, issuer().Domain())
	for _, req := range r.notices[id] {
		diff := keytest.Must(config.ParseXCAPDiff(req.Body[0].Data))
		for _, d := range diff.Documents {
			documents += map[bool]string{true: "+", false: "-"}[d.NewETag != ""] + strings.TrimPrefix(d.Selector, groupsByID)
		}
		for _, e := range diff.Elements {
			if e.Keys != nil {
				newest = keytest.Must(ring.Open(e.Keys.GMK.Keys[len(e.Keys.GMK.Keys)-1].Message, gms)).Key.Secret
			}
		}
	}
	delete(r.notices, id)
	return documents, newest
}

func TestWhatAPartnersGMSMaySubscribeTo(t *testing.T) {
	r := newRig(t, withPartner)
	for _, c := range []struct{ asserted, params, uri, want string }{
		{theirGMS, "", groupsByID + fire, "200"},
		{theirGMS, onBehalfOf("user", guest), groupsByID + fire, "200"},
		{guest, "", groupsByID + fire, "403 100"},
		{theirGMS, "", groupsByID + police, "403 100"},
		{theirGMS, onBehalfOf("user", guest), groupsByID + police, "403 100"},
		{theirGMS, onBehalfOf("user", alice), keysOfFire, "403 100"},
		{theirGMS, onBehalfOf("user", "sip:other@partner.example"), keysOfFire, "403 100"},
		{theirGMS, onBehalfOf("user", guest), groupsByID, "403 100"},
		{theirGMS, onBehalfOf("group", theirGroup), keysOfFire, "403 100"},
		{theirGMS, "", config.UserProfilePath(alice, 0).String(), "403 100"},
		{theirGMS, "", "nonsense", "400"},
	} {
		if _, got := r.partnerSubscribes(c.asserted, c.params, c.uri); got != c.want {
			t.Errorf("%+v: got %s", c, got)
		}
	}
}

// TS 33.180 11.1.2.2 seals for the partner's GMS, and TS 24.481 6.3.13.3.3 for its user.
func TestAPartnerGetsTheKeysOfOpenedGroupsAndLosesThemWhenClosed(t *testing.T) {
	r := newRig(t, withPartner)
	ours := r.watch(alice, fire)
	first := ours.newest(fire)
	whole, _ := r.partnerSubscribes(theirGMS, "", groupsByID, keysOfFire)
	single, _ := r.partnerSubscribes(theirGMS, onBehalfOf("user", guest), keysOfFire)
	if documents, key := r.partnerLearns(whole, theirGMS); documents != "+"+fire || string(key) != first {
		t.Errorf("the GMS learns of %q, and has the key: %v", documents, string(key) == first)
	}
	if _, key := r.partnerLearns(single, guest); string(key) != first {
		t.Error("the guest lacks the key")
	}
	r.handle(management.PartnersChanged{Partners: partnerWith(police)})
	if documents, key := r.partnerLearns(whole, theirGMS); documents != "-"+fire+"+"+police || key != nil || ours.newest(fire) == first {
		t.Errorf("the GMS learns of %q; the group must get a new key, and the partner not", documents)
	}
}

func TestAPartnerWithNoMemberGetsNeitherKeysNorNames(t *testing.T) {
	r := newRig(t, func(r *rig) { r.cfg.Partners = partnerWith(fire) })
	id, _ := r.partnerSubscribes(theirGMS, "", groupsByID, keysOfFire)
	body := string(r.partnerAsks(200, "GET", groupsByID+fire, "").Body)
	if _, key := r.partnerLearns(id, theirGMS); key != nil || strings.Contains(body, alice) {
		t.Errorf("key %v, document %s", key != nil, body)
	}
	r.partnerAsks(404, "GET", groupsByID+police, "")
	r.partnerAsks(403, "DELETE", groupsByID+fire, "")
}

func (r *rig) partnerAsks(want int, method, path, body string) management.SendHTTP {
	r.Helper()
	id := r.f.NewID()
	r.handle(management.ReceiveHTTP{
		ID: id, Partner: "p", Asserted: theirGMS, Method: method, Path: keytest.Must(config.ParsePath(path)),
		ContentType: "application/vnd.3gpp.GMOP+xml", Body: []byte(body),
	})
	if a := r.answers[id]; a.Status != want {
		r.Fatalf("%s %s: %d %s, want %d", method, path, a.Status, a.Body, want)
	}
	return r.answers[id]
}

func regroupedAt(group, temporary string) string {
	return groupsByID + group + "/~~/group/list-service/i:on-network-regrouped%5B@temporary-MCPTT-group-ID=%22" + temporary +
		"%22%5D?xmlns(i=urn:3gpp:ns:mcpttGroupInfo:1.0)"
}

// gmop writes the request of TS 24.481 7.3.4.4 or 7.3.4.5.
func gmop(kind, group, temporary string, protect bool) string {
	return fmt.Sprintf(`<document xmlns="urn:3gpp:ns:mcpttGMOP:1.0" xmlns:i="urn:3gpp:ns:mcpttGroupInfo:1.0"><request><group-regroup-%s>
<i:on-network-regrouped temporary-MCPTT-group-ID="%s" temporary-MCPTT-group-requestor="sip:guest@partner.example">
<i:constituent-MCPTT-group-IDs><i:constituent-MCPTT-group-ID>%s</i:constituent-MCPTT-group-ID>
<i:constituent-MCPTT-group-ID>sip:rescue@partner.example</i:constituent-MCPTT-group-ID></i:constituent-MCPTT-group-IDs>
<i:protect-media>%t</i:protect-media></i:on-network-regrouped></group-regroup-%[1]s></request></document>`, kind, temporary, group, protect)
}

func TestAPartnerCombinesOurGroupWithItsOwn(t *testing.T) {
	r := newRig(t, withPartner)
	at := regroupedAt(fire, theirTemp)
	r.partnerAsks(403, "POST", regroupedAt(police, theirTemp), gmop("check", police, theirTemp, true))
	r.partnerAsks(403, "POST", regroupedAt(fire, flood), gmop("check", fire, flood, true))
	r.partnerAsks(403, "POST", at, gmop("notification", fire, theirTemp, false))
	r.partnerAsks(403, "POST", at, gmop("notification", police, theirTemp, true))
	r.partnerAsks(200, "POST", at, gmop("check", fire, theirTemp, true))
	r.partnerAsks(404, "DELETE", at, "")

	r.partnerAsks(200, "POST", at, gmop("notification", fire, theirTemp, true))
	if got := r.document(bob, fire).Regrouped; len(got) != 1 || got[0].Requestor != guest || r.dir.RegroupedInto(fire) != theirTemp {
		t.Fatalf("regrouped as %+v", got)
	}
	r.partnerAsks(403, "POST", at, gmop("check", fire, theirTemp, true))
	r.handle(management.Mirrored{Group: theirTemp}) // it is created only after the notifications
	key := keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))
	doc := &config.Group{URI: theirTemp, Temporary: &config.Temporary{Constituents: []string{fire, theirGroup, police}}}
	r.handle(management.Mirrored{Group: theirTemp, Document: doc, Keys: map[string][]mikey.Key{theirTemp: {key}}})
	r.pass(time.Minute)
	if r.watch(bob, fire).newest(theirTemp) != string(key.Secret) || r.dir.RegroupedInto(police) != "" {
		t.Error("bob lacks the temporary group's key, or a closed group has been taken")
	}
	r.partnerAsks(200, "DELETE", at, "")
	if r.dir.Group(theirTemp) != nil || len(r.document(bob, fire).Regrouped) > 0 {
		t.Error("the teardown has left something")
	}

	r.handle(management.Mirrored{Group: theirTemp})
	r.partnerAsks(200, "POST", at, gmop("notification", fire, theirTemp, true))
	r.handle(management.Mirrored{Group: theirTemp})
	r.pass(30 * time.Second)
	if r.dir.RegroupedInto(fire) != "" {
		t.Error("a temporary group that never came about keeps its constituent")
	}

	r.partnerAsks(200, "POST", at, gmop("notification", fire, theirTemp, true))
	r.document(bob, fire)
	r.dir.RemoveGroup(theirTemp) // as the operator may
	r.changed(theirTemp)
	if len(r.document(bob, fire).Regrouped) > 0 {
		t.Error("the constituent's document is out of date")
	}
}

// partnerAnswers checks the one request that waits, and answers it.
func (r *rig) partnerAnswers(method, operation string, status int) {
	r.Helper()
	asks := r.asks
	r.asks = nil
	const node = "/~~/group/list-service/mcpttgi:on-network-regrouped%5B@temporary-MCPTT-group-ID=%22" + both + "%22%5D?xmlns("
	if len(asks) != 1 || asks[0].Method != method || !strings.HasPrefix(asks[0].Path.String(), groupsByID+theirGroup+node) ||
		!strings.Contains(string(asks[0].Body), operation) {
		r.Fatalf("want a %s with %q, got %+v", method, operation, asks)
	}
	r.handle(management.PartnerAnswered{ID: asks[0].ID, Status: status})
}

// TS 24.481 6.3.14.3.1 and 6.3.15.3.1.
func TestATemporaryGroupIsFormedOnlyIfThePartnerAgrees(t *testing.T) {
	r := newRig(t, withPartner)
	ask := func() management.ID { return r.send(alice, combine(both, police, theirGroup)) }
	refused := ask()
	r.partnerAnswers("POST", "<group-regroup-check>", 403)
	unanswered := ask()
	r.partnerAnswers("POST", "<group-regroup-check>", 200)
	r.partnerAnswers("POST", "<group-regroup-notification>", 0)
	r.partnerAnswers("DELETE", "", 0)
	if r.answers[refused].Status != 403 || r.answers[unanswered].Status != 403 || r.dir.Group(both) != nil {
		t.Fatalf("%+v", r.answers)
	}
	formed := ask()
	r.partnerAnswers("POST", "<group-regroup-check>", 200)
	r.partnerAnswers("POST", `temporary-MCPTT-group-requestor="`+alice, 200)
	if r.answers[formed].Status != 200 {
		t.Fatalf("%+v", r.answers[formed])
	}
	r.restart()
	id, status := r.partnerSubscribes(theirGMS, onBehalfOf("group", theirGroup), strings.Replace(keysOfFire, fire, both, 1))
	if _, key := r.partnerLearns(id, theirGMS); status != "200" || string(key) != r.watch(carol, police).newest(both) {
		t.Errorf("after a restart the constituent's GMS gets %s, and not the key", status)
	}
	r.want(200, alice, remove(both))
	r.partnerAnswers("DELETE", "", 200)
}

func TestAMirrorServesOnlyOpenedMembersAndPlantsNoKey(t *testing.T) {
	r := newRig(t, withPartner, func(r *rig) { r.users[0].Contacts = []string{bob, guest} })
	key, planted := keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK)), keytest.Must(mikey.NewKey(rand.Reader, mikey.GMK))
	r.handle(management.Mirrored{
		Group: theirGroup, Keys: map[string][]mikey.Key{theirGroup: {key}, fire: {planted}},
		Document: &config.Group{
			URI: theirGroup, Members: []config.Member{{URI: alice}, {URI: carol}}, Regrouped: []config.Regrouped{{TemporaryGroup: fire}},
		},
	})
	w := r.watch(alice, theirGroup)
	if w.newest(theirGroup) != string(key.Secret) || len(w.keys) != 1 || len(r.document(alice, theirGroup).Regrouped) > 0 {
		t.Errorf("alice has keys of %d groups", len(w.keys))
	}
	r.want(403, bob, get(config.GroupPath(theirGroup)))   // no member
	r.want(403, carol, get(config.GroupPath(theirGroup))) // not opened
	r.want(403, alice, remove(theirGroup))
	profile := func(user string) *config.UserProfile {
		return keytest.Must(config.ParseUserProfile(r.want(200, user, get(config.UserProfilePath(user, 0))).Body))
	}
	a := profile(alice)
	if len(a.Groups) != 3 || len(profile(carol).Groups) != 1 || a.KMSOf(guest) != "kms.partner.example" || a.KMSOf(bob) != "" {
		t.Errorf("alice's profile: %+v", a)
	}
	r.handle(management.PartnersChanged{})
	w.hears("no-document no-keys")

	if _, err := r.f.Handle(r.now, management.Mirrored{Group: fire, Document: &config.Group{URI: fire}}); err == nil {
		t.Error("one of our own groups is taken as a mirror")
	}
}

func TestOurTemporaryGroupIsRekeyedWhenAPartnersConstituentChanges(t *testing.T) {
	r := newRig(t, withPartner, func(r *rig) {
		r.groups = append(r.groups, directory.Group{ID: both, Constituents: []string{police, theirGroup}})
	})
	mirror := func() {
		doc := &config.Group{URI: theirGroup, Regrouped: []config.Regrouped{{TemporaryGroup: both}}}
		r.handle(management.Mirrored{Group: theirGroup, Document: doc})
	}
	mirror()
	w := r.watch(carol, police)
	before := w.newest(both)
	mirror()
	if w.newest(both) == before {
		t.Error("the key is the same")
	}
}
