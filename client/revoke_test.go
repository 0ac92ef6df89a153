package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"golang.org/x/crypto/bcrypt"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/server"
)

const newPassword = "battery staple"

func accountWithNewPassword(user string) server.Account {
	hash, _ := bcrypt.GenerateFromPassword([]byte(newPassword), bcrypt.MinCost)
	return server.Account{User: user, PasswordHash: string(hash)}
}

func onDevice(n int, password string) func(*client.Config) {
	return func(cfg *client.Config) { cfg.ClientID, cfg.Identity.Password = deviceID(n), password }
}

func deviceID(n int) string { return fmt.Sprintf("urn:uuid:00000000-0000-4000-8000-%012d", n) }

// suspend cuts off the host of the client that logged in last, until the result is called.
func (w *site) suspend() (resume func()) {
	host := w.net.Host(fmt.Sprint("192.0.2.", 10+w.hosts))
	host.Cut()
	w.net.Drop(func(p memnet.Packet) bool { return p.From.Addr() == host.Addr() || p.To.Addr() == host.Addr() })
	return func() {
		host.Restore()
		w.net.Drop(nil)
	}
}

// groupKey returns the stored record of the group, which changes with its key.
func (w *site) groupKey() string {
	synctest.Wait()
	records, _ := w.cfg.Store.Load()
	key, _, _ := strings.Cut(string(records["groups/"+fire]), "holders")
	return key
}

func (w *site) wantDevices(user string, numbers ...int) {
	w.Helper()
	var want []string
	for _, n := range numbers {
		want = append(want, deviceID(n))
	}
	if got := slices.Sorted(slices.Values(w.server.Clients(user))); !slices.Equal(got, want) {
		w.Fatalf("%s is in service on %q, want %q", user, got, want)
	}
}

func TestAStolenRadioStaysOut(t *testing.T) {
	revoke := func(device string) func(*site) string {
		return func(w *site) string {
			devices, err := w.server.Revoke(bob, device)
			if err != nil || !slices.Equal(devices, []string{deviceID(1)}) {
				w.Fatal(devices, err)
			}
			return sitePassword
		}
	}
	changePassword := func(w *site) string {
		account := accountWithNewPassword(bob)
		w.cfg.Identity.Accounts = []server.Account{w.cfg.Identity.Accounts[0], account}
		must(w.T, w.server.SetAccount(account))
		return newPassword
	}
	restart := func(w *site) {
		w.crash()
		w.boot()
	}
	for name, lockOut := range map[string]func(*site) (password string){
		"the user revoked":   revoke(""),
		"the device revoked": revoke(deviceID(1)),
		"a new password":     changePassword,
		"revoked after a restart, while it is off": func(w *site) string {
			restart(w)
			return revoke(deviceID(1))(w)
		},
		"disabled, a new password, enabled": func(w *site) string {
			u := w.server.Users()[1]
			must(w.T, w.server.SetUser(server.User{ID: bob, Disabled: true}))
			defer func() { must(w.T, w.server.SetUser(u)) }()
			return changePassword(w)
		},
		"a new password while the server is stopped": func(w *site) string {
			w.cfg.Identity.Accounts[1], w.cfg.Identity.KeptHashes = accountWithNewPassword(bob), true
			restart(w)
			return newPassword
		},
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, nil, func(w *site) {
				a := w.logIn(alice)
				stolen := w.logIn(bob, onDevice(1, sitePassword))
				key, resume := w.groupKey(), w.suspend()
				password := lockOut(w)
				w.wantDevices(bob)
				if w.groupKey() == key {
					w.Error("the group keeps its key")
				}
				fresh := w.logIn(bob, onDevice(2, password))
				resume()
				for range 2 {
					time.Sleep(2 * time.Minute)
					w.wantDevices(bob, 2)
					if stolen.Status().State == client.Ready {
						w.Fatal("the stolen radio is ready")
					}
					w.talk(a, fresh)
					restart(w)
				}
			})
		})
	}
}

