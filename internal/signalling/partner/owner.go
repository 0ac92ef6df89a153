package partner

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/pidf"
)

const (
	// forever is the only duration of an affiliation, and of a subscription to one, in seconds (TS 24.379 9.2.2.3.3).
	forever = 1<<32 - 1
	// maxDevices bounds the clients of one user in one group.
	maxDevices = 64
)

// An Owner keeps the affiliations of peers' users to the groups that this server hosts
// (TS 24.379 9.2.2.3). It is not safe for concurrent use.
type Owner struct {
	outbox
	cfg Config

	groups        map[string]map[string]*member // by group, then user
	subscriptions map[callsetup.ID]*member
	changed       []*member // and not yet notified
}

// A member is a peer's user who is affiliated to a group, or is subscribed to that.
type member struct {
	user, group  string
	clients      []string
	subscription callsetup.ID
	reported     bool // the last [Affiliation] has said that it is affiliated
}

// NewOwner returns an owner with no affiliations.
func NewOwner(cfg Config) (*Owner, error) {
	if cfg.Directory == nil || cfg.ControllingPSI == "" {
		return nil, errors.New("partner: an owner needs Directory and ControllingPSI")
	}
	cfg.defaultRoutes()
	return &Owner{cfg: cfg, groups: map[string]map[string]*member{}, subscriptions: map[callsetup.ID]*member{}}, nil
}

// Serves reports whether a peer's request outside a dialog is for this machine.
func (*Owner) Serves(req *callsetup.Request) bool {
	event, _ := callsetup.SplitParams(req.Header.Get("Event"))
	return event == "presence" && (req.Method == callsetup.MethodPublish || req.Method == callsetup.MethodSubscribe)
}

// Affiliates returns the peers' users who are affiliated to a group, each as one client with no ID.
func (o *Owner) Affiliates(group string) []directory.Client {
	var affiliates []directory.Client
	for _, user := range slices.Sorted(maps.Keys(o.groups[group])) {
		if c := (directory.Client{User: user}); o.IsAffiliated(c, group) {
			affiliates = append(affiliates, c)
		}
	}
	return affiliates
}

// IsAffiliated reports whether any client of a peer's user is affiliated to a group.
func (o *Owner) IsAffiliated(c directory.Client, group string) bool {
	m := o.groups[group][c.User]
	return m != nil && len(m.clients) > 0
}

// Affiliate affiliates a member implicitly (9.2.2.3.7). The peer is told with the next event, so hand in a Tick.
func (o *Owner) Affiliate(c directory.Client, group string) bool {
	m := o.member(c.User, group)
	if !slices.Contains(m.clients, c.ID) && len(m.clients) < maxDevices {
		m.clients = append(m.clients, c.ID)
	}
	o.changed = append(o.changed, m)
	return true
}

// Deaffiliate undoes that. For a client with no ID it ends the user's affiliation, as when a member is removed.
func (o *Owner) Deaffiliate(c directory.Client, group string) {
	m := o.member(c.User, group)
	m.clients = slices.DeleteFunc(m.clients, func(id string) bool { return c.ID == "" || id == c.ID })
	o.changed = append(o.changed, m)
}

func (o *Owner) member(user, group string) *member {
	if o.groups[group] == nil {
		o.groups[group] = map[string]*member{}
	}
	if o.groups[group][user] == nil {
		o.groups[group][user] = &member{user: user, group: group}
	}
	return o.groups[group][user]
}

// Deadline is part of [callsetup.Machine]. Nothing here expires.
func (*Owner) Deadline() (time.Time, bool) { return time.Time{}, false }

// FromSIP is part of [callsetup.Machine].
func (*Owner) FromSIP(ev callsetup.Event) (callsetup.Event, bool) {
	switch ev.(type) {
	case callsetup.ReceiveRequest, callsetup.DialogEnded, callsetup.Tick:
		return ev, true
	}
	return nil, false
}

