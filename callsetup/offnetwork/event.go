package offnetwork

import (
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/config"
)

// An Event is something that has happened, to hand to [Machine.Handle] by value.
type Event interface{ event() }

// Configure replaces the settings and the groups. The radio leaves the calls of a group that has gone or moved.
// [ConfigureFrom] reads it from the documents.
type Configure struct {
	Profile      call.Profile
	Groups       []Group
	Keyed        bool   // [Config.Keys] can seal and open
	Organization string // for alerts; the default is the domain of the user's ID
	// BarredUpgrades are the kinds of group call that the user may not change a call to, although they may start one.
	BarredUpgrades call.Action

	Timers  config.OffNetworkTimers
	Service config.OffNetwork
}

// A Group is one that the radio listens to. Its members agree on the address, and with a limit of zero there is none.
type Group struct {
	call.Group
	Address  netip.Addr       // multicast
	Members  map[string]uint8 // with the highest floor priority of each; empty if they are not known
	Queueing bool
	NoData   bool // the user may not send short data to it

	HangTime, MaxDuration, EmergencyTimeout, ImminentPerilTimeout time.Duration
}

// Receive is a datagram that has come to port 8809. The radio's own may be among them. The machine does not keep Data.
type Receive struct {
	From netip.Addr
	To   netip.Addr // the group's address, or else the radio's own or none
	Data []byte
}

// Act is what the user does: a [call.Place], [call.Accept], [call.Decline], [call.Hangup], [call.UpgradeCall],
// [call.DowngradeCall], [call.Alert], [call.CancelAlert], [call.SelectGroup] or [call.Shutdown]. Their IDs come from
// [Machine.NewID]. The Ports of a Place are not used.
type Act struct {
	_     [0]func()
	Event call.Event
}

// ActOnData is a [shortdata.Post] or [shortdata.MarkRead] of the user's.
type ActOnData struct {
	_     [0]func()
	Event shortdata.Event
}

// MediaHeard says that speech has come to the ports of a call that is not established yet. In a private call it stands
// in for a lost acknowledgement (TS 24.379 11.2.2.4.3.4).
type MediaHeard struct {
	_    [0]func()
	Call call.ID
}

// AlertCleared ends the user's alert in a group because a server has, which takes no right of the user's.
type AlertCleared struct {
	_     [0]func()
	Group string
}

// Tick tells the machine that its deadline has come.
type Tick struct{ _ [0]func() }

func (Configure) event()    {}
func (Receive) event()      {}
func (Act) event()          {}
func (ActOnData) event()    {}
func (MediaHeard) event()   {}
func (AlertCleared) event() {}
func (Tick) event()         {}

// An Output is something to do or to tell the user. Later releases may add kinds.
type Output interface{ output() }

// Send asks for a datagram to be sent to port 8809 of an address, with a time to live of 255. Do not change Data.
type Send struct {
	To   netip.Addr
	Data []byte
}

// Signal is an output of package call, with the meaning that it has there. But in a group call the addresses of a
// [call.ConfigureMedia] are multicast ones to join, and a second [call.StartMedia] starts floor control afresh, since the
// call has merged with another. [call.FloorGranted] makes the user the originating floor participant, and
// [call.FloorPending] asks for the floor.
type Signal struct {
	_      [0]func()
	Output call.Output
}

// DataSignal is a [shortdata.Posted], [shortdata.Received], [shortdata.Notified] or [shortdata.Rejected].
type DataSignal struct {
	_      [0]func()
	Output shortdata.Output
}

// Dropped says why a datagram was discarded, for a log. One that is for others, or that the state has no use for, gives none.
type Dropped struct {
	_   [0]func()
	Err error
}

func (Send) output()       {}
func (Signal) output()     {}
func (DataSignal) output() {}
func (Dropped) output()    {}
