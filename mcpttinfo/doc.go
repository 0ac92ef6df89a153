// Package mcpttinfo encodes and decodes the XML bodies that say what an MCPTT
// request is about (3GPP TS 24.379 annex F): mcptt-info, the affiliation command
// and the regroup body.
//
// An empty string, a nil pointer or a zero time is an absent element, so false and
// absent stay distinct. Output is in schema order. Input may have any prefixes,
// order and encoding, and values with or without their mcpttURI wrappers.
// Package xmlext describes unknown elements, encrypted values, limits and errors.
package mcpttinfo
