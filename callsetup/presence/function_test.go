package presence_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/presence"
	"github.com/go-mcptt/mcptt/pidf"
)

func TestAffiliation(t *testing.T) {
	r := newRig(t)
	dialog := r.send(ann, watches(ann.User), "200", "ann sees c:ann")
	r.send(ann, wants(ann, "g:fire", "g:fire"), "200", "ann sees c:ann g:fire=affiliating #1", "ann sees c:ann g:fire=affiliated #1", "+ c:ann g:fire")
	if got := r.f.Affiliates("g:fire", false); !slices.Equal(got, []directory.Client{ann, bob}) || r.header("Expires") != "4294967295" {
		t.Errorf("got %v for %s seconds", got, r.header("Expires"))
	}
	r.send(ann, wants(ann, "g:fire"), "200", "ann sees c:ann g:fire=affiliated #1")
	r.send(boss, wants(ann, "g:rail"), "200",
		"ann sees c:ann g:rail=affiliating g:fire=deaffiliating #1", "ann sees c:ann g:rail=affiliated #1", "- c:ann g:fire", "+ c:ann g:rail")
	r.send(ann, wants(ann, "g:rail").with("Expires", "0"), "200", "ann sees c:ann g:rail=deaffiliating #1", "ann sees c:ann #1", "- c:ann g:rail")

	end := watches(ann.User).with("Expires", "0").Request
	r.do(presence.ReceiveRequest{ID: r.f.NewID(), Dialog: dialog, Client: bob, Request: end}, "481")
	r.do(presence.ReceiveRequest{ID: r.f.NewID(), Dialog: dialog, Client: ann, Request: end}, "200", "ann sees c:ann terminated;reason=timeout")
	r.send(boss, watches(bob.User).with("Expires", "0"), "200", "boss sees c:bob g:fire=affiliated terminated;reason=timeout")
	r.send(bob, wants(bob), "200", "- c:bob g:fire")
}

func TestRefusals(t *testing.T) {
	stranger := directory.Client{User: ann.User, ID: "c:unknown"}
	fire := []string{"g:fire"}
	for name, c := range map[string]struct {
		from    directory.Client
		request draft
		want    string
	}{
		"a client that is not authorised":  {stranger, wants(stranger, "g:fire"), "404/141"},
		"the other service":                {ann, wants(ann, "g:fire").forData(), "404/141"},
		"another user's affiliations":      {ann, wants(bob), "403/100"},
		"another user's entity":            {ann, wants(ann).replacing(`entity="s:ann"`, `entity="s:bob"`), "200/100"},
		"another user's client":            {ann, wants(ann).replacing("c:ann", "c:bob"), "480"},
		"another user as the caller":       {ann, newDraft("SUBSCRIBE", ann.User, "<mcptt-calling-user-id>s:boss</mcptt-calling-user-id>"), "403/100"},
		"another user's aliases":           {boss, activates(ann, "a:medic"), "403/100"},
		"a group of which one is not part": {ann, wants(ann, "g:staff"), "200/116"},
		"a group that is not":              {ann, wants(ann, "g:none"), "200/113"},
		"an alias that is not one's own":   {bob, activates(bob, "a:medic"), "200/100"},
		"an unknown entity tag":            {ann, wants(ann, "g:fire").with("SIP-If-Match", "old"), "412"},
		"a bad Expires":                    {ann, wants(ann, "g:fire").with("Expires", "-1"), "400"},
		"no PIDF":                          {ann, newDraft("PUBLISH", ann.User, ""), "400"},
		"a cut-off info":                   {ann, watches(ann.User).replacing("</mcpttinfo>", ""), "400"},
		"a huge p-id":                      {ann, wants(ann).replacing("#1", strings.Repeat("x", 300)), "400"},
		"too many groups":                  {ann, wants(ann, slices.Repeat(fire, 4097)...), "413"},
		"another event":                    {ann, watches(ann.User).with("Event", "reg"), "489"},
		"watching as a non-member":         {ann, watches("g:staff"), "403/116"},
		"watching another user":            {ann, watches(bob.User), "403/100"},
		"watching nobody, with no right":   {ann, watches("s:nobody"), "403/100"},
		"watching nobody":                  {boss, watches("s:nobody"), "404/141"},
		"watching another's aliases":       {ann, watchesAliases(bob.User), "403/100"},
		"watching another's settings":      {boss, watches(ann.User).with("Event", "poc-settings"), "403/100"},
		"a bad filter":                     {ann, watches(ann.User).part(pidf.FilterContentType, "<filter-set/>"), "488"},
		"suggesting with no right":         {ann, suggests(bob.User, "g:rail"), "403/100"},
		"regrouping with no right":         {ann, regroups("create", "g:new", fire, nil), "403/160"},
		"removing with no right":           {ann, regroups("remove", "g:new", nil, nil), "403/161"},
		"removing an ordinary group":       {boss, regroups("remove", "g:fire", nil, nil), "403/163"},
		"a regroup ID in use":              {boss, regroups("create", "g:rail", fire, nil), "403/165"},
		"a regroup ID that is no URI":      {boss, regroups("create", "new", fire, nil), "400"},
		"both groups and users":            {boss, regroups("create", "g:new", fire, []string{ann.User}), "400"},
	} {
		t.Run(name, func(t *testing.T) { newRig(t).send(c.from, c.request, c.want) })
	}
}

