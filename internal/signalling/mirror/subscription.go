package mirror

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const (
	// expires bounds how long a subscription that was lost in silence goes unnoticed.
	expires       = "600"
	notifyTimeout = 32 * time.Second // Timer N of RFC 6665
	maxBackOff    = 30 * time.Second
)

// A subscription has a new dialog for each list and each refresh. So the first NOTIFY of
// a dialog has the full state, and what that leaves out may be gone (RFC 5875 4.7).
type subscription struct {
	partner                *partner
	constituent, temporary string // our group, and the partner's that it is in

	dialog            callsetup.ID
	informed          bool
	outdated, resting bool
	failures          int
}

func (s *subscription) groups() []string {
	if s.constituent != "" {
		return []string{s.temporary}
	}
	return slices.Sorted(maps.Keys(s.partner.groups))
}

func (m *Machine) subscribe(s *subscription) {
	m.unsubscribe(s)
	var uris []string
	if s.constituent == "" {
		uris = append(uris, config.GroupPath("").String())
	}
	for _, id := range s.groups() {
		uris = append(uris, config.GroupPath(id).String(), config.GroupKeysPath(id).String())
	}
	service := callsetup.ServiceMCPTT
	req := &callsetup.Request{Method: callsetup.MethodSubscribe, URI: s.partner.GMS, Header: callsetup.Header{
		{Name: "Event", Value: "xcap-diff"},
		{Name: "Accept", Value: config.XCAPDiffContentType},
		{Name: "Expires", Value: expires},
		{Name: "P-Asserted-Identity", Value: callsetup.Address{URI: m.gms}.String()},
		{Name: "P-Asserted-Service", Value: service.String()},
		{Name: "Contact", Value: callsetup.Address{URI: m.gms, Params: callsetup.FeatureTags(service)}.String()},
	}}
	info, infoErr := (&mcpttinfo.Info{CallingGroupID: s.constituent}).Marshal()
	list, listErr := callsetup.NewResourceLists(uris...).Marshal()
	if err := errors.Join(infoErr, listErr); err != nil {
		m.lose(s, err)
		return
	}
	req.Body.Add(mcpttinfo.ContentType, info)
	req.Body.Add(callsetup.ResourceListsContentType, list)
	s.dialog, s.informed, s.outdated = m.NewSIPID(), false, false
	m.dialogs[s.dialog] = s
	m.timers.Set(timer{subscription: s}, m.now.Add(notifyTimeout))
	m.emit(sipOutput{callsetup.OpenDialog{Dialog: s.dialog, To: routing.Link(s.partner.Name), Request: req}})
}

func (m *Machine) unsubscribe(s *subscription) {
	if s.dialog != 0 {
		m.emit(sipOutput{callsetup.EndDialog{Dialog: s.dialog}})
	}
	delete(m.dialogs, s.dialog)
	s.dialog = 0
	m.timers.Stop(timer{subscription: s})
}

// lose keeps the groups as they are: our users go on with them until the partner says otherwise.
func (m *Machine) lose(s *subscription, err error) {
	m.unsubscribe(s)
	s.outdated, s.resting = true, true
	m.timers.Set(timer{subscription: s}, m.now.Add(min(time.Second<<min(s.failures, 5), maxBackOff)))
	s.failures++
	if s.failures == 1 {
		m.emit(Failed{s.partner.Name, fmt.Errorf("the subscription to its groups: %w", err)})
	}
}

func (m *Machine) handleSIP(ev callsetup.Event) {
	switch ev := ev.(type) {
	case callsetup.Tick:
		m.tick()
	case callsetup.ReceiveRequest:
		status := m.notified(m.dialogs[ev.Dialog], ev.Request)
		m.out = slices.Insert(m.out, 0, Output(sipOutput{callsetup.SendResponse{ID: ev.ID, Response: &callsetup.Response{Status: status}}}))
	case callsetup.ReceiveResponse:
		if s := m.dialogs[ev.ID]; s != nil && ev.Response != nil && ev.Response.Status >= 300 {
			m.refused(s, ev.Response.Status)
		}
	case callsetup.RefreshDue:
		if s := m.dialogs[ev.Dialog]; s != nil {
			s.outdated = true
		}
	case callsetup.DialogEnded:
		if s := m.dialogs[ev.Dialog]; s != nil {
			m.lose(s, errors.Join(errors.New("it has ended"), ev.Err))
		}
	}
}

