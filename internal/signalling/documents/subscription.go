package documents

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/signalling/authinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

// notifyTimeout is Timer N of RFC 6665.
const notifyTimeout = 32 * time.Second

type subscription struct {
	server, root string
	paths        []config.Path

	id        ID   // zero without a dialog
	asking    bool // a SUBSCRIBE has no answer yet
	outdated  bool // another has to follow
	informed  bool // a NOTIFY has come since the last one
	resting   bool
	refused   bool // the last token
	failures  int
	since     time.Time // when the dialog began
	asked     time.Time // when the last SUBSCRIBE left
	notBefore time.Time // as the server has asked
}

// Subscribe asks for a SUBSCRIBE to be sent, and for [Answered]. It is the first of its
// dialog unless one with that ID is open.
type Subscribe struct {
	ID ID
	// Refused says that the server has turned the last access token down.
	Refused bool

	server, user, contact string
	uris                  []string
}

// Request builds the SUBSCRIBE (TS 24.484 6.3.13.2.2, TS 24.481 6.3.13.2.1), on any
// goroutine. It is still to be protected. If csk and keys are not nil, it takes that key
// to the server, in an envelope whose From and To it fills in.
func (s *Subscribe) Request(rand io.Reader, now time.Time, token string, csk *mikey.Key, keys *mikey.Keyring, e mikey.Envelope) (*callsetup.Request, error) {
	service := callsetup.ServiceMCPTT
	req := &callsetup.Request{Method: callsetup.MethodSubscribe, URI: s.server, Header: callsetup.Header{
		{Name: "Event", Value: "xcap-diff"},
		{Name: "Accept", Value: config.XCAPDiffContentType},
		{Name: "Expires", Value: strconv.FormatInt(int64(authinfo.Forever/time.Second), 10)},
		{Name: "P-Preferred-Service", Value: service.String()},
		{Name: "Contact", Value: callsetup.Address{URI: s.contact, Params: callsetup.FeatureTags(service)}.String()},
	}}
	list, err := callsetup.NewResourceLists(s.uris...).Marshal()
	if err = errors.Join(err, authinfo.Info{Token: token}.AddTo(&req.Body, service)); err != nil {
		return nil, err
	}
	if req.Body.Add(callsetup.ResourceListsContentType, list); csk != nil && keys != nil {
		e.From, e.To = s.user, s.server
		message, err := keys.Seal(rand, now, *csk, e)
		if err != nil {
			return nil, err
		}
		req.Body = append(req.Body, authinfo.KeyPart(message))
	}
	return req, nil
}

func (m *Machine) subscriptions() []*subscription { return []*subscription{&m.cms, &m.gms} }

func (m *Machine) subscription(id ID) *subscription {
	for _, s := range m.subscriptions() {
		if id != 0 && s.id == id {
			return s
		}
	}
	return nil
}

func (m *Machine) subscribe(s *subscription) {
	switch {
	case len(s.paths) == 0:
		m.unsubscribe(s, false)
		return
	case s.asking || s.resting || s.id != 0 && !s.outdated:
		return
	case s.id == 0:
		m.lastID++
		s.id, s.since = m.lastID, m.now
	}
	o := &Subscribe{ID: s.id, Refused: s.refused, server: s.server, user: m.cfg.User, contact: m.cfg.Contact}
	for _, p := range s.paths {
		o.uris = append(o.uris, p.String())
	}
	s.asking, s.outdated, s.informed, s.refused = true, false, false, false
	s.asked = m.now
	m.timers.Stop(timer{subscription: s})
	m.emit(o)
}

func (m *Machine) unsubscribe(s *subscription, lost bool) {
	if s.id != 0 {
		m.emit(Unsubscribe{s.id, lost})
	}
	s.id, s.asking, s.informed, s.resting = 0, false, false, false
	m.timers.Stop(timer{subscription: s})
}

func (m *Machine) answered(ev Answered) {
	s := m.subscription(ev.ID)
	if s == nil || !s.asking {
		return
	}
	if s.asking = false; ev.Err != nil {
		refusal, ok := errors.AsType[*callsetup.Refusal](ev.Err)
		s.refused = ok && refusal.Warning.Code == callsetup.WarningServiceAuthorization
		m.lose(s, ev.Err)
	} else if !s.informed {
		m.timers.Set(timer{subscription: s}, m.now.Add(notifyTimeout))
	}
}

// lose has a subscription made anew after a pause. What is in force stays.
func (m *Machine) lose(s *subscription, cause error) {
	if m.now.Sub(s.since) > maxBackoff && s.informed {
		s.failures = 0
	}
	m.unsubscribe(s, false)
	s.resting = true
	m.timers.Set(timer{subscription: s}, slices.MaxFunc([]time.Time{m.backoff(&s.failures), s.notBefore}, time.Time.Compare))
	// A GMS that knows none of the user's groups must not keep the user from private calls.
	if refusal, ok := errors.AsType[*callsetup.Refusal](cause); ok && s == &m.gms &&
		(refusal.Warning.Code == callsetup.WarningNoGroupDocument || refusal.Warning.Code == callsetup.WarningNotMember) && len(s.paths) > 0 {
		s.informed = true
		m.fail(s.server, s.paths[0].Name, cause)
		return
	}
	m.fail(s.server, "", cause)
}

// notified follows RFC 5875 4.8. The notified XCAP root is not used, since the access
// token goes only where the configuration says.
func (m *Machine) notified(ev Notified) error {
	s := m.subscription(ev.ID)
	if s == nil || ev.Request == nil {
		return nil
	}
	part, found := ev.Request.Body.Find(config.XCAPDiffContentType)
	diff := new(config.XCAPDiff)
	if found {
		var err error
		if diff, err = config.ParseXCAPDiff(part.Data); err != nil {
			return fmt.Errorf("documents: %w", err)
		}
		s.informed = true
		if m.timers.Stop(timer{subscription: s}); m.cfg.Recheck > 0 {
			m.timers.Set(timer{subscription: s}, m.now.Add(m.cfg.Recheck))
		}
	}
	_, state := callsetup.SplitParams(ev.Request.Header.Get("Subscription-State"))
	if wait, ok := authinfo.ParseSeconds(state.Get("retry-after")); ok {
		s.notBefore = m.now.Add(min(wait, maxBackoff))
	}
	for _, change := range diff.Documents {
		if p, err := config.ParsePath(change.Selector); err == nil {
			m.documentChanged(s, p, change)
		}
	}
	if found && s == &m.cms {
		m.tryProfile()
	}
	for _, change := range diff.Elements {
		if p, err := config.ParsePath(change.Selector); err == nil && s == &m.gms && p.AUID == config.GroupKeysAUID {
			m.keysChanged(m.groups[p.Name], change)
		}
	}
	return nil
}
