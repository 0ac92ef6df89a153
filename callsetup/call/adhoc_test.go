package call_test

import (
	"errors"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/adhoc"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
)

const adHocGroup = "sip:g7@example.org"

var (
	toBoth   = call.Options{Kind: call.AdHoc, Users: []string{bob, carol}}
	toTrains = call.Options{Kind: call.AdHoc, Criteria: []criteria.Criterion{criteria.Alias("sip:train-*"), criteria.Organization("A, B")}}
	withKeys = call.Configure{Groups: []call.Group{{ID: fire, Protected: true}}}

	// The body of the controlling function's 200 (TS 24.379 17.4.2.2).
	namesKeys = info("mcptt-calling-group-id="+adHocGroup, "anyExt", "preconfigured-group-id="+fire)
)

// TS 24.379 17.2.2.1.1, 17.2.6.1.1 and 17.2.5.1.1.
func TestAdHocCallOnDemand(t *testing.T) {
	r := newRig(t).do(withKeys)
	id := r.place(toBoth)
	r.wire(psi+"\n", "session-type=adhoc;", "end-to-end-security=true;", "mcptt-client-id=urn:uuid:1;", "entry "+bob, "entry "+carol,
		"RTP/SAVP", "!Answer-Mode", "!criterias", "!key-mgmt")
	r.answer(200, serverSDP("RTP/SAVP", "mc_queueing"), namesKeys).result(id, nil)
	if got := r.calls[id]; got.Group != adHocGroup || got.KeyGroup != fire || !got.Encrypted {
		t.Fatalf("the call is %+v", got)
	}
	change := r.ask(func(result call.ID) call.Event {
		return call.ChangeParticipants{Call: id, Result: result, Invite: []string{"sip:dave@example.org"}, Remove: []string{bob}}
	})
	r.expect("INVITE").wire("session-type=adhoc;", "mcptt-request-uri="+adHocGroup, `uri="sip:dave@example.org;method=INVITE"`,
		`uri="`+bob+`;method=BYE"`, "m=audio", "!emergency")
	r.answer(200, serverSDP("RTP/SAVP", "mc_queueing")).result(change, nil)
	hangup := r.ask(func(result call.ID) call.Event { return call.Hangup{Call: id, Result: result} })
	r.expect("BYE, Ended").answer(481).result(hangup, nil) // the server's BYE has crossed ours

	id = r.place(call.Options{Kind: call.AdHoc, Rejoin: identity})
	r.wire(identity+"\n", "session-type=adhoc;", "RTP/SAVP", "!resource-lists")
	// A server that names no keys does not get the call in the clear.
	r.answer(200, serverSDP("RTP/SAVP", "mc_queueing"), info("mcptt-calling-group-id="+adHocGroup)).result(id, call.ErrKey)
}

// TS 24.379 17.2.2.2.1 and 17.2.5.2.1.
func TestAdHocCallInAPreEstablishedSession(t *testing.T) {
	r := newRig(t).do(withKeys)
	_, control := r.preEstablish()
	for _, c := range []struct {
		options call.Options
		want    []string
	}{
		{toBoth, []string{"Refer-To: <cid:", "entry " + bob + "\nAccept-Contact", "entry " + carol, "session-type=adhoc;"}},
		{toTrains, []string{"Refer-To: <cid:", "call-participants-criterias=alias=sip:train-*,org=A%2C B;", "Accept-Contact", "!entry"}},
		{call.Options{Kind: call.AdHoc, Rejoin: "sip:call-1@example.org"}, []string{"Refer-To: <sip:call-1@example.org?Content-Type=", "adhoc"}},
	} {
		id := r.place(c.options)
		r.expect("Started, REFER").wire(append(c.want, "Require: multiple-refer", "Target-Dialog")...)
		r.answer(200, namesKeys)
		control(&floor.Connect{Session: &floor.SessionIdentity{URI: "sip:call-1@example.org"}, Group: adHocGroup}).result(id, nil)
		if got := r.calls[id]; got.Kind != call.AdHoc || got.Group != adHocGroup || got.KeyGroup != fire {
			t.Fatalf("the call is %+v", got)
		}
		r.do(call.Hangup{Call: id}).answer(200)
	}
}

