package radio

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/pidf"
)

// alias shows the user's functional aliases, or changes one.
func (r *Radio) alias(ctx context.Context, args []string) error {
	if len(args) > 0 {
		if err := r.changeAlias(ctx, r.ids(args[:1])[0], args[1:]); err != nil {
			return err
		}
	}
	var active []string
	for _, a := range r.client.Aliases("") {
		if note, held := map[pidf.AliasStatus]string{pidf.Activated: "", pidf.Activating: " (activating)"}[a.Status]; held {
			active = append(active, r.short(a.ID)+note)
		}
	}
	if slices.Sort(active); active == nil {
		active = []string{"none"}
	}
	r.say("aliases: %s", strings.Join(active, ", "))
	return nil
}

func (r *Radio) changeAlias(ctx context.Context, alias string, args []string) error {
	switch verb := strings.Join(args[:min(len(args), 1)], ""); {
	case verb == "":
		return r.client.ActivateAlias(ctx, alias)
	case verb == "take" && len(args) == 1:
		return r.client.TakeOverAlias(ctx, alias)
	case verb == "off" && len(args) == 1:
		return r.client.DeactivateAlias(ctx, alias)
	case verb == "bind" && len(args) > 1:
		if err := r.client.ActivateAlias(ctx, alias); err != nil {
			return err
		}
		return r.client.BindAlias(ctx, alias, r.ids(args[1:])...)
	case verb == "unbind" && len(args) > 1:
		return r.client.UnbindAlias(ctx, alias, r.ids(args[1:])...)
	}
	return errors.New("after the alias comes take, off, bind GROUP... or unbind GROUP..., or nothing")
}
