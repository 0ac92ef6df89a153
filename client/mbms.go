package client

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/affiliation"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/internal/signalling/multicast"
	"github.com/go-mcptt/mcptt/internal/sipua"
	"github.com/go-mcptt/mcptt/mbms"
	"github.com/go-mcptt/mcptt/mikey"
)

// MBMSConfig configures listening to MBMS bearers. With the zero value, the client joins
// those that its server announces, and goes back to unicast when one falls silent.
type MBMSConfig struct {
	Disabled bool // refuse announcements, and so stay on unicast
	// Interface names the network interface to join groups on. The default is the one
	// with the client's SIP address.
	Interface string
	// AllowUnprotected has a client with a CSK listen to bearers that come with no
	// key, and take unprotected floor control from them.
	AllowUnprotected bool
	// KeySigner is the identity that signs MSCCKs and MuSiKs. The default is [Config.Server].
	KeySigner string
	Listener  mbms.ListenerConfig
}

// BearerAnnounced says that the server has announced a bearer, which a modem may have
// to be told to receive. With no service areas, it has cancelled it.
type BearerAnnounced struct {
	Announcement mbms.Announcement
	Control      netip.AddrPort // its general purpose subchannel, if it has one
}

// MulticastChanged says that a call has moved onto a bearer, or back to unicast.
type MulticastChanged struct {
	Call      *Call
	Multicast bool
	TMGI      mbms.TMGI // of the bearer that it is now on
}

// CallPaged says that a call is about to move to unicast, so that an idle radio can connect.
type CallPaged struct{ Call *Call }

func (BearerAnnounced) event()  {}
func (MulticastChanged) event() {}
func (CallPaged) event()        {}

const (
	maxQueuedStatuses = 256
	statusTries       = 4
	statusRetry       = 2 * time.Second
)

type mbmsState struct {
	listener *mbms.Listener
	alarm    *alarm
	keys     multicast.Keys
	sockets  map[netip.AddrPort]net.PacketConn
	calls    map[string]*Call // by group
	used     bool             // a group has been joined at some time

	// Statuses go one at a time, because their order matters.
	statuses []mbms.SendStatus
	tries    int // of the first
	retry    *alarm
}

// SetBearerReception passes on the modem's word that a bearer has become too poor to
// use, or good again.
func (c *Client) SetBearerReception(ev mbms.SetReception) error {
	return c.act(func() error { return c.feedMBMS(ev) })
}

// SetBearerSuspension passes on the radio network's notice that it will suspend a
// bearer, or that the bearer goes on.
func (c *Client) SetBearerSuspension(ev mbms.SetSuspension) error {
	return c.act(func() error { return c.feedMBMS(ev) })
}

// Multicast reports whether the client listens to the call on a bearer.
func (k *Call) Multicast() bool {
	return read(k.c, func() bool {
		return k.c.mbms.calls[k.info.Group] == k && k.c.mbms.listener.State(k.info.Group) == mbms.Active
	})
}

func (c *Client) startMBMS() (err error) {
	s := &c.mbms
	s.sockets, s.calls = map[netip.AddrPort]net.PacketConn{}, map[string]*Call{}
	s.alarm, s.retry = c.newAlarm(func() { c.tellMBMS(mbms.Tick{}) }), c.newAlarm(c.sendStatus)
	c.hooks.routes = append(c.hooks.routes, c.receiveMBMS)
	c.hooks.calls = append(c.hooks.calls, c.listenToCall)
	c.hooks.closed.add(func() {
		for address := range s.sockets {
			c.leaveGroup(address)
		}
	})
	s.listener, err = mbms.NewListener(c.cfg.MBMS.Listener)
	return err
}

func (c *Client) listenToCall(o call.Output) {
	switch o := o.(type) {
	case call.Established:
		if o.Info.Kind.IsGroup() {
			c.tellMBMS(mbms.CallLeft{Group: o.Info.Group})
			c.mbms.calls[o.Info.Group] = c.calls.byID[o.Call]
			c.tellMBMS(mbms.CallJoined{Group: o.Info.Group, Session: o.Info.Session})
		}
	case call.Ended:
		for group, k := range c.mbms.calls {
			if k.id == o.Call {
				delete(c.mbms.calls, group)
				c.tellMBMS(mbms.CallLeft{Group: group})
			}
		}
	}
}

func (c *Client) tellMBMS(ev mbms.Event) {
	if err := c.feedMBMS(ev); err != nil {
		c.log.Debug("MBMS event refused", "error", err)
	}
}

func (c *Client) feedMBMS(ev mbms.Event) error {
	s := &c.mbms
	out, err := s.listener.Handle(time.Now(), ev)
	tell := func(group string, event func(*Call) Event) {
		if k := s.calls[group]; k != nil {
			c.emit(event(k))
		}
	}
	for _, o := range out {
		switch o := o.(type) {
		case mbms.Join:
			if err := c.joinGroup(o.Address); err != nil {
				c.log.Warn("cannot join a multicast group", "group", o.Address, "error", err)
				c.later(func() { c.tellMBMS(mbms.SetReception{TMGI: o.TMGI}) })
			}
		case mbms.Leave:
			c.leaveGroup(o.Address)
		case mbms.SendStatus:
			c.queueStatus(o)
		case mbms.Mapped:
			tell(o.Group, func(k *Call) Event { return MulticastChanged{k, true, o.TMGI} })
		case mbms.Unmapped:
			tell(o.Group, func(k *Call) Event { return MulticastChanged{Call: k} })
		case mbms.GroupNotified:
			c.presence.voice.tell(affiliation.ReceiveGroupState{State: multicast.Presence(o.Data)})
		case mbms.Paged:
			tell(o.Group, func(k *Call) Event { return CallPaged{k} })
		}
	}
	s.alarm.set(s.listener.Deadline())
	return err
}

