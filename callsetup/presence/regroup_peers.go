package presence

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A regroup is hosted by the home of its ID. Each other system that takes part has a copy in its directory, with
// no Owner: as the non-controlling function of its own constituents, and as the participating function of its
// users. Nodes of one system share a directory, and need no messages.

// resendWait is the time before a peer is sent again what it could not take for a passing reason.
const resendWait = 5 * time.Second

func passing(res *callsetup.Response) bool {
	return slices.Contains([]int{408, 480, 500, 503, 504}, res.Status)
}

// partner returns the home of an ID, if that is another system.
func (f *Function) partner(id string) *routing.Peer {
	if p := f.home(id); p != nil && !p.Trusted {
		return p
	}
	return nil
}

// byPartner sorts IDs by the names of their systems, and leaves out our own.
func (f *Function) byPartner(ids []string) map[string][]string {
	sorted := map[string][]string{}
	for _, id := range ids {
		if p := f.partner(id); p != nil {
			sorted[p.Name] = append(sorted[p.Name], id)
		}
	}
	return sorted
}

// parts returns what a regroup is made of: its constituents, or its users.
func parts(g *directory.Group) []string {
	ids := slices.Clone(g.Constituents)
	for _, m := range g.Members {
		ids = append(ids, m.User)
	}
	return ids
}

// without returns a regroup less some constituents or users.
func without(g directory.Group, ids []string) directory.Group {
	gone := setOf(ids)
	g.Constituents = difference(g.Constituents, ids)
	g.Members = slices.DeleteFunc(slices.Clone(g.Members), func(m directory.Member) bool { return gone[m.User] })
	return g
}

// replaceRegroup removes one of which nothing is left.
func (f *Function) replaceRegroup(g directory.Group) {
	if len(parts(&g)) == 0 {
		f.emit(RemoveGroup{g.ID})
	} else {
		f.emit(SetGroup{g})
	}
}

// regroupRequest returns nil if the peer is gone. With users, the message is for the peer's participating function.
func (f *Function) regroupRequest(peer string, info *mcpttinfo.Info, body *mcpttinfo.Regroup) *callsetup.Request {
	p := f.peer(peer)
	encoded, err := subject.Encode(subject.Document{ContentType: mcpttinfo.ContentType, Body: info},
		subject.Document{ContentType: mcpttinfo.RegroupContentType, Body: body})
	switch {
	case p == nil || err != nil:
		return nil
	case len(body.Users) > 0:
		return f.toPeer(callsetup.MethodMessage, p.Participating, f.cfg.ControllingPSI, false, encoded)
	}
	return f.toPeer(callsetup.MethodMessage, p.Controlling, f.cfg.ControllingPSI, false, encoded)
}

// sendCreation tells a peer of a regroup, for some of its users or else as the owner of constituents.
func (f *Function) sendCreation(peer string, g *directory.Group, r *regroup, users []string, then func(*callsetup.Response)) {
	body := &mcpttinfo.Regroup{
		Action: mcpttinfo.RegroupCreate, URI: g.ID, PreconfiguredGroup: g.Template, Groups: r.groups(g), Users: users,
	}
	req := f.regroupRequest(peer, r.info, body)
	if req == nil {
		then(&callsetup.Response{Status: 404})
		return
	}
	delete(f.removals, removal{peer, g.ID})
	t := r.peer(peer)
	if len(users) == 0 {
		t.owner, t.again = true, false
	}
	for _, user := range users {
		t.users[user] = true
	}
	f.ask(peer, req, then)
}

// A toldPeer is what a peer has been told of a regroup.
type toldPeer struct {
	owner bool            // as that of constituents
	again bool            // and must be told so again
	users map[string]bool // false for one of whom it must be told again
}

func (r *regroup) peer(name string) *toldPeer {
	if r.peers[name] == nil {
		r.peers[name] = &toldPeer{users: map[string]bool{}}
	}
	return r.peers[name]
}

// groups returns the constituents that notices list.
func (r *regroup) groups(g *directory.Group) []string {
	return difference(slices.Concat(r.listed, g.Constituents), nil)
}

// usersFor returns what a peer is told of its share in a regroup: its users, or nil for constituents.
func usersFor(g *directory.Group, share []string) []string {
	if g.Temporary() {
		return nil
	}
	return share
}

