package client_test

import (
	"context"
	"errors"
	"maps"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

var fireEmergency = call.Options{Group: fire, Priority: emergency.Emergency, Alert: true}

// A crew is three radios with the default keep-alive, at a site.
type crew struct {
	*site
	a, b, c *client.Client
	proxy   string
}

// inTheClear spares a test the arithmetic of keys.
func inTheClear(cfg *server.Config) {
	cfg.Identity.Protection, cfg.Identity.Accounts, cfg.Identity.TokenLifetime = 0, nil, 24*time.Hour
}

func protected(cfg *server.Config) {
	cfg.Identity.Protection = server.ProtectionRequired
	for _, user := range []string{alice, bob, carol} {
		cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: user, PasswordHash: siteHash()})
	}
}

// withCrew runs a test once for each transport, in the clear unless a change says otherwise.
func withCrew(t *testing.T, test func(*crew), changes ...func(*server.Config)) {
	for name, proxy := range map[string]string{"TCP": "sip:" + townServer + ";transport=tcp", "UDP": "sip:" + townServer} {
		t.Run(name, func(t *testing.T) {
			atSite(t, func(cfg *server.Config) {
				inTheClear(cfg)
				for _, change := range changes {
					change(cfg)
				}
			}, func(s *site) {
				w := &crew{site: s, proxy: proxy}
				w.a, w.b, w.c = w.enlist(alice), w.enlist(bob), w.enlist(carol)
				test(w)
			})
		})
	}
}

func (w *crew) enlist(user string) *client.Client {
	w.Helper()
	token, err := w.server.IssueToken(user)
	must(w.T, err)
	return w.logIn(user, func(cfg *client.Config) {
		if cfg.Proxy = w.proxy; w.cfg.Identity.Protection != server.ProtectionRequired {
			cfg.User, cfg.Server = user, w.server.PSI()
			cfg.Identity = client.IdentityConfig{Token: func(context.Context, string) (string, error) { return token, nil }}
			cfg.Documents.Initial = &config.InitialConfig{Integrity: new(false), Confidentiality: new(false)}
		}
	})
}

func (w *crew) hostOf(c *client.Client) *memnet.Host { return w.net.Host(c.SIPAddr().Addr().String()) }

// within waits for something to become true.
func (w *crew) within(limit time.Duration, what string, holds func() bool) {
	w.Helper()
	for end := time.Now().Add(limit); ; time.Sleep(100 * time.Millisecond) {
		if synctest.Wait(); holds() {
			return
		} else if time.Now().After(end) {
			w.Fatalf("not within %v: %s", limit, what)
		}
	}
}

// inOneCall reports whether each client has the server's one call at that level, and no other.
func (w *crew) inOneCall(level emergency.Level, clients ...*client.Client) func() bool {
	return func() bool {
		calls := w.server.Calls()
		if len(calls) != 1 || calls[0].Level != level || len(calls[0].Participants) != len(clients) {
			return false
		}
		for _, c := range clients {
			if own := c.Calls(); len(own) != 1 || own[0].Info().Session != calls[0].Session || own[0].Info().Priority != level {
				return false
			}
		}
		return true
	}
}

func (w *crew) wantCalm(clients ...*client.Client) {
	w.Helper()
	for _, c := range clients {
		if state := c.Emergency(fireTarget); state.Level() != emergency.Normal || state.MEA != emergency.MEANoAlert {
			w.Errorf("%s is in %v and %v", c.User(), state.MEG, state.MEA)
		}
	}
}

// background runs a request beside the test, and returns a function that waits for its result.
func background(request func() error) (result func() error) {
	done := make(chan error, 1)
	go func() { done <- request() }()
	synctest.Wait()
	return func() error { return <-done }
}

func (w *town) calling(c *client.Client, o call.Options) (result func() error) {
	return background(func() error {
		_, err := c.Call(w.Context(), o)
		return err
	})
}

// TS 24.379 10.1.1.4.6.
func TestLateEntryAfterAnOutage(t *testing.T) {
	for name, o := range map[string]call.Options{"emergency": fireEmergency, "ordinary": {Group: fire}} {
		for _, outage := range []time.Duration{10 * time.Second, 50 * time.Second, 10 * time.Minute} {
			t.Run(name+"/"+outage.String(), func(t *testing.T) {
				withCrew(t, func(w *crew) {
					w.hostOf(w.c).Cut()
					ours, _ := w.connect(w.a, w.b, o)
					time.Sleep(outage)
					w.hostOf(w.c).Restore()
					w.within(30*time.Second, "Carol is in the call", w.inOneCall(o.Priority, w.a, w.b, w.c))
					if seen := alertsSeen(w.c, 0); strings.HasPrefix(seen, "!") != o.Alert {
						w.Errorf("Carol sees %q", seen)
					}
					speak(w.T, ours, w.c.Calls()[0], 1)
				})
			})
		}
	}
}

