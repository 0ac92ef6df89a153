package floor

// A Parser decodes as [ParseMessage] does, but into messages that it keeps: one of each type. So it
// allocates nothing for the usual fields of a call's floor messages, except for a string that is not
// among the last 16 that it has made. The zero value is ready to use, by one goroutine at a time.
//
// A message, and all that it points to, is overwritten by the parser's next one. Only its strings
// last. So hand none to a machine, which may keep it.
type Parser struct {
	_ [0]func() // not comparable, so that it can gain any kind of field

	messages [TypeAcknowledgement + 1]Message
	scalars  scalars
	texts    recentTexts
}

// ParseMessage decodes the first message of data, and returns what follows it.
func (p *Parser) ParseMessage(data []byte) (m Message, rest []byte, err error) {
	return parseFirst(p, data)
}

// message returns an empty message of that type, or nil if there is no such type. A nil parser allocates it.
func (p *Parser) message(t Type) (Message, *scalars) {
	if p == nil || int(t) >= len(p.messages) {
		return newMessage(t)
	}
	if m := p.messages[t]; m != nil {
		m.reset()
	} else {
		p.messages[t], _ = newMessage(t)
	}
	p.scalars = scalars{texts: &p.texts}
	return p.messages[t], &p.scalars
}

// recentTexts are the last strings that a parser has made. The same few users take turns to talk.
type recentTexts struct {
	texts [16]string
	next  int
}

func (r *recentTexts) text(v []byte) string {
	if r == nil {
		return string(v)
	}
	for i := range r.texts {
		if r.texts[i] == string(v) {
			return r.texts[i]
		}
	}
	text := string(v)
	r.texts[r.next], r.next = text, (r.next+1)%len(r.texts)
	return text
}