// createAcross asks the other systems that have a share, and then creates the regroup. Every constituent's owner
// must agree (16.2.3.1 steps 4 to 7), while one user's server is enough (16.3.3.1 steps 5 to 7).
func (f *Function) createAcross(r request, g directory.Group, warning callsetup.WarningCode) {
	made, shares := f.regroups[g.ID], f.byPartner(parts(&g))
	waiting, reached := len(shares), len(parts(&g))
	var refused callsetup.Header
	finish := func() {
		made.creating = false
		if g.Temporary() && reached < len(g.Constituents) || reached == 0 || f.cfg.Directory.CheckGroup(g) != nil {
			delete(f.regroups, g.ID)
			f.spreadRemoval(g.ID, made)
			f.emit(SendResponse{ID: r.ID, Response: &callsetup.Response{Status: 480, Header: refused}})
			return
		}
		f.emit(SetGroup{g})
		f.acceptMessage(r, warning)
	}
	made.creating = true
	if waiting == 0 {
		finish()
	}
	for _, name := range slices.Sorted(maps.Keys(shares)) {
		f.sendCreation(name, &g, made, usersFor(&g, shares[name]), func(res *callsetup.Response) {
			if !res.Success() {
				reached, warning = reached-len(shares[name]), callsetup.WarningUnknownCallee
				refused = append(refused, passedBack(res).Header...)
			}
			if !res.Success() && !passing(res) && !g.Temporary() {
				g = without(g, shares[name])
			}
			if !res.Success() && (!passing(res) || !g.Temporary()) { // one that timed out may have it, and must lose it
				delete(made.peers, name)
			}
			if waiting--; waiting == 0 {
				finish()
			}
		})
	}
}

// spread tells the other systems what they have not heard of a regroup (16.2.3.1, 16.2.4.1, 16.3.3.1).
func (f *Function) spread(id string) {
	g, r := f.cfg.Directory.Group(id), f.regroups[id]
	if g == nil || r == nil {
		return
	}
	shares := f.byPartner(parts(g))
	for _, name := range slices.Sorted(maps.Keys(shares)) {
		t := r.peer(name)
		users := slices.DeleteFunc(slices.Clone(usersFor(g, shares[name])), func(user string) bool { return t.users[user] })
		if f.home(id) == nil && (len(users) > 0 || g.Temporary() && (!t.owner || t.again)) {
			f.sendCreation(name, g, r, users, func(res *callsetup.Response) { f.spreadAnswered(id, name, res, shares[name]) })
		}
	}
	var guests []*guest
	for _, constituent := range g.Constituents {
		guests = append(guests, f.guests[topic{kind: groups, id: constituent}]...)
	}
	f.announceToGuests(id, guests...)
}

// announceToGuests tells the servers of a constituent's affiliates, each user once (16.2.4.1 steps 5 to 7, 16.2.4.3).
func (f *Function) announceToGuests(id string, guests ...*guest) {
	g, r := f.cfg.Directory.Group(id), f.regroups[id]
	if g == nil || r == nil {
		return
	}
	var users []string
	for _, guest := range guests {
		if len(guest.clients) > 0 && !guest.stale && !r.peer(guest.peer).users[guest.user] {
			users = append(users, guest.user)
		}
	}
	shares := f.byPartner(difference(users, nil))
	for _, name := range slices.Sorted(maps.Keys(shares)) {
		f.sendCreation(name, g, r, shares[name], func(res *callsetup.Response) { f.spreadAnswered(id, name, res, nil) })
	}
}

// spreadAnswered takes a share that its system no longer allows out of the regroup.
func (f *Function) spreadAnswered(id, peer string, res *callsetup.Response, share []string) {
	switch g, r := f.cfg.Directory.Group(id), f.regroups[id]; {
	case res.Success() || g == nil || r == nil:
	case passing(res):
		f.timers.Set(resend(peer), f.now.Add(resendWait))
	case res.Status == 403 && len(share) > 0:
		f.replaceRegroup(without(*g, share))
	}
}

// A removal is a notice that a peer has yet to take.
type removal struct{ peer, regroup string }

// spreadRemoval tells all the peers that have heard of a regroup (16.2.3.2, 16.2.3.3, 16.2.4.2).
func (f *Function) spreadRemoval(id string, r *regroup) {
	for _, name := range slices.Sorted(maps.Keys(r.peers)) {
		t, body := r.peers[name], &mcpttinfo.Regroup{Action: mcpttinfo.RegroupRemove, URI: id}
		var requests []*callsetup.Request
		if t.owner {
			requests = append(requests, f.regroupRequest(name, r.info, body))
		}
		if body.Users = slices.Sorted(maps.Keys(t.users)); len(body.Users) > 0 {
			requests = append(requests, f.regroupRequest(name, r.info, body))
		}
		if len(requests) > 0 && !slices.Contains(requests, nil) && len(f.removals) < maxRegroups {
			f.removals[removal{name, id}] = requests
			f.sendRemoval(removal{name, id})
		}
	}
}

