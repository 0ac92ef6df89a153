package presence

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/internal/subject"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Errors for errors.Is.
var (
	ErrInvalid = errors.New("presence: invalid event or configuration")
	ErrRefused = errors.New("presence: the client may not affiliate to the group")
)

// Config sets up a [Function].
type Config struct {
	// Directory is read at each event. Follow a change with [UserChanged] or [GroupChanged].
	Directory *directory.Directory
	Host      string // names the server in warnings
	PSI       string // the public service identity, which is asserted in regrouping
	// AffiliateAll affiliates each client to all its user's groups, and not only to
	// the user's ImplicitGroups.
	AffiliateAll bool
	// AliasLimits is how many users may hold a functional alias at once. One that is
	// not listed has no limit.
	AliasLimits map[string]int

	// Routes say which groups, aliases and users are a peer's. Nil means that there is no peer. Follow a
	// change with [PeerChanged] or [Moved].
	Routes routing.Routes
	// ControllingPSI and DataPSI are asserted to peers, as PSI is. Empty means PSI.
	ControllingPSI, DataPSI string
	// Clients returns a user's clients on all the servers that share Directory. Nil means that no other does.
	Clients func(user string) []directory.Client
}

// A Function is the presence state of one server. It is not safe for concurrent use.
type Function struct {
	cfg    Config
	now    time.Time
	out    []Output
	lastID ID
	timers deadlines.Queue[timer]

	clients  map[userKey][]*client
	holders  map[topic][]*client // of each group and alias, in the order of compareClients
	dialogs  map[ID]*subscription
	feeds    map[topic]*feed
	activity map[string]SetActivity
	awaiting map[ID]func(*callsetup.Response)
	regroups map[string]*regroup
	bindings map[string]map[string]*binding // by user, then group

	// What we have at peers.
	claims      map[claimKey]*claim
	outlets     map[string]*outlet // by peer
	watches     map[ID]watch
	forwards    map[ID]*forward // by the client's dialog
	resolutions map[string]*resolution
	removals    map[removal][]*callsetup.Request
	unbindings  map[string]map[unbinding]string // the alias, by peer
	// What peers have here.
	guests       map[topic][]*guest  // in the order of compareGuests
	guestsOf     map[string][]*guest // by user
	guestDialogs map[ID]*guest
	visitors     map[visitorKey]*client
}

// A timer is something that has a deadline.
type timer interface{ expire(*Function) }

type userKey struct {
	user   string // the MCPTT ID
	mcdata bool
}

// A topic is a thing to hold or to subscribe to, in one of the two services.
type topic struct {
	kind   kind
	id     string
	mcdata bool
}

type kind uint8

// The first two index a client's lists. In holders their id is the group or the alias,
// and in feeds, like that of settings, a user's MCPTT ID.
const (
	groups kind = iota
	aliases
	settings
	groupData
	aliasUsers
)

// A client is one client in one service.
type client struct {
	directory.Client
	peer          string // set for a peer's user, who has only subscriptions and relays
	forwards      []*forward
	mcdata        bool
	lists         [2]list
	settings      *callsetup.ClientSettings
	subscriptions []*subscription
	relays        int // in flight
}

// NewFunction returns a function with no clients.
func NewFunction(cfg Config) (*Function, error) {
	if cfg.Directory == nil {
		return nil, fmt.Errorf("%w: Config.Directory is nil", ErrInvalid)
	}
	for alias, limit := range cfg.AliasLimits {
		if limit < 1 {
			return nil, fmt.Errorf("%w: the limit of alias %s is %d, want 1 or more", ErrInvalid, alias, limit)
		}
	}
	cfg.AliasLimits = maps.Clone(cfg.AliasLimits)
	cfg.ControllingPSI = cmp.Or(cfg.ControllingPSI, cfg.PSI)
	if cfg.Routes == nil {
		cfg.Routes = new(routing.Table)
	}
	f := &Function{
		cfg: cfg, clients: map[userKey][]*client{}, holders: map[topic][]*client{}, dialogs: map[ID]*subscription{},
		feeds: map[topic]*feed{}, activity: map[string]SetActivity{}, regroups: map[string]*regroup{},
		awaiting: map[ID]func(*callsetup.Response){}, claims: map[claimKey]*claim{}, outlets: map[string]*outlet{},
		watches: map[ID]watch{}, forwards: map[ID]*forward{}, resolutions: map[string]*resolution{},
		bindings: map[string]map[string]*binding{}, removals: map[removal][]*callsetup.Request{}, unbindings: map[string]map[unbinding]string{},
		guests: map[topic][]*guest{}, guestsOf: map[string][]*guest{}, guestDialogs: map[ID]*guest{}, visitors: map[visitorKey]*client{},
	}
	for _, g := range cfg.Directory.Groups() {
		f.followRegroup(g.ID)
	}
	return f, nil
}

