package client_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/server"
)

// served returns a radio that works on the network alone.
func (w tunnel) served(user string) *client.Client {
	w.Helper()
	c, err := client.Connect(w.Context(), w.site.config(user))
	must(w.T, err)
	w.Cleanup(func() { c.Close() })
	return c
}

func withCarol(cfg *server.Config) {
	cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: carol, PasswordHash: siteHash()})
}

// loseServer has it fall silent, as it does for those who enter a tunnel, until the result is called.
func (w tunnel) loseServer() (restore func()) {
	host := w.net.Host(townServer)
	host.Cut()
	return host.Restore
}

// sofar returns the events of one kind that a client has had by now.
func sofar[T any](c *client.Client) (events []T) {
	for synctest.Wait(); len(c.Events()) > 0; synctest.Wait() {
		if ev, ok := (<-c.Events()).(T); ok {
			events = append(events, ev)
		}
	}
	return events
}

func TestCallsAndTextsGoDirectOnceTheServerIsLost(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.connected(alice), w.connected(bob)
		synctest.Wait()
		restore := w.loseServer()
		began := time.Now()
		ours, err := a.Call(w.Context(), call.Options{Group: fire, Talk: true})
		must(w.T, err)
		if !ours.Info().Direct || !a.OffNetwork() || time.Since(began) > 10*time.Second {
			t.Errorf("after %v alice is in %+v", time.Since(began), ours.Info())
		}
		speak(w.T, ours, next[client.IncomingCall](w.T, b).Call, 1)
		_, err = a.SendText(w.Context(), bob, "Gate 4")
		must(w.T, err)
		if got := next[client.DataReceived](w.T, b); !got.Direct {
			t.Errorf("bob got %+v", got)
		}
		restore()
		time.Sleep(time.Minute)
		if a.OffNetwork() || len(a.Calls()) != 1 {
			t.Errorf("alice is %+v, in %d calls", a.Status(), len(a.Calls()))
		}
	})
}

func TestAnEmergencyGoesDirectAndThenToTheServerThatIsBack(t *testing.T) {
	for name, raise := range map[string]func(w tunnel, a *client.Client, lose func()) error{
		"a call": func(w tunnel, a *client.Client, lose func()) error {
			lose()
			_, err := a.Call(w.Context(), call.Options{Group: fire, Priority: emergency.Emergency})
			return err
		},
		"an upgrade": func(w tunnel, a *client.Client, lose func()) error {
			k, err := a.Call(w.Context(), call.Options{Group: fire})
			must(w.T, err)
			lose()
			return k.Upgrade(w.Context(), call.Upgrade{Priority: emergency.Emergency})
		},
		"an alert, and so a call": func(w tunnel, a *client.Client, lose func()) error {
			lose()
			must(w.T, a.Alert(w.Context(), fire))
			_, err := a.Call(w.Context(), call.Options{Group: fire})
			return err
		},
	} {
		t.Run(name, func(t *testing.T) {
			inTunnel(t, withCarol, func(w tunnel) {
				near, a, far := w.alone(carol), w.connected(alice), w.served(bob)
				synctest.Wait()
				var restore func()
				began, group := time.Now(), emergency.Target{ID: fire}
				must(w.T, raise(w, a, func() { restore = w.loseServer() }))
				synctest.Wait()
				if level := near.Emergency(group).Level(); level != emergency.Emergency || time.Since(began) > 10*time.Second {
					t.Fatalf("after %v a radio in reach has the group at %v", time.Since(began), level)
				}
				if got := next[client.EmergencyChanged](w.T, near); got.By != alice {
					t.Errorf("a radio in reach has it declared by %q", got.By)
				}
				sofar[client.EmergencyChanged](a)
				time.Sleep(10 * time.Second)
				restore()
				time.Sleep(10 * time.Second)
				for _, got := range sofar[client.EmergencyChanged](a) {
					if got.State.Level() != emergency.Emergency {
						t.Errorf("on the way alice had %+v", got)
					}
				}
				if level := far.Emergency(group).Level(); level != emergency.Emergency {
					t.Errorf("a radio on the network has the group at %v; alice is %+v", level, a.Status())
				}
				if got, want := sofar[client.AlertReceived](far), a.Emergency(group).MEA != emergency.MEANoAlert; len(got) > 0 != want {
					t.Errorf("a radio on the network had the alerts %+v", got)
				}
			})
		})
	}
}

func TestADirectPrivateEmergencyNamesItsCaller(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.twoAlone()
		_, err := a.Call(w.Context(), call.Options{Kind: call.Private, Users: []string{bob}, Priority: emergency.Emergency})
		must(w.T, err)
		if got := next[client.EmergencyChanged](w.T, b); got.By != alice {
			t.Errorf("bob has it declared by %q", got.By)
		}
	})
}

