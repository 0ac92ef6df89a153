package sdp

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"unicode"
)

// Marshal writes the description with CRLF line ends. It fails if a value holds
// a line end, or a space where the grammar wants one word.
func (d *Description) Marshal() ([]byte, error) {
	w := writer{buf: make([]byte, 0, 512)}
	o := d.Origin
	w.line('v', "0")
	w.words('o', cmp.Or(o.Username, "-"), cmp.Or(o.SessionID, "0"), cmp.Or(o.Version, "0"),
		"IN", cmp.Or(o.AddressType, "IP4"), cmp.Or(o.Address, "0.0.0.0"))
	w.line('s', cmp.Or(d.Name, "-"))
	w.info(d.Info)
	w.placed(d.Other, beforeConnection)
	w.connection(d.Connection)
	w.bandwidths(d.Bandwidths)
	w.placed(d.Other, beforeTiming)
	if !slices.ContainsFunc(d.Other, func(l Line) bool { return l.Type == 't' }) {
		w.line('t', "0 0")
	}
	w.placed(d.Other, timing)
	w.placed(d.Other, afterTiming)
	w.attributes(d.Attributes)
	for i := range d.Media {
		w.media(&d.Media[i])
	}
	if w.err != nil {
		return nil, w.err
	}
	return w.buf, nil
}

type writer struct {
	buf []byte
	err error
}

func (w *writer) fail(t LineType, problem, value string) {
	if w.err == nil {
		w.err = fmt.Errorf("%w: %q line: %s: %.60q", ErrMalformed, t.String()+"=", problem, value)
	}
}

func (w *writer) line(t LineType, value string) {
	if strings.ContainsAny(value, "\r\n\x00") {
		w.fail(t, "line end or NUL in the value", value)
	}
	w.buf = append(w.buf, byte(t), '=')
	w.buf = append(w.buf, value...)
	w.buf = append(w.buf, "\r\n"...)
}

func isWord(s string) bool { return s != "" && !strings.ContainsFunc(s, unicode.IsSpace) }

// word checks that s is one word without any of the separators.
func (w *writer) word(t LineType, s, separators string) string {
	if !isWord(s) || strings.ContainsAny(s, separators) {
		w.fail(t, "want one word", s)
	}
	return s
}

func (w *writer) words(t LineType, words ...string) {
	for _, s := range words {
		w.word(t, s, "")
	}
	w.line(t, strings.Join(words, " "))
}

func (w *writer) info(info string) {
	if info != "" {
		w.line('i', info)
	}
}

func (w *writer) connection(c *Connection) {
	if c != nil {
		w.word('c', c.AddressType, "")
		w.word('c', c.Address, "/")
		w.line('c', c.String())
	}
}

func (w *writer) bandwidths(bs []Bandwidth) {
	for _, b := range bs {
		w.line('b', w.word('b', b.Type, ":")+":"+decimal(b.Value))
	}
}

func (w *writer) attributes(as Attributes) {
	for _, a := range as {
		text := w.word('a', a.Name, ":")
		if a.Value != "" {
			text += ":" + a.Value
		}
		w.line('a', text)
	}
}

func (w *writer) other(l Line) {
	if !isLetter(byte(l.Type)) || strings.ContainsRune("vosm", rune(l.Type)) {
		w.fail(l.Type, "this type cannot stand among the other lines", l.Value)
	}
	w.line(l.Type, l.Value)
}

func (w *writer) placed(lines []Line, at int) {
	for _, l := range lines {
		if place(l) == at {
			w.other(l)
		}
	}
}

func (w *writer) media(m *Media) {
	port := decimal(m.Port)
	if m.PortCount != 0 {
		port += "/" + decimal(m.PortCount)
	}
	if len(m.Formats) == 0 {
		w.fail('m', "no format", m.Type)
	}
	w.words('m', append([]string{m.Type, port, m.Protocol}, m.Formats...)...)
	w.info(m.Info)
	w.connection(m.Connection)
	w.bandwidths(m.Bandwidths)
	for _, l := range m.Other {
		w.other(l)
	}
	w.attributes(m.Attributes)
}
