package presence

import (
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/pidf"
)

const (
	maxSubscriptions = 1024 // of one client
	maxSameTopic     = 8    // of one client; the oldest gives way
	maxFilterIDs     = 64
	// groupPause is the least time between two notifications of a group's data, since
	// each lists all who are affiliated.
	groupPause = time.Second
)

// A feed is the subscriptions to one topic.
type feed struct {
	topic         topic
	subscriptions []*subscription
	quietUntil    time.Time
}

type subscription struct {
	dialog ID
	client *client
	feed   *feed
	tuples []string // the only ones wanted, if any
}

// subscribe takes a subscription to settings, affiliations, group data or aliases (7.3.6.1, 9.2.2.2.4, 9.2.2.3.9 and 9A.2.2.2.4).
func (f *Function) subscribe(r request) *refusal {
	if forwarded, refused := f.forwardSubscription(r); forwarded {
		return refused
	}
	t, refused := f.topicOf(r)
	if refused != nil {
		return refused
	}
	if refused := f.mayWatch(r.from, t); refused != nil {
		return refused
	}
	s := &subscription{dialog: r.ID, client: r.from}
	life, refused := s.readTerms(r.Request, t.kind)
	switch {
	case refused != nil:
		return refused
	case len(r.from.subscriptions) >= maxSubscriptions || f.dialogs[r.ID] != nil:
		return &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	}
	same := slices.DeleteFunc(slices.Clone(r.from.subscriptions), func(o *subscription) bool { return o.feed.topic != t })
	if len(same) >= maxSameTopic {
		f.terminate(same[0], "rejected")
	}
	if f.feeds[t] == nil {
		f.feeds[t] = &feed{topic: t}
	}
	s.feed, f.dialogs[s.dialog] = f.feeds[t], s
	s.feed.subscriptions, r.from.subscriptions = append(s.feed.subscriptions, s), append(r.from.subscriptions, s)
	f.grant(r.ID, s, life)
	return nil
}

func (f *Function) topicOf(r request) (topic, *refusal) {
	t := topic{groups, r.info.Target, r.info.MCData}
	switch {
	case eventOf(r.Request) == "poc-settings":
		t.kind = settings
		if r.info.Target == "" { // only the user's own can be meant
			r.info.Target = idOf(r.user, t.mcdata)
		}
	case r.peer != nil && f.cfg.Directory.Group(t.id) == nil && f.cfg.Directory.User(f.localID(t.id, t.mcdata)) == nil:
		t.kind = aliasUsers
		return t, nil
	case r.info.AliasStatus:
		t.kind = aliases
	case !t.mcdata && f.cfg.Directory.Group(t.id) != nil:
		t.kind = groupData
		return t, nil
	}
	u, refused := f.target(r, seesOthers(r.user, t.kind))
	if refused == nil {
		t.id = u.ID
	}
	return t, refused
}

func seesOthers(u *directory.User, k kind) bool {
	return k == groups && (u.Rights.SeeAffiliations || u.Rights.AffiliateOthers) || k == aliases && u.Rights.SeeAliases
}

func (f *Function) mayWatch(c *client, t topic) *refusal {
	u := f.userOf(c)
	if u == nil || u.Disabled {
		return &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	}
	if c.peer != "" {
		if refused := f.mayReach(f.peer(c.peer), t.id); refused != nil || t.kind == aliasUsers {
			return refused
		}
	}
	if t.kind == groupData && f.home(t.id) != nil {
		return &refusal{status: 480, cause: "the group has moved"}
	}
	if t.kind == groupData {
		if _, isMember := f.cfg.Directory.Member(t.id, u.ID); !isMember {
			return &refusal{status: 403, warning: callsetup.WarningNotMember}
		}
	} else if t.id != u.ID && !seesOthers(u, t.kind) || f.cfg.Directory.User(t.id) == nil {
		return &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	}
	return nil
}

// readTerms takes a SUBSCRIBE's filter, if it has one, and returns its lifetime.
func (s *subscription) readTerms(req *callsetup.Request, k kind) (time.Duration, *refusal) {
	life, refused := lifetime(req.Header)
	if k == groupData || k == aliasUsers { // it lasts for ever, or is a single fetch (9.2.2.3.9 step 3)
		life, refused = foreverOrNot(req.Header)
	}
	if part, ok := req.Body.Find(pidf.FilterContentType); ok && refused == nil {
		filter, err := pidf.ParseFilterSet(part.Data)
		if err != nil {
			return 0, &refusal{status: 488, cause: "the filter cannot be read"} // RFC 4660 5.2.1
		}
		ids := filter.TupleIDs()
		if len(ids) > maxFilterIDs || slices.ContainsFunc(ids, func(id string) bool { return len(id) > maxPublishID }) {
			return 0, &refusal{status: 488, cause: "the filter has too many IDs, or one too long"}
		}
		for i, id := range ids {
			ids[i] = strings.Clone(id) // and not the expression around it
		}
		s.tuples = ids
	}
	return life, refused
}

