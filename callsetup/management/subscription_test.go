package management_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
)

// protected has a request hidden and signed under a new CSK, which that user uploads.
func protected(req *callsetup.Request, user string) (*callsetup.Request, *callsetup.Protection) {
	p := &callsetup.Protection{Key: keytest.Must(mikey.NewKey(rand.Reader, mikey.CSK)), User: user}
	req.Body.Add(mikey.ContentType, keytest.Must(ringOf(user, epoch).Seal(rand.Reader, epoch, p.Key, mikey.Envelope{To: gms})))
	req.Body = keytest.Must(p.Protect(rand.Reader, req.Body))
	return req, p
}

func TestWhoMaySubscribe(t *testing.T) {
	keys, profile := config.GroupKeysPath(fire), config.UserProfilePath(bob, 0)
	altered := func(user string, change func(callsetup.Body) callsetup.Body) *callsetup.Request {
		req, _ := protected(subscription(bob, keys), user)
		req.Body = change(req.Body)
		return req
	}
	same := func(b callsetup.Body) callsetup.Body { return b }
	for name, c := range map[string]struct {
		req    *callsetup.Request
		strict bool
		want   string
	}{
		"a member":                {req: subscription(bob+" gms", keys), want: "200"},
		"with a CSK":              {req: altered(bob, same), strict: true, want: "200"},
		"no token":                {req: subscription("", keys), want: "403 101"},
		"a forged token":          {req: subscription("forged", keys), want: "403 101"},
		"an unknown user":         {req: subscription("sip:nobody@example.org", keys), want: "403 101"},
		"the CMS's scope":         {req: subscription(bob+" cms", profile, keys), want: "403 101"},
		"the GMS's scope":         {req: subscription(bob+" gms", profile), want: "403 101"},
		"a token not yet judged":  {req: subscription("later", keys), want: "503"},
		"another user's profile":  {req: subscription(alice, profile), want: "403 100"},
		"a non-member's keys":     {req: subscription(carol, keys), want: "403 116"},
		"a non-member's document": {req: subscription(carol, config.GroupPath(fire)), want: "403 116"},
		"no such group":           {req: subscription(bob, config.GroupPath(flood)), want: "403 113"}, // TS 24.481 6.3.13.3.2.2
		"no list":                 {req: subscription(bob), want: "400"},
		"too long a list":         {req: subscription(bob, slices.Repeat([]config.Path{keys}, 4097)...), want: "400"},
		"too many of the CMS's":   {req: subscription(bob, slices.Repeat([]config.Path{profile}, 33)...), want: "400"},
		"clear where required":    {req: subscription(bob, keys), strict: true, want: "403 139"},
		"another user's CSK":      {req: altered(carol, same), want: "403 101"},
		"no CSK":                  {req: altered(bob, func(b callsetup.Body) callsetup.Body { return slices.Delete(b, 2, 3) }), want: "403 139"},
		"a damaged CSK":           {req: altered(bob, func(b callsetup.Body) callsetup.Body { b[2].Data[40] ^= 1; return b }), want: "488 136"},
		"a changed list":          {req: altered(bob, func(b callsetup.Body) callsetup.Body { b[1].Data = append(b[1].Data, ' '); return b }), want: "403 139"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t, func(r *rig) { r.cfg.RequireProtection = c.strict })
			if id, got := r.subscribe(management.ReceiveRequest{Request: c.req}); got != c.want || (got == "200") != (len(r.notices[id]) > 0) {
				t.Errorf("%s with %d NOTIFYs, want %s", got, len(r.notices[id]), c.want)
			}
		})
	}
}

func TestWhatIsNotReadableStaysPending(t *testing.T) {
	r := newRig(t)
	id, _ := r.subscribe(management.ReceiveRequest{Request: subscription(carol,
		config.Path{AUID: config.UserProfileAUID, User: carol}, config.UserProfilePath(bob, 0), config.GroupPath(fire), config.GroupKeysPath(fire))})
	if body := r.notices[id][0].Body[0].Data; !bytes.Contains(body, []byte(carol+"/mcptt-user-profile-0.xml")) {
		t.Errorf("the collection is notified as %s", body)
	}
	c := (&watcher{rig: r, id: id, user: carol}).hears("document")
	r.setUser(directory.User{ID: carol})
	c.hears("")
	r.setGroup(directory.Group{ID: fire, Members: in(carol)})
	c.hears("document document keys")
}

