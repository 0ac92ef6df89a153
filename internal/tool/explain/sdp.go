package explain

import (
	"slices"
	"strconv"
	"strings"

	"github.com/go-mcptt/mcptt/sdp"
)

func (d *decoder) sdp(data []byte) Node {
	description, err := sdp.Parse(data)
	if err != nil {
		return d.fault(err)
	}
	session := *description
	session.Media, session.Attributes = nil, nil
	n := record("Session description", session)
	n.add(attributes(description.Attributes)...)
	streams := Node{Key: "media", List: true}
	for i := range description.Media {
		streams.add(stream(description, i+1))
	}
	n.add(streams)
	if message, err := description.MIKEY(); err != nil {
		n.add(d.fault(err))
	} else if message != nil {
		n.add(d.mikey(message).as("mikey"))
	}
	return n
}

// stream shows a section's lines and, for MCPTT's kinds of stream, what they mean.
func stream(description *sdp.Description, line int) Node {
	m := description.Media[line-1]
	lines := m.Attributes
	m.Attributes = nil
	n := field("", m)
	n.Text = strings.Join(slices.Concat([]string{m.Type, strconv.Itoa(int(m.Port)), m.Protocol}, m.Formats), " ")
	n.add(attributes(lines)...)
	if speech, err := description.Speech(line); err == nil {
		n.add(field("speech", speech))
	} else if control, err := description.Floor(line); err == nil {
		n.add(field("floor_control", control))
	} else if msrp, err := description.MSRP(line); err == nil {
		n.add(field("msrp", msrp))
	}
	return n
}

func attributes(list sdp.Attributes) []Node {
	if len(list) == 0 {
		return nil
	}
	n := Node{Key: "attributes", List: true}
	for _, a := range list {
		n.add(leaf("", strings.TrimSuffix(a.Name+":"+a.Value, ":")))
	}
	return []Node{n}
}
