package management_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/management"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// Alice dispatches. She and bob are in fire, and she and carol in police.
const (
	alice, bob, carol = "sip:alice@example.org", "sip:bob@example.org", "sip:carol@example.org"
	bobData           = "sip:bob@data.example.org"
	fire, police      = "sip:fire@example.org", "sip:police@example.org"
	flood, both       = "sip:flood@example.org", "sip:both@example.org"
	gms, creationXUI  = "sip:gms@example.org", "sip:groups@example.org"
	device, keyPeriod = "urn:uuid:1", 30 * 24 * time.Hour
)

var (
	epoch  = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	issuer = sync.OnceValue(func() *kms.KMS {
		return keytest.Must(kms.New(kms.Config{URI: "kms.example.org", KeyPeriod: keyPeriod, Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	})
	rings sync.Map
)

func ringOf(uri string, now time.Time) *mikey.Keyring {
	name := fmt.Sprint(uri, issuer().Domain().Period(now))
	ring, ok := rings.Load(name)
	if !ok {
		ring, _ = rings.LoadOrStore(name, keytest.Must(issuer().Keyring(rand.Reader, now, uri)))
	}
	return ring.(*mikey.Keyring)
}

func in(users ...string) (members []directory.Member) {
	for _, user := range users {
		members = append(members, directory.Member{User: user})
	}
	return members
}

// A rig is a function with a disk, and subscribers who answer every NOTIFY.
type rig struct {
	testing.TB
	cfg    management.Config
	users  []directory.User
	groups []directory.Group
	dir    *directory.Directory
	f      *management.Function
	now    time.Time

	disk     map[string][]byte
	diskErr  error
	holdDisk bool // leaves a Save for the test to finish
	held     []management.Save
	seals    int
	// inTheClear, if set, is told of each key in place of its being sealed.
	inTheClear func(to, secret string)

	answers   map[management.ID]management.SendHTTP
	responses map[management.ID]*callsetup.Response
	notices   map[management.ID][]*callsetup.Request
	flushes   map[management.ID]error
	discarded []string
	asks      []management.AskPartner
}

func newRig(t testing.TB, changes ...func(*rig)) *rig {
	r := &rig{
		TB: t, now: epoch, disk: map[string][]byte{"kms/other": {1}},
		cfg:    management.Config{Rand: rand.Reader, Domain: "example.org", Root: "https://example.org/xcap/", GMS: gms, CreationXUI: creationXUI, Protect: true},
		users:  []directory.User{{ID: alice, Rights: directory.DispatcherRights()}, {ID: bob, DataID: bobData, Rights: directory.StandardRights()}, {ID: carol}},
		groups: []directory.Group{{ID: fire, Members: in(alice, bob), Protected: true}, {ID: police, Members: in(alice, carol)}},
	}
	for _, change := range changes {
		change(r)
	}
	r.restart()
	return r
}

func (r *rig) must(err error) {
	if err != nil {
		r.Helper()
		r.Fatal(err)
	}
}

func (r *rig) restart() {
	r.Helper()
	r.answers, r.responses = map[management.ID]management.SendHTTP{}, map[management.ID]*callsetup.Response{}
	r.notices, r.flushes, r.held = map[management.ID][]*callsetup.Request{}, map[management.ID]error{}, nil
	var err error
	r.dir, err = directory.NewWithForeign(r.users, r.groups, func(id string) bool { return strings.HasSuffix(id, "@partner.example") })
	r.must(err)
	r.cfg.Directory, r.cfg.Records = r.dir, maps.Clone(r.disk)
	r.f, err = management.NewFunction(r.cfg)
	r.must(err)
	r.must(r.flush())
}

func (r *rig) flush() error {
	id := r.f.NewID()
	r.handle(management.Flush{ID: id})
	if err, ok := r.flushes[id]; ok {
		return err
	}
	return errors.New("the flush has no answer")
}

func (r *rig) holder(user string) registrar.Holder {
	h := registrar.Holder{User: user, DataUser: user}
	if u := r.dir.User(user); u != nil {
		h.DataUser = u.DataID
	}
	return h
}

// checkToken takes "USER", or "USER cms" or "USER gms" for one scope only.
func (r *rig) checkToken(token string, groups bool) (registrar.Holder, error) {
	user, scope, _ := strings.Cut(token, " ")
	if user == "later" {
		return registrar.Holder{}, registrar.ErrTryLater
	} else if !strings.HasPrefix(user, "sip:") || scope != "" && (scope == "gms") != groups {
		return r.holder(user), errors.New("bad token")
	}
	return r.holder(user), nil
}

func (r *rig) handle(ev management.Event) {
	r.Helper()
	for queue := []management.Event{ev}; len(queue) > 0; queue = queue[1:] {
		out, err := r.f.Handle(r.now, queue[0])
		r.must(err)
		for _, o := range out {
			switch o := o.(type) {
			case management.SendHTTP:
				r.answers[o.ID] = o
			case management.SendResponse:
				r.responses[o.ID] = o.Response
			case management.Flushed:
				r.flushes[o.ID] = o.Err
			case management.Discarded:
				r.discarded = append(r.discarded, o.Group)
			case management.AskPartner:
				r.asks = append(r.asks, o)
			case management.DirectoryChanged:
				queue = append(queue, management.GroupChanged(o))
			case management.SendNotify:
				r.notices[o.Dialog] = append(r.notices[o.Dialog], o.Request)
				queue = append(queue, management.ReceiveResponse{Dialog: o.Dialog, Response: &callsetup.Response{Status: 200}})
			case management.Check:
				_ = o.Claim.Verify(r.now, ringOf(gms, r.now), r.checkToken) // the response tells
				queue = append(queue, management.Checked(o))
			case management.Seal:
				if r.seals++; r.inTheClear != nil {
					o.Work.RunInTheClear(r.now.Add(keyPeriod), r.inTheClear)
				} else {
					r.must(o.Work.Run(rand.Reader, r.now, ringOf(gms, r.now)))
				}
				queue = append(queue, management.Sealed(o))
			case management.Save:
				if r.holdDisk {
					r.held = append(r.held, o)
				} else {
					queue = append(queue, r.write(o))
				}
			}
		}
	}
}

func (r *rig) write(o management.Save) management.Saved {
	if r.diskErr == nil {
		maps.Copy(r.disk, o.Records)
		maps.DeleteFunc(r.disk, func(_ string, value []byte) bool { return value == nil })
	}
	return management.Saved{Err: r.diskErr}
}

func (r *rig) releaseDisk() {
	held := r.held
	r.holdDisk, r.held = false, nil
	for _, o := range held {
		r.handle(r.write(o))
	}
}

func (r *rig) pass(d time.Duration) {
	end := r.now.Add(d)
	for at, ok := r.f.Deadline(); ok && !at.After(end); at, ok = r.f.Deadline() {
		r.now = at
		r.handle(management.Tick{})
	}
	r.now = end
}

func (r *rig) setGroup(g directory.Group) {
	r.Helper()
	r.must(r.dir.SetGroup(g))
	r.changed(g.ID)
}

func (r *rig) changed(groups ...string) {
	for _, id := range groups {
		r.handle(management.GroupChanged{Group: id})
		r.handle(management.GroupChanged{Group: r.dir.RegroupedInto(id)})
	}
}

func (r *rig) setUser(u directory.User) {
	r.must(r.dir.SetUser(u))
	r.handle(management.UserChanged{User: u.ID})
}

func (r *rig) removeUser(id string) {
	groups := r.dir.GroupsOf(id)
	r.dir.RemoveUser(id)
	r.handle(management.UserChanged{User: id})
	r.changed(groups...)
}

func (r *rig) send(user string, req management.ReceiveHTTP) management.ID {
	r.Helper()
	req.ID, req.From = r.f.NewID(), r.holder(user)
	r.handle(req)
	return req.ID
}

func (r *rig) want(status int, user string, req management.ReceiveHTTP) management.SendHTTP {
	r.Helper()
	a := r.answers[r.send(user, req)]
	if a.Status != status {
		r.Fatalf("%s %v by %s: status %d, want %d: %s", req.Method, req.Path, user, a.Status, status, a.Body)
	}
	return a
}

func get(p config.Path) management.ReceiveHTTP { return management.ReceiveHTTP{Method: "GET", Path: p} }

func remove(id string) management.ReceiveHTTP {
	return management.ReceiveHTTP{Method: "DELETE", Path: config.GroupPath(id)}
}

func group(id string, users ...string) *config.Group {
	g := &config.Group{URI: id}
	for _, user := range users {
		g.Members = append(g.Members, config.Member{URI: user})
	}
	return g
}

func put(g *config.Group) management.ReceiveHTTP {
	return management.ReceiveHTTP{Method: "PUT", Path: config.NewGroupPath(creationXUI, g.URI), ContentType: config.GroupContentType, Body: keytest.Must(g.Marshal())}
}

func post(p config.Path, op *config.GroupOperation) management.ReceiveHTTP {
	return management.ReceiveHTTP{Method: "POST", Path: p, ContentType: config.GroupOperationContentType, Body: keytest.Must(op.Marshal())}
}

func combine(id string, groups ...string) management.ReceiveHTTP {
	return post(config.NewGroupPath(creationXUI, id), &config.GroupOperation{Regroup: &config.Group{URI: id, Temporary: &config.Temporary{Constituents: groups}}})
}

func (r *rig) document(user, id string) *config.Group {
	r.Helper()
	return keytest.Must(config.ParseGroup(r.want(200, user, get(config.GroupPath(id))).Body))
}

func subscription(token string, paths ...config.Path) *callsetup.Request {
	req := &callsetup.Request{Method: callsetup.MethodSubscribe, URI: gms}
	var uris []string
	for _, p := range paths {
		uris = append(uris, p.String())
	}
	req.Body.Add(mcpttinfo.ContentType, keytest.Must((&mcpttinfo.Info{AccessToken: token}).Marshal()))
	req.Body.Add(callsetup.ResourceListsContentType, keytest.Must(callsetup.NewResourceLists(uris...).Marshal()))
	return req
}

// subscribe returns the status with its warning code, if any.
func (r *rig) subscribe(ev management.ReceiveRequest) (management.ID, string) {
	r.Helper()
	ev.ID = r.f.NewID()
	r.handle(ev)
	res := r.responses[ev.ID]
	if warnings := res.Header.Warnings(); len(warnings) > 0 {
		return ev.ID, fmt.Sprint(res.Status, " ", int(warnings[0].Code))
	}
	return ev.ID, fmt.Sprint(res.Status)
}

// A watcher is a user's subscription to a group's document and keys.
type watcher struct {
	*rig
	id   management.ID
	user string
	keys map[string][]mikey.Key // by group
}

func (r *rig) watch(user, group string) *watcher {
	r.Helper()
	id, status := r.subscribe(management.ReceiveRequest{Request: subscription(user, config.GroupPath(group), config.GroupKeysPath(group))})
	if status != "200" {
		r.Fatalf("%s subscribes to %s: %s", user, group, status)
	}
	return &watcher{rig: r, id: id, user: user}
}

// notified returns a word for each NOTIFY since it was last called.
func (w *watcher) notified() string {
	w.Helper()
	var words []string
	for _, req := range w.notices[w.id] {
		if state := req.Header.Get("Subscription-State"); state != "" {
			words = append(words, state)
		}
		if len(req.Body) == 0 {
			continue
		}
		diff := keytest.Must(config.ParseXCAPDiff(req.Body[0].Data))
		for _, d := range diff.Documents {
			words = append(words, map[bool]string{true: "document", false: "no-document"}[d.NewETag != ""])
		}
		for _, e := range diff.Elements {
			if w.keys = map[string][]mikey.Key{}; e.Keys == nil {
				words = append(words, "no-keys")
				continue
			}
			words = append(words, "keys")
			own := config.TemporaryKeys{TemporaryGroup: keytest.Must(config.ParsePath(e.Selector)).Name, Keys: e.Keys.GMK.Keys}
			for _, list := range append(e.Keys.GMK.Regrouped, own) {
				for _, k := range list.Keys {
					opened, err := ringOf(w.user, w.now).Open(k.Message, gms)
					w.must(err)
					w.keys[list.TemporaryGroup] = append(w.keys[list.TemporaryGroup], opened.Key)
				}
			}
		}
	}
	delete(w.notices, w.id)
	return strings.Join(words, " ")
}

func (w *watcher) hears(want string) *watcher {
	w.Helper()
	if got := w.notified(); got != want {
		w.Fatalf("%s is told %q, want %q", w.user, got, want)
	}
	return w
}

// newest returns the secret of a group's latest key.
func (w *watcher) newest(group string) string {
	w.Helper()
	w.notified()
	for _, key := range slices.Backward(w.keys[group]) {
		return string(key.Secret)
	}
	w.Fatalf("%s has no key of %s", w.user, group)
	return ""
}
