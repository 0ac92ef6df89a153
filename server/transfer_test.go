package server_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/internal/testing/clustered"
	"github.com/go-mcptt/mcptt/internal/testing/linked"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/server"
)

// A trio is a caller, the user that is called first, and the one that the call goes on to.
type trio struct {
	*testing.T
	caller, first, target *client.Client
	servers               []*server.Server
	sessions              bool
}

// inEveryLayout runs a test on three nodes and on two systems, on demand and in pre-established sessions.
func inEveryLayout(t *testing.T, test func(*trio)) {
	t.Helper()
	inLayouts(t, test, "three nodes", "a partner's caller", "protected, by way of a partner")
}

// inTwoLayouts has the first user's server host the call, and the caller's.
func inTwoLayouts(t *testing.T, test func(*trio)) {
	t.Helper()
	inLayouts(t, test, "a partner's caller", "a partner's target")
}

func inLayouts(t *testing.T, test func(*trio), names ...string) {
	t.Helper()
	partners := func(protected bool, caller, first, target string) func(*trio) {
		return func(s *trio) {
			p := linked.Start(s.T, linked.Setup{Protected: protected})
			s.caller, s.first, s.target = p.Radio(caller), p.Radio(first), p.Radio(target)
			s.servers = []*server.Server{p.Police.Server, p.Fire.Server}
		}
	}
	nodes := func(a, b, c int) func(*trio) {
		return func(s *trio) {
			all := clustered.Start(s.T, clustered.Setup{}).Nodes()
			s.caller, s.first, s.target = all[a].Radio(clustered.Alice), all[b].Radio(clustered.Bob), all[c].Radio(clustered.Carol)
			s.servers = []*server.Server{all[0].Server, all[1].Server, all[2].Server}
		}
	}
	for name, start := range map[string]func(*trio){
		"one server":                     nodes(0, 0, 0),
		"three nodes":                    nodes(0, 1, 2),
		"a partner's caller":             partners(false, linked.Carol, linked.Alice, linked.Bob),
		"a partner's target":             partners(false, linked.Alice, linked.Bob, linked.Carol),
		"protected, by way of a partner": partners(true, linked.Alice, linked.Carol, linked.Bob),
	} {
		if !slices.Contains(names, name) {
			continue
		}
		for _, sessions := range []bool{false, true} {
			t.Run(fmt.Sprint(name, ",sessions=", sessions), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					s := &trio{T: t, sessions: sessions}
					start(s)
					for _, radio := range []*client.Client{s.caller, s.first, s.target} {
						defer radio.Close()
						if sessions {
							_, err := radio.PreEstablish(t.Context(), call.SessionOptions{})
							s.ok(err)
						}
					}
					time.Sleep(time.Second)
					test(s)
				})
			})
		}
	}
}

func (s *trio) ok(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
	time.Sleep(200 * time.Millisecond)
}

func (s *trio) change(radio *client.Client, edit func(*server.User)) {
	s.Helper()
	for _, srv := range s.servers {
		users := srv.Users()
		if i := slices.IndexFunc(users, func(u server.User) bool { return u.ID == radio.User() }); i >= 0 {
			edit(&users[i])
			s.ok(srv.SetUser(users[i]))
		}
	}
}

func (s *trio) forwards(from, to *client.Client, after time.Duration) {
	s.Helper()
	s.change(from, func(u *server.User) {
		u.Forwarding = &directory.Forwarding{Target: to.User(), NoAnswer: after > 0, Timeout: after}
	})
}

func privateCallTo(radio *client.Client, how call.Commencement) call.Options {
	return call.Options{Kind: call.Private, Users: []string{radio.User()}, Commencement: how}
}

// dials starts the caller's call to the first user, and returns a function that waits for its outcome.
func (s *trio) dials(how call.Commencement) func() (*client.Call, error) {
	var k *client.Call
	done := make(chan error, 1)
	go func() {
		var err error
		k, err = s.caller.Call(s.Context(), privateCallTo(s.first, how))
		done <- err
	}()
	s.ok(nil)
	return func() (*client.Call, error) {
		err := <-done
		s.ok(nil)
		return k, err
	}
}

// callWith returns a radio's one call, which must be with that other.
func (s *trio) callWith(radio, other *client.Client) *client.Call {
	s.Helper()
	calls := radio.Calls()
	if len(calls) != 1 || calls[0].Info().Peer != other.User() {
		s.Fatalf("%s has %d calls, want one with %s", radio.User(), len(calls), other.User())
	}
	return calls[0]
}

// talks fails unless the two have one call each, and the second hears the first.
func (s *trio) talks(talker, listener *client.Client) {
	s.Helper()
	from, to := s.callWith(talker, listener), s.callWith(listener, talker)
	frame := media.Frame{Type: 2, Data: bytes.Repeat([]byte{0x58}, media.FrameType(2).Size())}
	s.ok(from.Talk(s.Context()))
	s.ok(from.SendAMRWB(frame))
	s.ok(from.ReleaseTalk())
	select {
	case a := <-to.Audio():
		if len(a.Frames) != 1 || !bytes.Equal(a.Frames[0].Data, frame.Data) {
			s.Errorf("%s hears %+v", listener.User(), a)
		}
	default:
		s.Fatalf("%s does not hear %s", listener.User(), talker.User())
	}
}

