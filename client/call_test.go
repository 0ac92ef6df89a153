package client_test

import (
	"bytes"
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
)

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func TestGroupCall(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		if first := speak(t, ours, theirs, 1); first.Talker != alice || !first.Marker {
			t.Errorf("%+v", first)
		}
		is(t, theirs.SendAMRWB(frame(0)), client.ErrNoFloor)
		is(t, ours.SendPCMU([]byte{1}), client.ErrCodec)

		must(t, theirs.PressTalk())
		if queued := next[floor.TalkQueued](t, b); queued.Position != 1 {
			t.Errorf("%+v", queued)
		}
		must(t, ours.ReleaseTalk())
		speak(t, theirs, ours, 2)

		must(t, ours.Upgrade(t.Context(), call.Upgrade{Priority: emergency.Emergency, Alert: true, Talk: true}))
		if alert := next[client.AlertReceived](t, b); alert.User != alice || alert.Group != fire {
			t.Errorf("%+v", alert)
		}
		speak(t, ours, theirs, 3)
		is(t, theirs.SendAMRWB(frame(0)), client.ErrNoFloor)
		must(t, ours.Downgrade(t.Context(), call.Downgrade{Alert: true}))
		if next[client.AlertCancelled](t, b); theirs.Info().Priority != emergency.Normal {
			t.Errorf("%+v", theirs.Info())
		}

		must(t, ours.Watch(t.Context()))
		if list := next[client.ParticipantsChanged](t, a).Participants; len(list) != 2 || list[1].User != bob {
			t.Errorf("%+v", list)
		}
		must(t, ours.Unwatch(t.Context()))
		must(t, ours.Hangup(t.Context()))
		if _, open := <-ours.Audio(); open || len(a.Calls()) > 0 {
			t.Error("the call goes on")
		}
		is(t, ours.PressTalk(), call.ErrEnded)
	})
}

func TestSeveralCallsAtOnce(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		var ours, theirs [3]*client.Call
		for i, o := range []call.Options{{Group: fire}, {Group: police}, privateCall(bob)} {
			ours[i], theirs[i] = w.connect(a, b, o)
		}
		for i := range ours {
			speak(w.T, ours[i], theirs[i], byte(i))
		}
		if calls := a.Calls(); [3]*client.Call(calls) != ours {
			w.Errorf("%v", calls)
		}
	})
}

func TestRingingPrivateCall(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a := w.join(alice, client.Config{Calls: client.CallConfig{Codecs: []call.Codec{call.PCMU}}})
		b := w.join(bob, client.Config{Calls: client.CallConfig{ManualAnswer: true}})
		ring := func(ctx context.Context) (*client.Call, <-chan error) {
			result := make(chan error, 1)
			go func() {
				_, err := a.Call(ctx, call.Options{Kind: call.Private, Users: []string{bob}, Commencement: call.Manual, NoFloorControl: true})
				result <- err
			}()
			return next[client.IncomingCall](t, b).Call, result
		}

		theirs, result := ring(t.Context())
		must(t, theirs.Decline())
		if err := <-result; !refusedWith(err, 480, 110) {
			t.Fatal(err)
		}

		ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
		defer cancel()
		theirs, result = ring(ctx)
		is(t, <-result, context.DeadlineExceeded)
		<-theirs.Done()
		is(t, theirs.Err(), call.ErrCancelled)

		theirs, result = ring(t.Context())
		must(t, theirs.Accept())
		must(t, <-result)
		is(t, theirs.PressTalk(), client.ErrNoFloorControl)
		samples := bytes.Repeat([]byte{0x55}, 160)
		must(t, theirs.SendPCMU(samples))
		if audio := hear(t, a.Calls()[0]); !bytes.Equal(audio.PCMU, samples) || audio.Talker != bob {
			t.Errorf("%+v", audio)
		}
	})
}

func TestWaitingForTheFloor(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.pair()
		c := w.join(carol, client.Config{Calls: client.CallConfig{NoQueueing: true}})
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		speak(t, ours, theirs, 1)
		is(t, next[client.CallEstablished](t, c).Call.Talk(t.Context()), client.ErrNoFloor)

		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		is(t, theirs.Talk(ctx), context.DeadlineExceeded)
		must(t, ours.ReleaseTalk())
		if synctest.Wait(); theirs.FloorState() != floor.ParticipantHasNoPermission {
			t.Errorf("a withdrawn request led to %v", theirs.FloorState())
		}
	})
}

