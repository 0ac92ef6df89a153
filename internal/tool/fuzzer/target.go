// Package fuzzer is mcptt fuzz. It plays rounds of generated messages against one client or server,
// judges what comes back, and shrinks a round that fails to a short script. See docs/fuzz.md.
package fuzzer

import (
	"context"
	"net"
	"net/netip"
	"slices"

	"github.com/go-mcptt/mcptt/callsetup/registration"
	"github.com/go-mcptt/mcptt/internal/tool/conform/line"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// A Target is an implementation that is ready to be tested, and all that it takes to talk to it.
type Target struct {
	// SIP is where all SIP goes, whatever a Contact, Via or redirection says.
	SIP netip.AddrPort
	// OtherHosts are the target's too, beside the host of SIP. Nothing goes to any other.
	OtherHosts []netip.Addr
	Local      netip.Addr // to send from
	Transport  target.Transport
	Network    Network

	Server, DataServer string // public service identities; without the second, short data goes to the first
	Home               string // the Request-URI of a REGISTER
	Group              string
	// Users are two members of the group. Against a client, the first is its user.
	Users     [2]User
	Protected bool

	Client *Client // nil for a server

	// Stopped, if set, says why the target's process has ended, or returns nil while it runs.
	Stopped func() error
	// Close, if set, is called when the target is no longer needed.
	Close func()
}

// named reports whether the user has named a host as the target's.
func (t *Target) named(host netip.Addr) bool {
	return host.Unmap() == t.SIP.Addr() || slices.Contains(t.OtherHosts, host.Unmap())
}

// A User is one subscriber.
type User struct {
	ID, DataID, PublicID, ClientID string
	Token                          func(context.Context) (string, error) // renews it in time
	Credentials                    registration.Credentials
	Keys                           *mikey.Keyring // in a protected run
}

// A Client is what there is to know of a client under test, once it has logged in to simulated servers.
type Client struct {
	Contact    string
	CSK, GMK   mikey.Key
	ServerKeys *mikey.Keyring
	// TakeSIP diverts what comes to the simulated server's SIP port, and returns its UDP socket.
	TakeSIP func(datagram func(data []byte, from net.Addr), stream func(net.Conn)) net.PacketConn
	// Ask has the user do something, and is nil if there is no program for that.
	Ask func(line.Word, line.Values) <-chan line.Line
}

// A Network opens sockets. Tests use one in memory.
type Network interface {
	ListenPacket(ctx context.Context, network, address string) (net.PacketConn, error)
	Listen(ctx context.Context, network, address string) (net.Listener, error)
	Dial(ctx context.Context, network, address string) (net.Conn, error)
}

// System is the operating system's network, seen from one local address.
type System struct {
	net.ListenConfig
	Local netip.Addr
}

// Dial connects by TCP.
func (s *System) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(s.Local, 0))}
	return dialer.DialContext(ctx, network, address)
}
