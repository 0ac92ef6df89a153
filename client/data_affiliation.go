package client

import (
	"context"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/pidf"
)

// held returns the groups to which this client is affiliated.
func (a *presenceAgent) held() (groups []string) {
	if a.machine == nil {
		return nil
	}
	for _, g := range a.machine.Affiliations("") {
		if g.Client == a.c.cfg.ClientID && g.Status == pidf.Affiliated {
			groups = append(groups, g.Group)
		}
	}
	return groups
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(id string) bool { return slices.Contains(some, id) })
}

func (c *Client) affiliatesByItself() bool {
	return c.data.machine != nil && !c.cfg.Data.ManualAffiliation && !c.closing
}

// followAffiliations joins and leaves for MCData what has been joined and left for calls.
func (c *Client) followAffiliations() {
	if !c.affiliatesByItself() {
		return
	}
	before, now := c.data.followed, c.presence.voice.held()
	if slices.Equal(before, now) {
		return
	}
	c.data.followed = now
	joined := without(without(now, before), c.presence.data.held())
	if change := (affiliation.Change{Join: joined, Leave: without(before, now)}); len(change.Join)+len(change.Leave) > 0 {
		c.follow(change)
	}
}

// follow changes the MCData affiliations. A failure is no failure of calls, and shows
// when the user sends to the group.
func (c *Client) follow(change affiliation.Change) {
	c.data.following++
	c.presence.data.changeThen(change, func(err error) {
		if err != nil {
			c.log.Debug("MCData affiliation", "error", err)
		}
		c.data.following--
		if c.data.following == 0 {
			c.data.onFollowed.wake(nil)
		}
	})
}

// awaitFollowing waits for the changes under way.
func (c *Client) awaitFollowing(ctx context.Context) {
	_ = c.await(ctx, func(done func(error)) error { // what ends the wait ends the caller's next step too
		c.data.onFollowed = append(c.data.onFollowed, done)
		if c.data.following == 0 {
			c.data.onFollowed.wake(nil)
		}
		return nil
	})
}

// affiliateForData prepares sending to a group. If that fails, the server's answer to the message says why.
func (c *Client) affiliateForData(ctx context.Context, group string) {
	c.awaitFollowing(ctx)
	c.do(func() {
		_, isRegroup := c.calls.regroups[group]
		if ctx.Err() == nil && c.affiliatesByItself() && !isRegroup && !slices.Contains(c.presence.data.held(), group) {
			c.follow(affiliation.Change{Join: []string{group}})
		}
	})
	c.awaitFollowing(ctx)
}
