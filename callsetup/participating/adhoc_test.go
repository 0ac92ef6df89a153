package participating_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/participating"
)

const (
	adHocCall = "session-type=adhoc "
	byAlias   = adHocCall + "ext:call-participants-criterias=alias=sip:train-* "
)

func secureOffer() callsetup.Part {
	part := offer()
	part.Data = []byte(strings.Replace(string(part.Data), "RTP/AVP", "RTP/SAVP", 1))
	return part
}

// inAdHoc has a call b, and returns the call.
func (r *rig) inAdHoc() controlling.Call {
	r.Helper()
	r.expect(r.request("a", "INVITE", offer(), info(adHocCall), to("sip:b")), "b INVITE")
	r.expect(r.respond("b", 200, offer()), "a 200")
	return r.State()[0].Call
}

func (r *rig) changeUser(name string, change func(*directory.User)) participating.Event {
	r.Helper()
	u := r.dir.User("sip:" + name).Clone()
	change(&u)
	if err := r.dir.SetUser(u); err != nil {
		r.Fatal(err)
	}
	return participating.Control{Event: controlling.UserChanged{User: u.ID}}
}

// holds makes an alias active for a user.
func (r *rig) holds(name, alias string) participating.Event {
	r.holders[alias] = append(r.holders[alias], client(name))
	return r.changeUser(name, func(u *directory.User) { u.Aliases = []string{alias} })
}

// TS 24.379 17.4.2, 17.4.4 and 17.4.5.
func TestAdHocCallOnTheWire(t *testing.T) {
	r := newRig(t)
	r.expect(r.request("a", "INVITE|Answer-Mode: Manual", offer(), info(adHocCall+"mcptt-request-uri="+fire), to("sip:b", "sip:b", "sip:a")),
		"b INVITE")
	group := r.State()[0].Group
	if !strings.HasPrefix(group, "sip:adhoc-") {
		t.Fatalf("the call has the group %s", group)
	}
	named := uriElement("mcptt-calling-group-id", group)
	r.sent("<session-type>adhoc</session-type>", named, uriElement("mcptt-request-uri", "sip:b"), uriElement("mcptt-calling-user-id", "sip:a"),
		"Answer-Mode: Auto", "isfocus", "!preconfigured-group-id", "!resource-lists", "!"+fire)
	r.expect(r.respond("b", 200, offer()), "a 200")
	r.sent(named, "!preconfigured-group-id")

	r.expect(r.toContact("x", "a", "INVITE", offer(), info(adHocCall)), "x 403 120; x closed")
	r.expect(r.inDialog("a", "INVITE", offer(), info(adHocCall), to("sip:x;method=INVITE")), "a 200; x INVITE")
	r.expect(r.respond("x", 200, offer()), "")
	r.expect(r.inDialog("x", "BYE"), "x 200; x closed")
	r.expect(r.toContact("x", "a", "INVITE", offer(), info(adHocCall)), "x 200")
	r.sent(named)
	r.expect(r.inDialog("a", "INVITE", offer(), info(adHocCall), to("sip:b;method=BYE")), "a 200; b BYE; b closed")
	r.expect(r.toContact("b", "a", "INVITE", offer(), info(adHocCall)), "b 403 120; b closed")
	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; x BYE; x closed")
	r.expect(r.toContact("x", "a", "INVITE", offer(), info(adHocCall)), "x 404 137; x closed")
	if _, running := r.Deadline(); running {
		t.Error("a timer outlasts the call")
	}
}

func TestAdHocRefusals(t *testing.T) {
	list, none := callsetup.Body{offer(), info(adHocCall), to("sip:b", "sip:x")}, func(*directory.User) {}
	for name, c := range map[string]struct {
		body    callsetup.Body
		user    func(*directory.User)
		service directory.AdHoc
		want    string
	}{
		"no right":     {list, func(u *directory.User) { u.Rights = directory.StandardRights() }, directory.AdHoc{}, "403 185"},
		"turned off":   {list, none, directory.AdHoc{Disabled: true}, "403 186"},
		"too many":     {list, none, directory.AdHoc{MaxParticipants: 1}, "403 189"},
		"both":         {callsetup.Body{offer(), info(byAlias), to("sip:b")}, none, directory.AdHoc{}, "403 187"},
		"neither":      {list[:2], none, directory.AdHoc{}, "403 187"},
		"unknown user": {callsetup.Body{offer(), info(adHocCall), to("sip:b", "sip:q")}, none, directory.AdHoc{}, "403 187"},
		"unknown rule": {callsetup.Body{offer(), info(strings.Replace(byAlias, "alias=", "speed=", 1))}, none, directory.AdHoc{}, "403 187"},
		"no key":       {callsetup.Body{secureOffer(), list[1], list[2]}, none, directory.AdHoc{}, "488"},
		"no emergency": {
			callsetup.Body{offer(), info(adHocCall + "ext:adhoc-emergency-ind=true"), list[2]},
			func(u *directory.User) { u.Rights.EmergencyAdHocCall = false }, directory.AdHoc{}, "403",
		},
		"no peril": {
			callsetup.Body{offer(), info(adHocCall + "imminentperil-ind=true"), list[2]},
			func(u *directory.User) { u.Rights.ImminentPerilAdHocCall = false }, directory.AdHoc{}, "403",
		},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRigFor(t, directory.Service{AdHoc: &c.service}, c.user)
			r.expect(r.request("a", "INVITE", c.body...), "a "+c.want+"; a closed")
		})
	}
	r := newRig(t, func(u *directory.User) { u.Rights.JoinAdHocCall = false })
	r.expect(r.request("b", "INVITE", offer(), info(adHocCall), to("sip:a")), "b 403 188; b closed")
}

