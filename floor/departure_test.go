package floor_test

import (
	"slices"
	"strconv"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// Each test here plays the loss or reordering behind one departure from TS 24.380 in
// docs/conformance.md. With machines that follow the clause, the request or call is lost.

// A scene is a call on a network that delays every packet by a millisecond.
type scene struct {
	*world
	t *testing.T
}

// newScene has one queueing member for each priority.
func newScene(t *testing.T, config ServerConfig, dual bool, priorities ...uint8) scene {
	s := scene{newWorld(config, dual), t}
	s.delays = func(*node) []time.Duration { return promptly }
	for _, priority := range priorities {
		s.add(true, priority)
	}
	t.Cleanup(func() {
		if s.failure != "" {
			t.Error(s.failure)
		}
	})
	return s
}

func (s scene) add(queueing bool, priority uint8) {
	n := s.addNode(queueing, true, priority)
	s.atNode(n, s.join(n, Join{}))
	s.run(10 * time.Millisecond)
}

func (s scene) press(i int) {
	s.atNode(s.nodes[i], PressTalk{Priority: s.nodes[i].priority})
	s.run(10 * time.Millisecond)
}

func (s scene) release(i int) {
	s.atNode(s.nodes[i], ReleaseTalk{})
	s.run(10 * time.Millisecond)
}

// cutOff loses every packet to and from a member from now on.
func (s scene) cutOff(i int) {
	s.delays = func(n *node) []time.Duration {
		if n == s.nodes[i] {
			return nil
		}
		return promptly
	}
}

func (s scene) want(i int, state ParticipantState) {
	s.t.Helper()
	if got := s.nodes[i].machine.State(); got != state {
		s.t.Errorf("%s is in %q, want %q", s.nodes[i].member.UserID, got, state)
	}
}

// 6.2.4.4.6: the Floor Revoke is lost, so the grant comes after T3, just past the last T101.
func TestRequestOutlastsTheGrace(t *testing.T) {
	s := newScene(t, ServerConfig{}, false, 0)
	s.add(false, 5)
	s.press(0)
	s.cutOff(0)
	s.press(1)
	s.run(3100 * time.Millisecond)
	s.want(1, ParticipantHasPermission)
}

// 6.2.4.4.11: two presses cross, and the loser's Floor Taken comes before its own answer.
func TestRequestOutlastsFloorTaken(t *testing.T) {
	s := newScene(t, ServerConfig{}, false, 0, 0)
	s.atNode(s.nodes[0], PressTalk{})
	s.press(1)
	s.release(0)
	s.want(1, ParticipantHasPermission)

	s = newScene(t, ServerConfig{MaxTalkers: 3}, false, 0, 0)
	s.add(false, 0)
	s.press(0)
	s.atNode(s.nodes[1], PressTalk{})
	s.press(2)
	s.want(2, ParticipantHasPermission)
}

// 6.2.4.9.7: the notice of a cancellation is lost. The user must learn to press again.
func TestLostRequestLeavesTheQueue(t *testing.T) {
	s := newScene(t, ServerConfig{}, false, 0, 0)
	s.nodes[0].member.MayCancelQueue = true
	s.atServer(UpdateMember{s.nodes[0].member})
	s.press(0)
	s.press(1)
	s.atServer(ReceiveFrom{1, &QueuedRequests{Purpose: new(PurposeCancelRequest)}})
	s.flight = nil
	s.run(3100 * time.Millisecond)
	s.want(1, ParticipantHasNoPermission)
}

// 6.2.4.9.8: the Floor Idle of a dual floor is overtaken by the answer to a later request.
func TestQueueOutlastsLateDualIdle(t *testing.T) {
	s := newScene(t, ServerConfig{}, true, 0, 5, 0)
	s.press(0)
	s.press(1)
	s.atServer(ReceiveFrom{2, &Release{}})
	for i := range s.flight {
		s.flight[i].at = s.flight[i].at.Add(100 * time.Millisecond)
	}
	s.press(2)
	s.run(200 * time.Millisecond)
	s.release(0)
	s.want(2, ParticipantHasPermission)
}

// 6.3.4.3.2 and 6.3.6.3: a client that follows 6.2.4.9.8 leaves the queue on any Floor
// Idle, while the server keeps its request.
func TestQueuedMemberGetsNoDualIdle(t *testing.T) {
	for ends := range 2 {
		s := newScene(t, ServerConfig{}, true, 0, 5, 0)
		for i := range s.nodes {
			s.press(i)
		}
		var told []Type
		for _, o := range s.atServer(ReceiveFrom{s.nodes[ends].member.ID, &Release{}}) {
			if send, ok := o.(SendTo); ok && send.Member == 3 {
				told = append(told, send.Message.Header().Type)
			}
		}
		if !slices.Equal(told, []Type{TypeTaken}) || len(s.server.Queue()) != 1 {
			t.Errorf("when %s stops, c is sent %v and the queue is %v", s.nodes[ends].member.UserID, told, s.server.Queue())
		}
	}
}

// 6.3.5.2.2: an emergency call is overtaken by another user's normal call to the group.
func TestOvertakenEmergencyGetsTheFloor(t *testing.T) {
	s := newScene(t, ServerConfig{}, false, 0, 0)
	s.press(0)
	n := s.addNode(false, true, 0)
	n.settings.CallType = IndicatorEmergency
	s.atServer(SetCallType{IndicatorEmergency})
	s.atNode(n, s.join(n, Join{ImplicitRequest: true, Urgency: UrgencyEmergency}))
	s.run(10 * time.Millisecond)
	s.want(2, ParticipantHasPermission)
}

// 6.3.5.3.8 and 6.3.5.4.6: a burst's last packet comes after its Floor Release. A Floor
// Revoke for it, overtaken by the next grant, would end the next burst.
func TestLatePacketDrawsNoRevoke(t *testing.T) {
	s := newScene(t, ServerConfig{}, false, 0, 0)
	s.press(0)
	s.release(0)
	s.atServer(ReceiveMediaFrom{1})
	for i := range s.flight {
		s.flight[i].at = s.flight[i].at.Add(100 * time.Millisecond)
	}
	s.press(0)
	s.run(200 * time.Millisecond)
	s.want(0, ParticipantHasPermission)
}

// 6.3.5.1: a very late packet leads to "U: not permitted but sends media". The client
// discards the Floor Revoke, so nothing ends that state before its next press.
func TestRequestAfterVeryLatePacket(t *testing.T) {
	s := newScene(t, ServerConfig{}, false, 0, 0)
	s.press(0)
	s.release(0)
	s.run(time.Second)
	s.atServer(ReceiveMediaFrom{1})
	s.run(10 * time.Millisecond)
	s.press(0)
	s.run(3 * time.Second)
	s.want(0, ParticipantHasPermission)
}

// inFirstCall returns a pre-established session with call 1 on it.
func inFirstCall(t *testing.T) *sessionWorld {
	w := &sessionWorld{journal: journal{now: epoch}, delays: func() []time.Duration { return promptly }, refuse: func() bool { return false },
		client: must(NewSessionClient(SessionClientConfig{})), server: must(NewSessionServer(SessionServerConfig{}))}
	t.Cleanup(func() {
		if w.failure != "" {
			t.Error(w.failure)
		}
	})
	w.connect()
	w.run(time.Second)
	return w
}

func (w *sessionWorld) expectNextCall() {
	w.connect()
	w.run(time.Second)
	w.expect(strconv.Itoa(w.calls))
}

// 9.2.2.4.2: every Disconnect is lost, and the next call's Connect finds the session in use.
func TestConnectReplacesLostCall(t *testing.T) {
	w := inFirstCall(t)
	sound := w.delays
	w.delays = func() []time.Duration { return nil }
	w.at(serverEnd, DisconnectCall{})
	w.run(10 * time.Second)
	w.delays = sound
	w.expectNextCall()
}

// 9.2.2.4.5: a copy of the last call's Disconnect comes during the next call.
func TestLateDisconnectEndsNoOtherCall(t *testing.T) {
	w := inFirstCall(t)
	w.at(serverEnd, DisconnectCall{})
	late := w.flight[0].event
	w.run(time.Second)
	w.expectNextCall()
	w.at(clientEnd, late)
	w.expect("2")
}

// 9.2.2.4.5: the call's own Disconnect is lost, and so is the Connect of the next.
func TestDisconnectOfAnUnknownCallEndsThePresentOne(t *testing.T) {
	w := inFirstCall(t)
	w.at(clientEnd, Receive{Message: &Disconnect{Session: &SessionIdentity{URI: "2"}}})
	if state := w.client.State(); state != SessionClientNotInUse {
		t.Error(state)
	}
}

// 9.3.2.1: the Acknowledge of a Disconnect is lost, and the client calls again.
func TestCallWhileReleasing(t *testing.T) {
	w := inFirstCall(t)
	w.at(serverEnd, DisconnectCall{})
	w.run(time.Millisecond)
	w.flight = nil
	w.at(serverEnd, CallStarted{})
	w.at(clientEnd, CallStarted{})
	w.expectNextCall()
}
