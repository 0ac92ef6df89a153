package callsetup

import (
	"net/url"
	"slices"
	"strings"
)

// A Service is an IMS communication service identifier (ICSI), as it stands in
// P-Preferred-Service and P-Asserted-Service.
type Service string

// The mission critical services.
const (
	ServiceMCPTT     Service = servicePrefix + "mcptt"
	ServiceMCData    Service = servicePrefix + "mcdata" // authorisation, affiliation and settings
	ServiceShortData Service = servicePrefix + "mcdata.sds"
)

const (
	servicePrefix = "urn:urn-7:3gpp-service.ims.icsi."
	serviceTag    = "+g.3gpp.icsi-ref"
)

func (s Service) String() string { return string(s) }

func (s Service) mediaTag() string { return "+g.3gpp." + strings.TrimPrefix(string(s), servicePrefix) }

// FeatureTags returns the parameters with which a Contact offers those services:
// a media feature tag for each, and one +g.3gpp.icsi-ref that lists them all.
func FeatureTags(services ...Service) Params {
	if len(services) == 0 {
		return nil
	}
	var tags Params
	var list []string
	for _, s := range services {
		if strings.HasPrefix(string(s), servicePrefix) {
			tags = append(tags, Field{Name: escapeOctets(s.mediaTag(), "+")})
		}
		list = append(list, escapeOctets(string(s), ""))
	}
	return append(tags, Field{serviceTag, `"` + strings.Join(list, ",") + `"`})
}

// AcceptContact returns the header lines that send a request only to a client of
// the service: one for each of its feature tags (RFC 3841).
func (s Service) AcceptContact() Header {
	var h Header
	for _, tag := range FeatureTags(s) {
		h.Add("Accept-Contact", "*"+Params{tag}.String()+";require;explicit")
	}
	return h
}

// Services returns the services that the +g.3gpp.icsi-ref parameter lists.
func (p Params) Services() []Service {
	var services []Service
	for item := range strings.SplitSeq(p.Get(serviceTag), ",") {
		if s, err := url.PathUnescape(strings.Trim(item, " \t<>")); err == nil && s != "" {
			services = append(services, Service(strings.ToLower(s)))
		}
	}
	return services
}

// Offers reports whether the parameters of a Contact or Accept-Contact name the
// service, by either of its tags.
func (p Params) Offers(s Service) bool {
	value, tagged := p.Lookup(s.mediaTag())
	return tagged && !strings.EqualFold(value, "false") || slices.Contains(p.Services(), s)
}

// Service returns the service that a request is for: the asserted one, or else the
// preferred one, or else the first in Accept-Contact. It is "" if none is named.
func (h Header) Service() Service {
	for _, name := range []string{"P-Asserted-Service", "P-Preferred-Service"} {
		if values := h.Values(name); len(values) > 0 {
			return Service(strings.ToLower(values[0]))
		}
	}
	for _, value := range h.Values("Accept-Contact") {
		_, params := SplitParams(value)
		if services := params.Services(); len(services) > 0 {
			return services[0]
		}
	}
	return ""
}
