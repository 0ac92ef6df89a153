package controlling_test

import (
	"errors"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/sdp"
)

func chatGroup(s setup) { s.group.Chat = true }

func TestPrearrangedCall(t *testing.T) {
	r := newRig(t)
	r.expect(r.join("a", ""), "invite b; invite c; invite d")
	r.expect(r.answer("b"), "start; accept a; attach a b; status busy normal")
	r.expect(r.answer("c"), "attach c")
	r.expect(r.after(time.Minute), "release d")
	r.expect(r.join("d", ""), "accept d 123; attach d")
	r.expect(r.leave("a"), "detach a")
	r.expect(r.leave("b"), "detach b")
	r.expect(r.leave("c"), "stop; release d; status quiet normal")
	if _, running := r.Deadline(); running || len(r.State()) > 0 {
		t.Errorf("a timer or a call is left: %v", r.State())
	}
}

func TestCallThatNobodyTakes(t *testing.T) {
	r := newRig(t)
	r.do(r.join("a", ""))
	r.expect(r.decline("b", 486), "")
	r.expect(r.decline("c", 480), "")
	r.expect(r.decline("d", 603), "refuse a 480")

	r.do(r.join("a", ""))
	r.expect(r.leave("a"), "release d; release b; release c")
}

func TestRequiredMembers(t *testing.T) {
	required := func(s setup) { s.group.Members[3].Required = true }
	r := newRig(t, required)
	r.expect(r.join("a", ""), "invite d; invite b; invite c")
	r.expect(r.answer("b"), "")
	r.expect(r.answer("d"), "start; accept a; attach a d b; status busy normal")

	r = newRig(t, required)
	r.do(r.join("a", ""))
	r.do(r.answer("b"))
	r.expect(r.after(5*time.Second), "start; accept a 111; attach a b; status busy normal")

	r = newRig(t, required)
	r.do(r.join("a", "emergency"))
	r.expect(r.answer("b"), "start; accept a 111; attach a!! b; status busy emergency")
}

func TestParticipantLimits(t *testing.T) {
	r := newRig(t, func(s setup) { s.group.MaxParticipants = 2 })
	r.expect(r.join("a", ""), "invite b")
	r.expect(r.answer("b"), "start; accept a 122; attach a b; status busy normal")
	r.expect(r.join("c", ""), "refuse c 486 122")

	r = newRig(t, func(s setup) { s.group.MinParticipants = 3 })
	r.do(r.join("a", ""))
	r.expect(r.answer("b"), "")
	r.expect(r.decline("c", 486), "refuse a 480 112; release b; release d")
}

func TestChatCall(t *testing.T) {
	r := newRig(t, chatGroup)
	r.expect(r.chat("a", ""), "start; accept a; attach a; status busy normal")
	r.expect(r.chat("b", ""), "accept b; attach b")
	r.expect(controlling.Inactive{Session: r.session}, "")
	r.expect(r.modify("b", "emergency"), "modified b ok; floor b!!; update a emergency -alert; invite c emergency -alert; invite d emergency -alert; status busy emergency; floor")
}

func TestBroadcastEndsWithItsCaller(t *testing.T) {
	r := newRig(t)
	join := r.join("a", "")
	join.Broadcast = true
	r.do(join)
	r.do(r.answer("b"))
	if cfg := output[controlling.StartMedia](r).Floor; cfg.CallType != floor.IndicatorBroadcast || !cfg.IgnoreRequestUrgency {
		t.Errorf("floor control is %+v", cfg)
	}
	r.do(r.answer("c"))
	r.expect(r.leave("a"), "stop; release d; release b; release c; status quiet normal")
}

func TestLateEntryAndRejoin(t *testing.T) {
	r := newRig(t)
	r.away["d"] = true
	r.inCall()
	r.away["d"] = false
	r.expect(controlling.Affiliated{Client: client("d"), Group: fire}, "invite d")
	r.expect(r.answer("d"), "attach d")

	again := r.join("b", "")
	again.Group, again.Session = "", r.session
	r.expect(again, "release b; detach b; accept b 123; attach b")
	gone := r.join("c", "")
	gone.Session = "sip:call-0@host"
	r.expect(gone, "refuse c 404 137")
}

