package server_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/pidf"
	"github.com/go-mcptt/mcptt/server"
)

const (
	commander   = "sip:commander@fire.example" // an alias for one user of either system
	spareGroup  = "sip:spare@police.example"
	jointGroup  = "sip:joint@police.example"
	closedGroup = "sip:closed@fire.example"
)

// withPresence adds that alias, a preconfigured group and a group that is not opened.
func withPresence(police, fire *server.Config) {
	for _, cfg := range []*server.Config{police, fire} {
		for i := range cfg.Users {
			cfg.Users[i].Aliases = []string{commander}
		}
	}
	fire.Presence = server.PresenceConfig{AliasLimits: map[string]int{commander: 1}}
	fire.Partners[0].Opened = append(fire.Partners[0].Opened, server.Opening{ID: commander, AliasUsers: []string{linked.Alice}})
	fire.Groups = append(fire.Groups, server.Group{ID: closedGroup, Members: fire.Groups[0].Members})
	police.Groups = append(police.Groups, server.Group{ID: spareGroup, Preconfigured: true, Members: police.Groups[0].Members})
	police.Partners[0].Opened = append(police.Partners[0].Opened, server.Opening{ID: spareGroup})
}

func acrossSystems(t *testing.T, test func(*testing.T, *linked.Pair)) {
	synctest.Test(t, func(t *testing.T) { test(t, linked.Start(t, linked.Setup{Servers: withPresence})) })
}

func succeeds(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
	synctest.Wait()
}

func wantUsers(t *testing.T, clients []directory.Client, want ...string) {
	t.Helper()
	var got []string
	for _, c := range clients {
		got = append(got, c.User)
	}
	if !slices.Equal(got, want) {
		t.Errorf("users %v, want %v", got, want)
	}
}

func wantStatus(t *testing.T, radio *client.Client, group string, want pidf.AffiliationStatus) {
	t.Helper()
	var got pidf.AffiliationStatus
	for _, a := range radio.Affiliations("") {
		if a.Group == group {
			got = a.Status
		}
	}
	if got != want {
		t.Errorf("%s is %q in %s, want %q", radio.User(), got, group, want)
	}
}

func letPass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestAffiliationAcrossSystems(t *testing.T) {
	acrossSystems(t, func(t *testing.T, pair *linked.Pair) {
		alice, carol := pair.Radio(linked.Alice), pair.Radio(linked.Carol)
		succeeds(t, alice.Affiliate(t.Context(), linked.Engines))
		wantUsers(t, pair.Fire.Affiliates(linked.Engines), linked.Alice, linked.Carol)
		if got := pair.Fire.Affiliates(linked.Engines)[0].ID; got != alice.ClientID() {
			t.Errorf("the owner knows the client as %q", got)
		}
		if err := alice.Affiliate(t.Context(), closedGroup); !errors.Is(err, affiliation.ErrNotGranted) {
			t.Errorf("a group that is not opened: %v", err)
		}

		succeeds(t, alice.Watch(t.Context(), affiliation.Topic{Kind: affiliation.GroupData, ID: linked.Engines}))
		succeeds(t, carol.Deaffiliate(t.Context(), linked.Engines))
		linked.Await(t, alice, func(ev client.GroupDataChanged) bool {
			return len(ev.Members) == 1 && ev.Members[0].User == linked.Alice
		})

		succeeds(t, alice.Deaffiliate(t.Context(), linked.Engines))
		wantUsers(t, pair.Fire.Affiliates(linked.Engines))
		succeeds(t, alice.Affiliate(t.Context(), linked.Engines))
		succeeds(t, pair.Fire.SetGroup(server.Group{ID: linked.Engines, Members: []server.Member{{User: linked.Carol}}}))
		wantStatus(t, alice, linked.Engines, "")
	})
}

func TestChangingAPartnersUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		pair := linked.Start(t, linked.Setup{Servers: func(_, fire *server.Config) {
			fire.Users = append(fire.Users, server.User{ID: linked.Alice, Rights: server.DispatcherRights()})
		}})
		alice, bob, carol := pair.Radio(linked.Alice), pair.Radio(linked.Bob), pair.Radio(linked.Carol)
		change := affiliation.Change{User: linked.Carol, Join: []string{linked.Patrol}}
		if err := bob.ChangeAffiliation(t.Context(), change); err == nil {
			t.Error("a user whom the other system gives no rights has changed an affiliation")
		}
		succeeds(t, alice.ChangeAffiliation(t.Context(), change))
		wantStatus(t, carol, linked.Patrol, pidf.Affiliated)
		wantUsers(t, pair.Police.Affiliates(linked.Patrol), linked.Alice, linked.Bob, linked.Carol)

		succeeds(t, alice.ChangeAffiliation(t.Context(), affiliation.Change{User: linked.Carol, Leave: change.Join, Negotiated: true}))
		if got := linked.Await[client.AffiliationSuggested](t, carol); !slices.Equal(got.Change.Leave, change.Join) {
			t.Errorf("suggested %+v", got)
		}
	})
}

