// Package call is the call control of an MCPTT client (3GPP TS 24.379 clauses 8 and
// 10 to 12) as one pure machine: every kind of call, originated and terminated, on
// demand or in a pre-established session, and the procedures that use MESSAGE.
//
// The machine builds and reads the MCPTT side of SIP messages. Whoever drives it
// supplies a SIP stack for transactions, dialogs and session timers, protects the
// bodies, and runs the media. Package client does all that.
package call

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/callback"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/internal/events"
)

// Config describes the client. Profile and groups come as events, since they change.
type Config struct {
	User     string // MCPTT ID
	PublicID string // for P-Preferred-Identity; optional
	ClientID string
	Server   string // public service identity of the participating function
	Contact  string // the URI at which the SIP stack is reached

	Codecs []Codec // in order of preference; the default offers AMR-WB and accepts either
	// OctetAligned offers that packing of AMR-WB first. Both are always offered and accepted.
	OctetAligned bool
	// Multiplex offers and answers mc_floor_ssrc, which lets a server use one port for many clients (TS 24.380 4.3.3).
	// Publish multiplex-support in the settings too. Each session still needs ports of its own here.
	Multiplex bool
	Rand      io.Reader // read once, for SSRCs, ICE passwords and other names

	Keys Keys // optional
	// Locate, if set, returns a location body to send, or nil.
	Locate func(emergency bool) []byte
}

// Keys makes and opens the keys of private calls, and keeps them for the media.
// The machine sees only the sealed messages.
type Keys interface {
	// Seal makes a key for the call, and returns its I_MESSAGE for the peer.
	Seal(now time.Time, call ID, peer string) ([]byte, error)
	// Open takes the call's key from an I_MESSAGE. One of the peers must have signed
	// it, or anybody if none is given. It returns who did.
	Open(now time.Time, call ID, message []byte, peers []string) (string, error)
}

const (
	maxSessions = 8    // pre-established
	maxPending  = 1024 // requests of ours that others have caused
)

// A Machine is the calls of one client. It is not safe for concurrent use.
type Machine struct {
	cfg      Config
	random   *rand.Rand
	profile  Profile
	keyed    bool
	noCSK    bool
	groups   map[string]Group
	selected string

	emergency *emergency.Machine
	callBack  *callback.Machine

	lastID      ID
	sessions    []*session // oldest first
	pending     map[ID]func(*callsetup.Response)
	remoteCalls map[ID]remoteRequest // until they are placed
	changes     map[ID]groupChange   // until they are affiliated
	alerting    map[string]*alerting // by group
	cancelling  []string             // the groups whose emergency we have cancelled by MESSAGE, until the receipt
	left        []Info               // the last ad hoc calls
	redirections

	// Of the event being handled.
	now time.Time
	out []Output
}

// NewMachine returns a machine with no calls.
func NewMachine(cfg Config) (*Machine, error) {
	if err := firstProblem(
		problem{
			cfg.User == "" || cfg.Server == "" || cfg.Contact == "" || cfg.ClientID == "", "User, ClientID, Server and Contact must be set",
		},
		problem{cfg.Rand == nil, "Rand must be set"},
		problem{slices.ContainsFunc(cfg.Codecs, func(c Codec) bool { return c > PCMU }), "unknown Codec"},
		badURIs(cfg.User, cfg.PublicID, cfg.Server, cfg.Contact),
	); err != nil {
		return nil, err
	}
	var seed [32]byte
	if _, err := io.ReadFull(cfg.Rand, seed[:]); err != nil {
		return nil, fmt.Errorf("call: reading Rand: %w", err)
	}
	m := &Machine{
		cfg: cfg, random: rand.New(rand.NewChaCha8(seed)),
		pending:     map[ID]func(*callsetup.Response){},
		remoteCalls: map[ID]remoteRequest{}, changes: map[ID]groupChange{}, alerting: map[string]*alerting{},
	}
	var emergencyErr, callBackErr error
	m.emergency, emergencyErr = emergency.NewMachine(emergency.Config{User: cfg.User})
	m.callBack, callBackErr = callback.NewMachine(callback.Config{})
	return m, errors.Join(emergencyErr, callBackErr)
}

