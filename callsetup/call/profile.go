package call

import (
	"cmp"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/internal/flagnames"
	"github.com/go-mcptt/mcptt/sdp"
)

// An Action is a set of things that a user can be barred from.
type Action uint32

// The actions.
const (
	GroupCalls Action = 1 << iota
	PrivateCalls
	AutomaticCommencement // of a private call
	ManualCommencement    // of a private call
	ForcedAnswer
	FirstToAnswerCalls
	RemoteAmbientListening
	LocalAmbientListening
	EmergencyGroupCalls
	EmergencyPrivateCalls
	ImminentPerilCalls
	EmergencyAlerts
	CancelGroupEmergency
	CancelPrivateEmergency
	CancelImminentPeril
	CancelEmergencyAlerts
	CallBackRequests
	CancelCallBacks
	RemoteGroupCalls
	RemotePrivateCalls
	RemoteGroupChanges
	WatchingParticipants
	ReceivingPrivateCalls
	BeingListenedTo       // in a remotely initiated ambient listening call
	BeingRemotelyOperated // by remotely initiated calls and group changes
	AdHocCalls
	EmergencyAdHocCalls
	ImminentPerilAdHocCalls
	ChangingParticipants // of an ad hoc call
	TransferringCalls
	ForwardingCalls // by hand
)

var actionNames = [...]string{
	"group calls", "private calls", "automatic commencement", "manual commencement", "forced answer",
	"first-to-answer calls", "remotely initiated ambient listening", "locally initiated ambient listening",
	"emergency group calls", "emergency private calls", "imminent peril calls", "emergency alerts",
	"cancelling a group emergency", "cancelling a private emergency", "cancelling imminent peril",
	"cancelling alerts", "call-back requests", "cancelling call-backs", "remotely initiated group calls",
	"remotely initiated private calls", "remote group changes", "watching participants",
	"receiving private calls", "being listened to", "being remotely operated",
	"ad hoc calls", "emergency ad hoc calls", "imminent peril ad hoc calls", "changing participants",
	"transferring calls", "forwarding calls",
}

func (a Action) String() string { return flagnames.Join(uint64(a), actionNames[:]...) }

// emergencyRights returns the barred actions as the emergency machines know them.
func (a Action) emergencyRights(private bool) emergency.Rights {
	originate, cancel := EmergencyGroupCalls, CancelGroupEmergency
	if private {
		originate, cancel = EmergencyPrivateCalls, CancelPrivateEmergency
	}
	var rights emergency.Rights
	for action, right := range map[Action]emergency.Rights{
		originate: emergency.RightEmergencyCall, cancel: emergency.RightCancelEmergency,
		ImminentPerilCalls: emergency.RightImminentPerilCall, CancelImminentPeril: emergency.RightCancelImminentPeril,
		EmergencyAlerts: emergency.RightAlert, CancelEmergencyAlerts: emergency.RightCancelAlert,
	} {
		if a&action != 0 {
			rights |= right
		}
	}
	return rights
}

// A Profile is what the user profile, the service configuration and the user's own
// settings say about calls. The zero value allows everything, and leaves refusing
// to the server.
type Profile struct {
	Barred Action
	// Whom the user may call, be called by, and change the selected group of. Nil
	// means anyone.
	Callees, Callers, RemoteSelectionTargets []string
	TransferTargets                          []string // users and functional aliases; nil means anyone

	EmergencyGroup, ImminentPerilGroup, AlertGroup DefaultGroup
	EmergencyCallee                                string
	// OnlyEmergencyCallee bars emergency private calls to anyone else.
	OnlyEmergencyCallee bool
	// AlertCallee, if set, is the only user to whom a private call may raise an alert.
	AlertCallee string

	ManualAnswer bool // calls ring, unless they are forced or a group's emergency
	// MaxCalls limits simultaneous calls, by default to 16, and the next two limit
	// each kind if set. Only twice MaxCalls stops a call of raised priority.
	MaxCalls, MaxGroupCalls, MaxPrivateCalls int

	NoQueueing    bool  // do not offer to wait for the floor in a queue
	FloorPriority uint8 // to ask for the floor with; the default is the group's, or 1

	Priorities          Priorities
	Timers              Timers
	LocationWhenTalking bool // report the position with each request for the floor
	ClearPrivateCalls   bool // send no private call key, even if keys are at hand
}

// A DefaultGroup is where an emergency goes if the user names no group.
type DefaultGroup struct {
	ID string
	// Dedicated bars all other groups. Without it the selected group comes first.
	Dedicated bool
}

// Priorities are the values of the Resource-Priority header (RFC 8101).
// The defaults are mcpttp.0, mcpttp.8 and mcpttp.15.
type Priorities struct{ Normal, ImminentPeril, Emergency *callsetup.ResourcePriority }

func (p Priorities) at(l emergency.Level) *callsetup.ResourcePriority {
	switch l {
	case emergency.Emergency:
		return cmp.Or(p.Emergency, &callsetup.ResourcePriority{Level: 15})
	case emergency.ImminentPeril:
		return cmp.Or(p.ImminentPeril, &callsetup.ResourcePriority{Level: 8})
	}
	return cmp.Or(p.Normal, &callsetup.ResourcePriority{})
}

// Timers are the client's timers. Zero means the default.
type Timers struct {
	Ring  time.Duration            // how long an incoming call waits for the user; 60 s
	Floor config.ParticipantTimers // passed on in [StartMedia]
}

// A Group is what a group document says about calls. Groups need not be known to
// be called.
type Group struct {
	ID            string
	Chat          bool
	Associated    string // if ID is a temporary group: a constituent group of the user's
	Codec         Codec  // offered first, if the client has it
	FloorPriority uint8  // the user's
	AudioCutIn    bool   // each floor request takes the floor from the talker
	Barred        Action // beside the profile's
	Protected     bool   // speech is encrypted under the group's key, and never sent without it
	// ProtectedFloor says that floor control must be protected, which [Configure.NoCSK] rules out.
	ProtectedFloor bool
	// Presumed says that Protected rests only on a key, which may come before the group's document.
	// An incoming call that nothing else protects then follows the document when it comes.
	Presumed bool
}

// A Codec is a speech codec.
type Codec uint8

// The codecs.
const (
	AMRWB Codec = iota
	PCMU
)

func (c Codec) String() string {
	if c <= PCMU {
		return [...]string{"AMR-WB", "PCMU"}[c]
	}
	return fmt.Sprintf("Codec(%d)", uint8(c))
}

// The payload types of our offers. 99 is the one in TS 36.579-1.
const amrwbPayloadType, secondPayloadType = 99, 100

func (c Codec) format() sdp.Codec {
	if c == PCMU {
		return sdp.PCMU()
	}
	return sdp.AMRWB(amrwbPayloadType)
}
