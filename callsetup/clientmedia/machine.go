package clientmedia

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/internal/ice"
	"github.com/go-mcptt/mcptt/media"
)

// Errors for errors.Is, which package client passes on as its own. Those of packages call,
// floor and media occur too.
var (
	ErrNoFloorControl = errors.New("client: the call has no floor control")
	ErrNoFloor        = errors.New("client: the user does not have the floor")
	ErrCodec          = errors.New("client: the call uses another codec")
	ErrMode           = errors.New("client: the call does not allow the AMR-WB mode")
)

// Config sets up a [Machine].
type Config struct {
	User  string     // the MCPTT ID
	Ports call.Ports // those that the machine serves
	Keys  *Keys      // shared by all of a client's machines; nil has none
	Rand  io.Reader  // such as crypto/rand.Reader

	// ClearFloorControl leaves floor control and reports unprotected, although there is a CSK.
	ClearFloorControl bool
	// ConfirmQueuedGrant has the user press again when a queued request's turn comes.
	ConfirmQueuedGrant bool
	// NoReports sends no RTCP reports. [Machine.Stats] then has no round trip.
	NoReports bool
	// Locate, if set, returns where the user is, for a request for the floor.
	Locate func() floor.Location

	// OffNetwork, if set, returns the timers and priorities for the floor control of a [call.Info.Direct] call.
	OffNetwork func(call.Info) floor.OffNetworkConfig
	// Members, if set, returns the users of a group. In such a call it names a talker who began before the user joined.
	Members func(group string) []string

	// KeepAlive is how often ports without a call send a packet, which holds a NAT open
	// (RFC 6263). The default is 15 s, and a negative one means never. With neither this nor
	// InCallKeepAlive set, they are sent only after a [NetworkChanged] that says Displaced.
	KeepAlive time.Duration
	// InCallKeepAlive is the same during a call. The default is 1 s, or KeepAlive if that is
	// less. A negative one means KeepAlive.
	InCallKeepAlive time.Duration
}

// A Machine is the media on one set of ports: one call, or in a pre-established session
// one call after another. It is not safe for concurrent use, also with the other machines
// that share its [Keys].
type Machine struct {
	cfg Config
	now time.Time
	out []Output

	media    call.Media // zero until offer and answer are done
	call     *callMedia // nil between calls
	released bool       // the call machine has let go of the ports
	closed   bool
	onBearer bool

	keepAlive keepAlive
	early     early
	// serverSSRC is that of the server's last floor control.
	serverSSRC *uint32
	scratch    []byte
}

// NewMachine returns a machine for ports that have just been opened.
func NewMachine(cfg Config) (*Machine, error) {
	if cfg.User == "" || cfg.Rand == nil {
		return nil, fmt.Errorf("%w: clientmedia.Config needs User and Rand", call.ErrInvalid)
	}
	if cfg.Keys == nil {
		cfg.Keys = new(Keys)
	}
	return &Machine{cfg: cfg}, nil
}

// Handle applies one event and returns what to do, in order. Carry the outputs out even
// if there is an error. A bad datagram is no error, but a [Dropped].
func (m *Machine) Handle(now time.Time, ev Event) ([]Output, error) {
	m.now = now
	m.followGroupKeys()
	m.takePrivateKeys()
	err := m.handle(ev)
	m.takePrivateKeys() // the event may have started their call
	m.warnOfGateway()
	out := m.out
	m.out = nil
	return out, err
}

func (m *Machine) handle(ev Event) error {
	switch ev := ev.(type) {
	case Signal:
		return m.signal(ev.Output)
	case Receive:
		return m.receive(ev)
	case Tick:
		m.tick()
	case Speak:
		return m.speak(ev)
	case PressTalk, ReleaseTalk, AskQueuePosition, CancelQueued, SetMediaFlow:
		return m.actOnFloor(ev)
	case SetPrivateKey:
		return m.setPrivateKey(ev)
	case NetworkChanged:
		m.keepAlive.displaced = ev.Displaced
		m.openNAT()
	case BearerJoined:
		m.onBearer = true
	case ReceiveMulticast:
		m.receiveMulticast(ev)
	case StopListening:
		m.endTail()
	default:
		return fmt.Errorf("%w: unknown event %s", call.ErrInvalid, events.Describe(ev))
	}
	return nil
}