func (f *Function) sendRemoval(key removal) {
	requests := f.removals[key]
	delete(f.removals, key)
	for _, req := range requests {
		f.ask(key.peer, req, func(res *callsetup.Response) {
			if passing(res) && f.regroups[key.regroup] == nil && f.peer(key.peer) != nil {
				f.removals[key] = requests
				f.timers.Set(resend(key.peer), f.now.Add(resendWait))
			}
		})
	}
}

// A resend gives the peer of that name the regroups and the bindings that it may lack.
type resend string

func (name resend) expire(f *Function) {
	f.timers.Stop(name)
	for _, key := range slices.SortedFunc(maps.Keys(f.removals), func(a, b removal) int { return cmp.Compare(a.regroup, b.regroup) }) {
		if key.peer == string(name) {
			f.sendRemoval(key)
		}
	}
	for _, id := range slices.Sorted(maps.Keys(f.regroups)) {
		if r := f.regroups[id]; !r.creating {
			t := r.peer(string(name))
			t.again = true
			for user := range t.users {
				t.users[user] = false
			}
			f.spread(id)
		}
	}
	f.restoreBindings(string(name))
}

// dropRegroupsOf ends our copies of what a peer has told us, so that our groups take calls of their own while it is out of reach.
func (f *Function) dropRegroupsOf(peer string) {
	for _, id := range slices.Sorted(maps.Keys(f.regroups)) {
		if t := f.regroups[id].peers[peer]; t != nil && f.home(id) != nil { // it has dropped what we told it
			delete(f.regroups[id].peers, peer)
		}
		f.dropShare(id, peer)
	}
}

// reviewCopies takes out of a peer's regroups what is no longer opened to it.
func (f *Function) reviewCopies(peer string) {
	p := f.peer(peer)
	for _, id := range slices.Sorted(maps.Keys(f.regroups)) {
		g := f.cfg.Directory.Group(id)
		if g == nil || peer == "" || f.regroups[id].host != peer {
			continue
		}
		closed := slices.DeleteFunc(parts(g), func(id string) bool { return p != nil && (f.partner(id) != nil || p.Reaches(id)) })
		if len(closed) > 0 {
			f.replaceRegroup(without(*g, closed))
		}
	}
}

// dropShare takes out of our copy of a regroup what one peer has put in. The host's word ends it all.
func (f *Function) dropShare(id, peer string) {
	g, r := f.cfg.Directory.Group(id), f.regroups[id]
	if g == nil || r == nil || r.host == "" {
		return
	}
	if share := f.byPartner(g.Constituents)[peer]; r.host == peer {
		f.emit(RemoveGroup{id})
	} else if len(share) > 0 {
		f.replaceRegroup(without(*g, share))
	}
}

// forwardRegroup passes a client's request to the regroup's host (16.2.2.2, 16.2.2.3, 16.3.2.2).
func (f *Function) forwardRegroup(r request, p *routing.Peer) *refusal {
	if refused := mayForward(r, p, true); refused != nil {
		return refused
	}
	info := originator(r)
	info.CallingUserID = r.user.ID
	body, _ := subject.Encode(subject.Document{ContentType: mcpttinfo.ContentType, Body: info}) // its values were read from XML
	part, _ := r.Request.Body.Find(mcpttinfo.RegroupContentType)
	body.Add(mcpttinfo.RegroupContentType, part.Data)
	f.passOn(r, p, f.toPeer(callsetup.MethodMessage, p.Controlling, f.cfg.PSI, false, body))
	return nil
}

// peerRegroups takes a peer's MESSAGE. The regroup's home and the lists tell which of our functions it is for.
func (f *Function) peerRegroups(ev ReceiveRequest, p *routing.Peer) *refusal {
	part, _ := ev.Request.Body.Find(mcpttinfo.RegroupContentType)
	body, err := mcpttinfo.ParseRegroup(part.Data)
	if err != nil || body.Action != mcpttinfo.RegroupCreate && body.Action != mcpttinfo.RegroupRemove {
		return &refusal{status: 400, cause: badRegroup}
	}
	info, _ := subject.Read(ev.Request.Body) // the host's own decision has none (16.2.3.3)
	r := request{ReceiveRequest: ev, peer: p, from: new(client), user: &directory.User{ID: cmp.Or(info.Caller, p.Participating)}}
	creates, host := body.Action == mcpttinfo.RegroupCreate, f.partner(body.URI)
	var refused *refusal
	switch notice := len(body.Users) > 0 && (len(body.Groups) > 0 || !creates); {
	case host != nil && creates:
		refused = f.copyRegroup(r, host, body)
	case host != nil:
		if copied := f.regroups[body.URI]; copied != nil && p.Is(host) {
			copied.info = originator(r)
		}
		f.dropShare(body.URI, p.Name)
	case notice && creates && f.regroups[body.URI] == nil:
		refused = &refusal{status: 403, warning: callsetup.WarningNoSuchGroup}
	case notice: // of a regroup of ours, whose clients we tell ourselves
	case info.Caller != "" && !f.speaksFor(p, info.Caller):
		refused = notAllowed(notTheirs)
	case creates:
		return f.createRegroup(r, body)
	default:
		return f.removeRegroup(r, body.URI)
	}
	if refused == nil {
		f.acceptMessage(r, 0)
	}
	return refused
}

