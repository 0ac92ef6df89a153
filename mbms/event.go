package mbms

import (
	"net/netip"
	"strconv"
)

// Event is an input of a machine: one of this package's event structs, by value.
type Event interface{ event() }

// Output is something for a machine's caller to do or know: one of this package's
// output structs, by value. Later releases may add kinds.
type Output interface{ output() }

// Tick is the passing of time. Hand one in at a machine's Deadline.
type Tick struct{}

// Mapped says that a call is now on a subchannel.
type Mapped struct {
	Group, Session string
	TMGI           TMGI
	Subchannel     Subchannel
}

// Unmapped says that a call is back on unicast.
type Unmapped struct{ Group, Session string }

func (Tick) event()      {}
func (Mapped) output()   {}
func (Unmapped) output() {}

// State says whether a call is on a bearer, on unicast, or leaving the bearer (TS 24.380 clause 10.2).
type State uint8

// The states. The specification counts Unmapping as part of Active.
const (
	StartStop State = iota
	Active
	Unmapping
)

func (s State) String() string {
	if s > Unmapping {
		return "State(" + strconv.Itoa(int(s)) + ")"
	}
	return [...]string{"Start-stop", "M: A conversation is active", "M: A conversation is active (unmapping)"}[s]
}

func isMulticast(a netip.AddrPort) bool { return a.Addr().IsMulticast() && a.Port() != 0 }
