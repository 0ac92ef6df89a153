// Package directory holds who may do what: the users, groups and service settings
// that the server-side machines consult.
package directory

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"
)

// ErrInvalid is wrapped by the error for a user or group that cannot be stored.
var ErrInvalid = errors.New("directory: invalid entry")

// A Directory is a set of users and groups, indexed so that a look-up stays
// quick at any size. The zero value is empty and ready. It is not safe for concurrent
// use. It keeps copies of what it is given; what it returns is never changed
// afterwards, and must not be changed by the caller.
type Directory struct {
	users     map[string]*User
	dataIDs   map[string]*User
	groups    map[string]*Group
	members   map[string]places // by user
	regrouped map[string]string // constituent to temporary group
	foreign   func(id string) bool
}

// places are those of one user, in the order of their groups. A map for each user would take ten times the memory.
type places []place

type place struct {
	group  string
	member *Member
}

func (all places) find(group string) (int, bool) {
	return slices.BinarySearchFunc(all, group, func(p place, group string) int { return cmp.Compare(p.group, group) })
}

// New returns a directory of those users and groups.
func New(users []User, groups []Group) (*Directory, error) { return NewWithForeign(users, groups, nil) }

// NewWithForeign is [New] for a system that has partners. foreign reports whether a user or group is another
// system's, and may change its answers. Those need no entry to be a group's member or constituent.
func NewWithForeign(users []User, groups []Group, foreign func(id string) bool) (*Directory, error) {
	d := &Directory{foreign: foreign}
	for _, u := range users {
		if d.User(u.ID) != nil {
			return nil, fmt.Errorf("%w: user %s is listed twice", ErrInvalid, u.ID)
		}
		if err := d.SetUser(u); err != nil {
			return nil, err
		}
	}
	for _, temporary := range []bool{false, true} {
		for _, g := range groups {
			if g.Temporary() != temporary {
				continue
			}
			if d.Group(g.ID) != nil {
				return nil, fmt.Errorf("%w: group %s is listed twice", ErrInvalid, g.ID)
			}
			if err := d.SetGroup(g); err != nil {
				return nil, err
			}
		}
	}
	return d, nil
}

// Foreign reports whether a user or group is another system's.
func (d *Directory) Foreign(id string) bool { return d.foreign != nil && isURI(id) && d.foreign(id) }

// User returns the user with that MCPTT ID, or nil.
func (d *Directory) User(id string) *User { return d.users[id] }

// DataUser returns the user with that MCData ID, or nil.
func (d *Directory) DataUser(id string) *User { return d.dataIDs[id] }

// Group returns the group with that ID, or nil.
func (d *Directory) Group(id string) *Group { return d.groups[id] }

// Users returns all users in the order of their IDs.
func (d *Directory) Users() []*User {
	return slices.SortedFunc(maps.Values(d.users), func(a, b *User) int { return cmp.Compare(a.ID, b.ID) })
}

// Groups returns all groups in the order of their IDs.
func (d *Directory) Groups() []*Group {
	return slices.SortedFunc(maps.Values(d.groups), func(a, b *Group) int { return cmp.Compare(a.ID, b.ID) })
}

// GroupsOf returns the sorted IDs of the groups that list the user as a member.
func (d *Directory) GroupsOf(user string) (groups []string) {
	for _, p := range d.members[user] {
		groups = append(groups, p.group)
	}
	return groups
}

// Member returns a user's place in a group, or in one of its constituents.
func (d *Directory) Member(group, user string) (Member, bool) {
	g, places := d.groups[group], d.members[user]
	if i, ok := places.find(group); ok {
		return *places[i].member, true
	} else if g == nil {
		return Member{}, false
	}
	for _, id := range g.Constituents {
		if i, ok := places.find(id); ok {
			return *places[i].member, true
		}
	}
	return Member{}, false
}

// RegroupedInto returns the temporary group that a group is a constituent of, or "".
func (d *Directory) RegroupedInto(group string) string { return d.regrouped[group] }

