package affiliation

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/pidf"
)

// A Topic is something to subscribe to. The zero value is the user's own affiliations.
type Topic struct {
	Kind Kind
	ID   string // the group for GroupData; otherwise the user, and empty means our own
}

// A Kind is a kind of [Topic].
type Kind uint8

// The kinds, with the output that each notification gives.
const (
	Affiliations Kind = iota // AffiliationsChanged
	Aliases                  // AliasesChanged
	GroupData                // GroupDataChanged
	Settings                 // SettingsChanged
)

func (k Kind) String() string {
	if k > Settings {
		return "kind " + strconv.Itoa(int(k))
	}
	return [...]string{"affiliations", "functional aliases", "group dynamic data", "service settings"}[k]
}

// A watch is a subscription that is wanted, whether or not it has a dialog just now.
type watch struct {
	topic   Topic
	request *callsetup.Request
	dialog  ID   // zero between attempts
	live    bool // notified since the last SUBSCRIBE
	lasting bool // it has worked, or the machine wants it: a passing failure does not end it
	silent  bool // it was accepted and never notified, so the user's changes do not wait for it
	overdue bool // that holds of the last SUBSCRIBE, so nor does what is owed
	waiting []ID
	backoff time.Duration
	group   *GroupDataChanged // the last, if the topic is a group
}

func (m *Machine) watchOf(t Topic) *watch {
	return m.findWatch(func(w *watch) bool { return w.topic == t })
}

func (m *Machine) watchIn(dialog ID) *watch {
	return m.findWatch(func(w *watch) bool { return w.dialog == dialog && dialog != 0 })
}

func (m *Machine) findWatch(match func(*watch) bool) *watch {
	if i := slices.IndexFunc(m.watches, match); i >= 0 {
		return m.watches[i]
	}
	return nil
}

func (m *Machine) watch(ev Watch) error {
	t := m.own(ev.Topic)
	if err := m.mayWatch(t); err != nil {
		return err
	}
	w := m.watchOf(t)
	if w == nil {
		var err error
		w, err = m.newWatch(t)
		if err != nil {
			return err
		}
	} else if len(w.waiting) >= maxPending {
		return ErrBusy
	}
	if ev.Result != 0 {
		w.waiting = append(w.waiting, ev.Result)
	}
	if w.dialog == 0 || w.live {
		m.subscribe(w)
	}
	return nil
}

func (m *Machine) mayWatch(t Topic) error {
	switch {
	case t.Kind > Settings, t.Kind == Settings && t.ID != m.cfg.User, t.Kind == GroupData && m.cfg.MCData:
		return fmt.Errorf("%w: the %v of %.80q cannot be watched", ErrInvalid, t.Kind, t.ID)
	case t.Kind == GroupData || t.ID == m.cfg.User:
		return nil
	case t.Kind == Aliases:
		return m.allow("seeing other users' aliases", func(r config.UserRights) config.Permission { return r.SeeAliases })
	}
	return m.allow("seeing other users' affiliations", func(r config.UserRights) config.Permission {
		return max(r.SeeAffiliations, r.AffiliateOthers)
	})
}

// newWatch builds the SUBSCRIBE of 7.2.4, 9.2.1.3, 9.2.1.6 or 9A.2.1.3.
func (m *Machine) newWatch(t Topic) (*watch, error) {
	if err := checkURIs(t.ID); err != nil {
		return nil, err
	}
	if len(m.watches) >= maxWatches {
		return nil, ErrBusy
	}
	var filter []subject.Document
	if t.Kind == GroupData {
		filter = append(filter, subject.Document{ContentType: pidf.FilterContentType, Body: pidf.GroupFilter()})
	}
	req, err := m.request(callsetup.MethodSubscribe, subject.Info{Target: t.ID, AliasStatus: t.Kind == Aliases}, filter...)
	if err != nil {
		return nil, err
	}
	event := "presence"
	if t.Kind == Settings {
		event = "poc-settings"
	}
	req.Header.Add("Event", event)
	req.Header.Add("Accept", t.Kind.contentType())
	w := &watch{topic: t, request: req}
	m.watches = append(m.watches, w)
	return w, nil
}

