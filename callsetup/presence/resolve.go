package presence

import (
	"cmp"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/pidf"
)

const (
	// resolveWait is the longest that a call waits to learn who holds an alias.
	resolveWait = 4 * time.Second
	maxResolved = 1000 // users of one alias
)

// A resolution asks a peer who holds one of its aliases (9A.2.2.2.8), and keeps the answer for a moment.
type resolution struct {
	alias  string
	dialog ID // zero once it is answered
	users  []string
}

func (f *Function) resolve(alias string) {
	p, old := f.home(alias), f.resolutions[alias]
	if old != nil && old.dialog != 0 {
		return
	}
	filter, err := pidf.TupleFilter(alias, false)
	var body callsetup.Body
	if err == nil {
		body, err = subject.Encode(subject.Info{Target: alias}.Document(),
			subject.Document{ContentType: pidf.FilterContentType, Body: filter})
	}
	if p == nil || err != nil {
		f.emit(AliasResolved{Alias: alias})
		return
	}
	req := f.toPeer(callsetup.MethodSubscribe, p.Controlling, f.cfg.ControllingPSI, false, body)
	req.Header.Add("Event", "presence")
	req.Header.Add("Expires", "0")
	r := &resolution{alias: alias}
	f.timers.Stop(old)
	f.resolutions[alias] = r
	f.timers.Set(r, f.now.Add(resolveWait))
	r.dialog = f.watch(p.Name, req, watch{
		notified: func(req *callsetup.Request) *refusal { return f.resolutionNotified(r, req) },
		ended:    func() { f.resolved(r) },
	})
}

func (f *Function) resolutionNotified(r *resolution, req *callsetup.Request) *refusal {
	part, _ := req.Body.Find(pidf.ContentType)
	doc, err := pidf.Parse(part.Data)
	if err != nil || doc.Entity != r.alias {
		return &refusal{status: 400, cause: "there is no presence document of the alias that can be read"}
	}
	for _, t := range doc.Tuples {
		for _, a := range slices.Concat(t.Aliases, t.MemberAliases) {
			user := t.ID
			if user == r.alias {
				user = a.User
			}
			// Who of our own users holds it, we know better.
			if len(r.users) < maxResolved && cmp.Or(a.Status, pidf.Activated) == pidf.Activated && len(f.serving(user)) > 0 {
				r.users = append(r.users, user)
			}
		}
	}
	r.users = difference(r.users, nil)
	f.resolved(r)
	return nil
}

func (f *Function) resolved(r *resolution) {
	if r.dialog != 0 {
		delete(f.watches, r.dialog) // a fetch ends by itself
		r.dialog = 0
		f.emit(AliasResolved{Alias: r.alias})
	}
}

func (r *resolution) expire(f *Function) {
	f.unwatch(r.dialog)
	f.resolved(r)
	delete(f.resolutions, r.alias)
}

// aliasUsers returns the users who hold an alias, here or on a peer, in order.
func (f *Function) aliasUsers(t topic) []string {
	users := f.guestUsers(t)
	for _, c := range f.holders[t] {
		users = append(users, c.User)
	}
	slices.Sort(users)
	return slices.Compact(users)
}

// aliasDocument tells a peer who holds an alias (9A.2.2.3.8).
func (f *Function) aliasDocument(t topic) *pidf.Presence {
	tuple := pidf.Tuple{ID: t.id}
	users := f.aliasUsers(topic{aliases, t.id, t.mcdata})
	for _, user := range users[:min(len(users), maxResolved)] {
		tuple.Aliases = append(tuple.Aliases, pidf.Alias{ID: t.id, User: f.wireID(user, t.mcdata), Expires: f.expiry()})
	}
	return &pidf.Presence{MCData: t.mcdata, Entity: t.id, Tuples: []pidf.Tuple{tuple}}
}
