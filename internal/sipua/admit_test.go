package sipua_test

import (
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/internal/sipua"
)

// withSlowServer runs an agent that takes that long over each request. A Call-ID is a rank's
// initial, then the sender's, and then anything.
func withSlowServer(t *testing.T, each time.Duration, script func(r *rig, overloads *atomic.Int64)) {
	var overloads atomic.Int64
	var current atomic.Pointer[rig]
	ranks := map[byte]sipua.Rank{
		'r': sipua.Refused, 'f': sipua.Flooding, 's': sipua.Stranger, 'o': sipua.Ordinary, 'k': sipua.Prompt, 'p': sipua.Priority,
	}
	withRig(t, func(cfg *sipua.Config) {
		cfg.OnOverload = func() { overloads.Add(1) }
		cfg.OnShun = cfg.OnOverload
		cfg.Admit = func(in *sipua.Incoming) (sipua.Rank, string) {
			id := in.Header.Get("Call-ID")
			return ranks[id[0]], id[1:2]
		}
		cfg.OnRequest = func(in *sipua.Incoming) {
			current.Load().note(in.Header.Get("Call-ID"))
			time.Sleep(each)
			in.Respond(ok())
		}
	}, func(r *rig) {
		current.Store(r)
		script(r, &overloads)
	})
}

func named(callID string) leg { return leg{newLeg.from, newLeg.to, callID} }

func (r *rig) messages(callIDs string) {
	for id := range strings.FieldsSeq(callIDs) {
		r.request(named(id), "MESSAGE", 1)
	}
}

func TestPriorityGoesFirstAndSendersTakeTurns(t *testing.T) {
	withSlowServer(t, 10*time.Millisecond, func(r *rig, _ *atomic.Int64) {
		r.messages("oa1 sx1 sx2 oa2 oa3 oa4 oa5 ob1 ob2 kb3")
		time.Sleep(35 * time.Millisecond)
		r.messages("pc1")
		time.Sleep(time.Second)
		r.told(strings.Fields("oa1 kb3 oa2 ob1 pc1 oa3 sx1 ob2 oa4 oa5 sx2")...)
	})
}

func TestThoseThatWaitStandBackUntilAPriorityCallIsAnswered(t *testing.T) {
	for answer, pause := range map[string]time.Duration{"486 Busy Here": 50, "180 Ringing": 50, "100 Trying": 200} {
		withSlowServer(t, 3*time.Millisecond, func(r *rig, _ *atomic.Int64) {
			r.messages("oa1 oa2 pb1") // pb1 is served from 3 ms on
			time.Sleep(4 * time.Millisecond)
			r.ua.Invite(request("INVITE"), sipua.Flow{}, sipua.Handler{})
			time.Sleep(46 * time.Millisecond)
			r.told("oa1", "pb1")
			r.expect("SIP/2.0 200")
			r.reply(r.expect("INVITE"), answer)
			time.Sleep((pause - 50) * time.Millisecond)
			r.told()
			time.Sleep(6 * time.Millisecond)
			r.told("oa2")
			time.Sleep(time.Second)
		})
	}
}

func TestThoseThatWaitAreNotStarvedByPriorityCalls(t *testing.T) {
	withSlowServer(t, 2*time.Millisecond, func(r *rig, overloads *atomic.Int64) {
		r.messages("oa1 oa2")
		for i := range 45 { // for longer than oa2 can wait, calls that nobody answers
			r.messages(fmt.Sprint("pb", i))
			time.Sleep(3 * time.Millisecond)
			r.ua.Invite(request("INVITE"), sipua.Flow{}, sipua.Handler{})
			time.Sleep(97 * time.Millisecond)
			r.discard()
		}
		if time.Sleep(time.Second); overloads.Load() != 0 {
			t.Error("a request has waited in vain")
		}
	})
}

