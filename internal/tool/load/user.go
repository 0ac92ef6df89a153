package load

import (
	"context"
	"crypto/rand"
	"fmt"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mikey"
)

// A user is one simulated client's registration.
type user struct {
	rig                          *rig
	site                         *site
	server                       string // its public service identity
	agent                        *sipua.UA
	id, clientID, contact, token string
	protection                   *callsetup.Protection // nil in the clear
	ready                        chan error

	mu           sync.Mutex
	registration *registration.Machine
	timer        *time.Timer
	caller       *caller // nil for one who is in no call
	extra        *extra  // nil but for one who makes ordinary load
}

func (r *rig) newUser(n int, token string) (*user, error) {
	at := r.layout.serverOf(n)
	u := &user{rig: r, site: r.sites[at], server: r.layout.psi(at), id: r.layout.userID(n), clientID: uuid.New().URN(), token: token}
	u.agent, u.ready = u.site.agents[n/len(r.sites)%len(u.site.agents)], make(chan error, 1)
	u.contact = u.agent.Contact(fmt.Sprint("user", n))
	var err error
	if !r.plan.Plain {
		u.protection = &callsetup.Protection{User: u.id}
		if u.protection.Key, err = mikey.NewKey(rand.Reader, mikey.CSK); err != nil {
			return nil, err
		}
	}
	u.registration, err = registration.NewMachine(registration.Config{
		User: u.id, ClientID: u.clientID, Server: u.server, Contact: u.contact, KeepAlive: r.keepAlive, Rand: rand.Reader,
		Settings: callsetup.ClientSettings{Multiplexing: new(true)},
	})
	r.byContact.Store(u.contact, u)
	return u, err
}

func (u *user) do(f func()) {
	u.mu.Lock()
	defer u.mu.Unlock()
	f()
}

// register returns once the user is authorised and has published its settings.
func (u *user) register(ctx context.Context) error {
	u.do(func() { u.tellRegistration(registration.Start{}) })
	if err := await(ctx, u.ready); err != nil {
		return fmt.Errorf("registering %s: %w", u.id, err)
	}
	return nil
}

func (u *user) tellRegistration(ev registration.Event) {
	outputs, err := u.registration.Handle(time.Now(), ev)
	if err != nil {
		offer(u.ready, err)
	}
	for _, o := range outputs {
		switch o := o.(type) {
		case registration.NeedToken:
			defer u.tellRegistration(registration.Token{AccessToken: u.token, Protected: u.protection != nil})
		case *registration.Upload:
			defer u.uploadCSK(o)
		case registration.SendSIP:
			if send, ok := o.Output.(callsetup.SendRequest); ok {
				u.send(send)
			}
		case registration.Authorized:
			offer(u.ready, nil)
		case registration.Failed:
			offer(u.ready, o.Err)
		}
	}
	u.stopTimer()
	if at, running := u.registration.Deadline(); running {
		u.timer = time.AfterFunc(time.Until(at), func() { u.do(func() { u.tellRegistration(registration.Tick{}) }) })
	}
}

func (u *user) stopTimer() {
	if u.timer != nil {
		u.timer.Stop()
	}
}

func (u *user) send(o callsetup.SendRequest) {
	req := *o.Request
	var err error
	req.Body, err = u.protection.Protect(rand.Reader, req.Body)
	if err != nil {
		u.rig.tally.count(err)
		offer(u.ready, err)
		return
	}
	times, sent := &u.rig.publishes, time.Now()
	if req.Method == callsetup.MethodRegister {
		times = &u.rig.registers
	}
	u.agent.Send(&req, sipua.Flow{}, u.onResponse(req.Method, func(res *callsetup.Response) {
		times.add(time.Since(sent))
		u.tellRegistration(registration.ReceiveSIP{Event: callsetup.ReceiveResponse{ID: o.ID, Response: res}})
	}))
}

func (u *user) uploadCSK(upload *registration.Upload) {
	ring, err := u.site.kms.Keyring(rand.Reader, time.Now(), u.id)
	if err != nil {
		u.rig.tally.count(err)
		offer(u.ready, err)
		return
	}
	u.tellRegistration(upload.Run(rand.Reader, time.Now(), u.protection.Key, ring))
}

// onResponse counts a request's outcome, and runs done under the lock with the body in the clear.
func (u *user) onResponse(method callsetup.Method, done func(*callsetup.Response)) func(*callsetup.Response) {
	return func(res *callsetup.Response) {
		opened := *res
		var err error
		if opened.Body, err = u.protection.Unprotect(res.Body); res.Final() {
			if err == nil {
				err = res.Err()
			}
			u.count(string(method), err)
		}
		u.do(func() { done(&opened) })
	}
}

func (u *user) count(request string, err error) {
	if err != nil {
		err = fmt.Errorf("%s of %s: %w", request, u.id, err)
	}
	u.rig.tally.count(err)
}

// offer sends without waiting: only the first outcome counts.
func offer[T any](to chan<- T, value T) {
	select {
	case to <- value:
	default:
	}
}

// drain drops an outcome that nobody waited for.
func drain[T any](from <-chan T) {
	select {
	case <-from:
	default:
	}
}

// setUpTimeout outlasts a SIP transaction, so that its failure gives the cause.
const setUpTimeout = 70 * time.Second

func await(ctx context.Context, outcome <-chan error) error {
	select {
	case err := <-outcome:
		return err
	case <-time.After(setUpTimeout):
		return errNoAnswer
	case <-ctx.Done():
		return ctx.Err()
	}
}
