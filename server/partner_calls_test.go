package server_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

// A twoSystems is the police's alice and the fire service's carol, both affiliated to the police's group.
type twoSystems struct {
	*testing.T
	*linked.Pair
	sessions     bool // each radio has a pre-established session
	alice, carol *client.Client
}

// acrossServers runs a test on demand, and in pre-established sessions.
func acrossServers(t *testing.T, setup linked.Setup, test func(*twoSystems)) {
	t.Helper()
	for _, sessions := range []bool{false, true} {
		t.Run(fmt.Sprint("sessions=", sessions), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &twoSystems{T: t, Pair: linked.Start(t, setup), sessions: sessions}
				s.alice, s.carol = s.member(linked.Alice), s.member(linked.Carol)
				test(s)
				for _, radio := range []*client.Client{s.alice, s.carol} {
					radio.Close()
				}
			})
		})
	}
}

func (s *twoSystems) ok(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
	synctest.Wait()
}

func (s *twoSystems) member(user string) *client.Client {
	s.Helper()
	radio := s.Radio(user)
	s.ok(radio.Affiliate(s.Context(), linked.Patrol))
	if s.sessions {
		_, err := radio.PreEstablish(s.Context(), call.SessionOptions{})
		s.ok(err)
	}
	return radio
}

func (s *twoSystems) place(from *client.Client, o call.Options) *client.Call {
	s.Helper()
	k, err := from.Call(s.Context(), o)
	s.ok(err)
	return k
}

// only returns a radio's one call.
func (s *twoSystems) only(radio *client.Client) *client.Call {
	s.Helper()
	synctest.Wait()
	calls := radio.Calls()
	if len(calls) != 1 {
		s.Fatalf("%s has %d calls, want 1", radio.User(), len(calls))
	}
	return calls[0]
}

func (s *twoSystems) idle(radios ...*client.Client) {
	s.Helper()
	synctest.Wait()
	for _, radio := range radios {
		if n := len(radio.Calls()); n != 0 {
			s.Errorf("%s has %d calls, want none", radio.User(), n)
		}
	}
}

// speaks has the holder of the floor send a frame, which each listener must get.
func (s *twoSystems) speaks(talker *client.Client, listeners ...*client.Client) {
	s.Helper()
	frame := media.Frame{Type: 2, Data: bytes.Repeat([]byte{byte(time.Now().UnixMilli()) &^ 7}, media.FrameType(2).Size())}
	s.ok(s.only(talker).SendAMRWB(frame))
	time.Sleep(100 * time.Millisecond)
	for _, radio := range listeners {
		select {
		case a := <-s.only(radio).Audio():
			if a.Talker != talker.User() || len(a.Frames) != 1 || !bytes.Equal(a.Frames[0].Data, frame.Data) {
				s.Errorf("%s hears %+v, want the frame of %s", radio.User(), a, talker.User())
			}
		default:
			s.Fatalf("%s does not hear %s", radio.User(), talker.User())
		}
	}
}

// converse has each radio take the floor in turn, and be heard by the others.
func (s *twoSystems) converse(radios ...*client.Client) {
	s.Helper()
	for i, talker := range radios {
		s.ok(s.only(talker).Talk(s.Context()))
		s.speaks(talker, slices.Delete(slices.Clone(radios), i, i+1)...)
		s.ok(s.only(talker).ReleaseTalk())
	}
}

func (s *twoSystems) level(want emergency.Level, radios ...*client.Client) {
	s.Helper()
	for _, radio := range radios {
		if got := s.only(radio).Info().Priority; got != want {
			s.Errorf("the call of %s is at %v, want %v", radio.User(), got, want)
		}
	}
}

func (s *twoSystems) refused(err error, status int, warning callsetup.WarningCode) {
	s.Helper()
	if r, ok := errors.AsType[*callsetup.Refusal](err); !ok || r.Status != status || r.Warning.Code != warning {
		s.Errorf("got %v, want %d with warning %d", err, status, warning)
	}
}

// clean checks that the servers have nothing left of calls.
func (s *twoSystems) clean(radios int) {
	s.Helper()
	synctest.Wait()
	if !s.sessions {
		radios = 0
	}
	if police, fire := s.Police.Stats(), s.Fire.Stats(); police.Ports+fire.Ports != radios || police.Calls+fire.Calls != 0 {
		s.Errorf("left over: %+v and %+v", police, fire)
	}
}