func TestTheLimitCountsAllOfAUsersClients(t *testing.T) {
	r := newRig(t)
	r.send(ann, wants(ann, "g:sea"), "200", "+ c:ann g:sea")
	r.send(ann, wants(ann, "g:fire", "g:rail", "g:sea"), "200/102", "+ c:ann g:fire")
	r.do(presence.AddClient{Client: ann2})
	r.send(ann2, wants(ann2, "g:rail", "g:sea"), "200/102", "+ c:ann2 g:sea")
	r.do(presence.Affiliate{Client: ann2, Group: "g:rail"}, presence.ErrRefused.Error()+": s:ann to g:rail")
	r.do(presence.Affiliate{Client: ann2, Group: "g:fire"}, "+ c:ann2 g:fire")

	filter := `<filter-set><filter id="1"><what><include>//pidf:presence/pidf:tuple[@id="c:ann2"]</include></what></filter></filter-set>`
	r.send(ann, watches(ann.User).part(pidf.FilterContentType, filter), "200", "ann sees c:ann2 g:sea=affiliated g:fire=affiliated")
}

func TestAliases(t *testing.T) {
	r := newRig(t)
	r.send(ann, watchesAliases(ann.User), "200", "ann sees c:ann")
	r.send(boss, watchesAliases(boss.User), "200", "boss sees c:boss")
	r.send(ann, activates(ann, "a:driver"), "200", "ann sees c:ann a:driver=activating #2", "ann sees c:ann a:driver=activated #2", "aliases of ann")
	takeOver := func(c directory.Client) draft {
		return activates(c, "a:driver").replacing("</status>", "<m:take-over>true</m:take-over></status>")
	}
	r.send(bob, takeOver(bob), "200/100")
	r.send(boss, activates(boss, "a:driver"), "200", "boss sees c:boss a:driver=take-over-possible #2")
	r.send(boss, takeOver(boss), "200", "ann sees c:ann", "aliases of ann", "boss sees c:boss a:driver=activating #2", "boss sees c:boss a:driver=activated #2", "aliases of boss")
	if got := r.f.AliasHolders("a:driver", false); !slices.Equal(got, []directory.Client{boss}) {
		t.Errorf("the holders are %v", got)
	}
	r.send(boss, activates(boss, "a:driver").with("Expires", "0"), "200", "boss sees c:boss a:driver=deactivating #2", "boss sees c:boss #2", "aliases of boss")
}

func TestGroupDataIsNotifiedAtMostOnceASecond(t *testing.T) {
	r := newRig(t)
	r.send(ann, watches("g:fire"), "200", "ann sees s:bob c:bob")
	r.send(bob, activates(bob, "a:driver"), "200", "aliases of bob", "ann sees s:bob c:bob a:driver")
	r.send(ann, wants(ann, "g:fire"), "200", "+ c:ann g:fire")
	r.do(presence.SetActivity{Group: "g:fire", InCall: true, Status: pidf.GroupEmergency, By: bob.User})
	r.wait(time.Second, "ann sees s:ann c:ann s:bob c:bob a:driver emergency s:bob in-call")
}