// SetUser adds a user or replaces the one with the same ID. It fills in the defaults.
func (d *Directory) SetUser(u User) error {
	u.DataID = cmp.Or(u.DataID, u.ID)
	groups := slices.Concat(u.ImplicitGroups, u.PartnerGroups)
	ids := []string{u.ID, u.DataID}
	if fw := u.Forwarding; fw != nil {
		if fw.Target == u.ID || fw.Timeout < 0 {
			return fmt.Errorf("%w: user %q: calls are forwarded to another user, after a time that is not negative", ErrInvalid, u.ID)
		}
		ids = append(ids, fw.Target)
	}
	for _, id := range slices.Concat(ids, u.Aliases, groups, u.Contacts, u.DataSenders, u.Controls, u.TransferTargets) {
		if !isURI(id) {
			return fmt.Errorf("%w: user %q: %q is not a URI such as sip:name@example.org", ErrInvalid, u.ID, id)
		}
	}
	if other := d.dataIDs[u.DataID]; other != nil && other.ID != u.ID {
		return fmt.Errorf("%w: users %s and %s have the same MCData ID", ErrInvalid, other.ID, u.ID)
	}
	if d.groups[u.ID] != nil {
		return fmt.Errorf("%w: user %s has the ID of a group", ErrInvalid, u.ID)
	}
	if min(u.MaxGroupCalls, u.MaxPrivateCalls, u.MaxAffiliations) < 0 {
		return fmt.Errorf("%w: user %s has a negative limit", ErrInvalid, u.ID)
	}
	u.MaxGroupCalls = cmp.Or(u.MaxGroupCalls, DefaultMaxCalls)
	u.MaxPrivateCalls = cmp.Or(u.MaxPrivateCalls, DefaultMaxCalls)
	u.MaxAffiliations = cmp.Or(u.MaxAffiliations, DefaultMaxAffiliations)
	if d.users == nil {
		d.users, d.dataIDs = map[string]*User{}, map[string]*User{}
	}
	if old := d.users[u.ID]; old != nil {
		delete(d.dataIDs, old.DataID)
	}
	stored := u.Clone()
	d.users[u.ID], d.dataIDs[u.DataID] = &stored, &stored
	return nil
}

// RemoveUser removes a user, also from every group.
func (d *Directory) RemoveUser(id string) {
	u := d.users[id]
	if u == nil {
		return
	}
	for _, group := range d.GroupsOf(id) {
		g := d.groups[group].Clone()
		g.Members = slices.DeleteFunc(g.Members, func(m Member) bool { return m.User == id })
		d.groups[group] = &g
	}
	delete(d.members, id)
	delete(d.dataIDs, u.DataID)
	delete(d.users, id)
}

// SetGroup adds a group or replaces the one with the same ID. Its members and
// constituents must be in the directory already, or be foreign.
func (d *Directory) SetGroup(g Group) error {
	if err := d.CheckGroup(g); err != nil {
		return err
	}
	if d.groups == nil {
		d.groups, d.members, d.regrouped = map[string]*Group{}, map[string]places{}, map[string]string{}
	}
	d.unindex(g.ID)
	stored := g.Clone()
	d.groups[g.ID] = &stored
	for i, m := range stored.Members {
		at, _ := d.members[m.User].find(g.ID)
		d.members[m.User] = slices.Insert(d.members[m.User], at, place{g.ID, &stored.Members[i]})
	}
	for _, id := range g.Constituents {
		d.regrouped[id] = g.ID
	}
	return nil
}

