package client_test

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/memnet"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/server"
)

// guarded protects every group, and lets carol log in too.
func guarded(cfg *server.Config) {
	for i := range cfg.Groups {
		cfg.Groups[i].Protected = true
	}
	cfg.Identity.Accounts = append(cfg.Identity.Accounts, server.Account{User: carol, PasswordHash: siteHash()})
}

// talkIn proves that two clients share a group's key.
func (w *site) talkIn(group string, from, to *client.Client) {
	w.Helper()
	ours, theirs := w.connect(from, to, call.Options{Group: group})
	if speak(w.T, ours, theirs, 1); !ours.Info().Encrypted {
		w.Fatalf("the call in %s is in the clear", group)
	}
	must(w.T, ours.Hangup(w.Context()))
	synctest.Wait()
	_ = theirs.Hangup(w.Context()) // it may be over
	synctest.Wait()
}

func groupIDs(c *client.Client) (ids []string) {
	for _, g := range c.Documents().Groups {
		ids = append(ids, g.URI)
	}
	slices.Sort(ids)
	return ids
}

func TestProtectedGroupCallFromLogin(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		start := time.Now()
		a, b := w.logIn(alice), w.logIn(bob)
		if waited := time.Since(start); waited > time.Second {
			w.Errorf("the start waited %v for a timer", waited)
		}
		if d := a.Documents(); d.UE == nil || d.Profile == nil || d.Service == nil || !slices.Equal(groupIDs(a), []string{fire, police}) {
			w.Fatalf("in force: %+v", d)
		}
		w.talkIn(fire, a, b)
	})
}

func TestChangedRightsGovernCalls(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		a := w.logIn(alice)
		w.logIn(bob)
		user := w.cfg.Users[0]
		user.Rights.PrivateCall = false
		must(w.T, w.server.SetUser(user))
		synctest.Wait()
		if _, err := a.Call(w.Context(), privateCall(bob)); !errors.Is(err, call.ErrBarred) {
			w.Errorf("a private call without the right: %v", err)
		}
	})
}

func members(users ...string) (list []config.Member) {
	for _, user := range users {
		list = append(list, config.Member{URI: user, Priority: new(uint8(1))})
	}
	return list
}

// wantXCAPRefusal returns the ID that the server offers instead, if any.
func (w *site) wantXCAPRefusal(about string, err error, status int) string {
	w.Helper()
	refusal, ok := errors.AsType[*client.HTTPError](err)
	if !ok || refusal.Status != status {
		w.Fatalf("%s: %v, want status %d", about, err, status)
	}
	return refusal.Conflict.Alternative()
}

func (w *site) wantGroups(c *client.Client, want ...string) {
	w.Helper()
	synctest.Wait()
	if slices.Sort(want); !slices.Equal(groupIDs(c), want) {
		w.Fatalf("%s has the groups %q, want %q", c.User(), groupIDs(c), want)
	}
}

// keyOf returns the ID of the GMK that the last packet of speech was sent under.
func (w *site) keyOf(from, to *client.Call) string {
	w.Helper()
	w.traffic()
	must(w.T, from.SendAMRWB(frame(2)))
	hear(w.T, to)
	for _, p := range w.traffic() {
		if len(p.Data) > 60 && p.Data[0] == 0x80 && p.Data[1]&0x7f == 99 {
			return string(p.Data[len(p.Data)-12:][:4]) // GMK-ID, GUK-ID and ROC end it
		}
	}
	w.Fatal("no speech was sent")
	return ""
}

