// Package transaction is what lies below a SIP agent's dialogs: transactions and the way to the
// wire (RFC 3261 17, 18). A [Network] has sockets of its own, and a [Borrowed] layer uses an
// application's stack. Unless it says otherwise, all here belongs to the agent's loop.
//
// sipgo supplies the Via and URI grammar. A Network does without its transports, which take no
// dialler, reorder messages, and limit UDP size for the whole process.
package transaction

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/netip"

	"github.com/go-mcptt/mcptt/callsetup"
)

// A Layer is all that dialogs need of what lies below them.
type Layer interface {
	// Request sends a request that lacks only its Via. onResponse gets the provisional responses and one
	// final one, which may be made up, and then every further 2xx to an INVITE. It is not called at once.
	Request(req *callsetup.Request, to Flow, onResponse func(*callsetup.Response)) Client
	// Ack sends the ACK of a 2xx, and returns the function that sends it again.
	Ack(ack *callsetup.Request, to Flow) (again func())
	// Load counts the server transactions.
	Load() (all, strangers int)
	Close()
}

// A Client is a request on its way (RFC 3261 17.1).
type Client interface {
	// Cancel ends an INVITE. Its final response follows within 32 seconds of the CANCEL.
	Cancel()
	// Pin returns f, kept to the connection that the request took.
	Pin(f Flow) Flow
	// FailOver moves on from a proxy that has left the request without any response, and reports
	// whether to send that again.
	FailOver() bool
}

// A Server is the way to answer a request (RFC 3261 17.2).
type Server interface {
	// Begin starts to absorb the request's repeats. A response without it leaves no state.
	// tag is the To tag of the responses, and cancelled is called if a CANCEL comes before the final one.
	Begin(tag string, stranger bool, cancelled func())
	// Respond fails only if the response cannot be encoded. again repeats it. If the request's connection
	// has closed, it takes a new one on the flow of its dialog, if it has one (RFC 3261 18.2.2).
	Respond(res *callsetup.Response, dialog *Flow) (again func(), err error)
	// Rejoin returns f, moved to the request's connection if its own has ended and both are with one host.
	Rejoin(f Flow) Flow
}

// Config describes a layer. The fields that sipua.Config has too are described there.
type Config struct {
	Addr, TLSAddr string
	TLS           *tls.Config
	Advertise     netip.Addr
	Proxy         string
	MaxUDPRequest int

	// OnRequest gets each new request but a CANCEL that matches an INVITE, and each ACK.
	OnRequest func(*Arrival)
	// Guarded has the layer tell strangers from known senders.
	Guarded bool
	// MayLog reports whether a stranger's fault gets a line in the log.
	MayLog func(source netip.Addr) bool

	OnOverload   func()
	OnShun       func()
	OnDisconnect func(Flow)
	OnSilence    func()

	ListenPacket func(ctx context.Context, network, address string) (net.PacketConn, error)
	Listen       func(ctx context.Context, network, address string) (net.Listener, error)
	Dial         func(ctx context.Context, network, address string) (net.Conn, error)
	Resolver     *net.Resolver
	Logger       *slog.Logger
}