func TestSettings(t *testing.T) {
	r := newRig(t)
	manual := presence.SetSettings{Client: ann, Settings: &callsetup.ClientSettings{ClientID: "c:forged", AnswerMode: callsetup.AnswerManual}}
	r.send(ann, watches(ann.User).with("Event", "poc-settings"), "200", "ann sees")
	r.do(manual, "ann sees c:ann=manual")
	r.do(manual)
	if !r.f.AnswersManually(ann) || r.f.AnswersManually(bob) {
		t.Error("only Ann answers manually")
	}
}

func TestMCDataIsApart(t *testing.T) {
	r := newRig(t)
	r.do(presence.AddClient{Client: ann, MCData: true})
	r.send(ann, watches(ann.User), "200", "ann sees c:ann")
	r.send(ann, watches(ann.User).forData(), "200", "ann sees c:ann")
	r.send(ann, wants(ann, "g:rail").forData(), "200",
		"ann sees c:ann g:rail=affiliating #1", "ann sees c:ann g:rail=affiliated #1", "+ c:ann g:rail (data)")
	doc := string(r.last[1].(presence.SendNotify).Request.Body[0].Data)
	if !strings.Contains(doc, `"urn:3gpp:ns:mcdataPresInfo:1.0" entity="d:ann"`) || r.f.IsAffiliated(ann, "g:rail", false) || !r.f.IsAffiliated(ann, "g:rail", true) {
		t.Errorf("the services are mixed up: %s", doc)
	}
	r.do(presence.RemoveClient{Client: ann, MCData: true}, "ann sees terminated;reason=deactivated", "- c:ann g:rail (data)")
}

func TestASuggestionIsAnsweredOnce(t *testing.T) {
	r := newRig(t)
	r.do(presence.AddClient{Client: ann2})
	for _, c := range []struct {
		statuses [2]int
		want     [2][]string
	}{{[2]int{200, 200}, [2][]string{{"200"}, nil}}, {[2]int{408, 200}, [2][]string{nil, {"200"}}}, {[2]int{403, 408}, [2][]string{nil, {"480"}}}} {
		r.send(boss, suggests(ann.User, "g:sea"), "c:ann gets g:sea", "c:ann2 gets g:sea")
		for i, o := range r.last {
			r.do(presence.ReceiveResponse{ID: o.(presence.SendRequest).ID, Response: &callsetup.Response{Status: c.statuses[i]}}, c.want[i]...)
		}
	}
	r.do(presence.RemoveClient{Client: bob}, "- c:bob g:fire")
	r.send(boss, suggests(bob.User, "g:sea"), "480")
}

func TestGroupRegroup(t *testing.T) {
	r := newRig(t)
	create, remove := regroups("create", "g:new", []string{"g:fire", "g:rail"}, nil), regroups("remove", "g:new", nil, nil)
	const notice = " gets create g:new g:spare g:fire g:rail"
	r.send(ann, watches("g:rail"), "200", "ann sees")
	r.send(boss, create, "200", "c:bob"+notice, "ann sees g:new")
	if g := r.dir.Group("g:new"); !g.Chat || g.Preconfigured || g.Template != "g:spare" || g.Owner != boss.User {
		t.Errorf("the regroup is %+v", g)
	}
	r.send(boss, regroups("create", "g:other", []string{"g:fire"}, nil), "480/148")
	r.send(ann, wants(ann, "g:fire", "g:rail"), "200", "c:ann"+notice, "+ c:ann g:fire", "+ c:ann g:rail")
	r.do(presence.SetActivity{Group: "g:new", Status: pidf.GroupEmergency})
	r.send(boss, remove, "403/169")
	r.do(presence.SetActivity{Group: "g:new"})
	r.send(boss, remove, "200", "c:ann gets remove g:new", "c:bob gets remove g:new")
	r.wait(time.Second, "ann sees s:ann c:ann")
}

