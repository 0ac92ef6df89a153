package server_test

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/server"
)

// temporaryGroup is the police's temporary group of its own group and the fire service's.
const temporaryGroup = "sip:joint@police.example"

// A jointCall has two radios in each system. Each is a member of its own system's group only.
type jointCall struct {
	*twoSystems
	bob, dave       *client.Client
	all             []*client.Client
	chat, protected bool
}

func inTemporaryGroup(t *testing.T, setup linked.Setup, test func(*jointCall)) {
	t.Helper()
	more := setup.Servers
	setup.Servers = func(police, fire *server.Config) {
		police.Groups[0].Members, fire.Groups[0].Members = police.Groups[0].Members[:2], fire.Groups[0].Members[2:]
		if more != nil {
			more(police, fire)
		}
	}
	for _, sessions := range []bool{false, true} {
		t.Run(fmt.Sprint("sessions=", sessions), func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := &jointCall{twoSystems: &twoSystems{T: t, Pair: linked.Start(t, setup), sessions: sessions}, protected: setup.Protected}
				for _, user := range []string{linked.Alice, linked.Bob, linked.Carol, linked.Dave} {
					s.all = append(s.all, s.radio(user))
				}
				s.alice, s.bob, s.carol, s.dave = s.all[0], s.all[1], s.all[2], s.all[3]
				test(s)
				for _, radio := range s.all {
					radio.Close()
				}
			})
		})
	}
}

func (s *jointCall) radio(user string) *client.Client {
	radio := s.Radio(user)
	if s.sessions {
		_, err := radio.PreEstablish(s.Context(), call.SessionOptions{})
		s.ok(err)
	}
	return radio
}

func (s *jointCall) entry() server.Group {
	return server.Group{ID: temporaryGroup, Constituents: []string{linked.Patrol, linked.Engines}, Chat: s.chat, Protected: s.protected}
}

// regroup has the police's operator make the temporary group. The other server learns of it by itself.
func (s *jointCall) regroup() {
	s.Helper()
	s.ok(s.Police.SetGroup(s.entry()))
}

// speaks first lets a Floor Release take effect, which waits for its talker's last speech.
func (s *jointCall) speaks(talker *client.Client, listeners ...*client.Client) {
	s.Helper()
	time.Sleep(50 * time.Millisecond)
	s.twoSystems.speaks(talker, listeners...)
}

func (s *jointCall) knows(group string, radios ...*client.Client) {
	s.Helper()
	for _, radio := range radios {
		if got := s.only(radio).Info().Group; got != group {
			s.Errorf("%s is in the call of %s, want %s", radio.User(), got, group)
		}
	}
}

func (s *jointCall) floorOf(radio *client.Client, want floor.ParticipantState) {
	s.Helper()
	if got := s.only(radio).FloorState(); got != want {
		s.Fatalf("%s is in %v, want %v", radio.User(), got, want)
	}
}

// without returns the other radios.
func (s *jointCall) without(radio *client.Client) (others []*client.Client) {
	for _, other := range s.all {
		if other != radio {
			others = append(others, other)
		}
	}
	return others
}

func TestATemporaryGroupsCallSpansSystems(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		s.regroup()
		for _, caller := range []*client.Client{s.alice, s.carol} {
			k := s.place(caller, call.Options{Group: temporaryGroup, Talk: true})
			s.knows(temporaryGroup, s.all...)
			s.speaks(caller, s.without(caller)...)
			s.ok(k.ReleaseTalk())
			s.converse(s.all...)
			if legs := s.Police.Stats().Legs; legs != 3 {
				s.Errorf("the host has %d legs, want one for each of its radios and one for the other group", legs)
			}
			time.Sleep(32 * time.Second) // the hang time
			s.idle(s.all...)
			s.clean(4)
		}
	})
}

