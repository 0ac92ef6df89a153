package config

import (
	"cmp"
	"encoding/xml"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// UserProfileContentType is the media type of a [UserProfile].
const UserProfileContentType = "application/vnd.3gpp.mcptt-user-profile+xml"

// A UserProfile says who a user is and what they may do (TS 24.484 8.3).
type UserProfile struct {
	XUI         string `xmlio:"@XUI-URI,always"`
	Index       uint8  `xmlio:"@user-profile-index,always"`
	Name        string `xmlio:"Name"`
	Enabled     *bool  `xmlio:"Status"`
	ProfileName string `xmlio:"ProfileName"`
	Preselected bool   `xmlio:"Pre-selected-indication,flag"`

	CommonIndex  string   `xmlio:"Common/@index"` // like an entry's
	Aliases      []string `xmlio:"Common/UserAlias/alias-entry"`
	User         Entry    `xmlio:"Common/MCPTTUserID"`
	PrivateCalls []Entry  `xmlio:"Common/PrivateCall/PrivateCallList/PrivateCallURI"` // whom the user may call
	// PrivateCallKMS is the KMS of those in PrivateCalls who have none of their own.
	PrivateCallKMS  string   `xmlio:"Common/PrivateCall/PrivateCallList/anyExt/PrivateCallKMSURI/PrivateCallKMSURI/uri-entry"`
	_               struct{} `xmlio:"Common/PrivateCall/PrivateCallList,always"`
	EmergencyCallee *Callee  `xmlio:"Common/PrivateCall/EmergencyCall/MCPTTPrivateRecipient"`
	MaxGroupCalls   uint32   `xmlio:"Common/MCPTT-group-call/MaxSimultaneousCallsN6"`
	// Where an emergency call, an imminent peril call and an alert go.
	EmergencyGroup     *Entry  `xmlio:"Common/MCPTT-group-call/EmergencyCall/MCPTTGroupInitiation/entry"`
	ImminentPerilGroup *Entry  `xmlio:"Common/MCPTT-group-call/ImminentPerilCall/MCPTTGroupInitiation/entry"`
	AlertGroup         *Entry  `xmlio:"Common/MCPTT-group-call/EmergencyAlert/entry"`
	Priority           *uint16 `xmlio:"Common/MCPTT-group-call/Priority"`
	Organization       string  `xmlio:"Common/MissionCriticalOrganization,always"`
	ParticipantType    string  `xmlio:"Common/ParticipantType"`

	OnNetworkIndex         string       `xmlio:"OnNetwork/@index"`
	Groups                 []GroupEntry `xmlio:"OnNetwork/MCPTTGroupInfo/entry"`
	_                      struct{}     `xmlio:"OnNetwork/MCPTTGroupInfo,always"`
	MaxAffiliations        *uint32      `xmlio:"OnNetwork/MaxAffiliationsN2"`
	MaxTransmissions       *uint32      `xmlio:"OnNetwork/MaxSimultaneousTransmissionsN7"`
	ImplicitAffiliations   []Entry      `xmlio:"OnNetwork/ImplicitAffiliations/entry"`
	PrivateAlert           *Entry       `xmlio:"OnNetwork/PrivateEmergencyAlert/entry"`
	RemoteGroupSelection   []Entry      `xmlio:"OnNetwork/anyExt/RemoteGroupSelectionURIList/entry"` // whose selected group the user may change
	FunctionalAliases      []AliasEntry `xmlio:"OnNetwork/anyExt/FunctionalAliasList/entry"`
	IncomingPrivateCalls   []Entry      `xmlio:"OnNetwork/anyExt/IncomingPrivateCallList/PrivateCallURI"` // who may call the user
	IncomingPrivateCallKMS string       `xmlio:"OnNetwork/anyExt/IncomingPrivateCallList/anyExt/PrivateCallKMSURI/PrivateCallKMSURI/uri-entry"`
	MaxAuthorizations      uint32       `xmlio:"OnNetwork/anyExt/user-max-simultaneous-authorizations"`

	// Whom the user may transfer a private call to, and how the user's own are forwarded.

	TransferUsers       []Entry             `xmlio:"OnNetwork/anyExt/AllowedMCPTTIdsForCallTransfer/entry"`
	TransferAliases     []Entry             `xmlio:"OnNetwork/anyExt/AllowedFunctionalAliasesForCallTransfer/entry"`
	ForwardingOn        *bool               `xmlio:"OnNetwork/anyExt/call-forwarding-on"`
	ForwardingCondition ForwardingCondition `xmlio:"OnNetwork/anyExt/call-forwarding-condition"`
	ForwardingTimeout   time.Duration       `xmlio:"OnNetwork/anyExt/call-forwarding-no-answer-timeout"`
	ForwardingTarget    string              `xmlio:"OnNetwork/anyExt/call-forwarding-target"`
	ForwardingToAlias   *bool               `xmlio:"OnNetwork/anyExt/forward-to-functional-alias"`

	OffNetwork *UserOffNetwork `xmlio:"OffNetwork"`

	Rules []UserRule `xmlio:"cp:ruleset/rule"`
	Extra *xmlext.Extra
}

// KMSOf returns the URI of another user's KMS, or nothing if it is the one in the initial
// configuration (TS 24.379 6.2.8.3.9, TS 24.484 8.3.2.7).
func (u *UserProfile) KMSOf(user string) string {
	isUser := func(e Entry) bool { return e.URI == user }
	if i := slices.IndexFunc(u.PrivateCalls, isUser); i >= 0 {
		return cmp.Or(u.PrivateCalls[i].KMS, u.PrivateCallKMS)
	}
	if i := slices.IndexFunc(u.IncomingPrivateCalls, isUser); i >= 0 {
		return cmp.Or(u.IncomingPrivateCalls[i].KMS, u.IncomingPrivateCallKMS)
	}
	return ""
}

// An Entry names a user, a group or a functional alias.
type Entry struct {
	Index       string    `xmlio:"@index"` // tells it from the others in its list
	Info        EntryInfo `xmlio:"@entry-info"`
	URI         string    `xmlio:"uri-entry,always"`
	DisplayName string    `xmlio:"display-name"`
	KMS         string    `xmlio:"anyExt/PrivateCallKMSURI/PrivateCallKMSURI/uri-entry"` // in a list of private calls
	Extra       *xmlext.Extra
}

// EntryInfo says when an entry's URI is the one to use.
type EntryInfo string

// The first two are for groups, the others for users.
const (
	UseSelectedGroup  EntryInfo = "UseCurrentlySelectedGroup" // the URI only if none is selected
	DedicatedGroup    EntryInfo = "DedicatedGroup"
	UsePreconfigured  EntryInfo = "UsePreConfigured"
	LocallyDetermined EntryInfo = "LocallyDetermined"
)

func (e EntryInfo) String() string { return string(e) }

// A Callee is the target of an emergency private call.
type Callee struct {
	Entry   Entry    `xmlio:"entry,always"`
	ProSeID []byte   `xmlio:"ProSeUserID-entry/User-Info-ID,always"` // for off-network use
	_       struct{} `xmlio:"ProSeUserID-entry,always"`
}

// A GroupEntry is one of the user's groups, with the rules that affiliate the user
// to it automatically (TS 24.379 9.2.1.7).
type GroupEntry struct {
	Entry       `xmlio:",inline"`
	Affiliate   []AffiliationRule `xmlio:"anyExt/RulesForAffiliation"`
	Deaffiliate []AffiliationRule `xmlio:"anyExt/RulesForDeaffiliation|RulesForDeAffiliation"`
	// Locked keeps the user from undoing an affiliation that a rule made.
	Locked *bool `xmlio:"anyExt/manual-deaffiliation-not-allowed-if-affiliation-rules-are-met"`
}

// An AffiliationRule is fulfilled when one of its location criteria is met and one
// of its functional aliases is active.
type AffiliationRule struct {
	Locations []LocationCriteria `xmlio:"ListOfLocationCriteria"`
	Aliases   []Entry            `xmlio:"ListOfActiveFunctionalAliasCriteria/entry"`
	Extra     *xmlext.Extra
}

// An AliasEntry is a functional alias that the user may activate.
type AliasEntry struct {
	Entry      `xmlio:",inline"`
	Activate   *LocationCriteria `xmlio:"anyExt/LocationCriteriaForActivation"`
	Deactivate *LocationCriteria `xmlio:"anyExt/LocationCriteriaForDeactivation"`
	// Locked keeps the user from undoing an activation that a location made.
	Locked          *bool   `xmlio:"anyExt/manual-deactivation-not-allowed-if-location-criteria-met"`
	MayCall         []Entry `xmlio:"anyExt/ListOfAllowedFAsToCall/entry"`
	MayBeCalledFrom []Entry `xmlio:"anyExt/ListOfAllowedFAsToBeCalledFrom/entry"`
}

const userProfileNamespace = "urn:3gpp:mcptt:user-profile:1.0"

// A ForwardingCondition says which of a user's private calls are forwarded.
type ForwardingCondition string

// The values of [ForwardingCondition].
const (
	ForwardImmediately ForwardingCondition = "immediate"
	ForwardOnNoAnswer  ForwardingCondition = "no-answer"
)

func (c ForwardingCondition) String() string { return string(c) }

var userProfileCodec = xmlio.New[UserProfile](xmlio.Schema{
	Root: "mcptt-user-profile", Namespace: userProfileNamespace, Converters: converters, ForeignLast: true,
	Prefixes: map[string]string{"cp": commonPolicyNamespace, "up": userProfileNamespace},
})

// ParseUserProfile decodes an MCPTT user profile.
func ParseUserProfile(data []byte) (*UserProfile, error) { return userProfileCodec.Parse(data) }

// Marshal encodes the document.
func (u *UserProfile) Marshal() ([]byte, error) { return userProfileCodec.Marshal(u) }

// MarshalXML implements [xml.Marshaler].
func (u UserProfile) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return userProfileCodec.Encode(e, &u)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (u *UserProfile) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return userProfileCodec.Decode(d, start, u)
}