func TestRefusedChangesOfParticipants(t *testing.T) {
	r := newRigFor(t, directory.Service{AdHoc: &directory.AdHoc{MaxParticipants: 2}})
	r.inAdHoc()
	change := func(entries ...string) participating.Event {
		return r.inDialog("a", "INVITE", offer(), info(adHocCall), to(entries...))
	}
	r.expect(change("sip:x;method=INVITE"), "a 403 189")
	r.expect(change("sip:x;method=BYE"), "a 403 187")
	r.sent("sip:x is not in the call")
	r.expect(change("sip:a;method=BYE"), "a 403")
	r.expect(change("sip:x;method=REFER"), "a 400")
	r.expect(change("sip:b;method=BYE", "sip:x;method=INVITE"), "a 200; x INVITE; b BYE; b closed")
	r.do(r.changeUser("a", func(u *directory.User) { u.Rights.ModifyAdHocCall, u.Rights.SeeAdHocParticipants = false, false }))
	r.expect(change("sip:x;method=BYE"), "a 403 190")
	r.expect(r.toContact("a", "a", "SUBSCRIBE|Event: conference"), "a 403 138")
}

func TestAdHocCallTakesAPreconfiguredGroupsKeys(t *testing.T) {
	r := newRig(t)
	members := []directory.Member{{User: "sip:a"}, {User: "sip:b"}, {User: "sip:x"}}
	for _, g := range []directory.Group{
		{ID: "sip:all", Protected: true, Members: members}, {ID: "sip:keys", Protected: true, Preconfigured: true, Members: members[:2]},
	} {
		if err := r.dir.SetGroup(g); err != nil {
			t.Fatal(err)
		}
	}
	protected := info(adHocCall + "ext:end-to-end-security=true ext:preconfigured-group-id=sip:forged")
	r.expect(r.request("a", "INVITE", offer(), protected, to("sip:b")), "a 488; a closed")
	r.expect(r.request("a", "INVITE", secureOffer(), protected, to("sip:b")), "b INVITE")
	r.sent("<preconfigured-group-id>sip:keys</preconfigured-group-id>", "RTP/SAVP", "!forged")
	r.expect(r.respond("b", 200, secureOffer()), "a 200")
	r.sent("<preconfigured-group-id>sip:keys</preconfigured-group-id>", "RTP/SAVP")
	r.expect(r.request("a", "INVITE", secureOffer(), protected, to("sip:x")), "x INVITE")
	r.sent("<preconfigured-group-id>sip:all</preconfigured-group-id>")
}

// TS 24.379 17.2.2.2 and 17.2.5.2 have three forms of REFER.
func TestAdHocReferrals(t *testing.T) {
	r := newRig(t)
	a, b := r.preEstablish("a"), r.preEstablish("b")
	sessions := map[string]string{"a": r.contacts["a"], "b": r.contacts["b"]}
	r.do(r.holds("x", "sip:train-1"))
	described := info(byAlias)
	described.ContentID = "c@x"
	r.expect(r.toContact("a", "a", "REFER|Refer-To: <cid:c@x>", described), "x INVITE; a 200")
	r.sent(uriElement("mcptt-calling-group-id", r.State()[0].Group), "Refer-Sub: false")
	r.expect(r.respond("x", 200, offer()), "a Connect")
	r.do(r.acknowledge(a, 0))
	session := r.State()[0].Session

	back := "REFER|Refer-To: <" + session + "?Content-Type=application%2Fvnd.3gpp.mcptt-info%2Bxml&body=" +
		url.PathEscape(string(info(adHocCall).Data)) + ">"
	back = strings.ReplaceAll(back, `xmlns=`, `xmlns%3D`)
	r.expect(r.toContact("b", "b", back), "b 403 188")
	r.expect(r.holds("b", "sip:train-2"), "b INVITE") // in its session, since a Connect cannot name the keys
	r.sent("<session-type>adhoc</session-type>", "Answer-Mode: Auto")
	r.expect(r.respond("b", 200, offer()), "b Connect")
	r.do(r.acknowledge(b, 0))
	r.expect(r.toContact("b", "b", "REFER|Refer-To: <"+session+";method=BYE>"), "b 200")
	r.expect(r.toContact("b", "b", back), "b 200; b Connect")
	r.do(r.acknowledge(b, 0))

	r.do(participating.Control{Event: controlling.End{Session: session}})
	r.do(r.acknowledge(a, 0))
	r.contacts = sessions
	r.expect(r.refer("a", "sip:x", info(adHocCall)), "x INVITE; a 200")
}

