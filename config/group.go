package config

import (
	"encoding/xml"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// GroupContentType is the media type of a [Group].
const GroupContentType = "application/vnd.oma.poc.groups+xml"

// A Group is a group document: who the members are, and how the group's calls work (TS 24.481 7.2).
type Group struct {
	URI         string   `xmlio:"list-service/@uri,required"` // the group ID
	DisplayName string   `xmlio:"list-service/display-name"`
	Members     []Member `xmlio:"list-service/list/entry"`
	// OMA PoC's forms of InviteMembers and MaxParticipants, which some servers send instead.
	PoCInviteMembers   *bool          `xmlio:"list-service/invite-members"`
	PoCMaxParticipants *uint32        `xmlio:"list-service/max-participant-count"`
	Rules              []GroupRule    `xmlio:"list-service/cp:ruleset/rule"`
	Services           []GroupService `xmlio:"list-service/oxe:supported-services/service"`

	Disabled              bool        `xmlio:"list-service/gi:on-network-disabled,flag"`
	Temporary             *Temporary  `xmlio:"list-service/gi:on-network-temporary"`
	Regrouped             []Regrouped `xmlio:"list-service/gi:on-network-regrouped"` // the temporary groups that this one is part of
	Owner                 string      `xmlio:"list-service/gi:owner"`
	GroupHierarchyLevel   *uint16     `xmlio:"list-service/gi:level-within-group-hierarchy"` // makes it a group-broadcast group
	UserHierarchyLevel    *uint16     `xmlio:"list-service/gi:level-within-user-hierarchy"`  // makes it a user-broadcast group
	PreconfiguredUseOnly  *bool       `xmlio:"list-service/gi:preconfigured-group-use-only"`
	PermittedArea         *Areas      `xmlio:"list-service/gi:permitted-geographic-area"`
	MandatoryArea         *Areas      `xmlio:"list-service/gi:mandatory-geographic-area"`
	Priority              *uint8      `xmlio:"list-service/gi:on-network-group-priority"`
	MaxParticipants       *uint32     `xmlio:"list-service/gi:on-network-max-participant-count"`
	InviteMembers         *bool       `xmlio:"list-service/gi:on-network-invite-members"` // true: pre-arranged; false: chat
	VoiceEncodings        []string    `xmlio:"list-service/gi:preferred-voice-encodings/encoding*/@name"`
	MinToStart            *uint16     `xmlio:"list-service/gi:on-network-minimum-number-to-start"`
	MinAffiliated         uint32      `xmlio:"list-service/gi:on-network-minimum-number-of-affiliated-members"`
	ProtectMedia          *bool       `xmlio:"list-service/gi:protect-media"`                    // absent means true
	ProtectFloorControl   *bool       `xmlio:"list-service/gi:protect-floor-control-signalling"` // absent means true
	MulticastFloorControl bool        `xmlio:"list-service/gi:require-multicast-floor-control-signalling,flag"`
	AudioCutIn            *bool       `xmlio:"list-service/gi:mcptt-on-network-audio-cut-in"`
	MultiTalker           *bool       `xmlio:"list-service/gi:multi-talker-control"`
	MaxTalkers            uint32      `xmlio:"list-service/gi:max-number-simultaneous-talkers"`
	AudioMixingEntity     string      `xmlio:"list-service/gi:audio-mixing-entity"`
	// A user with one of these functional aliases may not de-affiliate, or not as the last with it.
	BindingAliases       []string `xmlio:"list-service/gi:forbidden-deaffiliation-FAs/entry*/uri-entry"`
	BindingIfLastAliases []string `xmlio:"list-service/gi:forbidden-deaffiliation-if-last-FAs/entry*/uri-entry"`

	HangTime             time.Duration `xmlio:"list-service/gi:on-network-hang-timer"`
	MaxDuration          time.Duration `xmlio:"list-service/gi:on-network-maximum-duration"`
	EmergencyTimeout     time.Duration `xmlio:"list-service/gi:on-network-in-progress-emergency-state-cancellation-timeout"`
	ImminentPerilTimeout time.Duration `xmlio:"list-service/gi:on-network-in-progress-imminent-peril-state-cancellation-timeout"`
	RequiredTimeout      time.Duration `xmlio:"list-service/gi:on-network-timeout-for-acknowledgement-of-required-members"`
	OnRequiredTimeout    TimeoutAction `xmlio:"list-service/gi:on-network-action-upon-expiration-of-timeout-for-acknowledgement-of-required-members"`

	OffNetwork GroupOffNetwork `xmlio:"list-service,inline"`
	MCData     GroupMCData     `xmlio:"list-service,inline"`
	Keys       *GroupKeys      `xmlio:"list-service/mgktp:GKTPs"`
	Extra      *xmlext.Extra
}

// A TimeoutAction is what becomes of a call whose required members have not answered.
type TimeoutAction string

// The actions.
const (
	Proceed TimeoutAction = "proceed"
	Abandon TimeoutAction = "abandon"
)

func (t TimeoutAction) String() string { return string(t) }

// A Member is a user in a [Group], with their floor priority and their part in its calls.
type Member struct {
	URI                 string  `xmlio:"@uri,required"` // the MCPTT ID
	DisplayName         string  `xmlio:"rl:display-name"`
	Priority            *uint8  `xmlio:"gi:user-priority"`
	ReceptionPriority   *uint8  `xmlio:"gi:user-reception-priority"`
	ParticipantType     string  `xmlio:"gi:participant-type"`
	Required            bool    `xmlio:"gi:on-network-required,flag"`
	ReceiveOnly         bool    `xmlio:"gi:on-network-recvonly,flag"`
	MultiTalker         bool    `xmlio:"gi:multi-talker-allowed,flag"`
	AffiliationRequired bool    `xmlio:"gi:on-network-affiliation-to-group-required,flag"`
	MaxDataSize         *uint32 `xmlio:"gi:mcdata-max-data-in-single-request"` // octets
	MCDataID            string  `xmlio:"gi:mcdata-mcdata-id/@uri"`
	Extra               *xmlext.Extra
}

// A GroupService is a service that a group can be used with.
type GroupService struct {
	Enabler string `xmlio:"@enabler"` // its ICSI, such as "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	Speech  bool   `xmlio:"group-media/gi:mcptt-speech,flag"`
	Extra   *xmlext.Extra
}

// Temporary marks a group that is made of others.
type Temporary struct {
	Constituents []string `xmlio:"constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID"`
	_            struct{} `xmlio:"constituent-MCPTT-group-IDs,always"`
}

// Regrouped describes a temporary group to the members of one of its constituents.
type Regrouped struct {
	TemporaryGroup        string   `xmlio:"@temporary-MCPTT-group-ID,required"`
	Requestor             string   `xmlio:"@temporary-MCPTT-group-requestor,always"`
	Constituents          []string `xmlio:"constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID"`
	_                     struct{} `xmlio:"constituent-MCPTT-group-IDs,always"`
	Priority              *uint8   `xmlio:"on-network-group-priority"`
	ProtectMedia          *bool    `xmlio:"protect-media"`
	ProtectFloorControl   *bool    `xmlio:"protect-floor-control-signalling"`
	MulticastFloorControl bool     `xmlio:"require-multicast-floor-control-signalling,flag"`
	Extra                 *xmlext.Extra
}

// GroupMCData is the part of a group that governs MCData.
type GroupMCData struct {
	ProtectMedia     *bool      `xmlio:"gi:mcdata-protect-media"` // absent means true, whatever holds for speech
	ShortData        Permission `xmlio:"gi:mcdata-allow-short-data-service,as=permission"`
	FileDistribution Permission `xmlio:"gi:mcdata-allow-file-distribution,as=permission"`
	EnhancedStatus   Permission `xmlio:"gi:mcdata-allow-enhanced-status,as=permission"`
	MaxShortDataSize *uint32    `xmlio:"gi:mcdata-on-network-max-data-size-for-SDS"` // octets
	Priority         *uint8     `xmlio:"gi:mcdata-on-network-group-priority"`
}

var groupPrefixes = map[string]string{
	"ls":    listServiceNamespace,
	"rl":    "urn:ietf:params:xml:ns:resource-lists",
	"cp":    commonPolicyNamespace,
	"ocp":   "urn:oma:xml:xdm:common-policy",
	"oxe":   "urn:oma:xml:xdm:extensions",
	"gi":    "urn:3gpp:ns:mcpttGroupInfo:1.0",
	"mgktp": groupKeysNamespace,
}

var groupCodec = xmlio.New[Group](
	xmlio.Schema{Root: "group", Namespace: listServiceNamespace, Prefixes: groupPrefixes, Converters: converters},
)

// ParseGroup decodes a group document.
func ParseGroup(data []byte) (*Group, error) { return groupCodec.Parse(data) }

// Marshal encodes the document.
func (g *Group) Marshal() ([]byte, error) { return groupCodec.Marshal(g) }

// MarshalXML implements [xml.Marshaler].
func (g Group) MarshalXML(e *xml.Encoder, _ xml.StartElement) error { return groupCodec.Encode(e, &g) }

// UnmarshalXML implements [xml.Unmarshaler].
func (g *Group) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return groupCodec.Decode(d, start, g)
}

