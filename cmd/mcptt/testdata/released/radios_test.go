// These scenes run on a release's client package: see ../../released_interop_test.go.
// They may use only the API of the first release.
package mcptt_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/location"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/pidf"
)

var (
	server   = flag.String("server", "", "the server's URL")
	ca       = flag.String("ca", "", "the file of its authority")
	password = flag.String("password", "", "every user's password")
)

const (
	patience = 30 * time.Second

	fire  = "sip:fire@mcptt.example"
	depot = "sip:depot@mcptt.example"
	yard  = "sip:yard@mcptt.example"
	wide  = "sip:wide@mcptt.example"
	chief = "sip:chief@mcptt.example"
)

type radio struct {
	*client.Client
	t   *testing.T
	ctx context.Context

	mu      sync.Mutex
	unread  []client.Event
	history []string
}

func switchOn(t *testing.T, user string) *radio {
	t.Helper()
	return switchOnWith(t, user, client.CallConfig{Codecs: []call.Codec{call.PCMU}})
}

func switchOnWith(t *testing.T, user string, calls client.CallConfig) *radio {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 4*patience)
	t.Cleanup(cancel)
	r := &radio{t: t, ctx: ctx}
	pem, err := os.ReadFile(*ca)
	r.ok("reading the authority", err)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(pem)
	initial := *server + "/xcap-root/" + config.InitialConfigPath("default").String()
	r.Client, err = client.Connect(ctx, client.Config{
		SIPAddress: "127.0.0.1:0", TLS: &tls.Config{RootCAs: roots},
		Identity: client.IdentityConfig{InitialConfigURL: initial, Username: user, Password: *password},
		Calls:    calls,
	})
	r.ok("login", err)
	go func() {
		for ev := range r.Events() {
			r.mu.Lock()
			r.unread, r.history = append(r.unread, ev), append(r.history, fmt.Sprintf("%T%+[1]v", ev))
			r.mu.Unlock()
		}
	}()
	t.Cleanup(func() {
		r.Close()
		r.mu.Lock()
		defer r.mu.Unlock()
		t.Logf("%s's events:\n%s", user, strings.Join(r.history, "\n"))
		for _, ev := range r.unread {
			switch ev.(type) {
			case client.DocumentFailed, client.DataRejected, client.AffiliationFailed:
				t.Errorf("%s: %T%+[2]v", user, ev)
			}
		}
	})
	r.until("the implicit affiliation", func() bool { return r.affiliated(fire) })
	return r
}

func (r *radio) ok(what string, err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatalf("%s: %v", what, err)
	}
}

func (r *radio) until(what string, holds func() bool) {
	r.t.Helper()
	for end := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(end) {
			r.t.Fatalf("%s waited in vain for %s", r.User(), what)
		}
	}
}

// await takes the oldest event that matches. A nil match takes any of its type.
func await[E client.Event](r *radio, match func(E) bool) (found E) {
	r.t.Helper()
	r.until(fmt.Sprintf("%T", found), func() bool {
		r.mu.Lock()
		defer r.mu.Unlock()
		for i, ev := range r.unread {
			if ev, ok := ev.(E); ok && (match == nil || match(ev)) {
				found, r.unread = ev, slices.Delete(r.unread, i, i+1)
				return true
			}
		}
		return false
	})
	return found
}

func (r *radio) affiliated(group string) bool {
	return slices.ContainsFunc(r.Affiliations(""), func(a affiliation.Affiliation) bool {
		return a.Group == group && a.Status == pidf.Affiliated
	})
}

func (r *radio) places(o call.Options) *client.Call {
	r.t.Helper()
	k, err := r.Call(r.ctx, o)
	r.ok(fmt.Sprintf("calling %+v", o), err)
	return k
}

func (r *radio) isCalled() *client.Call {
	r.t.Helper()
	in := await[client.IncomingCall](r, nil)
	if in.Ringing {
		r.ok("answering", in.Call.Accept())
	}
	await(r, func(ev client.CallEstablished) bool { return ev.Call == in.Call })
	return in.Call
}

func (r *radio) seesTheEndOf(k *client.Call) {
	r.t.Helper()
	r.ok("the call's end", await(r, func(ev client.CallEnded) bool { return ev.Call == k }).Err)
}

var bursts byte

// speaks takes the floor, and talks until every listener has heard.
func (r *radio) speaks(k *client.Call, listeners ...*client.Call) {
	r.t.Helper()
	floored := k.Info().FloorControl
	if floored {
		r.ok("asking for the floor", k.Talk(r.ctx))
	}
	bursts++
	samples := bytes.Repeat([]byte{bursts}, 160)
	for _, listener := range listeners {
		r.until("its speech to be heard", func() bool {
			r.ok("speaking", k.SendPCMU(samples))
			select {
			case audio := <-listener.Audio():
				return bytes.Equal(audio.PCMU, samples) && (audio.Talker == r.User() || !floored)
			case <-time.After(20 * time.Millisecond):
				return false
			}
		})
	}
	if floored {
		r.ok("releasing the floor", k.ReleaseTalk())
		for _, listener := range listeners {
			r.until("the floor to be free", func() bool {
				return !slices.ContainsFunc(listener.Talkers(), func(t floor.Talker) bool { return t.UserID == r.User() })
			})
		}
	}
}

