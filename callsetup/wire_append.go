package callsetup

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// MarshalBinary returns the request as sent on the wire.
func (r *Request) MarshalBinary() ([]byte, error) { return r.AppendBinary(nil) }

// MarshalBinary returns the response as sent on the wire.
func (r *Response) MarshalBinary() ([]byte, error) { return r.AppendBinary(nil) }

// AppendBinary appends the request, with the Content- headers that its body calls
// for. A line break in any header is an error.
func (r *Request) AppendBinary(b []byte) ([]byte, error) {
	if !isToken(string(r.Method)) || r.URI == "" || hasControl(r.URI) || len(strings.Fields(r.URI)) != 1 {
		return b, fmt.Errorf("callsetup: %.20q and %.80q make no request line", r.Method, r.URI)
	}
	return appendMessage(b, string(r.Method)+" "+r.URI+" SIP/2.0", r.Header, r.Body)
}

// AppendBinary appends the response, as [Request.AppendBinary] does a request.
func (r *Response) AppendBinary(b []byte) ([]byte, error) {
	if r.Status < 100 || r.Status > 699 || hasControl(r.Reason) {
		return b, fmt.Errorf("callsetup: %d and %.80q make no status line", r.Status, r.Reason)
	}
	return appendMessage(b, "SIP/2.0 "+strconv.Itoa(r.Status)+" "+cmp.Or(r.Reason, StatusText(r.Status)), r.Header, r.Body)
}

func appendMessage(b []byte, startLine string, h Header, body Body) ([]byte, error) {
	whole, err := body.Join()
	if err != nil {
		return b, err
	}
	lines := make(Header, 0, len(h)+4)
	for _, f := range h {
		if name := longName(f.Name); !strings.EqualFold(name, "Content-Type") && !strings.EqualFold(name, "Content-Length") {
			lines = append(lines, f)
		}
	}
	lines = append(lines, whole.fields()...)
	lines.Add("Content-Length", strconv.Itoa(len(whole.Data)))
	out, err := appendEntity(append(b, startLine+"\r\n"...), lines, whole.Data)
	if err != nil {
		return b, err
	}
	return out, nil
}

// appendEntity appends the lines, the empty line that ends them, and the data.
func appendEntity(b []byte, h Header, data []byte) ([]byte, error) {
	size := len("\r\n") + len(data)
	for _, f := range h {
		size += len(f.Name) + len(": \r\n") + len(f.Value)
	}
	b = slices.Grow(b, size)
	for _, f := range h {
		if !isToken(f.Name) {
			return nil, fmt.Errorf("callsetup: %.40q is no header name", f.Name)
		}
		if hasControl(f.Value) {
			return nil, fmt.Errorf("callsetup: header %s holds a line break or control character", f.Name)
		}
		b = append(append(b, f.Name...), ": "...)
		b = append(append(b, f.Value...), "\r\n"...)
	}
	return append(append(b, "\r\n"...), data...), nil
}

// StatusText returns the usual reason phrase of a SIP status.
func StatusText(status int) string {
	if text, ok := statusTexts[status]; ok {
		return text
	}
	return "Status " + strconv.Itoa(status)
}

var statusTexts = map[int]string{
	100: "Trying", 180: "Ringing", 181: "Call Is Being Forwarded", 182: "Queued", 183: "Session Progress",
	200: "OK", 201: "Created", 202: "Accepted",
	300: "Multiple Choices", 301: "Moved Permanently", 302: "Moved Temporarily", 380: "Alternative Service",
	400: "Bad Request", 401: "Unauthorized", 403: "Forbidden", 404: "Not Found", 405: "Method Not Allowed",
	406: "Not Acceptable", 407: "Proxy Authentication Required", 408: "Request Timeout", 410: "Gone",
	412: "Conditional Request Failed", 413: "Request Entity Too Large", 415: "Unsupported Media Type",
	416: "Unsupported URI Scheme", 417: "Unknown Resource-Priority", 420: "Bad Extension",
	421: "Extension Required", 422: "Session Interval Too Small", 423: "Interval Too Brief",
	469: "Bad Info Package", 480: "Temporarily Unavailable", 481: "Call/Transaction Does Not Exist",
	482: "Loop Detected", 483: "Too Many Hops", 486: "Busy Here", 487: "Request Terminated",
	488: "Not Acceptable Here", 489: "Bad Event", 491: "Request Pending",
	500: "Server Internal Error", 501: "Not Implemented", 502: "Bad Gateway", 503: "Service Unavailable",
	504: "Server Time-out", 513: "Message Too Large",
	600: "Busy Everywhere", 603: "Decline", 604: "Does Not Exist Anywhere", 606: "Not Acceptable",
}
