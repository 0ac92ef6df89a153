package servermedia

import (
	"fmt"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/participating"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/mbms"
)

// An Output is something for the caller to do or know, in the order given.
type Output interface{ output() }

// Send asks for a datagram to be sent from a port of the endpoint with that Dialog, which is
// zero for BearerPort. Several may share their Data, and it may be that of the [Receive].
type Send struct {
	_ [0]func()

	Dialog participating.ID
	Port   Port
	To     netip.AddrPort
	Data   []byte
}

// Tell has an event for the participating function.
type Tell struct {
	_ [0]func()

	Event participating.Event
}

// Drain asks for the speech that already waits at the endpoint's SpeechPort to be handed in,
// and then for [Drained]. See [EndpointConfig.Drain].
type Drain struct{ _ [0]func() }

// FloorReceived shows a floor or call control message that was taken from a client.
type FloorReceived struct {
	_ [0]func()

	Dialog  participating.ID
	Message floor.Message
}

// FloorChanged shows an output of the floor control server that is no message, such as
// [floor.BurstStarted]. A member's ID is that of its leg.
type FloorChanged struct {
	_ [0]func()

	What floor.Output
}

// FloorDenied shows that a member is being sent a Floor Deny.
type FloorDenied struct {
	_ [0]func()

	Leg   controlling.ID
	Cause floor.DenyCause
}

// Scheduled passes on what the MBMS scheduler has decided. Its SendAnnouncement and SendKey
// must go out by SIP. Mapped and Unmapped need nothing.
type Scheduled struct {
	_ [0]func()

	Output mbms.Output
}

// Wake says that the deadline of the [Call] with that session identity has come early.
type Wake struct {
	_ [0]func()

	Session string
}

// PartnerSilent says that nothing has come for 40 s from a partner who used to report even when
// nobody talked. The media path has failed, so end that dialog.
type PartnerSilent struct {
	_ [0]func()

	Dialog participating.ID
}

// Measured tells what is new in a member's [LegStats], for a server's metrics. It comes with a
// report to or from the member, and when the member leaves.
type Measured struct {
	_ [0]func()

	Leg             controlling.ID
	LostIn, LostOut uint64         // more packets that were lost from it, and to it
	Jitter          *time.Duration // of its speech, if it has talked since
	RoundTrip       *time.Duration // if there is a new measurement
}

// Dropped says that a datagram or message went no further, and why.
type Dropped struct {
	_ [0]func()

	Reason Reason
	Err    error // may be nil
}

// A Reason is why something was [Dropped].
type Reason uint8

// The reasons.
const (
	Foreign    Reason = iota // it is from a stranger, or fails authentication or parsing
	NoFloor                  // it is speech of a member who may not talk
	Flood                    // it is past the member's rate
	Unplayable               // it is speech that cannot be given a listener's packing, or is outside its mode-set
	Failed                   // a machine below has refused it, or it cannot be encoded
)

func (r Reason) String() string {
	if r > Failed {
		return fmt.Sprintf("Reason(%d)", uint8(r))
	}
	return [...]string{"foreign", "no floor", "flood", "unplayable", "failed"}[r]
}

func (Send) output()          {}
func (Tell) output()          {}
func (Drain) output()         {}
func (FloorReceived) output() {}
func (FloorChanged) output()  {}
func (FloorDenied) output()   {}
func (Scheduled) output()     {}
func (Measured) output()      {}
func (PartnerSilent) output() {}
func (Wake) output()          {}
func (Dropped) output()       {}

// A Batch holds the results of [Endpoint.Receive], and is used again so that speech
// allocates nothing. The zero value is ready to use. Its contents last until the next use.
type Batch struct {
	Outputs []Output // to be carried out first
	Talked  bool     // the datagram was speech of a member who may talk
	// Speech is that packet for each listener. It may be sent once the call's lock is released.
	Speech []Send

	buffer []byte // holds the Data that the machine makes
}

func (b *Batch) reset() {
	clear(b.Outputs)
	b.Outputs, b.Talked, b.Speech, b.buffer = b.Outputs[:0], false, b.Speech[:0], b.buffer[:0]
}

func (b *Batch) emit(o Output) { b.Outputs = append(b.Outputs, o) }

func (b *Batch) drop(reason Reason) {
	b.emit([...]Output{Dropped{Reason: Foreign}, Dropped{Reason: NoFloor}, Dropped{Reason: Flood}}[reason])
}

func (b *Batch) fail(err error) {
	if err != nil {
		b.emit(Dropped{Reason: Failed, Err: err})
	}
}

// keep takes over a buffer that has been appended to, and returns what is new in it.
func (b *Batch) keep(grown []byte) []byte {
	added := grown[len(b.buffer):len(grown):len(grown)]
	b.buffer = grown
	return added
}

// all returns the results as Handle gives them.
func (b *Batch) all() []Output {
	for _, s := range b.Speech {
		b.emit(s)
	}
	return b.Outputs
}
