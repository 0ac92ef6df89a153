// Package sipstack is where an application's own SIP stack joins this library.
//
// The joint is the transaction boundary of RFC 3261 5. The stack keeps its sockets and its
// transactions, and shows them as [Transactions]. The library does all that lies above:
// dialogs, session timers, reliable provisional responses, glare and subscriptions.
//
// Give a Transactions to client.Config.SIP or server.Config.SIP, or to package useragent to run
// the bare machines. Package sipgobridge makes one of a sipgo.UserAgent.
package sipstack

import (
	"context"
	"net/netip"
	"strconv"

	"github.com/go-mcptt/mcptt/callsetup"
)

// Transactions is the transaction and transport layers of a SIP stack (RFC 3261 17, 18).
//
// Only Open and Close may block. Messages to one peer must leave in the order in which they
// were handed over, and must not be changed. The functions that the stack is given may be
// called from any goroutine, in the order in which the messages arrived.
type Transactions interface {
	// Addr returns where the stack listens by UDP and TCP. The host may be a wildcard.
	Addr() netip.AddrPort

	// Open starts to hand requests to user. ctx bounds only the opening.
	Open(ctx context.Context, user User) error

	// Request starts a client transaction for a request that lacks only its Via. The stack adds
	// that, repeats the request, and acknowledges the failure of an INVITE.
	//
	// It gives onResponse each response, and for 32 seconds every further 2xx to an INVITE. If none
	// comes it makes up a 408, and if the request cannot be sent a 503, with no header (RFC 3261 8.1.3.1).
	//
	// cancel sends CANCEL for an INVITE. It is called at most once, and only after a provisional response.
	Request(req *callsetup.Request, to Peer, onResponse func(*callsetup.Response)) (cancel func())

	// Ack adds a Via to the ACK of a 2xx and sends it, outside any transaction. again sends the same ACK once more.
	Ack(ack *callsetup.Request, to Peer) (again func())

	// Close sends what can leave at once, and stops calling the user. The stack itself goes on running.
	Close()
}

// TagPrefix starts the library's tags on an application's stack. A request whose To tag has it is the
// library's, so a stack can be shared without keeping a list of the library's dialogs.
const TagPrefix = "mcptt-"

// A User is the library's side of the boundary: the transaction user of RFC 3261 5.
type User struct {
	// SentBy returns the address to put in Via, which is no wildcard.
	SentBy func(Transport) netip.AddrPort

	// Receive takes each new request, and each ACK of a 2xx. It blocks while the library is behind.
	//
	// The stack absorbs repeats, and answers a CANCEL that matches an INVITE. It then calls cancelled,
	// and should leave the 487 to the library, which may have accepted the INVITE meanwhile.
	Receive func(Incoming) (cancelled func())

	// Disconnected is told that a TCP or TLS connection has ended, if the stack can tell.
	// For one that the stack dialled, Addr is as it was in the request that caused that.
	Disconnected func(Peer)

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// An Incoming is a request that a stack has received, with its server transaction.
type Incoming struct {
	Request *callsetup.Request
	// BodyErr is the [callsetup.ErrBadBody] that came with Request, if any. The request is then refused.
	BodyErr error
	// From needs only Transport, Source and Connection.
	From Peer
	// Respond sends a whole response, and must not block. It is not called for an ACK. A 2xx to an INVITE
	// and a reliable provisional response are handed in again each time that they are to be repeated.
	Respond func(res *callsetup.Response, to Peer)

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// A Peer is the next hop. It counts for more than any Route or Request-URI, which gets through NAT.
type Peer struct {
	Transport Transport
	// Addr is the host:port where the peer listens. The host may be a name.
	Addr string
	// Source is where the peer's request came from, if it sent one. By TCP or TLS, use that
	// connection while it is open, and only then dial Addr.
	Source netip.AddrPort
	// Connection numbers the TCP or TLS connection from Source. Zero is none, and no number is used twice.
	Connection uint64
	// BehindNAT says that dialling Addr is in vain, so a large request stays on UDP.
	BehindNAT bool

	_ [0]func() // not comparable, so that it can gain any kind of field
}

// A Transport carries SIP.
type Transport uint8

// The transports.
const (
	UDP Transport = iota
	TCP
	TLS
)

// String returns the name used in Via.
func (t Transport) String() string {
	if t > TLS {
		return "Transport(" + strconv.Itoa(int(t)) + ")"
	}
	return [...]string{"UDP", "TCP", "TLS"}[t]
}
