// Package subject reads and writes the part of a request that says whom it is about.
// MCPTT and MCData each have their own body for that, and otherwise share the
// procedures of affiliation, aliases and settings.
package subject

import (
	"errors"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

// Forever is the Expires of every publication and subscription (TS 24.379 9.2.1.2).
const Forever = "4294967295"

// ErrMissing is the error for a body with neither service's info part.
var ErrMissing = errors.New("no mcptt-info or mcdata-info body")

// An Info is what mcptt-info and mcdata-info have in common.
type Info struct {
	MCData      bool
	Target      string // the request URI
	Caller      string
	ClientID    string
	AliasStatus bool // the request type is functional-alias-status-determination
}

// Read decodes the info part of a body.
func Read(body callsetup.Body) (Info, error) {
	if p, ok := body.Find(mcpttinfo.ContentType); ok {
		i, err := mcpttinfo.Parse(p.Data)
		if err != nil {
			return Info{}, err
		}
		return Info{false, i.RequestURI, i.CallingUserID, i.ClientID, i.RequestType == mcpttinfo.RequestAliasStatus}, nil
	}
	if p, ok := body.Find(mcdata.InfoContentType); ok {
		i, err := mcdata.ParseInfo(p.Data)
		if err != nil {
			return Info{}, err
		}
		return Info{true, i.RequestURI, i.CallingUserID, i.ClientID, i.RequestType == mcdata.RequestAliasStatus}, nil
	}
	return Info{}, ErrMissing
}

// A Document is an XML body with its media type.
type Document struct {
	ContentType string
	Body        interface{ Marshal() ([]byte, error) }
}

// Document returns the info part.
func (i Info) Document() Document {
	if i.MCData {
		body := &mcdata.Info{RequestURI: i.Target, CallingUserID: i.Caller, ClientID: i.ClientID}
		if i.AliasStatus {
			body.RequestType = mcdata.RequestAliasStatus
		}
		return Document{mcdata.InfoContentType, body}
	}
	body := &mcpttinfo.Info{RequestURI: i.Target, CallingUserID: i.Caller, ClientID: i.ClientID}
	if i.AliasStatus {
		body.RequestType = mcpttinfo.RequestAliasStatus
	}
	return Document{mcpttinfo.ContentType, body}
}

// Encode makes a body of documents.
func Encode(documents ...Document) (callsetup.Body, error) {
	var body callsetup.Body
	for _, d := range documents {
		data, err := d.Body.Marshal()
		if err != nil {
			return nil, err
		}
		body.Add(d.ContentType, data)
	}
	return body, nil
}

// Service returns the ICSI of either service.
func Service(isData bool) callsetup.Service {
	if isData {
		return callsetup.ServiceMCData
	}
	return callsetup.ServiceMCPTT
}

// CommandType returns the media type of either service's affiliation command.
func CommandType(isData bool) string {
	if isData {
		return mcpttinfo.MCDataAffiliationCommandContentType
	}
	return mcpttinfo.AffiliationCommandContentType
}

// Has reports whether the body has a part of that media type.
func Has(body callsetup.Body, mediaType string) bool {
	_, ok := body.Find(mediaType)
	return ok
}
