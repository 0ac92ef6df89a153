package cases

import "github.com/go-mcptt/mcptt/internal/tool/conform/line"

// The numbers of the states of TS 24.379 annex G.
const (
	atRest = "1" // of each machine

	inProgress     = "2" // of MEG, MIG and MEPP
	cancelPending  = "3"
	confirmPending = "4"

	callGranted    = "3" // of MEGC, MIGC and MEPC
	alertInitiated = "3" // of MEA
)

// conditionOf names the machine that says whether the call's group or peer has that priority.
func (u *ue) conditionOf(level priority) string {
	switch {
	case level == perilPriority:
		return "mig"
	case u.inGroup():
		return "meg"
	}
	return "mepp"
}

// showsEmergency checks machines of the call's group or peer.
func (u *ue) showsEmergency(states ...string) {
	defer u.Under("TS 24.379 annex G")()
	u.Shows(line.ShowEmergency, line.With("group", u.options.Group, "user", when(!u.inGroup(), userB)), states...)
}

// restingStates has every machine at rest, but for those given.
func restingStates(but ...string) []string {
	states := []string{"mes", "no"}
	for _, machine := range []string{"meg", "megc", "mea", "mig", "migc", "mepp", "mepc"} {
		states = append(states, machine, atRest)
	}
	return append(states, but...)
}

// checkEmergency checks that the machines stand at the call's priority.
func (u *ue) checkEmergency() {
	if level := u.options.Priority; level == normalPriority {
		u.showsEmergency(restingStates()...)
	} else {
		u.showsEmergency("meg", atRest, "mig", atRest, "mepp", atRest, u.conditionOf(level), inProgress)
	}
}

// priorityGranted checks that the user's own request for the call's priority counts as granted.
func (u *ue) priorityGranted() *ue {
	switch {
	case u.options.Priority == perilPriority:
		u.showsEmergency("migc", callGranted)
	case u.inGroup():
		u.showsEmergency("mes", "yes", "megc", callGranted)
	default:
		u.showsEmergency("mes", "yes", "mepc", callGranted)
	}
	return u
}
