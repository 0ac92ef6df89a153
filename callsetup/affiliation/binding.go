package affiliation

import (
	"fmt"
	"maps"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// BindAlias asks that the user appear under an active functional alias in the calls of some groups, or
// no longer (9A.4.2.1). A group has one alias at most. The machine binds again after [Authorized].
type BindAlias struct {
	_ [0]func()

	Result ID
	Alias  string
	Groups []string
	Unbind bool
}

func (BindAlias) event() {}

func (m *Machine) bindAlias(ev BindAlias) error {
	ev.Groups = union(ev.Groups, nil)
	switch err := checkURIs(append([]string{ev.Alias}, ev.Groups...)...); {
	case err != nil:
		return err
	case m.cfg.MCData || len(ev.Groups) == 0:
		return fmt.Errorf("%w: an alias is bound to one or more MCPTT groups", ErrInvalid)
	}
	if err := m.allow("binding an alias to groups", func(r config.UserRights) config.Permission { return r.BindAlias }); err != nil {
		return err
	}
	if !ev.Unbind && !slices.Contains(m.aliases.at(m.cfg.ClientID, joined), ev.Alias) {
		return fmt.Errorf("%w: the functional alias %s is not active", ErrBarred, ev.Alias)
	}
	return m.sendBinding(ev, func(res *callsetup.Response) {
		if res.Success() {
			m.bound(ev)
		}
		m.finish(ev.Result, res.Err())
	})
}

func (m *Machine) bound(ev BindAlias) {
	for _, id := range ev.Groups {
		if !ev.Unbind {
			m.bindings[id] = ev.Alias
		} else if m.bindings[id] == ev.Alias {
			delete(m.bindings, id)
		}
	}
}

func (m *Machine) sendBinding(ev BindAlias, then func(*callsetup.Response)) error {
	info := &mcpttinfo.Info{RequestType: mcpttinfo.RequestAliasGroupBinding, ClientID: m.cfg.ClientID, Binding: new(!ev.Unbind)}
	if ev.Unbind {
		info.UnbindingFunctionalAlias = ev.Alias
	} else {
		info.BindingFunctionalAlias = ev.Alias
	}
	list := subject.Document{ContentType: callsetup.ResourceListsContentType, Body: callsetup.NewResourceLists(ev.Groups...)}
	req, err := m.message(subject.Info{}, list)
	if err != nil {
		return err
	}
	req.Body[0].Data, err = info.Marshal()
	if err != nil {
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	m.send(0, req, then)
	return nil
}

// A rebinding restores the bindings of one alias at a server that may have lost them.
type rebinding string

func (m *Machine) rebind() {
	for _, alias := range slices.Compact(slices.Sorted(maps.Values(m.bindings))) {
		rebinding(alias).expire(m)
	}
}

func (alias rebinding) expire(m *Machine) {
	ev := BindAlias{Alias: string(alias)}
	for _, id := range slices.Sorted(maps.Keys(m.bindings)) {
		if m.bindings[id] == ev.Alias {
			ev.Groups = append(ev.Groups, id)
		}
	}
	if len(ev.Groups) == 0 {
		return
	}
	err := m.sendBinding(ev, func(res *callsetup.Response) {
		switch {
		case res.Success():
			m.rebindBackoff = 0
		case passing(res):
			m.retryLater(alias, &m.rebindBackoff)
		default:
			ev.Unbind = true
			m.bound(ev)
			m.finish(0, fmt.Errorf("binding %s again: %w", ev.Alias, res.Err()))
		}
	})
	if err != nil {
		m.retryLater(alias, &m.rebindBackoff)
	}
}
