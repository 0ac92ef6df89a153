package participating

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// maxInfo bounds an mcptt-info body that is copied to a whole group.
const maxInfo = 16 << 10

// passOn returns a user's mcptt-info as others are to get it (TS 24.379 6.3.2.1.3 step 8,
// 6.3.2.2.9). It names its true sender, and has lost the sender's secrets, an alias that is
// not active, and whatever only a server may say. A body that is too large, or that the
// schema does not allow, keeps only the sender and the alias: the call matters more.
func (f *Function) passOn(user string, in *mcpttinfo.Info) *mcpttinfo.Info {
	out := *in
	out.CallingUserID, out.AccessToken, out.MKFC, out.Organization = user, "", nil, ""
	if f.home(user) != nil { // whose profile is not here
		out.Organization = in.Organization
	}
	out.AlertReceived, out.EmergencyReceived, out.AffiliationRequired, out.ReleaseReason = nil, nil, nil, ""
	out.InEmergencyAlertArea, out.InGroupArea, out.MultipleDevices, out.FloorState = nil, nil, nil, ""
	setIndications(&out, emergency.Indications{})
	if !f.holds(user, out.FunctionalAlias) {
		out.FunctionalAlias = ""
	}
	if data, err := out.Marshal(); err != nil || len(data) > maxInfo {
		return &mcpttinfo.Info{CallingUserID: user, FunctionalAlias: out.FunctionalAlias}
	}
	return &out
}

// holds reports whether a functional alias is active for a user. A peer vouches for its own.
func (f *Function) holds(user, alias string) bool {
	if f.asker != nil && f.asker.Trusted || f.home(alias).Is(f.home(user)) {
		return alias != ""
	}
	return slices.ContainsFunc(f.aliasHolders(alias), func(c directory.Client) bool { return c.User == user })
}

// answerInfo returns the mcptt-info of a callee's 200, which a private caller gets
// (6.3.2.1.5.2 step 7).
func (f *Function) answerInfo(l *leg, res *callsetup.Response) *mcpttinfo.Info {
	if visitor.IsGroup(l.dialog.client) {
		return groupAnswered(l, res)
	}
	if _, ok := res.Body.Find(mcpttinfo.ContentType); !ok || l.call.Kind.IsGroup() {
		return nil
	}
	info, r := readInfo(res.Body)
	if r != nil {
		return nil
	}
	info = f.passOn(l.dialog.client.User, info)
	info.CallingUserID, info.CalledPartyID = "", l.dialog.client.User
	return info
}

// claimedLevel returns the lowest level whose configured value a request's Resource-Priority has.
func (f *Function) claimedLevel(h callsetup.Header) emergency.Level {
	for _, level := range []emergency.Level{emergency.Normal, emergency.ImminentPeril, emergency.Emergency} {
		if f.hasPriority(h.Values("Resource-Priority"), level) {
			return level
		}
	}
	return emergency.Normal
}

func (f *Function) hasPriority(values []string, level emergency.Level) bool {
	return slices.ContainsFunc(values, func(value string) bool { return strings.EqualFold(value, f.resourcePriority(level)) })
}

// checkAcceptContact refuses a request whose Accept-Contact does not ask for MCPTT by its
// ICSI or, for a group call, by its feature tag too (10.1.1.4.2 step 3, 12.1.3.1 step 2).
func (f *Function) checkAcceptContact(h callsetup.Header, groupCall bool) *controlling.Refusal {
	var tag, icsi bool
	for _, value := range h.Values("Accept-Contact") {
		_, params := callsetup.SplitParams(value)
		for _, p := range params {
			tag = tag || strings.EqualFold(p.Name, "+g.3gpp.mcptt")
			icsi = icsi || strings.EqualFold(p.Name, "+g.3gpp.icsi-ref") && callsetup.Params{p}.Offers(callsetup.ServiceMCPTT)
		}
	}
	if (f.cfg.RequireAcceptContact || h.Has("Accept-Contact")) && (!icsi || groupCall && !tag) {
		return failure(403, "no Accept-Contact asks for MCPTT")
	}
	return nil
}