func TestAliasAcrossSystems(t *testing.T) {
	acrossSystems(t, func(t *testing.T, pair *linked.Pair) {
		alice, bob, carol := pair.Radio(linked.Alice), pair.Radio(linked.Bob), pair.Radio(linked.Carol)
		if err := bob.ActivateAlias(t.Context(), commander); !errors.Is(err, affiliation.ErrNotGranted) {
			t.Errorf("a user whom the owner does not list: %v", err)
		}
		succeeds(t, carol.ActivateAlias(t.Context(), commander))
		if err := alice.ActivateAlias(t.Context(), commander); !errors.Is(err, affiliation.ErrTakeOver) {
			t.Errorf("an alias that is full: %v", err)
		}
		succeeds(t, alice.TakeOverAlias(t.Context(), commander))
		wantUsers(t, pair.Fire.AliasHolders(commander), linked.Alice)
		wantUsers(t, pair.Police.AliasHolders(commander), linked.Alice)

		succeeds(t, carol.TakeOverAlias(t.Context(), commander))
		wantUsers(t, pair.Police.AliasHolders(commander))
		if got := alice.Aliases(""); len(got) != 0 {
			t.Errorf("the loser has %v", got)
		}
	})
}

func TestPresenceReturnsWithTheLink(t *testing.T) {
	for name, c := range map[string]struct {
		fail func(*testing.T, *linked.Pair, *client.Client)
		wait time.Duration
	}{
		"cut": {func(t *testing.T, pair *linked.Pair, alice *client.Client) {
			pair.Cut()
			letPass(3 * time.Minute)
			wantStatus(t, alice, linked.Engines, pidf.Affiliating)
			pair.Mend()
		}, 3 * time.Second},
		"the owner restarts":         {func(_ *testing.T, pair *linked.Pair, _ *client.Client) { pair.Fire.Restart() }, 3 * time.Second},
		"the user's server restarts": {func(_ *testing.T, pair *linked.Pair, _ *client.Client) { pair.Police.Restart() }, 90 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			acrossSystems(t, func(t *testing.T, pair *linked.Pair) {
				alice := pair.Radio(linked.Alice)
				succeeds(t, alice.Affiliate(t.Context(), linked.Engines))
				succeeds(t, alice.ActivateAlias(t.Context(), commander))
				succeeds(t, alice.BindAlias(t.Context(), commander, linked.Engines))
				c.fail(t, pair, alice)
				letPass(c.wait)
				wantStatus(t, alice, linked.Engines, pidf.Affiliated)
				wantUsers(t, pair.Fire.Affiliates(linked.Engines), linked.Alice)
				wantUsers(t, pair.Fire.AliasHolders(commander), linked.Alice)
				wantUsers(t, pair.Police.AliasHolders(commander), linked.Alice)
			})
		})
	}
}

func hasGroup(s *linked.System, id string) bool {
	return slices.ContainsFunc(s.Groups(), func(g server.Group) bool { return g.ID == id })
}

