// Package pidf encodes and decodes the presence documents of MCPTT and MCData
// (3GPP TS 24.379 9.3 and 9A.3, TS 24.282 8.4), and the filters that narrow them.
//
// One [Presence] type serves all of them:
//
//	Document              Entity  Tuple.ID   In each tuple
//	per-user affiliation  user    client ID  Affiliations, by Group
//	per-group affiliation group   user       Affiliations, by Client
//	group dynamic data    group   user       Affiliations and MemberAliases
//	per-user alias        user    client ID  Aliases, by ID; one tuple has all the user's
//	per-alias             alias   user       Aliases, by User
//
// RFC 3863 gives a tuple's id the type xs:ID, yet 3GPP puts a URI there. So real
// documents fail strict validation in that attribute, and ours in nothing else.
//
// Package xmlext describes unknown elements, limits and errors. Encrypted URIs are
// strings like any other here; package callsetup decrypts them.
package pidf