func (r *radio) reaches(k *client.Call, priority emergency.Level) {
	r.t.Helper()
	r.until(fmt.Sprint("the priority ", priority), func() bool { return k.Info().Priority == priority })
}

func private(to *radio) call.Options {
	return call.Options{Kind: call.Private, Users: []string{to.User()}}
}

func TestAffiliationAndChat(t *testing.T) {
	alice, bob := switchOn(t, "alice"), switchOn(t, "bob")
	alice.ok("affiliating", alice.Affiliate(alice.ctx, depot))
	bob.ok("affiliating", bob.Affiliate(bob.ctx, depot))
	alice.ok("watching the group", alice.Watch(alice.ctx, affiliation.Topic{Kind: affiliation.GroupData, ID: depot}))
	await(alice, func(ev client.GroupDataChanged) bool { return strings.Contains(fmt.Sprint(ev), bob.User()) })
	a, b := alice.places(call.Options{Group: depot}), bob.places(call.Options{Group: depot})
	alice.speaks(a, b)
	bob.speaks(b, a)
	bob.ok("hanging up", b.Hangup(bob.ctx))
	bob.ok("de-affiliating", bob.Deaffiliate(bob.ctx, depot))
	bob.until("the de-affiliation", func() bool { return !bob.affiliated(depot) && bob.affiliated(fire) })
	bob.ok("leaving the last group", bob.Deaffiliate(bob.ctx, fire))
	bob.ok("coming back", bob.Affiliate(bob.ctx, fire))
}

func TestProtectedGroupCall(t *testing.T) {
	alice, bob, carol := switchOn(t, "alice"), switchOn(t, "bob"), switchOn(t, "carol")
	alice.ok("activating an alias", alice.ActivateAlias(alice.ctx, chief))
	a := alice.places(call.Options{Group: fire, Talk: true, Alias: chief})
	b, c := bob.isCalled(), carol.isCalled()
	if info := b.Info(); !info.Encrypted || info.Peer != alice.User() || info.Alias != chief {
		t.Errorf("bob's call is %+v", info)
	}
	alice.speaks(a, b, c)
	bob.speaks(b, a, c)
	alice.ok("watching the call", a.Watch(alice.ctx))
	await(alice, func(ev client.ParticipantsChanged) bool { return len(ev.Participants) == 3 })
	session := c.Info().Session
	carol.ok("hanging up", c.Hangup(carol.ctx))
	c = carol.places(call.Options{Group: fire, Rejoin: session})
	carol.speaks(c, a, b)
	carol.ok("hanging up", c.Hangup(carol.ctx))
	alice.ok("hanging up", a.Hangup(alice.ctx))
	bob.seesTheEndOf(b)
	alice.ok("deactivating the alias", alice.DeactivateAlias(alice.ctx, chief))
}

func (r *radio) speaksAMRWB(k, listener *client.Call) {
	r.t.Helper()
	frame := media.Frame{Type: media.Mode6600, Data: []byte("sixteen octets, \xa0")}
	r.ok("talking", k.Talk(r.ctx))
	r.ok("speaking", k.SendAMRWB(frame))
	select {
	case heard := <-listener.Audio():
		if len(heard.Frames) != 1 || string(heard.Frames[0].Data) != string(frame.Data) {
			r.t.Errorf("heard %+v", heard)
		}
	case <-r.ctx.Done():
		r.t.Fatal("nothing is heard")
	}
	r.ok("releasing", k.ReleaseTalk())
}

func TestBothPackings(t *testing.T) {
	alice, bob := switchOnWith(t, "alice", client.CallConfig{OctetAligned: true}), switchOnWith(t, "bob", client.CallConfig{})
	alice.ok("affiliating", alice.Affiliate(alice.ctx, depot))
	bob.ok("affiliating", bob.Affiliate(bob.ctx, depot))
	a, b := alice.places(call.Options{Group: depot}), bob.places(call.Options{Group: depot})
	alice.speaksAMRWB(a, b)
	bob.speaksAMRWB(b, a)
}

