package client_test

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// speechTo returns the last RTP packet that went to a client.
func (w *town) speechTo(c *client.Client) (last memnet.Packet) {
	w.Helper()
	for _, p := range w.traffic() {
		if !p.Stream && p.To.Addr() == c.SIPAddr().Addr() && len(p.Data) > 12 && p.Data[0] == 0x80 && p.Data[1]&0x7f == 99 {
			last = p
		}
	}
	if last.Data == nil {
		w.Fatal("no speech was sent")
	}
	return last
}

func silent(t *testing.T, k *client.Call) {
	t.Helper()
	if synctest.Wait(); len(k.Audio()) > 0 {
		t.Fatalf("heard %+v", <-k.Audio())
	}
}

func TestPrivateCallsAreEncryptedEndToEnd(t *testing.T) {
	for _, kind := range []call.Kind{call.Private, call.FirstToAnswer} {
		inTown(t, func(w *town) {
			t := w.T
			a, b := w.join(alice, keyed(t, alice)), w.join(bob, keyed(t, bob))
			go func() {
				if _, err := a.Call(t.Context(), call.Options{Kind: kind, Users: []string{bob}, NoFloorControl: true}); err != nil {
					t.Error(err)
				}
			}()
			incoming := next[client.IncomingCall](t, b)
			if incoming.Ringing {
				must(t, incoming.Call.Accept())
			}
			ours, theirs := next[client.CallEstablished](t, a).Call, incoming.Call
			speak(t, theirs, ours, 1)
			speak(t, ours, theirs, 2)
			packet := w.speechTo(b)
			if !ours.Info().Encrypted || bytes.Contains(packet.Data, make([]byte, 8)) {
				t.Errorf("%v: %x is readable", kind, packet.Data)
			}
			w.inject(townServer, packet.To, packet.Data)
			silent(t, theirs)
		})
	}
}

func TestAKeyThatCannotBeOpenedRefusesTheCall(t *testing.T) {
	inTown(t, func(w *town) {
		a := w.join(alice, keyed(w.T, alice))
		w.join(bob, keyed(w.T, carol))
		if _, err := a.Call(w.Context(), privateCall(bob)); !refusedWith(err, 488, 136) {
			w.Fatal(err)
		}
	})
}

func TestAPrivateCallKeyIsTakenOnceAndOnlyWhileFresh(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		sender := keyed(t, alice).Keys.Ring
		b := w.join(bob, keyed(t, bob))
		seal := func(purpose mikey.Purpose, at time.Time) []byte {
			key, err := mikey.NewKey(rand.Reader, purpose)
			must(t, err)
			message, err := sender.Seal(rand.Reader, at, key, mikey.Envelope{To: bob})
			must(t, err)
			return message
		}
		fresh := seal(mikey.PCK, time.Now())
		for i, c := range []struct {
			message []byte
			want    string
		}{{fresh, "200"}, {fresh, "488"}, {seal(mikey.PCK, time.Now().Add(6*time.Minute)), "488"}, {seal(mikey.CSK, time.Now()), "488"}} {
			offer := "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\nm=audio 9 RTP/SAVP 0\r\n" +
				"a=key-mgmt:mikey " + base64.StdEncoding.EncodeToString(c.message) + "\r\n"
			w.inject(townServer, b.SIPAddr(), fmt.Appendf(nil, "INVITE sip:bob@example.org SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.1;rport;branch=z9hG4bK%d\r\n"+
				"From: <sip:x@example.org>;tag=1\r\nTo: <sip:bob@example.org>\r\nCall-ID: %[1]d\r\nCSeq: 1 INVITE\r\nContact: <sip:192.0.2.1>\r\n"+
				"Content-Type: application/sdp\r\nContent-Length: %d\r\n\r\n%s", i, len(offer), offer))
			if packets := w.traffic(); !bytes.HasPrefix(packets[len(packets)-1].Data, []byte("SIP/2.0 "+c.want)) {
				t.Errorf("offer %d: want %s, got %.40s", i, c.want, packets[len(packets)-1].Data)
			}
		}
	})
}

