package affiliation_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

func TestAChangeBuildsOnWhatTheServerHas(t *testing.T) {
	r := newRig(t, affiliation.Config{})
	r.do(join("g:b"), "SUBSCRIBE")
	r.answer(200)
	r.do(r.notification(0, "pending", ""))
	r.notify(0, "g:a g:old=deaffiliating c:2 g:other", "PUBLISH g:a g:b")
	r.do(join("g:c"))
	r.answerWith(200, "SIP-ETag", "e1", "PUBLISH g:a g:b g:c if e1")
	r.notify(0, "g:a") // from before either
	r.answer(200)
	r.do(leave("g:a"), "PUBLISH g:b g:c")
	r.notify(0, "g:a g:b=affiliated g:c=affiliating", "done")
	r.answer(200)
	r.notify(0, "g:b g:c", "done", "done")
	r.do(join("g:b"), "done")
	r.idle()
}

func TestANotificationMayOvertakeItsResponse(t *testing.T) {
	r := watching(t, "")
	r.do(join("g:a", "g:b"), "PUBLISH g:a g:b")
	r.notify(0, "g:a #")
	r.answerWith(200, "Warning", `399 h "116 no"`, `done: not granted: g:b: refused, warning 116 user is not part of the MCPTT group`)
	err := r.out[0].(affiliation.Completed).Err
	if refusal, ok := errors.AsType[*callsetup.Refusal](err); !errors.Is(err, affiliation.ErrNotGranted) || !ok || refusal.Warning.Code != 116 {
		t.Errorf("got %v", err)
	}
}

func TestLeavingAndJoiningAgainAtOnce(t *testing.T) {
	r := watching(t, "g:a")
	r.do(leave("g:a"), "PUBLISH expires")
	r.do(join("g:a"))
	r.answer(200, "PUBLISH g:a")
	r.answer(200)
	r.notify(0, "", "done")
	r.notify(0, "g:a", "done")
}

func TestFailures(t *testing.T) {
	r := watching(t, "")
	r.do(join("g:a"), "PUBLISH g:a")
	r.answer(403, `done: refused with 403 "Forbidden"`)
	r.do(join("g:b"), "PUBLISH g:b")
	r.answerWith(200, "SIP-ETag", "e1")
	r.do(r.notification(0, "active", "<broken"), "400")
	r.notify(0, "g:b=affiliating #")
	r.wait(5 * time.Second)
	r.wait(59*time.Second, "done: no notification came")
	r.notify(0, "")
	r.do(join("g:c"), "PUBLISH g:c if e1")
	r.answer(412, "PUBLISH g:c")
	r.answer(412, `done: refused with 412 "Conditional Request Failed"`)
	r.idle()
}

func TestAServerWithNoSubscriptions(t *testing.T) {
	r := newRig(t, affiliation.Config{})
	r.do(affiliation.Configure{Profile: &config.UserProfile{ImplicitAffiliations: []config.Entry{{URI: "g:a"}}}})
	r.do(join("g:b"), "SUBSCRIBE")
	r.answer(489, "WatchEnded", "PUBLISH g:a g:b")
	r.answer(200, "done")
	if got := r.m.Affiliations(""); len(got) != 2 || got[1].Status != "affiliated" {
		t.Errorf("got %+v", got)
	}
}

func TestStateIsRestoredAfterARestart(t *testing.T) {
	r := watching(t, "g:a g:b")
	r.do(affiliation.Configure{Profile: &config.UserProfile{ImplicitAffiliations: []config.Entry{{URI: "g:left"}}}})
	r.do(affiliation.Watch{Topic: affiliation.Topic{Kind: affiliation.GroupData, ID: "g:a"}}, "SUBSCRIBE")
	r.answer(200)
	r.notify(1, "", "GroupDataChanged")

	r.do(affiliation.Authorized{}, "re-SUBSCRIBE", "re-SUBSCRIBE")
	r.answer(481, "DropDialog", "SUBSCRIBE")
	r.do(affiliation.DialogEnded{Dialog: r.dialogs[0]})
	r.answer(200)
	r.notify(1, "", "GroupDataChanged")
	r.answer(200)
	r.notify(2, "g:left g:new", "PUBLISH g:new g:a g:b")
	r.answer(503)
	r.wait(time.Second, "PUBLISH g:new g:a g:b")
	r.answer(200)
	r.notify(2, "g:new g:a #", "Failed")
	r.idle()

	// With nothing lost, nothing is published.
	r.do(affiliation.Authorized{}, "re-SUBSCRIBE", "re-SUBSCRIBE")
	r.notify(2, "g:new g:a")
}