func (f *Function) resubscribe(ev ReceiveRequest) *refusal {
	s := f.dialogs[ev.Dialog]
	switch {
	case s == nil || s.client.sender() != ev.Client:
		return &refusal{status: 481, cause: "the subscription has ended"}
	case ev.Request.Method != callsetup.MethodSubscribe:
		return &refusal{status: 405, cause: "only SUBSCRIBE is served in a subscription"}
	}
	life, refused := s.readTerms(ev.Request, s.feed.topic.kind)
	if refused == nil {
		f.grant(ev.ID, s, life)
	}
	return refused
}

// grant answers a SUBSCRIBE and notifies the state.
func (f *Function) grant(id ID, s *subscription, life time.Duration) {
	f.acceptSubscription(id, life, id == s.dialog)
	req := f.notification(s, progress{})
	if life == 0 {
		req.Header.Add("Subscription-State", "terminated;reason=timeout")
		f.forget(s)
	}
	f.emit(SendNotify{s.dialog, req})
}

func (f *Function) acceptSubscription(id ID, life time.Duration, opens bool) {
	res := f.response(200, 0)
	res.Header.Add("Expires", seconds(life))
	f.emit(SendResponse{id, res, opens})
}

// review ends the subscriptions that are no longer allowed.
func (f *Function) review(subscriptions []*subscription) {
	for _, s := range slices.Clone(subscriptions) {
		switch refused := f.mayWatch(s.client, s.feed.topic); {
		case refused == nil:
		case refused.status == 480:
			f.terminate(s, "deactivated")
		default:
			f.terminate(s, "rejected")
		}
	}
}

func (f *Function) terminate(s *subscription, reason string) {
	req := s.feed.topic.notify()
	req.Header.Add("Subscription-State", "terminated;reason="+reason)
	f.emit(SendNotify{s.dialog, req})
	f.forget(s)
}

func (f *Function) forget(s *subscription) {
	this := func(o *subscription) bool { return o == s }
	delete(f.dialogs, s.dialog)
	s.client.subscriptions = slices.DeleteFunc(s.client.subscriptions, this)
	f.keepVisitor(s.client)
	s.feed.subscriptions = slices.DeleteFunc(s.feed.subscriptions, this)
	if len(s.feed.subscriptions) == 0 {
		delete(f.feeds, s.feed.topic)
		f.timers.Stop(s.feed)
	}
}

func (t topic) notify() *callsetup.Request {
	event := "presence"
	if t.kind == settings {
		event = "poc-settings"
	}
	return &callsetup.Request{Method: callsetup.MethodNotify, Header: callsetup.Header{{Name: "Event", Value: event}}}
}

func (f *Function) notification(s *subscription, p progress) *callsetup.Request {
	req := s.feed.topic.notify()
	// Only a client ID that XML cannot hold can fail, and then the NOTIFY goes bare.
	req.Body, _ = subject.Encode(f.document(s, p))
	return req
}

func (f *Function) notifyUser(l *list, p progress) {
	f.notifyAll(topic{l.kind, l.owner.User, l.owner.mcdata}, p)
}

func (f *Function) notifyAll(t topic, p progress) {
	feed := f.feeds[t]
	if feed == nil {
		return
	}
	var whole *callsetup.Request // shared by all with no filter
	for _, s := range feed.subscriptions {
		if len(s.tuples) > 0 || t.kind == aliases {
			f.emit(SendNotify{s.dialog, f.notification(s, p)})
			continue
		}
		if whole == nil {
			whole = f.notification(s, p)
		}
		f.emit(SendNotify{
			s.dialog, &callsetup.Request{Method: whole.Method, Header: slices.Clone(whole.Header), Body: slices.Clone(whole.Body)},
		})
	}
}

// touchGroup has a group's watchers notified, now or after their pause.
func (f *Function) touchGroup(id string) {
	for _, id := range []string{id, f.cfg.Directory.RegroupedInto(id)} {
		if feed := f.feeds[topic{kind: groupData, id: id}]; feed != nil {
			f.timers.Set(feed, feed.quietUntil)
		}
	}
}

func (feed *feed) expire(f *Function) {
	feed.quietUntil = f.now.Add(groupPause)
	f.notifyAll(feed.topic, progress{})
}