// Handle takes one event and returns everything that follows from it. An error means that nothing has changed.
func (o *Owner) Handle(now time.Time, ev callsetup.Event) ([]Output, error) {
	switch ev := ev.(type) {
	case callsetup.ReceiveRequest:
		if ev.Request == nil || ev.ID == 0 || o.subscriptions[ev.ID] != nil {
			return nil, errors.New("partner: ReceiveRequest needs a request and a new ID")
		}
		if r := o.receiveRequest(now, ev); r != nil {
			res := o.cfg.response(r)
			if r.Status == 423 {
				res.Header.Add("Min-Expires", strconv.FormatUint(forever, 10))
			}
			o.respond(ev.ID, res)
		}
	case callsetup.DialogEnded:
		o.unsubscribe(ev.Dialog)
	case callsetup.Tick:
	default:
		return nil, fmt.Errorf("partner: unknown event %s", events.Describe(ev))
	}
	for _, m := range o.changed {
		o.report(now, m, "")
	}
	o.changed = nil
	return o.take(), nil
}

func (o *Owner) receiveRequest(now time.Time, ev callsetup.ReceiveRequest) *controlling.Refusal {
	req, m := ev.Request, o.subscriptions[ev.Dialog]
	user, group, r := "", "", failure(481, "the subscription has ended")
	switch {
	case !o.Serves(req), ev.Dialog != 0 && req.Method != callsetup.MethodSubscribe:
		r = unsupported("this kind of request")
	case ev.Dialog == 0:
		user, group, r = o.admit(ev.From, req)
	case m != nil:
		user, group, r = m.user, m.group, nil
	}
	if r != nil {
		return r
	}
	expires, err := strconv.ParseUint(req.Header.Get("Expires"), 10, 64)
	if err != nil || expires != 0 && expires < forever {
		return failure(423, "an affiliation and its subscription do not expire")
	}
	res := &callsetup.Response{Status: 200, Header: o.header()}
	res.Header.Add("Expires", strconv.FormatUint(min(expires, forever), 10))
	if req.Method == callsetup.MethodPublish {
		return o.publish(now, ev, user, group, expires == 0, res)
	}
	o.respond(ev.ID, res)
	o.subscribe(now, o.member(user, group), ev, expires == 0)
	return nil
}

// admit returns the user and the group that a request is about, if the peer may speak of them.
func (o *Owner) admit(link directory.Client, req *callsetup.Request) (user, group string, r *controlling.Refusal) {
	p, r := o.cfg.authenticate(link, req.Header, func(p *Peer) string { return p.Participating })
	if r != nil {
		return "", "", r
	}
	info, r := parseInfo(req.Body)
	if r != nil {
		return "", "", r
	}
	user, group = info.CallingUserID, info.RequestURI
	_, isMember := o.cfg.Directory.Member(group, user)
	switch {
	case bareURI(req.URI) != o.cfg.ControllingPSI:
		r = failure(404, "the Request-URI is not the controlling function's")
	case len(req.Body) == 0 && req.Header.Has("SIP-If-Match"): // which has the peer publish it all again (RFC 3903 4.4)
		r = failure(412, "a publication is not refreshed without its body")
	case !p.Is(o.cfg.Routes.Home(user)):
		r = notAllowed(notTheirs)
	case !p.Reaches(group):
		r = notAllowed(notOpened)
	case !isMember:
		r = refusal(403, callsetup.WarningNotMember)
	}
	return user, group, r
}

func (o *Owner) header() callsetup.Header {
	psi := nameAddress(o.cfg.ControllingPSI)
	return callsetup.Header{{Name: assertedIdentity, Value: psi}, {Name: "Contact", Value: psi}}
}

