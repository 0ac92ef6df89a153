package clientmedia

import (
	"fmt"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/media"
	"github.com/go-mcptt/mcptt/mikey"
)

// A Port names one of the three sockets of a [call.Ports].
type Port uint8

// The ports.
const (
	SpeechPort Port = iota
	RTCPPort
	FloorPort
)

func (p Port) String() string {
	if p <= FloorPort {
		return [...]string{"speech", "RTCP", "floor"}[p]
	}
	return fmt.Sprintf("Port(%d)", uint8(p))
}

// An Event is something that has happened, to hand to [Machine.Handle] by value.
type Event interface{ event() }

// Signal passes on an output of the [call.Machine]. Pass them all, in order: the machine
// picks those about its ports and the call on them.
type Signal struct {
	Output call.Output

	_ [0]func()
}

// Receive is a datagram that has come to one of the ports. The machine does not keep Data.
type Receive struct {
	Port Port
	From netip.AddrPort
	Data []byte
}

// Tick tells the machine that its deadline has come.
type Tick struct{ _ [0]func() }

// PressTalk asks for the floor, or accepts it after [floor.TalkOffered]. While the last
// release is still unconfirmed, the request waits for that.
type PressTalk struct{ _ [0]func() }

// ReleaseTalk gives up the floor, or withdraws the request for it.
type ReleaseTalk struct{ _ [0]func() }

// AskQueuePosition asks where a queued request stands. [floor.TalkQueued] answers.
type AskQueuePosition struct{ _ [0]func() }

// CancelQueued asks the server to drop those users' queued requests, or with none everyone's.
type CancelQueued struct{ Users []string }

// SetMediaFlow asks the server to stop or resume sending the call's speech.
type SetMediaFlow struct {
	Resume bool

	_ [0]func()
}

// Speak sends up to 240 ms of speech at once, so the caller keeps the pace. Set the field
// of the call's codec. Pass every AMR-WB frame, those without data too: they are not sent,
// but they keep the timestamps running.
type Speak struct {
	Frames []media.Frame
	PCMU   []byte
}

// SetPrivateKey gives a private call the key that a [call.Keys] of your own has sealed or opened for it.
// [PrivateKeys] needs none. Hand it in after the [call.Started]. The key before it is still accepted.
type SetPrivateKey struct {
	Key       mikey.Key
	Initiator bool // this client made the key
	Gateway   bool // a security gateway stands in for the other user
}

// NetworkChanged has the ports show the server where they are now, after a new
// registration or a change of address.
type NetworkChanged struct {
	// Displaced says that the server sees the client at another address than its SDP
	// gives, as behind NAT. Keep-alives are then sent.
	Displaced bool

	_ [0]func()
}

// BearerJoined says that the client listens to MBMS, so that from now on what belongs to a
// group call may come twice.
type BearerJoined struct{ _ [0]func() }

// ReceiveMulticast is what has come for the call on an MBMS bearer: an RTP or SRTP packet,
// or floor control messages that are already unprotected.
type ReceiveMulticast struct {
	Speech []byte
	Floor  []floor.Message
}

// StopListening ends the short time for which a call that is over still takes speech. Hand
// it in if the user has hung up, or the ports are needed back.
type StopListening struct{ _ [0]func() }

func (Signal) event()           {}
func (Receive) event()          {}
func (Tick) event()             {}
func (PressTalk) event()        {}
func (ReleaseTalk) event()      {}
func (AskQueuePosition) event() {}
func (CancelQueued) event()     {}
func (SetMediaFlow) event()     {}
func (Speak) event()            {}
func (SetPrivateKey) event()    {}
func (NetworkChanged) event()   {}
func (BearerJoined) event()     {}
func (ReceiveMulticast) event() {}
func (StopListening) event()    {}
