package documents_test

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
)

func refusal(status int, warning callsetup.WarningCode) *callsetup.Response {
	res := &callsetup.Response{Status: status}
	if warning != 0 {
		res.Header.Add("Warning", callsetup.Warning{Code: warning, Host: "example.org"}.String())
	}
	return res
}

func TestOnlyWhatHasChangedIsFetched(t *testing.T) {
	r, path := readyRig(t), config.GroupPath(fire)
	r.on(r.notify("gms", changed(path, "f1")), "")
	r.on(r.notify("gms", changed(path, "f2")), `fetch fire "f1"`)
	r.on(r.notify("gms", changed(path, "f3")), "")
	r.on(r.serve("f2", &config.Group{URI: fire, ProtectMedia: new(false)}), `changed fire, fetch fire "f2"`)
	r.on(r.answer(documents.Response{Status: 304}), "")

	r.on(documents.Start{Keys: true}, "drop, drop, subscribe cms 3, subscribe gms 4")
	r.on(r.notify("cms", changed(profile, "p1")), "")
	r.on(r.notify("gms", changed(path, "f2")), "ready")
}

func TestWhatWasNotAskedForIsIgnored(t *testing.T) {
	r := readyRig(t)
	r.on(r.notify("cms", changed(config.UserProfilePath(bob, 0), "x")), "")
	r.on(r.notify("cms", changed(config.UserProfilePath(alice, 7), "x")), "")
	r.on(r.notify("cms", changed(config.GroupPath(fire), "x")), "")
	r.on(r.notify("cms", changed(profile, "")), "")
	r.on(r.notify("gms", changed(config.GroupPath(both), "x")), "")
	r.on(r.notify("cms", keysOf(fire, config.KeyList{Keys: gmk("a")})), "")
	r.on(r.notifyWith("gms", []byte("<xcap-diff")), "error")
	r.on(r.notify("gms", changed(config.GroupPath(police), "x")), "fetch police")
	r.on(r.serve("x", &config.Group{URI: fire}), "failed police")
}

func TestGroupsFollowTheProfile(t *testing.T) {
	r := readyRig(t)
	r.on(r.notify("gms", changed(config.GroupPath(fire), "f2")), `fetch fire "f1"`)
	late := r.serve("f2", &config.Group{URI: fire})
	r.on(r.notify("cms", changed(profile, "p2")), `fetch profile "p1"`)
	r.on(r.serve("p2", profileOf(police)), "changed profile, removed fire, subscribe gms 2")
	r.on(late, "")
	r.on(r.notify("cms", changed(profile, "p3")), `fetch profile "p2"`)
	r.on(r.serve("p3", profileOf()), "changed profile, unsubscribe")

	var many []string
	for i := range 2001 {
		many = append(many, fmt.Sprint("sip:g", i, "@example.org"))
	}
	r.on(r.notify("cms", changed(profile, "p4")), `fetch profile "p3"`)
	r.on(r.serve("p4", profileOf(many...)), "changed profile, failed g2000, subscribe gms 4000")
	var diff config.XCAPDiff
	for _, id := range many[:5] {
		diff.Documents = append(diff.Documents, changed(config.GroupPath(id), "1").Documents...)
	}
	r.on(r.notify("gms", diff), "fetch g0, fetch g1, fetch g2, fetch g3")
}

func TestFailuresAreRetriedWithBackoff(t *testing.T) {
	r := readyRig(t)
	r.on(documents.ReceiveSIP{Event: callsetup.RefreshDue{Dialog: r.dialogs["gms"]}}, "subscribe gms 4")
	old := r.dialogs["gms"]
	for _, wait := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
		r.on(r.respond("gms", refusal(481, 0)), "unsubscribe, failed")
		r.after(wait*time.Second, "subscribe gms 4")
	}
	r.on(ended(old), "")
	r.accept("gms")
	r.after(32*time.Second, "unsubscribe, failed")
	r.after(time.Minute, "subscribe gms 4")

	r.on(ended(r.dialogs["cms"]), "unsubscribe, failed")
	r.after(time.Second, "subscribe cms 3")
	r.on(r.respond("cms", refusal(403, 101)), "unsubscribe, failed")
	r.after(2*time.Second, "subscribe cms 3 with a new token")
	r.on(r.notify("cms", changed(profile, "p2")), `fetch profile "p1"`)
	r.on(r.answer(documents.Response{Status: 503}), "failed")
	r.after(time.Second, `fetch profile "p1"`)

	r.on(documents.Stop{}, "unsubscribe, unsubscribe")
	if r.on(r.answer(documents.Response{Status: 503}), "failed"); !idle(r.m) {
		t.Error("a timer runs after the stop")
	}
}