// publish replaces a user's clients in a group (9.2.2.3.3). A document about another user or group has
// its 200 and changes nothing (steps 7 and 8).
func (o *Owner) publish(now time.Time, ev callsetup.ReceiveRequest, user, group string,
	ends bool, res *callsetup.Response) *controlling.Refusal {
	part, _ := ev.Request.Body.Find(pidf.ContentType)
	doc, err := pidf.Parse(part.Data)
	if err != nil || doc.MCData {
		return failure(400, "there is no MCPTT presence document that can be read")
	}
	listed, about := affiliationsIn(doc, user, group)
	if len(listed) > maxDevices {
		return refusal(403, callsetup.WarningTooManyAffiliations)
	}
	res.Header.Add("SIP-ETag", strconv.FormatUint(uint64(ev.ID), 10))
	o.respond(ev.ID, res)
	if !about {
		return nil
	}
	m := o.member(user, group)
	m.clients = nil
	for _, a := range listed {
		if !ends && a.Client != "" && !slices.Contains(m.clients, a.Client) {
			m.clients = append(m.clients, a.Client)
		}
	}
	o.report(now, m, doc.PublishID)
	return nil
}

// affiliationsIn returns what a per-group document lists for a user, and whether it speaks of the user at all.
func affiliationsIn(doc *pidf.Presence, user, group string) ([]pidf.Affiliation, bool) {
	i := slices.IndexFunc(doc.Tuples, func(t pidf.Tuple) bool { return t.ID == user })
	if doc.Entity != group || i < 0 {
		return nil, false
	}
	return doc.Tuples[i].Affiliations, true
}

// subscribe starts, refreshes or ends a subscription, or answers a fetch (9.2.2.3.4). Whatever its
// filter, it is about its own user only. A new one replaces the old, which the peer must have lost.
func (o *Owner) subscribe(now time.Time, m *member, ev callsetup.ReceiveRequest, ends bool) {
	id := ev.Dialog
	if id == 0 {
		id = ev.ID
	}
	if ends {
		o.notify(now, m, id, "", "terminated;reason=timeout")
		o.unsubscribe(id)
		o.forgetIfIdle(m)
		return
	}
	if old := m.subscription; old != 0 && old != id {
		delete(o.subscriptions, old)
		o.emit(callsetup.EndDialog{Dialog: old})
	}
	m.subscription, o.subscriptions[id] = id, m
	o.report(now, m, "")
}

func (o *Owner) unsubscribe(id callsetup.ID) {
	if m := o.subscriptions[id]; m != nil {
		delete(o.subscriptions, id)
		m.subscription = 0
		o.forgetIfIdle(m)
	}
}

func (o *Owner) forgetIfIdle(m *member) {
	if m.subscription == 0 && len(m.clients) == 0 && o.groups[m.group][m.user] == m {
		delete(o.groups[m.group], m.user)
	}
}

func (o *Owner) report(now time.Time, m *member, publishID string) {
	if m.subscription != 0 {
		o.notify(now, m, m.subscription, publishID, "active;expires="+strconv.FormatUint(forever, 10))
	}
	if affiliated := len(m.clients) > 0; affiliated != m.reported {
		m.reported = affiliated
		o.out = append(o.out, Affiliation{User: m.user, Group: m.group, Affiliated: affiliated})
	}
	o.forgetIfIdle(m)
}

// notify sends a user's clients in a group (9.2.2.3.5).
func (o *Owner) notify(now time.Time, m *member, dialog callsetup.ID, publishID, state string) {
	h := o.header()
	h.Add("Event", "presence")
	h.Add("Subscription-State", state)
	body := callsetup.Body{groupDocument(m.user, m.group, m.clients, publishID, now.Add(forever*time.Second))}
	o.emit(callsetup.SendRequest{Dialog: dialog, Request: &callsetup.Request{Method: callsetup.MethodNotify, Header: h, Body: body}})
}

// groupDocument returns the per-group affiliation information of one user (9.3.1.2). A PUBLISH has no expiry.
func groupDocument(user, group string, clients []string, publishID string, expires time.Time) callsetup.Part {
	tuple := pidf.Tuple{ID: user}
	for _, id := range clients {
		tuple.Affiliations = append(tuple.Affiliations, pidf.Affiliation{Client: id, Expires: expires})
	}
	data, _ := (&pidf.Presence{Entity: group, Tuples: []pidf.Tuple{tuple}, PublishID: publishID}).Marshal() // both IDs are set
	return callsetup.Part{ContentType: pidf.ContentType, Data: data}
}
