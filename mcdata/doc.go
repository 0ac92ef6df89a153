// Package mcdata encodes and decodes the bodies of 3GPP Mission Critical Data
// (TS 24.282): the mcdata-info XML body, and the binary messages of the short data
// service (clause 15).
//
// A short message is a [Signalling] and a [Data], each in a MIME part of its own. A
// [Notification] reports its delivery. Unknown elements of the binary messages are
// kept, and decoded values share no memory with the input. Package xmlext describes
// the same for XML, with its encrypted values, limits and errors.
package mcdata
