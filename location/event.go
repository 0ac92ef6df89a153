package location

import (
	"errors"
	"slices"
	"strconv"
)

// ErrEvent marks an event meant for the other machine.
var ErrEvent = errors.New("location: not an event of this machine")

// Event is an input of a [Reporter] or a [Tracker]: one of this package's event
// structs, by value.
type Event interface{ event() }

// Output is what a machine asks its caller to do. Later releases may add kinds.
type Output interface{ output() }

// ReceiveConfiguration is a configuration from the server (TS 24.379 clause 13.3.2).
type ReceiveConfiguration struct {
	Configuration Configuration
	From          string // the message's P-Asserted-Identity, where reports go
}

// ReceiveRequest is the server asking for a report (clause 13.3.3).
type ReceiveRequest struct{ Request Request }

// SetPosition is a new position, found at the time of the event.
type SetPosition struct {
	Position Point
	Velocity *Velocity
}

// SetRadio is the modem's present state. It replaces the last, whole.
type SetRadio struct{ Radio Radio }

// SetEmergency says whether the user is in an emergency.
type SetEmergency struct{ Emergency bool }

// Signalled tells a [Reporter] that the client did something that may trigger a report, such as logging on.
type Signalled struct {
	Signal Signal
	Alias  string // with AliasActivated and AliasDeactivated
}

// Tick is the passing of time. Hand one in at a machine's Deadline.
type Tick struct{}

func (ReceiveConfiguration) event() {}
func (ReceiveRequest) event()       {}
func (SetPosition) event()          {}
func (SetRadio) event()             {}
func (SetEmergency) event()         {}
func (Signalled) event()            {}
func (Tick) event()                 {}

// SendReport asks for a report to be sent (clause 13.3.4.2).
type SendReport struct {
	Report Report
	To     string // empty if no configuration has named a server
}

func (SendReport) output() {}

// Radio is where the modem finds itself. With neither Cell nor NRCell it is out
// of coverage, which fires no trigger.
type Radio struct {
	Cell         *ECGI
	Neighbours   []ECGI
	TrackingArea *TrackingArea
	ServiceAreas []ServiceArea // a report has room for the first
	MBSFNAreas   []MBSFNArea   // a report has room for the first

	NRCell         *NCGI
	NRNeighbours   []NCGI
	NRTrackingArea *NRTrackingArea
	SelectionAreas []SelectionArea // a report has room for the first
	Inactive       bool            // in RRC_INACTIVE
}

func (r Radio) clone() Radio {
	return Radio{
		clone(r.Cell), slices.Clone(r.Neighbours), clone(r.TrackingArea), slices.Clone(r.ServiceAreas), slices.Clone(r.MBSFNAreas),
		clone(r.NRCell), slices.Clone(r.NRNeighbours), clone(r.NRTrackingArea), slices.Clone(r.SelectionAreas), r.Inactive,
	}
}

func (p Point) clone() *Point {
	return &Point{p.Longitude, p.Latitude, clone(p.Altitude), clone(p.HorizontalAccuracy), clone(p.VerticalAccuracy)}
}

func clone[T any](p *T) *T {
	if p == nil {
		return nil
	}
	return new(*p)
}

// Signal is a signalling event that can trigger a report.
type Signal uint8

// The signalling events. A LogOn counts towards the first configuration that
// follows it, since a server configures a client only once it has logged on.
const (
	LogOn Signal = iota + 1
	GroupCall
	PrivateCall
	AliasActivated
	AliasDeactivated
	EmergencyGroupCall
	ImminentPerilCall
	EmergencyPrivateCall
	EmergencyAlert
	configured
)

// String returns the name of the signal's element in the body.
func (s Signal) String() string {
	if s < LogOn || s > EmergencyAlert {
		return "Signal(" + strconv.Itoa(int(s)) + ")"
	}
	return [...]string{
		"InitialLogOn", "GroupCallNonEmergency", "PrivateCallNonEmergency", "FunctionalAliasActivation", "FunctionalAliasDeactivation",
		"GroupCallEmergency", "GroupCallImminentPeril", "PrivateCallEmergency", "InitiateEmergencyAlert",
	}[s-LogOn]
}

// State says whether a [Reporter] has a configuration, and whether it reports as in an emergency.
type State uint8

// The states.
const (
	Unconfigured State = iota
	Reporting
	ReportingEmergency
)

func (s State) String() string {
	if s > ReportingEmergency {
		return "State(" + strconv.Itoa(int(s)) + ")"
	}
	return [...]string{"unconfigured", "non-emergency reporting", "emergency reporting"}[s]
}
