package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup/criteria"
	"github.com/go-mcptt/mcptt/callsetup/directory"
	"github.com/go-mcptt/mcptt/internal/flagnames"
	"github.com/go-mcptt/mcptt/sipstack"
)

// The directory's types, so that a program needs only this package.
type (
	// A User is a person or device with its rights. Credentials are in IdentityConfig.
	User = directory.User
	// Rights are what a user may do beyond calling in their groups.
	Rights = directory.Rights
	// A Group is a talk group.
	Group = directory.Group
	// A Member is a user's place in a group.
	Member = directory.Member
	// Service is the settings that hold for all users.
	Service = directory.Service
)

// StandardRights returns what a user in the field needs.
func StandardRights() Rights { return directory.StandardRights() }

// DispatcherRights returns every right.
func DispatcherRights() Rights { return directory.DispatcherRights() }

// Config is what a server starts from. With only users and groups it runs every
// function on free loopback ports.
type Config struct {
	Domain  string // the SIP domain; empty means "mcptt.example"
	PSI     string // public service identity for MCPTT; empty means "sip:mcptt@" + Domain
	DataPSI string // the same for MCData; empty means "sip:mcdata@" + Domain

	Users   []User
	Groups  []Group
	Service Service
	// AdHocCriteria are the program's own ways to describe the users of an ad hoc call, by name. They are as strict as OnEvent.
	AdHocCriteria map[string]criteria.Rule
	// Partners are the other systems whose users share calls with ours.
	Partners []Partner

	// Functions are the parts of the server that run. Zero means all of them.
	Functions Functions

	SIPAddress    string // for UDP and TCP; empty means "127.0.0.1:0"
	SIPTLSAddress string // empty means no SIP over TLS
	// SIP, if set, is the application's own SIP stack, and the server opens no socket for SIP. SIPAddress
	// then only gives the host for media, and its default is the stack's address. SIPTLSAddress says
	// where the stack listens for TLS.
	SIP sipstack.Transactions
	// HTTPAddress is where login, keys and documents are served, over TLS if that is
	// set. Empty means nowhere: mount [Server.Handler] on a server of your own.
	HTTPAddress string
	// BaseURL is how clients reach the HTTP side. Empty means at HTTPAddress.
	BaseURL string
	TLS     *tls.Config
	// PublicAddress is the address that clients are told for SIP and media. It is
	// needed behind NAT. Zero means that of SIPAddress or, where that is a wildcard,
	// of the host's first interface with a global address.
	PublicAddress netip.Addr
	// MaxUDPRequest is the size above which a SIP request goes by TCP if the client
	// takes a connection (RFC 3261 18.1.1). Zero means 1300.
	MaxUDPRequest int

	Media     MediaConfig
	Identity  IdentityConfig
	Presence  PresenceConfig
	Data      DataConfig
	Location  LocationConfig
	MBMS      MBMSConfig
	Documents DocumentsConfig
	Rates     RatesConfig

	// Store keeps secrets and groups across restarts. With none, each start makes new
	// keys, and clients have to log in again.
	Store Store
	// Cluster, if set, makes the server one node of several.
	Cluster *ClusterConfig

	Logger *slog.Logger // nil logs nothing
	// OnEvent is given every event from the start, one at a time, as it happens. Signalling or a call's
	// floor control waits for it, so it must be quick and must not call the server. Where that is too
	// strict, use [Server.Events].
	OnEvent func(Event)
	// SyncEvents, if set, returns once the events that OnEvent has been given would outlast a crash, or gives
	// up within a second. No client hears of an emergency or an alert until then. Running calls do not wait.
	SyncEvents func()
	// Record is given each talk burst of a group that has Record set, and returns where its speech is
	// to go. It is as strict as OnEvent, and several calls may use it at once.
	Record func(*Burst) Recording

	// The network. Nil means the operating system's.
	ListenPacket func(ctx context.Context, network, address string) (net.PacketConn, error)
	Listen       func(ctx context.Context, network, address string) (net.Listener, error)
	Dial         func(ctx context.Context, network, address string) (net.Conn, error)

	sipDial func(ctx context.Context, network, address string) (net.Conn, error) // Dial, with no default
}

