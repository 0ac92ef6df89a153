package presence

import (
	"maps"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/pidf"
)

const maxRegroups = 1024

// A regroup is what the function keeps beside the directory's entry.
type regroup struct {
	constituents []string
	by           string           // the client that last asked for a change
	told         map[*client]bool // of its creation
}

func isUserRegroup(g *directory.Group) bool { return g != nil && g.Template != "" && !g.Temporary() }

// audience returns the MCPTT clients that a group's calls reach, in order.
func (f *Function) audience(g *directory.Group) []*client {
	if g == nil {
		return nil
	}
	var clients []*client
	for _, id := range append([]string{g.ID}, g.Constituents...) {
		clients = append(clients, f.holders[topic{kind: groups, id: id}]...)
	}
	if isUserRegroup(g) {
		for _, m := range g.Members {
			clients = append(clients, f.clients[userKey{user: m.User}]...)
		}
	}
	slices.SortFunc(clients, compareClients)
	return slices.Compact(clients)
}

func (f *Function) receiveRegroup(r request) *refusal {
	part, _ := r.Request.Body.Find(mcpttinfo.RegroupContentType)
	switch body, err := mcpttinfo.ParseRegroup(part.Data); {
	case err != nil || r.info.MCData:
	case body.Action == mcpttinfo.RegroupCreate:
		return f.createRegroup(r, body)
	case body.Action == mcpttinfo.RegroupRemove:
		return f.removeRegroup(r, body.URI)
	}
	return &refusal{400, 0}
}

// createRegroup is the server's part of 16.2.1.1 and 16.3.1.1.
func (f *Function) createRegroup(r request, body *mcpttinfo.Regroup) *refusal {
	dir := f.cfg.Directory
	template := dir.Group(body.PreconfiguredGroup)
	switch {
	case !r.user.Rights.Regroup:
		return &refusal{403, callsetup.WarningRegroupCreationBarred}
	case (len(body.Groups) == 0) == (len(body.Users) == 0):
		return &refusal{400, 0}
	case dir.Group(body.URI) != nil || dir.User(body.URI) != nil || f.regroups[body.URI] != nil:
		return &refusal{403, callsetup.WarningRegroupIDInUse}
	case template == nil || !template.Preconfigured:
		return &refusal{404, callsetup.WarningNoSuchGroup}
	case template.Disabled:
		return &refusal{403, callsetup.WarningGroupDisabled}
	case len(f.regroups) >= maxRegroups:
		return &refusal{403, callsetup.WarningNotAllowed}
	}
	g := *template
	g.ID, g.Owner, g.Template, g.Preconfigured = body.URI, r.user.ID, template.ID, false
	g.Constituents, g.Members = difference(body.Groups, nil), nil
	for _, id := range g.Constituents {
		switch c := dir.Group(id); {
		case c == nil || c.Preconfigured:
			return &refusal{404, callsetup.WarningNoSuchGroup}
		case c.Temporary() || c.Template != "" || dir.RegroupedInto(id) != "":
			return &refusal{403, callsetup.WarningRegrouped}
		case f.activity[id].Status == pidf.GroupEmergency:
			return &refusal{403, callsetup.WarningConstituentInEmergency}
		}
	}
	for _, id := range difference(body.Users, nil) {
		if dir.User(id) == nil {
			return &refusal{404, callsetup.WarningUnknownCallee}
		}
		m, _ := dir.Member(template.ID, id) // for the priority that the template gives
		m.User = id
		g.Members = append(g.Members, m)
	}
	if dir.CheckGroup(g) != nil {
		return &refusal{400, 0}
	}
	f.regroups[g.ID] = &regroup{by: r.from.ID, told: map[*client]bool{r.from: true}}
	f.emit(SetGroup{g})
	f.emit(SendResponse{ID: r.ID, Response: f.response(200, 0)})
	return nil
}

// removeRegroup is the server's part of 16.2.1.2.
func (f *Function) removeRegroup(r request, id string) *refusal {
	switch regroup := f.regroups[id]; {
	case !r.user.Rights.Regroup:
		return &refusal{403, callsetup.WarningRegroupRemovalBarred}
	case regroup == nil:
		return &refusal{403, callsetup.WarningNoSuchGroup}
	case f.activity[id].Status == pidf.GroupEmergency:
		return &refusal{403, callsetup.WarningRegroupInEmergency}
	default:
		regroup.by = r.from.ID
		delete(regroup.told, r.from)
	}
	f.emit(RemoveGroup{id})
	f.emit(SendResponse{ID: r.ID, Response: f.response(200, 0)})
	return nil
}

// followRegroup tells clients what has become of a group in the directory, if it is or was a regroup.
func (f *Function) followRegroup(id string) {
	g, r := f.cfg.Directory.Group(id), f.regroups[id]
	exists := g != nil && g.Template != ""
	if r == nil && !exists {
		return
	}
	if r == nil {
		r = &regroup{told: map[*client]bool{}}
		f.regroups[id] = r
	}
	for _, constituent := range r.constituents {
		f.touchGroup(constituent)
	}
	if !exists {
		delete(f.regroups, id)
		removal := &mcpttinfo.Regroup{Action: mcpttinfo.RegroupRemove, URI: id}
		f.sendRegroup(r, removal, slices.SortedFunc(maps.Keys(r.told), compareClients))
		return
	}
	r.constituents = g.Constituents
	for _, constituent := range r.constituents {
		f.touchGroup(constituent)
	}
	f.announce(id, f.audience(g)...)
}

// announce tells MCPTT clients of a regroup that takes them in, once each.
func (f *Function) announce(id string, clients ...*client) {
	g, r := f.cfg.Directory.Group(id), f.regroups[id]
	if g == nil || r == nil {
		return
	}
	clients = slices.DeleteFunc(clients, func(c *client) bool { return c.mcdata || r.told[c] })
	for _, c := range clients {
		r.told[c] = true
	}
	creation := &mcpttinfo.Regroup{Action: mcpttinfo.RegroupCreate, URI: id, PreconfiguredGroup: g.Template, Groups: g.Constituents}
	for i := 0; isUserRegroup(g) && i < len(g.Members); i++ {
		creation.Users = append(creation.Users, g.Members[i].User)
	}
	f.sendRegroup(r, creation, clients)
}

func (f *Function) sendRegroup(r *regroup, body *mcpttinfo.Regroup, clients []*client) {
	if len(clients) == 0 {
		return
	}
	req, err := message(subject.Info{ClientID: r.by}, subject.Document{ContentType: mcpttinfo.RegroupContentType, Body: body})
	if err != nil { // an ID that XML cannot hold is one that no client can call
		return
	}
	for _, c := range clients {
		f.send(0, c, req)
	}
}
