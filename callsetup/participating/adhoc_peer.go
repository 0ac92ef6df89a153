package participating

import (
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// No route leads to an ad hoc group, and none is opened to a peer. So between servers its call is admitted as a private call
// is, by the policy for each user, and the way back to it is kept from its invitation.

// maxFarAdHoc bounds the ad hoc calls of one peer that our clients can rejoin. Nothing says when one is over, so the oldest goes.
const maxFarAdHoc = 1024

// A farAdHoc is a peer's ad hoc call to which a client of ours was invited.
type farAdHoc struct {
	call    controlling.Call
	session string // the host's identity for it
	secure  bool
}

func (f *Function) noteAdHoc(p *routing.Peer, u *uplink, secure bool) {
	known := f.farAdHoc[p.Name]
	if u.call.Kind != controlling.AdHoc || slices.ContainsFunc(known, func(far farAdHoc) bool { return far.session == u.session }) {
		return
	}
	if len(known) == maxFarAdHoc {
		known = slices.Delete(known, 0, 1)
	}
	f.farAdHoc[p.Name] = append(known, farAdHoc{u.call, u.session, secure})
}

// findAdHoc returns the call that our clients know by a session identity, and its host or nil.
func (f *Function) findAdHoc(session string) (farAdHoc, *routing.Peer) {
	for name, known := range f.farAdHoc {
		if i := slices.IndexFunc(known, func(far farAdHoc) bool { return far.call.Session == session }); i >= 0 {
			return known[i], f.cfg.Routes.Peer(name)
		}
	}
	return farAdHoc{}, nil
}

// rejoinAdHocAtHost takes a client back to a peer's call (TS 24.379 17.3.4), and reports whether it is one.
func (f *Function) rejoinAdHocAtHost(join controlling.Join) bool {
	if join.Session == "" {
		return false
	}
	far, p := f.findAdHoc(join.Session)
	if p == nil {
		return false
	}
	join.Kind, join.Group = controlling.AdHoc, far.call.Group
	if join.Media.Shared {
		join.Media.Secure = join.Media.Secure && far.secure
	}
	u := &uplink{client: join.Client, legs: []ID{join.Leg}, session: far.session, join: join, call: far.call}
	if user := f.user(join.Client.User); user != nil && !user.Rights.JoinAdHocCall {
		f.endLegs(u, "", *refusal(403, callsetup.WarningAdHocParticipationBarred))
		return true
	}
	f.sendJoin(u, p)
	return true
}

// checkHostsNames is checkNames for a call of any kind. An ad hoc group may have any name that is not another's, and
// so may the group whose keys it uses: a peer must not have our users speak under keys that it is not given.
func (f *Function) checkHostsNames(p *routing.Peer, info *mcpttinfo.Info, kind controlling.Kind, group string) *controlling.Refusal {
	if kind != controlling.AdHoc {
		return f.checkNames(p, info, group)
	}
	user, home := info.CallingUserID, f.home(group)
	switch {
	case p.Trusted:
		return nil
	case f.cfg.Directory.Group(group) != nil, home != nil && !home.Trusted && !p.Is(home),
		f.cfg.Directory.User(user) != nil && !p.Reaches(user):
		return notAllowed(notTheirs)
	case f.cfg.Directory.Group(info.PreconfiguredGroupID) != nil && !p.Is(f.home(info.PreconfiguredGroupID)) &&
		!p.Reaches(info.PreconfiguredGroupID):
		return notAllowed(notOpened)
	}
	return nil
}

// admitAdHoc is admitToHost for a new ad hoc call. A partner's may not have criteria, which would tell it where our users are.
func (f *Function) admitAdHoc(p *routing.Peer, req *callsetup.Request, info *mcpttinfo.Info) *controlling.Refusal {
	users, r := readCallees(req.Body, info)
	switch {
	case r != nil:
		return r
	case info.ParticipantCriteria != "" && !p.Trusted:
		return notAllowed("criteria from a partner")
	}
	return f.admitAdHocUsers(p, users)
}

// admitAdHocUsers checks that a peer names only its own users, and those whom it may call.
func (f *Function) admitAdHocUsers(p *routing.Peer, users []string) *controlling.Refusal {
	if p == nil {
		return notAllowed("an unknown partner")
	}
	for _, user := range users {
		if r := admitCall(p, user, controlling.AdHoc, controlling.AsSet); r != nil && !f.speaksFor(p, user) {
			return r
		}
	}
	return nil
}

// inGroup reports whether a client may still be in the group of a peer's call.
func (f *Function) inGroup(u *directory.User, c directory.Client, call controlling.Call) bool {
	if call.Kind == controlling.AdHoc {
		return u.Rights.JoinAdHocCall
	}
	return call.Group == "" || f.reaches(c, call.Group)
}

// routedGroup returns the group by which a call is routed and opened, if it has one.
func routedGroup(c controlling.Call) string {
	if c.Kind == controlling.AdHoc {
		return ""
	}
	return c.Group
}