// MediaConfig sets up the media plane.
type MediaConfig struct {
	// MinPort and MaxPort bound the UDP ports for media and floor control. A call
	// leg or pre-established session takes a block of four. Zero means 10000 to 59999.
	MinPort, MaxPort uint16
	// MinSharedPort and MaxSharedPort bound up to 1,024 ports, in blocks of four, that serve any number of clients
	// which support multiplexing (TS 24.380 4.3.3). Others still need the ports above. Zero means that none are shared.
	MinSharedPort, MaxSharedPort uint16
	// MaxLegs bounds call legs and pre-established sessions together. Past it, calls
	// are refused with 500, except that a tenth more is kept for emergencies. Zero
	// means 10,000.
	MaxLegs int
	// FloorRate and PacketRate are how many floor messages and RTP packets a second
	// are taken from one leg, in bursts of up to two seconds' worth. Zero means 20
	// and 200, and a negative rate means no limit.
	FloorRate, PacketRate int
	// RequestAcks sets the bit that asks for a Floor Ack on the floor messages that have one.
	RequestAcks bool

	_ [0]func() // not comparable, so that it can gain any kind of field
}

func (c MediaConfig) sharedPortsFit() bool {
	low, high := c.MinSharedPort, c.MaxSharedPort
	return low == 0 && high == 0 || low > 0 && len(blocksIn(low, high)) > 0 && high-low < maxSharedPorts
}

// Functions is a set of the server's parts.
type Functions uint16

// The parts of a server. Each runs without the others.
const (
	FunctionCalls     Functions = 1 << iota // participating and controlling functions, floor control, media
	FunctionPresence                        // affiliation, functional aliases, settings, regroup
	FunctionData                            // MCData short data
	FunctionLocation                        // location configuration, requests and reports
	FunctionMBMS                            // bearer announcements and multicast delivery
	FunctionRegistrar                       // SIP registrar
	FunctionLogin                           // OpenID Connect identity server
	FunctionKMS                             // key management server
	FunctionDocuments                       // configuration and group management servers
)

func (f Functions) String() string {
	if f == 0 {
		return "all"
	}
	return flagnames.Join(uint64(f), "calls", "presence", "data", "location", "MBMS", "registrar", "login", "KMS", "documents")
}

func (c *Config) runs(f Functions) bool { return c.Functions == 0 || c.Functions&f != 0 }

func (c Config) withDefaults() (Config, error) {
	c.Domain = cmp.Or(c.Domain, "mcptt.example")
	c.PSI = cmp.Or(c.PSI, "sip:mcptt@"+c.Domain)
	c.DataPSI = cmp.Or(c.DataPSI, "sip:mcdata@"+c.Domain)
	c.Service = c.Service.WithDefaults()
	if c.SIP != nil {
		c.SIPAddress = cmp.Or(c.SIPAddress, c.SIP.Addr().String())
	}
	c.SIPAddress = cmp.Or(c.SIPAddress, "127.0.0.1:0")
	c.Media.MinPort = cmp.Or(c.Media.MinPort, 10000)
	c.Media.MaxPort = cmp.Or(c.Media.MaxPort, 59999)
	c.Media.MaxLegs = cmp.Or(c.Media.MaxLegs, 10000)
	if c.Logger == nil {
		c.Logger = slog.New(slog.DiscardHandler)
	}
	if c.ListenPacket == nil {
		c.ListenPacket = new(net.ListenConfig).ListenPacket
	}
	if c.Listen == nil {
		c.Listen = new(net.ListenConfig).Listen
	}
	c.sipDial = c.Dial
	if c.Dial == nil {
		c.Dial = new(net.Dialer).DialContext
	}
	switch {
	case int(c.Media.MaxPort)-int(c.Media.MinPort) < 7:
		return c, errors.New("server: Media.MinPort to MaxPort must span at least 8 ports")
	case !c.Media.sharedPortsFit():
		return c, errors.New("server: Media.MinSharedPort to MaxSharedPort must span 4 to 1,024 ports from an even one")
	case c.Media.MaxLegs < 0:
		return c, errors.New("server: Media.MaxLegs is negative")
	case c.Identity.IPsec != nil && c.Identity.SetAssociations == nil:
		return c, errors.New("server: Identity.IPsec needs SetAssociations")
	case c.SIPTLSAddress != "" && c.TLS == nil && c.SIP == nil:
		return c, errors.New("server: SIPTLSAddress needs TLS")
	}
	return c, cmp.Or(c.Cluster.check(&c), c.Service.Timers.Check())
}
