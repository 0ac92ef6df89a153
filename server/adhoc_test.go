package server_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/server"
)

func adHocTo(users ...string) call.Options { return call.Options{Kind: call.AdHoc, Users: users} }

func adHocBy(list ...criteria.Criterion) call.Options {
	return call.Options{Kind: call.AdHoc, Criteria: list}
}

func (s *twoSystems) refusedAdHoc(err error, status int, warning callsetup.WarningCode) {
	s.Helper()
	if r, ok := errors.AsType[*callsetup.Refusal](err); !ok || r.Status != status || r.Warning.Code != warning {
		s.Errorf("got %v, want %d with warning %d", err, status, warning)
	}
	synctest.Wait()
}

// inAdHoc checks that the radios are in one ad hoc call, and that each hears each.
func (s *twoSystems) inAdHoc(keyGroup string, level emergency.Level, radios ...*client.Client) {
	s.Helper()
	time.Sleep(100 * time.Millisecond)
	group := s.only(radios[0]).Info().Group
	for i, radio := range radios {
		k := s.only(radio)
		if info := k.Info(); info.Kind != call.AdHoc || info.Group != group || info.KeyGroup != keyGroup ||
			info.Encrypted != (keyGroup != "") || info.Priority != level {
			s.Fatalf("%s is in %+v", radio.User(), info)
		}
		s.ok(k.Talk(s.Context()))
		s.speaks(radio, slices.Delete(slices.Clone(radios), i, i+1)...)
		s.ok(k.ReleaseTalk())
	}
}

func TestAdHocCallByList(t *testing.T) {
	for _, keyGroup := range []string{"", linked.Patrol} {
		t.Run(fmt.Sprint("protected=", keyGroup != ""), func(t *testing.T) {
			acrossServers(t, linked.Setup{Protected: keyGroup != ""}, func(s *twoSystems) {
				ctx, alice, carol, bob, dave := s.Context(), s.alice, s.carol, s.member(linked.Bob), s.Radio(linked.Dave)
				k := s.place(alice, adHocTo(linked.Bob, linked.Carol))
				s.inAdHoc(keyGroup, emergency.Normal, alice, bob, carol)
				s.idle(dave)

				for _, radio := range []*client.Client{bob, carol} { // on the host's server, and on the other
					left := s.only(radio)
					s.ok(left.Hangup(ctx))
					s.idle(radio)
					back := s.place(radio, call.Options{Kind: call.AdHoc, Rejoin: left.Info().Session})
					if left.Info().PreEstablished != s.sessions || back.Info().PreEstablished != s.sessions || k.Info().PreEstablished != s.sessions {
						s.Errorf("%s left %+v, and is in %+v", radio.User(), left.Info(), back.Info())
					}
				}
				s.ok(s.only(carol).Watch(ctx))
				linked.Await(s.T, carol, func(ev client.ParticipantsChanged) bool { return len(ev.Participants) == 3 })
				s.ok(s.only(carol).Invite(ctx, linked.Dave))
				s.inAdHoc(keyGroup, emergency.Normal, alice, bob, carol, dave)

				s.ok(s.only(dave).Upgrade(ctx, call.Upgrade{Priority: emergency.Emergency}))
				s.inAdHoc(keyGroup, emergency.Emergency, alice, bob, carol, dave)
				s.ok(k.Downgrade(ctx, call.Downgrade{}))

				removed := s.only(carol).Info()
				s.ok(k.Remove(ctx, linked.Carol))
				s.idle(carol)
				_, err := carol.Call(ctx, call.Options{Kind: call.AdHoc, Rejoin: removed.Session})
				s.refusedAdHoc(err, 403, callsetup.WarningNotAffiliated)
				s.inAdHoc(keyGroup, emergency.Normal, alice, bob, dave)

				time.Sleep(31 * time.Second) // the hang time
				s.idle(alice, bob, dave)
				_, err = carol.Call(ctx, call.Options{Kind: call.AdHoc, Rejoin: removed.Session})
				s.refusedAdHoc(err, 404, callsetup.WarningNoSuchCall)
			})
		})
	}
}

func TestAdHocCallNeedsThePartnersPolicy(t *testing.T) {
	acrossServers(t, linked.Setup{Servers: func(police, fire *server.Config) {
		fire.Partners[0].Opened[2] = server.Opening{ID: linked.Dave}
		police.Partners[0].Opened[2] = server.Opening{ID: linked.Bob}
	}}, func(s *twoSystems) {
		bob, dave := s.member(linked.Bob), s.member(linked.Dave)
		s.place(s.alice, adHocTo(linked.Carol, linked.Dave))
		s.refusedAdHoc(s.only(s.carol).Invite(s.Context(), linked.Bob), 403, callsetup.WarningNotAllowed)
		s.idle(bob, dave)
	})
}

