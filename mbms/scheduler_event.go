package mbms

import "net/netip"

// Client is one device on which a user is logged in.
type Client struct {
	User string // MCPTT ID
	ID   string // MCPTT client ID
}

// Bearer is a multicast bearer that a server may use. The radio network must
// already carry it.
type Bearer struct {
	TMGI TMGI
	// Control is the multicast address and port of the general purpose subchannel.
	// Calls use the same address: the nth, from 0, has its speech 2+4n ports
	// higher, and its floor control 2 above that.
	Control          netip.AddrPort
	Capacity         int           // calls at one time; zero means 8
	ServiceAreas     []ServiceArea // none means the whole network
	QCI              uint8         // zero means 65, mission critical voice
	Frequency        uint32        // an EARFCN; zero leaves it out
	ReportSuspension bool          // ask clients to pass on the radio network's notices
	// Mode makes it a 5G MBS session, whose ID is the TMGI. It then has no QCI, and its Frequency is an NR-ARFCN.
	Mode Mode
	// FrequencyArea is the MBS frequency selection area of a broadcast session, of 24 bits.
	FrequencyArea uint32
	// DNN and Slice tell clients by which PDU session to join a multicast session. They may be empty.
	DNN, Slice string
	// Notifications has changes of a group's call or emergency state sent here, and not by NOTIFY, to the
	// subscribers who listen. All its listeners can read those, and all must understand them.
	Notifications bool
}

// AddBearer puts a bearer into use and announces it to every client.
type AddBearer struct{ Bearer Bearer }

// RemoveBearer moves a bearer's calls to unicast and cancels it.
type RemoveBearer struct{ TMGI TMGI }

// AddClient says that a client has been authorised, for the first time or again.
type AddClient struct{ Client Client }

// RemoveClient says that a client has gone.
type RemoveClient struct{ Client Client }

// AddMember says that a client is in a group's call.
type AddMember struct {
	Group, Session string
	Client         Client
	FloorSSRC      uint32 // of the call's floor control messages
}

// RemoveMember says that a client has left a call. With its last member the call
// is released (TS 24.380 clause 10.2.3.11).
type RemoveMember struct {
	Session string
	Client  Client
}

// ReceiveStatus is a client's listening or suspension status (TS 24.379 clause 14.2.3).
type ReceiveStatus struct {
	Client Client
	Info   Info
}

// KeyAccepted tells a [Scheduler] that the client has taken the key of a [SendKey].
type KeyAccepted SendKey

// FloorRequested is a Floor Request or a Floor Taken in a call, which may start
// a conversation (TS 24.380 clause 10.2.2.2).
type FloorRequested struct{ Session string }

// ForwardFloor is a Floor Taken, Floor Idle or Floor Release Multi Talker for a
// member whose [SetDelivery] says multicast. [Multicast] answers it unless that
// sequence number has been sent (clauses 10.2.3.2 to 10.2.3.3a).
type ForwardFloor struct {
	Session  string
	Sequence uint16
}

// ForwardMedia says that a call has speech, or floor control that goes by unicast.
// It restarts T15 (clauses 10.2.3.4 and 10.2.3.5), and has no output.
type ForwardMedia struct{ Session string }

// SetMulticast is an operator's choice for a call: onto a bearer now, however
// few listen, or off it until told otherwise (clause 10.2.3.12).
type SetMulticast struct {
	Session string
	On      bool
}

func (AddBearer) event()      {}
func (RemoveBearer) event()   {}
func (AddClient) event()      {}
func (RemoveClient) event()   {}
func (AddMember) event()      {}
func (RemoveMember) event()   {}
func (ReceiveStatus) event()  {}
func (KeyAccepted) event()    {}
func (FloorRequested) event() {}
func (ForwardFloor) event()   {}
func (ForwardMedia) event()   {}
func (SetMulticast) event()   {}

// SendAnnouncement asks for a SIP MESSAGE that announces a bearer, or cancels
// it (TS 24.379 clause 14.2.2). Its SDP must have the lines [FloorLine],
// [GeneralPurposeLine] and [AudioLine].
type SendAnnouncement struct {
	To           Client
	Announcement Announcement
	Control      netip.AddrPort // zero in a cancellation
	SpeechFirst  bool           // the audio line comes before the other two: see [SchedulerConfig]
}

// The m= lines that a [Scheduler] refers to. Stacks differ on whether GPMS counts
// all lines or only those of type application; in this order both agree.
const (
	FloorLine = iota + 1
	GeneralPurposeLine
	AudioLine
)

// SendControl asks for an MCMC message to be sent, under the bearer's MSCCK if it has one.
type SendControl struct {
	To      netip.AddrPort
	TMGI    TMGI
	Message Message
}

// SendKey asks for a member to be sent the MuSiK of its call. [KeyAccepted] answers.
type SendKey struct {
	Group, Session string
	To             Client
	MBS            bool // the call is on a 5G MBS session
}

// SetDelivery says by which way a member now gets its call's speech and floor
// status. Every member starts on unicast.
type SetDelivery struct {
	Session   string
	Client    Client
	Multicast bool
}

// Multicast asks for the message of a [ForwardFloor] to be sent on the call's
// subchannel, without its acknowledgement bit.
type Multicast struct {
	Session string
	To      netip.AddrPort
}

func (SendAnnouncement) output() {}
func (SendControl) output()      {}
func (SendKey) output()          {}
func (SetDelivery) output()      {}
func (Multicast) output()        {}
