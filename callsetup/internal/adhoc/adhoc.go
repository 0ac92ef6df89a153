// Package adhoc holds what the three functions share of ad hoc group calls (TS 24.379 17).
package adhoc

import (
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
)

const (
	prefix = "sip:adhoc-"
	// TokenLength is that of the random part of an ad hoc group's identity.
	TokenLength = 16
)

// The causes of a 488 for want of a key. The standard has no warning for them.
const (
	// NoCommonKey lets the caller try again in the clear.
	NoCommonKey = "no protected group has all the users as members, so there is no key for the call"
	// MustBeProtected does not.
	MustBeProtected = "ad hoc calls must be encrypted here, under the keys of a protected group that has all their users"
)

// GroupID returns an identity for an ad hoc group, in the domain of its caller.
func GroupID(token, caller string) string {
	_, domain, _ := strings.Cut(caller, "@")
	return prefix + token + "@" + domain
}

// IsGroupID reports whether GroupID could have made an identity for the caller. No other is acceptable from a client,
// since the members' clients would take its call for that of the group so named.
func IsGroupID(id, caller string) bool {
	token, _, _ := strings.Cut(strings.TrimPrefix(id, prefix), "@")
	plain := !strings.ContainsFunc(token, func(r rune) bool { return (r < '0' || r > '9') && (r|0x20 < 'a' || r|0x20 > 'z') })
	return plain && len(token) == TokenLength && id == GroupID(token, caller)
}

// Profile returns a user with the rights for an ad hoc call in the place of those for a group call.
func Profile(u *directory.User) *directory.User {
	in := *u
	in.EmergencyGroup = ""
	in.Rights.EmergencyGroupCall, in.Rights.EmergencyPrivateCall = u.Rights.EmergencyAdHocCall, false
	in.Rights.ImminentPerilCall = u.Rights.ImminentPerilAdHocCall
	return &in
}

const methodParameter = ";method="

// Changes returns the list by which a re-INVITE invites and removes users (17.2.6.1.1).
func Changes(invite, remove []string) (callsetup.Part, error) {
	var entries []string
	for _, user := range invite {
		entries = append(entries, user+methodParameter+"INVITE")
	}
	for _, user := range remove {
		entries = append(entries, user+methodParameter+"BYE")
	}
	return callsetup.RecipientList(entries...)
}

// ReadChanges reads the entries of that list. One with no method is an INVITE (RFC 3261 19.1.1).
func ReadChanges(entries []string) (invite, remove []string, ok bool) {
	for _, entry := range entries {
		user, params := callsetup.SplitParams(entry)
		switch method := params.Get("method"); {
		case method == "", strings.EqualFold(method, "INVITE"):
			invite = append(invite, user)
		case strings.EqualFold(method, "BYE"):
			remove = append(remove, user)
		default:
			return nil, nil, false
		}
	}
	return invite, remove, true
}
