// Package participating is the participating MCPTT function of 3GPP TS 24.379: the
// side of a server that speaks SIP to clients.
//
// A [Function] checks each request against the user's profile, hands what is allowed
// to a controlling function, and turns that function's decisions into messages. Calls
// run on demand or inside pre-established sessions. It also relays the MESSAGE
// procedures between users: call-back, remotely initiated calls, remote group change.
//
// The caller authenticates clients, protects bodies, runs SIP transactions and
// dialogs, and moves media.
package participating
