package client_test

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/pidf"
	"github.com/go-mcptt/mcptt/server"
)

const (
	staffGroup, spareGroup, floodGroup = "sip:staff@example.org", "sip:spare@example.org", "sip:flood@example.org"
	driverAlias, medicAlias            = "sip:driver@example.org", "sip:medic@example.org"
)

// onDuty has Alice, a dispatcher, and Bob, who is not, logged in with all signalling
// protected. Both start in the fire group.
func onDuty(t *testing.T, test func(w *site, a, b *client.Client)) {
	atSite(t, func(cfg *server.Config) {
		for i := range cfg.Users {
			cfg.Users[i].ImplicitGroups, cfg.Users[i].Aliases = []string{fire}, []string{driverAlias, medicAlias}
		}
		cfg.Users[1].Rights = server.StandardRights()
		members := cfg.Groups[0].Members
		cfg.Groups = append(cfg.Groups, server.Group{ID: staffGroup, Members: members[:1]}, server.Group{ID: spareGroup, Members: members, Preconfigured: true})
		cfg.Presence.AliasLimits = map[string]int{driverAlias: 1}
	}, func(w *site) { test(w, w.logIn(alice), w.logIn(bob)) })
}

// wantIn checks both ends' idea of a client's groups.
func (w *site) wantIn(c *client.Client, want ...string) {
	w.Helper()
	synctest.Wait()
	var ours, theirs []string
	for _, a := range c.Affiliations("") {
		ours = append(ours, a.Group)
	}
	for _, g := range []string{fire, police, staffGroup} {
		if slices.Contains(w.server.Affiliates(g), directory.Client{User: c.User(), ID: c.ClientID()}) {
			theirs = append(theirs, g)
		}
	}
	if slices.Sort(ours); !slices.Equal(ours, want) || !slices.Equal(theirs, want) {
		w.Fatalf("%s has %q and the server %q, want %q", c.User(), ours, theirs, want)
	}
}

func (w *site) wantHolder(alias string, want ...*client.Client) {
	w.Helper()
	synctest.Wait()
	if got := w.server.AliasHolders(alias); !slices.EqualFunc(got, want, func(h directory.Client, c *client.Client) bool { return h.ID == c.ClientID() }) {
		w.Fatalf("%s is held by %v", alias, got)
	}
}

func (w *site) wantRefusal(err error, status int, warning callsetup.WarningCode) {
	w.Helper()
	if !refusedWith(err, status, warning) {
		w.Errorf("got %v, want %d with warning %d", err, status, warning)
	}
}

func TestAffiliationDecidesWhoIsCalled(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx := w.Context()
		_, err := b.Call(ctx, call.Options{Group: police})
		w.wantRefusal(err, 403, callsetup.WarningNotAffiliated)
		must(w.T, a.Affiliate(ctx, police))
		must(w.T, b.Affiliate(ctx, police))
		w.wantIn(b, fire, police)
		w.connect(a, b, call.Options{Group: police})
		must(w.T, b.Deaffiliate(ctx, police))
		next[client.CallEnded](w.T, b)

		err = b.Affiliate(ctx, staffGroup)
		if w.wantRefusal(err, 200, callsetup.WarningNotMember); !errors.Is(err, affiliation.ErrNotGranted) {
			w.Errorf("got %v", err)
		}
		w.wantIn(b, fire)
		must(w.T, w.server.SetGroup(server.Group{ID: fire}))
		w.wantIn(b)
	})
}

func TestADispatcherAffiliatesOthers(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx := w.Context()
		must(w.T, a.ChangeAffiliation(ctx, affiliation.Change{User: bob, Join: []string{police}}))
		w.wantIn(b, fire, police)
		must(w.T, b.Deaffiliate(ctx, fire))
		w.wantIn(b, police)

		must(w.T, a.ChangeAffiliation(ctx, affiliation.Change{User: bob, Join: []string{fire}, Leave: []string{police}, Negotiated: true}))
		suggested := next[client.AffiliationSuggested](w.T, b)
		w.wantIn(b, police)
		must(w.T, b.ChangeAffiliation(ctx, suggested.Change))
		w.wantIn(b, fire)
		if got := a.Affiliations(bob); !slices.Equal(got, []affiliation.Affiliation{{Group: fire, Client: b.ClientID(), Status: pidf.Affiliated}}) {
			w.Errorf("the dispatcher sees %+v", got)
		}
		if err := a.ChangeAffiliation(ctx, affiliation.Change{User: carol, Join: []string{fire}}); !errors.Is(err, affiliation.ErrNoClient) {
			w.Errorf("for a user who is not logged in: %v", err)
		}
		must(w.T, a.Unwatch(ctx, affiliation.Topic{ID: bob}))
	})
}

