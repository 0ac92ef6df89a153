package cases

import (
	"crypto/tls"
	"fmt"
	"html"
	"io"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"time"

	"github.com/go-mcptt/mcptt/internal/tool/conform/sim"
	"github.com/go-mcptt/mcptt/internal/tool/target"
	"github.com/go-mcptt/mcptt/mikey"
)

// What marks MCData (TS 24.282 annex B), and its short data service.
const (
	dataICSI      = "urn:urn-7:3gpp-service.ims.icsi.mcdata"
	dataICSITag   = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata"`
	dataAccept    = "Accept-Contact: *;" + dataICSITag + ";require;explicit"
	dataPreferred = "P-Preferred-Service: " + dataICSI
	dataAsserted  = "P-Asserted-Service: " + dataICSI

	sdsICSITag    = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds"`
	sdsAcceptTag  = "Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit"
	sdsAcceptICSI = "Accept-Contact: *;" + sdsICSITag + ";require;explicit"

	dataForever = "4294967295"
)

// A dataUE is a scripted client that also speaks HTTPS. With MCData its user is the MCData ID,
// which is not the MCPTT ID.
type dataUE struct {
	*scriptedUE
	service scriptedService
	mcpttID string
	web     *http.Client

	// What the start-up procedure gives it.
	initial       sim.Node
	accessToken   string
	ring          *mikey.Keyring
	configuration *dataSubscription // at the CMS
	groups        *dataSubscription // at the GMS
	groupTag      string
	gmk           mikey.Key
}

// A scriptedService is what a client logs in to.
type scriptedService struct {
	name, scope string // as in mcdata_id and 3gpp:mc:data_service
	preferred   string // its P-Preferred-Service
}

var (
	mcpttService  = scriptedService{"mcptt", "ptt", sim.PreferredService}
	mcdataService = scriptedService{"mcdata", "data", dataPreferred}
)

// startWebIUT is startIUT for a case in which users A and B log in.
func startWebIUT(r *sim.Run, settings iutSettings) *iut {
	s := startIUT(r, settings)
	if s.site.HTTPS == "" || s.ue1.account.Password == "" || s.ue2.account.Password == "" {
		r.NotApplicable(`the case logs in, and the target names no "https" or no passwords`)
	}
	return s
}

