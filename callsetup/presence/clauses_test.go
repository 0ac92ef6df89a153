package presence_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/pidf"
)

// TS 24.379 9.2.2.2.3 step 5, 9A.2.2.2.3 step 5 and 9.2.2.3.9 step 3; TS 24.282 8.3.2.3.
func TestAnExpiresThatIsNeitherZeroNorTheGreatestGets423(t *testing.T) {
	r := newRig(t)
	r.do(presence.AddClient{Client: ann, MCData: true})
	for _, request := range []func() draft{
		func() draft { return wants(ann, "g:rail") }, func() draft { return wants(ann, "g:rail").forData() },
		func() draft { return activates(ann, "a:medic") }, func() draft { return watches("g:rail") },
	} {
		for _, d := range []draft{request().without("Expires"), request().with("Expires", "1"), request().with("Expires", "4294967294")} {
			if r.send(ann, d, "423"); r.header("Min-Expires") != "4294967295" {
				t.Errorf("Min-Expires is %q", r.header("Min-Expires"))
			}
		}
	}
	r.send(ann, wants(bob).with("Expires", "60"), "403/100")                      // step 4 comes first
	r.send(ann, watches(ann.User).with("Expires", "60"), "200", "ann sees c:ann") // 9.2.2.2.4 has no such step
}

// RFC 3903 4.3 and 4.5.
func TestAPublicationIsRefreshedAndRemovedByItsTag(t *testing.T) {
	r := newRig(t)
	refresh := func(expires string) draft {
		return draft{&callsetup.Request{Method: "PUBLISH"}}.with("Event", "presence").with("Expires", expires).with("SIP-If-Match", r.header("SIP-ETag"))
	}
	r.send(ann, wants(ann, "g:rail"), "200", "+ c:ann g:rail")
	brief, first := refresh("90"), refresh("4294967295")
	r.send(ann, brief, "423")
	r.send(bob, first, "412")
	r.send(ann, first, "200")
	removal := refresh("0")
	r.send(ann, first, "412")
	r.send(ann, removal, "200", "- c:ann g:rail")
}

// TS 24.379 9.2.2.2.3 steps 8 and 9.
func TestAPublicationAboutAnotherEntityIsAcceptedAndIgnored(t *testing.T) {
	r := newRig(t)
	r.send(bob, wants(bob, "g:rail").replacing(`entity="s:bob"`, `entity="s:ann"`), "200/100")
	if r.header("Expires") != "4294967295" || !r.f.IsAffiliated(bob, "g:fire", false) {
		t.Errorf("Expires is %q, or the groups have changed", r.header("Expires"))
	}
}

// TS 24.379 9A.2.2.2.3 steps 10 to 14, and 9A.3.1.2 item 3.
func TestAliasesAreOneListForEachUser(t *testing.T) {
	r := newRig(t)
	holders := func(alias string, want ...directory.Client) {
		t.Helper()
		if got := r.f.AliasHolders(alias, false); !slices.Equal(got, want) {
			t.Errorf("%s is held by %v, want %v", alias, got, want)
		}
	}
	r.send(ann, activates(ann, "a:driver"), "200", "aliases of ann")
	r.do(presence.AddClient{Client: ann2})
	holders("a:driver", ann, ann2)
	r.send(ann, watchesAliases(ann.User), "200", "ann sees c:ann a:driver=activated")
	r.send(ann2, watchesAliases(ann.User), "200", "ann2 sees c:ann2 a:driver=activated")
	r.send(ann2, activates(ann2, "a:medic"), "200",
		"ann sees c:ann a:medic=activating a:driver=deactivating #2", "ann2 sees c:ann2 a:medic=activating a:driver=deactivating #2",
		"ann sees c:ann a:medic=activated #2", "ann2 sees c:ann2 a:medic=activated #2", "aliases of ann")
	holders("a:driver")
	r.send(boss, watchesAliases(ann.User), "200", "boss sees c:ann a:medic=activated")
	r.do(presence.RemoveClient{Client: ann2}, "ann2 sees terminated;reason=deactivated")
	holders("a:medic", ann)
	r.do(presence.RemoveClient{Client: ann}, "ann sees terminated;reason=deactivated", "boss sees", "aliases of ann")
	holders("a:medic")
}

