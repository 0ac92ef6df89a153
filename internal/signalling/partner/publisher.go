package partner

import (
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/pidf"
)

// retryAfter is the wait before an affiliation is published again to an owner that was out of reach.
const retryAfter = 30 * time.Second

// A Publisher affiliates our users to the groups that peers host (TS 24.379 9.2.2.2.6, 9.2.2.2.7).
// It is not safe for concurrent use.
//
// The text drops an affiliation whose PUBLISH times out. Here it stays pending and is published
// again, so that it returns with the link.
type Publisher struct {
	outbox
	cfg    Config
	prefix string // makes each p-id unique

	entries map[[2]string]*entry    // by user and group
	byID    map[callsetup.ID]*entry // of its PUBLISH and of its subscription
	timers  deadlines.Queue[*entry]
}

// An Event is an input of [Publisher.Handle].
type Event interface{ event() }

// Publish gives all the clients of a user that want to be affiliated to a peer's group. None ends the
// affiliation. The outcome is a [Status], now or later, and again at each change.
type Publish struct {
	User, Group string
	Clients     []string
}

// Received is an event of the SIP stack or the clock.
type Received struct{ Event callsetup.Event }

func (Publish) event()  {}
func (Received) event() {}

// An entry is one user's affiliation to one group.
type entry struct {
	user, group        string
	owner              *Peer
	wanted, affiliated []string
	info, filter       callsetup.Part

	publishing   callsetup.ID // the PUBLISH that has no response
	outdated     bool         // wanted has changed since then
	publishID    string
	subscription callsetup.ID
}

// NewPublisher returns a publisher with no affiliations.
func NewPublisher(cfg Config) (*Publisher, error) {
	if cfg.PSI == "" || cfg.Rand == nil {
		return nil, errors.New("partner: a publisher needs PSI and Rand")
	}
	cfg.defaultRoutes()
	var random [12]byte
	if _, err := io.ReadFull(cfg.Rand, random[:]); err != nil {
		return nil, fmt.Errorf("partner: %w", err)
	}
	return &Publisher{cfg: cfg, prefix: hex.EncodeToString(random[:]), entries: map[[2]string]*entry{}, byID: map[callsetup.ID]*entry{}}, nil
}

// Deadline returns when to hand in a Tick.
func (p *Publisher) Deadline() (time.Time, bool) { return p.timers.Next() }

// FromSIP is part of [callsetup.Machine]. A subscription is refreshed by its first SUBSCRIBE.
func (*Publisher) FromSIP(ev callsetup.Event) (Event, bool) {
	switch ev.(type) {
	case callsetup.ReceiveRequest, callsetup.ReceiveResponse, callsetup.DialogEnded, callsetup.Tick:
		return Received{ev}, true
	}
	return nil, false
}

// Handle takes one event and returns everything that follows from it. An error means that nothing has changed.
func (p *Publisher) Handle(now time.Time, ev Event) ([]Output, error) {
	var err error
	switch ev := ev.(type) {
	case Publish:
		err = p.want(ev)
	case Received:
		err = p.receive(now, ev.Event)
	default:
		err = fmt.Errorf("partner: unknown event %s", events.Describe(ev))
	}
	return p.take(), err
}

func (p *Publisher) want(ev Publish) error {
	e := p.entries[[2]string{ev.User, ev.Group}]
	if e == nil {
		var err error
		e, err = p.newEntry(ev.User, ev.Group)
		if err != nil {
			return err
		}
	}
	e.wanted = slices.Clone(ev.Clients)
	e.affiliated = slices.DeleteFunc(e.affiliated, func(id string) bool { return !slices.Contains(e.wanted, id) })
	p.publish(e)
	return nil
}

func (p *Publisher) newEntry(user, group string) (*entry, error) {
	owner := p.cfg.Routes.Home(group)
	if owner == nil || !owner.Reaches(user) {
		return nil, fmt.Errorf("partner: no peer to which %q is opened hosts %q", user, group)
	}
	filter, err := pidf.TupleFilter(user, false)
	if err != nil {
		return nil, fmt.Errorf("partner: %w", err)
	}
	filterData, filterErr := filter.Marshal()
	infoData, infoErr := (&mcpttinfo.Info{RequestURI: group, CallingUserID: user}).Marshal()
	if err := errors.Join(filterErr, infoErr); err != nil {
		return nil, fmt.Errorf("partner: %w", err)
	}
	e := &entry{
		user: user, group: group, owner: owner,
		info:   callsetup.Part{ContentType: mcpttinfo.ContentType, Data: infoData},
		filter: callsetup.Part{ContentType: pidf.FilterContentType, Data: filterData},
	}
	p.entries[[2]string{user, group}] = e
	return e, nil
}

func (p *Publisher) request(e *entry, method callsetup.Method, part callsetup.Part) *callsetup.Request {
	var expires uint64
	if len(e.wanted) > 0 {
		expires = forever
	}
	return &callsetup.Request{Method: method, URI: e.owner.Controlling, Body: callsetup.Body{e.info, part}, Header: callsetup.Header{
		{Name: "To", Value: nameAddress(e.owner.Controlling)},
		{Name: assertedIdentity, Value: nameAddress(p.cfg.PSI)},
		{Name: "P-Asserted-Service", Value: callsetup.ServiceMCPTT.String()},
		{Name: "Event", Value: "presence"},
		{Name: "Expires", Value: strconv.FormatUint(expires, 10)},
	}}
}

