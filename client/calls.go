package client

import (
	"context"
	"crypto/rand"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/driver"
)

// callState is the wiring around the call machine.
type callState struct {
	machine *call.Machine // nil until the user is known
	driver  *driver.Driver[call.Event, call.Output]
	rebuild *alarm // of lost sessions
	stale   bool   // the machine has not heard the latest documents and keys

	byID     map[call.ID]*Call
	sessions map[call.ID]*Session
	results  map[call.ID]func(error)
	ports    map[call.Ports]*ports

	selected string // the group
	started  uint64 // how many calls have
	placing  **Call // where to put the call that the user is placing
	retrying []*priorityRequest
	regroups map[string]regroup
	// followed is like placing, by the ID of each private call that the user waits for: it may be forwarded.
	followed map[call.ID]**Call
	// interrupted are calls whose place another may take, by group or peer.
	interrupted map[string]*Call
}

func (c *Client) startCalls() error {
	s := &c.calls
	s.byID, s.sessions, s.results = map[call.ID]*Call{}, map[call.ID]*Session{}, map[call.ID]func(error){}
	s.ports, s.interrupted = map[call.Ports]*ports{}, map[string]*Call{}
	s.regroups, s.followed = map[string]regroup{}, map[call.ID]**Call{}
	s.rebuild = c.newAlarm(c.rebuildSessions)
	c.keys.peers.alarm = c.newAlarm(c.followPeerKMSs)
	c.hooks.configured.add(c.followPeerKMSs)
	c.hooks.configured.add(c.reconfigureCalls)
	c.hooks.rekeyed.add(c.reconfigureCalls)
	c.hooks.authorised.add(func() { c.later(c.rebuildSessions) })
	c.hooks.authorised.add(c.retryNow)
	c.hooks.closing = append(c.hooks.closing, func(ctx context.Context) {
		c.do(func() {
			c.tell(call.Shutdown{})
			for _, session := range s.sessions { // those that wait to be rebuilt
				session.end(nil)
			}
		})
		_ = c.ua.Drain(ctx) // the BYEs go before the user logs off
	})
	c.hooks.closed.add(func() {
		for _, p := range s.ports {
			p.close()
		}
	})
	return nil
}

func (c *Client) openCalls(user, server string) error {
	cfg := call.Config{
		User: user, PublicID: c.cfg.PublicID, ClientID: c.cfg.ClientID, Server: server, Contact: c.contact(),
		Codecs: c.cfg.Calls.Codecs, OctetAligned: c.cfg.Calls.OctetAligned, Multiplex: true, Rand: rand.Reader,
		Keys: c.privateKeys(user),
		Locate: func(emergency bool) []byte {
			if c.hooks.locate == nil {
				return nil
			}
			return c.hooks.locate(emergency)
		},
	}
	machine, err := call.NewMachine(cfg)
	if err != nil {
		return err
	}
	s := &c.calls
	s.machine, s.stale = machine, true
	s.driver = drive(c, c.stack(), machine, func(o call.Output) {
		c.carryOut(o)
		for _, hear := range c.hooks.calls {
			hear(o)
		}
	})
	s.driver.Annotate, s.driver.Before = c.addPorts, c.beforeCallEvent
	return nil
}

func (c *Client) privateKeys(user string) call.Keys {
	return clientmedia.PrivateKeys{
		User: user, Keys: &c.keys.media, Rand: rand.Reader, Ring: c.peerRing, Replays: &c.keys.replay, PeerKMS: c.peerKMS, Vouches: c.vouches,
	}
}

// beforeCallEvent gives the machine the documents and keys that have changed since its last event.
func (c *Client) beforeCallEvent() {
	s := &c.calls
	if s.stale {
		s.stale = false
		_ = s.driver.Handle(c.callConfiguration()) // it cannot fail
		c.tellPorts(clientmedia.Tick{})            // a new key may call for a warning
	}
}

// feed hands the machine an event and carries out what it says.
func (c *Client) feed(ev call.Event) error {
	if c.calls.driver == nil {
		return ErrNotReady
	}
	return c.calls.driver.Handle(ev)
}

// tell is feed for an event that cannot fail.
func (c *Client) tell(ev call.Event) { _ = c.feed(ev) }

// ask feeds a user's request and waits for its result.
func (c *Client) ask(ctx context.Context, request func(result call.ID) call.Event) error {
	return c.await(ctx, func(done func(error)) error {
		if err := c.ready(); err != nil {
			return err
		}
		id := c.calls.machine.NewID()
		return c.feedFor(id, request(id), done)
	})
}

func (c *Client) feedFor(result call.ID, ev call.Event, done func(error)) error {
	c.calls.results[result] = done
	err := c.feed(ev)
	if err != nil {
		delete(c.calls.results, result)
	}
	return err
}

func (c *Client) carryOut(o call.Output) {
	s := &c.calls
	switch o := o.(type) {
	case call.Completed:
		if done := s.results[o.ID]; done != nil {
			delete(s.results, o.ID)
			done(o.Err)
		}
	case call.PlaceRemoteCall:
		c.later(func() { c.placeRemoteCall(o) })
	case call.Affiliate:
		c.later(func() { c.affiliateForChange(o) })
	default:
		c.signalMedia(o)
		c.report(o)
	}
}

// addPorts opens the ports for an incoming call. Without them, the machine refuses it.
func (c *Client) addPorts(ev call.Event, in driver.Incoming) call.Event {
	r, ok := ev.(call.ReceiveRequest)
	if !ok || r.Dialog != 0 || r.Request.Method != callsetup.MethodInvite {
		return ev
	}
	if tagged, ok := in.(interface{ Tag() string }); ok {
		r.Tag = tagged.Tag()
	}
	var err error
	r.Ports, err = c.openPorts()
	if err != nil {
		c.log.Error("no ports for an incoming call", "error", err)
	}
	return r
}

// placeRemoteCall lets the machine report a lack of ports to whoever asked.
func (c *Client) placeRemoteCall(o call.PlaceRemoteCall) {
	place := call.Place{Call: o.Call, Options: o.Options}
	if c.calls.machine.NeedsPorts(o.Options) {
		var err error
		place.Ports, err = c.openPorts()
		if err != nil {
			c.log.Error("no ports for a remotely initiated call", "error", err)
		}
	}
	c.tell(place)
}

func (c *Client) affiliateForChange(o call.Affiliate) {
	done := func(err error) { c.later(func() { c.tell(call.Affiliated{ID: o.ID, Success: err == nil}) }) }
	if c.hooks.affiliate == nil {
		done(ErrNotReady)
		return
	}
	c.hooks.affiliate(o.Group, done)
}