func TestASessionInPCMUIsMovedToTheGroupsCodec(t *testing.T) {
	alice := switchOnWith(t, "alice", client.CallConfig{Codecs: []call.Codec{call.PCMU, call.AMRWB}})
	bob := switchOnWith(t, "bob", client.CallConfig{})
	_, err := alice.PreEstablish(alice.ctx, call.SessionOptions{})
	alice.ok("pre-establishing", err)
	bob.ok("affiliating", bob.Affiliate(bob.ctx, wide))
	alice.ok("affiliating", alice.Affiliate(alice.ctx, wide))
	a, b := alice.places(call.Options{Group: wide}), bob.isCalled()
	alice.speaksAMRWB(a, b)
	bob.speaksAMRWB(b, a)
}

func TestASessionInPCMUStaysSoIfTheGroupPrefersNothing(t *testing.T) {
	alice := switchOnWith(t, "alice", client.CallConfig{Codecs: []call.Codec{call.PCMU, call.AMRWB}})
	bob := switchOnWith(t, "bob", client.CallConfig{})
	_, err := alice.PreEstablish(alice.ctx, call.SessionOptions{})
	alice.ok("pre-establishing", err)
	alice.speaks(alice.places(call.Options{Group: fire}), bob.isCalled())
}

func TestMultiTalkerCall(t *testing.T) {
	alice, bob, carol := switchOn(t, "alice"), switchOn(t, "bob"), switchOn(t, "carol")
	for _, r := range []*radio{alice, bob, carol} {
		r.ok("affiliating", r.Affiliate(r.ctx, yard))
	}
	a, b, c := alice.places(call.Options{Group: yard}), bob.isCalled(), carol.isCalled()
	alice.ok("asking for the floor", a.Talk(alice.ctx))
	bob.speaks(b, a, c)
	alice.speaks(a, b, c)
	carol.speaks(c, a, b)
}

func TestPrivateCalls(t *testing.T) {
	alice, bob, carol := switchOn(t, "alice"), switchOn(t, "bob"), switchOn(t, "carol")
	ringing, urgent, first := private(bob), private(bob), private(bob)
	ringing.Commencement, ringing.NoFloorControl = call.Manual, true
	urgent.Priority = emergency.Emergency
	first.Kind, first.Users = call.FirstToAnswer, []string{bob.User(), carol.User()}
	for _, o := range []call.Options{private(bob), ringing, first, urgent} {
		converse(alice, bob, o)
	}
}

// converse holds a call in which both speak, and returns what each knew of it.
func converse(caller, callee *radio, o call.Options) (placed, answered call.Info) {
	caller.t.Helper()
	var k *client.Call
	failed := make(chan error)
	go func() {
		var err error
		k, err = caller.Call(caller.ctx, o)
		failed <- err
	}()
	other := callee.isCalled()
	caller.ok(fmt.Sprintf("calling %+v", o), <-failed)
	if o.Kind == call.FirstToAnswer {
		callee.until("the call's key", func() bool { return other.Info().Encrypted && k.Info().Encrypted })
	}
	caller.speaks(k, other)
	callee.speaks(other, k)
	placed, answered = k.Info(), other.Info()
	if !placed.Encrypted || !answered.Encrypted || answered.Priority != o.Priority || answered.Peer != caller.User() {
		caller.t.Errorf("%+v gave the calls %+v and %+v", o, placed, answered)
	}
	caller.ok("hanging up", k.Hangup(caller.ctx))
	callee.seesTheEndOf(other)
	return placed, answered
}

func TestEmergencyAndPeril(t *testing.T) {
	alice, bob := switchOn(t, "alice"), switchOn(t, "bob")
	a, b := alice.places(call.Options{Group: fire, Priority: emergency.Emergency, Alert: true, Talk: true}), bob.isCalled()
	bob.reaches(b, emergency.Emergency)
	await(bob, func(ev client.AlertReceived) bool { return ev.User == alice.User() })
	alice.speaks(a, b)
	alice.ok("cancelling", a.Downgrade(alice.ctx, call.Downgrade{Alert: true}))
	bob.reaches(b, emergency.Normal)
	await(bob, func(ev client.AlertCancelled) bool { return ev.User == alice.User() })
	for _, priority := range []emergency.Level{emergency.ImminentPeril, emergency.Emergency} {
		bob.ok("upgrading", b.Upgrade(bob.ctx, call.Upgrade{Priority: priority, Talk: true}))
		alice.reaches(a, priority)
		bob.speaks(b, a)
		bob.ok("cancelling", b.Downgrade(bob.ctx, call.Downgrade{}))
		alice.reaches(a, emergency.Normal)
	}
}