func TestALostSubscriptionIsRetried(t *testing.T) {
	r := watching(t, "g:a")
	r.do(r.notification(0, "terminated;reason=deactivated", ""))
	for _, backoff := range []time.Duration{1, 2, 4, 8, 16, 32, 60, 60} {
		r.wait(backoff*time.Second, "SUBSCRIBE")
		r.answerWith(404, "Warning", `399 h "141 who?"`)
	}
	r.do(affiliation.Authorized{}, "SUBSCRIBE")
	r.answer(200)
	r.wait(5*time.Second, "Unconfirmed")
	r.wait(59*time.Second, "DropDialog")
	r.wait(time.Second, "SUBSCRIBE")
	r.answer(200)
	r.notify(len(r.dialogs)-1, "", "PUBLISH g:a")
	r.answer(200)
	r.notify(len(r.dialogs)-1, "g:a")
	r.do(r.notification(len(r.dialogs)-1, "terminated;reason=rejected", ""), "WatchEnded")
	r.idle()
}

func TestWhatExpiresIsRefreshed(t *testing.T) {
	r := watching(t, "g:a=affiliated@2030-01-01T01:00:00Z")
	r.wait(30*time.Minute, "PUBLISH g:a")
	r.answerWith(200, "Expires", "600")
	r.wait(5*time.Minute, "PUBLISH g:a")
	r.answerWith(200, "Expires", "4294967295")
	r.idle()
}

func TestAnotherUsersClients(t *testing.T) {
	r := newRig(t, affiliation.Config{})
	change := affiliation.Affiliate{Result: 1000, Change: affiliation.Change{User: "s:bob", Join: []string{"g:a"}}}
	r.do(change, "SUBSCRIBE")
	r.answer(403, `done: refused with 403 "Forbidden"`)
	r.do(change, "SUBSCRIBE")
	r.answer(200)
	r.notify(1, "g:a c:2 g:b c:3", "PUBLISH c:2 g:b g:a")
	r.answer(200, "PUBLISH c:3 g:a")
	r.answer(200)
	r.notify(1, "g:a c:2 g:b g:a c:3 g:a #", "done")
	r.do(affiliation.Unwatch{Result: 1000, Topic: affiliation.Topic{ID: "s:bob"}}, "re-SUBSCRIBE expires")
	r.answer(481, "done")
	if got := r.m.Affiliations("s:bob"); got != nil {
		t.Errorf("still known: %+v", got)
	}
}

func TestAliases(t *testing.T) {
	r := newRig(t, affiliation.Config{})
	r.do(affiliation.Activate{Result: 1000, Aliases: []string{"a:x", "a:y"}}, "SUBSCRIBE")
	r.answer(200)
	r.notify(0, "", "PUBLISH a:x a:y")
	r.answer(200)
	r.notify(0, "a:x=activated a:y=take-over-possible #", "done: another user holds the alias, and it can be taken over: a:y")
	r.do(affiliation.Activate{Result: 1000, Aliases: []string{"a:y"}, TakeOver: true}, "PUBLISH a:x a:y take-over")
	r.answer(200)
	r.notify(0, "a:x a:y #", "done")

	r.do(affiliation.Deactivate{Result: 1000, Aliases: []string{"a:x"}}, "PUBLISH expires")
	r.notify(0, "#")
	r.answer(200, "PUBLISH a:y")
	r.answer(200)
	r.notify(0, "a:y #", "done")
	r.idle()
}

func TestMCDataUsesItsOwnBodies(t *testing.T) {
	r := newRig(t, affiliation.Config{MCData: true, ManualWatch: true})
	r.do(join("g:a"), "PUBLISH g:a")
	wire, _ := r.last.MarshalBinary()
	for _, want := range []string{"icsi.mcdata\r\n", "<mcdataURI>s:ann<", "urn:3gpp:ns:mcdataPresInfo:1.0"} {
		if !strings.Contains(string(wire), want) {
			t.Errorf("no %q in\n%s", want, wire)
		}
	}
	r.do(affiliation.RemoveRegroup{Group: "g:a"}, "refused: invalid request: regrouping is for MCPTT")
}