func TestASubscriptionThatDiedSilentlyIsFoundOut(t *testing.T) {
	r := readyRig(t)
	r.on(documents.KeyMissed{}, "")
	r.now = r.now.Add(time.Minute)
	r.on(documents.KeyMissed{}, "subscribe gms 4")
	r.accept("gms")
	r.on(r.notify("gms", config.XCAPDiff{}), "")
	r.on(documents.KeyMissed{}, "")
	r.after(14*time.Minute, "subscribe cms 3")
}

func idle(m *documents.Machine) bool {
	_, running := m.Deadline()
	return !running
}

func TestOnlyTheLossOfAServerStopsTheStart(t *testing.T) {
	begin := func() *rig {
		r := newRig(t)
		r.on(documents.Start{Keys: true}, "subscribe cms 3")
		r.accept("cms")
		r.on(r.notify("cms", changed(profile, "p1")), "fetch profile")
		return r
	}
	r := begin()
	r.on(r.answer(documents.Response{Status: 200, Body: []byte("<html/>")}), "fatal")

	for res, want := range map[*callsetup.Response]string{refusal(503, 0): "unsubscribe, fatal", refusal(404, 113): "unsubscribe, failed fire, ready"} {
		r = begin()
		r.on(r.serve("p1", profileOf(fire)), "changed profile, subscribe gms 2")
		r.on(r.respond("gms", res), want)
	}

	r = begin()
	r.on(r.serve("p1", profileOf(fire)), "changed profile, subscribe gms 2")
	r.on(r.notify("gms", changed(config.GroupPath(fire), "f1")), "fetch fire")
	r.on(r.serve("f1", &config.Group{URI: fire}), "changed fire") // silence means protected (TS 24.481 7.2.8)
	r.after(10*time.Second, "failed fire, ready")
}

func TestKeysAreVerified(t *testing.T) {
	r := readyRig(t)
	later := sealed(mikey.GMK, gms, alice, mikey.Parameters{Text: "later", Activation: epoch.Add(time.Hour), Groups: []string{fire}})
	good := keysOf(fire, config.KeyList{Keys: append(later, gmk("now")...)})
	r.on(r.notify("gms", good), "keys fire now later")
	r.on(r.notify("gms", good), "")
	for _, bad := range [][]config.KeyTransport{
		sealed(mikey.GMK, bob, alice, mikey.Parameters{}), sealed(mikey.GMK, gms, bob, mikey.Parameters{}), sealed(mikey.PCK, gms, alice, mikey.Parameters{}),
		sealed(mikey.GMK, gms, alice, mikey.Parameters{Groups: []string{police}}), {{Message: []byte{1}}},
	} {
		r.on(r.notify("gms", keysOf(fire, config.KeyList{Keys: bad})), "failed fire")
	}

	r.ring = nil
	r.on(r.notify("gms", good), "failed fire")
	r.ring = rings()[alice]
	r.on(documents.KeysRenewed{}, "keys fire now later")
	r.on(r.notify("gms", config.XCAPDiff{Elements: []config.ElementChange{{Selector: config.GroupKeysPath(fire).String(), Exists: new(false)}}}), "keys fire")
}

// TS 33.180 5.7.1 and E.6.4. The last key is the one to talk under.
func TestAKeyWithNoActivationTimeStartsWithItsMessage(t *testing.T) {
	r := readyRig(t)
	earlier := sealed(mikey.GMK, gms, alice, mikey.Parameters{Text: "earlier", Activation: epoch.Add(-time.Hour)})
	r.on(r.notify("gms", keysOf(fire, config.KeyList{Keys: append(gmk("now"), earlier...)})), "keys fire earlier now")
}

func TestATemporaryGroupLastsWhileAConstituentHasItsKey(t *testing.T) {
	r := readyRig(t)
	regrouped := config.KeyList{Regrouped: []config.TemporaryKeys{{TemporaryGroup: both, Keys: gmk("t")}}}
	r.on(r.notify("gms", keysOf(fire, regrouped)), "keys both t")
	r.on(r.notify("gms", keysOf(police, regrouped)), "keys both t")
	r.on(r.notify("gms", changed(config.GroupPath(fire), "")), "removed fire")
	r.on(r.notify("gms", keysOf(police, config.KeyList{Keys: gmk("p")})), "removed both, keys police p")
}

func TestARefusalSaysWhy(t *testing.T) {
	const taken = `<xcap-error xmlns="urn:ietf:params:xml:ns:xcap-error"><uniqueness-failure phrase="taken">` +
		`<exists field="group/list-service/@uri"><alt-value>sip:free@example.org</alt-value></exists></uniqueness-failure></xcap-error>`
	err := documents.Response{Status: 409, Body: []byte(taken)}.Err()
	if err.Error() != `refused with HTTP 409: "taken"` || err.(*documents.Refusal).Conflict.Alternative() != "sip:free@example.org" { //nolint:errorlint // it is not wrapped
		t.Error(err)
	}
}

