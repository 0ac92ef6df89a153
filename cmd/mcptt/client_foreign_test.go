package main

import (
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-mcptt/mcptt/internal/testing/keytest"
)

const (
	foreignUser = "sip:alice@ims.example.test"
	foreignPSI  = "sip:mcptt-as@ims.example.test"
)

// foreignDocuments are by AUID, and "init" for the initial configuration, whose XCAP root is below ROOT.
type foreignDocuments map[string]string

// sparseDocuments name no proxy, no MCPTT server and no protection, and one group that has no document.
func sparseDocuments() foreignDocuments {
	return foreignDocuments{
		"init": `<mcptt-UE-initial-configuration domain="ims.example.test"><on-network><App-Server-Info><cms>` + foreignPSI + `</cms></App-Server-Info>
			<GMS-URI>` + foreignPSI + `</GMS-URI><GMS-XCAP-root-URI>ROOT</GMS-XCAP-root-URI><CMS-XCAP-root-URI>ROOT</CMS-XCAP-root-URI>
			<integrity-protection-enabled>false</integrity-protection-enabled><confidentiality-protection-enabled>false</confidentiality-protection-enabled>
			</on-network></mcptt-UE-initial-configuration>`,
		"org.3gpp.mcptt.user-profile": `<mcptt-user-profile><OnNetwork><MCPTTGroupInfo><entry><uri-entry>sip:fire@ims.example.test</uri-entry></entry>
			<entry><uri-entry>sip:rail@ims.example.test</uri-entry></entry></MCPTTGroupInfo></OnNetwork></mcptt-user-profile>`,
		"org.3gpp.mcptt.service-config": `<service-configuration-info><service-configuration-params domain="ims.example.test"/></service-configuration-info>`,
		"org.openmobilealliance.groups": `<group><list-service uri="sip:fire@ims.example.test"/></group>`,
	}
}

