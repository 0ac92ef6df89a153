package participating

import (
	"cmp"
	"errors"
	"strings"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/callsetup/controlling"
	"github.com/go-mcptt/mcptt/callsetup/emergency"
	"github.com/go-mcptt/mcptt/mcpttinfo"
)

const (
	ambientRelease      = "*;+g.3gpp.mcptt.ambient-listening-call-release"
	locationContentType = "application/vnd.3gpp.mcptt-location-info+xml"
)

func refusal(status int, warning callsetup.WarningCode) *controlling.Refusal {
	return &controlling.Refusal{Status: status, Warning: warning}
}

// failure is a refusal for a cause that the standard has no warning for.
func failure(status int, cause string) *controlling.Refusal {
	return &controlling.Refusal{Status: status, Cause: cause}
}

// notAllowed is warning 100, which must say what it is due to (TS 24.379 4.4.2).
func notAllowed(dueTo string) *controlling.Refusal {
	return &controlling.Refusal{Status: 403, Warning: callsetup.WarningNotAllowed, Cause: dueTo}
}

const (
	noRandom       = "the server cannot make random numbers"
	noSpeech       = "the offer has no speech, or the client is not authorised for MCPTT"
	unanswerable   = "the offer has no codec or transport that the server can use"
	unusableAnswer = "the called user's answer has no usable speech"
)

// refusalOf returns a client's refusal, with as much of its cause as is safe to pass on.
func refusalOf(res *callsetup.Response) controlling.Refusal {
	r := controlling.Refusal{Status: res.Status, Warning: warningOf(res.Header)}
	if theirs, ok := errors.AsType[*callsetup.Refusal](res.Err()); ok && r.Warning == 0 {
		r.Cause = printable(theirs.Cause)
	}
	return r
}

func printable(cause string) string {
	return strings.Map(func(c rune) rune {
		if c < ' ' || c > '~' {
			return -1
		}
		return c
	}, cause[:min(len(cause), 200)])
}

func (f *Function) respond(id ID, res *callsetup.Response) { f.emit(SendResponse{id, res}) }

func (f *Function) reject(id ID, r controlling.Refusal) { f.respond(id, f.responseFor(r)) }

func (f *Function) responseFor(r controlling.Refusal) *callsetup.Response {
	res := &callsetup.Response{Status: r.Status}
	w := callsetup.Warning{Code: r.Warning, Host: f.cfg.Host}
	switch {
	case r.Warning == 0:
		w.Text = r.Cause
	case r.Warning == callsetup.WarningNotAllowed && r.Cause != "":
		w.Text = r.Warning.Meaning() + " due to " + r.Cause
	}
	res.Header.Add("Warning", w.String())
	if r.Warning == callsetup.WarningUnknownAdHocParticipants && r.Cause != "" { // whose text is fixed
		res.Header.Add("Warning", callsetup.Warning{Host: f.cfg.Host, Text: printable(r.Cause)}.String())
	}
	if r.State != (emergency.Indications{}) {
		info := &mcpttinfo.Info{}
		setIndications(info, r.State)
		res.Body = infoBody(info)
	}
	return res
}

func (f *Function) addWarning(h *callsetup.Header, code callsetup.WarningCode) {
	if code != 0 {
		h.Add("Warning", callsetup.Warning{Code: code, Host: f.cfg.Host}.String())
	}
}

func warningOf(h callsetup.Header) callsetup.WarningCode {
	if warnings := h.Warnings(); len(warnings) > 0 {
		return warnings[0].Code
	}
	return 0
}

func address(uri string) string { return callsetup.Address{URI: uri}.String() }

// bareURI drops a URI's parameters and headers.
func bareURI(uri string) string {
	if i := strings.IndexAny(uri, ";?"); i >= 0 {
		return uri[:i]
	}
	return uri
}

func focusContact(uri string, service callsetup.Service) string {
	return callsetup.Address{URI: uri, Params: append(callsetup.FeatureTags(service), callsetup.Field{Name: "isfocus"})}.String()
}

func (f *Function) asserted() callsetup.Header {
	return callsetup.Header{{Name: "P-Asserted-Identity", Value: address(f.cfg.PSI)}}
}

// toClient is the header of a request outside a dialog (TS 24.379 6.3.2.2.3, 6.3.2.2.11).
func toClient(asserted string) callsetup.Header {
	h := callsetup.ServiceMCPTT.AcceptContact()
	h.Add("P-Asserted-Identity", address(asserted))
	h.Add("P-Asserted-Service", callsetup.ServiceMCPTT.String())
	return h
}

func (f *Function) resourcePriority(level emergency.Level) string {
	switch level {
	case emergency.Emergency:
		return f.cfg.Service.EmergencyPriority
	case emergency.ImminentPeril:
		return f.cfg.Service.ImminentPerilPriority
	}
	return f.cfg.Service.NormalPriority
}