// publish sends one PUBLISH at a time, or an older one could overtake a newer (RFC 3903 4).
func (p *Publisher) publish(e *entry) {
	p.timers.Stop(e)
	e.outdated = e.publishing != 0
	if e.outdated {
		return
	}
	e.publishing = p.NewSIPID()
	e.publishID, p.byID[e.publishing] = fmt.Sprint(p.prefix, "-", e.publishing), e
	req := p.request(e, callsetup.MethodPublish, groupDocument(e.user, e.group, e.wanted, e.publishID, time.Time{}))
	p.emit(callsetup.SendRequest{ID: e.publishing, To: Link(e.owner.Name), Request: req})
}

func (p *Publisher) subscribe(e *entry) {
	e.subscription = p.NewSIPID()
	p.byID[e.subscription] = e
	req := p.request(e, callsetup.MethodSubscribe, e.filter)
	req.Header.Add("Accept", pidf.ContentType)
	req.Header.Add("Contact", nameAddress(p.cfg.PSI))
	p.emit(callsetup.OpenDialog{Dialog: e.subscription, To: Link(e.owner.Name), Request: req})
}

func (p *Publisher) receive(now time.Time, ev callsetup.Event) error {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		if ev.Request == nil || ev.ID == 0 {
			return errors.New("partner: ReceiveRequest needs a request and a new ID")
		}
		p.notified(now, ev)
	case callsetup.ReceiveResponse:
		if ev.Response == nil {
			return errors.New("partner: ReceiveResponse needs a response")
		}
		if e := p.byID[ev.ID]; e != nil && ev.Response.Final() {
			p.answered(now, e, ev.ID, ev.Response)
		}
	case callsetup.DialogEnded:
		if e := p.byID[ev.Dialog]; e != nil && e.subscription == ev.Dialog { // the owner may have lost the affiliation too
			delete(p.byID, ev.Dialog)
			e.subscription = 0
			p.timers.Set(e, now.Add(retryAfter))
		}
	case callsetup.Tick:
		for e, due := p.timers.Expired(now); due; e, due = p.timers.Expired(now) {
			p.publish(e)
		}
	default:
		return fmt.Errorf("partner: unknown event %s", events.Describe(ev))
	}
	return nil
}

func (p *Publisher) answered(now time.Time, e *entry, id callsetup.ID, res *callsetup.Response) {
	published := id == e.publishing
	if published {
		delete(p.byID, id)
		e.publishing = 0
	}
	switch {
	case published && e.outdated:
		p.publish(e)
	case slices.Contains([]int{408, 480, 500, 503, 504}, res.Status):
		e.affiliated = nil
		p.unsubscribe(e) // the new one's first NOTIFY will say what holds
		p.timers.Set(e, now.Add(retryAfter))
		p.report(e, res.Err())
	case !res.Success(), published && len(e.wanted) == 0:
		p.forget(e, res.Err())
	case published && e.subscription == 0:
		p.subscribe(e)
	}
}

func (p *Publisher) unsubscribe(e *entry) {
	if e.subscription != 0 {
		p.emit(callsetup.EndDialog{Dialog: e.subscription})
		delete(p.byID, e.subscription)
		e.subscription = 0
	}
}

func (p *Publisher) forget(e *entry, err error) {
	p.unsubscribe(e)
	p.timers.Stop(e)
	delete(p.byID, e.publishing)
	delete(p.entries, [2]string{e.user, e.group})
	e.wanted, e.affiliated = nil, nil
	p.report(e, err)
}

func (p *Publisher) report(e *entry, err error) {
	pending := slices.DeleteFunc(slices.Clone(e.wanted), func(id string) bool { return slices.Contains(e.affiliated, id) })
	p.out = append(p.out, Status{User: e.user, Group: e.group, Affiliated: slices.Clone(e.affiliated), Pending: pending, Err: err})
}

// notified takes the owner's word on the clients that have asked, and on no others (9.2.2.2.7). One that it
// does not list is out if it was affiliated, or if the NOTIFY answers our last PUBLISH.
func (p *Publisher) notified(now time.Time, ev callsetup.ReceiveRequest) {
	e := p.byID[ev.Dialog]
	if e == nil || e.subscription != ev.Dialog || ev.Request.Method != callsetup.MethodNotify {
		p.respond(ev.ID, p.cfg.response(failure(481, "there is no such subscription")))
		return
	}
	part, found := ev.Request.Body.Find(pidf.ContentType)
	if !found {
		p.respond(ev.ID, &callsetup.Response{Status: 200})
		return
	}
	doc, err := pidf.Parse(part.Data)
	if err != nil || doc.Entity != e.group {
		p.respond(ev.ID, p.cfg.response(failure(400, "there is no presence document of the group that can be read")))
		return
	}
	p.respond(ev.ID, &callsetup.Response{Status: 200})
	listed, _ := affiliationsIn(doc, e.user, e.group)
	var wanted, affiliated []string
	lasts := forever * time.Second
	for _, id := range e.wanted {
		i := slices.IndexFunc(listed, func(a pidf.Affiliation) bool { return a.Client == id && a.Expires.After(now) })
		switch {
		case i >= 0:
			wanted, affiliated, lasts = append(wanted, id), append(affiliated, id), min(lasts, listed[i].Expires.Sub(now))
		case !slices.Contains(e.affiliated, id) && (e.outdated || doc.PublishID != e.publishID):
			wanted = append(wanted, id)
		}
	}
	if len(wanted) == 0 && len(e.wanted) > 0 && e.publishing == 0 {
		p.forget(e, nil)
		return
	}
	e.wanted, e.affiliated = wanted, affiliated
	if len(affiliated) > 0 {
		p.timers.Set(e, now.Add(max(lasts/2, time.Second)))
	}
	p.report(e, nil)
}
