package server_test

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/server"
)

// TestEveryCallType runs our client against our server on loopback sockets.
func TestEveryCallType(t *testing.T) {
	for _, c := range []struct {
		name  string
		run   func(*crew)
		setup crewSetup
		// replaces says that the call takes the place of b's pre-established session.
		replaces bool
	}{
		{name: "prearranged", run: groupCall(call.Options{})},
		{name: "implicit floor request", run: groupCall(call.Options{Talk: true})},
		{name: "emergency", replaces: true, run: groupCall(call.Options{Talk: true, Priority: emergency.Emergency, Alert: true})},
		{name: "imminent peril", replaces: true, run: groupCall(call.Options{Priority: emergency.ImminentPeril})},
		{name: "emergency chat", run: groupCall(call.Options{Kind: call.Chat, Priority: emergency.Emergency}), setup: crewSetup{group: asChat}},
		{name: "chat", run: chatCall, setup: crewSetup{group: asChat}},
		{name: "manual group call", run: manualGroupCall, setup: crewSetup{client: func(cfg *client.Config) { cfg.Calls.ManualAnswer = true }}},
		{name: "broadcast", run: broadcastCall},
		{name: "temporary group", run: temporaryGroupCall},
		{name: "multi-talker", run: multiTalkerCall, setup: crewSetup{group: func(g *server.Group) { g.Talkers = 2 }}},
		{name: "queue and pre-emption", run: preemptedCall},
		{name: "rejoin and participants", run: rejoinedCall},
		{name: "PCMU", run: pcmuCall, setup: crewSetup{client: func(cfg *client.Config) { cfg.Calls.Codecs = []call.Codec{call.PCMU} }}},
		{name: "private", run: privateCall(call.Options{Talk: true})},
		{name: "private manual", run: privateCall(call.Options{Commencement: call.Manual})},
		{name: "private forced", replaces: true, run: privateCall(call.Options{Commencement: call.Forced}), setup: crewSetup{client: func(cfg *client.Config) { cfg.Calls.ManualAnswer = true }}},
		{name: "private without floor control", run: privateCall(call.Options{NoFloorControl: true})},
		{name: "private emergency", replaces: true, run: privateCall(call.Options{Priority: emergency.Emergency})},
		{name: "private declined", run: declinedCall},
		{name: "first to answer", replaces: true, run: firstToAnswerCall},
		{name: "remote ambient listening", replaces: true, run: ambientCall(call.ListenRemote)},
		{name: "local ambient listening", replaces: true, run: ambientCall(call.ListenLocal)},
		{name: "call-back", run: callBack},
		{name: "remote group call", run: remoteGroupCall},
		{name: "remote private call", run: remotePrivateCall},
		{name: "alert and group change", run: alertAndGroupChange},
	} {
		for _, mode := range []struct {
			name                      string
			protected, preEstablished bool
		}{{"clear", false, false}, {"protected", true, false}, {"clear pre-established", false, true}, {"protected pre-established", true, true}} {
			t.Run(c.name+"/"+mode.name, func(t *testing.T) {
				t.Parallel()
				w := newCrew(t, mode.protected, c.setup)
				var sessions []*client.Session
				if mode.preEstablished { // but for c, so that both kinds of leg meet
					for _, r := range []*crewRadio{w.a, w.b} {
						s, err := r.PreEstablish(w.ctx, call.SessionOptions{})
						w.must(err)
						sessions = append(sessions, s)
					}
				}
				c.run(w)
				if mode.preEstablished && c.replaces { // TS 24.379 6.3.2.2.5.3 step 1
					w.must(sessions[1].Release(w.ctx)) // or it is set up again
					sessions = sessions[:1]
				}
				w.until("the ports to close", func() bool { s := w.server.Stats(); return s.Calls == 0 && s.Ports == len(sessions) })
			})
		}
	}
}

func asChat(g *server.Group) { g.Chat = true }

// dial places a call. Its result waits for the callees' answers.
func (r *crewRadio) dial(o call.Options) (result func() (*client.Call, error)) {
	var k *client.Call
	done := make(chan error, 1)
	go func() {
		var err error
		k, err = r.Call(r.crew.ctx, o)
		done <- err
	}()
	return func() (*client.Call, error) { err := <-done; return k, err }
}

func (r *crewRadio) connected(result func() (*client.Call, error)) *client.Call {
	r.crew.Helper()
	k, err := result()
	r.crew.must(err)
	crewEvent(r, func(e client.CallEstablished) bool { return e.Call == k })
	return k
}

func (r *crewRadio) call(o call.Options) *client.Call {
	r.crew.Helper()
	return r.connected(r.dial(o))
}

func (r *crewRadio) ringing() *client.Call {
	r.crew.Helper()
	return crewEvent(r, func(e client.IncomingCall) bool { return e.Ringing }).Call
}

