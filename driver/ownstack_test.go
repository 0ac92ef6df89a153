package driver_test

import (
	"bytes"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/documents"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/internal/testing/keytest"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/mikey/kms"
)

// A town is a server and two clients that have registered, all on tiny stacks. It must run in a synctest bubble.
type town struct {
	*testing.T
	server     *ownServer
	alice, bob *ownClient

	mu   sync.Mutex
	wire map[string][]string // by user: the requests and refusals on that connection, those to the client marked "<"
}

func newTown(t *testing.T) *town {
	issuer := keytest.Must(kms.New(kms.Config{URI: "kms.example.org", Secrets: keytest.Must(kms.GenerateSecrets(rand.Reader))}))
	keysOf := func(ids ...string) *mikey.Keyring {
		return keytest.Must(issuer.Keyring(rand.Reader, time.Now(), ids...))
	}
	w := &town{T: t, server: newOwnServer(t, keysOf(psi, dataPSI, gms)), wire: map[string][]string{}}
	join := func(user string, number uint64) *ownClient {
		near, far := connect(user, psi)
		near.onWire, far.onWire = w.tap(user, ""), w.tap(user, "<")
		c := newOwnClient(t, user, keysOf(user), near, &http.Client{Transport: w.server})
		near.onRequest = c.serve
		w.server.listen(far, number)
		c.registration.Post(registration.Start{})
		return c
	}
	w.alice, w.bob = join(alice, 1), join(bob, 2)
	next[documents.Ready](w.alice)
	next[documents.Ready](w.bob)
	w.sent(alice)
	w.sent(bob)
	return w
}

func (w *town) tap(user, mark string) func(string) {
	return func(summary string) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.wire[user] = append(w.wire[user], mark+summary)
	}
}

// sent returns what has been on a user's connection since it was last asked.
func (w *town) sent(user string) string {
	synctest.Wait()
	w.mu.Lock()
	defer w.mu.Unlock()
	text := strings.Join(w.wire[user], ", ")
	delete(w.wire, user)
	return text
}

func (w *town) wantSent(user, want string) {
	w.Helper()
	if got := w.sent(user); got != want {
		w.Fatalf("%s's connection has had %q, want %q", user, got, want)
	}
}

// next waits until all is quiet, and takes the client's first output of a type.
func next[T any](c *ownClient) (found T) {
	c.t.Helper()
	synctest.Wait()
	at, others := -1, ""
	c.loop.Do(func() {
		at = slices.IndexFunc(c.outputs, func(o any) bool {
			var ok bool
			found, ok = o.(T)
			return ok
		})
		if at >= 0 {
			c.outputs = slices.Delete(c.outputs, at, at+1)
		} else {
			others = fmt.Sprintf("%+v", c.outputs)
		}
	})
	if at < 0 {
		c.t.Fatalf("%s has had no %T, only %s", c.user, found, others)
	}
	return found
}

// do hands the call machine an event that needs a new ID, and returns that.
func (c *ownClient) do(event func(call.ID) call.Event) (id call.ID) {
	c.loop.Do(func() {
		id = c.callMachine.NewID()
		c.calls.Tell(event(id))
	})
	return id
}

func (c *ownClient) place(o call.Options) call.ID {
	return c.do(func(id call.ID) call.Event { return call.Place{Call: id, Options: o, Ports: c.openPorts()} })
}

func (w *town) affiliate() {
	for _, c := range []*ownClient{w.alice, w.bob} {
		c.loop.Do(func() {
			c.affiliation.Tell(affiliation.Affiliate{
				Result: c.affiliationMachine.NewID(), Change: affiliation.Change{Join: []string{fire}},
			})
		})
		if done := next[affiliation.Completed](c); done.Err != nil {
			w.Fatal(done.Err)
		}
		w.sent(c.user)
	}
}

func inTown(t *testing.T, name string, test func(*town)) {
	t.Run(name, func(t *testing.T) { synctest.Test(t, func(t *testing.T) { test(newTown(t)) }) })
}

