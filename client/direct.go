package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/callsetup/offnetwork"
	"github.com/go-mcptt/mcptt/callsetup/shortdata"
	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/monp"
)

// DirectConfig has a client work off-network too: from radio to radio, on IP multicast. It then takes calls, alerts and
// short data both ways, and sends its alerts both ways. A call or message of the user's goes off-network if it says
// Direct, or while [Client.OffNetwork].
type DirectConfig struct {
	// Address is the radio's own on the link that it shares with the others, and so picks the interface. The default is
	// the IPv4 address of the first interface with multicast.
	Address netip.Addr
	// File keeps the documents and keys, readable by its owner alone. The client starts from it, and writes it as they change.
	File string
	// AddressOf is [offnetwork.Config.AddressOf]. It runs under the client's lock.
	AddressOf func(user string) netip.Addr
}

// ErrNotDirect is the error for an off-network call or message from a client with no [Config.Direct].
var ErrNotDirect = errors.New("client: not set up to work off-network")

// directState is the wiring around the off-network machine. Its calls are among those of [callState].
type directState struct {
	machine *offnetwork.Machine // nil until the user is known
	alarm   *alarm
	link    directLink
	file    directFile

	dataUser    string
	waiting     bool // the client has started from its file, and has yet to reach a server
	posted      shortdata.Message
	emergencies map[string]emergency.State // by group
	confirmed   map[string]bool            // groups in which the server has the user's alert
	onCutOff    map[*context.CancelFunc]struct{}
	alerts      map[alertKey]alertWays
}

// OffNetwork reports whether the user's calls and messages go off-network unasked: the client has no server, has started
// from its file and not reached one since, or is [Healing].
func (c *Client) OffNetwork() bool { return read(c, c.offNetwork) }

func (c *Client) offNetwork() bool { return c.alone() || c.cutOff() }

// alone reports a client that has yet to have a server.
func (c *Client) alone() bool {
	return c.cfg.Direct != nil && (c.cfg.Proxy == "" || c.direct.waiting)
}

// goesDirect reports that there is no other way. It takes the lock.
func (c *Client) goesDirect(asked bool) bool { return asked || c.cfg.Direct != nil && read(c, c.alone) }

func (c *Client) startDirect() error {
	if c.cfg.Direct == nil {
		return nil
	}
	d := &c.direct
	d.emergencies, d.dataUser = map[string]emergency.State{}, cmp.Or(c.cfg.Identity.DataUser, d.dataUser)
	d.alerts, d.onCutOff = map[alertKey]alertWays{}, map[*context.CancelFunc]struct{}{}
	d.confirmed = map[string]bool{}
	d.alarm = c.newAlarm(func() { c.tellDirect(offnetwork.Tick{}) })
	c.hooks.closed.add(d.link.close)
	if err := c.openLink(); err != nil {
		return fmt.Errorf("off-network: %w", err)
	}
	c.hooks.identified.add(func() { c.later(c.followDocuments) }) // from then on, reconfigureCalls sees to it
	c.hooks.closing = append(c.hooks.closing, func(context.Context) {
		c.do(func() { c.tellDirect(offnetwork.Act{Event: call.Shutdown{}}) })
	})
	c.keepFile()
	return nil
}

func (c *Client) followDocuments() {
	if err := c.configureDirect(); err != nil {
		c.log.Error("off-network calls may not work", "error", err)
	}
}

// configureDirect gives the machine the documents, and joins the addresses of their groups.
func (c *Client) configureDirect() (err error) {
	d := &c.direct
	if c.cfg.Direct == nil || c.user == "" || c.closing {
		return nil
	}
	if d.machine == nil {
		d.machine, err = offnetwork.NewMachine(offnetwork.Config{
			User: c.user, DataUser: d.dataUser, Address: d.link.address, Rand: rand.Reader, OpenPorts: c.openDirectPorts,
			Codecs: c.cfg.Calls.Codecs, Keys: c.privateKeys(c.user), DataKeys: c.dataKeys, AddressOf: c.cfg.Direct.AddressOf,
			Locate: c.shownPosition,
		})
		if err != nil {
			return err
		}
	}
	settings := offnetwork.ConfigureFrom(c.user, c.docs.Initial, c.docs.UE, c.docs.Profile, c.docs.Service, c.groupDocuments())
	settings.Profile, settings.Keyed = c.withOwnSettings(settings.Profile), c.keys.ring != nil
	settings.Groups = c.joinGroups(settings.Groups)
	return c.feedDirect(settings)
}

func (c *Client) receiveDirect(packet []byte, from net.Addr, to netip.Addr) {
	isData := len(packet) > 0 && monp.MessageType(packet[0]) == monp.TypeDataCarrier
	if c.closing || c.events.full() || isData && c.events.unreadVital() >= maxUnreadData {
		return // the sender repeats what matters
	}
	c.tellDirect(offnetwork.Receive{From: addrPortOf(from).Addr(), To: to, Data: packet})
}

// tellDirect is feedDirect for an event that cannot fail once there is a machine.
func (c *Client) tellDirect(ev offnetwork.Event) { _ = c.feedDirect(ev) }

// feedDirect hands the machine an event and carries out what it says.
func (c *Client) feedDirect(ev offnetwork.Event) error {
	d := &c.direct
	if err := c.directReady(); err != nil {
		return err
	}
	out, err := d.machine.Handle(time.Now(), ev)
	d.alarm.set(d.machine.Deadline())
	for _, o := range out {
		switch o := o.(type) {
		case offnetwork.Send:
			if err := d.link.own.send(o.Data, netip.AddrPortFrom(o.To, monp.Port)); err != nil {
				c.log.Warn("an off-network message was not sent", "error", err)
			}
		case offnetwork.Signal:
			c.carryOutDirect(o.Output)
		case offnetwork.DataSignal:
			c.carryOutDirectData(o.Output)
		case offnetwork.Dropped:
			c.log.Debug("off-network message dropped", "error", o.Err)
		}
	}
	return err
}

