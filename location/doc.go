// Package location holds MCPTT's location body (TS 24.379 annex F.3) and both
// sides of location reporting (clause 13).
//
// An [Info] is the body: a server's [Configuration] or [Request], or a client's
// [Report]. Coordinates are degrees on WGS 84; the three-byte form of TS 23.032
// appears only on the wire. A [Reporter] takes a configuration, positions, cell
// changes and signalling events, and says when to report what. A [Tracker] is
// the server's side. Neither has a clock or goroutine of its own.
//
// Output is valid against the schema, but for [Velocity], [NRTrackingArea] and
// [SelectionArea]: the schema's patterns for them hold "^" and "$", which XML
// Schema takes literally, so no real value matches. It also misspells the element
// of [Adaptive.InactivePersistence] with a leading space.
package location
