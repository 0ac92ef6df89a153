package client_test

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
)

// TS 24.379 6.3.2.2.5.3 step 1.
func TestASessionThatAnEmergencyReplacesComesBack(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		session, err := b.PreEstablish(w.Context(), call.SessionOptions{})
		must(w.T, err)
		ours, theirs := w.connect(a, b, call.Options{Kind: call.Private, Users: []string{bob}, Priority: emergency.Emergency})
		speak(w.T, ours, theirs, 1)
		time.Sleep(10 * time.Second)
		if ports := w.server.Stats().Ports; ports != 2 || theirs.Info().PreEstablished {
			w.Errorf("%d sets of ports for %+v", ports, theirs.Info())
		}
		must(w.T, ours.Hangup(w.Context()))
		must(w.T, a.ClearEmergency())
		time.Sleep(6 * time.Second)
		if _, theirs = w.connect(a, b, call.Options{Group: fire}); !theirs.Info().PreEstablished {
			w.Error("the next call comes on demand")
		}
		select {
		case <-session.Done():
			w.Error("the session has ended")
		default:
		}
	})
}

// TS 24.379 6.3.2.2.6.3: the re-INVITE rings for longer than a transaction lasts, and is cancelled.
func TestACallRingsInAPreEstablishedSession(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		_, err := b.PreEstablish(w.Context(), call.SessionOptions{})
		must(w.T, err)
		manual := call.Options{Kind: call.Private, Users: []string{bob}, Commencement: call.Manual}
		w.calling(a, manual)
		next[client.IncomingCall](w.T, b)
		next[client.CallProgress](w.T, a)
		must(w.T, a.Calls()[0].Hangup(w.Context()))
		if synctest.Wait(); len(b.Calls()) > 0 {
			w.Fatal("it rings on")
		}
		placed := w.calling(a, manual)
		incoming := next[client.IncomingCall](w.T, b)
		time.Sleep(45 * time.Second)
		must(w.T, incoming.Call.Accept())
		if must(w.T, placed()); !incoming.Ringing || !incoming.Info.PreEstablished {
			w.Errorf("%+v", incoming)
		}
		speak(w.T, a.Calls()[0], incoming.Call, 1)
	})
}

// TS 24.379 11.1.1.4.2 step 8a, with the caller among the holders.
func TestCallingAFunctionalAlias(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		must(w.T, a.ActivateAlias(w.Context(), medicAlias))
		must(w.T, b.ActivateAlias(w.Context(), medicAlias))
		ours, theirs := w.connect(a, b, call.Options{Kind: call.Private, Users: []string{medicAlias}, ToAlias: true})
		if got := ours.Info(); got.Peer != bob || !got.Encrypted || theirs.Info().CalledAlias != medicAlias {
			w.Errorf("%+v and %+v", got, theirs.Info())
		}
		speak(w.T, ours, theirs, 1)
	})
}

// TS 24.379 12.1.1.5 and 12.1.3.3.
func TestCancellingAnEmergencyWithoutACall(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ours, _ := w.connect(a, b, call.Options{Group: fire, Priority: emergency.Emergency})
		must(w.T, ours.Hangup(w.Context()))
		synctest.Wait()
		must(w.T, b.CancelEmergency(w.Context(), fire))
		synctest.Wait()
		for _, c := range []*client.Client{a, b} {
			if level := c.Emergency(emergency.Target{ID: fire}).Level(); level != emergency.Normal {
				w.Errorf("%s sees %v", c.User(), level)
			}
		}
	})
}
