package participating

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/visitor"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/floor"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
)

// Config sets up a [Function]. None of its functions may call Handle.
type Config struct {
	// Config is that of the controlling function behind this one.
	controlling.Config
	// PSI is the public service identity for MCPTT, and DataPSI that for MCData.
	PSI, DataPSI string
	// ControllingPSI is that of the controlling function, to which peers send for the calls that we host. Routes need it.
	ControllingPSI string

	// OpenPorts reserves media ports for a dialog, until [ClosePorts].
	OpenPorts func(PortRequest) (Ports, error)

	// The rest is optional.

	// Affiliate affiliates a member who joins a chat call or has an emergency
	// (TS 24.379 9.2.2.2.12), and reports whether the user's limit allowed it.
	Affiliate func(c directory.Client, group string) bool
	// Deaffiliate undoes that when the request is refused (9.2.2.2.14).
	Deaffiliate func(c directory.Client, group string)
	// AnswersManually reports whether a client is set to manual commencement.
	AnswersManually func(directory.Client) bool
	// Replaces returns the Replaces header that names a dialog which a client opened: its
	// Call-ID, the client's tag as to-tag and ours as from-tag (RFC 3891). Without it, a
	// call that should replace a pre-established session is set up beside it.
	Replaces func(dialog ID) string
	// MSRPAddress is what the answer for an MCData pre-established session names.
	// Without it such sessions are refused.
	MSRPAddress netip.AddrPort
	// RequireAcceptContact refuses a group call or a MESSAGE that has no Accept-Contact, as TS 24.379
	// 10.1.1.4.2 and 12.1.3.1 demand. Without it, only a wrong one is refused.
	RequireAcceptContact bool
}

// A PortRequest asks for the ports of one dialog.
type PortRequest struct {
	Dialog ID
	Client directory.Client
	RTCP   bool // ICE checks will come to the port after the speech port, beside any reports
	Urgent bool // for an emergency or imminent peril

	Sharing Sharing
}

// Sharing says whether a dialog may be given ports that others use too (TS 24.379 6.2.10).
type Sharing uint8

// The cases.
const (
	SharingNever       Sharing = iota // the offer has no mc_floor_ssrc, or there is no floor control line
	SharingOffered                    // the other end's offer has mc_floor_ssrc
	SharingIfSupported                // the offer is ours: go by multiplex-support in the client's settings
)

func (s Sharing) String() string {
	if s > SharingIfSupported {
		return fmt.Sprintf("Sharing(%d)", uint8(s))
	}
	return [...]string{"never", "offered", "if supported"}[s]
}

// Ports are where a client is told to send.
type Ports struct {
	Speech, Floor netip.AddrPort
	// FloorSSRC is for shared ports: the mc_floor_ssrc by which the dialog's floor messages are known (TS 24.380 4.3.3.1).
	FloorSSRC *uint32
}

// MaxSessions is how many pre-established sessions one client may hold.
const MaxSessions = 8

// A Function is a participating function, with the controlling function that hosts
// its calls. It is not safe for concurrent use.
type Function struct {
	cfg        Config
	controller *controlling.Function
	closed     bool

	dialogs      map[ID]*dialog
	byClient     map[directory.Client][]*dialog
	sessions     map[string]*dialog // pre-established, by URI
	legs         map[ID]*leg
	ringing      map[ID]*dialog // the session of each re-INVITE that offers a call
	informing    map[ID]*dialog // that of each INFO that a Disconnect waits for
	reoffers     map[ID]reoffer // by the ID of our re-INVITE
	relays       map[ID]*relay  // by the ID of each MESSAGE that we sent on
	relaying     map[string]int // how many each user has open
	feeds        map[topic]*feed
	noticeTopics map[ID]topic // by the ID of each unanswered request with a notice
	watchers     map[ID]*watcher
	implicit     map[ID]topic             // the affiliation that each undecided request has caused
	timers       deadlines.Queue[*dialog] // of a pre-established session, or else of an invitation
	redirections
	peers

	// For the length of one Handle.
	now     time.Time
	out     []Output
	pending []controlling.Event
	asker   *routing.Peer // that has sent the request in hand to our controlling function
}

