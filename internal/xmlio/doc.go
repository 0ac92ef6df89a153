// Package xmlio is the module's one XML reader and writer. It maps a schema to a
// flat struct by tags, stated once for both directions:
//
//	type Info struct {
//		SessionType string        `xmlio:"mcptt-Params/session-type"`
//		Emergency   *bool         `xmlio:"mcptt-Params/emergency-ind,wrap=mcpttBoolean"`
//		Members     []string      `xmlio:"list/rl:entry*/@uri"`
//		Extra       *xmlext.Extra
//	}
//
//	var codec = xmlio.New[Info](xmlio.Schema{Root: "mcpttinfo", Namespace: "urn:…"})
//
// # Paths
//
// A tag starts with a path from the struct's own element. Fields are written in
// their order, and those that share a step share that element. Untagged fields
// are skipped.
//
//	a/b     child b of child a; a step is in its parent's namespace
//	p:a     a step in the namespace Schema.Prefixes["p"]
//	a|b     written as a, read as either
//	a/@x    an attribute; @xml:lang and @p:x are qualified
//	.       the text of the struct's own element
//	a*/b    for a slice, the step that repeats; the last one by default
//	@x      on a blank field with no default, an attribute that is read and dropped
//	a/*     on a blank field, where unknown children of a are written
//
// # Types
//
// A field is a string, bool, integer, float, time.Time, time.Duration (xs:duration),
// []byte (xs:hexBinary), a type with MarshalText and UnmarshalText, an
// xmlext.Element (the element as it is), a struct with tags of its own, or a pointer
// to or slice of those. A zero value is not written, so an optional scalar is a
// pointer. An enumeration is best a string type, which carries new values too.
//
// A field of type *xmlext.Extra needs no tag. It keeps what is unknown or encrypted
// below its struct, down to the next struct that has one. The root must have one,
// and so should list items, or their extras go by position when the list changes.
//
// # Options
//
//	always       write even a zero value, whenever the parent element is written;
//	             on a blank field (_ struct{}), write that element even if empty
//	default=V    like always, writing V for a zero value; on a blank field, a constant
//	required     like always, but an error if missing on reading, or an empty string or slice on writing
//	flag         a bool that is true when the element is present
//	wrap=NAME    the value is in child NAME, under type="Normal"; bare text is read too
//	nest=NAME    like wrap, with no type attribute
//	also=PATH    another place to read the element from; may be repeated
//	alias=PATH   on a blank field: the children of PATH are read from this element too
//	inline       a struct whose fields count as this one's, below the path if there is one
//	enum=A|B     an integer that is 1 for A and 2 for B; other text is an error
//	seconds, ms  a time.Duration as a number
//	base64       a []byte as xs:base64Binary
//	as=NAME      convert with Schema.Converters[NAME]
//
// # Reading
//
// Order does not matter, and values are trimmed. An element with no namespace, or
// with the wrong one of the schema's namespaces, matches by its local name, and so
// does one on the wrong side of an anyExt. Of repeated single elements the first
// counts and the others are kept as unknown. An empty number is absent.
package xmlio
