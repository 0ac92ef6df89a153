package controlling

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
)

// abandons reports whether a call that has yet to start is given up without a required
// member (TS 24.379 6.3.3.3). One of raised priority never is: a lost answer would cost it.
func (f *Function) abandons(c *call) bool {
	entry := f.cfg.Directory.Group(c.Group)
	return entry != nil && entry.AbandonWithoutRequired && c.Kind == Prearranged && !c.started && c.priority.level == emergency.Normal
}

// affiliatedUsers returns the members who are affiliated on some client.
func (f *Function) affiliatedUsers(group string) map[string]bool {
	users := map[string]bool{}
	for _, c := range f.audience(group) {
		users[c.User] = true
	}
	return users
}

// tooFewAffiliated is what ends a call under TS 24.379 6.3.8.1 item 4.
func (f *Function) tooFewAffiliated(entry *directory.Group) bool {
	return entry.MinAffiliated > 0 && !entry.Chat && len(f.affiliatedUsers(entry.ID)) < entry.MinAffiliated
}

// lacksMembers is what keeps a call from starting under TS 24.379 10.1.1.4.2 step 14 g.
func (f *Function) lacksMembers(entry *directory.Group) bool {
	if entry.Chat || !slices.ContainsFunc(entry.Members, func(m directory.Member) bool { return m.MustAffiliate }) {
		return f.tooFewAffiliated(entry)
	}
	users := f.affiliatedUsers(entry.ID)
	return len(users) < entry.MinAffiliated ||
		slices.ContainsFunc(entry.Members, func(m directory.Member) bool { return m.MustAffiliate && !users[m.User] })
}

func (f *Function) endIfTooFew(group string) {
	g, entry := f.groups[group], f.cfg.Directory.Group(group)
	if g != nil && g.call != nil && entry != nil && f.tooFewAffiliated(entry) {
		f.end(g.call, "", refusal(480, callsetup.WarningRequiredMissing))
	}
}
