package config

import (
	"encoding/xml"
	"time"

	"github.com/go-mcptt/mcptt/internal/xmlio"
	"github.com/go-mcptt/mcptt/xmlext"
)

// ServiceConfigContentType is the media type of a [ServiceConfig].
const ServiceConfigContentType = "application/vnd.3gpp.mcptt-service-config+xml"

// A ServiceConfig holds an organisation's timers, priorities and limits (TS 24.484 8.4).
type ServiceConfig struct {
	Domain               string      `xmlio:"service-configuration-params/@domain,required"`
	MinAliasLength       *uint16     `xmlio:"service-configuration-params/common/min-length-alias"`
	GroupHierarchyLevels *uint16     `xmlio:"service-configuration-params/common/broadcast-group/num-levels-group-hierarchy"`
	UserHierarchyLevels  *uint16     `xmlio:"service-configuration-params/common/broadcast-group/num-levels-user-hierarchy"`
	OnNetwork            *OnNetwork  `xmlio:"service-configuration-params/on-network"`
	OffNetwork           *OffNetwork `xmlio:"service-configuration-params/off-network"`
	Extra                *xmlext.Extra
}

// OnNetwork is the part of a [ServiceConfig] for calls through the network.
type OnNetwork struct {
	PrivateEmergencyTimeout time.Duration `xmlio:"emergency-call/private-cancel-timeout"`
	GroupEmergencyLimit     time.Duration `xmlio:"emergency-call/group-time-limit"`
	PrivateHangTime         time.Duration `xmlio:"private-call/hang-time"`
	PrivateMaxWithFloor     time.Duration `xmlio:"private-call/max-duration-with-floor-control"`
	PrivateMaxWithoutFloor  time.Duration `xmlio:"private-call/max-duration-without-floor-control"`
	PriorityLevels          uint16        `xmlio:"num-levels-priority-hierarchy"` // 4 to 256
	TalkLimit               time.Duration `xmlio:"transmit-time/time-limit"`      // the floor server's T2
	TalkWarning             time.Duration `xmlio:"transmit-time/time-warning"`
	HangTimeWarning         time.Duration `xmlio:"hang-time-warning"`
	QueueDepth              *uint16       `xmlio:"floor-control-queue/depth"`
	MaxQueueTime            time.Duration `xmlio:"floor-control-queue/max-user-request-time"`
	Timers                  ServerTimers  `xmlio:"fc-timers-counters,always"`

	// All four protections are on unless set to false.
	Confidentiality           *bool `xmlio:"signalling-protection/confidentiality-protection"`
	Integrity                 *bool `xmlio:"signalling-protection/integrity-protection"`
	ServerSignallingProtected *bool `xmlio:"protection-between-mcptt-servers/allow-signalling-protection"`
	ServerFloorProtected      *bool `xmlio:"protection-between-mcptt-servers/allow-floor-control-protection"`

	EmergencyPriority     ResourcePriority `xmlio:"emergency-resource-priority,always"`
	ImminentPerilPriority ResourcePriority `xmlio:"imminent-peril-resource-priority,always"`
	NormalPriority        ResourcePriority `xmlio:"normal-resource-priority,always"`

	FunctionalAliases []FunctionalAlias `xmlio:"anyExt/functional-alias-list/functional-alias-entry"`
	MaxAuthorizations uint32            `xmlio:"anyExt/max-simultaneous-authorizations"`
	AdHoc             *AdHocCalls       `xmlio:"anyExt/adhoc-group-call"` // nil means that the system has none

	MaxImmediateForwardings uint32 `xmlio:"anyExt/max-immediate-forwardings"`
}