// TS 24.379 9.2.2.3.3 step 10 a0.
func TestAnAliasCanForbidDeaffiliation(t *testing.T) {
	r := newRig(t)
	all := r.dir.Group("g:rail").Members
	for _, err := range []error{
		r.dir.SetUser(directory.User{ID: bob.User, Aliases: []string{"a:medic"}}),
		r.dir.SetGroup(directory.Group{ID: "g:rail", Members: all, BindingAliases: []string{"a:medic"}}),
		r.dir.SetGroup(directory.Group{ID: "g:fire", Members: all, BindingIfLastAliases: []string{"a:medic"}}),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	r.send(ann, wants(ann, "g:fire", "g:rail"), "200", "+ c:ann g:fire", "+ c:ann g:rail")
	r.send(ann, activates(ann, "a:medic"), "200", "aliases of ann")
	r.send(ann, wants(ann).with("Expires", "0"), "200/100")
	r.send(bob, activates(bob, "a:medic"), "200", "aliases of bob")
	r.send(ann, wants(ann), "200/100", "- c:ann g:fire")
	r.send(bob, wants(bob), "200/100")
	r.do(presence.AddClient{Client: ann2})
	r.send(ann2, wants(ann2, "g:rail"), "200", "+ c:ann2 g:rail")
	r.send(ann, wants(ann), "200", "- c:ann g:rail") // the user stays
	r.send(ann, activates(ann), "200", "aliases of ann")
	r.send(ann2, wants(ann2), "200", "- c:ann2 g:rail")
}

// TS 24.379 9.2.2.3.8 asks only for membership, and 9.2.2.2.14 takes an implicit affiliation back.
func TestImplicitAffiliationIsForMembersAndCanBeUndone(t *testing.T) {
	r := newRig(t)
	r.do(presence.Affiliate{Client: bob, Group: "g:spare"}, "+ c:bob g:spare")
	r.do(presence.Deaffiliate{Client: bob, Group: "g:spare"}, "- c:bob g:spare")
	r.do(presence.Deaffiliate{Client: bob, Group: "g:spare"})
}

// TS 24.379 16.2.3.1 steps 2 and 7, 16.2.4.1 step 2, and 16.3.3.1 steps 6 and 7.
func TestARegroupThatCannotBeMadeGets480(t *testing.T) {
	r, fire := newRig(t), []string{"g:fire"}
	r.send(boss, regroups("create", "g:rail", fire, nil).replacing("g:spare", "g:none"), "480/163")
	r.send(boss, regroups("create", "g:new", []string{"g:none"}, nil), "480/163")
	r.send(boss, regroups("create", "g:new", nil, []string{"s:nobody"}), "480/145")
	r.send(boss, regroups("create", "g:users", nil, []string{"s:nobody", ann.User}), "200/145", "c:ann gets create g:users g:spare s:ann")

	// Warning 166 is for an INVITE. Any group may serve as the preconfigured one (TS 24.481 7.2.8).
	r.do(presence.SetActivity{Group: "g:fire", Status: pidf.GroupEmergency})
	r.send(boss, regroups("create", "g:new", fire, nil).replacing("g:spare", "g:sea"), "200", "c:bob gets create g:new g:sea g:fire")
	r.send(boss, regroups("create", "g:other", fire, nil), "480/148")
}

// TS 24.379 16.2.2.3, 16.2.2.4 and 16.2.2.5: all who are in it hear, with the originator's mcptt-info.
func TestRegroupNoticesNameTheServerAndTheOriginator(t *testing.T) {
	r := newRig(t)
	r.send(boss, activates(boss, "a:driver"), "200", "aliases of boss")
	const more = `<anyExt><functional-alias-URI>a:driver</functional-alias-URI><user-requested-priority>7</user-requested-priority></anyExt></mcptt-Params>`
	create := regroups("create", "g:new", nil, []string{boss.User}).replacing("</mcptt-Params>", more)
	out, err := r.f.Handle(r.now, presence.ReceiveRequest{ID: r.f.NewID(), Client: boss, Request: create.Request})
	if err != nil || r.dir.SetGroup(out[0].(presence.SetGroup).Group) != nil {
		t.Fatal(err)
	}
	r.do(presence.GroupChanged{Group: "g:new"}, "c:boss gets create g:new g:spare s:boss")
	notice := r.last[0].(presence.SendRequest).Request
	for _, h := range []callsetup.Header{out[1].(presence.SendResponse).Response.Header, notice.Header} {
		if got := h.Get("P-Asserted-Identity"); got != "<sip:psi@h>" {
			t.Errorf("P-Asserted-Identity is %q", got)
		}
	}
	for _, want := range []string{">c:boss<", ">a:driver<", "<user-requested-priority>7<"} {
		if !strings.Contains(string(notice.Body[0].Data), want) {
			t.Errorf("no %s in %s", want, notice.Body[0].Data)
		}
	}
	r.send(boss, regroups("remove", "g:new", nil, nil), "200", "c:boss gets remove g:new")
}
