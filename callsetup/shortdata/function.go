package shortdata

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/deadlines"
	"github.com/go-mcptt/mcptt/internal/events"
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

	maxDeliveries = 100_000 // that wait for a response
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

	// MaxSize is the most octets in the binary parts of a request. The default is 16,384.
	MaxSize int
	// Rate is how many messages a user may send in a second, averaged over ten. The default is 10.
	Rate int
}

// A Function checks short data and passes it on. It stores no message, and reads no
// encrypted content.
type Function struct {
	cfg        FunctionConfig
	senders    map[string]*sender // by MCPTT ID
	idle       deadlines.Queue[string]
	deliveries *recent[ID, *delivery]
	lastID     ID

	now time.Time
	out []Output
}

type sender struct {
	paidUntil time.Time // when the requests so far would have been sent at the full rate
	tracked   *recent[mcdata.ID, *tracked]
}

// tracked is a message whose sender asked for notifications.
type tracked struct {
	from         directory.Client
	to, group    string // one of them; to is an MCPTT ID
	conversation mcdata.ID
	id           mcdata.ID
}

// A delivery is a message on its way to the clients of one user.
type delivery struct {
	message   *tracked
	recipient string // the MCData ID
	hopes     int    // clients that have not refused it
}

// NewFunction returns a function that tracks no message.
func NewFunction(cfg FunctionConfig) (*Function, error) {
	switch {
	case cfg.Directory == nil || cfg.PSI == "" || cfg.Clients == nil || cfg.Affiliates == nil:
		return nil, errors.New("shortdata: Directory, PSI, Clients and Affiliates are required")
	case cfg.MaxSize < 0 || cfg.Rate < 0:
		return nil, errors.New("shortdata: MaxSize or Rate is negative")
	}
	cfg.MaxSize, cfg.Rate = cmp.Or(cfg.MaxSize, defaultMaxSize), cmp.Or(cfg.Rate, defaultRate)
	return &Function{cfg: cfg, senders: map[string]*sender{}, deliveries: newRecent[ID, *delivery](maxDeliveries)}, nil
}

// Deadline returns when the function next needs a [Tick].
func (f *Function) Deadline() (time.Time, bool) { return f.idle.Next() }

// Handle takes one event and returns what to do, in order. With an error nothing has changed.
func (f *Function) Handle(now time.Time, ev Event) ([]Output, error) {
	f.now, f.out = now, nil
	switch ev := ev.(type) {
	case ReceiveRequest:
		if ev.Request == nil {
			return nil, errors.New("shortdata: no request")
		}
		res := cmp.Or(f.receive(ev.Client, ev.Request), &callsetup.Response{Status: 202})
		return append([]Output{SendResponse{res}}, f.out...), nil
	case ReceiveResponse:
		if ev.Response == nil {
			return nil, errors.New("shortdata: no response")
		}
		if ev.Response.Final() {
			f.answered(ev.ID, ev.Response.Success())
		}
	case Tick:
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

// receive returns the refusal of a request, or else passes it on.
func (f *Function) receive(from directory.Client, req *callsetup.Request) *callsetup.Response {
	u := f.cfg.Directory.User(from.User)
	if u == nil || u.Disabled {
		return f.refusal(404, callsetup.WarningUnknownUser)
	}
	if binarySize(req.Body) > f.cfg.MaxSize {
		return f.refusal(403, callsetup.WarningDataTooLarge)
	}
	c, err := readContents(req.Body)
	switch {
	case err != nil:
		return refusalOf(err, f.cfg.Host)
	case c.namesAnother(u.DataID, from.ID):
		return f.refusal(403, callsetup.WarningNotAllowed)
	case !f.charge(u.ID, c):
		return &callsetup.Response{Status: 486, Reason: "Too Many Messages", Header: callsetup.Header{{Name: "Retry-After", Value: "1"}}}
	case c.signalling == nil:
		return f.relayNotifications(u, c)
	}
	return f.relayMessage(u, from, c)
}

// charge counts a request against its sender's rate, and reports whether it is within it.
func (f *Function) charge(user string, c *contents) bool {
	s := f.senders[user]
	if s == nil {
		s = &sender{tracked: newRecent[mcdata.ID, *tracked](maxTracked)}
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
	req, _ := c.request("P-Asserted-Service") // what was decoded encodes, and so do the directory's IDs
	req.Header.Add("P-Asserted-Identity", callsetup.Address{URI: f.cfg.PSI}.String())
	f.out = append(f.out, SendRequest{ID: id, Client: to, Request: req})
}

// answered tells the sender of a message that every client of a recipient has refused it.
func (f *Function) answered(id ID, taken bool) {
	d := f.deliveries.values[id]
	if d == nil {
		return
	}
	f.deliveries.values[id] = nil
	for q := f.deliveries; len(q.order) > 0 && q.values[q.order[0]] == nil; {
		q.dropOldest()
	}
	if taken {
		return
	}
	if d.hopes--; d.hopes == 0 {
		m := d.message
		f.notify(m, d.recipient, &mcdata.Notification{Disposition: mcdata.Undelivered, Time: f.now, Conversation: m.conversation, Message: m.id})
	}
}
