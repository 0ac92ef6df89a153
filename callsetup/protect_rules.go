package callsetup

import "github.com/go-mcptt/mcptt/xmlext"

// isSensitiveElement reports whether the content of e is encrypted in a document
// with that root. Only elements that their schema lets hold EncryptedData are.
func isSensitiveElement(root string, e *xmlext.Element) bool {
	switch root {
	case "mcpttinfo", "mcdatainfo":
		switch e.Name.Local {
		case "mcptt-access-token", "mcptt-client-id", "mcptt-request-uri", "mcptt-calling-user-id",
			"mcptt-called-party-id", "mcptt-calling-group-id", "associated-group-id", "originated-by",
			"mcdata-access-token", "mcdata-client-id", "mcdata-request-uri", "mcdata-calling-user-id",
			"mcdata-called-party-id", "mcdata-calling-group-id",
			"emergency-ind", "alert-ind", "imminentperil-ind":
			// MCData's schema gives some of these a simple type (TS 24.282 D.1.2).
			return root == "mcpttinfo" || len(e.Children) > 0
		}
		// Functional aliases and the other identities of later releases.
		return len(e.Children) == 1 && (e.Children[0].Name.Local == "mcpttURI" || e.Children[0].Name.Local == "mcdataURI")
	case "location-info":
		switch e.Name.Local {
		case "longitude", "latitude", "altitude", "horizontalaccuracy", "verticalaccuracy",
			"CurrentServingEcgi", "NeighbouringEcgi", "MbmsSaId", "MbsfnArea",
			"CurrentServingNcgi", "CL_NeighbouringNcgi", "CL_5GMbsfsaArea":
			return len(e.Children) > 0 // a configuration asks for them with empty elements
		}
	}
	return false
}

// isSensitiveAttribute reports whether an attribute is encrypted as a URI.
func isSensitiveAttribute(root, element, attribute string) bool {
	switch [...]string{root, element, attribute} {
	case [...]string{"resource-lists", "entry", "uri"},
		[...]string{"presence", "presence", "entity"},
		[...]string{"presence", "tuple", "id"},
		[...]string{"presence", "affiliation", "group"},
		[...]string{"presence", "affiliation", "client"},
		[...]string{"presence", "functionalAlias", "functionalAliasID"},
		[...]string{"presence", "functionalAlias", "user"},
		[...]string{"presence", "groupStatus", "ModifiedBy"},
		[...]string{"xcap-diff", "document", "sel"},
		[...]string{"xcap-diff", "element", "sel"},
		[...]string{"conference-info", "conference-info", "entity"},
		[...]string{"conference-info", "user", "entity"}:
		return true
	}
	return false
}

// hasSensitiveValues reports whether documents with that root can hold any.
func hasSensitiveValues(root string) bool {
	switch root {
	case "mcpttinfo", "mcdatainfo", "location-info", "resource-lists", "presence", "conference-info", "xcap-diff":
		return true
	}
	return false
}
