package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/driver"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mcdata"
)

// ErrNoData is the error for short data from a client that is not authorised for MCData.
var ErrNoData = errors.New("client: not authorised for MCData")

// maxUnreadData is how many events that cannot be dropped may wait before short data is refused.
const maxUnreadData = 1024

// DataConfig configures short data.
type DataConfig struct {
	// ManualAffiliation leaves MCData affiliation to [Client.ChangeDataAffiliation].
	// Otherwise it follows that for calls, and sending to a group affiliates to it.
	ManualAffiliation bool
	// Clear sends content unencrypted although there are keys, except to a group whose
	// document demands protection.
	Clear bool

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// DataReceived is a short data message. Call [Client.MarkRead] once the user has seen it.
type DataReceived struct{ shortdata.Message }

// DataNotified says that a message of the user's was delivered, read or not delivered. It
// may come before the method that sent the message has returned.
type DataNotified struct{ shortdata.Notification }

// DataRejected says that a message came whose content cannot be read or trusted.
type DataRejected struct {
	From, Group string
	Err         error
}

func (DataReceived) event() {}
func (DataNotified) event() {}
func (DataRejected) event() {}

type dataState struct {
	machine *shortdata.Machine // nil until the user is authorised for MCData
	driver  *driver.Driver[shortdata.Event, shortdata.Output]
	posted  shortdata.Message // by the user's action in hand
	result  func(error)       // of that action, until it has sent its request

	followed   []string // the groups affiliated to for calls, when last looked at
	following  int      // changes of MCData affiliation under way
	onFollowed waiters
}

// SendText sends text to a user, given by MCData ID, and asks to hear of its delivery and reading.
func (c *Client) SendText(ctx context.Context, user, text string) (shortdata.Message, error) {
	return c.SendData(ctx, shortdata.Message{To: user, Payloads: mcdata.Text(text).Payloads, Notify: mcdata.NotifyDeliveryAndRead})
}

// SendGroupText is [Client.SendText] to the clients that are affiliated to a group.
func (c *Client) SendGroupText(ctx context.Context, group, text string) (shortdata.Message, error) {
	return c.SendData(ctx, shortdata.Message{Group: group, Payloads: mcdata.Text(text).Payloads, Notify: mcdata.NotifyDeliveryAndRead})
}

// SendData sends a short data message and waits until the server has accepted it. It
// returns the message with its IDs, and with whether it was encrypted from end to end:
// to a user if the client has a keyring, and to a group if it has the group's key and the
// group's document does not turn protection off.
// The server's refusal is a [*callsetup.Refusal], and so is the error for a message that
// the group's document forbids, which is not sent.
func (c *Client) SendData(ctx context.Context, m shortdata.Message) (shortdata.Message, error) {
	if c.goesDirect(m.Direct) {
		return c.sendDirectData(m)
	}
	if read(c, c.cutOff) {
		if sent, err := c.sendDirectData(m); err == nil { // if not, the server is the only way
			return sent, nil
		}
	}
	if m.Group != "" {
		if err := read(c, func() error { return c.checkGroupData(m) }); err != nil {
			return shortdata.Message{}, err
		}
		c.affiliateForData(ctx, m.Group)
	}
	var sent shortdata.Message
	err := c.await(ctx, func(done func(error)) (err error) {
		sent, err = c.tellData(shortdata.Post{Message: m}, done)
		return err
	})
	if err != nil {
		return shortdata.Message{}, err
	}
	return sent, nil
}

// checkGroupData refuses, as the server would, what the group's document forbids (TS 24.282
// 11.1 steps 2, 5 and 8). A right that it leaves out is left to the server, since a document
// that the program supplies may say nothing of MCData.
func (c *Client) checkGroupData(m shortdata.Message) error {
	i := slices.IndexFunc(c.docs.Groups, func(g *config.Group) bool { return g != nil && g.URI == m.Group })
	if i < 0 || c.data.machine == nil {
		return nil
	}
	g, size := c.docs.Groups[i], 0
	for _, p := range m.Payloads {
		size += len(p.Content)
	}
	exceeds := func(limit *uint32) bool { return limit != nil && *limit > 0 && int64(size) > int64(*limit) }
	var warning callsetup.WarningCode
	switch member, _ := g.Member(c.user); {
	case g.MCData.ShortData == config.Denied:
		warning = callsetup.WarningShortDataBarred
	case g.Rights(c.user).MCDataTransmit == config.Denied:
		warning = callsetup.WarningGroupDataBarred
	case exceeds(member.MaxDataSize):
		warning = callsetup.WarningMemberDataTooLarge
	case exceeds(g.MCData.MaxShortDataSize):
		warning = callsetup.WarningGroupDataTooLarge
	default:
		return nil
	}
	refusal := &callsetup.Response{Status: 403}
	refusal.Header.Add("Warning", callsetup.Warning{Code: warning}.String())
	return refusal.Err()
}

// MarkRead tells the sender of a message that it has been read, if they asked to be told
// and have not been yet.
func (c *Client) MarkRead(ctx context.Context, m shortdata.Message) error {
	if m.Direct {
		return c.act(func() error {
			return c.feedDirect(offnetwork.ActOnData{Event: shortdata.MarkRead{From: m.From, Message: m.ID}})
		})
	}
	return c.await(ctx, func(done func(error)) error {
		_, err := c.tellData(shortdata.MarkRead{From: m.From, Message: m.ID}, done)
		return err
	})
}

func (c *Client) startData() error {
	c.hooks.routes = append(c.hooks.routes, c.routeData)
	return nil
}

// openData follows each authorisation of the user for MCData.
func (c *Client) openData(user, server string) {
	if c.data.machine != nil {
		return
	}
	var err error
	c.data.machine, err = shortdata.NewMachine(shortdata.Config{
		User: user, ClientID: c.cfg.ClientID, Server: server, Keys: c.dataKeys, Constituent: c.constituentOf, Rand: rand.Reader,
	})
	if err != nil {
		c.log.Error("short data is not available", "error", err)
		return
	}
	c.data.driver = drive(c, stack{c, c.sendData}, c.data.machine, c.carryOutData)
	c.followAffiliations()
}

func (c *Client) dataKeys(group string) shortdata.Keys {
	if group == "" {
		return shortdata.Keys{Ring: c.keys.ring, Clear: c.cfg.Data.Clear, PeerKMS: c.peerKMS, PeerDomains: c.keys.peers.domains}
	}
	group = cmp.Or(c.calls.regroups[group].preconfigured, group)
	keys := shortdata.GroupPolicy(group, c.groupDocuments())
	keys.Group, keys.Clear = c.keys.media.Group(group), keys.Clear || c.cfg.Data.Clear
	return keys
}

// constituentOf returns the user's group that a temporary group or regroup takes in.
func (c *Client) constituentOf(group string) string {
	for _, d := range c.docs.Groups {
		if slices.ContainsFunc(d.Regrouped, func(r config.Regrouped) bool { return r.TemporaryGroup == group }) {
			return d.URI
		}
	}
	return c.ownGroup(c.calls.regroups[group].constituents)
}

func (c *Client) routeData(in *sipua.Incoming) bool {
	switch {
	case !shortdata.Serves(in.Request):
		return false
	case c.data.machine == nil:
		c.respond(in, &callsetup.Response{Status: 480, Header: c.because("the client is not authorised for MCData")})
	case c.events.unreadVital() >= maxUnreadData:
		c.respond(in, &callsetup.Response{Status: 480, Reason: "Events Not Read"})
	default:
		c.data.driver.Serve(incoming{c, in})
	}
	return true
}

// tellData hands in a user's action. done gets the result of the request that it sends, if any.
func (c *Client) tellData(ev shortdata.Event, done func(error)) (posted shortdata.Message, err error) {
	d := &c.data
	if d.machine == nil {
		return posted, ErrNoData
	}
	d.result = done
	err = d.driver.Handle(ev)
	if err == nil && d.result != nil {
		done(nil)
	}
	posted, d.posted, d.result = d.posted, shortdata.Message{}, nil
	return posted, err
}

func (c *Client) sendData(req *callsetup.Request, done func(*callsetup.Response)) {
	result := c.data.result
	c.data.result = nil
	c.send(req, func(res *callsetup.Response) {
		done(res)
		if result != nil {
			result(res.Err())
		}
	})
}

func (c *Client) carryOutData(o shortdata.Output) {
	switch o := o.(type) {
	case shortdata.Posted:
		c.data.posted = o.Message
	case shortdata.Received:
		c.emitVital(DataReceived{o.Message}) // its sender is told that it has arrived
	case shortdata.Notified:
		c.emit(DataNotified{o.Notification})
	case shortdata.Rejected:
		c.emit(DataRejected(o))
	}
}