func TestPressingAgainBeforeTheReleaseIsConfirmed(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		w.net.Drop(func(memnet.Packet) bool { return true })
		must(w.T, ours.ReleaseTalk())
		must(w.T, ours.PressTalk())
		w.net.Drop(nil)
		speak(w.T, ours, theirs, 1)
	})
}

func TestTheInitialConfigurationTimesFloorRequests(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		must(w.T, a.Configure(client.Documents{Initial: &config.InitialConfig{Timers: config.ParticipantTimers{T101: 5 * time.Second}}}))
		ours, _ := w.connect(a, b, call.Options{Group: fire})
		w.net.Drop(func(memnet.Packet) bool { return true })
		start := time.Now()
		is(w.T, ours.Talk(w.Context()), client.ErrNoFloor)
		if waited := time.Since(start); waited != 15*time.Second {
			w.Errorf("three requests took %v", waited)
		}
	})
}

func TestABroadcastEndsWithItsSpeech(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Broadcast: true, Talk: true})
		speak(w.T, ours, theirs, 1)
		is(w.T, theirs.PressTalk(), floor.ErrNotPermitted)
		must(w.T, ours.ReleaseTalk())
		must(w.T, next[client.CallEnded](w.T, a).Err)
		must(w.T, next[client.CallEnded](w.T, b).Err)
	})
}

func TestAmbientListening(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Kind: call.ListenRemote, Users: []string{bob}})
		if granted := next[floor.TalkGranted](w.T, b); !granted.Silent || !theirs.Info().Covert || ours.Info().Covert {
			w.Errorf("%+v, %+v", granted, theirs.Info())
		}
		speak(w.T, theirs, ours, 1)
		is(w.T, ours.SendAMRWB(frame(0)), client.ErrNoFloor)
		must(w.T, ours.Hangup(w.Context()))
	})
}

func TestPreEstablishedSessions(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.join(alice, keyed(t, alice)), w.join(bob, keyed(t, bob))
		session, err := a.PreEstablish(t.Context(), call.SessionOptions{})
		must(t, err)
		_, err = b.PreEstablish(t.Context(), call.SessionOptions{})
		must(t, err)
		must(t, session.Modify(t.Context(), call.SessionOptions{UseUpdate: true}))
		duplex := privateCall(bob)
		duplex.NoFloorControl = true
		for i, o := range []call.Options{{Group: fire, Talk: true}, duplex, privateCall(bob), {Group: police}} {
			ours, theirs := w.connect(a, b, o)
			for _, info := range []call.Info{ours.Info(), theirs.Info()} {
				if !info.PreEstablished || info.Encrypted == o.Kind.IsGroup() || info.FloorControl == o.NoFloorControl {
					t.Errorf("call %d is %+v", i, info)
				}
			}
			speak(t, ours, theirs, byte(i))
			must(t, ours.Hangup(t.Context()))
			if err := theirs.Hangup(t.Context()); !errors.Is(err, call.ErrEnded) {
				must(t, err)
			}
			time.Sleep(time.Second)
		}
		must(t, session.Release(t.Context()))
		<-session.Done()
	})
}

func TestRequestsToOtherUsers(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		a, b := w.pair()
		must(t, a.RequestGroupChange(t.Context(), bob, police))
		if result := next[client.GroupChangeResult](t, a); !result.Success || b.SelectedGroup() != police {
			t.Errorf("%+v", result)
		}

		must(t, a.RequestCallBack(t.Context(), bob, callback.UrgencyHigh))
		if asked := next[client.CallBackRequested](t, b); asked.User != alice || asked.Urgency != callback.UrgencyHigh {
			t.Errorf("%+v", asked)
		}
		must(t, a.CancelCallBack(t.Context(), bob))
		next[client.CallBackCancelled](t, b)

		must(t, a.RequestRemoteCall(t.Context(), call.RemoteCall{User: bob, Group: fire}))
		if result := next[client.RemoteCallResult](t, a); !result.Success || !next[client.OutgoingCall](t, b).Info.Covert {
			t.Errorf("%+v", result)
		}

		must(t, b.Alert(t.Context(), ""))
		if alert := next[client.AlertReceived](t, a); alert.Group != police || !b.Emergency(emergency.Target{ID: police}).MES {
			t.Errorf("%+v", alert)
		}
		must(t, b.CancelAlert(t.Context(), client.AlertCancellation{}))
		next[client.AlertCancelled](t, a)
	})
}
