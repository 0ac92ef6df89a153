package location

import (
	"time"

	"github.com/go-mcptt/mcptt/xmlext"
)

// Configuration tells a client when to report, and what.
type Configuration struct {
	Scope Scope `xmlio:"@ConfigScope"`
	// NonEmergency and Emergency say what a report holds in either state.
	NonEmergency *Content `xmlio:"NonEmergencyLocationInformation"`
	Emergency    *Content `xmlio:"EmergencyLocationInformation"`
	Triggers     Triggers `xmlio:"TriggeringCriteria,always"`
	// EmergencyTriggers replace Triggers during an emergency, if there are any.
	EmergencyTriggers *Triggers `xmlio:"anyExt/EmergencyTriggeringCriteria"`
}

// Scope says how a configuration relates to the one before.
type Scope string

// The scopes. A configuration with none is taken as Full.
const (
	Full   Scope = "Full"   // it replaces the one before
	Update Scope = "Update" // it adds to the one before
)

func (s Scope) String() string { return string(s) }

// Content says what a report holds, and how often one may be sent.
type Content struct {
	Cell        bool `xmlio:"ServingEcgi,flag"`
	Neighbours  bool `xmlio:"NeighbouringEcgi,flag"`
	ServiceArea bool `xmlio:"MbmsSaId,flag"`
	MBSFNArea   bool `xmlio:"MbsfnArea,flag"`
	Position    bool `xmlio:"GeographicalCoordinate|GeographicalCordinate,flag"`
	// MinInterval is the least time between two triggered reports, in whole
	// seconds. One second, the schema's least, is written for zero.
	MinInterval   time.Duration `xmlio:"minimumIntervalLength,seconds,default=1"`
	NRCell        bool          `xmlio:"anyExt/ServingNcgi,flag"`
	NRNeighbours  bool          `xmlio:"anyExt/NeighbouringNcgi,flag"`
	SelectionArea bool          `xmlio:"anyExt/NR5GMbsfsaArea,flag"`
	Velocity      bool          `xmlio:"anyExt/R_BearingAndSpeed,flag"`
}

// Triggers are the events that make a client report. Each has an ID of the
// server's choosing, which the report repeats.
type Triggers struct {
	AnyCell     *Trigger      `xmlio:"CellChange/AnyCellChange"`
	EnterCell   []Place[ECGI] `xmlio:"CellChange/EnterSpecificCell"`
	ExitCell    []Place[ECGI] `xmlio:"CellChange/ExitSpecificCell"`
	EnterNRCell []Place[NCGI] `xmlio:"CellChange/anyExt/EnterSpecificNRCell"`
	ExitNRCell  []Place[NCGI] `xmlio:"CellChange/anyExt/ExitSpecificNRCell"`

	AnyTrackingArea   *Trigger              `xmlio:"TrackingAreaChange/AnyTrackingAreaChange"`
	EnterTrackingArea []Place[TrackingArea] `xmlio:"TrackingAreaChange/EnterSpecificTrackingArea"`
	ExitTrackingArea  []Place[TrackingArea] `xmlio:"TrackingAreaChange/ExitSpecificTrackingArea"`

	AnyPLMN   *Trigger      `xmlio:"PlmnChange|PLMNChange/AnyPlmnChange|AnyPLMNChange"`
	EnterPLMN []Place[PLMN] `xmlio:"PlmnChange/EnterSpecificPlmn"`
	ExitPLMN  []Place[PLMN] `xmlio:"PlmnChange/ExitSpecificPlmn"`

	AnyServiceArea   *Trigger             `xmlio:"MbmsSaChange/AnyMbmsSaChange"`
	EnterServiceArea []Place[ServiceArea] `xmlio:"MbmsSaChange/EnterSpecificMbmsSa"`
	ExitServiceArea  []Place[ServiceArea] `xmlio:"MbmsSaChange/ExitSpecificMbmsSa"`
	_                struct{}             `xmlio:"MbmsSaChange/anyExt"`

	EnterMBSFNArea []Place[MBSFNArea] `xmlio:"MbsfnAreaChange/EnterSpecificMbsfnArea"`
	ExitMBSFNArea  []Place[MBSFNArea] `xmlio:"MbsfnAreaChange/ExitSpecificMbsfnArea"`
	AnyMBSFNArea   *Trigger           `xmlio:"MbsfnAreaChange/anyExt/AnyMbsfnAreaChange"`

	// Periodic fires that long after the last report.
	Periodic *Period `xmlio:"PeriodicReport"`
	// Travelled fires that far from the last report's position, as the crow flies.
	Travelled *Distance `xmlio:"TravelledDistance"`

	LogOn                *Trigger `xmlio:"McpttSignallingEvent/InitialLogOn"`
	GroupCall            *Trigger `xmlio:"McpttSignallingEvent/GroupCallNonEmergency"`
	PrivateCall          *Trigger `xmlio:"McpttSignallingEvent/PrivateCallNonEmergency"`
	Configured           *Trigger `xmlio:"McpttSignallingEvent/LocationConfigurationReceived"`
	AliasActivated       *Trigger `xmlio:"McpttSignallingEvent/anyExt/FunctionalAliasActivation"`
	AliasDeactivated     *Trigger `xmlio:"McpttSignallingEvent/anyExt/FunctionalAliasDeactivation"`
	EmergencyGroupCall   *Trigger `xmlio:"McpttSignallingEvent/anyExt/GroupCallEmergency"`
	ImminentPerilCall    *Trigger `xmlio:"McpttSignallingEvent/anyExt/GroupCallImminentPeril"`
	EmergencyPrivateCall *Trigger `xmlio:"McpttSignallingEvent/anyExt/PrivateCallEmergency"`
	EmergencyAlert       *Trigger `xmlio:"McpttSignallingEvent/anyExt/InitiateEmergencyAlert"`

	// AnyArea fires on crossing the border of any area in EnterArea or ExitArea.
	AnyArea *Trigger `xmlio:"GeographicalAreaChange/AnyAreaChange"`
	// The schema has room for one area of each kind. Further ones are written in
	// anyExt, where other implementations may not look.
	EnterArea []AreaTrigger `xmlio:"GeographicalAreaChange/EnterSpecificAreaType|EnterSpecificArea"`
	ExitArea  []AreaTrigger `xmlio:"GeographicalAreaChange/ExitSpecificAreaType|ExitSpecificArea"`
	_         struct{}      `xmlio:"GeographicalAreaChange,always"`
	_         struct{}      `xmlio:"GeographicalAreaChange/anyExt"`

	// AnyAccess fires on a move between LTE and NR.
	AnyAccess *Trigger `xmlio:"anyExt/RatTypeChange/AnyRatTypeChange"`

	EnterSelectionArea []Place[SelectionArea] `xmlio:"anyExt/NR5GMbsfsaAreaChange/EnterSpecific5GMbsfsaArea"`
	ExitSelectionArea  []Place[SelectionArea] `xmlio:"anyExt/NR5GMbsfsaAreaChange/ExitSpecific5GMbsfsaArea"`
	AnySelectionArea   *Trigger               `xmlio:"anyExt/NR5GMbsfsaAreaChange/anyExt/Any5GMbsfsaAreaChange"`

	AnyNRTrackingArea   *Trigger                `xmlio:"anyExt/NR5GTrackingAreaChange/Any5GTrackingAreaChange"`
	EnterNRTrackingArea []Place[NRTrackingArea] `xmlio:"anyExt/NR5GTrackingAreaChange/EnterSpecific5GTrackingArea"`
	ExitNRTrackingArea  []Place[NRTrackingArea] `xmlio:"anyExt/NR5GTrackingAreaChange/ExitSpecific5GTrackingArea"`

	Adaptive *Adaptive `xmlio:"anyExt/AddaptiveTrigger|AdaptiveTrigger"`

	Extra *xmlext.Extra
}