func TestAdHocEmergency(t *testing.T) {
	r := newRigFor(t, directory.Service{EmergencyLimit: time.Minute, AdHoc: &directory.AdHoc{MaxDuration: 10 * time.Second}},
		func(u *directory.User) { u.EmergencyGroup, u.Rights.EmergencyGroupCall = fire, false })
	r.expect(r.request("a", "INVITE", offer(), info(byAlias)), "")
	r.expect(r.after(5*time.Second), "a 403 187; a closed")

	r.expect(r.request("a", "INVITE|Resource-Priority: mcpttp.15", offer(), info(byAlias+"ext:adhoc-emergency-ind=true")), "")
	r.expect(r.after(time.Second), "a 200")
	r.expect(r.holds("b", "sip:train-1"), "b INVITE")
	r.sent("<adhoc-emergency-ind>true</adhoc-emergency-ind>", indication("emergency-ind", true), "Resource-Priority: mcpttp.15")
	r.expect(r.respond("b", 200, offer()), "")
	c := r.State()[0]
	r.expect(participating.Control{Event: controlling.Inactive{Session: c.Session}}, "")
	if c.Level != emergency.Emergency {
		t.Errorf("the call is at %v", c.Level)
	}
	r.expect(r.after(time.Minute), "a INVITE; b INVITE") // TNG2, and then TNG3
	r.sent("<adhoc-emergency-ind>false</adhoc-emergency-ind>", "!<adhoc-emergency-ind>true")
	r.expect(r.after(10*time.Second), "a BYE; a closed; b BYE; b closed")

	// In any other call the element raises nothing, and is not passed on.
	r.expect(r.request("a", "INVITE", offer(), info(groupCall+"ext:adhoc-emergency-ind=true")), "b INVITE")
	r.sent("!emergency-ind")
}

// The notice of a's cancel may reach b after the 200 of b's own upgrade.
func TestAnAdHocUpgradeThatMayHaveCrossedACancelIsConfirmed(t *testing.T) {
	for wait, want := range map[time.Duration]string{time.Second: "b 200; a INVITE; b INVITE", time.Minute: "b 200; a INVITE"} {
		r := newRig(t)
		r.do(r.request("a", "INVITE", offer(), info(adHocCall+"ext:adhoc-emergency-ind=true"), to("sip:b")))
		r.expect(r.respond("b", 200, offer()), "a 200")
		r.expect(r.inDialog("a", "INVITE", offer(), info(adHocCall+"ext:adhoc-emergency-ind=false")), "a 200; b INVITE")
		r.do(r.after(wait))
		r.expect(r.inDialog("b", "INVITE", offer(), info("ext:adhoc-emergency-ind=true")), want)
		r.sent("!<adhoc-emergency-ind>false")
	}
}

func TestALostMemberOfAnAdHocCallIsInvitedAgain(t *testing.T) {
	r := newRig(t)
	r.expect(r.request("a", "INVITE", offer(), info(adHocCall), to("sip:b", "sip:x")), "b INVITE; x INVITE")
	r.expect(r.respond("b", 200, offer()), "a 200")
	r.expect(r.respond("x", 408), "x closed")
	heard := participating.Control{Event: controlling.Heard{Client: client("x")}}
	r.expect(heard, "x INVITE")
	r.expect(r.respond("x", 603), "x closed")
	r.expect(heard, "")
}

func TestCallsByCriteriaAreBounded(t *testing.T) {
	r := newRig(t, func(u *directory.User) { u.MaxGroupCalls = 1000 })
	for range 128 {
		r.expect(r.request("a", "INVITE", offer(), info(byAlias)), "")
	}
	r.expect(r.request("a", "INVITE", offer(), info(byAlias)), "a 500; a closed")
	r.expect(r.request("a", "INVITE", offer(), info(byAlias+"ext:adhoc-emergency-ind=true")), "")
	r.expect(r.after(time.Second), "a 200")
}

