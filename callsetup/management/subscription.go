package management

import (
	"cmp"
	"errors"
	"slices"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
	"github.com/go-mcptt/mcptt/config"
)

// maxPerUser allows each of 8 clients the CMS and the GMS of both services. A further
// subscription ends the oldest, which most likely outlived its client.
const maxPerUser = 32

type subscription struct {
	id   ID
	user string // MCPTT ID, or the identity of a partner's GMS
	credentials
	protection *callsetup.Protection
	resources  []*resource

	partner     string // empty for a client
	constituent string // the partner's group that it subscribes for, if any
	collection  bool   // the partner follows every group that is opened to it

	owed  bool // a NOTIFY, even an empty one, for the last SUBSCRIBE
	final bool // and it is the last
	busy  bool // with a NOTIFY, with sealing or with a pause (RFC 5875 4.7)
}

// A resource is one entry of a subscription.
type resource struct {
	path     config.Path
	selector string
	stale    bool
	told     string // the tag or the keys of the last NOTIFY; empty if it did not exist
}

func (f *Function) respond(id ID, status int, warning callsetup.WarningCode) {
	res := &callsetup.Response{Status: status}
	if warning != 0 {
		res.Header.Add("Warning", callsetup.Warning{Code: warning, Host: f.cfg.Domain}.String())
	}
	if status == 503 {
		res.Header.Add("Retry-After", "5")
	}
	f.emit(SendResponse{ID: id, Response: res})
}

func endsAtOnce(req *callsetup.Request) bool {
	seconds, err := strconv.ParseUint(req.Header.Get("Expires"), 10, 64)
	return err == nil && seconds == 0
}

func (f *Function) subscribe(ev ReceiveRequest) error {
	if ev.ID == 0 || ev.Request == nil || f.subscriptions[ev.ID] != nil {
		return errors.New("management: a SUBSCRIBE needs a request and a new ID")
	}
	switch s := f.subscriptions[ev.Dialog]; {
	case ev.Dialog == 0 && ev.Partner != "":
		f.subscribePartner(ev, nil)
	case ev.Dialog == 0:
		f.emit(Check{&Claim{ReceiveRequest: ev}})
	case s == nil:
		f.respond(ev.ID, 481, 0)
	case endsAtOnce(ev.Request):
		f.respond(ev.ID, 200, 0)
		f.terminate(s, "timeout")
	case len(ev.Request.Body) == 0:
		f.respond(ev.ID, 200, 0)
		f.watch(s, s.resources)
	case s.partner != "":
		ev.Partner = s.partner
		f.subscribePartner(ev, s)
	default:
		f.emit(Check{&Claim{ReceiveRequest: ev, held: s.protection}})
	}
	return nil
}

func (f *Function) checked(c *Claim) error {
	if c == nil || c.finished {
		return errors.New("management: the claim was handed in before")
	}
	c.finished = true
	s, status, warning := f.admit(c)
	if s == nil {
		f.respond(c.ID, status, warning)
		return nil
	}
	if old := f.subscriptions[c.Dialog]; old != nil {
		old.credentials, old.protection = s.credentials, s.protection
		s = old
	} else {
		f.remember(s)
	}
	f.emit(SendResponse{ID: c.ID, Accept: c.Dialog == 0, Response: &callsetup.Response{Status: 200}})
	s.final = endsAtOnce(c.Request)
	f.watch(s, c.resources)
	return nil
}

func (f *Function) remember(s *subscription) {
	var oldest *subscription
	count := 0
	for _, other := range f.byUser[s.user] {
		if other.constituent == s.constituent { // a partner's GMS has one for each
			oldest, count = cmp.Or(oldest, other), count+1
		}
	}
	if count >= maxPerUser {
		f.terminate(oldest, "probation;retry-after=60")
	}
	f.subscriptions[s.id], f.byUser[s.user] = s, append(f.byUser[s.user], s)
}