func TestAdHocCallWithNoCommonKey(t *testing.T) {
	acrossServers(t, withoutDavesKey(func(*server.Config) {}), func(s *twoSystems) {
		dave, o := s.Radio(linked.Dave), adHocTo(linked.Carol, linked.Dave)
		_, err := s.alice.Call(s.Context(), o)
		s.refusedAdHoc(err, 488, 0)
		k := s.place(s.alice, adHocTo(linked.Carol))
		s.refusedAdHoc(k.Invite(s.Context(), linked.Dave), 403, 0)
		s.ok(k.Hangup(s.Context()))

		o.Clear = true
		k = s.place(s.alice, o)
		s.inAdHoc("", emergency.Normal, s.alice, s.carol, dave)
		s.ok(k.Remove(s.Context(), linked.Carol, linked.Dave))
		s.idle(s.alice, s.carol, dave)

		o.Clear, o.Priority = false, emergency.Emergency
		s.place(s.alice, o)
		s.inAdHoc("", emergency.Emergency, s.alice, s.carol, dave)
	})
}

var (
	station = location.Point{Latitude: 48.8443, Longitude: 2.3744}
	farAway = location.Point{Latitude: 48.9, Longitude: 2.3744} // 6 km north
)

// onOneOrThreeNodes runs a test with all radios at one server, and with each at its own.
func onOneOrThreeNodes(t *testing.T, setup clustered.Setup, test func(c threeNodes, alice, bob, carol *client.Client)) {
	for _, apart := range []bool{false, true} {
		t.Run(fmt.Sprint("apart=", apart), func(t *testing.T) {
			inCluster(t, setup, func(c threeNodes) {
				if apart {
					alice, bob, carol := c.radios()
					test(c, alice, bob, carol)
					return
				}
				alice := c.A.Radio(clustered.Alice)
				_, err := alice.PreEstablish(c.Context(), call.SessionOptions{})
				c.ok(err)
				test(c, alice, c.A.Radio(clustered.Bob), c.A.Radio(clustered.Carol))
			})
		})
	}
}

func TestAdHocCallFollowsItsArea(t *testing.T) {
	setup := clustered.Setup{Protected: true, Server: func(cfg *server.Config) {
		cfg.Groups[1].Preconfigured = true
	}}
	onOneOrThreeNodes(t, setup, func(c threeNodes, alice, bob, carol *client.Client) {
		moves := func(radio *client.Client, to location.Point) {
			c.ok(radio.SetPosition(to, nil))
			time.Sleep(11 * time.Second)
		}
		keys := c.A.Config.Groups[1].ID
		moves(bob, station)
		moves(carol, farAway)
		o := adHocBy(criteria.Circle(station, 1000))
		o.Priority = emergency.Emergency
		k := c.place(alice, o)
		c.inAdHoc(keys, emergency.Emergency, alice, bob)
		c.idle(carol)

		time.Sleep(2 * time.Minute) // silence does not end an emergency
		moves(carol, station)
		c.inAdHoc(keys, emergency.Emergency, alice, bob, carol)

		left := c.only(bob).Info()
		moves(bob, farAway)
		c.idle(bob)
		if state := bob.Emergency(emergency.Target{ID: left.Group}); state.Level() != emergency.Normal {
			c.Errorf("bob is left with %+v", state)
		}
		_, err := bob.Call(c.Context(), call.Options{Kind: call.AdHoc, Rejoin: left.Session})
		c.refusedAdHoc(err, 403, callsetup.WarningAdHocParticipationBarred)

		c.ok(c.only(carol).Hangup(c.Context()))
		moves(carol, station)
		c.idle(carol) // who has chosen to leave
		moves(carol, farAway)
		moves(carol, station)
		c.ok(k.Invite(c.Context(), clustered.Bob))
		moves(bob, farAway)
		c.inAdHoc(keys, emergency.Emergency, alice, bob, carol)

		c.ok(k.Remove(c.Context(), clustered.Carol))
		moves(carol, station)
		c.idle(carol)
	})
}

func TestAdHocCallByAliasOrganizationAndOwnRule(t *testing.T) {
	const train1, train2 = "sip:train-1@mcptt.example", "sip:train-2@mcptt.example"
	setup := clustered.Setup{Server: func(cfg *server.Config) {
		cfg.Users[1].Aliases, cfg.Users[2].Aliases, cfg.Users[2].Organization = []string{train1}, []string{train2}, "Track, north"
		cfg.AdHocCriteria = map[string]criteria.Rule{"initial": func(value string, _ directory.Client) (criteria.Match, error) {
			return func(who criteria.Candidate) bool { return strings.HasPrefix(who.User.ID, "sip:"+value) }, nil
		}}
	}}
	onOneOrThreeNodes(t, setup, func(c threeNodes, alice, bob, carol *client.Client) {
		ctx := c.Context()
		c.ok(bob.ActivateAlias(ctx, train1))
		k := c.place(alice, adHocBy(criteria.Alias("sip:train-*")))
		c.inAdHoc("", emergency.Normal, alice, bob)
		c.idle(carol)
		c.ok(carol.ActivateAlias(ctx, train2))
		c.ok(bob.DeactivateAlias(ctx, train1))
		c.inAdHoc("", emergency.Normal, alice, carol)
		c.idle(bob)
		c.ok(k.Hangup(ctx))

		for radio, o := range map[*client.Client]call.Options{
			carol: adHocBy(criteria.Organization("track, North")), bob: adHocBy(criteria.Criterion{Name: "initial", Value: "b"}),
		} {
			k = c.place(alice, o)
			c.inAdHoc("", emergency.Normal, alice, radio)
			c.ok(k.Hangup(ctx))
			c.idle(bob, carol)
		}
		k = c.place(alice, adHocTo(clustered.Bob, clustered.Carol))
		c.inAdHoc("", emergency.Normal, alice, bob, carol)
		left := c.only(carol)
		c.ok(left.Hangup(ctx))
		c.place(carol, call.Options{Kind: call.AdHoc, Rejoin: left.Info().Session})
		c.inAdHoc("", emergency.Normal, alice, bob, carol)
		c.ok(k.Remove(ctx, clustered.Bob, clustered.Carol))

		_, err := bob.Call(ctx, adHocBy(criteria.Organization("nobody's")))
		c.refusedAdHoc(err, 403, callsetup.WarningUnknownAdHocParticipants)
	})
}