var (
	chatPatrol   = linked.Setup{Servers: func(police, _ *server.Config) { police.Groups[0].Chat = true }}
	longHangTime = linked.Setup{Servers: func(police, _ *server.Config) { police.Groups[0].HangTime = time.Hour }}
)

func TestAGroupCallSpansServers(t *testing.T) {
	for _, protected := range []bool{false, true} {
		acrossServers(t, linked.Setup{Protected: protected}, func(s *twoSystems) {
			for _, caller := range []*client.Client{s.carol, s.alice} {
				k := s.place(caller, call.Options{Group: linked.Patrol, Talk: true})
				for _, radio := range []*client.Client{s.alice, s.carol} {
					if i := s.only(radio).Info(); i.Group != linked.Patrol || i.PreEstablished != s.sessions || i.Encrypted != protected {
						s.Errorf("%s is in %+v", radio.User(), i)
					}
				}
				s.speaks(caller, slices.DeleteFunc([]*client.Client{s.alice, s.carol}, func(c *client.Client) bool { return c == caller })...)
				s.ok(k.ReleaseTalk())
				s.converse(s.alice, s.carol)
				s.ok(k.Hangup(s.Context()))
				s.idle(s.alice, s.carol)
				s.clean(2)
			}
		})
	}
}

func TestEachClientOfAPartnersUserTakesPart(t *testing.T) {
	acrossServers(t, linked.Setup{}, func(s *twoSystems) {
		second := s.member(linked.Carol)
		s.place(s.carol, call.Options{Group: linked.Patrol})
		s.converse(s.alice, s.carol, second)
		late := s.Radio(linked.Dave)
		s.ok(late.Affiliate(s.Context(), linked.Patrol))
		s.converse(late, s.alice, second, s.carol)
		s.ok(late.Deaffiliate(s.Context(), linked.Patrol))
		s.idle(late)
	})
}

func TestAPartnersUserLeavesRejoinsAndWatchesACall(t *testing.T) {
	acrossServers(t, linked.Setup{}, func(s *twoSystems) {
		bob := s.member(linked.Bob)
		s.place(s.alice, call.Options{Group: linked.Patrol})
		session := s.only(s.carol).Info().Session
		s.ok(s.only(s.carol).Hangup(s.Context()))
		s.ok(s.place(s.carol, call.Options{Group: linked.Patrol, Rejoin: session}).Watch(s.Context()))
		size := func(n int) func(client.ParticipantsChanged) bool {
			return func(ev client.ParticipantsChanged) bool { return len(ev.Participants) == n }
		}
		linked.Await(s.T, s.carol, size(3))
		s.ok(s.only(bob).Hangup(s.Context()))
		linked.Await(s.T, s.carol, size(2))
		s.ok(s.only(s.alice).Hangup(s.Context()))
		s.clean(3)
		_, err := s.carol.Call(s.Context(), call.Options{Group: linked.Patrol, Rejoin: session})
		s.refused(err, 404, callsetup.WarningNoSuchCall)
	})
}

func TestAChatCallSpansServers(t *testing.T) {
	acrossServers(t, chatPatrol, func(s *twoSystems) {
		dave := s.Radio(linked.Dave) // who affiliates by joining
		for _, radio := range []*client.Client{s.carol, dave} {
			s.place(radio, call.Options{Kind: call.Chat, Group: linked.Patrol})
		}
		s.converse(s.carol, dave)
		s.idle(s.alice)
		s.ok(s.only(dave).Upgrade(s.Context(), call.Upgrade{Priority: emergency.Emergency}))
		s.level(emergency.Emergency, s.alice, s.carol, dave)
	})
}