// browsing gives a client its HTTPS side.
func (u *scriptedUE) browsing(service scriptedService) *dataUE {
	const slowLogin = 30 * time.Second // beside the patience: hashing a password and issuing keys take time
	s := u.iut
	s.Need(u.site.HTTPS != "", `"https" in the target file, or a token for `+u.user, "neither")
	cookies, err := cookiejar.New(nil)
	s.Must(err)
	d := &dataUE{scriptedUE: u, service: service, mcpttID: u.user, web: &http.Client{
		Transport:     &http.Transport{DialContext: u.Host.Dial, TLSClientConfig: &tls.Config{RootCAs: u.site.Trust}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		Jar:           cookies,
		Timeout:       s.Patience + slowLogin,
	}}
	s.Cleanup(d.web.CloseIdleConnections)
	return d
}

// startDataIUT is startWebIUT with two clients that have only MCData.
func startDataIUT(r *sim.Run) (ue1, ue2 *dataUE) {
	r.Needs(target.MCData)
	s := startWebIUT(r, iutSettings{})
	convert := func(u *scriptedUE) *dataUE {
		d := u.browsing(mcdataService)
		u.user, u.tags = u.account.DataID, ";+g.3gpp.mcdata.sds;"+sdsICSITag
		return d
	}
	return convert(s.ue1), convert(s.ue2)
}

// ready is the preamble of all cases but 5.1: the procedure of 5.1.
func (u *dataUE) ready() *dataUE {
	u.iut.Lenient(func() { u.startUp(noStep) })
	return u
}

// A dataReply is an HTTP response.
type dataReply struct {
	header http.Header
	body   string
}

// fetch checks that a request is answered over TLS with that status and, unless it is
// empty, that media type. Once there is an access token, the request has it.
func (u *dataUE) fetch(method, url string, body sim.Part, status int, mediaType string) dataReply {
	r := u.iut
	req, err := http.NewRequestWithContext(r.Context(), method, url, strings.NewReader(body.Data))
	r.Must(err)
	if body.Type != "" {
		req.Header.Set("Content-Type", body.Type)
	}
	if u.accessToken != "" {
		req.Header.Set("Authorization", "Bearer "+u.accessToken)
	}
	res, err := u.web.Do(req)
	r.MustHave(fmt.Sprint(status, " to ", method, " at ", req.URL.Host), err)
	defer res.Body.Close()
	const most = 4 << 20
	data, err := io.ReadAll(io.LimitReader(res.Body, most+1))
	r.Must(err)
	r.Require(len(data) <= most, "%s %s: the body has more than %d octets", method, url, most)
	seeOther := !r.Simulated() && status == http.StatusFound && res.StatusCode == http.StatusSeeOther // RFC 6749 1.7
	r.Need((res.StatusCode == status || seeOther) && res.TLS != nil,
		fmt.Sprintf("%d over TLS to %s %s", status, method, url), fmt.Sprintf("%s by %s: %s", res.Status, req.URL.Scheme, data))
	have, _, _ := strings.Cut(res.Header.Get("Content-Type"), ";")
	r.Want(mediaType == "" || have == mediaType || !r.Simulated() && strings.EqualFold(strings.TrimSpace(have), mediaType),
		fmt.Sprintf("%s to %s %s", mediaType, method, url), have)
	return dataReply{res.Header, string(data)}
}

// dataInfo writes an mcdata-info body with these children of mcdata-Params.
func dataInfo(params ...string) sim.Part {
	return sim.XML(sim.DataInfoType, "", sim.El("mcdata-Params", params...))
}

func dataURI(name, uri string) string {
	return sim.El(name+` type="Normal"`, sim.El("mcdataURI", html.EscapeString(uri)))
}

func dataString(name, s string) string {
	return sim.El(name+` type="Normal"`, sim.El("mcdataString", html.EscapeString(s)))
}

// about returns the mcdata-info that names the user whom a request is for.
func (u *dataUE) about() sim.Part { return dataInfo(dataURI("mcdata-request-uri", u.user)) }

// dialog starts a dialog, or a request outside any, with the participating MCData function.
func (u *dataUE) dialog() *sim.Dialog { return u.Dialog(u.publicID, u.site.DataPSI) }

// A dataSubscription is what it takes to repeat a SUBSCRIBE.
type dataSubscription struct {
	*sim.Dialog
	u             *dataUE
	event, accept string
	parts         []sim.Part
}

func (u *dataUE) subscription(d *sim.Dialog, event, accept string, parts ...sim.Part) *dataSubscription {
	return &dataSubscription{d, u, event, accept, parts}
}

// send is steps 1 and 2 of table A.2.7.3-1. It returns the 200.
func (s *dataSubscription) send(expires string) *sim.Message {
	r := s.u.iut
	ok := s.Request("SUBSCRIBE", s.u.contact(), s.u.service.preferred, "Event: "+s.event, "Accept: "+s.accept, "Expires: "+expires).
		Send(s.parts...).Expect(200)
	dataGranted(r.Run, ok.Has("Contact"), expires)
	return ok
}

// notified is steps 3 and 4. It returns the NOTIFY.
func (s *dataSubscription) notified() *sim.Message {
	return s.notifiedAs("active;expires")
}

func (s *dataSubscription) notifiedAs(state string) *sim.Message {
	m := s.Expect("NOTIFY").Has("Event: "+s.event, "Subscription-State: "+state, "Contact").Bodies(s.accept)
	m.Reply(200).Send()
	return m
}

// open is table A.2.7.3-1, MCX Subscription and Notification. It returns the notified document.
func (s *dataSubscription) open() sim.Node {
	s.send(dataForever)
	return s.notified().XML(s.accept)
}

// end is the same with an Expires of 0.
func (s *dataSubscription) end() sim.Node {
	s.send("0")
	return s.notifiedAs("terminated").Lacks("Subscription-State: ;expires").XML(s.accept)
}

// dataGranted checks that a response's Expires is that of the request or lower, and 0 only if that was.
func dataGranted(r *sim.Run, ok *sim.Message, asked string) {
	granted := ok.Has("Expires").Header("Expires")
	r.Want((granted == "0") == (asked == "0") && (len(granted) < len(asked) || len(granted) == len(asked) && granted <= asked),
		fmt.Sprintf("%v with Expires: %s, or less but not 0", ok, asked), "Expires: "+granted)
}