// NewID returns an ID that is not in use.
func (m *Machine) NewID() ID {
	m.lastID++
	return m.lastID
}

// State is a snapshot of a machine.
type State struct {
	Calls         map[ID]Info
	Sessions      []ID // pre-established
	SelectedGroup string
}

// State returns the calls and sessions that exist.
func (m *Machine) State() State {
	state := State{Calls: map[ID]Info{}, SelectedGroup: m.selected}
	for _, s := range m.sessions {
		if s.preEstablished {
			state.Sessions = append(state.Sessions, s.id)
		}
	}
	for _, c := range m.calls() {
		state.Calls[c.id] = c.info
	}
	return state
}

// Emergency returns the emergency states for a group or the peer of a private call.
func (m *Machine) Emergency(t emergency.Target) emergency.State { return m.emergency.State(t) }

// CallBack returns the call-back states for a user.
func (m *Machine) CallBack(user string) callback.State { return m.callBack.State(user) }

// Deadline returns when to hand in a [Tick].
func (m *Machine) Deadline() (time.Time, bool) {
	first := m.redirectionDeadline()
	for _, s := range m.sessions {
		if c := s.call; c != nil && !c.deadline.IsZero() && (first.IsZero() || c.deadline.Before(first)) {
			first = c.deadline
		}
	}
	return first, !first.IsZero()
}

// Handle applies one event. Only the user's events and malformed ones fail, and then change nothing.
func (m *Machine) Handle(now time.Time, ev Event) ([]Output, error) {
	m.now = now
	err := m.handle(ev)
	out := m.out
	m.out = nil
	if err != nil {
		return nil, err
	}
	return out, nil
}

func (m *Machine) handle(ev Event) error {
	switch ev := ev.(type) {
	case Place:
		return m.place(ev)
	case Accept:
		return m.withCall(ev.Call, (*call).accept)
	case Decline:
		return m.withCall(ev.Call, (*call).decline)
	case Hangup:
		if m.giveUpForwarded(ev) {
			return nil
		}
		return m.withCall(ev.Call, func(c *call) error { return c.hangup(ev.Result) })
	case Transfer:
		return m.withCall(ev.Call, func(c *call) error { return c.transfer(ev) })
	case Forward:
		return m.withCall(ev.Call, func(c *call) error { return c.forward(ev) })
	case Hold:
		return m.withCall(ev.Call, func(c *call) error { return c.hold(ev) })
	case UpgradeCall:
		return m.withCall(ev.Call, func(c *call) error { return c.upgrade(ev) })
	case DowngradeCall:
		return m.withCall(ev.Call, func(c *call) error { return c.downgrade(ev) })
	case ChangeParticipants:
		return m.withCall(ev.Call, func(c *call) error { return c.changeParticipants(ev) })
	case Watch:
		return m.withCall(ev.Call, func(c *call) error { return c.watch(ev) })
	case PreEstablish:
		return m.preEstablish(ev)
	case ModifySession:
		return m.modifySession(ev)
	case ReleaseSession:
		return m.releaseSession(ev)
	case Alert:
		return m.alert(ev)
	case CancelAlert:
		return m.cancelAlert(ev)
	case CancelEmergency:
		return m.cancelEmergency(ev)
	case RequestCallBack:
		return m.requestCallBack(ev)
	case RequestRemoteCall:
		return m.requestRemoteCall(ev)
	case RequestGroupChange:
		return m.requestGroupChange(ev)
	case ClearEmergency:
		m.tellEmergency(m.cfg.User, emergency.Clear{})
	case SelectGroup:
		m.selectGroup(ev.Group, m.cfg.User)
	case Affiliated:
		m.affiliated(ev)
	case Configure:
		m.configure(ev)
	case Shutdown:
		for _, s := range slices.Clone(m.sessions) {
			s.release(0, nil)
		}
		m.endRedirections()
	case ReceiveRequest:
		if ev.Request == nil {
			return fmt.Errorf("%w: no request", ErrInvalid)
		}
		m.receiveRequest(ev)
	case ReceiveAck:
		return m.receiveAck(ev)
	case ReceiveCancel:
		m.receiveCancel(ev.ID)
	case ReceiveResponse:
		if ev.Response == nil {
			return fmt.Errorf("%w: no response", ErrInvalid)
		}
		m.receiveResponse(ev)
	case DialogEnded:
		m.dialogEnded(ev)
	case ReceiveControl:
		m.receiveControl(ev)
	case Tick:
		m.expireRedirections()
		for _, s := range slices.Clone(m.sessions) {
			if c := s.call; c != nil && !c.deadline.IsZero() && !m.now.Before(c.deadline) {
				c.timedOut()
			}
		}
	default:
		return fmt.Errorf("%w: event %s", ErrInvalid, events.Describe(ev))
	}
	return nil
}

