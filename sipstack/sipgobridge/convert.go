package sipgobridge

import (
	"math"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
)

// verbatim returns a parser that keeps each header as the text it is, so that sipgo writes what it was given.
func verbatim() *sip.Parser {
	length := sip.HeadersParser{"content-length": sip.DefaultHeadersParser()["content-length"]}
	parser := sip.NewParser(sip.WithHeadersParsers(length))
	parser.MaxMessageLength = math.MaxInt32
	return parser
}

// fromSipgo returns what [callsetup.ParseMessage] does.
func fromSipgo(m sip.Message) (callsetup.Message, error) {
	text := m.String()
	for _, h := range m.GetHeaders("Contact") {
		contact, parsed := h.(*sip.ContactHeader)
		if !parsed {
			continue
		}
		// sipgo puts a second pair of quotes around a quoted value with a space, such as a list of feature tags.
		for _, param := range contact.Params {
			if strings.HasPrefix(param.V, `"`) && strings.ContainsAny(param.V, " \t") {
				text = strings.Replace(text, `="`+param.V+`"`, "="+param.V, 1)
			}
		}
	}
	return callsetup.ParseMessage([]byte(text))
}