// handedOver fails unless the caller talks with the target, and the first user is out of it.
func (s *trio) handedOver() {
	s.Helper()
	if n := len(s.first.Calls()); n != 0 {
		s.Errorf("the first user has %d calls left", n)
	}
	s.talks(s.caller, s.target)
	s.talks(s.target, s.caller)
}

func (s *trio) refused(err error, status int, warning callsetup.WarningCode) {
	s.Helper()
	if r, ok := errors.AsType[*callsetup.Refusal](err); !ok || r.Status != status || r.Warning.Code != warning {
		s.Errorf("got %v, want %d with warning %d", err, status, warning)
	}
}

func TestTransferHandsACallOver(t *testing.T) {
	inLayouts(t, func(s *trio) {
		s.change(s.caller, func(u *server.User) { u.Contacts, u.MaxPrivateCalls = []string{s.first.User()}, 1 })
		old, err := s.dials(call.Automatic)()
		s.ok(err)
		s.ok(s.callWith(s.first, s.caller).Transfer(s.Context(), client.Target{ID: s.target.User()}))
		s.handedOver()
		if ev := linked.Await[client.CallRedirected](s.T, s.caller); ev.By != s.first.User() || ev.To != s.target.User() || ev.Reason != "" {
			s.Errorf("the caller is told %+v", ev)
		}
		if now := s.callWith(s.caller, s.target).Info(); !now.Transferred || now.Encrypted != old.Info().Encrypted {
			s.Errorf("the new call is %+v, and the old one %+v", now, old.Info())
		}
	}, "one server", "a partner's caller", "protected, by way of a partner")
}

func TestAnnouncedTransferReplacesTheAnnouncement(t *testing.T) {
	inEveryLayout(t, func(s *trio) {
		_, err := s.dials(call.Automatic)()
		s.ok(err)
		held := s.callWith(s.first, s.caller)
		s.ok(held.Hold(s.Context()))
		time.Sleep(45 * time.Second) // longer than the silence that ends a call
		o := privateCallTo(s.target, call.Automatic)
		o.AnnounceTransfer = true
		_, err = s.first.Call(s.Context(), o)
		s.ok(err)
		if !s.sessions { // only a call that replaces the other one gets past this limit
			s.change(s.target, func(u *server.User) { u.MaxPrivateCalls = 1 })
		}
		s.ok(held.Transfer(s.Context(), client.Target{ID: s.target.User()}))
		s.handedOver()

		// The session that was on hold carries speech again.
		s.ok(s.callWith(s.caller, s.target).Hangup(s.Context()))
		time.Sleep(10 * time.Second)
		_, err = s.dials(call.Automatic)()
		s.ok(err)
		s.talks(s.caller, s.first)
	})
}

func TestFailedTransferLeavesTheCall(t *testing.T) {
	inTwoLayouts(t, func(s *trio) {
		_, err := s.dials(call.Automatic)()
		s.ok(err)
		s.ok(s.target.Close())
		k := s.callWith(s.first, s.caller)
		s.ok(k.Hold(s.Context()))
		if err := k.Transfer(s.Context(), client.Target{ID: s.target.User()}); !errors.Is(err, call.ErrTransfer) {
			s.Errorf("got %v, want ErrTransfer", err)
		}
		s.ok(k.Resume(s.Context()))
		s.talks(s.caller, s.first)
		s.talks(s.first, s.caller)
		time.Sleep(time.Minute)
		if n := len(s.first.Calls()); n != 0 {
			s.Error("silence no longer ends the call")
		}
	})
}

