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

const (
	maxRegroups = 1024
	badRegroup  = "the regroup body cannot be read, or has no known action"
)

// A regroup is what the function keeps beside the directory's entry.
type regroup struct {
	constituents []string
	info         *mcpttinfo.Info  // of the last request to change it, which notices repeat (16.2.2.4)
	told         map[*client]bool // of its creation
	creator      *client          // hears of its removal, even from outside it

	creating bool     // it waits for the word of other systems, and is not in the directory yet
	host     string   // the partner that hosts it, if ours is a copy
	listed   []string // all its constituents, of which a copy may hold only some
	peers    map[string]*toldPeer
}

func newRegroup(info *mcpttinfo.Info) *regroup {
	return &regroup{info: info, told: map[*client]bool{}, peers: map[string]*toldPeer{}}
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

// reached is audience with the clients of peers.
func (f *Function) reached(g *directory.Group) []directory.Client {
	if g == nil {
		return nil
	}
	var others []directory.Client
	for _, id := range append([]string{g.ID}, g.Constituents...) {
		others = append(others, f.guestClients(topic{kind: groups, id: id})...)
	}
	for i := 0; isUserRegroup(g) && i < len(g.Members); i++ {
		others = append(others, f.elsewhere(g.Members[i].User)...)
	}
	return merged(identities(f.audience(g)), others)
}

func (f *Function) receiveRegroup(r request) *refusal {
	part, _ := r.Request.Body.Find(mcpttinfo.RegroupContentType)
	switch body, err := mcpttinfo.ParseRegroup(part.Data); {
	case err != nil || r.info.MCData:
	case body.Action == mcpttinfo.RegroupCreate && !r.user.Rights.Regroup:
		return &refusal{status: 403, warning: callsetup.WarningRegroupCreationBarred}
	case body.Action == mcpttinfo.RegroupRemove && !r.user.Rights.Regroup:
		return &refusal{status: 403, warning: callsetup.WarningRegroupRemovalBarred}
	case f.partner(body.URI) != nil, body.Action == mcpttinfo.RegroupRemove && f.regroups[body.URI] != nil && f.home(body.URI) != nil:
		return f.forwardRegroup(r, f.home(body.URI))
	case body.Action == mcpttinfo.RegroupCreate:
		return f.createRegroup(r, body)
	case body.Action == mcpttinfo.RegroupRemove:
		return f.removeRegroup(r, body.URI)
	}
	return &refusal{status: 400, cause: badRegroup}
}

// createRegroup is 16.2.2.2 and 16.2.3.1, or for users 16.3.2.2 and 16.3.3.1. What the
// controlling function cannot do, or a constituent refuses, reaches the client as 480.
func (f *Function) createRegroup(r request, body *mcpttinfo.Regroup) *refusal {
	dir := f.cfg.Directory
	template := dir.Group(body.PreconfiguredGroup)
	switch {
	case r.peer != nil && !f.mayRegroup(r.peer, body):
		return notAllowed(notOpened)
	case (len(body.Groups) == 0) == (len(body.Users) == 0):
		return &refusal{status: 400, cause: "a regroup is of either groups or users"}
	case template == nil || template.Temporary() || template.Template != "":
		return &refusal{status: 480, warning: callsetup.WarningNoSuchGroup}
	case template.Disabled:
		return &refusal{status: 480, warning: callsetup.WarningGroupDisabled}
	case len(f.regroups) >= maxRegroups:
		return &refusal{status: 480, warning: callsetup.WarningNotAllowed}
	case dir.Group(body.URI) != nil || dir.User(body.URI) != nil || f.regroups[body.URI] != nil:
		return &refusal{status: 403, warning: callsetup.WarningRegroupIDInUse}
	}
	g := *template
	g.ID, g.Owner, g.Template, g.Preconfigured = body.URI, r.user.ID, template.ID, false
	g.Constituents, g.Members = difference(body.Groups, nil), nil
	for _, id := range g.Constituents {
		switch c := dir.Group(id); {
		case c == nil && f.partner(id) != nil && dir.RegroupedInto(id) == "": // its owner will say
		case c == nil && f.partner(id) != nil:
			return &refusal{status: 480, warning: callsetup.WarningRegrouped}
		case c == nil || c.Preconfigured:
			return &refusal{status: 480, warning: callsetup.WarningNoSuchGroup}
		case c.Temporary() || c.Template != "" || dir.RegroupedInto(id) != "":
			return &refusal{status: 480, warning: callsetup.WarningRegrouped}
		}
	}
	var unknown callsetup.WarningCode
	for _, id := range difference(body.Users, nil) {
		if dir.User(id) == nil && f.partner(id) == nil {
			unknown = callsetup.WarningUnknownCallee
			continue
		}
		m, _ := dir.Member(template.ID, id) // for the priority that the template gives
		m.User = id
		g.Members = append(g.Members, m)
	}
	if len(g.Members)+len(g.Constituents) == 0 { // one user is enough (16.3.3.1 steps 6 and 7)
		return &refusal{status: 480, warning: unknown}
	}
	if dir.CheckGroup(g) != nil {
		return &refusal{status: 400, cause: "the regroup does not make a valid group"}
	}
	f.regroups[g.ID] = newRegroup(originator(r))
	if r.peer == nil {
		f.regroups[g.ID].creator = r.from
	}
	f.createAcross(r, g, unknown)
	return nil
}

// originator returns what a client says of itself in a request to regroup (16.2.1.1 step 6).
// An alias counts only if the user holds it, for which a peer answers.
func originator(r request) *mcpttinfo.Info {
	kept := &mcpttinfo.Info{ClientID: r.from.ID}
	part, _ := r.Request.Body.Find(mcpttinfo.ContentType)
	if info, err := mcpttinfo.Parse(part.Data); err == nil {
		kept.UserRequestedPriority = info.UserRequestedPriority
		if i := slices.Index(r.from.lists[aliases].items, info.FunctionalAlias); i >= 0 {
			kept.FunctionalAlias = r.from.lists[aliases].items[i]
		} else if r.peer != nil && len(info.FunctionalAlias+info.ClientID) <= 2*maxPublishID {
			kept.FunctionalAlias, kept.ClientID = info.FunctionalAlias, info.ClientID
		}
	}
	return kept
}

func (f *Function) acceptMessage(r request, warning callsetup.WarningCode) {
	res := f.response(200, warning)
	if r.peer != nil && r.Request.URI != f.cfg.PSI {
		res.Header.Add("P-Asserted-Identity", nameAddress(f.cfg.ControllingPSI))
	} else {
		f.assertIdentity(&res.Header)
	}
	f.emit(SendResponse{ID: r.ID, Response: res})
}

func (f *Function) assertIdentity(h *callsetup.Header) {
	if f.cfg.PSI != "" {
		h.Add("P-Asserted-Identity", callsetup.Address{URI: f.cfg.PSI}.String())
	}
}

// removeRegroup ends a regroup at a user's request (16.2.2.3 and 16.2.3.2).
func (f *Function) removeRegroup(r request, id string) *refusal {
	switch regroup, g := f.regroups[id], f.cfg.Directory.Group(id); {
	case regroup == nil || g == nil:
		return &refusal{status: 403, warning: callsetup.WarningNoSuchGroup}
	case r.peer != nil && !r.peer.Trusted && !r.peer.Is(f.home(g.Owner)): // a partner removes only what it has made
		return &refusal{status: 403, warning: callsetup.WarningRegroupRemovalBarred}
	case f.activity[id].Status == pidf.GroupEmergency:
		return &refusal{status: 403, warning: callsetup.WarningRegroupInEmergency}
	default:
		regroup.info = originator(r)
		if regroup.creator == r.from {
			regroup.creator = nil
		}
	}
	f.emit(RemoveGroup{id})
	f.acceptMessage(r, 0)
	return nil
}

// followRegroup tells clients what has become of a group in the directory, if it is or was a regroup.
func (f *Function) followRegroup(id string) {
	g, r := f.cfg.Directory.Group(id), f.regroups[id]
	exists := g != nil && g.Template != ""
	if r == nil && !exists || r != nil && r.creating {
		return
	}
	if r == nil {
		r = newRegroup(new(mcpttinfo.Info))
		f.regroups[id] = r
	}
	for _, constituent := range r.constituents {
		f.touchGroup(constituent)
	}
	if !exists {
		delete(f.regroups, id)
		if r.creator != nil {
			r.told[r.creator] = true
		}
		f.sendRegroup(r, &mcpttinfo.Regroup{Action: mcpttinfo.RegroupRemove, URI: id}, slices.SortedFunc(maps.Keys(r.told), compareClients))
		f.spreadRemoval(id, r)
		return
	}
	r.constituents = g.Constituents
	for _, constituent := range r.constituents {
		f.touchGroup(constituent)
	}
	f.announce(id, f.audience(g)...)
	f.spread(id)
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
	creation := &mcpttinfo.Regroup{Action: mcpttinfo.RegroupCreate, URI: id, PreconfiguredGroup: g.Template, Groups: r.groups(g)}
	for i := 0; isUserRegroup(g) && i < len(g.Members); i++ {
		creation.Users = append(creation.Users, g.Members[i].User)
	}
	f.sendRegroup(r, creation, clients)
}

func (f *Function) sendRegroup(r *regroup, body *mcpttinfo.Regroup, clients []*client) {
	if len(clients) == 0 {
		return
	}
	req, err := message(false, subject.Document{ContentType: mcpttinfo.ContentType, Body: r.info},
		subject.Document{ContentType: mcpttinfo.RegroupContentType, Body: body})
	if err != nil { // an ID that XML cannot hold is one that no client can call
		return
	}
	f.assertIdentity(&req.Header)
	for _, c := range clients {
		f.send(0, c, req)
	}
}
