package server_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
	"github.com/go-mcptt/mcptt/server"
)

const (
	crewGroup = "sip:crew@mcptt.example"
	// crewPatience only bounds a test that is going to fail.
	crewPatience = 30 * time.Second
)

// A crew is a server on loopback sockets, with three of our clients in one group.
type crew struct {
	*testing.T
	ctx       context.Context
	protected bool
	server    *server.Server
	a, b, c   *crewRadio
	words     byte // said so far
}

type crewRadio struct {
	*client.Client
	crew   *crew
	missed []client.Event // read past while waiting for another kind
}

type crewSetup struct {
	server func(*server.Config)
	group  func(*server.Group)
	client func(*client.Config)
}

var crewKMS = sync.OnceValues(func() (*kms.KMS, error) {
	secrets, err := kms.GenerateSecrets(rand.Reader)
	if err != nil {
		return nil, err
	}
	return kms.New(kms.Config{URI: "kms.mcptt.example", Secrets: secrets})
})

func newCrew(t *testing.T, protected bool, setup crewSetup) *crew {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), crewPatience)
	t.Cleanup(cancel)
	w := &crew{T: t, ctx: ctx, protected: protected}
	users := []string{"sip:a@mcptt.example", "sip:b@mcptt.example", "sip:c@mcptt.example"}
	cfg := server.Config{Groups: []server.Group{{ID: crewGroup, Protected: protected}}}
	for _, id := range users {
		cfg.Users = append(cfg.Users, server.User{ID: id, Rights: server.DispatcherRights(), ImplicitGroups: []string{crewGroup}, Controls: users})
		cfg.Groups[0].Members = append(cfg.Groups[0].Members, server.Member{User: id, Priority: 1})
	}
	issuer, err := crewKMS()
	w.must(err)
	if cfg.Identity.Protection = server.ProtectionOff; protected {
		cfg.Identity.Protection, cfg.Identity.KMS = server.ProtectionRequired, issuer
	}
	if setup.group != nil {
		setup.group(&cfg.Groups[0])
	}
	if setup.server != nil {
		setup.server(&cfg)
	}
	w.server, err = server.Start(ctx, cfg)
	w.must(err)
	t.Cleanup(func() { w.server.Close() })
	gmk, err := mikey.NewKey(rand.Reader, mikey.GMK)
	w.must(err)
	for i, into := range []**crewRadio{&w.a, &w.b, &w.c} {
		cfg := client.Config{User: users[i], Proxy: "sip:" + w.server.SIPAddr().String(), SIPAddress: "127.0.0.1:0"}
		cfg.Documents.Initial = w.server.InitialConfig()
		cfg.Identity.Token = func(context.Context, string) (string, error) { return w.server.IssueToken(users[i]) }
		if protected {
			cfg.Keys.Ring, err = issuer.Keyring(rand.Reader, time.Now(), users[i])
			w.must(err)
			cfg.Documents.Groups = []*config.Group{{URI: crewGroup, ProtectMedia: new(true)}}
			cfg.Keys.Groups = map[string][]mikey.Key{crewGroup: {gmk}}
		}
		if setup.client != nil {
			setup.client(&cfg)
		}
		c, err := client.Connect(ctx, cfg)
		w.must(err)
		t.Cleanup(func() { c.Close() })
		*into = &crewRadio{Client: c, crew: w}
	}
	return w
}

func (w *crew) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

// crewEvent returns a radio's oldest event of a type that passes the conditions.
func crewEvent[E client.Event](r *crewRadio, conditions ...func(E) bool) E {
	r.crew.Helper()
	for i := 0; ; i++ {
		if i == len(r.missed) {
			select {
			case ev := <-r.Events():
				r.missed = append(r.missed, ev)
			case <-r.crew.ctx.Done():
				r.crew.Fatalf("%s has no %T among %+v", r.User(), *new(E), r.missed)
			}
		}
		if ev, ok := r.missed[i].(E); ok && (len(conditions) == 0 || conditions[0](ev)) {
			r.missed = append(r.missed[:i], r.missed[i+1:]...)
			return ev
		}
	}
}

// established returns the radio's next call, once it is up.
func (r *crewRadio) established() *client.Call {
	r.crew.Helper()
	return crewEvent[client.CallEstablished](r).Call
}

// until waits for what no event tells of.
func (w *crew) until(what string, done func() bool) {
	w.Helper()
	for !done() {
		select {
		case <-time.After(time.Millisecond):
		case <-w.ctx.Done():
			w.Fatalf("waited in vain for %s: %+v", what, w.server.Stats())
		}
	}
}

func (w *crew) waitForLegs(n int) {
	w.Helper()
	w.until("the legs", func() bool { return w.server.Stats().Legs == n })
}

// say sends three frames that differ from all before, and returns them.
func (w *crew) say(talker *client.Call) (frames []media.Frame) {
	w.Helper()
	for range 3 {
		w.words++
		data := bytes.Repeat([]byte{w.words}, media.Mode12650.Size())
		data[len(data)-1] = 0
		frames = append(frames, media.Frame{Type: media.Mode12650, Data: data})
		w.must(talker.SendAMRWB(frames[len(frames)-1]))
	}
	return frames
}

// hear checks that these frames are what each listener gets next.
func (w *crew) hear(frames []media.Frame, listeners ...*client.Call) {
	w.Helper()
	for _, l := range listeners {
		if l.Info().Encrypted != w.protected {
			w.Errorf("encrypted: %v", l.Info().Encrypted)
		}
		for _, want := range frames {
			select {
			case got := <-l.Audio():
				if len(got.Frames) != 1 || !bytes.Equal(got.Frames[0].Data, want.Data) {
					w.Fatalf("heard %+v, want %+v", got, want)
				}
			case <-w.ctx.Done():
				w.Fatalf("%+v hears nothing: %+v", l.Info(), w.server.Stats())
			}
		}
	}
}

// burst takes the floor, says something, and releases at once.
func (w *crew) burst(talker *client.Call, listeners ...*client.Call) {
	w.Helper()
	w.must(talker.Talk(w.ctx))
	frames := w.say(talker)
	if talker.Info().FloorControl {
		w.must(talker.ReleaseTalk())
	}
	w.hear(frames, listeners...)
}

// converse lets each of a call's members talk in turn.
func (w *crew) converse(calls ...*client.Call) {
	w.Helper()
	w.waitForLegs(len(calls))
	for i, talker := range calls {
		w.burst(talker, append(append([]*client.Call{}, calls[:i]...), calls[i+1:]...)...)
	}
}

// hangUp has all but the last hang up, and checks that the server then ends the call.
func (w *crew) hangUp(calls ...*client.Call) {
	w.Helper()
	last := calls[len(calls)-1]
	for _, k := range calls[:len(calls)-1] {
		w.must(k.Hangup(w.ctx))
	}
	w.ended(last)
	w.waitForLegs(0)
}

func (w *crew) ended(k *client.Call) {
	w.Helper()
	select {
	case <-k.Done():
		w.must(k.Err())
	case <-w.ctx.Done():
		w.Fatalf("%+v does not end, in %v: %+v", k.Info(), k.FloorState(), w.server.Stats())
	}
}
