// Package notice builds and recognises the SIP MESSAGE requests that pass between a
// client and its own participating function, and go no further.
package notice

import (
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// A Document is an XML body.
type Document interface{ Marshal() ([]byte, error) }

func message(uri, serviceHeader string) *callsetup.Request {
	req := &callsetup.Request{Method: callsetup.MethodMessage, URI: uri, Header: callsetup.ServiceMCPTT.AcceptContact()}
	req.Header.Add(serviceHeader, callsetup.ServiceMCPTT.String())
	return req
}

// ToClient returns a MESSAGE with no body from a server to a user.
func ToClient(server, user string) *callsetup.Request {
	req := message(user, "P-Asserted-Service")
	req.Header.Add("P-Asserted-Identity", callsetup.Address{URI: server}.String())
	return req
}

// ToServer returns a MESSAGE with no body from a public identity to a server.
func ToServer(publicID, server string) *callsetup.Request {
	req := message(server, "P-Preferred-Service")
	req.Header.Add("P-Preferred-Identity", callsetup.Address{URI: publicID}.String())
	return req
}

// Add appends a document to a request's body.
func Add(req *callsetup.Request, contentType string, doc Document) error {
	data, err := doc.Marshal()
	req.Body.Add(contentType, data)
	return err
}

// Info returns a MESSAGE's mcptt-info, empty if it has none. The result is nil for
// any other request, and for what a server passes on from another user: parts that
// ride along with that are the other user's words, not the server's.
func Info(req *callsetup.Request) *mcpttinfo.Info {
	if req.Method != callsetup.MethodMessage {
		return nil
	}
	part, ok := req.Body.Find(mcpttinfo.ContentType)
	if !ok {
		if service := req.Header.Service(); service != "" && service != callsetup.ServiceMCPTT {
			return nil
		}
		return new(mcpttinfo.Info)
	}
	info, err := mcpttinfo.Parse(part.Data)
	if err != nil || info.Alert != nil || info.Emergency != nil ||
		info.ImminentPeril != nil || info.RequestType != "" || info.ResponseType != "" {
		return nil
	}
	return info
}

// Carries reports whether req is a MESSAGE of this kind with a part of that type.
func Carries(req *callsetup.Request, contentType string) bool {
	_, ok := req.Body.Find(contentType)
	return ok && Info(req) != nil
}

// Sender returns the SIP URI in P-Asserted-Identity, or "".
func Sender(req *callsetup.Request) string {
	for _, value := range req.Header.Values("P-Asserted-Identity") {
		if a, err := callsetup.ParseAddress(value); err == nil && strings.HasPrefix(strings.ToLower(a.URI), "sip") {
			return a.URI
		}
	}
	return ""
}
