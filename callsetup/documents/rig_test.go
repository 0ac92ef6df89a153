package documents_test

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

const (
	alice, bob, gms    = "sip:alice@example.org", "sip:bob@example.org", "sip:gms@example.org"
	fire, police, both = "sip:fire@example.org", "sip:police@example.org", "sip:both@example.org"
	root               = "https://example.org/xcap"
)

var (
	epoch   = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	initial = &config.InitialConfig{CMS: "cms.example.org", CMSRoot: root, GMSURI: gms, GMSRoot: root + "/", GroupCreationXUI: "sip:groups@example.org"}
	profile = config.UserProfilePath(alice, 0)
	rings   = sync.OnceValue(func() map[string]*mikey.Keyring {
		issuer := keytest.Must(kms.New(kms.Config{URI: "kms.example.org", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
		rings := map[string]*mikey.Keyring{}
		for _, uri := range []string{alice, bob, gms} {
			rings[uri] = keytest.Must(issuer.Keyring(rand.Reader, epoch, uri))
		}
		return rings
	})
)

func short(uri string) string {
	name, _, _ := strings.Cut(strings.TrimPrefix(uri, "sip:"), "@")
	return name
}

// A rig is a machine that never jitters, whose outputs read as words.
type rig struct {
	testing.TB
	m       *documents.Machine
	now     time.Time
	ring    *mikey.Keyring
	dialogs map[string]callsetup.ID // "cms" and "gms"
	fetches []*documents.Fetch
}

func newRig(t testing.TB) *rig {
	cfg := documents.Config{User: alice, InstanceID: "urn:uuid:1", Contact: "sip:192.0.2.1", Initial: initial, Rand: io.LimitReader(nil, 0)}
	return &rig{TB: t, m: keytest.Must(documents.NewMachine(cfg)), now: epoch, ring: rings()[alice], dialogs: map[string]callsetup.ID{}}
}

// readyRig is in fire and police, neither of them protected.
func readyRig(t testing.TB) *rig {
	r := newRig(t)
	r.on(documents.Start{Keys: true}, "subscribe cms 3")
	r.accept("cms")
	r.on(r.notify("cms", changed(profile, "p1")), "fetch profile")
	r.on(r.serve("p1", profileOf(fire, police)), "changed profile, subscribe gms 4")
	r.accept("gms")
	r.on(r.notify("gms", changed(config.GroupPath(fire), "f1")), "fetch fire")
	r.on(r.serve("f1", &config.Group{URI: fire, ProtectMedia: new(false)}), "changed fire, ready")
	return r
}

func (r *rig) on(ev documents.Event, want string) {
	r.Helper()
	if got := r.handle(ev); got != want {
		r.Fatalf("on %T: %q, want %q", ev, got, want)
	}
}

func (r *rig) handle(ev documents.Event) string {
	out, err := r.m.Handle(r.now, ev)
	if err != nil {
		return "error"
	}
	var words []string
	for _, o := range out {
		words = append(words, r.describe(o))
	}
	return strings.Join(slices.DeleteFunc(words, func(s string) bool { return s == "" }), ", ")
}

func (r *rig) describe(o documents.Output) string {
	switch o := o.(type) {
	case *documents.Subscribe:
		return r.handle(o.Run(nil, r.now, "token", nil, nil)) + map[bool]string{true: " with a new token"}[o.Refused]
	case documents.SendSIP:
		return r.describeSIP(o.Output)
	case *documents.Fetch:
		r.fetches = append(r.fetches, o)
		group, _ := keytest.Must(config.ParsePath(strings.TrimPrefix(o.URL, root))).Group()
		return strings.TrimSpace("fetch " + cmp.Or(short(group), "profile") + " " + o.IfNoneMatch)
	case *documents.Open:
		return r.handle(o.Run(r.ring))
	case documents.Changed:
		return "changed " + short(cmp.Or(o.Group, &config.Group{URI: "profile"}).URI)
	case documents.Rekeyed:
		word := "keys " + short(o.Group)
		for _, key := range o.Keys {
			word += " " + key.Parameters.Text
		}
		return word
	case documents.Removed:
		return "removed " + short(o.Group)
	case documents.Failed:
		return strings.TrimSpace(map[bool]string{false: "failed ", true: "fatal "}[o.Fatal] + short(o.Group))
	}
	return "ready"
}

func (r *rig) describeSIP(o callsetup.Output) string {
	subscribe := func(dialog callsetup.ID, req *callsetup.Request) string {
		r.dialogs[req.URI[4:7]] = dialog
		return fmt.Sprint("subscribe ", req.URI[4:7], " ", len(keytest.Must(req.Body.Recipients())))
	}
	switch o := o.(type) {
	case callsetup.OpenDialog:
		return subscribe(o.Dialog, o.Request)
	case callsetup.SendRequest:
		return subscribe(o.Dialog, o.Request)
	case callsetup.EndDialog:
		return map[bool]string{false: "unsubscribe", true: "drop"}[o.Silent]
	case callsetup.SendResponse:
		return map[int]string{400: "error"}[o.Response.Status]
	}
	return fmt.Sprintf("%T", o)
}

func (r *rig) respond(server string, res *callsetup.Response) documents.Event {
	return documents.ReceiveSIP{Event: callsetup.ReceiveResponse{ID: r.dialogs[server], Response: res}}
}

func ended(dialog callsetup.ID) documents.Event {
	return documents.ReceiveSIP{Event: callsetup.DialogEnded{Dialog: dialog}}
}

func (r *rig) accept(server string) {
	r.Helper()
	r.on(r.respond(server, &callsetup.Response{Status: 200}), "")
}

// after checks the next deadline, and what happens then.
func (r *rig) after(wait time.Duration, want string) {
	r.Helper()
	if at, ok := r.m.Deadline(); !ok || at.Sub(r.now) != wait {
		r.Fatalf("the deadline is in %v (%v), want %v", at.Sub(r.now), ok, wait)
	}
	r.now = r.now.Add(wait)
	r.on(documents.Tick{}, want)
}

func changed(p config.Path, tag string) config.XCAPDiff {
	return config.XCAPDiff{Root: "https://elsewhere.example", Documents: []config.DocumentChange{{Selector: p.String(), NewETag: tag, PreviousETag: "0"}}}
}

func keysOf(group string, list config.KeyList) config.XCAPDiff {
	return config.XCAPDiff{Elements: []config.ElementChange{{Selector: config.GroupKeysPath(group).String(), Keys: &config.GroupKeys{GMK: &list}}}}
}

func sealed(purpose mikey.Purpose, from, to string, p mikey.Parameters) []config.KeyTransport {
	key := keytest.Must(mikey.NewKey(rand.Reader, purpose))
	key.Parameters = &p
	return []config.KeyTransport{{Message: keytest.Must(rings()[from].Seal(rand.Reader, epoch, key, mikey.Envelope{To: to}))}}
}

func gmk(name string) []config.KeyTransport {
	return sealed(mikey.GMK, gms, alice, mikey.Parameters{Text: name})
}

func (r *rig) notify(server string, diff config.XCAPDiff) documents.Event {
	return r.notifyWith(server, keytest.Must(diff.Marshal()))
}

func (r *rig) notifyWith(server string, data []byte) documents.Event {
	notify := &callsetup.Request{Body: callsetup.Body{{ContentType: config.XCAPDiffContentType, Data: data}}}
	return documents.ReceiveSIP{Event: callsetup.ReceiveRequest{Dialog: r.dialogs[server], Request: notify}}
}

func profileOf(groups ...string) *config.UserProfile {
	p := new(config.UserProfile)
	for _, id := range groups {
		p.Groups = append(p.Groups, config.GroupEntry{Entry: config.Entry{URI: id}})
	}
	return p
}

// serve and answer finish the oldest fetch.
func (r *rig) serve(tag string, doc interface{ Marshal() ([]byte, error) }) documents.Fetched {
	return r.answer(documents.Response{Status: 200, ETag: `"` + tag + `"`, Body: keytest.Must(doc.Marshal())})
}

func (r *rig) answer(res documents.Response) documents.Fetched {
	if len(r.fetches) == 0 {
		return documents.Fetched{}
	}
	f := r.fetches[0]
	r.fetches = r.fetches[1:]
	f.Take(res)
	return documents.Fetched{Fetch: f}
}
