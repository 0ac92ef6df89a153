// Package mikey distributes the keys of MCPTT with MIKEY-SAKKE (RFC 6509) as
// 3GPP TS 33.180 profiles it.
//
// A [Keyring] seals a [Key] in an I_MESSAGE for another user or a server, and opens
// those it receives. A Key then yields the keys of SRTP and of XML protection.
// [Parse] shows what a message holds without any key. Package kms supplies
// keyrings, from a KMS's documents or from its master secrets.
package mikey
