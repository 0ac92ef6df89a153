package shortdata

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/callsetup/routing"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
	"github.com/go-mcptt/mcptt/internal/recent"
	"github.com/go-mcptt/mcptt/mcdata"
)

const (
	defaultMaxSize = 16 << 10
	defaultRate    = 10

	// burst is how far ahead of its rate a user may get.
	burst = 10 * time.Second
	// notificationsPerMessage is how many notifications count as one message.
	notificationsPerMessage = 20

	// A user's last maxTracked messages can be notified, until the user has been idle for trackTime.
	maxTracked = 256
	trackTime  = 24 * time.Hour

	// maxOverhead is what a request may hold beside its payload: a key, signalling and mcdata-info.
	maxOverhead = 8 << 10
)

// FunctionConfig describes a server. Directory, PSI, Clients and Affiliates are required.
type FunctionConfig struct {
	Directory *directory.Directory
	PSI       string // the public service identity for MCData
	Host      string // for Warning headers

	// Clients returns where a user, given by MCPTT ID, is authorised for MCData.
	Clients func(user string) []directory.Client
	// Affiliates returns the clients that are affiliated to a group for MCData.
	Affiliates func(group string) []directory.Client

	// MaxSize is the most octets of payload in a message (max-payload-size-sds-cplane-bytes).
	// The default is 16,384.
	MaxSize int
	// Rate is how many messages a user may send in a second, averaged over ten. The default is 10.
	Rate int
	// TDP1 is how long a message that was not delivered waits to be sent again, which it is
	// up to four times. The default is a minute.
	TDP1 time.Duration
	// Audit turns the [Relayed] output on.
	Audit bool

	// Routes, if set, lead to other servers, and then ControllingPSI and IsAffiliated are required too. Clients
	// and Affiliates must include those that peers serve. A peer's request comes from its [routing.Link].
	Routes routing.Routes
	// ControllingPSI is what peers send to for the messages that we control, and PSI for our users.
	ControllingPSI string
	// IsAffiliated reports whether a client is affiliated to a group for MCData, also to a peer's.
	IsAffiliated func(c directory.Client, group string) bool
}

// A Function checks short data and passes it on. It keeps a message for a few minutes, to
// deliver it again, and reads no encrypted content.
type Function struct {
	cfg        FunctionConfig
	senders    map[string]*sender // by MCPTT ID
	idle       deadlines.Queue[string]
	deliveries *recent.Table[ID, *delivery]
	lastID     ID
	stored     *recent.Table[messageKey, *stored]
	tdp1       deadlines.Queue[redeliveryKey]

	routes  routing.Routes                      // never nil
	passed  *recent.Table[messageKey, *tracked] // the messages that peers control, by their sender's MCData ID
	awaited map[ID]func(*callsetup.Response)    // by the ID of our request

	now       time.Time
	out       []Output
	inHand    ID
	accepted  int // the status for the request in hand, unless it is refused or postponed
	postponed bool
}

type sender struct {
	paidUntil time.Time // when the requests so far would have been sent at the full rate
	tracked   *recent.Table[mcdata.ID, *tracked]
}

// tracked is what ties notifications to a message.
type tracked struct {
	from         directory.Client
	to, group    string // one of them; to is an MCPTT ID
	conversation mcdata.ID
	id           mcdata.ID
	asked        mcdata.DispositionRequest
	through      string // the peer's constituent that it has come from, if any

	// Only a message that a peer controls has these.
	host, sender string          // the peer's name, and an MCData ID
	recipients   map[string]bool // whom we have passed it to
}

func track(from directory.Client, c *contents) *tracked {
	return &tracked{from: from, conversation: c.signalling.Conversation, id: c.signalling.Message, asked: c.signalling.Disposition}
}

func (m *tracked) key() messageKey { return messageKey{m.from.User, m.id} }

// NewFunction returns a function that tracks no message.
func NewFunction(cfg FunctionConfig) (*Function, error) {
	switch {
	case cfg.Directory == nil || cfg.PSI == "" || cfg.Clients == nil || cfg.Affiliates == nil:
		return nil, errors.New("shortdata: Directory, PSI, Clients and Affiliates are required")
	case cfg.Routes != nil && (cfg.ControllingPSI == "" || cfg.ControllingPSI == cfg.PSI || cfg.IsAffiliated == nil):
		return nil, errors.New("shortdata: Routes need IsAffiliated, and a ControllingPSI that differs from PSI")
	case cfg.MaxSize < 0 || cfg.Rate < 0 || cfg.TDP1 < 0:
		return nil, errors.New("shortdata: MaxSize, Rate or TDP1 is negative")
	}
	cfg.MaxSize, cfg.Rate = cmp.Or(cfg.MaxSize, defaultMaxSize), cmp.Or(cfg.Rate, defaultRate)
	cfg.TDP1 = cmp.Or(cfg.TDP1, defaultTDP1)
	return &Function{
		cfg: cfg, senders: map[string]*sender{},
		deliveries: recent.New[ID, *delivery](maxDeliveries), stored: recent.New[messageKey, *stored](maxStored),
		routes: cmp.Or[routing.Routes](cfg.Routes, new(routing.Table)),
		passed: recent.New[messageKey, *tracked](maxPassed), awaited: map[ID]func(*callsetup.Response){},
	}, nil
}