func TestCallingAConstituentReachesTheTemporaryGroup(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		s.regroup()
		s.place(s.carol, call.Options{Group: linked.Engines})
		s.knows(temporaryGroup, s.alice, s.bob, s.dave)
		s.converse(s.all...)
		for _, radio := range []*client.Client{s.alice, s.bob} {
			s.ok(s.only(radio).Hangup(s.Context()))
		}
		s.converse(s.carol, s.dave)
		s.ok(s.only(s.dave).Hangup(s.Context()))
		s.ok(s.only(s.carol).Hangup(s.Context()))
		s.clean(4)
	})
}

func TestAConstituentsMembersQueueAndPreempt(t *testing.T) {
	setup := linked.Setup{
		Servers: func(_, fire *server.Config) { fire.Groups[0].Members[1].Priority = 5 },
		Client:  func(_ string, cfg *client.Config) { cfg.Calls.FloorPriority = 5 },
	}
	inTemporaryGroup(t, setup, func(s *jointCall) {
		s.regroup()
		k := s.place(s.alice, call.Options{Group: temporaryGroup, Talk: true})
		s.ok(s.only(s.carol).PressTalk())
		s.floorOf(s.carol, floor.ParticipantQueued)
		s.ok(k.ReleaseTalk())
		s.speaks(s.carol, s.without(s.carol)...)
		s.ok(s.only(s.dave).Talk(s.Context()))
		s.floorOf(s.carol, floor.ParticipantHasNoPermission)
		s.speaks(s.dave, s.without(s.dave)...)
	})
}

func TestEmergenciesPassThroughTheNonControllingFunction(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		s.regroup()
		s.place(s.alice, call.Options{Group: temporaryGroup})
		for _, pair := range [][2]*client.Client{{s.carol, s.alice}, {s.alice, s.dave}, {s.dave, s.carol}} {
			urgent, ordinary := pair[0], pair[1]
			for _, level := range []emergency.Level{emergency.ImminentPeril, emergency.Emergency} {
				s.ok(s.only(ordinary).Talk(s.Context()))
				s.ok(s.only(urgent).Upgrade(s.Context(), call.Upgrade{Priority: level, Talk: true}))
				s.level(level, s.all...)
				s.speaks(urgent, s.without(urgent)...)
				s.ok(s.only(ordinary).PressTalk())
				s.floorOf(ordinary, floor.ParticipantQueued)
				s.ok(s.only(ordinary).ReleaseTalk())
				s.ok(s.only(urgent).ReleaseTalk())
			}
			s.ok(s.only(urgent).Downgrade(s.Context(), call.Downgrade{}))
			s.level(emergency.Normal, s.all...)
		}
		if left := append(s.Police.Emergencies(), s.Fire.Emergencies()...); left != nil {
			s.Errorf("left over: %+v", left)
		}
	})
}

func TestAlertsAndEmergencyCallsReachAllConstituents(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		s.regroup()
		for _, radio := range []*client.Client{s.carol, s.alice} {
			s.ok(radio.Alert(s.Context(), temporaryGroup))
			for _, other := range s.without(radio) {
				if ev := linked.Await[client.AlertReceived](s.T, other); ev.User != radio.User() || ev.Group != temporaryGroup {
					s.Errorf("%s has %+v", other.User(), ev)
				}
			}
			s.ok(radio.CancelAlert(s.Context(), client.AlertCancellation{Group: temporaryGroup}))
			for _, other := range s.without(radio) {
				linked.Await[client.AlertCancelled](s.T, other)
			}
		}
		s.place(s.dave, call.Options{Group: temporaryGroup, Priority: emergency.Emergency, Alert: true, Talk: true})
		s.level(emergency.Emergency, s.all...)
		s.speaks(s.dave, s.without(s.dave)...)
		if e := s.Police.Emergencies(); len(e) != 1 || len(e[0].Alerts) != 1 || e[0].By != linked.Dave {
			s.Errorf("the host has %+v", e)
		}
	})
}