// CheckGroup returns the error that SetGroup would.
func (d *Directory) CheckGroup(g Group) error {
	invalid := func(format, arg string) error {
		return fmt.Errorf("%w: group %q: %s", ErrInvalid, g.ID, fmt.Sprintf(format, arg))
	}
	switch {
	case !isURI(g.ID):
		return invalid("its ID is not a URI such as %s", "sip:name@example.org")
	case d.users[g.ID] != nil:
		return invalid("%s is a user", g.ID)
	case min(g.Talkers, g.MaxParticipants, g.MinParticipants, g.MinAffiliated) < 0 || min(g.HangTime, g.MaxDuration, g.RequiredMemberWait) < 0:
		return invalid("%s is negative", "a limit")
	case g.Talkers > 1 && (g.AudioCutIn || g.DualFloor), g.AudioCutIn && g.DualFloor:
		return invalid("%s exclude each other", "several talkers, audio cut-in and dual floor")
	case g.OffNetworkAddress != "" && !isMulticast(g.OffNetworkAddress):
		return invalid("its off-network address %.60q is not a multicast one", g.OffNetworkAddress)
	case g.Temporary() && d.regrouped[g.ID] != "":
		return invalid("it is a constituent of %s", d.regrouped[g.ID])
	}
	seen := make(map[string]bool, len(g.Members))
	for _, m := range g.Members {
		switch {
		case d.users[m.User] == nil && !d.Foreign(m.User):
			return invalid("member %q is not a user", m.User)
		case seen[m.User]:
			return invalid("member %s is listed twice", m.User)
		}
		seen[m.User] = true
	}
	for _, id := range g.Constituents {
		switch c, into := d.groups[id], d.regrouped[id]; {
		case c == nil && !d.Foreign(id), c != nil && c.Temporary(), id == g.ID:
			return invalid("constituent %q is not a permanent group", id)
		case into != "" && into != g.ID:
			return invalid("constituent %s is regrouped already", id)
		case seen[id]:
			return invalid("constituent %s is listed twice", id)
		}
		seen[id] = true
	}
	return nil
}

// RemoveGroup removes a group, also from the temporary group that it is part of.
func (d *Directory) RemoveGroup(id string) {
	if into := d.regrouped[id]; into != "" {
		g := d.groups[into].Clone()
		g.Constituents = slices.DeleteFunc(g.Constituents, func(c string) bool { return c == id })
		d.groups[into] = &g
		delete(d.regrouped, id)
	}
	d.unindex(id)
	delete(d.groups, id)
}

func (d *Directory) unindex(group string) {
	if old := d.groups[group]; old != nil {
		for _, m := range old.Members {
			if at, ok := d.members[m.User].find(group); ok {
				d.members[m.User] = slices.Delete(d.members[m.User], at, at+1)
			}
		}
		for _, id := range old.Constituents {
			delete(d.regrouped, id)
		}
	}
}

// Clone returns a copy that shares no memory with u.
func (u *User) Clone() User {
	c := *u
	c.Aliases, c.ImplicitGroups = slices.Clone(u.Aliases), slices.Clone(u.ImplicitGroups)
	c.PartnerGroups, c.TransferTargets = slices.Clone(u.PartnerGroups), slices.Clone(u.TransferTargets)
	if u.Forwarding != nil {
		c.Forwarding = new(*u.Forwarding)
	}
	c.Contacts, c.DataSenders, c.Controls = slices.Clone(u.Contacts), slices.Clone(u.DataSenders), slices.Clone(u.Controls)
	return c
}

// Clone returns a copy that shares no memory with g.
func (g *Group) Clone() Group {
	c := *g
	c.Members, c.Constituents = slices.Clone(g.Members), slices.Clone(g.Constituents)
	c.BindingAliases, c.BindingIfLastAliases = slices.Clone(g.BindingAliases), slices.Clone(g.BindingIfLastAliases)
	c.Codecs = slices.Clone(g.Codecs)
	if g.ProtectedData != nil {
		c.ProtectedData = new(*g.ProtectedData)
	}
	return c
}

// isURI accepts what is safe in a SIP header and fits a floor message's 255 octets.
func isURI(s string) bool {
	scheme, rest, _ := strings.Cut(s, ":")
	return scheme != "" && rest != "" && len(s) <= 255 && !strings.Contains(scheme, "@") &&
		!strings.ContainsFunc(s, func(r rune) bool {
			return unicode.IsSpace(r) || unicode.IsControl(r) || strings.ContainsRune(`<>"?`, r)
		})
}
