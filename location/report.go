package location

import "time"

// Report says where a client is.
type Report struct {
	ID       string     `xmlio:"@ReportID"` // of the request that it answers, if any
	Type     ReportType `xmlio:"@ReportType,default=NonEmergency"`
	Triggers []string   `xmlio:"TriggerId|TriggerID"` // the IDs of those that fired
	User     string     `xmlio:"mcptt-reporting-uri"` // set by a server that passes the report on
	Location Location   `xmlio:"CurrentLocation,always"`
}

// ReportType says whether a report was sent in an emergency.
type ReportType string

// The report types. NonEmergency is written for the zero value.
const (
	NonEmergency ReportType = "NonEmergency"
	Emergency    ReportType = "Emergency"
)

func (r ReportType) String() string { return string(r) }

// Location is the content of a report. Every part is optional.
type Location struct {
	Cell       *ECGI  `xmlio:"CurrentServingEcgi,wrap=Ecgi"`
	Neighbours []ECGI `xmlio:"NeighbouringEcgi,wrap=Ecgi"`
	// The schema reuses the triggers' types for these areas, and so demands a TriggerId.
	ServiceArea *ServiceArea `xmlio:"MbmsSaId/SaId"`
	_           struct{}     `xmlio:"MbmsSaId/@type,default=Normal"`
	_           struct{}     `xmlio:"MbmsSaId/SaId/@TriggerId,default=-"`
	MBSFNArea   *MBSFNArea   `xmlio:"MbsfnArea/MbsfnAreaId"`
	_           struct{}     `xmlio:"MbsfnArea/@type,default=Normal"`
	_           struct{}     `xmlio:"MbsfnArea/MbsfnAreaId/@TriggerId,default=-"`
	Position    *Point       `xmlio:"CurrentCoordinate"`

	NRCell        *NCGI          `xmlio:"anyExt/CurrentServingNcgi/anyExt/Ncgi"`
	_             struct{}       `xmlio:"anyExt/CurrentServingNcgi/@type,default=Normal"`
	NRNeighbours  []NCGI         `xmlio:"anyExt/CL_NeighbouringNcgi*/anyExt/Ncgi"`
	SelectionArea *SelectionArea `xmlio:"anyExt/CL_5GMbsfsaArea/anyExt/NR5GMbsfsaAreaId"`
	_             struct{}       `xmlio:"anyExt/CL_5GMbsfsaArea/@type,default=Normal"`
	_             struct{}       `xmlio:"anyExt/CL_5GMbsfsaArea/anyExt/NR5GMbsfsaAreaId/@TriggerId,default=-"`
	Velocity      *Velocity      `xmlio:"anyExt/CL_BearingAndSpeed/BearingAndSpeed"`
	Time          time.Time      `xmlio:"anyExt/locTimestamp"` // when the position was found
	Alias         string         `xmlio:"anyExt/FunctionalAlias"`
	Handover      Handover       `xmlio:"anyExt/InterRatType"`
}

// Handover names a move between LTE's and 5G's multicast services.
type Handover string

// The values of InterRatType.
const (
	MBSToMBMS       Handover = "5G-MBS-to-LTE-MBMS"
	MBSToLTEUnicast Handover = "5G-MBS-to-LTE-unicast"
	MBMSToMBS       Handover = "LTE-MBMS-to-5G-MBS"
	MBMSToNRUnicast Handover = "LTE-MBMS-to-5G-unicast"
)

func (h Handover) String() string { return string(h) }
