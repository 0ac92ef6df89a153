package server

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/registrar"
)

// Provisioning is the part of a configuration that can be replaced while the server runs.
// To replace a certificate, give [Config.TLS] a GetCertificate.
type Provisioning struct {
	Users       []User
	Groups      []Group
	Accounts    []Account
	Subscribers []Subscriber
	Partners    []Partner
}

// Provisioning returns that part of the configuration.
func (c *Config) Provisioning() Provisioning {
	return Provisioning{
		Users: c.Users, Groups: c.Groups, Accounts: c.Identity.Accounts, Subscribers: c.Identity.Subscribers, Partners: c.Partners,
	}
}

// A Change is one difference that [Server.Reload] has made.
type Change struct {
	What   Entry  `json:"what"`
	ID     string `json:"id"`
	Effect Effect `json:"effect"`

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (c Change) String() string { return fmt.Sprintf("%s %s %s", c.What, c.ID, c.Effect) }

// An Entry is a kind of thing that is provisioned.
type Entry string

// The kinds of entry.
const (
	EntryUser       Entry = "user"
	EntryGroup      Entry = "group"
	EntryAccount    Entry = "account"
	EntrySubscriber Entry = "subscriber"
	EntryPartner    Entry = "partner"
)

// An Effect is what a [Change] did to its entry.
type Effect string

// The effects.
const (
	Added   Effect = "added"
	Changed Effect = "changed"
	Removed Effect = "removed"
)

// provisioned is what the operator has set, beyond what the directory says.
type provisioned struct {
	groups      map[string]bool // the rest were made by users
	subscribers map[string]Subscriber
}

// Reload makes the server's users, groups, accounts, subscribers and partners those given, as if by one Set or
// Remove for each difference, and returns the differences. Groups that users have made stay. Calls go on
// undisturbed, but for the members who may no longer be in them. A partner whose addresses, certificates or
// SPK change gets a new link.
//
// An error that comes with no changes means that nothing has changed.
func (s *Server) Reload(p Provisioning) (changes []Change, err error) {
	want, err := checkProvisioning(p)
	if err != nil {
		return nil, fmt.Errorf("server: %w", err)
	}
	var late error
	err = s.changeDirectory(func() error {
		if err := s.checkAgainstUsersGroups(want.dir); err != nil {
			return fmt.Errorf("server: %w", err)
		}
		partners, err := s.setPeers(p.Partners, s.partners.nodes)
		if err != nil {
			return fmt.Errorf("server: %w", err)
		}
		changes, late = s.provision(want)
		changes = append(changes, partners...)
		return nil
	})
	return changes, errors.Join(err, late)
}

// wanted is provisioning that has no mistake, with its defaults filled in.
type wanted struct {
	dir         *directory.Directory
	users       map[string]*User
	groups      map[string]*Group
	logins      loginState
	subscribers map[string]Subscriber
}

// checkProvisioning needs no lock.
func checkProvisioning(p Provisioning) (*wanted, error) {
	dir, err := directory.NewWithForeign(p.Users, p.Groups, foreignAmong(p.Partners))
	if err != nil {
		return nil, err
	}
	w := &wanted{dir: dir, users: usersByID(dir), groups: groupsByID(dir), subscribers: subscribersByID(p.Subscribers)}
	if err := w.logins.setAccounts(dir, p.Accounts); err != nil {
		return nil, err
	}
	return w, registrar.CheckSubscribers(p.Subscribers)
}

func byID[T any](entries []T, id func(T) string) map[string]T {
	index := make(map[string]T, len(entries))
	for _, e := range entries {
		index[id(e)] = e
	}
	return index
}

func usersByID(d *directory.Directory) map[string]*User {
	return byID(d.Users(), func(u *User) string { return u.ID })
}

func groupsByID(d *directory.Directory) map[string]*Group {
	return byID(d.Groups(), func(g *Group) string { return g.ID })
}

func subscribersByID(all []Subscriber) map[string]Subscriber {
	return byID(all, func(s Subscriber) string { return s.PublicID })
}

func (s *Server) checkAgainstUsersGroups(want *directory.Directory) error {
	for _, g := range s.dir.Groups() {
		if s.provisioned.groups[g.ID] {
			continue
		}
		if want.Group(g.ID) != nil || want.User(g.ID) != nil {
			return fmt.Errorf("%w: a user has made a group with the ID %s; remove that first", directory.ErrInvalid, g.ID)
		}
		for _, id := range g.Constituents {
			if c := want.Group(id); c != nil && c.Temporary() || want.RegroupedInto(id) != "" {
				return fmt.Errorf("%w: a user has regrouped %s into %s; remove that first", directory.ErrInvalid, id, g.ID)
			}
		}
	}
	return nil
}

// differences returns what turns one set of entries into another, in the order of their IDs.
func differences[T any](what Entry, have, want map[string]T) (changes []Change) {
	for id, old := range have {
		if entry, stays := want[id]; !stays {
			changes = append(changes, Change{What: what, ID: id, Effect: Removed})
		} else if !reflect.DeepEqual(old, entry) {
			changes = append(changes, Change{What: what, ID: id, Effect: Changed})
		}
	}
	for id := range want {
		if _, known := have[id]; !known {
			changes = append(changes, Change{What: what, ID: id, Effect: Added})
		}
	}
	slices.SortFunc(changes, func(a, b Change) int { return cmp.Compare(a.ID, b.ID) })
	return changes
}

// provision fails only where the checks have missed something, and then does the rest.
func (s *Server) provision(want *wanted) ([]Change, error) {
	login, oldUsers, oldGroups := &s.identity.login, usersByID(s.dir), groupsByID(s.dir)
	maps.DeleteFunc(oldGroups, func(id string, _ *Group) bool { return !s.provisioned.groups[id] })
	users, groups := differences(EntryUser, oldUsers, want.users), differences(EntryGroup, oldGroups, want.groups)
	accounts := differences(EntryAccount, login.byUser(), want.logins.byUser())
	subscribers := differences(EntrySubscriber, s.provisioned.subscribers, want.subscribers)

	// Removals come first, since another entry may take over the ID.
	var errs []error
	for _, c := range slices.Concat(groups, users) {
		switch {
		case c.Effect != Removed:
		case c.What == EntryUser:
			errs = append(errs, s.removeUser(c.ID))
		case s.dir.Group(c.ID) != nil: // a regroup goes with its last constituent
			errs = append(errs, s.removeGroup(c.ID))
		}
	}
	errs = append(errs, s.provisionUsers(users, want), s.provisionGroups(groups, want), s.provisionSubscribers(subscribers, want))
	login.accounts = want.logins.accounts
	for _, c := range accounts {
		if c.Effect != Removed {
			s.followPassword(c.ID)
		} else if s.dir.User(c.ID) != nil {
			s.setPassword(c.ID, "")
		}
	}
	for _, c := range users {
		if c.Effect == Changed {
			s.affiliateImplicitly(oldUsers[c.ID], want.users[c.ID])
		}
	}
	return slices.Concat(users, accounts, groups, subscribers), errors.Join(errs...)
}

func (s *Server) provisionUsers(changes []Change, want *wanted) (err error) {
	// Two users may swap their MCData IDs, so each first lets go of the old one.
	for _, c := range changes {
		if c.Effect == Changed {
			u := *want.users[c.ID]
			u.DataID = fmt.Sprintf("moving:%p", want.users[c.ID])
			err = errors.Join(err, s.dir.SetUser(u))
		}
	}
	changes = slices.DeleteFunc(slices.Clone(changes), func(c Change) bool { return c.Effect == Removed })
	for _, c := range changes {
		err = errors.Join(err, s.dir.SetUser(*want.users[c.ID]))
	}
	for _, c := range changes {
		s.on.userChanged.fire(c.ID)
	}
	return err
}

func (s *Server) provisionGroups(changes []Change, want *wanted) (err error) {
	for _, temporary := range []bool{false, true} {
		for _, c := range changes {
			if g := want.groups[c.ID]; g != nil && g.Temporary() == temporary {
				err = errors.Join(err, s.provisionGroup(*g))
			}
		}
	}
	return err
}

func (s *Server) provisionSubscribers(changes []Change, want *wanted) (err error) {
	for _, c := range changes {
		if c.Effect == Removed {
			s.identity.driver.Tell(registrar.RemoveSubscriber{PublicID: c.ID})
		}
	}
	for _, c := range changes {
		if c.Effect != Removed {
			err = errors.Join(err, s.identity.driver.Handle(registrar.SetSubscriber{Subscriber: want.subscribers[c.ID]}))
		}
	}
	s.provisioned.subscribers = want.subscribers
	return err
}

// affiliateImplicitly spares a user's clients a new login for an implicit group that is new.
func (s *Server) affiliateImplicitly(before, now *User) {
	for _, group := range now.ImplicitGroups {
		if _, member := s.dir.Member(group, now.ID); !member || slices.Contains(before.ImplicitGroups, group) {
			continue
		}
		for _, c := range s.clientsFor(now.ID, callsetup.ServiceMCPTT) {
			s.affiliate(c, group)
		}
	}
}
