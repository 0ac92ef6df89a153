// Package presence is the server's side of who is where (3GPP TS 24.379): affiliation
// (9.2.2), functional aliases (9A.2.2) and their binding to groups (9A.4),
// group dynamic data, subscriptions to service settings (7.3.6), regrouping with a
// preconfigured group (16), and the MCData twins of affiliation, aliases and settings (TS 24.282).
//
// A [Function] is the participating and the controlling function in one, and does no
// I/O. Its caller establishes who sent each request. Package affiliation is the
// client's side.
//
// With Config.Routes it also does either part toward other servers: it publishes its users'
// affiliations and aliases to their owners, keeps those of peers' users, passes on what is about
// a peer's user or group, and shares regroups. A peer's requests come from its routing.Link.
//
// As the standard has it, a PUBLISH that names groups or aliases which the user may
// not have is answered 200, and they are left out. That 200 carries the warning for
// the first of them.
package presence