func (w *crew) callGroup(o call.Options) (a, b, c *client.Call) {
	w.Helper()
	if o.Group == "" {
		o.Group = crewGroup
	}
	a, b, c = w.a.call(o), w.b.established(), w.c.established()
	for _, k := range []*client.Call{a, b, c} {
		got := k.Info()
		broadcast := o.Broadcast && (!got.Incoming || !got.PreEstablished) // a Connect cannot say so (TS 24.379 6.3.2.2.5.3 note 2)
		if got.Kind != o.Kind || got.Group != o.Group || got.Priority != o.Priority || got.Broadcast != broadcast {
			w.Errorf("the call is %+v", got)
		}
	}
	w.waitForLegs(3)
	return a, b, c
}

func groupCall(o call.Options) func(*crew) {
	return func(w *crew) {
		for range 2 { // the second finds what the first has left behind
			a, b, c := w.callGroup(o)
			w.converse(a, b, c)
			w.hangUp(a, c, b)
			w.must(w.a.ClearEmergency())
		}
	}
}

func chatCall(w *crew) {
	join := call.Options{Kind: call.Chat, Group: crewGroup}
	a, b, c := w.a.call(join), w.b.call(join), w.c.call(join)
	w.converse(a, b, c)
	w.hangUp(a, b, c)
}

func manualGroupCall(w *crew) {
	result := w.a.dial(call.Options{Group: crewGroup})
	w.must(w.c.ringing().Decline())
	w.must(w.b.ringing().Accept())
	a, b := w.a.connected(result), w.b.established()
	w.converse(a, b)
	w.hangUp(b, a)
}

func broadcastCall(w *crew) {
	a, b, c := w.callGroup(call.Options{Broadcast: true, Talk: true})
	if err := b.Talk(w.ctx); err == nil {
		w.Error("a listener gets the floor of a broadcast")
	}
	w.burst(a, b, c)
	for _, k := range []*client.Call{a, b, c} {
		w.ended(k)
	}
}

func temporaryGroupCall(w *crew) {
	const temporary = "sip:incident@mcptt.example"
	w.must(w.server.SetGroup(server.Group{ID: temporary, Constituents: []string{crewGroup}}))
	w.protected = false // it has no key
	a, b, c := w.callGroup(call.Options{Group: temporary})
	w.converse(a, b, c)
	w.must(w.server.RemoveGroup(temporary))
	w.ended(a)
}

func multiTalkerCall(w *crew) {
	a, b, c := w.callGroup(call.Options{})
	w.must(a.Talk(w.ctx))
	w.must(b.Talk(w.ctx))
	w.hear(w.say(a), b, c)
	w.hear(w.say(b), a, c)
	w.hangUp(a, b, c)
}

func floorNews[O floor.Output](r *crewRadio) O {
	r.crew.Helper()
	return crewEvent(r, func(e client.FloorChanged) bool { _, ok := e.What.(O); return ok }).What.(O)
}

func preemptedCall(w *crew) {
	a, b, c := w.callGroup(call.Options{Talk: true})
	w.must(a.Talk(w.ctx))
	w.must(c.PressTalk())
	floorNews[floor.TalkQueued](w.c)

	w.must(b.Upgrade(w.ctx, call.Upgrade{Priority: emergency.Emergency, Talk: true}))
	if cause := floorNews[floor.TalkRevoked](w.a).Cause; cause != floor.RevokePreempted {
		w.Errorf("revoked: %v", cause)
	}
	w.burst(b, a, c)
	w.burst(c, a, b)
	all := func(level emergency.Level) func() bool {
		return func() bool {
			return a.Info().Priority == level && b.Info().Priority == level && c.Info().Priority == level
		}
	}
	w.until("the emergency", all(emergency.Emergency))
	w.must(b.Downgrade(w.ctx, call.Downgrade{}))
	w.until("its end", all(emergency.Normal))
	w.converse(a, b, c)
	w.hangUp(a, b, c)
}

func rejoinedCall(w *crew) {
	a, b, c := w.callGroup(call.Options{})
	participants := func(n int) {
		crewEvent(w.a, func(e client.ParticipantsChanged) bool { return len(e.Participants) == n })
	}
	w.must(a.Watch(w.ctx))
	participants(3)
	session := b.Info().Session
	w.must(b.Hangup(w.ctx))
	participants(2)
	b = w.b.call(call.Options{Group: crewGroup, Rejoin: session})
	participants(3)
	w.converse(a, b, c)
	w.must(w.server.EndCall(session))
	w.ended(b)
}

func pcmuCall(w *crew) {
	a, b, c := w.callGroup(call.Options{})
	samples := bytes.Repeat([]byte{0x55}, 160)
	w.must(a.Talk(w.ctx))
	w.must(a.SendPCMU(samples))
	for _, k := range []*client.Call{b, c} {
		w.until("audio", func() bool { return len(k.Audio()) > 0 })
		if got := <-k.Audio(); !bytes.Equal(got.PCMU, samples) {
			w.Errorf("heard %+v", got)
		}
	}
	w.hangUp(a, b, c)
}

