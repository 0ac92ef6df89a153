package management

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
)

// Mirrored gives a partner's group as its GMS has it now. The function serves the document and the keys to
// the members among our users who are opened to that partner (TS 24.481 6.3.13.3.2.2, TS 33.180 11.1.2.2).
type Mirrored struct {
	Group    string
	Document *config.Group // nil if the group is gone, or closed to us; the same pointer until it changes
	// Keys are those of the group and of the temporary group that it is in, by ID, oldest first.
	Keys map[string][]mikey.Key

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (Mirrored) event() {}

// A mirror is our copy of a partner's group.
type mirror struct {
	given    *config.Group
	members  map[string]config.Member // those of no partner's domain
	keys     map[string][]groupKey
	rendered *rendered
}

func (f *Function) mirrored(ev Mirrored) error {
	id, old := ev.Group, f.mirrors[ev.Group]
	switch {
	case f.home(id) == nil, ev.Document != nil && ev.Document.URI != id:
		return fmt.Errorf("management: %.255q is no partner's group, or the document is another's", id)
	case ev.Document == nil:
		f.setMirror(id, nil)
		f.temporaryGone(id)
		return nil
	}
	m := &mirror{given: ev.Document, members: map[string]config.Member{}, keys: map[string][]groupKey{}}
	for _, member := range ev.Document.Members {
		if f.home(member.URI) == nil {
			m.members[member.URI] = member
		}
	}
	for group, keys := range ev.Keys {
		for _, key := range keys[max(0, len(keys)-maxKeys):] {
			m.keys[group] = append(m.keys[group], reuse(valueOf(old).keys[group], key))
		}
	}
	f.setMirror(id, m)
	f.adoptTemporary(ev.Document)
	// A constituent may have lost a member whom we are not shown, so our temporary group gets a new key (TS 33.180 5.7).
	changed := old != nil && old.given != m.given && len(old.given.Regrouped) > 0
	if g := f.live(f.dir.RegroupedInto(id)); changed && g != nil && len(g.keys) > 0 {
		g.exposed, f.store.dirty[g.seen.ID] = g.keys[len(g.keys)-1].key, true
	}
	return nil
}

// reuse keeps the pointer of a key that is known, and with it what is sealed already.
func reuse(known []groupKey, key mikey.Key) groupKey {
	p := valueOf(key.Parameters)
	for _, k := range known {
		if was := valueOf(k.key.Parameters); k.key.ID == key.ID && bytes.Equal(k.key.Secret, key.Secret) &&
			was.Revoked == p.Revoked && was.SharedWithGateway == p.SharedWithGateway && was.Expiry.Equal(p.Expiry) {
			return groupKey{k.key, p.Activation}
		}
	}
	return groupKey{&key, p.Activation}
}

// setMirror takes nil to remove one.
func (f *Function) setMirror(id string, m *mirror) {
	old := valueOf(f.mirrors[id])
	for user := range old.members {
		delete(f.mirrorsOf[user], id)
		if len(f.mirrorsOf[user]) == 0 {
			delete(f.mirrorsOf, user)
		}
		f.touchUser(user)
	}
	delete(f.mirrors, id)
	if m != nil {
		f.mirrors[id] = m
		for user := range m.members {
			if f.mirrorsOf[user] == nil {
				f.mirrorsOf[user] = map[string]bool{}
			}
			f.mirrorsOf[user][id] = true
			f.touchUser(user)
		}
	}
	for _, id := range slices.Concat([]string{id}, constituentsOf(old.given), constituentsOf(valueOf(m).given)) {
		f.documentChanged(id)
	}
	if into := f.dir.RegroupedInto(id); f.live(into) != nil {
		f.store.dirty[into] = true
		f.touchGroup(into)
	}
}

func constituentsOf(doc *config.Group) []string { return valueOf(valueOf(doc).Temporary).Constituents }

// isMember reports whether one of our users is in a group of any system, or in one of its constituents.
func (f *Function) isMember(group, user string) bool {
	p := f.home(group)
	listed := func(id string) bool { return f.mirrorsOf[user][id] && f.home(id).opened[user] }
	if p != nil && f.combined[group] == nil {
		inConstituent := func(id string) bool { return listed(id) && f.temporaryOf(id) == group }
		return listed(group) || slices.ContainsFunc(constituentsOf(valueOf(f.mirrors[group]).given), inConstituent)
	}
	_, member := f.dir.Member(group, user)
	return member || listed(group) || slices.ContainsFunc(valueOf(f.dir.Group(group)).Constituents, listed)
}

// mirroredGroups returns the sorted IDs of the partners' groups that list a user.
func (f *Function) mirroredGroups(user string) []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(f.mirrorsOf[user])), func(id string) bool { return !f.isMember(id, user) })
}

// temporaryOf returns the temporary group that a group of any system is in, or "". A partner is believed
// about its own temporary groups only, or it could plant a key for any group on our users' radios.
func (f *Function) temporaryOf(id string) string {
	m := f.mirrors[id]
	if t := f.regroupedInto(id); t != nil || m == nil {
		return valueOf(t).ID
	}
	for _, r := range m.given.Regrouped {
		if t := r.TemporaryGroup; f.home(t) == f.home(id) || slices.Contains(constituentsOf(valueOf(f.mirrors[t]).given), id) {
			return t
		}
	}
	return ""
}

// mirroredKeys returns the keys of a partner's group, which may have come with those of a constituent.
func (f *Function) mirroredKeys(id, constituent string) []groupKey {
	if keys := valueOf(f.mirrors[id]).keys[id]; len(keys) > 0 || f.home(id) != f.home(constituent) {
		return keys
	}
	return valueOf(f.mirrors[constituent]).keys[id]
}

func (f *Function) renderMirror(id string) (*rendered, error) {
	m := f.mirrors[id]
	if m.rendered != nil {
		return m.rendered, nil
	}
	doc, temporary := *m.given, f.temporaryOf(id)
	doc.Keys = nil
	doc.Regrouped = slices.DeleteFunc(slices.Clone(doc.Regrouped), func(r config.Regrouped) bool { return r.TemporaryGroup != temporary })
	whole, err := encode(config.GroupContentType, &doc)
	if err != nil {
		return nil, err
	}
	doc.Members = nil
	m.rendered = &rendered{whole, &doc}
	return m.rendered, nil
}

func (f *Function) mirrorDocument(u *directory.User, id string, withoutMembers bool) (*document, error) {
	m := f.mirrors[id]
	if m == nil {
		return nil, errNoDocument
	} else if !f.isMember(id, u.ID) {
		return nil, errNotMember
	}
	r, err := f.renderMirror(id)
	own, listed := m.members[u.ID]
	switch {
	case err != nil:
		return nil, err
	case withoutMembers, !listed && len(m.given.Members) > 0:
		return r.view()
	case listed && m.given.Rights(u.ID).GetMemberList != config.Allowed:
		return r.view(own)
	}
	return r.whole, nil
}