// readInfo returns an empty mcptt-info for a body that has none.
func readInfo(body callsetup.Body) (*mcpttinfo.Info, *controlling.Refusal) {
	part, ok := body.Find(mcpttinfo.ContentType)
	if !ok {
		return &mcpttinfo.Info{}, nil
	}
	info, err := mcpttinfo.Parse(part.Data)
	if err != nil {
		return nil, failure(400, "mcptt-info cannot be read")
	}
	readAdHocEmergency(info)
	return info, nil
}

func infoBody(info *mcpttinfo.Info) callsetup.Body {
	data, err := withAdHocEmergency(info).Marshal()
	if err != nil { // a client's value that the schema does not allow
		return nil
	}
	return callsetup.Body{{ContentType: mcpttinfo.ContentType, Data: data}}
}

func readTargets(body callsetup.Body) ([]string, *controlling.Refusal) {
	if _, ok := body.Find(callsetup.ResourceListsContentType); !ok {
		return nil, nil
	}
	targets, err := body.Recipients()
	if err != nil || len(targets) > maxTargets {
		return nil, refusal(403, callsetup.WarningUnknownCallee)
	}
	return targets, nil
}

// maxLocation bounds a location body that is kept with an alert and sent to a whole
// group. The alert goes out without a larger one.
const maxLocation = 16 << 10

func locationOf(body callsetup.Body) []byte {
	if part, ok := body.Find(locationContentType); ok && len(part.Data) <= maxLocation && !commandsLocation(part.Data) {
		return part.Data
	}
	return nil
}

func withLocation(body callsetup.Body, n controlling.Notice) callsetup.Body {
	if n.Location != nil {
		body.Add(locationContentType, n.Location)
	}
	return body
}

func isTrue(b *bool) bool  { return b != nil && *b }
func isFalse(b *bool) bool { return b != nil && !*b }

func indications(info *mcpttinfo.Info) emergency.Indications {
	return emergency.Indications{
		Emergency: info.Emergency, ImminentPeril: info.ImminentPeril, Alert: info.Alert, OriginatedBy: info.OriginatedBy,
	}
}

func setIndications(info *mcpttinfo.Info, in emergency.Indications) {
	info.Emergency, info.ImminentPeril, info.Alert, info.OriginatedBy = in.Emergency, in.ImminentPeril, in.Alert, in.OriginatedBy
}

// kinds are how mcptt-info names each kind of call.
var kinds = [...]struct {
	session mcpttinfo.SessionType
	ambient mcpttinfo.AmbientListeningType
}{
	controlling.Prearranged:   {session: mcpttinfo.SessionPrearranged},
	controlling.Chat:          {session: mcpttinfo.SessionChat},
	controlling.Private:       {session: mcpttinfo.SessionPrivate},
	controlling.FirstToAnswer: {session: mcpttinfo.SessionFirstToAnswer},
	controlling.ListenRemote:  {mcpttinfo.SessionAmbientListening, mcpttinfo.AmbientRemoteInit},
	controlling.ListenLocal:   {mcpttinfo.SessionAmbientListening, mcpttinfo.AmbientLocalInit},
	controlling.AdHoc:         {session: mcpttinfo.SessionAdHoc},
}

func kindOf(info *mcpttinfo.Info) (controlling.Kind, bool) {
	for kind, names := range kinds {
		if names.session == info.SessionType && (names.ambient == "" || names.ambient == info.AmbientListeningType) {
			return controlling.Kind(kind), true
		}
	}
	return controlling.Prearranged, false
}

func describeKind(info *mcpttinfo.Info, kind controlling.Kind) {
	info.SessionType, info.AmbientListeningType = kinds[kind].session, kinds[kind].ambient
}

// callInfo returns the mcptt-info that describes a call to a user (TS 24.379 6.3.3.1.2, 6.3.3.1.6 and 6.3.3.1.7).
func callInfo(c controlling.Call, to string, n controlling.Notice) *mcpttinfo.Info {
	info, by := &mcpttinfo.Info{}, cmp.Or(n.By, c.Caller)
	if n.Info != nil && n.Info.CallingUserID == by {
		*info = *n.Info
	}
	info.RequestURI, info.CallingUserID, info.CallingGroupID, info.Organization = to, by, c.Group, n.Organization
	nameRegroup(info, c.Regroup)
	describeKind(info, c.Kind)
	setIndications(info, n.Indications)
	if by == c.Caller && info.FunctionalAlias == "" {
		info.FunctionalAlias = c.Alias
	}
	info.Broadcast, info.PreconfiguredGroupID = nil, c.KeyGroup
	if c.Broadcast {
		info.Broadcast = new(true)
	}
	return info
}