func (c *Client) queueStatus(o mbms.SendStatus) {
	s := &c.mbms
	// Repeated Bearer Announcements must not push other statuses out. The first is on its way.
	if len(s.statuses) > 0 {
		waiting := slices.DeleteFunc(s.statuses[1:], func(w mbms.SendStatus) bool { return reflect.DeepEqual(w, o) })
		s.statuses = s.statuses[:1+len(waiting)]
	}
	if len(s.statuses) == maxQueuedStatuses {
		s.statuses = slices.Delete(s.statuses, 1, 2)
	}
	s.statuses = append(s.statuses, o)
	if len(s.statuses) == 1 {
		c.later(c.sendStatus) // after the response to an announcement
	}
}

// sendStatus tries again after a failure that may pass, since a server that has not
// heard "not-listening" leaves the user in silence.
func (c *Client) sendStatus() {
	s := &c.mbms
	done := func(res *callsetup.Response) {
		if !res.Final() {
			return
		}
		s.tries++
		if (res.Status == 408 || res.Status >= 500) && s.tries < statusTries {
			s.retry.set(time.Now().Add(statusRetry), true)
			return
		}
		if !res.Success() {
			c.log.Warn("MBMS status refused", "error", res.Err())
		}
		s.statuses, s.tries = s.statuses[1:], 0
		if len(s.statuses) > 0 {
			c.sendStatus()
		}
	}
	if req, err := multicast.StatusMessage(c.publicID(), c.user, c.server, s.statuses[0]); err != nil {
		done(&callsetup.Response{Status: 400, Reason: err.Error()})
	} else if !c.closing {
		c.send(req, done)
	}
}

func (c *Client) receiveMBMS(in *sipua.Incoming) bool {
	if !multicast.Is(in.Request) {
		return false
	}
	if c.cfg.MBMS.Disabled {
		c.respond(in, &callsetup.Response{Status: 488, Header: c.because("the client is set not to use MBMS")})
		return true
	}
	notice, err := multicast.ReadNotice(in.Request)
	if err == nil {
		err = c.takeNotice(notice)
	}
	switch {
	case errors.Is(err, errMulticastKey):
		c.log.Warn("MESSAGE refused", "error", err)
		res := &callsetup.Response{Status: 488}
		res.Header.Add("Warning", callsetup.Warning{Code: callsetup.WarningKeyAuthentication, Host: c.ua.Addr().Addr().String()}.String())
		c.respond(in, res)
	case err != nil:
		c.refuseMessage(in, err)
	default:
		c.respond(in, &callsetup.Response{Status: 200})
	}
	return true
}

var errMulticastKey = errors.New("the key for multicast cannot be used")

func (c *Client) takeNotice(n *multicast.Notice) error {
	switch {
	case n.Key == nil:
	case n.Key.SealedKey == nil && !c.takesClearMulticast():
		return fmt.Errorf("%w: the download has none", errMulticastKey) // refused, the server stays on unicast
	case n.Key.SealedKey == nil:
		c.mbms.keys.RemoveFloorKey(*n.Key)
	default:
		key, err := c.openMulticastKey(n.Key.SealedKey, mikey.MuSiK)
		if err != nil {
			return err
		}
		if err := c.mbms.keys.SetFloorKey(*n.Key, key); err != nil {
			return err
		}
	}
	for _, b := range n.Bearers {
		if err := c.takeBearer(b); err != nil {
			return err
		}
	}
	return nil
}

func (c *Client) takeBearer(b multicast.AnnouncedBearer) (err error) {
	var key mikey.Key
	a := b.Event.Announcement
	if b.SealedKey != nil {
		if key, err = c.openMulticastKey(b.SealedKey, mikey.MSCCK); err != nil {
			return err
		}
	} else if b.Event.Control.IsValid() && !c.takesClearMulticast() {
		return fmt.Errorf("%w: bearer %v has none", errMulticastKey, a.TMGI)
	}
	if err := c.feedMBMS(b.Event); err != nil {
		return err
	}
	c.emit(BearerAnnounced{a, b.Event.Control})
	if b.SealedKey == nil {
		c.mbms.keys.RemoveControlKey(a.TMGI)
		return nil
	}
	return c.mbms.keys.SetControlKey(a.TMGI, key)
}

func (c *Client) takesClearMulticast() bool {
	return c.keys.media.CSK() == nil || c.cfg.Calls.ClearFloorControl || c.cfg.MBMS.AllowUnprotected
}

func (c *Client) openMulticastKey(sealed []byte, want mikey.Purpose) (mikey.Key, error) {
	if c.keys.ring == nil {
		return mikey.Key{}, fmt.Errorf("%w: the client has no identity keys", errMulticastKey)
	}
	opened, err := c.keys.ring.Accept(time.Now(), sealed, mikey.Expected{
		Purpose: want, From: []string{cmp.Or(c.cfg.MBMS.KeySigner, c.server)},
		Replays: &c.keys.replay, Held: c.mbms.keys.Has, // a server may announce again with the same message
	})
	if err != nil {
		return mikey.Key{}, fmt.Errorf("%w: %w", errMulticastKey, err)
	}
	return opened.Key, nil
}