// Serves reports whether a request outside a dialog is for a [Function]. The PUBLISH
// of service settings is not, being part of service authorisation.
func Serves(req *callsetup.Request) bool {
	switch event := eventOf(req); req.Method {
	case callsetup.MethodPublish:
		return event == "presence"
	case callsetup.MethodSubscribe:
		return event == "presence" || event == "poc-settings"
	case callsetup.MethodMessage:
		return subject.Has(req.Body, subject.CommandType(false)) || subject.Has(req.Body, subject.CommandType(true)) ||
			subject.Has(req.Body, mcpttinfo.RegroupContentType) || isBinding(req)
	}
	return false
}

func eventOf(req *callsetup.Request) string {
	event, _ := callsetup.SplitParams(req.Header.Get("Event"))
	return strings.ToLower(event)
}

// NewID returns an unused ID for a [ReceiveRequest].
func (f *Function) NewID() ID {
	f.lastID++
	return f.lastID
}

// Deadline returns when the function next needs a [Tick].
func (f *Function) Deadline() (time.Time, bool) { return f.timers.Next() }

// Handle takes one event and returns what to do, in order. With an error nothing has changed.
func (f *Function) Handle(now time.Time, ev Event) ([]Output, error) {
	f.now, f.out = now, nil
	if err := f.dispatch(ev); err != nil {
		return nil, err
	}
	for t, due := f.timers.Expired(now); due; t, due = f.timers.Expired(now) {
		t.expire(f)
	}
	f.sendClaims()
	return f.out, nil
}

func (f *Function) dispatch(ev Event) error {
	switch ev := ev.(type) {
	case AddClient:
		f.addClient(ev)
	case RemoveClient:
		if c := f.client(ev.Client, ev.MCData); c != nil {
			f.removeClient(c)
		}
	case SetSettings:
		f.setSettings(ev)
	case ReceiveRequest:
		if ev.Request == nil {
			return fmt.Errorf("%w: no request", ErrInvalid)
		}
		r := f.receive(ev)
		if r != nil {
			f.refuse(ev.ID, r)
		}
	case ReceiveResponse:
		if ev.Response == nil {
			return fmt.Errorf("%w: no response", ErrInvalid)
		}
		f.receiveResponse(ev)
	case DialogEnded:
		f.dialogEnded(ev.Dialog)
	case PeerChanged:
		if ev.Down && ev.Name != "" {
			f.peerDown(ev.Name)
		} else {
			f.peerChanged(ev.Name)
		}
	case Moved:
		f.moved(ev.ID)
	case ResolveAlias:
		f.resolve(ev.Alias)
	case Affiliate:
		return f.affiliate(ev)
	case Deaffiliate:
		f.deaffiliate(ev)
	case UserChanged:
		f.userChanged(ev.User)
	case GroupChanged:
		f.groupChanged(ev.Group)
	case SetActivity:
		f.activity[ev.Group] = ev
		if !ev.InCall && ev.Status == "" {
			delete(f.activity, ev.Group)
		}
		f.touchGroup(ev.Group)
	case Shutdown:
		for _, id := range slices.Sorted(maps.Keys(f.dialogs)) {
			f.terminate(f.dialogs[id], "deactivated")
		}
		for _, id := range slices.Sorted(maps.Keys(f.forwards)) {
			f.endForward(f.forwards[id], "deactivated")
		}
	case Tick:
	default:
		return fmt.Errorf("%w: event %s", ErrInvalid, events.Describe(ev))
	}
	return nil
}

