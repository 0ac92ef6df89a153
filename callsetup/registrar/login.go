package registrar

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

// renewalTime is how long a client whose access token has expired keeps its calls while it brings another.
const renewalTime = time.Minute

const tokenExpired = "the access token has expired; authorise again with a new one"

// A Login is the authentication of a user that an access token descends from.
type Login struct {
	ID    string
	Began time.Time
	// Expires is when a client whose registration rests on the token alone has to bring a new one. Its
	// refreshes are refused from then on, and a minute later it is released. Zero means never.
	Expires time.Time

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// LoginRenewed says that a login has got a new access token. Its clients need not present that.
type LoginRenewed struct {
	User  string
	Login Login
}

// Revoked says that [Config.Admit] may now refuse some of a user's clients. Those lose their registrations.
type Revoked struct {
	User string

	_ [0]func() // as in Login
}

// RemoveSubscriber removes a subscriber, and what it has registered.
type RemoveSubscriber struct {
	PublicID string

	_ [0]func() // as in Login
}

func (LoginRenewed) event()     {}
func (Revoked) event()          {}
func (RemoveSubscriber) event() {}

// Login returns what the client's last token came from, or nil. It must not be changed. It has no
// expiry if a challenge or an IMS core vouches for the registration, which then bounds the service.
func (b *Binding) Login() *Login { return b.login }

// Bound says that a client has presented a token, whose login is now its [Binding.Login].
type Bound struct {
	Binding *Binding

	_ [0]func() // as in Login
}

func (Bound) output() {}

// admission returns the refusal of a client that is revoked, or nil.
func (r *Function) admission(c directory.Client, login *Login) *callsetup.Response {
	if r.cfg.Admit == nil {
		return nil
	}
	if err := r.cfg.Admit(c, login); err != nil {
		return r.unauthorised(err.Error())
	}
	return nil
}

func (r *Function) revoked(user string) {
	for _, b := range slices.Clone(r.byUser[user]) {
		if r.admission(b.client, b.login) == nil {
			continue
		}
		r.releaseAll(b)
		// A core's registration stands for the user's other devices too.
		if !b.reg.viaCore && len(b.reg.bindings) == 0 {
			r.deregister(b.reg)
		}
	}
}

func (r *Function) removeSubscriber(publicID string) {
	publicID = identity(publicID)
	delete(r.subscribers, publicID)
	for _, reg := range slices.Clone(r.byPublicID[publicID]) {
		r.deregister(reg)
	}
}

func (r *Function) setLogin(b *Binding, login *Login) {
	b.login = login
	if login == nil {
		return
	}
	// A standard client publishes once and for ever (TS 24.379 7.2.2), and would never learn of the expiry.
	if b.reg.viaCore || r.subscribers[b.reg.publicID] != nil {
		b.login = &Login{ID: login.ID, Began: login.Began}
	}
	r.wakeAt(b.lastMoment())
	r.emit(Bound{Binding: b})
}

func (r *Function) loginRenewed(ev LoginRenewed) {
	for _, b := range r.byUser[ev.User] {
		if until := b.expires(); !until.IsZero() && b.login.ID == ev.Login.ID && ev.Login.Expires.After(until) {
			b.login = &ev.Login
		}
	}
}

func (b *Binding) expires() time.Time {
	if b.login == nil {
		return time.Time{}
	}
	return b.login.Expires
}

// lastMoment is when the client is released unless it brings a new token, or zero.
func (b *Binding) lastMoment() time.Time {
	if b.expires().IsZero() {
		return time.Time{}
	}
	return b.expires().Add(renewalTime)
}

func (r *Function) expired(b *Binding) bool {
	return !b.expires().IsZero() && !r.now.Before(b.expires())
}

// within shortens a lifetime to what a token leaves, so that the client's own refresh comes in time.
func (r *Function) within(lifetime time.Duration, expires time.Time) time.Duration {
	if expires.IsZero() {
		return lifetime
	}
	return min(lifetime, renewalTime+max(expires.Sub(r.now), 0).Truncate(time.Second))
}

// restsOnToken bounds a registration that nothing but an access token vouches for, and reports
// whether that token has expired. own and a may be nil.
func (r *Function) restsOnToken(w *parsedRegister, own *registration, a *approval) (expired bool) {
	switch {
	case w.proven:
	case a != nil && a.login != nil:
		w.lifetime = r.within(w.lifetime, a.login.Expires)
	case a == nil && own != nil:
		for _, b := range own.bindings {
			w.lifetime, expired = r.within(w.lifetime, b.expires()), expired || r.expired(b)
		}
	}
	return expired
}
