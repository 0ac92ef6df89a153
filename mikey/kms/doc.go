// Package kms is the key management server of 3GPP TS 33.180 annex D, without its
// HTTP: the documents that it exchanges with clients, their protection under a
// transport key, and a [KMS] that issues users' keys from its master secrets.
//
// A client posts to [InitPath] and [KeyProvPath], reads the answers with
// [ParseResponse] or [Security.OpenResponse], and passes them to [NewKeyring].
package kms
