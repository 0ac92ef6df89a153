// Package participating is the participating MCPTT function of 3GPP TS 24.379: the
// side of a server that speaks SIP to clients.
//
// A [Function] checks each request against the user's profile, hands what is allowed
// to a controlling function, and turns that function's decisions into messages. Calls
// run on demand or inside pre-established sessions. It also relays the MESSAGE
// procedures between users: call-back, remotely initiated calls, remote group change.
//
// With Routes in its configuration it also speaks SIP to other servers (TS 24.379 6.3): it takes its clients into
// the calls that a peer hosts, and a peer's users into those of its own controlling function. With no groups it is
// thus a participating function alone, and with no users a controlling function alone.
//
// The caller authenticates clients and peers, protects bodies, runs SIP transactions and
// dialogs, and moves media.
package participating