// NewFunction returns a function with no calls.
func NewFunction(cfg Config) (*Function, error) {
	if cfg.PSI == "" || cfg.OpenPorts == nil {
		return nil, errors.New("participating: Config needs PSI and OpenPorts")
	}
	if cfg.Routes != nil && (cfg.ControllingPSI == "" || cfg.ControllingPSI == cfg.PSI) {
		return nil, errors.New("participating: Routes need a ControllingPSI that differs from PSI")
	}
	cfg.Service, cfg.Clients = cfg.Service.WithDefaults(), visitor.Clients(cfg.Clients, cfg.Routes)
	controller, err := controlling.NewFunction(cfg.Config)
	if err != nil {
		return nil, err
	}
	return &Function{
		cfg: cfg, controller: controller, peers: newPeers(), redirections: redirections{permits: map[directory.Client][]permit{}},
		dialogs: map[ID]*dialog{}, byClient: map[directory.Client][]*dialog{}, sessions: map[string]*dialog{},
		legs: map[ID]*leg{}, reoffers: map[ID]reoffer{}, relays: map[ID]*relay{}, watchers: map[ID]*watcher{},
		ringing: map[ID]*dialog{}, informing: map[ID]*dialog{}, implicit: map[ID]topic{},
		relaying: map[string]int{}, feeds: map[topic]*feed{}, noticeTopics: map[ID]topic{},
	}, nil
}

// NewID returns an ID for a request that has arrived.
func (f *Function) NewID() ID { return f.controller.NewID() }

// State returns the calls in progress.
func (f *Function) State() []controlling.CallState { return f.controller.State() }

// Emergencies returns the groups that are above normal, or have alerts outstanding.
func (f *Function) Emergencies() []controlling.EmergencyState { return f.controller.Emergencies() }

// Status returns whether a group has a call and an emergency.
func (f *Function) Status(group string) controlling.GroupStatus { return f.controller.Status(group) }

// Deadline returns when to hand in a [Tick].
func (f *Function) Deadline() (time.Time, bool) {
	ours, running := f.timers.Next()
	if at, ok := f.peerTimers.Next(); ok && !f.closed && (!running || at.Before(ours)) {
		ours, running = at, true
	}
	if at, ok := f.forwardTimers.Next(); ok && (!running || at.Before(ours)) {
		ours, running = at, true
	}
	if theirs, ok := f.controller.Deadline(); ok && (!running || theirs.Before(ours)) {
		return theirs, true
	}
	return ours, running
}

// Handle takes one event and returns everything that follows from it. An error
// means that nothing has changed.
func (f *Function) Handle(now time.Time, ev Event) ([]Output, error) {
	f.now, f.out = now, nil
	err := f.handle(ev)
	f.settle()
	out := f.out
	f.out, f.asker = nil, nil
	return out, err
}

func (f *Function) handle(ev Event) error {
	switch ev := ev.(type) {
	case ReceiveRequest:
		if ev.Request == nil || ev.ID == 0 || f.dialogs[ev.ID] != nil || f.legs[ev.ID] != nil || f.watchers[ev.ID] != nil ||
			f.uplinks[ev.ID] != nil {
			return errors.New("participating: ReceiveRequest needs a request and a new ID")
		}
		f.receiveRequest(ev)
	case ReceiveAck:
		return f.receiveAck(ev)
	case ReceiveResponse:
		if ev.Response == nil {
			return errors.New("participating: ReceiveResponse needs a response")
		}
		f.receiveResponse(ev)
	case DialogEnded:
		f.unwatch(ev.Dialog)
		f.uplinkEnded(ev.Dialog)
		f.groupWatchEnded(ev.Dialog)
		f.noticeAnswered(ev.Dialog, false)
		if d := f.dialogs[ev.Dialog]; d != nil {
			f.lose(d, d.probed)
			f.close(d, "")
		}
	case ReceiveControl:
		if d := f.dialogs[ev.Dialog]; d != nil && d.session != nil {
			return f.sessionStep(d, floor.Receive{Message: ev.Message})
		}
	case ClientGone:
		f.releaseLost(f.byClient[ev.Client]...)
		delete(f.absent, ev.Client)
		delete(f.permits, ev.Client)
	case HandOver:
		f.handOver(ev)
	case PeerChanged:
		f.peerChanged(ev)
	case ReleaseSessions:
		f.release(slices.DeleteFunc(slices.Clone(f.byClient[ev.Client]), func(d *dialog) bool {
			return d.uri == "" || ev.DataOnly && d.session != nil
		}))
	case Shutdown:
		f.shutdown()
	case Control:
		return f.control(ev.Event)
	case Tick:
		for d, ok := f.timers.Expired(f.now); ok; d, ok = f.timers.Expired(f.now) {
			if d.session != nil {
				_ = f.sessionStep(d, floor.Tick{}) // it cannot fail
			} else if d.leg != nil && d.leg.phase == inviting {
				f.releaseLost(d)
			}
		}
		f.tickPeers()
		f.tickForwarding()
		f.tell(controlling.Tick{})
	default:
		return fmt.Errorf("participating: unknown event %s", events.Describe(ev))
	}
	return nil
}

