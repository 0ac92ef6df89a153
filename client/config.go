package client

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/netip"

	"github.com/go-mcptt/mcptt/config"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sipstack"
)

// Config describes a client. Proxy is required, unless it only works off-network. So are User and Server, unless a
// login finds them. The client keeps the documents and keys, which must not be changed.
type Config struct {
	User     string // the MCPTT ID
	PublicID string // the SIP identity; the default is User
	ClientID string // a UUID URN, to be kept across restarts; the default is random
	// InstanceID names the device, such as "urn:gsma:imei:35209900-176148-0" (TS 23.003 13.8).
	// It selects the UE configuration, and is registered as +sip.instance. The default is ClientID.
	InstanceID string
	// Server is the public service identity of the participating function. The
	// default is the one in the initial configuration.
	Server string

	// Proxy is where all SIP goes, such as "sip:192.0.2.1:5060" or
	// "sip:mcptt.example.org:5061;transport=tls". Add ";lr" for an outbound proxy. A name
	// with no port is looked up by NAPTR and SRV (RFC 3263).
	Proxy string
	// AnySource accepts requests from anywhere. Otherwise, if Proxy holds an IP
	// address, they must come from it.
	AnySource bool
	// SIPAddress is where to listen for SIP, by UDP and TCP. Media use free ports on its
	// host. The default is ":0". If it and Proxy are on loopback, Proxy's IP version is used.
	SIPAddress string
	// SIP, if set, is the application's own SIP stack, and the client opens no socket for SIP.
	// SIPAddress then only gives the host for media, and its default is the stack's address.
	SIP sipstack.Transactions
	// PublicAddress is the IP address given to others. The default is SIPAddress's or, for a
	// wildcard, the one that reaches Proxy.
	PublicAddress netip.Addr
	// TLS is for SIP and HTTP. Nil verifies servers against the system's roots.
	TLS *tls.Config

	Documents Documents
	Keys      Keys

	Calls           CallConfig
	Identity        IdentityConfig
	DocumentServers DocumentServerConfig
	Presence        PresenceConfig
	Data            DataConfig
	Location        LocationConfig
	MBMS            MBMSConfig
	Direct          *DirectConfig // nil for a client that works only on the network

	// These replace the operating system's network.
	ListenPacket    func(ctx context.Context, network, address string) (net.PacketConn, error)
	Listen          func(ctx context.Context, network, address string) (net.Listener, error)
	Dial            func(ctx context.Context, network, address string) (net.Conn, error)
	ListenMulticast func(ctx context.Context, group netip.AddrPort) (net.PacketConn, error)
	// Resolver looks Proxy up. Nil is the system's or, given a Dial, leaves the name to that.
	Resolver *net.Resolver

	Logger *slog.Logger // optional

	listenShared func(ctx context.Context, network, address string) (net.PacketConn, error) // ListenPacket, for the port of MONP
	awaitsServer bool                                                                       // it starts from its file, since no server answers
	sipDial      func(ctx context.Context, network, address string) (net.Conn, error)       // Dial, with no default
	// followsNodes says that Proxy is an initial configuration's, so that another node's can replace it.
	followsNodes bool
	origins      *origins
}

// Documents are the configuration documents in force. Their permissions, limits,
// priorities and timers govern the client. One that is missing restricts nothing, and
// leaves refusing to the server.
type Documents struct {
	Initial *config.InitialConfig
	UE      *config.UEConfig
	Profile *config.UserProfile
	Service *config.ServiceConfig
	Groups  []*config.Group
}

// Keys are the secrets of TS 33.180. What has no key travels in the clear, except
// the speech and data of a group whose document does not waive protection.
type Keys struct {
	Ring   *mikey.Keyring         // the user's identity keys, for private calls
	CSK    *mikey.Key             // shared with the server, for XML bodies and floor control
	Groups map[string][]mikey.Key // each group's master keys, oldest first
}