func TestForbiddenActionsChangeNothing(t *testing.T) {
	g := []string{"g:a"}
	for i, c := range []struct {
		ev   affiliation.Event
		want error
	}{
		{join(), affiliation.ErrInvalid},
		{join("g:\r\na"), affiliation.ErrInvalid},
		{affiliation.Affiliate{Change: affiliation.Change{Join: g, Leave: g}}, affiliation.ErrInvalid},
		{affiliation.Watch{Topic: affiliation.Topic{Kind: affiliation.GroupData}}, affiliation.ErrInvalid},
		{affiliation.Watch{Topic: affiliation.Topic{Kind: affiliation.Settings, ID: "s:bob"}}, affiliation.ErrInvalid},
		{affiliation.CreateRegroup{Regroup: affiliation.Regroup{ID: "g:t", Preconfigured: "g:p"}}, affiliation.ErrInvalid},
		{nil, affiliation.ErrInvalid},
		{affiliation.Affiliate{Change: affiliation.Change{User: "s:bob", Join: g}}, affiliation.ErrBarred},
		{affiliation.Affiliate{Change: affiliation.Change{User: "s:bob", Join: g, Negotiated: true}}, affiliation.ErrBarred},
		{affiliation.Watch{Topic: affiliation.Topic{ID: "s:bob"}}, affiliation.ErrBarred},
		{affiliation.Watch{Topic: affiliation.Topic{Kind: affiliation.Aliases, ID: "s:bob"}}, affiliation.ErrBarred},
		{affiliation.Activate{Aliases: g, TakeOver: true}, affiliation.ErrBarred},
		{affiliation.CreateRegroup{Regroup: affiliation.Regroup{ID: "g:t", Preconfigured: "g:p", Groups: g}}, affiliation.ErrBarred},
	} {
		r := newRig(t, affiliation.Config{})
		r.do(affiliation.Configure{Profile: new(config.UserProfile)})
		if out, err := r.m.Handle(r.now, c.ev); out != nil || !errors.Is(err, c.want) {
			t.Errorf("%d: got %v, %v, want %v", i, out, err, c.want)
		}
		r.idle()
	}
	r := newRig(t, affiliation.Config{})
	for range 256 {
		r.handle(join("g:a"))
	}
	r.do(join("g:a"), "refused: too many requests or subscriptions")
}

func message(contentType, body string) affiliation.Event {
	return affiliation.ReceiveRequest{Request: &callsetup.Request{Method: "MESSAGE", Body: callsetup.Body{{ContentType: contentType, Data: []byte(body)}}}}
}

func regroupNotice(action, more string) affiliation.Event {
	return message(mcpttinfo.RegroupContentType, `<mcpttregroup><mcpttregroup-Params><mcptt-regroup-uri>g:t</mcptt-regroup-uri>`+
		more+`<regroup-action>`+action+`</regroup-action></mcpttregroup-Params></mcpttregroup>`)
}

func TestMessages(t *testing.T) {
	const template = `<preconfigured-group>g:p</preconfigured-group>`
	r := newRig(t, affiliation.Config{})
	r.do(message(mcpttinfo.AffiliationCommandContentType, `<command-list/>`), "400")
	r.do(message(mcpttinfo.MCDataAffiliationCommandContentType, `<command-list/>`), "415")
	r.do(regroupNotice("create", ""), "400")
	r.do(regroupNotice("remove", ""))
	r.do(regroupNotice("create", template), "Regrouped")
	r.do(affiliation.GroupGone{Group: "g:t"}, "RegroupRemoved")
	r.do(regroupNotice("create", template), "Regrouped")
	r.do(affiliation.RemoveRegroup{Result: 1000, Group: "g:t"}, "MESSAGE")
	r.answerWith(403, "Warning", `399 h "163 x"`, "RegroupRemoved",
		`done: refused with 403 "Forbidden", warning 163 the group identity indicated in the request does not exist`)
}

func TestAServerThatNeverNotifiesIsTakenAtItsWord(t *testing.T) {
	r := newRig(t, affiliation.Config{})
	r.do(join("g:a"), "SUBSCRIBE")
	r.answer(200)
	r.wait(5*time.Second, "Unconfirmed", "PUBLISH g:a")
	r.answer(200, "done")
	r.wait(59*time.Second, "DropDialog")
	r.wait(time.Second, "SUBSCRIBE")
	r.answer(200)
	r.wait(5*time.Second, "PUBLISH g:a") // the server may have lost it
	r.answer(200)
	r.do(join("g:b"), "PUBLISH g:a g:b") // it does not wait again
	r.answer(200, "done")

	// Once it does notify, that counts.
	r.notify(1, "g:a")
	r.do(join("g:c"), "PUBLISH g:a g:c")
	r.answer(200)
}

func TestAChangeThatIsNeverNotifiedIsTakenForMade(t *testing.T) {
	r := watching(t, "g:a")
	r.do(join("g:b"), "PUBLISH g:a g:b")
	r.answer(200)
	r.wait(5*time.Second, "done", "Unconfirmed")
	r.do(join("g:c"), "PUBLISH g:a g:b g:c")
	r.answerWith(200, "Warning", `399 h "116 user is not part of the MCPTT group"`)
	r.now = r.now.Add(5 * time.Second)
	if got := r.handle(affiliation.Tick{}); !strings.HasPrefix(got[0], "done: not granted") || len(r.m.Affiliations("")) != 2 {
		t.Errorf("got %q and %v", got, r.m.Affiliations(""))
	}
}

func TestATupleThatNamesTheUserIsThisClients(t *testing.T) {
	r := watching(t, "")
	notify := r.notification(0, "active", "g:a").(affiliation.ReceiveNotify)
	notify.Request.Body[0].Data = []byte(strings.Replace(string(notify.Request.Body[0].Data), "c:1", "s:ann", 1))
	r.do(notify)
	r.do(join("g:b"), "PUBLISH g:a g:b")
}