func TestRequestsThatWaitTooLongGet503(t *testing.T) {
	withSlowServer(t, 3*time.Second, func(r *rig, overloads *atomic.Int64) {
		r.messages("oa1 oa2 oa3")
		time.Sleep(7 * time.Second)
		r.told("oa1", "oa2")
		r.expect("SIP/2.0 200")
		r.expect("SIP/2.0 200")
		r.expect("SIP/2.0 503", "Call-ID: oa3", "Retry-After: ")
		if overloads.Load() != 1 {
			t.Errorf("%d overloads", overloads.Load())
		}
	})
}

func TestAnInviteThatWaitsCanBeCancelled(t *testing.T) {
	withSlowServer(t, 10*time.Millisecond, func(r *rig, overloads *atomic.Int64) {
		r.messages("oa1")
		invite := r.request(named("oa2"), "INVITE", 1)
		r.write(nil, strings.ReplaceAll(invite, "INVITE", "CANCEL"))
		time.Sleep(100 * time.Millisecond)
		r.told("oa1")
		r.expect("SIP/2.0 100")
		r.expect("SIP/2.0 200", "CSeq: 1 CANCEL")
		r.expect("SIP/2.0 487")
		if overloads.Load() != 0 {
			t.Error("it counts as an overload")
		}
	})
}

func TestAFloodIsNotReadButAKnownSocketBesideItIs(t *testing.T) {
	withSlowServer(t, 0, func(r *rig, dropped *atomic.Int64) {
		stranger, err := r.host.ListenPacket(t.Context(), "udp", ":6000")
		r.check(err)
		defer stranger.Close()
		send := func(id string) {
			_, err := stranger.WriteTo([]byte(r.compose(named(id), "MESSAGE", 1)), &net.UDPAddr{IP: net.IPv4(192, 0, 2, 1), Port: 5060})
			r.check(err)
			synctest.Wait()
		}
		conn := r.dialTCP()
		defer conn.Close()
		r.messages("oa1")
		send("fx1")
		send("sx2")
		r.write(conn, r.compose(named("sx3"), "MESSAGE", 1)+r.compose(named("sx4"), "MESSAGE", 1))
		r.messages("pa2")
		r.told("oa1", "sx3", "pa2")
		time.Sleep(100 * time.Millisecond)
		r.told("sx4")
		send("sx5")
		r.told("sx5")
		if dropped.Load() != 1 {
			t.Errorf("%d were dropped", dropped.Load())
		}
	})
}

func TestStrangersAndOrdinaryRequestsLeaveRoom(t *testing.T) {
	withSlowServer(t, 0, func(r *rig, _ *atomic.Int64) {
		r.ua.SetTableSize(100)
		for _, step := range []struct {
			rank string
			want int
		}{{"s", 25}, {"o", 70}, {"k", 0}, {"p", 5}} {
			served := 0
			for i := range 100 {
				if r.messages(fmt.Sprint(step.rank, "a", i)); strings.HasPrefix(r.expect("SIP/2.0").raw, "SIP/2.0 200") {
					served++
				}
			}
			if served != step.want {
				t.Errorf("rank %s: %d were served, want %d", step.rank, served, step.want)
			}
		}
		time.Sleep(33 * time.Second)
		r.messages("sa-later")
		r.expect("SIP/2.0 200")
	})
}

func TestAStrangersConnectionGivesWayAndAUsersDoesNot(t *testing.T) {
	withSlowServer(t, 0, func(r *rig, _ *atomic.Int64) {
		r.ua.SetSourceStreams(1)
		user := r.dialTCP()
		defer user.Close()
		r.write(user, r.compose(named("oa1"), "MESSAGE", 1))
		r.write(r.dialTCP(), r.compose(named("sx1"), "MESSAGE", 1))
		r.told("oa1", "sx1")
		newcomer := r.dialTCP()
		defer newcomer.Close()
		r.told("peer: connection closed")
		r.write(user, r.compose(named("oa2"), "MESSAGE", 1))
		r.write(newcomer, r.compose(named("pb1"), "MESSAGE", 1))
		r.told("oa2", "pb1")
	})
}