func (c *Client) directReady() error {
	switch {
	case c.cfg.Direct == nil:
		return ErrNotDirect
	case c.direct.machine == nil:
		return ErrNotReady
	}
	return nil
}

func (c *Client) carryOutDirect(o call.Output) {
	switch o := o.(type) {
	case call.ConfigureMedia:
		c.calls.ports[o.Ports].join(o.Media)
	case call.EmergencyChanged:
		if !o.Target.Private {
			c.direct.emergencies[o.Target.ID] = o.State
		}
		c.emitVital(EmergencyChanged{Target: o.Target, State: c.emergency(o.Target), By: o.By})
		return
	case call.AlertCancelled:
		if c.alertIsOver(o, true) {
			c.emitVital(AlertCancelled(o))
		}
		return
	}
	c.carryOut(o)
}

func (c *Client) carryOutDirectData(o shortdata.Output) {
	if posted, ok := o.(shortdata.Posted); ok {
		c.direct.posted = posted.Message
		return
	}
	c.carryOutData(o)
}

// askDirect is [Client.ask] off-network.
func (c *Client) askDirect(ctx context.Context, request func(result call.ID) call.Event) error {
	return c.await(ctx, func(done func(error)) error {
		if err := c.directReady(); err != nil {
			return err
		}
		id := c.direct.machine.NewID()
		c.calls.results[id] = done
		defer func() { c.calls.placing = nil }()
		err := c.feedDirect(offnetwork.Act{Event: request(id)})
		if err != nil {
			delete(c.calls.results, id)
		}
		return err
	})
}

// callDirect is [Client.Call] off-network.
func (c *Client) callDirect(ctx context.Context, o call.Options) (k *Call, err error) {
	err = c.askDirect(ctx, func(id call.ID) call.Event {
		c.calls.placing = &k
		return call.Place{Call: id, Options: o}
	})
	switch {
	case err == nil:
		k.noteUntold()
		return k, nil
	case k != nil && ctx.Err() != nil:
		c.whileOpen(func() { _ = k.feed(call.Hangup{Call: k.id}) }) // it may have ended meanwhile
	case errors.Is(err, call.ErrInCall) && !o.Broadcast && (!o.Kind.IsGroup() || o.Priority != emergency.Normal):
		return c.adoptDirect(ctx, o)
	}
	return nil, err
}

// adoptDirect is [Client.adopt] off-network.
func (c *Client) adoptDirect(ctx context.Context, o call.Options) (*Call, error) {
	var k *Call
	err := c.await(ctx, func(done func(error)) error {
		id, _ := c.direct.machine.CallWith(o)
		if k = c.calls.byID[id]; k == nil {
			return call.ErrInCall
		}
		_ = k.feed(call.Accept{Call: k.id}) // unless it no longer rings
		if k.ports == nil {
			return call.ErrEnded
		}
		k.onEstablished = append(k.onEstablished, done)
		if k.ports.machine.Established() {
			k.onEstablished.wake(nil)
		}
		return nil
	})
	switch {
	case err != nil:
		return nil, err
	case o.Priority != emergency.Normal:
		err = k.upgrade(ctx, call.Upgrade{Priority: o.Priority, Alert: o.Alert, Talk: o.Talk})
	case o.Talk:
		_ = k.PressTalk() // as with any call, the floor's answer comes as an event
	}
	if err != nil {
		return nil, err
	}
	return k, nil
}

// alsoDirect does off-network what the user is about to do on the network, and reports whether that is all there is to do.
// If not, the result is the network's: the user or the group may have nothing to do with the other way.
func (c *Client) alsoDirect(ctx context.Context, request func(result call.ID) call.Event) (only bool, err error) {
	if c.cfg.Direct == nil {
		return false, nil
	}
	return read(c, c.alone), c.askDirect(ctx, request)
}

func (c *Client) sendDirectData(m shortdata.Message) (sent shortdata.Message, err error) {
	err = c.act(func() error {
		err := c.feedDirect(offnetwork.ActOnData{Event: shortdata.Post{Message: m}})
		sent, c.direct.posted = c.direct.posted, shortdata.Message{}
		return err
	})
	return sent, err
}

// withDirectEmergency adds what is known off-network to the states on it, so that the end of one way's emergency does
// not hide the other's.
func (c *Client) withDirectEmergency(t emergency.Target, state emergency.State) emergency.State {
	off := c.direct.emergencies[t.ID]
	// What is in progress off-network outranks what only waits for the server's word.
	state.MEG, state.MIG, state.MEA = cmp.Or(off.MEG, state.MEG), cmp.Or(off.MIG, state.MIG), cmp.Or(state.MEA, off.MEA)
	for _, other := range c.direct.emergencies {
		state.MES = state.MES || other.MEA != emergency.MEANoAlert
	}
	for _, k := range c.calls.byID {
		if t.Private && k.direct && !k.info.Kind.IsGroup() && k.info.Peer == t.ID && k.info.Priority == emergency.Emergency {
			state.MEPP = emergency.MEPPInProgress
		}
	}
	return state
}

func (c *Client) membersOf(group string) (users []string) {
	for _, m := range cmp.Or(c.docs.Group(group), new(config.Group)).Members {
		users = append(users, m.URI)
	}
	return users
}