func (m *Machine) tick() {
	for t, due := m.timers.Expired(m.now); due; t, due = m.timers.Expired(m.now) {
		switch s := t.subscription; {
		case s == nil:
			t.group.resting = false
		case s.dialog != 0:
			m.lose(s, errors.New("no NOTIFY came"))
		default:
			s.resting = false
		}
	}
}

// refused takes a 403 to mean that none of the groups may be there for us.
func (m *Machine) refused(s *subscription, status int) {
	m.lose(s, fmt.Errorf("it is refused with %d", status))
	if status == 403 {
		m.recheck(s, nil)
	}
}

// recheck has a subscription's documents fetched, but for those that the partner has told of.
func (m *Machine) recheck(s *subscription, told map[string]bool) {
	for _, id := range s.groups() {
		if g := s.partner.groups[id]; g != nil && !told[id] && (g.document != nil || !g.wanted) {
			g.stale = true
		}
	}
}

// notified returns the status to answer with.
func (m *Machine) notified(s *subscription, req *callsetup.Request) int {
	if s == nil || req == nil || req.Method != callsetup.MethodNotify {
		return 481
	}
	part, found := req.Body.Find(config.XCAPDiffContentType)
	if !found {
		return 200
	}
	diff, err := config.ParseXCAPDiff(part.Data)
	if err != nil {
		m.lose(s, err)
		return 400
	}
	told := map[string]bool{}
	for _, d := range diff.Documents {
		id, tag := groupIn(d.Selector, config.GroupAUID), unquoted(d.NewETag)
		if id == "" || tag == "" && s.partner.groups[id] == nil {
			continue
		}
		if g := m.follow(s.partner, id); g != nil {
			told[id], g.stale = true, g.stale || tag == "" || tag != g.tag || g.fetching
			g.resting = g.resting && !g.stale // the partner has news, so no earlier failure counts
		}
	}
	for _, e := range diff.Elements {
		if g := s.partner.groups[groupIn(e.Selector, config.GroupKeysAUID)]; g != nil {
			g.setSealed(e)
		}
	}
	if !s.informed {
		s.informed, s.failures = true, 0
		m.timers.Stop(timer{subscription: s})
		m.recheck(s, told)
	}
	return 200
}

func groupIn(selector string, kind config.AUID) string {
	path, err := config.ParsePath(selector)
	if id, _ := path.Group(); err == nil && path.AUID == kind {
		return id
	}
	return ""
}

func unquoted(etag string) string { return strings.Trim(etag, `"`) }

func (g *group) setSealed(e config.ElementChange) {
	if e.Keys == nil && (e.Exists == nil || *e.Exists) {
		return
	}
	var sealed []sealedKey
	add := func(group string, keys []config.KeyTransport) {
		for _, k := range keys[max(0, len(keys)-maxKeys):] {
			sealed = append(sealed, sealedKey{group, k})
		}
	}
	if e.Keys != nil && e.Keys.GMK != nil {
		add(g.id, e.Keys.GMK.Keys)
		if temporary := e.Keys.GMK.Regrouped; len(temporary) > 0 { // a group is in one at most
			add(temporary[0].TemporaryGroup, temporary[0].Keys)
		}
	}
	same := func(a, b sealedKey) bool {
		return a.group == b.group && a.Activation.Equal(b.Activation) && bytes.Equal(a.Message, b.Message)
	}
	if !slices.EqualFunc(g.sealed, sealed, same) {
		g.sealed, g.unopened, g.resting, g.failures = sealed, true, false, 0
	}
}
