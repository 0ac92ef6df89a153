// Package input opens what the decode and check commands are given: a capture, a log, a dump or one
// message, compressed or not. Both commands read through it, so they cannot take a file differently.
package input

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/go-mcptt/mcptt/internal/textio"
	"github.com/go-mcptt/mcptt/internal/tool/capture"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/monp"
	"github.com/go-mcptt/mcptt/xmlext"
)

// MaxSize limits any input but a capture, which is streamed.
const MaxSize = xmlext.MaxSize

// An Input is either packets or pieces.
type Input struct {
	Capture *capture.Reader // of a capture, or of a dump of whole frames
	Pieces  []Piece
	// OtherLines counts the lines of a text that are in no packet or piece. FirstOther is the number of the first.
	OtherLines, FirstOther int
}

// A Piece is one message or document, as it travels.
type Piece struct {
	Kind Kind
	Data []byte
	Line int    // where it starts in a text with SIP
	Note string // how Data differs from the text
	Err  error  // a part of it is missing from the text
}

// A Kind names what a piece is, as an error would.
type Kind string

// The kinds of piece.
const (
	RTCP      Kind = "RTCP with no IP header"
	MONP      Kind = "an off-network message"
	MIKEY     Kind = "a MIKEY message"
	XML       Kind = "an XML document"
	SDP       Kind = "a session description"
	Multipart Kind = "a multipart body"
	SIP       Kind = "a SIP message"
)

// Open works out what r holds. size is its length if that is known, and else 0.
func Open(r io.Reader, size int64) (*Input, error) {
	plain, packed, err := unpack(r)
	if err != nil {
		return nil, err
	}
	if head, _ := plain.Peek(capture.HeadSize); capture.Is(head) {
		reader, err := capture.NewReader(plain)
		return &Input{Capture: reader}, err
	}
	head, _ := plain.Peek(plain.Buffered())
	if what := foreign(head); what != "" {
		return nil, errors.New("the input seems to be " + what)
	}
	if packed {
		size = 0
	}
	data, err := ReadAll(plain, size)
	if err != nil {
		return nil, err
	}
	in := &Input{}
	return in, in.read(data)
}

// ReadAll reads up to MaxSize, and nothing at all if size is past it.
func ReadAll(r io.Reader, size int64) ([]byte, error) {
	tooLarge := fmt.Errorf("the input is over the limit of %d MB for anything but a capture", MaxSize/1_000_000)
	if size > MaxSize {
		return nil, tooLarge
	}
	data, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	if len(data) > MaxSize {
		return nil, tooLarge
	}
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = errors.New("the compressed file is cut off")
	}
	return data, err
}

// LeftOut says which lines were not read, or nothing if all were.
func (in *Input) LeftOut() string {
	switch in.OtherLines {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("Line %d is no part of a message.", in.FirstOther)
	}
	return fmt.Sprintf("%d lines are no part of a message; the first is line %d.", in.OtherLines, in.FirstOther)
}

func (in *Input) leaveOut(lines ...line) {
	last := 0
	for _, l := range lines {
		if l.blank() || l.number == last {
			continue
		}
		in.OtherLines, last = in.OtherLines+1, l.number
		if in.OtherLines == 1 {
			in.FirstOther = l.number
		}
	}
}

func (in *Input) add(kind Kind, data []byte) {
	in.Pieces = append(in.Pieces, Piece{Kind: kind, Data: data})
}

func (in *Input) read(data []byte) error {
	if capture.IsFrame(data) && bytes.IndexByte(data, 0) >= 0 && !isWide(data) {
		in.Capture = capture.OfFrames([][]byte{data})
		return nil
	}
	text, _, err := textio.Decode(data)
	if in.document(data) && (err != nil || !in.mayStartALog(text)) {
		return nil
	}
	if err != nil {
		return err
	}
	if max(bytes.Count(text, []byte("\n")), bytes.Count(text, []byte("\r"))) > maxLines {
		return fmt.Errorf("the text is over the limit of %d million lines", maxLines/1_000_000)
	}
	if len(in.Pieces) > 0 {
		in.afterBody(splitLines(string(text)))
		return nil
	}
	trimmed := bytes.TrimSpace(text)
	if len(trimmed) == 0 {
		return errors.New("the input is empty")
	}
	lines := splitLines(string(text))
	packets, other, dumpErr := readDumps(breakableLines(lines))
	if slices.ContainsFunc(packets, capture.IsFrame) {
		in.leaveOut(other...)
		return in.fromHex(packets)
	}
	if dumpErr == nil && packets != nil && !slices.ContainsFunc(other, hasStartLine) {
		in.leaveOut(slices.DeleteFunc(other, isComment)...)
		return in.fromHex(packets)
	}
	if (dumpErr == nil || slices.ContainsFunc(lines, endsInStartLine)) && in.sipText(lines) {
		return nil
	}
	if dumpErr != nil {
		return dumpErr
	}
	if packets, err = unhex(lines); err == nil {
		return in.fromHex(packets)
	}
	message, keyErr := mikey.Unwrap(trimmed)
	switch {
	case keyErr == nil && isMIKEY(message):
		in.add(MIKEY, message)
		return nil
	case keyErr != nil && (bytes.HasPrefix(trimmed, []byte("a=key-mgmt")) || bytes.HasPrefix(trimmed, []byte("ARo"))):
		return keyErr // "ARo" is how every I_MESSAGE starts in base64
	case errors.Is(err, errNotHex):
		return fmt.Errorf("the input starts with %.24q: it seems to be %s", trimmed, describe(trimmed))
	}
	return err
}