// AdHocCalls says whether a system has ad hoc group calls, and limits them.
type AdHocCalls struct {
	Supported       bool          `xmlio:"allow-adhoc-group-call-support,always"`
	MaxParticipants uint32        `xmlio:"max-no-participants,default=1"`
	HangTime        time.Duration `xmlio:"hang-time"`
	MaxDuration     time.Duration `xmlio:"max-duration-of-call"`

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// ServerTimers are those of TS 24.380 clause 11. A zero is written as the default.
// T3 is a pointer because no grace at all is a real setting. T25 to T27 and C27 are
// written where Release 18 has them, and also read from where Release 19 has.
type ServerTimers struct {
	T1  time.Duration  `xmlio:"T1-end-of-rtp-media,default=PT4S"`
	T3  *time.Duration `xmlio:"T3-stop-talking-grace,default=PT3S"`
	T7  time.Duration  `xmlio:"T7-floor-idle,default=PT1S"`
	T8  time.Duration  `xmlio:"T8-floor-revoke,default=PT1S"`
	T11 time.Duration  `xmlio:"T11-end-of-RTP-dual,default=PT4S"`
	T12 time.Duration  `xmlio:"T12-stop-talking-dual,default=PT30S"`
	T15 time.Duration  `xmlio:"T15-conversation,default=PT30S"`
	T16 time.Duration  `xmlio:"T16-map-group-to-bearer,default=PT0.5S"`
	T17 time.Duration  `xmlio:"T17-unmap-group-to-bearer,default=PT0.2S"`
	T20 time.Duration  `xmlio:"T20-floor-granted,default=PT1S"`
	T25 time.Duration  `xmlio:"T25-mbs-conversation,default=PT30S,also=anyExt/R18-fc-timers-counters/T25-mbs-conversation"`
	T26 time.Duration  `xmlio:"T26-map-group-to-session-stream,default=PT0.5S,also=anyExt/R18-fc-timers-counters/T26-map-group-to-session-stream"`
	T27 time.Duration  `xmlio:"T27-unmap-group-from-session-stream,default=PT0.2S,also=anyExt/R18-fc-timers-counters/T27-unmap-group-from-session-stream"`
	T55 time.Duration  `xmlio:"T55-connect,default=PT2S"`
	T56 time.Duration  `xmlio:"T56-disconnect,default=PT2S"`
	C7  uint16         `xmlio:"C7-floor-idle,default=10"`
	C17 uint16         `xmlio:"C17-unmap-group-to-bearer,default=3"`
	C20 uint16         `xmlio:"C20-floor-granted,default=3"`
	C27 uint16         `xmlio:"C27-unmap-group-from-session-stream,default=3,also=anyExt/R18-fc-timers-counters/C27-unmap-group-from-session-stream"`
	C55 uint16         `xmlio:"C55-connect,default=3"`
	C56 uint16         `xmlio:"C56-disconnect,default=3"`
}

// A ResourcePriority is what a client puts in the SIP Resource-Priority header to mark how urgent a call is (RFC
// 8101).
type ResourcePriority struct {
	Namespace string `xmlio:"resource-priority-namespace,always"` // "mcpttp" or "mcpttq"
	Priority  string `xmlio:"resource-priority-priority,always"`  // "0" to "15"
}

// A FunctionalAlias is a role that some users may take on.
type FunctionalAlias struct {
	URI            string   `xmlio:"functional-alias,required"`
	MaxActivations uint32   `xmlio:"max-simultaneous-activations,default=1"`
	TakeOver       bool     `xmlio:"allow-takeover,always"`
	Users          []Entry  `xmlio:"mcptt-user-list/entry"`
	_              struct{} `xmlio:"mcptt-user-list,always"`
	Priority       uint32   `xmlio:"anyExt/functional-alias-priority"`
	Extra          *xmlext.Extra
}

var serviceConfigCodec = xmlio.New[ServiceConfig](xmlio.Schema{
	Root: "service-configuration-info", Namespace: "urn:3gpp:ns:mcpttServiceConfig:1.0", ForeignLast: true,
})

// ParseServiceConfig decodes an MCPTT service configuration document.
func ParseServiceConfig(data []byte) (*ServiceConfig, error) { return serviceConfigCodec.Parse(data) }

// Marshal encodes the document.
func (s *ServiceConfig) Marshal() ([]byte, error) { return serviceConfigCodec.Marshal(s) }

// MarshalXML implements [xml.Marshaler].
func (s ServiceConfig) MarshalXML(e *xml.Encoder, _ xml.StartElement) error {
	return serviceConfigCodec.Encode(e, &s)
}

// UnmarshalXML implements [xml.Unmarshaler].
func (s *ServiceConfig) UnmarshalXML(d *xml.Decoder, start xml.StartElement) error {
	return serviceConfigCodec.Decode(d, start, s)
}