func (f *Function) control(ev controlling.Event) error {
	if heard, ok := ev.(controlling.Heard); ok {
		f.disconnectAgain(heard.Client)
	}
	switch ev.(type) {
	case controlling.Affiliated, controlling.Deaffiliated, controlling.UserChanged, controlling.GroupChanged,
		controlling.Inactive, controlling.Misbehaving, controlling.End, controlling.Clear, controlling.Heard, controlling.Restore,
		controlling.GiveUp, controlling.Adopt:
		return f.ask(ev)
	}
	return fmt.Errorf("participating: %T cannot be passed to the controlling function", ev)
}

func (f *Function) emit(o Output) {
	if send, ok := o.(SendRequest); ok && f.cfg.Routes != nil {
		o = f.readdress(send)
	}
	f.out = append(f.out, o)
}

// tell queues an event for the controlling function, behind the outputs that are
// being carried out.
func (f *Function) tell(ev controlling.Event) { f.pending = append(f.pending, ev) }

func (f *Function) settle() {
	for i := 0; i < len(f.pending); i++ {
		_ = f.ask(f.pending[i]) // it fails only for an ID in use, which handle rules out
	}
	f.pending = nil
}

func (f *Function) ask(ev controlling.Event) error {
	if f.redirects(ev) {
		return nil
	}
	if f.cfg.Routes != nil && f.route(ev) {
		return nil
	}
	outputs, err := f.controller.Handle(f.now, ev)
	for _, o := range outputs {
		f.carryOut(o)
	}
	return err
}

func (f *Function) carryOut(o controlling.Output) {
	switch o := o.(type) {
	case controlling.Invite:
		f.invite(o)
	case controlling.Progress:
		f.withLeg(o.Leg, func(l *leg) { f.progress(l, o) })
	case controlling.Accept:
		f.withLeg(o.Leg, func(l *leg) { f.accept(l, o) })
	case controlling.Refuse:
		f.withLeg(o.Leg, func(l *leg) { f.refuse(l, o.Refusal) })
	case controlling.Release:
		f.withLeg(o.Leg, func(l *leg) { f.releaseLeg(l, o.Reason) })
	case controlling.Modified:
		f.withLeg(o.Leg, func(l *leg) { f.modified(l, o) })
	case controlling.Update:
		f.withLeg(o.Leg, func(l *leg) { f.update(l, o) })
	case controlling.Renegotiate:
		f.withLeg(o.Leg, func(l *leg) { f.align(l, o.Media) })
	case controlling.Attach:
		f.emit(Controlled{o})
		for _, m := range o.Members {
			f.withLeg(m.Leg, func(l *leg) { f.align(l, m.Speech) })
		}
	case controlling.Inform:
		f.withLeg(o.Leg, func(l *leg) { f.inform(l, o) })
	case controlling.Notify:
		f.notify(o)
	case controlling.Reply:
		f.reply(o)
	case controlling.Watch:
		f.withLeg(o.Leg, func(l *leg) { f.watchGroup(l, o.On) })
	case controlling.Roster:
		f.roster(o)
	case controlling.Save:
		if !f.closed { // a call that a shutdown ends is resumed, as after a crash
			f.emit(Controlled{o})
		}
	default:
		f.emit(Controlled{o})
	}
}

