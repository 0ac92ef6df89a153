package client

import (
	"context"
	"fmt"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/pidf"
)

// PresenceConfig configures affiliation, functional aliases, settings and regrouping.
type PresenceConfig struct {
	// ManualWatch keeps the client from subscribing to the user's own affiliations and
	// aliases by itself. Unless [Client.Watch] does so, a change counts as made once the
	// server has answered it, and undoes any that a dispatcher or the server made.
	ManualWatch bool

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// Affiliate adds groups to those whose calls reach this client, and waits until the
// server has granted them. The client restores them if the server loses them.
func (c *Client) Affiliate(ctx context.Context, groups ...string) error {
	return c.ChangeAffiliation(ctx, affiliation.Change{Join: groups})
}

// Deaffiliate leaves groups.
func (c *Client) Deaffiliate(ctx context.Context, groups ...string) error {
	return c.ChangeAffiliation(ctx, affiliation.Change{Leave: groups})
}

// ChangeAffiliation joins and leaves groups in one step, for this user or another, or
// suggests that to another. To change another user's it watches them, until [Client.Unwatch].
func (c *Client) ChangeAffiliation(ctx context.Context, change affiliation.Change) error {
	if err := c.presence.voice.change(ctx, change); err != nil {
		return err
	}
	c.awaitFollowing(ctx)
	return nil
}

// Affiliations returns what is known of a watched user's affiliations; "" is this user.
func (c *Client) Affiliations(user string) []affiliation.Affiliation {
	return query(&c.presence.voice, user, (*affiliation.Machine).Affiliations)
}

// ActivateAlias takes on functional aliases. If the error matches
// [affiliation.ErrTakeOver], [Client.TakeOverAlias] would succeed.
func (c *Client) ActivateAlias(ctx context.Context, aliases ...string) error {
	return c.presence.voice.ask(ctx, func(id affiliation.ID) affiliation.Event {
		return affiliation.Activate{Result: id, Aliases: aliases}
	})
}

// TakeOverAlias takes functional aliases away from those who hold them.
func (c *Client) TakeOverAlias(ctx context.Context, aliases ...string) error {
	return c.presence.voice.ask(ctx, func(id affiliation.ID) affiliation.Event {
		return affiliation.Activate{Result: id, Aliases: aliases, TakeOver: true}
	})
}

// DeactivateAlias gives up functional aliases.
func (c *Client) DeactivateAlias(ctx context.Context, aliases ...string) error {
	return c.presence.voice.ask(ctx, func(id affiliation.ID) affiliation.Event {
		return affiliation.Deactivate{Result: id, Aliases: aliases}
	})
}

// BindAlias has the user appear under an active functional alias in the calls of those groups.
func (c *Client) BindAlias(ctx context.Context, alias string, groups ...string) error {
	return c.presence.voice.ask(ctx, func(id affiliation.ID) affiliation.Event {
		return affiliation.BindAlias{Result: id, Alias: alias, Groups: groups}
	})
}

// UnbindAlias undoes [Client.BindAlias] for those groups.
func (c *Client) UnbindAlias(ctx context.Context, alias string, groups ...string) error {
	return c.presence.voice.ask(ctx, func(id affiliation.ID) affiliation.Event {
		return affiliation.BindAlias{Result: id, Alias: alias, Groups: groups, Unbind: true}
	})
}

// Aliases returns what is known of a watched user's functional aliases; "" is this user.
func (c *Client) Aliases(user string) []affiliation.Alias {
	return query(&c.presence.voice, user, (*affiliation.Machine).Aliases)
}

// Watch subscribes to a topic, or subscribes again, and waits for its state. That and
// each later change come as [AffiliationsChanged], [AliasesChanged], [GroupDataChanged]
// or [SettingsChanged]. The client keeps the subscription alive, across server restarts.
func (c *Client) Watch(ctx context.Context, topic affiliation.Topic) error {
	return c.presence.voice.watch(ctx, topic)
}

// Unwatch ends a subscription.
func (c *Client) Unwatch(ctx context.Context, topic affiliation.Topic) error {
	return c.presence.voice.unwatch(ctx, topic)
}

// CreateRegroup joins groups, or users, in a temporary group that borrows the
// configuration and keys of a preconfigured one.
func (c *Client) CreateRegroup(ctx context.Context, r affiliation.Regroup) error {
	return c.presence.voice.ask(ctx, func(id affiliation.ID) affiliation.Event { return affiliation.CreateRegroup{Result: id, Regroup: r} })
}

// RemoveRegroup ends a regroup. One that is known to be in an emergency gives
// [affiliation.ErrBarred], and no request is sent (TS 24.379 16.2.1.2).
func (c *Client) RemoveRegroup(ctx context.Context, group string) error {
	if c.Emergency(emergency.Target{ID: group}).MEG == emergency.MEGInProgress {
		return fmt.Errorf("%w: removing %s while it is in an emergency", affiliation.ErrBarred, group)
	}
	return c.presence.voice.ask(ctx, func(id affiliation.ID) affiliation.Event {
		return affiliation.RemoveRegroup{Result: id, Group: group}
	})
}

// Regroups returns the regroups that the user is in or has made.
func (c *Client) Regroups() []affiliation.Regroup {
	return query(&c.presence.voice, "", func(m *affiliation.Machine, _ string) []affiliation.Regroup { return m.Regroups() })
}

// ChangeDataAffiliation is [Client.ChangeAffiliation] for MCData, whose affiliations
// are apart from those for calls, but follow them: see [DataConfig].
func (c *Client) ChangeDataAffiliation(ctx context.Context, change affiliation.Change) error {
	return c.presence.data.change(ctx, change)
}

// DataAffiliations is [Client.Affiliations] for MCData.
func (c *Client) DataAffiliations(user string) []affiliation.Affiliation {
	return query(&c.presence.data, user, (*affiliation.Machine).Affiliations)
}

// WatchData is [Client.Watch] for MCData, which has no group dynamic data.
func (c *Client) WatchData(ctx context.Context, topic affiliation.Topic) error {
	return c.presence.data.watch(ctx, topic)
}

// UnwatchData is [Client.Unwatch] for MCData.
func (c *Client) UnwatchData(ctx context.Context, topic affiliation.Topic) error {
	return c.presence.data.unwatch(ctx, topic)
}

func query[T any](a *presenceAgent, user string, ask func(*affiliation.Machine, string) []T) []T {
	return read(a.c, func() []T {
		if a.machine == nil {
			return nil
		}
		return ask(a.machine, user)
	})
}

func (a *presenceAgent) change(ctx context.Context, change affiliation.Change) error {
	return a.c.await(ctx, func(done func(error)) error {
		a.changeThen(change, done)
		return nil
	})
}

func (a *presenceAgent) watch(ctx context.Context, topic affiliation.Topic) error {
	return a.ask(ctx, func(id affiliation.ID) affiliation.Event { return affiliation.Watch{Result: id, Topic: topic} })
}

func (a *presenceAgent) unwatch(ctx context.Context, topic affiliation.Topic) error {
	return a.ask(ctx, func(id affiliation.ID) affiliation.Event { return affiliation.Unwatch{Result: id, Topic: topic} })
}

// ensureAffiliated makes sure that a call of the group would reach another user
// (TS 24.379 10.1.5.2.1).
func (c *Client) ensureAffiliated(ctx context.Context, user, group string) error {
	topic := affiliation.Topic{ID: user}
	if err := c.Watch(ctx, topic); err != nil {
		return fmt.Errorf("finding the affiliations of %s: %w", user, err)
	}
	inGroup := func(a affiliation.Affiliation) bool { return a.Group == group && a.Status == pidf.Affiliated }
	if slices.ContainsFunc(c.Affiliations(user), inGroup) {
		return nil
	}
	return c.ChangeAffiliation(ctx, affiliation.Change{User: user, Join: []string{group}})
}
