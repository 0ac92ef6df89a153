// Package config encodes and decodes the documents that configure MCPTT and MCData:
// groups and their keys (3GPP TS 24.481), UE, user and service configuration
// (TS 24.484), and the XCAP paths and notifications that deliver them.
//
// MCVideo content, and much of what is for the ProSe layer, has no fields. It is kept in each
// struct's Extra, so a document that is read and written again loses nothing.
// Package xmlext describes that, and the limits and errors.
//
// An empty string, a nil pointer, a zero duration or an Unset permission is an
// absent element. An element that its schema demands is always written, with the
// specification's default where there is one.
package config

// Namespaces shared by several documents.
const (
	listServiceNamespace  = "urn:oma:xml:poc:list-service"
	commonPolicyNamespace = "urn:ietf:params:xml:ns:common-policy"
	groupKeysNamespace    = "urn:3gpp:ns:mcpttGKTP:1.0"
)