func (m *Machine) emit(o Output) { m.out = append(m.out, o) }

func (m *Machine) complete(id ID, err error) {
	if id != 0 {
		m.emit(Completed{id, err})
	}
}

// calls returns the calls that the user knows to exist.
func (m *Machine) calls() []*call {
	var calls []*call
	for _, s := range m.sessions {
		if s.call != nil && s.call.state != abandoned {
			calls = append(calls, s.call)
		}
	}
	return calls
}

// find returns the first item that matches, or nil.
func find[T any](items []*T, match func(*T) bool) *T {
	if i := slices.IndexFunc(items, match); i >= 0 {
		return items[i]
	}
	return nil
}

func (m *Machine) session(id ID) *session {
	return find(m.sessions, func(s *session) bool { return s.id == id })
}

func (m *Machine) withCall(id ID, act func(*call) error) error {
	if c := find(m.calls(), func(c *call) bool { return c.id == id }); c != nil {
		return act(c)
	}
	return ErrEnded
}

// send sends a request and runs then, which may be nil, on its final response.
func (m *Machine) send(dialog ID, req *callsetup.Request, then func(*callsetup.Response)) {
	id := m.NewID()
	if then != nil {
		m.pending[id] = then
	}
	m.emit(SendRequest{ID: id, Dialog: dialog, Request: req})
}

// completing returns the step that makes a response the result of a user's request.
func (m *Machine) completing(result ID) func(*callsetup.Response) {
	return func(res *callsetup.Response) { m.complete(result, res.Err()) }
}

func (m *Machine) receiveResponse(ev ReceiveResponse) {
	if then, ok := m.pending[ev.ID]; ok {
		if ev.Response.Final() {
			delete(m.pending, ev.ID)
			then(ev.Response)
		}
	} else if s := m.session(ev.ID); s != nil && s.state == opening {
		s.inviteAnswered(ev.Response)
	}
}

func (m *Machine) receiveRequest(ev ReceiveRequest) {
	req := ev.Request
	s := m.session(ev.Dialog)
	switch {
	case s != nil:
		s.receiveRequest(ev.ID, req)
	case ev.Dialog != 0 && req.Method == callsetup.MethodNotify:
		m.receiveNotify(ev)
	case ev.Dialog != 0:
		m.fail(ev.ID, 481, "the dialog has ended")
	case req.Method == callsetup.MethodInvite:
		m.receiveInvite(ev)
	case req.Method == callsetup.MethodMessage:
		m.receiveMessage(ev.ID, req)
	default:
		m.fail(ev.ID, 405, "this method needs a dialog", callsetup.Field{Name: "Allow", Value: "INVITE, MESSAGE, OPTIONS"})
	}
}

func (m *Machine) respond(to ID, status int) {
	m.emit(SendResponse{to, &callsetup.Response{Status: status}})
}

func (m *Machine) dialogEnded(ev DialogEnded) {
	if s := m.session(ev.Dialog); s != nil {
		s.close("", ev.Err)
	}
	if c := m.watcher(ev.Dialog); c != nil {
		c.watching = nil
	}
	if _, unanswered := m.pending[ev.Dialog]; unanswered {
		m.receiveResponse(ReceiveResponse{ev.Dialog, &callsetup.Response{Status: 481}})
	}
}
