package call

import (
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// maxParticipants bounds what partial notifications can pile up.
const maxParticipants = 1 << 16

// A Participant is a user in a group call.
type Participant struct {
	User   string
	Alias  string // the functional alias, if any
	Status callsetup.EndpointStatus
}

// watching is a subscription to a call's conference events.
type watching struct {
	dialog  ID
	version *uint32
	users   map[string]Participant
}

// watch subscribes to who is in a group call, or unsubscribes (TS 24.379 10.1.3.2).
func (c *call) watch(ev Watch) error {
	m := c.m
	switch {
	case c.state != established || !c.info.Kind.IsGroup() || c.info.Broadcast || c.info.Session == "":
		return fmt.Errorf("%w: only an established group call that is no broadcast can be watched", ErrState)
	case ev.Stop == (c.watching == nil):
		m.complete(ev.Result, nil)
		return nil
	}
	req := m.newRequest(callsetup.MethodSubscribe, c.info.Session)
	req.Header.Add("Contact", m.contact())
	req.Header.Add("Event", "conference")
	req.Header.Add("Accept", callsetup.ConferenceContentType)
	if err := addInfo(&req.Body, &mcpttinfo.Info{RequestURI: c.info.Group}); err != nil {
		return err
	}
	if ev.Stop {
		req.Header.Add("Expires", "0")
		m.send(c.watching.dialog, req, m.completing(ev.Result))
		c.watching = nil
		return nil
	}
	if err := m.allow(WatchingParticipants, c.info.Group); err != nil {
		return err
	}
	req.Header.Add("Expires", "4294967295")
	w := &watching{dialog: m.NewID()}
	c.watching = w
	m.pending[w.dialog] = func(res *callsetup.Response) {
		if !res.Success() && c.watching == w {
			c.watching = nil
		}
		m.complete(ev.Result, res.Err())
	}
	m.emit(OpenDialog{w.dialog, req})
	return nil
}

func (m *Machine) watcher(dialog ID) *call {
	return find(m.calls(), func(c *call) bool { return c.watching != nil && c.watching.dialog == dialog })
}

// receiveNotify also answers the last NOTIFY of a subscription that we have ended.
func (m *Machine) receiveNotify(ev ReceiveRequest) {
	c := m.watcher(ev.Dialog)
	part, ok := ev.Request.Body.Find(callsetup.ConferenceContentType)
	if c == nil || !ok {
		m.respond(ev.ID, 200)
		return
	}
	conference, err := callsetup.ParseConference(part.Data)
	if err != nil {
		m.fail(ev.ID, 400, unreadableBody)
		return
	}
	m.respond(ev.ID, 200)
	if w := c.watching; w.apply(conference) {
		byUser := func(a, b Participant) int { return cmp.Compare(a.User, b.User) }
		m.emit(ParticipantsChanged{c.id, slices.SortedFunc(maps.Values(w.users), byUser)})
	}
}

// apply is RFC 4575 4.6. It reports false for a change that was overtaken.
func (w *watching) apply(conference *callsetup.Conference) bool {
	partial := conference.State == callsetup.ConferencePartial
	if partial && conference.Version != nil && w.version != nil && *conference.Version <= *w.version {
		return false
	}
	w.version = conference.Version
	if w.users == nil || !partial || conference.UsersState == callsetup.ConferenceFull {
		w.users = map[string]Participant{}
	}
	for _, user := range conference.Users {
		p, known := w.users[user.Entity]
		if user.State == callsetup.ConferenceDeleted || !known && len(w.users) >= maxParticipants {
			delete(w.users, user.Entity)
			continue
		}
		if user.State != callsetup.ConferencePartial || !known {
			p = Participant{User: user.Entity}
		}
		for i, endpoint := range user.Endpoints { // a user is in the call if any of their clients is
			if i == 0 || p.Status != callsetup.EndpointConnected {
				p.Status, p.Alias = cmp.Or(endpoint.Status, p.Status), cmp.Or(endpoint.FunctionalAlias, p.Alias)
			}
		}
		w.users[user.Entity] = p
	}
	return true
}
