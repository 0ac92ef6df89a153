package cases

import (
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// The identities of TS 36.579-1, which the SS's servers give out. The client under test is user A's.
const (
	userA   = "sip:user-a@mcptt.example.org"
	userB   = "sip:user-b@mcptt.example.org"
	userC   = "sip:user-c@mcptt.example.org"
	groupA  = "sip:group-a@mcptt.example.org"
	groupB  = "sip:group-b@mcptt.example.org"
	groupT  = "sip:group-t@mcptt.example.org"
	ueAlias = "sip:commander@alias.example.org"
	ssPSI   = "sip:participating@mcptt.example.org"
	ssIP    = "192.0.2.1" // in the simulated network
)

// ssFloorPriority is user A's in the group documents.
const ssFloorPriority byte = 3

// A ue is the client under test, and the system simulator (SS) that plays its
// servers. Its methods are the generic procedures of TS 36.579-1 clause 5.3.
type ue struct {
	*sim.Run
	*target.Client
	ueSite
	ss       *sim.Peer
	web      *ssWeb
	address  string // the client's registered Contact
	csk, gmk mikey.Key

	documents     map[string]*ssDocument    // by their paths
	subscriptions map[string]ssSubscription // to each of those paths
	watches       bool                      // the script answers subscriptions to presence and to a call
	fetchDue      bool                      // and the next GET of a document
	identified    bool                      // the client has presented its ID
	rekeyed       bool                      // the SS has sent a new CSK

	speech, floor *sim.Port
	payloadType   string
	ssrc          uint32 // of the client's speech
	floorPriority byte   // the highest that the SS grants
	floorSequence uint16
	// regroupOfGroups says that calls go to a regroup of groups, and so name a constituent (TS 24.379 10.1.1.2.1.1).
	regroupOfGroups bool
	queues          bool // pc_MCPTT_FloorRequestQueueing

	call      string       // the program's name for the call, if it gives one
	incoming  bool         // the SS has placed it
	options   callOptions  // of the call, whoever placed it; Priority is the present one
	sessionID string       // of the call
	dialog    *sim.Dialog  // that the call runs in
	contact   string       // the client's in that dialog
	lastSDP   *sim.Section // the client's in that dialog
	pck       *mikey.Key

	sessionOffer *sim.Section // of the pre-established session
}

// A ueSite is where a case's documents and the client's settings leave their defaults.
type ueSite struct {
	onlyGroupA  bool
	denied      string // a right that the user profile does not give
	partner     bool   // user B's keys are from another KMS, which the profile names (TS 24.379 6.2.8.3.9)
	multiTalker bool   // in group A
	aliasRules  string // for the user's functional alias
	groupRules  string // for group A, to which the user is then implicitly affiliated
	needsKeys   bool   // even in the clear
	shortData   bool   // the client is offered MCData too, under the same ID and at the same server

	manualAnswer, noQueueing, byPublish bool
}

// addUECase registers a client case that starts from newUE, for a client that has those options.
func addUECase(number string, purposes int, title string, script func(*ue), needs ...target.Option) {
	addSiteCase(number, purposes, title, ueSite{}, script, needs...)
}

func addSiteCase(number string, purposes int, title string, s ueSite, script func(*ue), needs ...target.Option) {
	clientSuite.add(number, purposes, title, func(r *sim.Run) {
		r.Needs(needs...)
		script(newUE(r, s))
	})
}

// newUE is the preamble: the client is switched on, and goes through the procedure of case 5.1.
func newUE(r *sim.Run, s ueSite) *ue {
	s.noQueueing = s.noQueueing || !r.Target.Has(target.Queueing)
	s.byPublish = !r.Target.Has(target.AuthoriseByRegister)
	u := newSS(r, s)
	r.Preamble(func() {
		if r.Target.Has(target.Login) {
			r.Lenient(u.startUp)
		} else {
			u.startWithoutLogin()
		}
	})
	return u
}

// newSS opens the SS's ports for SIP and media.
func newSS(r *sim.Run, s ueSite) *ue {
	u := &ue{Run: r, Client: new(*r.Target.Client), ueSite: s, payloadType: "99", queues: !s.noQueueing}
	u.documents, u.subscriptions = map[string]*ssDocument{}, map[string]ssSubscription{}
	u.ss, u.gmk = r.PeerAt("SS", ssIP, r.Target.Tester.SIPPort), r.NewKey(mikey.GMK)
	u.speech, u.floor = u.ss.Port(49152), u.ss.Port(49154)
	return u
}

// ssURI returns a URI at which the client reaches the SS itself.
func (u *ue) ssURI(name string) string { return "sip:" + name + "@" + u.ss.Addr.String() }

// toClient starts a dialog, or a request outside any, from one of the SS's identities.
func (u *ue) toClient(from string) *sim.Dialog {
	d := u.ss.Dialog(from, u.PublicID)
	d.Target = u.address
	return d
}

// step is Step for chaining.
func (u *ue) step(number string, purposes ...int) *ue {
	u.Step(number, purposes...)
	return u
}

// generic has failures name a generic procedure, until the function returned is called.
func (u *ue) generic(clause string) func() { return u.Under("TS 36.579-1 " + clause) }

// begin starts a procedure: nothing may be outstanding, and what the user was told
// before does not count for it.
func (u *ue) begin() {
	u.Settle()
	u.Forget()
}

// user starts a procedure with a request of the user's. The values are names and values in turn.
func (u *ue) user(request line.Term, values ...string) *sim.Request {
	u.begin()
	return u.Ask(request, values...)
}

// toldOfCall checks an indication that must be about the present call.
func (u *ue) toldOfCall(t line.Term, values ...string) line.Values {
	if u.call != "" {
		values = append(values, "call", u.call)
	}
	return u.Told(t, values...)
}
