package floor_test

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	. "github.com/go-mcptt/mcptt/floor"
)

// A sessionWorld is both ends of a pre-established session and the packets between them.
type sessionWorld struct {
	journal
	client *SessionClient
	server *SessionServer
	flight []packet
	delays func() []time.Duration
	refuse func() bool

	calls      int
	inCall     [2]string // the call that client and server have been told is up
	serverOwes bool      // the server has a call, and has not yet said that it is over
	unanswered time.Time // when the server last sent a new Connect or Disconnect
}

const clientEnd, serverEnd = 0, 1

func (w *sessionWorld) at(end int, ev Event) bool {
	outputs, err := []machine{w.client, w.server}[end].Handle(w.now, ev)
	w.record([]string{"client", "server"}[end], ev, outputs, err)
	for _, o := range outputs {
		switch o := o.(type) {
		case Send:
			if ev != Event(Tick{}) && end == serverEnd {
				w.unanswered = w.now
			}
			for _, delay := range w.delays() {
				w.flight = append(w.flight, packet{at: w.now.Add(delay), toServer: end == clientEnd, event: Receive(o)})
			}
		case CallOffered:
			if w.refuse() {
				w.at(clientEnd, RefuseCall{ReasonBusy})
			} else {
				w.at(clientEnd, AcceptCall{})
			}
		case CallConnected:
			if w.inCall[end] != "" {
				w.fail("call %s is connected during call %s", o.Connect.Session.URI, w.inCall[end])
			}
			w.inCall[end] = o.Connect.Session.URI
		case CallDisconnected:
			if end == serverEnd && !w.serverOwes {
				w.fail("the server ends a call twice")
			}
			w.inCall[end], w.serverOwes = "", w.serverOwes && end == clientEnd
		}
	}
	return err == nil
}

func (w *sessionWorld) run(d time.Duration) {
	for end := w.now.Add(d); w.failure == ""; {
		at, timed := w.server.Deadline()
		switch i := earliest(w.flight); {
		case timed && at.Sub(w.unanswered) > 6*time.Second:
			w.fail("the server waits for longer than C55 times T55")
		case !timed && w.server.State() == SessionServerCallReleasing:
			w.fail("the server is releasing, with no timer")
		case w.serverOwes == (w.server.State() == SessionServerNotInUse):
			w.fail("the server is in %q, which is not what it has said", w.server.State())
		case i >= 0 && !w.flight[i].at.After(end) && (!timed || w.flight[i].at.Before(at)):
			p := w.flight[i]
			w.flight, w.now = slices.Delete(w.flight, i, i+1), p.at
			if p.toServer {
				w.at(serverEnd, p.event)
			} else {
				w.at(clientEnd, p.event)
			}
		case timed && !at.After(end):
			w.now = at
			w.at(serverEnd, Tick{})
		default:
			w.now = end
			return
		}
	}
}

func (w *sessionWorld) connect() string {
	w.calls++
	uri := strconv.Itoa(w.calls)
	if w.at(serverEnd, ConnectCall{Connect{Session: &SessionIdentity{URI: uri}}}) {
		w.serverOwes = true
	}
	return uri
}

func (w *sessionWorld) expect(call string) {
	free := w.client.State() == SessionClientNotInUse && w.server.State() == SessionServerNotInUse
	if w.inCall != [2]string{call, call} || free != (call == "") {
		w.fail("client and server are in calls %q, want %q", w.inCall, call)
	}
}

func TestSessionSimulation(t *testing.T) { runSeeds(t, *events/5, simulateSession) }

func simulateSession(r *rand.Rand) *journal {
	sound := func() []time.Duration { return promptly }
	w := &sessionWorld{journal: journal{now: epoch}, delays: faultyNetwork(r), refuse: func() bool { return r.IntN(5) == 0 },
		client: must(NewSessionClient(SessionClientConfig{})), server: must(NewSessionServer(SessionServerConfig{}))}
	faulty := r.IntN(5) > 0
	if !faulty {
		w.delays = sound
	}
	for range 60 {
		switch r.IntN(5) {
		case 0:
			w.connect()
		case 1: // the client calls by REFER
			if w.client.State() == SessionClientNotInUse && w.at(serverEnd, CallStarted{}) {
				w.serverOwes = true
				w.at(clientEnd, CallStarted{})
				w.connect()
			}
		case 2:
			w.at(serverEnd, DisconnectCall{})
		case 3: // the client leaves by REFER
			if w.client.State() == SessionClientInUse {
				w.at(serverEnd, CallEnded{})
				w.at(clientEnd, CallEnded{})
				w.inCall, w.serverOwes = [2]string{}, false
			}
		}
		if w.run(pick(r, 10*time.Millisecond, time.Second, 5*time.Second)); !faulty {
			w.expect(w.inCall[serverEnd])
		}
	}
	// Clause 9 lets a bad network leave the ends in disagreement. The next call must mend that.
	w.delays, w.refuse = sound, func() bool { return false }
	w.run(15 * time.Second)
	w.at(serverEnd, DisconnectCall{})
	w.run(time.Second)
	call := w.connect()
	w.run(time.Second)
	w.expect(call)
	w.at(serverEnd, DisconnectCall{})
	w.run(time.Second)
	w.expect("")
	return &w.journal
}