func TestARunningCallMergesAndSplits(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		carols := s.place(s.carol, call.Options{Group: linked.Engines, Talk: true})
		s.ok(s.only(s.dave).PressTalk())
		s.regroup()
		s.speaks(s.carol, s.dave)
		time.Sleep(time.Second)
		s.knows(temporaryGroup, s.alice, s.bob)
		s.speaks(s.carol, s.without(s.carol)...)
		s.ok(carols.ReleaseTalk())
		s.speaks(s.dave, s.without(s.dave)...)

		s.ok(carols.PressTalk())
		s.ok(s.Police.RemoveGroup(temporaryGroup))
		s.idle(s.alice, s.bob)
		s.speaks(s.dave, s.carol)
		s.ok(s.only(s.dave).ReleaseTalk())
		s.speaks(s.carol, s.dave)
		if s.only(s.carol) != carols {
			s.Error("the call has not gone on")
		}
	})
}

func TestTheHostsCallMergesWithATalkerOfTheConstituent(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		s.place(s.carol, call.Options{Group: linked.Engines, Talk: true})
		s.regroup()
		s.place(s.alice, call.Options{Group: temporaryGroup, Talk: true})
		s.floorOf(s.alice, floor.ParticipantQueued)
		s.speaks(s.carol, s.without(s.carol)...)
	})
}

func TestACallInAnEmergencyMergesOnlyAfterIt(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		k := s.place(s.carol, call.Options{Group: linked.Engines, Priority: emergency.Emergency})
		s.regroup()
		s.place(s.alice, call.Options{Group: temporaryGroup})
		time.Sleep(5 * time.Second)
		s.converse(s.carol, s.dave)
		s.level(emergency.Normal, s.alice)
		s.ok(k.Downgrade(s.Context(), call.Downgrade{}))
		time.Sleep(2 * time.Second)
		s.converse(s.all...)
	})
}

func TestATemporaryChatGroupSpansSystems(t *testing.T) {
	setup := linked.Setup{Servers: func(police, fire *server.Config) { police.Groups[0].Chat, fire.Groups[0].Chat = true, true }}
	inTemporaryGroup(t, setup, func(s *jointCall) {
		s.chat = true
		s.regroup()
		for _, order := range [][]*client.Client{{s.alice, s.carol, s.dave}, {s.dave, s.bob, s.carol}} {
			for _, radio := range order {
				s.place(radio, call.Options{Kind: call.Chat, Group: temporaryGroup})
			}
			s.converse(order...)
			for _, radio := range s.all {
				for _, k := range radio.Calls() {
					s.ok(k.Hangup(s.Context()))
				}
			}
			s.clean(4)
		}
	})
}

func TestEachSideSeesWhoIsInTheTemporaryGroupsCall(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		s.regroup()
		s.place(s.alice, call.Options{Group: temporaryGroup})
		size := func(n int) func(client.ParticipantsChanged) bool {
			return func(ev client.ParticipantsChanged) bool { return len(ev.Participants) == n }
		}
		for _, radio := range []*client.Client{s.alice, s.carol} {
			s.ok(s.only(radio).Watch(s.Context()))
			linked.Await(s.T, radio, size(4))
		}
		s.ok(s.only(s.dave).Hangup(s.Context()))
		linked.Await(s.T, s.alice, size(3))
		s.ok(s.only(s.bob).Hangup(s.Context()))
		linked.Await(s.T, s.carol, size(2))
	})
}

func TestAConstituentGoesOnAloneWhileTheLinkIsDown(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{}, func(s *jointCall) {
		s.regroup()
		s.place(s.alice, call.Options{Group: temporaryGroup})
		s.Cut()
		time.Sleep(6 * time.Second)
		s.converse(s.carol, s.dave)
		s.converse(s.alice, s.bob)
		s.ok(s.carol.Alert(s.Context(), temporaryGroup))
		s.Mend()
		linked.Await[client.AlertReceived](s.T, s.alice)
		time.Sleep(5 * time.Second)
		s.converse(s.all...)
	})
}