func TestPriorityChangesAtEitherServer(t *testing.T) {
	acrossServers(t, linked.Setup{}, func(s *twoSystems) {
		for _, o := range []call.Options{{Group: linked.Patrol}, {Kind: call.Private, Users: []string{linked.Carol}}} {
			k := s.place(s.alice, o)
			for _, radio := range []*client.Client{s.carol, s.alice} {
				for _, level := range []emergency.Level{emergency.ImminentPeril, emergency.Emergency} {
					if level == emergency.Emergency || o.Group != "" {
						s.ok(s.only(radio).Upgrade(s.Context(), call.Upgrade{Priority: level}))
						s.level(level, s.alice, s.carol)
					}
				}
				s.converse(s.alice, s.carol)
				s.ok(s.only(radio).Downgrade(s.Context(), call.Downgrade{}))
				s.level(emergency.Normal, s.alice, s.carol)
			}
			s.ok(k.Hangup(s.Context()))
		}
	})
}

func TestAnEmergencyAndAnAlertComeFromTheFarSide(t *testing.T) {
	setup := linked.Setup{Servers: func(_, fire *server.Config) { fire.Users[0].Organization = "Station 4" }}
	acrossServers(t, setup, func(s *twoSystems) {
		dave := s.member(linked.Dave)
		s.ok(s.carol.Alert(s.Context(), linked.Patrol))
		for _, radio := range []*client.Client{s.alice, dave} {
			if ev := linked.Await[client.AlertReceived](s.T, radio); ev.User != linked.Carol || ev.Organization != "Station 4" {
				s.Errorf("%s has %+v", radio.User(), ev)
			}
		}
		s.ok(s.carol.CancelAlert(s.Context(), client.AlertCancellation{Group: linked.Patrol}))
		linked.Await[client.AlertCancelled](s.T, dave)
		s.place(s.carol, call.Options{Group: linked.Patrol, Priority: emergency.Emergency, Alert: true})
		s.level(emergency.Emergency, s.alice, s.carol, dave)
		s.converse(s.carol, s.alice, dave)
		if e := s.Police.Emergencies(); len(e) != 1 || len(e[0].Alerts) != 1 || e[0].By != linked.Carol {
			s.Errorf("the host has %+v", e)
		}
	})
}

func TestPrivateCallsSpanServers(t *testing.T) {
	for _, protected := range []bool{false, true} {
		setup := linked.Setup{Protected: protected, Client: func(_ string, cfg *client.Config) { cfg.Calls.ClearPrivateCalls = !protected }}
		acrossServers(t, setup, func(s *twoSystems) {
			k := s.place(s.alice, call.Options{Kind: call.Private, Users: []string{linked.Carol}})
			if i := s.only(s.carol).Info(); i.Peer != linked.Alice || i.PreEstablished != s.sessions || i.Encrypted != protected {
				s.Errorf("carol is in %+v", i)
			}
			s.converse(s.alice, s.carol)
			s.ok(k.Hangup(s.Context()))
			s.clean(2)

			k = s.place(s.alice, call.Options{Kind: call.ListenRemote, Users: []string{linked.Carol}})
			s.speaks(s.carol, s.alice)
			s.ok(k.Hangup(s.Context()))
			s.idle(s.alice, s.carol)
		})
	}
}

func TestTheFirstToAnswerMayBeAPartnersUser(t *testing.T) {
	acrossServers(t, linked.Setup{}, func(s *twoSystems) {
		bob, second, dave := s.member(linked.Bob), s.member(linked.Carol), s.member(linked.Dave)
		placed := make(chan error)
		go func() {
			_, err := s.alice.Call(s.Context(), call.Options{Kind: call.FirstToAnswer, Users: []string{linked.Bob, linked.Carol, linked.Dave}})
			placed <- err
		}()
		s.ok(s.only(s.carol).Decline())
		s.only(dave)
		s.ok(s.only(second).Accept())
		s.ok(<-placed)
		s.idle(bob, s.carol, dave)
		if peer := s.only(s.alice).Info().Peer; peer != linked.Carol {
			s.Errorf("alice talks to %s", peer)
		}
		s.converse(s.alice, second)
	})
}

func TestACallOutlastsAShortFailureOfTheLink(t *testing.T) {
	acrossServers(t, linked.Setup{}, func(s *twoSystems) {
		for _, o := range []call.Options{{Group: linked.Patrol}, {Kind: call.Private, Users: []string{linked.Carol}}} {
			k, far := s.place(s.alice, o), s.only(s.carol)
			s.Cut()
			time.Sleep(12 * time.Second)
			s.Mend()
			time.Sleep(6 * time.Second)
			if s.only(s.carol) != far {
				s.Error("carol's call has been replaced")
			}
			s.converse(s.alice, s.carol)
			s.ok(k.Hangup(s.Context()))
			s.clean(2)
		}
	})
}