// Deadline returns when to hand in a [Tick], if any timer runs.
func (m *Machine) Deadline() (time.Time, bool) {
	first := m.keepAlive.at
	if c := m.call; c != nil {
		first = earliest(earliest(first, c.tailUntil), c.bursts.deadline())
		first = earliest(earliest(first, c.floorDeadline()), m.reportAt())
	}
	return first, !first.IsZero()
}

func (m *Machine) tick() {
	if c := m.call; c != nil {
		if m.due(c.floorDeadline()) {
			m.tellFloor(floor.Tick{})
		}
		m.tickBursts()
		if m.due(m.reportAt()) {
			m.sendReport()
		}
		if m.due(c.tailUntil) {
			m.endTail()
		}
	}
	if m.due(m.keepAlive.at) {
		m.keepOpen()
	}
}

// A timer is the time at which it is due, and zero while it is stopped.
func (m *Machine) due(timer time.Time) bool { return !timer.IsZero() && !m.now.Before(timer) }

func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func deadlineOf(at time.Time, running bool) time.Time {
	if !running {
		return time.Time{}
	}
	return at
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }

// drop reports err, if there is one.
func (m *Machine) drop(port Port, err error) {
	if err != nil {
		m.emit(Dropped{Port: port, Err: err})
	}
}

// send treats an unspecified address as hold (RFC 3264 8.4): it would reach this host.
func (m *Machine) send(port Port, to netip.AddrPort, data []byte) {
	if to.IsValid() && !to.Addr().IsUnspecified() && to.Port() != 0 {
		m.emit(Send{port, to, data})
	}
}

func (m *Machine) receive(d Receive) error {
	switch {
	case d.Port > FloorPort:
		return fmt.Errorf("%w: %v", call.ErrInvalid, d.Port)
	case m.closed, m.isDirect() && m.isOwn(d):
	case ice.IsSTUN(d.Data):
		m.answerCheck(d)
	case d.Port == FloorPort && !m.media.Floor.IsValid(): // not until the answer comes is it known who may send
		d.Data = bytes.Clone(d.Data)
		m.early.datagrams = keepEarly(m.early.datagrams, d)
	case !m.isMulticast() && !sameHost(d.From.Addr(), m.serverAt(d.Port).Addr()):
		m.drop(d.Port, fmt.Errorf("%v is not the server", d.From))
	case d.Port == FloorPort:
		m.receiveControl(d.Data)
	case d.Port == RTCPPort || media.IsRTCP(d.Data):
		m.receiveReport(d)
	default:
		m.receiveSpeech(d.Data)
	}
	return nil
}

func (m *Machine) serverAt(port Port) netip.AddrPort {
	return [...]netip.AddrPort{m.media.Speech, m.media.RTCP, m.media.Floor}[port]
}

// sameHost lets any loopback address stand for another, since the system picks the source.
func sameHost(a, b netip.Addr) bool {
	return a.Unmap().WithZone("") == b.Unmap().WithZone("") || a.IsLoopback() && b.IsLoopback()
}

// answerCheck answers an ICE connectivity check as a lite agent (RFC 8445 7.3). One
// that lacks our password gets nothing, so that the port reflects no traffic.
func (m *Machine) answerCheck(d Receive) {
	ours := m.media.ICE
	if ours == nil {
		return
	}
	check, err := ice.ReadCheck(d.Data, ours.Username, ours.Password)
	if err != nil {
		m.drop(d.Port, err)
		return
	}
	m.send(d.Port, d.From, check.Answer(d.From))
}