// admit returns the subscriber that a claim proves, or how to refuse it.
func (f *Function) admit(c *Claim) (*subscription, int, callsetup.WarningCode) {
	old := f.subscriptions[c.Dialog]
	switch p := c.protection; {
	case c.Dialog != 0 && old == nil:
		return nil, 481, 0
	case !c.verified, errors.Is(c.err, registrar.ErrTryLater), old == nil && len(f.subscriptions) >= f.cfg.MaxSubscriptions:
		return nil, 503, 0
	case errors.Is(c.err, errKeyUpload):
		return nil, 488, callsetup.WarningKeyAuthentication
	case errors.Is(c.err, callsetup.ErrDecryption):
		return nil, 403, callsetup.WarningDecryption
	case errors.Is(c.err, callsetup.ErrIntegrity), f.cfg.RequireProtection && (p == nil || p.NoIntegrity):
		return nil, 403, callsetup.WarningIntegrity
	case f.cfg.RequireProtection && p.NoConfidentiality:
		return nil, 403, callsetup.WarningDecryption
	case errors.Is(c.err, errBadList):
		return nil, 400, 0
	case c.err != nil:
		return nil, 403, callsetup.WarningServiceAuthorization
	}
	s := &subscription{id: c.ID, protection: c.protection, credentials: valueOf(old).credentials}
	if c.credentials != nil {
		s.credentials = *c.credentials
	}
	u := f.userOf(cmp.Or(s.cms, s.gms))
	if p := s.protection; u == nil || old != nil && old.user != u.ID || p != nil && p.User != u.ID && p.User != u.DataID {
		return nil, 403, callsetup.WarningServiceAuthorization
	}
	s.user = u.ID
	if !f.stands(s) {
		return nil, 403, callsetup.WarningServiceAuthorization
	}
	// What cannot be read stays pending (RFC 5875 4.7), unless there is nothing else
	// (TS 24.481 and 24.484 6.3.13.3.2.2).
	warning := callsetup.WarningNoGroupDocument
	for _, r := range c.resources {
		why, refused := errors.AsType[refusal](f.access(s, r.path))
		switch {
		case !refused:
			return s, 0, 0
		case why == errNotMember:
			warning = callsetup.WarningNotMember
		case why.status == 403 || !ForGroups(r.path):
			warning = callsetup.WarningNotAllowed
		}
	}
	return nil, 403, warning
}

// access says whether a subscriber may know of a resource. Only members may, of a group.
func (f *Function) access(s *subscription, p config.Path) error {
	if s.partner != "" {
		return f.partnerAccess(f.partners.byName[s.partner], s.user, s.constituent, p)
	}
	if !ForGroups(p) {
		_, err := f.configuration(s.cms, p)
		return err
	}
	id, _ := p.Group()
	if f.live(id) == nil && f.mirrors[id] == nil {
		return errNoDocument
	}
	if !f.isMember(id, s.user) || f.userOf(s.gms) == nil {
		return errNotMember
	}
	return nil
}

// watch replaces a subscription's list, and has all of it notified.
func (f *Function) watch(s *subscription, resources []*resource) {
	for _, r := range s.resources {
		if id, ok := r.path.Group(); ok {
			delete(f.byGroup[id], s.id)
			if len(f.byGroup[id]) == 0 {
				delete(f.byGroup, id)
			}
		}
	}
	for _, r := range resources {
		r.stale, r.told = true, ""
		if id, ok := r.path.Group(); ok {
			f.index(s, id)
		}
	}
	s.resources, s.owed, f.touched[s.id] = resources, true, s
}

func (f *Function) index(s *subscription, group string) {
	if f.byGroup[group] == nil {
		f.byGroup[group] = map[ID]*subscription{}
	}
	f.byGroup[group][s.id] = s
}

func (f *Function) touchGroup(id string) {
	for _, s := range f.byGroup[id] {
		for _, r := range s.resources {
			r.stale = r.stale || r.path.Name == id
		}
		f.touched[s.id] = s
	}
}

func (f *Function) touchUser(id string) {
	for _, s := range f.byUser[id] {
		for _, r := range s.resources {
			r.stale = r.stale || r.path.User != ""
		}
		f.touched[s.id] = s
	}
}

// release ends what a subscription, which may be nil, was busy with.
func (f *Function) release(s *subscription) {
	if s != nil {
		s.busy, f.touched[s.id] = false, s
	}
}

func (f *Function) notified(ev ReceiveResponse) {
	switch s := f.subscriptions[ev.Dialog]; {
	case s == nil:
	case ev.Response != nil && ev.Response.Success():
		f.release(s)
	default: // the subscriber has missed something, and has to start again
		f.terminate(s, "deactivated")
	}
}

func (f *Function) terminate(s *subscription, reason string) {
	f.forget(s)
	f.emit(SendNotify{s.id, lastNotify(reason)})
}

func lastNotify(reason string) *callsetup.Request {
	return &callsetup.Request{
		Method: callsetup.MethodNotify, Header: callsetup.Header{{Name: "Subscription-State", Value: "terminated;reason=" + reason}},
	}
}

// forget takes nil too.
func (f *Function) forget(s *subscription) {
	if s == nil {
		return
	}
	f.watch(s, nil)
	delete(f.touched, s.id)
	delete(f.subscriptions, s.id)
	f.timers.Stop(timer{subscription: s.id})
	f.byUser[s.user] = slices.DeleteFunc(f.byUser[s.user], func(o *subscription) bool { return o == s })
	if len(f.byUser[s.user]) == 0 {
		delete(f.byUser, s.user)
	}
}
