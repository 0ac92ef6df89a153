package participating

import (
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/adhoc"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Ad hoc group calls (TS 24.379 17.3). The caller's server hosts one, and nobody affiliates to its group.

// adHocInfo returns the body that tells a caller the call's group, and whose keys it uses (17.4.2.2). It is nil for any other kind.
func adHocInfo(c controlling.Call) callsetup.Body {
	if c.Kind != controlling.AdHoc {
		return nil
	}
	return infoBody(&mcpttinfo.Info{CallingGroupID: c.Group, PreconfiguredGroupID: c.KeyGroup})
}

// readAdHocEmergency takes the element that an ad hoc call has for an emergency as the usual one.
func readAdHocEmergency(info *mcpttinfo.Info) {
	// A re-INVITE need not repeat the session type.
	if info.AdHocEmergency != nil && (info.SessionType == mcpttinfo.SessionAdHoc || info.SessionType == "") {
		info.Emergency = info.AdHocEmergency
	}
	info.AdHocEmergency = nil
}

// withAdHocEmergency adds that element. The usual one stays, for radios that take the call for a pre-arranged one.
func withAdHocEmergency(info *mcpttinfo.Info) *mcpttinfo.Info {
	if info.SessionType != mcpttinfo.SessionAdHoc || info.Emergency == nil {
		return info
	}
	both := *info
	both.AdHocEmergency = info.Emergency
	return &both
}

// readCallees is readTargets for a request to start a call. The controlling function limits the users of an ad hoc call.
func readCallees(body callsetup.Body, info *mcpttinfo.Info) ([]string, *controlling.Refusal) {
	if _, has := body.Find(callsetup.ResourceListsContentType); !has || info.SessionType != mcpttinfo.SessionAdHoc {
		return readTargets(body)
	}
	users, err := body.Recipients()
	if err != nil {
		return nil, refusal(403, callsetup.WarningUnknownAdHocParticipants)
	}
	return users, nil
}

// readAdHocReferral reads the REFERs of an ad hoc call that have no list: one with criteria, whose bodies are its own
// (17.2.2.2.1 step 8), and one to rejoin, which has them in its Refer-To (17.2.5.2.1).
func readAdHocReferral(req *callsetup.Request) (referral callsetup.Referral, ok bool) {
	if _, has := req.Body.Find(callsetup.ResourceListsContentType); has {
		return referral, false
	}
	if target, _ := req.Header.Address("Refer-To"); !strings.HasPrefix(strings.ToLower(target.URI), "cid:") {
		var err error
		if referral, err = callsetup.ParseReferral(target.URI); err != nil {
			return referral, false
		}
	}
	referral.Header, referral.Body = slices.Concat(referral.Header, req.Header), slices.Concat(referral.Body, req.Body)
	info, r := readInfo(referral.Body)
	return referral, r == nil && info.SessionType == mcpttinfo.SessionAdHoc
}

// aimAdHocReferral says whether a REFER's first target is a user or a call to rejoin.
func aimAdHocReferral(join *controlling.Join, info *mcpttinfo.Info) {
	join.Group = info.RequestURI
	if join.Session != "" || len(join.Targets) == 1 && join.Targets[0] == "" {
		join.Targets = nil
	}
}

// readChanges completes a re-INVITE with the users whom it invites and removes (17.3.5.1.1).
func (f *Function) readChanges(l *leg, body callsetup.Body, modify *controlling.Modify) *controlling.Refusal {
	if l.call.Kind != controlling.AdHoc {
		return nil
	}
	entries, r := readCallees(body, &mcpttinfo.Info{SessionType: mcpttinfo.SessionAdHoc})
	if r != nil || entries == nil {
		return r
	}
	var ok bool
	modify.Invite, modify.Remove, ok = adhoc.ReadChanges(entries)
	switch u := f.user(l.dialog.client.User); {
	case !ok:
		return failure(400, "the method of an entry must be INVITE or BYE")
	case u == nil || !u.Rights.ModifyAdHocCall: // here, since a partner that hosts the call does not have the profile
		return refusal(403, callsetup.WarningAdHocChangeBarred)
	case l.dialog.peer != "":
		return f.admitAdHocUsers(f.cfg.Routes.Peer(l.dialog.peer), slices.Concat(modify.Invite, modify.Remove))
	}
	return nil
}

// profileFor returns a user with the rights that count in a kind of call.
func profileFor(u *directory.User, kind controlling.Kind) *directory.User {
	if kind == controlling.AdHoc {
		return adhoc.Profile(u)
	}
	return u
}