func TestAMemberWhoHungUpIsLeftAlone(t *testing.T) {
	withCrew(t, func(w *crew) {
		w.connect(w.a, w.b, fireEmergency)
		must(w.T, w.c.Calls()[0].Hangup(w.Context()))
		time.Sleep(3 * time.Minute)
		w.within(0, "Carol stays out", w.inOneCall(emergency.Emergency, w.a, w.b))
	})
}

func TestARadioThatMissedTheCancellationIsTold(t *testing.T) {
	for name, restart := range map[string]bool{"by the same server": false, "after a restart": true} {
		t.Run(name, func(t *testing.T) {
			withCrew(t, func(w *crew) {
				ours, _ := w.connect(w.a, w.b, fireEmergency)
				w.hostOf(w.c).Cut()
				must(w.T, ours.Downgrade(w.Context(), call.Downgrade{Alert: true}))
				if time.Sleep(time.Hour); restart {
					w.crash()
					w.boot()
				}
				w.hostOf(w.c).Restore()
				if seen := alertsSeen(w.c, time.Minute); !strings.HasSuffix(seen, "!.") {
					w.Errorf("Carol sees %q", seen)
				}
				w.wantCalm(w.a, w.b, w.c)
			})
		})
	}
}

func TestAnEmergencyCallOfTwoIsResumed(t *testing.T) {
	withCrew(t, func(w *crew) {
		w.c.Close()
		w.connect(w.a, w.b, fireEmergency)
		w.hostOf(w.b).Cut()
		w.within(2*time.Minute, "the call ends", func() bool { return len(w.a.Calls()) == 0 })
		w.hostOf(w.b).Restore()
		w.within(30*time.Second, "the call is back", w.inOneCall(emergency.Emergency, w.a, w.b))
		speak(w.T, w.a.Calls()[0], w.b.Calls()[0], 1)
	})
}

func TestAnEmergencyPlacedDuringAnOutage(t *testing.T) {
	for _, outage := range []time.Duration{5 * time.Second, 40 * time.Second, 3 * time.Minute} {
		t.Run(outage.String(), func(t *testing.T) {
			withCrew(t, func(w *crew) {
				w.hostOf(w.a).Cut()
				placed := w.calling(w.a, fireEmergency)
				time.Sleep(outage)
				w.hostOf(w.a).Restore()
				w.within(5*time.Second, "all are in the call", w.inOneCall(emergency.Emergency, w.a, w.b, w.c))
				must(w.T, placed())
				time.Sleep(2 * time.Minute) // what was under way changes nothing
				w.within(0, "all stay in the call", w.inOneCall(emergency.Emergency, w.a, w.b, w.c))
				if seen, own := alertsSeen(w.b, 0), w.a.Emergency(fireTarget).MEA; !strings.HasSuffix(seen, "!") || own != emergency.MEAInitiated {
					w.Errorf("Bob sees %q, and Alice is in %v", seen, own)
				}
			})
		})
	}
}

func TestRetriesEndWithTheContextOrACancel(t *testing.T) {
	withCrew(t, func(w *crew) {
		w.crash()
		ctx, cancel := context.WithTimeout(w.Context(), time.Minute)
		defer cancel()
		_, err := w.a.Call(ctx, fireEmergency)
		is(w.T, err, context.DeadlineExceeded)

		raised := background(func() error { return w.b.Alert(w.Context(), fire) })
		time.Sleep(10 * time.Second)
		cancelled := background(func() error { return w.b.CancelAlert(w.Context(), client.AlertCancellation{Group: fire}) })
		is(w.T, raised(), call.ErrCancelled)
		_ = cancelled() // there is no server to hear it
		w.boot()
		if seen := alertsSeen(w.c, 2*time.Minute); seen != "" {
			w.Errorf("Carol sees %q", seen)
		}
	})
}

func TestAnEmergencyPlacedWhileTheServerHasForgottenEveryone(t *testing.T) {
	withCrew(t, func(w *crew) {
		w.crash()
		w.boot()
		must(w.T, w.b.Alert(w.Context(), police))
		_, err := w.a.Call(w.Context(), fireEmergency)
		must(w.T, err)
		w.within(35*time.Second, "all are in the call", w.inOneCall(emergency.Emergency, w.a, w.b, w.c))
		if seen := alertsSeen(w.c, 0); strings.Count(seen, "!") < 2 {
			w.Errorf("Carol sees %q", seen)
		}
	})
}