func TestAUsersGroupFromCreationToDeletion(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		a, b, c, ctx := w.logIn(alice), w.logIn(bob), w.logIn(carol), w.Context()
		id, err := a.CreateGroup(ctx, &config.Group{DisplayName: "Flood <east>", Members: members(alice, bob)})
		must(w.T, err)
		w.wantGroups(b, fire, police, id)
		w.wantGroups(c, fire, police)
		must(w.T, errors.Join(a.Affiliate(ctx, id), b.Affiliate(ctx, id)))
		w.talkIn(id, a, b)

		_, err = a.CreateGroup(ctx, &config.Group{URI: fire})
		if w.wantXCAPRefusal("an ID that is taken", err, 409) == "" {
			w.Error("no other ID is offered")
		}
		bare, err := b.ReadGroupWithoutMembers(ctx, id)
		if must(w.T, err); bare.DisplayName != "Flood <east>" || bare.Owner != alice || len(bare.Members) > 0 {
			w.Errorf("without members: %+v", bare)
		}
		version, err := a.ReadGroup(ctx, id)
		must(w.T, err)
		version.Members = members(alice, carol)
		etag, err := a.ReplaceGroup(ctx, version)
		must(w.T, err)
		w.wantGroups(b, fire, police)
		w.wantGroups(c, fire, police, id)
		_, err = a.ReplaceGroup(ctx, version)
		w.wantXCAPRefusal("replacing an old version", err, 412)
		w.wantXCAPRefusal("deleting an old version", a.DeleteGroup(ctx, id, version.ETag), 412)

		must(w.T, a.DeleteGroup(ctx, id, etag))
		w.wantGroups(c, fire, police)
		_, err = a.ReadGroup(ctx, id)
		w.wantXCAPRefusal("a deleted group", err, 404)
	})
}

// apart leaves alice in both groups, with bob only in fire and carol only in police.
func apart(cfg *server.Config) {
	guarded(cfg)
	cfg.Groups[0].Members = []server.Member{{User: alice}, {User: bob}}
	cfg.Groups[1].Members = []server.Member{{User: alice}, {User: carol}}
}

func TestATemporaryGroupHasItsOwnKeyAndOutlastsACrash(t *testing.T) {
	atSite(t, apart, func(w *site) {
		a, b, c := w.logIn(alice), w.logIn(bob), w.logIn(carol)
		id, err := a.CombineGroups(w.Context(), "", fire, police)
		must(w.T, err)
		synctest.Wait()
		w.talkIn(id, b, c)

		w.crash()
		w.boot()
		w.pass(2*time.Minute, a)
		w.pass(0, b)
		w.pass(0, c)
		w.wantReady(a, b, c)
		w.talkIn(id, c, b)

		must(w.T, a.DeleteGroup(w.Context(), id, ""))
		synctest.Wait()
		if regrouped := b.Documents().Group(fire).Regrouped; regrouped != nil {
			w.Errorf("still regrouped: %+v", regrouped)
		}
		w.pass(0, a)
		w.talkIn(fire, b, a)
	})
}

func TestARegroupOutlastsACrash(t *testing.T) {
	withTemplate := func(cfg *server.Config) {
		guarded(cfg)
		cfg.Groups[0].Preconfigured = true
	}
	atSite(t, withTemplate, func(w *site) {
		const id = "sip:regroup@example.org"
		a, b := w.logIn(alice), w.logIn(bob)
		must(w.T, a.CreateRegroup(w.Context(), affiliation.Regroup{ID: id, Preconfigured: fire, Users: []string{alice, bob}}))
		synctest.Wait()
		w.crash()
		w.boot()
		w.pass(2*time.Minute, a)
		w.pass(0, b)
		w.talkIn(id, b, a)
	})
}

func TestRemovingAMemberRekeysARunningCall(t *testing.T) {
	for name, remove := range map[string]func(*site) error{
		"SetGroup": func(w *site) error {
			g := w.cfg.Groups[0]
			g.Members = g.Members[:2]
			return w.server.SetGroup(g)
		},
		"RemoveUser": func(w *site) error { return w.server.RemoveUser(carol) },
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, guarded, func(w *site) {
				ours, theirs := w.connect(w.logIn(alice), w.logIn(bob), call.Options{Group: fire})
				speak(w.T, ours, theirs, 1)
				keys := []string{w.keyOf(ours, theirs)}
				must(w.T, remove(w))
				for range 12 { // every frame is heard throughout
					time.Sleep(500 * time.Millisecond)
					keys = append(keys, w.keyOf(ours, theirs))
				}
				if len(slices.Compact(slices.Clone(keys))) != 2 || keys[1] != keys[0] || keys[6] == keys[0] {
					w.Errorf("the keys of each half second: %x", keys)
				}
			})
		})
	}
}