func TestRegroupAcrossSystems(t *testing.T) {
	for name, c := range map[string]struct {
		creator string
		regroup affiliation.Regroup
	}{
		"of groups":            {linked.Alice, affiliation.Regroup{Groups: []string{linked.Patrol, linked.Engines}}},
		"of users":             {linked.Alice, affiliation.Regroup{Users: []string{linked.Bob, linked.Carol}}},
		"at the partner's ask": {linked.Dave, affiliation.Regroup{Groups: []string{linked.Patrol, linked.Engines}}},
	} {
		t.Run(name, func(t *testing.T) {
			acrossSystems(t, func(t *testing.T, pair *linked.Pair) {
				creator, bob, carol := pair.Radio(c.creator), pair.Radio(linked.Bob), pair.Radio(linked.Carol)
				knows := func(radio *client.Client, want int) {
					t.Helper()
					if got := radio.Regroups(); len(got) != want {
						t.Errorf("%s knows of %v", radio.User(), got)
					}
				}
				c.regroup.ID, c.regroup.Preconfigured = jointGroup, spareGroup
				succeeds(t, creator.CreateRegroup(t.Context(), c.regroup))
				knows(bob, 1)
				knows(carol, 1)

				pair.Cut()
				letPass(10 * time.Second)
				if knows(carol, 0); hasGroup(pair.Fire, jointGroup) {
					t.Error("a group stays regrouped into one that is out of reach")
				}
				pair.Mend()
				letPass(3 * time.Second)
				knows(carol, 1)
				if len(c.regroup.Users) > 0 {
					k, err := bob.Call(t.Context(), call.Options{Group: jointGroup})
					succeeds(t, err)
					linked.Await(t, carol, func(ev client.IncomingCall) bool { return ev.Info.Group == jointGroup })
					succeeds(t, k.Hangup(t.Context()))
					_, err = carol.Call(t.Context(), call.Options{Group: jointGroup})
					succeeds(t, err)
				}

				succeeds(t, creator.RemoveRegroup(t.Context(), jointGroup))
				knows(bob, 0)
				if knows(carol, 0); hasGroup(pair.Fire, jointGroup) || hasGroup(pair.Police, jointGroup) {
					t.Error("the regroup is left")
				}
			})
		})
	}
}

func TestCallingAPartnersAlias(t *testing.T) { // TS 24.379 11.1.1.4.2 steps 8a and 12
	acrossServers(t, linked.Setup{Servers: withPresence}, func(s *twoSystems) {
		bob := s.member(linked.Bob)
		toAlias := call.Options{Kind: call.Private, Users: []string{commander}, ToAlias: true}
		if _, err := bob.Call(s.Context(), toAlias); err == nil || !strings.Contains(err.Error(), "145") {
			s.Errorf("a call to an alias that nobody holds: %v", err)
		}
		for _, holder := range []*client.Client{s.carol, s.alice} {
			s.ok(holder.TakeOverAlias(s.Context(), commander))
			k := s.place(bob, toAlias)
			if got := k.Info().Peer; got != holder.User() {
				s.Errorf("the call has reached %s", got)
			}
			s.ok(k.Hangup(s.Context()))
		}

		s.ok(s.carol.TakeOverAlias(s.Context(), commander))
		toAlias.Kind = call.FirstToAnswer
		go func() { _, _ = bob.Call(s.Context(), toAlias) }()
		ringing := linked.Await(s.T, s.carol, func(ev client.IncomingCall) bool { return ev.Call.Info().Kind == call.FirstToAnswer })
		if got := ringing.Call.Info().CalledAlias; got != commander {
			s.Errorf("the called alias is %q", got)
		}
		s.ok(ringing.Call.Accept())
	})
}

func TestABoundAliasShowsInCalls(t *testing.T) { // TS 24.379 9A.4
	for _, group := range []string{linked.Patrol, linked.Engines} {
		acrossSystems(t, func(t *testing.T, pair *linked.Pair) {
			alice, carol := pair.Radio(linked.Alice), pair.Radio(linked.Carol)
			if err := alice.BindAlias(t.Context(), commander, group); !errors.Is(err, affiliation.ErrBarred) {
				t.Errorf("binding an alias that is not active: %v", err)
			}
			succeeds(t, alice.ActivateAlias(t.Context(), commander))
			succeeds(t, alice.BindAlias(t.Context(), commander, group))
			pair.Police.Restart() // the client binds it again
			letPass(90 * time.Second)
			succeeds(t, errors.Join(alice.Affiliate(t.Context(), group), carol.Affiliate(t.Context(), group)))

			ours, err := alice.Call(t.Context(), call.Options{Group: group})
			succeeds(t, err)
			theirs := linked.Await[client.IncomingCall](t, carol).Call
			if got := theirs.Info().Alias; got != commander {
				t.Errorf("the caller appears as %q", got)
			}
			succeeds(t, theirs.Watch(t.Context()))
			appearsAs := func(alias string) {
				t.Helper()
				linked.Await(t, carol, func(ev client.ParticipantsChanged) bool {
					return slices.ContainsFunc(ev.Participants, func(p call.Participant) bool { return p.User == linked.Alice && p.Alias == alias })
				})
			}
			appearsAs(commander)
			succeeds(t, ours.Talk(t.Context()))
			if got := theirs.Talkers(); len(got) != 1 || got[0].FunctionalAlias != commander {
				t.Errorf("the talker appears as %+v", got)
			}
			succeeds(t, alice.UnbindAlias(t.Context(), commander, group))
			appearsAs("")
		})
	}
}
