// Package mcptt is the root of a library for 3GPP Mission Critical Push To Talk.
// It holds no code: import the packages you need.
package mcptt