func (f *Function) emit(o Output) { f.out = append(f.out, o) }

type refusal struct {
	status  int
	warning callsetup.WarningCode
	cause   string // where the standard has no warning
	text    string // of the warning, if not its usual one
}

func (f *Function) refuse(id ID, r *refusal) {
	res := f.response(r.status, r.warning)
	if r.text != "" {
		res.Header.Set("Warning", callsetup.Warning{Code: r.warning, Text: r.text, Host: f.cfg.Host}.String())
	}
	if r.cause != "" {
		res.Header.Add("Warning", callsetup.Warning{Text: r.cause, Host: f.cfg.Host}.String())
	}
	f.emit(SendResponse{ID: id, Response: res})
}

func (f *Function) response(status int, warning callsetup.WarningCode) *callsetup.Response {
	res := &callsetup.Response{Status: status}
	if warning != 0 {
		res.Header.Add("Warning", callsetup.Warning{Code: warning, Host: f.cfg.Host}.String())
	}
	if status == 423 {
		res.Header.Add("Min-Expires", subject.Forever)
	}
	return res
}

// A request is one outside a dialog, whose sender is authorised for its service.
type request struct {
	ReceiveRequest
	info subject.Info
	from *client
	user *directory.User
	peer *routing.Peer // which sends it for that user, if one does
}

func (f *Function) receive(ev ReceiveRequest) *refusal {
	if ev.Dialog != 0 {
		return f.receiveInDialog(ev)
	}
	if !Serves(ev.Request) {
		return &refusal{status: 489, cause: "this event package is not served here"}
	}
	if ev.Client.User == "" && f.peer(ev.Client.ID) != nil {
		return f.receiveFromPeer(ev, f.peer(ev.Client.ID))
	}
	if ev.Request.Method == callsetup.MethodPublish && len(ev.Request.Body) == 0 && ev.Request.Header.Has("SIP-If-Match") {
		return f.refresh(ev)
	}
	info, err := subject.Read(ev.Request.Body)
	if err != nil {
		return &refusal{status: 400, cause: "mcptt-info cannot be read"}
	}
	r := request{ev, info, f.client(ev.Client, info.MCData), f.cfg.Directory.User(ev.Client.User), nil}
	switch {
	case r.from == nil || r.user == nil:
		return &refusal{status: 404, warning: callsetup.WarningUnknownUser}
	case r.user.Disabled, info.Caller != "" && info.Caller != idOf(r.user, info.MCData):
		return &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	case ev.Request.Method == callsetup.MethodPublish:
		return f.publish(r)
	case ev.Request.Method == callsetup.MethodSubscribe:
		return f.subscribe(r)
	case subject.Has(ev.Request.Body, mcpttinfo.RegroupContentType):
		return f.receiveRegroup(r)
	case isBinding(ev.Request):
		return f.bind(r)
	}
	return f.relayCommand(r)
}

func idOf(u *directory.User, mcdata bool) string {
	if mcdata {
		return u.DataID
	}
	return u.ID
}

// target returns the user whom a request is about. Only those with the right over
// others learn whether such a user exists.
func (f *Function) target(r request, right bool) (*directory.User, *refusal) {
	u := f.cfg.Directory.User(r.info.Target)
	if r.info.MCData {
		u = f.cfg.Directory.DataUser(r.info.Target)
	}
	switch {
	case r.info.Target == "":
		return nil, &refusal{status: 400, cause: "mcptt-info names no user or group"}
	case u != r.user && !right:
		return nil, &refusal{status: 403, warning: callsetup.WarningNotAllowed}
	case u == nil:
		return nil, &refusal{status: 404, warning: callsetup.WarningUnknownUser}
	}
	return u, nil
}
