package directory

import "time"

// A User is one person or device known to the service: what TS 24.484 keeps in the
// user profile. It holds no credentials.
type User struct {
	ID           string // the MCPTT ID, such as "sip:alice@example.org"
	DataID       string // the MCData ID; empty means ID
	Name         string
	Organization string // shown with the user's emergency alerts
	Disabled     bool
	NoOffNetwork bool // the user may not work from radio to radio

	Rights Rights

	// Aliases are the functional aliases that the user may activate.
	Aliases []string
	// ImplicitGroups are affiliated to as soon as a client of the user is authorised.
	ImplicitGroups []string
	// PartnerGroups are other systems' groups that the user's profile lists. Their owners say who is a member.
	PartnerGroups []string
	// EmergencyGroup is where the user's client sends emergencies. Empty means the
	// group that is selected at the time.
	EmergencyGroup string
	// Contacts, if not empty, are the only users that this one may call in private.
	Contacts []string
	// DataSenders, if not empty, are the only users who may send this one short data in private.
	DataSenders []string
	// Controls are the users whose selected group this one may change.
	Controls []string
	// TransferTargets, if not empty, are the only users and functional aliases that this one may transfer a call to.
	TransferTargets []string
	// Forwarding, if set, sends the user's private calls on to another.
	Forwarding *Forwarding

	MaxGroupCalls   int // at the same time (N6); zero means 16
	MaxPrivateCalls int // at the same time; zero means 16
	MaxAffiliations int // at the same time (N2); zero means 200
}

// Forwarding says where and when a user's private calls are forwarded (TS 24.379 11.1.9).
type Forwarding struct {
	Target  string
	ToAlias bool // Target is a functional alias
	// NoAnswer forwards only the calls that the user does not answer within Timeout, or is out of reach for.
	NoAnswer bool
	Timeout  time.Duration // TNP1; zero means 20 s

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// The limits of a User that sets none.
const (
	DefaultMaxCalls        = 16
	DefaultMaxAffiliations = 200
)

// Rights are the rules of a user profile. The zero value allows only calls in the
// user's groups. Each comment names the element of TS 24.484.
type Rights struct {
	PrivateCall           bool // allow-private-call
	ReceivePrivateCall    bool // allow-private-call-participation
	AutomaticCommencement bool // allow-automatic-commencement
	ManualCommencement    bool // allow-manual-commencement
	ForceAutoAnswer       bool // allow-force-auto-answer
	FirstToAnswer         bool // allow-request-first-to-answer-call
	CallBack              bool // allow-request-private-call-call-back
	CancelCallBack        bool // allow-cancel-private-call-call-back
	TransferCall          bool // allow-call-transfer
	ForwardCall           bool // allow-call-forward-manual-input

	EmergencyGroupCall     bool // allow-emergency-group-call
	CancelGroupEmergency   bool // allow-cancel-group-emergency
	EmergencyPrivateCall   bool // allow-emergency-private-call
	CancelPrivateEmergency bool // allow-cancel-private-emergency-call
	ImminentPerilCall      bool // allow-imminent-peril-call
	CancelImminentPeril    bool // allow-cancel-imminent-peril
	EmergencyAlert         bool // allow-activate-emergency-alert
	CancelEmergencyAlert   bool // allow-cancel-emergency-alert

	LocalAmbientListening  bool // allow-request-locally-initiated-ambient-listening
	RemoteAmbientListening bool // allow-request-remote-initiated-ambient-listening
	RemotePrivateCall      bool // allow-request-remote-init-private-call
	RemoteGroupCall        bool // allow-request-remote-init-group-call
	CancelQueuedRequests   bool // may clear other users' queued floor requests
	LocationWhenTalking    bool // allow-location-info-when-talking
	LocateUsers            bool // may ask where other users are

	SeeAffiliations    bool // allow-request-affiliated-groups
	AffiliateOthers    bool // allow-request-to-affiliate-other-users
	SuggestAffiliation bool // allow-recommend-to-affiliate-other-users
	SeeAliases         bool // allow-query-functional-alias-other-user
	TakeOverAlias      bool // allow-takeover-functional-alias-other-user
	BindAlias          bool // allow-functional-alias-binding-with-group
	Regroup            bool // allow-regroup
	ManageGroups       bool // may create and delete group documents

	AdHocCall              bool // allow-adhoc-group-call
	JoinAdHocCall          bool // allow-adhoc-group-call-participation
	EmergencyAdHocCall     bool // allow-emergency-adhoc-group-call
	ImminentPerilAdHocCall bool // allow-imminent-peril-adhoc-group-call
	SeeAdHocParticipants   bool // allow-to-recv-adhoc-group-call-participants-info
	ModifyAdHocCall        bool // allow-to-modify-adhoc-group-call-participants-info

	ShortData bool // allow-transmit-data
}

// StandardRights returns what a user in the field needs: private calls, every kind
// of emergency and its cancellation, short data, and taking part in ad hoc calls.
func StandardRights() Rights {
	return Rights{
		PrivateCall: true, ReceivePrivateCall: true, AutomaticCommencement: true, ManualCommencement: true,
		FirstToAnswer: true, CallBack: true, CancelCallBack: true,
		EmergencyGroupCall: true, CancelGroupEmergency: true, EmergencyPrivateCall: true, CancelPrivateEmergency: true,
		ImminentPerilCall: true, CancelImminentPeril: true, EmergencyAlert: true, CancelEmergencyAlert: true,
		LocalAmbientListening: true, LocationWhenTalking: true, ShortData: true,
		JoinAdHocCall: true, EmergencyAdHocCall: true, ImminentPerilAdHocCall: true, SeeAdHocParticipants: true,
	}
}

// DispatcherRights returns every right, including those over other users.
func DispatcherRights() Rights {
	r := StandardRights()
	r.ForceAutoAnswer, r.CancelQueuedRequests = true, true
	r.RemoteAmbientListening, r.RemotePrivateCall, r.RemoteGroupCall = true, true, true
	r.SeeAffiliations, r.AffiliateOthers, r.SuggestAffiliation = true, true, true
	r.BindAlias, r.AdHocCall, r.ModifyAdHocCall = true, true, true
	r.TransferCall, r.ForwardCall, r.LocateUsers = true, true, true
	r.SeeAliases, r.TakeOverAlias, r.Regroup, r.ManageGroups = true, true, true, true
	return r
}

// A Client is one device on which a user is logged in.
type Client struct {
	User string // MCPTT ID
	ID   string // MCPTT client ID
}