func TestTheServerRefusesPresenceWithoutTheRight(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx := w.Context()
		// A profile that claims the rights gets the requests past Bob's own client.
		const yes = config.Allowed
		claimed := config.UserRights{AffiliateOthers: yes, SuggestAffiliation: yes, SeeAliases: yes, Regroup: yes}
		must(w.T, b.Configure(client.Documents{Profile: &config.UserProfile{Rules: []config.UserRule{{Rights: claimed}}}}))
		for _, try := range []struct {
			err     error
			warning callsetup.WarningCode
		}{
			{b.Watch(ctx, affiliation.Topic{Kind: affiliation.GroupData, ID: staffGroup}), callsetup.WarningNotMember},
			{b.Watch(ctx, affiliation.Topic{ID: alice}), callsetup.WarningNotAllowed},
			{b.Watch(ctx, affiliation.Topic{Kind: affiliation.Aliases, ID: alice}), callsetup.WarningNotAllowed},
			{b.ChangeAffiliation(ctx, affiliation.Change{User: alice, Leave: []string{fire}}), callsetup.WarningNotAllowed},
			{b.ChangeAffiliation(ctx, affiliation.Change{User: alice, Leave: []string{fire}, Negotiated: true}), callsetup.WarningNotAllowed},
			{b.CreateRegroup(ctx, affiliation.Regroup{ID: floodGroup, Preconfigured: spareGroup, Groups: []string{fire}}), callsetup.WarningRegroupCreationBarred},
		} {
			w.wantRefusal(try.err, 403, try.warning)
		}
		w.wantIn(a, fire)
	})
}

func TestFunctionalAliases(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx := w.Context()
		must(w.T, b.ActivateAlias(ctx, driverAlias, medicAlias))
		must(w.T, b.DeactivateAlias(ctx, medicAlias))
		w.wantHolder(medicAlias)
		w.wantHolder(driverAlias, b)
		if err := a.ActivateAlias(ctx, driverAlias); !errors.Is(err, affiliation.ErrTakeOver) {
			w.Fatalf("got %v", err)
		}
		must(w.T, a.TakeOverAlias(ctx, driverAlias))
		w.wantHolder(driverAlias, a)
		if _, err := b.Call(ctx, call.Options{Group: fire, Alias: driverAlias}); !errors.Is(err, call.ErrBarred) || b.Aliases("") != nil {
			w.Errorf("Bob has the aliases %+v, and calling with one gives %v", b.Aliases(""), err)
		}
		w.connect(a, b, call.Options{Group: fire, Alias: driverAlias})
	})
}

func TestGroupDataAndSettingsAreNotified(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx := w.Context()
		must(w.T, b.Watch(ctx, affiliation.Topic{Kind: affiliation.GroupData, ID: fire}))
		if got := next[client.GroupDataChanged](w.T, b); got.CallOngoing || len(got.Members) != 2 {
			w.Errorf("before the call: %+v", got)
		}
		w.connect(b, a, call.Options{Group: fire})
		if got := next[client.GroupDataChanged](w.T, b); !got.CallOngoing {
			w.Errorf("in the call: %+v", got)
		}

		must(w.T, a.Watch(ctx, affiliation.Topic{Kind: affiliation.Settings}))
		next[client.SettingsChanged](w.T, a)
		must(w.T, a.SetSettings(ctx, callsetup.ClientSettings{AnswerMode: callsetup.AnswerManual}))
		if got := next[client.SettingsChanged](w.T, a).Clients; len(got) != 1 || got[0].AnswerMode != callsetup.AnswerManual {
			w.Errorf("the settings are %+v", got)
		}
	})
}

func TestRegroups(t *testing.T) {
	for name, r := range map[string]affiliation.Regroup{
		"of groups": {ID: floodGroup, Preconfigured: spareGroup, Groups: []string{fire, police}},
		"of users":  {ID: floodGroup, Preconfigured: spareGroup, Users: []string{alice, bob}},
	} {
		t.Run(name, func(t *testing.T) {
			onDuty(t, func(w *site, a, b *client.Client) {
				ctx := w.Context()
				must(w.T, b.ChangeAffiliation(ctx, affiliation.Change{Join: []string{police}, Leave: []string{fire}}))
				must(w.T, a.CreateRegroup(ctx, r))
				if got := next[client.Regrouped](w.T, b).Regroup; got.ID != floodGroup || !slices.Equal(got.Groups, r.Groups) || !slices.Equal(got.Users, r.Users) {
					w.Fatalf("Bob is told of %+v", got)
				}
				ours, theirs := w.connect(b, a, call.Options{Group: floodGroup})
				speak(w.T, ours, theirs, 1)
				must(w.T, a.RemoveRegroup(ctx, floodGroup))
				if synctest.Wait(); len(a.Regroups())+len(b.Regroups())+len(b.Calls()) > 0 {
					w.Errorf("left over: %v, %v and %d calls", a.Regroups(), b.Regroups(), len(b.Calls()))
				}
			})
		})
	}
}

