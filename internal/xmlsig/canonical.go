package xmlsig

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/go-mcptt/mcptt/internal/textio"
)

const (
	inclusive   = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	inclusive11 = "http://www.w3.org/2006/12/xml-c14n11"
	exclusive   = "http://www.w3.org/2001/10/xml-exc-c14n#"
	comments    = "WithComments"
)

// Canonicalising copies each subtree and its namespaces at every level, and runs
// before the sender is known. A signature has about 12 elements on 5 levels.
const (
	maxSize       = 4 << 20
	maxDepth      = 24
	maxElements   = 20_000
	maxAttributes = 16      // on one element
	maxAttrSize   = 4 << 10 // all of them together
)

// Parse reads a document with its prefixes, which signatures depend on.
func Parse(data []byte) (*etree.Element, error) {
	if len(data) > maxSize {
		return nil, fmt.Errorf("signed XML of %d octets, at most %d", len(data), maxSize)
	}
	text, _, err := textio.Decode(data)
	if err != nil {
		return nil, err
	}
	doc := etree.NewDocument()
	doc.ReadSettings.MaxDepth = maxDepth
	doc.ReadSettings.CharsetReader = func(_ string, converted io.Reader) (io.Reader, error) { return converted, nil }
	// Senders written in C can leave a NUL after the document.
	if err := doc.ReadFromBytes(bytes.TrimRight(text, "\x00")); err != nil {
		return nil, err
	}
	if len(doc.ChildElements()) != 1 {
		return nil, errors.New("signed XML needs one root element")
	}
	budget := maxElements
	return doc.Root(), checkLimits(doc.Root(), &budget)
}

func checkLimits(e *etree.Element, budget *int) error {
	size := 0
	for _, a := range e.Attr {
		size += len(a.Space) + len(a.Key) + len(a.Value)
	}
	*budget -= 1 + len(e.Child)
	if *budget < 0 || len(e.Attr) > maxAttributes || size > maxAttrSize {
		return fmt.Errorf(
			"signed XML has more than %d nodes, or %d attributes or %d octets of them on one element",
			maxElements,
			maxAttributes,
			maxAttrSize,
		)
	}
	for _, c := range e.ChildElements() {
		if err := checkLimits(c, budget); err != nil {
			return err
		}
	}
	return nil
}

// Canonical returns an element in Canonical XML 1.0.
func Canonical(e *etree.Element) ([]byte, error) {
	return apply(e, dsig.MakeC14N10RecCanonicalizer())
}

// canonicalize applies the algorithm that a CanonicalizationMethod or Transform names.
func canonicalize(e, method *etree.Element) ([]byte, error) {
	var prefixes string
	if method != nil {
		if list := method.SelectElement("InclusiveNamespaces"); list != nil {
			prefixes = list.SelectAttrValue("PrefixList", "")
		}
	}
	switch algorithm(method) {
	case inclusive, inclusive11:
		return Canonical(e)
	case inclusive + "#" + comments, inclusive11 + "#" + comments:
		return apply(e, dsig.MakeC14N10WithCommentsCanonicalizer())
	case exclusive:
		return apply(e, dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList(prefixes))
	case exclusive + comments:
		return apply(e, dsig.MakeC14N10ExclusiveWithCommentsCanonicalizerWithPrefixList(prefixes))
	}
	return nil, fmt.Errorf("unknown canonicalisation %.80q", algorithm(method))
}

// apply works on a copy that declares the namespaces in scope: goxmldsig's
// canonicalisers change their input, or let an ancestor's declaration override the
// element's own.
func apply(e *etree.Element, c dsig.Canonicalizer) ([]byte, error) {
	detached := e.Copy()
	for ancestor := e.Parent(); ancestor != nil; ancestor = ancestor.Parent() {
		for _, a := range ancestor.Attr {
			if (a.Space == "xmlns" || a.FullKey() == "xmlns") && !declares(detached, a) {
				detached.CreateAttr(a.FullKey(), a.Value)
			}
		}
	}
	return c.Canonicalize(detached)
}

func declares(e *etree.Element, declaration etree.Attr) bool {
	for _, a := range e.Attr {
		if a.Space == declaration.Space && a.Key == declaration.Key {
			return true
		}
	}
	return false
}
