package presence

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/pidf"
)

// maxMembersShown bounds the tuples in a group's dynamic data.
const maxMembersShown = 1000

func (s *subscription) wants(tuple string) bool {
	return len(s.tuples) == 0 || slices.Contains(s.tuples, tuple)
}

// document returns the state of a subscription's topic.
func (f *Function) document(s *subscription, p progress) subject.Document {
	t := s.feed.topic
	switch t.kind {
	case settings:
		doc := new(callsetup.Settings)
		for _, c := range f.clients[userKey{t.id, t.mcdata}] {
			if c.settings != nil {
				doc.Clients = append(doc.Clients, *c.settings)
			}
		}
		return subject.Document{ContentType: callsetup.SettingsContentType, Body: doc}
	case aliasUsers:
		return subject.Document{ContentType: pidf.ContentType, Body: f.aliasDocument(t)}
	case groupData:
		return subject.Document{ContentType: pidf.ContentType, Body: f.groupDocument(s)}
	}
	doc := &pidf.Presence{MCData: t.mcdata, Entity: t.id, PublishID: p.publishID}
	if u := f.cfg.Directory.User(t.id); u != nil {
		doc.Entity = idOf(u, t.mcdata)
	}
	clients := f.clients[userKey{t.id, t.mcdata}]
	if t.kind == aliases {
		doc.PublishID, doc.AliasPublishID = "", p.publishID
		// The user's aliases go in one tuple (9A.3.1.2), which names the subscriber if it can.
		if len(clients) > 0 {
			c := clients[max(slices.Index(clients, s.client), 0)]
			p.list = &c.lists[aliases]
			doc.Tuples = []pidf.Tuple{f.tuple(p.list, p)}
		}
		return subject.Document{ContentType: pidf.ContentType, Body: doc}
	}
	for _, c := range clients {
		if s.wants(c.ID) {
			doc.Tuples = append(doc.Tuples, f.tuple(&c.lists[groups], p))
		}
	}
	return subject.Document{ContentType: pidf.ContentType, Body: doc}
}

func (f *Function) expiry() time.Time { return f.now.Add(forever).Truncate(time.Second) }

// tuple is one client in a per-user document (9.3.1, 9A.3.1).
func (f *Function) tuple(l *list, p progress) pidf.Tuple {
	if l != p.list {
		p = progress{}
	}
	t := pidf.Tuple{ID: l.owner.ID}
	add := func(id string, group pidf.AffiliationStatus, alias pidf.AliasStatus, expires time.Time) {
		if l.kind == groups {
			t.Affiliations = append(t.Affiliations, pidf.Affiliation{Group: id, Status: group, Expires: expires})
		} else {
			t.Aliases = append(t.Aliases, pidf.Alias{ID: id, Status: alias, Expires: expires})
		}
	}
	for _, id := range l.items {
		if p.entering[id] || f.pending(l, id) {
			add(id, pidf.Affiliating, pidf.Activating, f.expiry())
		} else {
			add(id, pidf.Affiliated, pidf.Activated, f.expiry())
		}
	}
	soon := f.now.Add(64 * time.Second).Truncate(time.Second) // twice timer F
	for _, id := range difference(slices.Concat(p.leaving, l.leaving), l.items) {
		add(id, pidf.Deaffiliating, pidf.Deactivating, soon)
	}
	for _, id := range p.contested {
		add(id, "", pidf.TakeOverPossible, soon)
	}
	return t
}

// groupDocument is a group's dynamic data (9.2.2.3.10).
func (f *Function) groupDocument(s *subscription) *pidf.Presence {
	id := s.feed.topic.id
	activity := f.activity[id]
	doc := &pidf.Presence{Entity: id, CallOngoing: &activity.InCall, RegroupAlias: f.cfg.Directory.RegroupedInto(id)}
	if activity.Status != "" {
		doc.GroupStatus, doc.ModifiedBy = activity.Status, activity.By
	}
	for _, c := range f.reached(f.cfg.Directory.Group(id)) {
		if !s.wants(c.User) {
			continue
		}
		if n := len(doc.Tuples); n == 0 || doc.Tuples[n-1].ID != c.User {
			if n == maxMembersShown {
				break
			}
			doc.Tuples = append(doc.Tuples, pidf.Tuple{ID: c.User})
		}
		t := &doc.Tuples[len(doc.Tuples)-1]
		t.Affiliations = append(t.Affiliations, pidf.Affiliation{Client: c.ID, Expires: f.expiry()})
		for _, alias := range f.activeAliases(c.User) {
			if !slices.ContainsFunc(t.MemberAliases, func(a pidf.Alias) bool { return a.ID == alias }) {
				t.MemberAliases = append(t.MemberAliases, pidf.Alias{ID: alias, Expires: f.expiry()})
			}
		}
	}
	return doc
}
