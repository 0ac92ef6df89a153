package call

import (
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A Kind is a type of call.
type Kind uint8

// The kinds of call.
const (
	Prearranged   Kind = iota // the server invites the group's members
	Chat                      // members join by themselves
	Private                   // to one user
	FirstToAnswer             // to whichever of several users answers first
	ListenRemote              // ambient listening: the caller hears the called user
	ListenLocal               // ambient listening: the called user hears the caller
	AdHoc                     // to a group made for the call, of the Users or of those who meet the Criteria
)

var kindNames = [...]string{
	"prearranged", "chat", "private", "first-to-answer",
	"remotely initiated ambient listening", "locally initiated ambient listening", "adhoc",
}

func (k Kind) String() string {
	if int(k) < len(kindNames) {
		return kindNames[k]
	}
	return fmt.Sprintf("Kind(%d)", uint8(k))
}

// IsGroup reports whether the call is to a group.
func (k Kind) IsGroup() bool { return k == Prearranged || k == Chat || k == AdHoc }

func (k Kind) ambient() bool { return k == ListenRemote || k == ListenLocal }

// describe writes the kind into an mcptt-info body.
func (k Kind) describe(info *mcpttinfo.Info) {
	switch k {
	case ListenRemote:
		info.SessionType, info.AmbientListeningType = mcpttinfo.SessionAmbientListening, mcpttinfo.AmbientRemoteInit
	case ListenLocal:
		info.SessionType, info.AmbientListeningType = mcpttinfo.SessionAmbientListening, mcpttinfo.AmbientLocalInit
	default:
		info.SessionType = mcpttinfo.SessionType(k.String())
	}
}

// kindOf reads what describe writes. Early releases leave the session type out.
func kindOf(info *mcpttinfo.Info) Kind {
	switch {
	case info.SessionType == mcpttinfo.SessionChat:
		return Chat
	case info.SessionType == mcpttinfo.SessionAdHoc:
		return AdHoc
	case info.SessionType == mcpttinfo.SessionFirstToAnswer:
		return FirstToAnswer
	case info.SessionType == mcpttinfo.SessionAmbientListening && info.AmbientListeningType == mcpttinfo.AmbientRemoteInit:
		return ListenRemote
	case info.SessionType == mcpttinfo.SessionAmbientListening && info.AmbientListeningType == mcpttinfo.AmbientLocalInit:
		return ListenLocal
	case info.SessionType == mcpttinfo.SessionPrivate, info.SessionType != mcpttinfo.SessionPrearranged && info.CallingGroupID == "":
		return Private
	}
	return Prearranged
}

// Commencement is how the caller wants a call answered.
type Commencement uint8

// The commencement modes.
const (
	Automatic Commencement = iota // at once, unless the called user is set to answer by hand
	Manual                        // by hand
	Forced                        // at once, whatever the called user's setting
)

func (c Commencement) String() string {
	if c <= Forced {
		return [...]string{"automatic", "manual", "forced automatic"}[c]
	}
	return fmt.Sprintf("Commencement(%d)", uint8(c))
}

// Options describe a call to place.
type Options struct {
	Kind Kind // Prearranged becomes Chat for a group that is known to be one
	// Group is for a group call. Empty means the selected group or, at a raised
	// priority, the one that the profile names for it.
	Group string
	// Users is one user, or several for FirstToAnswer and AdHoc. An emergency private call
	// without any goes to the user that the profile names.
	Users []string
	// ToAlias says that Users is one functional alias. A private call goes to one of those
	// who hold it, and a first-to-answer call to them all.
	ToAlias bool
	// Criteria describe the users of an AdHoc call, in the place of Users. The server adds and drops users as they come to meet them.
	Criteria []criteria.Criterion
	// Clear asks for no protection of an AdHoc call, although the user has groups' keys.
	Clear bool

	Commencement Commencement // of a private call; in a group call each member's own setting counts
	Priority     emergency.Level
	Alert        bool // with emergency priority: raise an alert too
	Broadcast    bool // only the caller talks

	Talk           bool // ask for the floor with the call
	NoFloorControl bool // both talk at will; for Private and FirstToAnswer

	// AnnounceTransfer marks a private call as the one that announces a [Transfer] to the called user.
	AnnounceTransfer bool

	Alias    string // the caller's active functional alias
	OnDemand bool   // do not use a pre-established session
	Rejoin   string // the [Info.Session] of a group call that was left and still runs

	// Codecs, if given, are offered in this order, whatever the configuration and the
	// group prefer. The call is then on demand.
	Codecs []Codec

	// Direct has package client place the call off-network, from radio to radio.
	Direct bool
}

func (o Options) check() error {
	if slices.ContainsFunc(o.Codecs, func(c Codec) bool { return c > PCMU }) {
		return fmt.Errorf("%w: unknown Codec", ErrInvalid)
	}
	if o.Kind == AdHoc {
		return o.checkAdHoc()
	}
	if len(o.Criteria) > 0 || o.Clear {
		return fmt.Errorf("%w: Criteria and Clear are for an ad hoc call", ErrInvalid)
	}
	uris := append([]string{o.Group, o.Alias, o.Rejoin}, o.Users...)
	if o.Kind.IsGroup() {
		return firstProblem(
			problem{len(o.Users) > 0 || o.ToAlias, "a group call takes no Users: set Kind to call them in private"},
			problem{o.Group == "", "a group call needs a Group"},
			problem{o.NoFloorControl, "a group call needs floor control"},
			problem{o.Commencement >= Forced, "a group call commences automatically or manually"},
			badURIs(uris...))
	}
	return firstProblem(
		problem{o.Kind > ListenLocal, "unknown Kind"},
		problem{o.Commencement > Forced, "unknown Commencement"},
		problem{len(o.Users) == 0 || slices.Contains(o.Users, ""), "the call needs Users"},
		problem{len(o.Users) > 1 && o.Kind != FirstToAnswer, "only a first-to-answer call takes several Users"},
		problem{o.ToAlias && (len(o.Users) > 1 || o.Kind.ambient()), "ToAlias is for a private or first-to-answer call to one alias"},
		problem{o.Group != "" || o.Broadcast || o.Rejoin != "", "Group, Broadcast and Rejoin are for group calls"},
		problem{
			o.Kind.ambient() && (o.NoFloorControl || o.Priority != emergency.Normal),
			"ambient listening has floor control and normal priority",
		},
		badURIs(uris...))
}

type problem struct {
	present bool
	text    string
}

func firstProblem(problems ...problem) error {
	for _, p := range problems {
		if p.present {
			return fmt.Errorf("%w: %s", ErrInvalid, p.text)
		}
	}
	return nil
}

// badURIs finds a value that is neither empty nor shaped like a URI.
func badURIs(uris ...string) problem {
	for _, uri := range uris {
		if uri != "" && (!strings.Contains(uri, ":") || strings.ContainsFunc(uri, notInURI)) {
			return problem{true, fmt.Sprintf("%q is not a URI such as sip:name@example.org", uri)}
		}
	}
	return problem{}
}

func notInURI(r rune) bool {
	return unicode.IsSpace(r) || !unicode.IsPrint(r) || r == unicode.ReplacementChar || strings.ContainsRune(`<>"`, r)
}

// needs returns what the user must be allowed, emergencies aside.
func (o Options) needs() Action {
	switch o.Kind {
	case Private:
		return PrivateCalls | [...]Action{AutomaticCommencement, ManualCommencement, ForcedAnswer}[o.Commencement]
	case FirstToAnswer:
		return FirstToAnswerCalls
	case ListenRemote:
		return RemoteAmbientListening
	case ListenLocal:
		return LocalAmbientListening
	case AdHoc:
		if o.Rejoin == "" {
			return AdHocCalls
		}
	}
	return GroupCalls
}

// Info is what is known of a call.
type Info struct {
	Kind        Kind
	Group       string
	Peer        string // the other user, or who began an incoming group call
	Alias       string // the caller's functional alias
	CalledAlias string // the functional alias that was called, if one was
	Session     string // the MCPTT session identity
	KeyGroup    string // the group whose keys protect an ad hoc call
	Priority    emergency.Level
	Codec       Codec // of an outgoing call on demand, the first offered until the answer comes

	Incoming       bool
	Broadcast      bool
	FloorControl   bool
	Encrypted      bool // speech is protected end to end
	PreEstablished bool
	// Covert says that the user must not be told of the call: it is ambient
	// listening to this user, or another user started it without notice.
	Covert bool
	// Transferred and ForwardedBy say that a private call was first with another user, or was meant for that one.
	Transferred bool
	ForwardedBy string
	// OnHold says that this user has put the call on [Hold].
	OnHold bool
	// Direct says that the call is off-network, from radio to radio.
	Direct bool
}

// ListenedTo reports whether this user is the one heard in an ambient listening call.
func (i Info) ListenedTo() bool { return i.Kind.ambient() && i.Incoming == (i.Kind == ListenRemote) }

// Upgrade raises the priority of a call.
type Upgrade struct {
	Priority emergency.Level
	Alert    bool // with emergency priority: raise an alert too
	Talk     bool // ask for the floor with the upgrade
}

// Downgrade cancels the emergency or imminent peril of a call, whoever began it.
type Downgrade struct {
	Alert   bool   // cancel an alert too
	AlertOf string // whose; empty means the user's own
}

// SessionOptions describe a pre-established session.
type SessionOptions struct {
	Talk      bool // offer an implicit floor request for its calls
	UseUpdate bool // modify it by UPDATE, not re-INVITE

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// RemoteCall asks another user's client to place a call.
type RemoteCall struct {
	User   string // whose client is to call
	Group  string // the group to call, or
	Callee string // the user to call
	Notify bool   // tell that user
	// VerifyAffiliation has package client first make sure that the user is
	// affiliated to the group (TS 24.379 10.1.5.2.1).
	VerifyAffiliation bool
}
