package self

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/client"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/location"
)

func (u *user) addOtherRequests(h map[line.Word]line.Handler) {
	on := func(t line.Term, f func(ctx context.Context, c *client.Client, v line.Values) error) {
		h[t.Word] = u.action(f)
	}
	on(line.Watch, u.watch((*client.Client).Watch, (*client.Call).Watch))
	on(line.Unwatch, u.watch((*client.Client).Unwatch, (*client.Call).Unwatch))
	on(line.Position, setPosition)
	on(line.Cell, setCell)
	on(line.Affiliate, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.ChangeAffiliation(ctx, affiliation.Change{User: v["user"], Join: v.List("join"), Leave: v.List("leave"),
			Negotiated: v.Flag("negotiated")})
	})
	on(line.ActivateAlias, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.ActivateAlias(ctx, v["alias"])
	})
	on(line.DeactivateAlias, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.DeactivateAlias(ctx, v["alias"])
	})
	on(line.Alert, func(ctx context.Context, c *client.Client, v line.Values) error { return c.Alert(ctx, v["group"]) })
	on(line.CancelAlert, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.CancelAlert(ctx, client.AlertCancellation{Group: v["group"]})
	})
	on(line.RequestCallBack, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.RequestCallBack(ctx, v["user"], callback.Urgency(v["urgency"]))
	})
	on(line.CancelCallBack, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.CancelCallBack(ctx, v["user"])
	})
	on(line.RequestGroupChange, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.RequestGroupChange(ctx, v["user"], v["group"])
	})
	on(line.RequestRemoteCall, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.RequestRemoteCall(ctx, call.RemoteCall{
			User: v["user"], Group: v["group"], Callee: v["callee"], Notify: v.Flag("notify"), VerifyAffiliation: v.Flag("verify-affiliation"),
		})
	})
	on(line.CreateGroup, func(ctx context.Context, c *client.Client, v line.Values) error {
		group := &config.Group{URI: v["group"], ProtectMedia: new(v.Flag("protected"))}
		for _, member := range v.List("members") {
			group.Members = append(group.Members, config.Member{URI: member})
		}
		_, err := c.CreateGroup(ctx, group)
		return err
	})
	on(line.CombineGroups, func(ctx context.Context, c *client.Client, v line.Values) error {
		_, err := c.CombineGroups(ctx, v["group"], v.List("groups")...)
		return err
	})
	on(line.DeleteGroup, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.DeleteGroup(ctx, v["group"], "")
	})
	on(line.CreateRegroup, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.CreateRegroup(ctx, affiliation.Regroup{ID: v["group"], Preconfigured: v["preconfigured"], Groups: v.List("groups"),
			Users: v.List("users")})
	})
	on(line.RemoveRegroup, func(ctx context.Context, c *client.Client, v line.Values) error {
		return c.RemoveRegroup(ctx, v["group"])
	})
}

var topics = map[affiliation.Kind]string{
	affiliation.Affiliations: "affiliations", affiliation.Aliases: "aliases",
	affiliation.Settings: "settings", affiliation.GroupData: "group-data",
}

func (u *user) watch(
	presence func(*client.Client, context.Context, affiliation.Topic) error, participants func(*client.Call, context.Context) error,
) func(context.Context, *client.Client, line.Values) error {
	return func(ctx context.Context, c *client.Client, v line.Values) error {
		if v["topic"] == "participants" {
			k, err := u.lastCall()
			if err != nil {
				return err
			}
			return participants(k, ctx)
		}
		topic := affiliation.Topic{ID: cmp.Or(v["user"], v["group"])}
		if err := choose(&topic.Kind, topics, v, "topic"); err != nil {
			return err
		}
		return presence(c, ctx, topic)
	}
}

func setPosition(_ context.Context, c *client.Client, v line.Values) error {
	latitude, errLatitude := strconv.ParseFloat(v["latitude"], 64)
	longitude, errLongitude := strconv.ParseFloat(v["longitude"], 64)
	if err := errors.Join(errLatitude, errLongitude); err != nil {
		return err
	}
	return c.SetPosition(location.Point{Latitude: latitude, Longitude: longitude}, nil)
}

func setCell(_ context.Context, c *client.Client, v line.Values) error {
	var cells []location.ECGI
	for _, text := range append([]string{v["serving"]}, v.List("neighbours")...) {
		var cell location.ECGI
		if _, err := fmt.Sscanf(text, "%d-%d-%d", &cell.PLMN.MCC, &cell.PLMN.MNC, &cell.Cell); err != nil {
			return fmt.Errorf("the cell %q: %w", text, err)
		}
		cells = append(cells, cell)
	}
	radio := location.Radio{Cell: &cells[0], Neighbours: cells[1:]}
	for _, text := range v.List("service-areas") {
		area, err := strconv.ParseUint(text, 10, 16)
		if err != nil {
			return err
		}
		radio.ServiceAreas = append(radio.ServiceAreas, location.ServiceArea(area))
	}
	return c.SetRadio(radio)
}

// listOf writes one field of each item.
func listOf[T, Field any](items []T, field func(T) Field) string {
	var texts []string
	for _, item := range items {
		texts = append(texts, fmt.Sprint(field(item)))
	}
	return line.List(texts)
}

// state returns the number that TS 24.379 annex G gives a state.
func state[T ~uint8](s T) string { return strconv.Itoa(int(s) + 1) }

func (u *user) addQueries(h map[line.Word]line.Handler) {
	on := func(t line.Term, show func(c *client.Client, v line.Values) line.Values) {
		h[t.Word] = u.withClient(func(_ context.Context, c *client.Client, v line.Values) (line.Values, error) { return show(c, v), nil })
	}
	on(line.ShowClient, func(c *client.Client, _ line.Values) line.Values {
		v := line.With("user", c.User(), "ready", line.Flag(c.Status().State == client.Ready), "calls", fmt.Sprint(len(c.Calls())),
			"pre-established", line.Flag(u.liveSession() != nil), "selected-group", c.SelectedGroup(), "regroups", fmt.Sprint(len(c.Regroups())),
			"affiliations", listOf(c.Affiliations(c.User()), func(a affiliation.Affiliation) string { return a.Group }))
		if device := c.Documents().UE; device != nil {
			v["max-group-calls"] = fmt.Sprint(device.MaxGroupCalls)
		}
		return v
	})
	on(line.ShowGroup, func(c *client.Client, v line.Values) line.Values {
		group := c.Documents().Group(v["group"])
		if group == nil {
			return line.With("known", "no")
		}
		var into []string
		for _, regrouped := range group.Regrouped {
			into = append(into, regrouped.TemporaryGroup)
		}
		return line.With("known", "yes", "regrouped-into", line.List(into))
	})
	on(line.ShowEmergency, func(c *client.Client, v line.Values) line.Values {
		s := c.Emergency(emergency.Target{ID: cmp.Or(v["group"], v["user"]), Private: v["group"] == ""})
		return line.With("mes", line.Flag(s.MES), "meg", state(s.MEG), "megc", state(s.MEGC), "mea", state(s.MEA),
			"mig", state(s.MIG), "migc", state(s.MIGC), "mepp", state(s.MEPP), "mepc", state(s.MEPC))
	})
	on(line.ShowCallBack, func(c *client.Client, v line.Values) line.Values {
		s := c.CallBack(v["user"])
		return line.With("pccb-i", state(s.Requester), "pccb-r", state(s.Target))
	})
	h[line.ShowCall.Word] = func(context.Context, line.Values) (line.Values, error) {
		k, err := u.lastCall()
		if err != nil {
			return nil, err
		}
		return describe(k.Info()), nil
	}
}
