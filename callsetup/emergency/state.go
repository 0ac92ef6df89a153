package emergency

import "fmt"

// A Level is the priority of a call.
type Level uint8

// The levels, lowest first.
const (
	Normal Level = iota
	ImminentPeril
	Emergency
)

func (l Level) String() string {
	switch l {
	case Normal:
		return "normal"
	case ImminentPeril:
		return "imminent peril"
	case Emergency:
		return "emergency"
	}
	return fmt.Sprintf("Level(%d)", uint8(l))
}

// MEG is whether a group is in an emergency, as the client knows it.
type MEG uint8

// MEG 1 to 4.
const (
	MEGNoEmergency MEG = iota
	MEGInProgress
	MEGCancelPending
	MEGConfirmPending
)

func (s MEG) String() string {
	return stateName("MEG", uint8(s), "no-emergency", "in-progress", "cancel-pending", "confirm-pending")
}

// MEGC is the state of the user's own emergency call to a group.
type MEGC uint8

// MEGC 1 to 3.
const (
	MEGCCapable MEGC = iota
	MEGCRequested
	MEGCGranted
)

func (s MEGC) String() string {
	return stateName("MEGC", uint8(s), "emergency-gc-capable", "emergency-call-requested", "emergency-call-granted")
}

// MEA is the state of the user's own emergency alert to a group.
type MEA uint8

// MEA 1 to 4.
const (
	MEANoAlert MEA = iota
	MEAConfirmPending
	MEAInitiated
	MEACancelPending
)

func (s MEA) String() string { return alertName("MEA", uint8(s)) }

// MIG is whether a group is in imminent peril, as the client knows it.
type MIG uint8

// MIG 1 to 4.
const (
	MIGNoImminentPeril MIG = iota
	MIGInProgress
	MIGCancelPending
	MIGConfirmPending
)

func (s MIG) String() string {
	return stateName("MIG", uint8(s), "no-imminent-peril", "in-progress", "cancel-pending", "confirm-pending")
}

// MIGC is the state of the user's own imminent peril call to a group.
type MIGC uint8

// MIGC 1 to 3.
const (
	MIGCCapable MIGC = iota
	MIGCRequested
	MIGCGranted
)

func (s MIGC) String() string {
	return stateName("MIGC", uint8(s), "imminent-peril-gc-capable", "imminent-peril-call-requested", "imminent-peril-call-granted")
}

// MEPP is whether a private call has emergency priority.
type MEPP uint8

// MEPP 1 to 4.
const (
	MEPPNoEmergency MEPP = iota
	MEPPInProgress
	MEPPCancelPending
	MEPPConfirmPending
)

func (s MEPP) String() string {
	return stateName("MEPP", uint8(s), "no-emergency", "in-progress", "cancel-pending", "confirm-pending")
}

// MEPC is the state of the user's own emergency private call.
type MEPC uint8

// MEPC 1 to 3.
const (
	MEPCCapable MEPC = iota
	MEPCRequested
	MEPCGranted
)

func (s MEPC) String() string {
	return stateName("MEPC", uint8(s), "emergency-pc-capable", "emergency-pc-requested", "emergency-pc-granted")
}

// MPEA is the state of the user's own alert in a private call.
type MPEA uint8

// MPEA 1 to 4.
const (
	MPEANoAlert MPEA = iota
	MPEAConfirmPending
	MPEAInitiated
	MPEACancelPending
)

func (s MPEA) String() string { return alertName("MPEA", uint8(s)) }

func alertName(machine string, state uint8) string {
	return stateName(machine, state, "no-alert", "emergency-alert-confirm-pending",
		"emergency-alert-initiated", "emergency-alert-cancel-pending")
}

func stateName(machine string, state uint8, names ...string) string {
	if int(state) >= len(names) {
		return fmt.Sprintf("%s(%d)", machine, state)
	}
	return fmt.Sprintf("%s %d: %s", machine, state+1, names[state])
}

// State is the state of every machine for one target. The zero value has them
// all in state 1.
type State struct {
	MES bool // the user's own emergency state, the same for every target

	// For a group.
	MEG  MEG
	MEGC MEGC
	MEA  MEA
	MIG  MIG
	MIGC MIGC

	// For a private call.
	MEPP MEPP
	MEPC MEPC
	MPEA MPEA
}

// Level returns the priority that the server has confirmed for the target.
func (s State) Level() Level {
	switch {
	case s.MEG == MEGInProgress, s.MEG == MEGCancelPending, s.MEPP == MEPPInProgress, s.MEPP == MEPPCancelPending:
		return Emergency
	case s.MIG == MIGInProgress, s.MIG == MIGCancelPending:
		return ImminentPeril
	}
	return Normal
}

// The nine machines have three shapes between them, numbered alike.
type (
	condition  uint8 // MEG, MIG, MEPP
	callState  uint8 // MEGC, MIGC, MEPC
	alertState uint8 // MEA, MPEA
)

const (
	none condition = iota
	inProgress
	cancelPending
	confirmPending
)

const (
	capable callState = iota
	requested
	granted
)

const (
	noAlert alertState = iota
	alertConfirmPending
	alertInitiated
	alertCancelPending
)

// A priority is a condition with the user's own call that goes with it.
type priority struct {
	condition condition
	call      callState
}

func (p *priority) request() {
	if p.call == capable {
		p.call = requested
	}
	if p.condition != inProgress {
		p.condition = confirmPending
	}
}

// abandon undoes a request. A condition that somebody else started goes on.
func (p *priority) abandon() {
	p.call = capable
	if p.condition == confirmPending {
		p.condition = none
	}
}

// end follows somebody else's cancel. A request of our own that crossed it stands.
func (p *priority) end() {
	p.condition = none
	if p.call == granted {
		p.call = capable
	}
}

// A record is the machines of one target.
type record struct {
	emergency, peril priority
	alert            alertState
	alertConfirmed   bool // the server's last word is that it stands
	awaited          awaited
	owed             awaited // accepted with warning 149, and its INFO has not come
}

// awaited is the call request that has no final response yet.
type awaited struct {
	level  Level // Normal when there is none
	cancel bool
	alert  bool // it raises or cancels the user's own alert too

	withdrawn bool // the user has asked since to cancel that alert
}

func (r record) status(t Target, mes bool) State {
	if t.Private {
		return State{MES: mes, MEPP: MEPP(r.emergency.condition), MEPC: MEPC(r.emergency.call), MPEA: MPEA(r.alert)}
	}
	return State{
		MES: mes,
		MEG: MEG(r.emergency.condition), MEGC: MEGC(r.emergency.call), MEA: MEA(r.alert),
		MIG: MIG(r.peril.condition), MIGC: MIGC(r.peril.call),
	}
}

func (r *record) at(l Level) *priority {
	if l == Emergency {
		return &r.emergency
	}
	return &r.peril
}