// mayStartALog reports whether more may follow the body that has been read.
func (in *Input) mayStartALog(text []byte) bool {
	kind := in.Pieces[0].Kind
	return kind == Multipart || (kind == XML || kind == SDP) && bytes.Contains(text, []byte("SIP/2.0"))
}

// afterBody reads the rest of a text that starts with a body, as the tail of a log may.
func (in *Input) afterBody(lines []line) {
	body := &in.Pieces[0]
	lines = lines[slices.IndexFunc(lines, func(l line) bool { return !l.blank() }):]
	size := 0
	switch body.Kind {
	case Multipart:
		size = multipartEnd(lines, strings.TrimPrefix(strings.TrimSpace(lines[0].text), "--"))
	case SDP:
		size = sdpEnd(lines)
	default:
		size = xmlEnd(join(lines))
	}
	end := 0
	for ; size > 0; end++ {
		size -= len(lines[end].text)
	}
	if end == 0 || !slices.ContainsFunc(lines[end:], func(l line) bool { return !l.blank() }) {
		return
	}
	body.Data = []byte(join(lines[:end]))
	if !in.sipText(lines[end:]) {
		in.leaveOut(lines[end:]...)
	}
}

func isWide(data []byte) bool {
	_, marked, _ := textio.Decode(data)
	return marked
}

func isComment(l line) bool {
	text := strings.TrimSpace(l.text)
	return strings.HasPrefix(text, "#") || strings.HasPrefix(text, "//")
}

func (in *Input) fromHex(packets [][]byte) (err error) {
	if slices.ContainsFunc(packets, capture.IsFrame) {
		in.Capture = capture.OfFrames(packets)
		return nil
	}
	if len(packets) == 1 && capture.Is(packets[0]) {
		in.Capture, err = capture.NewReader(bytes.NewReader(packets[0]))
		return err
	}
	for _, p := range packets {
		if !in.document(p) && !in.sipText(splitLines(string(p))) {
			return fmt.Errorf("the hex starts with %.8x, which is no frame, RTCP packet, I_MESSAGE or other MCPTT message", p)
		}
	}
	return nil
}

// Logs start with "<" and "--" too.
var (
	xmlStart       = regexp.MustCompile(`^<[?!\pL_]`)
	multipartStart = regexp.MustCompile(`^--\S.*\n(?i:content-)`)
)

// document reports whether data was one message or body other than SIP, as it travels.
func (in *Input) document(data []byte) bool {
	text, _, _ := textio.Decode(data) // text that does not decode is none of these
	text = bytes.TrimLeft(text, " \t\r\n")
	if bytes.IndexByte(text, '\n') < 0 {
		text = append(bytes.ReplaceAll(text, []byte("\r"), []byte("\n")), '\n')
	}
	switch {
	case len(data) > 0 && data[0]>>6 == 2:
		in.add(RTCP, data)
	case isMIKEY(data):
		in.add(MIKEY, data)
	case isMONP(data):
		in.add(MONP, data)
	case xmlStart.Match(text):
		in.add(XML, data)
	case bytes.HasPrefix(text, []byte("v=")):
		in.add(SDP, data)
	case multipartStart.Match(text):
		in.add(Multipart, text)
	default:
		return false
	}
	return true
}

// isMONP takes only a whole message. Some of its types are white space, so text is none; but a carrier can be any octets.
func isMONP(data []byte) bool {
	m, err := monp.Parse(data)
	if carrier, ok := m.(*monp.DataCarrier); ok {
		_, err = mcdata.ParseMessage(carrier.Message)
	}
	return err == nil && m.Type() != monp.TypeVideoCarrier && bytes.IndexByte(data, 0) >= 0
}

// isMIKEY looks for version 1 and the data type of a SAKKE message (RFC 6509 4.1).
func isMIKEY(data []byte) bool { return len(data) >= 2 && data[0] == 1 && data[1] == 26 }