// withoutDavesKey takes Dave out of the one protected group.
func withoutDavesKey(change func(police *server.Config)) linked.Setup {
	return linked.Setup{Protected: true, Servers: func(police, _ *server.Config) {
		police.Groups[0].Members = police.Groups[0].Members[:3]
		change(police)
	}}
}

func TestAdHocCallThatMustBeProtected(t *testing.T) {
	for name, require := range map[string]func(*server.Config){
		"by the service":  func(cfg *server.Config) { cfg.Service.AdHoc = &directory.AdHoc{Protected: true} },
		"by the identity": func(cfg *server.Config) { cfg.Identity.Protection = server.ProtectionRequired },
	} {
		t.Run(name, func(t *testing.T) {
			acrossServers(t, withoutDavesKey(require), func(s *twoSystems) {
				bob, o := s.member(linked.Bob), adHocTo(linked.Bob)
				o.Clear, o.Priority = true, emergency.Emergency
				_, err := s.alice.Call(s.Context(), o)
				s.refusedAdHoc(err, 488, 0)
				o.Users = []string{linked.Alice}
				if _, err = s.carol.Call(s.Context(), o); err == nil {
					s.Error("a partner has drawn alice into a call in the clear")
				}
				s.idle(s.alice, bob)

				o.Clear, o.Users = false, []string{linked.Bob, linked.Dave}
				s.place(s.alice, o)
				s.inAdHoc(linked.Patrol, emergency.Emergency, s.alice, bob)
			})
		})
	}
}

// Carol has none of the caller's keys, and is far away as the call starts.
func TestAdHocEmergencyIsHeardByAllWhoCome(t *testing.T) {
	setup := clustered.Setup{Protected: true, Server: func(cfg *server.Config) {
		cfg.Users[1].Organization, cfg.Users[2].ImplicitGroups = "rail", nil
		isCarol := func(m server.Member) bool { return m.User == clustered.Carol }
		for i, g := range cfg.Groups {
			cfg.Groups[i].Members = slices.DeleteFunc(slices.Clone(g.Members), isCarol)
		}
	}}
	inCluster(t, setup, func(c threeNodes) {
		alice, bob, carol := c.A.Radio(clustered.Alice), c.A.Radio(clustered.Bob), c.A.Radio(clustered.Carol)
		c.ok(bob.SetPosition(station, nil))
		o := adHocBy(criteria.Circle(station, 1000), criteria.Organization("rail"))
		o.Priority = emergency.Emergency
		k := c.place(alice, o)
		if !k.Info().Encrypted {
			c.Error("a call that carol cannot come into is in the clear")
		}
		c.ok(k.Hangup(c.Context()))
		c.idle(bob)

		o.Criteria = o.Criteria[:1]
		c.place(alice, o)
		c.ok(carol.SetPosition(station, nil))
		time.Sleep(11 * time.Second)
		c.inAdHoc("", emergency.Emergency, alice, bob, carol)
	})
}

func TestOperatorSeesAndClearsAnAdHocEmergency(t *testing.T) {
	inCluster(t, clustered.Setup{}, func(c threeNodes) {
		alice, bob, o := c.A.Radio(clustered.Alice), c.A.Radio(clustered.Bob), adHocTo(clustered.Bob)
		o.Priority = emergency.Emergency
		began := time.Now()
		group := c.place(alice, o).Info().Group
		got := c.A.Emergencies()
		if len(got) != 1 || got[0].Group != group || got[0].By != clustered.Alice || got[0].Since.Before(began) ||
			got[0].Level != server.LevelOf(emergency.Emergency) {
			c.Fatalf("the emergencies are %+v", got)
		}
		c.ok(c.A.ClearEmergency(group))
		c.inAdHoc("", emergency.Normal, bob, alice)
		if got = c.A.Emergencies(); got != nil || !errors.Is(c.A.ClearEmergency(group), server.ErrNotFound) {
			c.Errorf("%+v is left", got)
		}
	})
}
