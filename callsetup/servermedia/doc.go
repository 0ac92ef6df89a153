// Package servermedia is the media of a call at the server's end: floor control, its keys,
// finding clients behind NAT, and forwarding speech. Datagrams go in and datagrams come out.
// It owns no socket and reads no clock.
//
// An [Endpoint] stands for the ports of one dialog, from participating's OpenPorts to its
// ClosePorts. It takes every datagram that arrives there. A pre-established session has one
// that outlives its calls. A [Call] lasts from controlling's StartMedia to its StopMedia, and
// joins endpoints together. [Keys] belong to a client, and [Bearers] to the whole server.
//
// A Call and the endpoints attached to it are one machine: use them from one goroutine or
// under one lock, and ask the Call for its deadline after an event for any of them. Different
// calls may run in parallel, since Keys and Bearers are safe for concurrent use.
package servermedia