func TestAnEmergencyThatEndsOffNetworkIsNotPassedOn(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, far := w.connected(alice), w.served(bob)
		restore := w.loseServer()
		k, err := a.Call(w.Context(), call.Options{Group: fire, Priority: emergency.Emergency})
		must(w.T, err)
		must(w.T, k.Downgrade(w.Context(), call.Downgrade{}))
		restore()
		time.Sleep(time.Minute)
		if group := (emergency.Target{ID: fire}); a.Emergency(group).MES || far.Emergency(group).Level() != emergency.Normal {
			t.Errorf("alice has %+v, and bob %+v", a.Emergency(group), far.Emergency(group))
		}
	})
}

func TestAnAlertThatEndsOffNetworkIsNotPassedOn(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, far := w.connected(alice), w.served(bob)
		restore := w.loseServer()
		must(w.T, a.Alert(w.Context(), fire))
		must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{Group: fire}))
		restore()
		time.Sleep(time.Minute)
		if got, state := sofar[client.AlertReceived](far), a.Emergency(emergency.Target{ID: fire}); state.MES || len(got) > 0 {
			t.Errorf("alice has %+v, and bob had %+v", state, got)
		}
	})
}

func TestAnEmergencyCallToAUserOutOfReachWaitsForTheServer(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a := w.connected(alice)
		w.served(bob)
		time.AfterFunc(15*time.Second, w.loseServer())
		ctx, cancel := context.WithTimeout(w.Context(), time.Minute)
		defer cancel()
		k, err := a.Call(ctx, call.Options{Kind: call.Private, Users: []string{bob}, Priority: emergency.Emergency})
		if err != nil || k.Info().Direct {
			t.Errorf("the call gave %v", err)
		}
	})
}

func TestAnAlertIsOverWhenItIsBothWays(t *testing.T) {
	inTunnel(t, nil, func(w tunnel) {
		a, b := w.connected(alice), w.connected(bob)
		synctest.Wait()
		must(w.T, a.Alert(w.Context(), fire))
		if got := sofar[client.AlertReceived](b); len(got) != 2 || got[0].Direct == got[1].Direct {
			t.Errorf("bob had the alerts %+v", got)
		}
		w.net.Drop(func(p memnet.Packet) bool { return p.To.Port() == monp.Port })
		time.Sleep(time.Minute)
		if got := sofar[client.AlertCancelled](b); len(got) > 0 {
			t.Errorf("alice has only gone out of reach, and bob had %+v", got)
		}
		w.net.Drop(nil)
		time.Sleep(6 * time.Second)
		must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{Group: fire}))
		if got := sofar[client.AlertCancelled](b); len(got) != 1 {
			t.Errorf("alice has cancelled, and bob had %+v", got)
		}
	})
}

func TestADispatchersCancelEndsTheAlertOffNetworkToo(t *testing.T) {
	inTunnel(t, withCarol, func(w tunnel) {
		near, a, b := w.alone(carol), w.served(alice), w.connected(bob)
		synctest.Wait()
		must(w.T, b.Alert(w.Context(), fire))
		next[client.AlertReceived](w.T, a)
		must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{Group: fire, Of: bob}))
		if got := sofar[client.AlertCancelled](near); len(got) != 1 || b.Emergency(emergency.Target{ID: fire}).MEA != emergency.MEANoAlert {
			t.Errorf("a radio in reach had %+v, and bob has %+v", got, b.Emergency(emergency.Target{ID: fire}))
		}
	})
}

func TestTheNoticeOfAnEarlierCancelLeavesANewAlertStanding(t *testing.T) {
	inTunnel(t, withCarol, func(w tunnel) {
		near, a, b := w.alone(carol), w.served(alice), w.connected(bob)
		must(w.T, b.Alert(w.Context(), fire))
		b.Close()
		must(w.T, a.CancelAlert(w.Context(), client.AlertCancellation{Group: fire, Of: bob}))
		time.Sleep(time.Minute)
		w.crash() // a server that has restarted tells each radio again of what is over
		b = w.connected(bob)
		sofar[client.AlertCancelled](near)
		must(w.T, b.Alert(w.Context(), fire))
		w.boot()
		time.Sleep(time.Minute)
		if got := sofar[client.AlertCancelled](near); len(got) > 0 || b.OffNetwork() {
			t.Errorf("a radio in reach had %+v, and bob is %+v", got, b.Status())
		}
	})
}

func TestAGroupOfAnotherIPVersionLeavesTheOthersWorking(t *testing.T) {
	inTunnel(t, func(cfg *server.Config) { cfg.Groups[1].OffNetworkAddress = "ff15::1" }, func(w tunnel) {
		a, b := w.twoAlone()
		if _, err := a.Call(w.Context(), call.Options{Group: police}); !errors.Is(err, call.ErrInvalid) {
			t.Errorf("a call that nobody could hear gave %v", err)
		}
		ours, theirs := w.connect(a, b, call.Options{Group: fire, Talk: true})
		speak(w.T, ours, theirs, 1)
	})
}