func privateCall(o call.Options) func(*crew) {
	return func(w *crew) {
		o := o
		o.Kind = call.Private
		for _, callee := range []*crewRadio{w.b, w.c, w.b} {
			o.Users = []string{callee.User()}
			result := w.a.dial(o)
			if o.Commencement == call.Manual {
				w.must(callee.ringing().Accept())
			}
			a, b := w.a.connected(result), callee.established()
			if got := b.Info(); got.Peer != w.a.User() || got.Priority != o.Priority || got.FloorControl == o.NoFloorControl {
				w.Errorf("the call is %+v", got)
			}
			w.converse(a, b)
			w.hangUp(a, b)
		}
	}
}

func declinedCall(w *crew) {
	result := w.a.dial(call.Options{Kind: call.Private, Users: []string{w.b.User()}, Commencement: call.Manual})
	w.must(w.b.ringing().Decline())
	_, err := result()
	if refusal, ok := errors.AsType[*callsetup.Refusal](err); !errors.Is(err, call.ErrDisconnected) && (!ok || refusal.Status != 480) {
		w.Errorf("the caller is told %v", err)
	}
}

func firstToAnswerCall(w *crew) {
	result := w.a.dial(call.Options{Kind: call.FirstToAnswer, Users: []string{w.b.User(), w.c.User()}})
	slow := w.c.ringing()
	w.must(w.b.ringing().Accept())
	a, b := w.a.connected(result), w.b.established()
	w.until("the other to stop ringing", func() bool { return errors.Is(slow.Err(), call.ErrCancelled) })
	w.until("the caller to learn who answered", func() bool { return a.Info().Peer == w.b.User() })
	w.converse(a, b)
	w.hangUp(a, b)
}

func ambientCall(kind call.Kind) func(*crew) {
	return func(w *crew) {
		calls := []*client.Call{w.a.call(call.Options{Kind: kind, Users: []string{w.b.User()}}), w.b.established()}
		if kind == call.ListenRemote {
			slices.Reverse(calls)
		}
		heard, listener := calls[0], calls[1]
		w.until("the floor", func() bool { return heard.FloorState() == floor.ParticipantHasPermission })
		w.hear(w.say(heard), listener)
		if !heard.Info().Covert || listener.Talk(w.ctx) == nil {
			w.Errorf("the user who is listened to has %+v, or the listener may talk", heard.Info())
		}
		w.hangUp(listener, heard)
		// What the call did to a session's media does not last.
		privateCall(call.Options{})(w)
	}
}

func callBack(w *crew) {
	w.must(w.b.RequestCallBack(w.ctx, w.a.User(), callback.UrgencyHigh))
	crewEvent[client.CallBackRequested](w.a)
	w.until("the confirmation", func() bool { return w.b.CallBack(w.a.User()).Requester == callback.Confirmed })
	privateCall(call.Options{})(w)
	if got := w.b.CallBack(w.a.User()); got != (callback.State{}) {
		w.Errorf("after the call the request is %+v", got)
	}
}

func remoteGroupCall(w *crew) {
	w.must(w.c.RequestRemoteCall(w.ctx, call.RemoteCall{User: w.a.User(), Group: crewGroup}))
	crewEvent(w.c, func(e client.RemoteCallResult) bool { return e.Success })
	a, b, c := w.a.established(), w.b.established(), w.c.established()
	w.converse(a, b, c)
	w.hangUp(a, b, c)
}

func remotePrivateCall(w *crew) {
	w.must(w.c.RequestRemoteCall(w.ctx, call.RemoteCall{User: w.a.User(), Callee: w.b.User(), Notify: true}))
	crewEvent(w.c, func(e client.RemoteCallResult) bool { return e.Success })
	a, b := w.a.established(), w.b.established()
	w.converse(a, b)
	w.hangUp(a, b)
}

func alertAndGroupChange(w *crew) {
	w.must(w.a.Alert(w.ctx, crewGroup))
	for _, r := range []*crewRadio{w.b, w.c} {
		crewEvent(r, func(e client.AlertReceived) bool { return e.User == w.a.User() })
	}
	w.must(w.b.CancelAlert(w.ctx, client.AlertCancellation{Group: crewGroup, Of: w.a.User()}))
	crewEvent(w.c, func(e client.AlertCancelled) bool { return e.User == w.a.User() })

	w.must(w.c.RequestGroupChange(w.ctx, w.b.User(), crewGroup))
	crewEvent(w.c, func(e client.GroupChangeResult) bool { return e.Success })
	if got := w.b.SelectedGroup(); got != crewGroup {
		w.Errorf("the selected group is %q", got)
	}
}
