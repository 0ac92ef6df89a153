package controlling

import (
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// Survey says that a call by criteria runs. It comes as the call starts and every 10 s, so that what the criteria ask about can
// be kept fresh. Hand in [Heard] for each client of which there is news.
type Survey struct {
	_ [0]func()

	Positions bool // the criteria name an area
}

func (Survey) output() {}

const surveyInterval = 10 * time.Second

func (f *Function) survey(c *call) {
	if c.adHoc.match != nil {
		f.emit(Survey{Positions: c.adHoc.byArea})
		f.timers.Set(timer{survey: c}, f.now.Add(surveyInterval))
	}
}

// determineMembers returns the clients to invite to a new call (TS 24.379 17.4.2.2 step 12). One of raised priority
// goes ahead despite an unknown user, or with as many as it may have.
func (f *Function) determineMembers(a *adHocGroup, ev Join, text string, urgent bool) (clients []directory.Client, _ *Refusal) {
	for _, user := range ev.Targets {
		switch known := f.user(user) != nil; {
		case !known && !urgent:
			return nil, undetermined(user + " is no user")
		case known && !a.listed[user]:
			a.listed[user], clients = true, append(clients, f.cfg.Clients(user)...)
		}
	}
	if text == "" {
		return clients, nil
	}
	room := maxCriteriaCalls
	if urgent {
		room *= 2
	}
	for _, c := range f.adHocCalls {
		if c.adHoc.match != nil {
			room--
		}
	}
	if room <= 0 {
		return nil, failure(500, "the server has too many calls by criteria")
	}
	list, err := criteria.Parse(text)
	if err == nil {
		a.match, err = criteria.Compile(list, ev.Client, f.cfg.Criteria)
	}
	if err != nil {
		return nil, undetermined(err.Error())
	}
	a.byArea = slices.ContainsFunc(list, func(c criteria.Criterion) bool { return c.Name == criteria.NameArea })
	a.couldMatch = f.byEntry(list, ev.Client)
	known := holders{}
	for _, u := range f.cfg.Directory.Users() {
		for _, client := range f.cfg.Clients(u.ID) {
			if u.ID != ev.Client.User && f.belongs(a, client, known) {
				clients = append(clients, client)
			}
		}
	}
	if len(clients) > a.policy.MaxParticipants && !urgent {
		return nil, refusal(403, callsetup.WarningTooManyAdHocParticipants)
	}
	return clients, nil
}

// byEntry returns the test for those of a valid list's criteria that look only at a user's organisation and possible aliases.
func (f *Function) byEntry(list []criteria.Criterion, caller directory.Client) criteria.Match {
	list = slices.DeleteFunc(slices.Clone(list), func(c criteria.Criterion) bool {
		return c.Name == criteria.NameArea || f.cfg.Criteria[c.Name] != nil
	})
	match, err := criteria.Compile(list, caller, nil)
	if err != nil { // none is left
		return func(criteria.Candidate) bool { return true }
	}
	return match
}

// holders saves looking an alias up again for each of those who may hold it.
type holders map[string]map[directory.Client]bool

func (f *Function) activeAliases(u *directory.User, c directory.Client, known holders) (active []string) {
	if f.cfg.AliasHolders == nil {
		return nil
	}
	for _, alias := range u.Aliases {
		if known != nil && known[alias] == nil {
			known[alias] = map[directory.Client]bool{}
			for _, holder := range f.cfg.AliasHolders(alias) {
				known[alias][holder] = true
			}
		}
		if known[alias][c] || known == nil && slices.Contains(f.cfg.AliasHolders(alias), c) {
			active = append(active, alias)
		}
	}
	return active
}

// belongs reports whether a client is a member of an ad hoc group now. Criteria count only for our own system's users,
// since nothing tells us where a partner's are. known may be nil.
func (f *Function) belongs(a *adHocGroup, c directory.Client, known holders) bool {
	if a.listed[c.User] || a.match == nil {
		return a.listed[c.User]
	}
	u := f.cfg.Directory.User(c.User)
	if u != nil && !u.Disabled && u.Rights.JoinAdHocCall && !a.removed[u.ID] {
		who := criteria.Candidate{Client: c, User: u, Aliases: f.activeAliases(u, c, known), Member: a.matched[c]}
		if f.cfg.Describe != nil {
			who = f.cfg.Describe(who)
		}
		if a.match(who) {
			a.matched[c] = true
			return true
		}
	}
	delete(a.matched, c)
	return false
}

// adHocFull leaves the caller out of the count, as 17.4.2.2 step 6 does.
func (c *call) adHocFull() bool { return len(c.legs) > c.adHoc.policy.MaxParticipants }

// inviteAdHoc follows TS 24.379 17.4.2.1.1.
func (f *Function) inviteAdHoc(c *call, to directory.Client, n Notice) {
	switch u := f.user(to.User); {
	case u == nil || u.Disabled || c.byClient[to] != nil:
	case c.adHocFull():
		c.warning = callsetup.WarningTooManyParticipants
	default:
		f.invite(c, to, adHocMember(to.User), AsSet, n)
	}
}

// reconsider brings a client into each ad hoc call that it now belongs in, and takes it out of the others.
func (f *Function) reconsider(client directory.Client) {
	for _, c := range slices.Clone(f.adHocCalls) {
		switch l := c.byClient[client]; {
		case l != nil:
			f.recheck(l)
		case !f.belongs(c.adHoc, client, nil):
			c.note(nil, client) // one who has hung up is called again on coming back to the area
		case !c.left[client] && (client.User != c.Caller || c.lost[client]):
			f.inviteAdHoc(c, client, c.priority.change(emergency.Normal))
		}
	}
}

// reconsiderUser follows a change in a user's entry or aliases.
func (f *Function) reconsiderUser(user string) {
	if len(f.adHocCalls) > 0 {
		for _, client := range f.cfg.Clients(user) {
			f.reconsider(client)
		}
	}
}

// mayStay returns why a leg no longer belongs in its ad hoc call, or nil.
func (f *Function) mayStay(l *leg, u *directory.User) *Refusal {
	if !f.belongs(l.call.adHoc, l.client, nil) || !u.Rights.JoinAdHocCall && u.ID != l.call.Caller {
		return refusal(403, callsetup.WarningAdHocParticipationBarred)
	}
	return nil
}

// mayChangeMembers checks a request to invite and remove users (TS 24.379 17.4.5.1.1 steps 3 and 4).
func (f *Function) mayChangeMembers(c *call, u *directory.User, ev Modify) *Refusal {
	switch {
	case len(ev.Invite)+len(ev.Remove) == 0:
		return nil
	case c.adHoc == nil:
		return failure(403, "only an ad hoc call's participants can be changed")
	case !u.Rights.ModifyAdHocCall:
		return refusal(403, callsetup.WarningAdHocChangeBarred)
	}
	after := map[string]bool{}
	for _, user := range slices.Concat(c.adHoc.users(), ev.Invite) {
		after[user] = true
	}
	for _, user := range ev.Remove {
		if !after[user] {
			return undetermined(user + " is not in the call")
		}
	}
	for _, user := range ev.Remove {
		delete(after, user)
	}
	unknown := slices.IndexFunc(ev.Invite, func(user string) bool { return f.user(user) == nil })
	switch {
	case len(ev.Invite) > 0 && len(after) > c.adHoc.policy.MaxParticipants:
		return refusal(403, callsetup.WarningTooManyAdHocParticipants)
	case unknown >= 0:
		return undetermined(ev.Invite[unknown] + " is no user")
	case !after[u.ID]:
		return failure(403, "a user leaves a call by hanging up")
	case c.KeyGroup != "" && !f.allMembers(c.KeyGroup, ev.Invite):
		return failure(403, "an invited user is no member of the group whose keys protect the call")
	}
	return nil
}

// changeMembers is steps 5 to 8. A user who has left is called again, and one who is removed cannot rejoin.
func (f *Function) changeMembers(c *call, ev Modify) {
	a := c.adHoc
	for _, user := range ev.Invite {
		a.listed[user] = true
		delete(a.removed, user)
	}
	for _, user := range ev.Remove {
		delete(a.listed, user)
		if a.match != nil && f.cfg.Directory.User(user) != nil {
			a.removed[user] = true
		}
	}
	for _, user := range ev.Invite { // first, or a call of two would end
		for _, client := range f.cfg.Clients(user) {
			if a.listed[user] {
				f.inviteAdHoc(c, client, c.priority.change(emergency.Normal))
			}
		}
	}
	for _, user := range ev.Remove {
		for _, l := range slices.Clone(f.userLegs[user]) {
			if l.call == c {
				f.recheck(l)
			}
		}
	}
}
