package call_test

import (
	"errors"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/sdp"
)

func TestRequests(t *testing.T) {
	one, two := []string{bob}, []string{bob, carol}
	for name, c := range map[string]struct {
		options call.Options
		wire    []string
	}{
		"group": {call.Options{Group: fire, Talk: true}, []string{
			psi + "\n", "Accept-Contact: *;+g.3gpp.mcptt;require;explicit", "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt",
			"Answer-Mode: Auto", "Session-Expires: 1800\n", "session-type=prearranged;", "mcptt-request-uri=" + fire, "mcptt-client-id=urn:uuid:1",
			"m=audio 4004 RTP/AVP 99", "m=application 4006 udp MCPTT", "mc_implicit_request", "!Resource-Priority", "!key-mgmt", "!<here"}},
		"chat":      {call.Options{Kind: call.Chat, Group: fire}, []string{"session-type=chat;", "!Answer-Mode", "!mc_implicit_request"}},
		"broadcast": {call.Options{Group: fire, Broadcast: true, Alias: "sip:chief@example.org"}, []string{"broadcast-ind=true", "functional-alias-URI=sip:chief@"}},
		"rejoin":    {call.Options{Group: fire, Rejoin: identity}, []string{identity + "\n"}},
		"emergency": {call.Options{Group: fire, Priority: emergency.Emergency, Alert: true}, []string{
			"Resource-Priority: mcpttp.15", "emergency-ind=true", "alert-ind=true", `<here emergency="true"`}},
		"peril": {call.Options{Group: fire, Priority: emergency.ImminentPeril}, []string{"Resource-Priority: mcpttp.8", "imminentperil-ind=true", "!emergency-ind"}},
		"private": {call.Options{Kind: call.Private, Users: one, Commencement: call.Manual}, []string{
			"session-type=private;", "entry " + bob, "Answer-Mode: Manual", "RTP/SAVP", "a=key-mgmt:mikey "}},
		"forced": {call.Options{Kind: call.Private, Users: one, Commencement: call.Forced, NoFloorControl: true}, []string{
			"Priv-Answer-Mode: Auto;require", "!\nAnswer-Mode", "!m=application"}},
		"first to answer": {call.Options{Kind: call.FirstToAnswer, Users: two}, []string{"entry " + bob, "entry " + carol, "RTP/SAVP", "!key-mgmt"}},
		"listen":          {call.Options{Kind: call.ListenRemote, Users: one}, []string{"ambient-listening-type=remote-init", "a=recvonly", "mc_implicit_request"}},
		"be listened to":  {call.Options{Kind: call.ListenLocal, Users: one}, []string{"ambient-listening-type=local-init", "a=sendonly", "Priv-Answer-Mode: Auto"}},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).do(call.Configure{Keyed: true})
			r.place(c.options)
			r.wire(c.wire...)
		})
	}
}

func TestInvalidOptions(t *testing.T) {
	for _, o := range []call.Options{
		{}, {Group: "fire"}, {Group: fire + ">\r\nVia: x"}, {Group: fire, Users: []string{bob}}, {Group: fire, NoFloorControl: true},
		{Kind: call.Private}, {Kind: call.Private, Users: []string{bob, carol}}, {Kind: 99, Users: []string{bob}},
		{Kind: call.FirstToAnswer, Users: []string{bob, ""}}, {Kind: call.Private, Users: []string{bob}, Commencement: 9},
		{Kind: call.ListenRemote, Users: []string{bob}, Priority: emergency.Emergency},
	} {
		if r := newRig(t); !errors.Is(r.tryPlace(r.m.NewID(), o), call.ErrInvalid) {
			t.Errorf("%+v was not refused as invalid", o)
		}
	}
}

func TestImplicitFloorRequest(t *testing.T) {
	for params, want := range map[string]string{
		"mc_implicit_request;mc_granted": "granted", "mc_implicit_request": "pending", "mc_queueing": "pending",
	} {
		r := newRig(t)
		r.place(call.Options{Group: fire, Talk: true})
		r.answer(180).expect("Progress").answer(200, serverSDP("RTP/AVP", params)).expect("Established, StartMedia " + want)
	}
}

