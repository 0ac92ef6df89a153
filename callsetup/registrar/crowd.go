package registrar

import (
	"slices"
	"time"
)

// Unreachable says that a client does not answer. Until it is heard from again, it gives way
// to a new client of its user at the limit.
type Unreachable struct {
	Binding *Binding

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (Unreachable) event() {}

// Crowd returns the clients for whose sake a verified claim would be refused, since its user
// has as many as are allowed. Some may have crashed: ask each, as by OPTIONS, and hand in
// [Unreachable] for those that do not answer, before [Checked].
func (r *Function) Crowd(now time.Time, c *Claim) []*Binding {
	if c == nil || c.err != nil || len(c.tokens) == 0 {
		return nil
	}
	t := c.tokens[0]
	user := t.User
	if u := r.cfg.Directory.DataUser(t.DataUser); t.service == dataService && u != nil {
		user = u.ID
	}
	all := r.byUser[user]
	if len(all) < r.cfg.MaxClientsPerUser || slices.ContainsFunc(all, func(b *Binding) bool {
		return b.client.ID == t.clientID || now.Sub(b.reg.heard) >= abandoned
	}) {
		return nil
	}
	return slices.Clone(all)
}

func (r *Function) unreachable(b *Binding) {
	// A core's registration stands for all the devices behind it.
	if b != nil && b.reg != nil && len(b.reg.bindings) == 1 {
		b.reg.heard = time.Time{}
	}
}
