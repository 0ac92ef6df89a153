package transaction

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"github.com/go-mcptt/mcptt/callsetup"
	"github.com/go-mcptt/mcptt/internal/sipua/header"
)

// An Arrival is a request that has all that a response needs.
type Arrival struct {
	*callsetup.Request
	BodyErr  error     // why the body could not be read
	Read     time.Time // when it left its socket
	Sequence uint32
	BadCSeq  bool     // it cannot be read, or names another method; never so in an ACK
	Vias     []string // the first with received and rport filled in
	Flow     Flow     // the way back
	Server   Server   // nil for an ACK
}

// arrive checks a request and finds the way back. from needs only Transport, Source and Connection.
// It logs a request that no response could be matched to, and returns nil.
func (e *Endpoint) arrive(req *callsetup.Request, bodyErr error, from Flow, read time.Time) *Arrival {
	h := req.Header
	number, method, ok := header.Sequence(h)
	a := &Arrival{Request: req, BodyErr: bodyErr, Read: read, Sequence: number, Vias: h.Values("Via"), Flow: from}
	a.BadCSeq = !ok || method != req.Method
	usable := !a.BadCSeq || req.Method != callsetup.MethodAck && h.Get("CSeq") != "" // any other can be refused
	var via *sip.ViaHeader
	if usable && len(a.Vias) > 0 && h.Get("From") != "" && h.Get("To") != "" && h.Get("Call-ID") != "" {
		via = parseSentBy(a.Vias[0])
	}
	if via != nil && via.Port >= 0 && via.Port <= 65535 {
		a.findWayBack(via)
		return a
	}
	if e.cfg.MayLog(from.Source.Addr()) {
		method := strings.ToValidUTF8(string(req.Method[:min(len(req.Method), 32)]), "")
		e.cfg.Logger.Info("dropped", "method", method, "source", from.Source, "cause", "no usable Via, From, To, Call-ID or CSeq")
	}
	return nil
}

// parseSentBy leaves out the parameters, which sipgo would cut at a comma, even a quoted one (RFC 7339 has such).
func parseSentBy(via string) *sip.ViaHeader {
	sentBy, _ := callsetup.SplitParams(via)
	var carrier sip.Request
	carrier.AppendHeader(sip.NewHeader("Via", sentBy))
	return carrier.Via()
}

// findWayBack notes in the first Via where the request really came from (RFC 3261 18.2.1, RFC 3581).
func (a *Arrival) findWayBack(via *sip.ViaHeader) {
	source := a.Flow.Source
	listens := netip.AddrPortFrom(source.Addr(), uint16(cmp.Or(via.Port, defaultPort(a.Flow.Transport))))
	claimed, err := netip.ParseAddr(strings.Trim(via.Host, "[]"))
	sentBy, params := callsetup.SplitParams(a.Vias[0])
	rport := slices.IndexFunc(params, func(f callsetup.Field) bool { return strings.EqualFold(f.Name, "rport") })
	if rport >= 0 {
		params[rport].Value = strconv.Itoa(int(source.Port()))
		// Under IPsec a device sends from one port and listens on another (TS 24.229 5.2.2.2).
		if a.Flow.Transport == UDP && !strings.Contains(a.Header.Get("Security-Verify"), "ipsec-3gpp") {
			listens = source
		}
	}
	if rport >= 0 || claimed != source.Addr() {
		params = append(params, callsetup.Field{Name: "received", Value: source.Addr().WithZone("").String()})
	}
	a.Vias[0] = sentBy + params.String()
	a.Flow.Addr, a.Flow.behindNAT = listens.String(), err == nil && claimed != source.Addr()
}