func TestAGroupIsRekeyedInMidCall(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		old, fresh := newGroupKey(t), newGroupKey(t)
		fresh.Parameters = &mikey.Parameters{Activation: time.Now().Add(time.Second)}
		a, b := w.join(alice, client.Config{Keys: fireKeys(old)}), w.join(bob, client.Config{Keys: fireKeys(old)})
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		under := func(key mikey.Key) {
			t.Helper()
			if speak(t, ours, theirs, 1); !bytes.Contains(w.speechTo(b).Data, key.ID.Bytes()) {
				t.Fatalf("the packet does not name key %v", key.ID)
			}
		}
		must(t, a.SetKeys(fireKeys(old, fresh)))
		must(t, b.SetKeys(fireKeys(old, fresh)))
		under(old)
		time.Sleep(time.Second)
		under(fresh)

		must(t, b.SetKeys(fireKeys(fresh)))
		must(t, a.SetKeys(fireKeys(old)))
		must(t, ours.SendAMRWB(frame(2)))
		silent(t, theirs)
	})
}

func TestAProtectedGroupIsNeverSpokenToInTheClear(t *testing.T) {
	inTown(t, func(w *town) {
		t := w.T
		key := newGroupKey(t)
		a := w.join(alice, client.Config{Documents: client.Documents{Groups: []*config.Group{{URI: fire, ProtectMedia: new(true)}}}})
		b := w.join(bob, client.Config{Keys: fireKeys(key)})
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		must(t, ours.Talk(t.Context()))
		is(t, ours.SendAMRWB(frame(1)), media.ErrNoKey)
		must(t, a.SetKeys(fireKeys(key)))
		speak(t, ours, theirs, 2)
	})
}

func TestOnlyTheServerIsHeard(t *testing.T) {
	inTown(t, func(w *town) {
		a, b := w.pair()
		ours, theirs := w.connect(a, b, call.Options{Group: fire})
		speak(w.T, ours, theirs, 1)
		packet := w.speechTo(b)
		w.inject("192.0.2.99", packet.To, packet.Data)
		silent(w.T, theirs)
		w.inject(townServer, packet.To, packet.Data)
		hear(w.T, theirs)

		w.inject("192.0.2.99", b.SIPAddr(), []byte("MESSAGE sip:bob@example.org SIP/2.0\r\nVia: SIP/2.0/UDP 192.0.2.99;rport;branch=z9hG4bK1\r\n"+
			"From: <sip:x@example.org>;tag=1\r\nTo: <sip:bob@example.org>\r\nCall-ID: 1\r\nCSeq: 1 MESSAGE\r\nContent-Length: 0\r\n\r\n"))
		if packets := w.traffic(); !bytes.HasPrefix(packets[len(packets)-1].Data, []byte("SIP/2.0 403")) {
			w.Errorf("a stranger got %s", packets[len(packets)-1].Data)
		}
	})
}

// A radio that logs in during a call gets the invitation, the group's key and its document in any order.
func TestAGroupsDocumentOutranksTheKeyThatCameBeforeIt(t *testing.T) {
	for _, keyFirst := range []bool{false, true} {
		for _, protected := range []bool{false, true} {
			inTown(t, func(w *town) {
				t := w.T
				a, b := w.join(alice, client.Config{}), w.join(bob, client.Config{})
				keys := fireKeys(newGroupKey(t))
				if keyFirst {
					must(t, b.SetKeys(keys))
				}
				ours, theirs := w.connect(a, b, call.Options{Group: fire})
				if must(t, b.SetKeys(keys)); !theirs.Info().Encrypted {
					t.Error("with a key and no document, the call is in the clear")
				}
				must(t, b.Configure(client.Documents{Groups: []*config.Group{{URI: fire, ProtectMedia: new(protected)}}}))
				if theirs.Info().Encrypted != protected {
					t.Fatalf("key first: %t: the document says %t, and the call %+v", keyFirst, protected, theirs.Info())
				}
				if !protected {
					speak(t, ours, theirs, 1)
					must(t, ours.ReleaseTalk())
					speak(t, theirs, ours, 2)
				}
			})
		}
	}
}