// mayRegroup reports whether a peer can have us host a regroup: all in it must be its own, or ours and opened to it.
func (f *Function) mayRegroup(p *routing.Peer, body *mcpttinfo.Regroup) bool {
	closed := func(id string) bool { return !p.Reaches(id) && !p.Is(f.home(id)) }
	return !slices.ContainsFunc(slices.Concat([]string{body.PreconfiguredGroup}, body.Groups, body.Users), closed)
}

// copyRegroup takes the notice of a partner's regroup, as the owner of constituents (16.2.4.1) or as the server
// of users (16.2.2.4, 16.3.2.4). A repeated notice changes nothing.
func (f *Function) copyRegroup(r request, host *routing.Peer, body *mcpttinfo.Regroup) *refusal {
	dir := f.cfg.Directory
	g, old := directory.Group{}, dir.Group(body.URI)
	switch template := dir.Group(body.PreconfiguredGroup); {
	case old != nil && (old.Template != body.PreconfiguredGroup || old.Temporary() != (len(body.Groups) > 0)):
		return &refusal{status: 403, warning: callsetup.WarningRegroupIDInUse}
	case old != nil:
		g = old.Clone()
	case len(f.regroups) >= maxRegroups:
		return &refusal{status: 480, warning: callsetup.WarningNotAllowed}
	case body.PreconfiguredGroup == "" || len(body.Groups) > maxListed:
		return &refusal{status: 400, cause: badRegroup}
	case template != nil && !r.peer.Reaches(template.ID):
		return notAllowed(notOpened)
	case template != nil:
		g = *template
		g.Owner, g.Preconfigured, g.Members, g.Constituents = "", false, nil, nil
	}
	g.ID, g.Template = body.URI, body.PreconfiguredGroup
	if refused := f.addShare(&g, r.peer, host, body); refused != nil {
		return refused
	}
	if dir.CheckGroup(g) != nil {
		return &refusal{status: 400, cause: "the regroup does not make a valid group"}
	}
	if f.regroups[g.ID] == nil {
		f.regroups[g.ID] = newRegroup(originator(r))
	}
	f.regroups[g.ID].host, f.regroups[g.ID].listed = host.Name, body.Groups
	if old == nil || len(parts(old)) != len(parts(&g)) {
		f.emit(SetGroup{g})
	}
	return nil
}

// addShare adds what a peer may put in our copy: its own groups and, if it is the host, ours and our users that are opened to it.
func (f *Function) addShare(g *directory.Group, p, host *routing.Peer, body *mcpttinfo.Regroup) *refusal {
	dir, taken := f.cfg.Directory, 0
	for _, id := range difference(body.Groups, nil) {
		c, into := dir.Group(id), dir.RegroupedInto(id)
		ours := c != nil && f.partner(id) == nil
		switch {
		case ours && len(body.Users) > 0, !ours && !p.Is(f.home(id)):
			continue
		case ours && (!p.Is(host) || !p.Reaches(id) || c.Preconfigured):
			return notAllowed(notOpened)
		case into != "" && into != g.ID, ours && (c.Temporary() || c.Template != ""):
			return &refusal{status: 403, warning: callsetup.WarningRegrouped}
		case into == "":
			g.Constituents = append(g.Constituents, id)
		}
		if ours || len(body.Users) > 0 {
			taken++
		}
	}
	for _, id := range difference(body.Users, nil) {
		if _, isMember := dir.Member(g.ID, id); len(body.Groups) == 0 && p.Is(host) && dir.User(id) != nil && p.Reaches(id) {
			taken++
			if !isMember {
				g.Members = append(g.Members, directory.Member{User: id})
			}
		}
	}
	if taken == 0 {
		return notAllowed(notOpened)
	}
	return nil
}