func TestSubscriptionsHeal(t *testing.T) {
	for name, upset := range map[string]func(*site){
		"after a shutdown":     func(w *site) { w.server.Close(); w.boot() },
		"after a crash":        func(w *site) { w.crash(); w.boot() },
		"with new master keys": func(w *site) { w.crash(); w.cfg.Store = memoryStore{}; w.boot() },
		"after two new CSKs": func(w *site) {
			for range 2 {
				must(w.T, w.server.RenewCSK(w.Context(), alice))
				synctest.Wait()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			atSite(t, guarded, func(w *site) {
				a, b := w.logIn(alice), w.logIn(bob)
				upset(w)
				w.pass(2*time.Minute, a)
				w.pass(0, b)
				must(w.T, w.server.RemoveGroup(police))
				w.wantGroups(a, fire)
				w.talkIn(fire, a, b)
			})
		})
	}
}

func TestAClientThatMissedARekeyCatchesUp(t *testing.T) {
	overUDP := func(cfg *server.Config) {
		guarded(cfg)
		cfg.Identity.SIPProxy, cfg.MaxUDPRequest, cfg.Groups[0].Chat = "sip:"+townServer+":5060", 60000, true
	}
	atSite(t, overUDP, func(w *site) {
		a, b := w.logIn(alice), w.logIn(bob, func(cfg *client.Config) {
			dial := cfg.Dial
			cfg.Identity.KeepAlive, cfg.Dial = -1, func(ctx context.Context, network, address string) (net.Conn, error) {
				if network == "tcp" && address == w.cfg.SIPAddress {
					return nil, errors.New("only UDP gets through")
				}
				return dial(ctx, network, address)
			}
		})
		w.net.Drop(func(p memnet.Packet) bool { return p.To == b.SIPAddr() })
		must(w.T, w.server.RemoveUser(carol))
		time.Sleep(2 * time.Minute)
		w.net.Drop(nil)

		ours, err := a.Call(w.Context(), call.Options{Kind: call.Chat, Group: fire})
		must(w.T, err)
		theirs, err := b.Call(w.Context(), call.Options{Kind: call.Chat, Group: fire})
		must(w.T, err)
		must(w.T, ours.Talk(w.Context()))
		must(w.T, ours.SendAMRWB(frame(1)))
		if synctest.Wait(); len(theirs.Audio()) > 0 {
			w.Fatal("the rekey was not missed")
		}
		time.Sleep(time.Second) // the pause after a 481
		w.keyOf(ours, theirs)
	})
}

func TestKeysThatTheGMSDidNotSignAreRefused(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		w.logIn(bob)
		a := w.logIn(alice, func(cfg *client.Config) { cfg.DocumentServers.GroupKeySigner = "sip:other@example.org" })
		if failed := next[client.DocumentFailed](w.T, a); failed.Group != fire || !errors.Is(failed.Err, mikey.ErrWrongSender) {
			w.Errorf("%+v", failed)
		}
		ours, err := a.Call(w.Context(), call.Options{Group: fire})
		must(w.T, err)
		must(w.T, ours.Talk(w.Context()))
		if err := ours.SendAMRWB(frame(1)); !errors.Is(err, media.ErrNoKey) {
			w.Errorf("talking without a key: %v", err)
		}
	})
}

func TestDocumentServersAlone(t *testing.T) {
	alone := func(cfg *server.Config) {
		guarded(cfg)
		cfg.Functions = server.FunctionDocuments | server.FunctionKMS
	}
	atSite(t, alone, func(w *site) {
		cfg := w.config(alice)
		cfg.Documents.Initial = w.server.InitialConfig()
		cfg.Proxy = cfg.Documents.Initial.SIPProxy
		cfg.Identity.Token = func(context.Context, string) (string, error) { return w.server.IssueToken(alice) }
		a, err := client.New(w.Context(), cfg)
		must(w.T, err)
		defer a.Close()
		must(w.T, a.FetchDocuments(w.Context()))
		w.wantGroups(a, fire, police)
		for next[client.DocumentChanged](w.T, a) != (client.DocumentChanged{Kind: config.GroupKeysAUID, Group: police}) {
		}
	})
}

func TestAStartWithoutDocumentsNamesTheServer(t *testing.T) {
	atSite(t, guarded, func(w *site) {
		cfg := w.config(alice)
		cfg.Documents.Initial = w.server.InitialConfig()
		cfg.Documents.Initial.CMSRoot = w.server.BaseURL() + "/elsewhere"
		_, err := client.Connect(w.Context(), cfg)
		if failure, ok := errors.AsType[*client.StepError](err); !ok || failure.Step != client.StepDocuments || !strings.Contains(failure.Server, "/elsewhere/") {
			w.Errorf("the start: %v", err)
		}
	})
}
