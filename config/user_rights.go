package config

import (
	"slices"

	"github.com/go-mcptt/mcptt/xmlext"
)

// A UserRule gives rights to the profile's user.
type UserRule struct {
	ID     string     `xmlio:"@id,required"` // an XML name, unique in the document
	_      struct{}   `xmlio:"conditions"`
	Rights UserRights `xmlio:"actions"`
	Extra  *xmlext.Extra
}

// UserRights are what a profile lets its user do.
type UserRights struct {
	PresenceStatus         Permission `xmlio:"up:allow-presence-status,as=permission"`
	RequestPresence        Permission `xmlio:"up:allow-request-presence,as=permission"`
	QueryAvailability      Permission `xmlio:"up:allow-query-availability-for-private-calls,as=permission"`
	EnableDisableUser      Permission `xmlio:"up:allow-enable-disable-user,as=permission"`
	EnableDisableUE        Permission `xmlio:"up:allow-enable-disable-UE,as=permission"`
	ManageUserAliases      Permission `xmlio:"up:allow-create-delete-user-alias,as=permission"`
	PrivateCall            Permission `xmlio:"up:allow-private-call,as=permission"`
	ManualCommencement     Permission `xmlio:"up:allow-manual-commencement,as=permission"`
	AutomaticCommencement  Permission `xmlio:"up:allow-automatic-commencement,as=permission"`
	ForceAutoAnswer        Permission `xmlio:"up:allow-force-auto-answer,as=permission"`
	FailureRestriction     Permission `xmlio:"up:allow-failure-restriction,as=permission"`
	EmergencyGroupCall     Permission `xmlio:"up:allow-emergency-group-call,as=permission"`
	EmergencyPrivateCall   Permission `xmlio:"up:allow-emergency-private-call,as=permission"`
	CancelGroupEmergency   Permission `xmlio:"up:allow-cancel-group-emergency,as=permission"`
	CancelPrivateEmergency Permission `xmlio:"up:allow-cancel-private-emergency-call,as=permission"`
	ImminentPerilCall      Permission `xmlio:"up:allow-imminent-peril-call,as=permission"`
	CancelImminentPeril    Permission `xmlio:"up:allow-cancel-imminent-peril,as=permission"`
	EmergencyAlert         Permission `xmlio:"up:allow-activate-emergency-alert,as=permission"`
	CancelEmergencyAlert   Permission `xmlio:"up:allow-cancel-emergency-alert,as=permission"`
	OffNetwork             Permission `xmlio:"up:allow-offnetwork,as=permission"`
	ImminentPerilChange    Permission `xmlio:"up:allow-imminent-peril-change,as=permission"`
	PrivateMediaProtection Permission `xmlio:"up:allow-private-call-media-protection,as=permission"`
	PrivateFloorProtection Permission `xmlio:"up:allow-private-call-floor-control-protection,as=permission"`
	SeeAffiliations        Permission `xmlio:"up:allow-request-affiliated-groups,as=permission"`
	AffiliateOthers        Permission `xmlio:"up:allow-request-to-affiliate-other-users,as=permission"`
	SuggestAffiliation     Permission `xmlio:"up:allow-recommend-to-affiliate-other-users,as=permission"`
	PrivateCallToAnyone    Permission `xmlio:"up:allow-private-call-to-any-user,as=permission"`
	Regroup                Permission `xmlio:"up:allow-regroup,as=permission"`
	ReceivePrivateCall     Permission `xmlio:"up:allow-private-call-participation,as=permission"`
	Override               Permission `xmlio:"up:allow-override-of-transmission,as=permission"`
	OffNetworkSwitch       Permission `xmlio:"up:allow-manual-off-network-switch,as=permission"`
	ListenToBothTalkers    Permission `xmlio:"up:allow-listen-both-overriding-and-overridden,as=permission"`
	TransmitDuringOverride Permission `xmlio:"up:allow-transmit-during-override,as=permission"`
	RevokeTransmit         Permission `xmlio:"up:allow-revoke-transmit,as=permission"`
	CreateGroupBroadcast   Permission `xmlio:"up:allow-create-group-broadcast-group,as=permission"`
	CreateUserBroadcast    Permission `xmlio:"up:allow-create-user-broadcast-group,as=permission"`

	OffNetworkEmergencyChange Permission `xmlio:"up:allow-off-network-group-call-change-to-emergency,as=permission"`

	CallBack               Permission `xmlio:"up:anyExt/allow-request-private-call-call-back,as=permission"`
	CancelCallBack         Permission `xmlio:"up:anyExt/allow-cancel-private-call-call-back,as=permission"`
	RemoteAmbientListening Permission `xmlio:"up:anyExt/allow-request-remote-initiated-ambient-listening,as=permission"`
	LocalAmbientListening  Permission `xmlio:"up:anyExt/allow-request-locally-initiated-ambient-listening,as=permission"`
	FirstToAnswer          Permission `xmlio:"up:anyExt/allow-request-first-to-answer-call,as=permission"`
	RemotePrivateCall      Permission `xmlio:"up:anyExt/allow-request-remote-init-private-call,as=permission"`
	RemoteGroupCall        Permission `xmlio:"up:anyExt/allow-request-remote-init-group-call,as=permission"`
	SeeAliases             Permission `xmlio:"up:anyExt/allow-query-functional-alias-other-user,as=permission"`
	TakeOverAlias          Permission `xmlio:"up:anyExt/allow-takeover-functional-alias-other-user,as=permission"`
	LocationWhenTalking    Permission `xmlio:"up:anyExt/allow-location-info-when-talking,as=permission"`
	PrivateCallFromAnyone  Permission `xmlio:"up:anyExt/allow-to-receive-private-call-from-any-user,as=permission"`
	UnacknowledgedUsers    Permission `xmlio:"up:anyExt/allow-to-receive-non-acknowledged-users-information,as=permission"`
	BindAlias              Permission `xmlio:"up:anyExt/allow-functional-alias-binding-with-group,as=permission"`

	AdHocCall              Permission `xmlio:"up:anyExt/allow-adhoc-group-call,as=permission"`
	JoinAdHocCall          Permission `xmlio:"up:anyExt/allow-adhoc-group-call-participation,as=permission"`
	EmergencyAdHocCall     Permission `xmlio:"up:anyExt/allow-emergency-adhoc-group-call,as=permission"`
	ImminentPerilAdHocCall Permission `xmlio:"up:anyExt/allow-imminent-peril-adhoc-group-call,as=permission"`
	SeeAdHocParticipants   Permission `xmlio:"up:anyExt/allow-to-recv-adhoc-group-call-participants-info,as=permission"`
	ModifyAdHocCall        Permission `xmlio:"up:anyExt/allow-to-modify-adhoc-group-call-participants-info,as=permission"`
	Transfer               Permission `xmlio:"up:anyExt/allow-call-transfer,as=permission"`
	TransferToAnyone       Permission `xmlio:"up:anyExt/allow-call-transfer-to-any-user,as=permission"`
	Forwarding             Permission `xmlio:"up:anyExt/allow-call-forwarding,as=permission"`
	ManualForwarding       Permission `xmlio:"up:anyExt/allow-call-forward-manual-input,as=permission"`
}

