package client

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/call"
	"github.com/go-mcptt/mcptt/callsetup/clientmedia"
	"github.com/go-mcptt/mcptt/callsetup/registration"
)

// Why the client gives its connection up.
var (
	errSilence        = errors.New("the connection has gone silent")
	errNetworkChanged = errors.New("the network has changed")
)

type networkState struct {
	proxy     string     // Config.Proxy, or that of the node that the client has moved to
	proxyHost netip.Addr // invalid if the proxy has a name
	overUDP   bool
	// displaced says that the server has seen, or may see, the client at another address than its SDP gives.
	displaced     bool
	checking      bool      // the local address
	lastEmergency time.Time // when the client last heard of one, or of an alert
	hurryAgain    *alarm
}

const hurryPeriod = 2 * time.Second

// emergencyMemory is how long after it was last heard of an emergency keeps back-offs short.
const emergencyMemory = time.Hour

// NetworkChanged tells the client that the device has another address or another network, or
// has got one back. The client drops its connection and registers again at once, and its
// calls go on. Without this it finds out by itself, but an idle client only within
// [IdentityConfig.KeepAlive].
func (c *Client) NetworkChanged() {
	_ = c.act(func() error { // a client that is closing has no use for a network
		c.reconnect(errNetworkChanged)
		return nil
	})
}

// reconnect drops the connection and registers again at once, whatever the back-off.
func (c *Client) reconnect(cause error) {
	c.network.displaced = c.network.displaced || errors.Is(cause, errNetworkChanged)
	c.ua.Abandon()
	if web := c.identity.web; web != nil {
		web.CloseIdleConnections()
	}
	c.reopenPorts()
	c.later(func() { c.tellRegistration(registration.Lost{Cause: cause, Now: true}) })
}

// hurry runs for as long as a priority request is under way. It ends any back-off, and has a
// dead connection found and replaced within about two seconds.
func (c *Client) hurry() {
	if len(c.calls.retrying) == 0 && !c.owesServer() || c.closing {
		return
	}
	c.network.hurryAgain.set(time.Now().Add(hurryPeriod), true)
	c.checkAddress()
	c.later(func() {
		c.ua.Hurry()
		c.tellRegistration(registration.Hurry{})
	})
}

// checkAddress reconnects if the device's address has changed. It sends nothing to find out.
func (c *Client) checkAddress() {
	if c.network.checking {
		return
	}
	c.network.checking = true
	c.spawn(func(ctx context.Context) {
		changed := c.ua.Readdress(ctx)
		c.whileOpen(func() {
			c.network.checking = false
			if changed {
				c.reconnect(errNetworkChanged)
			}
		})
	})
}

// noteNAT reads from a response where the server saw its request come from (RFC 3261 18.2.1).
func (c *Client) noteNAT(res *callsetup.Response) {
	_, params := callsetup.SplitParams(res.Header.Get("Via"))
	if seen, err := netip.ParseAddr(params.Get("received")); err == nil && !sameHost(seen, c.ua.Addr().Addr()) {
		c.displace()
	}
}

func (c *Client) displace() {
	if !c.network.displaced {
		c.network.displaced = true
		c.reopenPorts()
	}
}

// checkDialogs ends the calls and sessions that the server no longer has, which get 481.
func (c *Client) checkDialogs() {
	if c.calls.driver == nil {
		return
	}
	for open := range c.calls.driver.Dialogs() {
		if d, ok := open.(*dialog); ok && d.inner != nil {
			d.inner.Send(&callsetup.Request{Method: callsetup.MethodUpdate}, nil)
		}
	}
}

// silentCall is the silence after which a call may be one whose BYE was lost.
const silentCall = 50 * time.Second

// checkSilentCalls runs after a keep-alive, when asking is unlikely to fail for want of a network.
func (c *Client) checkSilentCalls() {
	doubtful := false
	for _, p := range c.calls.ports {
		if p.machine.Established() && time.Since(p.heard) >= silentCall {
			doubtful, p.heard = true, time.Now()
		}
	}
	if doubtful {
		c.checkDialogs()
	}
}

// reopenPorts has each session show the server where it is now.
func (c *Client) reopenPorts() {
	c.tellPorts(clientmedia.NetworkChanged{Displaced: c.network.displaced})
}

func (c *Client) noteEmergency(o call.Output) {
	switch o.(type) {
	case call.EmergencyChanged, call.AlertReceived:
		c.network.lastEmergency = time.Now()
	}
}

// pressed reports whether the user has a call or has heard of an emergency, and so must not be
// kept waiting by a long back-off.
func (c *Client) pressed() bool {
	return len(c.calls.byID) > 0 || time.Since(c.network.lastEmergency) < emergencyMemory
}