// One adapter, the tiny stack, runs all five machines of a client and all five of a server.
func TestOneAdapterDrivesEverySIPMachine(t *testing.T) {
	inTown(t, "both clients get the same group key", func(w *town) {
		a, b := w.alice.groupKey, w.bob.groupKey
		if len(a) != 1 || len(b) != 1 || len(a[0].Secret) != 16 || !bytes.Equal(a[0].Secret, b[0].Secret) {
			w.Fatalf("keys %v and %v", a, b)
		}
	})
	inTown(t, "an established call ends by BYE", func(w *town) {
		w.affiliate()
		id := w.alice.place(call.Options{Group: fire})
		if info := next[call.Established](w.bob).Info; info.Group != fire || !info.Encrypted {
			w.Fatalf("Bob is in %+v", info)
		}
		w.wantSent(alice, "INVITE, ACK")
		w.wantSent(bob, "<INVITE, <ACK")
		w.alice.calls.Post(call.Watch{Call: id})
		if in := next[call.ParticipantsChanged](w.alice).Participants; len(in) != 2 {
			w.Fatalf("in the call: %+v", in)
		}
		w.wantSent(alice, "SUBSCRIBE conference, <NOTIFY")
		w.alice.calls.Post(call.Hangup{Call: id})
		if got := w.sent(alice); !strings.Contains(got, "BYE") ||
			!strings.Contains(got, "last SUBSCRIBE") || strings.Contains(got, "CANCEL") {
			w.Fatalf("hanging up sends %q", got)
		}
		w.wantSent(bob, "<BYE")
		if ended := next[call.Ended](w.bob); ended.Err != nil {
			w.Fatal(ended.Err)
		}
	})
	inTown(t, "a call that rings ends by CANCEL", func(w *town) {
		w.bob.configure(true)
		id := w.alice.place(call.Options{Kind: call.Private, Users: []string{bob}, Commencement: call.Manual})
		if !next[call.Started](w.bob).Ringing {
			w.Fatal("it does not ring")
		}
		w.alice.calls.Post(call.Hangup{Call: id})
		w.wantSent(alice, "INVITE, CANCEL, <487")
		w.wantSent(bob, "<INVITE, <CANCEL, 487")
		if ended := next[call.Ended](w.bob); !errors.Is(ended.Err, errCancelled) {
			w.Fatalf("Bob's call ends with %v", ended.Err)
		}
	})
	inTown(t, "a refused INVITE leaves no dialog", func(w *town) {
		w.alice.place(call.Options{Kind: call.Private, Users: []string{"sip:nobody@example.org"}})
		if _, refused := errors.AsType[*callsetup.Refusal](next[call.Completed](w.alice).Err); !refused {
			w.Fatal("the call is not refused")
		}
		if left := slices.AppendSeq(slices.Collect(w.server.calls.Dialogs()), w.alice.calls.Dialogs()); len(left) > 0 {
			w.Fatalf("%d dialogs are left", len(left))
		}
	})
	inTown(t, "a call-back is asked for", func(w *town) {
		w.alice.do(func(id call.ID) call.Event { return call.RequestCallBack{Result: id, User: bob} })
		if asked := next[call.CallBackRequested](w.bob); asked.User != alice {
			w.Fatalf("asked by %q", asked.User)
		}
	})
	inTown(t, "short data arrives, and a timer confirms it", func(w *town) {
		message := shortdata.Message{To: bob, Payloads: mcdata.Text("hello").Payloads, Notify: mcdata.NotifyDeliveryAndRead}
		w.alice.data.Post(shortdata.Post{Message: message})
		if got := next[shortdata.Received](w.bob).Message; got.From != alice || string(got.Payloads[0].Content) != "hello" {
			w.Fatalf("Bob gets %+v", got)
		}
		w.wantSent(bob, "<MESSAGE")
		time.Sleep(120 * time.Millisecond) // TDU1
		w.wantSent(bob, "MESSAGE")
		next[shortdata.Notified](w.alice)
	})
	inTown(t, "subscriptions are refreshed", func(w *town) {
		time.Sleep(refreshInterval)
		// The driver repeats the one for affiliations. The documents machine builds its own.
		got := w.sent(alice)
		if strings.Count(got, "SUBSCRIBE presence") != 1 || strings.Count(got, "SUBSCRIBE xcap-diff") != 1 {
			w.Fatalf("sent %q", got)
		}
	})
	inTown(t, "a client logs off, and is then out of reach", func(w *town) {
		w.bob.documents.Post(documents.Stop{})
		w.wantSent(bob, "last SUBSCRIBE, <last NOTIFY")
		w.bob.registration.Post(registration.Stop{})
		next[registration.Stopped](w.bob)
		if clients := w.server.clientsOf(bob); len(clients) > 0 {
			w.Fatalf("the server still has %v", clients)
		}
	})
}