// Rights combines the profile's rules. A disabled profile gives none.
func (u *UserProfile) Rights() UserRights {
	var rights UserRights
	if u.Enabled == nil || *u.Enabled {
		for _, rule := range u.Rules {
			combine(&rights, &rule.Rights)
		}
	}
	return rights
}

// MayCallUser reports whether the user may make a private call to callee.
func (u *UserProfile) MayCallUser(callee string) bool {
	r := u.Rights()
	listed := slices.ContainsFunc(u.PrivateCalls, func(e Entry) bool { return e.URI == callee })
	return r.PrivateCall == Allowed && (listed || r.PrivateCallToAnyone == Allowed)
}

// MayCallGroup reports whether the user may start a call on the group.
func (u *UserProfile) MayCallGroup(g *Group) bool {
	return (u.Enabled == nil || *u.Enabled) && u.rightsIn(g).StartCall == Allowed
}

// MayStartEmergencyCall reports whether the user may start an emergency call on the
// group: profile and group both allow it, and the profile dedicates no other group to it.
func (u *UserProfile) MayStartEmergencyCall(g *Group) bool {
	return u.Rights().EmergencyGroupCall == Allowed && u.rightsIn(g).EmergencyCall == Allowed && admits(u.EmergencyGroup, g)
}

// MayStartImminentPerilCall is like [UserProfile.MayStartEmergencyCall], for imminent peril.
func (u *UserProfile) MayStartImminentPerilCall(g *Group) bool {
	return u.Rights().ImminentPerilCall == Allowed && u.rightsIn(g).ImminentPerilCall == Allowed && admits(u.ImminentPerilGroup, g)
}

// MaySendAlert is like [UserProfile.MayStartEmergencyCall], for an emergency alert.
func (u *UserProfile) MaySendAlert(g *Group) bool {
	return u.Rights().EmergencyAlert == Allowed && u.rightsIn(g).EmergencyAlert == Allowed && admits(u.AlertGroup, g)
}

// rightsIn gives none in a group that takes no calls, or to someone outside it.
func (u *UserProfile) rightsIn(g *Group) GroupRights {
	if _, member := g.Member(u.User.URI); !member || g.Disabled || g.PreconfiguredUseOnly != nil && *g.PreconfiguredUseOnly {
		return GroupRights{}
	}
	return g.Rights(u.User.URI)
}

func admits(target *Entry, g *Group) bool {
	return target == nil || target.Info != DedicatedGroup || target.URI == g.URI
}
