package documents

import (
	"errors"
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

	id        callsetup.ID // zero without a dialog
	opened    bool         // its first SUBSCRIBE has left
	preparing *Subscribe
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

// Subscribe asks for slow work: get an access token, call [Subscribe.Run], and hand in its result.
type Subscribe struct {
	// Refused says that the server has turned the last access token down.
	Refused bool

	contact  string
	envelope mikey.Envelope
	uris     []string
	request  *callsetup.Request
}

// Run builds the SUBSCRIBE (TS 24.484 6.3.13.2.2, TS 24.481 6.3.13.2.1), on any goroutine. If csk and keys
// are not nil, the request takes that key to the server: it must be the one that protects the hop.
func (s *Subscribe) Run(rand io.Reader, now time.Time, token string, csk *mikey.Key, keys *mikey.Keyring) Event {
	var err error
	s.request, err = s.build(token)
	if err == nil && csk != nil && keys != nil {
		s.request, err = authinfo.WithCSK(rand, now, s.request, *csk, keys, s.envelope)
	}
	return Prepared{Subscribe: s, Err: err}
}

func (s *Subscribe) build(token string) (*callsetup.Request, error) {
	service := callsetup.ServiceMCPTT
	req := &callsetup.Request{Method: callsetup.MethodSubscribe, URI: s.envelope.To, Header: callsetup.Header{
		{Name: "Event", Value: "xcap-diff"},
		{Name: "Accept", Value: config.XCAPDiffContentType},
		{Name: "Expires", Value: strconv.FormatInt(int64(authinfo.Forever/time.Second), 10)},
		{Name: "P-Preferred-Service", Value: service.String()},
		{Name: "Contact", Value: callsetup.Address{URI: s.contact, Params: callsetup.FeatureTags(service)}.String()},
	}}
	list, err := callsetup.NewResourceLists(s.uris...).Marshal()
	err = errors.Join(err, authinfo.Info{Token: token}.AddTo(&req.Body, service))
	req.Body.Add(callsetup.ResourceListsContentType, list)
	return req, err
}

func (m *Machine) subscriptions() []*subscription { return []*subscription{&m.cms, &m.gms} }

func (m *Machine) subscription(id callsetup.ID) *subscription {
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
	o := &Subscribe{Refused: s.refused, contact: m.cfg.Contact}
	o.envelope = mikey.Envelope{From: m.cfg.User, To: s.server, HideIdentities: m.cfg.HideIdentities}
	for _, p := range s.paths {
		o.uris = append(o.uris, p.String())
	}
	s.asking, s.outdated, s.informed, s.refused = true, false, false, false
	s.asked, s.preparing = m.now, o
	m.timers.Stop(timer{subscription: s})
	m.emit(o)
}

// prepared sends a SUBSCRIBE, unless its subscription was ended while it was being built.
func (m *Machine) prepared(ev Prepared) error {
	if ev.Subscribe == nil || ev.Err == nil && ev.Subscribe.request == nil {
		return errors.New("documents: the SUBSCRIBE was not built")
	}
	for _, s := range m.subscriptions() {
		if s.preparing != ev.Subscribe {
			continue
		}
		s.preparing = nil
		switch req := ev.Subscribe.request; {
		case ev.Err != nil:
			m.answered(s, ev.Err)
		case s.opened:
			m.send(callsetup.SendRequest{ID: s.id, Dialog: s.id, Request: req})
		default:
			s.opened = true
			m.send(callsetup.OpenDialog{Dialog: s.id, Request: req})
		}
	}
	return nil
}

func (m *Machine) unsubscribe(s *subscription, lost bool) {
	if s.opened {
		m.send(callsetup.EndDialog{Dialog: s.id, Silent: lost})
	}
	s.id, s.opened, s.preparing = 0, false, nil
	s.asking, s.informed, s.resting = false, false, false
	m.timers.Stop(timer{subscription: s})
}

func (m *Machine) answered(s *subscription, err error) {
	if s == nil || !s.asking {
		return
	}
	s.asking = false
	if err != nil {
		refusal, ok := errors.AsType[*callsetup.Refusal](err)
		s.refused = ok && refusal.Warning.Code == callsetup.WarningServiceAuthorization
		m.lose(s, err)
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
		(refusal.Warning.Code == callsetup.WarningNoGroupDocument ||
			refusal.Warning.Code == callsetup.WarningNotMember) && len(s.paths) > 0 {
		s.informed = true
		m.fail(s.server, s.paths[0].Name, cause)
		return
	}
	m.fail(s.server, "", cause)
}

// notified follows RFC 5875 4.8. The notified XCAP root is not used, since the access
// token goes only where the configuration says.
func (m *Machine) notified(s *subscription, req *callsetup.Request) error {
	if s == nil {
		return nil
	}
	part, found := req.Body.Find(config.XCAPDiffContentType)
	diff := new(config.XCAPDiff)
	if found {
		var err error
		diff, err = config.ParseXCAPDiff(part.Data)
		if err != nil {
			return err
		}
		s.informed = true
		m.timers.Stop(timer{subscription: s})
		if m.cfg.Recheck > 0 {
			m.timers.Set(timer{subscription: s}, m.now.Add(m.cfg.Recheck))
		}
	}
	_, state := callsetup.SplitParams(req.Header.Get("Subscription-State"))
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