func TestCallTimers(t *testing.T) {
	r := newRig(t).inCall()
	r.expect(controlling.Inactive{Session: r.session}, "stop; release a; release b; release c; status quiet normal")

	r = newRig(t, func(s setup) { s.group.MaxDuration = time.Hour }).inCall()
	r.expect(r.after(time.Hour-1), "")
	r.do(r.modify("a", "emergency"))
	r.expect(r.after(time.Hour), "")
	r.do(r.modify("a", "-emergency"))
	r.expect(r.after(time.Hour), "stop; release a; release b; release c; status quiet normal")

	r = newRig(t, func(s setup) { s.service.PrivateMaxDuration = time.Minute })
	r.do(r.private("a", controlling.Private, "b"))
	r.do(r.answer("b"))
	r.expect(r.after(time.Minute), "stop; release a private-call-expiry; release b private-call-expiry")
}

func TestPrivateCalls(t *testing.T) {
	r := newRig(t)
	r.expect(r.private("a", controlling.Private, "x"), "invite x")
	r.expect(controlling.Ringing{Leg: r.legs["x"]}, "progress a 180")
	r.expect(r.decline("x", 486), "refuse a 486")
	r.do(r.private("a", controlling.Private, "x"))
	r.expect(r.decline("x", 401), "refuse a 480")
	r.expect(r.private("a", controlling.Private, "nobody"), "refuse a 404")
	r.expect(r.private("a", controlling.Private, "b c"), "refuse a 403 145")

	r.expect(r.private("a", controlling.FirstToAnswer, "b c d"), "invite b; invite c; invite d")
	r.expect(controlling.Ringing{Leg: r.legs["b"]}, "progress a 183")
	r.expect(r.decline("b", 603), "")
	r.expect(r.answer("d"), "start; accept a; attach a d; release c not selected for call")
	if callee := output[controlling.Accept](r).Callee; callee != "sip:d" {
		t.Errorf("the callee is %q", callee)
	}
}

func TestAmbientListeningGivesTheFloorToWhoIsHeard(t *testing.T) {
	for kind, heard := range map[controlling.Kind]string{controlling.ListenRemote: "b", controlling.ListenLocal: "a"} {
		r := newRig(t)
		join := r.private("a", kind, "b")
		join.Media.Floor.ImplicitRequest, join.Media.Floor.Granted = true, true
		r.do(join)
		r.do(r.answer("b"))
		for _, m := range output[controlling.Attach](r).Members {
			if talks := m.Client.ID == heard; m.Floor.ImplicitRequest != talks || m.Floor.Member.Initiator && !talks || m.Floor.GrantInAnswer {
				t.Errorf("%v: %+v", kind, m)
			}
		}
	}
}

func TestFloorParameters(t *testing.T) {
	r := newRig(t, func(s setup) { s.group.Members[1].Priority = 9 })
	join := r.join("a", "")
	join.Media.Floor.ImplicitRequest, join.Media.Floor.Granted, join.Media.Floor.SSRC = true, true, new(uint32(7))
	r.do(join)
	if got := output[controlling.Invite](r).Media.Floor.String(); got != "mc_queueing;mc_priority=9" {
		t.Errorf("the offer has %s", got)
	}
	r.do(r.answer("b"))
	if got := output[controlling.Accept](r).Media.Floor; !got.Granted || !got.ImplicitRequest || *got.Priority != 3 || *got.SSRC != 7 {
		t.Errorf("the answer has %s", got)
	}
	late := r.join("c", "")
	late.Media.Floor.ImplicitRequest, late.Media.Floor.Granted = true, true
	r.do(late)
	if got := output[controlling.Accept](r).Media.Floor; got.Granted || !got.ImplicitRequest || got.SSRC == nil {
		t.Errorf("a late joiner's answer has %s", got)
	}
}

func TestVet(t *testing.T) {
	const chief = "sip:chief"
	r := newRig(t, func(s setup) {
		s.users["a"].Aliases, s.users["b"].Aliases, s.users["b"].Rights.LocationWhenTalking = []string{chief}, []string{chief}, false
	})
	r.holders = map[string][]directory.Client{chief: {client("a")}}
	join := r.join("a", "")
	join.Alias = chief
	r.do(join)
	r.do(r.answer("b"))
	for i, m := range output[controlling.Attach](r).Members {
		request := &floor.Request{FunctionalAlias: chief, Location: &floor.Location{}}
		if m.Shown.Vet(request); (request.FunctionalAlias != "") != (i == 0) || (request.Location != nil) != (i == 0) {
			t.Errorf("%s shows %v", m.Client.User, request)
		}
	}
	r.expect(controlling.UserChanged{User: "sip:a"}, "")
	r.holders[chief][0] = client("b")
	r.expect(controlling.UserChanged{User: "sip:b"}, "show b [sip:chief]")
	r.expect(controlling.UserChanged{User: "sip:a"}, "show a []; floor")
	if m := output[controlling.Prioritize](r).Events[0].(floor.UpdateMember).Member; m.FunctionalAlias != "" || !m.Queueing {
		t.Errorf("the caller is now %+v", m)
	}
}

