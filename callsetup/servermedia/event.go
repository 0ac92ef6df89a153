package servermedia

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/mikey"
)

// ErrInvalid is matched by the error for an event or a configuration that makes no sense.
var ErrInvalid = errors.New("servermedia: invalid")

func errEvent(machine string, ev Event) error {
	return fmt.Errorf("%w: %s does not take the event %s", ErrInvalid, machine, events.Describe(ev))
}

// An Event is an input of an [Endpoint], a [Call] or [Bearers].
type Event interface{ event() }

// A Port names one of the server's sockets.
type Port uint8

// An endpoint has the first three. BearerPort is the one that sends to all multicast bearers.
const (
	SpeechPort Port = iota
	RTCPPort
	FloorPort
	BearerPort
)

func (p Port) String() string {
	if p > BearerPort {
		return fmt.Sprintf("Port(%d)", uint8(p))
	}
	return [...]string{"speech", "RTCP", "floor control", "bearer"}[p]
}

// Receive gives an [Endpoint] a datagram that has come to one of its ports. Data is not changed.
type Receive struct {
	_ [0]func()

	Port Port
	From netip.AddrPort
	Data []byte
}

// Signal gives an [Endpoint] the participating function's SetMedia or SendControl for its
// dialog. Other outputs are ignored.
type Signal struct {
	_ [0]func()

	Output participating.Output
}

// ClientMoved tells an [Endpoint] that its client's SIP now comes from another place.
type ClientMoved struct {
	_ [0]func()

	Host netip.Addr
}

// Drained answers a [Drain].
type Drained struct{ _ [0]func() }

// Control gives a [Call] the controlling function's Attach, Detach, Show, Prioritize or
// StopMedia for its session. Other outputs are ignored.
type Control struct {
	_ [0]func()

	Output controlling.Output
	// Endpoints is needed for Attach. It is keyed by the Leg of each one's last SetMedia.
	// A member that has none is left out: its dialog has ended, and a Detach follows.
	Endpoints map[controlling.ID]*Endpoint
}

// Schedule gives [Bearers] an event of signalling or of the operator: a bearer or a client
// that comes or goes, a client's status, or SetMulticast. Calls tell it the rest themselves.
type Schedule struct {
	_ [0]func()

	Event mbms.Event
}

// KeyAccepted tells [Bearers] that a member has taken the MuSiK of a [Scheduled] SendKey.
// It is ignored if the call has another key by now.
type KeyAccepted struct {
	_ [0]func()

	Download mbms.SendKey
	Key      *mikey.Key // from [Bearers.MuSiK]
}

// Tick tells a [Call] or [Bearers] that its deadline has come.
type Tick struct{ _ [0]func() }

func (Receive) event()     {}
func (Signal) event()      {}
func (ClientMoved) event() {}
func (Drained) event()     {}
func (Control) event()     {}
func (Schedule) event()    {}
func (KeyAccepted) event() {}
func (Tick) event()        {}