// Deadline returns when the function next needs a [Tick].
func (f *Function) Deadline() (time.Time, bool) {
	next, running := f.idle.Next()
	if at, ok := f.tdp1.Next(); ok && (!running || at.Before(next)) {
		next, running = at, true
	}
	if s := f.oldestStored(); s != nil && (!running || s.until.Before(next)) {
		next, running = s.until, true
	}
	return next, running
}

// Handle takes one event and returns what to do, in order. With an error nothing has changed.
func (f *Function) Handle(now time.Time, ev Event) ([]Output, error) {
	f.now, f.out = now, nil
	switch ev := ev.(type) {
	case ReceiveRequest:
		if ev.Request == nil {
			return nil, errors.New("shortdata: no request")
		}
		f.inHand, f.accepted, f.postponed = ev.ID, 202, false
		refusal := f.receive(ev.Client, ev.Request)
		if !f.postponed {
			res := cmp.Or(refusal, &callsetup.Response{Status: f.accepted})
			f.out = append([]Output{SendResponse{ID: ev.ID, Response: res}}, f.out...)
		}
	case ReceiveResponse:
		if ev.Response == nil {
			return nil, errors.New("shortdata: no response")
		}
		if answered := f.awaited[ev.ID]; answered != nil && ev.Response.Final() {
			delete(f.awaited, ev.ID)
			answered(ev.Response)
		} else if ev.Response.Final() {
			f.answered(ev.ID, ev.Response)
		}
	case Tick:
		for key, due := f.tdp1.Expired(now); due; key, due = f.tdp1.Expired(now) {
			f.redeliver(key)
		}
		for s := f.oldestStored(); s != nil && !now.Before(s.until); s = f.oldestStored() {
			f.stored.DropOldest()
		}
		for user, due := f.idle.Expired(now); due; user, due = f.idle.Expired(now) {
			delete(f.senders, user)
		}
	default:
		return nil, fmt.Errorf("shortdata: a server takes no %s", events.Describe(ev))
	}
	return f.out, nil
}

func (f *Function) refusal(status int, warning callsetup.WarningCode) *callsetup.Response {
	return response(status, warning, f.cfg.Host)
}

// failure is a refusal for a cause that the standard has no warning for.
func (f *Function) failure(status int, cause string) *callsetup.Response {
	warning := callsetup.Warning{Text: cause, Host: f.cfg.Host}
	return &callsetup.Response{Status: status, Header: callsetup.Header{{Name: "Warning", Value: warning.String()}}}
}

// receive returns the refusal of a request, or else passes it on.
func (f *Function) receive(from directory.Client, req *callsetup.Request) *callsetup.Response {
	if from.User == "" && f.cfg.Routes != nil {
		return f.receiveFromPeer(from.ID, req)
	}
	u := f.cfg.Directory.User(from.User)
	if u == nil || u.Disabled {
		return f.refusal(404, callsetup.WarningUnknownUser)
	}
	c, refusal := f.read(req)
	switch {
	case refusal != nil:
		return refusal
	case c.namesAnother(u.DataID):
		return f.refusal(403, callsetup.WarningNotAllowed)
	case !f.charge(u.ID, c):
		return tooMany()
	case c.signalling == nil && !asksForShortData(req.Header): // it is for another service (12.2.3 step 2)
		return f.failure(403, "Accept-Contact does not ask for short data")
	case c.signalling == nil:
		return f.relayNotifications(u, c, nil)
	}
	return f.relayMessage(u, from, c, nil)
}

func (f *Function) read(req *callsetup.Request) (*contents, *callsetup.Response) {
	if relayedSize(req.Body)-maxOverhead > f.cfg.MaxSize {
		return nil, f.refusal(403, callsetup.WarningDataTooLarge)
	}
	c, err := readContents(req.Body)
	if err != nil {
		return nil, refusalOf(err, f.cfg.Host)
	}
	return c, nil
}

func tooMany() *callsetup.Response {
	return &callsetup.Response{Status: 500, Reason: "Too Many Messages", Header: callsetup.Header{{Name: "Retry-After", Value: "1"}}}
}

// charge counts a request against its sender's rate, and reports whether it is within it.
func (f *Function) charge(user string, c *contents) bool {
	s := f.senders[user]
	if s == nil && len(f.senders) >= maxSenders && f.cfg.Directory.User(user) == nil {
		return false
	} else if s == nil {
		s = &sender{tracked: recent.New[mcdata.ID, *tracked](maxTracked)}
		f.senders[user] = s
	}
	f.idle.Set(user, f.now.Add(trackTime))
	cost := time.Second / time.Duration(f.cfg.Rate)
	if c.signalling == nil {
		cost = cost * time.Duration(len(c.notifications)) / notificationsPerMessage
	}
	ahead := max(s.paidUntil.Sub(f.now), 0) + cost
	if ahead > burst {
		return false
	}
	s.paidUntil = f.now.Add(ahead)
	return true
}

func (f *Function) send(id ID, to directory.Client, c *contents) {
	if p := f.routes.Serving(to); p != nil {
		f.sendToPeer(id, p, participatingPSI(p), f.cfg.ControllingPSI, c)
		return
	}
	req, _ := c.request("P-Asserted-Service") // what was decoded encodes, and so do the directory's IDs
	req.Header.Add("P-Asserted-Identity", callsetup.Address{URI: f.cfg.PSI}.String())
	f.out = append(f.out, SendRequest{ID: id, Client: to, Request: req})
}