// serveForeign runs a server that shares no code with ours, and returns the radio's arguments.
// It says 200 to all, notifies one document of each subscription and no affiliation, and
// answers a call with a payload type of its own that has no rtpmap.
func serveForeign(t *testing.T, documents foreignDocuments) (args []string) {
	token := "e30." + base64.RawURLEncoding.EncodeToString([]byte(`{"mcptt_id":"`+foreignUser+`"}`)) + ".x"
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		auid, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/xcap-root/"), "/")
		switch doc := documents[auid]; {
		case r.URL.Path == "/init.xml":
			fmt.Fprint(w, strings.NewReplacer("ROOT", "http://"+r.Host+"/xcap-root", "PROXY", "http://"+r.Host).Replace(documents["init"]))
		case doc != "" && r.Header.Get("Authorization") == "Bearer "+token:
			fmt.Fprint(w, doc)
		default:
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(web.Close)
	sip, media := listenLoopback(t), listenLoopback(t)
	go func() {
		buffer := make([]byte, 1<<16)
		for {
			n, from, err := sip.ReadFrom(buffer)
			if err != nil {
				return
			}
			for _, message := range foreignReplies(string(buffer[:n]), sip.LocalAddr(), media.LocalAddr().(*net.UDPAddr).Port) {
				_, _ = sip.WriteTo([]byte(message), from) // the radio asks again
			}
		}
	}()
	return []string{
		"client", "--server", web.URL + "/init.xml", "--token-file", tempFile(t, "token", []byte("\ufeff"+token+"\r\n")),
		"--psi", foreignPSI, "--proxy", sip.LocalAddr().String(),
	}
}

func listenLoopback(t *testing.T) net.PacketConn {
	conn := keytest.Must(new(net.ListenConfig).ListenPacket(t.Context(), "udp", "127.0.0.1:0"))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func foreignReplies(request string, at net.Addr, mediaPort int) []string {
	header := func(name string) string {
		return strings.TrimPrefix(regexp.MustCompile(`(?m)^`+name+`: [^\r]*`).FindString(request), name+": ")
	}
	message := func(contentType, body string, lines ...string) string {
		if lines = append(lines, "Call-ID: "+header("Call-ID"), fmt.Sprintf("Contact: <sip:%v>", at)); body != "" {
			lines = append(lines, "Content-Type: "+contentType)
		}
		return fmt.Sprintf("%s\r\nContent-Length: %d\r\n\r\n%s", strings.Join(lines, "\r\n"), len(body), body)
	}
	to := strings.TrimSuffix(header("To"), ";tag=f") + ";tag=f"
	ok := []string{"SIP/2.0 200 OK", "Via: " + header("Via"), "From: " + header("From"), "To: " + to, "CSeq: " + header("CSeq"), "Expires: 4294967295"}
	switch method, _, _ := strings.Cut(request, " "); {
	case method == "SIP/2.0", method == "ACK", header("CSeq") == "":
		return nil
	case method == "INVITE":
		return []string{message("application/sdp",
			fmt.Sprintf("v=0\r\no=- 0 0 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio %d RTP/AVP 114\r\nm=application %[1]d udp MCPTT\r\n", mediaPort), ok...)}
	case header("Event") == "xcap-diff" && header("Expires") != "0":
		selector := "org.3gpp.mcptt.service-config/global/service-config.xml"
		if strings.Contains(request, "byGroupID") {
			selector = "org.openmobilealliance.groups/global/byGroupID/sip:fire@ims.example.test"
		}
		contact, _, _ := strings.Cut(strings.TrimPrefix(header("Contact"), "<"), ">")
		number, _, _ := strings.Cut(header("CSeq"), " ")
		return []string{message("", "", ok...), message("application/xcap-diff+xml", `<xcap-diff><document sel="`+selector+`" new-etag="1"/></xcap-diff>`,
			"NOTIFY "+contact+" SIP/2.0", fmt.Sprintf("Via: SIP/2.0/UDP %v;branch=z9hG4bK%x", at, header("Call-ID")+number),
			"From: "+to, "To: "+header("From"), "CSeq: "+number+" NOTIFY", "Event: xcap-diff", "Subscription-State: active")}
	}
	return []string{message("", "", ok...)}
}

func TestARadioAtAnotherProjectsServer(t *testing.T) {
	t.Parallel()
	mcptt(t, "affiliate fire\ncall fire\nstatus\nhangup\n", serveForeign(t, sparseDocuments())...).exits(0).
		prints("ready as "+foreignUser+"; groups: fire, rail", "groups: fire (affiliated), rail", "AMR-WB").
		complains("warning: the server sends no NOTIFY of affiliations").complains("warning: a group's document is silent on protection").
		complains("warning: a dynamic payload type has no rtpmap")
}

func TestAnHTTPErrorNamesItsProxy(t *testing.T) {
	t.Parallel()
	documents := sparseDocuments()
	documents["init"] = strings.NewReplacer("<cms>", "<http-proxy>PROXY</http-proxy><cms>", ">ROOT<", ">http://cms.example.test/elsewhere<").Replace(documents["init"])
	args := serveForeign(t, documents)
	mcptt(t, "", args...).exits(1).complains("http://cms.example.test/elsewhere/", "HTTP 404 Not Found through the HTTP proxy "+strings.TrimSuffix(args[2], "/init.xml"))
}

func TestTheRadioSaysWhichFlagAServerNeeds(t *testing.T) {
	t.Parallel()
	args := serveForeign(t, sparseDocuments())
	with := func(more ...string) result { return mcptt(t, "", append(args[:len(args):len(args)], more...)...) }
	with("--proxy", "").exits(1).complains("give --proxy")
	with("--psi", "").exits(1).complains("give --psi")
	with("--psi", "mcptt").exits(2).complains("--psi: want a SIP URI")
	with("--proxy", "sip:127.0.0.1;transport=ws").exits(2).complains("--proxy")
	with("--password", "x").exits(2).complains("not both")
	missing := slices.Concat(args[:2], []string{args[2] + ".missing.xml"}, args[3:])
	mcptt(t, "", missing...).exits(1).complains("init.xml.missing.xml: HTTP 404")
	with("--token-file", tempFile(t, "token", []byte(`{"access_token":"x"}`))).exits(1).complains("an access token and nothing else")
	opaque := tempFile(t, "token", []byte("Bearer opaque\n"))
	with("--token-file", opaque).exits(1).complains("with --user")
	with("--token-file", opaque, "--user", foreignUser).exits(1).complains("documents", "HTTP 404") // it has come as far as that
}

func TestABaseURLMayHaveAPath(t *testing.T) {
	t.Parallel()
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/radio/xcap-root/org.3gpp.mcptt.ue-init-config/") {
			http.NotFound(w, r)
			return
		}
		fmt.Fprint(w, sparseDocuments()["init"])
	}))
	defer web.Close()
	mcptt(t, "", "client", "--server", web.URL+"/radio", "--user", "bob", "--password", "x").exits(1).complains("give --proxy")
}

// RFC 3263 4.3: a proxy that is silent over UDP is left only when Timer F fires, after 32 s.
func TestTheRadioWaitsLongEnoughToReachAThirdProxy(t *testing.T) {
	if timerF := 32 * time.Second; connectLimit <= 2*timerF {
		t.Errorf("it gives up after %v", connectLimit)
	}
}
