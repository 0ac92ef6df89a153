package sdp

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf16"
)

const (
	maxSize  = 1 << 20
	maxMedia = 256
)

// Parse reads a session description. The result does not alias data.
func Parse(data []byte) (*Description, error) {
	if len(data) > maxSize {
		return nil, fmt.Errorf("%w: %d bytes, the limit is %d", ErrTooLarge, len(data), maxSize)
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(decodeText(data))
	var p parser
	number := 0
	// Stacks written in C sometimes count the string's terminator into the body.
	for line := range strings.SplitSeq(strings.TrimRight(text, "\x00"), "\n") {
		number++
		line = strings.TrimSpace(line)
		if line == "" {
			continue
		}
		if err := p.line(line); err != nil {
			return nil, fmt.Errorf("%w: line %d: %w, found %.60q", ErrMalformed, number, err, line)
		}
		if len(p.Media) > maxMedia {
			return nil, fmt.Errorf("%w: line %d: more than %d media sections", ErrTooLarge, number, maxMedia)
		}
	}
	switch {
	case !p.hasVersion:
		return nil, fmt.Errorf("%w: it is empty", ErrMalformed)
	case !p.hasOrigin:
		return nil, fmt.Errorf("%w: it has no o= line", ErrMalformed)
	}
	p.Other = sortSessionLines(p.Other)
	return &p.Description, nil
}

// decodeText undoes what an editor may have done to a saved description.
func decodeText(data []byte) string {
	var order binary.ByteOrder
	switch {
	case bytes.HasPrefix(data, []byte("\xff\xfe")), bytes.HasPrefix(data, []byte("v\x00")):
		order = binary.LittleEndian
	case bytes.HasPrefix(data, []byte("\xfe\xff")), bytes.HasPrefix(data, []byte("\x00v")):
		order = binary.BigEndian
	default:
		return strings.TrimPrefix(string(data), "\ufeff")
	}
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return strings.TrimPrefix(string(utf16.Decode(units)), "\ufeff")
}

type parser struct {
	Description
	hasVersion, hasOrigin bool
}

func (p *parser) line(line string) error {
	if !p.hasVersion {
		if line != "v=0" {
			return errors.New("want v=0")
		}
		p.hasVersion = true
		return nil
	}
	if len(line) < 2 || line[1] != '=' || !isLetter(line[0]) {
		return errors.New("want a letter and an equals sign")
	}
	if strings.Contains(line, "\x00") {
		return errors.New("want text without NUL")
	}
	l := Line{LineType(line[0]), strings.TrimSpace(line[2:])}
	switch l.Type {
	case 'v':
		return errors.New("want one description only")
	case 'o':
		return p.origin(l.Value)
	case 's':
		p.Name = l.Value
		if p.Name == "-" {
			p.Name = ""
		}
		return nil
	case 'm':
		return p.media(l.Value)
	}
	if len(p.Media) == 0 || strings.ContainsRune("ueptrz", rune(l.Type)) {
		return section{&p.Info, &p.Connection, &p.Bandwidths, &p.Attributes, &p.Other}.add(l)
	}
	m := &p.Media[len(p.Media)-1]
	return section{&m.Info, &m.Connection, &m.Bandwidths, &m.Attributes, &m.Other}.add(l)
}

func isLetter(c byte) bool { return 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' }

func (p *parser) origin(value string) error {
	f := strings.Fields(value)
	if p.hasOrigin || len(f) < 6 {
		return errors.New("want one o= line with six fields")
	}
	// Some stacks put spaces in the user name, so count from the end.
	name, f := f[:len(f)-5], f[len(f)-5:]
	p.Origin = Origin{strings.Join(name, "_"), f[0], f[1], f[3], f[4]}
	p.hasOrigin = true
	return nil
}

func (p *parser) media(value string) error {
	f := strings.Fields(value)
	if len(f) < 4 {
		return errors.New("want media type, port, protocol and format")
	}
	m := Media{Type: f[0], Protocol: f[2], Formats: f[3:]}
	port, count, hasCount := strings.Cut(f[1], "/")
	var ok bool
	if m.Port, ok = parseUint[uint16](port); ok && hasCount {
		m.PortCount, ok = parseUint[uint16](count)
	}
	if !ok {
		return errors.New("want a port from 0 to 65535")
	}
	p.Media = append(p.Media, m)
	return nil
}

// section points at the fields that the session and its media sections share.
type section struct {
	info       *string
	connection **Connection
	bandwidths *[]Bandwidth
	attributes *Attributes
	other      *[]Line
}

func (s section) add(l Line) error {
	switch l.Type {
	case 'i':
		if *s.info == "" {
			*s.info = l.Value
			return nil
		}
	case 'c':
		f := strings.Fields(l.Value)
		if len(f) != 3 {
			return errors.New("want network type, address type and address")
		}
		if *s.connection == nil && strings.EqualFold(f[0], "IN") {
			var err error
			*s.connection, err = parseConnection(f[1], f[2])
			return err
		}
	case 'b':
		kind, number, _ := strings.Cut(l.Value, ":")
		if n, ok := parseUint[uint64](strings.TrimSpace(number)); ok && isWord(kind) {
			*s.bandwidths = append(*s.bandwidths, Bandwidth{kind, n})
			return nil
		}
	case 'a':
		name, value, _ := strings.Cut(l.Value, ":")
		name = strings.TrimSpace(name)
		if isWord(name) {
			s.attributes.add(name, strings.TrimSpace(value))
			return nil
		}
	}
	*s.other = append(*s.other, l)
	return nil
}

func parseConnection(addressType, address string) (*Connection, error) {
	f := strings.Split(address, "/")
	c := &Connection{AddressType: addressType, Address: f[0]}
	f = f[1:]
	ok := c.Address != ""
	if ok && len(f) > 0 && !strings.EqualFold(addressType, "IP6") {
		var ttl uint8
		ttl, ok = parseUint[uint8](f[0])
		c.TTL, f = &ttl, f[1:]
	}
	if ok && len(f) > 0 {
		c.Count, ok = parseUint[uint16](f[0])
	}
	if !ok || len(f) > 1 {
		return nil, errors.New("want an address, then at most a TTL and a count")
	}
	return c, nil
}

// Places of the session's other lines, by RFC 8866 clause 9.
const (
	beforeConnection = iota
	beforeTiming
	timing
	afterTiming
)

func place(l Line) int {
	switch l.Type {
	case 'i', 'u', 'e', 'p':
		return beforeConnection
	case 'c', 'b':
		return beforeTiming
	case 't', 'r':
		return timing
	}
	return afterTiming
}

// sortSessionLines puts lines in writing order and drops the implied timing.
func sortSessionLines(lines []Line) []Line {
	slices.SortStableFunc(lines, func(a, b Line) int { return cmp.Compare(place(a), place(b)) })
	first := slices.IndexFunc(lines, func(l Line) bool { return l.Type == 't' })
	if first >= 0 && lines[first].Value == "0 0" &&
		!slices.ContainsFunc(lines[first+1:], func(l Line) bool { return l.Type == 't' }) {
		lines = slices.Delete(lines, first, first+1)
	}
	if len(lines) == 0 {
		return nil
	}
	return lines
}
