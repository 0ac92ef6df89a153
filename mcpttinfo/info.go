package mcpttinfo

import (
	"encoding/xml"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// ContentType is the media type of an [Info].
const ContentType = "application/vnd.3gpp.mcptt-info+xml"

// Info is the mcptt-info body (TS 24.379 F.1), with every element of Release 18.
type Info struct {
	AccessToken       string         `xmlio:"mcptt-Params/mcptt-access-token,wrap=mcpttString"`
	SessionType       SessionType    `xmlio:"mcptt-Params/session-type"`
	RequestURI        string         `xmlio:"mcptt-Params/mcptt-request-uri,wrap=mcpttURI"` // the group or user that the request is for
	CallingUserID     string         `xmlio:"mcptt-Params/mcptt-calling-user-id,wrap=mcpttURI"`
	CalledPartyID     string         `xmlio:"mcptt-Params/mcptt-called-party-id,wrap=mcpttURI"`
	CallingGroupID    string         `xmlio:"mcptt-Params/mcptt-calling-group-id,wrap=mcpttURI"`
	Required          *bool          `xmlio:"mcptt-Params/required,wrap=mcpttBoolean"` // the group has members who must acknowledge
	Emergency         *bool          `xmlio:"mcptt-Params/emergency-ind,wrap=mcpttBoolean"`
	Alert             *bool          `xmlio:"mcptt-Params/alert-ind,wrap=mcpttBoolean"`
	ImminentPeril     *bool          `xmlio:"mcptt-Params/imminentperil-ind,wrap=mcpttBoolean"`
	Broadcast         *bool          `xmlio:"mcptt-Params/broadcast-ind"`
	Organization      string         `xmlio:"mcptt-Params/mc-org"`
	FloorState        FloorState     `xmlio:"mcptt-Params/floor-state"`
	AssociatedGroupID string         `xmlio:"mcptt-Params/associated-group-id,wrap=mcpttURI"`
	OriginatedBy      string         `xmlio:"mcptt-Params/originated-by,wrap=mcpttURI"` // whose alert is cancelled, if another user's
	MKFC              *KeyTransports `xmlio:"mcptt-Params/MKFC-GKTPs"`
	ClientID          string         `xmlio:"mcptt-Params/mcptt-client-id,wrap=mcpttString"`
	AlertReceived     *bool          `xmlio:"mcptt-Params/alert-ind-rcvd,wrap=mcpttBoolean"`
	GatewayUsage      *bool          `xmlio:"mcptt-Params/gw-mcptt-usage"`

	// The rest travel in an anyExt element.

	AmbientListeningType  AmbientListeningType `xmlio:"mcptt-Params/anyExt/ambient-listening-type"`
	ReleaseReason         ReleaseReason        `xmlio:"mcptt-Params/anyExt/release-reason"`
	RequestType           RequestType          `xmlio:"mcptt-Params/anyExt/request-type"`
	ResponseType          ResponseType         `xmlio:"mcptt-Params/anyExt/response-type"`
	ExtendedRequestType   string               `xmlio:"mcptt-Params/anyExt/req-type,wrap=mcpttString"` // for values that request-type's closed list lacks
	ExtendedResponseType  string               `xmlio:"mcptt-Params/anyExt/resp-type,wrap=mcpttString"`
	Urgency               Urgency              `xmlio:"mcptt-Params/anyExt/urgency-ind"`
	TimeOfRequest         time.Time            `xmlio:"mcptt-Params/anyExt/time-of-request,as=zoneless"`
	GroupChangeOutcome    Outcome              `xmlio:"mcptt-Params/anyExt/selected-group-change-outcome"`
	AffiliationRequired   *bool                `xmlio:"mcptt-Params/anyExt/affiliation-required"`
	RemoteCallOutcome     Outcome              `xmlio:"mcptt-Params/anyExt/remotely-initiated-call-outcome"`
	NotifyRemoteUser      *bool                `xmlio:"mcptt-Params/anyExt/notify-remote-user"`
	UserRequestedPriority *uint32              `xmlio:"mcptt-Params/anyExt/user-requested-priority"`
	InEmergencyAlertArea  *bool                `xmlio:"mcptt-Params/anyExt/emergency-alert-area-ind"`
	InGroupArea           *bool                `xmlio:"mcptt-Params/anyExt/group-geo-area-ind"`
	NonAcknowledgedUsers  []string             `xmlio:"mcptt-Params/anyExt/non-acknowledged-user,wrap=mcpttURI"`
	EmergencyReceived     *bool                `xmlio:"mcptt-Params/anyExt/emergency-ind-rcvd,wrap=mcpttBoolean"`
	MultipleDevices       *bool                `xmlio:"mcptt-Params/anyExt/multiple-devices-ind,wrap=mcpttBoolean"`
	PrivateCallKMS        *Entry               `xmlio:"mcptt-Params/anyExt/PrivateCallKMSURI/PrivateCallKMSURI"`

	// Functional aliases.

	FunctionalAlias           string `xmlio:"mcptt-Params/anyExt/functional-alias-URI,wrap=mcpttURI"`
	CallToFunctionalAlias     *bool  `xmlio:"mcptt-Params/anyExt/call-to-functional-alias-ind"`
	CalledFunctionalAlias     string `xmlio:"mcptt-Params/anyExt/called-functional-alias-URI,wrap=mcpttURI"`
	LocationOfFunctionalAlias string `xmlio:"mcptt-Params/anyExt/location-of-functional-alias-URI,wrap=mcpttURI"`
	Binding                   *bool  `xmlio:"mcptt-Params/anyExt/binding-ind"`
	BindingFunctionalAlias    string `xmlio:"mcptt-Params/anyExt/binding-fa-uri"`
	UnbindingFunctionalAlias  string `xmlio:"mcptt-Params/anyExt/unbinding-fa-uri"`

	// Call transfer and forwarding.

	CallTransfer                      *bool            `xmlio:"mcptt-Params/anyExt/call-transfer-ind"`
	TransferOutcome                   Outcome          `xmlio:"mcptt-Params/anyExt/transfer-call-outcome"`
	TransferAnnounced                 *bool            `xmlio:"mcptt-Params/anyExt/transfer-announced-ind"`
	ReplacesHeader                    string           `xmlio:"mcptt-Params/anyExt/replaces-header-value"`
	CallForwarding                    *bool            `xmlio:"mcptt-Params/anyExt/call-forwarding-ind"`
	ForwardingOutcome                 Outcome          `xmlio:"mcptt-Params/anyExt/forwarding-call-outcome"`
	ForwardingImmediateList           []Entry          `xmlio:"mcptt-Params/anyExt/forwarding-immediate-list/entry"`
	ForwardingOtherList               []Entry          `xmlio:"mcptt-Params/anyExt/forwarding-other-list/entry"`
	ForwardingReason                  ForwardingReason `xmlio:"mcptt-Params/anyExt/forwarding-reason"`
	ForwardingSequenceNumber          *uint32          `xmlio:"mcptt-Params/anyExt/forwarding-sequence-number"`
	ForwardedBy                       string           `xmlio:"mcptt-Params/anyExt/forwarded-by-mcptt-id"`
	ForwardedByFunctionalAlias        string           `xmlio:"mcptt-Params/anyExt/forwarded-by-functional-alias"`
	ForwardingTarget                  string           `xmlio:"mcptt-Params/anyExt/forwarding-target-id"`
	ForwardingTargetIsFunctionalAlias *bool            `xmlio:"mcptt-Params/anyExt/forwarding-target-is-functional-alias"`
	ForwardingOriginalTarget          string           `xmlio:"mcptt-Params/anyExt/forwarding-target-orig-id"`

	// Remotely initiated calls.

	RemoteCallPriority         string `xmlio:"mcptt-Params/anyExt/ric-app-level-priority"`
	RemoteCallCommencementMode string `xmlio:"mcptt-Params/anyExt/ric-commencement-mode"`
	RemoteCallRequest          *bool  `xmlio:"mcptt-Params/anyExt/remotely-initiated-call-request-ind,wrap=mcpttBoolean"`

	// Ad hoc groups.

	EndToEndSecurity          *bool   `xmlio:"mcptt-Params/anyExt/end-to-end-security"`
	ParticipantCriteria       string  `xmlio:"mcptt-Params/anyExt/call-participants-criterias"`
	PreconfiguredGroupID      string  `xmlio:"mcptt-Params/anyExt/preconfigured-group-id"`
	AdHocAlertGroup           *bool   `xmlio:"mcptt-Params/anyExt/adhoc-grp-emg-alert-grp-ind"`
	AdHocEmergency            *bool   `xmlio:"mcptt-Params/anyExt/adhoc-emergency-ind"`
	AdHocAlert                *bool   `xmlio:"mcptt-Params/anyExt/adhoc-alert-ind"`
	AdHocInformation          string  `xmlio:"mcptt-Params/anyExt/adhoc-additional-information"`
	AdHocEmergencyReceived    *bool   `xmlio:"mcptt-Params/anyExt/adhoc-emergency-ind-rcvd"`
	AdHocAlertReceived        *bool   `xmlio:"mcptt-Params/anyExt/adhoc-alert-ind-rcvd"`
	AdHocAlertParticipants    []Entry `xmlio:"mcptt-Params/anyExt/adhoc-alert-participant-list/entry"`
	AdHocAlertNotAcknowledged []Entry `xmlio:"mcptt-Params/anyExt/adhoc-alert-participant-not-ack-list/entry"`

	// Migration to a partner system.

	MigrationAuthorized *bool   `xmlio:"mcptt-Params/anyExt/migration-auth-result,wrap=mcpttBoolean"`
	PartnerID           string  `xmlio:"mcptt-Params/anyExt/partner-mcptt-id,wrap=mcpttURI"`
	PrimaryID           string  `xmlio:"mcptt-Params/anyExt/primary-mcptt-id,wrap=mcpttURI"`
	UserProfileIndex    *uint32 `xmlio:"mcptt-Params/anyExt/selected-user-profile-index/user-profile-index"`

	// Some senders use the root's anyExt for the elements above.
	_ struct{} `xmlio:"anyExt,alias=mcptt-Params/anyExt"`

	Extra *xmlext.Extra
}

// An Entry names a user or a server.
type Entry struct {
	URI         string `xmlio:"uri-entry,always"`
	DisplayName string `xmlio:"display-name"`

	// In a list of forwardings, an entry describes one (TS 24.379 11.1.1.2.1.1). The fields are as in [Info].

	ForwardingSequenceNumber          *uint32          `xmlio:"anyExt/forwarding-sequence-number"`
	ForwardedBy                       string           `xmlio:"anyExt/forwarded-by-mcptt-id"`
	ForwardedByFunctionalAlias        string           `xmlio:"anyExt/forwarded-by-functional-alias"`
	ForwardingOriginalTarget          string           `xmlio:"anyExt/forwarding-target-orig-id"`
	ForwardingTargetIsFunctionalAlias *bool            `xmlio:"anyExt/forwarding-target-is-functional-alias"`
	ForwardingTarget                  string           `xmlio:"anyExt/forwarding-target-id"`
	ForwardingReason                  ForwardingReason `xmlio:"anyExt/forwarding-reason"`

	Extra *xmlext.Extra
}

// KeyTransports carries the keys that protect multicast floor control (TS 24.481 7.7).
type KeyTransports struct {
	Keys      []KeyTransport           `xmlio:"gktp:GKTP"`
	Regrouped []RegroupedKeyTransports `xmlio:"gktp:on-network-regrouped-GKTPs"`
	Extra     *xmlext.Extra
}

// RegroupedKeyTransports carries the keys of a temporary group.
type RegroupedKeyTransports struct {
	TemporaryGroupID string         `xmlio:"@temporary-MCPTT-group-ID,always"`
	Keys             []KeyTransport `xmlio:"GKTP"`
	Extra            *xmlext.Extra
}

// A KeyTransport carries one group key, sealed for the recipient, and says when it comes into use.
type KeyTransport struct {
	ID         string    `xmlio:"@id,always"`
	Activation time.Time `xmlio:"@activationtime"`
	// Payload is a MIKEY I_MESSAGE in hexadecimal. It is not checked here, so that
	// a bad key does not cost the call.
	Payload string `xmlio:"."`
	Extra   *xmlext.Extra
}

var infoCodec = xmlio.New[Info](xmlio.Schema{
	Root:          "mcpttinfo",
	Namespace:     "urn:3gpp:ns:mcpttInfo:1.0",
	Prefixes:      map[string]string{"gktp": "urn:3gpp:ns:mcpttGKTP:1.0"},
	RefuseRepeats: true,
	Converters:    map[string]xmlio.Converter{"zoneless": xmlio.ZonelessTime()},
})

// Parse decodes an mcptt-info body.
// If values in it are encrypted, the body comes with an error that matches
// [xmlext.ErrEncrypted]. A repeated element is refused.
func Parse(data []byte) (*Info, error) { return infoCodec.Parse(data) }

// Marshal encodes the body.
func (i *Info) Marshal() ([]byte, error) { return infoCodec.Marshal(i) }

// MarshalXML implements [xml.Marshaler].
func (i Info) MarshalXML(e *xml.Encoder, _ xml.StartElement) error { return infoCodec.Encode(e, &i) }

// UnmarshalXML implements [xml.Unmarshaler].
func (i *Info) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return infoCodec.Decode(d, start, i)
}
