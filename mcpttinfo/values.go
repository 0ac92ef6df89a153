package mcpttinfo

// The enumerations are strings, so that values of later releases pass through.

// A SessionType is the kind of call.
type SessionType string

// The values of [SessionType].
const (
	SessionPrearranged      SessionType = "prearranged"
	SessionChat             SessionType = "chat"
	SessionPrivate          SessionType = "private"
	SessionFirstToAnswer    SessionType = "first-to-answer"
	SessionAmbientListening SessionType = "ambient-listening"
	SessionAdHoc            SessionType = "adhoc"
)

func (s SessionType) String() string { return string(s) }

// A FloorState says whether somebody talks in a call that is joined to another.
type FloorState string

// The values of [FloorState].
const (
	FloorIdle  FloorState = "floor-idle"
	FloorTaken FloorState = "floor-taken"
)

func (f FloorState) String() string { return string(f) }

// An AmbientListeningType says who began an ambient listening call: the listener
// (remote) or the user listened to (local).
type AmbientListeningType string

// The values of [AmbientListeningType].
const (
	AmbientRemoteInit AmbientListeningType = "remote-init"
	AmbientLocalInit  AmbientListeningType = "local-init"
)

func (a AmbientListeningType) String() string { return string(a) }

// A ReleaseReason says why a call ended.
type ReleaseReason string

// The values of [ReleaseReason].
const (
	ReleasePrivateCallExpiry       ReleaseReason = "private-call-expiry"
	ReleaseAdministratorAction     ReleaseReason = "administrator-action"
	ReleaseNotSelected             ReleaseReason = "not selected for call"
	ReleaseCallForListenedTo       ReleaseReason = "call-request-for-listened-to-client"
	ReleaseCallByListenedTo        ReleaseReason = "call-request-initiated-by-listened-to-client"
	ReleaseKeyAuthenticationFailed ReleaseReason = "authentication of the MIKEY-SAKE I_MESSAGE failed" // so spelt in the schema
)

func (r ReleaseReason) String() string { return string(r) }

// A RequestType says what a MESSAGE or SUBSCRIBE asks for.
type RequestType string

// The values of [RequestType].
const (
	RequestCallBack                RequestType = "private-call-call-back-request"
	RequestCallBackCancel          RequestType = "private-call-call-back-cancel-request"
	RequestGroupSelectionChange    RequestType = "group-selection-change-request"
	RequestRemoteGroupCall         RequestType = "remotely-initiated-group-call-request"
	RequestRemotePrivateCall       RequestType = "remotely-initiated-private-call-request"
	RequestTransfer                RequestType = "transfer-private-call-request"
	RequestAliasStatus             RequestType = "functional-alias-status-determination"
	RequestForward                 RequestType = "forward-private-call-request"
	RequestForwardSettings         RequestType = "forward-private-call-settings-request"
	RequestForwardSettingsResponse RequestType = "forward-private-call-settings-response"
	RequestAliasGroupBinding       RequestType = "fa-group-binding-req"
)

func (r RequestType) String() string { return string(r) }

// A ResponseType says which request a MESSAGE answers.
type ResponseType string

// The values of [ResponseType].
const (
	ResponseCallBack             ResponseType = "private-call-call-back-response"
	ResponseCallBackCancel       ResponseType = "private-call-call-back-cancel-response"
	ResponseGroupSelectionChange ResponseType = "group-selection-change-response"
	ResponseRemoteGroupCall      ResponseType = "remotely-initiated-group-call-response"
	ResponseRemotePrivateCall    ResponseType = "remotely-initiated-private-call-response"
	ResponseTransfer             ResponseType = "transfer-private-call-response"
	ResponseForward              ResponseType = "forward-private-call-response"
)

func (r ResponseType) String() string { return string(r) }

// An Urgency says how soon a call-back is wanted.
type Urgency string

// The values of [Urgency].
const (
	UrgencyLow    Urgency = "low"
	UrgencyNormal Urgency = "normal"
	UrgencyHigh   Urgency = "high"
)

func (u Urgency) String() string { return string(u) }

// An Outcome is the result of a request that another client carried out.
type Outcome string

// The values of [Outcome].
const (
	OutcomeSuccess Outcome = "success"
	OutcomeFail    Outcome = "fail"
)

func (o Outcome) String() string { return string(o) }

// A ForwardingReason says why a private call is forwarded.
type ForwardingReason string

// The values of [ForwardingReason].
const (
	ForwardingImmediate   ForwardingReason = "immediate"
	ForwardingNoAnswer    ForwardingReason = "no-answer"
	ForwardingManualInput ForwardingReason = "manual-input"
	ForwardingMigrated    ForwardingReason = "migrated"
)

func (f ForwardingReason) String() string { return string(f) }

// A RegroupAction says what a [Regroup] asks for.
type RegroupAction string

// The values of [RegroupAction].
const (
	RegroupCreate RegroupAction = "create"
	RegroupRemove RegroupAction = "remove"
)

func (r RegroupAction) String() string { return string(r) }
