package explain

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/tool/observe"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mikey"
	"github.com/go-mcptt/mcptt/sdp"
)

// maxDepth limits messages inside messages. A third-party REGISTER or a REFER has one.
const maxDepth = 4

func (d *decoder) sip(data []byte) Node {
	m, err := callsetup.ParseMessage(data)
	var n Node
	switch m := m.(type) {
	case *callsetup.Request:
		n = titled("SIP request", leaf("method", string(m.Method)), leaf("uri", m.URI))
		n.Text = "SIP " + string(m.Method)
		d.content(&n, m.Header, m.Body, err)
	case *callsetup.Response:
		n = titled("SIP response", number("status", m.Status), leaf("reason", m.Reason))
		n.Text = "SIP " + strconv.Itoa(m.Status) + " " + m.Reason
		d.content(&n, m.Header, m.Body, err)
	default:
		return d.fault(err)
	}
	return n
}

// content adds a message's headers, and its body or why that cannot be read.
func (d *decoder) content(n *Node, h callsetup.Header, body callsetup.Body, bodyErr error) {
	if len(h) > 0 {
		n.add(headers(h))
	}
	if warnings := h.Warnings(); warnings != nil {
		n.add(field("warnings", warnings))
	}
	if bodyErr != nil {
		n.add(d.fault(bodyErr))
		return
	}
	open, err := d.keys.Body(body)
	if errors.Is(err, observe.ErrNoKey) {
		n.add(leaf("protection", err.Error()))
	} else if err != nil {
		n.add(d.fault(err))
	} else if len(open) < len(body) {
		n.add(leaf("protection", "signatures verified"))
	}
	if len(open) > 0 {
		n.add(d.parts(open))
	}
}

func headers(h callsetup.Header) Node {
	n := Node{Key: "headers", List: true}
	for _, f := range h {
		n.add(Node{Label: f.Name, Text: f.Value, Children: []Node{
			{Key: "name", Label: hidden, Text: f.Name}, {Key: "value", Label: hidden, Text: f.Value},
		}})
	}
	return n
}

func (d *decoder) multipart(data []byte) Node {
	line, _, _ := bytes.Cut(data[2:], []byte("\n"))
	body, err := callsetup.ParseBody(`multipart/mixed;boundary="`+string(bytes.TrimSpace(line))+`"`, data)
	if err != nil {
		return d.fault(err)
	}
	n := titled("Multipart body")
	d.content(&n, nil, body, nil)
	return n
}

func (d *decoder) parts(body callsetup.Body) Node {
	list := Node{Key: "body", List: true}
	for _, part := range body {
		n := Node{Text: part.ContentType, Children: []Node{{Key: "content_type", Label: hidden, Text: part.ContentType}}}
		if part.ContentID != "" {
			n.add(leaf("content_id", part.ContentID))
		}
		if len(part.Header) > 0 {
			n.add(headers(part.Header))
		}
		content := d.part(part)
		if content.Key == "" {
			content.Key = "content"
		}
		n.add(content)
		list.add(n)
	}
	return list
}

func (d *decoder) part(p callsetup.Part) Node {
	d.depth++
	if d.depth > maxDepth {
		d.depth--
		return d.fault(fmt.Errorf("messages are nested more than %d deep", maxDepth))
	}
	defer func() { d.depth-- }()
	mediaType, _ := callsetup.SplitParams(strings.ToLower(p.ContentType))
	switch {
	case len(p.Data) == 0:
		return leaf("text", "")
	case mediaType == sdp.ContentType:
		return d.sdp(p.Data)
	case mediaType == "message/sip":
		return d.sip(p.Data)
	case mediaType == mikey.ContentType:
		message, err := mikey.Unwrap(p.Data)
		if err != nil {
			return d.fault(err)
		}
		return d.mikey(message)
	case strings.HasSuffix(mediaType, "xml") || mediaType == "application/resource-lists":
		return d.document(p.Data)
	case mediaType == mcdata.SignallingContentType || mediaType == mcdata.PayloadContentType:
		return d.shortData(p.Data)
	case utf8.Valid(p.Data) && bytes.IndexByte(p.Data, 0) < 0:
		return leaf("text", string(p.Data))
	}
	return field("data", p.Data)
}

func (d *decoder) shortData(data []byte) Node {
	m, err := mcdata.ParseMessage(data)
	if err != nil {
		return d.fault(err)
	}
	return record("Short data: "+m.Type().String(), m)
}

// referrals shows the requests that a REFER hides in its entries' URIs.
func (d *decoder) referrals(lists []callsetup.ResourceList) (found []Node) {
	for _, list := range lists {
		for _, entry := range list.Entries {
			if !strings.Contains(entry.URI, "?") || !strings.HasPrefix(entry.URI, "sip") && !strings.HasPrefix(entry.URI, "tel") {
				continue
			}
			r, err := callsetup.ParseReferral(entry.URI)
			n := Node{Children: []Node{leaf("uri", r.URI)}}
			d.content(&n, r.Header, r.Body, err)
			found = append(found, n)
		}
		found = append(found, d.referrals(list.Lists)...)
	}
	return found
}
