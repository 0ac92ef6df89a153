// Package registrar is the server's side of getting in: SIP registration with digest
// and AKA (RFC 3261 10.3, RFC 3310), third-party registration behind an IMS core,
// service authorisation and settings for MCPTT and MCData (TS 24.379 and 24.282 7.3),
// and the client-server key (TS 33.180 9.2.1). It says who sent every other request.
package registrar

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/internal/strikes"
	"github.com/go-mcptt/mcptt/mikey"
)

// Config describes a registrar. Directory and Rand are required.
type Config struct {
	Domain       string // the digest realm, and the host in warnings
	PSI, DataPSI string // the public service identities of MCPTT and MCData
	Directory    *directory.Directory
	Rand         io.Reader

	// Subscribers are the SIP identities that have to answer a challenge. Any other
	// identity can be registered by a REGISTER with the access token of the user who has
	// it as MCPTT or MCData ID, unless SubscribersOnly is set.
	Subscribers     []Subscriber
	SubscribersOnly bool
	// ThirdPartyOnly leaves registering to an IMS core.
	ThirdPartyOnly bool
	// RequireProtection refuses a token that is not encrypted and signed under a CSK.
	RequireProtection bool
	// Admit, if set, is a look-up that says why a client may not be authorised, in words for a Warning.
	// The login is nil for a subscriber who needs no token. Hand in [Revoked] when the answer changes.
	Admit func(directory.Client, *Login) error

	// IPsec and TLS are the security mechanisms that are offered to a subscriber who asks for
	// an agreement (RFC 3329). With neither, one who requires that is refused with 420.
	IPsec *IPsec
	TLS   bool

	MaxRegistrations  int // zero means 100,000
	MaxClientsPerUser int // and contacts for each SIP identity; zero means 8
}

// A Function holds the registrations and the authorised clients. It is not safe for
// concurrent use.
type Function struct {
	cfg         Config
	subscribers map[string]*subscriber
	byPublicID  map[string][]*registration
	byUser      map[string][]*Binding
	count       int // of registrations

	secret  [32]byte // signs nonces and entity tags
	serial  int64    // of the last of those: a time that never repeats
	strikes strikes.Counter
	replays mikey.ReplayGuard

	now, wake time.Time
	out       []Output
}

// NewFunction returns a registrar with nobody registered.
func NewFunction(cfg Config) (*Function, error) {
	if cfg.Directory == nil || cfg.Rand == nil || cfg.MaxRegistrations < 0 || cfg.MaxClientsPerUser < 0 {
		return nil, errors.New("registrar: Directory and Rand are required, and no limit may be negative")
	}
	cfg.MaxRegistrations = cmp.Or(cfg.MaxRegistrations, 100000)
	cfg.MaxClientsPerUser = cmp.Or(cfg.MaxClientsPerUser, 8)
	var err error
	cfg.IPsec, err = cfg.IPsec.complete()
	if err != nil {
		return nil, err
	}
	r := &Function{
		cfg: cfg, subscribers: map[string]*subscriber{},
		byPublicID: map[string][]*registration{}, byUser: map[string][]*Binding{},
	}
	for _, secret := range [][]byte{r.secret[:], r.strikes.Salt[:]} {
		if _, err := io.ReadFull(cfg.Rand, secret); err != nil {
			return nil, fmt.Errorf("registrar: reading randomness: %w", err)
		}
	}
	if err := r.addSubscribers(cfg.Subscribers); err != nil {
		return nil, err
	}
	r.cfg.Subscribers = nil
	return r, nil
}

// CheckSubscribers returns the error that [NewFunction] would have for them.
func CheckSubscribers(all []Subscriber) error {
	return (&Function{subscribers: map[string]*subscriber{}}).addSubscribers(all)
}

func (r *Function) addSubscribers(all []Subscriber) error {
	for _, s := range all {
		if r.subscribers[identity(s.PublicID)] != nil {
			return fmt.Errorf("registrar: subscriber %q is listed twice", s.PublicID)
		}
		if err := r.setSubscriber(s); err != nil {
			return err
		}
	}
	return nil
}