func TestAProtectedNotifyNamesNobody(t *testing.T) {
	r := newRig(t)
	req, p := protected(subscription(bob, config.UserProfilePath(bob, 0), config.GroupPath(fire), config.GroupKeysPath(fire)), bob)
	id, _ := r.subscribe(management.ReceiveRequest{Request: req})
	for _, notify := range r.notices[id] {
		for _, name := range []string{"bob", "fire", fmt.Sprintf("%X", bob), fmt.Sprintf("%x", bob)} {
			if bytes.Contains(notify.Body[0].Data, []byte(name+"@")) || len(name) > 4 && bytes.Contains(notify.Body[0].Data, []byte(name)) {
				t.Errorf("%s in %s", name, notify.Body[0].Data)
			}
		}
		notify.Body = keytest.Must(p.Unprotect(notify.Body))
	}
	(&watcher{rig: r, id: id, user: bob}).hears("document document keys")
}

func TestAnMCDataClientGetsKeysForItsOwnID(t *testing.T) {
	r := newRig(t)
	req := subscription("", config.MCDataUserProfilePath(bobData, 0), config.GroupKeysPath(fire))
	req.Body[0] = callsetup.Part{ContentType: mcdata.InfoContentType, Data: keytest.Must((&mcdata.Info{AccessToken: bob}).Marshal())}
	id, _ := r.subscribe(management.ReceiveRequest{Request: req})
	if (&watcher{rig: r, id: id, user: bobData}).hears("document keys").newest(fire) != r.watch(alice, fire).newest(fire) {
		t.Error("the members have different keys")
	}
}

func TestLifeOfASubscription(t *testing.T) {
	r := newRig(t)
	b := r.watch(bob, fire).hears("document keys")
	again := func(req *callsetup.Request, want string) {
		t.Helper()
		if _, got := r.subscribe(management.ReceiveRequest{Dialog: b.id, Request: req}); got != want {
			t.Fatalf("in the dialog: %s, want %s", got, want)
		}
	}
	again(&callsetup.Request{}, "200")
	b.hears("document keys")
	again(subscription(alice, config.GroupKeysPath(police)), "403 101")
	again(subscription("", config.GroupKeysPath(police)), "403 116")
	again(subscription("", config.GroupPath(fire)), "200")
	b.hears("document")
	again(&callsetup.Request{Header: callsetup.Header{{Name: "Expires", Value: "0"}}}, "200")
	b.hears("terminated;reason=timeout")
	again(&callsetup.Request{}, "481")

	fetch := subscription(alice, config.GroupPath(fire), config.GroupKeysPath(fire))
	fetch.Header.Add("Expires", "0")
	id, _ := r.subscribe(management.ReceiveRequest{Request: fetch})
	(&watcher{rig: r, id: id, user: alice}).hears("terminated;reason=timeout document keys")

	b = r.watch(bob, fire).hears("document keys")
	r.handle(management.ReceiveResponse{Dialog: b.id, Response: &callsetup.Response{Status: 403}})
	b.hears("terminated;reason=deactivated")
}

func TestLimitsOnSubscriptions(t *testing.T) {
	r := newRig(t, func(r *rig) { r.cfg.MaxSubscriptions = 33 })
	oldest := r.watch(bob, fire).hears("document keys")
	for range 32 {
		r.watch(bob, fire)
	}
	oldest.hears("terminated;reason=probation;retry-after=60")
	r.watch(alice, fire)
	if _, got := r.subscribe(management.ReceiveRequest{Request: subscription(carol, config.GroupPath(police))}); got != "503" {
		t.Errorf("past the limit: %s", got)
	}
}

func TestKeysAreSealedOncePerMemberAndKeyPeriod(t *testing.T) {
	r := newRig(t)
	if r.seals != 0 {
		t.Error("keys are sealed before anyone asks")
	}
	key := r.watch(bob, fire).newest(fire)
	if r.watch(bob, fire).newest(fire) != key || r.seals != 1 {
		t.Errorf("%d seals for two clients of one user", r.seals)
	}
	if r.pass(keyPeriod); r.watch(bob, fire).newest(fire) != key || r.seals != 2 {
		t.Errorf("%d seals in two key periods", r.seals)
	}
}