func TestAlertAndCancel(t *testing.T) {
	alice, bob := switchOn(t, "alice"), switchOn(t, "bob")
	alice.ok("setting the position", alice.SetPosition(location.Point{Latitude: 48.5, Longitude: 2.25}, nil))
	for _, canceller := range []*radio{alice, bob} {
		alice.ok("raising the alert", alice.Alert(alice.ctx, fire))
		await(bob, func(ev client.AlertReceived) bool {
			return ev.User == alice.User() && ev.Group == fire && ev.Location != nil
		})
		cancel, told := client.AlertCancellation{Group: fire}, bob
		if canceller == bob {
			cancel.Of, told = alice.User(), alice
		}
		canceller.ok("cancelling", canceller.CancelAlert(canceller.ctx, cancel))
		if told == bob {
			await(bob, func(ev client.AlertCancelled) bool { return ev.User == alice.User() })
		}
		alice.until("its alert's end", func() bool { return alice.Emergency(emergency.Target{ID: fire}).MEA == emergency.MEANoAlert })
	}

	// An emergency outlasts its call, and ends with the alert's cancel.
	a, b := alice.places(call.Options{Group: fire, Priority: emergency.Emergency, Alert: true}), bob.isCalled()
	alice.ok("hanging up", a.Hangup(alice.ctx))
	bob.seesTheEndOf(b)
	alice.ok("cancelling both", alice.CancelAlert(alice.ctx, client.AlertCancellation{Group: fire, Emergency: true}))
	for _, r := range []*radio{alice, bob} {
		r.until("the emergency's end", func() bool {
			now, calm := r.Emergency(emergency.Target{ID: fire}), r.Emergency(emergency.Target{ID: depot})
			return now.MEG == calm.MEG && now.MEA == calm.MEA
		})
	}
}

func TestShortData(t *testing.T) {
	alice, bob := switchOn(t, "alice"), switchOn(t, "bob")
	for _, r := range []*radio{alice, bob} {
		r.until("its MCData affiliation", func() bool { return len(r.DataAffiliations("")) > 0 })
	}
	for _, send := range []func() (shortdata.Message, error){
		func() (shortdata.Message, error) { return alice.SendText(alice.ctx, bob.User(), "Gate 4") },
		func() (shortdata.Message, error) { return alice.SendGroupText(alice.ctx, fire, "Gate 4") },
	} {
		sent, err := send()
		alice.ok("sending", err)
		got := await(bob, func(ev client.DataReceived) bool { return ev.ID == sent.ID })
		if got.Text() != "Gate 4" || !got.Encrypted || got.From != alice.User() {
			t.Errorf("bob got %+v", got)
		}
		if sent.Notify != 0 {
			bob.ok("reading", bob.MarkRead(bob.ctx, got.Message))
			await(alice, func(ev client.DataNotified) bool {
				return ev.Message == sent.ID && ev.Disposition != mcdata.Undelivered
			})
		}
	}
}

func TestPreEstablishedSessions(t *testing.T) {
	ringing := call.Options{Kind: call.Private, Users: []string{"sip:bob@mcptt.example"}, Commencement: call.Manual}
	for name, o := range map[string]call.Options{
		"group": {Group: fire, Talk: true}, "private": {Kind: call.Private, Users: ringing.Users}, "manual": ringing,
		"emergency": {Group: fire, Priority: emergency.Emergency},
	} {
		t.Run(name, func(t *testing.T) {
			alice, bob := switchOn(t, "alice"), switchOn(t, "bob")
			session, err := alice.PreEstablish(alice.ctx, call.SessionOptions{Talk: true})
			alice.ok("pre-establishing", err)
			_, err = bob.PreEstablish(bob.ctx, call.SessionOptions{})
			bob.ok("pre-establishing", err)
			placed, answered := converse(alice, bob, o)
			if automatic := name == "group" || name == "private"; !placed.PreEstablished || automatic && !answered.PreEstablished {
				t.Errorf("the calls were %+v and %+v", placed, answered)
			}
			converse(alice, bob, o) // in the sessions, or on demand if one is still being freed
			alice.ok("releasing", session.Release(alice.ctx))
			if o.Priority == emergency.Emergency {
				k := alice.places(o)
				alice.ok("cancelling", k.Downgrade(alice.ctx, call.Downgrade{}))
			}
		})
	}
}

func TestRequestsBetweenUsers(t *testing.T) {
	alice, bob := switchOn(t, "alice"), switchOn(t, "bob")
	alice.ok("asking for a call-back", alice.RequestCallBack(alice.ctx, bob.User(), callback.UrgencyHigh))
	await[client.CallBackRequested](bob, nil)
	alice.ok("cancelling it", alice.CancelCallBack(alice.ctx, bob.User()))
	await[client.CallBackCancelled](bob, nil)
	alice.ok("changing bob's group", alice.RequestGroupChange(alice.ctx, bob.User(), fire))
	await[client.GroupChangeResult](alice, nil)
	alice.ok("having bob call", alice.RequestRemoteCall(alice.ctx, call.RemoteCall{User: bob.User(), Group: fire, Notify: true}))
	b := await[client.CallEstablished](bob, nil).Call
	bob.speaks(b, alice.isCalled())
	await[client.RemoteCallResult](alice, nil)
}