func TestForwarding(t *testing.T) {
	// Each begins a call that is forwarded, and leaves it ringing at the target.
	for reason, begin := range map[string]func(*trio) func() (*client.Call, error){
		"immediate": func(s *trio) func() (*client.Call, error) {
			s.forwards(s.first, s.target, 0)
			return s.dials(call.Manual)
		},
		"no-answer": func(s *trio) func() (*client.Call, error) {
			s.forwards(s.first, s.target, 7*time.Second)
			outcome := s.dials(call.Manual)
			time.Sleep(6 * time.Second)
			s.callWith(s.first, s.caller)
			time.Sleep(2 * time.Second)
			return outcome
		},
		"no-answer when away": func(s *trio) func() (*client.Call, error) {
			s.forwards(s.first, s.target, 7*time.Second)
			s.ok(s.first.Close())
			return s.dials(call.Manual)
		},
		"manual-input": func(s *trio) func() (*client.Call, error) {
			outcome := s.dials(call.Manual)
			s.ok(s.callWith(s.first, s.caller).Forward(s.Context(), client.Target{ID: s.target.User()}))
			return outcome
		},
	} {
		t.Run(reason, func(t *testing.T) {
			layouts := inTwoLayouts
			if reason == "no-answer" {
				layouts = inEveryLayout
			}
			layouts(t, func(s *trio) {
				s.change(s.caller, func(u *server.User) { u.Contacts = []string{s.first.User()} })
				outcome := begin(s)
				ringing := s.callWith(s.target, s.caller)
				if by := ringing.Info().ForwardedBy; by != s.first.User() {
					s.Errorf("the target is told that %q has forwarded the call", by)
				}
				s.ok(ringing.Accept())
				k, err := outcome()
				s.ok(err)
				if k != s.callWith(s.caller, s.target) {
					s.Error("Call has not returned the forwarded call")
				}
				s.handedOver()
				ev := linked.Await[client.CallRedirected](s.T, s.caller)
				if want := reason[:min(len(reason), len(ev.Reason))]; ev.Reason == "" || string(ev.Reason) != want {
					s.Errorf("the reason is %q", ev.Reason)
				}
				if reason != "no-answer when away" && !linked.Await[client.ForwardResult](s.T, s.first).Success {
					s.Error("the first user is told of a failure")
				}
			})
		})
	}
}

func TestOnlyAnUnansweredCallIsForwarded(t *testing.T) {
	inTwoLayouts(t, func(s *trio) {
		s.forwards(s.first, s.target, 5*time.Second)
		outcome := s.dials(call.Manual)
		s.ok(s.callWith(s.first, s.caller).Decline())
		if _, err := outcome(); err == nil {
			s.Error("a declined call is established")
		}
		time.Sleep(10 * time.Second)

		ctx, cancel := context.WithTimeout(s.Context(), 3*time.Second)
		defer cancel()
		if _, err := s.caller.Call(ctx, privateCallTo(s.first, call.Manual)); !errors.Is(err, context.DeadlineExceeded) {
			s.Errorf("a call that is given up: %v", err)
		}
		time.Sleep(10 * time.Second)

		outcome = s.dials(call.Manual)
		s.ok(s.callWith(s.first, s.caller).Accept())
		_, err := outcome()
		s.ok(err)
		time.Sleep(10 * time.Second)
		s.talks(s.caller, s.first)
		if n := len(s.target.Calls()); n != 0 {
			s.Errorf("the target has %d calls", n)
		}
	})
}

func TestForwardingLoopsEnd(t *testing.T) {
	for _, after := range []time.Duration{0, 3 * time.Second} {
		t.Run(after.String(), func(t *testing.T) {
			inTwoLayouts(t, func(s *trio) {
				s.forwards(s.first, s.target, after)
				s.forwards(s.target, s.first, after)
				_, err := s.dials(call.Manual)()
				if !s.sessions || !errors.Is(err, call.ErrDisconnected) { // a Disconnect has no warning
					s.refused(err, 403, callsetup.WarningTooManyForwardings)
				}
				if n := len(s.caller.Calls()) + len(s.first.Calls()) + len(s.target.Calls()); n != 0 {
					s.Errorf("%d calls are left", n)
				}
			})
		})
	}
}

// raises places the caller's emergency call to the first user, and fails unless it is established as one with answerer.
func (s *trio) raises(answerer *client.Client) {
	s.Helper()
	ctx, cancel := context.WithTimeout(s.Context(), 5*time.Second)
	defer cancel()
	o := privateCallTo(s.first, call.Automatic)
	o.Priority = emergency.Emergency
	k, err := s.caller.Call(ctx, o)
	s.ok(err)
	if k != s.callWith(s.caller, answerer) || s.callWith(answerer, s.caller).Info().Priority != emergency.Emergency {
		s.Errorf("%s has no emergency call", answerer.User())
	}
}

func TestForwardingLosesNoEmergency(t *testing.T) {
	for name, test := range map[string]func(*trio){
		"forwarded": func(s *trio) { s.raises(s.target) },
		"a loop": func(s *trio) {
			s.forwards(s.target, s.first, 0)
			s.raises(s.first)
		},
		"an alias that nobody holds": func(s *trio) {
			s.change(s.first, func(u *server.User) {
				u.Forwarding = &directory.Forwarding{Target: "sip:chief@police.example", ToAlias: true}
			})
			s.raises(s.first)
		},
		"the target has called the caller": func(s *trio) {
			_, err := s.target.Call(s.Context(), privateCallTo(s.caller, call.Automatic))
			s.ok(err)
			s.raises(s.target)
		},
	} {
		t.Run(name, func(t *testing.T) {
			inTwoLayouts(t, func(s *trio) {
				s.forwards(s.first, s.target, 0)
				test(s)
			})
		})
	}
	t.Run("the target is away", func(t *testing.T) {
		inLayouts(t, func(s *trio) {
			s.forwards(s.first, s.target, 0)
			s.raises(s.target)
			s.ok(s.target.Close())
			time.Sleep(time.Minute)
			s.raises(s.first)
		}, "three nodes", "a partner's caller")
	})
}