func TestAMemberOfAConstituentMayBeServedElsewhere(t *testing.T) {
	setup := linked.Setup{Servers: func(police, fire *server.Config) {
		police.Groups[0].Members, police.Users[1].ImplicitGroups = police.Groups[0].Members[:1], nil
		fire.Groups[0].Members = append(fire.Groups[0].Members, server.Member{User: linked.Bob, Priority: 1})
	}}
	inTemporaryGroup(t, setup, func(s *jointCall) {
		s.ok(s.bob.Affiliate(s.Context(), linked.Engines))
		s.regroup()
		for _, caller := range []*client.Client{s.bob, s.alice} {
			s.place(caller, call.Options{Group: temporaryGroup})
			s.knows(temporaryGroup, s.all...)
			s.converse(s.all...)
			time.Sleep(32 * time.Second)
		}
		s.ok(s.carol.Alert(s.Context(), temporaryGroup))
		if ev := linked.Await[client.AlertReceived](s.T, s.bob); ev.Group != temporaryGroup {
			s.Errorf("bob has %+v", ev)
		}
	})
}

func TestAGroupThatIsNotOpenedIsNotInvited(t *testing.T) {
	setup := linked.Setup{Servers: func(_, fire *server.Config) { fire.Partners[0].Opened = nil }}
	inTemporaryGroup(t, setup, func(s *jointCall) {
		s.regroup()
		s.ok(s.Fire.SetGroup(s.entry()))
		k := s.place(s.alice, call.Options{Group: temporaryGroup})
		s.idle(s.carol, s.dave)
		s.place(s.carol, call.Options{Group: temporaryGroup})
		time.Sleep(5 * time.Second)
		s.ok(s.only(s.carol).Talk(s.Context()))
		s.ok(k.Talk(s.Context()))
		s.speaks(s.carol, s.dave)
		s.speaks(s.alice, s.bob)
	})
}

// The members of a protected call are invited anew, so that they take the temporary group's key.
func TestAProtectedCallMergesUnderTheTemporaryGroupsKey(t *testing.T) {
	inTemporaryGroup(t, linked.Setup{Protected: true}, func(s *jointCall) {
		s.place(s.carol, call.Options{Group: linked.Engines})
		s.regroup()
		time.Sleep(2 * time.Second)
		s.knows(temporaryGroup, s.all...)
		s.converse(s.all...)
		s.ok(s.only(s.dave).Hangup(s.Context()))
		_, err := s.dave.Call(s.Context(), call.Options{Group: linked.Engines})
		s.refused(err, 403, callsetup.WarningRegrouped)
		if k := s.place(s.dave, call.Options{Group: temporaryGroup}); !k.Info().Encrypted {
			s.Error("the call is in the clear")
		}
		s.converse(s.dave, s.alice)

		s.ok(s.Police.RemoveGroup(temporaryGroup))
		s.knows(linked.Engines, s.carol, s.dave)
		s.converse(s.carol, s.dave)
	})
}

func TestARegroupsCallOutlastsItsLink(t *testing.T) {
	setup := linked.Setup{Servers: func(police, _ *server.Config) {
		template := server.Group{ID: spareGroup, Preconfigured: true}
		for _, user := range []string{linked.Alice, linked.Bob, linked.Carol, linked.Dave} {
			template.Members = append(template.Members, server.Member{User: user})
		}
		police.Groups = append(police.Groups, template)
		police.Partners[0].Opened = append(police.Partners[0].Opened, server.Opening{ID: spareGroup})
	}}
	inTemporaryGroup(t, setup, func(s *jointCall) {
		regroup := affiliation.Regroup{ID: temporaryGroup, Preconfigured: spareGroup, Groups: []string{linked.Patrol, linked.Engines}}
		s.ok(s.alice.CreateRegroup(s.Context(), regroup))
		s.place(s.dave, call.Options{Group: temporaryGroup, Priority: emergency.Emergency})
		s.converse(s.all...)
		s.Cut()
		time.Sleep(6 * time.Second)
		s.knows(linked.Engines, s.carol, s.dave)
		s.converse(s.carol, s.dave)
		s.Mend()
		time.Sleep(5 * time.Second)
		s.converse(s.all...)
		s.ok(s.only(s.alice).Downgrade(s.Context(), call.Downgrade{}))
		s.level(emergency.Normal, s.all...)
	})
}
