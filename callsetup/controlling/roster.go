package controlling

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
)

// A subscription follows the participants of a group call. A client has at most one
// for each call, and only while it takes part.
type subscription struct {
	id      ID
	leg     *leg
	version uint32
}

// subscribe accepts or refuses a subscription to who is in a call (TS 24.379 10.1.3.4.1).
func (f *Function) subscribe(ev Subscribe) {
	c, r := f.calls[ev.Session], f.mayWatch(ev)
	f.emit(Reply{ev.Subscription, r})
	if r != nil {
		return
	}
	s := f.subscriptions[ev.Subscription]
	if s == nil {
		l := c.byClient[ev.Client]
		f.dismissOf(l)
		s = &subscription{id: ev.Subscription, leg: l}
		f.subscriptions[s.id], c.subscribers = s, append(c.subscribers, s)
	}
	f.tell(s, Roster{Participants: c.everyone(s.leg)})
	f.watchFar(c)
}

func (f *Function) mayWatch(ev Subscribe) *Refusal {
	c := f.calls[ev.Session]
	if c == nil || !c.Kind.IsGroup() {
		return refusal(404, callsetup.WarningNoSuchCall)
	}
	if c.adHoc != nil {
		return f.mayWatchAdHoc(c, ev)
	}
	l, entry := c.byClient[ev.Client], f.cfg.Directory.Group(c.Group)
	if _, isMember := f.cfg.Directory.Member(c.Group, ev.Client.User); !isMember && !visitor.IsGroup(ev.Client) {
		return refusal(403, callsetup.WarningNotMember)
	}
	// An invited client's SUBSCRIBE can overtake its 200, so any leg will do.
	switch s := f.subscriptions[ev.Subscription]; {
	case l == nil || entry.NoConferenceEvents || s != nil && s.leg != l:
		return refusal(403, callsetup.WarningConferenceSubscriptionBarred)
	case c.Broadcast:
		return refusal(480, callsetup.WarningBroadcastSubscription)
	}
	return nil
}

func (f *Function) tell(s *subscription, r Roster) {
	s.version++
	r.Subscription, r.Group, r.Version = s.id, s.leg.call.Group, s.version
	f.emit(r)
}

// Every notification lists the whole call (TS 24.379 6.3.3.4). In a large call, a list for each
// change would hold up the subscriber's other signalling, so changes are gathered for the
// time that RFC 4575 3.9 recommends between notifications.
const (
	maxPromptRoster = 64
	rosterInterval  = 5 * time.Second
)

// announce tells a call's subscribers who is in it (TS 24.379 10.1.3.4.2).
func (f *Function) announce(c *call) {
	f.watchFar(c)
	switch {
	case len(c.subscribers) == 0:
	case c.count[connected] <= maxPromptRoster:
		f.sendRoster(c)
	case !f.timers.Running(timer{roster: c}):
		f.timers.Set(timer{roster: c}, f.now.Add(rosterInterval))
	}
}

func (f *Function) sendRoster(c *call) {
	f.timers.Stop(timer{roster: c})
	all := c.everyone(nil)
	for _, s := range c.subscribers {
		if visitor.IsGroup(s.leg.client) {
			f.tell(s, Roster{Participants: c.everyone(s.leg)})
		} else {
			f.tell(s, Roster{Participants: all})
		}
	}
}

func (f *Function) dismissOf(l *leg) {
	if i := slices.IndexFunc(l.call.subscribers, func(s *subscription) bool { return s.leg == l }); i >= 0 {
		s := l.call.subscribers[i]
		f.tell(s, Roster{Final: true})
		f.unsubscribe(s.id)
	}
}

func (f *Function) unsubscribe(id ID) {
	if s := f.subscriptions[id]; s != nil {
		c := s.leg.call
		c.subscribers = slices.DeleteFunc(c.subscribers, func(o *subscription) bool { return o == s })
		delete(f.subscriptions, id)
		f.watchFar(c)
	}
}

// Watch asks for a subscription to who is behind a leg to another server's group, or ends it (TS 24.379 10.1.3.4.3, 10.1.3.5.3).
// Hand in each of its lists as a [FarRoster]. It ends with the leg too.
type Watch struct {
	_ [0]func()

	Leg ID
	On  bool
}

// FarRoster answers a [Watch].
type FarRoster struct {
	_ [0]func()

	Leg          ID
	Participants []Participant
}

func (Watch) output()    {}
func (FarRoster) event() {}

// everyone adds those behind the legs to other servers. No server is sent its own list back.
func (c *call) everyone(but *leg) []Participant {
	list := c.participants()
	for _, l := range c.legs {
		if l != but {
			list = append(list, l.far...)
		}
	}
	return list
}

// watchFar subscribes at each other server for as long as anyone but that server itself wants to know.
func (f *Function) watchFar(c *call) {
	if c.ended || !c.describe().Temporary {
		return
	}
	for _, l := range c.legs {
		if !visitor.IsGroup(l.client) || l.state != connected {
			continue
		}
		wanted := slices.ContainsFunc(c.subscribers, func(s *subscription) bool { return s.leg != l })
		if wanted != l.watched {
			l.watched, l.far = wanted, nil
			f.emit(Watch{Leg: l.id, On: wanted})
		}
	}
}

func (f *Function) farRoster(ev FarRoster) {
	if l := f.legs[ev.Leg]; l != nil && l.watched && !slices.Equal(l.far, ev.Participants) {
		l.far = ev.Participants
		f.announce(l.call)
	}
}
