// Package partner is the SIP interface between a participating and a controlling function on
// different servers (3GPP TS 24.379 6.3). Package server does not use it yet.
//
// [Routes] say which [Peer] is the home of a group or a user. [Controlling] hosts this server's calls,
// for its own clients and for the users of peers. [Participating] takes this server's clients into
// calls that a peer hosts. [Owner] keeps the affiliations of peers' users to our groups, and [Publisher]
// those of our users to theirs. Each is a [callsetup.Machine] that runs without the others.
//
// To a driver, a peer is the client that [Link] returns. The caller must authenticate the link, as by
// mutual TLS, before it names the peer as a request's sender: no header is proof of that.
//
// Pre-arranged, chat and private calls on demand are built, with their upgrades, cancellations and
// alerts, and affiliation. Any other procedure between servers is refused with 501.
package partner
