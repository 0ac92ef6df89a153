package clientmedia

import (
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
)

// An Output is something to do or to tell the user. Those about a call are about the one
// that was last started on the machine's ports.
type Output interface{ output() }

// Send asks for a datagram to be sent from one of the ports.
type Send struct {
	Port Port
	To   netip.AddrPort
	Data []byte
}

// Tell asks for an event to be handed to the [call.Machine], once the outputs that it
// last gave have been carried out.
type Tell struct {
	Event call.Event

	_ [0]func()
}

// ClosePorts asks for the sockets to be closed. It is the machine's last output.
type ClosePorts struct{ _ [0]func() }

// Audio is the speech of one RTP packet, to play or record. Packets are not put in order.
type Audio struct {
	// Talker is an MCPTT ID. It is empty only if the server does not name the talker:
	// under privacy, in a group call without floor control, or if its Floor Taken is lost.
	Talker  string
	Arrived time.Time
	Frames  []media.Frame // in an AMR-WB call
	PCMU    []byte        // in a PCMU call

	SSRC      uint32
	Sequence  uint16
	Timestamp uint32
	Marker    bool // the first packet of a talk burst, or of speech after a pause in it
}

// BurstEnded follows the last [Audio] of a talk burst: the time to close a recording or
// to unkey a transmitter. A packet that the network has held up for long may still follow.
type BurstEnded struct {
	Talker   string
	SSRC     uint32
	Sequence uint16 // of the last packet

	_ [0]func()
}

// SpeechEnded says that the call is over and that no more [Audio] will come for it.
type SpeechEnded struct{ _ [0]func() }

// FloorChanged tells the user what floor control has done.
type FloorChanged struct {
	What floor.Output // never a [floor.Send] or [floor.BroadcastDone]

	_ [0]func()
}

// Limits are what the other end allows this one's speech, for setting up an encoder.
type Limits struct {
	// Modes is the mode-set that SDP has agreed. Frames of other modes are refused.
	Modes media.ModeSet
	// Mode is the one to encode with: the other end's codec mode request (RFC 4867 4.3.1),
	// or else the highest of Modes.
	Mode media.FrameType
	// MaxPacketTime is the other end's maxptime. Longer speech is split into several packets.
	MaxPacketTime time.Duration

	_ [0]func()
}

// LimitsChanged says that [Machine.Limits] has changed in a running call.
type LimitsChanged struct{ Limits Limits }

// GatewayInUse says that a security gateway holds the call's key. The user must be warned,
// unless the call is covert (TS 33.180 5.7.2, 7.2.2). It comes at most once in a call.
type GatewayInUse struct{ _ [0]func() }

// KeyMissing says that a group's speech has come under a key that the client lacks: a
// reason to fetch the group's keys again. It comes for each such packet.
type KeyMissing struct{ _ [0]func() }

// CheckAddress comes with each keep-alive period of a call. It is the time to see whether
// the device's address has changed, which calls for [NetworkChanged].
type CheckAddress struct{ _ [0]func() }

// Tolerated names a fault of the server that the machine works around, for a log. It comes
// once in a call.
type Tolerated struct {
	Fault string

	_ [0]func()
}

// Dropped says why something was discarded or could not be sent, for a log.
type Dropped struct {
	Port Port
	Err  error

	_ [0]func()
}

func (Send) output()          {}
func (Tell) output()          {}
func (ClosePorts) output()    {}
func (Audio) output()         {}
func (BurstEnded) output()    {}
func (SpeechEnded) output()   {}
func (FloorChanged) output()  {}
func (LimitsChanged) output() {}
func (GatewayInUse) output()  {}
func (KeyMissing) output()    {}
func (CheckAddress) output()  {}
func (Tolerated) output()     {}
func (Dropped) output()       {}