// Handle takes one event and returns what to do, in order.
func (r *Function) Handle(now time.Time, ev Event) (out []Output, err error) {
	r.now = now
	switch ev := ev.(type) {
	case ReceiveRequest:
		err = r.received(ev)
	case Checked:
		err = r.checked(ev.Claim)
	case Unreachable:
		r.unreachable(ev.Binding)
	case UserChanged:
		r.userChanged(ev.User)
	case Revoked:
		r.revoked(ev.User)
	case LoginRenewed:
		r.loginRenewed(ev)
	case RemoveSubscriber:
		r.removeSubscriber(ev.PublicID)
	case SetSubscriber:
		err = r.setSubscriber(ev.Subscriber)
	case RenewCSK:
		err = r.renewCSK(ev.Binding)
	case Downloaded:
		r.downloaded(ev)
	case Tick:
		r.sweep()
	default:
		err = fmt.Errorf("registrar: unknown event %s", events.Describe(ev))
	}
	out, r.out = r.out, nil
	return out, err
}

// Deadline returns when to hand in a [Tick].
func (r *Function) Deadline() (time.Time, bool) { return r.wake, !r.wake.IsZero() }

// Bindings returns the authorised clients of a user, by MCPTT ID, oldest first. The
// slice is valid until the next event.
func (r *Function) Bindings(user string) []*Binding { return r.byUser[user] }

func (r *Function) emit(o Output) { r.out = append(r.out, o) }

func (r *Function) respond(res *callsetup.Response) { r.emit(SendResponse{res}) }

func (r *Function) refusal(status int, code callsetup.WarningCode) *callsetup.Response {
	res := &callsetup.Response{Status: status}
	if code != 0 {
		res.Header.Add("Warning", callsetup.Warning{Code: code, Host: r.cfg.Domain}.String())
	}
	return res
}

// failure is a refusal that gives its cause in words, after the standard's warning if code is not zero.
func (r *Function) failure(status int, code callsetup.WarningCode, cause string) *callsetup.Response {
	res := r.refusal(status, code)
	res.Header.Add("Warning", callsetup.Warning{Text: cause, Host: r.cfg.Domain}.String())
	return res
}

// unauthorised is warning 101, which alone does not say what to put right.
func (r *Function) unauthorised(cause string) *callsetup.Response {
	return r.failure(403, callsetup.WarningServiceAuthorization, cause)
}

func (r *Function) refuse(status int, code callsetup.WarningCode, cause string) {
	r.respond(r.failure(status, code, cause))
}

// maxBody bounds what a stranger can have parsed, or kept waiting for its [Check].
const maxBody = 64 << 10

func size(b callsetup.Body) (n int) {
	for _, p := range b {
		n += len(p.Data)
	}
	return n
}

func (r *Function) received(ev ReceiveRequest) error {
	switch {
	case ev.Request == nil:
		return errors.New("registrar: no request")
	case size(ev.Request.Body) > maxBody:
		r.refuse(413, 0, "the body is larger than 64 KiB")
	case ev.Request.Method == callsetup.MethodRegister:
		r.register(ev.Request, ev.From)
	case ev.Request.Method == callsetup.MethodPublish:
		r.publish(ev.Request, ev.From)
	default:
		res := r.failure(405, 0, "a registrar takes only REGISTER and PUBLISH")
		res.Header.Add("Allow", "REGISTER, PUBLISH")
		r.respond(res)
	}
	return nil
}

func (r *Function) userChanged(id string) {
	u := r.cfg.Directory.User(id)
	for _, b := range slices.Clone(r.byUser[id]) {
		if u == nil || u.Disabled {
			r.releaseAll(b)
		} else if u.DataID != b.dataID {
			r.release(b, dataService)
		}
	}
}

func (r *Function) wakeAt(t time.Time) {
	if !t.IsZero() && (r.wake.IsZero() || t.Before(r.wake)) {
		r.wake = t
	}
}

// due reports whether a time that is set has come, and otherwise waits for it. A sweep
// visits everybody, so sweeps are a second apart.
func (r *Function) due(t time.Time) bool {
	if t.After(r.now) {
		r.wakeAt(r.now.Add(max(t.Sub(r.now), time.Second)))
	}
	return !t.IsZero() && !t.After(r.now)
}

func (r *Function) sweep() {
	r.wake = time.Time{}
	var touched []*registration
	for _, all := range r.byPublicID {
		for _, reg := range all {
			if r.due(reg.expires) || slices.ContainsFunc(reg.bindings, r.ageing) {
				touched = append(touched, reg)
			}
		}
	}
	slices.SortStableFunc(touched, func(a, b *registration) int { return cmp.Compare(a.publicID, b.publicID) })
	for _, reg := range touched {
		if r.due(reg.expires) {
			r.deregister(reg)
			continue
		}
		for _, b := range slices.Clone(reg.bindings) {
			r.age(b)
		}
	}
}