// Member returns the member with that MCPTT ID or MCData ID.
func (g *Group) Member(user string) (Member, bool) {
	for _, m := range g.Members {
		if m.URI == user || m.MCDataID == user && user != "" {
			return m, true
		}
	}
	return Member{}, false
}

// Prearranged reports whether a call invites the members. If not, it is a chat group.
func (g *Group) Prearranged() bool {
	for _, invite := range []*bool{g.InviteMembers, g.PoCInviteMembers} {
		if invite != nil {
			return *invite
		}
	}
	return false
}

// NotUnderstood returns an unknown element that is marked must-understand. A document
// with one is not to be used (TS 24.481 7.2.8).
func (g *Group) NotUnderstood() (name xml.Name, found bool) {
	extras := []*xmlext.Extra{g.Extra}
	for _, m := range g.Members {
		extras = append(extras, m.Extra)
	}
	for _, r := range g.Rules {
		extras = append(extras, r.Extra, r.If.Extra)
	}
	for _, s := range g.Services {
		extras = append(extras, s.Extra)
	}
	for _, r := range g.Regrouped {
		extras = append(extras, r.Extra)
	}
	for _, x := range extras {
		for i := 0; x != nil && i < len(x.Elements) && !found; i++ {
			name, found = mustUnderstand(x.Elements[i].Element)
		}
	}
	return name, found
}

func mustUnderstand(e xmlext.Element) (xml.Name, bool) {
	if slices.ContainsFunc(e.Attr, func(a xml.Attr) bool {
		return a.Name.Local == "must-understand" && (a.Value == "true" || a.Value == "1")
	}) {
		return e.Name, true
	}
	for _, child := range e.Children {
		if name, found := mustUnderstand(child); found {
			return name, true
		}
	}
	return xml.Name{}, false
}