func (k Kind) contentType() string {
	if k == Settings {
		return callsetup.SettingsContentType
	}
	return pidf.ContentType
}

// watchOwn starts the subscription that the user's own changes rest on.
func (m *Machine) watchOwn(l *ledger) {
	if !m.cfg.ManualWatch && m.watchOf(l.topic) == nil {
		w, err := m.newWatch(l.topic)
		if err == nil { // without it, changes go ahead unconfirmed
			w.lasting = true
			m.subscribe(w)
		}
	}
}

func (w *watch) expiring(expires string) *callsetup.Request {
	req := *w.request
	req.Header, req.Body = slices.Clone(req.Header), slices.Clone(req.Body)
	req.Header.Add("Expires", expires)
	return &req
}

// subscribe opens the watch's dialog, or refreshes it.
func (m *Machine) subscribe(w *watch) {
	req, refresh := w.expiring(subject.Forever), w.dialog != 0
	if !refresh {
		w.dialog = m.NewID()
	}
	dialog := w.dialog
	answered := func(res *callsetup.Response) {
		switch {
		case w.dialog != dialog:
		case res.Success():
			if l := m.ledgers[w.topic]; l != nil && l.own && !w.live {
				m.timers.Set(silence{w, dialog}, m.now.Add(notifyGrace))
			}
		case refresh: // most likely the server has lost the dialog
			m.emit(DropDialog{dialog})
			m.timers.Stop(silence{w, dialog})
			m.remember(w)
			w.dialog = 0
			m.subscribe(w)
		default:
			m.lose(w, res.Err(), !passing(res))
		}
	}
	w.live, w.overdue = false, false
	m.timers.Set(w, m.now.Add(notifyTimeout))
	if refresh {
		m.send(dialog, req, answered)
	} else {
		m.requests[dialog] = answered
		m.emit(OpenDialog{dialog, req})
	}
}

// expire is the time for the next attempt, or the end of the wait for a notification.
func (w *watch) expire(m *Machine) {
	if w.dialog == 0 {
		m.subscribe(w)
		return
	}
	m.emit(DropDialog{w.dialog})
	m.lose(w, ErrTimeout, false)
}

// A silence is the end of the wait for a dialog's first NOTIFY, for the user's own changes.
type silence struct {
	watch  *watch
	dialog ID
}

func (s silence) expire(m *Machine) {
	if !s.watch.silent {
		m.emit(Unconfirmed{Topic: s.watch.topic})
	}
	// Restoring can undo a dispatcher's change, so it waits on for a server that has ever notified.
	l := m.ledgers[s.watch.topic]
	s.watch.silent, s.watch.overdue = true, l.notices == 0
	m.pump(l)
}

// remember has the user's own state restored, since its subscription has broken.
func (m *Machine) remember(w *watch) {
	if l := m.ledgers[w.topic]; l != nil && l.own {
		l.remember(m)
	}
}

// lose takes a watch's dialog away, and tries again later if that can help.
func (m *Machine) lose(w *watch, cause error, final bool) {
	final = final || !w.lasting
	if !final {
		m.remember(w)
		m.retryLater(w, &w.backoff)
	} else if w.lasting {
		m.emit(WatchEnded{w.topic, cause})
	}
	m.release(w, cause, final)
}

// release tells all who wait on a watch that it has no dialog.
func (m *Machine) release(w *watch, cause error, final bool) {
	m.timers.Stop(silence{w, w.dialog})
	w.dialog, w.live, w.overdue = 0, false, false
	m.wake(w, cause)
	if final {
		m.timers.Stop(w)
		m.watches = slices.DeleteFunc(m.watches, func(o *watch) bool { return o == w })
	}
	if l := m.ledgers[w.topic]; l != nil {
		m.unwatched(l, cause, final)
	}
}

func (m *Machine) wake(w *watch, err error) {
	for _, result := range w.waiting {
		m.finish(result, err)
	}
	w.waiting = nil
}

