package server

import (
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/location"
)

// An Event is something that has happened at a server. Its kind says which fields are set.
// It holds no secret and no message's text, but some of its strings are users' own.
type Event struct {
	Time time.Time `json:"time"`
	Kind EventKind `json:"kind"`

	User   string     `json:"user,omitzero"`   // MCPTT ID
	Device string     `json:"device,omitzero"` // client ID
	Source netip.Addr `json:"source,omitzero"` // of the request
	Group  string     `json:"group,omitzero"`
	Call   string     `json:"call,omitzero"` // session identity
	To     string     `json:"to,omitzero"`   // the other user

	Partner string `json:"partner,omitzero"` // its name
	Node    string `json:"node,omitzero"`    // where it has happened; only a cluster's admin routes say

	CallType  string  `json:"call_type,omitzero"` // as [controlling.Kind] prints
	Seconds   float64 `json:"seconds,omitzero"`   // that a call or a burst has lasted
	Recording string  `json:"recording,omitzero"` // the name that a burst's [Recording] gives

	Level    Level     `json:"level,omitzero"`
	Position *Position `json:"position,omitzero"`

	Status  int                   `json:"status,omitzero"` // SIP or HTTP
	Warning callsetup.WarningCode `json:"warning,omitzero"`
	Cause   string                `json:"cause,omitzero"`

	Action  string   `json:"action,omitzero"` // what was asked for
	Changes []string `json:"changes,omitzero"`
	Missed  int      `json:"missed,omitzero"`
}

// An EventKind says what an [Event] tells of. Later releases add kinds.
type EventKind string

// The kinds of event, each with the fields that it sets.
const (
	EventLogin       EventKind = "login"        // User, Source
	EventLoginFailed EventKind = "login_failed" // Source, Cause, and User if the name is a user's
	EventAuthorized  EventKind = "authorized"   // a client is in service: User, Device, Source
	EventReleased    EventKind = "released"     // and is no longer: User, Device
	EventRevoked     EventKind = "revoked"      // User, Cause, and Device if only that one is signed out

	EventAffiliated   EventKind = "affiliated"   // User, Device, Group
	EventDeaffiliated EventKind = "deaffiliated" // User, Device, Group

	// These have Call, and Group unless the call is between two users.
	EventCallStarted  EventKind = "call_started"  // User who called, CallType, Level
	EventJoined       EventKind = "joined"        // User, Device
	EventLeft         EventKind = "left"          // User, Device
	EventBurstStarted EventKind = "burst_started" // User, Device, and Recording if it is kept
	EventBurstEnded   EventKind = "burst_ended"   // User, Device, Seconds
	EventCallEnded    EventKind = "call_ended"    // Seconds

	// These have Group, Call or both. They have User and Device, unless a timer or the operator has ended something.
	EventEmergency      EventKind = "emergency"       // or imminent peril: Level, and Position if one is known
	EventEmergencyEnded EventKind = "emergency_ended" // the Level that has ended
	EventAlert          EventKind = "alert"           // Position if one is known
	EventAlertCancelled EventKind = "alert_cancelled" // To is whose alert it was

	EventText EventKind = "text" // User, Device, and To or Group
	// EventRefused has Action (the SIP method), Source, Status, Cause, and User, Group and Warning if there are any.
	// A Floor Deny has the Action "Floor Request", User, Device, Call, Cause and any Group.
	// One with Missed stands for so many that were past the rate at which refusals are logged.
	EventRefused EventKind = "refused"

	EventLinkUp   EventKind = "link_up"   // Partner
	EventLinkDown EventKind = "link_down" // Partner, Cause

	EventStarted EventKind = "started" // the server; any calls of its last run have ended
	EventAdmin   EventKind = "admin"   // Action, Status, Cause if it failed, and Source unless it came by the socket
	EventReload  EventKind = "reload"  // Changes, or else Cause
	EventKeys    EventKind = "keys"    // the keys that open traffic were given out
	EventMissed  EventKind = "missed"  // only from [Server.Events], whose reader has lost Missed events; or a Node's, for a Cause
)

// A Level is the priority of a call or the state of a group.
type Level string

// The levels.
const (
	LevelNormal        Level = "normal"
	LevelImminentPeril Level = "imminent_peril"
	LevelEmergency     Level = "emergency"
)

// LevelOf returns the level that a machine's stands for.
func LevelOf(l emergency.Level) Level {
	switch l {
	case emergency.Emergency:
		return LevelEmergency
	case emergency.ImminentPeril:
		return LevelImminentPeril
	}
	return LevelNormal
}

// A Position is where a client has said that it is, in degrees.
type Position struct {
	Latitude  float64   `json:"latitude"`
	Longitude float64   `json:"longitude"`
	Time      time.Time `json:"time,omitzero"` // when the server was told

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// positionOf returns nil for a report without coordinates.
func positionOf(seen location.Sighting) *Position {
	at := seen.Report.Location.Position
	if at == nil {
		return nil
	}
	return &Position{Latitude: at.Latitude, Longitude: at.Longitude, Time: seen.Time}
}
