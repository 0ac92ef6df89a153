package client

import (
	"cmp"
	"slices"

	"github.com/go-mcptt/mcptt/config"
)

// Configure puts documents in force. Those left nil stay as they are, and so do the
// groups that are not listed.
func (c *Client) Configure(d Documents) error {
	return c.act(func() error { return c.configure(d) })
}

// ForgetGroup drops a group's document and keys.
func (c *Client) ForgetGroup(id string) { c.do(func() { c.forgetGroup(id) }) }

// Documents returns the documents in force, which must not be changed.
func (c *Client) Documents() Documents { return read(c, func() Documents { return c.docs }) }

func (c *Client) configure(d Documents) error {
	c.docs = c.docs.with(d)
	err := c.setUser(c.user) // the initial configuration may name the server
	c.hooks.configured.run()
	return err
}

func (c *Client) forgetGroup(id string) {
	c.docs.Groups = slices.DeleteFunc(slices.Clone(c.docs.Groups), func(g *config.Group) bool { return g.URI == id })
	_ = c.keys.media.SetGroup(id) // only a key can be refused
	c.hooks.configured.run()
	c.hooks.rekeyed.run()
}

// with leaves the old list of groups alone, which callers may hold.
func (d Documents) with(newer Documents) Documents {
	d.Initial, d.UE = cmp.Or(newer.Initial, d.Initial), cmp.Or(newer.UE, d.UE)
	d.Profile, d.Service = cmp.Or(newer.Profile, d.Profile), cmp.Or(newer.Service, d.Service)
	if len(newer.Groups) == 0 {
		return d
	}
	d.Groups = slices.Clone(d.Groups)
	places := make(map[string]int, len(d.Groups))
	for i, g := range d.Groups {
		places[g.URI] = i
	}
	for _, g := range newer.Groups {
		if g == nil {
			continue
		}
		if i, known := places[g.URI]; known {
			d.Groups[i] = g
		} else {
			places[g.URI], d.Groups = len(d.Groups), append(d.Groups, g)
		}
	}
	return d
}

// Group returns the document of a group, or nil.
func (d Documents) Group(id string) *config.Group {
	if i := slices.IndexFunc(d.Groups, func(g *config.Group) bool { return g != nil && g.URI == id }); i >= 0 {
		return d.Groups[i]
	}
	return nil
}