func TestCallsAndAlertsReturnWithTheLink(t *testing.T) {
	acrossServers(t, longHangTime, func(s *twoSystems) {
		bob := s.member(linked.Bob)
		s.place(s.carol, call.Options{Group: linked.Patrol})
		s.Cut()
		time.Sleep(time.Minute)
		s.idle(s.carol)
		s.converse(s.alice, bob)
		s.ok(bob.Alert(s.Context(), linked.Patrol))
		s.ok(s.only(bob).Upgrade(s.Context(), call.Upgrade{Priority: emergency.Emergency}))
		s.Mend()
		time.Sleep(6 * time.Second)
		linked.Await(s.T, s.carol, func(ev client.AlertReceived) bool { return ev.User == linked.Bob })
		s.level(emergency.Emergency, s.carol)
		s.converse(s.carol, s.alice, bob)
	})
}

func TestAChatCallIsJoinedAgain(t *testing.T) {
	acrossServers(t, chatPatrol, func(s *twoSystems) {
		chat := call.Options{Kind: call.Chat, Group: linked.Patrol}
		dave := s.member(linked.Dave)
		k := s.place(s.carol, chat)
		s.place(dave, chat)
		s.Cut()
		time.Sleep(2 * time.Minute)
		s.Mend()
		time.Sleep(6 * time.Second)
		s.converse(s.carol, dave)
		if s.only(s.carol) != k {
			s.Error("carol's call has been replaced")
		}
	})
}

func TestAnAlertRaisedWhileTheLinkIsDownGetsThrough(t *testing.T) {
	acrossServers(t, linked.Setup{}, func(s *twoSystems) {
		s.Cut()
		time.Sleep(10 * time.Second)
		raised := make(chan error)
		go func() { raised <- s.carol.Alert(s.Context(), linked.Patrol) }()
		time.Sleep(2 * time.Minute)
		s.Mend()
		linked.Await(s.T, s.alice, func(ev client.AlertReceived) bool { return ev.User == linked.Carol })
		s.ok(<-raised)
	})
}

func TestAnEmergencyCallPlacedAsTheLinkFailsGetsThrough(t *testing.T) {
	for _, after := range []time.Duration{0, 10 * time.Second} { // before the link is known to be down, and after
		acrossServers(t, linked.Setup{}, func(s *twoSystems) {
			s.Cut()
			time.Sleep(after)
			time.AfterFunc(time.Minute, s.Mend)
			s.place(s.carol, call.Options{Group: linked.Patrol, Priority: emergency.Emergency})
			s.converse(s.carol, s.alice)
		})
	}
}

func TestAnEmergencyCallReturnsAfterAPartnersRestart(t *testing.T) {
	acrossServers(t, longHangTime, func(s *twoSystems) {
		s.place(s.carol, call.Options{Group: linked.Patrol, Priority: emergency.Emergency})
		s.Fire.Restart()
		time.Sleep(time.Minute)
		s.level(emergency.Emergency, s.alice, s.carol)
		s.converse(s.alice, s.carol)
	})
}

func TestAPartnersAliasIsCalled(t *testing.T) {
	const chief = "sip:chief@fire.example"
	setup := linked.Setup{Servers: func(_, fire *server.Config) {
		fire.Users[0].Aliases = []string{chief}
		fire.Partners[0].Opened = append(fire.Partners[0].Opened, server.Opening{ID: chief, PrivateCall: true})
	}}
	acrossServers(t, setup, func(s *twoSystems) {
		s.ok(s.carol.ActivateAlias(s.Context(), chief))
		k := s.place(s.alice, call.Options{Kind: call.Private, Users: []string{chief}, ToAlias: true})
		s.converse(s.alice, s.carol)
		s.ok(k.Hangup(s.Context()))
		s.place(s.carol, call.Options{Group: linked.Patrol, Alias: chief, OnDemand: true})
		if i := s.only(s.alice).Info(); i.Alias != chief && !s.sessions { // a Connect names no alias
			s.Errorf("alice is in %+v", i)
		}
	})
}