func TestRevokingOneDeviceEndsOnlyItsCall(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a, kept, stolen := w.logIn(alice), w.logIn(bob, onDevice(1, sitePassword)), w.logIn(bob, onDevice(2, sitePassword))
		ours, theirs := w.connect(a, kept, call.Options{Kind: call.Prearranged, Group: fire})
		synctest.Wait()
		legs := w.server.Stats().Legs
		if _, err := w.server.Revoke(bob, "urn:mistyped"); !errors.Is(err, server.ErrNotFound) {
			w.Errorf("an unknown device: %v", err)
		}
		_, err := w.server.Revoke(bob, deviceID(2))
		must(w.T, err)
		if reports := w.pass(10*time.Second, kept); len(reports) > 0 || legs != 3 || w.server.Stats().Legs != 2 {
			w.Fatalf("%d legs became %d, and the other device reports %v", legs, w.server.Stats().Legs, reports)
		}
		speak(w.T, ours, theirs, 1) // under the new key
		time.Sleep(time.Minute)
		if err := stolen.Status().Err; err == nil || !strings.Contains(err.Error(), "this device is revoked") {
			w.Errorf("the stolen radio says: %v", err)
		}
		if got := w.server.RevokedDevices(); len(got) != 1 || got[0].Device != deviceID(2) {
			w.Errorf("revoked: %v", got)
		}
		must(w.T, w.server.Reinstate(bob, deviceID(2)))
		time.Sleep(time.Minute)
		w.wantDevices(bob, 1, 2)
	})
}

func TestARecoveredRadioComesBackWithANewPassword(t *testing.T) {
	atSite(t, nil, func(w *site) {
		lost := w.logIn(bob, onDevice(1, sitePassword))
		_, err := w.server.Revoke(bob, "")
		must(w.T, errors.Join(err, w.server.SetAccount(accountWithNewPassword(bob))))
		lost.Close()
		w.logIn(bob, onDevice(1, newPassword))
		w.wantDevices(bob, 1)
	})
}

func TestServiceEndsWithTheAccessToken(t *testing.T) {
	const lifetime = 5 * time.Minute
	for _, overrun := range []time.Duration{0, 10 * time.Minute} {
		atSite(t, func(cfg *server.Config) { cfg.Identity.TokenLifetime, cfg.Identity.TokenOverrun = lifetime, overrun }, func(w *site) {
			token, err := w.server.IssueToken(bob)
			must(w.T, err)
			w.logIn(bob, onDevice(1, ""), func(cfg *client.Config) {
				cfg.Identity.Token = func(context.Context, string) (string, error) { return token, nil }
			})
			time.Sleep(lifetime + overrun + 50*time.Second)
			w.wantDevices(bob, 1)
			time.Sleep(15 * time.Second)
			w.wantDevices(bob)
		})
	}
}

func TestACallOutlastsItsMembersTokens(t *testing.T) {
	const lifetime = 2 * time.Minute
	atSite(t, func(cfg *server.Config) { cfg.Identity.TokenLifetime, cfg.Groups[0].HangTime = lifetime, time.Hour }, func(w *site) {
		// Bob's gets a token only when the server asks for one, as the first release's radios do.
		a, b := w.logIn(alice), w.logIn(bob, func(cfg *client.Config) {
			cfg.Identity.Token = func(context.Context, string) (string, error) { return w.server.IssueToken(bob) }
		})
		ours, theirs := w.connect(a, b, call.Options{Kind: call.Prearranged, Group: fire})
		w.pass(0, a)
		if reports := w.pass(3*lifetime+30*time.Second, a); len(reports) > 0 {
			w.Errorf("a client that refreshes its token reports %v", reports)
		}
		w.wantReady(a, b)
		speak(w.T, ours, theirs, 1)
	})
}

func TestTheOperatorClearsAnEmergencyAndItsAlerts(t *testing.T) {
	atSite(t, nil, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob)
		ours, theirs := w.connect(a, b, call.Options{Kind: call.Prearranged, Group: fire, Priority: emergency.Emergency, Alert: true})
		synctest.Wait()
		got := w.server.Emergencies()
		if len(got) != 1 || got[0].Level != server.LevelEmergency || got[0].By != alice || len(got[0].Alerts) != 1 {
			w.Fatalf("emergencies: %+v", got)
		}
		must(w.T, w.server.ClearEmergency(fire))
		synctest.Wait()
		if ours.Info().Priority != emergency.Normal || theirs.Info().Priority != emergency.Normal {
			w.Errorf("the call is at %v and %v", ours.Info().Priority, theirs.Info().Priority)
		}
		w.crash()
		w.boot()
		if err := w.server.ClearEmergency(fire); !errors.Is(err, server.ErrNotFound) || len(w.server.Emergencies()) > 0 {
			w.Errorf("after a restart: %v, %+v", err, w.server.Emergencies())
		}
	})
}