func TestRefusalNamesItsWarning(t *testing.T) {
	r := newRig(t)
	id := r.place(call.Options{Group: fire})
	r.answer(403, `Warning: 399 mcptt "120 whatever this release says"`).expect("Ended")
	var refusal *callsetup.Refusal
	if !errors.As(r.errs[id], &refusal) || refusal.Error() != `refused with 403 "Forbidden", warning 120 user is not affiliated to this group` {
		t.Fatal(r.errs[id])
	}
}

func TestUnusableAnswersEndTheCall(t *testing.T) {
	for name, c := range map[string]struct {
		options call.Options
		answer  string
		want    error
	}{
		"no SDP":             {call.Options{Group: fire}, "", sdp.ErrBadAnswer},
		"no floor control":   {call.Options{Group: fire}, serverSDP("RTP/AVP", "none"), sdp.ErrNotAcceptable},
		"protection dropped": {call.Options{Kind: call.Private, Users: []string{bob}}, plainOffer, sdp.ErrBadAnswer},
		"no key":             {call.Options{Kind: call.FirstToAnswer, Users: []string{bob}}, serverSDP("RTP/SAVP", ""), call.ErrKey},
		"a stranger's key":   {call.Options{Kind: call.FirstToAnswer, Users: []string{bob}}, serverSDP("RTP/SAVP", "", keyFrom(carol)), call.ErrKey},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).do(call.Configure{Keyed: true})
			id := r.place(c.options)
			r.answer(200, c.answer).expect("BYE, Ended").result(id, c.want)
		})
	}
}

func TestCancelling(t *testing.T) {
	r := newRig(t)
	id := r.place(call.Options{Group: fire})
	r.do(call.Hangup{Call: id}).expect("EndDialog, Ended").result(id, call.ErrCancelled)
	r.answer(200, plainOffer).expect("") // the SIP stack hangs up on it
}

func TestCommencement(t *testing.T) {
	const answered, group, private = "Started, 200, Established, StartMedia not requested", "Started, 183", "Started, 180"
	for name, c := range map[string]struct {
		manual       bool
		info, header string
		want         string
	}{
		"automatic":       {false, groupInfo(), "Answer-Mode: Auto", answered},
		"caller's mode":   {false, groupInfo(), "Answer-Mode: Manual", group},
		"user's setting":  {true, privateInfo("private"), "Answer-Mode: Auto", private},
		"forced":          {true, privateInfo("private"), "Priv-Answer-Mode: Auto;require", answered},
		"first to answer": {false, privateInfo("first-to-answer"), "", private},
		"group emergency": {true, groupInfo("emergency-ind=true"), "", "Started, EmergencyChanged, 200, Established, StartMedia not requested"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).do(call.Configure{Profile: call.Profile{ManualAnswer: c.manual}})
			r.receive(0, invite, plainOffer, c.info, c.header)
			r.expect(c.want)
		})
	}
}

func TestRinging(t *testing.T) {
	ring := func() (*rig, call.ID, call.ID) {
		r := newRig(t)
		dialog := r.receive(0, invite, plainOffer, privateInfo("private"), "Answer-Mode: Manual")
		return r, dialog, last[call.Started](r).Call
	}
	r, dialog, id := ring()
	r.do(call.Accept{Call: id}).expect("200, Established, StartMedia not requested").wire("refresher=uas", "mc_priority=3", "mcptt-called-party-id="+alice)
	if !errors.Is(r.try(0, call.Decline{Call: id}), call.ErrState) {
		t.Error("an established call was declined")
	}
	r.receive(dialog, callsetup.MethodBye, info("anyExt", "release-reason=administrator-action"))
	if ended := last[call.Ended](r.expect("200, Ended")); ended.Reason != "administrator-action" || ended.Err != nil {
		t.Errorf("%+v", ended)
	}

	r, _, id = ring()
	r.do(call.Decline{Call: id}).expect("480/110, Ended")

	r, _, _ = ring()
	if at, _ := r.m.Deadline(); at.Sub(r.now) != time.Minute {
		t.Fatalf("rings until %v", at)
	}
	r.now = r.now.Add(time.Minute)
	r.do(call.Tick{}).expect("480, Ended")
}