func TestAnEmergencyCallUpgradesTheCallThatHasJustArrived(t *testing.T) {
	withCrew(t, func(w *crew) {
		_, incoming := w.connect(w.a, w.b, call.Options{Group: fire})
		if _, err := w.b.Call(w.Context(), call.Options{Group: fire}); !errors.Is(err, call.ErrInCall) {
			w.Errorf("an ordinary call gives %v", err)
		}
		k, err := w.b.Call(w.Context(), fireEmergency)
		if must(w.T, err); k != incoming || alertsSeen(w.c, 0) != "!" {
			w.Error("the call is another, or has no alert")
		}
		w.within(0, "the call is upgraded", w.inOneCall(emergency.Emergency, w.a, w.b, w.c))
	})
}

func TestAnEmergencyOutlastsTheServer(t *testing.T) {
	for name, stop := range map[string]func(*crew){
		"killed": func(w *crew) {
			acknowledged := maps.Clone(w.cfg.Store.(memoryStore))
			w.crash()
			w.cfg.Store = acknowledged
		},
		"shut down": func(w *crew) { w.server.Close() },
	} {
		t.Run(name, func(t *testing.T) {
			withCrew(t, func(w *crew) {
				w.connect(w.a, w.b, fireEmergency)
				stop(w)
				time.Sleep(2 * time.Minute)
				w.boot()
				w.within(15*time.Second, "the call is back", w.inOneCall(emergency.Emergency, w.a, w.b, w.c))
				speak(w.T, w.a.Calls()[0], w.c.Calls()[0], 1)
				must(w.T, w.a.Calls()[0].Downgrade(w.Context(), call.Downgrade{Alert: true}))
				if seen := alertsSeen(w.b, time.Second); !strings.HasSuffix(seen, "!.") {
					w.Errorf("Bob sees %q", seen)
				}
				w.wantCalm(w.a, w.b, w.c)
			}, protected)
		})
	}
}

// A gatedStore saves emergencies only when the test lets it.
type gatedStore struct {
	memoryStore
	gate chan error
}

func (s gatedStore) Save(changes map[string][]byte) error {
	if _, urgent := changes["emergency/"+fire]; urgent {
		if err := <-s.gate; err != nil {
			return err
		}
	}
	return s.memoryStore.Save(changes)
}

func TestAnAlertWaitsForTheStoreButNotForLong(t *testing.T) {
	for name, tc := range map[string]struct {
		after, want time.Duration
		err         error
	}{
		"a quick store":   {300 * time.Millisecond, 300 * time.Millisecond, nil},
		"a store stalled": {20 * time.Second, time.Second, nil},
		"a full disk":     {100 * time.Millisecond, 100 * time.Millisecond, errors.New("no space left")},
	} {
		t.Run(name, func(t *testing.T) {
			var store gatedStore
			atSite(t, func(cfg *server.Config) {
				store = gatedStore{memoryStore{}, make(chan error)}
				cfg.Store = store
			}, func(w *site) {
				a, b, began := w.logIn(alice), w.logIn(bob), time.Now()
				time.AfterFunc(tc.after, func() {
					store.gate <- tc.err
					close(store.gate)
				})
				must(w.T, a.Alert(w.Context(), fire))
				if took, seen := time.Since(began), alertsSeen(b, 0); took != tc.want || seen != "!" {
					w.Errorf("the alert took %v, and Bob sees %q", took, seen)
				}
				time.Sleep(time.Minute)
				if synctest.Wait(); !strings.Contains(string(store.memoryStore["emergency/"+fire]), alice) {
					w.Error("the alert is never saved")
				}
			})
		})
	}
}

func TestARadioThatLogsInAgainIsToldOfItsOwnAlert(t *testing.T) {
	withCrew(t, func(w *crew) {
		must(w.T, w.a.Alert(w.Context(), fire))
		w.a.Close()
		again := w.enlist(alice)
		if got := next[client.EmergencyChanged](w.T, again); got.Target != fireTarget || got.State.MEA != emergency.MEAInitiated {
			w.Fatalf("got %+v", got)
		}
		second := w.enlist(alice)
		must(w.T, again.CancelAlert(w.Context(), client.AlertCancellation{Group: fire}))
		synctest.Wait()
		w.wantCalm(again, second)
	})
}