// FuzzMachine plays arbitrary events, after which a fresh start must still get ready.
func FuzzMachine(f *testing.F) {
	f.Add([]byte{4, 0, 6, 3, 2, 1, 5, 2, 9, 0, 7, 1, 3, 1, 8, 9, 0, 1, 6, 0, 1, 0, 11, 1}, []byte(`<xcap-diff><document sel="org.openmobilealliance.groups/global/byGroupID/"/></xcap-diff>`))
	f.Add([]byte{5, 0, 10, 0, 9, 1, 5, 3, 11, 0, 4, 1, 10, 0}, []byte(`<group><list-service uri="sip:fire@example.org"/></group>`))
	lists := []config.KeyList{{}, {Keys: gmk("a")}, {Regrouped: []config.TemporaryKeys{{TemporaryGroup: both, Keys: gmk("t")}}}}
	f.Fuzz(func(t *testing.T, script, body []byte) {
		r, groups := readyRig(t), []string{fire, police, both}
		for step := range slices.Chunk(script[:min(len(script), 64)&^1], 2) {
			n := int(step[1])
			server, group, tag := []string{"cms", "gms"}[n&1], groups[n%3], []string{"1", "2", ""}[n/3%3]
			r.handle([]func() documents.Event{
				func() documents.Event { return documents.Start{Keys: n&1 != 0, Groups: groups[:n/2%4]} },
				func() documents.Event { return documents.Stop{} },
				func() documents.Event {
					return r.respond(server, []*callsetup.Response{{Status: 200}, refusal(403, 116), refusal(481, 0)}[n/2%3])
				},
				func() documents.Event { return ended(r.dialogs[server]) },
				func() documents.Event { return r.notify("cms", changed(profile, tag)) },
				func() documents.Event { return r.notify("gms", changed(config.GroupPath(group), tag)) },
				func() documents.Event { return r.serve(tag, profileOf(groups[n%3:n%3+n/9%(4-n%3)]...)) },
				func() documents.Event { return r.serve(tag, &config.Group{URI: group, ProtectMedia: new(n&1 != 0)}) },
				func() documents.Event { r.now = r.now.Add(time.Duration(n) * time.Second); return documents.Tick{} },
				func() documents.Event { return r.notify("gms", keysOf(group, lists[n/3%3])) },
				func() documents.Event {
					return r.answer(documents.Response{Status: []int{200, 304, 404, 500}[n%4], Body: body})
				},
				func() documents.Event { return r.notifyWith(server, body) },
			}[step[0]%12]())
			if len(r.fetches) > 4 {
				t.Fatalf("%d fetches at once", len(r.fetches))
			}
		}
		said := r.handle(documents.Start{})
		for range 8 {
			said += r.handle(r.answer(documents.Response{Status: 500}))
			for _, server := range []string{"cms", "gms"} {
				said += r.handle(r.respond(server, &callsetup.Response{Status: 200})) + r.handle(r.notify(server, config.XCAPDiff{}))
			}
		}
		if strings.Count(said, "ready")+strings.Count(said, "fatal") != 1 {
			t.Fatalf("the start leads to %q", said)
		}
	})
}

// TS 24.481 7.2.8.
func TestADocumentWithAnElementThatMustBeUnderstoodIsIgnored(t *testing.T) {
	r := readyRig(t)
	r.on(r.notify("gms", changed(config.GroupPath(fire), "f2")), `fetch fire "f1"`)
	g := keytest.Must(config.ParseGroup([]byte(`<group><list-service uri="` + fire + `"><x:secret xmlns:x="urn:x" must-understand="true"/></list-service></group>`)))
	r.on(r.serve("f2", g), "failed fire")
}

func TestAProfileThatNoNotifyNamesIsAskedFor(t *testing.T) {
	for _, exists := range []bool{true, false} {
		r := newRig(t)
		r.on(documents.Start{}, "subscribe cms 3")
		r.accept("cms")
		if r.on(r.notify("cms", config.XCAPDiff{}), "fetch profile"); exists {
			r.on(r.serve("p1", profileOf(fire)), "changed profile, subscribe gms 1")
		} else {
			r.on(r.answer(documents.Response{Status: 404}), "ready")
			r.on(r.notify("cms", config.XCAPDiff{}), "")
			r.on(r.notify("cms", changed(config.UserProfilePath(alice, 3), "p1")), "fetch profile")
		}
	}
}

// TS 24.481 7.7.8.
func TestKeysBesideAnElementThatMustBeUnderstoodAreIgnored(t *testing.T) {
	r := readyRig(t)
	data, err := new(keysOf(fire, config.KeyList{Keys: gmk("now")})).Marshal()
	if err != nil {
		t.Fatal(err)
	}
	with := func(must string) documents.Event {
		element := `<x xmlns="urn:example" must-understand="` + must + `"/>`
		return r.notifyWith("gms", regexp.MustCompile(`</(\w+:)?GKTPs>`).ReplaceAll(data, []byte(element+"$0")))
	}
	r.on(with("true"), "")
	r.on(with("false"), "keys fire now")
}