func TestIncomingCallsThatAreRefused(t *testing.T) {
	secure := func(attributes ...string) string { return serverSDP("RTP/SAVP", "", attributes...) }
	listen := privateInfo("ambient-listening", "anyExt", "ambient-listening-type=remote-init")
	for name, c := range map[string]struct {
		profile     call.Profile
		offer, info string
		want        string
	}{
		"no offer":         {call.Profile{}, "", groupInfo(), "488"},
		"bad XML":          {call.Profile{}, plainOffer, "<mcpttinfo", "400"},
		"no codec":         {call.Profile{}, "v=0\r\no=- 1 1 IN IP4 192.0.2.9\r\ns=-\r\nc=IN IP4 192.0.2.9\r\nm=audio 6000 RTP/AVP 8\r\n", groupInfo(), "488"},
		"forged key":       {call.Profile{}, secure(keyFrom(carol)), privateInfo("private"), "488/136"},
		"missing key":      {call.Profile{}, secure(), privateInfo("private"), "488/136"},
		"no private calls": {call.Profile{Barred: call.ReceivingPrivateCalls}, plainOffer, privateInfo("private"), "403/127"},
		"unlisted caller":  {call.Profile{Callers: []string{carol}}, plainOffer, privateInfo("private"), "403/159"},
		"no listening":     {call.Profile{Barred: call.BeingListenedTo}, plainOffer, listen, "403"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t).do(call.Configure{Profile: c.profile, Keyed: true})
			r.receive(0, invite, c.offer, c.info)
			if r.expect(c.want); len(r.ports) > 0 {
				t.Error("its ports were kept")
			}
		})
	}
}

func TestLimitsSpareEmergencies(t *testing.T) {
	r := newRig(t).do(call.Configure{Profile: call.Profile{MaxGroupCalls: 1}})
	r.inCall(call.Options{Group: police})
	for group, want := range map[string]error{police: call.ErrInCall, fire: call.ErrBusy} {
		if err := r.tryPlace(r.m.NewID(), call.Options{Group: group}); !errors.Is(err, want) {
			t.Errorf("%s: %v", group, err)
		}
	}
	r.inCall(call.Options{Kind: call.Private, Users: []string{bob}})
	r.receive(0, invite, plainOffer, groupInfo())
	r.expect("486/103").receive(0, invite, plainOffer, groupInfo("emergency-ind=true"))
	last[call.Established](r)
}

func TestAmbientListeningIsReleasedOnlyIfTheServerAllows(t *testing.T) {
	for header, want := range map[string]error{"": call.ErrBarred, "Feature-Caps: *;+g.3gpp.mcptt.ambient-listening-call-release": nil} {
		r := newRig(t)
		id := r.place(call.Options{Kind: call.ListenRemote, Users: []string{bob}})
		if media := last[call.ConfigureMedia](r.answer(200, plainOffer, header)).Media; media.Send || !media.Receive {
			t.Errorf("the listener's media: %+v", media)
		}
		if err := r.try(0, call.Hangup{Call: id}); !errors.Is(err, want) {
			t.Errorf("%q: %v", header, err)
		}
	}
}

func TestWatching(t *testing.T) {
	r := newRig(t)
	id := r.inCall(call.Options{Group: fire})
	result := r.ask(func(result call.ID) call.Event { return call.Watch{Call: id, Result: result} })
	dialog := last[call.OpenDialog](r.wire(identity+"\n", "Event: conference", "Expires: 4294967295", "mcptt-request-uri="+fire)).Dialog
	r.answer(200).result(result, nil)

	user := func(id, status string) string {
		return `<user entity="` + id + `"><endpoint entity="` + id + `"><status>` + status + `</status></endpoint></user>`
	}
	r.receive(dialog, callsetup.MethodNotify, conference(`version="1"`, user(bob, "connected")+user(alice, "connected")))
	r.receive(dialog, callsetup.MethodNotify, conference(`state="partial" version="3"`, user(carol, "alerting")+`<user state="deleted" entity="`+alice+`"/>`))
	got := last[call.ParticipantsChanged](r).Participants
	if len(got) != 2 || got[0] != (call.Participant{User: bob, Status: "connected"}) || got[1] != (call.Participant{User: carol, Status: "alerting"}) {
		t.Errorf("%+v", got)
	}
	r.receive(dialog, callsetup.MethodNotify, conference(`state="partial" version="2"`, user(alice, "connected")))
	r.expect("200").do(call.Hangup{Call: id}).expect("BYE, EndDialog, Ended")
}
