// Package client is an MCPTT client (3GPP TS 24.379 and TS 24.380): the sockets and
// the clock around the pure machines of packages call and floor.
//
// Make a [Client] with [New], act through its methods and those of its calls, and
// learn what others do from [Client.Events]. All methods are safe from any goroutine.
// Those that take a context wait for the server's answer. If it refuses, the error is
// a [*callsetup.Refusal] with the SIP status and the MCPTT warning.
package client