func TestRefusedJoins(t *testing.T) {
	unchanged := func(*controlling.Join) {}
	for _, c := range []struct {
		name, user string
		setup      func(setup)
		change     func(*controlling.Join)
		want       string
	}{
		{"unknown user", "z", func(setup) {}, unchanged, "404 141"},
		{"disabled user", "a", func(s setup) { s.users["a"].Disabled = true }, unchanged, "404 141"},
		{"no such group", "a", func(s setup) { s.group.ID = "sip:other" }, unchanged, "404 113"},
		{"not a member", "x", func(setup) {}, unchanged, "403 116"},
		{"not affiliated", "d", func(setup) {}, unchanged, "403 120"},
		{"disabled group", "a", func(s setup) { s.group.Disabled = true }, unchanged, "403 115"},
		{"preconfigured group", "a", func(s setup) { s.group.Preconfigured = true }, unchanged, "403 167"},
		{"group is chat", "a", chatGroup, unchanged, "404 118"},
		{"group is prearranged", "a", func(setup) {}, func(j *controlling.Join) { j.Kind = controlling.Chat }, "404 117"},
		{"receive only", "a", func(s setup) { s.group.Members[0].ReceiveOnly = true }, unchanged, "403 119"},
		{"in the clear", "a", func(s setup) { s.group.Protected = true }, unchanged, "488"},
		{"no floor control", "a", func(setup) {}, func(j *controlling.Join) { j.Media.Floor = nil }, "488"},
		{"strange codec", "a", func(setup) {}, func(j *controlling.Join) { j.Media.Codecs = []sdp.Codec{{Name: "opus"}} }, "488"},
		{"alert alone", "a", func(setup) {}, func(j *controlling.Join) { j.Indications = indications("alert") }, "403 150"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRig(t, c.setup)
			r.away["d"] = true
			join := r.join(c.user, "")
			c.change(&join)
			r.expect(join, "refuse "+c.user+" "+c.want)
		})
	}
}

func TestSharedMediaCarryClearCalls(t *testing.T) {
	for _, protected := range []bool{false, true} {
		r := newRig(t, func(s setup) { s.group.Protected = protected })
		join := r.join("a", "")
		join.Media.Secure, join.Media.Shared = true, true
		r.do(join)
		if got := output[controlling.Invite](r).Media.Secure; got != protected {
			t.Errorf("protected group: %v, SRTP offered: %v", protected, got)
		}
	}
}

func TestThoseWhoNoLongerBelongAreReleased(t *testing.T) {
	r := newRig(t).inCall()
	r.away["c"] = true
	r.expect(controlling.Deaffiliated{Client: client("c"), Group: fire}, "release c; detach c")
	r.dir.RemoveUser("sip:b")
	r.expect(controlling.UserChanged{User: "sip:b"}, "release b; stop; release a; status quiet normal")

	r = newRig(t).inCall()
	if err := r.dir.SetGroup(directory.Group{ID: "sip:all", Constituents: []string{fire}}); err != nil {
		t.Fatal(err)
	}
	r.do(controlling.GroupChanged{Group: "sip:all"})
	r.expect(r.join("a", ""), "refuse a 403 148")
	join := r.join("a", "")
	join.Group = "sip:all"
	r.expect(join, "invite b; invite c; invite d")
}

func TestRoster(t *testing.T) {
	r := newRig(t).inCall()
	watch := func(name string) controlling.Event {
		return controlling.Subscribe{Subscription: r.id(name), Client: client(name), Session: r.session}
	}
	r.expect(watch("x"), "reply x 403 116")
	r.expect(watch("d"), "reply d 403 138")
	r.expect(watch("a"), "reply a ok; roster a +a +b +c")
	r.expect(r.join("d", ""), "accept d 123; attach d; roster a +a +b +c +d")
	r.expect(r.leave("b"), "detach b; roster a +a +d +c")
	r.expect(r.leave("a"), "roster a final; detach a")
}

func TestErrors(t *testing.T) {
	r := newRig(t)
	join := r.join("a", "")
	r.do(join)
	if _, err := r.Handle(r.now, join); !errors.Is(err, controlling.ErrLegInUse) {
		t.Errorf("a leg used twice: %v", err)
	}
	if _, err := r.Handle(r.now, controlling.End{Session: "sip:none"}); !errors.Is(err, controlling.ErrNoCall) {
		t.Errorf("ending no call: %v", err)
	}
	if _, err := controlling.NewFunction(controlling.Config{}); err == nil {
		t.Error("an empty configuration is taken")
	}
}