func (m *Machine) unwatch(ev Unwatch) {
	w := m.watchOf(m.own(ev.Topic))
	if w == nil || w.dialog == 0 {
		m.finish(ev.Result, nil)
	} else {
		m.send(w.dialog, w.expiring("0"), func(res *callsetup.Response) {
			if res.Status == 481 { // gone already
				m.finish(ev.Result, nil)
			} else {
				m.finish(ev.Result, res.Err())
			}
		})
	}
	if w != nil {
		m.release(w, ErrEnded, true)
	}
}

func (m *Machine) receiveNotify(ev ReceiveNotify) {
	w := m.watchIn(ev.Dialog)
	if w == nil { // the last word on one that we ended
		m.respond(200)
		return
	}
	state, params := callsetup.SplitParams(ev.Request.Header.Get("Subscription-State"))
	terminated := strings.EqualFold(state, "terminated")
	tell := func() {}
	// What a server says as it ends a subscription may be the state that it is losing.
	if part, ok := ev.Request.Body.Find(w.topic.Kind.contentType()); ok && !terminated {
		var err error
		tell, err = m.read(w, part.Data)
		if err != nil {
			m.respond(400)
			return
		}
	}
	m.respond(200)
	switch reason := strings.ToLower(params.Get("reason")); {
	case terminated: // the reason says whether to subscribe again (RFC 6665 4.1.3)
		m.lose(w, fmt.Errorf("%w: %.40q", ErrEnded, reason), reason == "rejected" || reason == "noresource" || reason == "invariant")
	case !strings.EqualFold(state, "pending"):
		w.live, w.lasting, w.silent, w.backoff = true, true, false, 0
		m.timers.Stop(w)
		m.timers.Stop(silence{w, w.dialog})
		tell()
		m.wake(w, nil)
		if l := m.ledgers[w.topic]; l != nil {
			m.pump(l)
		}
	}
}

// read decodes a notification, and returns the function that acts on it.
func (m *Machine) read(w *watch, data []byte) (func(), error) {
	t := w.topic
	if t.Kind == Settings {
		settings, err := callsetup.ParseSettings(data)
		return func() { m.emit(SettingsChanged{settings.Clients}) }, err
	}
	doc, err := pidf.Parse(data)
	if t.Kind == GroupData {
		return func() { m.tellGroup(w, groupChanged(t.ID, doc)) }, err
	}
	return func() { m.notified(m.ledger(t), doc) }, err
}

func (m *Machine) tellGroup(w *watch, g GroupDataChanged) {
	w.group = new(g)
	w.group.Members = slices.Clone(g.Members)
	m.emit(g)
}

// receiveGroupState keeps the members of the last NOTIFY, and says nothing of a repeat.
func (m *Machine) receiveGroupState(doc *pidf.Presence) {
	if doc == nil {
		return
	}
	w := m.watchOf(Topic{Kind: GroupData, ID: doc.Entity})
	if w == nil || w.group == nil {
		return
	}
	was, is := w.group, groupChanged(doc.Entity, doc)
	is.Members = was.Members
	if doc.CallOngoing == nil {
		is.CallOngoing = was.CallOngoing
	}
	if is.CallOngoing != was.CallOngoing || is.Status != was.Status || is.ModifiedBy != was.ModifiedBy || is.Regroup != was.Regroup {
		m.tellGroup(w, is)
	}
}

func groupChanged(group string, doc *pidf.Presence) GroupDataChanged {
	g := GroupDataChanged{
		Group: group, CallOngoing: doc.CallOngoing != nil && *doc.CallOngoing,
		Status: doc.GroupStatus, ModifiedBy: doc.ModifiedBy, Regroup: doc.RegroupAlias,
	}
	for _, t := range doc.Tuples {
		member := Member{User: t.ID}
		for _, a := range t.Affiliations {
			member.Clients = append(member.Clients, a.Client)
		}
		for _, a := range slices.Concat(t.MemberAliases, t.Aliases) {
			member.Aliases = append(member.Aliases, a.ID)
		}
		g.Members = append(g.Members, member)
	}
	return g
}