// withLeg skips a leg that has ended here while the controlling function has yet to hear.
func (f *Function) withLeg(id ID, do func(*leg)) {
	if l := f.legs[id]; l != nil {
		do(l)
	}
}

func (f *Function) receiveRequest(ev ReceiveRequest) {
	var r *controlling.Refusal
	switch u := f.cfg.Directory.User(ev.Client.User); {
	case ev.Dialog != 0:
		r = f.receiveInDialog(ev)
	case f.closed:
		r = failure(503, "the server is shutting down")
	case ev.Client.User == "" && f.cfg.Routes != nil:
		r = f.receiveFromPeer(ev)
	case u == nil || u.Disabled || f.home(u.ID) != nil || ev.DataOnly && ev.Request.Method != callsetup.MethodInvite:
		r = refusal(404, callsetup.WarningUnknownUser)
	case ev.Request.Method == callsetup.MethodInvite:
		r = f.receiveInvite(u, ev)
	case ev.Request.Method == callsetup.MethodRefer:
		r = f.receiveRefer(u, cmp.Or(f.sessions[bareURI(ev.Request.URI)], f.dialogs[ev.Target]), ev)
	case ev.Request.Method == callsetup.MethodMessage:
		r = f.receiveMessage(u, ev)
	case ev.Request.Method == callsetup.MethodSubscribe:
		r = f.watch(ev)
	default:
		r = failure(405, "this method needs a dialog")
	}
	if r != nil && r != redirected {
		f.undoAffiliation(ev.ID)
		f.reject(ev.ID, *r)
	}
}

func (f *Function) receiveResponse(ev ReceiveResponse) {
	if take := f.awaited[ev.ID]; take != nil {
		if ev.Response.Final() {
			delete(f.awaited, ev.ID)
		}
		take(ev.Response)
		return
	}
	// A proxy may have sent a 100, and a peer sends its 183 before its client has been reached (TS 24.379 6.3.2.2.5.2).
	unconfirmed := !ev.Response.Final() && strings.EqualFold(ev.Response.Header.Get("P-Answer-State"), "Unconfirmed")
	if ev.Response.Status > 100 && !unconfirmed {
		defer f.noticeAnswered(ev.ID, delivered(ev.Response))
	}
	if d := f.dialogs[ev.ID]; d != nil && d.leg != nil && d.leg.phase == inviting && d.session == nil {
		f.inviteAnswered(d, ev.Response)
	}
	if d := f.ringing[ev.ID]; d != nil {
		f.ringAnswered(d, ev.Response)
	}
	if !ev.Response.Final() {
		return
	}
	if d := f.informing[ev.ID]; d != nil {
		f.informed(d)
	}
	if r, ok := f.reoffers[ev.ID]; ok {
		delete(f.reoffers, ev.ID)
		f.reofferAnswered(ev.ID, r, ev.Response)
	}
	if r := f.relays[ev.ID]; r != nil {
		delete(f.relays, ev.ID)
		f.relayAnswered(r, ev.Response)
	}
}

func (f *Function) shutdown() {
	f.closed = true
	for _, c := range f.controller.State() {
		_ = f.ask(controlling.End{Session: c.Session}) // it exists
	}
	f.release(slices.SortedFunc(maps.Values(f.dialogs), func(a, b *dialog) int { return cmp.Compare(a.id, b.id) }))
}

// release ends dialogs from this side.
func (f *Function) release(dialogs []*dialog) {
	for _, d := range slices.Clone(dialogs) {
		if f.dialogs[d.id] == d { // or else it has gone with its twin
			f.emit(EndDialog{Dialog: d.id})
			f.close(d, "")
		}
	}
}

func (f *Function) random(n int) ([]byte, bool) {
	b := make([]byte, n)
	_, err := io.ReadFull(f.cfg.Rand, b)
	return b, err == nil
}
