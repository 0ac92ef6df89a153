package generate

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
)

// listID is the Content-ID by which a REFER names its resource list.
const listID = "list@fuzz.invalid"

// Body returns the message's parts with their placeholders filled.
func (m Message) Body(value func(name string) (string, bool)) (body callsetup.Body) {
	for _, p := range m.Parts {
		part := callsetup.Part{ContentType: p.Type, Data: p.Data}
		if !isData(p) {
			part.Data = Fill(p.Data, value)
		}
		if isList(p) {
			part.ContentID = listID
			part.Header.Add("Content-Disposition", "recipient-list")
		}
		body = append(body, part)
	}
	return body
}

// Frame joins a head and a body into a SIP message, with any damage that lies in the framing.
func Frame(head []byte, body callsetup.Body, damage Damage) ([]byte, error) {
	whole, err := body.Join()
	if err != nil {
		return nil, err
	}
	length := len(whole.Data)
	switch damage {
	case NoBoundary:
		whole.ContentType, _, _ = strings.Cut(whole.ContentType, ";")
	case Unclosed:
		if last := bytes.LastIndex(whole.Data, []byte("\r\n--")); last > 0 {
			whole.Data, length = whole.Data[:last], last
		}
	case LongLength:
		length += 100
	case ShortLength:
		length = length/2 - 1
	}
	b := slices.Clone(head)
	if whole.ContentType != "" {
		b = fmt.Appendf(b, "Content-Type: %s\r\n", whole.ContentType)
	}
	if whole.ContentID != "" {
		b = fmt.Appendf(b, "Content-ID: <%s>\r\n", whole.ContentID)
	}
	for _, f := range whole.Header {
		b = fmt.Appendf(b, "%s: %s\r\n", f.Name, f.Value)
	}
	return append(fmt.Appendf(b, "Content-Length: %d\r\n\r\n", length), whole.Data...), nil
}