// What a partner's controlling function sends (17.4.2.1.1).
var hostAdHoc = "INVITE sip:mcptt@host SIP/2.0" + farHeader + hostFocus + "\nSupported: timer\nSession-Expires: 1800" + farSDP +
	farInfo("<session-type>adhoc</session-type>"+hostNames+uriElement("mcptt-calling-group-id", "sip:g7@far")+
		"<anyExt><preconfigured-group-id>sip:keys@far</preconfigured-group-id></anyExt>")

func TestAPartnerHostsAnAdHocCall(t *testing.T) {
	r := newPeerRig(t)
	r.away["a"] = true
	for i, edit := range [][]string{
		{">sip:a<", ">sip:b<"}, {"sip:g7@far", fire}, {"sip:g7@far", "sip:g7@other"}, {"sip:keys@far", "sip:closed"},
	} {
		t.Run(fmt.Sprint(i), func(*testing.T) { r.expect(r.far(hostAdHoc, edit...), "far 403 100") })
	}
	r.expect(r.far(hostAdHoc, "</anyExt>", "<adhoc-emergency-ind>true</adhoc-emergency-ind></anyExt>"), "far 183; a INVITE")
	r.sent("<preconfigured-group-id>sip:keys@far</preconfigured-group-id>", uriElement("mcptt-calling-group-id", "sip:g7@far"),
		"<adhoc-emergency-ind>true</adhoc-emergency-ind>", "Resource-Priority: mcpttp.15")
	for _, o := range r.last {
		if send, ok := o.(participating.SendRequest); ok {
			contact, _ := send.Request.Header.Address("Contact")
			r.contacts["a"] = contact.URI
		}
	}
	r.expect(r.respond("a", 200, offer()), "far 200")
	r.expect(participating.PeerChanged{Name: "other"}, "")
	r.expect(r.inDialog("a", "INVITE", offer(), info(adHocCall), to("sip:y@far;method=INVITE", "sip:w@far;method=BYE")), "far INVITE")
	r.sent(`uri="sip:y@far;method=INVITE"`, `uri="sip:w@far;method=BYE"`, uriElement("mcptt-calling-user-id", "sip:a"))
	r.expect(r.farSays("SIP/2.0 403 Forbidden\nWarning: 399 far \"189 maximum number of allowed adhoc group participants exceeded\""),
		"a 403 189")
	r.expect(r.inDialog("a", "BYE"), "a 200; a closed; far hangup; far closed")

	r.expect(r.toContact("a", "a", "INVITE", offer(), info(adHocCall)), "far INVITE")
	r.sentTo("sip:conf-1@far")
	r.expect(r.farSays(hostAccepts), "a 200")
	r.sent("<preconfigured-group-id>sip:keys@far</preconfigured-group-id>")
	r.expect(r.changeUser("a", func(u *directory.User) { u.Rights.JoinAdHocCall = false }), "far hangup; far closed; a BYE; a closed")
	r.expect(r.far(hostAdHoc), "far 183; far 403 188; far closed")
	r.finish()
}

func TestAPartnersUserInOurAdHocCall(t *testing.T) {
	r := newPeerRig(t)
	r.expect(r.request("a", "INVITE", offer(), info(adHocCall), to("sip:b", farUser)), "b INVITE; far INVITE")
	r.sentTo("sip:pf@far")
	r.sent("P-Asserted-Identity: <sip:cf@host>", uriElement("mcptt-request-uri", farUser))
	r.expect(r.farSays(memberAccepts), "a 200")
	r.expect(participating.PeerChanged{Name: "other"}, "")
	r.expect(r.farIn(farBye), "far 200; far closed")
	back := []string{"sip:cf@host SIP", r.State()[0].Session + " SIP", "prearranged", "adhoc", uriElement("mcptt-request-uri", fire), ""}
	r.expect(r.far(memberInvite, append(back, farUser, "sip:y@far")...), "far 403 120; far closed")
	r.expect(r.far(memberInvite, back...), "far 200")

	// A partner's own call may go only to those who are opened to it, and never by criteria.
	r.expect(r.far(memberCalls, ">private<", ">adhoc<", `"sip:a"`, `"sip:b"`), "far 403 100")
	r.expect(r.far(memberInvite, "prearranged", "adhoc", "</mcptt-Params>",
		"<anyExt><call-participants-criterias>alias=*</call-participants-criterias></anyExt></mcptt-Params>"), "far 403 100")
	r.expect(r.far(memberCalls, ">private<", ">adhoc<"), "a INVITE")
	r.finish()
}