func TestAdHocEmergencyEndsWithItsCall(t *testing.T) {
	r := newRig(t)
	id := r.receive(0, callsetup.MethodInvite, "Answer-Mode: Auto", serverSDP("RTP/SAVP", "mc_queueing"), info("session-type=adhoc",
		"mcptt-calling-user-id="+bob, "mcptt-calling-group-id="+adHocGroup, "anyExt", "preconfigured-group-id="+fire, "adhoc-emergency-ind=true"))
	if got := last[call.Established](r).Info; got.Kind != call.AdHoc || got.Priority != emergency.Emergency || got.KeyGroup != fire {
		t.Fatalf("the call is %+v", got)
	}
	r.receive(id, callsetup.MethodBye)
	if state := r.m.Emergency(emergency.Target{ID: adHocGroup}); state.Level() != emergency.Normal {
		t.Errorf("the group stays in %+v", state)
	}
}

func TestAdHocEmergencyHasRightsOfItsOwn(t *testing.T) {
	o, c := toTrains, withKeys
	o.Priority = emergency.Emergency
	c.Profile = call.Profile{Barred: call.EmergencyGroupCalls, EmergencyGroup: call.DefaultGroup{ID: fire, Dedicated: true}}
	r := newRig(t).do(c)
	id := r.place(o)
	r.wire("adhoc-emergency-ind=true;", "Resource-Priority: mcpttp.15", "RTP/SAVP", "!alert-ind")
	r.answer(488, `Warning: 399 example.org "`+adhoc.NoCommonKey+`"`).wire("adhoc-emergency-ind=true;", "RTP/AVP", "!end-to-end-security")
	r.answer(200, serverSDP("RTP/AVP", "mc_queueing")).result(id, nil)

	r = newRig(t).do(c)
	id = r.place(o)
	if r.answer(488); r.errs[id] == nil {
		t.Error("a 488 that may be about the codec has the call placed again in the clear")
	}

	r = newRig(t).do(call.Configure{Profile: call.Profile{Barred: call.EmergencyAdHocCalls}})
	if err := r.tryPlace(r.m.NewID(), o); !errors.Is(err, call.ErrBarred) {
		t.Errorf("got %v", err)
	}
}

func TestAdHocCallsNeedTheServiceAndTheRight(t *testing.T) {
	user := func(p config.Permission) *config.UserProfile {
		return &config.UserProfile{Rules: []config.UserRule{{Rights: config.UserRights{AdHocCall: p}}}}
	}
	service := func(a *config.AdHocCalls) *config.ServiceConfig {
		return &config.ServiceConfig{OnNetwork: &config.OnNetwork{AdHoc: a}}
	}
	on := service(&config.AdHocCalls{Supported: true})
	for i, p := range []call.Profile{
		call.ProfileOf(nil, nil, user(config.Allowed), on), call.ProfileOf(nil, nil, user(config.Denied), on),
		call.ProfileOf(nil, nil, user(config.Allowed), service(nil)),
		call.ProfileOf(nil, nil, user(config.Allowed), service(&config.AdHocCalls{})),
	} {
		r := newRig(t).do(call.Configure{Profile: p})
		if err := r.tryPlace(r.m.NewID(), toBoth); errors.Is(err, call.ErrBarred) != (i > 0) {
			t.Errorf("%d: got %v", i, err)
		}
	}
	r := newRig(t)
	for _, o := range []call.Options{
		{Kind: call.AdHoc}, {Kind: call.AdHoc, Users: toBoth.Users, Criteria: toTrains.Criteria}, {Group: fire, Criteria: toTrains.Criteria},
		{Kind: call.AdHoc, Criteria: []criteria.Criterion{{}}}, {Kind: call.AdHoc, Users: []string{"bob"}},
	} {
		if err := r.tryPlace(r.m.NewID(), o); !errors.Is(err, call.ErrInvalid) {
			t.Errorf("%+v gives %v", o, err)
		}
	}
}
