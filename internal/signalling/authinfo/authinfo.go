// Package authinfo is the part of service authorisation that both ends share, and that
// MCPTT and MCData write in different words.
package authinfo

import (
	"bytes"
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/mcdata"
	"github.com/go-mcptt/mcptt/mcpttinfo"
	"github.com/go-mcptt/mcptt/mikey"
)

// Event is the event package of service settings.
const Event = "poc-settings"

// Forever is the Expires of a settings publication (TS 24.379 7.2.1A).
const Forever = (1<<32 - 1) * time.Second

// AKA is the digest algorithm of RFC 3310.
const AKA = "AKAv1-MD5"

// Info is what an mcptt-info or mcdata-info body says about authorisation.
type Info struct {
	Token, User, ClientID string
	MultipleDevices       *bool
}

func contentType(s callsetup.Service) string {
	if s == callsetup.ServiceMCData {
		return mcdata.InfoContentType
	}
	return mcpttinfo.ContentType
}

// HasToken reports whether the service's info body has a token, be it encrypted.
func HasToken(b callsetup.Body, s callsetup.Service) bool {
	part, _ := b.Find(contentType(s))
	return bytes.Contains(part.Data, []byte("-access-token"))
}

// Read returns the service's info body, which is empty if there is none. A body with
// encrypted values gives an error that matches xmlext.ErrEncrypted.
func Read(b callsetup.Body, s callsetup.Service) (Info, error) {
	part, found := b.Find(contentType(s))
	if !found {
		return Info{}, nil
	}
	if s == callsetup.ServiceMCData {
		i, err := mcdata.ParseInfo(part.Data)
		if i == nil {
			return Info{}, err
		}
		return Info{i.AccessToken, i.RequestURI, i.ClientID, i.MultipleDevices}, err
	}
	i, err := mcpttinfo.Parse(part.Data)
	if i == nil {
		return Info{}, err
	}
	return Info{i.AccessToken, i.RequestURI, i.ClientID, i.MultipleDevices}, err
}

// AddTo appends i as the service's info body.
func (i Info) AddTo(b *callsetup.Body, s callsetup.Service) error {
	marshal := (&mcpttinfo.Info{AccessToken: i.Token, RequestURI: i.User, ClientID: i.ClientID, MultipleDevices: i.MultipleDevices}).Marshal
	if s == callsetup.ServiceMCData {
		marshal = (&mcdata.Info{AccessToken: i.Token, RequestURI: i.User, ClientID: i.ClientID, MultipleDevices: i.MultipleDevices}).Marshal
	}
	data, err := marshal()
	if err == nil {
		b.Add(contentType(s), data)
	}
	return err
}

// KeyPart returns an I_MESSAGE as a body, in base64 as TS 36.579-2 5.6 has it.
func KeyPart(message []byte) callsetup.Part {
	return callsetup.Part{
		ContentType: mikey.ContentType, Data: base64.StdEncoding.AppendEncode(nil, message),
		Header: callsetup.Header{{Name: "Content-Transfer-Encoding", Value: "base64"}},
	}
}

// ParseSeconds reads a value such as that of Expires. Larger ones count as Forever.
func ParseSeconds(value string) (time.Duration, bool) {
	value = strings.TrimSpace(value)
	if value == "" || strings.Trim(value, "0123456789") != "" {
		return 0, false
	}
	n, _ := strconv.ParseUint(value, 10, 32) // out of range gives the largest
	return time.Duration(n) * time.Second, true
}

// Seconds is the reverse of ParseSeconds.
func Seconds(d time.Duration) string { return strconv.FormatInt(int64(d/time.Second), 10) }
