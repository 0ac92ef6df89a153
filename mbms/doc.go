// Package mbms carries MCPTT group calls over multicast bearers (TS 24.379
// clause 14, TS 24.380 clauses 8.4 and 10).
//
// A server announces a bearer, named by a [TMGI], in an [Info] body that travels
// in a SIP MESSAGE; clients report in the same body what they listen to. On the
// bearer itself, [Message] values (MCMC) say which group's speech is where.
//
// A 5G MBS session (TS 24.379 clause 14B) is a bearer with a [Mode]: the same types and machines serve it.
//
// [Listener] is the client's side. [Scheduler] is the server's: it knows the
// bearers and who listens to them, and moves calls on and off them.
// The machines do no I/O and read no clock: Handle takes the time and one
// event and returns what to do, and Deadline says when to hand in a [Tick]. They
// are not safe for concurrent use. [Duplicates] drops what a client receives by
// both unicast and multicast while it moves between them.
package mbms