func TestWhatReplacesAKey(t *testing.T) {
	for name, c := range map[string]struct {
		change          func(*rig)
		fire, temporary bool
	}{
		"a restart":         {change: (*rig).restart},
		"a new member":      {change: func(r *rig) { r.groups[0].Members = in(alice, bob, carol); r.setGroup(r.groups[0]) }},
		"a removed member":  {func(r *rig) { r.setGroup(directory.Group{ID: fire, Members: in(alice)}) }, true, true},
		"a removed user":    {func(r *rig) { r.removeUser(bob) }, true, true},
		"a disabled user":   {func(r *rig) { r.setUser(directory.User{ID: bob, Disabled: true}) }, true, true},
		"the other group's": {func(r *rig) { r.removeUser(carol) }, false, true},
		"a configuration":   {func(r *rig) { r.groups[0].Members = in(alice); r.restart() }, true, true},
		"a member who came and is not configured": {func(r *rig) {
			r.setGroup(directory.Group{ID: fire, Members: in(alice, bob, carol)})
			r.restart()
		}, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.want(200, alice, combine(both, fire, police))
			before := r.watch(alice, fire)
			before.notified()
			c.change(r)
			for range 2 {
				after := r.watch(alice, fire)
				changed := func(group string) bool { return after.newest(group) != string(before.keys[group][0].Secret) }
				if changed(fire) != c.fire || changed(both) != c.temporary {
					t.Errorf("new keys: fire %v, temporary %v", changed(fire), changed(both))
				}
				r.restart()
			}
		})
	}
}

func TestANewKeyIsSavedThenAnnouncedThenUsed(t *testing.T) {
	r := newRig(t)
	a, b := r.watch(alice, fire).hears("document keys"), r.watch(bob, fire).hears("document keys")
	old := a.newest(fire)
	r.diskErr = errors.New("the disk is full")
	r.setGroup(directory.Group{ID: fire, Members: in(alice)})
	a.hears("document")
	b.hears("no-document no-keys")
	if err := r.flush(); !errors.Is(err, r.diskErr) {
		t.Errorf("the flush: %v", err)
	}
	r.diskErr = nil
	r.pass(5 * time.Second)
	keys := a.hears("keys").keys[fire]
	if len(keys) != 2 || string(keys[0].Secret) != old || keys[1].Usable(r.now.Add(time.Second)) == nil || keys[1].Usable(r.now.Add(3*time.Second)) != nil {
		t.Fatalf("during the change: %+v", keys)
	}
	r.pass(5 * time.Second)
	if last := a.hears("keys").keys[fire]; len(last) != 1 || last[0].ID != keys[1].ID || last[0].Usable(time.Time{}) != nil {
		t.Errorf("afterwards: %+v", last)
	}
	b.hears("")
}

func TestANewMemberGetsTheKeyOnceThatIsOnRecord(t *testing.T) {
	r := newRig(t)
	r.holdDisk = true
	r.setGroup(directory.Group{ID: fire, Members: in(alice, bob, carol)})
	c := r.watch(carol, fire).hears("document")
	r.releaseDisk()
	c.hears("keys")
	r.setUser(directory.User{ID: carol, Disabled: true})
	c.hears("terminated;reason=rejected")
}

func TestSealingThatFailsIsTriedAgain(t *testing.T) {
	r := newRig(t)
	out, _ := r.f.Handle(r.now, management.ReceiveRequest{ID: 99, Request: subscription(bob, config.GroupKeysPath(fire))})
	check := out[0].(management.Check)
	r.must(check.Claim.Verify(r.now, nil, r.checkToken))
	out, _ = r.f.Handle(r.now, management.Checked(check))
	seal := out[1].(management.Seal)
	if seal.Work.Run(rand.Reader, r.now, nil) == nil {
		t.Error("keys are sealed without a keyring")
	}
	r.handle(management.Sealed(seal))
	b := (&watcher{rig: r, id: 99, user: bob}).hears("")
	r.pass(5 * time.Second)
	b.hears("keys")
}

// BenchmarkStart has 10,000 users, each in 10 of 1,000 groups, beside the directory's own cost.
func BenchmarkStart(b *testing.B) {
	r := newRig(b, func(r *rig) {
		r.users, r.groups = make([]directory.User, 10_000), make([]directory.Group, 1000)
		for i := range r.users {
			r.users[i].ID = fmt.Sprintf("sip:user%d@example.org", i)
			for j := range 10 {
				g := &r.groups[(i+97*j)%1000]
				g.ID, g.Members = fmt.Sprintf("sip:group%d@example.org", (i+97*j)%1000), append(g.Members, directory.Member{User: r.users[i].ID})
			}
		}
	})
	b.Run("directory", func(b *testing.B) {
		for b.Loop() {
			keytest.Must(directory.New(r.users, r.groups))
		}
	})
	b.Run("first", func(b *testing.B) {
		for b.Loop() {
			clear(r.disk)
			r.restart()
		}
	})
	b.Run("again", func(b *testing.B) {
		for b.Loop() {
			r.restart()
		}
	})
}
