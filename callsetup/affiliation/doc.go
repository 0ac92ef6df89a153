// Package affiliation is the client's side of MCPTT presence (3GPP TS 24.379):
// affiliation to groups (9.2.1), functional aliases (9A.2.1), both also by location
// and rules, group dynamic data, service settings (7.2.4), and regrouping with a
// preconfigured group (16). With [Config].MCData it speaks TS 24.282 instead.
//
// A [Machine] does no I/O. Its caller sends the requests that it gives, and hands
// back responses, NOTIFYs and MESSAGEs. Package presence is the server's side.
//
// The standard has a client publish its whole set of groups each time, and has the
// server answer 200 even when it grants none. So the machine subscribes to the user's
// own state, builds each set on what the server last notified, and reports a change
// as done only when a notification shows it. It restores that state and its
// subscriptions when the server has lost them.
package affiliation