func TestRulesActOnTheServer(t *testing.T) {
	onDuty(t, func(w *site, _, b *client.Client) {
		depot := []config.Area{{Arc: &config.Arc{Center: config.Point{Latitude: 52, Longitude: 5}, Radius: 500, IncludedAngle: 179}}}
		must(w.T, b.Configure(client.Documents{Profile: &config.UserProfile{
			FunctionalAliases: []config.AliasEntry{{
				Entry: config.Entry{URI: medicAlias}, Activate: &config.LocationCriteria{Enter: depot}, Deactivate: &config.LocationCriteria{Exit: depot},
			}},
			Groups: []config.GroupEntry{{
				Entry:       config.Entry{URI: police},
				Affiliate:   []config.AffiliationRule{{Aliases: []config.Entry{{URI: medicAlias}}}},
				Deaffiliate: []config.AffiliationRule{{Locations: []config.LocationCriteria{{Exit: depot}}}},
			}},
		}}))
		must(w.T, b.SetPosition(location.Point{Latitude: 52.001, Longitude: 5}, nil))
		w.wantHolder(medicAlias, b)
		w.wantIn(b, fire, police)
		must(w.T, b.SetPosition(location.Point{Latitude: 52.01, Longitude: 5}, nil))
		w.wantHolder(medicAlias)
		w.wantIn(b, fire)
	})
}

func TestPresenceOutlivesTheServer(t *testing.T) {
	for name, interrupt := range map[string]func(*site){
		"a crash":           func(w *site) { w.crash(); time.Sleep(time.Minute); w.boot() },
		"a shutdown":        func(w *site) { w.server.Close(); w.boot() },
		"a lost connection": (*site).cut,
	} {
		t.Run(name, func(t *testing.T) {
			onDuty(t, func(w *site, a, b *client.Client) {
				ctx, move := w.Context(), affiliation.Change{User: bob, Join: []string{police}}
				must(w.T, a.ChangeAffiliation(ctx, move))
				must(w.T, b.ActivateAlias(ctx, driverAlias))
				must(w.T, b.ChangeDataAffiliation(ctx, move))
				synctest.Wait()
				interrupt(w)
				time.Sleep(3 * time.Minute)
				w.wantIn(b, fire, police)
				w.wantHolder(driverAlias, b)
				must(w.T, b.Deaffiliate(ctx, fire))
				if synctest.Wait(); len(a.Affiliations(bob)) != 1 || len(b.DataAffiliations("")) != 1 {
					w.Errorf("the dispatcher sees %+v, and for MCData Bob has %+v", a.Affiliations(bob), b.DataAffiliations(""))
				}
			})
		})
	}
}

func TestMCDataHasItsOwnAffiliationsAndSettings(t *testing.T) {
	onDuty(t, func(w *site, a, b *client.Client) {
		ctx := w.Context()
		must(w.T, a.ChangeDataAffiliation(ctx, affiliation.Change{User: bob, Join: []string{police}, Leave: []string{fire}, Negotiated: true}))
		suggested := next[client.AffiliationSuggested](w.T, b)
		must(w.T, b.ChangeDataAffiliation(ctx, suggested.Change))
		must(w.T, a.WatchData(ctx, affiliation.Topic{ID: bob}))
		if got := a.DataAffiliations(bob); !suggested.MCData || len(got) != 1 || got[0].Group != police {
			w.Errorf("after %+v the dispatcher sees %+v", suggested, got)
		}
		w.wantIn(b, fire)

		settings := affiliation.Topic{Kind: affiliation.Settings}
		must(w.T, b.WatchData(ctx, settings))
		if got := next[client.SettingsChanged](w.T, b); !got.MCData || len(got.Clients) != 1 || got.Clients[0].ClientID != b.ClientID() {
			w.Errorf("got %+v", got)
		}
		must(w.T, b.UnwatchData(ctx, settings))
	})
}