func TestUserRegroup(t *testing.T) {
	r := newRig(t)
	const notice = " gets create g:new g:spare s:ann s:bob"
	r.send(boss, regroups("create", "g:new", nil, []string{ann.User, bob.User}), "200", "c:ann"+notice, "c:bob"+notice)
	r.do(presence.AddClient{Client: ann2}, "c:ann2"+notice, "+ c:ann2 g:new")
	member, _ := r.dir.Member("g:new", bob.User)
	if got := r.f.Affiliates("g:new", false); !slices.Equal(got, []directory.Client{ann, ann2, bob}) || r.f.IsAffiliated(boss, "g:new", false) || member.Priority != 7 {
		t.Errorf("got %v and %+v", got, member)
	}
	r.do(presence.RemoveClient{Client: ann})
	r.dir.RemoveGroup("g:new")
	r.do(presence.GroupChanged{Group: "g:new"}, "c:ann2 gets remove g:new", "c:bob gets remove g:new", "c:boss gets remove g:new")
}

func TestWhatIsNoLongerAllowedEnds(t *testing.T) {
	r := newRig(t)
	r.send(bob, activates(bob, "a:driver"), "200", "aliases of bob")
	r.send(bob, watches("g:fire"), "200", "bob sees s:bob c:bob a:driver")
	r.send(boss, watches(bob.User), "200", "boss sees c:bob g:fire=affiliated")
	r.send(boss, watchesAliases(bob.User), "200", "boss sees c:bob a:driver=activated")
	r.send(boss, watches(ann.User), "200", "boss sees c:ann")
	for _, err := range []error{r.dir.SetGroup(directory.Group{ID: "g:fire"}), r.dir.SetUser(directory.User{ID: bob.User})} {
		if err != nil {
			t.Fatal(err)
		}
	}
	const rejected = " sees terminated;reason=rejected"
	r.do(presence.GroupChanged{Group: "g:fire"}, "boss sees c:bob", "- c:bob g:fire", "bob"+rejected)
	r.do(presence.UserChanged{User: bob.User}, "boss sees c:bob", "aliases of bob")
	r.dir.RemoveUser(ann.User)
	r.do(presence.UserChanged{User: ann.User}, "boss sees", "boss"+rejected)
	if err := r.dir.SetUser(directory.User{ID: boss.User, Rights: directory.Rights{SeeAliases: true}}); err != nil {
		t.Fatal(err)
	}
	r.do(presence.UserChanged{User: boss.User}, "boss"+rejected)
	r.do(presence.Shutdown{}, "boss sees terminated;reason=deactivated")
}

func TestALoweredLimitHoldsAcrossAUsersClients(t *testing.T) {
	for name, c := range map[string]struct{ first, second, lost []string }{
		"the same groups":  {[]string{"g:fire", "g:sea"}, []string{"g:sea", "g:fire"}, []string{"- c:ann g:sea", "- c:ann2 g:sea"}},
		"one group shared": {[]string{"g:fire", "g:sea"}, []string{"g:fire"}, []string{"- c:ann g:sea"}},
		"one group each":   {[]string{"g:fire"}, []string{"g:sea"}, []string{"- c:ann2 g:sea"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.do(presence.AddClient{Client: ann2})
			for _, group := range c.first {
				r.do(presence.Affiliate{Client: ann, Group: group}, "+ c:ann "+group)
			}
			for _, group := range c.second {
				r.do(presence.Affiliate{Client: ann2, Group: group}, "+ c:ann2 "+group)
			}
			if err := r.dir.SetUser(directory.User{ID: ann.User, MaxAffiliations: 1}); err != nil {
				t.Fatal(err)
			}
			r.do(presence.UserChanged{User: ann.User}, c.lost...)
		})
	}
}

func TestAClientsOldestSubscriptionGivesWay(t *testing.T) {
	r := newRig(t)
	for range 8 {
		r.send(ann, watches(ann.User), "200", "ann sees c:ann")
	}
	r.send(ann, watches(ann.User), "ann sees terminated;reason=rejected", "200", "ann sees c:ann")
}