// Trigger asks for a report on an event that needs no parameter, such as any change of cell. Its ID comes back
// in the report.
type Trigger struct {
	ID string `xmlio:"@TriggerId,always"`
}

// Place is a trigger for entering or leaving one cell, network or radio area.
type Place[T comparable] struct {
	ID    string `xmlio:"@TriggerId,always"`
	Place T      `xmlio:".,required"`
	Extra *xmlext.Extra
}

// AreaTrigger is a trigger for entering or leaving a geographical area.
type AreaTrigger struct {
	ID    string `xmlio:"@TriggerId,always"`
	Area  Area   `xmlio:"GeographicalArea,always"`
	Extra *xmlext.Extra
}

// Period asks for a report when that long has passed since the last, in whole seconds.
type Period struct {
	ID    string        `xmlio:"@TriggerId,always"`
	Every time.Duration `xmlio:".,seconds,always"`
}

// Distance asks for a report when the client is that far from where it last reported.
type Distance struct {
	ID     string `xmlio:"@TriggerId,always"`
	Metres uint32 `xmlio:".,always"`
}

// Adaptive is a trigger on time and distance together. It fires once MinPeriod
// has passed and MinDistance is covered. A client that has stopped goes on
// reporting every MinPeriod for Persistence, and after that AdditionalTime later
// each time, or not at all if there is none. The Inactive values apply instead
// while a 5G radio is in RRC_INACTIVE.
type Adaptive struct {
	ID                     string        `xmlio:"@TriggerId,always"`
	MinPeriod              *Period       `xmlio:"MinPeriod"`
	MinDistance            uint32        `xmlio:"MinDistance"`
	Persistence            *Period       `xmlio:"PersistencePeriod"`
	AdditionalTime         time.Duration `xmlio:"AdditionalTime,seconds"`
	InactiveMinPeriod      *Period       `xmlio:"RRC_INACTIVE_MinPeriod"`
	InactiveMinDistance    *Distance     `xmlio:"RRC_INACTIVE_MinDistance"`
	InactivePersistence    *Period       `xmlio:"RRC_INACTIVE_PersistencePeriod"`
	InactiveAdditionalTime *Period       `xmlio:"RRC_INACTIVE_AdditionalTime"`
}
